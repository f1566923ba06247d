import pandas as pd
import pytest

import cosim
from cosim.studies.results.shares import why_above_perfect
from tests.support import CHP, ENGINE, OFFICE_TARIFF, cli, office_loads

# Generating costs 0.16: it gains 0.04 a kWh for 6 hours, and loses 0.06 for 18.
TARIFF = {"energy": [{"rate": 0.2, "hours": "12:00-18:00"}, {"rate": 0.1}]}


def test_the_table_has_savings_and_shares_by_hand(sites, tmp_path):
    site = sites.static_file([100] * 24, tariff=TARIFF, generator=[ENGINE])
    done = cli("compare", site, "--out", tmp_path / "out", "--strategies", "none,load-following,make-or-buy")
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(tmp_path / "out" / "compare.csv")
    assert list(table.columns[:3]) == ["strategy", "total_cost", "savings"]
    assert table["strategy"].tolist() == ["none", "load-following", "make-or-buy"]
    assert table["total_cost"].tolist() == pytest.approx([300, 384, 276])
    assert table["share_of_possible"].tolist() == pytest.approx([0, -84 / 24, 1])


@pytest.mark.slow
def test_each_draw_gives_all_strategies_the_same_outages(sites):
    site = sites.static(office_loads(5), tariff=OFFICE_TARIFF, generator=[CHP | {"availability": 0.8}])
    result = cosim.compare(site, ["load-following", "heat-following"], draws=3)
    hours = pd.DataFrame(result.summary["runs"]).pivot_table("outage_hours", "draw", "strategy")
    assert (hours.nunique(axis=1) == 1).all()
    assert hours["perfect"].nunique() > 1
    alone = [cosim.run(site, strategy="load-following", draw=draw).summary["savings"] for draw in range(3)]
    row = result.table.iloc[0]
    assert [row["savings_min"], row["savings"], row["savings_max"]] == pytest.approx(
        [min(alone), sum(alone) / 3, max(alone)]
    )


@pytest.mark.slow
def test_a_share_above_one_has_its_reason_everywhere(sites, tmp_path):
    # With no time to solve, the safe rule runs at each step. It counts no heat, which makes running gain 0.04 a kWh.
    plant = {"generator": [ENGINE | {"heat_to_power": 2}], "control": {"time_limit_seconds": 0}, "tariff": TARIFF}
    site = sites.static_file({"electric_kw": [100] * 24, "heating_kw": 200}, **plant)
    done = cli("compare", site, "--out", tmp_path / "out", "--strategies", "none,load-following")
    table = pd.read_csv(tmp_path / "out" / "compare.csv", keep_default_na=False)
    assert table["share_of_possible"][1] > 1
    assert table["above_perfect"][0] == ""
    for text in (table["above_perfect"][1], done.stdout, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "$72.00 more than perfect" in text
        assert "the safe rule decided 24 of its steps" in text


def summary(mode="static", step_minutes=60, missed=(), **solver):
    return {
        "mode": mode,
        "period": {"step_minutes": step_minutes, "control_step_minutes": 60},
        "missed_limits": [{"limit": name} for name in missed],
        "solver": {"timeouts": 0, "fallbacks": 0, "gap": 0, "approximations": ["Credits are ignored."]} | solver,
    }


@pytest.mark.parametrize(
    ("run", "perfect", "said"),
    [
        (summary(), summary(timeouts=1, gap=40), "ran out of time, and may be up to $40.00 short"),
        (summary(), summary(gap=12), "within the gap of $12.00"),
        (summary(missed=["carbon"]), summary(), "missed a limit that perfect pays to keep: carbon"),
        (summary(), summary(mode="energyplus"), "closed loop"),
        (summary(), summary(step_minutes=10), "step is 10 minutes"),
        (summary(), summary(), "Credits are ignored."),
        (summary(), summary(approximations=[]), "No known cause"),
    ],
)
def test_only_the_reason_that_applies_is_given(run, perfect, said):
    text = why_above_perfect(10, [run], [perfect])
    assert said in text
    assert sum(word in text for word in ("of time", "within", "missed", "loop", "minutes", "Credits", "No known")) == 1


@pytest.mark.slow
def test_closed_loop_reports_comfort(sites):
    table = cosim.compare(sites.building(days=(2, 3), generator=[CHP | {"capacity_kw": 5}]), ["none"]).table
    assert table["savings"][0] == pytest.approx(0, abs=0.01)
    assert table["occupied_hours_above_setpoint"].notna().all()


@pytest.mark.parametrize(
    ("flags", "said"),
    [(["--strategies", "perfekt"], "'perfect'"), (["--draws", "0"], "1 to 1,000"), (["--workers", "0"], "--workers")],
)
def test_bad_flags_are_explained(sites, tmp_path, flags, said):
    done = cli("compare", sites.static_file([100] * 24), "--out", tmp_path / "out", *flags)
    assert done.returncode == 2
    assert said in done.stderr
