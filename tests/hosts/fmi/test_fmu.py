"""With real masters."""

import itertools
import json
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pandas as pd
import psutil
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import cosim
from cosim.io.files import digest
from tests.hosts.fmi.engine_master import run_stock_engine
from tests.hosts.fmi.master import Master
from tests.support import (
    CHP,
    ENGINE,
    OFFICE_TARIFF,
    ROOT,
    SMALL_OFFICE,
    Sites,
    cli,
    lacks,
    meter_totals_kwh,
    office_loads,
)

LOADS = office_loads(33, "2018-06-30").assign(generator_available=lambda t: (np.arange(len(t)) % 101 > 5) * 1.0)
PLANT = {
    "name": 'A <b>&"site"</b>',
    "tariff": OFFICE_TARIFF | {"fixed_per_month": 50},
    "generator": [CHP | {"availability": 0.95}],
    "absorption_chiller": {"capacity_kw": 80},
    "curtailment": [{"kw": 25, "max_hours_per_month": 3}],
}
FLOWS = ["generator_kw", "absorption_cooling_kw", "curtailed_kw", "grid_kw", "gas_kw"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return Sites(tmp_path_factory.mktemp("site")).static(LOADS, **PLANT)


@pytest.fixture(scope="module")
def fmu(site, tmp_path_factory):
    return cosim.export_fmu(site, tmp_path_factory.mktemp("fmu") / "site.fmu")[0]


@pytest.fixture
def masters(tmp_path):
    opened, folders = [], itertools.count()

    def open_master(path, **options):
        opened.append(Master(path, tmp_path / f"un packed é {next(folders)}", **options))
        return opened[-1]

    yield open_master
    for master in opened:
        master.close()
    assert not children()


def children(parent=None):
    found = psutil.Process(parent).children()
    return [
        child for child in found if child.status() != psutil.STATUS_ZOMBIE and "start.py" in " ".join(child.cmdline())
    ]


def test_it_validates_and_holds_three_platforms(fmu, site, tmp_path):
    assert validate_fmu(str(fmu)) == validate_fmu(str(cosim.export_fmu(site, tmp_path / "one.fmu", fmi=1)[0])) == []
    description = fmpy.read_model_description(str(fmu))
    assert description.modelName == PLANT["name"]
    assert all(each.description and (each.unit or each.type == "Integer") for each in description.modelVariables)
    with zipfile.ZipFile(fmu) as archive:
        magic = {
            name.split("/")[1]: archive.read(name)[:2] for name in archive.namelist() if name.startswith("binaries")
        }
    assert magic == {"linux64": b"\x7fE", "win64": b"MZ", "darwin64": b"\xca\xfe"}


def test_a_month_equals_static_mode(fmu, site, masters):
    stepped, static = pd.DataFrame(masters(fmu).run(LOADS), LOADS.index), cosim.run(site)
    assert np.allclose(stepped[FLOWS], static.timeseries[FLOWS], atol=1e-9)
    assert stepped["cost_so_far"].iloc[-1] == pytest.approx(static.summary["cost"]["total"])
    july = stepped.loc["2018-07-01":"2018-07-31 22:00"]
    assert july["peak_so_far_kw"].iloc[-1] == pytest.approx(
        july["grid_kw"][static.timeseries["in_demand_hours"] > 0].max()
    )
    assert july["curtailment_hours_left"].iloc[-1] == 3 - (july["curtailed_kw"] > 0).sum()


@pytest.mark.slow
def test_other_equipment_and_tariffs_equal_static_mode(sites, tmp_path, masters):
    loads = office_loads(3, "2018-07-30").assign(
        pv_kw=lambda t: t.cooling_kw / 5, price_per_kwh=lambda t: t.cooling_kw / 2000
    )
    tiers = [{"rate": 0.1, "up_to_kwh_per_day": 1000}, {"rate": 0.05}]
    tariff = {
        "energy": [{"tiers": tiers}],
        "demand": [{"rate": 1, "per": "day"}, {"rate": 5}],
        "real_time": {"notice": "day_ahead"},
    }
    equipment = {
        "generator": [CHP | {"count": 2, "capacity_kw": 40}],
        "battery": {"capacity_kwh": 50},
        "pv": {"capacity_kw": 70},
    }
    site = sites.static(loads, tariff=tariff, control={"scenarios": 2}, **equipment)
    inputs = loads.drop(columns="price_per_kwh").rename(columns={"pv_kw": "pv_available_kw"})
    stepped, static = pd.DataFrame(masters(cosim.export_fmu(site, tmp_path / "x.fmu")[0]).run(inputs)), cosim.run(site)
    names = ["generator_1_1_kw", "generator_1_2_kw", "battery_kw", "battery_kwh", "pv_kw", "grid_kw"]
    assert np.allclose(stepped[names], static.timeseries[names], atol=1e-9)
    assert stepped["cost_so_far"].iloc[-1] == pytest.approx(static.summary["cost"]["total"])


def test_saving_restoring_and_serialising_into_a_new_process(fmu, masters):
    first = masters(fmu, seed=7, scenarios=4)
    first.run(LOADS[:60])
    first.step(1000)
    state, data, then = first.fmu.getFMUstate(), first.serialised(), first.time
    once = first.run(LOADS[61:330])
    first.fmu.setFMUstate(state)
    first.time = then
    assert first.run(LOADS[61:330]) == once
    other = masters(fmu, initialise=False)
    other.load(data, then)
    assert other.run(LOADS[61:330]) == once
    assert b'"format": 2' in data


@pytest.mark.slow
def test_reset_parameters_and_instances_side_by_side(fmu, sites, tmp_path, masters):
    idle = cosim.export_fmu(sites.static(LOADS, control={"strategy": "none"}, **PLANT), tmp_path / "idle.fmu")[0]
    one, same, seeded, other = masters(fmu), masters(fmu), masters(fmu, seed=5, scenarios=1), masters(idle)
    rows = [[master.step(**row) for master in (one, same, seeded, other)] for row in LOADS[:150].to_dict("records")]
    runs = list(map(list, zip(*rows, strict=True)))
    assert runs[0] == runs[1]
    controllers = [json.loads(each.serialised()[33:])["run"]["controller"] for each in (one, seeded)]
    assert controllers[0]["month_plan"] != controllers[1]["month_plan"]
    assert [row["grid_kw"] for row in runs[3]] == LOADS.electric_kw[:150].tolist()
    seeded.fmu.reset()
    seeded.initialise()
    assert seeded.run(LOADS[:150]) == runs[0]


@pytest.mark.slow
def test_any_communication_step(fmu, masters):
    inputs = {"electric_kw": 200, "heating_kw": 160, "cooling_kw": 50}
    totals = []
    for steps in ([3600] * 48, [48 * 3600], [0.1] * 10 + [899, 2700, 5400, 0, 1234.5, 565.5, 45 * 3600]):
        master = masters(fmu, start_time=2 * 86400)
        rows = [master.step(seconds, **inputs) for seconds in steps]
        totals.append(
            (
                sum(row["generator_kw"] * seconds / 3600 for row, seconds in zip(rows, steps, strict=True)),
                rows[-1]["cost_so_far"],
            )
        )
    assert totals[0][0] == pytest.approx(4800)
    assert totals[1] == pytest.approx(totals[0])
    assert totals[2] == pytest.approx(totals[0])


MISUSES = [
    (lambda m: m.step(electric_kw=float("nan")), "NaN"),
    (lambda m: m.step(heating_kw=-5), "Loads are positive"),
    (lambda m: m.step(generator_kw=1), "not a Real input"),
    (lambda m: m.fmu.getReal([999]), "not a Real variable"),
    (lambda m: m.fmu.doStep(7200, 60), "last one ended at 0"),
    (lambda m: m.step(-1), "Give a positive one"),
    (lambda m: m.step(4e6), "after the site's period"),
    (lambda m: m.fmu.enterInitializationMode(), "out of order"),
    (lambda m: m.fmu.setInteger([m.references["seed"]], [3]), "out of order"),
    (lambda m: m.load(m.serialised().replace(b'"values": [4', b'"values": [8'), 0), "damaged"),
    (lambda m: m.load(b"cos\nsystem\n(S'true'\ntR.", 0), "not a saved state"),
]


def test_misuse_gives_a_message_and_an_error_and_harms_nothing(fmu, masters):
    master = masters(fmu)
    start = master.serialised()
    for misuse, message in MISUSES:
        with pytest.raises(FMICallException, match="status 3"):
            misuse(master)
        assert message in master.log[-1]
        assert master.step(electric_kw=30, heating_kw=0)["grid_kw"] == 30
        master.load(start, 0)


def test_stepping_before_initialising_and_a_bad_parameter(fmu, masters):
    master = masters(fmu, initialise=False, scenarios=0)
    with pytest.raises(FMICallException):
        master.step()
    assert "out of order" in master.log[-1]
    with pytest.raises(FMICallException):
        master.initialise()
    assert "scenarios" in master.log[-1]


def test_start_values_are_kept_and_the_stop_time_holds(sites, tmp_path, masters):
    site = sites.static([10] * 24, battery={"capacity_kwh": 50}, control={"strategy": "none"})
    master = masters(cosim.export_fmu(site, tmp_path / "x.fmu")[0], initialise=False)
    fmu, names = master.fmu, ["electric_kw", "battery_kwh", "gas_kw", "other_gas_kw"]
    references = [master.references[name] for name in names]
    with pytest.raises(FMICallException):
        fmu.setupExperiment(startTime=3600, stopTime=0)
    fmu.setupExperiment(startTime=0, stopTime=5400)
    fmu.setReal(references[:3], [200, 12, 5])
    fmu.enterInitializationMode()
    fmu.setReal(references[3:], [30])
    fmu.exitInitializationMode()
    assert fmu.getReal(references) == [200, 12, 5, 30]
    assert master.step().items() >= {"grid_kw": 200, "gas_kw": 30, "battery_kwh": 12}.items()
    with pytest.raises(FMICallException, match="status 3"):
        master.step()
    assert "after the stop time of 5400 s" in master.log[-1]
    assert master.step(1800)["cost_so_far"] == pytest.approx(1.5 * (200 * 0.1 + 30 * 0.04))


OWN_CONTROLLERS = """
import cosim

class Rising(cosim.Controller):
    kw = 0

    def observe(self, observation):
        self.kw += 10
        return cosim.Command(self.kw)

    def get_state(self):
        return {"kw": self.kw}

    def set_state(self, state):
        self.kw = state["kw"]

class Metering(Rising):
    meters = ["Fans:Electricity"]
"""


def test_a_users_controller_is_carried_and_runs(sites, tmp_path, masters, monkeypatch):
    (script := tmp_path / "fmu_rules.py").write_text(OWN_CONTROLLERS)
    monkeypatch.chdir(tmp_path)
    site = sites.static([80] * 24, generator=[ENGINE])
    with pytest.raises(cosim.InputError, match="Metering asks for EnergyPlus meters"):
        cosim.export_fmu(site, "x.fmu", controller="fmu_rules:Metering")
    path = cosim.export_fmu(site, "x.fmu", controller="fmu_rules:Rising")[0]
    script.write_text("raise RuntimeError('not the carried one')")
    master = masters(path)
    assert master.step(electric_kw=80)["generator_kw"] == 10
    saved = master.serialised()
    assert [master.step()["grid_kw"] for _ in range(2)] == [60, 50]
    master.load(saved, 3600)
    assert master.step()["generator_kw"] == 20


def test_an_exception_in_the_child_is_logged(fmu, masters):
    master = masters(fmu)
    body = master.serialised().partition(b"\n")[2].replace(b'"forecast"', b'"other"')
    with pytest.raises(FMICallException):
        master.load(digest(body).encode() + b"\n" + body, 0)
    assert "The controller failed: KeyError" in master.log[-1]


@pytest.mark.parametrize(("how", "message"), [(signal.SIGKILL, "ended unexpectedly"), (signal.SIGSTOP, "hung")])
@pytest.mark.slow
def test_a_killed_or_hung_child(fmu, masters, monkeypatch, how, message):
    monkeypatch.setenv("COSIM_FMU_TIMEOUT", "4")
    master = masters(fmu)
    children()[0].send_signal(how)
    for expected in (message, "is gone"):
        with pytest.raises(FMICallException):
            master.step()
        assert expected in master.log[-1]
    assert not children()


def test_a_missing_interpreter_or_package_says_what_to_install(fmu, masters, monkeypatch, tmp_path):
    monkeypatch.setenv("COSIM_PYTHON", str(tmp_path / "no python"))
    with pytest.raises(
        RuntimeError, match=r"could not be started from .*no python.*pip install der-cosim.*COSIM_PYTHON"
    ):
        masters(fmu)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    monkeypatch.setenv("COSIM_PYTHON", str(tmp_path / "bare" / "bin" / "python"))
    with pytest.raises(RuntimeError, match=r"(?s)No module named 'cosim'.*der-cosim installed"):
        masters(fmu)


def test_python_is_found_on_the_path(fmu, masters, monkeypatch, tmp_path):
    with zipfile.ZipFile(fmu) as source, zipfile.ZipFile(moved := tmp_path / "moved.fmu", "w") as target:
        for name in source.namelist():
            target.writestr(name, str(tmp_path / "gone") if name.endswith("python.txt") else source.read(name))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent))
    master = masters(moved)
    assert master.step(electric_kw=30)["grid_kw"] == 30
    assert master.log == []


