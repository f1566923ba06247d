import numpy as np
import pytest

import cosim
from cosim.equipment.solar import PV
from cosim.sites.study_settings import Economics
from cosim.studies.results import finance
from tests.support import ENGINE

HUDSON = Economics()


@pytest.mark.parametrize(
    ("percent", "expected"),
    [
        ([-0.5] + [0] * 4 + [0.5] * 5 + [1] * 5, 1.010125),
        ([0.5] + [1] * 4 + [0.5] * 5 + [1] * 5, 1.047144),
        ([0.5] * 6 + [1] * 6 + [2] * 3, 1.042355),
    ],
)
def test_hudsons_figure_7(percent, expected):
    assert finance.levelised([each / 100 for each in percent], HUDSON) == pytest.approx(expected, abs=5e-7)


def test_hudsons_figure_10():
    savings = 884_486 - 717_739
    assert finance.net_present_value(0, savings, HUDSON) / finance.annuity(0.08, 16) == pytest.approx(103_383, abs=0.5)
    # The printed 416,943 follows from 500 a ton, not from the printed 1,000.
    assert finance.net_present_value(413.4 * 1500 + 37.7 * 1000, savings, HUDSON) == pytest.approx(402_177, abs=3)
    assert finance.net_present_value(413.4 * 1500 + 37.7 * 500, savings, HUDSON) == pytest.approx(416_875, abs=3)


def test_firestones_table_5():
    untaxed = Economics(discount_rate=0.05, years=30, tax_rate=0)
    assert finance.net_present_value(0, 64_985, untaxed) / 200 == pytest.approx(4995, abs=0.5)


def test_break_even_capital_is_the_loan_that_the_savings_pay():
    # A ten-year loan of 100,000 at 8% costs 1,213.28 a month.
    assert finance.break_even_capital(12 * 1213.28, HUDSON) == pytest.approx(100_000, abs=1)


def test_internal_rate():
    assert finance.internal_rate(100, np.array([10, 110])) == pytest.approx(0.1)
    assert finance.internal_rate(100, np.array([-10, -10])) is None


def test_a_years_run_is_appraised(sites, tmp_path):
    unit = ENGINE | {"capital_cost": 50_000, "om_per_year": 5040}
    economics = {
        "years": 2,
        "discount_rate": 0.1,
        "tax_rate": 0.5,
        "depreciation": "straight-line",
        "escalation": {"fuel_price": 0.1},
    }
    site = sites.static(
        [100] * 8760, start="2018-01-01", tariff={"energy": [{"rate": 0.2}]}, generator=[unit], economics=economics
    )
    result = cosim.run(site, strategy="load-following")
    found = result.summary["economics"]
    # 175,200 of power saved for 140,160 of gas, which then rises by 14,016.
    flows = [-50_000, 30_000 / 2 + 12_500, 15_984 / 2 + 12_500]
    assert [year["cash_flow"] for year in found["cash_flow"]] == pytest.approx(flows)
    assert (found["npv"], found["simple_payback_years"]) == pytest.approx(
        (flows[0] + flows[1] / 1.1 + flows[2] / 1.21, 5 / 3)
    )
    assert (result.summary["baseline_system_efficiency"], result.summary["system_efficiency"]) == pytest.approx(
        (0.34, 0.25)
    )
    assert (result.save(tmp_path / "out") / "cash_flow.csv").is_file()


def flows_of(unit, saved, **economics):
    return finance.cash_flow([PV(capacity_kw=100, **unit)], saved, {"pv": 175_200}, Economics(**economics))


def test_a_replacement_and_a_tax_credit_by_hand():
    """1,000 of plant lasts three of five years and saves 500 a year. Tax is 40%, on straight lines over each life."""
    unit, credit = {"capital_cost": 1000, "life_years": 3}, {"equipment": "pv", "tax_credit": 0.2}
    keys = {"years": 5, "tax_rate": 0.4, "discount_rate": 0.1, "depreciation": "straight-line", "incentive": credit}
    table = flows_of(unit, {"energy": 500}, **keys)
    # The basis is 900. The second plant is written off in its two years, and a third of it is left to sell.
    assert table["depreciation"] == pytest.approx([0, 300, 300, 300, 500, 500])
    flows = [-1000, 420 + 200, 420, 420 - 1000, 500, 500 + 0.6 * 1000 / 3]
    assert table["cash_flow"] == pytest.approx(flows)
    assert table["present_worth"].sum() == pytest.approx(251.13, abs=0.005)


