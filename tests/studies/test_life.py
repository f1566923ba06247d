"""The years after the first, costs by size, and carbon law. Money is neither discounted nor taxed, unless said."""

from datetime import datetime

import numpy as np
import pytest

import cosim
from cosim.studies.results import finance, life
from tests.support import ENGINE, Fixed

YEAR = {"start": "2018-01-01"}
SUN = {"electric_kw": [50] * 8760, "pv_kw": 20}
LAW = {"grid_kg_per_kwh": 0.5, "gas_kg_per_kwh": 0.2, "penalty_per_tonne": 200}


def plain(years, **keys):
    return {"tax_rate": 0, "discount_rate": 0, "years": years} | keys


def yearly(result, column="electricity_savings"):
    return [row[column] for row in result.summary["economics"]["cash_flow"][1:]]


@pytest.mark.slow
def test_a_degrading_array_against_pysam(sites):
    """The figure is that of PySAM 7.1's Cashloan, from benchmarks/cash_flow.py."""
    paid = {"tax_credit": 0.3, "grant_per_kw": 200, "production_per_kwh": 0.02, "production_years": 5}
    economics = {"tax_rate": 0.21, "depreciation": "macrs-5", "escalation": {"electricity_price": 0.02}}
    array = {"capacity_kw": 100, "capital_cost_per_kw": 2000, "om_per_kw_year": 20, "degradation_per_year": 0.007}
    tariff = {"energy": [{"rate": 30_000 / 175_200}]}
    site = sites.static(
        SUN, pv=array, tariff=tariff, economics=economics | {"incentive": paid | {"equipment": "pv"}}, **YEAR
    )
    assert cosim.run(site, Fixed()).summary["economics"]["npv"] == pytest.approx(124_141.24, abs=0.01)


def test_a_battery_fades_with_age_and_use_until_it_is_replaced(sites):
    """It earns 0.2 on each kWh of its capacity, once a day."""
    battery = {"capacity_kwh": 100, "capital_cost_per_kwh": 10, "life_years": 3}
    battery |= {"fade_per_year": 0.027, "fade_per_cycle": 0.0002}
    tariff = {"energy": [{"rate": 0.3, "hours": "12:00-24:00"}, {"rate": 0.1}]}
    site = sites.static([200] * 8760, battery=battery, tariff=tariff, economics=plain(5), **YEAR)
    result = cosim.run(site, Fixed(lambda seen: cosim.Command(battery_kw=100 if seen.time.hour >= 12 else -100)))
    assert yearly(result) == pytest.approx(7300 * np.array([1, 0.9, 0.8, 1, 0.9]))


@pytest.mark.slow
def test_a_carbon_law_tightens_as_the_grid_gets_cleaner(sites):
    """The baseline imports 438 MWh and the run 262.8. In 2030 and 2031 they emit 109.5 t and 65.7 t."""
    carbon = {"grid_kg_per_kwh": {"2024": 0.5, "2030": 0.25}, "limit_kg": {"2029": 200_000, "2031": 50_000}}
    site = sites.static(
        SUN, pv={"capacity_kw": 20, "capital_cost": 1}, carbon=LAW | carbon, economics=plain(4, first_year=2028), **YEAR
    )
    assert yearly(cosim.run(site, Fixed()), "upkeep_savings") == pytest.approx([0, 19 * 200, 0, 43.8 * 200])


@pytest.mark.parametrize("strategy", ["stochastic", "perfect"])
@pytest.mark.parametrize(("limit_kg", "kwh", "penalty"), [(1e9, 4800, 0), (0, 0, 480), (2700 * 365 / 2, 1000, 0)])
def test_the_optimisers_weigh_the_penalty(sites, strategy, limit_kg, kwh, penalty):
    """The engine saves 0.04 a kWh, and emits 0.3 kg more, which costs 0.06. Two days emit 2,400 kg without it."""
    plant = {"generator": [ENGINE], "tariff": {"energy": [{"rate": 0.2}]}, "carbon": LAW | {"limit_kg": limit_kg}}
    summary = cosim.run(sites.static([100] * 48, **plant), strategy=strategy).summary
    assert summary["generator_kwh"] == pytest.approx(kwh, abs=100 * (strategy == "stochastic") + 0.1)
    assert (summary["baseline_cost"]["carbon"], summary["missed_limits"]) == (pytest.approx(penalty), [])


def test_a_limit_needs_its_penalty(sites):
    with pytest.raises(cosim.InputError, match="only one of limit_kg and penalty_per_tonne"):
        sites.static([1, 1], carbon={"limit_kg": 5})
    with pytest.raises(cosim.InputError, match=r"carbon.grid_kg_per_kwh is a table, whose keys must be years"):
        sites.static([1, 1], carbon={"grid_kg_per_kwh": {"soon": 5}})


def test_the_capital_at_which_the_npv_is_zero(sites):
    """Ten years save 10,000 each, and a tax credit returns a fifth of any capital."""
    economics = plain(10, incentive={"equipment": "generator", "tax_credit": 0.2})
    site = sites.static([1, 1], generator=[ENGINE | {"capital_cost_per_kw": 100}], economics=economics)
    assert finance.full_appraisal(site, {"energy": 10_000}, {})["zero_npv_capital_cost"] == pytest.approx(125_000)


