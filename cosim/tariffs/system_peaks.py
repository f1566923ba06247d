"""Charges on the site's load at the system's peaks, and the alerts by which a site hears of those."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import Field, NaiveDatetime, model_validator

from cosim.calendars.hot_days import hot_days_first
from cosim.calendars.timeline import FloatArray, Timeline
from cosim.calendars.when import Month
from cosim.io.schema import Listed, NonNegative, Positive, Section, Whole
from cosim.tariffs.charges import Name

HOUR = timedelta(hours=1)


class CapacityTag(Section):
    """A year's charge on the site's mean load at the system peaks of the year before, such as 4CP or 5CP."""

    name: Name = "Capacity tag"
    """Its line on the bill."""
    rate: NonNegative
    """Price per kW of the tag."""
    per: Literal["month", "day"] = "month"
    """How often the rate is due."""
    first_month: Month = 1
    """In which a new tag takes effect: 1 for ERCOT, 6 for PJM."""
    factor: Annotated[Positive, Field(le=10)] = 1
    """Losses and scaling: the tag is the mean load times this."""
    earlier_loads_kw: Annotated[tuple[NonNegative, ...], Listed] = ()
    """The site's load at each system peak before the period. Default: the period's own peaks stand in."""
    system_peaks: Annotated[tuple[NaiveDatetime, ...], Listed] = ()
    """The start of each, in standard time."""
    peak_minutes: Literal[5, 15, 30, 60] = 60
    """The length of each: 15 for ERCOT, 60 for PJM."""

    @model_validator(mode="after")
    def _has_a_source(self) -> Self:
        if not (self.earlier_loads_kw or self.system_peaks):
            raise ValueError("has nothing to set its tag. Give earlier_loads_kw, system_peaks, or both.")
        return self

    def peaks_by_year(self) -> dict[int, list[datetime]]:
        """By the year in which the tag that they set takes effect."""
        found = defaultdict(list)
        for moment in sorted(set(self.system_peaks)):
            found[moment.year + (moment.month >= self.first_month)].append(moment)
        return dict(found)

    @property
    def yearly_rate(self) -> float:
        """What a kW of the mean load at the peaks costs in all."""
        return self.rate * self.factor * (12 if self.per == "month" else 365)


class PeakSet(NamedTuple):
    """System peaks whose mean load is billed at one price."""

    starts: Sequence[datetime]
    minutes: int
    price_per_kw: float

    @property
    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The whole months in which they might have fallen."""
        return pd.Period(min(self.starts), "M").start_time, (pd.Period(max(self.starts), "M") + 1).start_time


class Alerts(Section):
    """No one knows a system peak until its season is over. The controller learns only of these hours."""

    times: Annotated[tuple[NaiveDatetime, ...], Listed] | None = None
    """The start of each hour that was called, in standard time. Default: drawn with `seed`, around every true peak."""
    days_per_peak: Annotated[Whole, Field(ge=1, le=20)] = 3  # a judgement: 12 calls a summer for 4CP, 15 for 5CP
    """Days called for each true peak. The others are working days, and hot ones where the temperature is known."""
    hours_per_day: Annotated[Whole, Field(ge=1, le=12)] = 3  # a judgement: services differ
    """The length of a call."""
    notice_hour: Annotated[Whole, Field(ge=0, le=24)] = 24
    """The hour of the day before, in standard time, at which a call is announced. 24 is the day's own start."""
    seed: Annotated[Whole, Field(ge=0)] = 1
    """For drawing the calls."""

    def hours(
        self, peak_sets: Sequence[PeakSet], holidays: frozenset[date], highs_c: Mapping[date, float] | None = None
    ) -> list[datetime]:
        if self.times is not None:
            return sorted(set(self.times))
        calls = (start for peaks in peak_sets for start in self._calls(peaks, holidays, highs_c))
        return sorted({start + HOUR * later for start in calls for later in range(self.hours_per_day)})

    def _calls(
        self, peaks: PeakSet, holidays: frozenset[date], highs_c: Mapping[date, float] | None
    ) -> Iterator[datetime]:
        """A true peak falls in any hour of its call, so that nothing tells it from a false one."""
        random = np.random.default_rng([self.seed, min(peaks.starts).toordinal()])
        true_days = {moment.date() for moment in peaks.starts}
        working = pd.bdate_range(*peaks.span, inclusive="left").date
        others = hot_days_first([day for day in working if day not in true_days | holidays], random, highs_c)
        times = [moment.replace(minute=0, second=0) for moment in peaks.starts]
        false_days = others[: len(times) * (self.days_per_peak - 1)]
        times += [datetime.combine(day, times[random.integers(len(peaks.starts))].time()) for day in false_days]
        return (moment - HOUR * int(random.integers(self.hours_per_day)) for moment in times)


def part_within(timeline: Timeline, starts: Sequence[datetime], minutes: int) -> FloatArray:
    """The part of each step that lies in any of some spans of one length."""
    parts, begins = np.zeros(timeline.steps), timeline.minute - timeline.first_minute
    for start in starts:
        first = (pd.Timestamp(start) - timeline.start) / pd.Timedelta(minutes=1)
        parts += np.maximum(np.minimum(begins + timeline.step_minutes, first + minutes) - np.maximum(begins, first), 0)
    return np.minimum(parts / timeline.step_minutes, 1)


def price_at_peaks(timeline: Timeline, peak_sets: Sequence[PeakSet]) -> FloatArray:
    """Per kWh in each step, for one who knows the peaks: price per kW / their hours"""
    prices = np.zeros(timeline.steps)
    for starts, minutes, price_per_kw in peak_sets:
        prices += part_within(timeline, starts, minutes) * price_per_kw / (len(starts) * minutes / 60)
    return prices


def price_in_alerts(timeline: Timeline, peak_sets: Sequence[PeakSet], hours: Sequence[datetime]) -> FloatArray:
    """Per kWh in each step, for one to whom each hour that is called is as likely: price per kW / those hours"""
    called = []
    for peaks in peak_sets:
        first, stop = peaks.span
        if own := [start for start in hours if first <= start < stop]:
            called.append(PeakSet(own, 60, peaks.price_per_kw))
    return price_at_peaks(timeline, called)