@pytest.mark.slow
def test_a_plain_c_host_with_an_empty_environment(sites, tmp_path):
    site = sites.static(office_loads(2), tariff=OFFICE_TARIFF | {"energy": [{"rate": 1}]}, generator=[CHP])
    folder = Path(fmpy.extract(str(cosim.export_fmu(site, tmp_path / "x.fmu")[0]), str(tmp_path / "unpacked")))
    headers = Path(fmpy.__file__).parent / "c-code"
    compiler = ["cc"] if shutil.which("cc") else [sys.executable, "-m", "ziglang", "cc"]
    source = Path(__file__).with_name("host.c")
    subprocess.run([*compiler, f"-I{headers}", source, "-o", tmp_path / "host", "-ldl"], check=True)
    arguments = (
        folder / "binaries" / "linux64" / "cosim.so",
        fmpy.read_model_description(str(folder)).guid,
        (folder / "resources").as_uri(),
    )
    # The child holds the host's standard error, so this returns only once it has gone too.
    done = subprocess.run(
        [tmp_path / "host", *arguments], env={}, capture_output=True, text=True, timeout=120, check=False
    )
    assert (done.returncode, done.stdout) == (0, "100\n"), done.stderr


def test_libcosimpy(fmu):
    pytest.importorskip("libcosimpy", reason="libcosimpy has no wheel for this platform")
    script = """
import sys
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave
execution = CosimExecution.from_step_size(3600e9)
slave = execution.add_local_slave(CosimLocalSlave(fmu_path=sys.argv[1], instance_name="site"))
observer = CosimObserver.create_last_value()
execution.add_observer(observer)
execution.real_initial_value(slave, 1, 200.0)
execution.real_initial_value(slave, 2, 160.0)
assert execution.step(5)
print(observer.last_real_values(slave, [6, 9]))
"""
    done = subprocess.run([sys.executable, "-c", script, fmu], capture_output=True, text=True, check=False)
    assert "[100.0, 100.0]" in done.stdout, done.stderr


