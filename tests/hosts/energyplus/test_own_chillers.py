"""The model's own chillers, its zones and loops in the observation, and a controller's own actuators."""

import pytest

import cosim
from cosim.errors import InputError
from cosim.gym import DispatchEnv
from cosim.studies.tools.points import points
from tests.hosts.energyplus.offices import CHILLED_RETURN_RESET, office, site_of
from tests.support import Fixed, meter_totals_kwh

DAY = (9, 9)
LOOP = "Cooling Chilled Water Loop"
SECOND = "CoolSys1 Chiller 2"
SWITCH = ("Plant Component Chiller:Electric:EIR", "On/Off Supervisory", "Chiller")
BY_OUTDOORS = (
    r"^SetpointManager:Scheduled,ChW Temp Manager.*",
    "SetpointManager:OutdoorAirReset,Reset,Temperature,9,-5,6,45,ChW Supply Outlet;",
)


def large_office(sites, **sections):
    chiller = {"dispatch": True} | sections.pop("chiller", {})
    return sites.building(model="RefBldgLargeOfficeNew2004_Chicago", days=DAY, chiller=chiller, **sections)


def summer(sites, text=None, **sections):
    return site_of(sites, text or office(), "summer", DAY, **sections)


@pytest.mark.slow
def test_staging_saves_by_the_engines_meter_and_doing_nothing_saves_nothing(sites):
    site = large_office(sites, chiller={"reset_c": 1.8})
    result, static = cosim.run(site), cosim.run(site, static=True)
    second, summary = result.summary["chillers"][SECOND], result.summary
    assert second["hours"] < second["baseline_hours"]
    metered_kwh = meter_totals_kwh(result.energyplus_folder)["ElectricityNet:Facility"]
    assert metered_kwh == pytest.approx(summary["import_kwh"]) and metered_kwh < 0.99 * summary["baseline_import_kwh"]
    assert summary["self_check"]["passed"]
    assert static.summary["savings"] == pytest.approx(summary["savings"], rel=0.02)
    assert [
        cosim.run(site, strategy="none", static=each).summary["savings"] for each in (False, True)
    ] == pytest.approx([0, 0], abs=0.005)
    assert "Humidity where people are" in (result.save(sites.folder / "out") / "report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("limit_kw", [0, 150])
def test_a_chiller_keeps_to_its_limit(sites, limit_kw):
    frame = cosim.run(large_office(sites), Fixed(setpoints={SECOND: limit_kw})).timeseries
    assert frame["coolsys1_chiller_2_cooling_kw"].max() <= limit_kw * 1.001
    assert frame["baseline_coolsys1_chiller_2_cooling_kw"].max() > 300
    assert frame["coolsys1_chiller_2_cooling_kw"].any() == bool(limit_kw)


@pytest.mark.slow
def test_a_reset_comes_on_top_of_the_models_own(sites):
    site = summer(sites, office(BY_OUTDOORS), chiller={"reset_c": 1}, building={"details": "loops"})
    frame = cosim.run(site).timeseries
    frame = frame[frame["chiller_electric_kw"] > 1]
    supply_c = frame[f"loop:{LOOP}:supply_c"]
    own_c = 9 - 3 * (25 + 5) / 50  # on a day of about 25 °C
    assert frame["chilled_water_rise_k"].any()
    assert (supply_c - own_c - frame["chilled_water_rise_k"]).median() == pytest.approx(0, abs=0.3)


@pytest.mark.parametrize(
    ("text", "chiller", "message"),
    [
        (office(), {"dispatch": "Chiler"}, "has no such chiller. Did you mean 'Chiller'"),
        (CHILLED_RETURN_RESET, {"reset_c": 1}, "cannot move SetpointManager:ReturnTemperature:ChilledWater Reset"),
        (
            office(extra=f"EnergyManagementSystem:Actuator,Own,Chiller,{SWITCH[0]},{SWITCH[1]};"),
            {"dispatch": True},
            "which the model's own EMS",
        ),
    ],
    ids=["name", "manager", "ems"],
)
def test_a_plant_that_cannot_be_driven_is_refused(sites, text, chiller, message):
    with pytest.raises(InputError, match=message):
        cosim.run(summer(sites, text, chiller=chiller))


def test_what_cannot_stage_chillers_says_so(sites):
    site = summer(sites, chiller={"dispatch": True})
    for call in (
        lambda: sites.static([1, 1], chiller={"dispatch": True}),
        lambda: cosim.export_fmu(site, sites.folder / "a.fmu"),
        lambda: cosim.size(site),
        lambda: cosim.run(site, Fixed(setpoints={"Chiller": 0}), static=True),
    ):
        with pytest.raises(InputError, match=r"chiller\.dispatch"):
            call()


def test_a_switch_acts_and_an_actuator_that_does_nothing_is_named(sites):
    unused = ("Schedule:Constant", "Schedule Value", "Unused")
    controller = Fixed(actuators={SWITCH: 0, unused: 1})
    controller.actuators = [SWITCH, unused]
    result = cosim.run(summer(sites, office(extra="Schedule:Constant,Unused,,0;")), controller)
    frame = result.timeseries
    assert frame["chiller_electric_kw"].sum() < 0.01 * frame["baseline_chiller_electric_kw"].sum()
    (idle,) = (each for each in result.summary["warnings"] if "with no effect" in each)
    assert "Unused" in idle and "Supervisory" not in idle


def test_zones_and_loops_agree_with_the_engines_own_meters(sites):
    controller = Fixed()
    controller.meters = ["Cooling:EnergyTransfer", "Chillers:EnergyTransfer"]
    result = cosim.run(summer(sites, building={"details": ["zones", "loops"]}), controller)
    seen, joules = controller.seen[1:], controller.seen[0].hours * 3.6e6
    zones_kw, chillers_kw = (sum(each.readings[meter] for each in seen) / joules for meter in controller.meters)
    assert sum(zone.cooling_kw for each in seen for zone in each.zones.values()) == pytest.approx(zones_kw, rel=1e-3)
    assert sum(each.loops[LOOP].load_kw for each in seen) == pytest.approx(chillers_kw, rel=0.02)
    busiest = max((each.loops[LOOP] for each in seen), key=lambda loop: loop.load_kw)
    assert busiest.supply_c < busiest.return_c
    assert result.timeseries[f"loop:{LOOP}:load_kw"].max() == busiest.load_kw


def test_the_environment_sees_zones_on_request_and_stops_a_chiller(sites):
    with DispatchEnv(summer(sites, chiller={"dispatch": True}, building={"details": "zones"})) as env:
        vector, _ = env.reset()
        assert env.action_names == ["Chiller"] and env.command([-1]).setpoints == {"Chiller": 0}
        assert len(vector) == len(env.observation_names)
        assert 15 < 30 * vector[[name.endswith(":temperature_c") for name in env.observation_names]].mean() < 35


def test_points_are_named_as_a_controller_gives_them(sites):
    found = {(each.kind, tuple(map(str.upper, each.names))): each.unit for each in points(summer(sites), "chiller")}
    assert found["variable", ("CHILLER ELECTRICITY RATE", "CHILLER")] == "W"
    assert ("actuator", tuple(map(str.upper, SWITCH))) in found and ("meter", ("CHILLERS:ENERGYTRANSFER",)) in found
    assert all("CHILLER" in " ".join(names) for _, names in found)
