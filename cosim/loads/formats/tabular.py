"""A table of stamps and values, into even steps."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, IntArray
from cosim.loads.tables.filled import FILLED
from cosim.loads.tables.numbers import TextArray, decimal_mark, is_number, read_numbers
from cosim.loads.tables.request import Request
from cosim.loads.tables.series import Labels, dividing_column, selected, several
from cosim.loads.tables.table import Table, unit_after
from cosim.loads.tables.units import Unit, words
from cosim.loads.time.clocks import as_index, standard_starts, usual_step_minutes
from cosim.loads.time.gaps import Kind, filled
from cosim.loads.time.spacing import Readings, in_order
from cosim.loads.time.stamps import Stamps, find_time_columns, read_fields, read_stamps
from cosim.loads.time.years import bare_stamps, is_year_long, placed, run_period_rows
from cosim.loads.values.channels import netted, with_reactive
from cosim.loads.values.columns import OUTDOOR, REACTIVE, Pick, is_clean, is_energyplus, value_columns
from cosim.loads.values.outdoor import onto_steps, read_temperatures
from cosim.loads.values.quantities import converted, differenced, registers
from cosim.loads.values.rates import WHOLE_PRICE
from cosim.loads.values.reactive import pick_reactive
from cosim.loads.values.rows import Flow, check_undated, label_columns, read_labels

Picker = Callable[[Request, Table, list[int]], list[Pick]]


def _bare_rows(values: TextArray) -> BoolArray:
    """With no stamps, a blank line is a missing value only if the year needs it."""
    rows = values != ""
    while rows.any():
        last = np.flatnonzero(rows)[-1]
        if is_number(values[last]) or is_year_long(int(rows.sum())) or last < len(rows) - 50:
            break
        rows[last] = False
    if rows.any() and not is_year_long(int(rows.sum())):
        within = np.arange(len(rows)) <= np.flatnonzero(rows)[-1]
        for span in (within & (np.cumsum(rows) > 0), within):
            if is_year_long(int(span.sum())):
                return np.asarray(span)
    return np.asarray(rows)


@dataclass(frozen=True)
class _Rows:
    """The rows of a table that have a stamp."""

    table: Table
    stamps: Stamps
    cells: dict[int, TextArray]
    flows: IntArray
    series: TextArray
    """Which of the selected meters each is from."""
    is_bare: bool

    def only(self, rows: BoolArray | IntArray) -> "_Rows":
        if rows.dtype == bool and rows.all():
            return self
        stamps = self.stamps
        offsets = None if stamps.offset_minutes is None else stamps.offset_minutes[rows]
        stamps = replace(stamps, minutes=stamps.minutes[rows], lines=stamps.lines[rows], offset_minutes=offsets)
        cells = {column: each[rows] for column, each in self.cells.items()}
        return _Rows(self.table, stamps, cells, self.flows[rows], self.series[rows], self.is_bare)

    def channels(self, flow: Flow) -> dict[str, "_Rows"]:
        own = self.only(self.flows == flow)
        return {name.strip(): own.only(own.series == name) for name in pd.unique(own.series)}

    def texts(self, pick: Pick) -> TextArray:
        column = self.cells[pick.column]
        if unit := unit_after(self.table.sample[0][pick.column]):
            return np.array([cell.strip().removesuffix(unit) for cell in column], dtype=object)
        return column


def _labels(table: Table, cells: dict[int, TextArray], columns: list[int]) -> Labels:
    return {table.choices([column]): cells[column] for column in columns}


def _one_series(request: Request, rows: _Rows, columns: list[int], is_load: bool) -> _Rows:
    """Refuses rows of several meters or nodes. Of a price and its parts, the price is kept."""
    real = rows.only(rows.flows <= Flow.EXPORT)
    labels, stamps = _labels(rows.table, real.cells, columns), real.stamps
    minutes = stamps.minutes if stamps.offset_minutes is None else stamps.minutes - stamps.offset_minutes
    if not is_load and len(set(rows.series)) > 1:
        raise request.error(f"prices cannot be added. Give {request.select_key} one node or zone.")
    column = dividing_column(labels, minutes, pd.factorize(real.series)[0] * 2 + real.flows) if labels else None
    if column is None:
        return rows
    names = pd.unique(labels[column])
    whole = [name for name in names if re.fullmatch(WHOLE_PRICE, words(name))]
    if is_load or len(whole) != 1:
        # A code may be in another column too, if only in rows that are not selected.
        is_shared = names[0].isdecimal() and len(labels) > 1
        what = f"{'meters' if is_load else 'nodes or zones'}, under {column}"
        raise several(request, what, names, rows.table.header_line, column * (is_shared and len(names[0]) < 5))
    return _one_series(request, real.only(labels[column] == whole[0]), columns, is_load)


def _with_decimal(request: Request, rows: _Rows, picks: list[Pick]) -> Request:
    """Settles the decimal mark once, for all of the file's channels."""
    table = rows.table
    mark = decimal_mark(request, map(rows.texts, picks), rows.stamps.lines, table.separator, is_clean(table, picks))
    return request.with_keys(decimal="point" if mark == "." else "comma")


