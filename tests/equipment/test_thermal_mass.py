"""Precooling. By hand, a building with one lag of 2 h, in which a degree draws 10 kW at first."""

from math import exp

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import cosim
from cosim.calendars.timeline import Timeline
from cosim.gym import DispatchEnv
from cosim.hosts.energyplus.buildings.identification import fit_response
from cosim.hosts.inputs import prepare
from cosim.studies.running.run import run_on
from tests.hosts.fmi.master import Master
from tests.support import FLAT, Fixed, column

RESPONSE = {"time_constants_hours": [0.5, 2], "kw_per_k": {"electricity": [[25, 0, 0, -10]]}}
MASS = {"lower_c": 2, "cooling_response": RESPONSE}
STEEP = {
    "energy": [{"rate": 0.6, "hours": "13:00-17:00"}, {"rate": 0.05}],
    "demand": [{"rate": 25, "hours": "13:00-17:00"}],
    "demand_window_minutes": 60,
}
ZONE = "North"
TAKEN_KWH = 20 * 2 * (1 - exp(-0.5))  # in the first hour at 2 K


def known(sites, tariff=FLAT, share=(1, 1, 1, 0)):
    path = sites.static_file([100] * len(share), tariff=tariff, thermal_mass=MASS)
    site = cosim.load_site(path)
    loads = cosim.read_loads(site.loads.file).assign(cooling_setpoint_share=share)
    return site, loads


def run(site, loads, controller):

    return run_on(prepare(site, loads, "the loads"), controller)


def test_what_is_taken_comes_back_as_the_lag_fades(sites):
    once = Fixed(lambda seen: cosim.Command(offsets_c={"cooling": -5 if seen.time.hour in (0, 3) else 0}))
    result = run(*known(sites), once)
    assert column(result, "cooling_offset_c") == [-2, 0, 0, 0]
    back = 1 - exp(-0.5)
    expected_kw = [TAKEN_KWH, -TAKEN_KWH * back, -TAKEN_KWH * (1 - back) * back, 0]
    assert column(result, "thermal_mass_kw") == pytest.approx(expected_kw, abs=1e-3)
    assert column(result, "grid_kw") == pytest.approx(np.add(expected_kw, 100), abs=1e-3)


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_it_precools_only_where_the_rebound_pays(sites, strategy):
    """Of an hour's charge, 1 − 1/e = 63% is back within two hours."""
    for later, offset_c in (0.15, 0), (0.17, -2):
        tariff = {"energy": [{"rate": 0.1, "hours": "00:00-01:00"}, {"rate": later}]}
        site, loads = known(sites, tariff)
        result = run(site.with_control(strategy=strategy), loads, None)
        assert column(result, "cooling_offset_c") == [offset_c, 0, 0, 0]
    assert result.summary["savings"] == pytest.approx(TAKEN_KWH * (0.17 * (1 - exp(-1)) - 0.1))


def test_the_fit_finds_a_building_that_an_ode_solver_runs():
    """Air joined to the structure by 6 kW/K, whose time constant is 4 h, and to outdoors by 3 kW/K."""
    timeline = Timeline.of(pd.date_range("2018-07-02", periods=4 * 24 * 6, freq="15min"))
    offsets_c = -2.0 * (np.random.default_rng(0).random(48) < 0.5).repeat(12)
    change_kw, structure_c = [], 0.0
    for air_c in offsets_c:
        path = solve_ivp(lambda _, y, air_c=air_c: [(air_c - y[0]) / 4, y[0]], (0, 0.25), [structure_c, 0], rtol=1e-8)
        structure_c, mean_c = path.y[0, -1], path.y[1, -1] / 0.25
        change_kw.append(-3 * air_c - 6 * (air_c - mean_c))
    readings = pd.DataFrame({"outdoor_c": 25.0, "grid_kw": 100.0}, timeline.index)
    fit = fit_response(
        "cooling", timeline, offsets_c, np.ones(timeline.steps), readings, {"electricity": np.array(change_kw)}
    )
    assert fit.time_constants_hours[1] == 4
    assert fit.kw_per_k["electricity"][0] == pytest.approx((25, -3, 0, -6), abs=0.1)
    assert fit.error < 0.01


def test_a_load_file_has_no_thermostats(sites):
    with pytest.raises(cosim.InputError, match="identified from an EnergyPlus model"):
        sites.static([100] * 2, thermal_mass={"lower_c": 2})


