"""A flexible load: electricity that the building can do without, or can take later."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, ClassVar, cast

from pydantic import Field

from cosim.equipment.shapes.base import ELECTRICITY, OFF, Range
from cosim.equipment.shapes.engine import Connection, EngineModel
from cosim.equipment.shapes.unit import RunState, Unit
from cosim.io.schema import Fraction, Listed, NonNegative, Positive, Whole
from cosim.maths.quantities import TOLERANCE, N, larger, positive, total


class Flexible(Unit):
    bus = ELECTRICITY
    charges_vehicles: ClassVar[bool] = False
    """Whether it is the load of vehicles, which comes on top of the building's own."""

    if TYPE_CHECKING:
        kw: float
        zones: tuple[str, ...]
    cost_per_kwh: NonNegative = 0
    """Cost of each kWh taken away."""

    @property
    def potential_column(self) -> str:
        """Where a host that knows it reports how much it could take away."""
        return f"{self.key}_potential_kw"

    @property
    def limit_columns(self) -> tuple[str, ...]:
        """For vehicles: how much of it may wait, and how fast it can be made up."""
        return ()


class FlexibleLoad(Flexible):
    """A part of the building's own load."""

    is_always_listed = True
    baseline_keys = ("zones", "cooling_setpoint_rise_c")

    kw: NonNegative
    """The most load that it takes away. Zero leaves the measure out."""
    zones: Annotated[tuple[str, ...], Field(min_length=1), Listed] = ("*",)
    """Closed loop: names or patterns (`"Perimeter_*"`) of zones or zone lists."""

    @property
    def size(self) -> float:
        return self.kw

    def connect(self, model: EngineModel) -> Connection:
        """The host turns the model's own lights and plug loads down."""
        return Connection((), lambda *_: ())


class Sheddable(FlexibleLoad):
    max_hours_per_month: NonNegative | None = None
    """Hours in a billing month."""
    max_episodes_per_month: Annotated[Whole, Field(ge=0)] | None = None
    """Episodes that start in a billing month. Times `max_episode_hours`, it also limits the month's hours."""
    max_episode_hours: Annotated[Positive, Field(le=168)] | None = None
    """The longest episode."""
    cost_per_episode: NonNegative = 0
    """Cost of each episode."""
    lights_fraction: Fraction = 0.3
    """Closed loop: the most that lights are dimmed."""
    plugs_fraction: Fraction = 0.15
    """Closed loop: the most that plug loads are cut."""
    cooling_setpoint_rise_c: Annotated[NonNegative, Field(le=10)] = 0
    """Closed loop: the most that cooling setpoints are raised, for what dimming leaves of `kw`."""

    @property
    def counts_episodes(self) -> bool:
        return self.max_episodes_per_month is not None or self.cost_per_episode > 0

    @property
    def monthly_hours(self) -> float | None:
        """Episodes imply a limit on hours. A relaxed program needs it, since it can curtail thinly and never start."""
        limits = [] if self.max_hours_per_month is None else [self.max_hours_per_month]
        if self.max_episodes_per_month is not None and self.max_episode_hours is not None:
            limits.append(self.max_episodes_per_month * self.max_episode_hours)
        return min(limits, default=None)

    def oddities(self) -> Iterator[str]:
        limits = self.max_hours_per_month, self.max_episodes_per_month, self.allowed_hours
        if all(limit is None for limit in limits) and not (self.cost_per_kwh or self.cost_per_episode):
            yield f"{self.section.capitalize()} {self.name} has no limit and no cost, so optimisers always use it."

    def range_kw(self, most_kw: float, run: RunState, hours: float, hours_left: float, episodes: float) -> Range[float]:
        """In the coming step it sheds all that it can, or nothing. `episodes` is how many the month has left."""
        so_far_hours = run.hours if run.on else 0
        may_go_on = self.max_episode_hours is None or so_far_hours + hours <= self.max_episode_hours + TOLERANCE
        has_budget = hours_left >= hours - TOLERANCE and (run.on or episodes > 0.5)
        return Range(most_kw, most_kw) if most_kw > TOLERANCE and may_go_on and has_budget else OFF


