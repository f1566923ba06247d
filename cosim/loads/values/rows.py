"""Telling rows of readings from totals, notes and repeated headers, and imports from exports."""

import re
from enum import IntEnum

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, IntArray
from cosim.loads.tables.numbers import TextArray, is_missing, is_number
from cosim.loads.tables.request import Request
from cosim.loads.tables.series import IDENTIFIERS, several
from cosim.loads.tables.table import Table
from cosim.loads.tables.units import Unit, reactive_unit_in, unit_in, words
from cosim.loads.values.columns import EXPORT, GENERIC, IMPORT, Pick
from cosim.loads.values.reactive import LEADING
from cosim.loads.values.titles import UNIT_LABEL

_SUMMARY = re.compile(r"(?i)total|\b(?:sum|summe|gesamt|average|avg|mean|max|maximum|min|minimum|peak|count)\b")
_NOT_ELECTRIC = r"\b(?:gas|water|therms?|ccf|[km]?vah?|reactive|power factor|pf|volt\w*|amps?)\b"
_LABELS = rf"{UNIT_LABEL}|type|(?:\w+ )?(?:direction|flow|channel)|consumption surplus ?generation"
_MAYBE_LABELS = r"type|register|suffix|channel|direction|descr|quantity|measure|category|con ?/? ?gen|grandeur"
_EXPORTED = rf"{EXPORT}|generat\w*"
_IMPORTED = rf"{IMPORT}|consum\w*"
# Channel codes: NEM12's suffixes, and active or reactive import or export.
_CODES = r"(?:^|[#/:])(e\d|ai|del)$|(?:^|[#/:])(b\d|ae|rec)$|(?:^|[#/:])(q\d|ri)$|(?:^|[#/:])(k\d|re)$"
_MOST_LABELS = 30


class Flow(IntEnum):
    IMPORT = 0
    EXPORT = 1
    LAGGING = 2
    LEADING = 3
    OTHER = 4


def label_columns(table: Table, used: list[int]) -> list[int]:
    """Columns that may say, row by row, whose the value is or what it is."""

    def is_name(column: int) -> bool:
        header, cells = table.header[column], [row[column].lstrip("'") for row in table.sample]
        is_shared = all(map(str.isdecimal, cells)) and 2 * len(set(cells)) <= len(cells)
        return bool(is_shared or re.search(IDENTIFIERS, words(header))) and not unit_in(header)

    columns = [c for c, kind in enumerate(table.kinds) if kind == "text" or (kind == "number" and is_name(c))]
    return [column for column in columns if column not in used][:_MOST_LABELS]


def check_undated(
    request: Request, table: Table, picks: list[Pick], cells: dict[int, TextArray], lines: IntArray, dated: BoolArray
) -> BoolArray:
    """Refuses readings that have no stamp. Returns the rows that lie under a header for exported energy."""
    picked = [pick.column for pick in picks]
    filled = np.any([column != "" for column in cells.values()], axis=0)
    last = np.flatnonzero(dated)[-1] if dated.any() else len(dated)
    headers, exported = [0], [False]
    totals: list[int] = []
    for row in np.flatnonzero(filled & ~dated):
        values = [cells[column][row] for column in picked]
        label = " ".join(column[row] for number, column in cells.items() if number not in picked).strip()
        if any(map(is_number, values)):
            is_footer = row > last and len(totals) < 20 and not re.search(r"\d", label)
            if not (_SUMMARY.search(label) or is_footer):
                cause = f"{label[:60]!r} is not a date and time" if label else "the row has values but no time stamp"
                raise request.error(f"{cause}. Write it as 2018-07-01 13:00, or remove the row.", lines[row])
            totals.append(lines[row])
        elif row < last and not is_missing(values[0]) and unit_in(values[0]):
            first = table.header[picked[0]]
            is_export = bool(re.search(EXPORT, words(values[0])))
            swapped = any(cells[column][row].strip() in set(table.header) - {table.header[column]} for column in picked)
            if unit_in(values[0]) != unit_in(first) or swapped:
                raise request.error(
                    f"a second table starts here, with {values[0]!r} in place of {first!r}. Keep one table.",
                    lines[row],
                )
            headers.append(int(row))
            exported.append(is_export)
    if totals:
        request.warn(f"left out {len(totals)} total or footer row(s), the first on line {totals[0]}.")
    return np.repeat(exported, np.diff([*headers, len(dated)]))