@pytest.mark.slow
def test_the_engine_precools_within_the_band_and_the_fmu_follows_the_static_run(sites, tmp_path):
    site = sites.building(days=(2, 4), tariff=STEEP, thermal_mass={"lower_c": 2}, control={"scenarios": 2})
    result, static = cosim.run(site), cosim.run(site, static=True)
    frame, comfort = result.timeseries, result.summary["comfort"]
    assert result.summary["self_check"]["passed"]
    assert 0.5 < result.summary["savings"] / static.summary["savings"] < 2
    assert 1 < (frame["baseline_zone_mean_c"] - frame["zone_mean_c"]).max() < 2.05
    assert comfort["occupied_hours_above_setpoint"] <= comfort["baseline_occupied_hours_above_setpoint"]
    assert 0 < result.summary["thermal_mass"]["cooling"]["held_out_error"] < 0.5
    assert cosim.run(site.changed(tariff=sites.building(tariff=FLAT).tariff)).summary["savings"] == pytest.approx(
        0, abs=1e-6
    )

    master = Master(cosim.export_fmu(site, tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    loads = static.timeseries[["electric_kw", "heating_kw", "cooling_kw"]].resample("h").mean()
    offsets_c = [master.step(**row)["cooling_offset_c"] for row in loads.iloc[:16].to_dict("records")]
    master.close()
    assert min(offsets_c[:13]) == pytest.approx(-2)
    assert offsets_c[:4] == [0] * 4


def test_preheating_never_crosses_the_cooling_setpoint(sites):
    site = sites.building(season="winter", days=(2, 3), thermal_mass={"heating_raise_c": 6, "lower_c": 2})
    frame = cosim.run(site, Fixed(offsets_c={"heating": 6, "cooling": -2})).timeseries.between_time("12:00", "16:00")
    assert frame["zone_mean_c"].between(21.4, 22.1).all()
    assert frame["gas_kw"].sum() > frame["baseline_gas_kw"].sum()


def test_a_rule_precools_before_the_dear_hours(sites):
    tariff = {"energy": [{"rate": 0.5, "hours": "02:00-04:00"}, {"rate": 0.1}]}
    result = run(*known(sites, tariff, share=(1, 1, 1, 1)), cosim.make_controller("load-following"))
    assert column(result, "cooling_offset_c") == [-2, -2, 0, 0]
    # Two hours at 2 K take 40 · (1 − 1/e) kWh, of which 1 − 1/e comes back in the two that follow.
    taken_kwh = 40 * (1 - exp(-1))
    assert result.summary["savings"] == pytest.approx(taken_kwh * (0.5 * (1 - exp(-1)) - 0.1))


def test_a_rule_leaves_the_setpoints_alone_under_a_flat_rate_and_says_so(sites):
    with pytest.warns(cosim.CosimWarning, match="no fixed schedule pays"):
        assert column(run(*known(sites), cosim.make_controller("economic")), "cooling_offset_c") == [0] * 4


@pytest.mark.slow
def test_curtailment_raises_the_setpoints_that_the_thermal_mass_moves(sites):
    measure = {"kw": 50, "lights_fraction": 0, "plugs_fraction": 0, "cooling_setpoint_rise_c": 3}
    site = sites.building(days=(2, 2), thermal_mass={"lower_c": 2}, curtailment=[measure])
    setpoint = ("Zone Thermostat Cooling Setpoint Temperature", ZONE)

    class Both(Fixed):
        variables = (setpoint,)

    def command(seen):
        hour = seen.time.hour
        return cosim.Command(offsets_c={"cooling": -2 * (hour in (11, 12))}, curtail=hour in (12, 13))

    cosim.run(site, controller := Both(command))
    seen_c = {seen.time.hour: seen.readings[setpoint] for seen in controller.seen if seen.time.minute == 30}
    assert [seen_c[hour] - seen_c[10] for hour in (11, 12, 13, 14)] == pytest.approx([-2, 1, 3, 0])


def test_an_agent_moves_the_thermostats(sites):
    env = DispatchEnv(sites.building(days=(2, 2), thermal_mass={"lower_c": 2, "raise_c": 1}), static=True)
    assert env.action_names == ["cooling_offset"]
    env.reset()
    for step in range(96):
        env.step(np.array([-0.5 if step < 48 else 1.0]))
    assert env.result().timeseries["cooling_offset_c"].at_time("10:00").item() == -1
    assert env.result().timeseries["cooling_offset_c"].at_time("14:00").item() == 1
