"""Rules dispatch these years, since they are quick and their savings can be worked out by hand."""

import json
import math

import pytest

import cosim
from tests.studies.test_sizing import STEPPED, UNTAXED, YEAR, machine
from tests.support import ENGINE, cli

DEAR = {"energy": [{"rate": 0.2}]}


def shop_file(sites, offers, loads=STEPPED, strategy="load-following", sizing=None, **sections):
    sizing = {"method": "der-cam", "catalogue": str(sites.write(**offers))} | (sizing or {})
    keys = {"tariff": DEAR, "economics": UNTAXED, "control": {"strategy": strategy}}
    return sites.static_file(loads, sizing=sizing, **YEAR | keys | sections)


@pytest.mark.slow
def test_the_dispatched_best_wins_and_its_site_file_runs_inside_the_range(sites, tmp_path):
    """The program would run a second unit in the six dear hours. The schedule leaves it no load to meet."""
    offer = machine("m", 100, 500, 0.25, max_units=2)
    offer["keys"] |= {"availability": 0.99}
    control = {"strategy": "schedule", "schedule": "00:00-18:00"}
    site = shop_file(sites, {"generator": [offer]}, control=control)
    done = cli("size", site, "--out", tmp_path / "design", "--draws", "2")
    assert "as dispatched by schedule" in done.stdout, done.stderr
    assert "Dispatching: 100%" in done.stderr
    found = json.loads((tmp_path / "design" / "summary.json").read_text())
    assert [each["generator_kw"] for each in found["short_list"]] == [100, 200, 0]
    assert found["estimated_npv"] == pytest.approx(0.99 * 350_400 - 50_000)
    assert found["npv"] == pytest.approx(0.99 * 262_800 - 50_000, abs=2000)
    assert any("Most of that is in energy" in each for each in found["warnings"])
    low, high = found["npv_range"]
    assert low < found["npv"] < high
    assert low <= cosim.run(tmp_path / "design" / "site.toml").summary["economics"]["npv"] <= high


def test_a_design_that_loses_as_dispatched_is_not_recommended(sites):
    """Half of the year's 35,040 is lost to the schedule."""
    control = {"strategy": "schedule", "schedule": "00:00-12:00"}
    site = shop_file(sites, {"generator": [machine("m", 100, 2000, 0.25)]}, [100] * 8760, control=control)
    result = cosim.size(site)
    assert (result.summary["npv"], result.site.units) == (0, ())
    assert [(each["estimated_npv"], each["npv"]) for each in result.summary["short_list"]] == [
        (0, 0),
        pytest.approx((150_400, -24_800)),
    ]
    assert any("150,400 for its own choice" in each for each in result.summary["warnings"])


@pytest.mark.slow
def test_owned_equipment_stays_and_the_written_site_gives_the_same_npv(sites, tmp_path):
    site = shop_file(sites, {"generator": [machine("m", 200, 500, 0.25, max_units=1)]}, generator=[ENGINE])
    result = cosim.size(site)
    assert (result.summary["generator_kw"], result.summary["owned"]) == (200, {"generator 1": "1 × 100.0 kW"})
    assert result.summary["npv"] == pytest.approx(200 * (876 - 500))
    again = cosim.run(result.save(tmp_path / "design") / "site.toml").summary
    assert again["economics"]["npv"] == pytest.approx(200 * (876 - 500))


@pytest.mark.slow
def test_a_store_is_sized_by_dispatch(sites):
    """The program levels the load with 900 kWh. With nothing to dispatch it, no size pays."""
    battery = {"cost_per_unit": 10, "life_years": 10, "source": "test", "hours": 1}
    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]}
    site = shop_file(sites, {"battery": battery}, strategy="none", sizing={"max_dispatched_years": 5}, tariff=tariff)
    found = cosim.size(site).summary
    assert found["equipment"] == {}
    assert [each["npv"] for each in found["short_list"]] == pytest.approx([0, -9000 * math.exp(-0.5), -9000], abs=1)


@pytest.mark.slow
def test_a_building_ends_with_a_year_in_closed_loop_and_keeps_its_thermal_mass(sites):
    """1 kW is below the office's least load, so it earns 0.2 − 0.04 / 0.25 in every hour of ten years."""
    offers = sites.write(generator=[machine("m", 1, 500, 0.25, max_units=1)])
    site = sites.write(
        building={"model": "RefBldgSmallOfficeNew2004_Chicago", "weather": "Chicago"},
        tariff=DEAR,
        gas={"price_per_kwh": 0.04},
        thermal_mass={"lower_c": 2},
        economics=UNTAXED,
        control={"strategy": "load-following"},
        sizing={"method": "der-cam", "catalogue": str(offers)},
    )
    result = cosim.size(site, workers=1)
    looped = result.summary["closed_loop"]
    assert (looped["npv"], looped["static_npv"]) == pytest.approx([3504 - 500] * 2, rel=0.01)
    assert looped["self_check_passed"]
    assert [entry.owned for entry in result.site.entries if entry.setpoints] == [True]
