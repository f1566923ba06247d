"""What came of each grid outage in a run, and what a reserve for them costs."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.errors import muted, warn
from cosim.hosts.inputs import Inputs
from cosim.maths.quantities import Numbers
from cosim.report.losses import idle_capacity
from cosim.studies.results.costs import Billed, bill_lines, totals
from cosim.studies.results.result import Result
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.outputs import energy_totals

_NOWCAST_ERROR = 0.02  # of the load. In closed loop, shedding follows a nowcast, and misses by a percent or two
_NOTABLE = 0.1  # a judgement: the share of a load or a capacity that is worth a warning
_HEADLINE = (
    *("cost", "baseline_cost", "savings", "emissions_kg", "baseline_emissions_kg", "comfort"),
    *("import_kwh", "baseline_import_kwh"),
    *("peak_kw", "baseline_peak_kw", "charged_peak_kw", "baseline_charged_peak_kw", "recovered_heat_kwh"),
    *(f"{name}h" for name in energy_totals()),
)


def outage_summary(inputs: Inputs, frame: pd.DataFrame, flows: Flows[Numbers], at: Conditions) -> dict[str, Any]:
    resilience = inputs.case.site.resilience
    frame = frame.assign(displaced_kw=at.electric_kw - flows.grid_balance_kw(at) - flows.given_kw(ELECTRICITY))
    outages = [_outage(inputs, frame, *span) for span in resilience.spans(inputs.timeline)]
    _warn_of_lumps(outages)
    if not resilience.serve_spare and (idle := idle_capacity(outages)):
        warn(
            f"{idle} resilience.serve_spare = true uses spare PV, and spare generator capacity whose fuel is not "
            "limited. To draw on stores or limited fuel too, count more load as critical."
        )
    found = {
        "outages": outages,
        "unserved_kwh": float(frame["unserved_kw"].sum() * inputs.timeline.step_hours),
        "heat_index_limit_c": resilience.heat_index_limit_c,
        "cold_limit_c": resilience.cold_limit_c,
    }
    if (value_per_kwh := resilience.lost_load_per_kwh) is not None:
        for outage in outages:  # the baseline serves none
            outage["avoided_outage_cost"] = value_per_kwh * outage["served_kwh"]
        found["avoided_outage_cost"] = float(sum(outage["avoided_outage_cost"] for outage in outages))
    return found


def _outage(inputs: Inputs, frame: pd.DataFrame, start: int, stop: int, end: int) -> dict[str, Any]:
    timeline, during, load = inputs.timeline, frame.iloc[start:stop], inputs.critical_load

    def kwh(kw: Any) -> float:
        return float(np.sum(kw) * timeline.step_hours)

    critical_kw, unserved_kw = during["critical_kw"], during["unserved_kw"]
    is_short = unserved_kw > 0
    if "grid_meter_kw" in frame:
        # A real plant follows its load within seconds, so an error of the nowcast that it had room for ends nothing.
        lacking_kw = np.maximum(
            critical_kw - during["outage_capacity_kw"], unserved_kw - during["grid_meter_kw"].clip(0)
        )
        is_short &= lacking_kw > _NOWCAST_ERROR * critical_kw
    other_kw = load.whole_kw[start:stop] - critical_kw - during["shed_kw"]
    found: dict[str, Any] = {
        "start": during.index[0].isoformat(),
        "hours": (stop - start) * timeline.step_hours,
        "hours_carried": int(np.append(is_short, True).argmax()) * timeline.step_hours,
        "usual_kwh": kwh(load.whole_kw[start:stop]),
        "critical_kwh": kwh(critical_kw),
        "served_kwh": kwh(critical_kw - unserved_kw),
        "unserved_kwh": kwh(unserved_kw),
        "other_served_kwh": round(kwh(other_kw.clip(lower=0)), 6),
        "shed_kwh": kwh(during["shed_kw"]),
        "displaced_kwh": round(kwh(during["displaced_kw"]), 6),
        "generator_fuel_kwh": kwh(during.get("generator_fuel_kw", 0.0)),
    }
    spare_kw = during["outage_capacity_kw"] - (critical_kw - unserved_kw + other_kw.clip(lower=0))
    is_idle = (during["hvac_shed_kw"] > 100 * inputs.case.trace_kw) & (
        spare_kw > _NOTABLE * during["outage_capacity_kw"]
    )
    if is_idle.any():
        lost_kw = during["hvac_shed_kw"]
        found["hvac_off_with_capacity"] = {
            "hours": kwh(is_idle),
            "kwh": kwh(lost_kw[is_idle]),
            "spare_kwh": kwh(spare_kw[is_idle]),
        }
    if "grid_meter_kw" in frame:
        found["nowcast_error_kwh"] = kwh(unserved_kw[~is_short])
        found["stated_critical_kwh"] = kwh(load.critical_kw[start:stop])
    is_after = (np.arange(timeline.steps) >= stop) & (np.arange(timeline.steps) < end) & ~inputs.is_grid_down
    found["usual_peak_kw"] = _peak_kw(inputs, inputs.loads["electric_kw"], is_after)
    for prefix in "", "baseline_":
        found[f"{prefix}restart_peak_kw"] = _peak_kw(inputs, frame[f"{prefix}grid_kw"], is_after)
    return found


def _peak_kw(inputs: Inputs, grid_kw: "pd.Series[float]", within: BoolArray) -> float | None:
    """Over the tariff's demand window."""
    if not within.any():
        return None
    return float(inputs.case.rates.demand_kw(np.maximum(grid_kw.to_numpy(), 0) * within, inputs.timeline).max())


