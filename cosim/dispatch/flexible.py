"""The constraints of flexible loads."""

from typing import Any

import numpy as np

from cosim.dispatch.builder import Builder
from cosim.dispatch.equipment import count_starts
from cosim.dispatch.solving.linear import Expr
from cosim.equipment.shapes.unit import TOLERANCE, RunState
from cosim.system.flows import Flows


def add_sheddable(b: Builder, flows: Flows) -> None:
    """shed = what can be shed · curtailing. The month's hours and episodes are ledgers."""
    for measure, sheddable_kw in zip(b.site.measures, b.at.sheddable_kw, strict=True):
        key, run = measure.key, b.state.runs[measure.key]
        curtailing = b.switches(f"{key}_on", (sheddable_kw > TOLERANCE) * 1.0)
        if measure.max_episode_hours is not None:
            limit_episode(b, key, curtailing, run, measure.max_episode_hours)
        flows.curtailing.append(curtailing)
        flows.curtailed_kw.append(curtailing * sheddable_kw)
        flows.curtailment_starts.append(count_starts(b, key, curtailing, run) if measure.counts_episodes else 0.0)


def limit_episode(b: Builder, key: str, curtailing: Expr, run: RunState, max_hours: float) -> None:
    """Any span longer than max_hours holds a break of at least one step."""
    nodes = b.nodes
    rested: Any = 0.0
    span_hours, too_long = np.zeros(nodes.size), np.zeros(nodes.size, dtype=bool)
    for reached, going, _ in nodes.look_back(max_hours + 1e-3):  # a little more, to take in the node after an episode
        counted = going & ~too_long
        rested = (1 - curtailing[reached]) * (nodes.hours[reached] * counted) + rested
        span_hours = span_hours + nodes.hours[reached] * counted
        too_long |= span_hours + counted * nodes.is_first[reached] * run.on * run.hours > max_hours + TOLERANCE
    shortest_hours = min(nodes.hours.min(), b.case.timeline.step_hours)
    b.program.at_most(too_long * shortest_hours, rested, f"{key}_episode_length")


def add_shiftable(b: Builder, flows: Flows) -> list[Expr]:
    """backlog = backlog before + (put off − made up) · hours ≤ what was put off within the window

    Returns the backlogs.
    """
    nodes, backlogs = b.nodes, []
    # Typical days are cyclic and have no place in time, so only what follows from now meets the period's end.
    end_step = nodes.step + np.maximum(nodes.hours / b.case.timeline.step_hours, 1)
    hours_left = np.maximum(b.case.timeline.steps - end_step, 0) * b.case.timeline.step_hours
    for load, waiting, deferrable_kw in zip(b.site.shifts, b.state.backlog, b.at.deferrable_kw, strict=True):
        deferred = b.variables(f"{load.key}_deferred_kw", deferrable_kw)
        made_up = b.variables(f"{load.key}_made_up_kw", load.kw)
        backlog = b.variables(f"{load.key}_backlog_kwh", load.kw * hours_left)
        before = nodes.before(backlog, sum(kwh for _, kwh in waiting))
        b.program.equal(backlog, before + (deferred - made_up) * nodes.hours, f"{load.key}_backlog")

        may_wait: Any = 0.0
        for reached, going, lag_hours in nodes.look_back(load.window_hours):
            since_hours = lag_hours + nodes.hours
            # Of a long node, only the part within the window may still be waiting.
            fresh_hours = np.clip(load.window_hours - since_hours + nodes.hours[reached], 0, nodes.hours[reached])
            fresh_hours *= ~nodes.is_integer | (fresh_hours > nodes.hours[reached] - TOLERANCE)
            ends_s = b.state.seconds + 3600 * since_hours
            not_yet_due = sum(kwh * (due_s > ends_s + 1e-3) for due_s, kwh in waiting)
            may_wait = (deferred[reached] * fresh_hours + nodes.is_first[reached] * not_yet_due) * going + may_wait
        b.program.at_most(backlog, may_wait, f"{load.key}_window")
        b.break_ties(deferred)
        flows.deferred_kw.append(deferred)
        flows.made_up_kw.append(made_up)
        backlogs.append(backlog)
    return backlogs
