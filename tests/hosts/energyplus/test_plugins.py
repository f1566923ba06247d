"""PythonPlugin and ExternalInterface objects."""

import json
import textwrap

import pytest

import cosim
from cosim.errors import collect_warnings
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.models.plugins import plugin_actuators, without_scripts
from cosim.hosts.energyplus.runtime.plugin_host import CALLING_POINTS
from cosim.studies.running.check import check_site
from tests.hosts.energyplus.yard import meter_kwh, read_steps, variable, yard
from tests.support import CHP, Fixed

INSTANCE = "PythonPlugin:Instance,Mine,Yes,mine,Mine;"
DAY = {"days": (2, 2)}
GRID = meter_kwh("ElectricityNet:Facility")
SET_LAMP = 'x.set_actuator_value(s, x.get_actuator_handle(s, "ExteriorLights", "Electricity Rate", "Lamp"), {})'


def script(folder, head="", name="mine", **methods):
    """A plugin whose methods have these bodies, in which `x` is the exchange and `s` the state."""
    text = f"from pyenergyplus.plugin import EnergyPlusPlugin\n{head}\nclass Mine(EnergyPlusPlugin):\n"
    for method, body in (methods or {"on_begin_timestep_before_predictor": ""}).items():
        lines = f"x = self.api.exchange\n{textwrap.dedent(body)}\nreturn 0\n"
        text += f"    def {method}(self, s):\n{textwrap.indent(lines, ' ' * 8)}"
    folder.mkdir(exist_ok=True)
    (folder / f"{name}.py").write_text(text, "utf-8")


def each_step(sites, body, head="", extra=INSTANCE):
    script(sites.folder, head, on_begin_zone_timestep_before_init_heat_balance=body)
    return sites.building(model=yard(sites, extra), **DAY)


def test_a_plugin_that_only_reports_changes_nothing(sites):
    script(sites.folder, on_begin_timestep_before_predictor='x.set_global_value(s, x.get_global_handle(s, "One"), 1)')
    extra = INSTANCE + "PythonPlugin:Variables,All,One; PythonPlugin:OutputVariable,One,One,Averaged,ZoneTimestep;"
    site = sites.building(model=sites.model(extra=extra), days=(9, 11), generator=[CHP])
    summary = cosim.run(site, controller=Fixed()).summary
    # The bare engine's meter, without the plugin.
    assert (summary["baseline_grid_kwh"], summary["grid_kwh"]) == pytest.approx((8034, 8034), abs=1)


def test_neighbours_data_packages_and_printing(sites):
    (sites.folder / "lib" / "tools").mkdir(parents=True)
    (sites.folder / "lib" / "tools" / "__init__.py").write_text("from .rates import WATTS")
    (rates := sites.folder / "lib" / "tools" / "rates.py").write_text("WATTS = 100")
    (data := sites.folder / "factor.txt").write_text("3")
    head = "import numpy\nfrom tools import WATTS\nFACTOR = numpy.loadtxt('factor.txt')\nprint('é' * 99999)"
    extra = INSTANCE + "PythonPlugin:SearchPaths,Paths,Yes,Yes,No,lib;"
    site = each_step(sites, SET_LAMP.format("float(WATTS * FACTOR)"), head, extra)
    before = set(sites.folder.rglob("*"))
    with collect_warnings() as said:
        assert read_steps(site, GRID).sum() == pytest.approx(0.3 * 24)
    assert not said
    assert set(sites.folder.rglob("*")) == before
    assert [path.name for path in Building(site).scripts] == ["mine.py", "__init__.py", "rates.py"]

    files = [Building(site).model.files]
    for path, text in (rates, "WATTS = 200"), (data, "4"):
        path.write_text(text)
        files.append(Building(site).model.files)
        assert files[-1] not in files[:-1]


@pytest.mark.slow
def test_a_study_finds_the_scripts_and_follows_their_changes(sites):
    for watts in 300, 500:
        site = each_step(sites, SET_LAMP.format(watts))
        table = cosim.sweep(site.source, {"control.seed": [1]}, out=sites.folder / "swept", workers=1).table
        assert table["grid_kwh"].tolist() == pytest.approx([watts * 24 / 1000])


def test_calling_points_order_and_warm_up(sites):
    log = """
    if x.warmup_flag(s) not in (seen := LOG.setdefault("{}", [])):
        seen[:] = sorted([*seen, x.warmup_flag(s)])
        json.dump(LOG, open(__name__ + ".log", "w"))
    """
    for name in "mine", "late":
        script(sites.folder, "import json\nLOG = {}", name, **{method: log.format(method) for method in CALLING_POINTS})
    model = sites.model(extra=INSTANCE + "PythonPlugin:Instance,Late,No,late,Mine;")
    read_steps(sites.building(model=model, **DAY), GRID)
    mine, late = (json.loads((sites.folder / f"{name}.log").read_text()) for name in ("mine", "late"))
    # The office has no unitary system, and its components are read while the engine calls nothing.
    assert set(CALLING_POINTS) - set(mine) <= {"on_unitary_system_sizing", "on_end_of_component_input_read_in"}
    assert mine["on_begin_timestep_before_predictor"] == [False, True]
    assert late["on_begin_timestep_before_predictor"] == [False]
    assert "on_begin_new_environment" not in late


