"""Grid outages, and what the site must carry through them."""

from datetime import datetime, timedelta
from typing import Annotated, Literal, cast, get_args

import numpy as np
from pydantic import AfterValidator, Field, NaiveDatetime

from cosim.calendars.timeline import BoolArray, Timeline
from cosim.io.schema import Fraction, Listed, NonNegative, Number, Positive, Section, Whole
from cosim.maths.quantities import N, clipped
from cosim.plant.fuels import FuelName

EndUse = Literal["plant", "air_loops", "plugs", "lights", "refrigeration"]
RECOVERY_HOURS = 24  # one cycle of the loads, so that a restart at night takes in the next day's peak
END_USES: tuple[EndUse, ...] = get_args(EndUse)


def _each_once(order: tuple[EndUse, ...]) -> tuple[EndUse, ...]:
    if len(set(order)) < len(order):
        raise ValueError("names an end use twice. List each once, the first to be shed first.")
    return order


class GridOutage(Section):
    start: NaiveDatetime
    """A date and time in standard time."""
    hours: Annotated[Positive, Field(le=8784)]
    """Its length."""

    @property
    def end(self) -> datetime:
        return self.start + timedelta(hours=self.hours)


class Resilience(Section):
    outages: Annotated[tuple[GridOutage, ...], Listed] = ()
    """When the grid is down. The controller gets no notice of them."""
    critical_fraction: Fraction = 1
    """The share of the electric load that must be carried. The rest is shed."""
    critical_kw: NonNegative | None = None
    """The most that the critical load can be."""
    critical_zones: Annotated[tuple[str, ...], Listed] = ()
    """Names or patterns of a building's zones. Their lights, plug loads and conditioning are the critical load, and
    the two keys above apply to that. Indoor conditions are judged there."""
    serve_spare: bool = False
    """Whether other load gets the capacity that is left, of the sun and of fuel that is not limited."""
    lost_load_per_kwh: NonNegative | None = None
    """The value of critical load that is not served. It gives `avoided_outage_cost`, and is in no bill."""
    min_off_hours: Annotated[NonNegative, Field(le=8784)] = 1
    """Closed loop: how long an end use stays off once it is dropped."""
    return_hours: Annotated[NonNegative, Field(le=24)] = 0
    """Closed loop: after an outage, conditioning that was off returns in four stages of zones over this time."""
    shed_order: Annotated[tuple[EndUse, ...], AfterValidator(_each_once), Listed] = END_USES
    """Closed loop: the first to be shed comes first. Any that are left out follow, in the default order."""
    fuel_kwh: dict[FuelName, NonNegative] = Field(default_factory=dict)
    """What the generators can burn of each fuel in one outage, such as `{ diesel = 20000 }`. Default: no limit."""
    failure_to_start: Annotated[Fraction, Field(lt=1)] = 0
    """Survival only: the probability that a generator that is off does not start. REopt takes 0.0094."""
    repairs: bool = True
    """Survival only: whether generators are repaired during the outage, as in a run. In REopt they are not."""
    longest_outage_hours: Annotated[Whole, Field(ge=1, le=8784)] = 336
    """The last duration that `cosim survive` lists."""
    heat_index_limit_c: Annotated[Number, Field(ge=20, le=60)] = 32.2
    """Hours above this are counted. The default is where the US National Weather Service urges extreme caution."""
    cold_limit_c: Annotated[Number, Field(ge=-20, le=25)] = 12.2
    """Hours below this are counted. The default, 54 °F, is the lower limit in LEED's passive survivability credit."""

    @property
    def full_shed_order(self) -> tuple[EndUse, ...]:
        return tuple(dict.fromkeys((*self.shed_order, *END_USES)))

    def critical_load_kw(self, electric_kw: N) -> N:
        most_kw = np.inf if self.critical_kw is None else self.critical_kw
        return cast(N, clipped(electric_kw * self.critical_fraction, 0.0, most_kw))

    def describe_critical(self) -> str:
        zones = ", ".join(self.critical_zones)
        whole = f"the lights, plug loads and conditioning of {zones}" if zones else "the electric load"
        most = "" if self.critical_kw is None else f", up to {self.critical_kw:,g} kW"
        return f"{self.critical_fraction * 100:g}% of {whole}{most}"

    def spans(self, timeline: Timeline) -> list[tuple[int, int, int]]:
        """Each outage's first step, the step after its last, and that after its recovery. Those that touch are one."""
        edges = np.flatnonzero(np.diff(self.is_down(timeline), prepend=False, append=False)).reshape(-1, 2)
        return [(start, stop, stop + round(RECOVERY_HOURS / timeline.step_hours)) for start, stop in edges.tolist()]

    def is_down(self, timeline: Timeline) -> BoolArray:
        """The steps that an outage covers, in whole or in part."""
        is_down = np.zeros(timeline.steps, dtype=bool)
        for outage in self.outages:
            is_down |= timeline.overlaps(outage.start, outage.end)
        return is_down
