"""What the sun drives: a photovoltaic array, or a solar thermal collector."""

import io
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from cosim.errors import InputError
from cosim.plant.base import Asset
from cosim.schema import Fraction, NonNegative
from cosim.timeline import FloatArray, Timeline


class Panel(Asset):
    capacity_kw: NonNegative
    """Rating at 1,000 W/m²: DC for PV, heat for a collector. Zero leaves it out."""
    tilt_degrees: Annotated[NonNegative, Field(le=90)] = 20
    """From the horizontal."""
    azimuth_degrees: Annotated[NonNegative, Field(le=360)] = 180
    """The way it faces, clockwise from north."""


class Collector(Panel):
    """Its heat is in proportion to the sunlight, and joins the recovered heat."""


class PV(Panel):
    losses: Annotated[Fraction, Field(lt=1)] = 0.2
    """All losses from rating to AC output: heat, soiling, wiring and inverter. The default is illustrative."""

    @property
    def kw_per_sun(self) -> float:
        """AC output under 1 kW/m² on the array."""
        return self.capacity_kw * (1 - self.losses)


def plane_suns(epw: str, source: Path, tilt_degrees: float, azimuth_degrees: float, timeline: Timeline) -> FloatArray:
    """Sunlight on a tilted plane in kW/m², from a weather file's text, by month, day and hour."""
    import pvlib

    try:
        weather, place = pvlib.iotools.read_epw(io.StringIO(epw))
        sun = pvlib.solarposition.get_solarposition(
            weather.index + pd.Timedelta(minutes=30), place["latitude"], place["longitude"]
        )
        plane_w = pvlib.irradiance.get_total_irradiance(
            tilt_degrees,
            azimuth_degrees,
            sun["apparent_zenith"].to_numpy(),
            sun["azimuth"].to_numpy(),
            *(weather[part].to_numpy(float) for part in ("dni", "ghi", "dhi")),
            albedo=0.2,
        )["poa_global"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{source} is not a readable EPW file ({error}). Give an hourly EPW file.") from None
    table = np.full((13, 32, 24), np.nan)
    table[weather.index.month, weather.index.day, weather.index.hour] = np.nan_to_num(plane_w) / 1000
    if np.isnan(table[2, 29]).all():
        table[2, 29] = table[2, 28]
    index = timeline.index
    suns = np.asarray(table[index.month, index.day, index.hour])
    if np.isnan(suns).any():
        raise InputError(f"{source} has no weather for {index[np.isnan(suns)][0]:%d %B}. Give a file that covers it.")
    return suns
