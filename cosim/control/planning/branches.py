"""The day's scenarios, reduced to a few branches of a few nodes.

At each node the scenarios are ranked by the import that only the stores and the budgets could lower. A branch is the
mean of a band of those ranks. The high bands have branches of their own only if they threaten a limit.
"""

from typing import NamedTuple

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.control.planning.resources import firm_import_kw
from cosim.dispatch.nodes import Nodes, fan
from cosim.system.case import Case
from cosim.system.conditions import BUY, ELECTRIC, HEATING

# Both were tried on a battery under three demand charges, in another year than is reported. Its savings moved by 0.1%
# with 20 nodes, and by as little with shares of 0.4 and 0.1.
_NODES = 12  # of a branch, besides those that the tariff's periods add
_HIGH_SHARES = 0.2, 0.03  # of the scenarios, above the foot of each high band


class Horizon(NamedTuple):
    """Its arrays start at the present step."""

    table: FloatArray
    """The scenarios."""
    limit_kw: FloatArray
    """The most import that is free."""
    cuts: BoolArray
    """The steps that no node may run into."""
    headroom_kw: float = np.inf
    """By how much the month's highest scenario stays under the import that is free."""


def day_nodes(case: Case, step: int, hours: float, steps: int, horizon: Horizon) -> tuple[Nodes, bool]:
    """The first node spans so many `steps`, under the present conditions. Also returns whether to keep stores full."""
    future, limit_kw, count = horizon.table[:, :, steps:], horizon.limit_kw[steps:], horizon.table.shape[1]
    at = case.conditions(future, case.timeline.step_hours)
    import_kw = np.broadcast_to(firm_import_kw(at), future.shape[1:])
    excess_kw = np.maximum(import_kw - limit_kw, 0)
    series = [at.electric_kw - at.pv_kw, *future[HEATING : BUY + 1], excess_kw > 0]
    starts = _starts(
        np.array([np.mean(each, axis=0) for each in series]), case.timeline.step_hours, horizon.cuts[steps:]
    )
    edges = np.append(starts, len(limit_kw))
    means, import_kw, excess_kw = (
        np.add.reduceat(each, starts, axis=-1) / np.diff(edges) for each in (future, import_kw, excess_kw)
    )
    means[case.rows.at_step_end] = future[case.rows.at_step_end][:, :, edges[1:] - 1]
    # A mean must not hide load above a limit.
    shown_kw = np.where(excess_kw > 0, limit_kw[starts] + excess_kw, import_kw)
    means[ELECTRIC] += shown_kw - import_kw
    order, nodes = shown_kw.argsort(axis=0, kind="stable"), np.arange(len(starts))
    means, excess_kw = means[:, order, nodes], excess_kw[order, nodes]

    spread_kw, is_averse = np.ptp(shown_kw, axis=0).max(), case.site.control.cvar_weight > 0
    feet = sorted({count - int(np.ceil(count * share)) for share in _HIGH_SHARES if spread_kw > case.trace_kw} - {0})
    bands = zip(feet, [*feet[1:], count], strict=False)
    firsts = [0, *(low for low, high in bands if is_averse or excess_kw[low:high].any())]
    sizes = np.diff(firsts, append=count)
    branches = np.add.reduceat(means, firsts, axis=1) / sizes[:, None]
    hours += (steps - 1) * case.timeline.step_hours
    found = fan(case, step, hours, horizon.table[:, 0, 0], branches, step + steps + edges, sizes / count, False)
    # A full store costs little beside a peak, so it is kept for a load as far again beyond the scenarios.
    may_peak = excess_kw.any() or spread_kw > max(horizon.headroom_kw, case.trace_kw)
    # Charging just before an event would raise the baseline that the event is measured against.
    return found, bool(may_peak or future[case.rows.calls].any())


def _starts(series: FloatArray, step_hours: float, cuts: BoolArray) -> IntArray:
    """Half the nodes lengthen with the lead. The others go where the series change most, the first above all."""
    lead = np.log1p(np.arange(len(cuts)) * step_hours)
    progress = lead / max(lead[-1], step_hours)
    change = np.abs(np.diff(series, axis=1, prepend=series[:, :1])).cumsum(axis=1)
    if len(change := change[change[:, -1] > 1e-9]):
        change /= change[:, -1:]
        progress = (2 * progress + change[0] + change.mean(axis=0)) / 4
    return np.flatnonzero(cuts | (np.diff(np.minimum(progress * _NODES // 1, _NODES - 1), prepend=-1) > 0))
