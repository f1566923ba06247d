"""Picking arrays out of a run's readings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray

_NO_SETPOINT_C = 5  # the engine reports 0 °C for a zone with no thermostat


def columns(readings: pd.DataFrame, kind: str, keys: Sequence[object], quantity: str) -> FloatArray:
    return readings[[f"{kind} {key} {quantity}" for key in keys]].to_numpy(float)


def cooling_setpoints_c(readings: pd.DataFrame, zones: Sequence[str]) -> FloatArray:
    """NaN where a zone has none."""
    values_c = columns(readings, "zone", zones, "setpoint")
    return np.where(values_c > _NO_SETPOINT_C, values_c, np.nan)


def setpoints_c(readings: pd.DataFrame, zones: Sequence[str]) -> tuple[FloatArray, FloatArray]:
    """[step, zone]: the heating and the cooling setpoints, NaN where there is none."""
    heating_c = columns(readings, "zone", zones, "heating setpoint")
    return np.where(heating_c > 0, heating_c, np.nan), cooling_setpoints_c(readings, zones)
