"""A chiller driven by electricity, beside the building's own."""

from typing import Annotated

from pydantic import Field

from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.io.schema import Fraction, Positive


class ElectricChiller(Converter):
    """Its output is the cooling delivered."""

    section = stem = "electric_chiller"
    title, bus = "Electric chiller", COOLING

    cop: Annotated[Positive, Field(ge=0.5, le=20)]
    """Cooling over electricity, with its pumps and tower, at the temperature at which it gives off its heat."""
    heat_recovery: Fraction = 0
    """The share of its rejected heat that goes to the heat bus."""

    def flows_per_kw(self) -> dict[str, float]:
        """rejected heat = cooling + electricity"""
        return {ELECTRICITY: -1 / self.cop, HEAT: self.heat_recovery * (1 + 1 / self.cop)}
