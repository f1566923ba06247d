"""Each refusal that names a key, and the reading that comes of doing as it says."""

import re
from datetime import datetime

import pandas as pd
import pytest

from cosim.errors import InputError
from cosim.loads.read import read_prices
from tests.loads.rows import stamped
from tests.loads.test_greenbutton import ZONE, feed, meter
from tests.loads.test_layouts import workbook

NEW_YORK = {"timezone": "America/New_York"}
PLAIN = stamped("Time,kW", [4, 8])
SHEETS = workbook(
    **{
        name: [["Time", "kW"], *([datetime(2018, 7, 16, h), kw * (h + 1)] for h in (0, 1))]
        for name, kw in (("A", 1), ("B", 4))
    }
)
MARKETS = ["Time,Site,Feed,kW"] + [
    row
    for site in "AB"
    for feed_, kw in (("x", 1), ("y", 4))
    for row in stamped("", [f"{site},{feed_},{kw}", f"{site},{feed_},{2 * kw}"])[1:]
]


def two(header, *cells, **how):
    return stamped(f"Time,{header}", cells, **how)


# The file, the keys that fail, what the message says, and the keys that follow it. Each then reads as 4 and 8 kW.
LOADS = [
    (two("Usage", 1, 2, minutes=15), {}, "loads.electric_unit", {"electric_unit": "kWh"}),
    (two("kVA", 4, 8), {}, "set loads.electric_unit", {"electric_unit": "kW"}),
    (["Unit,kVA", *two("Value", 4, 8)], {}, "say which in loads.electric_unit", {"electric_unit": "kW"}),
    (
        ["In kW or MW", "Peak in kW", "Sum in MWh", *two("Value", 4, 8)],
        {},
        "loads.electric_unit",
        {"electric_unit": "kW"},
    ),
    (two("kW,Gas m3", "4,1", "8,1"), {}, "loads.ignore_columns", {"ignore_columns": "Gas m3"}),
    (two("kW,Gas", "4,1", "8,1"), {}, "loads.gas_unit", {"gas_unit": "therms"}),
    (two("kW,Heat", "4,1", "8,1", minutes=15), {}, "loads.heating_unit", {"heating_unit": "kW"}),
    (two("A kW,B kW", "1,3", "2,6"), {}, "loads.electric_column", {"electric_column": ["A kW", "B kW"]}),
    (two("kW,kW", "1,4", "2,8"), {}, "'kW' (column 3)", {"electric_column": 3}),
    (two("kW,kW", "1,4", "2,8"), {"electric_column": "kW"}, "as a number: 2 or 3", {"electric_column": 3}),
    (stamped("", ["1,4", "2,8"]), {}, "'column 3' could each", {"electric_column": "column 3"}),
    (
        two("Electricity kWh,Total kWh", "4,5", "8,9"),
        {},
        "loads.electric_column",
        {"electric_column": "Electricity kWh"},
    ),
    (two("Power kWh,Gas kWh,Total kWh", "4,1,5", "8,1,9"), {}, "such as 'Power kWh'", {"electric_column": "Power kWh"}),
    (["Total,3 kWh", *two("Demand", 4, 8, minutes=15)], {}, "loads.electric_unit", {"electric_unit": "kW"}),
    (two("Fans kW", 4, 8), {}, "loads.electric_column", {"electric_column": "Fans kW"}),
    (two("Main kW", 4, 8), {"electric_column": "Man kW"}, "Did you mean 'Main kW'", {"electric_column": "Main kW"}),
    (two("kW,Cool A kW,Cool B kW", "4,1,1", "8,1,1"), {}, "loads.cooling_column", {"cooling_column": [3, 4]}),
    (two("kW,Gas A kW,Gas B kW", "4,1,1", "8,1,1"), {}, "loads.gas_column", {"gas_column": [3, 4]}),
    (two("kW,Heat A kW,Heat B kW", "4,1,1", "8,1,1"), {}, "loads.heating_column", {"heating_column": [3, 4]}),
    (
        two("kW,Gas heat kW,Gas DHW kW", "4,1,1", "8,1,1"),
        {},
        "loads.heating_gas_column",
        {"heating_gas_column": [3, 4]},
    ),
    (
        two("Site,Feed,kW", "A,x,4", "A,x,8", "B,y,1"),
        {"select": ["A", "y"]},
        "loads.select. Leave one",
        {"select": "A"},
    ),
    (two("kW,PV A kW,PV B kW", "4,1,1", "8,1,1"), {}, "loads.pv_column", {"pv_column": "PV A kW"}),
    (
        two("kW,heating_kw,B kW", "4,1,1", "8,1,1"),
        {"heating_gas_column": 4},
        "Remove loads.heating_gas_column",
        {"heating_gas_column": 4, "ignore_columns": "heating_kw"},
    ),
    (
        two("kW", 100, 104, 112),
        {"cumulative": True},
        "loads.electric_unit",
        {"cumulative": True, "electric_unit": "kWh"},
    ),
    (["Time;W", *stamped("", ["4.000", "8.000"], separator=";")[1:]], {}, "loads.decimal", {"decimal": "comma"}),
    (PLAIN, {"clock": "wall"}, "timezone", {"clock": "wall", "timezone": "UTC"}),
    (PLAIN, {"select": "A"}, "remove loads.select", {}),
    (PLAIN, {"timezone": "Eastern"}, "America/New_York", NEW_YORK),
    (PLAIN, {"time_column": "Tme"}, "Did you mean 'Time'", {"time_column": "Time"}),
    (stamped("Time (UTC),kW", [4, 8]), {}, 'or "UTC"', {"timezone": "UTC"}),
    (two("kW", 4, 8, form="%b %d %H:%M"), {"clock": "wall", **NEW_YORK}, "remove loads.clock", NEW_YORK),
    (two("kW", 4, 8, form="%m/%d/%Y %H:%M"), {"date_order": "dmy"}, "loads.date_order", {"date_order": "mdy"}),
    (["When,kW", "43297,4", "43297.041667,8"], {}, "loads.time_column", {"time_column": "When"}),
    (SHEETS, {}, "loads.sheet", {"sheet": "B"}),
    (SHEETS, {"sheet": "C"}, "'A', 'B'", {"sheet": "B"}),
    (MARKETS, {"select": "A"}, 'loads.select, as in ["A", "x"]', {"select": ["A", "y"]}),
    (two("Unit,Value", "kW,5", "kW,9") + two("", "kWh,4", "kWh,8")[1:], {}, "loads.select", {"select": "kWh"}),
    (feed(ZONE, meter(1, [1, 1]), meter(2, [1000, 2000])), {}, "'m/1', 'm/2'. Set loads.select", {"select": "m/2"}),
]


