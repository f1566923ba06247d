"""The whole model, under an EnergyPlus that knows nothing of cosim."""

import re
import subprocess
import sys
from datetime import datetime

import pandas as pd
import pytest

import cosim
from cosim.hosts.fmi.clock import origin_s
from tests.hosts.fmi.engine_master import GENERATED, each_step, metered_cost, output, run_stock_engine
from tests.support import CHP, OFFICE_TARIFF, ROOT, Sites, meter_totals_kwh

DAY_S = 86400


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Sunday and Monday."""
    folder = tmp_path_factory.mktemp("whole")
    site = Sites(folder).building(
        days=(1, 2),
        tariff=OFFICE_TARIFF | {"fixed_per_month": 3100},
        generator=[CHP | {"capacity_kw": 60}],
        absorption_chiller={"capacity_kw": 40},
        curtailment=[{"kw": 10, "max_hours_per_month": 3}],
        control={"scenarios": 2},
    )
    return site, cosim.export_fmu(site, folder / "office.fmu", fmi=1)


def test_the_engines_meters_show_the_savings_and_the_cost(exported):
    site, paths = exported
    assert [path.name for path in paths] == ["office.fmu", "office.idf", "office_model.idf", "office_model.epw"]
    done, folder, result = run_stock_engine(*paths[2:]), paths[0].parent, cosim.run(site)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "** Severe" not in (folder / "eplusout.err").read_text()
    cost = metered_cost(site, folder, result.timeseries.index)
    assert result.summary["baseline_cost"]["total"] - cost >= 0.9 * result.summary["savings"] > 0
    assert output(folder, "cost_so_far")[-1] == pytest.approx(cost, rel=0.001)
    for name in ("absorption_cooling_kw", "curtailed_kw"):
        assert output(folder, name).any()
    grid_j = each_step(folder / "eplusout.mtr", "ElectricityNet:Facility")
    assert len(grid_j) == 2 * 96
    assert meter_totals_kwh(folder)["ElectricityNet:Facility"] == pytest.approx(grid_j.sum() / 3.6e6)


@pytest.mark.slow
def test_a_run_that_starts_later_has_its_own_date(exported, tmp_path):
    site, (fmu, _, model, weather) = exported
    text, count = re.subn(r"1,( +!- Begin Day of Month.*?)Sunday,", r"2,\1Monday,", model.read_text(), flags=re.DOTALL)
    assert count == 1
    (tmp_path / model.name).write_text(text + f"Output:Meter,{GENERATED},RunPeriod;")
    (tmp_path / fmu.name).write_bytes(fmu.read_bytes())
    (tmp_path / weather.name).write_bytes(weather.read_bytes())
    subprocess.run([sys.executable, ROOT / "fmu" / "with_energyplus.py", tmp_path / fmu.name], check=True)
    monday = pd.date_range("2018-07-02", periods=96, freq="15min")
    assert output(tmp_path, "cost_so_far")[-1] == pytest.approx(metered_cost(site, tmp_path, monday), rel=0.001)
    assert output(tmp_path, "generator_kw")[14 * 4] == 60


def test_equipment_with_nothing_to_connect_to_is_named(sites, exported, tmp_path):
    site = sites.building(days=(1, 2), curtailment=[{"kw": 10, "lights_fraction": 0, "plugs_fraction": 0}])
    (stale := tmp_path / "x_model.idf").write_bytes(exported[1][2].read_bytes())
    with pytest.warns(cosim.CosimWarning, match=r"x_model.idf is not written.*no lights or plug loads"):
        assert len(cosim.export_fmu(site, tmp_path / "x.fmu", fmi=1)) == 2
    assert not stale.exists()
    stale.write_text("mine")
    with pytest.raises(cosim.InputError, match=r"x_model\.idf is not cosim's"):
        cosim.export_fmu(site, tmp_path / "x.fmu", fmi=1)


@pytest.mark.parametrize(
    ("start", "engine_day", "days_in"),
    [(datetime(2018, 2, 1), 31, 0), (datetime(2018, 2, 1), 59, 28), (datetime(2018, 12, 30), 4, 6)],
)
def test_the_engine_counts_from_the_first_of_january(start, engine_day, days_in):
    time_s = engine_day * DAY_S
    assert time_s - origin_s(start, 300 * DAY_S, time_s, is_energyplus=True) == days_in * DAY_S