def _check_dense(request: Request, name: str, readings: Readings) -> None:
    """An hour's total on one of its four rows would otherwise look like a load with gaps."""
    apart = usual_step_minutes(readings.minutes[~np.isnan(readings.values[:, 0])])
    if apart > readings.step_minutes and np.isfinite(readings.values[:, 0]).sum() > 3:
        raise request.error(
            f"{name!r} has a value only every {apart} minutes, but rows are {readings.step_minutes} minutes apart. "
            "Choose a column that has them all, or remove the empty rows.",
            readings.lines[0],
        )


def _even_frame(
    request: Request, rows: _Rows, picks: list[Pick], outdoor: int | None = None
) -> tuple[pd.DataFrame, int, Request]:
    """One channel's rows under their clean names, the step in minutes, and the request with its clock settled."""
    steps = np.diff(rows.stamps.minutes)
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows.only(np.arange(len(steps) + 1)[::-1])
    table, stamps, mark = rows.table, rows.stamps, "," if request.source.decimal == "comma" else "."
    columns = [read_numbers(request, table.name(pick.column), rows.texts(pick), stamps.lines, mark) for pick in picks]
    picks, values = _without_empty(request, table, picks, np.column_stack(columns))
    is_standard = is_clean(table, picks) and "timestamp" in map(str.lower, table.header)
    starts = standard_starts(request, stamps, values, is_standard, picks[0].is_load)
    values = values[starts.rows]
    values[np.ix_(starts.is_halved, np.array([pick.is_load for pick in picks]))] /= 2
    readings = Readings(starts.minutes, stamps.lines[starts.rows], values, starts.step_minutes, stamps.has_year)
    readings = as_read = in_order(request, readings)
    names, totals = [table.name(pick.column) for pick in picks], registers(request, table, picks, readings)
    _check_dense(request, names[0], readings)
    kinds: list[Kind] = [
        "register"
        if n in totals
        else "load"
        if pick.is_load
        else "state"
        if pick.name.endswith("_available")
        else "rate"
        for n, pick in enumerate(picks)
    ]
    readings, marks = filled(request, readings, names, kinds)
    is_filled = np.asarray(marks[:, [pick.name == "electric_kw" for pick in picks]].any(axis=1))
    if totals:
        readings = differenced(request, readings, totals, starts.lag_minutes)
        is_filled = is_filled[1:] | is_filled[:-1]
    named: dict[str, FloatArray] = {}
    for pick, column in zip(picks, readings.values.T, strict=True):
        named[pick.name] = named.get(pick.name, 0.0) + converted(request, table, pick, readings, column, rows.is_bare)
    if outdoor is not None and (outdoor_c := read_temperatures(request, rows.cells[outdoor], stamps.lines)) is not None:
        named |= onto_steps(request, outdoor_c, as_read, readings.minutes)
    frame = pd.DataFrame({**named, FILLED: is_filled}, as_index(readings.minutes))
    settled = request.with_keys(clock=starts.clock, stamps="end" if starts.lag_minutes else "start")
    return frame, readings.step_minutes, settled


def _without_empty(
    request: Request, table: Table, picks: list[Pick], values: FloatArray
) -> tuple[list[Pick], FloatArray]:
    empty = np.asarray(np.isnan(values).all(axis=0))
    for pick in (pick for pick, is_empty in zip(picks, empty, strict=True) if is_empty):
        if empty.all() or (pick.name == "electric_kw" and pick.sign > 0):
            raise request.error(f"{table.name(pick.column)!r} holds no values. Fill it in.", table.header_line)
        request.warn(f"{table.name(pick.column)!r} is empty, and is left out.")
    return [pick for pick, is_empty in zip(picks, empty, strict=True) if not is_empty], values[:, ~empty]


