"""A demand-response programme: its events, and how it measures and pays for a reduction."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import Field, NaiveDatetime, model_validator

from cosim.calendars.hot_days import hot_days_first
from cosim.calendars.timeline import MINUTES_PER_DAY, FloatArray, Timeline, to_standard_time
from cosim.calendars.when import Month, Span, When, span_minutes
from cosim.io.schema import Fraction, Listed, NonNegative, Positive, Section, Whole


def _shares(start_minute: float, hours: float, slots: int) -> FloatArray:
    """The part of each of a day's equal steps that lies in a span."""
    edges = np.linspace(0, MINUTES_PER_DAY, slots + 1)
    return np.asarray(np.diff(np.clip(edges, start_minute, start_minute + 60 * hours)) / edges[1])


class Event(Section):
    start: NaiveDatetime
    """In standard time."""
    hours: Annotated[Positive, Field(ge=0.25, le=24)]
    """It must end by midnight."""

    @model_validator(mode="after")
    def _within_a_day(self) -> Self:
        if self.minute + 60 * self.hours > MINUTES_PER_DAY:
            raise ValueError("runs past midnight. List each day's part as an event.")
        return self

    @property
    def minute(self) -> int:
        return self.start.hour * 60 + self.start.minute

    @property
    def end(self) -> datetime:
        return self.start + timedelta(hours=self.hours)

    def shares(self, slots: int) -> FloatArray:
        return _shares(self.minute, self.hours, slots)


class Adjustment(Section):
    """The baseline is multiplied by the real import ÷ the baseline, over some hours before the event."""

    hours: Annotated[Positive, Field(le=12)] = 2
    """Their length."""
    gap_hours: Annotated[NonNegative, Field(le=12)] = 2
    """From their end to the event's start."""
    most: Fraction = 0.2
    """The largest change, either way."""


class CustomerBaseline(Section):
    """The mean import in an event's hours, on the highest of the last similar days that had no event."""

    days: Annotated[Whole, Field(ge=1, le=45)] = 10
    """How many recent working days. For an event on a weekend or holiday, such days are used instead."""
    highest: Annotated[Whole, Field(ge=1)] | None = None
    """How many of those days count, from the highest import in the event's hours down. If it is left out, all do."""
    adjustment: Adjustment | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (self.highest or 0) > self.days:
            raise ValueError(f"takes the highest {self.highest} of {self.days} days. Lower highest, or raise days.")
        return self

    def kw(self, event: Event, like_days_kw: Sequence[Sequence[float]], today_kw: Sequence[float] | None) -> float:
        """Each day has a value a step, and the latest comes last. Without `today_kw` it is not adjusted."""
        days_kw = np.array(like_days_kw[-self.days :])
        own = event.shares(days_kw.shape[1])
        usual_kw = days_kw[np.argsort(-days_kw @ own, kind="stable")[: self.highest]].mean(axis=0)
        factor, rule = 1.0, self.adjustment
        if rule and today_kw is not None:
            before = _shares(event.minute - 60 * (rule.gap_hours + rule.hours), rule.hours, len(own))
            if usual_kw @ before > 0:
                factor = float(np.clip((today_kw @ before) / (usual_kw @ before), 1 - rule.most, 1 + rule.most))
        return float(usual_kw @ own / own.sum()) * factor


class DemandResponse(Section):
    name: Annotated[str, Field(max_length=80)] | None = None
    """For the bill's lines."""
    committed_kw: NonNegative = 0
    """The reduction that is promised."""
    payment_per_kw_month: NonNegative = 0
    """On the month's mean reduction, up to the commitment. In a month with no event, on the commitment."""
    payment_per_kwh: NonNegative = 0
    """On the reduction in each event."""
    penalty_per_kw_month: NonNegative = 0
    """On what the month's mean reduction falls short of the commitment."""
    months: Annotated[tuple[Month, ...], Field(min_length=1), Listed] = tuple(range(1, 13))
    """The months of the programme."""
    notice_hours: Annotated[NonNegative, Field(le=168)] = 0
    """How long before an event a controller learns of it."""
    events: Annotated[tuple[Event, ...], Listed] | None = None
    """Those that were called."""
    events_per_year: Annotated[Whole, Field(ge=0, le=100)] | None = None
    """In place of `events`: how many to draw. They fall on working days, and hot ones if the temperature is known."""
    hours: Span | None = None
    """The hours of the drawn events, on the wall clock, such as `"14:00-18:00"`."""
    seed: Annotated[Whole, Field(ge=0)] = 1
    """For drawing them."""
    baseline: CustomerBaseline = CustomerBaseline(days=10, highest=5)
    """Default: `{ days = 10, highest = 5 }`."""
    generators: bool = True
    """Whether generators may take part. If not, their output is counted as import, on every day."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.events is None) == (self.events_per_year is None) or (self.hours is None) != (self.events is not None):
            raise ValueError("needs either events, or events_per_year with hours. For none, give events = [].")
        if self.hours and not span_minutes(self.hours)[0] < span_minutes(self.hours)[1]:
            raise ValueError("has hours that run past midnight. End them by 24:00.")
        if self.payment_per_kw_month and "committed_kw" not in self.model_fields_set:
            raise ValueError("has payment_per_kw_month, but no committed_kw. Give one.")
        events = sorted(self.events or (), key=lambda each: each.start)
        for place, event in enumerate(events):
            if event.start.month not in self.months:
                raise ValueError(f"has an event on {event.start:%Y-%m-%d}, outside its months. Add that month.")
            if place and event.start < events[place - 1].end:
                raise ValueError(f"has two events at once on {event.start:%Y-%m-%d}. Join them.")
        return self

    @property
    def label(self) -> str:
        return self.name or "Demand response"

    def with_events(self, events: Iterable[Event]) -> Self:
        keys = self.model_dump(exclude_unset=True, exclude={"events_per_year", "hours"})
        return self.model_validate(keys | {"events": tuple(events)})

    def drawn(self, timeline: Timeline, holidays: frozenset[date], highs_c: Mapping[date, float]) -> Self:
        """With its events listed. They are drawn over whole years, so that they do not depend on the period."""
        if self.hours is None:
            return self
        (first, last), events = span_minutes(self.hours), []
        for year in range(timeline.start.year, timeline.index[-1].year + 1):
            days = Timeline.of_days(date(year, 1, 1), date(year, 12, 31), MINUTES_PER_DAY)
            is_open = When(months=self.months, days=("weekdays",)).matches(days.clock(holidays))
            order = hot_days_first(list(days.index[is_open].date), np.random.default_rng([self.seed, year, 1]), highs_c)
            for day in sorted(order[: self.events_per_year]):
                start = pd.DatetimeIndex([datetime.combine(day, time()) + timedelta(minutes=first)])
                if timeline.timezone:
                    start = to_standard_time(
                        start.tz_localize(timeline.timezone, ambiguous="NaT", nonexistent="shift_forward")
                    )
                events.append(Event(start=start[0].to_pydatetime(), hours=(last - first) / 60))
        return self.with_events(events)
