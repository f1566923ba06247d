"""Several meters, a profile scaled to bills, and a model against its meter."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.loads.formats.utility_bills import read_gas_bills
from tests.support import FLAT, column, office_loads

BILLS = "start,end,kwh,kw,therms\n{0}-01-01,{0}-01-31,50000,140,900\n{0}-02-01,{0}-02-28,70000,,0\n"


def test_meters_at_different_intervals_are_added(sites):
    files = sites.load_file({"electric_kw": [10, 20], "heating_kw": 5}), sites.load_file([1, 2, 3, 4], minutes=30)
    site = cosim.load_site(sites.write(loads=[{"file": each} for each in files], tariff=FLAT))
    result = cosim.run(site)
    assert (column(result, "electric_kw"), column(result, "heating_kw")) == ([11, 12, 23, 24], [5] * 4)
    assert any("spread from 60 minutes to 30" in each for each in result.summary["warnings"])
    assert cosim.run(site.changed(name="again")).summary["grid_kwh"] == 35
    late = [{"file": files[0]}, {"file": sites.load_file([1, 2], start="2019-01-01")}]
    with pytest.raises(cosim.InputError, match="no time in common"):
        cosim.run(sites.write(loads=late, tariff=FLAT))


@pytest.mark.parametrize("year", [2018, 2023, 2015])
def test_a_profile_takes_each_bills_kwh_kw_and_gas(sites, year):
    (bills := sites.folder / "bills.csv").write_text(BILLS.format(year))
    loads = cosim.read_loads(sites.load_file(office_loads(365, "2018-01-01")), scale_to=bills)
    january, february = (loads.loc[f"{year}-0{month}"] for month in (1, 2))
    assert [january["electric_kw"].sum(), january["electric_kw"].max()] == pytest.approx([50_000, 140])
    assert february["electric_kw"].sum() == pytest.approx(70_000)
    assert (january["heating_kw"] / 0.8 + january["other_gas_kw"]).sum() == pytest.approx(900 * 29.307107, rel=1e-4)
    by_weekday = january["electric_kw"].groupby(january.index.day_of_week).mean()
    assert by_weekday[5:].max() < by_weekday[:5].min()


@pytest.mark.slow
def test_a_model_against_a_meter_and_against_bills(sites):
    """A meter that reads 10% more than the model, with hand sums for Guideline 14's two measures."""
    model_kw = cosim.run(sites.building(days=(2, 3)), strategy="none").timeseries["grid_kw"].resample("h").mean()
    meter = sites.load_file(pd.DataFrame({"electric_kw": model_kw * 1.1}))
    site = sites.building(days=(2, 3), building={"meter": meter})
    (row,) = cosim.run(site, strategy="none", static=True).summary["calibration"]
    assert row["nmbe"] == pytest.approx(0.1 / 1.1 * 48 / 47)
    assert row["cv_rmse"] == pytest.approx(0.1 * np.sqrt((model_kw**2).sum() / 47) / (1.1 * model_kw.mean()))
    assert (row["interval"], row["passed"]) == ("hourly", True)

    (bills := sites.folder / "bills.csv").write_text(BILLS.format(2018))
    with pytest.raises(cosim.InputError, match="needs two whole bills"):
        cosim.run(sites.building(days=(2, 3), building={"meter": str(bills)}), strategy="none")
    period = {"start": date(2018, 1, 1), "end": date(2018, 2, 28)}
    summary = cosim.run(
        sites.building(building={"meter": str(bills), "weather": "Chicago"}, period=period), static=True
    ).summary
    assert [(each["energy"], each["count"]) for each in summary["calibration"]] == [("electricity", 2), ("gas", 2)]
    assert summary["calibration"][0]["simulated_kwh"] == pytest.approx(summary["baseline_grid_kwh"])
    assert any("misses ASHRAE Guideline 14" in each for each in summary["warnings"])


def test_a_gas_meter_in_a_file_of_its_own_feeds_the_other_files_boiler(sites):
    files = [sites.load_file({"electric_kw": [10] * 24, "heating_kw": 40}), sites.load_file({"gas_kw": [100] * 24})]
    result = cosim.run(sites.write(loads=[{"file": each} for each in files], tariff=FLAT))
    assert result.timeseries["baseline_gas_kw"].tolist() == pytest.approx([100] * 24)


def test_bills_are_net_of_an_existing_array(sites):
    (bills := sites.folder / "bills.csv").write_text("start,end,kwh\n2018-01-01,2018-02-01,50000\n")
    loads = {"file": sites.load_file({"electric_kw": [100] * 744, "pv_kw": 10}, "2018-01-01"), "scale_to": str(bills)}
    assert cosim.run(sites.write(loads=loads, tariff=FLAT)).summary["baseline_import_kwh"] == pytest.approx(50_000)


def test_gas_is_that_of_the_chosen_property(sites):
    rows = [
        ("School", "Electric - Grid", "kWh"),
        ("School", "Natural Gas", "therms"),
        ("Pool", "Natural Gas", "therms"),
    ]
    text = "Property Name,Meter Type,Start Date,End Date,Usage/Quantity,Usage Units\n"
    text += "".join(f"{name},{kind},2018-01-01,2018-02-01,100,{unit}\n" for name, kind, unit in rows)
    (path := sites.folder / "export.csv").write_text(text)
    assert [bill.kwh for bill in read_gas_bills(path, ["School"])] == pytest.approx([2930.7], rel=1e-3)
