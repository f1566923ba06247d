"""The level and the limit to hold for each demand charge, found by simulating the loop through the rest of the month.

    levels, limits = argmin of the mean over scenarios of (Σ cost of each peak that results + running cost)

Under risk aversion the dearest scenarios weigh more.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.planning.peak_cost import PeakCost
from cosim.control.planning.resources import (
    LEVEL,
    LIMIT,
    Plant,
    Resources,
    has_budget,
    pooled_store,
    powers_kw,
    running_costs,
    shaving_units,
    unit_states,
)
from cosim.dispatch.peaks import open_window_hours
from cosim.dispatch.risk import risk_weights
from cosim.system.case import Case
from cosim.system.state import PlantState

_BLIND_SHARE = 0.25
"""Of the stores. It saved 2% more than 0.5 or 0.75, on four batteries in other months than are reported."""
_FIRST_TRIES, _HALVINGS = 5, 3  # the search's resolution, which is 1/32 of the range that it spans


class Terms(NamedTuple):
    """What the month's plan tells a search."""

    costs: Sequence[PeakCost]
    floors_kw: FloatArray
    """For each of `costs`: no level need be lower."""
    prices: Mapping[str, float]
    reserved: Mapping[str, float]
    """Of each yearly budget, for later months."""


class LimitSearch:
    """For one day. `table` holds its scenarios, from the step `first` to the month's end."""

    def __init__(self, case: Case, first: int, table: FloatArray) -> None:
        self._case, self._first = case, first
        self._mean = case.conditions(table.mean(axis=1), case.timeline.step_hours)
        self._drawn_kw = self._powers_kw(first, table)
        self._unit_kw, self.highest_kw = self._drawn_kw[2:-1].mean(axis=1), float(self._drawn_kw[0].max())
        self._kw, self._now, self._changed = self._drawn_kw.copy(), 0, 0

    def _powers_kw(self, first: int, table: FloatArray) -> FloatArray:
        """Each step takes the mean of its demand window."""
        case = self._case
        kw = np.array(np.broadcast_arrays(*powers_kw(case.conditions(table, case.timeline.step_hours))))
        if case.steps_per_window == 1:
            return kw
        window = case.step_window[first : first + kw.shape[2]]
        _, starts, place, lengths = np.unique(window, return_index=True, return_inverse=True, return_counts=True)
        return np.ascontiguousarray((np.add.reduceat(kw, starts, axis=2) / lengths)[:, :, place])

    def see(self, state: PlantState, near: FloatArray) -> None:
        """`near` holds the same scenarios from the present step on, given all that is known now."""
        case, step = self._case, self._case.step_at(state.seconds)
        kw, self._now = self._powers_kw(step, near), step - self._first
        if passed_hours := open_window_hours(case, state):
            left, share = case.window_end(step) - step, passed_hours * 3600 / case.steps_per_window / case.step_seconds
            kw[:-1, :, :left] *= 1 - share
            kw[0, :, :left] += state.window_kwh / passed_hours * share
        stop = min(self._now + kw.shape[2], self._kw.shape[2])
        self._kw[:, :, stop : self._changed] = self._drawn_kw[:, :, stop : self._changed]
        self._kw[:, :, self._now : stop], self._changed = kw[:, :, : stop - self._now], stop

    def surely_reached_kw(self, position: int) -> float:
        """The load that every scenario still reaches outside a charge's hours."""
        outside = ~self._case.peak_steps[position, self._first + self._now : self._first + self._kw.shape[2]]
        return float(np.max(self._kw[0, :, self._now :], axis=1, initial=0.0, where=outside).min())

    def best(self, state: PlantState, terms: Terms) -> tuple[FloatArray, FloatArray]:
        """[level or limit, charge], and the most hours that each unit may need. The dearest charge chooses first."""
        simulated = _Simulated(self._case, terms.costs, *self._model(state, terms))
        return simulated.search(terms.floors_kw, simulated.idle_kw(terms.floors_kw), range(len(terms.costs)), True)

    def renewed(self, state: PlantState, terms: Terms, held_kw: FloatArray, charges: Sequence[int]) -> FloatArray:
        """With new limits for some charges."""
        simulated = _Simulated(self._case, terms.costs, *self._model(state, terms))
        return simulated.search(terms.floors_kw, np.maximum(held_kw, terms.floors_kw), charges, False)[0]

    def _model(self, state: PlantState, terms: Terms) -> tuple[Resources, Plant]:
        case, now, (load_kw, store_kw), steps = self._case, self._now, self._kw[:2], self._kw.shape[2]
        covers = case.peak_steps[[each.positions[0] for each in terms.costs], self._first : self._first + steps]
        covers[:, :now] = False
        for row, cost in zip(covers, terms.costs, strict=True):
            row[case.day_end(self._first) - self._first :] &= case.site.tariff.peaks[cost.positions[0]].per != "day"
        most_kwh = float(self._kw[-1].max())
        of = Resources(
            load_kw,
            store_kw,
            self._kw[2:-1],
            most_kwh - self._kw[-1],
            covers,
            *running_costs(self._mean, self._unit_kw, terms.prices),
        )
        lowest_kw, highest_kw = (
            np.array([np.max(kw, axis=1, initial=0.0, where=row) for row in covers])
            for kw in (load_kw - self._kw[1:-1].sum(axis=0), load_kw)
        )
        least_kw = np.maximum(terms.floors_kw, lowest_kw.min(axis=1))
        high = np.where(load_kw > np.where(covers, least_kw[:, None], np.inf).min(axis=0), np.arange(steps), steps)
        next_high = np.minimum.accumulate(high[:, ::-1], axis=1)[:, ::-1].copy()
        unlimited = sum(not has_budget(unit) for unit in shaving_units(case.site))
        stores, units = pooled_store(self._mean, state, most_kwh), unit_states(case, state, terms.reserved)
        return of, Plant(now, case.timeline.step_hours, lowest_kw, highest_kw, next_high, *stores, unlimited, *units)


