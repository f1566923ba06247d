"""Users' own controllers, many runs, crashes and interrupts."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import cosim
from tests.support import CHP, Fixed

OUTDOORS = ("Site Outdoor Air Drybulb Temperature", "Environment")
HEATING = ("Zone Temperature Control", "Heating Setpoint", "Core")


def test_a_controller_reads_and_writes_anything(sites):
    controller = Fixed(lambda seen: cosim.Command(actuators={HEATING: 23.5 if seen.time.hour in (10, 11) else None}))
    controller.variables, controller.meters, controller.actuators = [OUTDOORS], ["Electricity:Facility"], [HEATING]
    t = cosim.run(sites.building(season="winter", days=(3, 3)), controller=controller).timeseries
    noon, evening = controller.seen[48], controller.seen[68]
    assert -25 < noon.readings[OUTDOORS] < 10
    assert noon.readings["Electricity:Facility"] == pytest.approx(t.grid_kw.iloc[47] * 0.25 * 3.6e6)
    assert noon.zone_temperatures_c["Core"] == pytest.approx(23.5, abs=0.3)
    assert t.gas_kw[40:48].sum() > t.baseline_gas_kw[40:48].sum()
    assert evening.zone_temperatures_c["Core"] != pytest.approx(23.5, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "name", "near"),
    [
        ("variables", ("Site Outdoor Air Drybulb Temp", "Environment"), "Site Outdoor Air Drybulb Temperature"),
        ("variables", ("Zone Air Temperature", "Norht"), "NORTH"),
        ("meters", "Fan:Electricity", "Fans:Electricity"),
        ("actuators", ("Zone Temperature Control", "Heating Setpoints", "Core"), "Heating Setpoint / CORE"),
    ],
)
def test_a_wrong_name_fails_at_once_with_near_matches(sites, monkeypatch, tmp_path, kind, name, near):
    monkeypatch.setenv("COSIM_CACHE", str(tmp_path / "cache"))
    controller = Fixed()
    setattr(controller, kind, [name])
    with pytest.raises(cosim.InputError, match=f"(?i)Did you mean .*{near}"):
        cosim.run(sites.building(), controller=controller)
    assert not (tmp_path / "cache").exists()


@pytest.mark.slow
def test_many_runs_neither_leak_nor_interfere(sites):
    def savings(capacity_kw):
        return cosim.run(site[capacity_kw]).summary["savings"]

    site = {kw: sites.building(days=(3, 3), generator=[CHP | {"capacity_kw": kw}]) for kw in (50, 100)}
    alone, me = [savings(50), savings(100)], psutil.Process()
    files, cores = me.num_fds(), me.cpu_affinity()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(savings, [50, 100] * 2)) == alone * 2
    assert (me.num_fds(), me.cpu_affinity()) == (files, cores)
    assert not [child for child in me.children() if "worker.py" in " ".join(child.cmdline())]


@pytest.fixture
def running(sites, tmp_path):
    """The command line, some way into a closed loop, and its engine's process."""
    site = sites.building_file(days=(1, 14), generator=[CHP], battery={"capacity_kwh": 50})
    command = [sys.executable, "-m", "cosim", "run", site, "--out", tmp_path / "out"]
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        signal.signal(signal.SIGINT, before)
        assert any(line.startswith("Closed loop: 25%") for line in process.stderr)
        (engine,) = psutil.Process(process.pid).children()
        yield process, engine
        process.kill()


def is_gone(engine, seconds=5):
    deadline = time.monotonic() + seconds
    try:
        while engine.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
            time.sleep(0.05)
        return engine.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_crash_of_the_engine_gives_a_message_and_keeps_the_steps(running, tmp_path):
    process, engine = running
    engine.send_signal(signal.SIGSEGV)
    assert process.wait(30) == 1
    message = process.stderr.read()
    assert "EnergyPlus crashed (signal 11)" in message
    assert "Traceback" not in message
    assert 336 <= len(pd.read_csv(tmp_path / "out" / "unfinished" / "timeseries.csv")) < 1344
    assert not list((tmp_path / "out").rglob("summary.json"))


@pytest.mark.parametrize("how", ["Ctrl-C", "terminate", "kill"])
@pytest.mark.slow
def test_stopping_leaves_no_process_and_no_summary(running, tmp_path, how):
    process, engine = running
    if how == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
    else:
        getattr(process, how)()
    assert process.wait(30) != 0
    assert is_gone(engine)
    assert "Traceback" not in process.stderr.read()
    assert not (tmp_path / "out" / "summary.json").exists()
