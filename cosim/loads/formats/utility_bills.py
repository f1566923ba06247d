"""A customer's own bills, from a table with a row for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.billing_periods import LONGEST_BILL_DAYS, SHORTEST_BILL_DAYS
from cosim.calendars.timeline import FloatArray, IntArray
from cosim.io.files import decode, read_bytes
from cosim.loads.formats.portfolio_manager import SHEET, electric_rows, gas_rows, kwh_per_unit, label_columns
from cosim.loads.tables.numbers import TextArray, decimal_mark, is_number, read_numbers
from cosim.loads.tables.patterns import fields_of, kind_of
from cosim.loads.tables.request import Request
from cosim.loads.tables.series import several
from cosim.loads.tables.source import LoadFile
from cosim.loads.tables.table import Table, find_table
from cosim.loads.tables.units import unit_in
from cosim.loads.tables.workbook import workbook_table
from cosim.loads.time.dates import days_in_order

Span = tuple[date, date]
_FORM = "Give a row for each bill, under the header start,end,kwh,kw,total."
_DAY = timedelta(days=1)
_USUAL_DAYS = (*range(26, 37), *range(56, 67))  # monthly and two-monthly bills
_RANGE = re.compile(r"(?i)\s+(?:-|–|to|through|bis)\s+")
_NOT_OF_SERVICE = r"\b(due|paid|payment|statement|invoice|issued?|posted|modified|updated|delivery|bill(ing)? date)\b"
_MONEY = r"charges?|costs?|amount|price|rate|tax|[$€£]|usd|eur|gbp"
_USE = r"kwh|mwh|usage|consumption|quantity"
_ID = r"id|number|no|reading"
_PART = r"sub ?total|tax(es)?|vat|demand|energy|supply|delivery|customer|fixed|late"
# For each figure: what its header has, what it lacks, and what marks it among several.
_FIGURES = {
    "kwh": (rf"\b({_USE})\b", rf"{_MONEY}|/|\b(per|kw|therms?|ccf|gas|average|avg|units?|green|{_ID})\b", r"total"),
    "kw": (r"\b(kw|demand)\b", rf"{_MONEY}|/|\b(per|kwh)\b", r"\b(max(imum)?|actual|measured|metered|total)\b"),
    "total": (
        rf"total|bill|{_MONEY}",
        rf"/|\b(per|kw|{_USE}|rate|price|days|previous|balance|{_ID})\b|^(?!.*\bincl).*\b({_PART})\b",
        r"total|current",
    ),
    "gas": (r"\b(gas|therms?|ccf|mcf)\b", rf"{_MONEY}|/|\b(per|total|{_ID})\b", r"therm"),
    "days": (r"\bdays\b", r"degree|\b(per|hdd|cdd)\b", r"bill"),
}
# Whole months get a first day, and credits a sign, so that the table's reader knows them.
_SPELT_OUT = (
    (r"(?im)^(\"?)([a-z]{3,9}\.?[ -]\d{4})(?=[\",;\t])", r"\g<1>1 \2"),
    (r"(?m)^(\"?\d{4}-\d\d)(?=[\",;\t])", r"\1-01"),
    (r"(?<=\d) ?CR\b", "-"),
)


@dataclass(frozen=True)
class UtilityBill:
    start: date
    stop: date
    """The day after its last."""
    kwh: float | None
    kw: float | None
    total: float | None


def read_utility_bills(path: Path, meters: Sequence[str] = (), needs_totals: bool = True) -> list[UtilityBill]:
    """Those for electricity, in order of date. `meters` chooses among those of a file that has several."""
    return _read(path, meters, needs_totals, is_gas=False)


def read_gas_bills(path: Path, meters: Sequence[str] = ()) -> list[UtilityBill]:
    """From a column of gas beside the electricity, or from rows of their own. There may be none.

    `meters` chooses the electricity, and with it the property.
    """
    return _read(path, meters, needs_totals=False, is_gas=True)


def _read(path: Path, meters: Sequence[str], needs_totals: bool, is_gas: bool) -> list[UtilityBill]:
    request = Request(
        LoadFile(file=path, select=tuple(meters)), has_keys=False, select_key="--meter" if needs_totals else None
    )
    data = read_bytes(path)
    table = workbook_table(request, data, SHEET) if data[:2] == b"PK" else find_table(request, _spelt_out(decode(data)))
    if table is None or table.header_line is None:
        raise request.error(f"it has no table with a header. {_FORM}")
    names = [re.sub(r"[_.]|(?<=usage)/", " ", name.lower()) for name in table.header]
    dated = [
        column
        for column, kind in enumerate(table.kinds)
        if kind in ("date", "stamp") and not re.search(_NOT_OF_SERVICE, names[column])
    ]
    dated = [column for column in dated if "month" not in names[column]] or dated
    labels, keys = label_columns(names), [key for key in _FIGURES if key != "gas" and (needs_totals or key != "total")]
    figures = {key: at for key in keys if (at := _column(request, table, names, key)) is not None}
    is_by_row = bool(labels.keys() & {"type", "unit"})
    if is_gas and not is_by_row:
        figures = {"kwh": at} if (at := _column(request, table, names, "gas")) is not None else {}
    if not needs_totals and "kwh" not in figures:
        return []
    if (needs_totals and "total" not in figures) or not dated:
        raise request.error(f"it has no column of {'totals' if dated else 'service dates'}. {_FORM}", table.header_line)
    dated.sort(key=lambda column: bool(re.search(r"\b(end|ending|to|through|bis)\b", names[column])))
    lines, cells = table.read([*dated, *figures.values(), *labels.values()])
    is_bill = _bill_rows(
        request, lines, [cells[column] for column in dated], cells[figures.get("total", figures.get("kwh", 0))]
    )
    each_label = {key: cells[at][is_bill] for key, at in labels.items()}
    is_bill[is_bill], owners = (gas_rows if is_gas and is_by_row else electric_rows)(
        request, each_label, int(is_bill.sum())
    )
    if not is_bill.any():
        return []
    lines, cells = lines[is_bill], {column: each[is_bill] for column, each in cells.items()}
    mark = decimal_mark(request, [cells[column] for column in figures.values()], lines, table.separator, False)
    values = {key: read_numbers(request, table.name(at), cells[at], lines, mark) for key, at in figures.items()}
    if "kwh" in values and "unit" in labels:
        values["kwh"] *= kwh_per_unit(request, cells[labels["unit"]], lines)
    elif is_gas:
        if (unit := unit_in(names[figures["kwh"]])) is None or not unit.is_energy:
            raise request.error(f"{table.name(figures['kwh'])!r} has no unit. Head it therms, or gas kwh.")
        values["kwh"] *= unit.scale
    elif "kwh" in values and (heat := re.search(r"\w*btu.*", table.name(figures["kwh"]), re.IGNORECASE)):
        values["kwh"] *= kwh_per_unit(request, np.array([heat[0]], object), lines[:1])
    elif "kwh" in values and (unit := unit_in(re.sub(r"\((thousand|million) watt.*", "", names[figures["kwh"]]))):
        values["kwh"] *= unit.scale
    # Portfolio Manager's costs are optional.
    if (
        needs_totals
        and not labels
        and (is_empty := np.array([not cell.strip() for cell in cells[figures["total"]]])).any()
    ):
        raise request.error("the bill has no total. Fill it in, or remove the row.", lines[is_empty][0])
    texts = [part for column in dated for part in _range_parts(cells[column])]
    if len(texts) > 2:
        raise request.error(f"it has {len(texts)} columns of service dates. Keep a start and an end. {_FORM}")
    dates = _dates(request, lines, texts, names[dated[0]], values.get("days"))
    dates, lines, values = _meters_added(request, owners, dates, lines, values)
    spans = _spans(request, lines, dates, len(texts) == 1)
    chosen = {"dates": ", ".join(repr(table.name(at)) for at in dated)} | {
        k: repr(table.name(at)) for k, at in figures.items()
    }
    if not {names[at] for at in (*dated, *figures.values())} <= {"start", "end", "therms", "gas kwh", *_FIGURES}:
        request.warn(f"it is read with {'; '.join(f'{key} from {name}' for key, name in chosen.items())}.")

    def figure(key: str, row: int) -> float | None:
        return None if key not in values or np.isnan(values[key][row]) else float(values[key][row])

    bills = [UtilityBill(*span, *(figure(key, row) for key in ("kwh", "kw", "total"))) for row, span in spans]
    return _with_short_ones_joined(request, bills)


def _meters_added(
    request: Request, owners: TextArray, dates: list[Span], lines: IntArray, values: dict[str, FloatArray]
) -> tuple[list[Span], IntArray, dict[str, FloatArray]]:
    """Meters that are read on the same days become one. Their peaks need not coincide, so those are left out."""
    by_meter = {name: {span for span, own in zip(dates, owners, strict=True) if own == name} for name in owners}
    pairs = combinations(by_meter.values(), 2)
    if not any(max(min(a)[0], min(b)[0]) < min(max(a)[1], max(b)[1]) for a, b in pairs):
        return dates, lines, values
    spans = sorted(set(dates))
    if any(later[0] < earlier[1] for earlier, later in pairwise(spans)):
        raise several(request, "electric meters that are read on different days", by_meter)
    advice = f" To compare one alone, give it as {request.select_key}." if request.select_key else ""
    request.warn(f"the bills of {' and '.join(by_meter)} are added.{advice}")
    if (is_repeated := pd.DataFrame({"meter": owners, "span": dates}).duplicated().to_numpy()).any():
        raise request.error("the bill has the meter and dates of an earlier one. Keep one.", lines[is_repeated][0])
    for name, own in by_meter.items():
        if lacking := [str(start) for start, end in spans if (start, end) not in own]:
            request.warn(f"{name} has no bill from {', '.join(lacking)}, so only the other meters are billed there.")
    places = np.array([spans.index(span) for span in dates])
    added = {key: np.bincount(places, each).astype(float) for key, each in values.items() if key in ("kwh", "total")}
    return spans, lines[np.unique(places, return_index=True)[1]], added


def _spelt_out(text: str) -> str:
    for pattern, replacement in _SPELT_OUT:
        text = re.sub(pattern, replacement, text)
    return text


def _with_short_ones_joined(request: Request, bills: list[UtilityBill]) -> list[UtilityBill]:
    """A bill that was split, as at a change of meter, is compared as one."""
    for at in range(1, len(bills) - 1):
        if (bills[at].stop - bills[at].start).days < SHORTEST_BILL_DAYS:
            first = min(at - 1, at, key=lambda each: bills[each + 1].stop - bills[each].start)
            one, other = bills[first : first + 2]
            request.warn(f"the bills from {one.start} and from {other.start} are compared as one, since one is short.")
            kwh = None if one.kwh is None or other.kwh is None else one.kwh + other.kwh
            kw = None if one.kw is None or other.kw is None else max(one.kw, other.kw)
            total = None if one.total is None or other.total is None else one.total + other.total
            joined = UtilityBill(one.start, other.stop, kwh, kw, total)
            return _with_short_ones_joined(request, [*bills[:first], joined, *bills[first + 2 :]])
    return bills


def _column(request: Request, table: Table, names: list[str], key: str) -> int | None:
    has, lacks, mark = _FIGURES[key]
    numbers = [column for column, kind in enumerate(table.kinds) if kind in ("number", "blank")]
    fitting = [at for at in numbers if re.search(has, names[at]) and not re.search(lacks, names[at])]
    fitting = [at for at in fitting if table.kinds[at] == "number"] or fitting[:1]
    for chosen in (
        [at for at in numbers if names[at] == key],
        fitting,
        [at for at in fitting if re.search(mark, names[at])],
    ):
        if len(chosen) == 1:
            return chosen[0]
    if fitting:
        listed = ", ".join(repr(table.name(column)) for column in fitting)
        raise request.error(f"any of {listed} could be the bill's {key}. Rename that one to {key}.", table.header_line)
    return None


def _bill_rows(request: Request, lines: IntArray, dated: list[TextArray], totals: TextArray) -> np.ndarray:
    """Blank rows, notes and a row of sums have no digits where the dates go."""
    is_bill = np.array([any(re.search(r"\d", cell) for cell in row) for row in zip(*dated, strict=True)], dtype=bool)
    for row in np.flatnonzero(~is_bill & [is_number(cell) for cell in totals]):
        if is_bill[row:].any():
            raise request.error("the bill has no dates. Fill them in, or remove the row.", lines[row])
    return is_bill


def _range_parts(cells: TextArray) -> list[list[str]]:
    """One list of dates, or two where each cell is a range."""
    parts = [_RANGE.split(cell.strip()) for cell in cells]
    return [list(each) for each in zip(*parts, strict=True)] if {len(each) for each in parts} == {2} else [list(cells)]


def _dates(request: Request, lines: IntArray, texts: list[list[str]], name: str, days: np.ndarray | None) -> list[Span]:
    """Each bill's first and last date as written, in the one order of day and month that gives likely bills."""
    cells = [cell for column in texts for cell in column]
    fields, found = fields_of(cells), {}
    if not {"year", "third"} & fields.keys():
        raise request.error("its dates have no year. Write them as 2018-02-01.", lines[0])
    readings = [days_in_order(fields, order) for order in ("mdy", "dmy")]
    for numbers in (numbers.reshape(len(texts), -1) for numbers, is_real in readings if is_real.all()):
        first, last = np.sort(numbers, axis=0) if len(texts) == 2 else _from_one_date(numbers[0], name, days)
        pairs = np.array([first, last]).T.astype(np.int64).astype("datetime64[D]").tolist()
        usual = int(np.isin(last - first, _USUAL_DAYS).sum())
        follows = len(set(first.tolist()) & {*last.tolist(), *(last + 1).tolist()})
        found[tuple(map(tuple, pairs))] = usual, bool((numbers[0] <= numbers[-1]).all()), follows
    if not found:
        row = int(max((is_real for _, is_real in readings), key=np.sum).argmin())
        how = "is not a date" if kind_of(cells[row]) is None else "is no day of the calendar"
        raise request.error(f"{cells[row]!r} {how}. Correct it.", lines[row % len(lines)])
    likely = [pairs for pairs, score in found.items() if score == max(found.values())]
    if len(likely) != 1:
        raise request.error("its dates could be month/day or day/month. Write them as 2018-02-01.", lines[0])
    return list(likely[0])


