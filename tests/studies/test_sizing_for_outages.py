"""The load is 100 kW, and 300 kW for six hours a day. Power costs 0.1 a kWh and 0.16 to make, so nothing pays."""

import json
import math

import pytest

import cosim
from cosim.studies.batch.jobs import run_job
from tests.studies.test_sizing import STEPPED, UNTAXED, YEAR, machine
from tests.support import ENGINE

BATTERY = {"cost_per_unit": 10, "life_years": 10, "source": "test", "hours": 1}
FAILING = {"availability": 0.9, "mean_outage_hours": 100}
ONE_LASTS = 0.9 * math.exp(-4 / 900)  # for four hours


def site_for(sites, offers=None, loads=STEPPED, sizing=None, **sections):
    keys = {"survival_hours": 4, "survival_probability": 1, "max_dispatched_years": 1, "draws": 1}
    keys |= {"method": "der-cam", "catalogue": str(sites.write(**offers))} if offers else {"generator_cost_per_kw": 500}
    defaults = {"economics": UNTAXED, "control": {"strategy": "none"}, "resilience": {"repairs": False}}
    return sites.static(loads, sizing=keys | (sizing or {}), **YEAR | defaults | sections)


@pytest.mark.slow
def test_ornl_buys_at_a_loss_and_says_so(sites, tmp_path, monkeypatch):
    """18 starts of the 24 last an hour on 100 kW."""

    def run_here(jobs, packer, _):
        """Starting workers would take most of the test's time."""
        return ((job, run_job(job, packer.contents_for(job))) for job in jobs)

    monkeypatch.setattr("cosim.studies.sizing.search.run_locally", run_here)
    sizing = {"survival_hours": 1, "survival_probability": 0.7}
    result = cosim.size(site_for(sites, sizing=sizing, generator=[ENGINE]))
    found = json.loads((result.save(tmp_path / "design") / "summary.json").read_text())
    assert (found["generator_kw"], found["npv"]) == (100, pytest.approx(-50_000))
    assert (found["survival"]["probability"], found["survival"]["cost"]) == pytest.approx((0.75, 50_000))
    assert any("loses money" in each and "costs 50,000" in each for each in found["warnings"])
    assert [each["misses_survival"] for each in found["short_list"] if not each["equipment"]] == [True]
    assert "75.00%" in (tmp_path / "design" / "report.html").read_text("utf-8")
    assert cosim.survive(tmp_path / "design" / "site.toml").table["probability"][0] == 0.75


def test_ornl_adds_a_spare_unit_and_sees_peaks_within_the_hour(sites):
    sizing = {"survival_probability": 0.98}
    site = site_for(sites, None, [100, 300] * 8760, sizing, minutes=30, generator=[ENGINE | FAILING])
    found = cosim.size(site, estimate=True).summary
    assert found["equipment"] == {"generator 1": "2 × 300.0 kW"}
    assert found["survival"]["probability"] == pytest.approx(1 - (1 - ONE_LASTS) ** 2)


def test_the_cost_is_counted_from_the_best_design_without_the_requirement(sites):
    """At 0.2 a kWh, a kW earns 3,504 up to 100 kW and 876 beyond."""
    site = site_for(sites, {"generator": [machine("m", 100, 1000, 0.25)]}, tariff={"energy": [{"rate": 0.2}]})
    found = cosim.size(site, estimate=True).summary
    assert found["generator_kw"] == 300
    assert found["survival"]["cost"] == pytest.approx(200 * (1000 - 876))
    assert found["survival"]["without"]["npv"] == pytest.approx(100 * (3504 - 1000))


def test_dercam_buys_more_machines_than_the_peak_can_use(sites):
    offer = machine("m", 300, 500, 0.25)
    offer["keys"] |= FAILING
    site = site_for(sites, {"generator": [offer]}, sizing={"survival_probability": 0.995})
    found = cosim.size(site, estimate=True).summary
    assert (found["generator_kw"], found["npv"]) == (900, pytest.approx(-450_000))
    assert found["survival"]["probability"] == pytest.approx(1 - (1 - ONE_LASTS) ** 3)


def test_dercam_keeps_a_reserve_where_that_is_cheapest(sites, tmp_path):
    offers = {"generator": [machine("m", 300, 500, 0.25)], "battery": BATTERY}
    result = cosim.size(site_for(sites, offers), estimate=True)
    assert result.summary["equipment"] == {"battery": "1,200 kWh with 1,200 in reserve"}
    assert (result.summary["npv"], result.summary["survival"]["probability"]) == (pytest.approx(-12_000), 1)
    (battery,) = cosim.load_site(result.save(tmp_path / "design") / "site.toml").equipment.stores
    assert battery.reserve_kwh == 1200


def test_dercam_pairs_a_machine_with_a_battery(sites):
    """Two machines leave 600 kWh of a day's peak, which cost 6,000. A third would cost 50,000."""
    offers = {"generator": [machine("m", 100, 500, 0.25)], "battery": BATTERY | {"max_size": 1000}}
    found = cosim.size(site_for(sites, offers, sizing={"survival_hours": 24}), estimate=True).summary
    assert found["equipment"] == {"generator m": "2 × 100.0 kW", "battery": "600 kWh with 600 in reserve"}


def test_nothing_is_bought_where_the_site_survives_already(sites):
    owned = [ENGINE | {"capacity_kw": 300, "owned": True}]
    found = cosim.size(site_for(sites, {"battery": BATTERY}, generator=owned), estimate=True).summary
    assert (found["equipment"], found["survival"]["probability"], found["survival"]["cost"]) == ({}, 1, 0)


def test_a_requirement_that_nothing_meets_is_refused(sites):
    """15 starts of the 24 meet no peak."""
    site = site_for(sites, {"generator": [machine("m", 100, 500, 0.25, max_units=2)]})
    with pytest.raises(cosim.InputError, match=r"no design .* reaches 62\.50%.*max_units"):
        cosim.size(site, estimate=True)


def test_hours_need_a_probability(sites):
    with pytest.raises(cosim.InputError, match="Give both"):
        sites.static([100] * 24, sizing={"survival_hours": 24})
