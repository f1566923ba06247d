"""Placing a file that has no year."""

import calendar

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, IntArray
from cosim.loads.tables.request import Request
from cosim.loads.time.dates import USUAL_YEAR
from cosim.loads.time.stamps import Stamps

_STEPS_AN_HOUR = (1, 2, 4, 6, 12, 60)
_SUNDAY = 6
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def is_year_long(rows: int) -> bool:
    return any(rows == hours * steps for hours in (8760, 8784) for steps in _STEPS_AN_HOUR)


def bare_stamps(request: Request, lines: IntArray) -> Stamps:
    """Stamps for a whole year of values that have none."""
    if not is_year_long(len(lines)):
        raise request.error(
            f"no column holds dates, and {len(lines):,} values are not a whole year (8,760, 8,784, 35,040 or the "
            "like). Add a timestamp column, written as 2018-07-01 13:00"
            + request.fix(", or name it in loads.time_column.", "."),
            lines[0] if len(lines) else None,
        )
    year, hours = (2020, 8784) if len(lines) % 8784 == 0 else (2017, 8760)
    first_minute = int(np.datetime64(f"{year}-01-01", "m").astype(np.int64))
    return Stamps(first_minute + np.arange(len(lines)) * (hours * 60 // len(lines)), lines, None, "start", False)


def run_period_rows(request: Request, stamps: Stamps) -> BoolArray:
    """EnergyPlus writes its design days, each a lone day, ahead of the run period."""
    days = (stamps.minutes - 1) // MINUTES_PER_DAY
    breaks = np.flatnonzero((np.diff(days) > 1) | (np.diff(stamps.minutes) < -120)) + 1
    first = 0
    for row in breaks:
        if days[first] != days[row - 1]:
            break
        first = int(row)
    if first and days[first] == days[-1] and pd.Timestamp(int(days[-1]), unit="D").day == 21:
        raise request.error("it holds only design days. Run EnergyPlus for the weather file's run period.")
    if first:
        request.warn(f"left out the design days ahead of line {stamps.lines[first]}, where the run period starts.")
    return np.arange(len(days)) >= first


def weekday_by_load(kw: FloatArray, first: pd.Timestamp, step_minutes: int) -> int | None:
    """The weekday of the first day, if the load falls clearly each week. Monday is 0."""
    day = (first.hour * 60 + first.minute + np.arange(len(kw)) * step_minutes) // MINUTES_PER_DAY
    counts = np.bincount(day)
    daily_kw = np.bincount(day, kw) / np.maximum(counts, 1)
    skipped = int(counts[0] < counts.max())
    daily_kw = daily_kw[skipped : len(counts) - int(counts[-1] < counts.max())]
    weeks = daily_kw[: len(daily_kw) // 7 * 7].reshape(-1, 7)
    if not len(weeks):
        return None
    below_kw = np.median(weeks, axis=1, keepdims=True) - weeks
    dip_kw = below_kw.mean(axis=0)
    lowest = int(dip_kw.argmax())
    noise_kw = 3 * below_kw[:, lowest].std() / np.sqrt(len(weeks))
    if dip_kw[lowest] <= max(noise_kw, abs(weeks.mean()) * (0.02 if len(weeks) > 3 else 0.1)):
        return None
    # The lowest day is Sunday, unless the next one is low too.
    after_kw, before_kw = dip_kw[(lowest + 1) % 7], dip_kw[lowest - 1]
    sunday = lowest + int(after_kw > max(before_kw, 0.4 * dip_kw[lowest]))
    return (_SUNDAY - sunday - skipped) % 7


def _leap_days(index: pd.DatetimeIndex) -> list[int]:
    """The years, counted from the first, whose 29 February is covered."""
    days = pd.date_range(index[0].normalize(), index[-1])
    return [int(year) - index[0].year for year in days.year[(days.month == 2) & (days.day == 29)]]


def placed(request: Request, frame: pd.DataFrame, step_minutes: int, first_weekdays: list[int]) -> pd.DataFrame:
    """Days stay consecutive, so that weeks stay whole. `first_weekdays` is what a weekday column allows."""
    index = pd.DatetimeIndex(frame.index)
    first, leap_days = index[0], _leap_days(index)
    by_load = weekday_by_load(frame["electric_kw"].to_numpy(), first, step_minutes) if "electric_kw" in frame else None
    weekday = by_load if by_load in first_weekdays or not first_weekdays else first_weekdays[0]
    evidence = "its weekday column" if first_weekdays else "the load's weekly pattern"

    def moved(year: int) -> pd.DatetimeIndex:
        return index[[0, -1]] + (first.replace(year=year) - first)

    years = sorted(range(USUAL_YEAR - 28, USUAL_YEAR + 29), key=lambda year: (abs(year - USUAL_YEAR), -year))
    years = [year for year in years if all(calendar.isleap(year + turn) for turn in leap_days)]
    fitting = [year for year in years if weekday in (None, first.replace(year=year).day_of_week)]
    best = next((year for year in fitting if _leap_days(moved(year)) == leap_days), fitting[0])
    year = request.source.year or request.period_year or best
    use_best = request.fix(f"Set loads.year = {best}, with any period in that year.", "Add dates with a year.")
    if not all(calendar.isleap(year + turn) for turn in leap_days):
        raise request.error(f"it has no year and includes 29 February, so it cannot be placed in {year}. {use_best}")
    starts_on = _DAYS[first.replace(year=year).day_of_week]
    if weekday is not None and starts_on != _DAYS[weekday]:
        request.warn(
            f"it has no year and is placed in {year}, where it starts on a {starts_on}, but by {evidence} it starts "
            f"on a {_DAYS[weekday]}. Weekday rates will fall on the wrong days. {use_best}"
        )
    elif request.source.year is None:
        why = "the period's year" if request.period_year else f"whose weekdays fit {evidence}"
        why = why if request.period_year or weekday is not None else "as it shows no weekly pattern to go by"
        request.warn(
            f"it has no year, and is placed in {year}, {why}; it starts on a {starts_on}. "
            + request.fix("To choose another, set loads.year.")
        )
    if _leap_days(moved(year)) != leap_days:
        request.warn(
            f"it has no 29 February, but falls in a leap year. Its days are kept in sequence, so from March on each is "
            f"dated a day earlier, and the last is {moved(year)[-1]:%Y-%m-%d}."
        )
    return frame.set_axis(index + (first.replace(year=year) - first))
