"""NEM12, the Australian market's format for interval meter data."""

import csv
import io
import math
import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, FloatArray, standard_offset
from cosim.loads.tables.numbers import is_missing, is_number, read_numbers
from cosim.loads.tables.request import Request
from cosim.loads.tables.series import selected, several
from cosim.loads.tables.units import reactive_unit_in, unit_named
from cosim.loads.values.channels import channel_frame, netted, with_reactive

_MARKET_MINUTES, _WESTERN_MINUTES = 600, 480  # from UTC, all year; Western Australia has a market of its own
_HEAD = re.compile(r'(?im)^[" ]*(?:100[" ]*([,;\t|])[" ]*NEM1[23]|200[" ]*([,;\t|]).*\n\W*300[" ]*\2[" ]*\d{8}\b)')


@dataclass
class _Day:
    """A 300 record, under its 200 record and over its 400 records."""

    details: list[str]
    cells: list[str]
    line: int
    events: list[list[str]]

    @property
    def suffix(self) -> str:
        return (self.details[4] or self.details[3]).upper()


def nem_separator(text: str) -> str | None:
    """None if the text is not in the format. Portals often leave out the 100 record."""
    match = _HEAD.search(text[:3000])
    return match and (match[1] or match[2])


def _days(request: Request, text: str, separator: str) -> list[_Day]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    details: list[str] = []
    days: list[_Day] = []
    try:
        for row in filter(None, reader):
            match row[0].strip().removesuffix(".0"):
                case "200":
                    details = [cell.strip() for cell in row] + [""] * 9
                case "300" if not details or len(row) < 3:
                    raise request.error(
                        "this 300 record is cut short, or follows no 200 record. Download it again.", reader.line_num
                    )
                case "300":
                    days.append(_Day(details, [cell.strip() for cell in row], reader.line_num, []))
                case "400" if days:
                    days[-1].events.append([cell.strip() for cell in row] + [""] * 3)
    except csv.Error:
        raise request.error("a quotation mark is never closed. Close it or remove it.", reader.line_num) from None
    if not days:
        raise request.error("it has no 300 records of interval data. Ask for NEM12; NEM13 holds only meter reads.")
    return days


def _step_minutes(request: Request, day: _Day) -> int:
    length = day.details[8].removesuffix(".0")
    if not length.isdecimal() or not 0 < int(length) <= 60 or 60 % int(length):
        raise request.error(
            f"the 200 record above gives {length!r} as its interval length. Give minutes, such as 5 or 30.", day.line
        )
    return int(length)


def _values(request: Request, day: _Day) -> tuple[FloatArray, int, str]:
    """In kW or kVAr, how many of them the provider estimated, and when the record was last changed."""
    step_minutes, name = _step_minutes(request, day), day.details[7]
    unit = reactive_unit_in(name) if day.suffix[0] in "QK" else unit_named(name)
    if unit is None:
        raise request.error(
            f"the 200 record above gives {name!r} as the unit of {day.suffix}. Give one such as kWh.", day.line
        )
    count = MINUTES_PER_DAY // step_minutes
    cells, tail = day.cells[2 : 2 + count], [*day.cells[2 + count :], "", "", "", ""]
    if len(cells) < count or is_number(tail[0]) or any(c[:1].isalpha() and not is_missing(c) for c in cells[-6:]):
        raise request.error(
            f"this 300 record does not have the {count} values that {step_minutes}-minute intervals need. "
            "Download it again.",
            day.line,
        )
    mark = "," if "," in "".join(cells) and "." not in "".join(cells) else "."
    values = read_numbers(request, day.suffix, np.array(cells, object), np.full(count, day.line), mark)
    quality = np.full(count, tail[0][:1].upper() or "A")
    for _, first, last, flag, *_ in day.events:
        if first.isdecimal() and last.isdecimal():
            quality[max(int(first) - 1, 0) : int(last)] = flag[:1].upper()
    estimated = int(np.isin(quality, ("E", "S", "F")).sum())
    return np.where(quality == "N", np.nan, values) * unit.kw(step_minutes), estimated, tail[3]


