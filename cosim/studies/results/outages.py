"""What came of each grid outage in a run."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray
from cosim.errors import warn
from cosim.hosts.inputs import Inputs
from cosim.sites.site import Site

RECOVERY_HOURS = 24  # one cycle of the loads, so that a restart at night takes in the next day's peak
_CARRIED = 0.98  # of the load. In closed loop, shedding follows a nowcast, and misses by a percent or two


def outage_summary(inputs: Inputs, frame: pd.DataFrame) -> dict[str, Any]:
    resilience, timeline = inputs.case.site.resilience, inputs.timeline
    edges = np.flatnonzero(np.diff(inputs.is_grid_down, prepend=False, append=False))
    return {
        "outages": [_outage(inputs, frame, start, stop) for start, stop in edges.reshape(-1, 2).tolist()],
        "unserved_kwh": float(frame["unserved_kw"].sum() * timeline.step_hours),
        "heat_index_limit_c": resilience.heat_index_limit_c,
        "cold_limit_c": resilience.cold_limit_c,
    }


def _outage(inputs: Inputs, frame: pd.DataFrame, start: int, stop: int) -> dict[str, Any]:
    resilience, timeline, hours = inputs.case.site.resilience, inputs.timeline, inputs.timeline.step_hours
    end = stop + round(RECOVERY_HOURS / hours)
    during, whole = frame.iloc[start:stop], frame.iloc[start:end]
    critical_kw = resilience.critical_load_kw(inputs.loads["electric_kw"].to_numpy()[start:stop])
    is_short = during["unserved_kw"] > 0
    if "grid_meter_kw" in frame:
        # A real plant follows its load within seconds, so an error of the nowcast that it had room for ends nothing.
        needed_kw = np.maximum(during["electric_kw"] - during["shed_kw"], critical_kw)
        is_short &= during["outage_capacity_kw"] < _CARRIED * needed_kw
    found: dict[str, Any] = {
        "start": during.index[0].isoformat(),
        "hours": (stop - start) * hours,
        "critical_kwh": float(critical_kw.sum() * hours),
        **{f"{name}h": float(during[name].sum() * hours) for name in ("unserved_kw", "shed_kw")},
        "hours_carried": int(np.append(is_short, True).argmax()) * hours,
        "generator_fuel_kwh": float(during["generator_fuel_kw"].sum() * hours) if "generator_fuel_kw" in frame else 0.0,
    }
    is_after = (np.arange(timeline.steps) >= stop) & (np.arange(timeline.steps) < end)
    found["usual_peak_kw"] = _peak_kw(inputs, inputs.loads["electric_kw"], is_after)
    for prefix in "", "baseline_":
        found[f"{prefix}restart_peak_kw"] = _peak_kw(inputs, frame[f"{prefix}grid_kw"], is_after)
        if "heat_index_c" in frame:
            hottest_c, coldest_c = whole[f"{prefix}heat_index_c"], whole[f"{prefix}zone_min_c"]
            found[f"{prefix}highest_heat_index_c"] = float(hottest_c.max())
            found[f"{prefix}lowest_indoor_c"] = float(coldest_c.min())
            found[f"{prefix}hours_above_heat_index"] = float((hottest_c > resilience.heat_index_limit_c).sum() * hours)
            found[f"{prefix}hours_below_cold_limit"] = float((coldest_c < resilience.cold_limit_c).sum() * hours)
    return found


def _peak_kw(inputs: Inputs, grid_kw: "pd.Series[float]", within: BoolArray) -> float | None:
    """Over the tariff's demand window."""
    if not within.any():
        return None
    return float(inputs.case.rates.demand_kw(np.maximum(grid_kw.to_numpy(), 0) * within, inputs.timeline).max())


def add_reserve_cost(site: Site, summary: dict[str, Any], summary_of: Callable[[Site], dict[str, Any]]) -> None:
    """What the savings lose to the reserve in normal operation. It takes runs of its own."""
    if not (reserve_kwh := sum(store.reserve_kwh for store in site.equipment.stores)):
        return
    calm = site.changed(resilience=site.resilience.model_copy(update={"outages": ()}))
    kept = summary_of(calm) if site.resilience.outages else summary
    spent, period = summary_of(calm.with_each(lambda unit: unit.without_reserve())), summary["period"]
    cost, on_demand = (kept["cost"][part] - spent["cost"][part] for part in ("total", "demand"))
    per_year = cost * 365 / period["days"]
    if period["days"] < 365:
        warn(f"The reserve's cost a year is scaled up from {period['days']:g} days. Run a year before you quote it.")
        # Even a part of a month is billed a whole month's demand.
        months = len(pd.period_range(period["start"], period["end"], freq="M"))
        per_year += on_demand * (12 / months - 365 / period["days"])
    summary["resilience"] |= {"reserve_kwh": reserve_kwh, "reserve_cost": cost, "reserve_cost_per_year": per_year}