def _dated_rows(
    request: Request, table: Table, parts: dict[str, int], picks: list[Pick], extras: list[int]
) -> tuple[_Rows, dict[int, Unit]]:
    """The selected series' rows, and the unit that the rows of each flow name. `extras` are other columns to read."""
    load = next((pick.column for pick in picks if pick.name == "electric_kw"), None)
    # The first column is where "Total" is written.
    main = [0, *parts.values(), *(pick.column for pick in picks)]
    labels = label_columns(table, main[1:] + extras) if parts else []
    lines, cells = table.read(main + labels + extras)
    if parts:
        fields, rows = read_fields(parts, cells)
        exported = check_undated(request, table, picks, {c: cells[c] for c in sorted(main)}, lines, rows)
        if is_energyplus(table):  # rows of other frequencies
            rows &= np.any([cells[pick.column] != "" for pick in picks], axis=0)
    else:
        fields, rows, exported = {}, _bare_rows(cells[picks[0].column]), np.zeros(len(lines), bool)
    flows, series = np.zeros(len(lines), np.int64), np.full(len(lines), "", object)
    units: dict[int, Unit] = {}
    if request.source.select and rows.any():
        dated = np.flatnonzero(rows)
        rows[dated], series[dated] = selected(
            request, _labels(table, {c: cells[c][dated] for c in labels}, labels), len(dated)
        )
    if load is not None and rows.any():
        flows[rows], units = read_labels(request, table, {c: cells[c][rows] for c in labels}, lines[rows], load)
        flows[exported & (flows == Flow.IMPORT)] = Flow.EXPORT
        rows &= flows != Flow.OTHER
    if not (flows[rows] == Flow.IMPORT).any():
        raise request.error("no row holds a time and a value for the load. Check the file and its columns.")
    if not rows.all():
        lines, flows, series = lines[rows], flows[rows], series[rows]
        cells, fields = {c: column[rows] for c, column in cells.items()}, {k: each[rows] for k, each in fields.items()}
    stamps = read_stamps(request, table, parts, fields, cells, lines) if parts else bare_stamps(request, lines)
    found = _one_series(request, _Rows(table, stamps, cells, flows, series, not parts), labels, load is not None)
    if not stamps.has_year and stamps.marks == "end" and (is_energyplus(table) or table.header[0] == "Date/Time"):
        found = found.only(run_period_rows(request, found.stamps))
    return found, units


def _reactive(
    request: Request, rows: _Rows, columns: list[Pick], load: Pick, units: dict[int, Unit]
) -> list[tuple["pd.Series[float]", int]]:
    """From columns beside the load, or else from rows of its own column."""
    sources = [(Flow.IMPORT, pick) for pick in columns] or [
        (flow, Pick(load.column, REACTIVE, units[flow], sign))
        for flow, sign in ((Flow.LAGGING, 1), (Flow.LEADING, -1))
        if flow in units
    ]
    return [
        (_even_frame(request, own, [pick._replace(sign=1)])[0][REACTIVE], pick.sign)
        for flow, pick in sources
        for own in rows.channels(flow).values()
    ]


def read_table(request: Request, table: Table, picker: Picker) -> pd.DataFrame:
    parts, about_time = find_time_columns(request, table)
    free = value_columns(request, table, about_time)
    picks = picker(request, table, free)
    # The temperature only helps the forecast, so no fault in it may stop the loads from being read.
    outdoor = [pick.column for pick in picks if pick.name == OUTDOOR]
    picks = [pick for pick in picks if pick.name != OUTDOOR]
    reactive = pick_reactive(table, free, picks)
    rows, units = _dated_rows(request, table, parts, picks, outdoor + [pick.column for pick in reactive])
    request, stamps = _with_decimal(request, rows.only(rows.flows <= Flow.EXPORT), picks), rows.stamps

    def in_units(flow: Flow) -> list[Pick]:
        unit = units.get(flow, units.get(Flow.IMPORT))
        return [pick._replace(unit=pick.unit or unit) if pick.name == "electric_kw" else pick for pick in picks]

    imports = {}
    for name, own in rows.channels(Flow.IMPORT).items():
        imports[name], step_minutes, settled = _even_frame(request, own, in_units(Flow.IMPORT), *outdoor[:1])
    # Exports are zero at night, so they cannot show what the clock does.
    exports = [_even_frame(settled, own, in_units(Flow.EXPORT))[0] for own in rows.channels(Flow.EXPORT).values()]
    frame = netted(request, imports, exports)
    if load := next((pick for pick in picks if pick.name == "electric_kw"), None):
        frame = with_reactive(settled, frame, lambda quiet: _reactive(quiet, rows, reactive, load, units))
    if stamps.has_year:
        return frame
    # The weekday column speaks of the first row, which need not start the first day.
    days_on = (frame.index[0] - as_index(stamps.minutes[:1])[0].normalize()).total_seconds() // 60 // MINUTES_PER_DAY
    return placed(request, frame, step_minutes, [int(weekday + days_on) % 7 for weekday in stamps.weekdays])
