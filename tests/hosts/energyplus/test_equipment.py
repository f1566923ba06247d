"""Each kind of equipment, as the real engine takes it."""

import re

import numpy as np
import pytest

import cosim
from cosim.calendars.timeline import Timeline
from cosim.weather.sunlight import plane_suns
from tests.hosts.energyplus.prototype import trial
from tests.support import CHP, ROOT, Fixed, meter_totals_kwh


def by_hour(**hours):
    """A controller from {"h3": {command fields}, ...}."""
    return Fixed(lambda seen: cosim.Command(**hours.get(f"h{seen.time.hour}", {})))


def day(sites, controller, **sections):
    result = cosim.run(sites.building(**{"days": (3, 3)} | sections), controller=controller)
    assert result.summary["grid_kwh"] == pytest.approx(
        meter_totals_kwh(result.energyplus_folder)["ElectricityNet:Facility"]
    )
    return result.timeseries.assign(extra_kw=lambda t: t.grid_kw - t.baseline_grid_kw)


def test_two_generators(sites):
    units = [
        CHP | {"name": "a", "capacity_kw": 50, "heat_to_power": 0},
        {"name": "b", "capacity_kw": 30, "efficiency": 0.25},
    ]
    t = day(sites, by_hour(h12={"generator_kw": [40, 10]}), generator=units).iloc[48]
    assert (t.generator_a_kw, t.generator_b_kw, t.extra_kw) == pytest.approx((40, 10, -50))
    assert t.gas_kw - t.baseline_gas_kw == pytest.approx((5 + 36) / 0.33 + 40)


@pytest.mark.parametrize("loss_per_hour", [0, 0.01])
def test_the_battery_shows_on_the_meter(sites, loss_per_hour):
    battery = {
        "capacity_kwh": 16,
        "charge_kw": 30,
        "charge_efficiency": 0.8,
        "discharge_efficiency": 0.5,
        "loss_per_hour": loss_per_hour,
    }
    t = day(sites, by_hour(h1={"battery_kw": -30}, h2={"battery_kw": 30}), battery=battery)
    assert np.allclose(t.extra_kw, -t.battery_kw, atol=1e-6)
    assert t.extra_kw.resample("h").mean()[1:3].tolist() == pytest.approx([20, -8], rel=1e-9 + 2 * loss_per_hour)


@pytest.mark.parametrize("azimuth", [100, 260])
@pytest.mark.slow
def test_pv_follows_the_sun_as_pvlib_has_it(sites, azimuth):
    t = day(sites, Fixed(), pv={"capacity_kw": 30, "losses": 0.2, "tilt_degrees": 35, "azimuth_degrees": azimuth})
    weather = ROOT / "weather" / "summer.epw"
    expected_kw = 24 * plane_suns(weather.read_text(), weather, 35, azimuth, Timeline.of(t.index))
    morning = t.index.hour < 12
    assert np.allclose(t.extra_kw, -t.pv_kw, atol=1e-3)
    assert (t.pv_kw[morning].sum(), t.pv_kw[~morning].sum()) == pytest.approx(
        (expected_kw[morning].sum(), expected_kw[~morning].sum()), rel=0.15
    )


@pytest.mark.parametrize("keys", [{}, {"losses": 0.2}])
def test_pv_is_turned_down_rather_than_exported(sites, keys):
    t = day(sites, Fixed(), pv={"capacity_kw": 2000} | keys)
    assert t.grid_kw.min() == pytest.approx(0, abs=1e-3)
    assert t.pv_kw.sum() < 0.5 * t.pv_available_kw.sum()


def test_the_hot_tank_serves_the_loop_after_the_generator_stops(sites):
    controller = by_hour(h5={"generator_kw": 40, "hot_tank_kw": -60}, h6={"hot_tank_kw": 50})
    t = (
        day(sites, controller, season="winter", generator=[CHP], hot_water_tank={"capacity_kwh": 100})
        .resample("h")
        .mean()
    )
    assert (t.generator_kw.iloc[6], t.recovered_heat_kw.iloc[6], t.hot_tank_kw.iloc[6]) == pytest.approx(
        (0, 50, 50), abs=0.1
    )
    assert (t.baseline_boiler_gas_kw - t.boiler_gas_kw).sum() == pytest.approx(60 / 0.82, rel=0.15)