def test_instances_run_in_the_order_of_their_names(sites):
    script(sites.folder, name="last", on_begin_zone_timestep_before_init_heat_balance=SET_LAMP.format(500))
    site = each_step(sites, SET_LAMP.format(100), extra="PythonPlugin:Instance,Z,Yes,last,Mine;" + INSTANCE)
    assert read_steps(site, GRID).sum() == pytest.approx(12)


VARIABLES = """
PythonPlugin:Variables,All,Count,Gas,Seen;
PythonPlugin:TrendVariable,Counts,Count,4;
PythonPlugin:OutputVariable,Steps,Count,Averaged,ZoneTimestep;
PythonPlugin:OutputVariable,Flare,Gas,Metered,ZoneTimestep,J,NaturalGas,Building,ExteriorEquipment;
Output:Variable,*,PythonPlugin:OutputVariable,Hourly;
Meter:Custom,Flares,NaturalGas,Flare,PythonPlugin:OutputVariable;
EnergyManagementSystem:Sensor,steps,Steps,PythonPlugin:OutputVariable;
EnergyManagementSystem:Actuator,lamp_w,Lamp,ExteriorLights,Electricity Rate;
EnergyManagementSystem:Program,follow,SET lamp_w = 4000 * steps;
EnergyManagementSystem:ProgramCallingManager,follow,BeginZoneTimestepBeforeSetCurrentWeather,follow;
"""
COUNT = """
count, trend = x.get_global_handle(s, "count"), x.get_trend_handle(s, "counts")
x.set_global_value(s, count, now := x.get_global_value(s, count) + 1)
x.set_global_value(s, x.get_global_handle(s, "Gas"), 3.6e6 * now)
assert x.get_variable_value(s, x.get_variable_handle(s, "PythonPlugin:OutputVariable", "Steps")) == now
if now == 10:
    found = [f(s, trend, 3) for f in (x.get_trend_sum, x.get_trend_average, x.get_trend_min, x.get_trend_max)]
    assert found == [24, 8, 7, 9], found
    assert (x.get_trend_value(s, trend, 1), x.get_trend_direction(s, trend, 4)) == (8, 4)
"""


def test_variables_trends_outputs_and_their_readers(sites):
    script(sites.folder, on_end_of_zone_timestep_before_zone_reporting=COUNT)
    site = sites.building(model=yard(sites, INSTANCE.replace("Yes", "No") + VARIABLES), **DAY)
    probes = variable("PythonPlugin:OutputVariable", "Steps"), meter_kwh("NaturalGas:Facility"), meter_kwh("Flares")
    steps, gas_kwh, flares_kwh, lamp_kwh = read_steps(site, *probes, meter_kwh("Electricity:Facility"))
    for values in steps, gas_kwh, flares_kwh, lamp_kwh + 1:
        assert values == pytest.approx(range(1, 97))


HEATER = """
PlantComponent:UserDefined,Heater,,1,HW Demand Inlet,HW Demand Inlet Pipe Outlet,DemandsLoad,NeedsFlowIfLoopOn,Setup,Mine;
PythonPlugin:Instance,Setup,No,setup,Mine;
PythonPlugin:Variables,All,Used;
PythonPlugin:OutputVariable,Heater,Used,Metered,SystemTimestep,J,Electricity,Plant,Heating,Trace;
"""
SET_HEATER = 'x.set_actuator_value(s, x.get_actuator_handle(s, "Plant Connection 1", "{}", "Heater"), {})\n'
INLET_C = 'x.get_internal_variable_value(s, x.get_internal_variable_handle(s, "Inlet Temperature for Plant Connection 1", "Heater"))'