def _channel(request: Request, name: str, days: list[_Day], step_minutes: int) -> pd.DataFrame:
    latest: dict[int, tuple[str, FloatArray, float]] = {}
    for day in days:
        try:
            number = (date.fromisoformat(day.cells[1].removesuffix(".0")) - date(1970, 1, 1)).days
        except ValueError:
            raise request.error(f"{day.cells[1]!r} is not a date. Write it as 20180701.", day.line) from None
        values, estimated, updated = _values(request, day)
        means = values.reshape(MINUTES_PER_DAY // step_minutes, -1).mean(axis=1)
        if number not in latest or updated > latest[number][0]:
            latest[number] = updated, means, estimated / len(values)
        elif updated == latest[number][0] and not np.array_equal(means, latest[number][1], equal_nan=True):
            raise request.error(
                f"{name} has this day twice, with different values and neither marked as newer. Remove one.", day.line
            )
    if share := np.mean([each[2] for each in latest.values()]):
        request.warn(f"{share:.1%} of {name} is marked as estimated or substituted, and is read as it is.")
    is_western = request.timezone and standard_offset(request.timezone, 2020).total_seconds() == _WESTERN_MINUTES * 60
    offset = _WESTERN_MINUTES if is_western else _MARKET_MINUTES
    minutes = np.add.outer(np.array(list(latest)) * MINUTES_PER_DAY, np.arange(0, MINUTES_PER_DAY, step_minutes))
    kw = np.concatenate([each[1] for each in latest.values()])
    return channel_frame(request, name, minutes.ravel() - offset, offset, kw, step_minutes)


def read_nem12(request: Request, text: str, separator: str) -> pd.DataFrame:
    """The E channels less the B channels, and the Q less the K as reactive power."""
    days = _days(request, text, separator)
    labels = {"NMI": [day.details[1] for day in days], "suffix": [day.suffix for day in days]}
    keep, _ = selected(request, {name: np.array(cells, object) for name, cells in labels.items()}, len(days))
    channels: dict[tuple[str, str], list[_Day]] = {}
    for day in (day for day, is_kept in zip(days, keep, strict=True) if is_kept):
        channels.setdefault((day.details[1], day.suffix or "?"), []).append(day)
    meters = list(dict.fromkeys(meter for meter, _ in channels))
    if len(meters) > 1 and not {str(name).upper() for name in request.source.select} & set(map(str.upper, meters)):
        raise several(request, "meters (NMIs)", meters)

    def having(letters: str) -> dict[str, list[_Day]]:
        named = {
            (f"{meter} " * (len(meters) > 1) + suffix, suffix[0]): own for (meter, suffix), own in channels.items()
        }
        return {name: own for (name, letter), own in named.items() if letter in letters}

    if not having("E"):
        others = ", ".join(suffix for _, suffix in channels)
        raise request.error(f"it has no E channel of energy used, only {others}. Give the file or NMI that has one.")
    if unread := [suffix for _, suffix in channels if suffix[0] not in "EBQK"]:
        request.warn(f"left out the channel(s) {', '.join(unread)}.")
    steps = {_step_minutes(request, day) for own in having("EB").values() for day in own}
    step_minutes = math.lcm(*steps)
    if len(steps) > 1:
        request.warn(f"its intervals are of {min(steps)} to {max(steps)} minutes, and are averaged to {step_minutes}.")
    imports, exports = (
        {name: _channel(request, name, own, step_minutes) for name, own in having(letter).items()} for letter in "EB"
    )

    def reactive(quiet: Request) -> list[tuple["pd.Series[float]", int]]:
        if any(step_minutes % _step_minutes(quiet, day) for own in having("QK").values() for day in own):
            raise quiet.error("its interval is not the load's")
        return [
            (_channel(quiet, name, own, step_minutes)["electric_kw"], sign)
            for letter, sign in (("Q", 1), ("K", -1))
            for name, own in having(letter).items()
        ]

    return with_reactive(request, netted(request, imports, list(exports.values())), reactive)
