import json

import pandas as pd
import pytest

import cosim
from tests.support import CHP, OFFICE_TARIFF, cli, office_loads


def test_run_writes_the_contracts_files(sites, tmp_path):
    done = cli(
        "run", sites.building_file(generator=[CHP]), "--out", tmp_path / "out", "--set", "generator.capacity_kw=80"
    )
    assert done.returncode == 0, done.stderr
    assert "Savings: $" in done.stdout
    assert "Closed loop: 100%" in done.stderr
    out = tmp_path / "out"
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format"], summary["mode"], summary["strategy"]) == (1, "energyplus", "stochastic")
    assert {"total", "energy", "demand", "fixed", "gas", "om"} <= summary["cost"].keys() & summary[
        "baseline_cost"
    ].keys()
    assert {"solves", "fallbacks", "seconds"} <= summary["solver"].keys()
    timeseries, bills = pd.read_csv(out / "timeseries.csv"), pd.read_csv(out / "bills.csv")
    assert list(timeseries)[:7] == [
        "timestamp",
        "grid_kw",
        "gas_kw",
        "generator_kw",
        "absorption_cooling_kw",
        "recovered_heat_kw",
        "curtailed_kw",
    ]
    assert timeseries.generator_kw.max() == 80
    assert timeseries.grid_kw.sum() / 4 == pytest.approx(summary["grid_kwh"])
    assert bills.groupby("case").cost.sum().to_dict() == pytest.approx(
        {"run": summary["cost"]["total"], "baseline": summary["baseline_cost"]["total"]}
    )
    assert all(
        (out / name).is_file()
        for name in ("report.html", "energyplus/in.idf", "energyplus/eplusout.err", "energyplus/eplusout.mtr")
    )
    assert cosim.load_result(out).summary == summary


@pytest.mark.slow
def test_loads_writes_what_static_mode_reads(sites, tmp_path):
    building = sites.building_file()
    assert cli("loads", building, "--out", tmp_path / "loads.csv").returncode == 0
    static = cosim.run(sites.write(loads={"file": "loads.csv"}, tariff=OFFICE_TARIFF), strategy="none").summary
    closed = cosim.run(building, strategy="none").summary
    assert (static["grid_kwh"], static["cost"]["demand"]) == pytest.approx(
        (closed["grid_kwh"], closed["cost"]["demand"])
    )


@pytest.mark.slow
def test_init_writes_a_site_that_checks_and_never_overwrites(tmp_path):
    assert cli("init", cwd=tmp_path).returncode == 0
    checked = cli("check", "site.toml", cwd=tmp_path)
    assert checked.returncode == 0
    assert "chilled water, from CoolSys1 Chiller 1" in checked.stdout
    assert "25.28 per kW" in checked.stdout
    (tmp_path / "site.toml").write_text("mine")
    assert cli("init", cwd=tmp_path).returncode == 2
    assert (tmp_path / "site.toml").read_text() == "mine"


@pytest.mark.slow
def test_init_copies_the_meter_file_of_an_example(tmp_path):
    assert cli("init", "all-electric", cwd=tmp_path).returncode == 0
    assert cosim.load_site(tmp_path / "site.toml").loads.file == tmp_path / "all-electric.csv"
    assert cli("check", "site.toml", cwd=tmp_path).returncode == 0


def test_list_shows_what_is_bundled():
    shown = cli("list").stdout
    assert all(
        name in shown for name in ("office", "RefBldgLargeOfficeNew2004_Chicago", "USA_IL_Chicago", "stochastic-full")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--strategy", "best"], "no strategy"),
        (["--set", "nonsense"], "KEY=VALUE"),
        (["--set", "period.end=2030-01-01"], "Change [period]"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(sites, tmp_path, arguments, message):
    done = cli("run", sites.static_file(office_loads(1)), "--out", tmp_path / "out", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr
