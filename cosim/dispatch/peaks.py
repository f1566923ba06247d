"""Demand peaks, and prices that come in tiers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.calendars.timeline import BoolArray, IntArray
from cosim.dispatch.builder import Builder
from cosim.dispatch.solving.linear import Program
from cosim.maths.expressions import Expr
from cosim.system.case import Case
from cosim.system.state import PlantState

_CANDIDATES = 2
"""Steps that may become the maximum, for each combination of charges. A judgement: each one adds a binary."""
CLEAR_KW = 0.05
"""By how much a maximum must clear a peak. A judgement: too little to cost much, yet no tie on the bill."""


def _name(b: Builder, position: int, month: int) -> str:
    return f"month_{month + 1}_" + (f"demand_{position + 1}" if position < len(b.site.tariff.demand) else "all_hours")


def add_month_peak(b: Builder, import_kw: Expr, position: int, month: int) -> Expr | None:
    """Each branch's peak, if the month has the charge: peak ≥ every window's mean import, and ≥ the peak so far"""
    timeline, name = b.case.timeline, f"{_name(b, position, month)}_peak"
    if not b.case.peak_steps[position, b.case.rates.month_steps(month)].any():
        return None
    so_far_kw = b.state.peaks_kw[position] if month == timeline.month[b.case.step_at(b.state.seconds)] else 0.0
    peak = b.program.variables(len(b.nodes.probability), so_far_kw, name=f"{name}_kw")
    pairs = _covered_pairs(b, position, b.month == month)
    _bound_windows(b, name, import_kw, pairs, peak, b.nodes.branches[pairs])
    return peak


def add_daily_demand(b: Builder, import_kw: Expr, position: int, within: BoolArray, big_kw: float) -> Any:
    """Each branch's cost of a charge on every day's own peak: Σ over days of the tiered cost of the day's peak"""
    nodes, day = b.nodes, b.case.timeline.day
    pairs = _covered_pairs(b, position, within, all_nodes=True)
    if not len(pairs):
        return 0.0
    days = day[nodes.step[nodes.members[pairs]]]
    _, firsts, groups = np.unique(nodes.branches[pairs] * (day[-1] + 1) + days, return_index=True, return_inverse=True)
    is_today = days[firsts] == day[b.case.step_at(b.state.seconds)]
    name = f"{_name(b, position, b.month[nodes.members[pairs[0]]])}_daily"
    peak = b.program.variables(len(firsts), is_today * b.state.peaks_kw[position], name=f"{name}_peak_kw")
    _bound_windows(b, f"{name}_peak", import_kw, pairs, peak, groups)
    cost = demand_cost(b, name, position, peak, big_kw) * nodes.repeats[nodes.members[pairs[firsts]]]
    return cost.summed(nodes.branches[pairs[firsts]], len(nodes.probability))


def _covered_pairs(b: Builder, position: int, within: BoolArray, all_nodes: bool = False) -> IntArray:
    covered = within & b.case.peak_steps[position, b.nodes.step] & (b.nodes.sets_peaks | all_nodes)
    return np.flatnonzero(covered[b.nodes.members])


def open_window_hours(case: Case, state: PlantState) -> float:
    """How much of the present demand window has passed, if the optimiser follows the tariff's own windows."""
    window_s = case.rates.windows.step_minutes * 60
    if window_s != case.steps_per_window * case.step_seconds:
        return 0.0
    return min((state.seconds + case.timeline.first_minute * 60) % window_s, state.seconds) / 3600


def _bound_windows(b: Builder, name: str, import_kw: Expr, pairs: IntArray, peak: Expr, owner: IntArray) -> None:
    if not len(pairs):
        return
    nodes, members = b.nodes, b.nodes.members[pairs]
    passed_hours = open_window_hours(b.case, b.state)
    if b.case.steps_per_window == 1 and not passed_hours:
        b.program.at_most(import_kw[members], peak[owner], name)
        return
    window = b.case.step_window[nodes.step[members]]
    _, firsts, groups = np.unique(owner * (window.max() + 1) + window, return_index=True, return_inverse=True)
    is_open = np.bincount(groups, nodes.is_first[members]) * (passed_hours > 0)
    hours = np.bincount(groups, nodes.hours[members]) + is_open * passed_hours
    kwh = (import_kw * nodes.hours)[members].summed(groups, len(firsts)) + is_open * b.state.window_kwh
    b.program.at_most(kwh * (1 / hours), peak[owner[firsts]], name)


