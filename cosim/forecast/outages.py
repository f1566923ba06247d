"""Failures as a two-state Markov process in continuous time.

Mean outage E and mean time between outages E · A / (1 − A) give availability A at any step length.
"""

import zlib

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, Timeline
from cosim.equipment.shapes.base import ELECTRICITY, BaseUnit
from cosim.equipment.shapes.converter import Converter
from cosim.sites.site import Site

ACTUAL_STREAM, SCENARIO_STREAM, WEATHER_STREAM, SIZING_STREAM = range(4)


def availability_path(unit: BaseUnit, hours: FloatArray, random: np.random.Generator, is_up: bool = True) -> BoolArray:
    """Whether a unit is up at each of some rising times."""
    if unit.availability == 1:
        return np.ones(len(hours), dtype=bool)
    means = [unit.mean_outage_hours * unit.availability / (1 - unit.availability), unit.mean_outage_hours]
    # Drawn in batches of one (arbitrary) size, so that a longer period begins with the same outages.
    batch, changes = np.array((means if is_up else means[::-1]) * 16), [np.zeros(1)]
    while changes[-1][-1] <= hours[-1]:
        changes.append(changes[-1][-1] + (random.standard_exponential(len(batch)) * batch).cumsum())
    firsts = hours.searchsorted(np.concatenate(changes))
    return np.asarray((np.arange(len(firsts) - 1) & 1 != is_up).repeat(firsts[1:] - firsts[:-1]))


def actual_availability(site: Site, timeline: Timeline, draw: int = 0) -> BoolArray:
    """The history of failures that a run meets, as [interruptible unit, step]. It does not depend on the strategy."""
    seed = site.control.seed if site.control.outage_seed is None else site.control.outage_seed
    hours = np.arange(timeline.steps) * timeline.step_hours
    paths = []
    # By place in the site file, so that sizing one unit to nothing leaves the others' outages alone.
    entries = (entry for entry in site.entries if isinstance(entry, Converter) and entry.bus == ELECTRICITY)
    places = [(at, number) for at, entry in enumerate(entries) for number in range(len(entry.units()))]
    # The units that follow the generators go by their keys, for the same reason.
    others = site.equipment.interruptible[len(places) :]
    places += [(zlib.crc32(unit.key.encode()), 0) for unit in others]
    for place, unit in zip(places, site.equipment.interruptible, strict=True):
        random = np.random.default_rng([seed, ACTUAL_STREAM, draw, *place])
        paths.append(availability_path(unit, hours, random, is_up=bool(random.random() < unit.availability)))
    return np.array(paths, dtype=bool).reshape(-1, timeline.steps)


def repair_hours(unit: BaseUnit, scenarios: int) -> FloatArray:
    """How much longer a present outage lasts: evenly spread quantiles, one for each scenario."""
    return np.asarray(-unit.mean_outage_hours * np.log1p(-(np.arange(scenarios) + 0.5) / scenarios))
