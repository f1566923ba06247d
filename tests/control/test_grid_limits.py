"""`tariff.import_limit_kw`, and a battery's `charges_from` and `may_export`. The engine costs more than the grid."""

import numpy as np
import pytest

import cosim
from cosim.control.strategies import CAUSAL
from tests.hosts.fmi.master import Master
from tests.support import ENGINE, FLAT, Fixed, column, office_loads

LIMITED = FLAT | {"import_limit_kw": 100}
RUNNING = [*sorted(set(CAUSAL) - {"none", "table"}), "perfect"]
DEAR_LATE = {"energy": [{"rate": 0.5, "hours": "02:00-04:00"}, {"rate": 0.1}]}


@pytest.mark.parametrize("strategy", RUNNING)
def test_every_strategy_keeps_the_import_limit_or_lists_what_it_cannot(sites, strategy):
    site = sites.static([80, 130, 230], tariff=LIMITED, generator=[ENGINE], control={"schedule": "20:00-21:00"})
    result = cosim.run(site, strategy=strategy)
    assert max(column(result, "grid_kw")[:2]) <= 100
    assert column(result, "grid_kw")[2] == 130
    assert result.summary["missed_limits"] == [{"limit": "import", "period": "run", "missed_by": 30, "unit": "kWh"}]
    assert any("import_limit_kw" in message for message in result.summary["warnings"])


def test_nothing_runs_under_none(sites):
    summary = cosim.run(sites.static([80, 130], tariff=LIMITED, generator=[ENGINE]), strategy="none").summary
    assert (summary["savings"], summary["missed_limits"][0]["missed_by"]) == (0, 30)


def test_the_host_uses_every_unit_in_order_for_a_controller_that_does_nothing(sites):
    plant = {
        "generator": [ENGINE | {"capacity_kw": 20, "min_load": 0.5}],
        "battery": {"capacity_kwh": 100, "initial_kwh": 100, "discharge_kw": 10},
        "chilled_water_tank": {"capacity_kwh": 500, "initial_kwh": 500},
        "reschedulable": {"kw": 10, "window_hours": 8},
        "curtailment": {"kw": 10},
    }
    loads = {"electric_kw": [105, 125, 135, 145, 155, 50, 50, 50], "cooling_kw": 50}
    result = cosim.run(sites.static(loads, tariff=LIMITED, **plant), Fixed())
    assert column(result, "generator_kw")[:5] == [10, 20, 20, 20, 20]
    assert column(result, "chilled_tank_kw")[:5] == [0, 25, 50, 50, 50]
    assert column(result, "battery_kw")[:5] == [0, 0, 5, 10, 10]
    assert column(result, "deferred_kw")[:5] == [0, 0, 0, 5, 10]
    assert column(result, "curtailed_kw")[:5] == [0, 0, 0, 0, 10]
    assert result.summary["missed_limits"] == []


@pytest.mark.parametrize("strategy", ["perfect", "stochastic", "deterministic", "load-following"])
def test_a_battery_is_filled_ahead_of_the_limit(sites, strategy):
    site = sites.static([60, 60, 140, 140], tariff=LIMITED, battery={"capacity_kwh": 80})
    assert column(cosim.run(site, strategy=strategy), "grid_kw") == [100] * 4


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_a_battery_that_charges_from_pv_takes_no_more_than_the_array_gives(sites, strategy):
    loads = {"electric_kw": [100] * 4, "pv_kw": [10, 20, 0, 0]}
    plant = {"pv": {"capacity_kw": 20}, "battery": {"capacity_kwh": 100, "charges_from": "pv"}}
    result = cosim.run(sites.static(loads, tariff=DEAR_LATE, **plant), strategy=strategy)
    assert column(result, "battery_kw")[:2] == [-10, -20]
    assert result.summary["savings"] == pytest.approx(30 * 0.5)
    assert column(cosim.run(sites.static(loads, **plant), Fixed(battery_kw=-50)), "battery_kw") == [-10, -20, 0, 0]


def test_a_battery_with_no_array_to_charge_from_is_named(sites):
    site = sites.static([100] * 2, battery={"capacity_kwh": 100, "charges_from": "pv"})
    assert any("has no [pv]" in message for message in cosim.run(site).summary["warnings"])


