"""Several units of one kind."""

import numpy as np
import pytest

import cosim
from cosim.control.stochastic import Stochastic
from tests.hosts.fmi.master import Master
from tests.support import CHP, OFFICE_TARIFF, Fixed, column, meter_totals_kwh, office_loads

STORE = {"capacity_kwh": 120, "charge_kw": 40, "discharge_kw": 40}
SUN = {"capacity_kw": 60, "weather": "Chicago"}
WHOLE = {
    "battery": STORE,
    "hot_water_tank": STORE,
    "chilled_water_tank": STORE,
    "absorption_chiller": {"capacity_kw": 80},
    "pv": SUN,
    "solar_thermal": SUN,
}


def halves(unit):
    half = {key: value if key == "weather" else value / 2 for key, value in unit.items()}
    return [half | {"name": "east"}, half | {"name": "West wing"}]


@pytest.mark.parametrize("strategy", ["perfect", "stochastic", "economic", "threshold", "heat-following"])
@pytest.mark.parametrize("section", WHOLE)
def test_two_halves_save_what_one_whole_does(sites, section, strategy):
    plant = {"generator": [CHP | {"capacity_kw": 50}], "tariff": OFFICE_TARIFF, "control": {"scenarios": 3}}
    whole, split = (
        cosim.run(sites.static(office_loads(2), **plant, **{section: units}), strategy=strategy)
        for units in (WHOLE[section], halves(WHOLE[section]))
    )
    assert split.summary["savings"] == pytest.approx(whole.summary["savings"], rel=0.005)
    assert set(whole.timeseries) < set(split.timeseries)


def test_the_better_battery_is_used_first(sites):
    batteries = [{"name": "old", "capacity_kwh": 20, "charge_efficiency": 0.8}, {"name": "new", "capacity_kwh": 10}]
    tariff = {"energy": [{"rate": 0.1, "hours": "00:00-01:00"}, {"rate": 0.2}]}
    result = sites.best([50, 18], battery=batteries, tariff=tariff)
    assert (column(result, "battery_new_kw"), column(result, "battery_old_kw")) == ([-10, 10], [-10, 8])
    assert (column(result, "battery_kw"), column(result, "battery_kwh")) == ([-20, 18], [18, 0])


def test_scarce_heat_goes_to_the_better_chiller(sites):
    chillers = [{"name": "single", "capacity_kw": 100, "cop": 0.7}, {"name": "double", "capacity_kw": 60, "cop": 1.2}]
    engine = {"capacity_kw": 50, "efficiency": 0.3, "heat_to_power": 2}
    loads = {"electric_kw": [200, 200], "cooling_kw": 300}
    result = sites.best(loads, generator=[engine], absorption_chiller=chillers, gas={"price_per_kwh": 0.01})
    # Of 100 kW of heat, 60 / 1.2 = 50 go to the one, and the other makes 50 · 0.7.
    assert column(result, "absorption_chiller_double_kw") == [60, 60]
    assert column(result, "absorption_cooling_kw") == [95, 95]


def test_a_command_sets_one_unit_by_name_or_all_by_their_total(sites):
    site = sites.static([100, 100], battery=halves(STORE))
    assert column(cosim.run(site, Fixed(setpoints={"West wing": -5})), "battery_west_wing_kw") == [-5, -5]
    shared = cosim.run(site, Fixed(battery_kw=-30))
    assert (column(shared, "battery_east_kw"), column(shared, "battery_west_wing_kw")) == ([-20, -20], [-10, -10])
    with pytest.warns(cosim.CosimWarning, match="It may set: battery_east, battery_west_wing"):
        cosim.run(site, Fixed(setpoints={"north": 1}))


def test_a_unit_is_changed_by_name_and_written_back(sites, tmp_path):
    site = cosim.load_site(sites.static_file([1, 1], battery=halves(STORE)), {"battery.east.capacity_kwh": 7})
    assert [unit.capacity_kwh for unit in site.battery] == [7, 60]
    saved = cosim.load_result(cosim.run(site, strategy="none").save(tmp_path / "out"))
    assert [unit["name"] for unit in saved.summary["site"]["battery"]] == ["east", "West wing"]
    with pytest.raises(cosim.InputError, match="two entries named 'a'"):
        sites.static([1, 1], battery=[STORE | {"name": "a"}, STORE | {"name": "A"}])


@pytest.mark.slow
def test_the_engine_takes_each_unit(sites):
    arrays = [{"name": name, "capacity_kw": 10, "azimuth_degrees": way} for name, way in (("e", 90), ("s", 180), ("w", 270))]  # fmt: skip
    plant = {section: halves(WHOLE[section]) for section in ("battery", "absorption_chiller", "chilled_water_tank")}
    result = cosim.run(sites.building(days=(2, 3), generator=[CHP], pv=arrays, **plant))
    t, morning = result.timeseries, result.timeseries.index.hour < 11
    assert result.summary["grid_kwh"] == pytest.approx(
        meter_totals_kwh(result.energyplus_folder)["ElectricityNet:Facility"]
    )
    assert np.allclose(t.pv_kw, t.pv_e_kw + t.pv_s_kw + t.pv_w_kw)
    assert t.pv_e_kw[morning].sum() > t.pv_s_kw[morning].sum() > t.pv_w_kw[morning].sum() > 0
    assert min(t.battery_east_kw.max(), t.battery_west_wing_kw.max(), t.absorption_chiller_west_wing_kw.max()) > 1
    assert result.summary["self_check"]["passed"]


def test_the_fmu_has_each_unit_and_their_total(sites, tmp_path):
    loads, plant = office_loads(2), {"battery": halves(STORE), "tariff": OFFICE_TARIFF}
    site = sites.static(loads, **plant)
    master = Master(cosim.export_fmu(site, tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    outputs = master.run(loads)
    master.close()
    static = cosim.run(site).timeseries
    for name in ("battery_kw", "battery_east_kw", "battery_west_wing_kwh"):
        assert [each[name] for each in outputs] == pytest.approx(static[name].tolist(), abs=1e-6)


def test_a_wrapper_may_change_the_total_of_two_units(sites):
    class NoBattery(Stochastic):
        def observe(self, observation):
            command = super().observe(observation)
            command.battery_kw = 0.0
            return command

    site = sites.static(office_loads(1), tariff=OFFICE_TARIFF, battery=halves(STORE))
    assert any(column(cosim.run(site), "battery_kw"))
    assert not any(column(cosim.run(site, NoBattery()), "battery_kw"))


def test_a_total_is_shared_so_that_each_unit_reaches_its_minimum_load(sites):
    chillers = [{"name": name, "capacity_kw": 100, "min_load": 0.3} for name in "ab"]
    plant = {"generator": [CHP | {"capacity_kw": 200}], "absorption_chiller": chillers}
    site = sites.static({"electric_kw": [400] * 2, "cooling_kw": [300] * 2}, **plant)
    assert column(cosim.run(site, Fixed(generator_kw=200, absorption_kw=120)), "absorption_cooling_kw") == [120] * 2
