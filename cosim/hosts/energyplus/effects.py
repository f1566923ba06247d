"""What dispatch did to the building: comfort, rebound, and the work of its own plant."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.hosts.energyplus.baseline import Baseline, columns, cooling_setpoints_c
from cosim.hosts.energyplus.building import Building
from cosim.timeline import FloatArray

SETPOINT_TOLERANCE_K = 0.2
"""EnergyPlus's own tolerance for unmet hours."""
REBOUND_HOURS = 3


def building_columns(building: Building, baseline: Baseline, readings: pd.DataFrame) -> pd.DataFrame:
    """Timeseries columns from a run's readings, be it the baseline or the closed loop."""
    zones, steps = list(building.zones.names), len(readings)
    temperatures_c = columns(readings, "zone", zones, "temperature")
    # Against the baseline's setpoints, since raising one is no excuse.
    setpoints_c = cooling_setpoints_c(baseline.readings, zones)[:steps]
    is_occupied = columns(baseline.readings, "zone", zones, "people")[:steps] > 0
    above_k = np.where(is_occupied & np.isfinite(setpoints_c), temperatures_c - setpoints_c, 0)
    is_conditioned = np.isfinite(setpoints_c).any(axis=0)

    def plant_kw(kind: str, carrier: str) -> FloatArray:
        numbers = [number for number, loop in enumerate(building.loops.used) if loop.kind == kind]
        return np.asarray(columns(readings, "loop", numbers, carrier).sum(axis=1))

    frame = readings[["lights_kw", "plugs_kw"]].assign(
        chiller_electric_kw=plant_kw("cooling", "electric"),
        boiler_gas_kw=plant_kw("heating", "gas"),
        zone_mean_c=temperatures_c[:, is_conditioned if is_conditioned.any() else slice(None)].mean(axis=1),
        occupied_above_setpoint_k=above_k.max(axis=1, initial=0),
    )
    bought = [name for name in ("district_heating_kw", "district_cooling_kw") if baseline.readings[name].any()]
    return frame.join(readings[["district_heating_kw", "district_cooling_kw"]]) if bought else frame


def comfort(timeseries: pd.DataFrame, step_hours: float) -> dict[str, Any]:
    """Hours in which some occupied zone is above its cooling setpoint, and the worst zone's degree-hours."""
    summary = {}
    for prefix in ("", "baseline_"):
        above_k = timeseries[f"{prefix}occupied_above_setpoint_k"]
        summary[f"{prefix}occupied_hours_above_setpoint"] = float((above_k > SETPOINT_TOLERANCE_K).sum() * step_hours)
        summary[f"{prefix}degree_hours_above_setpoint"] = float(
            above_k[above_k > SETPOINT_TOLERANCE_K].sum() * step_hours
        )
    return summary


def rebound(timeseries: pd.DataFrame, step_hours: float) -> dict[str, float]:
    """The building's own extra load after curtailment, from how far it lay from the baseline just before."""
    is_curtailed = timeseries["curtailed_kw"].to_numpy() > 0
    extra_kw = (timeseries["electric_kw"] - timeseries["baseline_grid_kw"]).to_numpy()
    steps = np.arange(len(extra_kw))
    since_hours = (steps - np.maximum.accumulate(np.where(is_curtailed, steps, -(10**9)))) * step_hours
    is_after = ~is_curtailed & (since_hours <= REBOUND_HOURS + 1e-9)
    last_calm = np.maximum.accumulate(np.where(is_curtailed | is_after, -1, steps))
    rebound_kw = (extra_kw - np.where(last_calm >= 0, extra_kw[last_calm], 0))[is_after]
    return {"rebound_kwh": float(rebound_kw.sum() * step_hours), "rebound_peak_kw": float(rebound_kw.max(initial=0))}
