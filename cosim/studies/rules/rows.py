"""The rows of a table, from what the optimiser did in some months."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, Timeline
from cosim.control.operate import hourly_cost, load_led_kw, operate, shared_out
from cosim.control.table import levelled, wanted_kw
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.maths.quantities import larger
from cosim.sites.control import TableRow
from cosim.studies.results.result import Result
from cosim.system.case import Case
from cosim.system.conditions import BUY

_CHANGE = 0.01  # of a day's range of costs: what a further row must gain. A judgement, to keep the table short
_SAME_PRICE = 0.02  # of the day's highest


@dataclass(frozen=True)
class Recipe:
    """One way to make a table. Each is tried on the months that are fitted."""

    copies_hours: bool = False
    """Whether generators run in the hours in which the optimiser ran them, or in those in which that pays."""
    limit_share: float = 1.0
    """Of the optimiser's cut in each peak. Above 1, the limit starts lower, and rises with the peaks."""
    trades: bool = False
    """Whether stores also discharge in the day's dearest hours."""


class Teacher:
    """The optimiser's run, by control step. `fitted` marks the steps that may be learnt from."""

    def __init__(self, case: Case, table: FloatArray, result: Result, fitted: BoolArray) -> None:
        self._case, self._table, self._fitted = case, table, fitted
        timeline, source = case.timeline, Timeline.of(result.timeseries.index)
        assert result.decisions is not None
        numbers = result.timeseries.join(result.decisions.select_dtypes("number").add_prefix("plan "))
        self._series = {name: source.resample(numbers[name].fillna(0).to_numpy(), timeline) for name in numbers}
        self._clock, self._slots = timeline.clock(case.rates.holidays), MINUTES_PER_DAY // timeline.step_minutes
        self._is_working = self._clock.is_working

    def rows(self, recipe: Recipe) -> list[TableRow]:
        found: dict[tuple[Any, ...], list[int]] = {}
        for taught, months in self._seasons().items():
            for days in ("weekdays", "weekends"):
                steps = self._fitted & (self._case.timeline.month == taught)
                for hours, keys in self._day(steps & (self._is_working == (days == "weekdays")), steps, recipe):
                    found.setdefault((days, hours, *keys.items()), []).extend(months)
        rows = (
            {"months": sorted(months) if len(months) < 12 else None, "days": days, "hours": hours, **dict(keys)}
            for (days, hours, *keys), months in found.items()
        )
        return [
            TableRow.model_validate({key: value for key, value in row.items() if value is not None}) for row in rows
        ]

    def _seasons(self) -> dict[int, list[int]]:
        """For each billing month that is learnt from, the calendar months that follow it: the nearest on like rates."""
        timeline, tariff = self._case.timeline, self._case.site.tariff
        taught = {timeline.calendar_months[month]: int(month) for month in np.unique(timeline.month[self._fitted])}
        middles = Timeline.of_days(
            timeline.start.replace(month=1, day=1), timeline.start.replace(month=12, day=31), 1440
        ).clock()
        whens = [when for charge in (*tariff.energy, *tariff.demand) for when in charge.whens]
        rates = np.array([when.in_season(middles)[middles.day == 15] for when in whens]).reshape(-1, 12).T
        seasons: dict[int, list[int]] = {}
        for month in range(1, 13):
            apart = {
                own: ((rates[own - 1] != rates[month - 1]).any(), abs((month - own + 6) % 12 - 6.1)) for own in taught
            }
            seasons.setdefault(taught[min(apart, key=apart.__getitem__)], []).append(month)
        return seasons

    def _day(self, steps: BoolArray, month: BoolArray, recipe: Recipe) -> Iterator[tuple[str | None, dict[str, Any]]]:
        """The spans of hours of one kind of day, each with its keys."""
        if not steps.any():
            return
        slot = self._clock.minute[steps] // self._case.timeline.step_minutes
        counts = np.maximum(np.bincount(slot, minlength=self._slots), 1)

        def by_slot(values: FloatArray) -> FloatArray:
            return np.asarray(np.bincount(slot, values, self._slots) / counts)

        limits_kw = np.full(self._slots, np.inf)
        for covered in self._case.peak_steps[: len(self._case.site.tariff.demand)]:
            if (covered & month).any():
                peak_kw, usual_kw = (self._peak_kw(name, covered & month) for name in ("grid_kw", "baseline_grid_kw"))
                kw = max(usual_kw - recipe.limit_share * (usual_kw - peak_kw), 0.0)
                limits_kw = np.minimum(limits_kw, np.where(by_slot(covered[steps] * 1.0) > 0.5, kw, np.inf))
        modes = list(self._modes())
        costs = np.array([by_slot(self._cost(mode, steps, limits_kw[slot], recipe)) for mode in modes])
        chosen = _steady(costs, limits_kw)
        levels = self._levels(by_slot(self._table[BUY, steps]), recipe)
        each = (
            modes[mode] | {"import_limit_kw": _rounded(kw), "store_level": level}
            for mode, kw, level in zip(chosen, limits_kw, levels, strict=True)
        )
        for keys, run in groupby(enumerate(each), key=lambda pair: pair[1]):
            slots = [place for place, _ in run]
            first, end = (n * self._case.timeline.step_minutes for n in (slots[0], slots[-1] + 1))
            if given := {key: value for key, value in keys.items() if value is not None}:
                hours = f"{first // 60:02}:{first % 60:02}-{end // 60:02}:{end % 60:02}"
                yield hours if len(slots) < self._slots else None, given

    def _peak_kw(self, name: str, steps: BoolArray) -> float:
        windows = pd.Series(self._series[name][steps]).groupby(self._case.step_window[steps])
        return float(windows.mean().max())

    def _modes(self) -> Iterator[dict[str, Any]]:
        equipment = self._case.site.equipment
        claims = [{}, {"heat_first": "cooling"}] if equipment.heat_driven else [{}]
        parts_kw = np.cumsum([unit.capacity_kw for unit in equipment.generators])[:-1].tolist()
        ways = [{"generators": "load"}, *({"generators": "load", "most_kw": kw} for kw in parts_kw)]
        ways += [way | {"generators": "heat"} for way in ways] * any(unit.heat_per_kw for unit in equipment.generators)
        for way, claim in product([{}, *ways * bool(equipment.generators)], claims):
            yield way | claim

    def _cost(self, mode: dict[str, Any], steps: BoolArray, limit_kw: FloatArray, recipe: Recipe) -> FloatArray:
        """Per hour, at the optimiser's prices, or else as the distance from its output."""
        case, row = self._case, TableRow(**mode)
        at, cools = case.conditions(self._table[:, steps], case.timeline.step_hours), row.heat_first == "cooling"
        holding_kw = load_led_kw(at, cools, import_kw=np.minimum(limit_kw, 1e9))
        each = zip(shared_out(at, wanted_kw(row, at)), shared_out(at, holding_kw, at_least=True), strict=True)
        flows = operate(at, [larger(own, holding) for own, holding in each], cools)
        if recipe.copies_hours:
            made = (
                flows.made_kw(ELECTRICITY),
                flows.output_of(case.site.equipment.heat_driven) * at.electric_per_cooling,
            )
            taught = (
                self._series["generator_kw"][steps],
                self._series["absorption_cooling_kw"][steps] * at.electric_per_cooling,
            )
            return np.asarray(sum(np.abs(own - other) for own, other in zip(made, taught, strict=True)))
        price, gas_price = (self._series[f"plan {name}_worth_per_kwh"][steps] for name in ("import", "gas"))
        return np.asarray(hourly_cost(at, flows, price, gas_price))

    def _levels(self, prices: FloatArray, recipe: Recipe) -> Sequence[float | None]:
        if not levelled(self._case.site.equipment):
            return [None] * self._slots
        near = _SAME_PRICE * abs(prices.max())
        if not recipe.trades or np.ptp(prices) <= near:
            return [1.0] * self._slots
        return [
            0.0 if price > prices.max() - near else 1.0 if price < prices.min() + near else None for price in prices
        ]


def _steady(costs: FloatArray, limits_kw: FloatArray) -> list[int]:
    """The cheapest mode for each slot, where a change costs something unless the limit changes there too."""
    change, modes = _CHANGE * np.ptp(costs, axis=0).sum() + 1e-9, np.arange(len(costs))
    so_far, came_from = costs[:, 0] + modes * 1e-12, []
    for slot in range(1, costs.shape[1]):
        switched = so_far.min() + change * (1 if limits_kw[slot] == limits_kw[slot - 1] else 0.1)
        came_from.append(np.where(so_far <= switched, modes, so_far.argmin()))
        so_far = np.minimum(so_far, switched) + costs[:, slot]
    path = [int(so_far.argmin())]
    for earlier in reversed(came_from):
        path.append(int(earlier[path[-1]]))
    return path[::-1]


def _rounded(kw: float) -> float | None:
    return float(f"{kw:.3g}") if np.isfinite(kw) else None
