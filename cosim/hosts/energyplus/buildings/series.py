"""Picking arrays out of a run's readings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.hosts.energyplus.models.thermostats import COOLING_ONLY, HEATING_ONLY, STAGED, Thermostats

SETPOINT_TOLERANCE_K = 0.2
"""EnergyPlus's own tolerance for unmet hours."""
_NO_SETPOINT_C = 5  # the engine reports 0 °C for a zone with no thermostat


def columns(readings: pd.DataFrame, kind: str, keys: Sequence[object], quantity: str = "") -> FloatArray:
    return readings[[f"{kind} {key} {quantity}".rstrip() for key in keys]].to_numpy(float)


def with_scheduled_setpoints(readings: pd.DataFrame, thermostats: Thermostats) -> pd.DataFrame:
    """The engine reports a setpoint after a cutout or the radiant temperature has shifted it, or when it is unused."""
    found = {}
    for zone, own in thermostats.of.items():
        control_type = readings[f"zone {zone} control type"].to_numpy()
        for mode, name, unused in ("cooling", "setpoint", HEATING_ONLY), ("heating", "heating setpoint", COOLING_ONLY):
            scheduled = [each for each in own.scheduled if mode in each.modes]
            is_reported = not scheduled and (mode in own.held or not own.scheduled)
            values_c = np.where(is_reported & (control_type != unused), readings[f"zone {zone} {name}"], 0.0)
            for each in scheduled:
                is_used = (control_type == each.control_type) | (each.control_type == STAGED)
                values_c = np.where(is_used, readings[f"schedule {each.schedule.name}"], values_c)
            found[f"zone {zone} {name}"] = values_c
    return readings.assign(**found)


def setpoints_c(readings: pd.DataFrame, zones: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """[step, zone]: the heating and the cooling setpoints, NaN where there is none."""
    heating_c, cooling_c = (columns(readings, "zone", zones, name) for name in ("heating setpoint", "setpoint"))
    return np.where(heating_c > 0, heating_c, np.nan), np.where(cooling_c > _NO_SETPOINT_C, cooling_c, np.nan)


def sensed_c(readings: pd.DataFrame, zones: Sequence[str]) -> FloatArray:
    """[step, zone]: the temperature that each thermostat goes by."""
    names = [f"zone {z} operative" if f"zone {z} operative" in readings else f"zone {z} temperature" for z in zones]
    return readings[names].to_numpy(float)


def above_setpoint_k(readings: pd.DataFrame, usual: pd.DataFrame, zones: Sequence[str]) -> FloatArray:
    """For each step: how far the worst zone with people lies above the cooling setpoint that it has in `usual`."""
    beyond_k = (sensed_c(readings, zones) - setpoints_c(usual, zones)[1]) * (
        columns(usual, "zone", zones, "people") > 0
    )
    return np.asarray(np.nan_to_num(beyond_k).max(axis=1, initial=0))
