"""The optimiser sees each kind of charge. Generating costs 0.16 a kWh."""

from datetime import date

import numpy as np
import pytest

import cosim
from cosim.dispatch.approximations import approximations
from cosim.dispatch.bills import Bills
from cosim.studies.running.run import static_inputs
from tests.support import CHP, ENGINE, PEAK_HOURS, Fixed, column, mostly_slow, office_loads

DAY = {"up_to_kwh_per_day": 1200}
FALLING = [{"rate": 0.2, "up_to_kwh_per_kw": 150}, {"rate": 0.12, "up_to_kwh_per_kw": 400}, {"rate": 0.06}]
EVENTS = {"days": "weekdays", "max_events_per_year": 100, "rates": {"hours": "12:00-18:00", "adder_per_kwh": 1}}
EXACT = {
    "rising tiers": {"energy": [{"tiers": [{"rate": 0.05} | DAY, {"rate": 0.2}]}]},
    "falling tiers": {"energy": [{"tiers": [{"rate": 0.3} | DAY, {"rate": 0.08}]}]},
    "hours-use tiers": {"energy": [{"tiers": FALLING}]},
    "blocks within hours-use tiers": {
        "energy": [{"tiers": [FALLING[0] | {"rate": 0.3, "up_to_kwh": 10_000}, *FALLING]}]
    },
    "demand tiers": {"energy": [{"rate": 0.08}], "demand": [{"tiers": [{"rate": 0.1, "up_to_kw": 200}, {"rate": 9}]}]},
    "falling demand": {
        "energy": [{"rate": 0.08}],
        "demand": [{"tiers": [{"rate": 9, "up_to_kw": 200}, {"rate": 0.1}]}],
    },
    "daily demand": {
        "energy": [{"rate": 0.08}],
        "demand": [{"rate": 1, "per": "day"}, {"rate": 0.2, "per": "day_of_month"}],
    },
    "ratchet": {
        "energy": [{"rate": 0.08}],
        "demand": [{"rate": 9}],
        "ratchet": {"fraction": 0.5, "earlier_peaks_kw": {"2018-01": 440}},
    },
    "minimum": {"energy": [{"rate": 0.2}], "minimum_per_day": 500, "fixed_per_month": 100},
    "net metering": {"energy": [{"rate": 0.3, "hours": "00:00-08:00"}, {"rate": 0.05}], "export": "net_metering"},
    "taxes": {
        "energy": [{"name": "Peak", "rate": 0.1, **PEAK_HOURS}, {"rate": 0.08}],
        "demand": [{"name": "Delivery", "rate": 2}, {"rate": 0.2, "per": "day"}],
        "sell_rate": 0.02,
        "tax": [{"name": "Rider", "percent": 30, "on": ["Peak", "Delivery"]}, {"percent": 20}],
    },
    "meter reads and a change of rate": {
        "energy": [{"rate": 0.08}],
        "demand": [{"rate": 1, "end": date(2018, 7, 6)}, {"rate": 30, "start": date(2018, 7, 7)}],
        "read_dates": [date(2018, 7, 5)],
    },
    "minimum demand": {"energy": [{"rate": 0.08}], "demand": [{"rate": 9}], "minimum_demand_kw": 220},
    "own ratchet": {
        "energy": [{"rate": 0.08}],
        "demand": [{"rate": 9, **PEAK_HOURS, "ratchet": {"fraction": 0.5, "earlier_peaks_kw": {"2018-01": 440}}}],
    },
    "kWh by period": {
        "energy": [{"rate": 0.3, "hours": "00:00-06:00"}, {"rate": 0.05}],
        "export": "net_metering_sell_rate",
        "sell_rate": 0.01,
        "non_bypassable_per_kwh": 0.02,
    },
    "buy all, sell all": {
        "energy": [{"rate": 0.08, "sell_rate": 0.2, **PEAK_HOURS}, {"rate": 0.08}],
        "demand": [{"rate": 9}],
        "export": "buy_all_sell_all",
    },
    "a known tag": {"energy": [{"rate": 0.12}], "capacity_tag": [{"rate": 4, "earlier_loads_kw": [300]}]},
    "events": {"energy": [{"rate": 0.05}], "critical_peak": EVENTS},
    "standby": {
        "energy": [{"rate": 0.12}],
        "demand": [{"rate": 1, "backup_rate": 12, **PEAK_HOURS}],
        "standby": {"reservation_per_kw": 2, "departing_load_per_kwh": 0.02, "supplemental_kw": 190},
    },
}
BLOCKS = {"tax_percent": 5, "blocks": [{"up_to_kwh": 40_000, "price_per_kwh": 0.06}, {"price_per_kwh": 0.02}]}


