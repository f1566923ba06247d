"""Tables with a row a day and a column an interval."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from cosim.loads.tables.numbers import to_floats
from cosim.loads.tables.patterns import kind_of
from cosim.loads.tables.request import Request
from cosim.loads.tables.table import Cells, Table
from cosim.loads.tables.units import reactive_unit_in, unit_in, unit_named, words
from cosim.loads.time.stamps import EXCEL_EPOCH_DAYS, PERIODS_A_DAY, is_numeric_stamp, part_named
from cosim.loads.values.rows import label_columns
from cosim.loads.values.titles import titled_units

_TIME = r"\d\d?(?:[:.h]\d\d(?::\d\d)?(?: ?[ap]m\b)?| ?[ap]m\b)"
_REPEAT = r"(?: ?(?:\*|x\b|\(?dst\b\)?))?"
_TIMED = re.compile(rf"(?i)(?<!\d)({_TIME})(?: ?(?:-|–|to|bis| ) ?({_TIME}))?{_REPEAT}")
_NUMBERED = re.compile(rf"(?i)(?<![\d.])(\d{{1,4}})(?:-(\d\d?))?{_REPEAT}(?=\D*$)")
_SLOT_WORDS = r"\b(?:he|hb|hh|hr|h|p|sp|tp|hour|half|ending|beginning|starting|interval|int|period|time|ora)\b|[\[\]()]"
_MIDNIGHT = re.compile(r"(?i)[ T]*\b(?:0?0:00(?::00)?(?:\.0+)?|12(?::00){0,2} ?am)$|T00:00(?::00)?$")

Slots = list[tuple[int, str]]
"""Each column, with its time or its number in the day."""


def _slot(header: str) -> tuple[str, str] | None:
    """What a header names besides its interval, and the interval."""
    if match := _TIMED.search(header):
        start, end = (re.sub(r"(?i)[.h]", ":", time or "") for time in match.groups())
    elif match := _NUMBERED.search(header):
        start, end = (f"{match[1]}:00", f"{match[2]}:00") if match[2] else (match[1], "")
    else:
        return None
    rest = words(f"{header[: match.start()]} {header[match.end() :]}")
    return " ".join(re.sub(_SLOT_WORDS, " ", rest).split()), f"{start} - {end}" if end else start


def _is_a_day(labels: list[str]) -> bool:
    if not all(map(str.isdecimal, labels)):
        return len(labels) >= 24
    numbers = sorted(set(map(int, labels)))
    counts = len(numbers) == numbers[-1] - numbers[0] + 1 and numbers[0] <= 1
    return len(numbers) in PERIODS_A_DAY and (counts or numbers[-1] >= 2300)


def _quantities(table: Table) -> list[tuple[str, Slots]]:
    """Each run of columns that makes a day."""
    if table.header_line is None:
        values = [column for column, kind in enumerate(table.kinds) if kind in ("number", "blank")]
        values = [column for column in values if "date" in table.kinds[:column]]
        return [("", [(c, str(n)) for n, c in enumerate(values, 1)])] if len(values) in PERIODS_A_DAY else []
    runs: dict[str, list[Slots]] = {}
    for column, header in enumerate(table.header):
        if table.kinds[column] != "text" and (slot := _slot(header)):
            own = runs.setdefault(slot[0], [[]])
            if len(own[-1]) >= 24 and slot[1] == own[-1][0][1] and len(table.header) - column >= 24:
                own.append([])
            own[-1].append((column, slot[1]))
    return [(name, run) for name, own in runs.items() for run in own if _is_a_day([label for _, label in run])]


def _unit_by_total(table: Table, slots: Slots) -> str:
    """The unit of energy of a column that is the sum of the day's."""
    for column, header in enumerate(table.header):
        if (unit := unit_in(header)) and unit.is_energy and table.kinds[column] == "number":
            cells = [[row[each].replace(",", ".") for each in (column, *dict(slots))] for row in table.sample]
            values = np.array([to_floats(np.array(row, object)) for row in cells])
            if np.isclose(values[:, 0], np.nansum(values[:, 1:], axis=1), rtol=0.01).mean() > 0.8:
                return unit.name
    return ""


def _name(request: Request, table: Table, name: str, slots: Slots) -> str:
    if not unit_in(name) and not reactive_unit_in(name):
        unit = _unit_by_total(table, slots)
        cells = [cell for row in table.sample[:1] for cell in (*row, *table.header)]
        is_told = request.source.electric_unit or titled_units(table) or any(map(unit_in, cells))
        if not (unit or name or is_told) and " - " in slots[0][1] and request.has_keys and len(slots) > 25:
            unit = "kWh"
            request.warn(
                "it names no unit. Its columns are spans of time, so each is read as the kWh used in its span. "
                "If that is wrong, set loads.electric_unit."
            )
        name = f"{name} {unit}".strip()
    return f"Value {name}".strip() if not name or unit_named(name) else name


def _as_date(cell: str) -> str:
    """Spreadsheets give a day as its midnight, or as its number."""
    if number := re.fullmatch(r"(\d{5})(?:\.0*)?", cell.strip()):
        return str(np.datetime64(int(number[1]) - EXCEL_EPOCH_DAYS, "D"))
    return _MIDNIGHT.sub("", cell.strip())


