"""Which columns hold the time, and what moment each row's cells spell."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, IntArray
from cosim.loads.tables.numbers import TextArray, to_floats
from cosim.loads.tables.patterns import ABSENT, WEEKDAYS, ZONE_HOURS, Fields, fields_of
from cosim.loads.tables.request import Request
from cosim.loads.tables.table import TIME_KINDS, Table
from cosim.loads.tables.units import unit_in, words
from cosim.loads.time.dates import day_numbers
from cosim.loads.time.zones import UTC, StatedClock, stated_clock

_END = r"\b(?:end|ending|ended|ende|he|to|bis|until|stop)\b|(?:time|date|hour|interval)end|end(?:time|date)"
_START = r"\b(?:start\w*|begin\w*|hb|from|von)\b|start(?:time|date)"
_PARTS = {
    "year": r"year|yr|jahr",
    "month": r"month|mon?|monat",
    "day": r"day|day of month|dom|tag",
    "slot": r"(?:\w+ |delivery)?(?:hour|hr|he|hb|stunde|ora|hora)(?: of (?:day|year)| ?ending| ?beginning| ?starting)?"
    r"|(?:start |end )?time|(?:settlement |trading )?period|(?:delivery ?|trading |opr )?interval(?: number)?"
    r"|time ?step|step",
    "minute": r"minutes?|min",
    "weekday": r"dow|day of (?:the )?week|week ?day",
}
EXCEL_EPOCH_DAYS = 25569
PERIODS_A_DAY = {periods * hours // 24: periods for periods in (24, 48, 96, 144, 288) for hours in (24, 25)}
"""The periods in a usual day, by the most that a day has: autumn's has 25 hours."""


@dataclass
class Stamps:
    """Moments as written, in minutes from 1970."""

    minutes: IntArray
    lines: IntArray
    offset_minutes: IntArray | None = None
    marks: str | None = None
    """`start` or `end`, if the file says."""
    has_year: bool = True
    weekdays: list[int] = field(default_factory=list)
    """What a weekday column may mean for the first row, likeliest first. Monday is 0."""
    stated: StatedClock = field(default_factory=StatedClock)


def part_named(header: str) -> str | None:
    """The part of a stamp that a header names, with any note such as (EST) after it."""
    name = words(header)
    bare = re.sub(rf" ?(?:[\[(].*|\b(?:{'|'.join(ZONE_HOURS)}|[ecmp]pt))$", "", name)
    parts = [part for part, pattern in _PARTS.items() if re.fullmatch(pattern, name)]
    is_slot = (
        re.fullmatch(_PARTS["slot"], bare)
        and not unit_in(header)
        and not re.search(r"\b(?:min|s|sec)", name[len(bare) :])
    )
    return parts[0] if parts else "slot" if is_slot else None


def is_numeric_stamp(table: Table, column: int, is_named: bool = False) -> bool:
    """Spreadsheet day numbers, or Unix time."""
    named = is_named or re.search(r"date|time|epoch|unix|start|datum|zeit", words(table.header[column]))
    if table.kinds[column] != "number" or not named or unit_in(table.header[column]):
        return False
    value = to_floats(np.array([table.sample[0][column].replace(",", ".")], dtype=object))[0]
    return bool(20_000 < value < 80_000 or 3e8 < value < 5e9 or 3e11 < value < 5e12)


