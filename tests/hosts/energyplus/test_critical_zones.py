"""Grid outages in the small office, whose three zones share an air loop and a chiller. Core has 60% of its floor."""

import csv
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.hosts.energyplus.checks.effects import heat_index_c
from tests.hosts.energyplus.offices import office, site_of
from tests.hosts.fmi.engine_master import each_step, run_stock_engine
from tests.support import ENGINE, FLAT, Fixed

BIG = ENGINE | {"capacity_kw": 400}
KILN_KW = 350
KILN = f"ElectricEquipment,Kiln,Core,Always On,EquipmentLevel,{KILN_KW * 1000},,,0,0,0;"


def site(sites, generator=BIG, text=None, hour=9, hours=6, battery=None, days=(9, 10), **keys):
    resilience = {"outages": [{"start": datetime(2018, 7, 9, hour), "hours": hours}], **keys}
    plant = {"generator": [generator], "battery": battery, "control": {"strategy": "economic"}}
    return site_of(sites, text or office(), "summer", days, tariff=FLAT, resilience=resilience, **plant)


def run(sites, **keys):
    result = cosim.run(site(sites, **keys))
    assert result.summary["self_check"]["passed"]
    return result, result.timeseries.query("grid_available == 0"), result.summary["resilience"]["outages"][0]


def test_critical_zones_keep_their_lights_plugs_and_cooling(sites, tmp_path):
    result, during, found = run(sites, critical_zones=["Core"])
    usual = cosim.run(site(sites).without_outages(), Fixed()).timeseries.loc[during.index]
    for name in ("lights_kw", "plugs_kw"):
        assert during[name].to_numpy() == pytest.approx(0.6 * usual[name])
    assert during["zone_air_Core_c"].max() < 24.5 < 25.5 < during["zone_air_South_c"].max()
    assert (found["worst_zone"], found["hours_carried"], found["other_served_kwh"]) == ("Core", 6, 0)
    assert found["served_kwh"] + found["unserved_kwh"] + found["shed_kwh"] == pytest.approx(found["usual_kwh"])
    assert found["served_kwh"] == pytest.approx(during["generator_kw"].sum() / 4, rel=0.02)
    assert found["critical_kwh"] == pytest.approx(found["stated_critical_kwh"], rel=0.15)
    assert any("serve_spare = true" in each for each in result.summary["warnings"])
    zones = cosim.load_result(result.save(tmp_path / "out")).zones
    assert zones.query("case == 'run'").set_index("zone")["is_judged"].to_dict() == {"North": 0, "Core": 1, "South": 0}


@pytest.mark.parametrize("keys", [{"critical_zones": ["Core"]}, {"critical_fraction": 0.3}])
@pytest.mark.slow
def test_spare_capacity_keeps_the_other_zones_cool(sites, keys):
    _, during, found = run(sites, serve_spare=True, **keys)
    assert during["zone_air_South_c"].max() < 24.5
    assert found["shed_kwh"] < 0.02 * found["usual_kwh"]


@pytest.mark.slow
def test_plugs_that_are_not_critical_stop_with_their_cooling(sites):
    _, during, _ = run(sites, critical_kw=30, shed_order=["plugs", "lights", "plant", "air_loops"], hour=13, hours=3)
    assert during["hvac_shed_kw"].min() > 0
    assert not during["plugs_kw"].any()


@pytest.mark.slow
def test_what_is_dropped_stays_off_until_its_restart_fits(sites):
    """The engine alone cannot carry the cooling, and fills the battery whenever that is off."""
    battery = {"capacity_kwh": 30, "reserve_fraction": 1}
    _, during, _ = run(sites, generator=ENGINE | {"capacity_kw": 150}, battery=battery, hours=9, min_off_hours=1.5)
    is_on = during["chiller_electric_kw"] > 0
    spells = is_on.groupby((is_on != is_on.shift()).cumsum()).agg(["first", "size"])[:-1]
    assert not is_on.all()
    assert (spells["size"][~spells["first"]] >= 6).all()
    assert (spells["size"][spells["first"]][1:] >= 6).all()


