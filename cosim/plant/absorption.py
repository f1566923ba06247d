"""A chiller driven by recovered heat."""

from functools import cached_property
from typing import Annotated

from pydantic import Field

from cosim.plant.base import Asset, Quantity
from cosim.schema import Fraction, NonNegative, Positive


class AbsorptionChiller(Asset):
    capacity_kw: NonNegative
    """Cooling delivered. Zero leaves the chiller out."""
    cop: Annotated[Positive, Field(ge=0.05, le=2.5)] = 0.7
    """Cooling over driving heat. The default is a single-effect machine's."""
    min_load: Fraction = 0
    """The lowest output, as a share of capacity."""
    min_run_hours: Annotated[NonNegative, Field(le=168)] = 0
    """The shortest run. It stops sooner only for lack of heat or of cooling load."""
    parasitic_kw: NonNegative = 0
    """Power that it draws whenever it is on."""
    parasitic_per_kw: Fraction = 0
    """Power that it draws per kW of cooling, for its pumps and its extra tower load."""
    om_per_kwh: NonNegative = 0
    """Upkeep per kWh of cooling."""

    @cached_property
    def is_switched(self) -> bool:
        return bool(self.min_load or self.min_run_hours or self.parasitic_kw)

    @cached_property
    def min_kw(self) -> float:
        return self.capacity_kw * max(self.min_load, 1e-4 if self.is_switched else 0)

    def power_kw(self, cooling_kw: Quantity, on: Quantity) -> Quantity:
        return on * self.parasitic_kw + cooling_kw * self.parasitic_per_kw
