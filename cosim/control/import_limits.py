"""The lowest import limits that the stores on the electricity bus can hold through given loads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.equipment.shapes.store import Store

_SHORTEST_HOURS = 1 / 60  # of any step
_BISECTIONS = 12  # to 0.025% of the stores' power


@dataclass(frozen=True)
class Pool:
    """Stores taken as one. Energy is counted as it would be delivered."""

    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    round_trip: float
    loss_kw: float
    """When full."""

    @classmethod
    def of(cls, stores: Sequence[Store]) -> Self:
        full_kwh = [store.deliverable_kwh for store in stores]
        taken_kwh = sum(store.capacity_kwh / store.charge_efficiency for store in stores)
        rates_kw = [store.rates_kw(1.0, _SHORTEST_HOURS) for store in stores]
        return cls(
            sum(full_kwh),
            sum(float(kw) for kw, _ in rates_kw),
            sum(float(kw) for _, kw in rates_kw),
            sum(store.capacity_kwh * store.discharge_efficiency for store in stores) / taken_kwh,
            sum(kwh * store.loss_per_hour for kwh, store in zip(full_kwh, stores, strict=True)),
        )

    def holds(self, excess_kw: FloatArray, hours: FloatArray, stored_kwh: float) -> BoolArray:
        """For each row of load less limit, whether it can give all that is above zero, refilling from what is below.

        It follows Lindley's recursion, room = max(room before + drawn, 0), in closed form.
        """
        drawn_kw = np.where(excess_kw > 0, excess_kw, np.maximum(excess_kw, -self.charge_kw) * self.round_trip)
        room_kwh = self.capacity_kwh - stored_kwh + np.cumsum((drawn_kw + self.loss_kw) * hours, axis=1)
        room_kwh -= np.minimum(np.minimum.accumulate(room_kwh, axis=1), 0)
        fails = (excess_kw > self.discharge_kw) | (excess_kw > 0) & (room_kwh > self.capacity_kwh)
        return np.asarray(~fails.any(axis=1))


def step_limits_kw(limits_kw: FloatArray, covers: BoolArray) -> FloatArray:
    """From a limit for each charge, on the last axis, the lowest that covers each step. `covers` is [charge, step]."""
    return np.asarray(np.where(covers, limits_kw[..., None], np.inf).min(axis=-2, initial=np.inf))


def lowest_limits_kw(
    pool: Pool,
    stored_kwh: float,
    load_kw: FloatArray,
    hours: FloatArray,
    rates: FloatArray,
    covers: BoolArray,
    floors_kw: FloatArray,
) -> FloatArray:
    """[day, charge], for `load_kw` as [day, step]. No limit is below its floor.

    All peaks are first cut in proportion to their rates, which is best where the energy grows as the square of the
    cut. Then each, the dearest first, is cut by what is left.
    """
    limits_kw = np.maximum(np.where(covers, load_kw[:, None], 0).max(axis=2), floors_kw)
    present = np.asarray(covers.any(axis=1))
    alone = [np.arange(len(rates)) == charge for charge in np.argsort(-rates, kind="stable") if present[charge]]
    together = [rates / rates.max()] if np.count_nonzero(rates) > 1 else []
    for shares in (*together, *alone):
        held_kw, failed_kw = (
            np.zeros((len(load_kw), 1)),
            np.full((len(load_kw), 1), min(pool.discharge_kw, limits_kw.max())),
        )
        for _ in range(_BISECTIONS):
            cut_kw = (held_kw + failed_kw) / 2
            tried_kw = step_limits_kw(np.maximum(limits_kw - cut_kw * shares, floors_kw), covers)
            holds = pool.holds(load_kw - tried_kw, hours, stored_kwh)[:, None]
            held_kw, failed_kw = np.where(holds, cut_kw, held_kw), np.where(holds, failed_kw, cut_kw)
        limits_kw = np.maximum(limits_kw - held_kw * shares, floors_kw)
    return np.asarray(limits_kw)
