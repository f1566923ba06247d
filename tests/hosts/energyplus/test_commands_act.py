"""Dimming, shedding, setpoints and heat act in models that are written otherwise than ours, or a warning says not."""

import re
import subprocess
import sys
from datetime import datetime

import pytest

import cosim
from cosim.equipment.generator import Generator
from cosim.hosts.energyplus.models.thermostats import Thermostats, zone_actuator
from cosim.studies.running.check import check_site
from tests.hosts.energyplus.offices import bare_kwh, boiler, office, site_of
from tests.support import CHP, FLAT, ROOT, SHARED, Fixed, needs_shared

FAULTS = SHARED / "faults"
SERVERS = (
    "ElectricEquipment:ITE:AirCooled,Rack,Core,FlowFromSystem,Watts/Unit,500,10,,,,One by two,0.2,5e-5,One by two,One,"
    "15,A3,AdjustedSupply,,,Core Supply Inlet,0,One by two,1;"
)
PLUG_LOADS = {
    "other": "OtherEquipment,Kiln,Electricity,Offices,Always On,EquipmentLevel,2000,,,0,0,1;",
    "baseboard": "ZoneBaseboard:OutdoorTemperatureControlled,Strip,Core,Always On,5001,-50,5000,60,0;",
    "servers": SERVERS,
}
OUTAGE = {"outages": [{"start": datetime(2018, 7, 10, 9), "hours": 6}], "critical_kw": 3}
# It has no schedule, and so no switch.
METERED = """
EnergyManagementSystem:GlobalVariable,Lift;
EnergyManagementSystem:Program,Lift_use,SET Lift = 8000 * 900;
EnergyManagementSystem:ProgramCallingManager,Lift,BeginTimestepBeforePredictor,Lift_use;
EnergyManagementSystem:MeteredOutputVariable,Lift Motor,Lift,ZoneTimestep,,Electricity,Building,InteriorEquipment,,J;
"""


def run(sites, text, controller=None, season="summer", **sections):
    return cosim.run(site_of(sites, text, season, tariff=FLAT, **sections), controller)


@pytest.mark.parametrize("extra", PLUG_LOADS.values(), ids=PLUG_LOADS)
@pytest.mark.slow
def test_all_that_feeds_the_plug_meter_is_dimmed_and_shed(sites, extra):
    text, meters = office(extra=extra), ("InteriorLights:Electricity", "InteriorEquipment:Electricity")
    lights_kwh, plugs_kwh = bare_kwh(sites, text, *meters, season="summer")
    summary = run(sites, text, Fixed(curtail=[True]), curtailment=[{"kw": 900}]).summary
    assert summary["curtailed_kwh"] == pytest.approx(0.3 * lights_kwh + 0.15 * plugs_kwh, rel=1e-3)
    dark = run(sites, text, resilience=OUTAGE)
    assert dark.timeseries.query("grid_available == 0")["grid_meter_kw"].max() == pytest.approx(0, abs=0.01)
    assert not any("still draws" in each for each in dark.summary["warnings"])


@pytest.mark.slow
def test_a_load_with_no_switch_is_measured_and_named(sites):
    site = site_of(sites, office(extra=METERED), "summer", curtailment=[{"kw": 9}], resilience=OUTAGE)
    (rows,) = (dict(each.rows) for each in check_site(site) if "switched" in each.title)
    share, total_kw = map(float, re.match(r"([\d.]+)% of ([\d.]+) kW", rows["In a grid outage"]).groups())
    assert share == pytest.approx(100 * (1 - 8 / total_kw), abs=0.06)
    assert rows["Stays on: InteriorEquipment"] == "8.00 kW, from EMS (Lift Motor)"
    said = " ".join(cosim.run(site, strategy="none").summary["warnings"])
    assert "still draws 8.00 kW" in said
    assert "of the plug loads on InteriorEquipment" in said


EACH = r"^ZoneControl:Thermostat,(\w+) Thermostat.*"
STAGES = r"ZoneControl:Thermostat:StagedDualSetpoint,\1 Stages,\1,1,Heating Setpoint,0.6,0,,,,1,Cooling Setpoint,0.6,0;"
FOR_ALL = "ZoneControl:Thermostat,All,Offices,Dual Setpoint Control,ThermostatSetpoint:DualSetpoint,Thermostat Dual SP Control;"


