"""What every unit has, the building's boiler and chiller included: a bus, a key, and times when it cannot run."""

from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, NaiveDatetime, model_validator

from cosim.calendars.timeline import BoolArray, Timeline
from cosim.calendars.when import Times, share
from cosim.io.schema import Efficiency, Listed, Positive, Section
from cosim.maths.quantities import TOLERANCE, Numbers, clipped

ELECTRICITY, HEAT, COOLING = "electricity", "heat", "cooling"
"""The buses, beside one for each fuel. Spare heat is vented; what the others lack, the grid or the chiller gives."""

_N_co = TypeVar("_N_co", bound=Numbers, covariant=True)


class Range(NamedTuple, Generic[_N_co]):
    """What a unit can give in a step. For a store, the low end is negative: the most that it can take."""

    low_kw: _N_co
    high_kw: _N_co
    must_run: bool = False
    """Otherwise a converter may also be off."""

    def running_kw(self, asked_kw: Numbers) -> Numbers:
        """A converter's nearest output. Any request starts it."""
        kw = clipped(asked_kw, self.low_kw, self.high_kw)
        return kw if self.must_run else kw * (asked_kw > TOLERANCE)


OFF = Range(0.0, 0.0)


def _through_the_day(value: Any) -> Any:
    if isinstance(value, str) and len(value) == len("2018-07-01"):
        value = date.fromisoformat(value)
    return datetime.combine(value + timedelta(days=1), time()) if type(value) is date else value


class Maintenance(Section):
    start: NaiveDatetime
    """The first day, or a date and time in standard time."""
    end: Annotated[NaiveDatetime, BeforeValidator(_through_the_day)]
    """The last day, included, or the date and time at which the unit is back."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.end <= self.start:
            raise ValueError("ends before it starts. Swap start and end.")
        return self


class BaseUnit(Section):
    section: ClassVar[str]
    """Its table in the site file."""
    stem: ClassVar[str]
    """Starts the names of its outputs."""
    title: ClassVar[str]
    """For people."""
    bus: ClassVar[str]
    """The bus that it supplies."""

    allowed_hours: Times | None = None
    """When it may run: `"07:00-22:00"`, or tables of `months`, `days` and `hours`."""
    maintenance: Annotated[tuple[Maintenance, ...], Listed] = ()
    """Planned stops, which the controller knows of."""
    availability: Efficiency = 1
    """The share of time that it is not down after a failure."""
    mean_outage_hours: Annotated[Positive, Field(ge=0.1)] = 5
    """Mean length of a failure. The default is that of Firestone and Marnay 2007, for engines."""

    @cached_property
    def key(self) -> str:
        """Unique within a site."""
        return self.stem

    @property
    def label(self) -> str:
        """For messages."""
        return self.section

    @property
    def can_fail(self) -> bool:
        return self.availability < 1

    @property
    def may_stop(self) -> bool:
        """Whether there are times at which it cannot run."""
        return self.can_fail or bool(self.maintenance) or self.allowed_hours is not None

    def in_service(self, timeline: Timeline) -> BoolArray:
        """The steps outside maintenance. In a grid outage it may run in all of these."""
        in_service = np.ones(timeline.steps, dtype=bool)
        for outage in self.maintenance:
            in_service &= ~timeline.overlaps(outage.start, outage.end)
        return in_service

    def permitted(self, timeline: Timeline, holidays: frozenset[date]) -> BoolArray:
        """The steps that lie wholly in its allowed hours and outside maintenance."""
        is_allowed = True if self.allowed_hours is None else share(self.allowed_hours, timeline, holidays) == 1
        return self.in_service(timeline) & is_allowed


SERVICE_KEYS = tuple(BaseUnit.model_fields)
