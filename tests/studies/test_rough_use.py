"""What a stress test and other people's files found, and that an error's advice works."""

import json
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context

import numpy as np
import pytest

import cosim
from cosim import cli as command
from cosim.errors import collect_warnings
from cosim.hosts.energyplus.runtime.cache import cached
from cosim.io import bundled
from cosim.studies.running.check import check_site
from tests.hosts.energyplus.offices import boiler, office, site_of
from tests.support import CHP, ENGINE, FLAT, ROOT, SHARED, Fixed, cli, needs_shared

FAULTS = SHARED / "faults"


def save_often(site, folder):
    result = cosim.run(site, strategy="none")
    for _ in range(6):
        result.save(folder)
        try:
            found = cosim.load_result(folder)
        except cosim.InputError:
            continue  # the other process is between two renames
        assert found.timeseries["grid_kw"].sum() == found.summary["grid_kwh"] == found.bills["quantity"][0]


@pytest.mark.slow
def test_two_processes_that_save_to_one_folder_leave_one_result(sites, tmp_path):
    files = [sites.static_file([kw] * 24) for kw in (10, 20)]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        list(pool.map(save_often, files, [tmp_path / "out"] * 2))
    found = cosim.load_result(tmp_path / "out")
    assert not list((tmp_path / "out").glob(".*"))
    assert found.timeseries["grid_kw"].sum() == found.summary["grid_kwh"]


def test_any_damage_to_a_cached_baseline_is_mended(tmp_path, monkeypatch):
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path))
    values = np.arange(6.0).reshape(2, 3)
    cached("key", (2, 3), lambda: values)
    whole = (path := tmp_path / "baselines" / "key.npz").read_bytes()
    for at in range(len(whole)):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x61]) + whole[at + 1 :])
        assert (cached("key", (2, 3), lambda: values) == values).all()


@pytest.mark.parametrize("name", ["जनरेटर मुख्य", "Ge\u0301ne\u0301rateur", "เครื่อง"])
def test_a_name_may_have_combining_marks(sites, name):
    site = sites.static([100] * 2, generator=[ENGINE | {"name": name}, ENGINE])
    frame = cosim.run(site, Fixed(setpoints={name: 40})).timeseries
    assert frame[f"generator_{name.lower().replace(' ', '_')}_kw"].tolist() == [40, 40]


def test_limits_are_in_our_words(sites):
    with pytest.raises(cosim.InputError, match="generator has 21 entries, and the limit is 20"):
        sites.static([100] * 2, generator=[ENGINE] * 21)
    with pytest.raises(MemoryError) as caught:
        np.empty(2**55)
    assert command._plainly(caught.value).startswith("Out of memory")


def test_price_times_energy_is_the_bill(sites):
    tariff = {"energy": [{"rate": 0.3, "hours": "01:30-03:00"}, {"rate": 0.08}]}
    result = cosim.run(sites.static([10, 20] * 24, minutes=30, tariff=tariff, control={"step_minutes": 60}))
    price = result.timeseries["energy_price_per_kwh"]
    assert price.iloc[2:4].tolist() == pytest.approx([0.08, 0.3])
    assert price @ result.timeseries["grid_kw"] / 2 == pytest.approx(result.summary["cost"]["energy"])


def test_a_null_rate_is_warned_of(tmp_path):
    (path := tmp_path / "rate.json").write_text(json.dumps({"energyratestructure": [[{"rate": None, "adj": 0.02}]]}))
    with pytest.warns(cosim.CosimWarning, match="empty rate"):
        cosim.read_tariff(path)


