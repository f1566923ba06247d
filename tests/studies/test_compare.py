import pandas as pd
import pytest

import cosim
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
