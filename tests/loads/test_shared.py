import json

import pandas as pd
import pytest

from cosim.errors import InputError, collect_warnings
from cosim.loads.read import read_loads, read_prices
from cosim.loads.tables.filled import was_filled
from tests.support import SHARED, needs_shared

pytestmark = needs_shared
FOLDER = SHARED / "loads"
METERS = [
    "doe_secondary_school_boston.csv",
    "green_button_hourly.xml",
    "bare_8760_large_office_sf.csv",
    "meter_title_rows.csv",
    "meter_daily_blocks.csv",
    "meter_clock_change.csv",
    "spreadsheet_semicolons.csv",
    "ornl_layout.csv",
]


def expected(name):
    return json.loads((FOLDER / "expected_loads.json").read_text())[name]


@pytest.mark.parametrize("name", METERS)
def test_each_file_reads_as_expected(name):
    want = expected(name)
    kw = read_loads(FOLDER / name, timezone="America/New_York" if "clock" in name else None)["electric_kw"]
    assert len(kw) == want["rows"]
    assert kw.index[1] - kw.index[0] == pd.Timedelta(minutes=want["interval_minutes"])
    assert kw.sum() * want["interval_minutes"] / 60 == pytest.approx(want["total_kwh"], abs=0.06)
    assert kw.max() == pytest.approx(want["peak_kw"], abs=0.001)
    stamps = {"first": kw.index[0], "last": kw.index[-1], "peak": kw.idxmax()}
    for key, stamp in stamps.items():
        if text := want.get(f"{key}_interval_start"):
            assert (stamp.tz_localize("Etc/GMT+5") if "+" in text else stamp) == pd.Timestamp(text)


def test_the_school_keeps_its_gas():
    loads, want = read_loads(FOLDER / METERS[0]), expected(METERS[0])
    gas_kw = loads["heating_kw"] / 0.8 + loads["other_gas_kw"]
    assert (gas_kw.sum(), gas_kw.max()) == pytest.approx((want["gas_total_kwh"], want["gas_peak_kw"]), abs=0.001)


def test_the_figures_in_the_notes():
    assert read_loads(FOLDER / "ornl_layout.csv")["cooling_kw"].sum() == pytest.approx(179124, abs=0.5)
    assert read_loads(FOLDER / "spreadsheet_semicolons.csv")["heating_kw"].sum() == pytest.approx(129766.5)
    bare = read_loads(FOLDER / METERS[2])["electric_kw"]
    assert (bare.index[0].day_name(), bare.argmax()) == ("Sunday", expected(METERS[2])["peak_row_zero_based"])


def test_caiso_prices():
    path, want = FOLDER / "caiso_da_price_hourly.csv", expected("caiso_da_price_hourly.csv")
    for price in read_loads(path)["price_per_kwh"], read_prices(path, None, None, "America/Los_Angeles", 2020):
        assert (len(price), (price < 0).sum()) == (want["rows"], want["negative_hours"])
        assert (price.mean(), price.min()) == pytest.approx((want["mean"], want["min"]), abs=1e-7)
        assert price.idxmax() + pd.Timedelta(hours=1) == pd.Timestamp(want["max_hour_ending"])


UTILITIES = SHARED / "meters"
CASES = json.loads((UTILITIES / "expected.json").read_text()) if UTILITIES.exists() else {}


@pytest.mark.parametrize("name", CASES)
def test_each_utilitys_file_reads_as_expected(name):
    want, path = CASES[name], UTILITIES / name
    options = want["options"]
    if want.get("ambiguous"):
        with pytest.raises(InputError, match=rf"{want['choose']}.*loads\.select"):
            read_loads(path, **options)
        options = options | {"select": want["choose"]}
    with collect_warnings() as told:
        loads = read_loads(path, **options)
    if want["kind"] == "price":
        series = read_prices(path, None, None, options["timezone"], None, options.get("select"))
        assert series.equals(loads["price_per_kwh"])
        assert series.mean() == pytest.approx(want["mean_per_kwh"], abs=1e-8)
    else:
        series, hours = loads["electric_kw"], (loads.index[1] - loads.index[0]) / pd.Timedelta(hours=1)
        assert series.sum() * hours == pytest.approx(want["total_kwh"], rel=want.get("tolerance", 1e-6))
        assert series.max() == pytest.approx(want["peak_kw"])
    assert (series.index[0], series.idxmax()) == (pd.Timestamp(want["first"]), pd.Timestamp(want["peak_at"]))
    if share := want.get("share_filled"):
        assert f"{share:.1%}" in " ".join(told)
        assert was_filled(loads).mean() == pytest.approx(share, abs=1e-4)