WEATHER = str(ROOT / "weather" / "summer.epw")
DAY = {"start": date(2018, 7, 3), "end": date(2018, 7, 3)}
LATE = {"loads": [100] * 192, "start": "2018-07-02 00:15", "minutes": 15, "control": {"step_minutes": 60}}
# The site, what the error says, and the keys that follow it.
ADVICE = [
    ({"control": {"strategy": "schedule"}}, 'control.schedule = "09:00-18:00"', {"control.schedule": "09:00-18:00"}),
    ({"pv": {"capacity_kw": 9}}, "Set pv.weather", {"pv.weather": WEATHER}),
    ({"pv": {"capacity_kw": 9, "weather": WEATHER, "ground_coverage_ratio": 0.5}}, 'mounting = "open_rack"', {"pv.mounting": "open_rack"}),
    ({"loads": {"electric_kw": [90] * 2, "pv_kw": [50] * 2}, "pv": {"capacity_kw": 9}}, "pv.column_capacity_kw", {"pv.column_capacity_kw": 60}),
    (LATE, "Set [period] to whole days", {"period": DAY}),
    ({"tariff": FLAT | {"power_factor": {"threshold": 0.9}}}, "tariff.power_factor.of_load", {"tariff.power_factor.of_load": 0.8}),
    ({"tariff": FLAT | {"real_time": {}}}, "tariff.real_time.file", {"tariff.real_time.file": "prices.csv"}),
    ({"tariff": FLAT | {"real_time": {"file": "prices.csv", "applies_to_imports": False}}}, "applies_to_exports = true", {"tariff.real_time.applies_to_exports": True}),
    ({"tariff": FLAT | {"true_up_rate": 0.02}}, 'export = "net_metering_kwh"', {"tariff.export": "net_metering_kwh"}),
]  # fmt: skip


@pytest.mark.parametrize(("sections", "said", "followed"), ADVICE)
def test_the_setting_that_an_error_offers_works(sites, sections, said, followed):
    (sites.folder / "prices.csv").write_text("timestamp,price_per_kwh\n2018-07-02 00:00,0.1\n2018-07-02 01:00,0.2\n")
    path = sites.static_file(**{"loads": [100] * 2} | sections)
    with pytest.raises(cosim.InputError) as caught:
        cosim.run(path)
    assert said in str(caught.value)
    assert cosim.run(cosim.load_site(path, followed)).summary["cost"]["total"] > 0


@pytest.mark.slow
def test_the_settings_that_a_buildings_errors_offer_work(sites):
    keys = {"generator": [CHP], "absorption_chiller": {"capacity_kw": 20}, "days": (9, 9)}
    unlooped = site_of(sites, office(), building={"cooling_loops": []}, **keys)
    with pytest.raises(cosim.InputError, match=r"name the loop in building\.cooling_loops"):
        cosim.run(unlooped)
    named = site_of(sites, office(boiler()), building={"cooling_loops": ["Cooling Chilled Water Loop"]}, **keys)
    assert cosim.run(named, strategy="none").summary["self_check"]["passed"]
    daily = site_of(sites, office(boiler()), control={"heat_balance": "daily"}, **keys)
    with pytest.raises(cosim.InputError, match="use --static"):
        cosim.run(daily)
    assert cosim.run(daily, strategy="none", static=True).summary["savings"] == pytest.approx(0, abs=0.01)


def test_a_bill_takes_the_timezone_as_its_errors_advise_it(sites):
    (path := sites.folder / "utc.csv").write_text("Time,kW\n2018-07-02T05:00Z,10\n2018-07-02T06:00Z,10\n")
    arguments = "bill", path, "--tariff", sites.write(**FLAT)
    assert 'timezone = "America/New_York"' in cli(*arguments).stderr
    assert cli(*arguments, "--set", "timezone=America/New_York").returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", bundled.examples())
def test_no_example_warns(name):
    with collect_warnings() as said:
        check_site(cosim.load_site(name))
    assert said == []


@needs_shared
@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("midnight_same_date", "demand", 800),
        ("wall_clock_24", "total", 4167),
        ("coded_select", "total", 5220),
        ("pv_column_dropped", "total", 2100),
    ],
)
def test_the_reported_files(name, key, value):
    assert cosim.run(FAULTS / name / "site.toml").summary["cost"][key] == pytest.approx(value, abs=1.01)


@needs_shared
def test_the_reported_weather_clock():
    assert cosim.run(FAULTS / "weather_clock" / "site.toml").summary["savings"] == pytest.approx(549.57, abs=0.02)
