"""Tanks of hot and chilled water, as energy accounts with no temperature."""

from typing import ClassVar

from cosim.equipment.shapes.base import COOLING, HEAT
from cosim.equipment.shapes.existing import MayExist
from cosim.equipment.shapes.store import Store
from cosim.io.schema import LARGEST


class HotWaterTank(Store):
    section, stem, title, bus = "hot_water_tank", "hot_tank", "Hot tank", HEAT


class ChilledWaterTank(MayExist, Store):
    section, stem, title, bus = "chilled_water_tank", "chilled_tank", "Chilled tank", COOLING
    stand_ins: ClassVar = {"capacity_kwh": LARGEST}
