"""From a recorded run to its timeseries, bills and summary."""

import platform
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import pyscipopt

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.control.interface import Controller
from cosim.control.perfect import PerfectCounts
from cosim.dispatch.approximations import approximations
from cosim.errors import warn
from cosim.forecast.fitted import describe_fit
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Recorder
from cosim.maths.quantities import Numbers
from cosim.plant.fuels import GAS, other_column
from cosim.sites.site import Site
from cosim.studies.results import vehicles
from cosim.studies.results.costs import Billed, bill_lines, totals
from cosim.studies.results.decisions import decisions
from cosim.studies.results.demand_response import event_summaries
from cosim.studies.results.existing import warn_of_unlike_baseline, with_metered_fuel
from cosim.studies.results.finance import system_efficiency
from cosim.studies.results.missed_limits import missed_limits
from cosim.studies.results.outages import outage_summary
from cosim.studies.results.result import FORMAT, Result
from cosim.system.bus_limits import usable_kw
from cosim.system.conditions import CARBON
from cosim.system.flows import Flows
from cosim.system.ledgers import district_kw, emissions_kg, useful_kwh
from cosim.system.outputs import energy_totals
from cosim.version import __version__


def baseline_columns(inputs: Inputs, recorded: FloatArray, metered: pd.DataFrame | None = None) -> pd.DataFrame:
    """The loads with nothing running. Fuel is worked out from them, unless it was `metered`.

    `recorded` is the run's table of conditions, whose failures of the boiler and the chiller the baseline meets too.
    """
    case, loads, timeline = inputs.case, inputs.loads, inputs.timeline
    table = case.known[:, (timeline.minute - timeline.first_minute) // case.timeline.step_minutes]
    table[:4] = loads[["electric_kw", "heating_kw", "cooling_kw", "other_gas_kw"]].to_numpy().T
    table[case.rows.available] = recorded[case.rows.available]
    at = case.conditions(table, timeline.step_hours)
    flows = Flows[Numbers].at_rest(case.site.equipment)
    # The baseline has any existing units running, and restarts after an outage. The loads have neither.
    is_metered = metered is not None and "baseline_grid_kw" in metered
    for backup in case.site.equipment.stopping_backups:
        short_kw = backup.least_relief_kw if is_metered else backup.short_kw
        flows.unmet_kw[backup.key] = short_kw(at.available[backup.key], usable_kw(backup, at))
    grid_kw = (
        metered["baseline_grid_kw"].to_numpy() if metered is not None and is_metered else flows.grid_balance_kw(at)
    )
    if inputs.stays:
        grid_kw = grid_kw + vehicles.baseline_kw(inputs) - vehicles.planned_kw(inputs) * (not is_metered)
    grid_kw = np.where(inputs.is_grid_down, 0.0, grid_kw)
    flows.import_kw = np.maximum(grid_kw, 0)
    flows.gas_kw = flows.fuel_balance_kw(at)
    if metered is not None:
        flows.gas_kw = metered["baseline_gas_kw"].to_numpy()
        flows.fuels_kw = {fuel: metered[f"baseline_{fuel}_kw"].to_numpy() for fuel in case.site.other_fuels}
    columns: dict[str, Numbers] = {"grid_kw": grid_kw, "gas_kw": flows.gas_kw, "emissions_kg": emissions_kg(flows, at)}
    columns |= {f"{fuel}_kw": kw for fuel, kw in flows.other_fuels_kw(at).items()}
    columns |= {f"unmet_{each.load}_kw": flows.unmet_kw[each.key] for each in case.site.equipment.stopping_backups}
    if case.site.buys_district:
        columns["district_heating_kw"], columns["district_cooling_kw"] = district_kw(flows, at)
    return pd.DataFrame(columns, timeline.index).add_prefix("baseline_")


def build_result(
    inputs: Inputs, recorder: Recorder, controller: Controller, mode: str, more: pd.DataFrame | None = None
) -> Result:
    """`more` holds a host's own columns, which replace estimates of the same name."""
    case, site, timeline = inputs.case, inputs.case.site, inputs.timeline
    flows, at, levels, table = recorder.history()
    more = inputs.baseline_columns if more is None else more
    frame = recorder.frame().join(baseline_columns(inputs, table, more))
    for name in ("price_per_kwh", "existing_pv_kw"):
        if name in inputs.loads and inputs.loads[name].any():
            frame[name] = inputs.loads[name]
    if "existing_pv_kw" in frame:
        frame["electric_kw"] += frame["existing_pv_kw"]
        # With no grid, the array gives only what the load and the batteries take.
        used_kw = frame["existing_pv_kw"] + flows.grid_balance_kw(at) - flows.unserved_kw - flows.shed_kw
        frame["existing_pv_kw"] = frame["existing_pv_kw"].mask(inputs.is_grid_down, used_kw.clip(lower=0))
    if inputs.stays:
        frame["electric_kw"] -= vehicles.planned_kw(inputs)
        frame["baseline_ev_charging_kw"] = vehicles.baseline_kw(inputs)
    if np.ptp(table[CARBON]):
        frame["grid_kg_per_kwh"] = table[CARBON]
    if more is not None:
        frame = frame.assign(**{str(name): more[name] for name in more if name != "baseline_grid_kw"})
    if site.existing:
        frame = with_metered_fuel(site, frame, flows)
        warn_of_unlike_baseline(site, frame, timeline.step_hours)
    billed = Billed.of(inputs, frame, flows, at)
    bills = bill_lines(inputs, billed.series)

    def kwh(name: str) -> float:
        return float(frame[name].sum() * timeline.step_hours) if name in frame else 0.0

    def peak_kw(name: str) -> float:
        return float(_demand_kw(inputs, frame[name]).max())

    cost, baseline_cost, counts = totals(bills, "run"), totals(bills, "baseline"), controller.counts
    if counts.fallbacks:
        warn(f"{counts.fallbacks:,} steps were decided by the safe rule, not the optimiser, so savings may be low.")
    simplified = {"approximations": notes} if counts.solves and (notes := approximations(case)) else {}
    fuel_kwh, generators, shown = kwh("generator_fuel_kw"), site.equipment.generators, inputs.controller_case
    has_forecast = shown.has_forecast and not isinstance(counts, PerfectCounts)
    summary: dict[str, Any] = {
        "format": FORMAT,
        "name": site.name,
        "mode": mode,
        "strategy": controller.name,
        "period": _period(timeline, case.timeline, case.rates.window_minutes),
        "cost": cost,
        "baseline_cost": baseline_cost,
        "savings": baseline_cost["total"] - cost["total"],
        **{f"{prefix}peak_kw": peak_kw(f"{prefix}grid_kw") for prefix in ("", "baseline_")},
        **_charged_peaks(inputs, frame),
        **{f"{name}h": kwh(name) for name in ("grid_kw", "baseline_grid_kw", "gas_kw", "baseline_gas_kw")},
        **{f"{each}{fuel}_kwh": kwh(f"{each}{fuel}_kw") for fuel in site.other_fuels for each in ("", "baseline_")},
        **{
            f"{p}import_kwh": float(frame[f"{p}grid_kw"].clip(lower=0).sum()) * timeline.step_hours
            for p in ("", "baseline_")
        },
        "export_kwh": float(np.sum(flows.export_kw) * timeline.step_hours),
        **{f"{name}h": kwh(name) for name in ("generator_fuel_kw", "recovered_heat_kw", *energy_totals())},
        "output_kwh": _outputs_kwh(site, frame, timeline.step_hours),
        "generator_hours": float(np.sum([flows.on[unit.key] for unit in generators]) * timeline.step_hours),
        "generator_starts": int(np.sum([flows.starts[unit.key] for unit in generators])),
        "outage_hours": float((~inputs.available[: len(generators)]).sum() * timeline.step_hours),
        "curtailed_hours": float((frame["curtailed_kw"] > 0).sum() * timeline.step_hours),
        "chp_efficiency": float(np.sum(useful_kwh(flows, at)) / fuel_kwh) if fuel_kwh else None,
        **{f"{prefix}emissions_kg": float(frame[f"{prefix}emissions_kg"].sum()) for prefix in ("", "baseline_")},
        **_system_efficiencies(inputs, frame),
        "missed_limits": missed_limits(case, timeline, flows, at, levels),
        **({"forecast": describe_fit(site, case.timeline, case.history, shown.fitted)} if has_forecast else {}),
        **({"forced_outage_hours": hours} if (hours := _forced_outage_hours(inputs)) else {}),
        **({"filled_gaps": inputs.filled.split()} if inputs.filled else {}),
        **({"resilience": outage_summary(inputs, frame, flows, at)} if site.plans_for_outages else {}),
        **({"thermal_mass": _moves(site, frame, timeline.step_hours)} if site.equipment.setpoints else {}),
        "solver": simplified | {key: value for key, value in asdict(counts).items() if value is not None},
        "site": site.model_dump(mode="json"),
        "versions": versions(),
    }
    if site.demand_response:
        summary["demand_response"] = list(event_summaries(inputs, billed.series))
    if inputs.stays:
        figures, missed = vehicles.vehicle_summary(inputs, frame)
        summary |= figures | {"missed_limits": summary["missed_limits"] + missed}
    return Result(summary, frame, bills, billed=billed, decisions=decisions(recorder, flows, at, levels))


def _forced_outage_hours(inputs: Inputs) -> dict[str, float]:
    """By the key of each unit that can fail."""
    each = zip(inputs.case.site.equipment.interruptible, inputs.available, strict=True)
    return {unit.key: float((~is_up).sum() * inputs.timeline.step_hours) for unit, is_up in each if unit.can_fail}


def _moves(site: Site, frame: pd.DataFrame, hours: float) -> dict[str, Any]:
    """For each setpoint that may move: how long it did, and how well its response was fitted."""
    return {
        setpoint.mode: {
            "moved_hours": float((frame[f"{setpoint.mode}_offset_c"] != 0).sum() * hours),
            "days_fitted": fit.days,
            "days_held_out": 0 if fit.error is None else fit.days,
            "held_out_error": fit.error,
            "held_out_rmse_kw": fit.held_out_rmse_kw,
            "response_kw": fit.response_kw,
        }
        for setpoint in site.equipment.setpoints
        if (fit := setpoint.response)
    }


def _outputs_kwh(site: Site, frame: pd.DataFrame, hours: float) -> dict[str, float]:
    """By unit: its output, or a store's discharge."""
    units = [unit for unit in site.equipment.units if unit not in site.flexible and not unit.setpoints]
    columns = (f"{unit.key}_kw" if f"{unit.key}_kw" in frame else unit.total_name() for unit in units)
    return {unit.key: float(frame[name].clip(lower=0).sum() * hours) for unit, name in zip(units, columns, strict=True)}


def _system_efficiencies(inputs: Inputs, frame: pd.DataFrame) -> dict[str, float | None]:
    """Cooling counts as the electricity or fuel that it takes, as in DER-CAM."""
    site, loads, total = inputs.case.site, inputs.loads.sum(), frame.sum()
    fuels, chiller, district = (GAS, *site.other_fuels), site.chiller, site.district
    useful = float(
        loads["electric_kw"]
        + sum(loads.get(other_column(fuel), 0.0) for fuel in fuels)
        + loads["heating_kw"] * (1 - site.boiler.electric_share)
        + loads["cooling_kw"] * (chiller.fuel_share / chiller.fuel_cop + chiller.district_share / district.cooling_cop)
    )
    found = {}
    dark = float(inputs.loads["electric_kw"][inputs.is_grid_down].sum())
    lost = float(total["curtailed_kw"] + total["unserved_kw"] + total.get("shed_kw", 0.0))
    for prefix, shed in ("", lost), ("baseline_", dark):
        grid = total[f"{prefix}grid_kw"] + total.get(f"{prefix}district_cooling_kw", 0.0) / district.cooling_cop
        burnt = sum(total[f"{prefix}{fuel}_kw"] for fuel in fuels)
        burnt += total.get(f"{prefix}district_heating_kw", 0.0) / district.heating_efficiency
        found[f"{prefix}system_efficiency"] = system_efficiency(
            useful - shed, float(grid), float(burnt), site.economics
        )
    return found


def _period(timeline: Timeline, control: Timeline, window_minutes: int) -> dict[str, Any]:
    return {
        # A summer's day on the wall clock starts the evening before in standard time.
        "start": f"{timeline.civil_index()[0]:%Y-%m-%d}",
        "end": f"{timeline.index[-1]:%Y-%m-%d}",
        "days": timeline.steps * timeline.step_hours / 24,
        "step_minutes": timeline.step_minutes,
        "control_step_minutes": control.step_minutes,
        "demand_window_minutes": window_minutes,
    }


def _demand_kw(inputs: Inputs, grid_kw: "pd.Series[float]") -> FloatArray:
    return inputs.case.rates.demand_kw(np.maximum(grid_kw.to_numpy(), 0), inputs.timeline)


def _charged_peaks(inputs: Inputs, frame: pd.DataFrame) -> dict[str, Any]:
    """The highest demand in any charge's hours, and each window's part in that."""
    rates = inputs.case.rates
    charged = [rates.covers(charge, rates.windows) for charge in inputs.case.site.tariff.demand]
    if not np.any(charged):
        return {}
    frame["in_demand_hours"] = rates.windows.resample(np.any(charged, axis=0) * 1.0, inputs.timeline)
    windows_kw = {prefix: _demand_kw(inputs, frame[f"{prefix}grid_kw"]) for prefix in ("", "baseline_")}
    peaks = {f"{prefix}charged_peak_kw": float(kw[np.any(charged, axis=0)].max()) for prefix, kw in windows_kw.items()}
    return peaks | {
        "peak_steps": dict(_peak_steps(inputs, frame, np.where(np.any(charged, axis=0), windows_kw[""], -1)))
    }


def _peak_steps(inputs: Inputs, frame: pd.DataFrame, windows_kw: FloatArray) -> Iterator[tuple[str, str]]:
    """For each bill, the highest step of its highest window. Those outside demand hours are negative."""
    windows = inputs.case.rates.windows
    for month, first, stop in zip(windows.months, windows.month_edges, windows.month_edges[1:], strict=False):
        if windows_kw[highest := first + windows_kw[first:stop].argmax()] >= 0:
            end = windows.index[highest] + pd.Timedelta(minutes=windows.step_minutes)
            within = inputs.timeline.overlaps(end - pd.Timedelta(minutes=inputs.case.rates.window_minutes), end)
            yield str(month), f"{frame['grid_kw'][within].idxmax():%Y-%m-%d %H:%M}"


def versions() -> dict[str, str]:
    scip = pyscipopt.Model()
    return {
        "cosim": __version__,
        "python": platform.python_version(),
        "scip": f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}",
        **{name: version(name) for name in ("pyscipopt", "numpy", "pandas")},
    }
