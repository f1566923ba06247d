"""The day's scenarios, reduced to a few branches of a few nodes.

At each node the scenarios are ranked by the import that only the stores and the budgets could lower. A branch is the
mean of a band of those ranks. The high bands have branches of their own only if they threaten a limit.
"""

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.control.planning.resources import firm_import_kw
from cosim.dispatch.nodes import Nodes, fan
from cosim.system.case import Case
from cosim.system.conditions import BUY, ELECTRIC
import os

NODES = int(os.environ.get("NODES", 12))
HIGH_SHARES = eval(os.environ.get("HIGH", "(0.2, 0.03)"))


def day_nodes(
    case: Case, step: int, steps: int, hours: float, table: FloatArray, limit_kw: FloatArray, cuts: BoolArray
) -> tuple[Nodes, bool]:
    """Also returns whether a limit is threatened. The first node spans so many `steps`, under the present conditions.

    `table` starts at the present step, and so do `limit_kw` and the `cuts`, which no node may run into.
    """
    present, future, limit_kw = table[:, 0, 0], table[:, :, steps:], limit_kw[steps:]
    hours, count = hours + (steps - 1) * case.timeline.step_hours, table.shape[1]
    at = case.conditions(future, case.timeline.step_hours)
    import_kw = np.broadcast_to(firm_import_kw(at), future.shape[1:])
    excess_kw = np.maximum(import_kw - limit_kw, 0)
    net_kw = np.mean(at.electric_kw - at.pv_kw, axis=0)
    starts = _starts(case, [net_kw, *future[ELECTRIC + 1 : BUY + 1].mean(axis=1)], excess_kw, cuts[steps:])
    lengths = np.diff(starts, append=future.shape[2])
    means, import_kw, excess_kw = (np.add.reduceat(each, starts, axis=-1) / lengths for each in (future, import_kw, excess_kw))
    # A mean must not hide load above a limit.
    shown_kw = np.where(excess_kw > 0, limit_kw[starts] + excess_kw, import_kw)
    means[ELECTRIC] += shown_kw - import_kw
    order = shown_kw.argsort(axis=0, kind="stable")
    means, excess_kw = np.take_along_axis(means, order[None], axis=1), np.take_along_axis(excess_kw, order, axis=0)
    edges = sorted({count - int(np.ceil(count * share)) for share in HIGH_SHARES} - {0})
    is_averse, spread_kw = bool(case.site.control.cvar_weight), np.ptp(shown_kw, axis=0).max()
    bands = zip(edges, [*edges[1:], count], strict=False)
    firsts = [0, *(low for low, high in bands if spread_kw > case.trace_kw and (is_averse or excess_kw[low:high].any()))]
    sizes = np.diff(firsts, append=count)
    branches = np.add.reduceat(means, firsts, axis=1) / sizes[:, None]
    nodes = fan(case, step, hours, present, branches, edges=step + steps + np.append(starts, future.shape[2]), probability=sizes / count, is_integer=False)
    return nodes, bool(excess_kw.any())


def _starts(case: Case, series: list[FloatArray], excess_kw: FloatArray, cuts: BoolArray) -> IntArray:
    """Nodes are short where the conditions change fast, and lengthen with the lead. Each counts for half of them."""
    lead = np.log1p(np.arange(len(cuts)) * case.timeline.step_hours)
    series = [*series, np.mean(excess_kw > 0, axis=0)]
    change = np.abs(np.diff(series, axis=1, prepend=np.array(series)[:, :1])).cumsum(axis=1)
    change = change[change[:, -1] > 1e-9]
    progress = lead / max(lead[-1], 1e-9)
    if len(change):
        change /= change[:, -1:]
        progress = (progress + change[0] / 2 + change.mean(axis=0) / 2) / 2
    return np.flatnonzero(cuts | (np.diff(np.floor(progress * NODES * 0.999), prepend=-1) > 0))