def _warn_of_lumps(outages: list[dict[str, Any]]) -> None:
    kwh, stated_kwh = (sum(each.get(name, 0.0) for each in outages) for name in ("critical_kwh", "stated_critical_kwh"))
    if kwh < (1 - _NOTABLE) * stated_kwh:
        warn(
            f"The site file makes {stated_kwh:,.0f} kWh critical in its grid outages, but the end uses that stayed on "
            f"within that take {kwh:,.0f} kWh, since conditioning goes off as a whole. The reported critical load and "
            "its value use the smaller figure. To say what must stay on, set resilience.critical_zones."
        )


def add_calm_period(result: Result, calm: Result) -> None:
    """`calm` is the same run with no grid outage. An outage's `cost` is what the savings lose from it to the next."""
    summary, own, other = result.summary, result.billed, calm.billed
    summary["savings_without_outages"] = calm.summary["savings"]
    summary["without_outages"] = {key: calm.summary[key] for key in _HEADLINE if key in calm.summary}
    outages = summary["resilience"]["outages"]
    savings = [calm.summary["savings"], *(_joined_savings(own, other, each["start"]) for each in outages[1:])]
    for outage, before, after in zip(outages, savings, [*savings[1:], summary["savings"]], strict=False):
        outage["cost"] = before - after


def _joined_savings(first: Billed, second: Billed, turn: str) -> float:
    step = first.series.index.get_loc(pd.Timestamp(turn))
    with muted():
        bills = bill_lines(first.inputs, pd.concat([first.series.iloc[:step], second.series.iloc[step:]]).fillna(0.0))
    return totals(bills, "baseline")["total"] - totals(bills, "run")["total"]


def reserve_cost(reserve_kwh: float, kept: dict[str, Any], spent: dict[str, Any]) -> dict[str, float]:
    """From the summaries of runs with no grid outage, with the reserve and without it."""
    cost, on_demand = (kept["cost"][part] - spent["cost"][part] for part in ("total", "demand"))
    period = kept["period"]
    per_year = cost * 365 / period["days"]
    if period["days"] < 365:
        # Even a part of a month is billed a whole month's demand.
        months = len(pd.period_range(period["start"], period["end"], freq="M"))
        per_year += on_demand * (12 / months - 365 / period["days"])
    return {"reserve_kwh": reserve_kwh, "reserve_cost": cost, "reserve_cost_per_year": per_year}
