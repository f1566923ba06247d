"""What an outage study says on static loads. The engine makes 100 kW from 400 of gas, at 0.16 a kWh."""

from datetime import datetime

import pytest

import cosim
from tests.control.test_islanding import outage
from tests.support import ENGINE, Fixed, cli, column, office_loads

SUNNY = {"electric_kw": [100] * 4, "pv_kw": [100, 100, 0, 0]}


def entry(result):
    return result.summary["resilience"]["outages"][0]


def test_an_existing_array_is_supply(sites):
    """Half of its 100 kW carries the critical load, and the rest fills the battery for the dark hours."""
    resilience = outage(0, 4, critical_fraction=0.5, longest_outage_hours=4)
    site = sites.static(SUNNY, battery={"capacity_kwh": 80, "initial_kwh": 0}, resilience=resilience)
    result = cosim.run(site, strategy="load-following")
    assert column(result, "existing_pv_kw") == [100, 80, 0, 0]
    assert column(result, "unserved_kw") == [0, 0, 0, 20]
    assert entry(result)["critical_kwh"] == 200
    assert cosim.run(site, strategy="none").summary["resilience"]["unserved_kwh"] == 200


@pytest.mark.parametrize("serves_spare", [False, True])
@pytest.mark.slow
def test_run_and_survive_agree_on_every_start(sites, serves_spare):
    loads = office_loads(1).assign(pv_kw=[0] * 8 + [60] * 8 + [0] * 8)
    plant = {"generator": [ENGINE | {"capacity_kw": 70}], "battery": {"capacity_kwh": 60, "reserve_fraction": 1}}
    keys = {"critical_fraction": 0.7, "longest_outage_hours": 6, "serve_spare": serves_spare}
    site = sites.static(loads, resilience=keys, control={"strategy": "load-following"}, **plant)
    twice = cosim.read_loads(site.loads.file).iloc[list(range(24)) * 2].to_dict("list")
    carried = [
        entry(cosim.run(sites.static(twice, resilience=outage(hour, 6, **keys), **plant), Fixed()))["hours_carried"]
        for hour in range(24)
    ]
    assert len(set(carried)) > 3
    expected = [sum(each >= hours for each in carried) / 24 for hours in range(1, 7)]
    assert cosim.survive(site).table["probability"].tolist() == pytest.approx(expected)


def test_spare_capacity_serves_other_load_but_no_store_or_limited_fuel_does(sites):
    def shed_kw(**plant):
        resilience = outage(0, 2, critical_kw=40, serve_spare=True, fuel_kwh={"diesel": 9000})
        site = sites.static([150] * 2, resilience=resilience, fuels={"diesel": {"price_per_kwh": 0.1}}, **plant)
        return column(cosim.run(site, Fixed()), "shed_kw")

    assert shed_kw(generator=[ENGINE]) == [50, 50]
    assert shed_kw(generator=[ENGINE | {"fuel": "diesel"}]) == [110, 110]
    assert shed_kw(generator=[ENGINE | {"fuel": "diesel"}, ENGINE | {"capacity_kw": 70}]) == [80, 80]
    assert shed_kw(battery={"capacity_kwh": 900, "initial_kwh": 900}) == [110, 110]
    # The battery is filled first.
    assert shed_kw(generator=[ENGINE], battery={"capacity_kwh": 30, "initial_kwh": 0}) == [80, 50]


def test_spare_load_brings_its_cooling_for_absorption_to_take(sites):
    """The chiller draws 40 of 150 kW. With a share s of the load on, 150 s = 100 + min(105, 200 s) / 5."""
    plant = {"generator": [ENGINE | {"heat_to_power": 1.5}], "absorption_chiller": {"capacity_kw": 200}}
    loads = {"electric_kw": [150], "cooling_kw": 200}
    site = sites.static(loads | {"electric_kw": [150] * 2}, resilience=outage(0, 2, critical_fraction=0.2), **plant)
    assert "cooling or heating that draws 32 kW was off" in " ".join(cosim.run(site).summary["warnings"])
    found = entry(cosim.run(site.changed(resilience=site.resilience.model_copy(update={"serve_spare": True}))))
    figures = [found[f"{name}_kwh"] for name in ("served", "other_served", "shed", "displaced")]
    assert figures == pytest.approx([60, 2 * 91, 2 * 29, 2 * 21], abs=0.01)


def test_each_outage_has_its_cost_apart_from_the_headline(sites, tmp_path):
    """With the grid, the engine saves 0.04 on each of 100 kWh an hour. Without, it burns 16 and spares no bill."""
    two = {"outages": outage(1, 1)["outages"] + outage(5, 2)["outages"], "lost_load_per_kwh": 3}
    site = sites.static([120] * 10, tariff={"energy": [{"rate": 0.2}]}, generator=[ENGINE], resilience=two)
    summary = (result := cosim.run(site)).summary
    assert (summary["savings_without_outages"], summary["savings"]) == pytest.approx((40, -20))
    assert [each["cost"] for each in summary["resilience"]["outages"]] == pytest.approx([20, 40])
    assert summary["resilience"]["avoided_outage_cost"] == pytest.approx(3 * 300)
    assert "Savings<b>$40</b>" in (result.save(tmp_path / "out") / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_economics_are_those_of_a_year_with_no_outage(sites):
    plant = {"tariff": {"energy": [{"rate": 0.2}]}, "generator": [ENGINE | {"capital_cost": 90000}]}
    resilience = {"outages": [{"start": datetime(2018, 3, 1), "hours": 500}]}
    site = sites.static([100] * 8760, start="2018-01-01", resilience=resilience, **plant)
    economics = cosim.run(site, Fixed(generator_kw=[100])).summary["economics"]
    assert economics["first_year_savings"] == pytest.approx(8760 * 4)


@pytest.mark.slow
def test_the_report_gives_savings_over_several_draws(sites, tmp_path):
    engine = ENGINE | {"availability": 0.7, "mean_outage_hours": 3}
    path = sites.static_file([100] * 48, tariff={"energy": [{"rate": 0.2}]}, generator=[engine])
    assert cli("run", path, "--strategy", "load-following", "--out", tmp_path / "out").returncode == 0
    drawn = cosim.load_result(tmp_path / "out").summary["savings_by_draw"]
    hours_up = [48 - cosim.run(path, strategy="none", draw=draw).summary["outage_hours"] for draw in range(5)]
    assert drawn == pytest.approx([4 * hours for hours in hours_up])
    assert f"${min(drawn):.0f} to ${max(drawn):.0f} over 5 histories" in (tmp_path / "out/report.html").read_text(
        "utf-8"
    )


def test_a_ramp_that_an_outage_breaks_has_its_true_cause(sites):
    engine = ENGINE | {"ramp_kw_per_hour": 20, "max_hours_per_month": 2}
    summary = cosim.run(sites.static([100] * 9, generator=[engine], resilience=outage(1, 1))).summary
    assert any("(80.0 kW in all), since a grid outage left it running" in each for each in summary["warnings"])


def test_a_generator_that_runs_in_an_outage_shows_as_available(sites):
    site = sites.static([50] * 3, generator=[ENGINE | {"allowed_hours": "07:00-22:00"}], resilience=outage(1, 1))
    result = cosim.run(site)
    assert (column(result, "generator_kw"), column(result, "generator_available")) == ([0, 50, 0], [0, 1, 0])


def test_a_load_file_has_no_critical_zones(sites):
    with pytest.raises(cosim.InputError, match=r"critical_zones needs a \[building\]"):
        cosim.run(sites.static([50] * 3, resilience={"critical_zones": ["Core"]}))
