"""Recurring times: months, dates, days and hours."""

import re
from collections.abc import Sequence
from datetime import date
from math import gcd
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, Clock, FloatArray, Timeline
from cosim.io.schema import Listed, Section, Whole, listed

Day = Literal["all", "weekdays", "weekends", "holidays", "mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Month = Annotated[Whole, Field(ge=1, le=12)]

_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def span_minutes(span: str) -> tuple[int, int]:
    found = re.fullmatch(r"\s*(\d{1,2}):([0-5]\d)\s*[-–]\s*(\d{1,2}):([0-5]\d)\s*", span)
    start, end = (int(found[1]) * 60 + int(found[2]), int(found[3]) * 60 + int(found[4])) if found else (0, 0)
    if start == end or start >= MINUTES_PER_DAY or end > MINUTES_PER_DAY:
        raise ValueError(f'is {span!r}, which is not a span of hours. Write it like "09:00-18:00" or "22:00-06:00".')
    return start, end


def _dates(span: str) -> tuple[int, int]:
    """The first and last day, each as month * 100 + day."""
    found = re.fullmatch(r"\s*(\d\d?)-(\d\d?)\s*\.\.\s*(\d\d?)-(\d\d?)\s*", span)
    try:
        first, last = [date(2000, int(found[i]), int(found[i + 1])) for i in (1, 3) if found]
    except ValueError:
        raise ValueError(f'is {span!r}, which is not a span of dates. Write it like "06-15..09-15".') from None
    return first.month * 100 + first.day, last.month * 100 + last.day


def _check_hours(span: str) -> str:
    span_minutes(span)
    return span


Span = Annotated[str, AfterValidator(_check_hours)]


def _check_dates(span: str) -> str:
    _dates(span)
    return span


class Season(Section):
    """A day matches if it meets every key that is given."""

    months: Annotated[tuple[Month, ...], Field(min_length=1), Listed] | None = None
    """Months, 1 to 12."""
    dates: Annotated[str, AfterValidator(_check_dates)] | None = None
    """A season that starts or ends within a month, both days included: `"06-15..09-15"`."""
    start: date | None = None
    """The first day on which it is in force."""
    end: date | None = None
    """The last."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"ends on {self.end}, before it starts on {self.start}. Swap start and end.")
        return self

    def in_force(self, clock: Clock) -> BoolArray:
        first, last = np.datetime64(self.start or date.min), np.datetime64(self.end or date.max)
        return np.asarray((clock.date >= first) & (clock.date <= last))

    def in_season(self, clock: Clock) -> BoolArray:
        match = np.ones(len(clock.month), dtype=bool) if self.months is None else np.isin(clock.month, self.months)
        if self.dates is not None:
            (first, last), dated = _dates(self.dates), clock.on_dates(clock.date)
            match &= _within(dated.month * 100 + dated.day, first, last + 1)
        return match

    def describe(self) -> str:
        return "; ".join(filter(None, self._words())) or "always"

    def _words(self) -> list[str]:
        return [
            f"from {self.start}" * bool(self.start),
            f"until {self.end}" * bool(self.end),
            _month_runs(self.months) if self.months and len(set(self.months)) < 12 else "",
            self.dates or "",
        ]


class When(Season):
    """A moment matches if it meets every key that is given."""

    days: Annotated[tuple[Day, ...], Field(min_length=1), Listed] = ("all",)
    """Days, one or a list. The tariff's holidays count as `weekends`."""
    hours: Annotated[tuple[Span, ...], Field(min_length=1), Listed] | None = None
    """A span such as `"09:00-18:00"`, or a list of spans. The end is excluded; a span may cross midnight."""

    @property
    def grain_minutes(self) -> int:
        """The longest step on whose edges all of these hours begin and end."""
        return gcd(60, *(edge for span in self.hours or () for edge in span_minutes(span)))

    def matches(self, clock: Clock) -> BoolArray:
        return self.in_force(clock) & self.in_season(clock) & self.in_week(clock)

    def in_week(self, clock: Clock) -> BoolArray:
        match = np.logical_or.reduce([_is_day(day, clock) for day in self.days])
        if self.hours is not None:
            match &= np.logical_or.reduce([_within(clock.minute, *span_minutes(span)) for span in self.hours])
        return np.asarray(match)

    def _words(self) -> list[str]:
        return [*super()._words(), ", ".join(day for day in self.days if day != "all"), ", ".join(self.hours or ())]


def _month_runs(months: Sequence[int]) -> str:
    runs = []
    for first in sorted(month for month in set(months) if (month - 2) % 12 + 1 not in months):
        last = first
        while last % 12 + 1 in months:
            last = last % 12 + 1
        runs.append(_MONTH_NAMES[first - 1] + (f"-{_MONTH_NAMES[last - 1]}" if last != first else ""))
    return ", ".join(runs)


def _within(value: Any, start: int, end: int) -> BoolArray:
    return np.asarray((value >= start) & (value < end) if start < end else (value >= start) | (value < end))


def _is_day(day: Day, clock: Clock) -> BoolArray:
    working = clock.is_working
    match day:
        case "all":
            return np.ones_like(working)
        case "weekdays":
            return working
        case "weekends":
            return ~working
        case "holidays":
            return clock.holiday.copy()
    return np.asarray((clock.weekday == _WEEK.index(day)) & ~clock.holiday)


def _as_tables(value: Any) -> Any:
    return [{"hours": entry} if isinstance(entry, str) else entry for entry in listed(value)]


Times = Annotated[tuple[When, ...], BeforeValidator(_as_tables)]
"""Any of several times. A bare span of hours stands for every day."""


def share(times: Sequence[When], timeline: Timeline, holidays: frozenset[date] = frozenset()) -> FloatArray:
    """The part of each step that falls in any of the times."""
    if not times:
        return np.zeros(timeline.steps)
    clock = timeline.split(gcd(*(when.grain_minutes for when in times))).clock(holidays)
    match = np.logical_or.reduce([when.matches(clock) for when in times])
    return np.asarray(match.reshape(timeline.steps, -1).mean(axis=1))
