"""What dispatch did to the building: comfort, rebound, and the work of its own plant."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import SETPOINT_TOLERANCE_K, columns, sensed_c
from cosim.hosts.energyplus.checks.chillers import chiller_columns
from cosim.hosts.energyplus.existing.drive import unit_columns
from cosim.hosts.energyplus.plant.fit import plant_input_kw
from cosim.hosts.energyplus.plant.sources import ELECTRIC
from cosim.plant.fuels import GAS

_ROTHFUSZ = (
    (-42.379, 10.14333127, -0.05481717),
    (2.04901523, -0.22475541, 0.00085282),
    (-0.00683783, 0.00122874, -1.99e-6),
)
"""By the powers of °F, and of percent humidity."""
_HOTTEST_AIR_F, _HIGHEST_INDEX_F = 112, 137  # where the Service's adjustments end, and its chart
REBOUND_HOURS = 3  # a judgement: the time in which cooling pulls a warmed zone back to its setpoint


def building_columns(building: Building, baseline: Baseline, readings: pd.DataFrame) -> pd.DataFrame:
    """Timeseries columns from a run's readings, be it the baseline or the closed loop."""
    zones, loops = list(building.zones.names), baseline.loops
    temperatures_c = columns(readings, "zone", zones, "temperature")
    # Against the model's own schedules, since moving one is no excuse.
    low_c, high_c = baseline.setpoints_c(zones)
    people = columns(baseline.readings, "zone", zones, "people")
    is_conditioned = (np.isfinite(low_c) | np.isfinite(high_c)).any(axis=0)

    def worst_k(beyond_k: FloatArray) -> FloatArray:
        return np.asarray(np.nan_to_num(beyond_k * (people > 0)).max(axis=1, initial=0))

    fuels = (GAS, *baseline.site.other_fuels)
    frame = readings[["lights_kw", "plugs_kw", *(f"{fuel}_kw" for fuel in fuels)]].assign(
        chiller_electric_kw=plant_input_kw(loops, readings, ELECTRIC, "cooling"),
        boiler_gas_kw=plant_input_kw(loops, readings, GAS, "heating"),
        occupied_above_setpoint_k=worst_k(sensed_c(readings, zones) - high_c),
        occupied_below_setpoint_k=worst_k(low_c - sensed_c(readings, zones)),
    )
    frame = frame.assign(**chiller_columns(building, readings, people))
    if building.existing:
        frame = frame.assign(**unit_columns(baseline.fits, readings))
    if zones:
        frame["zone_mean_c"] = temperatures_c[:, is_conditioned if is_conditioned.any() else slice(None)].mean(axis=1)
    if building.has_outages:
        frame["grid_meter_kw"] = readings["grid_kw"]
    if building.has_outages and zones:
        judged = [zones[place] for place in np.flatnonzero(judged_zones(building, baseline))]
        air_c, humidity = (columns(readings, "zone", judged, name) for name in ("temperature", "humidity"))
        frame["zone_max_c"], frame["zone_min_c"] = air_c.max(axis=1), air_c.min(axis=1)
        frame["heat_index_c"] = heat_index_c(air_c, humidity).max(axis=1)
    bought = [name for name in ("district_heating_kw", "district_cooling_kw") if baseline.readings[name].any()]
    return frame.join(readings[["district_heating_kw", "district_cooling_kw"]]) if bought else frame


def judged_zones(building: Building, baseline: Baseline) -> BoolArray:
    """Where an outage's indoor conditions count: the critical zones, or else the conditioned ones that have people."""
    zones = list(building.zones.names)
    if building.critical_zones:
        return np.isin(zones, list(building.critical_zones))
    has_people = columns(baseline.readings, "zone", zones, "people").any(axis=0)
    judged = has_people & np.isfinite(baseline.setpoints_c(zones)).any(axis=(0, 1))
    return np.asarray(judged if judged.any() else ~judged)


def heat_index_c(air_c: FloatArray, humidity_percent: FloatArray) -> FloatArray:
    """The US National Weather Service's: Steadman's line in mild air, and else Rothfusz's fit with its adjustments.

    It is NaN beyond the range of that fit.
    """
    t, rh = air_c * 1.8 + 32, humidity_percent
    mild = 0.5 * (t + 61 + (t - 68) * 1.2 + rh * 0.094)
    hot = np.polynomial.polynomial.polyval2d(t, rh, _ROTHFUSZ)
    hot -= (13 - rh).clip(0) / 4 * np.sqrt((1 - np.abs(t - 95) / 17).clip(0)) * (t > 80)
    hot += (rh - 85).clip(0) / 10 * (87 - t).clip(0) / 5 * (t > 80)
    index_f = np.where((mild + t) / 2 < 80, mild, hot)
    return np.asarray((np.where((t > _HOTTEST_AIR_F) | (index_f > _HIGHEST_INDEX_F), np.nan, index_f) - 32) / 1.8)


def comfort(timeseries: pd.DataFrame, step_hours: float) -> dict[str, Any]:
    """Hours in which some occupied zone is beyond a setpoint, and the worst zone's degree-hours."""
    summary = {}
    for side, prefix in product(("above", "below"), ("", "baseline_")):
        beyond_k = timeseries[f"{prefix}occupied_{side}_setpoint_k"]
        unmet_k = beyond_k[beyond_k > SETPOINT_TOLERANCE_K]
        summary[f"{prefix}occupied_hours_{side}_setpoint"] = len(unmet_k) * step_hours
        summary[f"{prefix}degree_hours_{side}_setpoint"] = float(unmet_k.sum() * step_hours)
    return summary


def hours_since(is_on: BoolArray, step_hours: float) -> FloatArray:
    """Zero while it is on, and very large before it first is."""
    steps = np.arange(len(is_on))
    return np.asarray((steps - np.maximum.accumulate(np.where(is_on, steps, -(10**9)))) * step_hours)


def rebound(timeseries: pd.DataFrame, step_hours: float) -> dict[str, float]:
    """The building's own extra load after curtailment, from how far it lay from the baseline just before."""
    is_curtailed = timeseries["curtailed_kw"].to_numpy() > 0
    usual_kw = timeseries["baseline_grid_kw"] + timeseries.get("baseline_existing_kw", 0.0)
    extra_kw = (timeseries["electric_kw"] - usual_kw).to_numpy()
    steps = np.arange(len(extra_kw))
    is_after = ~is_curtailed & (hours_since(is_curtailed, step_hours) <= REBOUND_HOURS + 1e-9)
    last_calm = np.maximum.accumulate(np.where(is_curtailed | is_after, -1, steps))
    rebound_kw = (extra_kw - np.where(last_calm >= 0, extra_kw[last_calm], 0))[is_after]
    return {"rebound_kwh": float(rebound_kw.sum() * step_hours), "rebound_peak_kw": float(rebound_kw.max(initial=0))}
