"""The building's own heat capacity, reached through its thermostats."""

from functools import cached_property
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.engine import Connection, EngineModel
from cosim.equipment.shapes.setpoint import Mode, Response, Setpoint
from cosim.equipment.shapes.unit import Unit
from cosim.io.schema import Listed, NonNegative

Band = Annotated[NonNegative, Field(le=6)]


class ThermalMass(Unit):
    """Precooling and preheating. Setpoints move only in zones that have people, while they are not set back."""

    section = stem = "thermal_mass"
    title, bus = "Thermal mass", ELECTRICITY
    baseline_keys: ClassVar = ("lower_c", "raise_c", "heating_lower_c", "heating_raise_c", "zones")

    lower_c: Band = 0
    """How far cooling setpoints may fall below their schedule."""
    raise_c: Band = 0
    """How far they may rise above it. That saves energy, so the optimiser will use it at most hours."""
    heating_raise_c: Band = 0
    """How far heating setpoints may rise above their schedule."""
    heating_lower_c: Band = 0
    """How far they may fall below it."""
    zones: Annotated[tuple[str, ...], Field(min_length=1), Listed] = ("*",)
    """Names or patterns (`"Perimeter_*"`) of zones or zone lists."""
    cooling_response: Response | None = None
    heating_response: Response | None = None

    @model_validator(mode="after")
    def _has_a_band(self) -> Self:
        if not self.model_fields_set & set(self.baseline_keys[:4]):
            raise ValueError("has no band. Give lower_c to precool, or heating_raise_c to preheat.")
        return self

    @property
    def rated_kw(self) -> None:
        return None

    @property
    def size(self) -> float:
        return max(self.lower_c + self.raise_c, self.heating_lower_c + self.heating_raise_c)

    @cached_property
    def setpoints(self) -> tuple[Setpoint, ...]:
        cooling = Setpoint("cooling", -self.lower_c, self.raise_c, self.zones, self.cooling_response, self.key)
        heating = Setpoint(
            "heating", -self.heating_lower_c, self.heating_raise_c, self.zones, self.heating_response, self.key
        )
        return tuple(each for each in (cooling, heating) if each.lowest_c < each.highest_c)

    def identified(self, responses: dict[Mode, Response]) -> Self:
        return self.revised(**{f"{mode}_response": response for mode, response in responses.items()})

    def connect(self, model: EngineModel) -> Connection:
        """The host moves the model's own thermostats."""
        return Connection((), lambda _: ())
