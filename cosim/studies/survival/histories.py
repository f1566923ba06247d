"""Survival by following each outage, for plants whose stores or fuel run out.

Where no unit can fail there is one history for each start, and the result is exact. Otherwise the stores and
the fuel depend on when each unit failed, which no chain of a workable size holds without rounding them. Each start
then meets several histories of failures and repairs, whose first draws are spread evenly by a Sobol' sequence.
"""

import math
from dataclasses import dataclass

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.hosts.record import Progress
from cosim.maths.quantities import TOLERANCE, Numbers, larger
from cosim.studies.survival.exposure import Exposure
from cosim.system.island import Island, burnt_kwh

_LEAST_HISTORIES = 100_000  # a judgement: the standard error is then at most 0.0016
_BATCH = 2**14  # outages whose arrays stay in the processor's cache
_EVEN_DRAWS = 3  # for each unit: whether it is up at the start, and the lengths of its first two spells
_INSTANT_HOURS = 1e-9


def history_count(exposure: Exposure) -> int:
    """The same number for each start."""
    return exposure.steps * (math.ceil(_LEAST_HISTORIES / exposure.steps) if exposure.can_fail else 1)


@dataclass
class _Outages:
    """The last axis of each array is the outage."""

    start: IntArray
    is_carried: BoolArray
    stored_kwh: FloatArray
    fuel_kwh: FloatArray
    is_up: BoolArray
    change_hours: FloatArray
    """[unit, outage]: when it next fails or is repaired."""
    next_draw: FloatArray
    """[unit, outage]: the exponential variate for the spell after that."""

    def at(self, places: IntArray) -> "_Outages":
        return _Outages(*(values.take(places, axis=-1) for values in vars(self).values()))

    def put(self, places: IntArray, others: "_Outages") -> None:
        for name, values in vars(self).items():
            values[..., places] = getattr(others, name)


class _Follower:
    def __init__(self, exposure: Exposure, hours: int) -> None:
        self._exposure, self._hours, self._stocks_kwh = exposure, hours, exposure.stocks_kwh
        with np.errstate(divide="ignore"):
            self._mean_hours = 1 / exposure.failures_per_hour[:, None], 1 / exposure.repairs_per_hour[:, None]

    def carried(self, start: IntArray, draws: FloatArray, random: np.random.Generator) -> FloatArray:
        """How many of these outages last each whole hour. `draws` is uniform, as [draw, unit, outage]."""
        exposure, per_hour = self._exposure, self._exposure.steps_per_hour
        is_up, spells = draws[0] < exposure.up_at_start[:, start], -np.log1p(-draws[1:])
        fuel_kwh = np.outer(list(self._stocks_kwh.values()), np.ones(len(start)))
        stores = exposure.stored_kwh.take(start, axis=1), fuel_kwh
        outages = _Outages(start, np.ones(len(start), bool), *stores, is_up, self._spell(is_up, spells[0]), spells[1])
        counts = np.zeros(self._hours)
        for hour in range(self._hours):
            for step in range(hour * per_hour, (hour + 1) * per_hour):
                self._advance(outages, step, step / per_hour, random)
            counts[hour] = left = np.count_nonzero(outages.is_carried)
            if not left:
                break
            if left < 0.9 * len(outages.start):
                outages = outages.at(np.flatnonzero(outages.is_carried))
        return counts

    def _spell(self, is_up: BoolArray, draw: FloatArray) -> FloatArray:
        return np.asarray(np.where(is_up, *self._mean_hours) * np.maximum(draw, _INSTANT_HOURS))

    def _carry(self, outages: _Outages, step: int, hours: Numbers) -> None:
        """Brings the stores and the fuel to the end of so many hours, in which no unit fails or is repaired."""
        exposure, stores = self._exposure, self._exposure.site.equipment.island_stores
        at = exposure.conditions((outages.start + step) % exposure.steps, list(outages.is_up), hours)
        stored_kwh = {store.key: kwh for store, kwh in zip(stores, outages.stored_kwh, strict=True)}
        stocks_kwh = dict(zip(self._stocks_kwh, outages.fuel_kwh, strict=True))
        allocator = Island(at, stored_kwh, stocks_kwh).carry()
        outages.is_carried &= allocator.grid_kw <= TOLERANCE
        flows = allocator.settled() if any(store.bus != ELECTRICITY for store in stores) else allocator.flows
        for store, kwh in zip(stores, outages.stored_kwh, strict=True):
            kwh[:] = store.advanced_kwh(kwh, flows.intake_kw[store.key], flows.output_kw[store.key], hours)
        for fuel, kwh in stocks_kwh.items():
            kwh -= burnt_kwh(flows, fuel, hours)

    def _advance(self, outages: _Outages, step: int, now_hours: Numbers, random: np.random.Generator) -> None:
        """To the end of the step, which is split wherever a unit fails or is repaired."""
        end_hours, part = (step + 1) / self._exposure.steps_per_hour, outages
        places: IntArray | None = None
        while True:
            until_hours = part.change_hours.min(axis=0, initial=end_hours)
            self._carry(part, step, larger(until_hours - now_hours, _INSTANT_HOURS))
            if places is not None:
                outages.put(places, part)
            if not len(split := np.flatnonzero((until_hours < end_hours) & part.is_carried)):
                return
            part, now_hours, places = part.at(split), until_hours[split], split if places is None else places[split]
            changes = part.change_hours <= now_hours
            part.is_up ^= changes
            part.change_hours[changes] += self._spell(part.is_up, part.next_draw)[changes]
            part.next_draw[changes] = random.exponential(size=np.count_nonzero(changes))


def _even_draws(exposure: Exposure, count: int) -> FloatArray:
    """[draw, unit, outage]"""
    shape = _EVEN_DRAWS, len(exposure.units), count
    if not exposure.can_fail:
        return np.full(shape, 0.5)
    from scipy.stats import qmc

    points = qmc.Sobol(shape[0] * shape[1], rng=0).random_base2(math.ceil(math.log2(count)))
    return np.asarray(points[:count].T.reshape(shape))


def history_probabilities(exposure: Exposure, hours: int, progress: Progress | None = None) -> FloatArray:
    """For each whole hour from 1. The draws are fixed, so a duration's figure does not depend on `hours`."""
    count, follower, carried = history_count(exposure), _Follower(exposure, hours), np.zeros(hours)
    starts, draws = np.arange(count) // (count // exposure.steps), _even_draws(exposure, count)
    for first in range(0, count, _BATCH):
        batch = slice(first, first + _BATCH)
        carried += follower.carried(starts[batch], draws[..., batch].copy(), np.random.default_rng(first))
        if progress:
            progress("Outages", min(batch.stop / count, 1))
    return carried / count