def _read(table: Table, kept: list[int], day: int, runs: list[Slots], labels: list[str], wanted: list[int]) -> Cells:
    """The long table's columns are `kept`, the time, and one for each run."""
    own = [column for number, column in enumerate(kept) if number in wanted or column == day]
    read = [run for number, run in enumerate(runs) if not number or len(kept) + 1 + number in wanted]
    lines, cells = table.read([*own, *(column for run in read for column, _ in run)])
    cells[day] = np.array(list(map(_as_date, cells[day])), object)
    long = {kept.index(column): np.repeat(cells[column], len(labels)) for column in own}
    # Blank and total rows have no date, and so get no time.
    dated = np.repeat([any(map(str.isdigit, cell)) for cell in cells[day]], len(labels))
    long[len(kept)] = np.where(dated, np.tile(np.array(labels, dtype=object), len(lines)), "")
    for run in read:
        long[len(kept) + 1 + runs.index(run)] = np.column_stack([cells[column] for column, _ in run]).ravel()
    # Columns for autumn's extra hour are empty or zero on every other day.
    usual = PERIODS_A_DAY.get(len(labels), len(labels))
    extra = [
        label in labels[:n] or (label.isdecimal() and usual < int(label) <= len(labels))
        for n, label in enumerate(labels)
    ]
    rows = np.ones(len(dated), bool)
    if any(extra):
        values = to_floats(long[len(kept) + 1]).reshape(len(lines), -1)
        rows = (np.nan_to_num(values[:, extra]).any(axis=1, keepdims=True) | ~np.array(extra)).ravel()
    return np.repeat(lines, len(labels))[rows], {column: each[rows] for column, each in long.items()}


def _day_column(table: Table, others: list[int]) -> int | None:
    """None if rows have a time of day, as when the numbered columns are meters."""
    parts = {part_named(table.header[column]): column for column in others if table.kinds[column] == "number"}
    timed = [column for column in others if table.kinds[column] == "time"] + [parts[p] for p in {"slot"} & set(parts)]
    if any(len({row[column] for row in table.sample}) > 1 for column in timed):
        return None
    for column in others:
        is_midnight = table.kinds[column] == "stamp" and all(_MIDNIGHT.search(row[column]) for row in table.sample)
        if (
            table.kinds[column] == "date"
            or is_midnight
            or (is_numeric_stamp(table, column) and kind_of(_as_date(table.sample[0][column])))
        ):
            return column
    return parts.get("day") if "month" in parts else None


def _with_title_date(table: Table) -> Table:
    """A report of one day has its date in a title."""
    dates = {cell for row in table.title_cells for cell in row if kind_of(cell) == "date"}
    if len(dates) != 1 or {"date", "stamp"} & set(table.kinds):
        return table
    date, column = dates.pop(), len(table.header)

    def read(wanted: list[int]) -> Cells:
        lines, cells = table.read([each for each in wanted if each != column])
        return lines, cells | {
            column: np.where(np.any([each != "" for each in cells.values()], axis=0), date, "").astype(object)
        }

    sample = [[*row, date] for row in table.sample]
    return replace(table, header=[*table.header, "Date"], kinds=[*table.kinds, "date"], sample=sample, read=read)


def lengthened(request: Request, table: Table) -> Table:
    """The table with a row an interval, whichever way it came."""
    found = _quantities(table)
    if not found:
        return table
    table = _with_title_date(table)
    found = [(name, run) for name, run in found if len(run) == len(found[0][1])]
    runs = [run for _, run in found]
    others = [column for column in range(len(table.header)) if not runs[0][0][0] <= column <= runs[-1][-1][0]]
    if (day := _day_column(table, others)) is None:
        if not any(label.isdecimal() for _, label in runs[0]):
            raise request.error(
                "its columns are times of day, but none holds each row's date. Add one, written as 2018-07-01.",
                table.header_line,
            )
        return table
    labels = [label for _, label in runs[0]]
    if _MIDNIGHT.fullmatch(labels[-1]) and re.match(r"(?i)23|11.*pm", labels[-2]):
        labels[-1] = "24:00"
    # Other numbers are the day's totals or the meter's name, and never the load.
    kinds = {
        column: "date"
        if column == day and (table.kinds[day] == "stamp" or is_numeric_stamp(table, day))
        else table.kinds[column]
        for column in others
        if column == day or part_named(table.header[column]) in ("year", "month", "day", "weekday")
    }
    kept = sorted({*kinds, *label_columns(table, [c for c in range(len(table.header)) if c not in others])})
    first = words(table.header[runs[0][0][0]])
    time = "Hour ending" if re.search(r"\b(?:he|ending)(?![a-z])", first) else "Time"
    return replace(
        table,
        header=[*(table.header[column] for column in kept), time, *(_name(request, table, *each) for each in found)],
        kinds=[
            *(kinds.get(column, "text") for column in kept),
            kind_of(labels[0]) or "number",
            *["number"] * len(runs),
        ],
        sample=[[*(row[c] for c in kept), labels[0], *(row[run[0][0]] for run in runs)] for row in table.sample],
        read=partial(_read, table, kept, day, runs, labels),
    )