@pytest.mark.slow
def test_a_sweep_over_capacity_pays_for_it(sites, tmp_path):
    """A kW earns 350.4 a year up to the load of 60 kW, and costs 1,000."""
    plant = {"generator": [ENGINE | {"capital_cost_per_kw": 1000}], "control": {"strategy": "load-following"}}
    site = sites.static([60] * 8760, tariff={"energy": [{"rate": 0.2}]}, economics=plain(10), **YEAR, **plant)
    result = cosim.sweep(site, {"generator.capacity_kw": [60, 90]}, out=tmp_path / "out", workers=1)
    assert result.table["npv"].tolist() == pytest.approx([150_240, 120_240])
    assert "Best NPV<b>$150,240</b>" in (tmp_path / "out/report.html").read_text("utf-8")
    assert any("no standby charge" in each for each in result.summary["warnings"])


@pytest.mark.slow
def test_a_sweep_over_tariffs_is_ranked_by_cost_against_todays_bill(sites, tmp_path):
    site = sites.static([200] * 10, generator=[ENGINE], tariff={"energy": [{"rate": 0.2}]})
    result = cosim.sweep(site, {"tariff.energy.rate": [0.1, 0.5]}, out=tmp_path / "out", workers=1)
    assert result.table["savings_against_today"].tolist() == pytest.approx([400 - 200, 400 - 660])
    assert "<b>$200</b>" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_compare_pairs_its_draws_and_keeps_their_timeseries(sites, tmp_path):
    engine = ENGINE | {"availability": 0.7, "mean_outage_hours": 3}
    site = sites.static([100] * 48, tariff={"energy": [{"rate": 0.2}]}, generator=[engine])
    result = cosim.compare(site, ["load-following", Fixed(generator_kw=[75])], draws=3, workers=1, timeseries=True)
    lost = np.array([result.timeseries["load-following", n]["generator_available"].sum() for n in range(3)])
    row = result.table.iloc[1]
    assert (row["difference"], row["difference_standard_error"]) == pytest.approx(
        (-lost.mean(), lost.std(ddof=1) / 3**0.5)
    )
    assert len(list(result.save(tmp_path / "out").glob("timeseries/*.csv"))) == 6


def test_sun_is_not_spilt_where_the_bill_banks_it(sites):
    tariff = {"energy": [{"rate": 0.1}], "export": "net_metering_kwh"}
    loads = {"electric_kw": [50] * 48, "pv_kw": [100] * 24 + [0] * 24}
    site = sites.static(loads, start="2018-06-30", pv={"capacity_kw": 100}, tariff=tariff)
    assert cosim.run(site).summary["cost"]["total"] == pytest.approx(0)


@pytest.mark.slow
def test_a_sweep_credits_no_energy_that_a_blackout_leaves_unbought(sites, tmp_path):
    """The array saves 20 kW at 0.1 for five years: 87,600, less its 30,000."""
    plant = {"pv": {"capacity_kw": 20, "capital_cost": 30_000}, "control": {"strategy": "load-following"}}
    site = sites.static(SUN, tariff={"energy": [{"rate": 0.1}]}, economics=plain(5), **YEAR, **plant)
    outages = [[{"start": "2018-07-01T00:00:00", "hours": hours}] for hours in (24, 336)]
    table = cosim.sweep(site, {"resilience.outages": outages}, out=tmp_path / "out", workers=1).table
    assert "npv_against_today" not in table
    assert table["npv"].tolist() == pytest.approx([57_600] * 2)


@pytest.mark.slow
def test_a_sweep_over_the_penalty_counts_it_only_in_the_years_that_pay_it(sites, tmp_path):
    """Today 219 t pay 100 on 119 t, in the first year alone. With the array, 131.4 t pay 200 on 31.4 t."""
    plant = {"pv": {"capacity_kw": 20, "capital_cost": 30_000}, "control": {"strategy": "load-following"}}
    carbon = LAW | {"limit_kg": {"2018": 100_000, "2019": 1e6}, "penalty_per_tonne": 100}
    site = sites.static(SUN, tariff={"energy": [{"rate": 0.1}]}, carbon=carbon, economics=plain(5), **YEAR, **plant)
    table = cosim.sweep(site, {"carbon.penalty_per_tonne": [0, 200]}, out=tmp_path / "out", workers=1).table
    assert table["npv_against_today"].tolist() == pytest.approx([57_600 + 11_900, 57_600 + 11_900 - 6280])


def test_the_law_goes_by_the_calendar_and_not_by_billing_periods(sites):
    """24 hours of 2024 emit 1.2 t, under a limit of nothing."""
    tariff = {"energy": [{"rate": 0.1}], "read_dates": ["2023-12-15"]}
    site = sites.static([100] * 48, start="2023-12-31", tariff=tariff, carbon=LAW | {"limit_kg": {"2024": 0}})
    assert cosim.run(site).summary["baseline_cost"]["carbon"] == pytest.approx(240)


def test_a_year_from_july_lies_under_two_years_laws(sites):
    """184 of its 365 days lie in the first calendar year, and only the second has a limit."""
    site = sites.static([1, 1], carbon=LAW | {"limit_kg": {"2019": 0}}, economics=plain(2))
    years = life.law_years(site, datetime(2018, 7, 1))
    assert life.carbon_costs(site, years, 2000, 0) == pytest.approx([200 * 181 / 365, 200])
