"""What users may rely on. Add to these lists and files, and never change what is in them."""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer.main
from cosim.sitefile import as_data

import cosim
from cosim import moved
from cosim.cli.commands import app
from cosim.control.rules import Rule
from tests.hosts.fmi.master import Master
from tests.support import Fixed

STORED = Path(__file__).with_name("format1")
FUNCTIONS = {
    "compare": "site strategies static draws workers progress",
    "export_fmu": "site path fmi progress",
    "make_controller": "strategy loads available",
    "survive": "site progress",
    "Case": "site timeline history window_minutes grid_kg_per_kwh other_fuels_kw before usual_outdoor_c setpoint_shares",
    "Plugin": "site controller draw progress",
    "Simulation": "site controller static draw progress",
    "load_result": "folder",
    "load_site": "path overrides",
    "read_loads": "path year timezone boiler_efficiency",
    "read_tariff": "path select",
    "run": "site controller strategy static draw progress",
    "size": "site method progress estimate closed_loop draws workers scheduler",
    "sweep": "site vary out overrides static workers scheduler progress",
}
FIELDS = {
    "Observation": "time hours state electric_kw heating_kw cooling_kw other_gas_kw pv_kw price_per_kwh solar_heat_kw generator_available potential_kw announced_prices zone_temperatures_c readings outdoor_c outdoor_forecast_c grid_available",
    "Command": "generator_kw absorption_kw heating_kw heating_first curtail battery_kw hot_tank_kw chilled_tank_kw pv_kw defer_kw make_up_kw max_import_kw min_import_kw actuators setpoints split_kw vent_kw offsets_c carries_outage",
    "Result": "summary timeseries bills energyplus_folder",
}
ATTRIBUTES = {
    "Controller": "name variables meters actuators start observe get_state set_state",
    "Observation": "conditions",
    "Plugin": "write_model attach result",
    "Simulation": "reset step close result cost_so_far __enter__",
    "Result": "save",
    "Tariff": "bill",
    "Site": "changed with_control units measures shifts",
}
COMMANDS = {
    "run": "--out --strategy --static --set --write-programs --program-format --max-programs --programs-from",
    "init": "",
    "list": "",
    "check": "--set",
    "loads": "--out --set",
    "bill": "--tariff --json --timezone --year --set",
    "compare": "--out --strategies --draws --static --workers --set",
    "sweep": "--out --vary --workers --scheduler --static --set",
    "size": "--out --method --set --estimate --static --draws --workers --scheduler",
    "fmu": "--out --fmi --set",
    "upgrade": "--out --energyplus",
    "survive": "--out --set",
}


def test_python_names():
    assert {*FUNCTIONS, *FIELDS, *ATTRIBUTES, "Case", "InputError", "RunError", "CosimWarning"} <= set(cosim.__all__)
    for name, arguments in FUNCTIONS.items():
        assert " ".join(inspect.signature(getattr(cosim, name)).parameters).startswith(arguments)
    for name, fields in FIELDS.items():
        assert " ".join(field.name for field in dataclasses.fields(getattr(cosim, name))).startswith(fields)
    for name, attributes in ATTRIBUTES.items():
        assert set(attributes.split()) <= set(dir(getattr(cosim, name)))


def test_commands_and_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in COMMANDS.items():
        assert set(flags.split()) <= {flag for parameter in commands[name].params for flag in parameter.opts}


def test_a_site_file_opens_and_runs():
    site = cosim.load_site(STORED / "site.toml")
    assert as_data(site)["generator"][0]["min_load"] == 0.4
    assert cosim.run(site).summary["cost"]["fixed"] == pytest.approx(2)  # two days of 31


