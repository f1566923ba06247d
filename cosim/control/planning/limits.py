"""The import limit to hold for each demand charge, found by simulating the loop through the rest of the month.

    limits = argmin of the mean over scenarios of (Σ cost of each peak that results + cost of holding the limits)

Under risk aversion the dearest scenarios weigh more.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.planning.peak_cost import PeakCost
from cosim.control.planning.resources import (
    Plant,
    Resources,
    pooled_store,
    powers_kw,
    running_costs,
    shaving_units,
    unit_states,
    _is_limited,
)
from cosim.dispatch.peaks import open_window_hours
from cosim.dispatch.risk import risk_weights
from cosim.system.case import Case
from cosim.system.state import PlantState
import os

BLIND_SHARE = float(os.environ.get("BLIND", 0.5))
_FIRST_TRIES, _HALVINGS = 5, int(os.environ.get("HALV", 3))  # they find a limit to within 1% of the range that is searched


class LimitSearch:
    """For one day. `table` holds its scenarios, from the step `first` to the month's end."""

    def __init__(self, case: Case, first: int, table: FloatArray) -> None:
        self._case, self._first, self._mean = case, first, table.mean(axis=1)
        self._drawn_kw = self._in_windows(first, self._powers_kw(table))
        today = case.day_end(first) - first
        tops_kw = self._drawn_kw[0, :, today:].max(axis=1, initial=0.0)
        dev = (tops_kw - tops_kw.mean())
        if os.environ.get("RND"):
            from scipy.special import ndtri
            dev = tops_kw.std() * ndtri((np.random.default_rng(0).permutation(len(dev)) + 0.5) / len(dev))
        if os.environ.get("DOWN"):
            dev = np.minimum(dev, 0)
        self._shift_kw = np.outer(dev * float(os.environ.get("WIDE", 0)), np.arange(table.shape[2]) >= today)
        self._drawn_kw[0] += self._shift_kw
        self._kw, self._changed = self._drawn_kw.copy(), 0

    def _powers_kw(self, table: FloatArray) -> FloatArray:
        return np.array(np.broadcast_arrays(*powers_kw(self._case.conditions(table, self._case.timeline.step_hours))))

    def _in_windows(self, first: int, kw: FloatArray) -> FloatArray:
        """Each step takes the mean of its demand window."""
        if self._case.steps_per_window == 1:
            return kw
        window = self._case.step_window[first : first + kw.shape[2]]
        _, starts, place, lengths = np.unique(window, return_index=True, return_inverse=True, return_counts=True)
        return np.ascontiguousarray((np.add.reduceat(kw, starts, axis=2) / lengths)[:, :, place])

    @property
    def highest_kw(self) -> float:
        return float(self._drawn_kw[0].max())

    def see(self, state: PlantState, near: FloatArray) -> None:
        """`near` holds the same scenarios from the present step on, given all that is known now."""
        case, step = self._case, self._case.step_at(state.seconds)
        kw, self._now = self._in_windows(step, self._powers_kw(near)), step - self._first
        if passed_hours := open_window_hours(case, state):
            left = case.window_end(step) - step
            share = passed_hours / (case.steps_per_window * case.timeline.step_hours)
            kw[:, :, :left] *= 1 - share
            kw[0, :, :left] += state.window_kwh / passed_hours * share
        stop = min(self._now + kw.shape[2], self._kw.shape[2])
        self._kw[:, :, stop : self._changed] = self._drawn_kw[:, :, stop : self._changed]
        self._kw[:, :, self._now : stop], self._changed = kw[:, :, : stop - self._now], stop
        self._kw[0, :, self._now : stop] += self._shift_kw[:, self._now : stop]

    def best_kw(
        self,
        state: PlantState,
        costs: Sequence[PeakCost],
        least_kw: FloatArray,
        limits_kw: FloatArray,
        chosen: Sequence[int],
        prices: Mapping[str, float],
        reserved: Mapping[str, float],
    ) -> tuple[FloatArray, FloatArray]:
        """Changes the `chosen` limits in turn. Also returns the most hours that each unit may need to hold them."""
        from cosim.control.planning.simulation import simulate  # numba takes a third of a second to load

        of, plant = self._model(state, costs, least_kw, prices, reserved)
        highest_kw = np.maximum(plant.highest_kw.max(axis=1), least_kw)
        idle_kw = highest_kw + plant.charge_kw
        # With foresight and no other limit to hold, each peak is as low as it can be.
        alone_kw = simulate(of, plant, np.where(np.eye(len(costs)), least_kw, idle_kw), 0.0)[0]
        plant = plant._replace(lowest_kw=np.diagonal(alone_kw, axis1=0, axis2=2).T.copy())
        limits_kw, hours_left = np.clip(limits_kw, least_kw, idle_kw), plant.hours[None]
        for charge in chosen:
            lowest_kw = np.sort(plant.lowest_kw[charge])
            new_kw = [*lowest_kw[np.linspace(0, len(lowest_kw) - 1, _FIRST_TRIES).astype(int)], *costs[charge].kw]
            # Just above the present import, a unit that is all or nothing need not run.
            new_kw += (of.load_kw[0, plant.first] - np.cumsum([0, *of.unit_kw[:, 0, plant.first]])).tolist()
            found: dict[float, tuple[float, FloatArray]] = {}
            for _ in range(1 + _HALVINGS):
                each_kw = sorted(set(np.clip(new_kw, lowest_kw[0], highest_kw[charge]).tolist()) - found.keys())
                if not each_kw:
                    break
                rows_kw = np.tile(limits_kw, (len(each_kw), 1))
                rows_kw[:, charge] = each_kw
                peaks_kw, spent, hours = simulate(of, plant, rows_kw, BLIND_SHARE)
                spent += sum(cost.at(peaks_kw[:, :, place]) for place, cost in enumerate(costs))
                for kw, own, left in zip(each_kw, spent, hours, strict=True):
                    found[kw] = round(float(risk_weights(self._case.site.control, own) @ own), 6), left
                ordered_kw = sorted(found)
                best = min(range(len(found)), key=lambda place: (found[ordered_kw[place]][0], -place))
                new_kw = [(ordered_kw[best] + kw) / 2 for kw in ordered_kw[max(best - 1, 0) : best + 2]]
            limits_kw[charge], hours_left = ordered_kw[best], found[ordered_kw[best]][1]
        used = np.zeros(len(plant.hours))
        return limits_kw, np.subtract(plant.hours, hours_left.min(axis=0), where=np.isfinite(plant.hours), out=used)

    def _model(
        self,
        state: PlantState,
        costs: Sequence[PeakCost],
        least_kw: FloatArray,
        prices: Mapping[str, float],
        reserved: Mapping[str, float],
    ) -> tuple[Resources, Plant]:
        case, now, (load_kw, store_kw), unit_kw = self._case, self._now, self._kw[:2], self._kw[2:]
        covers = case.peak_steps[[each.positions[0] for each in costs], self._first : self._first + load_kw.shape[1]]
        covers[:, :now] = False
        for row, cost in zip(covers, costs, strict=True):
            row[case.day_end(self._first) - self._first :] &= case.site.tariff.peaks[cost.positions[0]].per != "day"
        at = case.conditions(self._mean, case.timeline.step_hours)
        of = Resources(load_kw, store_kw, unit_kw, *running_costs(at, self._drawn_kw[2:].mean(axis=1), prices), covers)
        lowest_kw, highest_kw = (
            np.array([kw[:, row].max(axis=1, initial=0.0) for row in covers])
            for kw in (load_kw - self._kw[1:].sum(axis=0), load_kw)
        )
        is_high = load_kw > np.where(covers, np.maximum(least_kw, lowest_kw.min(axis=1))[:, None], np.inf).min(axis=0)
        steps = np.where(is_high, np.arange(load_kw.shape[1]), load_kw.shape[1])
        next_high = np.minimum.accumulate(steps[:, ::-1], axis=1)[:, ::-1].copy()
        unlimited = sum(not _is_limited(unit) for unit in shaving_units(case.site))
        stores, units = pooled_store(at, state), unit_states(case, state, reserved)
        return of, Plant(now, case.timeline.step_hours, *stores, unlimited, *units, lowest_kw, highest_kw, next_high)