def test_the_chiller_charges_the_chilled_tank_at_night_and_is_spared_by_day(sites):
    controller = by_hour(h2={"chilled_tank_kw": -80}, h3={"chilled_tank_kw": -80}, h13={"chilled_tank_kw": 80})
    t = day(sites, controller, chilled_water_tank={"capacity_kwh": 500}).resample("h").mean()
    assert t.chilled_tank_kw.iloc[[3, 13]].tolist() == pytest.approx([-80, 80], rel=0.01)
    assert 10 < t.extra_kw.iloc[3] < 50
    assert -50 < t.extra_kw.iloc[13] < -10


def test_the_absorbers_own_power_is_metered(sites):
    def extra_kw(**keys):
        controller = by_hour(h13={"generator_kw": 60, "absorption_kw": 40})
        return day(sites, controller, generator=[CHP], absorption_chiller={"capacity_kw": 80} | keys).extra_kw

    assert (extra_kw(parasitic_kw=1, parasitic_per_kw=0.05) - extra_kw()).round(6).tolist() == [0] * 52 + [3] * 4 + [
        0
    ] * 40


def test_rescheduled_plug_load_comes_back_by_its_deadline(sites):
    t = day(sites, by_hour(h16={"defer_kw": [4]}), reschedulable=[{"kw": 4, "window_hours": 5}])
    moved_kw = (t.plugs_kw - t.baseline_plugs_kw).resample("h").mean().round(6)
    assert moved_kw[moved_kw != 0].rename(lambda time: time.hour).to_dict() == {16: -4, 21: 4}


def test_return_water_above_the_limit_takes_no_heat(sites):
    with pytest.warns(cosim.CosimWarning, match="above building.max_water_c"):
        t = day(sites, Fixed(generator_kw=40), season="winter", generator=[CHP], building={"max_water_c": 20})
    assert t.generator_kw.max() == 40
    assert t.recovered_heat_kw.max() < 1e-6


def test_dispatch_shows_as_output_variables_beside_the_users_own(sites):
    model = sites.model(
        extra="Output:Variable,North,Zone Mean Air Temperature,Hourly;Output:Table:SummaryReports,AnnualBuildingUtilityPerformanceSummary;OutputControl:Table:Style,HTML;"
    )
    result = cosim.run(sites.building(model=model, days=(3, 3), generator=[CHP]), controller=Fixed(generator_kw=42))
    eso = (result.energyplus_folder / "eplusout.eso").read_text()
    code = re.search(r"^(\d+),1,EMS,cosim Generator Power \[W\]", eso, re.MULTILINE)[1]
    assert re.findall(rf"^{code},([\d.]+)$", eso, re.MULTILINE) == ["42000.0"] * 24
    assert "NORTH,Zone Mean Air Temperature" in eso
    assert "Fuel-Fired Power Generation" in (result.energyplus_folder / "eplustbl.htm").read_text()


@pytest.mark.parametrize(
    ("name", "season", "days"),
    [
        ("RefBldgStripMallNew2004_Chicago", "summer", ("2018-07-09", "2018-07-10")),
        ("RefBldgLargeHotelNew2004_Chicago", "summer", ("2018-07-09", "2018-07-10")),
        ("ASHRAE901_OfficeSmall_STD2019_Denver", "winter", ("2018-01-08", "2018-01-09")),
    ],
)
@pytest.mark.slow
def test_prototypes_unlike_each_other(name, season, days):
    run = trial(name, season, days)
    assert run["meters"] < 1e-4
    assert run["idle"] < 5e-4
    assert run["export"] < 1e-3
    assert (run["new_severe"], run["fallbacks"]) == (0, 0)
    assert run["savings"] > 0