@pytest.mark.parametrize("name", mostly_slow([*EXACT, "gas blocks"], 3))
def test_the_objective_is_the_bill_and_stochastic_comes_close(sites, name):
    sections = {"tariff": EXACT[name]} if name in EXACT else {"gas": BLOCKS}
    site = sites.static(office_loads(7), generator=[CHP], **sections)
    assert approximations(static_inputs(site).case) == []
    best, quick, idle = (cosim.run(site, strategy=strategy).summary for strategy in ("perfect", "stochastic", "none"))
    assert best["solver"]["objective"] == pytest.approx(best["cost"]["total"], abs=0.01)
    assert quick["solver"]["fallbacks"] == 0
    possible = idle["cost"]["total"] - best["cost"]["total"]
    assert -0.001 * possible < quick["cost"]["total"] - best["cost"]["total"] < 0.1 * possible


def test_a_ratchet_makes_this_months_peak_worth_shaving(sites):
    # Shaving the day's 24 hours costs 1.44 a kW: more than the month's rate of 1, less than with August's.
    loads, tariff = [200] * 24 + [50] * 24, {"energy": [{"rate": 0.1}], "demand": [{"rate": 1}]}
    for ratchet, expected_kw in (None, 0), ({"fraction": 1}, 100):
        site = sites.static(
            loads, start="2018-07-31", tariff=tariff | ({"ratchet": ratchet} if ratchet else {}), generator=[ENGINE]
        )
        for strategy in ("perfect", "stochastic"):
            assert column(cosim.run(site, strategy=strategy), "generator_kw")[:24] == [expected_kw] * 24


def test_a_periods_own_ratchet_is_carried_into_the_next_month(sites):
    """Shaving the last afternoon's 12 hours costs 0.72 a kW, and saves 0.50 in each of two months."""
    demand = [{"rate": 0.5, "hours": "12:00-24:00", "ratchet": {"fraction": 1}}]
    keys = {"tariff": {"energy": [{"rate": 0.1}], "demand": demand}, "generator": [ENGINE]}
    site = sites.static([200] * 24 + [100] * 24, start="2018-07-31", **keys)
    for strategy in ("perfect", "stochastic"):
        assert column(cosim.run(site, strategy=strategy), "generator_kw") == [0] * 12 + [100] * 12 + [0] * 24


@pytest.mark.parametrize("strategy", ["perfect", "stochastic", "economic", "make-or-buy"])
def test_a_tax_tips_the_choice(sites, strategy):
    for gas_tax, kw in (0, 100), (10, 0):
        keys = {"tariff": {"energy": [{"rate": 0.15}], "tax": {"percent": 10}}, "generator": [ENGINE]}
        site = sites.static([100] * 24, gas={"price_per_kwh": 0.04, "tax_percent": gas_tax}, **keys)
        assert column(cosim.run(site, strategy=strategy), "generator_kw") == [kw] * 24


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_a_peak_is_forgotten_at_the_meter_read_and_not_before(sites, strategy):
    """A peak of 200 kW is set on the first day. The two later hours of that load are in this bill and the next."""
    loads = [300] + [100] * 23 + ([200] + [100] * 23) * 2
    tariff = {
        "energy": [{"rate": 0.1}],
        "demand": [{"rate": 1}],
        "read_dates": [date(2018, 8, 2)],
        "prorate_demand": False,
    }
    site = sites.static(loads, start="2018-07-31", tariff=tariff, generator=[ENGINE])
    assert column(cosim.run(site, strategy=strategy), "generator_kw")[::24] == [100, 0, 100]