def test_bonus_depreciation_and_dearer_replacements_by_hand():
    unit = {"capital_cost": 1000, "life_years": 2, "replacement_cost": 500}
    table = flows_of(
        unit, {}, years=4, depreciation="macrs-5", bonus_depreciation=0.6, escalation={"equipment_cost": 0.1}
    )
    assert table["replacements"] == pytest.approx([0, 0, -605, 0, 0])
    assert table["depreciation"] == pytest.approx([0, 600 + 80, 320, 121, 484])
    assert "residual_value" not in table


@pytest.mark.parametrize(("tax_rate", "unit", "npv"), [(0.21, {}, 134_420.59), (0, {"life_years": 8}, 128_270.23)])
def test_against_pysam(tax_rate, unit, npv):
    """The figures are those of PySAM 7.1's Cashloan, from benchmarks/cash_flow.py."""
    paid = {
        "equipment": "pv",
        "tax_credit": 0.3,
        "grant_per_kw": 200,
        "production_per_kwh": 0.02,
        "production_years": 5,
    }
    unit = unit | {"capital_cost": 200_000, "om_per_year": 2000, "replacement_cost": 80_000}
    keys = {"tax_rate": tax_rate, "depreciation": "macrs-5", "escalation": {"electricity_price": 0.02}}
    assert flows_of(unit, {"energy": 30_000}, incentive=paid, **keys)["present_worth"].sum() == pytest.approx(
        npv, abs=0.01
    )


def test_gas_prices_go_year_by_year_and_other_fuels_do_not(sites):
    table = flows_of({}, {"gas": -100, "fuel": 10}, years=4, gas_prices=[5, 6, 4], escalation={"fuel_price": 0.5})
    assert table["fuel_savings"] == pytest.approx([0, -100 + 10, -120 + 15, -80 + 22.5, -120 + 33.75])
    with pytest.raises(cosim.InputError, match=r"start at 11\.7, but a price of 0\.04"):
        sites.static([1, 1], economics={"gas_prices": [11.7, 12]})


def test_the_tornado_by_hand(sites):
    unit, economics = ENGINE | {"capital_cost": 1000}, {"years": 2, "tax_rate": 0, "discount_rate": 0}
    site = sites.static([1, 1], generator=[unit], economics=economics)
    assert finance.sensitivity(site, {"energy": 900, "demand": 100, "gas": -300}, {}) == {
        "gas_price": pytest.approx([520, 280]),
        "electricity_price": pytest.approx([0, 800]),
        "capital_cost": pytest.approx([600, 200]),
    }


@pytest.mark.slow
def test_a_purchase_earns_only_what_it_adds_to_owned_equipment(sites):
    units = [ENGINE | {"owned": True, "capital_cost": 9e5}, ENGINE | {"capital_cost": 1000}]
    paid = [{"equipment": "generator", "grant_per_kw": 1}, {"equipment": "fuel cel", "tax_credit": 1}]
    economics = {"years": 1, "tax_rate": 0, "discount_rate": 0, "incentive": paid}
    site = sites.static(
        [130] * 8760, start="2018-01-01", tariff={"energy": [{"rate": 0.2}]}, generator=units, economics=economics
    )
    summary = cosim.run(site, strategy="load-following").summary
    assert summary["economics"]["npv"] == pytest.approx(30 * 8760 * 0.04 - 1000 + 100)
    assert any("incentive 2 is for fuel cel" in each for each in summary["warnings"])


def test_system_efficiency_counts_the_districts_fuel(sites):
    loads = {"electric_kw": [34, 34], "heating_kw": 80, "cooling_kw": 170}
    site = sites.static(loads, boiler={"district_share": 1}, chiller={"district_share": 1})
    # 34 kW of power and 34 for cooling take 200 of fuel, and the heat takes 100.
    assert cosim.run(site).summary["baseline_system_efficiency"] == pytest.approx((34 + 80 + 34) / 300)
