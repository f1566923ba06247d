"""Properties of random sites. `benchmarks/random_sites.py` tries many more."""

import pytest

import cosim
from cosim.control.strategies import CAUSAL
from tests.control.checks import Check, check_strategies
from tests.control.random_sites import Draw, wild_controller
from tests.support import mostly_slow

RULES = sorted(set(CAUSAL) - {"stochastic", "stochastic-full", "table"})


@pytest.mark.parametrize("seed", mostly_slow(range(16), 3))
def test_strategies_keep_the_limits_and_none_beats_perfect(sites, seed):
    draw = Draw(seed)
    strategies = ["stochastic", *RULES[seed % 3 :: 3]]
    check_strategies(sites.static(draw.loads, **draw.sections), draw, strategies)


@pytest.mark.parametrize("seed", range(100, 140))
def test_wild_commands_are_trimmed_to_the_limits(sites, seed):
    draw = Draw(seed)
    site = sites.static(draw.loads, **draw.sections)
    Check(site, cosim.run(site, wild_controller(site, draw)), draw).all()


@pytest.mark.parametrize("seed", mostly_slow(range(200, 204)))
def test_what_perfect_saves_is_in_proportion_to_the_size_of_the_site(sites, seed):
    def run(k):
        draw = Draw(seed, k)
        summary = cosim.run(sites.static(draw.loads, **draw.sections), strategy="perfect").summary
        return summary["savings"] / k, summary["solver"]["gap"] / k

    savings, gaps = zip(*map(run, (0.004, 1, 400)), strict=True)
    assert max(savings) - min(savings) <= max(gaps) + 0.05
