"""Heat from gas costs 0.04 / 0.8 = 0.05 a kWh. From this boiler it costs 0.025 at night, and 0.25 by day."""

import numpy as np
import pytest

import cosim
from tests.hosts.fmi.master import Master
from tests.support import CHP, ENGINE, Fixed, cli, column

NIGHT = {"energy": [{"rate": 0.02, "hours": "00:00-06:00"}, {"rate": 0.2}]}
SITE = {"tariff": NIGHT, "boiler": {"efficiency": 0.8}, "electric_boiler": {"capacity_kw": 40, "efficiency": 0.8}}
LOADS = {"electric_kw": [100] * 24, "heating_kw": [60] * 24}


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_it_runs_while_its_heat_is_the_cheaper(sites, strategy):
    result = cosim.run(sites.static(LOADS, **SITE), strategy=strategy)
    assert column(result, "electric_boiler_kw") == [40] * 6 + [0] * 18
    assert column(result, "grid_kw") == [150] * 6 + [100] * 18
    assert column(result, "gas_kw") == [25] * 6 + [75] * 18
    assert result.summary["savings"] == pytest.approx(6 * 40 * (0.05 - 0.025))


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_it_sets_no_new_peak(sites, strategy):
    loads = LOADS | {"electric_kw": [100] * 12 + [120] * 12}
    result = cosim.run(sites.static(loads, **SITE | {"tariff": NIGHT | {"demand": [{"rate": 10}]}}), strategy=strategy)
    assert column(result, "electric_boiler_kw")[:6] == pytest.approx([20 * 0.8] * 6, abs=0.01)


def test_it_makes_no_more_than_is_wanted_unless_a_tank_takes_it(sites):
    loads = LOADS | {"heating_kw": [10] * 24}
    assert sum(column(sites.best(loads, **SITE), "electric_boiler_kw")) == pytest.approx(60)
    with_tank = sites.best(loads, **SITE, hot_water_tank={"capacity_kwh": 100})
    assert sum(column(with_tank, "electric_boiler_kw")) == pytest.approx(160)


@pytest.mark.slow
def test_in_closed_loop_it_relieves_the_boiler_and_loads_the_meter(sites):
    mornings = {"energy": [{"rate": 0.02, "hours": "00:00-12:00"}, {"rate": 0.2}]}
    site = sites.building(season="winter", days=(2, 3), tariff=mornings, electric_boiler={"capacity_kw": 20})
    result, static = cosim.run(site), cosim.run(site, static=True)
    heat_kw, baseline = result.timeseries["electric_boiler_kw"], cosim.run(site, strategy="none").timeseries
    assert result.summary["self_check"]["passed"]
    assert heat_kw.max() == pytest.approx(20)
    assert not heat_kw[heat_kw.index.hour >= 12].any()
    assert np.allclose(result.timeseries["grid_kw"] - baseline["grid_kw"], heat_kw, atol=1)
    assert result.summary["savings"] > 0.7 * static.summary["savings"] > 0


def test_the_fmu_has_it_as_an_output(sites, tmp_path):
    master = Master(cosim.export_fmu(sites.static(LOADS, **SITE), tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    steps = [master.step(electric_kw=100, heating_kw=60) for _ in range(8)]
    master.close()
    assert [step["electric_boiler_kw"] for step in steps] == pytest.approx([40] * 6 + [0] * 2)
    assert steps[0]["grid_kw"] == pytest.approx(150)


@pytest.mark.slow
def test_check_and_the_report_show_it(sites, tmp_path):
    path = sites.static_file(LOADS, **SITE)
    assert "electric_boiler" in cli("check", path).stdout
    assert "Electric boiler" in (cosim.run(path).save(tmp_path / "out") / "report.html").read_text("utf-8")


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_it_takes_the_power_that_a_minimum_load_leaves_over(sites, strategy):
    """90 kW from gas cost 90 · 0.16 an hour, against 80 · 0.3 from the grid."""
    plant = {"generator": [ENGINE | {"min_load": 0.9}], "electric_boiler": {"capacity_kw": 50}}
    result = cosim.run(sites.static([80] * 24, tariff={"energy": [{"rate": 0.3}]}, **plant), strategy=strategy)
    assert column(result, "electric_boiler_kw") == [10] * 24
    assert result.summary["savings"] == pytest.approx(24 * (24 - 14.4))


def test_its_heat_keeps_a_chiller_running_without_the_generator(sites):
    chiller = {"capacity_kw": 100, "min_load": 0.2, "min_run_hours": 16}
    plant = {"generator": [CHP], "absorption_chiller": chiller, "electric_boiler": {"capacity_kw": 100}}
    site = sites.static({"electric_kw": [200] * 4, "cooling_kw": [100] * 4}, **plant)
    result = cosim.run(site, Fixed(absorption_kw=35, setpoints={"electric_boiler": 100}))
    assert (column(result, "generator_kw"), column(result, "electric_boiler_kw")) == ([0] * 4, [50] * 4)
