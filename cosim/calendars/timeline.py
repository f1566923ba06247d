"""Evenly spaced steps in local standard time, and the civil clock over them."""

from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from math import gcd
from typing import Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.calendars.billing_periods import billing_periods
from cosim.errors import InputError

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]

MINUTES_PER_DAY = 1440


def standard_offset(timezone: str, year: int) -> timedelta:
    zone = ZoneInfo(timezone)
    return min(zone.utcoffset(datetime(year, month, 15)) or timedelta() for month in (1, 7))


def to_standard_time(index: pd.DatetimeIndex, timezone: str | None = None) -> pd.DatetimeIndex:
    """Stamps that know their zone, as local standard time."""
    if timezone is None and (key := getattr(index.tz, "key", None)) is None:
        return index.tz_localize(None)
    return index.tz_convert("UTC").tz_localize(None) + standard_offset(timezone or str(key), index[0].year)


class Clock(NamedTuple):
    """What the wall clock and calendar show at a series of moments."""

    month: IntArray
    day: IntArray
    weekday: IntArray  # Monday is 0
    minute: IntArray  # of the day
    holiday: BoolArray
    date: NDArray[np.datetime64]

    @property
    def is_working(self) -> BoolArray:
        return (self.weekday < 5) & ~self.holiday

    def on_dates(self, dates: NDArray[np.datetime64]) -> "Clock":
        """The same times of the week, on other days of the calendar."""
        months = dates.astype("datetime64[M]")
        return self._replace(
            month=months.astype(np.int64) % 12 + 1, day=(dates - months).astype(np.int64) + 1, date=dates
        )