Backlog = list[list[float]]
"""Each entry starts with the seconds at which it is due, and its kWh."""
_INSTANT_S = 1e-3


class Deferrable(Flexible):
    """Load that is put off, and made up later. Its state is a backlog."""

    if TYPE_CHECKING:
        window_hours: float
        plugs_fraction: float

    def net_range_kw(self, backlog: Backlog, now_s: float, hours: float) -> Range[float]:
        """For vehicles: put off less made up, in the coming step."""
        raise NotImplementedError

    def make_up_range_kw(self, backlog: Backlog, now_s: float, hours: float, hours_after: float) -> Range[float]:
        raise NotImplementedError

    def range_kw(
        self, most_kw: float, backlog: Backlog, made_up_kw: float, now_s: float, hours: float, hours_after: float
    ) -> Range[float]:
        """What may be put off in the coming step."""
        raise NotImplementedError

    def advance(
        self,
        backlog: Backlog,
        deferred_kw: float,
        made_up_kw: float,
        now_s: float,
        hours: float,
        parts_kw: Mapping[str, float] | None = None,
    ) -> None:
        raise NotImplementedError


class Shiftable(FlexibleLoad, Deferrable):
    """Its backlog is oldest first. In a grid outage nothing is made up, so load may be overdue afterwards."""

    made_up_total: ClassVar[str]
    """The output that holds what all such loads make up."""

    window_hours: Annotated[Positive, Field(le=168)]
    """The longest that load may wait."""
    plugs_fraction: Fraction = 0.25
    """Closed loop: the share of plug loads that can wait."""

    def left_waiting_kwh(self, backlog: Backlog, hours: N) -> N:
        """What is left of a backlog after so long, if it is made up as fast as it can be."""
        return cast(N, positive(sum(kwh for _, kwh in backlog) - self.kw * hours))

    def may_wait_kwh(self, backlog: Backlog, now_s: float, hours: N) -> N:
        """How much of a backlog may still be waiting after so long: what is not due, or cannot be made up."""
        not_due_kwh = total(kwh * (due_s > now_s + 3600 * hours + _INSTANT_S) for due_s, kwh in backlog)
        return cast(N, larger(not_due_kwh, self.left_waiting_kwh(backlog, hours)))

    def most_backlog_kwh(self, backlog: Backlog, hours: N, hours_after: N) -> N:
        """After so long, with `hours_after` left of the run: no more than can still be made up in it."""
        return cast(N, larger(self.kw * hours_after, self.left_waiting_kwh(backlog, hours)))

    def make_up_range_kw(self, backlog: Backlog, now_s: float, hours: float, hours_after: float) -> Range[float]:
        waiting_kwh = sum(kwh for _, kwh in backlog)
        kept_kwh = min(self.may_wait_kwh(backlog, now_s, hours), self.most_backlog_kwh(backlog, hours, hours_after))
        return Range(max(waiting_kwh - kept_kwh, 0.0) / hours, min(self.kw, waiting_kwh / hours))

    def range_kw(
        self, most_kw: float, backlog: Backlog, made_up_kw: float, now_s: float, hours: float, hours_after: float
    ) -> Range[float]:
        room_kwh = self.most_backlog_kwh(backlog, hours, hours_after) - sum(kwh for _, kwh in backlog)
        can_wait = self.window_hours >= hours - TOLERANCE
        return Range(0.0, max(min(most_kw, room_kwh / hours + made_up_kw), 0.0) * can_wait)

    def advance(
        self,
        backlog: Backlog,
        deferred_kw: float,
        made_up_kw: float,
        now_s: float,
        hours: float,
        parts_kw: Mapping[str, float] | None = None,
    ) -> None:
        """First in, first out."""
        left_kwh = made_up_kw * hours
        while backlog and backlog[0][1] <= left_kwh + 1e-9:
            left_kwh -= backlog.pop(0)[1]
        if backlog:
            backlog[0][1] -= left_kwh
        if deferred_kw > 1e-9:
            whole_steps = int(self.window_hours / hours + 1e-9)
            backlog.append([now_s + 3600 * hours * (whole_steps + 1), deferred_kw * hours])