def test_a_user_defined_component_is_sized_and_run_by_plugins(sites):
    setup = SET_HEATER.format("Design Volume Flow Rate", 0.05) + SET_HEATER.format("Maximum Mass Flow Rate", 50)
    script(sites.folder, name="setup", on_user_defined_component_model=setup)
    use = 'x.set_global_value(s, x.get_global_handle(s, "Used"), x.hour(s) * 3.6e6 * x.system_time_step(s))'
    script(sites.folder, on_user_defined_component_model=SET_HEATER.format("Outlet Temperature", INLET_C) + use)
    model = sites.model(
        (r"\nPipe:Adiabatic, HW Demand Inlet Pipe,[^;]*;", ""),
        ("Pipe:Adiabatic, HW Demand Inlet Pipe,", "PlantComponent:UserDefined, Heater,"),
        extra=INSTANCE + HEATER,
    )
    site = sites.building(model=model, season="winter", **DAY)
    most_flow = variable("System Node Mass Flow Rate", "HW Demand Inlet")
    with collect_warnings() as said:
        used_kwh, all_kwh, net_kwh, flow = read_steps(
            site, meter_kwh("Trace:Heating:Electricity"), meter_kwh("Electricity:Facility"), GRID, most_flow
        )
    assert not said
    assert used_kwh.sum() == pytest.approx(sum(range(24)))
    assert net_kwh == pytest.approx(all_kwh)
    assert flow.max() > 0.1
    without_scripts((building := Building(site)).model)
    read_steps(site, GRID, building=building)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", r"(?s)'Mine' raised ZeroDivisionError.*mine.py\", line 6.*1 / 0"),
        ("self.api.runtime.issue_severe(s, 'No tank'); return 1", r"(?s)Severe  \*\* No tank.*'Mine' returned 1"),
        ("return None", "returned None"),
        ("x.get_variable_value(s, x.get_variable_handle(s, 'Heat', 'Hall'))", "no output variable 'Heat / Hall'"),
        ("x.get_global_handle(s, 'Tank')", "asks for the variable 'Tank'"),
        ("self.api.runtime.stop_simulation(s)", "called stop_simulation"),
    ],
)
def test_a_script_that_fails_ends_the_run(sites, body, message):
    with pytest.raises(cosim.RunError, match=message):
        read_steps(each_step(sites, body), GRID)


def test_a_name_that_a_script_shrugs_off_and_a_file_it_hides_are_reported(sites):
    (sites.folder / "7.txt").write_text("1")
    with collect_warnings() as said:
        read_steps(each_step(sites, "x.get_meter_handle(s, 'Coffee'); open(f'{x.month(s)}.txt').close()"), GRID)
    assert len(said) == 2
    assert "meter 'Coffee', which the model does not have" in said[0]
    assert "7.txt under a computed name" in said[1]


def test_an_actuator_that_both_drive(sites):
    lights = 'x.get_actuator_handle(s, "Lights", "Electricity Rate", {})'
    script(
        sites.folder,
        on_begin_new_environment=lights.format('"Core Lights"') + ";" + lights.format('"North " + "Lights"'),
    )
    model = sites.model(extra=INSTANCE)
    assert ("LIGHTS", "ELECTRICITY RATE", "CORE LIGHTS") in plugin_actuators(
        Building(sites.building(model=model)).model
    )
    with pytest.warns(cosim.CosimWarning, match="drives the actuator Lights / Electricity Rate / North Lights"):
        cosim.run(sites.building(model=model, curtailment=[{"kw": 5}], **DAY), controller=Fixed(curtail=True))


def test_check_runs_no_script(sites):
    site = each_step(sites, SET_LAMP.format(0), head="open(__file__ + '.ran', 'w')", extra=INSTANCE)
    check_site(site)
    without_scripts((building := Building(site)).model)
    assert read_steps(site, GRID, building=building).sum() == pytest.approx(24)
    assert not list(sites.folder.glob("*.ran"))


@pytest.mark.parametrize(
    ("head", "extra", "message"),
    [
        ("", INSTANCE.replace("mine", "yours"), "needs yours.py, which is not in"),
        ("", INSTANCE.replace("mine", "mine.py"), "Leave out the .py"),
        ("", INSTANCE.replace("Mine;", "Mien;"), "class Mien, which .*mine.py does not define. Did you mean 'Mine'"),
        ("import tank_model", INSTANCE, "imports tank_model, which is neither"),
        ("print 1", INSTANCE, "mine.py, line 2 is not valid Python"),
        ("", INSTANCE + "PythonPlugin:TrendVariable,T,Lost,2;", "needs the variable 'Lost'"),
        ("", INSTANCE + "PlantEquipmentOperation:UserDefined,Scheme,Mine;", "UserDefined 'Scheme'.*as an EMS program"),
        ("", "ExternalInterface,PtolemyServer;", r"ExternalInterface \(PtolemyServer\).*BCVTB.*Remove"),
        ("", "ExternalInterface,FunctionalMockupUnitImport;", "ExternalInterface.*imported FMU"),
        (
            "",
            "ExternalInterface,FunctionalMockupUnitExport;ExternalInterface:FunctionalMockupUnitExport:To:Schedule,S,Any,s,1;",
            "Remove the ExternalInterface object and its ExternalInterface:FunctionalMockupUnitExport:To:Schedule",
        ),
    ],
)
def test_what_cannot_run_is_refused_by_name(sites, head, extra, message):
    with pytest.raises(cosim.InputError, match=message):
        check_site(each_step(sites, "", head, extra))


def test_a_script_of_an_older_model_keeps_its_names(sites):
    read = 'x.get_meter_value(s, x.get_meter_handle(s, "DistrictHeating:Facility"))'
    site = each_step(
        sites, SET_LAMP.format(f"{read} / 900"), extra=INSTANCE + "Exterior:FuelEquipment,Spa,DistrictHeating,On,250;"
    )
    site.building.model.write_text(site.building.model.read_text().replace("25.2", "22.2"))
    assert read_steps(site, GRID)[0, -1] == pytest.approx(0.25 / 4)
