"""An EPW weather file, read once for both the sun on a panel and the building."""

import csv
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

from cosim.errors import InputError
from cosim.io.files import read_text

_HEADER_LINES = 8
_FEWEST_FIELDS = 22  # up to the wind speed


@dataclass(frozen=True)
class Epw:
    path: Path
    header: list[list[str]]
    latitude: float
    longitude: float
    utc_offset_hours: float
    """Of the standard time that the records are stamped in."""
    records_per_hour: int
    days: dict[tuple[int, int], dict[int, list[str]]]
    """Each day's records: by month and day in the file's order, then by year."""
    local_offset_hours: float | None = None
    """Of the place's standard time, where the file gives that apart from its stamps'."""

    @property
    def years(self) -> list[int]:
        """Empty for a file with one record of each hour of the year, which stands for any year."""
        if all(len(years) == 1 for years in self.days.values()):
            return []
        return sorted({year for years in self.days.values() for year in years})

    def records(self, days: list[date]) -> list[list[str] | None]:
        """Each day's records, or None. 28 February stands in for a 29th that is not there."""
        is_by_year = bool(self.years)

        def of(year: int, month: int, day: int) -> list[str] | None:
            years = self.days.get((month, day), {})
            found = years.get(year) if is_by_year else next(iter(years.values()), None)
            return found or (of(year, 2, 28) if (month, day) == (2, 29) else None)

        return [of(day.year, day.month, day.day) for day in days]

    def no_weather(self, day: date) -> InputError:
        years = f" It has days of {', '.join(map(str, self.years))}." if self.years else ""
        return InputError(
            f"{self.path} has no weather for {day:%d %B %Y}, which the period needs.{years} "
            "Change [period], or the file."
        )


def days_between(first: date, last: date) -> list[date]:
    return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]


def read_epw(path: Path) -> Epw:
    return parse_epw(read_text(path, limit_bytes=500 * 2**20), path)


def parse_epw(text: str, path: Path) -> Epw:
    lines = plain_lines(text)
    header = [line.rstrip(",").split(",") for _, line in lines[:_HEADER_LINES]]
    records = lines[_HEADER_LINES:]
    if len(records) < 24 or (header[0][0].strip().upper(), header[-1][0].strip().upper()) != (
        "LOCATION",
        "DATA PERIODS",
    ):
        raise InputError(f"{path} is not an EPW weather file: its eight header lines are not there. Give an EPW file.")
    try:
        latitude, longitude, offset_hours = map(float, header[0][6:9])
        if not (abs(latitude) <= 90 and abs(longitude) <= 180 and -12 <= offset_hours <= 14):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{path}: fields 7 to 9 of the LOCATION line are not a latitude, a longitude and a time zone. Correct them."
        ) from None
    return Epw(path, header, latitude, longitude, offset_hours, *days_of(path, records))


def days_of(path: Path, records: list[tuple[int, str]]) -> tuple[int, dict[tuple[int, int], dict[int, list[str]]]]:
    """`records_per_hour` and `days`, from numbered lines."""
    stamps = [_stamp(path, number, line) for number, line in records]
    per_hour = next((at for at, stamp in enumerate(stamps) if stamp[1:] != stamps[0][1:]), 1)
    days: dict[tuple[int, int], dict[int, list[str]]] = {}
    for start in range(0, len(records), 24 * per_hour):
        year, month, day, _ = stamps[start]
        for at in range(start, start + 24 * per_hour):
            hour = (at - start) // per_hour + 1
            if at == len(stamps) or stamps[at][1:] != (month, day, hour) or 60 % per_hour:
                raise InputError(
                    f"{path}, line {records[min(at, len(records) - 1)][0]}: hour {hour} of {month}/{day} should come "
                    "here. Each day needs the hours 1 to 24 in order, with the same number of records each. "
                    "Repair or replace the file."
                )
        days.setdefault((month, day), {}).setdefault(year, [line for _, line in records[start : at + 1]])
    return per_hour, days


def plain_lines(text: str) -> list[tuple[int, str]]:
    """Numbered lines with commas between their fields, whatever a spreadsheet made of them."""
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;"')]
    separator = next((mark for mark in lines[0][1] if mark in ",;\t"), ",") if lines else ","
    if separator == "," and not any('"' in line for _, line in lines[_HEADER_LINES : _HEADER_LINES + 1] + lines[:1]):
        return lines
    comma = " " if separator == "," else "."
    return [
        (number, ",".join(cell.replace(",", comma) for cell in next(csv.reader([line], delimiter=separator))))
        for number, line in lines
    ]


def _stamp(path: Path, number: int, record: str) -> tuple[int, int, int, int]:
    try:
        year, month, day, hour = map(int, record.split(",", 4)[:4])
        date(2000, month, day)
    except ValueError:
        raise InputError(f"{path}, line {number}: no year, month, day and hour. Repair or replace the file.") from None
    if record.count(",") + 1 < _FEWEST_FIELDS:
        raise InputError(f"{path}, line {number}: the record is cut short. Repair or replace the file.")
    return year, month, day, hour
