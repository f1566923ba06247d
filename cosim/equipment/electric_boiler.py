"""A boiler that makes heat from electricity."""

from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.io.schema import Efficiency


class ElectricBoiler(Converter):
    """Its output is the heat delivered."""

    section = stem = "electric_boiler"
    title, bus = "Electric boiler", HEAT

    efficiency: Efficiency = 1
    """Heat over electricity."""

    def flows_per_kw(self) -> dict[str, float]:
        return {ELECTRICITY: -1 / self.efficiency}
