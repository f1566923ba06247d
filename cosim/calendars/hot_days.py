"""Drawing the days on which a utility calls an event."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from cosim.calendars.timeline import FloatArray

_ODDS_K = 1.0  # a judgement: utilities call on a forecast, so the hottest days are likely but not sure


def hot_days_first(days: list[date], random: np.random.Generator, highs_c: Mapping[date, float] | None) -> list[date]:
    return in_order(days, random, every_high_c(days, random, highs_c))


def in_order(days: list[date], random: np.random.Generator, highs_c: FloatArray | None) -> list[date]:
    """At random. With each day's high temperature, its odds are exp(high / `_ODDS_K`), by the Gumbel-max trick."""
    if highs_c is None:
        return [days[position] for position in random.permutation(len(days))]
    return [days[position] for position in np.argsort(-highs_c / _ODDS_K - random.gumbel(size=len(days)))]


def every_high_c(
    days: list[date], random: np.random.Generator, highs_c: Mapping[date, float] | None
) -> FloatArray | None:
    """A day that `highs_c` lacks is taken to be as hot as one of the others."""
    known_c = [highs_c[day] for day in days if day in highs_c] if highs_c else []
    if not (highs_c and known_c):
        return None
    return np.array(
        [highs_c.get(day, other) for day, other in zip(days, random.choice(known_c, len(days)), strict=True)]
    )