def _from_one_date(numbers: IntArray, name: str, days: np.ndarray | None) -> tuple[IntArray, IntArray]:
    """The reads around each bill, in days from 1970. The date is its end, unless its header says otherwise."""
    is_start, reads = bool(re.search(r"start|from|begin|month", name)), np.sort(numbers)
    if days is None or np.isnan(days).any():
        dates = pd.DatetimeIndex(numbers.astype("datetime64[D]"))
        a_month = ((dates + pd.DateOffset(months=1 if is_start else -1)) - dates).days.to_numpy()
        other = np.searchsorted(reads, numbers) + (1 if is_start else -1)
        has_other = (other >= 0) & (other < len(reads)) & ("month" not in name)
        days = np.abs(np.where(has_other, reads[other % len(reads)] - numbers, a_month))
    return (numbers, numbers + days) if is_start else (numbers - days, numbers)


def _spans(request: Request, lines: IntArray, dates: list[Span], is_one_column: bool) -> list[tuple[int, Span]]:
    """Each row with its first day and the day after its last. Where a bill ends on the day that the next starts,
    those are meter reads, and the day counts in the later bill."""
    order = sorted(range(len(dates)), key=dates.__getitem__)
    gaps = [(dates[later][0] - dates[row][1]).days for row, later in pairwise(order)]
    are_reads = is_one_column or (
        gaps.count(0) > gaps.count(1) if {0, 1} & set(gaps) else all(a.day == b.day for a, b in dates)
    )
    spans = []
    for row, gap in zip(order, [*gaps, None], strict=True):
        start, end = dates[row]
        stop = end + _DAY * (gap if gap in (0, 1) else not are_reads)
        if gap is not None and (gap < 0 or stop <= start):
            raise request.error(
                f"the bill from {start} to {end} overlaps the next. Keep one row for each period.", lines[row]
            )
        if gap is not None and 1 < gap < SHORTEST_BILL_DAYS:
            raise request.error(f"no bill covers the days after {end}. Correct the dates.", lines[row])
        if not 0 < (stop - start).days <= LONGEST_BILL_DAYS:
            raise request.error(f"{start} to {end} is no billing period. Correct the dates.", lines[row])
        spans.append((row, (start, stop)))
    return spans