@pytest.mark.parametrize(
    "controller",
    ["perfect", "stochastic", Fixed(lambda seen: cosim.Command(battery_kw=500 if seen.time.hour > 1 else -50))],
)
def test_a_battery_that_may_not_export_serves_the_load_while_the_array_exports(sites, controller):
    tariff = {"energy": [{"rate": 0.5, "sell_rate": 0.4, "hours": "02:00-04:00"}, {"rate": 0.1, "sell_rate": 0}]}
    plant = {"pv": {"capacity_kw": 20}, "battery": {"capacity_kwh": 100, "may_export": False}}
    result = cosim.run(
        sites.static({"electric_kw": [30] * 4, "pv_kw": [0, 0, 20, 0]}, tariff=tariff, **plant), controller
    )
    assert (column(result, "battery_kw")[2:], column(result, "grid_kw")[2:]) == ([30, 30], [-20, 0])


def test_the_fmu_keeps_the_limit_under_a_rule_with_a_battery(sites, tmp_path):
    site = sites.static([60, 140], tariff=LIMITED, battery={"capacity_kwh": 80}, control={"strategy": "economic"})
    master = Master(cosim.export_fmu(site, tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    assert [master.step(electric_kw=kw)["grid_kw"] for kw in (60, 140)] == pytest.approx([100, 100])
    master.close()


@pytest.mark.slow
def test_the_engines_meter_keeps_near_the_limit(sites):
    site = sites.building(days=(2, 2), tariff=FLAT | {"import_limit_kw": 150}, generator=[ENGINE])
    frame = cosim.run(site).timeseries
    assert frame["baseline_grid_kw"].max() > 200
    assert frame["grid_kw"].max() == pytest.approx(150, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["der-cam", "ornl"])
def test_sizing_buys_what_keeps_the_limit_though_it_loses_money(sites, method):
    loads = office_loads(365, "2018-01-01")[["electric_kw"]]
    site = sites.static(loads, tariff=FLAT | {"import_limit_kw": 200}, control={"strategy": "economic"})
    found = cosim.size(site, method, draws=1)
    assert found.summary["npv"] < 0
    assert any("chosen for tariff.import_limit_kw" in message for message in found.summary["warnings"])
    assert np.max(cosim.run(found.site).timeseries["grid_kw"]) <= 200 + 1e-3 < loads["electric_kw"].max()


THREE_HOURS_OVER = ([60] * 14 + [130] * 3 + [60] * 7) * 5


@pytest.mark.parametrize("strategy", ["stochastic", "deterministic"])
@pytest.mark.parametrize(
    "plant",
    [
        {"battery": {"capacity_kwh": 200, "loss_per_hour": 0.0001}},
        {"generator": [{"capacity_kw": 50, "efficiency": 0.5, "max_hours_per_month": 15}]},
    ],
)
def test_no_mean_or_relaxation_hides_what_the_limit_will_need(sites, strategy, plant):
    """The hours above the limit average out in any block of two or more. The engine has just their 15 hours."""
    result = cosim.run(sites.static(THREE_HOURS_OVER, tariff=LIMITED, **plant), strategy=strategy)
    assert result.summary["missed_limits"] == []


@pytest.mark.parametrize("cops", [(3.1, 8), (8, 3.1)])
def test_the_better_chiller_keeps_the_limit_wherever_it_is_listed(sites, cops):
    chillers = [{"name": f"c{at}", "capacity_kw": 200, "cop": cop} for at, cop in enumerate(cops)]
    site = sites.static(
        {"electric_kw": [130], "cooling_kw": [200]}, tariff=LIMITED, chiller={"cop": 3}, electric_chiller=chillers
    )
    assert column(cosim.run(site, Fixed()), "grid_kw") == pytest.approx([100])


def test_the_run_with_no_reserve_adds_no_warning_of_its_own(sites):
    site = sites.static([60] * 4 + [200] * 2, tariff=LIMITED, battery={"capacity_kwh": 100, "reserve_fraction": 0.5})
    passed = [each for each in cosim.run(site).summary["warnings"] if each.startswith("The import exceeded")]
    assert len(passed) == 1
    assert "150.0 kWh in all" in passed[0]
