"""The weather file that the engine is given for a period."""

import calendar
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.errors import warn
from cosim.weather.epw import Epw, days_between
from cosim.weather.gaps import ENGINE_INPUTS, GLOBAL, INFRARED, SUN, Quantity, filled, values_of

HOLIDAYS, _DATA_PERIODS = 4, 7  # lines of the header
_MINUTE = 4  # a field of a record
_RAIN = Quantity("liquid precipitation depth", 33, 0, 900, 999)


class Weather(NamedTuple):
    text: str
    is_actual: bool
    """Whether the engine must go by the records' years."""
    has_whole_year: bool
    """Whether it starts with a calendar year."""


def weather_for(
    epw: Epw, first: date, last: date, step_minutes: int, holidays: list[str], needs_all_days: bool = False
) -> Weather:
    """The file's records with their gaps filled, restamped to the period's years where the engine needs that.

    `holidays` are the header's fields from the start of daylight saving on. `needs_all_days` is for a model that
    draws on weather outside the period.
    """
    period = days_between(first, last)
    found = epw.records(period)
    if missing := next((day for day, records in zip(period, found, strict=True) if not records), None):
        raise epw.no_weather(missing)
    leap_days = [records for day, records in zip(period, found, strict=True) if (day.month, day.day) == (2, 29)]
    if any(records and int(records[0].split(",")[2]) != 29 for records in leap_days):
        warn(f"{epw.path.name} has no 29 February, so the weather of the 28th is used twice.")
    is_actual = bool(leap_days or epw.years or first.year != last.year or (2, 29) in epw.days)

    days = _whole_years(epw, first, last, with_leap_day=is_actual)
    rows = [record.split(",") for records in epw.records(days) for record in records or ()]
    per_day = 24 * epw.records_per_hour
    # Gaps are dated by the period's calendar, which may have a 29 February that the engine is not given.
    start = first - timedelta(days.index(first))
    timeline = Timeline.of_days(start, start + timedelta(len(days) - 1), 60 // epw.records_per_hour)
    needed = np.repeat([needs_all_days or first <= day <= last for day in days], per_day)
    read = {quantity: values_of(rows, quantity) for quantity in (*ENGINE_INPUTS, GLOBAL, INFRARED)}
    for quantity, values in filled(epw, read, timeline, ENGINE_INPUTS, needed).items():
        for at in np.flatnonzero(np.isnan(read[quantity])):
            _put(rows[at], quantity, values[at])
    for at in np.flatnonzero(np.isnan(read[INFRARED])):
        _put(rows[at], INFRARED, np.nan)  # the engine works it out, but knows only this code
    if is_actual:
        for number, day in enumerate(days):
            stamp = [str(day.year), str(day.month), str(day.day)]
            for row in rows[number * per_day : (number + 1) * per_day]:
                row[:3] = stamp

    # The engine takes one record an hour, or one a timestep.
    per_hour = 60 // step_minutes if epw.records_per_hour % (60 // step_minutes) == 0 else 1
    if per_hour != epw.records_per_hour:
        rows = _merged(rows, epw.records_per_hour // per_hour, per_hour)
        warn(
            f"{epw.path.name} has {epw.records_per_hour} records an hour, which the model's timestep does not match. "
            f"They are merged into {per_hour}."
        )

    header = [",".join(fields) for fields in epw.header]
    has_leap_year = is_actual and any(calendar.isleap(year) for year in range(first.year, last.year + 1))
    header[HOLIDAYS] = ",".join(["HOLIDAYS/DAYLIGHT SAVINGS", "Yes" if has_leap_year else "No", *holidays])
    # Unless it goes by years, the engine looks only at the months and days that a file claims.
    span = (date(first.year, 1, 1), date(last.year, 12, 31)) if len(days) > 366 else (days[0], days[-1])
    dates = (f"{day.month}/{day.day}" + f"/{day.year}" * is_actual for day in span)
    weekday = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")[span[0].weekday()]
    header[_DATA_PERIODS] = ",".join(["DATA PERIODS", "1", str(per_hour), "Data", weekday, *dates])
    has_whole_year = days[0] == date(first.year, 1, 1) and days[-1] >= date(first.year, 12, 31)
    return Weather("\n".join([*header, *map(",".join, rows)]) + "\n", is_actual, has_whole_year)


def _whole_years(epw: Epw, first: date, last: date, with_leap_day: bool) -> list[date]:
    """The period, widened to whole years as far as the file goes: sizing and mains temperatures draw on those."""
    days = days_between(date(first.year, 1, 1), date(last.year, 12, 31))
    days = [day for day in days if with_leap_day or (day.month, day.day) != (2, 29)]
    absent = [day for day, records in zip(days, epw.records(days), strict=True) if not records]
    after, before = (
        max((d for d in absent if d < first), default=date.min),
        min((d for d in absent if d > last), default=date.max),
    )
    return [day for day in days if after < day < before]


def _put(row: list[str], quantity: Quantity, value: float) -> None:
    if quantity.column < len(row):
        row[quantity.column] = f"{quantity.code if np.isnan(value) else round(value, 1):g}"


def _merged(rows: list[list[str]], count: int, per_hour: int) -> list[list[str]]:
    """A record holds the state at its end, but the mean radiation and the total rain since the one before."""

    def grouped(quantity: Quantity) -> FloatArray:
        return values_of(rows, quantity).reshape(-1, count)

    totals = {quantity: grouped(quantity).mean(axis=1) for quantity in (*SUN, INFRARED)}
    totals[_RAIN] = grouped(_RAIN).sum(axis=1)
    merged = rows[count - 1 :: count]
    for at, row in enumerate(merged):
        row[_MINUTE] = str((at % per_hour + 1) * 60 // per_hour)
        for quantity, values in totals.items():
            _put(row, quantity, values[at])
    return merged
