"""Tanks of hot and chilled water, as energy accounts with no temperature."""

from cosim.equipment.shapes.base import COOLING, HEAT
from cosim.equipment.shapes.store import Store


class HotWaterTank(Store):
    section, stem, title, bus = "hot_water_tank", "hot_tank", "Hot tank", HEAT


class ChilledWaterTank(Store):
    section, stem, title, bus = "chilled_water_tank", "chilled_tank", "Chilled tank", COOLING
