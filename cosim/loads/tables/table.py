"""The table in delimited text: its separator, its header, and the cells below."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from cosim.calendars.timeline import IntArray
from cosim.errors import suggest
from cosim.loads.tables.numbers import TextArray, is_missing, is_number
from cosim.loads.tables.patterns import kind_of
from cosim.loads.tables.request import Request
from cosim.loads.tables.units import unit_named

HEAD_ROWS = 300
MAX_COLUMNS = 20_000
TIME_KINDS = ("stamp", "date", "time")
_HEAD_CHARACTERS = 4_000_000

Cells = tuple[IntArray, dict[int, TextArray]]


@dataclass(frozen=True)
class Table:
    header: list[str]
    """Empty names where the file has none."""
    header_line: int | None
    kinds: list[str]
    """What most of each column's first cells are: `stamp`, `date`, `time`, `number`, `text` or `blank`."""
    sample: list[list[str]]
    title_cells: list[list[str]]
    separator: str
    read: Callable[[list[int]], Cells]
    """The line numbers of the rows below the header, and the cells of some columns."""

    def name(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    @property
    def titles(self) -> list[str]:
        return [" ".join(row).strip() for row in self.title_cells]

    def choices(self, columns: Sequence[int]) -> str:
        """For a message. A header that comes twice can be chosen only by its number."""
        return ", ".join(
            repr(self.name(column)) + f" (column {column + 1})" * (self.header.count(self.name(column)) > 1)
            for column in columns[:12]
        )

    def find(self, request: Request, wanted: str | int, key: str) -> int:
        names = [" ".join(name.lower().split()) for name in self.header]
        name = " ".join(str(wanted).lower().split())
        if names.count(name) > 1:
            numbers = " or ".join(str(number) for number, each in enumerate(names, 1) if each == name)
            raise request.error(
                f"several columns are called {wanted!r}. Give {key} as a number: {numbers}.", self.header_line
            )
        if name in names:
            return names.index(name)
        name = name.removeprefix("column ")
        if name.isdecimal() and 1 <= int(name) <= len(names):
            return int(name) - 1
        known = ", ".join(repr(self.name(column)) for column in range(min(len(names), 20)))
        hint = suggest(str(wanted), self.header) or f" The columns are {known}."
        raise request.error(f"{key} is {wanted!r}, but there is no such column.{hint}", self.header_line)


def cell_kind(cell: str) -> str:
    if is_missing(cell):
        return "blank"
    return kind_of(cell) or ("number" if is_number(cell) or unit_after(cell) else "text")


def unit_after(cell: str) -> str | None:
    """The unit in a cell such as `71.95 kWh`."""
    match = re.fullmatch(r"\s*-?\d[\d.,]*\s*([A-Za-z][\w/]*)\s*", cell)
    return match[1] if match and unit_named(match[1]) else None


def _rows(head: str, separator: str) -> list[tuple[int, list[str]]]:
    """The first rows, each with the line that it ends on."""
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return list(islice(((line, row) for line, row in rows if any(row)), HEAD_ROWS))


def _separator(head: str) -> str:
    lines = [line for line in head.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', '"0"', line) for line in lines]
    with_digits = [line for line in unquoted if re.search(r"\d", line)]
    for separator in "\t;|":
        if sum(separator in line.strip("\t") for line in with_digits) > len(with_digits) / 2:
            return separator
    # One column of numbers such as 234,5 is not two columns, unless the first counts the rows.
    numbers = [line.strip() for line in unquoted if re.fullmatch(r"\s*-?[\d.]+(,[\d.]+)?\s*", line)]
    has_names = any(re.search(r"[^\W\d].*,\s*[^\W\d]", line) for line in unquoted[: len(unquoted) - len(numbers)][-1:])
    if len(numbers) > 0.9 * len(lines) and not has_names:
        firsts = [line.partition(",")[0] for line in numbers]
        counts_rows = all(map(str.isdecimal, firsts)) and (np.diff([float(first) for first in firsts]) == 1).all()
        return "," if counts_rows else "\t"
    return ","


def _is_data(kinds: tuple[str, ...]) -> bool:
    return "number" in kinds and (
        any(kind in TIME_KINDS for kind in kinds) or "text" not in kinds or kinds.count("number") > 2
    )


def _is_like(kinds: tuple[str, ...], usual: tuple[str, ...]) -> bool:
    """Whether a row belongs to the table, though a note or a value may be missing."""
    times = [(column, kind) for column, kind in enumerate(usual) if kind in TIME_KINDS]
    if not times:
        return kinds == usual
    same_times = all(kinds[column : column + 1] == (kind,) for column, kind in times)
    return same_times and ("number", "number") in zip(kinds, usual, strict=False)


def _header_row(rows: list[list[str]], kinds: list[tuple[str, ...]], typical: int) -> int | None:
    """The nearest row above a typical one that has names where that has values."""
    values = [column for column, kind in enumerate(kinds[typical]) if kind == "number"]
    anchor = next((column for column, kind in enumerate(kinds[typical]) if kind in TIME_KINDS), values[0])
    for number in reversed(range(typical)):
        row, kind = rows[number], dict(enumerate(kinds[number]))
        is_hours = kinds[number].count("time") >= 24
        if kind.get(anchor) in (*TIME_KINDS, "number") and not is_hours:
            continue
        names_time = anchor < len(row) and (len(values) >= 24 or re.search(r"(?i)date|time|day", row[anchor]))
        if any(
            kind.get(column) == "text" or (names_time and kind.get(column, "blank") != "blank") for column in values
        ):
            return number
    return None


def _names(rows: list[list[str]], number: int) -> tuple[list[str], int]:
    """The header, joined with the row above if it holds only units, and the row where it starts."""
    row = rows[number]
    above = rows[number - 1] if number else []
    if sum(map(bool, above)) >= sum(map(bool, row)) > 1:  # a row of types, as in "Date,HE,String,Number"
        typed = [re.fullmatch(r"(?i)string|number|he", cell) or cell in above[n : n + 1] for n, cell in enumerate(row)]
        row = ["" if is_type else cell for cell, is_type in zip(row, typed, strict=True)]
        if not any(row):
            return above, number - 1
    filled = [cell for cell in row if cell]
    unit_like = [
        bool(unit_named(cell.strip("[]()")) or re.fullmatch(r"[\[(].*[\])]|\S+/[kM]Wh|[$€£¢]", cell)) for cell in filled
    ]
    others_are_formats = all(
        is_unit or re.fullmatch(r"(?i)[-dmyhs:/. ]+|units?|local|\W*[cf]?", cell)
        for cell, is_unit in zip(filled, unit_like, strict=True)
    )
    if number and any(unit_like) and others_are_formats and sum(map(bool, above)) >= len(filled):
        padded = row + [""] * len(above)
        return [f"{name} {unit}".strip() for name, unit in zip(above, padded, strict=False)], number - 1
    return rows[number], number


def _read(request: Request, body: str, first_line: int, separator: str, width: int, columns: list[int]) -> Cells:
    # One column beyond the header shows rows that a stray separator has split.
    wanted = sorted({*columns, width})
    data = (separator.join(map(str, range(width + 1))) + "\n" + body).encode(errors="replace")
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            usecols=wanted,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
        lines = first_line + np.arange(len(frame))
        if '"' in body and len(frame) != body.count("\n") + (not body.endswith("\n")):
            reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True)
            ends = np.array([0, *(reader.line_num for _ in reader)])
            lines = first_line + np.resize(ends, len(frame))
    except (ValueError, csv.Error):
        odd = next((number for number, line in enumerate(body.split("\n")) if line.count('"') % 2), 0)
        raise request.error("a quotation mark is never closed. Close it or remove it.", first_line + odd) from None
    cells = {column: frame[str(column)].to_numpy() for column in wanted}
    extra = cells.pop(width)
    for row in np.flatnonzero(extra != ""):
        if is_number(extra[row]) and any(cell_kind(column[row]) != "text" for column in cells.values()):
            raise request.error(
                f"the row has more than the table's {width} columns. If a number holds {separator!r}, put it in "
                "quotes or remove the separator.",
                lines[row],
            )
    return lines, cells


def find_table(request: Request, text: str, separator: str | None = None) -> Table | None:
    """None if no row near the top holds values."""
    head = text[:_HEAD_CHARACTERS]
    separator = separator or _separator(head)
    try:
        numbered = _rows(head, separator)
    except csv.Error:
        raise request.error("a quotation mark is never closed, or this is not a table. Save it as CSV.") from None
    rows = [row for _, row in numbered]
    if any(len(row) > MAX_COLUMNS for row in rows):
        raise request.error(f"it has more columns than the limit of {MAX_COLUMNS:,}. Put each interval on its own row.")
    # Wide files have few rows to a megabyte, and each cell costs a match.
    rows = rows[: max(60, 6000 // max(map(len, rows), default=1))]
    kinds = [tuple(map(cell_kind, row)) for row in rows]
    data = [number for number, kind in enumerate(kinds) if _is_data(kind)]
    if not data:
        return None
    usual = Counter(kinds[number] for number in data).most_common(1)[0][0]
    typical = next(number for number in data if _is_like(kinds[number], usual))
    last_header = _header_row(rows, kinds, typical)
    if last_header is None:
        first = next(number for number, kind in enumerate(kinds) if number in data or kind[0] in TIME_KINDS)
        header, top, header_line = [""] * len(usual), first, None
        skipped = numbered[first][0] - 1
    else:
        header, top = _names(rows, last_header)
        first, header_line = last_header + 1, numbered[top][0]
        skipped = numbered[last_header][0]
    header = [" ".join(name.lstrip("#").split()) for name in header]
    while len(header) > 1 and not header[-1] and usual[len(header) - 1 :][:1] in ((), ("blank",)):
        header.pop()
    width, data = len(header), [number for number in data if number >= first]
    column_kinds = []
    for column in range(width):
        seen = Counter(kind for number in data for kind in kinds[number][column : column + 1] if kind != "blank")
        # Spreadsheets drop the time from midnight.
        column_kinds.append(
            "stamp" if seen["stamp"] and seen["date"] else max(seen, key=seen.__getitem__, default="blank")
        )
    return Table(
        header,
        header_line,
        column_kinds,
        [(rows[number] + [""] * width)[:width] for number in data],
        rows[:top],
        separator,
        partial(_read, request, text.split("\n", skipped)[-1], skipped + 1, separator, width),
    )