def _flow(label: str, is_coded: bool) -> Flow:
    text = words(label)
    if is_coded and (code := re.search(_CODES, text)):
        return Flow((code.lastindex or 1) - 1)
    if reactive_unit_in(label):
        return Flow.LEADING if re.search(LEADING, text) else Flow.LAGGING
    if re.search(_NOT_ELECTRIC, text):
        return Flow.OTHER
    return Flow.EXPORT if re.search(_EXPORTED, text) else Flow.IMPORT


def _describing(table: Table, cells: dict[int, TextArray], load: int) -> dict[int, tuple[IntArray, dict[str, Flow]]]:
    """The columns that say what the value is, each as codes, and their labels with the flow that each means."""
    found = {}
    units = [
        column
        for column in cells
        if re.fullmatch(UNIT_LABEL, words(table.header[column])) and not table.sample[0][column].isdecimal()
    ]
    own_unit = min(units, key=lambda column: (column < load, abs(column - load)), default=None)
    for column in cells:
        if table.kinds[column] != "text" or (column in units and column != own_unit):
            continue
        name, (codes, labels) = words(table.header[column]), pd.factorize(cells[column])
        if len(labels) > 50:
            continue
        texts = [words(label) for label in labels]
        # B1 alone may be a tariff.
        is_coded = any((code := re.search(_CODES, text)) and code[1] for text in texts)
        has_units = any(re.search(r"\b[km](?:wh?|varh?)\b", text) for text in texts)
        is_telling = has_units or (len(texts) > 1 and (is_coded or any(re.search(_IMPORTED, text) for text in texts)))
        # Under any other header, "Solar generation" may be a meter's name.
        either = f"{_IMPORTED}|{_EXPORTED}"
        are_directions = len(texts) > 1 and all(
            re.search(either, text) and not re.sub(f"{either}|{GENERIC}", "", text) for text in texts
        )
        if re.fullmatch(_LABELS, name) or are_directions or (is_telling and re.search(_MAYBE_LABELS, name)):
            found[column] = codes, {label: _flow(label, is_coded) for label in labels}
    return found


def read_labels(
    request: Request, table: Table, cells: dict[int, TextArray], lines: IntArray, load: int
) -> tuple[IntArray, dict[int, Unit]]:
    """Each row's `Flow`, and the unit that the rows of each flow name. `load` is the column of their values."""
    columns = _describing(table, cells, load)
    marks = np.zeros((len(Flow), len(lines)), bool)
    for codes, labels in columns.values():
        marks[np.array(list(labels.values()))[codes], np.arange(len(lines))] = True
    is_reactive = marks[Flow.LAGGING] | marks[Flow.LEADING]
    flows = np.select(
        [is_reactive & (marks[Flow.LEADING] | marks[Flow.EXPORT]), is_reactive, marks[Flow.OTHER], marks[Flow.EXPORT]],
        [Flow.LEADING, Flow.LAGGING, Flow.OTHER, Flow.EXPORT],
        Flow.IMPORT,
    )
    units: dict[int, Unit] = {}
    for codes, labels in columns.values():
        if min(labels.values()) > Flow.EXPORT:
            raise request.error(
                f"its rows are marked {next(iter(labels))!r}, not electricity. Give the electric meter's file.",
                lines[0],
            )
        if other := [label for label, flow in labels.items() if flow is Flow.OTHER]:
            request.warn(f"left out the rows marked {', '.join(map(repr, other[:5]))}.")
        is_net = np.array([bool(re.search(r"\bnet\b", words(label))) for label in labels])[codes] & ~is_reactive
        if is_net.any() and (flows == Flow.EXPORT).any():  # exports are taken off these already
            flows[~is_net & ~is_reactive] = Flow.OTHER
    for column, (codes, labels) in columns.items():
        for flow in (Flow.IMPORT, Flow.EXPORT, Flow.LAGGING, Flow.LEADING):
            find = reactive_unit_in if flow >= Flow.LAGGING else unit_in
            present = np.array(list(labels), object)[np.unique(codes[flows == flow])]
            named = {unit: label for label in present if (unit := find(label))}
            if len(named) == 1:
                units[flow] = next(iter(named))
            elif named and flow < Flow.LAGGING:
                raise several(request, f"units under {table.name(column)!r}", named.values(), table.header_line)
    return flows, units
