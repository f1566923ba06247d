"""`stochastic` over mixed plants and tariffs. `benchmarks/never_loses.py` tries many more."""

from statistics import mean

import pytest

import cosim
from tests.control.mixed_sites import Mixed
from tests.support import mostly_slow

DAYS = 4
SHORT = pytest.mark.xfail(
    strict=True, reason="The day plan relaxes later hours, so a budget of whole hours beside a store is spent early."
)


def savings(site, strategy="stochastic"):
    summary = cosim.run(site, strategy=strategy).summary
    assert summary["solver"]["fallbacks"] == 0
    return summary["savings"]


def on_identical_days(sites, seed):
    """What it saves, and what `perfect` does."""
    mixed = Mixed(seed)
    site = sites.static(mixed.loads(DAYS), control={"time_limit_seconds": 5}, **mixed.sections)
    return savings(site), savings(site, "perfect")


def on_noisy_days(sites, seed, draws=2):
    """Its mean savings, with a forecast that is fitted on other days."""
    mixed = Mixed(seed)
    forecast = {"history": sites.load_file(mixed.loads(28, 0.12, "2018-06-04", stream=draws))}
    each = (mixed.loads(DAYS, 0.12, stream=draw) for draw in range(draws))
    return mean(savings(sites.static(loads, forecast=forecast, **mixed.sections)) for loads in each)


@pytest.mark.parametrize(
    "seed", [pytest.param(n, marks=[SHORT] * (n in (2, 5)) + [pytest.mark.slow] * (n > 2)) for n in range(16)]
)
def test_with_identical_days_it_gets_nine_tenths_of_perfect(sites, seed):
    saved, possible = on_identical_days(sites, seed)
    assert saved >= 0.9 * possible - 0.01


@pytest.mark.parametrize("seed", mostly_slow(range(100, 108), 3))
def test_with_noisy_days_it_does_not_lose_on_average(sites, seed):
    assert on_noisy_days(sites, seed) >= -0.01
