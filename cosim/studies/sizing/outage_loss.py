"""The demand savings that failures take back. One in a peak hour undoes a unit's whole month."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.control.marginal_prices import demand_rates
from cosim.equipment.shapes.converter import Converter
from cosim.forecast.outages import SIZING_STREAM, availability_path
from cosim.system.case import Case

_DRAWS = 16  # a judgement: a year's loss is then known to about 5%


class OutageLoss:
    """For generators that run flat out in the hours of demand charges. `load_kw` is what they have to meet."""

    def __init__(self, case: Case, load_kw: FloatArray) -> None:
        timeline, self._load_kw = case.timeline, np.maximum(load_kw, 0)
        self._hours, self._paths = np.arange(timeline.steps) * timeline.step_hours, cache(self._draw)
        self._units: dict[tuple[float, float], Converter] = {}
        self._charges = []
        for charge, rates in zip(case.site.tariff.peaks, demand_rates(case), strict=True):
            if len(steps := np.flatnonzero(rates)):
                periods = (timeline.day if charge.per == "day" else timeline.month)[steps]
                starts = np.unique(periods, return_index=True)[1]
                self._charges.append((steps, starts, rates[steps[starts]]))

    def _draw(self, number: int, failing: tuple[float, float]) -> BoolArray:
        random = np.random.default_rng([SIZING_STREAM, number])
        return np.array([availability_path(self._units[failing], self._hours, random) for _ in range(_DRAWS)])

    def _demand_cost(self, import_kw: FloatArray) -> float:
        peaks = (
            np.maximum.reduceat(import_kw[..., steps], starts, axis=-1) @ rates
            for steps, starts, rates in self._charges
        )
        return float(np.mean(sum(peaks)))

    def per_year(self, units: Sequence[Converter], is_derated: bool = False) -> float:
        """Against units that never fail, or with `is_derated`, ones that always give their availability's share."""
        if not self._charges or all(unit.availability == 1 for unit in units):
            return 0.0
        up_kw = np.zeros((_DRAWS, len(self._hours)))
        for number, unit in enumerate(units):
            self._units[failing := (unit.availability, unit.mean_outage_hours)] = unit
            up_kw += self._paths(number, failing) * unit.capacity_kw
        capacity_kw = sum(unit.capacity_kw for unit in units)
        share = sum(unit.capacity_kw * unit.availability for unit in units) / capacity_kw if is_derated else 1
        planned_kw = self._load_kw - share * np.minimum(self._load_kw, capacity_kw)
        return self._demand_cost(np.maximum(self._load_kw - up_kw, 0)) - self._demand_cost(planned_kw)