def find_time_columns(request: Request, table: Table) -> tuple[dict[str, int], list[int]]:
    """The columns to read, by their part in the stamp, and every column that is about time."""
    named = [table.find(request, name, "loads.time_column") for name in request.source.time_column]
    names = [words(name) for name in table.header]
    having: dict[str, list[int]] = {}
    for column in named or range(len(names)):
        part = part_named(table.header[column])
        if table.kinds[column] in TIME_KINDS:
            part = "time" if table.kinds[column] == "time" else "date"
        elif is_numeric_stamp(table, column, bool(named)):
            part = "serial"
        elif table.sample[0][column][:3].lower() in WEEKDAYS and part in ("day", "weekday"):
            part = "weekday"
        elif all(row[column].lower() in ZONE_HOURS for row in table.sample) and re.search(r"zone|tz", names[column]):
            part = "zone"
        elif named and part is None:
            part = "slot" if table.kinds[column] == "number" else "date"
        elif table.kinds[column] != "number" and part != "month":
            part = None
        if part is None and len(names) > 1 and not names[column] and _counts_rows(table, column):
            part = "counter"
        if part:
            having.setdefault(part, []).append(column)

    def rank(column: int) -> tuple[bool, ...]:
        cells = {row[column] for row in table.sample}
        return (
            bool(re.search(r"revis|updat|creat|publish|bill", names[column])),
            bool(re.search(_END, names[column])),
            len(cells) == 1 and table.kinds[column] != "time",
            bool(re.search(UTC, names[column])) != bool(request.timezone),
            table.kinds[column] != "stamp",
        )

    best = {part: min(columns, key=rank) for part, columns in having.items()}
    every = [column for columns in having.values() for column in columns]
    hours = [column for column in having.get("slot", []) if re.search(r"hour|\b(?:hr|he)\b", names[column])]
    within = [column for column in having.get("slot", []) if re.search(r"interval|period", names[column])]
    if hours and within and "minute" not in best and hours[0] != within[0]:
        best |= {"slot": min(hours, key=rank), "within": within[0]}
    if "date" in best and "time" in best:  # a time of day goes with a date on the same clock
        is_utc = [bool(re.search(UTC, name)) for name in names]
        best["time"] = min(having["time"], key=lambda c: (is_utc[c] != is_utc[best["date"]], rank(c)))
    whole = next((part for part in ("date", "serial") if part in best), None)
    if whole:
        cells = [row[best[whole]] for row in table.sample]
        # With many nodes, the first rows share a few stamps.
        is_stamp = "time" not in best and re.search(f"{_START}|{_END}", names[best[whole]])
        has_time = table.kinds[best[whole]] != "date" and bool(is_stamp or len(set(cells)) > len(cells) / 4)
        has_time = has_time and not all(re.search(r"[ T]00:00(:00)?$", cell) for cell in cells)
        wanted = [whole] if has_time else [whole, "time"] if "time" in best else [whole, "slot", "within", "minute"]
    elif "month" in best and "day" in best:
        wanted = ["year", "month", "day", *(["time"] if "time" in best else ["slot", "within", "minute"])]
    else:
        return {}, every
    return {part: best[part] for part in (*wanted, "weekday", "zone") if part in best}, every


def _counts_rows(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.sample]
    return len(cells) > 2 and any(cells == [str(n + first) for n in range(len(cells))] for first in (0, 1))


def _whole_numbers(cells: TextArray) -> IntArray:
    values = to_floats(cells)
    return np.where((np.abs(values) < 1e6) & (values == np.round(values)), values, ABSENT).astype(np.int64)


def read_fields(parts: dict[str, int], cells: dict[int, TextArray]) -> tuple[Fields, BoolArray]:
    """The fields of every row's stamp, and the rows that have a date."""
    if "date" in parts:
        fields = fields_of(cells[parts["date"]].tolist())
        dated = np.zeros(len(fields["matched"]), bool)
        for key in {"day", "first"} & set(fields):
            dated |= fields[key] != ABSENT
    elif "serial" in parts:
        value = to_floats(np.array([cell.replace(",", ".") for cell in cells[parts["serial"]]], dtype=object))
        dated = (value > 0) & (value < 5e12)
        value = np.where(dated, value, 0)
        seconds = np.select([value > 1e11, value > 1e6], [value / 1000, value], (value - EXCEL_EPOCH_DAYS) * 86400)
        fields = {"serial": np.round(seconds).astype(np.int64)}
        if value.max() > 1e6:
            fields["named_hour"] = np.zeros(len(value), np.int64)
    else:
        fields = {part: _whole_numbers(cells[parts[part]]) for part in ("year", "month", "day") if part in parts}
        if (fields["month"] == ABSENT).all():
            fields["month"] = fields_of([f"1 {cell}" for cell in cells[parts["month"]]]).get("month", fields["month"])
        dated = (fields["month"] != ABSENT) & (fields["day"] != ABSENT)
    if "time" in parts:
        time = fields_of(cells[parts["time"]].tolist())
        fields |= time
        dated &= time["matched"] == 1
    if "slot" in parts:
        fields["slot"] = _whole_numbers(cells[parts["slot"]])
        for row in np.flatnonzero(dated & (fields["slot"] == ABSENT)):
            if repeat := re.fullmatch(r"(?i) *(\d\d?) ?(?:[*xab]|dst) *", cells[parts["slot"]][row]):
                fields["slot"][row] = int(repeat[1])
        if (fields["slot"] == ABSENT).mean() > 0.5:  # fractions of a day, or of an hour
            value = np.nan_to_num(to_floats(cells[parts["slot"]]), nan=-1, posinf=-1, neginf=-1).clip(-1, 100)
            fields["hour"], fields["minute"] = np.divmod(
                np.round(value * (1440 if value.max() <= 1 else 60)).astype(int), 60
            )
            del fields["slot"]
        dated &= fields.get("slot", fields.get("hour")) >= 0  # type: ignore[operator]
    if "within" in parts and "slot" in fields:
        fields["within"] = _whole_numbers(cells[parts["within"]])
    if "zone" in parts and len(names := set(cells[parts["zone"]][dated])) > 1:  # one name is read as a header's is
        hours = {name: ZONE_HOURS.get(name.strip().lower(), ABSENT) for name in names}
        fields["named_hour"] = np.array([hours.get(name, ABSENT) for name in cells[parts["zone"]]])
    if "minute" in parts:
        fields["minute"] = _whole_numbers(cells[parts["minute"]])
        dated &= fields["minute"] != ABSENT
    return fields, dated


