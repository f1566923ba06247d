"""Demand response as a run meets it: the imports that its baseline rests on, and the events that have been called."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from cosim.calendars.timeline import MINUTES_PER_DAY, FloatArray, Timeline, is_working_day
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.errors import warn
from cosim.maths.quantities import Quantity
from cosim.plant.demand_response import DemandResponse, Event
from cosim.system.conditions import CALL_ROWS
from cosim.system.flows import Flows, of_same_kind
from cosim.system.state import PlantState


class Call(NamedTuple):
    """An event that has been announced. Its times are in seconds from the period's start."""

    programme: int
    """Its place in `site.demand_response`."""
    start_s: float
    stop_s: float
    target_kw: float
    """The mean import from now to its end that meets the commitment."""
    payment_per_kwh: float
    shortfall_per_kwh: float
    """What each kWh above the target costs, in the month's payment and in penalties."""


@of_same_kind
def counted_kw(flows: Flows[Quantity], programme: DemandResponse) -> Quantity:
    """The import as the programme counts it."""
    return flows.import_kw if programme.generators else flows.grid_kw + flows.made_kw(ELECTRICITY)


def call_rows(calls: Sequence[Call], programmes: int, step_s: float, first: int, stop: int) -> FloatArray:
    """[row, control step]"""
    rows = np.zeros((programmes, CALL_ROWS, stop - first))
    for call in calls:
        shares = np.diff(np.clip(np.arange(first, stop + 1) * step_s, call.start_s, call.stop_s)) / step_s
        prices = call.payment_per_kwh, call.shortfall_per_kwh, call.shortfall_per_kwh * call.target_kw
        rows[call.programme] += np.outer(prices, shares)
    return rows.reshape(-1, stop - first)


class Programmes:
    """A host's own, since it knows the events to come."""

    def __init__(self, programmes: Sequence[DemandResponse], timeline: Timeline, holidays: frozenset[date]) -> None:
        self._programmes, self._timeline, self._holidays = programmes, timeline, holidays
        self._slots = MINUTES_PER_DAY // timeline.step_minutes
        self._events = [
            (place, event, start_s)
            for place, programme in enumerate(programmes)
            for event in programme.events or ()
            if (start_s := (event.start - timeline.start).total_seconds()) >= 0
        ]

    def add(self, state: PlantState, step: int, flows: Flows[float], hours: float) -> None:
        """Books a part of a control step. Its lists are replaced and never changed, so copies may share them."""
        slot = self._slot(step)
        for place, programme in enumerate(self._programmes):
            today_kw = list(state.imports_kw.get(f"{place} today", [[0.0] * self._slots])[0])
            today_kw[slot] += max(counted_kw(flows, programme), 0.0) * hours / self._timeline.step_hours
            state.imports_kw[f"{place} today"] = [today_kw]

    def close_day(self, state: PlantState, step: int) -> None:
        day = self._timeline.index[step].date()
        is_whole = self._timeline.day[step] > 0 or not self._timeline.first_minute
        for place, programme in enumerate(self._programmes):
            today_kw, key = state.imports_kw.pop(f"{place} today"), self._key(place, day)
            if is_whole and all(event.start.date() != day for event in programme.events or ()):
                state.imports_kw[key] = [*state.imports_kw.get(key, ()), *today_kw][-programme.baseline.days :]

    def calls(self, state: PlantState) -> Iterator[Call]:
        for place, event, start_s in self._events:
            programme, stop_s = self._programmes[place], start_s + 3600 * event.hours
            # An event that starts within a step is known for that step.
            is_out = start_s - 3600 * programme.notice_hours < state.seconds + 1e-6
            is_out |= (
                start_s < (state.seconds // (60 * self._timeline.step_minutes) + 1) * 60 * self._timeline.step_minutes
            )
            if not (is_out and state.seconds < stop_s):
                continue
            if self._key(place, event.start.date()) not in state.imports_kw:
                if state.seconds > start_s - 1e-6:
                    warn(
                        f"{programme.label}: the event of {event.start:%Y-%m-%d} is not answered, since no earlier "
                        "similar day has been seen to give its baseline."
                    )
            else:
                each = (other for other in programme.events or () if other.start <= event.start)
                hours = sum(other.hours for other in each if f"{other.start:%Y%m}" == f"{event.start:%Y%m}")
                shortfall = (programme.payment_per_kw_month + programme.penalty_per_kw_month) / hours
                yield Call(
                    place,
                    start_s,
                    stop_s,
                    self._target_kw(state, place, event, start_s),
                    programme.payment_per_kwh,
                    shortfall,
                )

    def _target_kw(self, state: PlantState, place: int, event: Event, start_s: float) -> float:
        """What the event's first steps fell short by is made up in the rest."""
        programme, passed_hours = self._programmes[place], (state.seconds - start_s) / 3600
        rule, today_kw = programme.baseline, state.imports_kw.get(f"{place} today", [[0.0] * self._slots])[0]
        is_today = (event.start + timedelta(hours=passed_hours)).date() == event.start.date()
        is_adjusted = rule.adjustment and is_today and passed_hours >= -rule.adjustment.gap_hours
        like_days_kw = state.imports_kw[self._key(place, event.start.date())]
        mean_kw = rule.kw(event, like_days_kw, today_kw if is_adjusted else None) - programme.committed_kw
        if passed_hours <= 0:
            return mean_kw
        drawn_kwh = float(today_kw @ event.shares(self._slots)) * self._timeline.step_hours
        return (mean_kw * event.hours - drawn_kwh) / (event.hours - passed_hours)

    def _key(self, place: int, day: date) -> str:
        return f"{place} {'working' if is_working_day(day, self._holidays) else 'other'}"

    def _slot(self, step: int) -> int:
        return int(self._timeline.minute.item(step)) % MINUTES_PER_DAY // self._timeline.step_minutes