def example(name, fmu, python=sys.executable):
    command = [python, ROOT / "fmu" / f"with_{name}.py", fmu]
    # PyFMI writes a log into the working folder.
    done = subprocess.run(command, cwd=fmu.parent, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_fmpy_example(tmp_path):
    assert cli("fmu", ROOT / "fmu" / "site.toml", "--out", tmp_path / "office.fmu").returncode == 0
    assert float(re.search(r"Generated (\d+)", example("fmpy", tmp_path / "office.fmu"))[1]) >= 9 * 60


def test_the_pyfmi_example(tmp_path):
    if not (python := ROOT / ".venv" / "pyfmi" / "bin" / "python").exists():
        lacks("PyFMI comes from conda-forge: run `make pyfmi`")
    fmu = cosim.export_fmu(ROOT / "fmu" / "site.toml", tmp_path / "office.fmu")[0]
    first, again = re.findall(r"(\d+) kWh", example("pyfmi", fmu, python))
    assert first == again != "0"


@pytest.mark.slow
def test_the_objects_to_append_under_energyplus(tmp_path):
    # Free curtailment would be spent at once, and a demand charge on all hours would see a warm-up peak.
    settings = ["curtailment=[{kw=5, max_hours_per_month=500}]", "tariff.demand=[{rate=20}]"]
    flags = [part for setting in settings for part in ("--set", setting)]
    assert cli("fmu", ROOT / "fmu" / "site.toml", "--fmi", 1, "--out", tmp_path / "office.fmu", *flags).returncode == 0
    parts = SMALL_OFFICE, tmp_path / "office.idf", ROOT / "idf" / "fmu_outputs.idf"
    (model := tmp_path / "with_fmu.idf").write_text("\n".join(path.read_text("utf-8") for path in parts), "utf-8")
    assert run_stock_engine(model, ROOT / "weather" / "summer.epw").returncode == 0
    eso = (tmp_path / "eplusout.eso").read_text()

    def output(name):
        code = re.search(rf"^(\d+),1,COSIM {name.upper()},Schedule Value", eso, re.MULTILINE)[1]
        return np.array(re.findall(rf"^{code},([-\d.E]+)$", eso, re.MULTILINE), dtype=float)

    generated_kwh = meter_totals_kwh(tmp_path)["ElectricityProduced:Facility"]
    assert generated_kwh == pytest.approx(output("generator_kw").sum() / 4, rel=0.01)
    assert generated_kwh > 3000
    assert output("curtailment_hours_left")[2] >= 499
    assert output("curtailment_hours_left")[-1] < 200
    assert output("peak_so_far_kw")[2] < 60 < output("peak_so_far_kw")[-1]
    assert "** Severe" not in (tmp_path / "eplusout.err").read_text()


def test_what_cannot_be_exported_is_refused(site, tmp_path):
    with pytest.raises(cosim.InputError, match="needs the future"):
        cosim.export_fmu(site.with_control(strategy="perfect"), tmp_path / "x.fmu")
    (tmp_path / "model.idf").write_text("mine")
    with pytest.raises(cosim.InputError, match="is not cosim's"):
        cosim.export_fmu(site, tmp_path / "model.fmu", fmi=1)


@pytest.mark.parametrize("strategy", ["economic", "make-or-buy", "threshold", "heat-following"])
@pytest.mark.slow
def test_rules_equal_static_mode_across_a_restore(sites, tmp_path, masters, strategy):
    site = sites.static(LOADS[:96], **PLANT, control={"strategy": strategy})
    path = cosim.export_fmu(site, tmp_path / "rule.fmu")[0]
    first, second = masters(path), masters(path)
    rows = first.run(LOADS[:60])
    second.load(first.serialised(), first.time)
    assert np.allclose(pd.DataFrame(rows + second.run(LOADS[60:96]))[FLOWS], cosim.run(site).timeseries[FLOWS])