class _Simulated:
    def __init__(self, case: Case, costs: Sequence[PeakCost], of: Resources, plant: Plant) -> None:
        from cosim.control.planning.simulation import simulate  # numba takes a third of a second to load

        self._control, self._costs, self._of, self._plant, self._simulate = (
            case.site.control,
            costs,
            of,
            plant,
            simulate,
        )

    def idle_kw(self, floors_kw: FloatArray) -> FloatArray:
        """Levels and limits that never bind."""
        return np.tile(np.maximum(self._plant.highest_kw.max(axis=1) + self._plant.charge_kw, floors_kw), (2, 1))

    def search(
        self, floors_kw: FloatArray, held_kw: FloatArray, charges: Sequence[int], with_levels: bool
    ) -> tuple[FloatArray, FloatArray]:
        of, plant, is_own = self._of, self._plant, np.eye(len(floors_kw), dtype=bool)[:, None]
        # With foresight and no other limit to hold, each peak is as low as it can be.
        alone_kw = self._simulate(of, plant, np.where(is_own, floors_kw, self.idle_kw(floors_kw)), 0.0)[0]
        self._plant = plant = plant._replace(lowest_kw=np.diagonal(alone_kw, axis1=0, axis2=2).T.copy())
        hours_left, firm_kw = plant.hours[None], (of.load_kw - of.unit_kw[: plant.unlimited].sum(axis=0)).max(axis=0)
        for charge in charges:
            lowest_kw = np.sort(plant.lowest_kw[charge])
            ranks = np.linspace(0, len(lowest_kw) - 1, _FIRST_TRIES).astype(int)
            # A unit that is all or nothing need not run for a limit just above the present import.
            present_kw = of.load_kw[0, plant.first] - np.cumsum([0, *of.unit_kw[:, 0, plant.first]])
            tops_kw = {LIMIT: firm_kw.max(initial=0.0, where=of.covers[charge])}
            if with_levels:
                held_kw[LEVEL, charge], tops_kw[LEVEL] = lowest_kw[0], plant.highest_kw[charge].max()
            for row, top_kw in tops_kw.items():
                above_kw = np.linspace(lowest_kw[-1], top_kw := max(top_kw, lowest_kw[-1]), _FIRST_TRIES)
                first_kw = [*lowest_kw[ranks], *above_kw, *present_kw, *self._costs[charge].kw]
                held_kw[row, charge], hours_left = self._least(held_kw, (row, charge), first_kw, (lowest_kw[0], top_kw))
        used = np.zeros(len(plant.hours))
        return held_kw, np.subtract(plant.hours, hours_left.min(axis=0), where=np.isfinite(plant.hours), out=used)

    def _least(
        self, held_kw: FloatArray, place: tuple[int, int], new_kw: Sequence[float], span_kw: tuple[float, float]
    ) -> tuple[float, FloatArray]:
        """The best value in one place, and the hours that it leaves. Of those that tie, the highest spends least."""
        found: dict[float, tuple[float, FloatArray]] = {}
        for _ in range(1 + _HALVINGS):
            if not (each_kw := sorted(set(np.clip(new_kw, *span_kw).tolist()) - found.keys())):
                break
            tries_kw = np.tile(held_kw, (len(each_kw), 1, 1))
            tries_kw[:, *place] = each_kw
            peaks_kw, spent, hours = self._simulate(self._of, self._plant, tries_kw, _BLIND_SHARE)
            spent += sum(cost.at(peaks_kw[:, :, charge]) for charge, cost in enumerate(self._costs))
            for kw, own, left in zip(each_kw, spent, hours, strict=True):
                found[kw] = round(float(risk_weights(self._control, own) @ own), 6), left
            tried_kw = sorted(found)
            best = min(range(len(found)), key=lambda at: (found[tried_kw[at]][0], -at))
            new_kw = [(tried_kw[best] + kw) / 2 for kw in tried_kw[max(best - 1, 0) : best + 2]]
        return tried_kw[best], found[tried_kw[best]][1]
