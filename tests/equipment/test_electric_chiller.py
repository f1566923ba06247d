"""The building's chiller has a COP of 5, and its boiler's heat costs 0.04 / 0.8 = 0.05 a kWh."""

import pytest

import cosim
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.hosts.inputs import prepare
from cosim.hosts.site_loads import read_site_loads
from cosim.studies.running.run import run_on
from tests.hosts.fmi.master import Master
from tests.support import ENGINE, Fixed, column, meter_totals_kwh

LOADS = {"electric_kw": [200, 200, 200], "heating_kw": [100, 25, 0], "cooling_kw": [80, 80, 80]}
# A kWh of its cooling costs 0.1 · (1/4 − 1/5) = 0.005 more, and gives 0.8 · 1.25 = 1 kWh of heat.
RECOVERING = {"capacity_kw": 60, "cop": 4, "heat_recovery": 0.8}


@pytest.mark.parametrize("strategy", ["perfect", "stochastic", "stochastic-full", "deterministic"])
def test_it_runs_as_far_as_its_heat_is_used(sites, strategy):
    result = cosim.run(sites.static(LOADS, electric_chiller=RECOVERING), strategy=strategy)
    assert column(result, "electric_chiller_kw") == column(result, "recovered_heat_kw") == [60, 25, 0]
    assert result.summary["savings"] == pytest.approx(85 * (0.05 - 0.005))


def test_its_heat_drives_an_absorption_chiller_and_the_objective_is_the_bill(sites):
    loads = {"electric_kw": [200], "cooling_kw": [85]} | {"heating_kw": [0]}
    loads = {name: values * 2 for name, values in loads.items()}
    result = sites.best(loads, electric_chiller=RECOVERING, absorption_chiller={"capacity_kw": 100})
    # x + 0.7 x = 85, which draws 12.5 kW in place of 17.
    assert (column(result, "electric_chiller_kw"), column(result, "absorption_cooling_kw")) == ([50] * 2, [35] * 2)
    assert result.summary["solver"]["objective"] == pytest.approx(result.summary["cost"]["total"])
    assert result.summary["savings"] == pytest.approx(2 * 0.45)


def test_heat_that_it_vents_is_not_held_against_the_generator(sites):
    plant = {"generator": [ENGINE | {"heat_to_power": 1}], "electric_chiller": RECOVERING}
    command = Fixed(generator_kw=25, setpoints={"electric_chiller": 60})
    result = cosim.run(sites.static({"electric_kw": [200] * 2, "heating_kw": 25, "cooling_kw": 80}, **plant), command)
    assert result.summary["chp_efficiency"] == pytest.approx((25 + 25) / 100)


class HeatAndCold(Converter):
    """A heat pump that takes its heat from the chilled water."""

    section = stem = "heat_and_cold"
    title, bus = "Heat and cold", HEAT

    def flows_per_kw(self):
        return {ELECTRICITY: -0.25, COOLING: 0.75}


class HeatEngine(Converter):
    """An organic Rankine cycle."""

    section = stem = "heat_engine"
    title, bus = "Heat engine", ELECTRICITY

    def flows_per_kw(self):
        return {HEAT: -10.0}


@pytest.mark.parametrize(
    ("unit", "output_kw"), [(HeatAndCold(capacity_kw=90), [40, 25, 0]), (HeatEngine(capacity_kw=90), [0, 7.5, 10])]
)
def test_a_converter_may_join_any_buses(sites, unit, output_kw):
    generator = [ENGINE | {"heat_to_power": 1, "efficiency": 0.5}] * (unit.bus == ELECTRICITY)
    site = sites.static(LOADS | {"cooling_kw": [30] * 3}, generator=generator, control={"strategy": "perfect"})
    vars(site)["entries"] = (*site.entries, unit)
    del vars(site)["equipment"]
    result = run_on(prepare(site, read_site_loads(site), "the loads"))
    assert column(result, f"{unit.stem}_kw") == output_kw
    assert result.summary["solver"]["objective"] == pytest.approx(result.summary["cost"]["total"])


def test_the_fmu_gives_the_static_run(sites, tmp_path):
    site = sites.static(LOADS, electric_chiller=RECOVERING)
    master = Master(cosim.export_fmu(site, tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    steps = master.run(cosim.read_loads(site.loads.file)[list(LOADS)])
    master.close()
    assert [step["electric_chiller_kw"] for step in steps] == pytest.approx([60, 25, 0])


def test_the_engine_meters_it_and_its_own_plant_is_relieved(sites):
    site = sites.building(days=(2, 2), electric_chiller={"capacity_kw": 20, "cop": 8, "heat_recovery": 0.5})
    result = cosim.run(site, Fixed(setpoints={"electric_chiller": 20}))
    frame, summary = result.timeseries.between_time("11:00", "15:00"), result.summary
    assert frame["electric_chiller_kw"].tolist() == pytest.approx([20] * len(frame))
    assert (frame["chiller_electric_kw"] < frame["baseline_chiller_electric_kw"] - 2).all()
    assert summary["grid_kwh"] == pytest.approx(meter_totals_kwh(result.energyplus_folder)["ElectricityNet:Facility"])
    assert summary["self_check"]["passed"]
