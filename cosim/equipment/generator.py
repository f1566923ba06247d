"""A fuel-fired generator with heat recovery."""

from dataclasses import fields
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter, Limits
from cosim.equipment.shapes.engine import (
    FUEL_TYPES,
    PREFIX,
    REQUESTED_POWER,
    ZERO,
    Connection,
    Duty,
    EngineModel,
    Names,
)
from cosim.equipment.shapes.existing import MayExist
from cosim.equipment.shapes.outdoors import OutdoorC
from cosim.equipment.shapes.part_load import PartLoadCurve, PartLoadRatios, check_part_load
from cosim.io.schema import Efficiency, Fraction, NonNegative, Number, Positive, Section, Whole
from cosim.maths.quantities import TOLERANCE, Numbers, positive
from cosim.plant.fuels import GAS, FuelName


class Derate(Section):
    """The loss of capacity in heat and at altitude. The defaults are for engines, from the US EPA's Catalog of CHP
    Technologies. Turbines lose more; use the maker's figures."""

    above_c: OutdoorC = 25
    """Capacity falls above this outdoor temperature."""
    per_c: Annotated[Fraction, Field(le=0.05)] = 0.0018
    """The share of it that is lost for each degree."""
    altitude_m: Annotated[Number, Field(ge=-500, le=5000)] | None = None
    """Default: that of the building's weather file, or else sea level."""
    above_m: NonNegative = 305
    """Capacity falls above this altitude."""
    per_km: Annotated[Fraction, Field(le=0.2)] = 0.13
    """The share of it that is lost for each 1,000 m."""

    def share(self, outdoor_c: Numbers) -> Numbers:
        thin_air = self.per_km * max((self.altitude_m or 0) - self.above_m, 0) / 1000
        return (1 - thin_air) * positive(1 - self.per_c * positive(outdoor_c - self.above_c))


def _switched(value: Any) -> Any:
    return {} if value is True else None if value is False else value


