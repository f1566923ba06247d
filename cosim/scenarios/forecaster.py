"""Possible futures of loads, prices and outages, corrected by what has been seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cosim.calendars.timeline import MINUTES_PER_DAY, FloatArray
from cosim.forecast.analogue_model import AnalogueModel
from cosim.forecast.analogues import Analogues
from cosim.forecast.fitted import added_columns
from cosim.forecast.intraday import Intraday
from cosim.forecast.outages import SCENARIO_STREAM, availability_path, repair_hours
from cosim.forecast.profile import ProfileDraw, Profiles
from cosim.loads.clean import LOAD_COLUMNS, PRICE
from cosim.scenarios.events import event_prices
from cosim.system.case import Case
from cosim.system.demand_response import Call


@dataclass(frozen=True)
class ScenarioSet:
    """Scenarios for the steps from `first` to `stop`. Arrays are [row, scenario, step]."""

    first: int
    stop: int
    loads: Intraday | ProfileDraw
    available: FloatArray
    event_price: FloatArray
    table: FloatArray


@dataclass(frozen=True)
class Information:
    """What is known now beyond the loads seen so far."""

    down: frozenset[str] = frozenset()
    """The keys of the units that are down after a failure."""
    announced_prices: Sequence[float] = ()
    """Real-time prices already published, from the present control step on."""
    outdoor_forecast_c: Sequence[float] = ()
    load_forecast: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """An outside one by load column, from the present control step on. NaN where it has none."""
    calls: Sequence[Call] = ()


class Forecaster:
    """With `scenarios=None` it gives the one mean future, in which nothing fails."""

    def __init__(self, case: Case, scenarios: int | None) -> None:
        timeline, fitted, holidays = case.timeline, case.fitted, case.rates.holidays
        self.case, self.is_random, self.count = case, scenarios is not None, scenarios or 1
        self.columns, self._varies, self.model = len(fitted.columns), np.array(fitted.varies), fitted.model
        self._added = [fitted.columns.index(name) for name in added_columns(case.site) if name in fitted.columns]
        self._has_weather, self._units = fitted.has_weather, case.site.equipment.interruptible
        self._loads = (
            Analogues(fitted.model, timeline, holidays, fitted.before, fitted.is_in_sample)
            if isinstance(fitted.model, AnalogueModel)
            else Profiles(fitted.model, timeline, holidays)
        )
        self._slot = timeline.minute % MINUTES_PER_DAY // timeline.step_minutes
        self._day = -1
        self._begin_day()

    def _begin_day(self) -> None:
        slots = MINUTES_PER_DAY // self.case.timeline.step_minutes
        # For each step of today: the sum of load × hours for each column, and the hours seen.
        self._today = np.zeros((slots, self.columns + 1))
        self._outdoor_c = np.full(slots, np.nan)

    def get_state(self) -> dict[str, Any]:
        outdoor_c = [None if math.isnan(each) else each for each in self._outdoor_c.tolist()]
        today = {"day": self._day, "today": self._today.tolist(), "outdoor_c": outdoor_c}
        return today | {"learnt": self._loads.get_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        self._begin_day()
        self._day, self._today = state["day"], np.array(state["today"])
        # A state of format 1 has neither.
        self._outdoor_c[:] = np.array(state.get("outdoor_c", np.nan), dtype=float)
        if state.get("learnt"):
            self._loads.set_state(state["learnt"])

    @staticmethod
    def shifted(state: dict[str, Any], days: int) -> dict[str, Any]:
        """A state for a timeline that starts so many days later. The day that was being seen is lost."""
        learnt = state["learnt"] and state["learnt"] | {"days": [day - days for day in state["learnt"]["days"]]}
        return state | {"day": -1, "learnt": learnt}

    def see(self, step: int, loads: Sequence[float], hours: float, outdoor_c: float | None = None) -> None:
        if (day := self.case.timeline.day.item(step)) != self._day:
            if self._day >= 0:
                self._loads.learn(self._day, self._seen())
            self._day = day
            self._begin_day()
        slot = self._slot.item(step)
        self._today[slot] += [*[kw * hours for kw in loads[: self.columns]], hours]
        for column in self._added:
            self._today[slot, 0] -= loads[column] * hours
        if outdoor_c is not None:
            self._outdoor_c[slot] = outdoor_c

    def _seen(self) -> FloatArray:
        """Today in the model's columns, as [column, time of day]. NaN where it has not been seen."""
        hours = self._today[:, -1]
        seen = self._today.T[self._varies] / np.where(hours > 0, hours, np.nan)
        return np.vstack([seen, self._outdoor_c]) if self._has_weather else seen

    def _all_columns(self, modelled: FloatArray) -> FloatArray:
        loads = np.zeros((self.columns, *modelled.shape[1:]))
        loads[self._varies] = modelled[: len(self._varies)]
        for column in self._added:
            loads[0] += loads[column]
        return loads

    def draw(self, first: int, stop: int, most: int | None = None) -> ScenarioSet:
        """Within a day, the same arguments always give the same scenarios, so a saved state need not hold them."""
        case, count = self.case, min(self.count, most or self.count)
        random = np.random.default_rng([case.site.control.seed, SCENARIO_STREAM, first])
        drawn = self._loads.draw(first, stop, count, random if self.is_random else None)
        loads = drawn.loads(first, stop)
        hours = np.arange(stop - first) * case.timeline.step_hours
        available = np.ones((len(self._units), count, stop - first))
        for paths, unit in zip(available, self._units, strict=True) if self.is_random else ():
            paths[:] = [availability_path(unit, hours, random) for _ in paths]
        outdoor_c = loads[-1] if self._has_weather else None
        event_price = event_prices(case, first, stop, count, random if self.is_random else None, outdoor_c)
        table = case.table(slice(first, stop), self._all_columns(loads), available, event_price, 0.0, outdoor_c)
        return ScenarioSet(first, stop, drawn, available, event_price, table)

    def _given(self, draw: ScenarioSet, step: int, stop: int, information: Information) -> FloatArray:
        """Until some of the step has been seen, the scenarios go on from the one before."""
        forecast_c, error_c = list(information.outdoor_forecast_c), self.case.site.forecast.weather_error_c or 0.0
        if self._today[self._slot.item(step), -1]:
            return draw.loads.given(step, stop, self._seen(), forecast_c, error_c)
        if step == draw.first or not self._today[self._slot.item(step - 1), -1]:
            return draw.loads.loads(step, stop)
        return draw.loads.given(step - 1, stop, self._seen(), forecast_c[:1] + forecast_c, error_c)[:, :, 1:]

    def loads(self, draw: ScenarioSet, step: int, stop: int, information: Information) -> FloatArray:
        """[column, scenario, step], for the columns of `see`."""
        return _centred(self._all_columns(self._given(draw, step, stop, information)), information)

    def ahead(self, draw: ScenarioSet, step: int, stop: int, information: Information) -> FloatArray:
        """The table of conditions from `step` to `stop`, given all that is known now. `draw` is today's."""
        case, part = self.case, slice(step - draw.first, stop - draw.first)
        modelled = self._given(draw, step, stop, information)
        loads, outdoor_c = (
            _centred(self._all_columns(modelled), information),
            modelled[-1] if self._has_weather else None,
        )
        available = draw.available[:, :, part]
        if len(information.announced_prices):
            prices = np.asarray(information.announced_prices)[: stop - step]
            loads[PRICE, :, : len(prices)] = prices
        if information.down:
            available = available.copy()
            hours = np.arange(stop - step) * case.timeline.step_hours
            for paths, unit in zip(available, self._units, strict=True):
                if unit.key in information.down:
                    paths *= hours >= repair_hours(unit, len(paths))[:, None]
        event_price = draw.event_price[:, part]
        if events := case.site.tariff.critical_peak:
            known = min(self.case.announced_until(step, events.notice_hour), stop)
            event_price = event_price.copy()
            event_price[:, : known - step] = case.event_price[step:known]
        table = case.table(
            slice(step, stop), loads, available, event_price, case.announced_alerts(step, stop), outdoor_c
        )
        if information.calls:
            table[case.rows.calls] = case.call_rows(information.calls, step, stop)[:, None]
        return table


def _centred(loads: FloatArray, information: Information) -> FloatArray:
    """The scenarios keep their spread, about the mean that an outside forecast gives."""
    for name, values in information.load_forecast.items():
        given = np.asarray(values)[: loads.shape[2]]
        own = loads[LOAD_COLUMNS.index(name), :, : len(given)]
        own[:] = np.maximum(own + np.nan_to_num(given - own.mean(axis=0)), np.fmin(given, 0))
    return loads
