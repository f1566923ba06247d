"""Sunlight from a weather file, and on a tilted plane."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline, standard_offset
from cosim.errors import warn
from cosim.weather.epw import Epw, days_between, parse_epw
from cosim.weather.gaps import DIFFUSE, DIRECT, GLOBAL, SUN, Quantity, filled, sun_position, values_of
from cosim.weather.nrel import parse_nrel

_GROUND_ALBEDO = 0.2  # the default of both EnergyPlus and PVWatts
_MOST_FROM_SOLAR_HOURS = 3.2  # western China is the farthest that a standard time lies from the sun's


class Sky(NamedTuple):
    """A weather file's records for whole days, with the sun at the middle of each. The timeline is the site's."""

    timeline: Timeline
    zenith_degrees: FloatArray
    azimuth_degrees: FloatArray
    values: dict[Quantity, FloatArray]

    def on_plane_w(self, tilt_degrees: float, azimuth_degrees: float, model: str) -> dict[str, FloatArray]:
        """pvlib's parts of the plane-of-array irradiance, in W/m², by one of its models of the diffuse sky."""
        import pvlib

        parts = pvlib.irradiance.get_total_irradiance(
            tilt_degrees,
            azimuth_degrees,
            self.zenith_degrees,
            self.azimuth_degrees,
            *(self.values[part].clip(0) for part in (DIRECT, GLOBAL, DIFFUSE)),
            dni_extra=pvlib.irradiance.get_extra_radiation(self.timeline.index.day_of_year.to_numpy()),
            albedo=_GROUND_ALBEDO,
            model=model,
        )
        return {name: np.nan_to_num(values) for name, values in parts.items()}


def plane_suns(
    text: str,
    path: Path,
    tilt_degrees: float,
    azimuth_degrees: float,
    timeline: Timeline,
    first: date | None = None,
    last: date | None = None,
) -> FloatArray:
    """Sunlight on a tilted plane in kW/m², from a weather file's text."""
    sky = read_sky(text, path, timeline, first, last)
    plane_w = sky.on_plane_w(tilt_degrees, azimuth_degrees, "isotropic")["poa_global"]
    return sky.timeline.resample(plane_w / 1000, timeline)


def read_sky(
    text: str,
    path: Path,
    timeline: Timeline,
    first: date | None = None,
    last: date | None = None,
    also: Sequence[Quantity] = (),
) -> Sky:
    """The timeline's days. `also` is what to read beside the sunlight.

    Days outside `first` to `last` serve only forecasts: another year's sun will do for them, and their gaps pass.
    """
    is_epw = path.suffix.lower() == ".epw" or text.lstrip(' \n"').upper().startswith("LOCATION")
    epw, quantities = (parse_epw if is_epw else parse_nrel)(text, path), (*SUN, *also)
    shift = pd.Timedelta(minutes=round(60 * _shift_hours(epw, timeline)))
    own_days = timeline.start.date(), (timeline.end - pd.Timedelta(minutes=1)).date()
    days = days_between((timeline.start - shift).date(), (timeline.end - shift - pd.Timedelta(minutes=1)).date())
    is_needed = [max(first or day, own_days[0]) <= day <= min(last or day, own_days[1]) for day in days]
    rows, stamps, last_column = [], [], max(each.column for each in quantities)
    for day, records, is_own in zip(days, epw.records(days), is_needed, strict=True):
        if records is None and not is_own:
            years = epw.days.get((2, min(day.day, 28)) if day.month == 2 else (day.month, day.day), {})
            records = next(iter(years.values()), None)
        if records is None and not own_days[0] <= day <= own_days[1]:  # only the shift reaches into it
            records = epw.records([min(max(day, own_days[0]), own_days[1])])[0]
        if records is None:
            raise epw.no_weather(day)
        rows += [record.split(",", last_column + 1) for record in records]
        stamps.append(_measured_on(rows[-len(records)], day))

    source = Timeline.of_days(days[0], days[-1], 60 // epw.records_per_hour)
    per_day = 24 * epw.records_per_hour
    read = {each: values_of(rows, each) for each in quantities}
    values = filled(epw, read, source, quantities, np.repeat(is_needed, per_day))
    sun = sun_position(epw, pd.DatetimeIndex(stamps).repeat(per_day) + (source.index - source.index.normalize()))
    return Sky(
        replace(source, start=source.start + shift),
        sun["apparent_zenith"].to_numpy(),
        sun["azimuth"].to_numpy(),
        values,
    )


def _measured_on(record: list[str], day: date) -> date:
    """The day whose sun a record saw, unless its year is only a filler."""
    try:
        return date(*map(int, record[:3])) if 1900 < int(record[0]) < 2200 else day
    except ValueError:
        return day


def _shift_hours(epw: Epw, timeline: Timeline) -> float:
    """From the file's clock to the loads', which is the place's standard time if the site names no zone."""

    def is_local(offset_hours: float) -> bool:
        return abs((offset_hours - epw.longitude / 15 + 12) % 24 - 12) <= _MOST_FROM_SOLAR_HOURS

    name, zone = epw.path.name, timeline.timezone
    local_hours = epw.utc_offset_hours if epw.local_offset_hours is None else epw.local_offset_hours
    own_hours = standard_offset(zone, timeline.start.year) / timedelta(hours=1) if zone else local_hours
    if not is_local(own_hours) and not is_local(local_hours):
        warn(
            f"The clock of {name} is UTC{local_hours:+g}, which is not the site's standard time, so the sun is out of "
            "step with the loads. Give a weather file in the site's standard time, or set timezone for static loads."
        )
    elif not is_local(own_hours):
        warn(f"{name} is of a place far from {zone}, so its hours are taken as the site's, unshifted.")
        own_hours = local_hours
    elif own_hours != local_hours:
        warn(
            f"The clock of {name} is UTC{local_hours:+g}, and standard time in {zone} is UTC{own_hours:+g}, so its sun "
            f"is moved by {own_hours - local_hours:+g} h. That is right only if it is the weather of the site itself."
        )
    return own_hours - epw.utc_offset_hours
