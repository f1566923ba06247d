"""What a kind of equipment needs to put itself into an EnergyPlus model."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

PREFIX = "cosim"
"""Starts the name of every object that we add."""
ZERO, ANY_NUMBER = f"{PREFIX} zero", f"{PREFIX} any number"
"""A schedule and a schedule type that the host provides."""
REQUESTED_POWER = ("On-Site Generator Control", "Requested Power")
"""The actuator of any of the engine's generators, less its name."""
FUEL_TYPES = {
    "electricity": ("Electricity",),
    "gas": ("NaturalGas",),
    "fuel_oil": ("FuelOilNo2", "FuelOilNo1"),
    "diesel": ("Diesel",),
    "propane": ("Propane",),
    "gasoline": ("Gasoline",),
    "coal": ("Coal",),
    "other_fuel_1": ("OtherFuel1",),
    "other_fuel_2": ("OtherFuel2",),
}
"""The engine's names for each metered bus. Our own objects use the first."""

Names = tuple[str, ...]
"""An actuator: (component type, control type, key)."""
Term = tuple[str, str, float]
"""(output variable, key, kW per unit of it)"""


class EngineModel(Protocol):
    def add(self, kind: str, *values: Any) -> None:
        """An object from its fields in IDF order. None leaves one blank."""

    def all(self, kind: str) -> list[Any]: ...


class Duty(NamedTuple):
    """What a unit is to do in a step."""

    kw: float
    """Its output."""
    most_kw: float = math.inf
    """What a source could give."""
    drawn_kw: Mapping[str, float] = {}
    """What a converter or a store takes from each metered bus."""


class Connection(NamedTuple):
    actuators: Sequence[Names]
    values: Callable[[Duty], Sequence[float]]
    """The actuators' values."""
    readings: tuple[Term, ...] = ()
    """Their sum is its output as the engine took it. Without any, it is what was asked."""


def add_constant(model: EngineModel, name: str) -> Names:
    """A schedule that is zero until its actuator, which is returned, says otherwise."""
    model.add("Schedule:Constant", name, ANY_NUMBER, 0)
    return ("Schedule:Constant", "Schedule Value", name)


def metered_load(
    model: EngineModel, key: str, buses: Sequence[str], drawn_kw: Callable[[str, Duty], float]
) -> Connection:
    """Puts `drawn_kw(bus, duty)` on the meter of each bus."""
    actuators, use = [], f"{PREFIX} {key.replace('_', ' ')}"
    for bus in buses:
        actuators.append(add_constant(model, f"{use} {bus}"))
        model.add("Exterior:FuelEquipment", f"{use} {bus}", FUEL_TYPES[bus][0], f"{use} {bus}", 1000, use)
    return Connection(actuators, lambda duty: [drawn_kw(bus, duty) for bus in buses])
