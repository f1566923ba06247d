"""Ice that the building's own chiller makes."""

from typing import Annotated, ClassVar

from pydantic import Field

from cosim.equipment.shapes.base import COOLING
from cosim.equipment.shapes.existing import MayExist
from cosim.equipment.shapes.store import Store
from cosim.io.schema import LARGEST, Efficiency, Fraction


class IceStorage(MayExist, Store):
    """Its energy and its rates are of cooling."""

    section = stem = "ice_storage"
    title, bus = "Ice storage", COOLING
    stand_ins: ClassVar = {"capacity_kwh": LARGEST}

    cop_fraction: Annotated[Efficiency, Field(ge=0.1)] = 0.7
    """The chiller's COP while it makes ice, over its usual one. The default is the ratio of the Carnot COPs for brine
    at −5 °C and water at 7 °C, with condensing at 35 °C and an evaporator 2 K colder."""
    capacity_fraction: Annotated[Efficiency, Field(ge=0.1)] = 0.65
    """The same for `chiller.capacity_kw`. The default is the usual figure of ice-tank makers' design guides."""
    loss_per_hour: Annotated[Fraction, Field(lt=1)] = 0.0003
    """The share of its content that melts in an hour. The default is that of Trane's TRACE 3D Plus."""

    @property
    def chiller_fractions(self) -> tuple[float, float]:
        return self.cop_fraction, self.capacity_fraction
