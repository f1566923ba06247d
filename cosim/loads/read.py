"""Load, price and grid-factor files, into the clean form."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError
from cosim.io.files import decode, read_bytes
from cosim.io.schema import BEST_FUEL_COP, validate
from cosim.loads.formats.greenbutton import read_green_button
from cosim.loads.formats.nem12 import nem_separator, read_nem12
from cosim.loads.formats.tabular import Picker, read_table
from cosim.loads.formats.wide import lengthened
from cosim.loads.scaled import scaled_to_bills
from cosim.loads.tables.filled import FILLED, filled_spans
from cosim.loads.tables.request import Request
from cosim.loads.tables.source import LoadFile
from cosim.loads.tables.table import Table, find_table
from cosim.loads.tables.workbook import workbook_table
from cosim.loads.time.gaps import below_peaks
from cosim.loads.values.columns import GRID_FACTOR, OUTDOOR, PRICE, Pick, pick_loads
from cosim.loads.values.quantities import split_gas
from cosim.loads.values.rates import is_market_table, looks_like_price, pick_grid_factor, pick_price

_ALWAYS = ("electric_kw", "heating_kw", "cooling_kw")
_ORDER = (*_ALWAYS, "other_gas_kw", "pv_kw", PRICE, GRID_FACTOR)


def read_loads(
    path: str | Path,
    year: int | None = None,
    timezone: str | None = None,
    *,
    boiler_efficiency: float = 0.8,
    **options: Any,
) -> pd.DataFrame:
    """A load file as interval means in kW, stamped at their start in local standard time.

    `year` is for files that have none. `options` are the site file's [loads] keys, such as `electric_unit="kWh"` or
    `select`. `cosim.loads.tables.filled.was_filled` tells which rows were gaps.
    """
    loads = read_load_file(_source(path, year=year, **options), timezone, boiler_efficiency=boiler_efficiency)
    if timezone:
        loads.attrs["timezone"] = timezone  # for `Tariff.bill`
    return loads


def read_load_file(
    source: LoadFile,
    timezone: str | None = None,
    year: int | None = None,
    *,
    boiler_efficiency: float = 0.8,
    gas_share: float = 1.0,
    is_one_of_several: bool = False,
    has_planned_pv: bool = False,
) -> pd.DataFrame:
    """`year` is the period's, below `source.year`.

    `boiler_efficiency`, and `gas_share` of the boiler's fuel, relate a file's gas to its heat. One of several files
    needs no electricity. With `has_planned_pv`, a column of PV is of an array that the bills have not seen.
    """
    request = Request(source, timezone, year, needs_electricity=not is_one_of_several)
    if not 0 < boiler_efficiency <= BEST_FUEL_COP:
        raise InputError(
            f"boiler_efficiency is {boiler_efficiency}, but it is a fraction above 0. Give one such as 0.8."
        )
    frame = split_gas(request, _read(request, _pick_loads_or_price), boiler_efficiency, gas_share)
    if "electric_kw" in frame:
        _report_oddities(request, frame["electric_kw"])
    elif request.needs_electricity:
        request.warn("it has no electric load, so electric_kw is zero.")
    names = [name for name in _ORDER if name in frame or name in _ALWAYS]
    frame = frame.reindex(columns=names + [name for name in frame if name not in names], fill_value=0.0)
    if source.scale_to:
        return scaled_to_bills(frame, source.scale_to, gas_share / boiler_efficiency, not has_planned_pv)
    return frame


def _report_oddities(request: Request, kw: "pd.Series[float]") -> None:
    if (below := kw < 0).any():
        request.warn(
            f"the electric load is negative in {below.sum():,} interval(s), the first at "
            f"{below.idxmax():%Y-%m-%d %H:%M}. They are read as exports."
        )
    starts, stops = np.flatnonzero(np.diff(kw == 0, prepend=False, append=False)).reshape(-1, 2).T
    is_long = kw.index[stops - 1] - kw.index[starts] >= pd.Timedelta(hours=23)
    if is_long.any() and kw.any():
        request.warn(
            f"the electric load is zero for a day or more from {kw.index[starts[is_long][0]]:%Y-%m-%d %H:%M}, and is "
            "read so. If the meter was out, empty those cells to have them filled."
        )


def read_prices(
    path: Path,
    column: str | None,
    unit: str | None,
    timezone: str | None,
    year: int | None,
    select: str | int | Sequence[str | int] | None = None,
) -> "pd.Series[float]":
    """Prices per kWh. `unit` is `per_kwh`, `per_mwh` or `cents_per_kwh`, where the header does not say.

    `select` is the node or zone, where the rows hold several.
    """
    source = _source(path, price_column=column or (), price_unit=unit, select=select)
    return _read(Request(source, timezone, year, has_keys=False, select_key="real_time.select"), pick_price)[PRICE]


def read_grid_factors(path: Path, timezone: str | None, year: int | None) -> "pd.Series[float]":
    """kg of CO2 per kWh."""
    return _read(Request(_source(path), timezone, year, has_keys=False, select_key=None), pick_grid_factor)[GRID_FACTOR]


def _source(path: str | Path, **options: Any) -> LoadFile:
    if options.get("select") is None:
        options.pop("select", None)
    source = validate(LoadFile, {**options, "file": "."}, str(path))
    # As given, so that messages show the path that the user typed.
    return source.model_copy(update={"file": Path(path)})


def _pick_loads_or_price(request: Request, table: Table, free: list[int]) -> list[Pick]:
    if not request.source.electric_column and is_market_table(table, free):
        return pick_price(request, table, free)
    picks = pick_loads(request, table, free)
    if all(pick.name == OUTDOOR for pick in picks) and any(looks_like_price(table.header[column]) for column in free):
        return pick_price(request, table, free)
    names = {pick.name for pick in picks}
    if "electric_kw" not in names and names - {OUTDOOR} != {PRICE} and (request.needs_electricity or not names):
        known = table.choices(range(len(table.header)))
        raise request.error(
            f"no column looks like the electric load; the columns are {known}. Call it electric_kw, or name it in "
            "loads.electric_column.",
            table.header_line,
        )
    return picks


def _contents(request: Request) -> Table | str:
    """A table, or the text of an XML or NEM12 file."""
    data = read_bytes(request.source.file)
    if data.startswith(b"PK\x03\x04"):
        table = workbook_table(request, data)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise request.error("it is an old or password-protected workbook. Save it as plain xlsx or CSV.")
    else:
        request.check_rows(data.count(b"\n") or data.count(b"\r"))
        text = decode(data).rstrip("\0")
        if "\0" in text or text.startswith(("%PDF", "\x1f")):
            raise request.error("it is not text. Give a CSV, TSV, xlsx, NEM12 or Green Button XML file, unpacked.")
        if text[:1000].lstrip().startswith("<") or nem_separator(text):
            return text
        table = find_table(request, text)
    if table is None:
        raise request.error(
            "it has no rows of times and numbers. Write a header such as timestamp,electric_kw and then rows such as "
            "2018-07-01 13:00,250.5, separated by commas, semicolons or tabs."
        )
    return lengthened(request, table)


def _read(request: Request, picker: Picker) -> pd.DataFrame:
    contents = _contents(request)
    if isinstance(contents, Table):
        frame = read_table(request, contents, picker)
    elif picker is not _pick_loads_or_price:
        raise request.error("XML and NEM12 are read only for loads. Give a CSV, TSV or xlsx file.")
    elif separator := nem_separator(contents):
        frame = read_nem12(request, contents, separator)
    else:
        frame = read_green_button(request, contents)
    year, (first, last) = request.source.year, frame.index[[0, -1]]
    if year and not first.year <= year <= last.year:
        request.warn(f"it has its own dates, from {first:%Y-%m-%d}, so the year {year} is not used.")
    step = frame.index[1] - first if len(frame) > 1 else pd.Timedelta(hours=1)
    index = pd.date_range(first, periods=len(frame), freq=step, name="timestamp", unit="us")
    frame = frame.set_axis(index)
    is_filled = frame.pop(FILLED).to_numpy()
    if is_filled.any():  # channels that are each below their own peak may still add up to a new one
        minutes = index.to_numpy("datetime64[m]").astype(np.int64)
        frame["electric_kw"] = below_peaks(frame["electric_kw"].to_numpy(), is_filled, minutes)
    frame.attrs[FILLED] = filled_spans(index, is_filled, step)
    return frame
