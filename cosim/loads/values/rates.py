"""Columns of prices and of grid carbon factors."""

import re

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.loads.tables.request import Request
from cosim.loads.tables.table import Table
from cosim.loads.tables.units import PRICE_SCALES, carbon_scale_in, price_unit_in, unit_in, words
from cosim.loads.values.columns import CARBON, GRID_FACTOR, LOAD_WORDS, MONEY, PRICE, Pick, is_identifier

# Markets quote these per MWh.
_WHOLESALE = r"\b(?:lb?mps?|spp|rrp|hoep|(?:settlement ?point|locational ?marginal|pool) ?prices?)\b"
_PRICE_PARTS = r"congestion|loss|component|\b(?:reg|reserve|spin|system energy)\b"
WHOLE_PRICE = r"(?:total )?lb?mp(?: prc)?"
"""The label of rows that hold the price, among those that hold its parts."""


def _setting(request: Request, key: str) -> str:
    return request.fix(f"loads.price_{key}", f"real_time.{key}")


def _has_price_rows(table: Table) -> bool:
    labels = {row[column] for row in table.sample for column, kind in enumerate(table.kinds) if kind == "text"}
    return any(re.match(r"(?:total )?lb?mp\b", words(label)) for label in labels)


def is_market_table(table: Table, free: list[int]) -> bool:
    """Whether it holds a market's prices, and nothing that is plainly a load."""
    texts = [words(table.header[column]) for column in free]
    rest = [text for text in texts if not re.search(rf"{MONEY}|{_PRICE_PARTS}", text)]
    is_labelled = _has_price_rows(table)  # such files may head their prices "MW"
    has_load = any(unit_in(text) or re.search(LOAD_WORDS, text) for text in rest if not (is_labelled and text == "mw"))
    numbers = [table.header[column] for column in free if table.kinds[column] == "number"]
    is_market = any(re.search(_WHOLESALE, text) for text in texts) or (len(numbers) == 1 and looks_like_price(*numbers))
    return (is_labelled or is_market) and not has_load


def looks_like_price(header: str) -> bool:
    text = words(header)
    return bool(re.search(MONEY, text) and (price_unit_in(header) or re.search(rf"price|{_WHOLESALE}", text)))


def pick_price(request: Request, table: Table, free: list[int]) -> list[Pick]:
    if request.source.price_column:
        return [
            Pick(table.find(request, name, _setting(request, "column")), PRICE) for name in request.source.price_column
        ]
    columns = [column for column in free if table.kinds[column] == "number"]
    columns = [column for column in columns if not is_identifier(table, column)] or columns
    is_labelled = _has_price_rows(table)
    for narrower in (
        lambda name: name.lower() == PRICE,
        lambda name: is_labelled and words(name) in ("value", "mw", "prc"),
        looks_like_price,
        price_unit_in,
        lambda name: not re.search(_PRICE_PARTS, words(name)),
    ):
        columns = [column for column in columns if narrower(table.header[column])] or columns
    if len(columns) != 1:
        raise request.error(
            f"{table.choices(columns) or 'no column'} could be the price. Set {_setting(request, 'column')} to the "
            "one to read.",
            table.header_line,
        )
    header = table.header[columns[0]]
    is_money = is_labelled or re.search(rf"{MONEY}|/|\bper\b", words(header))
    if re.search(r"(?i)(?<![a-z])[km]w", header) and not is_money:
        raise request.error(
            f"{header!r} does not look like a price. If it is one, name it in {_setting(request, 'column')}.",
            table.header_line,
        )
    return [Pick(columns[0], PRICE)]


def price_scale(request: Request, table: Table, header: str, values: FloatArray) -> float:
    """What turns a column into prices per kWh."""
    unit: str | None = request.source.price_unit or price_unit_in(header)
    # Or in a title, or in a column of units.
    notes = [
        cell
        for row in (*table.title_cells, table.sample[0])
        for cell in row
        if re.search(r"(?i)(?:/|per) ?[km]wh", cell)
    ]
    if unit is None and len(noted := set(map(price_unit_in, notes))) == 1:
        unit = noted.pop()
    typical, key = float(np.median(np.abs(values))), _setting(request, "unit")
    if unit is None:
        if typical < 1:
            unit = "per_kwh"
        elif re.search(_WHOLESALE, words(" ".join([header, *table.titles]))) or _has_price_rows(table):
            unit = "per_mwh"
        else:
            raise request.error(
                f"{header!r} has no unit, and a usual value of {typical:g} could be cents per kWh or per MWh. "
                f'Set {key} to "per_kwh", "per_mwh" or "cents_per_kwh".'
            )
        request.warn(f"{header!r} has no unit, and is read as {unit}. If that is wrong, set {key}.")
    elif request.source.price_unit is None and typical * PRICE_SCALES[unit] > 5:
        request.warn(f"the usual price is {typical * PRICE_SCALES[unit]:g} per kWh. If that is wrong, set {key}.")
    return PRICE_SCALES[unit]


def pick_grid_factor(request: Request, table: Table, free: list[int]) -> list[Pick]:
    columns = [column for column in free if table.kinds[column] == "number"]
    for narrower in (
        lambda name: name.lower() == GRID_FACTOR,
        carbon_scale_in,
        lambda name: re.search(CARBON, words(name)),
    ):
        columns = [column for column in columns if narrower(table.header[column])] or columns
    if len(columns) != 1:
        raise request.error(
            f"{table.choices(columns) or 'no column'} could be the carbon factor. Keep one, or call it {GRID_FACTOR}.",
            table.header_line,
        )
    return [Pick(columns[0], GRID_FACTOR)]


def grid_factor_scale(request: Request, header: str, values: FloatArray) -> float:
    """What turns a column into kg per kWh."""
    scale, typical = carbon_scale_in(header), float(np.median(values))
    if scale is None and typical <= 2 and not re.search(r"(?i)wh", header):
        request.warn(f"{header!r} has no unit, and is read as kg per kWh.")
        return 1.0
    if scale is None or typical * scale > 5:  # lignite is about 1.2
        raise request.error(
            f"{header!r} has a usual value of {typical:g}, and no unit that fits it. "
            "Put kg/kWh, g/kWh, kg/MWh or lb/MWh in the header."
        )
    return scale
