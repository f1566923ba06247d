"""`perfect` when time runs out, and at a month's end."""

import numpy as np
import pytest

import cosim
from cosim.control.rehearsal import Rehearsal
from cosim.dispatch.builder import SLACK_COST
from cosim.dispatch.foresight import without_penalties
from cosim.dispatch.solving.linear import Program
from cosim.dispatch.solving.relax_and_fix import RelaxAndFix
from cosim.dispatch.solving.solver import Solution
from cosim.errors import collect_warnings
from cosim.studies.running.run import static_inputs
from cosim.system.state import PlantState
from tests.support import CHP, ENGINE, FLAT, OFFICE_TARIFF, office_loads

NO_TIME = {"time_limit_seconds": 1e-6}


def test_with_no_time_to_search_a_run_over_midnight_is_still_found(sites):
    # Three hours at 100 kW gain 0.14 a kWh, and the fourth loses 0.06 on the minimum of 50: 42 − 3 − 10 for the start.
    # The lone dear hour would gain 14 − 9 − 10.
    prices = np.zeros(72)
    prices[[22, 23, 24, 50]] = 0.2
    unit = ENGINE | {"min_load": 0.5, "min_up_hours": 4, "start_cost": 10}
    summary = sites.best({"electric_kw": 150, "price_per_kwh": prices}, generator=[unit], control=NO_TIME).summary
    assert summary["savings"] == pytest.approx(29)


def test_with_no_time_to_search_it_is_still_ahead_and_its_gap_holds(sites):
    unit = CHP | {"capacity_kw": 60, "count": 2, "start_cost": 4, "min_up_hours": 3, "min_down_hours": 2}
    tiers = [{"rate": 12, "up_to_kw": 100}, {"rate": 5}]
    plant = {
        "generator": [unit],
        "hot_water_tank": {"capacity_kwh": 200, "charge_kw": 70, "discharge_kw": 70},
        "tariff": OFFICE_TARIFF | {"demand": [{"tiers": tiers}]},
    }
    hurried = sites.best(office_loads(3), control=NO_TIME, **plant).summary
    assert hurried["missed_limits"] == []
    assert hurried["solver"]["gap"] < 0.1 * hurried["savings"]
    for strategy in ("stochastic", "economic", "threshold"):
        assert (
            cosim.run(sites.static(office_loads(3), **plant), strategy=strategy).summary["savings"]
            < hurried["savings"] + 0.01
        )


def test_with_no_time_to_search_it_does_not_shave_deeper_than_whole_units_pay(sites):
    # Relaxed, a kW off the three days' 150s loses 72 × 0.06, less than the charge of 5. But the unit gives 100 kW or
    # nothing: 71 more hours would lose 426 to save 50. So it runs once: 5 × 90 − 6.
    loads = np.full(72, 150.0)
    loads[30] = 240
    tariff = FLAT | {"demand": [{"rate": 5}]}
    summary = sites.best(loads, generator=[ENGINE | {"min_load": 1}], tariff=tariff, control=NO_TIME).summary
    assert summary["savings"] == pytest.approx(444)


def test_with_no_time_to_search_a_budget_is_not_lost_to_rounding(sites):
    # Two hours cannot cover three equal peaks, but a relaxation gives each day two thirds of one, which no day can use.
    # The rules spend them on the first two, and gain 0.04 on each of 200 kWh.
    prices = np.zeros(72)
    prices[[12, 36, 60]] = 0.1
    loads = {"electric_kw": 150 + 1000 * prices, "price_per_kwh": prices}
    plant = {
        "generator": [ENGINE | {"min_load": 1, "max_hours_per_month": 2}],
        "tariff": FLAT | {"demand": [{"rate": 5}]},
    }
    assert sites.best(loads, control=NO_TIME, **plant).summary["savings"] == pytest.approx(8)


def test_a_rehearsal_starts_from_a_later_month_and_its_warnings_are_not_the_runs(sites):
    plant = {"generator": [CHP], "battery": {"capacity_kwh": 50}, "chilled_water_tank": {"capacity_kwh": 50}}
    site = sites.static(office_loads(3, "2018-07-30"), tariff=OFFICE_TARIFF, **plant)
    inputs, state = static_inputs(site), PlantState.initial(site)
    state.seconds = 48 * 3600
    rehearsal = Rehearsal(inputs.case, inputs.loads, inputs.available)
    with collect_warnings() as warnings:
        assert {len(flows) for flows in rehearsal.dispatches(state, 72)} == {24}
    assert (warnings, state.seconds) == ([], 48 * 3600)


def test_a_day_that_cannot_join_the_rest_is_given_more_room():
    # a + b = 1, and the relaxation takes half of each, two days apart. Whole, b alone is cheaper.
    program = Program()
    a, b = (program.variables(1, 0.0, 1.0, integer=True) for _ in range(2))
    peak = program.variables(1)
    program.equal(a + b, 1)
    program.at_most(a, peak)
    program.at_most(b, peak)
    program.minimise(peak * 10 + a)
    solution = RelaxAndFix(program.matrix(), np.array([0, 48, np.nan]), 12).solve()
    assert solution.values == pytest.approx([0, 1, 1])
    assert (solution.objective, solution.gap) == pytest.approx((10, 10 - 5.5))


def test_a_breach_does_not_inflate_the_gap():
    program = Program()
    bill, breach = program.variables(1, 70.0), program.variables(1)
    program.minimise(bill)
    program.penalise(breach * SLACK_COST)
    found = Solution(np.array([100.0, 1]), 100 + SLACK_COST, gap=30 + SLACK_COST)
    assert without_penalties(program.matrix(), found).gap == pytest.approx(30)


def test_a_store_is_filled_for_a_peak_in_the_next_months_first_hour(sites):
    # July's peak of 150 is cut to 100. Its night at 50 has room to refill for August's.
    loads = np.full(44 * 24, 50.0)
    loads[[100, 30 * 24]] = 150
    battery = {"capacity_kwh": 50, "charge_efficiency": 0.8}
    summary = sites.best(loads, battery=battery, tariff=FLAT | {"demand": [{"rate": 10}]}).summary
    assert summary["solver"]["solves"] == 2
    assert summary["savings"] == pytest.approx(2 * (500 - 12.5 * 0.1), abs=0.1)
