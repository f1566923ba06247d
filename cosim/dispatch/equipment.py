"""The constraints of converters, stores and sources."""

import numpy as np

from cosim.calendars.timeline import BoolArray
from cosim.dispatch.builder import Builder
from cosim.equipment.shapes.base import COOLING
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.part_load import PartLoadCurve
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import RunState
from cosim.maths.expressions import Expr
from cosim.maths.quantities import TOLERANCE, Quantity, positive, smaller
from cosim.system.bus_limits import can_run
from cosim.system.flows import Flows

_RESERVE_FIRST = 30.0  # enough to outweigh an import limit even in a step of five minutes
_LEAST_PRICE = 0.1  # per kWh: a usual one, for tariffs whose energy is priced elsewhere or not at all


def add_converters(b: Builder, flows: Flows[Quantity]) -> None:
    """min · on ≤ output ≤ capacity · on,  on ≤ available"""
    equipment = flows.equipment
    for unit in equipment.converters:
        key, most_kw = unit.key, b.at.most_kw[unit.key]
        if unit.bus == COOLING and not equipment.stores_on[COOLING]:
            most_kw = smaller(positive(b.at.usable_cooling_kw), most_kw)
        flows.output_kw[key] = output = b.variables(f"{key}_kw", most_kw)
        if not unit.is_switched:
            continue
        flows.on[key] = on = b.switches(f"{key}_on", b.at.available[key])
        b.program.at_most(output, on * unit.capacity_kw, f"{key}_capacity")
        b.program.at_most(on * unit.min_kw, output, f"{key}_min_load")
        for curve in unit.curves.values():
            flows.below_chord_kw[key] = _add_knees(b, key, curve, output, on)
        if unit.has_memory:
            flows.starts[key] = _add_commitment(b, unit, output, on)


def _add_knees(b: Builder, key: str, curve: PartLoadCurve, output: Expr, on: Expr) -> Quantity:
    """tent = min(rising, falling) at each knee. Returns how far below its chord the curve lies.

    Where the slope rises, a higher tent saves input, so two bounds do. Where it falls, a binary picks the side.
    """
    capacity_kw = curve.outputs_kw.item(-1)
    total_kw: Quantity = 0.0
    for number, (knee_kw, rise) in enumerate(curve.knees, 1):
        name, share = f"{key}_knee_{number}", knee_kw / capacity_kw
        tent = b.variables(f"{name}_kw")
        rising, falling = output * (1 - share), (on * capacity_kw - output) * share
        if rise > 0:
            b.program.at_most(tent, rising, f"{name}_rising")
            b.program.at_most(tent, falling, f"{name}_falling")
        else:
            is_past = b.switches(f"{name}_past")
            b.program.at_most(is_past, on, f"{name}_on")
            b.program.at_most(rising - is_past * (capacity_kw - knee_kw), tent, f"{name}_rising")
            b.program.at_most(falling - (on - is_past) * knee_kw, tent, f"{name}_falling")
        total_kw = tent * rise + total_kw
    return total_kw


def _add_commitment(b: Builder, unit: Converter, output: Expr, on: Expr) -> Expr:
    """Minimum up and down times, and the ramp. Returns the starts."""
    limits, key, run = unit.limits, unit.key, b.state.runs[unit.key]
    starts = count_starts(b, key, on, run)
    slack: Quantity = b.slack(key) if limits.min_up_hours or limits.ramp_kw_per_hour else 0.0
    if limits.min_up_hours:
        able = np.full(b.nodes.size, True) & can_run(unit, b.at)
        add_min_up_time(b, key, on + slack, starts, run, limits.min_up_hours, able)
    if limits.min_down_hours:
        add_min_down_time(b, key, on, starts, run, limits.min_down_hours)
    if limits.ramp_kw_per_hour:
        has_failed = np.maximum(b.case.permitted(key)[b.nodes.step] - b.at.available[key], 0)
        limit_ramp(b, unit, output, on, run, slack + has_failed)
    return starts


def count_starts(b: Builder, key: str, on: Expr, run: RunState) -> Expr:
    """start ≥ on − on before"""
    starts = b.shares(f"{key}_start")
    b.program.at_most(on - b.nodes.before(on, float(run.on)), starts, f"{key}_starting")
    return starts


