"""NREL's TMY3 and NSRDB CSV files, as far as a panel needs them."""

import re
from dataclasses import replace
from pathlib import Path

from cosim.errors import InputError
from cosim.weather.epw import Epw, days_of, plain_lines
from cosim.weather.gaps import DIFFUSE, DIRECT, DRY_BULB, GLOBAL, WIND_SPEED

_COLUMNS = {
    GLOBAL: r"ghi|gh|global",
    DIRECT: r"dni|dn|beam",
    DIFFUSE: r"dhi|df|diffuse",
    DRY_BULB: r"dry-?bulb|temperature|tdry",
    WIND_SPEED: r"wind speed|wspd",
}
_FORMS = "Give an EPW file, or a TMY3 or NSRDB CSV file with the lines that head it."


def parse_nrel(text: str, path: Path) -> Epw:
    rows = [(number, [cell.strip() for cell in line.split(",")]) for number, line in plain_lines(text)]
    if len(rows) < 26:
        raise InputError(f"{path} is too short to be a weather file. {_FORMS}")
    is_tmy3 = rows[1][1][0].lower().startswith("date")
    latitude, longitude, offset_hours, local_hours = _place(path, rows[0][1], rows[1][1], is_tmy3)
    (_, header), *records = rows[1 if is_tmy3 else 2 :]
    names = [re.sub(r"\s*\(.*", "", name.lower()) for name in header]
    columns = {
        each.column: at for each, name in _COLUMNS.items() for at, n in enumerate(names) if re.fullmatch(name, n)
    }
    if len(columns.keys() & {each.column for each in (GLOBAL, DIRECT, DIFFUSE)}) < 2:
        raise InputError(f"{path} needs two of the columns GHI, DNI and DHI. Download it with all three.")
    lines, minutes = [], []
    for number, cells in records:
        try:
            *stamp, minute = _tmy3_stamp(cells) if is_tmy3 else _nsrdb_stamp(dict(zip(names, cells, strict=False)))
        except (KeyError, IndexError, ValueError):
            raise InputError(f"{path}, line {number}: no date and time. Repair or replace the file.") from None
        cells += [""] * len(names)
        values = (cells[columns[at]] if at in columns else "" for at in range(4, WIND_SPEED.column + 1))
        lines.append((number, ",".join([*map(str, stamp), *values])))
        minutes.append(minute)
    epw = Epw(path, [], latitude, longitude, offset_hours, *days_of(path, lines), local_hours)
    if minutes[0] is None:
        return epw
    # The NSRDB's values are of an instant, which is taken as the middle of its record.
    return replace(epw, utc_offset_hours=offset_hours + round(30 / epw.records_per_hour - minutes[0]) / 60)


def _place(path: Path, first: list[str], second: list[str], is_tmy3: bool) -> tuple[float, float, float, float | None]:
    """The latitude, the longitude, the stamps' offset from UTC, and that of local standard time if it is known."""
    named = dict(zip(map(str.lower, first), second, strict=False))
    try:
        if is_tmy3:
            offset_hours, latitude, longitude = map(float, [cell for cell in first if cell][-4:-1])
        else:
            latitude, longitude, offset_hours = (float(named[key]) for key in ("latitude", "longitude", "time zone"))
        if not (abs(latitude) <= 90 and abs(longitude) <= 180 and -12 <= offset_hours <= 14):
            raise ValueError
        return latitude, longitude, offset_hours, float(named.get("local time zone") or offset_hours)
    except (KeyError, ValueError):
        raise InputError(f"{path} does not start with a latitude, a longitude and a time zone. {_FORMS}") from None


def _tmy3_stamp(cells: list[str]) -> tuple[int, int, int, int, None]:
    """The year, the month, the day and the hour that ends then."""
    first, second, third = map(int, re.findall(r"\d+", cells[0]))
    year, month, day = (first, second, third) if first > 31 else (third, first, second)
    return year, month, day, int(cells[1].partition(":")[0]) or 24, None


def _nsrdb_stamp(cells: dict[str, str]) -> tuple[int, int, int, int, int | None]:
    year, month, day, hour = (int(cells[name]) for name in ("year", "month", "day", "hour"))
    return year, month, day, hour + 1, int(cells["minute"]) if "minute" in cells else None
