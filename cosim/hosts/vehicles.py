"""Vehicles as a host knows them. A controller sees only those that have arrived, with what their drivers stated.

Its load holds each vehicle charging from arrival for its stated energy, and it may put that off like any other load.
"""

from collections.abc import Iterable
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, FloatArray, IntArray, Timeline, is_working_day, to_standard_time
from cosim.calendars.when import When, span_minutes
from cosim.equipment.ev_charging import MOST_KW, SESSION, STATED_KWH, USUAL_KW, WAITING_KWH, EVCharging, Plugged
from cosim.equipment.shapes.flexible import Backlog
from cosim.errors import InputError, warn
from cosim.loads.formats.sessions import TIMES, read_sessions
from cosim.maths.quantities import TOLERANCE
from cosim.sites.site import Site

_HOUR = pd.Timedelta(hours=1)
_LEAST_PAST_DAYS = 7  # so that the forecast has each kind of day
_TRACE_KWH = 1e-6


def chargers(site: Site) -> list[EVCharging]:
    return [unit for unit in site.shifts if isinstance(unit, EVCharging)]


def sessions_of(site: Site, unit: EVCharging, timeline: Timeline) -> pd.DataFrame:
    """From its file, or else made for a timeline and the weeks before it."""
    if unit.file:
        return read_sessions(unit.file, site.timezone, unit.clock, unit.date_order)
    days = Timeline.of_days(timeline.start.date() - timedelta(days=28), timeline.end.date(), MINUTES_PER_DAY)
    is_used = When(days=unit.days).matches(days.clock(site.tariff.holidays_in(set(days.index.year))))
    first, last = span_minutes(str(unit.hours))
    times = [
        days.index[is_used].repeat(unit.count or 0) + pd.Timedelta(minutes=m)
        for m in (first, last + MINUTES_PER_DAY * (last < first))
    ]
    if site.timezone:
        local = (
            each.tz_localize(site.timezone, ambiguous=np.ones(len(each), bool), nonexistent="shift_forward")
            for each in times
        )
        times = [to_standard_time(each) for each in local]
    made = dict(zip(TIMES, (*times, times[1]), strict=True))
    return pd.DataFrame(made).assign(energy_kwh=unit.energy_kwh, stated_energy_kwh=unit.energy_kwh)


def _entries(start: FloatArray, stop: FloatArray, step_hours: float) -> tuple[IntArray, IntArray]:
    """The session and the step, for each step of each stay."""
    first = (start / step_hours + 1e-9).astype(np.int64)
    counts = np.maximum(np.ceil(stop / step_hours - 1e-9).astype(np.int64) - first, 0)
    return np.repeat(np.arange(len(counts)), counts), np.arange(counts.sum()) - np.repeat(
        counts.cumsum() - counts - first, counts
    )


