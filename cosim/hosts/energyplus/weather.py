"""The weather file for a period."""

from collections import defaultdict
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

from cosim.errors import InputError, warn
from cosim.files import read_text

_HEADER_LINES = 8
_HOLIDAYS, _DATA_PERIODS = 4, 7


class Weather(NamedTuple):
    text: str
    is_actual: bool
    """Whether the engine must go by the records' years."""


def weather_for(path: Path, first: date, last: date) -> Weather:
    """The file as it is if the engine can take the period from it, or else a copy restamped to the period's years."""
    lines = [line for line in read_text(path, limit_bytes=500 * 2**20).split("\n") if line.strip()]
    header, records = lines[:_HEADER_LINES], lines[_HEADER_LINES:]
    if len(records) < 24 or not (header[0].upper().startswith("LOCATION") and "DATA PERIODS" in header[-1].upper()):
        raise InputError(f"{path} is not an EPW weather file: its eight header lines are not there. Give an EPW file.")
    by_day: dict[tuple[int, int], dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for number, record in enumerate(records, _HEADER_LINES + 1):
        try:
            year, month, day, _ = record.split(",", 3)
            by_day[int(month), int(day)][int(year)].append(record)
        except ValueError:
            raise InputError(f"{path}, line {number}: no year, month and day. Repair or replace the file.") from None

    period = _days(first, last)
    has_leap_day = any((day.month, day.day) == (2, 29) for day in period)
    if has_leap_day and (2, 29) not in by_day and (2, 28) in by_day:
        warn(f"{path.name} has no 29 February, so the weather of the 28th is used twice.")
        by_day[2, 29] = by_day[2, 28]
    has_several_years = len(records) > 366 * len(next(iter(next(iter(by_day.values())).values())))

    def records_of(day: date) -> list[str] | None:
        years = by_day.get((day.month, day.day), {})
        return years.get(day.year) if has_several_years else next(iter(years.values()), None)

    if missing := next((day for day in period if not records_of(day)), None):
        raise InputError(
            f"{path} has no weather for {missing:%d %B %Y}, which the period needs. Change [period], or the file."
        )
    if not (has_leap_day or has_several_years or first.year != last.year or (2, 29) in by_day):
        return Weather("\n".join(lines) + "\n", is_actual=False)

    # Whole years where there are any: sizing and mains temperatures may draw on days outside the period.
    while first.timetuple()[1:3] != (1, 1) and records_of(first - timedelta(1)):
        first -= timedelta(1)
    while last.timetuple()[1:3] != (12, 31) and records_of(last + timedelta(1)):
        last += timedelta(1)
    holidays, periods = header[_HOLIDAYS].split(","), header[_DATA_PERIODS].split(",")
    header[_HOLIDAYS] = ",".join([holidays[0], "Yes", *holidays[2:]])
    weekday = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")[first.weekday()]
    header[_DATA_PERIODS] = f"DATA PERIODS,1,{periods[2]},Data,{weekday},{first:%m/%d/%Y},{last:%m/%d/%Y}"
    stamped = (
        f"{day.year},{day.month},{day.day},{record.split(',', 3)[3]}"
        for day in _days(first, last)
        for record in records_of(day) or ()
    )
    return Weather("\n".join([*header, *stamped]) + "\n", is_actual=True)


def _days(first: date, last: date) -> list[date]:
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]