def _given(fields: Fields, key: str, size: int) -> IntArray:
    return np.where(fields[key] == ABSENT, 0, fields[key]) if key in fields else np.zeros(size, np.int64)


def _with_minutes(fields: Fields, name: str) -> Fields:
    """Turns an hour and the number of an interval within it into the time at which that starts."""
    within, hour = fields["within"], fields["slot"]
    first, count = int(within.min()), int(within.max() - within.min()) + 1
    rest = {key: values for key, values in fields.items() if key not in ("within", "slot")}
    if first == 1 and count in PERIODS_A_DAY:  # numbered through the day
        return rest | {"slot": within}
    if first not in (0, 1) or count not in (2, 4, 6, 12):
        return rest | {"slot": hour}
    is_ending = hour.min() > 0 and not re.search(_START, name)
    # `until` is what a span of time has: it says that the stamp is the start.
    return rest | {"hour": np.minimum(hour - is_ending, 23), "minute": (within - first) * (60 // count), "until": hour}


def _seconds_of_day(request: Request, fields: Fields, lines: IntArray) -> IntArray:
    hour, minute, seconds = (_given(fields, key, len(lines)) for key in ("hour", "minute", "seconds"))
    if "slot" in fields:
        hour, top = fields["slot"], fields["slot"].max()
        periods = PERIODS_A_DAY.get(top + 1 - hour.min()) if hour.min() in (0, 1) and "minute" not in fields else None
        if periods and not (top == 24 and hour.min() == 0):
            # The 25th hour of an autumn day is written as the last again.
            hour = np.where(hour - hour.min() < periods, hour, hour - periods // 24)
            hour, minute = np.divmod(hour * (MINUTES_PER_DAY // periods), 60)
        elif top >= 100:
            hour, minute = np.divmod(hour, 100)
        elif "minute" in fields and hour.min() == 1 and top == 24:
            hour = hour - 1  # the minutes run within the hour that ends then
    wrong = (minute > (60 if "slot" in fields else 59)) | (seconds > 59) | (hour * 60 + minute > MINUTES_PER_DAY)
    if "half" in fields:
        has_half = fields["half"] != ABSENT
        wrong |= has_half & (hour > 12) & (fields["half"] == 0)
        hour = np.where(has_half, hour % 12 + 12 * fields["half"], hour)
    if wrong.any():
        row = wrong.argmax()
        raise request.error(
            f"{hour[row]}:{minute[row]:02} is not a time of day. Give times from 00:00 to 24:00.", lines[row]
        )
    return hour * 3600 + minute * 60 + seconds


def _offsets(request: Request, fields: Fields, lines: IntArray) -> IntArray | None:
    present = [fields[key] != ABSENT for key in ("zone_hour", "named_hour") if key in fields]
    if not present or not np.any(present):
        return None
    if not (has_offset := np.any(present, axis=0)).all():
        raise request.error(
            "this stamp has no UTC offset, but others have. Give one on every row or on none.",
            lines[has_offset.argmin()],
        )
    hour, minute, sign, named = (
        _given(fields, key, len(lines)) for key in ("zone_hour", "zone_minute", "sign", "named_hour")
    )
    return (hour * 60 + minute) * (2 * sign - 1) + named * 60


def read_moments(
    request: Request, cells: TextArray, lines: IntArray
) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex | None]:
    """Dates with times, in any order, and their offsets from UTC if they have them."""
    fields, is_dated = read_fields({"date": 0}, {0: cells})
    is_timed = is_dated & (fields.get("hour", np.full(len(cells), ABSENT)) != ABSENT)
    if not is_timed.all():
        row = is_timed.argmin()
        raise request.error(f"{cells[row]!r} is no date with a time. Write it like 2018-07-17 14:00.", lines[row])
    fields = {key: values for key, values in fields.items() if (values != ABSENT).any()}
    days, has_year = day_numbers(request, fields, cells, lines)
    if not has_year:
        raise request.error(f"{cells[0]!r} has no year. Write it like 2018-07-17 14:00.", lines[0])
    seconds, minutes = days * 86400 + _seconds_of_day(request, fields, lines), _offsets(request, fields, lines)
    return pd.DatetimeIndex(seconds.astype("datetime64[s]")), None if minutes is None else pd.to_timedelta(minutes, "m")


def _weekdays(cells: TextArray) -> list[int]:
    first = cells[0].strip().lower()
    if first[:3] in WEEKDAYS:
        return [WEEKDAYS.index(first[:3])]
    numbers = _whole_numbers(cells)
    if not 0 <= numbers.min() <= numbers.max() <= 7 or numbers.max() - numbers.min() == 1:  # or a weekday flag
        return []
    return [int(numbers[0] - monday) % 7 for monday in ((0, 1) if numbers.min() == 0 else (1, 2))]


def _midnights_that_end_their_day(seconds: IntArray) -> BoolArray:
    """Those of a file in which every 00:00 is written beside the evening of its own date, in either order of rows."""
    distinct = seconds[np.diff(seconds, prepend=-1) != 0]
    midnights, padded = np.flatnonzero(distinct % 86400 == 0), np.pad(distinct, 1)
    direction = 1 if np.sign(np.diff(distinct)).sum() >= 0 else -1
    earlier_seconds = padded[midnights + 1 - direction] - distinct[midnights]
    are_ends = len(distinct) > 2 and bool(((earlier_seconds > 43200) & (earlier_seconds < 86400)).all())
    return np.asarray((seconds % 86400 == 0) & are_ends)


def read_stamps(
    request: Request, table: Table, parts: dict[str, int], fields: Fields, cells: dict[int, TextArray], lines: IntArray
) -> Stamps:
    """`fields` and `cells` hold only rows that have a date."""
    fields = {key: values for key, values in fields.items() if (values != ABSENT).any()}
    if "zone_hour" in fields and len(np.unique(fields["zone_hour"])) > 3:  # 00:00-01:00 is a span
        fields["until"] = fields.pop("zone_hour")
    name = words(table.header[next(parts[p] for p in ("time", "slot", "date", "serial", "day") if p in parts)])
    if "within" in fields:
        fields = _with_minutes(fields, name)
    seconds = _seconds_of_day(request, fields, lines)
    counts_from_one = "slot" in fields and "minute" not in fields and fields["slot"].min() == 1 and len(lines) >= 24
    marks = None
    if "until" in fields or re.search(_START, name):
        marks = "start"
    elif re.search(_END, name) or counts_from_one or ((seconds == 86400).any() and not (seconds == 0).any()):
        marks = "end"
    if "serial" in fields:
        seconds, has_year = seconds + fields["serial"], True
    else:
        shown = cells[parts.get("date", parts.get("day", 0))]
        days, has_year = day_numbers(request, fields, shown, lines)
        seconds = seconds + days * 86400
    if (ends_day := _midnights_that_end_their_day(seconds)).any():
        seconds, marks = seconds + 86400 * ends_day, marks or "end"
        request.warn("each day's 00:00 comes after its evening, so it is read as 24:00 of that date.")
    if len(steps := np.abs(np.diff(seconds))) and 0 < np.median(steps) < 50:
        raise request.error("its readings are less than a minute apart. Average them to whole minutes.", lines[1])
    offsets = _offsets(request, fields, lines)
    of_time = [table.header[parts[p]] for p in ("time", "slot", "date", "serial") if p in parts]
    of_time += [cells[parts["zone"]][0]] if "zone" in parts else []
    stated = stated_clock(of_time, table.header, table.titles, request.timezone)
    weekdays = [int(fields["weekday"][0])] if "weekday" in fields else []
    if "weekday" in parts and not has_year:
        weekdays = _weekdays(cells[parts["weekday"]])
    return Stamps((seconds + 30) // 60, lines, offsets, marks, has_year, weekdays, stated)