class Stays:
    """The sessions in a timeline, in hours from its start.

    A vehicle that came earlier has been charging since. One that stays beyond the end is owed energy pro rata.
    """

    def __init__(self, unit: EVCharging, sessions: pd.DataFrame, timeline: Timeline) -> None:
        self.unit, self.timeline, port_kw, end = unit, timeline, unit.port_kw, timeline.steps * timeline.step_hours
        sessions = sessions[(sessions["departure"] > timeline.start) & (sessions["arrival"] < timeline.end)]
        arrival, departure, due = (((sessions[key] - timeline.start) / _HOUR).to_numpy() for key in TIMES)
        self.arrival, self.departure = arrival.clip(0), departure.clip(None, end)
        self.due = np.clip(due, self.arrival, end)
        inside = (self.departure - self.arrival) / np.maximum(departure - self.arrival, TOLERANCE)
        self.wanted_kwh, self.stated_kwh = (
            np.maximum(sessions[key].to_numpy() - port_kw * (self.arrival - arrival), 0)
            * np.where(departure > end, inside, 1)
            for key in ("energy_kwh", "stated_energy_kwh")
        )
        self.planned_kwh = np.maximum(self.wanted_kwh, self.stated_kwh)
        self._session, self._step = _entries(self.arrival, self.departure, timeline.step_hours)

    def at_once_kwh(self, session: int | np.ndarray, kwh: FloatArray, hour: float | FloatArray) -> FloatArray:
        """What charging from arrival has given by then."""
        plugged_hours = np.clip(hour, self.arrival[session], self.departure[session]) - self.arrival[session]
        return np.asarray(np.minimum(self.unit.port_kw * plugged_hours, kwh[session]))

    def _by_step(self, values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self._step, values, self.timeline.steps), float)

    def _at_once_kw(self, kwh: FloatArray) -> FloatArray:
        before, after = (
            self.at_once_kwh(self._session, kwh, (self._step + n) * self.timeline.step_hours) for n in (0, 1)
        )
        return np.asarray((after - before) / self.timeline.step_hours)

    def baseline_kw(self) -> FloatArray:
        return self._by_step(self._at_once_kw(self.wanted_kwh))

    def foreseen(self, control: Timeline) -> Plugged:
        """Each must be full by the time that its stated energy would force, were that all needed."""
        hours, port_kw = control.step_hours, self.unit.port_kw
        full_by = np.clip(
            self.due - (self.stated_kwh - self.wanted_kwh) / port_kw,
            self.arrival + self.wanted_kwh / port_kw,
            self.departure,
        )
        own, step = _entries(self.arrival, full_by, hours)
        plugged_hours = np.minimum((step + 1) * hours, full_by[own]) - np.maximum(step * hours, self.arrival[own])
        return Plugged(own, step, port_kw * plugged_hours / hours, self.arrival, self.wanted_kwh, self.stated_kwh)

    def columns(self, control: Timeline) -> dict[str, FloatArray]:
        """The load of charging from arrival, what may wait when the control step ends, and its fastest making up."""
        own, hours, port_kw = self._session, self.timeline.step_hours, self.unit.port_kw

        def may_wait_kwh(hour: FloatArray, if_there_at: FloatArray) -> FloatArray:
            last_moment_kwh = np.maximum(self.stated_kwh[own] - port_kw * np.maximum(self.due[own] - hour, 0), 0)
            ahead_kwh = self.at_once_kwh(own, self.stated_kwh, hour) - last_moment_kwh
            return np.asarray(np.maximum(ahead_kwh, 0) * (if_there_at < self.departure[own]))

        start, usual_kw = self._step * hours, self._at_once_kw(self.planned_kwh)
        plugged_hours = np.minimum(start + hours, self.departure[own]) - np.maximum(start, self.arrival[own])
        make_up_kw = np.clip(port_kw * plugged_hours / hours - usual_kw, 0, may_wait_kwh(start, start) / hours)
        names = self.unit.potential_column, *self.unit.limit_columns
        end = (
            start + hours + -(self.timeline.minute[self._step] + self.timeline.step_minutes) % control.step_minutes / 60
        )
        each = usual_kw, may_wait_kwh(end, start + hours), make_up_kw
        return dict(zip(names, map(self._by_step, each), strict=True))