def unless_maximum_moves(
    b: Builder, import_kw: Expr, position: int, month: int, cost: Expr, peak: Expr, big_kw: float
) -> Expr:
    """A charge that is due only where the maximum falls, for one branch: due ≥ cost − M · Σ exceeded

    `exceeded` is 1 only if a window in other hours imports more than the charge's peak. The candidates are the highest
    loads under each combination of charges, and the maximum so far.
    """
    _, firsts, window = np.unique(b.case.step_window[b.nodes.step], return_index=True, return_inverse=True)
    share = b.nodes.hours / np.bincount(window, b.nodes.hours)[window]
    load_kw = np.bincount(window, b.at.electric_kw * share)
    covered = b.case.peak_steps[:, b.nodes.step[firsts]]
    outside = np.flatnonzero(((b.month == month) & b.nodes.sets_peaks)[firsts] & ~covered[position])
    outside = outside[np.argsort(-load_kw[outside], kind="stable")]
    kinds = np.unique(covered[:, outside], axis=1, return_inverse=True)[1].ravel()
    candidates = np.array(
        [node for kind in set(kinds) for node in outside[kinds == kind][:_CANDIDATES]], dtype=np.int64
    )
    so_far_kw = b.state.peaks_kw[-1] * (month == b.month[0] and b.state.peaks_kw[-1] > b.state.peaks_kw[position])
    known_kw = np.array([0.0] * len(candidates) + [so_far_kw] * bool(so_far_kw))
    if not len(known_kw):
        return cost
    each, name = np.zeros(len(known_kw), dtype=np.int64), _name(b, position, month)
    exceeded = b.program.variables(len(known_kw), 0.0, 1.0, integer=True, name=f"{name}_is_exceeded")
    least_kw = peak[each] + CLEAR_KW - (1 - exceeded) * (big_kw + 1)
    owners, members = np.nonzero(candidates[:, None] == window)
    other_kw = (import_kw * share)[members].summed(owners, len(known_kw)) if len(members) else 0.0
    b.program.at_most(least_kw - known_kw, other_kw, f"{name}_exceeded")
    most = big_kw * max(b.site.tariff.demand_steps(b.site.tariff.peaks[position])[0])
    due = b.program.variables(1, name=f"{name}_cost")
    b.program.at_most(cost - exceeded.summed(each, 1) * most, due, f"{name}_due")
    return due


def demand_cost(b: Builder, name: str, position: int, billed_kw: Expr, big_kw: float) -> Expr:
    # A negative rate would pay the optimiser to overstate its peak.
    prices, limits = b.site.tariff.demand_steps(b.site.tariff.peaks[position])
    return tiered_cost(b.program, name, billed_kw, [max(price, 0) for price in prices], limits, 0.0, big_kw)


def tiered_cost(
    program: Program, name: str, amount: Expr, prices: Sequence[float], limits: Sequence[Any], least: float, most: float
) -> Expr:
    """The cost of an amount in tiers: last price · amount + Σ (price − next price) · min(amount, limit)

    The amount lies between `least` and `most`. A limit is a number, or the lowest of a list of (value, upper bound).
    """
    cost = amount * prices[-1]
    for number, (price, following, limit) in enumerate(zip(prices, prices[1:], limits, strict=False), 1):
        if math.isclose(price, following, abs_tol=1e-12):
            continue
        options = limit if isinstance(limit, list) else [(limit, limit)]
        # A constant above the amount's bound never binds; cutting it keeps big-M small.
        bounded = [(x, big) if isinstance(x, Expr) else (min(x, most), min(x, most)) for x, big in options]
        used = _minimum(program, f"{name}_through_tier_{number}", [(amount, most), *bounded], least, price > following)
        cost = cost + used * (price - following)
    return cost


def _minimum(program: Program, name: str, options: Sequence[tuple[Any, float]], least: float, is_costly: bool) -> Expr:
    size, names = options[0][0].size, [f"{name}_amount", *(f"{name}_limit_{n}" for n in range(1, len(options)))]
    minimum = program.variables(size, least, name=name)
    if not is_costly:
        for (option, _), each in zip(options, names, strict=True):
            program.at_most(minimum, option, each)
        return minimum
    # A falling price makes the cost concave: binaries pick the option that is lowest.
    picks = [program.variables(size, 0.0, 1.0, integer=True, name=f"{each}_is_lowest") for each in names]
    program.equal(sum(picks), 1.0, f"{name}_one_is_lowest")
    for (option, big), pick, each in zip(options, picks, names, strict=True):
        program.at_most(option - (1 - pick) * (big - least), minimum, each)
    # Integer picks keep this anyway; it lifts the relaxation's bound.
    lows = (least if isinstance(option, Expr) else option for option, _ in options)
    program.at_most(sum(pick * low for pick, low in zip(picks, lows, strict=True)), minimum, f"{name}_lower_bound")
    return minimum
