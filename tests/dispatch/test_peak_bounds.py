"""Five hours, with a 100 kW generator. Flat out, it leaves 200, 180, 50, 190 and 0 kW to import."""

import pytest

from cosim.dispatch.peak_bounds import PeakBounds, residual_load_kw
from cosim.system.state import PlantState
from tests.dispatch.futures import futures
from tests.support import ENGINE

SECTIONS = {"tariff": {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]}, "generator": [ENGINE]}
LOAD_KW = [300, 280, 150, 290, 100]


def bounds(sites, *measures, available=((1,) * 5,), spent_hours=0):
    case, table = futures(sites, [LOAD_KW] * len(available), available, curtailment=list(measures), **SECTIONS)
    state = PlantState.initial(case.site)
    state.totals["curtailment_1_hours_per_month"] = spent_hours
    return PeakBounds(case, state, 0, 0, residual_load_kw(case, table))


def test_each_scenario_is_bound_by_its_own_outages(sites):
    # The second loses the generator in the hour of 280 kW.
    assert bounds(sites, available=[[1, 1, 1, 1, 1], [1, 0, 1, 1, 1]]).kw().tolist() == [200, 280]


@pytest.mark.parametrize(("hours", "expected_kw"), [(0, 200), (1, 190), (2, 180), (3, 140), (5, 140)])
def test_with_n_hours_of_curtailment_the_next_highest_hour_goes_uncut(sites, hours, expected_kw):
    # From three hours on, the highest hour sets the peak even though it is cut: 200 − 60.
    assert bounds(sites, {"kw": 60, "max_hours_per_month": hours}).kw().tolist() == [expected_kw]


def test_hours_that_are_spent_raise_the_bound(sites):
    found = bounds(sites, {"kw": 60, "max_hours_per_month": 3}, spent_hours=1)
    assert found.kw().tolist() == [180]


def test_an_episode_cannot_cut_two_high_hours_in_a_row(sites):
    # Of 200 and 180, one goes uncut.
    assert bounds(sites, {"kw": 60, "max_episode_hours": 1}).kw().tolist() == [180]


def test_two_measures_cut_no_more_hours_than_they_have_together(sites):
    # Two hours cut 200 and 190, and leave 180.
    measures = [{"name": name, "kw": 40, "max_hours_per_month": 1} for name in ("east", "west")]
    assert bounds(sites, *measures).kw().tolist() == [180]