def test_a_result_folder_opens_whole(tmp_path):
    result = cosim.load_result(STORED / "result")
    assert result.summary.items() >= json.loads((STORED / "result" / "summary.json").read_text()).items()
    assert result.timeseries["grid_kw"].sum() == pytest.approx(result.summary["grid_kwh"])
    assert result.bills.query("case == 'run'")["cost"].sum() == pytest.approx(result.summary["cost"]["total"])
    assert "Format 1" in (result.save(tmp_path) / "report.html").read_text("utf-8")


@pytest.mark.parametrize("folder", ["format1", "format2"])
def test_an_fmu_state_restores_and_goes_on(tmp_path, folder):
    """The state was saved after 36 hours, in which a peak was set."""
    folder = STORED.with_name(folder)
    master = Master(cosim.export_fmu(folder / "site.toml", tmp_path / "site.fmu")[0], tmp_path / "unpacked")
    stored = (folder / "fmu.state").read_bytes()
    master.load(stored, 36 * 3600)
    old, new = (
        json.loads(data.rstrip(b"\0").partition(b"\n")[2])["run"]["plant"] for data in (stored, master.serialised())
    )
    outputs = master.step(electric_kw=10, heating_kw=0, cooling_kw=0)
    master.close()
    if folder == STORED:
        runs = (old.pop("generators")[0], old.pop("absorber"), old.pop("curtailment")[0])
        old["runs"] = dict(zip(("generator_engine", "absorption_chiller", "curtailment_1"), runs, strict=True))
        names = ("energy_cost", "gas_kwh", "running_cost", "curtailment_1_hours_per_month")
        old["totals"] = dict(zip(names, old["totals"].values(), strict=True))
    assert new.items() >= old.items()
    assert outputs["peak_so_far_kw"] == pytest.approx(old["peaks_kw"][0])


def test_a_controller_finds_the_equipment_and_the_state_by_their_first_names():
    seen = []

    class Watcher(Rule):
        def command(self, observation, at, step):
            state = observation.state
            runs = (state.generators[0].kw, state.absorber.on, state.curtailment[0].on)
            seen.append((*runs, state.stored_kwh["battery"], state.totals.get("hours of curtailment 1 a month")))
            return cosim.Command(generator_kw=[40], battery_kw=-10, curtail=[True])

    site = cosim.load_site(STORED / "site.toml")
    cosim.run(site, Watcher())
    assert seen[1] == (40, False, True, 10, 1)
    assert (site.battery.capacity_kwh, site.absorber.cop, site.generator[0].name, site.pv) == (50, 0.7, "engine", None)


def test_a_controller_sets_single_units_by_key_or_by_name():
    command = cosim.Command(setpoints={"battery_east": -10, "west": -5, "generator_engine_2": 30, "curtailment_1": 1})
    first = cosim.run(STORED.with_name("eeb4d2c") / "site.toml", Fixed(lambda _: command)).timeseries.iloc[0]
    names = ["battery_east_kw", "battery_west_kw", "generator_engine_1_kw", "generator_engine_2_kw", "curtailed_kw"]
    assert first[names].tolist() == [-10, -5, 0, 30, 25]


def test_a_controller_reads_the_case():
    controller, loads = Fixed(), cosim.read_loads(STORED / "loads.csv")
    cosim.run(STORED / "site.toml", controller)
    case = controller.case
    assert (case.site.name, case.timeline.steps, case.timeline.step_minutes) == ("Format 1", 48, 60)
    assert (case.rates.buy_price[0], case.rates.buy_price[12]) == (0.08, 0.14)
    assert sorted(case.history["electric_kw"]) == sorted(loads["electric_kw"])
    assert case.before.empty
    assert controller.seen[12].conditions(case).buy_price in (0.08, 0.14)


def test_modules_are_found_where_they_were():
    from cosim.plant.storage import Storage

    assert all(import_module(f"cosim.{name}") for name in moved.HOMES)
    assert import_module("cosim.site").Site is cosim.Site
    site = cosim.load_site(STORED / "site.toml").changed(battery=Storage(capacity_kwh=7))
    assert site.stores["battery"].capacity_kwh == 7
