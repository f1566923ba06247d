"""Each part of the planner, against hand calculation."""

import numpy as np
import pytest

import cosim
from cosim.control.planning.branches import Horizon, day_nodes
from cosim.control.planning.limits import LimitSearch, Terms
from cosim.control.planning.peak_cost import Determinants, PeakCost, peak_costs
from cosim.control.stochastic import Stochastic
from cosim.studies.running.run import static_inputs
from cosim.system.conditions import ELECTRIC
from cosim.system.state import PlantState
from tests.support import ENGINE, FLAT, SHARED, Fixed, column, needs_shared, office_loads

JULY = {"start": "2018-07-01"}
PRICES = {"energy_cost": 1.0, "gas_kwh": 0.04}
TEN_A_KW = PeakCost([0], [0.0, 1000.0], [0.0, 10_000.0])
DEMAND = FLAT | {"demand": [{"rate": 10}]}


def scenarios(case, loads_kw):
    table = np.repeat(case.known[:, None], len(loads_kw), axis=1)
    table[ELECTRIC] = loads_kw
    return table


@pytest.mark.parametrize(
    ("keys", "costs"),
    [
        ({}, [1000, 2000, 3000]),
        ({"minimum_demand_kw": 233.3}, [0, 0, 667]),
        ({"ratchet": {"fraction": 0.5, "earlier_peaks_kw": {"2018-01": 300}}}, [0, 500, 1500]),
        ({"demand": [{"tiers": [{"rate": 0, "up_to_kw": 150}, {"rate": 4}]}]}, [0, 200, 600]),
        ({"minimum_per_month": 2000}, [0, 500, 1500]),  # with $500 of energy
        ({"tax": [{"name": "Tax", "percent": 10}]}, [1100, 2200, 3300]),
    ],
)
def test_a_peak_costs_what_the_bill_says(sites, keys, costs):
    case = static_inputs(sites.static([100] * 744, tariff=DEMAND | keys, **JULY)).case
    peaks_kw = dict.fromkeys(range(len(case.site.tariff.peaks)), 0.0)
    expected = Determinants(0, {"energy_cost": 500.0}, peaks_kw, {k: [0.0] for k in case.site.tariff.remembered})
    (cost,) = peak_costs(case, expected, 0, 1000)
    assert cost.at(np.array([100, 200, 300])) == pytest.approx(costs)


def test_a_peak_costs_what_it_ratchets_in_later_months(sites):
    """August is expected to peak at 100 kW, which 80% of July's passes at 125."""
    tariff = DEMAND | {"ratchet": {"fraction": 0.8}}
    case = static_inputs(sites.static([100] * 1488, tariff=tariff, **JULY)).case
    (cost,) = peak_costs(case, Determinants(0, {}, {0: 0.0, 1: 0.0}, {1: [0.0, 100.0]}), 0, 1000)
    assert cost.at(np.array([125, 225])) == pytest.approx([1250, 2250 + 800])


def held_kw(sites, loads_kw, **plant):
    """The level and the limit."""
    case = static_inputs(sites.static(loads_kw[0], tariff=DEMAND, **plant)).case
    state, search = PlantState.initial(case.site), LimitSearch(case, 0, table := scenarios(case, loads_kw))
    search.see(state, table)
    return search.best(state, Terms([TEN_A_KW], np.zeros(1), PRICES, {}))[0][:, 0]


def test_a_store_holds_the_level_that_empties_it(sites):
    battery = {"capacity_kwh": 60, "initial_kwh": 60}
    assert held_kw(sites, [[100, 200, 180, 100]], battery=battery).max() == pytest.approx(160, abs=0.2)


@pytest.mark.parametrize(("high", "level_kw"), [(1, 100), (9, 200)])
def test_a_generator_holds_a_level_only_if_that_is_likely_to_last(sites, high, level_kw):
    """A kW held for 22 hours costs $1.32. It saves $10 unless the last hour sets a peak of 300, in `high` of ten."""
    loads_kw = [[200] * 22 + [400 if scenario < high else 100] for scenario in range(10)]
    assert min(held_kw(sites, loads_kw, generator=[ENGINE])[0], 200) == pytest.approx(level_kw)


def test_hours_of_curtailment_are_kept_for_the_highest_loads(sites):
    measure = {"kw": 50, "max_hours_per_month": 2}
    assert held_kw(sites, [[170, 180, 200, 190]], curtailment=[measure]).max() == pytest.approx(180, abs=0.1)


def test_a_spike_in_one_scenario_gets_a_branch(sites):
    case = static_inputs(sites.static([100] * 24, tariff=DEMAND, battery={"capacity_kwh": 50})).case
    loads_kw = np.full((40, 24), 100.0)
    loads_kw[0, 20] = 230
    horizon = Horizon(scenarios(case, loads_kw), np.full(24, 150.0), np.zeros(24, dtype=bool))
    nodes, keeps_full = day_nodes(case, 0, 1.0, 1, horizon)
    assert keeps_full
    assert nodes.probability.tolist() == [0.95, 0.05]
    calm, _ = day_nodes(case, 0, 1.0, 1, horizon._replace(limit_kw=np.full(24, 500.0)))
    assert calm.probability.tolist() == [1]
    assert calm.hours.sum() == 24


