"""Allowed hours, maintenance and failures, which any unit may have."""

from datetime import date, datetime

import pytest

import cosim
from tests.hosts.fmi.master import Master
from tests.support import ENGINE, Fixed, column

SECOND_HOUR = {"start": datetime(2018, 7, 2, 1), "end": datetime(2018, 7, 2, 2)}
LOADS = {"electric_kw": [200] * 3, "heating_kw": 40, "cooling_kw": 100, "pv_kw": 10}
UNITS = {
    "battery": ({"capacity_kwh": 90, "initial_kwh": 90}, "battery", "battery_kw"),
    "heat_pump": ({"capacity_kw": 50}, "heat_pump", "heat_pump_kw"),
    "electric_chiller": ({"capacity_kw": 50, "cop": 6}, "electric_chiller", "electric_chiller_kw"),
    "chilled_water_tank": ({"capacity_kwh": 90, "initial_kwh": 90}, "chilled_tank", "chilled_tank_kw"),
    "curtailment": ({"kw": 10}, "curtailment_1", "curtailed_kw"),
    "pv": ({"capacity_kw": 10}, None, "pv_kw"),
}


@pytest.mark.parametrize("section", UNITS)
@pytest.mark.parametrize("keys", [{"maintenance": SECOND_HOUR}, {"allowed_hours": "02:00-01:00"}])
def test_a_unit_rests_when_it_may_not_run(sites, section, keys):
    unit, key, name = UNITS[section]
    result = cosim.run(sites.static(LOADS, **{section: unit | keys}), Fixed(setpoints={key: 10} if key else {}))
    assert column(result, name) == [10, 0, 10]


def test_a_battery_fails_by_its_availability_and_leaves_the_generators_outages_alone(sites):
    generator, battery = [ENGINE | {"availability": 0.9}], {"capacity_kwh": 10, "availability": 0.8}
    both, alone = (
        cosim.run(sites.static([100] * 4000, generator=generator, **more), controller := Fixed())
        for more in ({"battery": battery}, {})
    )
    assert both.timeseries["battery_available"].mean() == pytest.approx(0.8, abs=0.04)
    assert both.summary["forced_outage_hours"]["battery"] == (both.timeseries["battery_available"] == 0).sum()
    assert column(both, "generator_available") == column(alone, "generator_available")
    assert not any(seen.failed for seen in controller.seen)


def test_a_load_file_gives_the_failures_of_any_unit(sites):
    loads = {"electric_kw": [200] * 3, "heating_kw": 40, "battery_available": [1, 0, 1], "boiler_available": [0, 1, 1]}
    battery = {"capacity_kwh": 90, "initial_kwh": 90, "availability": 0.99}
    result = cosim.run(sites.static(loads, battery=battery, boiler={"availability": 0.99}), Fixed(battery_kw=10))
    assert column(result, "battery_kw") == [10, 0, 10]
    assert column(result, "unmet_heating_kw") == column(result, "baseline_unmet_heating_kw") == [40, 0, 0]
    assert not [each for each in result.summary["warnings"] if "_available" in each]


@pytest.mark.parametrize("name", ["boiler_available", "generator_east_available", "grid_available"])
def test_failures_of_no_unit_that_can_fail_are_neither_a_load_nor_dropped_in_silence(sites, name):
    result = cosim.run(sites.static({"electric_kw": [200] * 3, name: [1, 0, 1]}, generator=[ENGINE]), Fixed())
    assert column(result, "heating_kw") == [0] * 3
    assert any(f"{name} is ignored" in each for each in result.summary["warnings"])


def test_failures_under_a_header_in_words_are_not_a_heating_load(sites):
    summary = cosim.run(sites.static({"electric_kw": [200] * 3, "Boiler Available": [1, 0, 1]}), Fixed()).summary
    assert summary["gas_kwh"] == 0 and any("Not read: 'Boiler Available'" in each for each in summary["warnings"])


def test_one_of_two_arrays_takes_its_own_sun_into_maintenance(sites):
    arrays = [{"name": name, "capacity_kw": kw, "column_capacity_kw": 10} for name, kw in (("a", 10), ("b", 30))]
    result = sites.best(LOADS, pv=[arrays[0], arrays[1] | {"maintenance": SECOND_HOUR}])
    assert (column(result, "pv_a_kw"), column(result, "pv_b_kw")) == ([10] * 3, [30, 0, 30])


@pytest.mark.parametrize("strategy", ["perfect", "stochastic", "load-following"])
def test_a_dearer_unit_stands_in_for_the_boiler_as_far_as_it_can(sites, strategy):
    site = sites.static(LOADS | {"pv_kw": 0}, boiler={"maintenance": SECOND_HOUR}, electric_boiler={"capacity_kw": 30})
    result = cosim.run(site, strategy=strategy)
    assert (column(result, "boiler_kw"), column(result, "electric_boiler_kw")) == ([40, 0, 40], [0, 30, 0])
    assert column(result, "gas_kw") == column(result, "baseline_gas_kw") == [50, 0, 50]
    assert column(result, "baseline_unmet_heating_kw") == [0, 40, 0]
    unmet = {"limit": "heating load", "period": "run", "missed_by": pytest.approx(10), "unit": "kWh"}
    assert result.summary["missed_limits"] == [unmet]


