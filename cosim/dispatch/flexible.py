"""The constraints of flexible loads."""

import numpy as np

from cosim.dispatch.builder import MISS_COST, Builder
from cosim.dispatch.equipment import count_starts
from cosim.equipment.shapes.flexible import Backlog, Deferrable, Shiftable
from cosim.equipment.shapes.unit import RunState
from cosim.maths.expressions import Expr
from cosim.maths.quantities import TOLERANCE, Numbers, Quantity
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_AFTER_IMPORT_LIMIT = 0.5  # of the cost of missing that limit, which comes first


def add_sheddable(b: Builder, flows: Flows[Quantity]) -> None:
    """shed = what can be shed · curtailing. The month's hours and episodes are ledgers."""
    for measure in b.site.measures:
        key, run, sheddable_kw = measure.key, b.state.runs[measure.key], b.at.most_kw[measure.key]
        curtailing = b.switches(f"{key}_on", (sheddable_kw > TOLERANCE) * 1.0)
        if measure.max_episode_hours is not None:
            limit_episode(b, key, curtailing, run, measure.max_episode_hours)
        flows.on[key], flows.output_kw[key] = curtailing, curtailing * sheddable_kw
        b.break_ties(flows.output_kw[key])
        if measure.counts_episodes:
            flows.starts[key] = count_starts(b, key, curtailing, run)


def limit_episode(b: Builder, key: str, curtailing: Expr, run: RunState, max_hours: float) -> None:
    """Any span longer than max_hours holds a break of at least one step."""
    nodes = b.nodes
    rested: Quantity = 0.0
    span_hours, too_long = np.zeros(nodes.size), np.zeros(nodes.size, dtype=bool)
    for reached, going, _ in nodes.look_back(max_hours + 1e-3):  # a little more, to take in the node after an episode
        counted = going & ~too_long
        rested = (1 - curtailing[reached]) * (nodes.hours[reached] * counted) + rested
        span_hours = span_hours + nodes.hours[reached] * counted
        too_long |= span_hours + counted * nodes.is_first[reached] * run.on * run.hours > max_hours + TOLERANCE
    shortest_hours = min(nodes.hours.min(), b.case.timeline.step_hours)
    b.program.at_most(too_long * shortest_hours, rested, f"{key}_episode_length")


def make_up_kw(at: Conditions, load: Deferrable) -> Numbers:
    """The fastest that it is made up."""
    return at.waiting[load.key][1] if load.key in at.waiting else load.kw


def add_shiftable(b: Builder, flows: Flows[Quantity]) -> list[Expr]:
    """backlog = backlog before + (put off − made up) · hours ≤ what may wait. Returns the backlogs."""
    backlogs = []
    for load, waiting in zip(b.site.shifts, b.state.backlog, strict=True):
        deferred = b.variables(f"{load.key}_deferred_kw", b.at.most_kw[load.key])
        made_up = b.variables(f"{load.key}_made_up_kw", make_up_kw(b.at, load))
        b.break_ties(deferred)
        flows.output_kw[load.key], flows.intake_kw[load.key] = deferred, made_up
        if load.key in b.case.foreseen and b.nodes.of_step is None:
            _charge_each(b, load.key, waiting, b.at.most_kw[load.key] - deferred + made_up)
            continue
        if isinstance(load, Shiftable):
            backlog, net_kw = _within_window(b, load, waiting, deferred), deferred - made_up
        else:
            backlog, net_kw = _within_limits(b, load, waiting, deferred - made_up)
        before = b.nodes.before(backlog, sum(entry[1] for entry in waiting))
        b.program.equal(backlog, before + net_kw * b.nodes.hours, f"{load.key}_backlog")
        backlogs.append(backlog)
    return backlogs