def test_a_budget_is_kept_for_the_days_on_which_it_saves_most(sites):
    """An hour saves 100 kW · (0.3 − 0.16) at noon on the last day, and less before."""
    tariff = {"energy": [{"rate": 0.3, "days": ["wed"], "hours": "12:00-15:00"}, {"rate": 0.2}]}
    site = sites.static([200] * 72, tariff=tariff, generator=[ENGINE | {"max_hours_per_month": 3}])
    assert np.flatnonzero(column(cosim.run(site), "generator_kw")).tolist() == [60, 61, 62]


def test_the_loop_follows_the_sun_between_plans(sites):
    """Each hour has one plan. The battery takes each quarter's surplus, and gives each quarter's load."""
    loads = {"electric_kw": [10] * 8, "pv_kw": [30, 50, 20, 40, 0, 5, 0, 5]}
    pv, tariff = {"capacity_kw": 50, "column_capacity_kw": 50}, FLAT | {"sell_rate": 0.0}
    result = cosim.run(sites.static(loads, minutes=15, pv=pv, battery={"capacity_kwh": 100}, tariff=tariff))
    assert result.timeseries["grid_kw"].max() == pytest.approx(0, abs=1e-3)
    assert result.summary["solver"]["solves"] < 8


def test_an_import_limit_in_a_command_starts_a_generator(sites):
    site = sites.static([100, 180], generator=[ENGINE])
    assert column(cosim.run(site, Fixed(import_limit_kw=120)), "generator_kw") == [0, 60]


@pytest.mark.parametrize("strategy", ["stochastic", "deterministic", "stochastic-full"])
def test_with_the_present_load_unknown_only_the_loop_meets_a_spike(sites, strategy):
    day = [100] * 12 + [200] + [100] * 11
    surprise = [*day[:15], 170, *day[16:]]
    sections = {"tariff": DEMAND, "generator": [ENGINE], "forecast": {"history": sites.load_file(day * 14)}}
    site = sites.static(surprise, control={"present_load": "unknown", "scenarios": 2}, **sections)
    assert column(cosim.run(site, strategy=strategy), "grid_kw")[15] == pytest.approx(100, abs=1)


def test_with_the_present_load_unknown_a_plan_does_not_depend_on_it(sites):
    def shown_kw(spike_kw):
        class Watched(Stochastic):
            def decide(self, observation, step, hours):
                seen[step] = observation.electric_kw, (decision := super().decide(observation, step, hours))
                return decision

        loads, seen = office_loads(2, seed=1), {}
        loads.iloc[36, 0] += spike_kw
        sections = {"battery": {"capacity_kwh": 80}, "forecast": {"history": sites.load_file(office_loads(28))}}
        cosim.run(sites.static(loads, tariff=DEMAND, control={"present_load": "unknown"}, **sections), Watched())
        return [(kw, decision.flows.grid_kw, decision.free_import_kw) for kw, decision in (seen[36], seen[37])]

    calm, spiked = shown_kw(0), shown_kw(90)
    assert calm[0] == spiked[0]
    assert calm[1] != spiked[1]


def test_a_rule_says_that_it_always_sees_the_present_load(sites):
    site = sites.static([100] * 3, generator=[ENGINE], control={"present_load": "unknown"})
    with pytest.warns(cosim.CosimWarning, match="present_load changes nothing under economic"):
        cosim.run(site, strategy="economic")


@needs_shared
@pytest.mark.parametrize(
    ("name", "least", "most"),
    [
        ("demand_floor", 0, 360),
        ("sell_above_buy", 0, 0),
        ("overshave_loses", 11.01, 11.01),
        ("at_maximum_loses", 0.99 * 173.83, 173.83),
        ("surplus_short_cycle", 450, 450),
    ],
)
def test_sites_on_which_a_controller_easily_loses(name, least, most):
    savings = cosim.run(SHARED / "faults" / name / "site.toml").summary["savings"]
    assert least - 0.01 <= savings <= most + 0.01


def test_with_the_present_load_unknown_the_peak_does_not_creep(sites):
    loads = office_loads(2, minutes=15)
    sections = {"tariff": DEMAND, "reschedulable": {"kw": 25, "window_hours": 8}}
    known, unknown = (
        cosim.run(sites.static(loads, control={"present_load": each}, **sections)).summary["savings"]
        for each in ("known", "unknown")
    )
    assert unknown > 0.9 * known > 0


def test_a_minimum_run_counts_against_a_budget_of_hours(sites):
    """Four hours give two runs of two, so the third spike goes uncut."""
    engine = ENGINE | {"max_hours_per_month": 4, "min_up_hours": 2}
    loads_kw = [100, 200, 100, 100, 190, 100, 100, 180, 100, 100]
    assert held_kw(sites, [loads_kw], generator=[engine]).max() == pytest.approx(180, abs=0.1)


def test_it_saves_down_to_a_minimum_bill(sites):
    """The bill is 31 · $250 for energy and $2,000 for the peak. Curtailing could take it $655 lower."""
    tariff = DEMAND | {"minimum_per_month": 9450}
    measure = {"kw": 50, "max_hours_per_month": 31}
    site = sites.static(([100] * 12 + [200] + [100] * 11) * 31, tariff=tariff, curtailment=[measure], **JULY)
    assert cosim.run(site).summary["savings"] == pytest.approx(300, abs=0.1)