class Generator(MayExist, Converter):
    """Its output is electricity."""

    section = stem = "generator"
    title, bus, engine_label, is_always_listed = "Generated", ELECTRICITY, "Generator Power", True
    stand_ins: ClassVar = {"capacity_kw": 1.0, "efficiency": 0.01}

    count: Annotated[Whole, Field(ge=0, le=20)] = 1
    """Identical units. Each fails on its own, and all other keys are for one unit."""
    efficiency: Efficiency
    """Electric output over fuel, at full load, on the higher heating value."""
    fuel: FuelName = GAS
    """`"gas"`, or a name from `[fuels]`."""
    no_load_fuel: Annotated[Fraction, Field(lt=1)] = 0
    """The share of full-load fuel that it burns whenever it is on."""
    part_load: PartLoadRatios = ()
    """`[share of capacity, efficiency]` points, in place of `no_load_fuel`. Fuel is straight between them."""
    derate: Annotated[Derate | None, BeforeValidator(_switched)] = None
    """`true` takes the table's defaults. Fuel at a given output stays the same."""
    min_load: Fraction = 0
    """The lowest output, as a share of capacity."""
    heat_to_power: NonNegative = 0
    """Recoverable heat per unit of electric output."""
    start_cost: NonNegative = 0
    """Cost of each start."""
    min_up_hours: Annotated[NonNegative, Field(le=168)] = 0
    """The shortest run. A failure or a forbidden hour ends a run sooner."""
    min_down_hours: Annotated[NonNegative, Field(le=168)] = 0
    """The shortest rest."""
    ramp_kw_per_hour: Positive | None = None
    """The fastest change of output. It may always start to, and stop from, its minimum load."""
    max_hours_per_month: NonNegative | None = None
    """Run hours in a billing month."""
    max_hours_per_year: NonNegative | None = None
    """Run hours in a year of bills."""
    max_fuel_kwh_per_month: NonNegative | None = None
    """Fuel in a billing month."""
    max_fuel_kwh_per_year: NonNegative | None = None
    """Fuel in a year of bills."""

    @model_validator(mode="after")
    def _conserves_energy(self) -> Self:
        if (total := self.efficiency * (1 + self.heat_to_power)) > 1 + TOLERANCE:
            raise ValueError(
                f"gives {total:.2f} kWh of power and heat from 1 kWh of fuel. "
                f"Lower heat_to_power to {1 / self.efficiency - 1:.2f} or less, or lower efficiency."
            )
        check_part_load(self.part_load, self.efficiency, "efficiency")
        if self.part_load and self.no_load_fuel:
            raise ValueError("has both part_load and no_load_fuel. Remove no_load_fuel, which the points imply.")
        if any(efficiency * (1 + self.heat_to_power) > 1 + TOLERANCE for _, efficiency in self.part_load):
            raise ValueError("gives more power and heat than its fuel holds, at a point of part_load. Use fractions.")
        if self.existing and (self.part_load or self.derate):
            raise ValueError("has part_load or derate, but the model's own unit has its curves. Remove them.")
        if self.fuel == "coal":
            raise ValueError('burns coal, which an engine cannot. Use "other_fuel_1", and set its kg_per_kwh.')
        if self.existing and self.count > 1:
            raise ValueError("has a count, but existing names one unit. Write a [[generator]] for each.")
        return self

    def units(self) -> tuple[Self, ...]:
        if self.count == 1 or not self.size:
            return super().units()
        return tuple(self.revised(name=f"{self.name}_{number + 1}", count=1) for number in range(self.count))

    @cached_property
    def curves(self) -> dict[str, PartLoadCurve]:
        if not (self.part_load and self.capacity_kw):
            return {}
        return {self.fuel: PartLoadCurve.through(self.part_load, self.capacity_kw, self.efficiency)}

    @cached_property
    def _no_load_share(self) -> float:
        curve = self.curves.get(self.fuel)
        return curve.no_load_kw * self.efficiency / self.capacity_kw if curve else self.no_load_fuel

    def flows_per_kw(self) -> dict[str, float]:
        """fuel = capacity / efficiency · (no_load_fuel · on + (1 − no_load_fuel) · output / capacity)"""
        return {HEAT: self.heat_to_power, self.fuel: -(1 - self._no_load_share) / self.efficiency}

    def flows_when_on(self) -> dict[str, float]:
        return {self.fuel: -self.capacity_kw * self._no_load_share / self.efficiency}

    @property
    def follows_weather(self) -> bool:
        return bool(self.derate and self.derate.per_c)

    @property
    def rating_outdoor_c(self) -> float:
        return self.derate.above_c if self.derate else 0.0

    def capacity_at_kw(self, outdoor_c: Numbers) -> Numbers:
        return self.capacity_kw * self.derate.share(outdoor_c) if self.derate else self.capacity_kw

    def at_elevation(self, elevation_m: float) -> Self:
        if self.derate is None or self.derate.altitude_m is not None:
            return self
        return self.revised(derate=self.derate.model_copy(update={"altitude_m": elevation_m}))

    @cached_property
    def limits(self) -> Limits:
        return Limits(**{field.name: getattr(self, field.name) for field in fields(Limits)})

    @property
    def is_rationed(self) -> bool:
        """The released name of `has_budget`."""
        return self.has_budget

    def connect(self, model: EngineModel) -> Connection:
        """Heat is not the engine object's: it enters through a loop's link."""
        name, kind, rated_w = (
            f"{PREFIX} generator {self.name}",
            "Generator:InternalCombustionEngine",
            self.capacity_kw * 1000,
        )
        curve, none, exhaust = (f"{name} {part}" for part in ("efficiency", "no heat", "exhaust"))
        # efficiency = C1 · x / (C2 + x) at part load x gives the straight fuel line exactly.
        running = 1 - self.no_load_fuel
        model.add("Curve:RectangularHyperbola1", curve, self.efficiency / running, self.no_load_fuel / running, 0, 0, 1)
        model.add("Curve:Quadratic", none, 0, 0, 0, 0, 1)
        # The exhaust's figures and the heating value only have to be valid, since nothing reads their results.
        model.add("Curve:Quadratic", exhaust, 400, 0, 0, 0, 1)
        heat, fuel = (
            (none, none, none, exhaust, 0.01, 0.9, 1e-6, 150),
            (55_500, 0, None, None, FUEL_TYPES[self.fuel][0]),
        )
        # No outlet node: nothing reads it, and an AirflowNetwork duct system refuses a node that it does not know.
        model.add(kind, name, rated_w, None, 0, 1, 1, curve, *heat, *fuel)
        model.add("ElectricLoadCenter:Generators", name, name, kind, rated_w, None, None)
        model.add(
            "ElectricLoadCenter:Distribution", name, name, "TrackSchedule", None, ZERO, None, "AlternatingCurrent"
        )
        actuators: list[Names] = [(*REQUESTED_POWER, name)]
        actuators += [("Curve", "Curve Result", curve)] * bool(self.curves)

        def values(duty: Duty) -> list[float]:
            if not self.curves:
                return [duty.kw * 1000]
            return [duty.kw * 1000, duty.kw / duty.drawn_kw[self.fuel] if duty.kw > 0 else self.efficiency]

        return Connection(actuators, values, (("Generator Produced AC Electricity Rate", name, 1e-3),))
