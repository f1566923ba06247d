import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

import cosim
from cosim.studies.batch.sweep import parse_vary
from tests.support import CHP, ENGINE, OFFICE_TARIFF, cli, office_loads

# Generating costs 0.16, so each kW saves 0.04 × 24 = 0.96 a day.
DEAR = {"tariff": {"energy": [{"rate": 0.2}]}, "generator": [ENGINE], "control": {"strategy": "load-following"}}
SIZES = {"generator.capacity_kw": [0, 50, 100]}


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def start(*arguments, **options):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **quiet | options)


def kill_all(process):
    for each in [*psutil.Process(process.pid).children(recursive=True), process]:
        try:  # noqa: SIM105
            each.kill()
        except psutil.NoSuchProcess:
            pass
    process.wait()


def test_values_split_at_commas_outside_quotes_and_lists():
    assert parse_vary(["a=1, 2.5,\"x,y\",[1,2],O'Hare,d'Arc"]) == {"a": [1, 2.5, "x,y", [1, 2], "O'Hare", "d'Arc"]}


def test_numbers_as_people_type_them():
    assert parse_vary(["a=.8,1.,0,100"]) == {"a": [0.8, 1, 0, 100]}
    with pytest.raises(cosim.InputError, match="not 1,000"):
        parse_vary(["a=500,1,000"])


def test_values_may_mix_numbers_and_text(sites, tmp_path):
    vary = {"gas.price_per_kwh": ["0.04", 0.025], "generator.capacity_kw": [50, 100]}
    table = cosim.sweep(sites.static_file([100] * 24, **DEAR), vary, out=tmp_path, workers=1).table
    assert table["savings"].tolist() == pytest.approx([48, 96, 120, 240])


def test_every_combination_runs_and_a_bad_case_is_reported(sites, tmp_path):
    site, out = sites.static_file([100] * 24, **DEAR), tmp_path / "out"
    done = cli("sweep", site, "--vary", "generator.capacity_kw=50,-1,100", "gas.price_per_kwh=0.04,0.025", "--out", out)
    table = pd.read_csv(out / "sweep.csv")
    assert done.returncode == 1
    assert "2 of 6 cases failed" in done.stderr
    assert list(table.columns[:4]) == ["generator.capacity_kw", "gas.price_per_kwh", "total_cost", "savings"]
    assert table["savings"].dropna().tolist() == pytest.approx([48, 120, 96, 240])
    assert table["error"].dropna().str.contains("capacity_kw").tolist() == [True, True]


def test_an_unknown_key_is_bad_input(sites, tmp_path):
    done = cli("sweep", sites.static_file([100] * 24, **DEAR), "--vary", "generator.capacity=1,2", "--out", tmp_path)
    assert done.returncode == 2
    assert "capacity_kw" in done.stderr


@pytest.mark.slow
def test_kept_cases_serve_only_the_same_inputs(sites, tmp_path):
    site, out = sites.static([100] * 24, **DEAR), tmp_path / "out"
    first = cosim.sweep(site, SIZES, out=out, workers=1)
    (out / first.summary["cases"][0]).write_text("{")
    again = cosim.sweep(site, SIZES, out=out, workers=2)
    assert (first.summary["reused"], again.summary["reused"]) == (0, 2)
    assert again.table.equals(first.table)

    file, before = site.loads.file, site.loads.file.stat()
    file.write_text(file.read_text().replace(",100", ",075"))
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert cosim.sweep(site, SIZES, out=out, workers=1).table["savings"].tolist() == pytest.approx([0, 48, 72])


@pytest.fixture
def slow(sites):
    return sites.static_file(office_loads(20), tariff=OFFICE_TARIFF, generator=[CHP | {"availability": 0.9}])


@pytest.mark.slow
def test_a_killed_sweep_resumes(slow, tmp_path):
    flags = ["sweep", slow, "--vary", "control.seed=1,2,3,4", "--workers", 1, "--out", tmp_path / "out"]
    process = start("cosim", *flags)
    until(lambda: list(tmp_path.glob("out/cases/*.json")))
    kill_all(process)
    assert not (tmp_path / "out" / "summary.json").exists()
    assert cli(*flags).returncode == 0
    assert 1 <= json.loads((tmp_path / "out" / "summary.json").read_text())["reused"] < 4


@pytest.mark.slow
def test_a_dead_local_worker_takes_one_case_with_it(slow, tmp_path):
    out = tmp_path / "out"
    process = start("cosim", "sweep", slow, "--vary", "control.seed=1,2,3,4", "--workers", 1, "--out", out)
    until(lambda: list(out.glob("cases/*.json")))
    time.sleep(0.05)
    max(psutil.Process(process.pid).children(), key=lambda each: each.memory_info().rss).kill()
    assert process.wait(120) == 1
    assert pd.read_csv(out / "sweep.csv")["error"].dropna().str.contains("died").tolist() == [True]


@pytest.mark.slow
def test_a_cluster_with_no_shared_disk_survives_a_dead_worker(sites, tmp_path):
    pytest.importorskip("distributed")
    (sites.folder / "lights.csv").write_text("0.5\n" * 8760)
    model = sites.model(extra="Schedule:File,FromFile,,lights.csv,1,0,8760;Exterior:Lights,Yard,FromFile,2000;")
    site = sites.building_file(model, days=(2, 3), generator=[CHP | {"capacity_kw": 5}])
    vary, out, named = {"generator.capacity_kw": [2, 3, 4, 5, 6]}, tmp_path / "out", tmp_path / "scheduler.json"
    local = cosim.sweep(site, vary, out=tmp_path / "local", workers=1).table

    flags = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", named]
    cluster = [start("distributed.cli.dask_scheduler", "--port", 0, *flags)]
    try:
        address = json.loads(until(lambda: named.exists() and named.read_text()))["address"]
        flags = [*flags[:-2], address, "--nthreads", 1, "--no-nanny"]
        caches = [tmp_path / f"cache{number}" for number in (1, 2)]
        cluster += [
            start("distributed.cli.dask_worker", *flags, env=os.environ | {"COSIM_CACHE": str(c)}) for c in caches
        ]
        import distributed

        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        values = "generator.capacity_kw=2,3,4,5,6"
        cluster.append(sweep := start("cosim", "sweep", site, "--vary", values, "--scheduler", address, "--out", out))
        until(lambda: list(out.glob("cases/*.json")))
        for path in (model, sites.folder / "lights.csv", site):
            Path(path).unlink()
        kill_all(cluster[1])
        assert len(list(out.glob("cases/*.json"))) < 5
        assert sweep.wait(200) == 0
    finally:
        for process in cluster:
            if process.poll() is None:
                kill_all(process)
    assert pd.read_csv(out / "sweep.csv")["total_cost"].tolist() == pytest.approx(
        local["total_cost"].tolist(), abs=1e-9
    )
    assert sum(len(list(cache.glob("baselines/*.npz"))) for cache in caches) == 1