@pytest.mark.slow
def test_run_and_survive_agree_on_the_critical_zones(sites):
    peak_kw = cosim.survive(site(sites, critical_zones=["Core"])).summary["critical_kw"]["peak"]
    for share, is_carried in (1.15, True), (0.6, False):
        keys = {"critical_zones": ["Core"], "generator": ENGINE | {"capacity_kw": share * peak_kw}}
        assert (cosim.survive(site(sites, **keys)).table["probability"][5] == 1) == is_carried
        assert (run(sites, **keys)[2]["hours_carried"] == 6) == is_carried


@pytest.mark.slow
def test_a_return_in_stages_lowers_the_restart_peak(sites):
    keys = {"generator": ENGINE | {"capacity_kw": 1}, "hour": 7, "hours": 5}
    at_once, staged = (run(sites, return_hours=hours, **keys) for hours in (0, 3))
    first = [each[0].timeseries.loc["2018-07-09 12:00":"2018-07-09 12:45"] for each in (at_once, staged)]
    assert first[1]["chiller_electric_kw"].max() < 0.7 * first[0]["chiller_electric_kw"].max()
    assert first[1]["zone_air_North_c"].iloc[-1] < first[1]["zone_air_South_c"].iloc[-1] - 2
    assert staged[0].timeseries["zone_air_South_c"]["2018-07-09 17:00"] < 25


@pytest.mark.slow
def test_hours_above_a_heat_index_are_those_of_the_engines_own_summary(sites):
    reports = "Output:Table:SummaryReports,ThermalResilienceSummary;OutputControl:Table:Style,Comma;"
    result, _, found = run(sites, text=office(extra=KILN + reports), critical_kw=KILN_KW + 20, hour=0, hours=24)
    rows = list(csv.reader((result.energyplus_folder / "eplustbl.csv").read_text(errors="replace").splitlines()))
    first = rows.index(["Heat Index OccupiedHours"])
    # Its last three bands begin at 32.2 °C.
    theirs = {row[1].title(): sum(map(float, row[4:7])) for row in rows[first + 3 : first + 6]}
    ours = result.zones.query("case == 'run'").set_index("zone")["hours_above_heat_index"].to_dict()
    assert ours == pytest.approx(theirs, abs=0.26)
    assert found["hours_above_heat_index"] == max(ours.values()) > 3


@pytest.mark.slow
def test_no_heat_index_is_given_beyond_its_scale(sites, tmp_path):
    assert np.isnan(heat_index_c(np.array([45.0, 40.0]), np.array([10.0, 70.0]))).all()
    result, _, found = run(sites, text=office(extra=KILN), critical_kw=KILN_KW + 20, hour=0, hours=24)
    assert (found["worst_zone"], found["highest_heat_index_c"], found["heat_index_off_scale"]) == ("Core", None, True)
    words = f"off the scale: {found['hottest_air_c']:.1f} °C at {found['hottest_humidity_percent']:.0f}% humidity"
    assert words in (result.save(tmp_path / "out") / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_whole_model_fmu_keeps_the_critical_zones(sites, tmp_path):
    own = site(sites, critical_zones=["Core"], days=(9, 9))
    done = run_stock_engine(*cosim.export_fmu(own, tmp_path / "dark.fmu", fmi=1)[2:])
    assert done.returncode == 0, done.stdout + done.stderr
    looped = cosim.run(own).timeseries
    grid_kw = pd.Series(each_step(tmp_path / "eplusout.mtr", "ElectricityNet:Facility") / 9e5, looped.index)
    is_down = looped["grid_available"] == 0
    assert grid_kw[is_down].abs().mean() < 0.05 * looped["critical_kw"][is_down].mean()