@dataclass(frozen=True)
class Timeline:
    start: pd.Timestamp
    step_minutes: int
    steps: int
    timezone: str | None = None
    read_dates: tuple[date, ...] = ()
    """The days on which billing months start, where those are not the calendar's."""

    @classmethod
    def of(cls, index: pd.Index, timezone: str | None = None) -> Self:
        if not isinstance(index, pd.DatetimeIndex) or len(index) == 0:
            raise InputError("The series has no time stamps. Give it a DatetimeIndex, as cosim.read_loads does.")
        if index.tz is not None:
            index = to_standard_time(index, timezone)
        gaps_minutes = np.diff(index.to_numpy()) / np.timedelta64(1, "m")
        step_minutes = gaps_minutes[0] if len(gaps_minutes) else 60.0
        if step_minutes < 1 or step_minutes % 1 or (gaps_minutes != step_minutes).any():
            raise InputError(
                "The time stamps are not evenly spaced by whole minutes. Read the file with cosim.read_loads."
            )
        return cls(index[0], int(step_minutes), len(index), timezone)

    @classmethod
    def of_days(cls, first: date, last: date, step_minutes: int, timezone: str | None = None) -> Self:
        steps = ((last - first).days + 1) * MINUTES_PER_DAY // step_minutes
        return cls(pd.Timestamp(first), step_minutes, steps, timezone)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def end(self) -> pd.Timestamp:
        return self.start + pd.Timedelta(minutes=self.step_minutes * self.steps)

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=self.steps, freq=f"{self.step_minutes}min", name="timestamp")

    @cached_property
    def first_minute(self) -> int:
        return self.start.hour * 60 + self.start.minute

    @cached_property
    def minute(self) -> IntArray:
        """Each step's start, in minutes from the first day's midnight."""
        return self.first_minute + self.step_minutes * np.arange(self.steps, dtype=np.int64)

    @cached_property
    def day(self) -> IntArray:
        """Each step's day, counted from the first."""
        return self.minute // MINUTES_PER_DAY

    @cached_property
    def billed_dates(self) -> NDArray[np.datetime64]:
        """Each step's day in standard time."""
        dates = self.index.to_numpy().astype("datetime64[D]")
        # Under daylight saving a meter file starts an hour early, which is no day or month of its own.
        early = max(60 // self.step_minutes, 1)
        if self.timezone and self.first_minute >= 23 * 60 and self.steps > early:
            dates[:early] = dates[early]
        return dates

    @cached_property
    def _bills(self) -> tuple[IntArray, IntArray, IntArray]:
        """Each step's billing month, counted from the first; each one's month since 1970, and its length in days."""
        edges, names = billing_periods(self.read_dates, self.billed_dates[0].item(), self.billed_dates[-1].item())
        numbers = np.searchsorted(edges, self.billed_dates, side="right") - 1
        own = slice(numbers[0], numbers[-1] + 1)
        return numbers - numbers[0], names[own], np.diff(edges).astype(np.int64)[own]

    @cached_property
    def month(self) -> IntArray:
        """Each step's billing month, counted from the first."""
        return self._bills[0]

    @cached_property
    def months(self) -> pd.PeriodIndex:
        return pd.PeriodIndex.from_ordinals(self._bills[1], freq="M", name="month")

    @cached_property
    def calendar_months(self) -> list[int]:
        """Of each billing month, from 1 to 12."""
        return list(self.months.month.tolist())

    @cached_property
    def month_edges(self) -> IntArray:
        """The first step of each month, and the step after the last."""
        return np.searchsorted(self.month, np.arange(len(self.months) + 1))

    @cached_property
    def month_year(self) -> IntArray:
        return self.months.year.to_numpy()

    @cached_property
    def month_days(self) -> FloatArray:
        """How many days of each month the timeline covers."""
        return np.diff(self.month_edges) * self.step_hours / 24

    @cached_property
    def month_share(self) -> FloatArray:
        days = self._bills[2]
        is_whole = np.abs(self.month_days - days) < (1.01 / 24 if self.timezone else 1e-9)
        return np.where(is_whole, 1.0, self.month_days / days)

    def overlaps(self, start: datetime, end: datetime) -> BoolArray:
        """The steps that lie in a span, wholly or in part."""
        after = self.index > pd.Timestamp(start) - pd.Timedelta(minutes=self.step_minutes)
        return np.asarray(after & (self.index < pd.Timestamp(end)))

    def with_step(self, step_minutes: int) -> "Timeline":
        """The same span in other steps, widened to whole steps counted from midnight."""
        if step_minutes == self.step_minutes:
            return self
        lead_minutes = self.first_minute % step_minutes
        steps = -(-(lead_minutes + self.steps * self.step_minutes) // step_minutes)
        start = self.start - pd.Timedelta(minutes=lead_minutes)
        return replace(self, start=start, step_minutes=step_minutes, steps=steps)

    def split(self, grain_minutes: int) -> "Timeline":
        """The same span in the longest steps that divide both this step and the grain."""
        step_minutes = gcd(self.step_minutes, grain_minutes, self.first_minute)
        return replace(self, step_minutes=step_minutes, steps=self.steps * self.step_minutes // step_minutes)

    def resample(self, values: FloatArray, onto: "Timeline") -> FloatArray:
        """Interval means on another timeline, each over the part of its step that this one covers."""
        if onto == self:
            return values
        edges = np.arange(self.steps + 1) * float(self.step_minutes)
        offset_minutes = (onto.start - self.start) / pd.Timedelta(minutes=1)
        wanted = np.clip(offset_minutes + np.arange(onto.steps + 1) * float(onto.step_minutes), 0, edges[-1])
        cuts = np.union1d(edges[(edges > wanted[0]) & (edges < wanted[-1])], wanted)
        source = np.minimum(cuts[:-1] // self.step_minutes, self.steps - 1).astype(int)
        target = np.searchsorted(wanted, cuts[:-1], side="right") - 1
        shares = np.diff(cuts) / np.diff(wanted)[target]
        return np.bincount(target, values[source] * shares, minlength=onto.steps).astype(np.float64)

    def civil_index(self) -> pd.DatetimeIndex:
        if self.timezone is None:
            return self.index
        utc = (self.index - standard_offset(self.timezone, self.start.year)).tz_localize("UTC")
        return utc.tz_convert(self.timezone).tz_localize(None)

    def clock(self, holidays: frozenset[date] = frozenset()) -> Clock:
        civil = self.civil_index()
        days = civil.to_numpy().astype("datetime64[D]")
        return Clock(
            month=civil.month.to_numpy(np.int64),
            day=civil.day.to_numpy(np.int64),
            weekday=civil.day_of_week.to_numpy(np.int64),
            minute=(civil.hour * 60 + civil.minute).to_numpy(np.int64),
            holiday=np.isin(days, np.array(sorted(holidays), dtype="datetime64[D]")),
            date=days,
        )


def is_working_day(day: date, holidays: frozenset[date]) -> bool:
    return day.weekday() < 5 and day not in holidays


def resample_frame(frame: pd.DataFrame, onto: Timeline) -> pd.DataFrame:
    source = Timeline.of(frame.index, onto.timezone)
    return pd.DataFrame({name: source.resample(frame[name].to_numpy(float), onto) for name in frame}, onto.index)
