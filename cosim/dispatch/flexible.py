"""The constraints of flexible loads."""

import numpy as np

from cosim.dispatch.builder import Builder
from cosim.dispatch.equipment import count_starts
from cosim.equipment.shapes.unit import RunState
from cosim.maths.expressions import Expr
from cosim.maths.quantities import TOLERANCE, Quantity
from cosim.system.flows import Flows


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


def add_shiftable(b: Builder, flows: Flows[Quantity]) -> list[Expr]:
    """backlog = backlog before + (put off − made up) · hours ≤ what was put off within the window

    Returns the backlogs.
    """
    nodes, backlogs = b.nodes, []
    # Typical days are cyclic and have no place in time, so only what follows from now meets the period's end.
    end_step = nodes.step + np.maximum(nodes.hours / b.case.timeline.step_hours, 1)
    hours_left = np.maximum(b.case.timeline.steps - end_step, 0) * b.case.timeline.step_hours
    hours_passed = np.maximum(end_step * b.case.timeline.step_hours - b.state.seconds / 3600, nodes.hours)
    for load, waiting in zip(b.site.shifts, b.state.backlog, strict=True):
        deferred = b.variables(f"{load.key}_deferred_kw", b.at.most_kw[load.key])
        made_up = b.variables(f"{load.key}_made_up_kw", load.kw)
        backlog = b.variables(f"{load.key}_backlog_kwh", load.most_backlog_kwh(waiting, hours_passed, hours_left))
        before = nodes.before(backlog, sum(kwh for _, kwh in waiting))
        b.program.equal(backlog, before + (deferred - made_up) * nodes.hours, f"{load.key}_backlog")

        may_wait: Quantity = load.may_wait_kwh(waiting, b.state.seconds, hours_passed)
        for reached, going, lag_hours in nodes.look_back(load.window_hours):
            since_hours = lag_hours + nodes.hours
            # Of a long node, only the part within the window may still be waiting.
            fresh_hours = np.clip(load.window_hours - since_hours + nodes.hours[reached], 0, nodes.hours[reached])
            fresh_hours *= ~nodes.is_integer | (fresh_hours > nodes.hours[reached] - TOLERANCE)
            may_wait = deferred[reached] * (fresh_hours * going) + may_wait
        b.program.at_most(backlog, may_wait, f"{load.key}_window")
        b.break_ties(deferred)
        flows.output_kw[load.key], flows.intake_kw[load.key] = deferred, made_up
        backlogs.append(backlog)
    return backlogs
