"""Grid outages. The engine makes 100 kW from 400 of gas, and costs more to run than the grid."""

from datetime import datetime

import numpy as np
import pytest

import cosim
from cosim.hosts.energyplus.checks.effects import heat_index_c
from tests.hosts.energyplus import own_units
from tests.hosts.energyplus.offices import FLAT_CURVES
from tests.hosts.fmi.master import Master
from tests.support import ENGINE, Fixed, column, meter_totals_kwh


def outage(hour, hours, day=(7, 2), **keys):
    return {"outages": [{"start": datetime(2018, *day, hour), "hours": hours}], **keys}


@pytest.mark.parametrize("strategy", ["stochastic", "perfect", "load-following", "threshold"])
def test_the_generator_and_then_the_battery_carry_the_critical_load(sites, strategy):
    battery = {"capacity_kwh": 50, "reserve_fraction": 1}
    site = sites.static([200] * 6, generator=[ENGINE], battery=battery, resilience=outage(1, 3, critical_fraction=0.6))
    result = cosim.run(site, strategy=strategy)
    assert column(result, "grid_kw")[1:4] == column(result, "baseline_grid_kw")[1:4] == [0, 0, 0]
    assert column(result, "battery_kw")[1:4] == [20, 20, 10]
    assert column(result, "unserved_kw") == [0, 0, 0, 10, 0, 0]
    assert column(result, "shed_kw") == [0, 80, 80, 80, 0, 0]
    (found,) = result.summary["resilience"]["outages"]
    assert (found["hours_carried"], found["critical_kwh"], found["generator_fuel_kwh"]) == (2, 360, 1200)


def test_fuel_runs_out_and_each_outage_has_its_own_stock(sites):
    unit = ENGINE | {"fuel": "diesel", "min_load": 0.9, "allowed_hours": "20:00-21:00"}
    two = {"outages": outage(0, 3)["outages"] + outage(4, 1)["outages"], "fuel_kwh": {"diesel": 500}}
    site = sites.static([50] * 5, generator=[unit], fuels={"diesel": {"price_per_kwh": 0.1}}, resilience=two)
    result = cosim.run(site)
    assert column(result, "generator_kw") == [50, 50, 25, 0, 50]
    assert result.summary["savings"] == pytest.approx(-70)


def test_spare_sun_charges_the_battery_and_is_never_exported(sites):
    loads = {"electric_kw": [40] * 3, "pv_kw": [100, 100, 0]}
    plant = {"pv": {"capacity_kw": 100}, "battery": {"capacity_kwh": 70, "discharge_kw": 30}}
    site = sites.static(loads, tariff={"energy": [{"rate": 0.1}], "sell_rate": 0.05}, **plant, resilience=outage(0, 3))
    result = cosim.run(site)
    assert (column(result, "pv_kw"), column(result, "unserved_kw")) == ([100, 50, 0], [0, 0, 10])


def test_the_controller_gets_no_notice_and_none_saves_nothing(sites):
    plant = {"generator": [ENGINE], "battery": {"capacity_kwh": 100}}
    site, idle = sites.static([150] * 6, **plant, resilience=outage(3, 2)), Fixed()
    assert (
        column(cosim.run(site), "battery_kwh")[:3]
        == column(cosim.run(sites.static([150] * 6, **plant)), "battery_kwh")[:3]
    )
    cosim.run(site, idle)
    assert [seen.grid_available for seen in idle.seen] == [True] * 3 + [False] * 2 + [True]
    assert cosim.run(site, strategy="none").summary["savings"] == 0


@pytest.mark.parametrize("strategy", ["stochastic", "perfect"])
def test_a_reserve_is_kept_and_its_cost_is_given(sites, strategy):
    """Each day, the 40 kWh that are kept would have earned 0.2 each."""
    tariff = {"energy": [{"rate": 0.3, "hours": "12:00-18:00"}, {"rate": 0.1}]}
    result = cosim.run(
        sites.static([100] * 48, tariff=tariff, battery={"capacity_kwh": 100, "reserve_fraction": 0.4}),
        strategy=strategy,
    )
    assert min(column(result, "battery_kwh")) == 40
    assert result.summary["resilience"]["reserve_cost_per_year"] == pytest.approx(365 * 8)