@pytest.mark.parametrize(("content", "given", "said", "followed"), LOADS)
def test_loads(files, content, given, said, followed):
    assert said in files.refusal(content, **given)
    assert files.kw(content, **followed) == [4, 8]
    if isinstance(content, list) and followed.get("timezone") in (None, "UTC"):
        assert files.start(content, **followed) == "2018-07-16 00:00"


def test_a_column_that_only_rises(files):
    rows = two("kWh", 500, 502, 505, 506)
    assert "loads.cumulative" in files.refusal(rows)
    assert (files.kw(rows, cumulative=True), files.kw(rows, cumulative=False)) == ([2, 3, 1], [500, 502, 505, 506])


def test_a_skipped_hour(files):
    rows = ["Time,kW", *(f"2018-03-11 0{hour}:00,{hour + 1}" for hour in (0, 1, 3, 4))]
    assert all(key in files.refusal(rows) for key in ("timezone", 'loads.clock = "standard"'))
    assert (files.kw(rows, **NEW_YORK), files.kw(rows, clock="standard")) == ([1, 2, 4, 5], [1, 2, 3, 4, 5])


def test_a_repeated_hour_is_not_offered_standard_time(files):
    rows = ["Time,kW", *(f"2018-11-04 0{hour}:00,{kw}" for kw, hour in enumerate((0, 1, 1, 2)))]
    assert "loads.clock" not in files.refusal(rows)
    assert files.kw(rows, **NEW_YORK) == [0, 1, 2, 3]