def test_perfect_moves_the_maximum_out_of_the_dear_hours(sites):
    tariff = {"energy": [{"rate": 0.2}], "demand": [{"rate": 10, "at_maximum": True, "hours": "01:00-02:00"}]}
    result = sites.best([150, 200], tariff=tariff, generator=[ENGINE])
    assert column(result, "grid_kw") == pytest.approx([100, 100], abs=0.1)
    assert result.summary["cost"]["demand"] == 0


@pytest.mark.parametrize(("notice", "known_at_noon", "known_at_five"), [("none", 0, 0), ("day_ahead", 12, 31)])
def test_real_time_prices_are_revealed_as_they_would_be(sites, notice, known_at_noon, known_at_five):
    prices = np.linspace(0.01, 0.72, 72)
    tariff = {"real_time": {"file": sites.load_file({"price_per_kwh": prices}), "notice": notice}}
    controller = Fixed()
    cosim.run(sites.static([100] * 72, tariff=tariff), controller=controller)
    assert controller.seen[12].price_per_kwh == pytest.approx(0.13)
    assert list(controller.seen[12].announced_prices) == pytest.approx(prices[12 : 12 + known_at_noon])
    assert len(controller.seen[17].announced_prices) == known_at_five


def test_an_event_is_prepared_for_only_once_it_is_announced(sites):
    def battery_kw(day):
        events = EVENTS | {"max_events_per_year": 1, "events": [day]}
        battery = {"capacity_kwh": 300, "charge_kw": 20, "charge_efficiency": 0.8}
        site = sites.static([100] * 96, tariff={"energy": [{"rate": 0.1}], "critical_peak": events}, battery=battery)
        return cosim.run(site).timeseries["battery_kw"]

    called, spared = battery_kw(date(2018, 7, 4)), battery_kw(date(2018, 9, 4))
    assert called[:"2018-07-03 14:00"].equals(spared[:"2018-07-03 14:00"])
    assert called["2018-07-04 12:00":"2018-07-04 17:00"].sum() == pytest.approx(300)


def test_approximations_are_declared(sites):
    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 1}], "minimum_per_year": 5}
    notes = approximations(static_inputs(sites.static([1] * 12, minutes=10, tariff=tariff)).case)
    assert notes == [
        "Each 10-minute step is taken for one 15-minute demand window.",
        "The yearly minimum charge is ignored.",
    ]


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"demand_window_minutes": 30, "demand_slide_minutes": 15}, "Sliding demand window"),
        ({"power_factor": {"threshold": 0.9, "of_load": 0.8}}, "Power factor"),
        ({"netting_minutes": 60}, "netted in each step"),
        ({"export": "net_metering_kwh", "banked_kwh": 5}, "banked at the start"),
        ({"demand": [{"rate": 9, "system_peaks": ["2018-07-02T01:00"]}]}, "System peaks"),
        ({}, "Gas demand"),
    ],
)
def test_what_the_optimiser_does_not_see_exactly_is_listed(sites, keys, note):
    tariff, gas = {"energy": [{"rate": 0.1}], "demand": [{"rate": 1}]} | keys, {"demand_per_therm": float(not keys)}
    site = sites.static([1] * 12, minutes=15, tariff=tariff, gas=gas)
    assert [note in each for each in approximations(static_inputs(site).case)] == [True]


@pytest.mark.parametrize("name", EXACT)
def test_every_row_and_column_of_the_bill_has_a_name_of_its_own(sites, monkeypatch, name):
    names, build = [], Bills.__init__

    def recording(bills, b, *arguments):
        before = b.program.matrix()
        columns, rows = len(before.column_names), len(before.row_names)
        build(bills, b, *arguments)
        after = b.program.matrix()
        names[:] = [each for _, each in after.column_names[columns:] + after.row_names[rows:]]

    monkeypatch.setattr(Bills, "__init__", recording)
    sites.best(office_loads(2), generator=[ENGINE], tariff=EXACT[name], gas=BLOCKS)
    assert names
    assert all(names)
    assert len(set(names)) == len(names)