def one_setpoint(kind, control_type, schedule):
    """The design days keep both setpoints."""
    thermostat = rf"ZoneControl:Thermostat,\1 Thermostat,\1,Type,ThermostatSetpoint:{kind},Only,ThermostatSetpoint:DualSetpoint,Thermostat Dual SP Control;"
    types = f"Schedule:Compact,Type,Any Number,Through: 12/31,For: SummerDesignDay WinterDesignDay,Until: 24:00,4,For: AllOtherDays,Until: 24:00,{control_type};"
    return office((EACH, thermostat), extra=f"{types}ThermostatSetpoint:{kind},Only,{schedule};")


THERMOSTATS = {
    "cutout": office((r"(^ZoneControl:Thermostat,.*);", r"\1,,,,,,,0.4;")),
    "staged": office((EACH, rf"\g<0>{STAGES}")),
    "operative list": office((EACH, ""), extra=f"{FOR_ALL}ZoneControl:Thermostat:OperativeTemperature,All,Constant,0.4;"),
    "cooling only": one_setpoint("SingleCooling", 2, "Cooling Setpoint"),
    "single": one_setpoint("SingleHeatingOrCooling", 3, "Cooling Setpoint"),
}  # fmt: skip


def midday_change_k(result):
    rows = result.timeseries.between_time("10:00", "16:00")
    return (rows["zone_mean_c"] - rows["baseline_zone_mean_c"]).mean()


@pytest.mark.parametrize("text", THERMOSTATS.values(), ids=THERMOSTATS)
@pytest.mark.slow
def test_a_setpoint_moves_under_every_thermostat(sites, text):
    """The air of an operative thermostat moves further, since the walls lag."""
    raised = run(sites, text, Fixed(offsets_c={"cooling": 1}), thermal_mass={"raise_c": 1})
    assert 0.6 < midday_change_k(raised) < 1.6
    assert raised.summary["self_check"]["passed"]
    # The schedule's 24 °C is the measure, whatever the engine reports as its setpoint.
    above_k = raised.timeseries.between_time("10:00", "16:00")[
        ["occupied_above_setpoint_k", "baseline_occupied_above_setpoint_k"]
    ]
    assert above_k.median().tolist() == pytest.approx([1, 0], abs=0.45)


def test_a_heating_setpoint_moves_in_the_chosen_zone_of_a_list(sites):
    text = one_setpoint("SingleHeating", 1, "Heating Setpoint")
    text = re.sub(r"(?m)^ZoneControl:Thermostat,(Core|South).*", "", text).replace(
        "North Thermostat,North", "All,Offices"
    )
    controller = Fixed(offsets_c={"heating": 1})
    run(sites, text, controller, "winter", thermal_mass={"heating_raise_c": 1, "zones": ["North"]})
    assert controller.seen[34].zone_temperatures_c["North"] == pytest.approx(22, abs=0.1)
    assert min(seen.zone_temperatures_c["South"] for seen in controller.seen[30:40]) == pytest.approx(21, abs=0.1)


def test_curtailment_raises_a_setpoint_under_a_cutout(sites):
    measure = {"kw": 900, "lights_fraction": 0, "plugs_fraction": 0, "cooling_setpoint_rise_c": 1}
    raised = run(sites, THERMOSTATS["cutout"], Fixed(curtail=[True]), curtailment=[measure])
    assert midday_change_k(raised) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("kind", ["cutout", "staged"])
@pytest.mark.slow
def test_a_program_on_one_setpoints_schedule_leaves_us_the_other(sites, kind):
    def program(schedule):
        return (
            f"EnergyManagementSystem:Actuator,Own,{schedule},Schedule:Compact,Schedule Value;"
            f"EnergyManagementSystem:Program,P,SET Own = {16 if 'Heating' in schedule else 24};"
            "EnergyManagementSystem:ProgramCallingManager,M,BeginTimestepBeforePredictor,P;"
        )

    plant = {"controller": Fixed(offsets_c={"cooling": 1}), "thermal_mass": {"raise_c": 1}}
    assert 0.6 < midday_change_k(run(sites, THERMOSTATS[kind] + program("Heating Setpoint"), **plant)) < 1.6
    with pytest.raises(cosim.InputError, match="no cooling setpoint to move"):
        run(sites, THERMOSTATS[kind] + program("Cooling Setpoint"), **plant)


@pytest.mark.slow
def test_a_setpoint_that_the_engine_ignores_fails_the_self_check(sites, monkeypatch):
    monkeypatch.setattr(Thermostats, "actuators", lambda _, mode, zone: [zone_actuator(mode, zone)])
    summary = run(sites, THERMOSTATS["cutout"], Fixed(offsets_c={"cooling": 1}), thermal_mass={"raise_c": 1}).summary
    assert "did not follow in North, Core, South" in summary["warnings"][0]


