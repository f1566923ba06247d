"""The model's own units in the other hosts, and their heat in the site's equipment."""

from datetime import datetime

import pandas as pd
import pytest

import cosim
from tests.hosts.energyplus import own_units as own
from tests.hosts.energyplus.offices import DAYS, office, site_of
from tests.hosts.fmi.engine_master import each_step, output, run_stock_engine
from tests.hosts.fmi.master import Master
from tests.support import Fixed, meter_totals_kwh

DAY = (DAYS[0], DAYS[0])
PIPED = own.on_the_return("InternalCombustionEngine", "Engine", own.engine("0.003,Unit Inlet,Unit Outlet"))
# The engine's power costs 3 · 0.03 a kWh, which pays only at the higher rate. Its own scheme runs it all day.
TARIFF = {"energy": [{"rate": 0.2, "hours": "09:00-17:00"}, {"rate": 0.05}], "sell_rate": 0}


def own_site(sites, **sections):
    plant = {"generator": [{"existing": "Engine"}], "control": {"strategy": "deterministic"}}
    return site_of(sites, office(extra=own.engine()), days=DAY, tariff=TARIFF, **plant | sections)


@pytest.mark.slow
def test_a_static_run_counts_against_the_models_own_scheme_as_the_closed_loop_does(sites):
    site = own_site(sites)
    static, looped = (cosim.run(site, static=each) for each in (True, False))
    assert static.summary["baseline_cost"] == pytest.approx(looped.summary["baseline_cost"])
    assert static.summary["generator_kwh"] == pytest.approx(40 * 8)
    assert static.summary["savings"] == pytest.approx(looped.summary["savings"], rel=1e-3)


def test_survive_counts_on_it(sites):
    found = cosim.survive(own_site(sites, resilience={"critical_kw": 40, "fuel_kwh": {"gas": 1e6}}))
    assert found.table["probability"].min() == 1
    assert found.summary["assumptions"]["generator 1"].startswith("40.0 kW")
    assert cosim.survive(own_site(sites, resilience={"critical_kw": 41})).table["probability"].iloc[-1] == 0


def test_an_fmu_dispatches_it(sites, tmp_path):
    master = Master(cosim.export_fmu(own_site(sites), tmp_path / "own.fmu")[0], tmp_path / "unpacked")
    made_kw = [master.step(electric_kw=100)["generator_kw"] for _ in range(24)]
    master.close()
    assert made_kw == pytest.approx([40 * (9 <= hour < 17) for hour in range(24)])


@pytest.mark.slow
def test_the_whole_model_drives_its_own_generator_and_battery(sites, tmp_path):
    text, plant = (
        office(extra=own.engine() + own.DC_BANK),
        {"generator": {"existing": "Engine"}, "battery": {"existing": "Bank"}},
    )
    site = site_of(sites, text, days=DAY, tariff=TARIFF, control={"strategy": "deterministic"}, **plant)
    done = run_stock_engine(*cosim.export_fmu(site, tmp_path / "own.fmu", fmi=1)[2:])
    assert done.returncode == 0, done.stdout + done.stderr
    summary, meters = cosim.run(site).summary, meter_totals_kwh(tmp_path)
    assert meters["NaturalGas:Facility"] == pytest.approx(summary["gas_kwh"], rel=0.01)
    assert meters["ElectricityNet:Facility"] == pytest.approx(summary["grid_kwh"], rel=0.01)
    assert output(tmp_path, "battery_kwh").max() == pytest.approx(80, rel=0.01)


@pytest.mark.slow
def test_the_whole_model_sheds_load_in_a_grid_outage(sites, tmp_path):
    resilience = {"outages": [{"start": datetime(2018, 7, 2, 10), "hours": 4}]}
    site = sites.building(days=(2, 2), generator={"capacity_kw": 30, "efficiency": 0.3}, resilience=resilience)
    done = run_stock_engine(*cosim.export_fmu(site, tmp_path / "dark.fmu", fmi=1)[2:])
    assert done.returncode == 0, done.stdout + done.stderr
    looped = cosim.run(site).timeseries
    grid_kw = pd.Series(each_step(tmp_path / "eplusout.mtr", "ElectricityNet:Facility") / 9e5, looped.index)
    assert grid_kw.between_time("10:00", "13:45").abs().max() < 1
    assert looped["shed_kw"].max() + looped["unserved_kw"].max() > 20
    assert grid_kw.sum() == pytest.approx(looped["grid_kw"].sum(), rel=0.02)


def test_its_heat_is_taken_out_of_the_loop_for_a_tank_and_given_back(sites):
    plant = {"generator": {"existing": "Engine"}, "hot_water_tank": {"capacity_kwh": 100}}
    site = site_of(sites, PIPED, days=DAY, tariff=TARIFF, **plant)

    def run(tank_kw):
        def command(seen):
            return cosim.Command(
                generator_kw=40 * (seen.time.hour in (10, 11)), hot_tank_kw=tank_kw.get(seen.time.hour, 0)
            )

        return cosim.run(site, Fixed(command))

    plain, stored = run({}), run({10: -30, 11: -30, 13: 30, 14: 30})
    more_kw = (stored.timeseries["boiler_gas_kw"] - plain.timeseries["boiler_gas_kw"]) * 0.8
    assert stored.timeseries["hot_tank_kwh"].max() == pytest.approx(60, rel=0.01)
    # The load takes all of the engine's heat, so what is stored falls on the boiler until it is given back.
    assert more_kw.between_time("10:00", "12:45").sum() / 4 == pytest.approx(60, rel=0.1)
    assert more_kw.sum() / 4 == pytest.approx(0, abs=5)
    assert stored.summary["self_check"]["passed"]


@pytest.mark.slow
def test_its_heat_drives_an_absorption_chiller(sites):
    plant = {"generator": {"existing": "Engine", "heat_to_power": 1.2}, "absorption_chiller": {"capacity_kw": 50}}
    # Reheat keeps the hot water loop in use in summer. The model's engine gives no heat to a loop that is idle.
    reheated = PIPED.replace("Until: 06:00,16,Until: 19:00,21,Until: 24:00,16", "Until: 24:00,23.9")
    reheated = reheated.replace(
        "Supply Air Heating Setpoint,Temperature,12", "Supply Air Heating Setpoint,Temperature,13.5"
    )
    site = sites.building(model=sites.model((r"\A.*\Z", lambda _: reheated)), days=(2, 2), tariff=TARIFF, **plant)
    result = cosim.run(site, Fixed(generator_kw=40, absorption_kw=28))
    frame = result.timeseries.between_time("11:00", "15:00")
    assert frame["absorption_cooling_kw"].tolist() == pytest.approx([28] * len(frame))
    assert any("counts only on the heat that they took" in each for each in result.summary["warnings"])
    # The loop had no use for this heat, so the boiler burns no more for it.
    assert (frame["boiler_gas_kw"] - frame["baseline_boiler_gas_kw"]).mean() == pytest.approx(0, abs=2)
    assert (frame["absorption_heat_kw"] + frame["recovered_heat_kw"] <= 0.4 * 120 + 0.1).all()
    assert (frame["chiller_electric_kw"] < frame["baseline_chiller_electric_kw"]).all()
    assert result.summary["self_check"]["passed"]