def test_a_spent_reserve_is_refilled_without_a_new_peak(sites):
    tariff, loads = {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]}, [100, 50, 50] + [90] * 21
    site = sites.static(
        loads, tariff=tariff, battery={"capacity_kwh": 80, "reserve_fraction": 1}, resilience=outage(1, 2)
    )
    result = cosim.run(site)
    assert (column(result, "battery_kwh")[2], column(result, "battery_kwh")[-1]) == (0, 80)
    assert max(column(result, "grid_kw")) == 100


def test_the_fmu_takes_an_outage_from_its_master(sites, tmp_path):
    site = sites.static([150] * 4, generator=[ENGINE], resilience={"critical_kw": 120})
    master = Master(cosim.export_fmu(site, tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    steps = [master.step(electric_kw=150, grid_available=is_up) for is_up in (1, 0, 1)]
    master.close()
    assert [(step["grid_kw"], step["unserved_kw"]) for step in steps] == [(150, 0), (0, 20), (150, 0)]


def test_the_heat_index_is_the_weather_services():
    """From its chart, in °F."""
    air_f, humidity, index_f = np.array([(80, 40, 80), (90, 60, 100), (96, 65, 121), (86, 90, 105)], dtype=float).T
    assert heat_index_c((air_f - 32) / 1.8, humidity) * 1.8 + 32 == pytest.approx(index_f, abs=0.6)


def test_an_outage_at_the_periods_end_has_no_restart_peak(sites):
    (found,) = cosim.run(sites.static([100] * 4, resilience=outage(2, 2))).summary["resilience"]["outages"]
    assert found["restart_peak_kw"] is found["usual_peak_kw"] is None


def dark(sites, capacity_kw, strategy=None, extra="", existing=None, **keys):
    generator = {"existing": existing} if existing else ENGINE | {"capacity_kw": capacity_kw}
    model = {"model": sites.model(extra=extra)} if extra else {}
    site = sites.building(days=(2, 3), generator=[generator], resilience=outage(10, 6, **keys), **model)
    result = cosim.run(site, strategy=strategy)
    assert result.summary["self_check"]["passed"]
    return result, result.timeseries.query("grid_available == 0")


def test_in_closed_loop_the_building_sheds_in_order_and_warms(sites, tmp_path):
    result, during = dark(sites, 20, "load-following", shed_order=["air_loops", "plant", "plugs"])
    assert not during["grid_kw"].any()
    assert (during["grid_meter_kw"] <= during["unserved_kw"] + 1e-6).all()
    assert during["grid_meter_kw"].abs().max() < 1
    assert not during["chiller_electric_kw"].any()
    assert (during["lights_kw"] + during["plugs_kw"]).to_numpy() == pytest.approx(20, abs=1)
    assert during["lights_kw"].min() > during["plugs_kw"].max()
    metered_kwh = meter_totals_kwh(result.energyplus_folder)["ElectricityNet:Facility"]
    assert metered_kwh == pytest.approx(result.summary["grid_kwh"], abs=1)
    (found,) = result.summary["resilience"]["outages"]
    assert found["highest_heat_index_c"] > 29 > result.timeseries["heat_index_c"].iloc[36:40].max()
    assert found["restart_peak_kw"] + 20 > found["usual_peak_kw"] < found["baseline_restart_peak_kw"]


@pytest.mark.slow
def test_in_closed_loop_a_large_generator_hides_the_outage(sites):
    _, during = dark(sites, 300, "load-following")
    assert during["unserved_kw"].sum() < 0.005 * during["electric_kw"].sum()
    assert during["zone_max_c"].max() < 25 < during["baseline_zone_max_c"].max()


@pytest.mark.slow
def test_in_closed_loop_shedding_in_lumps_is_no_shortfall_of_a_large_generator(sites):
    result, during = dark(sites, 300, "load-following", critical_fraction=0.5)
    assert during["unserved_kw"].to_numpy() == pytest.approx(during["grid_meter_kw"].clip(lower=0), abs=1e-3)
    assert during["generator_kw"].sum() < 0.51 * during["electric_kw"].sum()
    assert result.summary["resilience"]["outages"][0]["hours_carried"] == 6


@pytest.mark.slow
def test_in_closed_loop_none_is_the_dark_baseline(sites):
    result, during = dark(sites, 300, "none")
    assert result.summary["savings"] == pytest.approx(0, abs=1e-6)
    assert not during["lights_kw"].any()


@pytest.mark.slow
def test_in_closed_loop_the_restart_is_expected(sites):
    """The generator can carry any load, so only an error of the nowcast reaches the meter."""
    result, _ = dark(sites, 300, "load-following", critical_fraction=0.3)
    first = result.timeseries.loc["2018-07-02 16:00"]
    (found,) = result.summary["resilience"]["outages"]
    assert abs(first["grid_kw"]) < 0.5 * (first["electric_kw"] - found["usual_peak_kw"])


OWN_ENGINE = own_units.engine() + FLAT_CURVES


@pytest.mark.slow
def test_in_closed_loop_the_models_own_generation_is_no_unserved_load(sites):
    result, _ = dark(sites, 1, "none", OWN_ENGINE)
    (found,) = result.summary["resilience"]["outages"]
    assert found["unserved_kwh"] == pytest.approx(found["critical_kwh"])
    assert any("makes 240 kWh while the building's loads are off" in each for each in result.summary["warnings"])


@pytest.mark.slow
def test_in_closed_loop_an_existing_generator_neither_imports_nor_exports(sites):
    _, during = dark(sites, None, "load-following", OWN_ENGINE, "Engine")
    assert not during["grid_kw"].any()
    assert during["grid_meter_kw"].any()


@pytest.mark.slow
def test_in_closed_loop_servers_stop_with_the_air_loops(sites):
    servers = """ElectricEquipment:ITE:AirCooled,Servers,Core,FlowFromSystem,Watts/Unit,500,10,,Always On,Always On,
        One by two,0,0.0001,One by two,One,15,None,ZoneAirNode;"""
    _, during = dark(sites, 1, "none", servers + FLAT_CURVES)
    assert not during["plugs_kw"].any()


COOLED = {"electric_kw": [120] * 2, "cooling_kw": 200}  # the chiller draws 40 kW of it
HEATED = {"electric_kw": [160] * 2, "heating_kw": 90}  # by resistance


@pytest.mark.parametrize(
    ("loads", "sections", "name", "kw", "generator_kw"),
    [
        # 120 = x + 0.7 · 1.5 x / 5
        (COOLED, {"absorption_chiller": {"capacity_kw": 200}}, "absorption_cooling_kw", 1.05 * 120 / 1.21, 120 / 1.21),
        # 200 kW of cooling at a COP of 10 takes 20 kW less.
        (COOLED, {"electric_chiller": {"capacity_kw": 300, "cop": 10}}, "electric_chiller_kw", 200, 100),
        (COOLED, {"ice_storage": {"capacity_kwh": 500, "initial_kwh": 500}}, "ice_storage_kw", 100, 100),
        # 160 = x + 1.5 x, up to the heating load
        (HEATED, {"boiler": {"electric_share": 1}}, "recovered_heat_kw", 90, 70),
    ],
)
def test_heat_and_cooling_carry_what_the_generator_cannot(sites, loads, sections, name, kw, generator_kw):
    site = sites.static(loads, generator=[ENGINE | {"heat_to_power": 1.5}], resilience=outage(0, 2), **sections)
    result = cosim.run(site)
    assert column(result, name) == pytest.approx([kw] * 2, abs=1e-3)
    assert column(result, "generator_kw") == pytest.approx([generator_kw] * 2, abs=1e-3)
    assert column(result, "unserved_kw") == [0, 0]


def test_a_tank_and_then_a_heat_pump_relieve_resistance_heat(sites):
    plant = {"heat_pump": {"capacity_kw": 90, "cop": 3}, "hot_water_tank": {"capacity_kwh": 200, "initial_kwh": 90}}
    site = sites.static(HEATED, generator=[ENGINE], boiler={"electric_share": 1}, resilience=outage(0, 2), **plant)
    result = cosim.run(site)
    assert (column(result, "hot_tank_kw"), column(result, "heat_pump_kw")) == ([90, 0], [0, 90])
    assert (column(result, "generator_kw"), column(result, "unserved_kw")) == ([70, 100], [0, 0])


def test_survive_counts_on_what_a_run_does(sites):
    plant = {"generator": [ENGINE], "ice_storage": {"capacity_kwh": 300, "initial_kwh": 300, "loss_per_hour": 0}}
    loads = {"electric_kw": [120] * 6, "cooling_kw": 200}
    site = sites.static(loads, resilience=outage(0, 6, longest_outage_hours=5), control={"strategy": "none"}, **plant)
    # Each hour takes 100 kWh of ice, to spare the 20 kW that the generator lacks.
    assert cosim.survive(site).table["probability"].tolist() == [1, 1, 1, 0, 0]
    assert cosim.run(site, strategy="economic").summary["resilience"]["outages"][0]["hours_carried"] == 3


def test_load_that_an_outage_held_up_is_made_up_at_its_own_rate(sites):
    site = sites.static([200] * 9, reschedulable={"kw": 50, "window_hours": 3}, resilience=outage(3, 3))
    result = cosim.run(site, Fixed(lambda seen: cosim.Command(defer_kw=[50 * (seen.time.hour < 3)])))
    assert column(result, "made_up_kw") == [0, 0, 0, 0, 0, 0, 50, 50, 50]
    late = {"limit": "window of reschedulable 1", "period": "run", "missed_by": 150, "unit": "kWh"}
    assert result.summary["missed_limits"] == [late]


@pytest.mark.parametrize("strategy", ["stochastic", "perfect"])
@pytest.mark.parametrize("hours", [3, 8])
def test_an_optimiser_goes_on_with_overdue_load(sites, strategy, hours):
    tariff = {"energy": [{"rate": 0.3, "hours": "00:00-03:00"}, {"rate": 0.1}]}
    plant = {"reschedulable": {"kw": 50, "window_hours": 3}, "resilience": outage(3, hours)}
    result = cosim.run(sites.static([200] * 12, tariff=tariff, **plant), strategy=strategy)
    assert result.summary["solver"]["fallbacks"] == 0
    assert column(result, "made_up_kw")[3 + hours :][:3] == [50, 50, 50][: 9 - hours]


def test_nothing_is_sold_while_the_grid_is_down(sites):
    tariff = {"energy": [{"rate": 0.1}], "export": "buy_all_sell_all", "sell_rate": 0.3}
    loads = {"electric_kw": [200] * 2, "pv_kw": 100}
    result = cosim.run(sites.static(loads, tariff=tariff, pv={"capacity_kw": 100}, resilience=outage(0, 1)))
    assert result.summary["savings"] == pytest.approx(100 * 0.3)


def test_standing_losses_do_not_drain_a_reserve_under_a_rule(sites):
    site = sites.static([100] * 3, battery={"capacity_kwh": 100, "reserve_fraction": 0.5, "loss_per_hour": 0.1})
    result = cosim.run(site, strategy="load-following")
    assert (column(result, "battery_kwh"), column(result, "battery_kw")) == ([50] * 3, [-5] * 3)
    (missed,) = cosim.run(site, strategy="none").summary["missed_limits"]
    assert (missed["limit"], missed["missed_by"]) == ("reserve of battery", pytest.approx(50 * (1 - 0.9**3)))


def test_a_rule_with_a_battery_leaves_an_outage_in_forbidden_hours_to_the_host(sites):
    site = sites.static(
        {"electric_kw": [50] * 24},
        tariff={"energy": [{"rate": 0.01}], "demand": [{"rate": 5}]},
        generator={"capacity_kw": 100, "efficiency": 0.3, "allowed_hours": "06:00-22:00", "max_hours_per_month": 5},
        battery={"capacity_kwh": 10},
        resilience={"outages": [{"start": "2018-07-02T02:00:00", "hours": 2}]},
    )
    (outage,) = cosim.run(site, strategy="economic").summary["resilience"]["outages"]
    assert outage["served_kwh"] == pytest.approx(100)