def test_an_hour_that_the_wall_clock_lacks(files):
    rows = two("kW", 1, 2, 3, 4, 5, start="2018-03-11")
    assert files.kw(rows, clock="wall", **NEW_YORK) == [1, 2, 4, 5]
    assert "remove loads.clock" in files.told
    assert files.kw(rows, **NEW_YORK) == [1, 2, 3, 4, 5]


CODED = ["site_id,meter,Time,kW"] + [
    f"{site},{meter},2018-07-16 0{hour}:00,{100 * site + 10 * meter + hour}"
    for hour in range(6)
    for site, meter in ((0, 0), (0, 1), (1, 0), (1, 1), (2, 0))
]


@pytest.mark.parametrize(
    ("select", "kw"), [(["2", "0"], 200), (["0", "1"], 10), (["1", "0"], 100), (["meter=1", "1"], 110)]
)
def test_codes_that_are_in_several_columns(files, select, kw):
    assert files.kw(CODED, select=select)[0] == kw


@pytest.mark.parametrize("select", [[], ["0"], ["1"], ["meter=0"]])
def test_the_advice_on_codes_leads_to_one_meter(files, select):
    for _ in range(2 - len(select)):
        select = re.findall(r'"([^"]+)"', files.refusal(CODED, select=select).rpartition("loads.select")[2])
    assert len(files.kw(CODED, select=select)) == 6


def test_end_stamps_that_fill_the_sites_days_but_not_the_files(files):
    rows = stamped("Time,kW", [1] * 24, "2018-01-16 06:00", form="%FT%RZ")
    files.read(rows, **NEW_YORK)
    assert 'loads.stamps = "end"' in files.told
    assert files.start(rows, stamps="end", **NEW_YORK) == "2018-01-16 00:00"


def test_dates_and_years(files):
    rows = two("kW", 4, 8, start="2018-02-01", form="%d/%m/%Y %H:%M")
    assert "loads.date_order" in files.refusal(rows)
    assert files.start(rows, date_order="dmy") == "2018-02-01 00:00"
    rows = two("kW", 4, 8, start="2020-02-29", form="%b %d %H:%M")
    assert "loads.year = 2020" in files.refusal(rows, year=2018)
    assert files.start(rows, year=2020) == "2020-02-29 00:00"


def test_a_total_that_stands_still_beside_a_load_that_moves(files):
    kwh = [hour % 5 + 1 for hour in range(48)]
    rows = two("Total kWh,Usage kWh", *(f"{sum(kwh[:24])},{each}" for each in kwh))
    assert "loads.electric_column" in files.refusal(rows)
    assert files.kw(rows, electric_column="Usage kWh") == kwh


@pytest.mark.parametrize(
    ("header", "cells", "key", "value"),
    [
        ("Price", "40", "unit", "per_mwh"),
        ("DA $/MWh,RT $/MWh", "30,40", "column", "RT $/MWh"),
        ("Energy MWh", "40", "column", "Energy MWh"),
    ],
)
def test_prices(files, header, cells, key, value):
    path, keys = files.write(two(header, cells, cells)), {"column": None, "unit": None, "timezone": None, "year": None}
    with pytest.raises(InputError, match=rf"real_time\.{key}") as caught:
        read_prices(path, **keys)
    assert "loads." not in str(caught.value)
    assert read_prices(path, **keys | {key: value}).to_dict() == dict.fromkeys(
        pd.date_range("2018-07-16", periods=2, freq="h"), 0.04
    )
    if "Price" in header or "$" in header:
        assert f"loads.price_{key}" in files.refusal(path.read_text())
        assert files.read(path.read_text(), **{f"price_{key}": value})["price_per_kwh"].tolist() == [0.04, 0.04]
