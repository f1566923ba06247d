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
    shed_order: Annotated[tuple[EndUse, ...], AfterValidator(_each_once), Listed] = END_USES
    """Closed loop: the first to be shed comes first. Any that are left out follow, in the default order."""
    fuel_kwh: dict[FuelName, NonNegative] = Field(default_factory=dict)
    """What the generators can burn of each fuel in one outage, such as `{ diesel = 20000 }`. Default: no limit."""
    failure_to_start: Annotated[Fraction, Field(lt=1)] = 0
    """Survival only: the probability that a generator at rest does not start. REopt takes 0.0094."""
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

    def is_down(self, timeline: Timeline) -> BoolArray:
        """The steps that an outage covers, in whole or in part."""
        is_down = np.zeros(timeline.steps, dtype=bool)
        for outage in self.outages:
            is_down |= timeline.overlaps(outage.start, outage.end)
        return is_down