def test_a_tank_is_filled_for_the_chillers_maintenance(sites):
    plant = {"chiller": {"maintenance": SECOND_HOUR}, "chilled_water_tank": {"capacity_kwh": 100}}
    result = sites.best(LOADS | {"pv_kw": 0}, **plant)
    assert (column(result, "chiller_kw"), column(result, "grid_kw")) == ([200, 0, 100], [220, 180, 200])
    assert (column(result, "baseline_grid_kw"), result.summary["missed_limits"]) == ([200, 180, 200], [])


def test_a_master_reports_a_batterys_failure(sites, tmp_path):
    plant = {"battery": {"capacity_kwh": 90, "initial_kwh": 90, "availability": 0.9}}
    site = sites.static([130] * 2, tariff={"energy": [{"rate": 0.1}], "import_limit_kw": 100}, **plant)
    master = Master(cosim.export_fmu(site, tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    first, second = (master.step(electric_kw=130, battery_available=is_up)["battery_kw"] for is_up in (0, 1))
    master.close()
    assert (first, second) == (0, pytest.approx(90))


def test_survive_follows_an_arrays_failures(sites):
    plant = {"pv": {"capacity_kw": 100, "availability": 0.9}, "resilience": {"longest_outage_hours": 1}}
    found = cosim.survive(sites.static({"electric_kw": [50] * 4, "pv_kw": 100}, **plant))
    # It is up at the start, and then lasts an hour of its mean 5 · 0.9 / 0.1 between failures.
    assert found.table["probability"].item() == pytest.approx(0.9 * 2.718281828 ** (-1 / 45))


def test_the_engines_own_boiler_is_not_stopped_from_the_site_file(sites):
    with pytest.raises(cosim.InputError, match=r"boiler\.maintenance is for static mode"):
        cosim.run(sites.building(boiler={"maintenance": SECOND_HOUR}))


DAY = {"start": date(2018, 7, 2), "end": date(2018, 7, 2)}
THERMAL = {"electric_kw": [200] * 2, "heating_kw": [100] * 2, "cooling_kw": [100] * 2}
BLACKOUT = {"outages": [{"start": datetime(2018, 7, 2), "hours": 2}]}


@pytest.mark.parametrize(
    "plant",
    [
        {"generator": [ENGINE | {"heat_to_power": 2}], "absorption_chiller": {"capacity_kw": 100}},
        {"absorption_chiller": {"capacity_kw": 100, "boiler_driven": True}},
    ],
)
def test_heat_is_found_for_a_chiller_that_stands_in(sites, plant):
    result = cosim.run(sites.static(THERMAL, chiller={"maintenance": DAY}, **plant), Fixed())
    assert column(result, "absorption_cooling_kw") == [100, 100]


@pytest.mark.parametrize(("capacity_kw", "heat_kw"), [(300, 100), (210, 30), (200, 0), (0, 0)])
def test_in_a_blackout_a_heat_pump_stands_in_with_the_power_that_the_load_leaves(sites, capacity_kw, heat_kw):
    plant = {"generator": [ENGINE | {"capacity_kw": capacity_kw}], "heat_pump": {"capacity_kw": 100, "cop": 3}}
    result = cosim.run(sites.static(THERMAL, boiler={"maintenance": DAY}, resilience=BLACKOUT, **plant))
    assert column(result, "heat_pump_kw") == pytest.approx([heat_kw] * 2)
    assert column(result, "unserved_kw") == pytest.approx([max(200 - capacity_kw, 0)] * 2)


@pytest.mark.parametrize(("capacity_kw", "cooling_kw"), [(0, 0), (5, 50), (50, 100)])
def test_in_a_blackout_a_chiller_draws_no_more_than_is_made(sites, capacity_kw, cooling_kw):
    plant = {"generator": [ENGINE | {"capacity_kw": capacity_kw}], "electric_chiller": {"capacity_kw": 100, "cop": 10}}
    result = cosim.run(sites.static(THERMAL, resilience=BLACKOUT, **plant))
    assert column(result, "electric_chiller_kw") == pytest.approx([cooling_kw] * 2)


def test_a_chiller_that_is_down_is_no_help_to_survival(sites):
    """Its 20 kW would bring the load within the generator's 190."""
    plant = {"generator": [ENGINE | {"capacity_kw": 190}], "resilience": {"longest_outage_hours": 1}}
    found = cosim.survive(sites.static(THERMAL, chiller={"maintenance": DAY}, **plant))
    assert found.table["probability"].item() == 0
    assert any("taken to work in every outage" in each for each in found.summary["warnings"])
