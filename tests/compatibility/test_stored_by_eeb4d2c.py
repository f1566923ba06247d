"""What the release eeb4d2c wrote. Its FMUs are kept without their binaries, which only start the installed package."""

import json
import shutil
import sys
import zipfile
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

import cosim
from cosim.hosts.fmi import binaries
from tests.hosts.fmi.engine_master import metered_cost, output, run_stock_engine
from tests.hosts.fmi.master import Master
from tests.support import CHP

STORED = Path(__file__).with_name("eeb4d2c")
INPUTS = pd.read_csv(STORED / "loads.csv", index_col=0).rename(columns={"pv_kw": "pv_available_kw"})
SAVED_AT = 36


def released_fmu(name, folder, fmi=2):
    """With that release's own wrapper, which is stored as its source."""
    path, source = folder / f"{name}.fmu", folder / "wrapper"
    path.write_bytes((STORED / f"{name}.zip").read_bytes())
    shutil.unpack_archive(STORED / "wrapper.zip", source)
    with mock.patch.object(binaries, "source_folder", lambda: source), zipfile.ZipFile(path, "a") as archive:
        archive.writestr("binaries/linux64/cosim.so", binaries._compile(fmi, "x86_64-linux-gnu.2.17", "so"))
        archive.writestr("resources/python.txt", sys.executable)
    return path


def test_a_rules_fmu_gives_what_it_gave(tmp_path):
    master = Master(released_fmu("economic", tmp_path), tmp_path / "unpacked")
    whole = pd.DataFrame(master.run(INPUTS))
    master.load((STORED / "economic.state").read_bytes(), SAVED_AT * 3600)
    rest = pd.DataFrame(master.run(INPUTS[SAVED_AT:]), whole.index[SAVED_AT:])
    master.close()
    then = pd.read_csv(STORED / "economic.csv")
    pd.testing.assert_frame_equal(whole, then, atol=1e-4, check_dtype=False)
    pd.testing.assert_frame_equal(rest, then[SAVED_AT:], atol=1e-4, check_dtype=False)


def test_an_optimisers_fmu_goes_on_from_its_state(tmp_path):
    """A later optimiser may decide otherwise. It must keep the accounts, and hold the peak of the first 36 hours."""
    stored = (STORED / "stochastic.state").read_bytes()
    master = Master(released_fmu("stochastic", tmp_path), tmp_path / "unpacked")
    master.load(stored, SAVED_AT * 3600)
    old, new = (json.loads(data.rstrip(b"\0").partition(b"\n")[2]) for data in (stored, master.serialised()))
    rest = pd.DataFrame(master.run(INPUTS[SAVED_AT:]))
    master.close()
    assert new["run"]["plant"].items() >= old["run"]["plant"].items()
    assert new["values"] == old["values"]
    assert old["run"]["plant"]["peaks_kw"][0] <= rest["peak_so_far_kw"].max() < INPUTS["electric_kw"].max() - 100
    assert not [line for line in master.log if "solve failed" in line]


@pytest.mark.slow
def test_a_whole_model_runs_under_its_fmu(sites, tmp_path):
    released_fmu("office", tmp_path, fmi=1)
    zipfile.ZipFile(STORED / "office_model.zip").extractall(tmp_path)
    done = run_stock_engine(tmp_path / "office_model.idf", tmp_path / "office_model.epw")
    assert done.returncode == 0, done.stdout + done.stderr
    site, day = sites.building(generator=[CHP]), pd.date_range("2018-07-02", periods=96, freq="15min")
    assert output(tmp_path, "cost_so_far")[-1] == pytest.approx(metered_cost(site, tmp_path, day), rel=0.001)
    assert output(tmp_path, "generator_kw").max() == 60


def test_a_result_folder_opens_whole(tmp_path):
    result = cosim.load_result(STORED / "result")
    assert result.summary.items() >= json.loads((STORED / "result" / "summary.json").read_text()).items()
    assert list(result.timeseries) == list(pd.read_csv(STORED / "result" / "timeseries.csv", index_col=0))
    assert "Release eeb4d2c" in (result.save(tmp_path) / "report.html").read_text("utf-8")


def test_a_run_still_writes_every_key_and_column():
    then, now = cosim.load_result(STORED / "result"), cosim.run(STORED / "site.toml")
    assert then.summary.keys() <= now.summary.keys()
    assert [name for name in now.timeseries if name in then.timeseries] == list(then.timeseries)
    assert now.summary["baseline_cost"] == pytest.approx(then.summary["baseline_cost"] | {"demand_response": 0})
