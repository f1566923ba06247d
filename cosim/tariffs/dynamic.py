"""Prices that are not known long ahead: real-time prices and critical peak events."""

import calendar
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cosim.calendars.hot_days import every_high_c, in_order
from cosim.calendars.timeline import FloatArray, Timeline
from cosim.calendars.when import When
from cosim.io.schema import FilePath, Listed, NonNegative, Number, Section, Whole


class RealTimePrices(Section):
    """Added to the energy rates, which then stand for delivery, or paid for exports, or both."""

    file: FilePath | None = None
    """A time series of prices. Default: the `price_per_kwh` column of the loads."""
    column: str | None = None
    """The column to read, where the file has several."""
    select: str | Whole | None = None
    """The node or zone to take, where the file has several in its rows."""
    unit: Literal["per_kwh", "per_mwh", "cents_per_kwh"] | None = None
    """Where the header does not say."""
    notice: Literal["none", "day_ahead"] = "none"
    """`none`: a price is known when its step starts. `day_ahead`: tomorrow's prices are known from `notice_hour`."""
    notice_hour: Annotated[Whole, Field(ge=0, le=24)] = 16  # a judgement: markets differ
    """The hour, in standard time, at which tomorrow's prices come out."""
    applies_to_exports: bool = False
    """Whether exports earn the price too, on top of any sell rate."""
    applies_to_imports: bool = True
    """False for prices that only exports earn."""

    @model_validator(mode="after")
    def _applies(self) -> Self:
        if not (self.applies_to_imports or self.applies_to_exports):
            raise ValueError("applies to neither imports nor exports. Set applies_to_exports = true.")
        return self


class EventRate(When):
    multiplier: NonNegative = 1
    """Times the energy rate that would apply (its first tier)."""
    adder_per_kwh: Number = 0
    """On top of that."""


class CriticalPeak(When):
    """`months`, `dates` and `days` say which days can be called."""

    rates: Annotated[tuple[EventRate, ...], Field(min_length=1), Listed]
    """Prices on an event day; the first match wins."""
    max_events_per_year: Annotated[Whole, Field(ge=0, le=366)]
    """The utility is taken to call this many."""
    max_events_per_month: Annotated[Whole, Field(ge=0, le=31)] = 31
    """The most in one month."""
    events: Annotated[tuple[date, ...], Listed] | None = None
    """The days that were called. Default: drawn with `seed`, on hot days where the temperature is known."""
    seed: Annotated[Whole, Field(ge=0)] = 1
    """For drawing the event days."""
    notice_hour: Annotated[Whole, Field(ge=0, le=24)] = 15  # a judgement: utilities differ
    """The hour of the day before, in standard time, at which an event is announced."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        if self.hours is not None:
            raise ValueError("has hours. Put the hours in its rates.")
        days = set(self.events or ())
        by_year, by_month = Counter(day.year for day in days), Counter((day.year, day.month) for day in days)
        if days and (
            max(by_year.values()) > self.max_events_per_year or max(by_month.values()) > self.max_events_per_month
        ):
            raise ValueError("lists more events than its limits allow. Remove events, or raise the limits.")
        return self

    def callable_days(self, year: int, holidays: frozenset[date]) -> list[date]:
        first = date(year, 1, 1)
        days = Timeline.of_days(first, first + timedelta(days=364 + calendar.isleap(year)), 1440)
        return [first + timedelta(days=int(day)) for day in np.flatnonzero(self.matches(days.clock(holidays)))]

    def draw(
        self,
        open_days: list[date],
        called: Iterable[date],
        random: np.random.Generator,
        highs_c: FloatArray | None = None,
    ) -> list[date]:
        """The events that one year's limits leave, among its days that are still open."""
        by_month = Counter(day.month for day in called)
        drawn = []
        for day in in_order(open_days, random, highs_c):
            if by_month.total() < self.max_events_per_year and by_month[day.month] < self.max_events_per_month:
                by_month[day.month] += 1
                drawn.append(day)
        return drawn

    def event_days(
        self, year: int, holidays: frozenset[date], highs_c: Mapping[date, float] | None = None
    ) -> list[date]:
        if self.events is not None:
            return sorted({day for day in self.events if day.year == year})
        days, random = self.callable_days(year, holidays), np.random.default_rng([self.seed, year])
        return sorted(self.draw(days, (), random, every_high_c(days, random, highs_c)))