def _charge_each(b: Builder, key: str, waiting: Backlog, charging_kw: Expr) -> None:
    """charging = Σ each vehicle's,  and each takes its energy within its stay. The nodes are the coming steps.

    Limits on the sum alone would allow plans that the vehicles cannot follow.
    """
    nodes, plugged = b.nodes, b.case.foreseen[key]
    left_kwh, node = plugged.left_kwh(waiting, b.state.seconds), plugged.step - nodes.step[0]
    later_kwh = (
        np.bincount(plugged.session, plugged.most_kw * (node >= nodes.size), len(left_kwh)) * b.case.timeline.step_hours
    )
    inside = np.flatnonzero((node >= 0) & (node < nodes.size))
    if len(inside) < 2:
        b.program.equal(charging_kw, b.at.most_kw[key], f"{key}_sum")
        return
    sessions, place = np.unique(plugged.session[inside], return_inverse=True)
    each_kw = b.program.variables(len(inside), 0.0, plugged.most_kw[inside], name=f"{key}_vehicle_kw")
    b.program.equal(charging_kw, each_kw.summed(node[inside], nodes.size), f"{key}_sum")
    given_kwh = (each_kw * nodes.hours[node[inside]]).summed(place, len(sessions))
    lost_kwh = b.program.variables(len(sessions), name=f"{key}_unmet_kwh")
    b.program.at_most(given_kwh, left_kwh[sessions], f"{key}_full")
    b.program.at_most((left_kwh - later_kwh)[sessions] - lost_kwh, given_kwh, f"{key}_energy")
    b.program.penalise(lost_kwh * (MISS_COST * _AFTER_IMPORT_LIMIT))
    b.vehicles[key] = plugged.session[inside], node[inside], each_kw


def _within_window(b: Builder, load: Shiftable, waiting: Backlog, deferred: Expr) -> Expr:
    """backlog ≤ what was put off within the window"""
    nodes, timeline = b.nodes, b.case.timeline
    # Typical days are cyclic and have no place in time, so only what follows from now meets the period's end.
    end_step = nodes.step + np.maximum(nodes.hours / timeline.step_hours, 1)
    hours_left = np.maximum(timeline.steps - end_step, 0) * timeline.step_hours
    hours_passed = np.maximum(end_step * timeline.step_hours - b.state.seconds / 3600, nodes.hours)
    backlog = b.variables(f"{load.key}_backlog_kwh", load.most_backlog_kwh(waiting, hours_passed, hours_left))
    may_wait: Quantity = load.may_wait_kwh(waiting, b.state.seconds, hours_passed)
    for reached, going, lag_hours in nodes.look_back(load.window_hours):
        since_hours = lag_hours + nodes.hours
        # Of a long node, only the part within the window may still be waiting.
        fresh_hours = np.clip(load.window_hours - since_hours + nodes.hours[reached], 0, nodes.hours[reached])
        fresh_hours *= ~nodes.is_integer | (fresh_hours > nodes.hours[reached] - TOLERANCE)
        may_wait = deferred[reached] * (fresh_hours * going) + may_wait
    b.program.at_most(backlog, may_wait, f"{load.key}_window")
    return backlog


def _within_limits(b: Builder, load: Deferrable, waiting: Backlog, net_kw: Expr) -> tuple[Expr, Expr]:
    """backlog ≤ what the conditions let wait. Returns it, and its rate of change less any load that is lost."""
    nodes, most_kwh = b.nodes, np.zeros(b.nodes.size) + b.at.waiting[load.key][0]
    lost_kw = b.miss(f"{load.key}_energy", weight=_AFTER_IMPORT_LIMIT)
    if waiting:
        high_kw = load.net_range_kw(
            waiting, b.state.seconds, min(nodes.hours.item(0), b.case.timeline.step_hours)
        ).high_kw
        high_kw = max(high_kw, -sum(entry[1] for entry in waiting) / nodes.hours.item(0))
        b.program.at_most((net_kw - lost_kw)[np.zeros(1, dtype=np.int64)], high_kw, f"{load.key}_due")
    return b.variables(f"{load.key}_backlog_kwh", most_kwh), net_kw - lost_kw