def add_vehicles(
    site: Site, timeline: Timeline, control: Timeline, loads: pd.DataFrame, history: pd.DataFrame, before: pd.DataFrame
) -> tuple[list[Stays], pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The period's stays, and with the vehicles in them: its loads, the history, and the loads before it."""
    sessions = [(unit, sessions_of(site, unit, timeline)) for unit in chargers(site)]

    def added(frame: pd.DataFrame, each: Iterable[dict[str, FloatArray]]) -> pd.DataFrame:
        # The other measures get their columns too, since all go by their order.
        columns: dict[str, Any] = {
            load.potential_column: load.kw for load in site.flexible if load.potential_column not in frame
        }
        columns |= {name: values for own in each for name, values in own.items()}
        return frame.assign(
            **columns, electric_kw=frame["electric_kw"] + sum(columns[unit.potential_column] for unit, _ in sessions)
        )

    def past(frame: pd.DataFrame) -> pd.DataFrame:
        if len(frame) < 2:
            return frame
        return added(frame, (_past_columns(site, *each, control, Timeline.of(frame.index)) for each in sessions))

    stays = [_checked_stays(*each, timeline) for each in sessions]
    return stays, added(loads, (each.columns(control) for each in stays)), past(history), past(before)


def _past_columns(
    site: Site, unit: EVCharging, sessions: pd.DataFrame, period: Timeline, onto: Timeline
) -> dict[str, FloatArray]:
    """Each day of a history takes the vehicles of a like day before the period: its own, where it is one."""
    first = sessions["arrival"].min().normalize()
    if (end := period.start.normalize()) - first < pd.Timedelta(days=_LEAST_PAST_DAYS):
        first, end = period.start.normalize(), period.end.ceil("D")
        warn(
            f"{unit.label} has under a week of sessions before the period, so the forecast uses the period's own "
            "sessions, shuffled. The savings are somewhat high."
        )
    past = Timeline.of_days(first.date(), (end - _HOUR).date(), onto.step_minutes)
    slots = MINUTES_PER_DAY // onto.step_minutes
    dates, wanted = past.index[::slots], pd.date_range(onto.start.normalize(), onto.index[-1].normalize())
    holidays = site.tariff.holidays_in({*dates.year, *wanted.year})
    works, should_work = (np.array([is_working_day(day, holidays) for day in each.date]) for each in (dates, wanted))
    picks = dates.get_indexer(wanted) if end <= period.start else np.full(len(wanted), -1)
    for kind in (True, False):
        like, is_open = np.flatnonzero(works == kind), (picks < 0) & (should_work == kind)
        picks[is_open] = np.resize(
            np.random.default_rng(0).permutation(like if len(like) else len(dates)), is_open.sum()
        )
    lead = onto.first_minute // onto.step_minutes
    # A stay over the last midnight must not look as if it had to end there.
    each = Stays(
        unit, sessions[sessions["arrival"] < end], Timeline(past.start, past.step_minutes, past.steps + 14 * slots)
    ).columns(period)
    return {name: values.reshape(-1, slots)[picks].ravel()[lead : lead + onto.steps] for name, values in each.items()}


def _checked_stays(unit: EVCharging, sessions: pd.DataFrame, timeline: Timeline) -> Stays:
    stays = Stays(unit, sessions, timeline)
    if unit.file and not len(stays.arrival):
        span = f"its sessions run from {sessions['arrival'].min():%Y-%m-%d} to {sessions['departure'].max():%Y-%m-%d}"
        raise InputError(f"{unit.file}: {span if len(sessions) else 'it has no energy'}, so none is in the period.")
    if (
        unit.file
        and (
            days := max((sessions["arrival"].min() - timeline.start).days, 0)
            + max((timeline.end - sessions["departure"].max()).days, 0)
        )
        > 3
    ):
        warn(f"{unit.file.name} does not cover {days} days of the period, which are taken to have no vehicles.")
    return stays


class CarPark:
    """One pass over the period. It keeps a backlog in step with the vehicles that are really there."""

    def __init__(self, stays: Stays) -> None:
        self._stays, self._next = stays, 0
        self.given_kwh = np.zeros(len(stays.arrival))

    def show(self, backlog: Backlog, step: int) -> None:
        """Books what each vehicle has had, and readies the backlog for a step. It may be called twice for one."""
        stays, hours = self._stays, self._stays.timeline.step_hours
        for vehicle in backlog:
            self.given_kwh[int(vehicle[SESSION])] = stays.stated_kwh[int(vehicle[SESSION])] - vehicle[STATED_KWH]
        while self._next < len(stays.arrival) and stays.arrival[self._next] < (step + 1 - 1e-9) * hours:
            backlog.append(
                [3600 * stays.due.item(self._next), 0.0, stays.stated_kwh.item(self._next), 0.0, 0.0, self._next]
            )
            self._next += 1
        own, start = np.array([vehicle[SESSION] for vehicle in backlog], dtype=int), step * hours
        before_kwh, after_kwh = (stays.at_once_kwh(own, stays.planned_kwh, hour) for hour in (start, start + hours))
        plugged_hours = np.minimum(start + hours, stays.departure[own]) - np.maximum(start, stays.arrival[own])
        most_kwh = np.minimum(stays.unit.port_kw * plugged_hours, stays.wanted_kwh[own] - self.given_kwh[own]).clip(0)
        for vehicle, usual_kwh, kwh in zip(backlog, (after_kwh - before_kwh).tolist(), most_kwh.tolist(), strict=True):
            vehicle[USUAL_KW], vehicle[MOST_KW] = usual_kwh / hours, kwh / hours
            vehicle[WAITING_KWH] *= kwh > _TRACE_KWH
        backlog[:] = [vehicle for vehicle in backlog if max(vehicle[USUAL_KW], vehicle[MOST_KW]) * hours > _TRACE_KWH]
