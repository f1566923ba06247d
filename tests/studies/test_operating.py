"""`decisions.csv`, `cosim explain`, `cosim advise` and `cosim rules`."""

import json

import pandas as pd
import pytest

import cosim
from tests.support import CHP, ENGINE, OFFICE_TARIFF, cli, column, office_loads

DAY = [100] * 12 + [200] * 2 + [100] * 10
DEMAND = {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]}


def test_a_decision_gives_the_limit_the_prices_and_the_bound(sites):
    result = cosim.run(sites.static(DAY * 3, tariff=DEMAND, generator=[ENGINE | {"capacity_kw": 60}]))
    folder = result.save(sites.folder / "out")
    noon = pd.read_csv(folder / "decisions.csv", index_col="timestamp").loc["2018-07-03 12:00"]
    figures = noon[["import_target_kw", "peak_worth_per_kw", "import_worth_per_kwh", "generator_1_cost_per_kwh"]]
    assert figures.tolist() == pytest.approx([140, 20, 0.1, 0.16], abs=0.01) and noon["generator_1_bound"] == "capacity"
    said = cli("explain", folder, "--at", "2018-07-03T12:20").stdout
    assert all(
        words in said for words in ("12:00", "at most 140 kW", "$20.00", "$0.160", "the most that it could give")
    )
    assert result.summary["peak_steps"]["2018-07"][-5:] in ("12:00", "13:00")
    assert "What set each month&#39;s peak" in (folder / "report.html").read_text("utf-8")
    for time in ("2018-08-01", "soon"):
        with pytest.raises(cosim.InputError, match="--at is"):
            cosim.explain(folder, time)


def test_a_stored_kwh_is_worth_the_price_that_it_will_save(sites):
    tariff = {"energy": [{"rate": 0.3, "hours": "12:00-16:00"}, {"rate": 0.1}]}
    battery = {
        "capacity_kwh": 50,
        "discharge_efficiency": 0.9,
        "charge_kw": 2,
    }  # too slow to fill, so more would be used
    decisions = cosim.run(sites.static([100] * 72, tariff=tariff, battery=battery)).decisions
    assert decisions.loc["2018-07-03 06:00", "battery_worth_per_kwh"] == pytest.approx(0.27, abs=0.002)
    assert decisions.loc["2018-07-03 06:00", "battery_bound"] == "charge rate"


def test_a_rule_has_its_bounds_but_no_prices(sites):
    site = sites.static([150] * 4, generator=[ENGINE | {"max_hours_per_month": 2}])
    result = cosim.run(site, strategy="load-following")
    assert result.decisions["generator_1_bound"].tolist() == ["capacity", "capacity", "budget", "budget"]
    assert "no planner" in cosim.explain(result, "2018-07-02 03:00")[1][-1].text


def test_advice_for_a_day_like_all_others(sites):
    site = sites.static_file(DAY * 10, tariff=DEMAND, generator=[ENGINE | {"capacity_kw": 60}])
    done = cli("advise", site, "--out", out := sites.folder / "out")
    plan = pd.read_csv(out / "plan.csv", index_col="timestamp")
    assert (
        plan.index[0] == "2018-07-12 00:00" and plan["generator_kw"].round(1).tolist() == [0] * 12 + [60] * 2 + [0] * 10
    )
    assert plan["import_target_kw"].tolist() == pytest.approx([140] * 24, abs=0.1)
    assert "12:00 to 14:00" in done.stdout and json.loads((out / "summary.json").read_text())["chance_of_new_peak"] == 0


def test_a_limit_for_the_whole_day_says_so_under_daylight_saving(sites):
    keys = {"tariff": DEMAND, "generator": [ENGINE | {"capacity_kw": 60}], "timezone": "America/Chicago"}
    said = cli("advise", sites.static_file(DAY * 3, **keys), "--out", sites.folder / "out").stdout
    assert "all day" in said and "13:00 to 15:00" in said and "01:00 to 01:00" not in said


@pytest.mark.slow
def test_advice_takes_the_real_peak_and_a_forecast(sites):
    site = sites.static(DAY * 10, tariff=DEMAND, generator=[ENGINE | {"capacity_kw": 60}])
    assert not cosim.advise(site, {"peak_kw": 210}).plan["generator_kw"].any()
    hot = pd.DataFrame({"electric_kw": [1.3 * kw for kw in DAY]}, pd.date_range("2018-07-12", periods=24, freq="h"))
    advice = cosim.advise(site, forecast=hot)
    assert advice.summary["chance_of_new_peak"] == 1 and advice.plan["grid_kw"].max() == pytest.approx(200, abs=0.5)
    with pytest.raises(cosim.InputError, match="Did you mean 'peak_kw'"):
        cosim.advise(site, {"peek_kw": 210})


def test_a_table_is_followed_as_written(sites):
    rows = [
        {"hours": "00:00-01:00", "store_level": 1, "import_limit_kw": 130},
        {"hours": "01:00-03:00", "import_limit_kw": 90},
    ]
    rows.append({"hours": "03:00-04:00", "generators": "load", "most_kw": 40})
    plant = {"generator": [ENGINE | {"capacity_kw": 50}], "battery": {"capacity_kwh": 50}}
    result = cosim.run(sites.static([100, 120, 160, 100, 100], control={"strategy": "table", "table": rows}, **plant))
    assert column(result, "generator_kw") == [0, 30, 50, 40, 0]
    assert column(result, "battery_kw") == [-30, 0, 20, 0, 0]


@pytest.mark.slow
def test_derived_rules_run_with_no_solve_and_keep_most_of_the_savings(sites):
    loads, out = office_loads(62, "2018-07-01"), sites.folder / "rules"
    site = sites.static_file(loads, tariff=OFFICE_TARIFF, generator=[CHP], absorption_chiller={"capacity_kw": 80})
    assert cli("rules", site, "--out", out).returncode == 0
    summary, ruled = json.loads((out / "summary.json").read_text()), cosim.run(out / "site.toml")
    assert (summary["fitted"]["on"], summary["scored"]["on"]) == ("2018-07", "2018-08")
    assert ruled.summary["savings"] == pytest.approx(summary["fitted"]["savings"] + summary["scored"]["savings"])
    assert ruled.summary["solver"]["solves"] == 0 and len(summary["rows"]) <= 8
    assert ruled.summary["savings"] > 0.85 * cosim.run(site).summary["savings"]
    with pytest.raises(cosim.InputError, match="at least 14"):
        cosim.derive_rules(sites.static(loads[:100], generator=[CHP]))
