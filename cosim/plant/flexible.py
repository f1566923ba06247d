"""Load that can be dropped, and load that can wait."""

from typing import Annotated

from pydantic import Field

from cosim.plant.base import TOLERANCE, Asset, Name, RunState
from cosim.schema import Fraction, Listed, NonNegative, Positive, Whole
from cosim.when import Times


class Measure(Asset):
    name: Name | None = None
    """Names its columns and its `--set` keys. Default: its number."""
    kw: NonNegative
    """The most load that it takes away. Zero leaves the measure out."""
    cost_per_kwh: NonNegative = 0
    """Cost of each kWh taken away."""
    allowed_hours: Times | None = None
    """When it may be used: `"07:00-22:00"`, or tables of `months`, `days` and `hours`."""
    zones: Annotated[tuple[str, ...], Field(min_length=1), Listed] = ("*",)
    """Closed loop: names or patterns (`"Perimeter_*"`) of zones or zone lists."""


class Curtailment(Measure):
    """A measure is on or off for a whole step, as in the papers."""

    max_hours_per_month: NonNegative | None = None
    """Hours in a calendar month."""
    max_episodes_per_month: Annotated[Whole, Field(ge=0)] | None = None
    """Episodes that start in a calendar month. Times `max_episode_hours`, it also limits the month's hours."""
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

    def may_continue(self, run: RunState, hours: float) -> bool:
        so_far_hours = run.hours if run.on else 0
        return self.max_episode_hours is None or so_far_hours + hours <= self.max_episode_hours + TOLERANCE


class Reschedulable(Measure):
    """Load that is put off is made up, first in first out, at no more than `kw`, and before the run ends."""

    window_hours: Annotated[Positive, Field(le=168)]
    """The longest that load may wait."""
    plugs_fraction: Fraction = 0.25
    """Closed loop: the share of plug loads that can wait."""
