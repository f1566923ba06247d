"""Chargers for electric vehicles: load that can wait, each vehicle until it leaves."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.calendars.when import Day, Span
from cosim.equipment.shapes.base import SERVICE_KEYS, Range
from cosim.equipment.shapes.engine import Connection, EngineModel, metered_load
from cosim.equipment.shapes.flexible import Backlog, Deferrable
from cosim.io.schema import LARGEST, FilePath, Listed, Positive, Whole
from cosim.maths.quantities import TOLERANCE

DUE_S, WAITING_KWH, STATED_KWH, USUAL_KW, MOST_KW, SESSION = range(6)
"""A vehicle in the backlog: its stated departure; what it lags behind charging from arrival; what is left of its stated
energy; and in the coming step, what charging from arrival would draw and what it can take."""


class Plugged(NamedTuple):
    """Sessions as one who knows the future has them. The first three have an entry for each control step of each."""

    session: IntArray
    step: IntArray
    most_kw: FloatArray
    arrival_hours: FloatArray
    wanted_kwh: FloatArray
    stated_kwh: FloatArray

    def left_kwh(self, backlog: Backlog, now_s: float) -> FloatArray:
        """What each session has still to take."""
        left_kwh = self.wanted_kwh * (3600 * self.arrival_hours >= now_s - 1e-3)
        for vehicle in backlog:
            own = int(vehicle[SESSION])
            left_kwh[own] = max(self.wanted_kwh[own] - self.stated_kwh[own] + vehicle[STATED_KWH], 0.0)
        return np.asarray(left_kwh)


class EVCharging(Deferrable):
    """Give a `file` of sessions, or else `count`, `hours` and `energy_kwh`. Chargers never fail or stop, so the keys
    for that are refused."""

    section = stem = "ev_charging"
    title, engine_label, is_always_listed = "EV charging", "EV Charging Power", False
    charges_vehicles = True
    kw: ClassVar[float] = LARGEST  # type: ignore[misc]
    zones: ClassVar[tuple[str, ...]] = ("*",)  # type: ignore[misc]
    plugs_fraction: ClassVar[float] = 0.0  # type: ignore[misc]
    window_hours: ClassVar[float] = 24.0  # type: ignore[misc]

    port_kw: Positive
    """The most that one vehicle takes."""
    file: FilePath | None = None
    """A row for each session, with its arrival, departure and energy. It may have what the driver stated, too."""
    clock: Literal["wall", "standard"] | None = None
    """Of the file's times. Default: standard time under the header `arrival`, and otherwise the wall clock."""
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    """For dates that could be read in two ways."""
    count: Annotated[Whole, Field(ge=0, le=10_000)] | None = None
    """Vehicles each day."""
    hours: Span | None = None
    """Their stay, such as `"08:00-17:00"` or `"18:00-06:00"`."""
    days: Annotated[tuple[Day, ...], Field(min_length=1), Listed] = ("weekdays",)
    """The days on which they arrive."""
    energy_kwh: Positive | None = None
    """What each takes in a stay."""

    @model_validator(mode="after")
    def _has_sessions(self) -> Self:
        given = [each is not None for each in (self.count, self.hours, self.energy_kwh)]
        if any(given) if self.file else not all(given):
            raise ValueError("needs either a file of sessions, or count, hours and energy_kwh. Give one or the other.")
        if self.may_stop:
            raise ValueError(f"takes none of {', '.join(SERVICE_KEYS)}. Leave such times out of its sessions.")
        return self

    @property
    def size(self) -> float:
        return self.port_kw * (1 if self.count is None else self.count)

    @property
    def limit_columns(self) -> tuple[str, ...]:
        return f"{self.key}_may_wait_kwh", f"{self.key}_make_up_kw"

    def connect(self, model: EngineModel) -> Connection:
        return metered_load(model, self.key, [self.bus], lambda _, duty: duty.most_kw - duty.kw)

    def _least_kw(self, vehicle: list[float], now_s: float, hours: float) -> float:
        """What it must take now to have its stated energy by its stated departure. Past either, that is all it can."""
        later_kwh = self.port_kw * ((vehicle[DUE_S] - now_s) / 3600 - hours)
        if later_kwh <= 0 or vehicle[STATED_KWH] <= 0:
            return vehicle[MOST_KW]
        return min(max(vehicle[STATED_KWH] - later_kwh, 0.0) / hours, vehicle[MOST_KW])

    def net_range_kw(self, backlog: Backlog, now_s: float, hours: float) -> Range[float]:
        usual_kw = sum(each[USUAL_KW] for each in backlog)
        least_kw = sum(self._least_kw(each, now_s, hours) for each in backlog)
        return Range(usual_kw - sum(each[MOST_KW] for each in backlog), usual_kw - least_kw)

    def make_up_range_kw(self, backlog: Backlog, now_s: float, hours: float, hours_after: float) -> Range[float]:
        low_kw, high_kw, _ = self.net_range_kw(backlog, now_s, hours)
        return Range(max(-high_kw, 0.0), max(-low_kw, 0.0))

    def range_kw(
        self, most_kw: float, backlog: Backlog, made_up_kw: float, now_s: float, hours: float, hours_after: float
    ) -> Range[float]:
        low_kw, high_kw, _ = self.net_range_kw(backlog, now_s, hours)
        return Range(max(low_kw + made_up_kw, 0.0), max(high_kw + made_up_kw, 0.0))

    def advance(
        self,
        backlog: Backlog,
        deferred_kw: float,
        made_up_kw: float,
        now_s: float,
        hours: float,
        parts_kw: Mapping[str, float] | None = None,
    ) -> None:
        total_kw = sum(each[USUAL_KW] for each in backlog) - deferred_kw + made_up_kw
        for vehicle, kw in zip(
            backlog, self._shared_kw(backlog, total_kw, now_s, hours, parts_kw).tolist(), strict=True
        ):
            vehicle[WAITING_KWH] += (vehicle[USUAL_KW] - kw) * hours
            vehicle[STATED_KWH] -= kw * hours

    def _shared_kw(
        self, backlog: Backlog, total_kw: float, now_s: float, hours: float, parts_kw: Mapping[str, float] | None
    ) -> FloatArray:
        """Least laxity first: those that charge are left with equal time to spare, as far as their ports allow.

        With `parts_kw`, each gets its own part, and any difference is shared equally.
        """
        least_kw = np.array([self._least_kw(each, now_s, hours) for each in backlog])
        if total_kw <= least_kw.sum():
            return np.asarray(least_kw * max(total_kw, 0.0) / max(least_kw.sum(), TOLERANCE))
        due_s, stated_kwh, most_kw = np.array(backlog)[:, [DUE_S, STATED_KWH, MOST_KW]].T
        spare_kw = (self.port_kw * (due_s - now_s) / 3600 - stated_kwh) / hours
        if parts_kw:
            spare_kw = -np.array([parts_kw.get(f"{self.key} {each[SESSION]:.0f}", 0.0) for each in backlog])
        # The total is piecewise linear in the common level. Its slope is the number of vehicles between their limits.
        levels = np.concatenate([spare_kw + least_kw, spare_kw + most_kw])
        order = levels.argsort(kind="stable")
        slopes = np.repeat([1, -1], len(backlog))[order].cumsum()
        totals_kw = least_kw.sum() + np.append(0, (slopes[:-1] * np.diff(levels[order])).cumsum())
        return np.asarray(np.clip(np.interp(total_kw, totals_kw, levels[order]) - spare_kw, least_kw, most_kw))