def test_a_unit_that_the_engine_ignores_fails_the_self_check(sites, monkeypatch):
    connect = Generator.connect
    monkeypatch.setattr(
        Generator,
        "connect",
        lambda *given: (own := connect(*given))._replace(values=lambda duty: own.values(duty._replace(kw=0))),
    )
    summary = run(sites, office(), Fixed(generator_kw=[40]), generator=[CHP]).summary
    assert "generator_1 was asked for 1,920 kWh, and EnergyPlus shows 0" in summary["warnings"][0]


def test_heat_that_displaces_free_heat_is_vented(sites):
    """A free source ahead of the boiler brings the water to 66 °C, whatever returns to it."""
    ahead = r"(^Branch,Boiler HW Branch,),", r"\1,PlantComponent:TemperatureSource,Spring,Spring In,Boiler HW Inlet,"
    text = office(
        boiler(), ahead, extra="PlantComponent:TemperatureSource,Spring,Spring In,Boiler HW Inlet,0.01,Constant,66;"
    )
    result = run(sites, text, Fixed(generator_kw=[30]), "winter", generator=[CHP | {"min_load": 0}])
    saved_kwh = (result.timeseries["baseline_boiler_gas_kw"] - result.timeseries["boiler_gas_kw"]).sum() / 4
    assert result.summary["recovered_heat_kwh"] == pytest.approx(0.8 * saved_kwh, rel=0.1)


SLAB = (
    r"(Core Floor,\s*Floor,\s*Slab,\s*Core,)\s*Ground,\s*,",
    r"\1Foundation,Under,",
)
KIVA = """Foundation:Kiva,Under; SurfaceProperty:ExposedFoundationPerimeter,Core Floor,TotalExposedPerimeter,50;
Foundation:Kiva:Settings,1.7,1800,400,0.9,0.9,0.03,10,GroundWater,,0.2,2,Hourly;"""


@pytest.mark.slow
def test_kiva_upgrades_and_needs_a_year_of_weather(sites):
    model = sites.model(SLAB, extra=KIVA, source=ROOT / "idf" / "small_office_9_2.idf")
    with pytest.raises(cosim.InputError, match=r"Foundation:Kiva.*whole year"):
        cosim.run(sites.building(model=model))
    site = sites.building(model=model, days=(2, 2), building={"weather": "Chicago"})
    assert cosim.run(site, strategy="none").summary["savings"] == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_an_openstudio_model_runs_as_its_own_translation_does(sites):
    """OpenStudio's example, whose loop has DX cooling and a gas coil."""
    pytest.importorskip("openstudio")
    script = "import openstudio as o; m = o.model.exampleModel(); m.save('m.osm'); o.energyplus.ForwardTranslator().translateModel(m).save('m.idf')"
    subprocess.run([sys.executable, "-c", script], cwd=sites.folder, check=True)
    osm, idf = (
        sites.building(model=sites.folder / name, days=(2, 2), building={"weather": "Chicago"})
        for name in ("m.osm", "m.idf")
    )
    kwh = [cosim.run(site, strategy="none", static=True).summary["grid_kwh"] for site in (osm, idf)]
    assert kwh[0] == pytest.approx(kwh[1], rel=1e-3)
    assert kwh[0] > 10
    (sites.folder / "m.osm").write_text("OS:Version, {0}, 99.0.0;")
    with pytest.raises(cosim.InputError, match="cannot open"):
        cosim.run(osm)


def fault(name, **options):
    return cosim.run(FAULTS / name / "site.toml", **options)


@needs_shared
@pytest.mark.slow
def test_the_reported_faults():
    assert fault("other_equipment").summary["curtailed_kwh"] == pytest.approx(709.7, abs=0.1)
    assert fault("unswitched_load").summary["resilience"]["outages"][0]["hours_carried"] == 24
    assert fault("thermostat_cutout").summary["savings"] == pytest.approx(146, rel=0.25)
    assert fault("operative_control").summary["savings"] > 0
    booster = fault("booster_heat", strategy="load-following").timeseries.sum() / 4
    # The main heater burns gas at 80%, and the booster's is electric.
    displaced_kwh = (
        0.8 * (booster.baseline_gas_kw - booster.boiler_gas_kw)
        + booster.baseline_grid_kw
        - booster.grid_kw
        - booster.generator_kw
    )
    assert booster.recovered_heat_kw == pytest.approx(displaced_kwh, rel=0.02)
    assert fault("kiva_upgrade").summary["self_check"]["passed"]
    with pytest.raises(cosim.InputError, match=r"Kiva.*whole year"):
        fault("kiva_short_weather")