def _recent(b: Builder, events: Expr, since_hours: float, span_hours: float, able: BoolArray | None = None) -> Quantity:
    """Σ events in the span up to each node, with one `since_hours` before now. A node that is not able voids them."""
    recent: Quantity = 0.0
    unbroken = np.ones(b.nodes.size, dtype=bool)
    for reached, going, lag_hours in b.nodes.look_back(span_hours):
        unbroken = unbroken & going & (True if able is None else able[reached])
        began_earlier = b.nodes.is_first[reached] & (lag_hours + since_hours < span_hours - TOLERANCE)
        recent = (events[reached] + began_earlier) * unbroken + recent
    return recent


def add_min_up_time(
    b: Builder, key: str, on: Expr, starts: Expr, run: RunState, min_hours: float, able: BoolArray
) -> None:
    """Σ starts in the last min_hours ≤ on"""
    b.program.at_most(_recent(b, starts, run.hours if run.on else np.inf, min_hours, able), on, f"{key}_min_up")


def add_min_down_time(b: Builder, key: str, on: Expr, starts: Expr, run: RunState, min_hours: float) -> None:
    """Σ stops in the last min_hours ≤ 1 − on"""
    stops = starts - on + b.nodes.before(on, float(run.on))
    b.program.at_most(_recent(b, stops, np.inf if run.on else run.hours, min_hours), 1 - on, f"{key}_min_down")


def limit_ramp(b: Builder, unit: Converter, output: Expr, on: Expr, run: RunState, excused: Quantity) -> None:
    """|output − output before| ≤ the unit's most change"""
    hours, rise = b.nodes.hours, output - b.nodes.before(output, run.kw)
    b.program.at_most(rise, unit.most_change_kw(hours, b.nodes.before(on, float(run.on))), f"{unit.key}_ramp_up")
    b.program.at_most(-rise, unit.most_change_kw(hours, on) + excused * unit.capacity_kw, f"{unit.key}_ramp_down")


def add_stores(b: Builder, flows: Flows[Quantity]) -> dict[str, Expr]:
    """level = level before, less losses, plus what is charged, less what is drawn. Returns the levels."""
    levels = {}
    for name, store in b.site.stores.items():
        most_in, most_out = store.rates_kw(b.at.available[name], b.nodes.hours)
        charge, discharge = b.variables(f"{name}_charge_kw", most_in), b.variables(f"{name}_discharge_kw", most_out)
        level = b.variables(f"{name}_kwh", store.capacity_kwh)
        before = b.nodes.before(level, b.state.stored_kwh[name])
        rows = b.program.equal(level, store.level_kwh(before, charge, discharge, b.nodes.hours), f"{name}_level")
        b.level_rows[name] = rows.item(0)
        if store.reserve_kwh:
            _keep_reserve(b, store, level)
        b.complementary(name, charge, most_in, discharge, most_out)
        flows.intake_kw[name], flows.output_kw[name], levels[name] = charge, discharge, level
    return levels


def _keep_reserve(b: Builder, store: Store, level: Expr) -> None:
    """level ≥ reserve − shortfall, where the shortfall is at most the present one

    After an outage, each hour of a shortfall costs as much as buying it. So it is refilled soon, but sets no peak.
    """
    most_kwh = max(store.reserve_kwh - b.state.stored_kwh[store.key], 0.0)
    shortfall = b.variables(f"{store.key}_shortfall_kwh", most_kwh)
    lost: Quantity = 0.0
    # There may be no way to make up standing losses, as without sun. Where there is, they go before an import limit.
    if store.loss_per_hour:
        lost = b.miss(f"{store.key}_reserve", weight=_RESERVE_FIRST)
    b.program.at_most(store.reserve_kwh - shortfall - lost, level, f"{store.key}_reserve")
    b.program.minimise(shortfall * (b.nodes.weight * b.nodes.hours * max(np.max(b.at.buy_price), _LEAST_PRICE)))


def add_sources(b: Builder, flows: Flows[Quantity]) -> None:
    """taken ≤ what a source could give"""
    for source in flows.equipment.sources:
        flows.output_kw[source.key] = b.variables(f"{source.key}_kw", b.at.most_kw[source.key])
