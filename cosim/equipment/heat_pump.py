"""An air-source heat pump."""

from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter, Limits
from cosim.equipment.shapes.outdoors import OutdoorC, by_rising_temperature
from cosim.io.schema import Fraction, NonNegative, Positive
from cosim.maths.quantities import Numbers, interpolated

Performance = Annotated[
    tuple[tuple[OutdoorC, NonNegative, Positive], ...], Field(min_length=1), AfterValidator(by_rising_temperature)
]


class HeatPump(Converter):
    """Its output is the heat delivered. Without an outdoor temperature, it works as rated."""

    section = stem = "heat_pump"
    title, bus = "Heat pump", HEAT
    switching_keys: ClassVar = ("min_load",)

    cop: Annotated[Positive, Field(ge=0.5, le=15)] = 3.3
    """Heat over electricity at `rated_c`, for the water temperature that it must reach. The default is REopt's."""
    rated_c: OutdoorC = 8.33
    """The outdoor temperature at which `capacity_kw` and `cop` hold. The default is AHRI's 47 °F."""
    performance: Performance = ((-20.56, 0.38, 1.5), (-8.33, 0.64, 2.3), (8.33, 1.0, 3.3), (26.67, 1.4, 4.5))
    """`[outdoor_c, capacity, COP]` points, which are scaled to the rating. The default is REopt's. Output never passes
    `capacity_kw`."""
    min_outdoor_c: OutdoorC = -20.56
    """It stops below this. The default is the lowest point of REopt's curve."""
    min_load: Fraction = 0
    """The lowest output, as a share of `capacity_kw`."""

    @property
    def follows_weather(self) -> bool:
        return True

    @property
    def rating_outdoor_c(self) -> float:
        return self.rated_c

    @cached_property
    def _scaled(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        outdoor_c, capacity, cop = np.array(self.performance).T
        rated_capacity, rated_cop = (interpolated(self.rated_c, outdoor_c, each) for each in (capacity, cop))
        return outdoor_c, capacity * self.capacity_kw / (rated_capacity or 1), cop * self.cop / rated_cop

    def capacity_at_kw(self, outdoor_c: Numbers) -> Numbers:
        points_c, capacity_kw, _ = self._scaled
        return np.minimum(interpolated(outdoor_c, points_c, capacity_kw), self.capacity_kw) * (
            outdoor_c >= self.min_outdoor_c
        )

    def power_per_kw(self, outdoor_c: Numbers) -> Numbers:
        points_c, _, cop = self._scaled
        return 1 / interpolated(outdoor_c, points_c, cop)

    def flows_per_kw(self) -> dict[str, float]:
        return {ELECTRICITY: -1 / self.cop}

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.min_load)
