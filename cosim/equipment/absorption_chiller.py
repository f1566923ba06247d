"""A chiller driven by heat."""

from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cosim.equipment.shapes.backup import Boiler
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter, Limits
from cosim.equipment.shapes.outdoors import OutdoorC, by_rising_temperature
from cosim.equipment.shapes.part_load import PartLoadCurve, PartLoadRatios, check_part_load
from cosim.equipment.shapes.unit import Unit
from cosim.io.schema import Fraction, NonNegative, Positive
from cosim.maths.quantities import Numbers, interpolated
from cosim.plant.fuels import shares_of

# REopt's chiller gives 14.1 kW of cooling per kW of electricity at a COP of 0.74, which is 0.03 per kW rejected.
# That the fans' half of it has gone by 10 °C is a judgement.
_TOWER = ((10.0, 0.015), (35.0, 0.03))


def _switched(value: Any) -> Any:
    return _TOWER if value is True else () if value is False else value


Tower = Annotated[
    tuple[tuple[OutdoorC, Fraction], ...], AfterValidator(by_rising_temperature), BeforeValidator(_switched)
]


class DrivingBoiler(Converter):
    """The building's boiler, as far as it drives a chiller."""

    section, stem, title, bus = "absorption_chiller.boiler_driven", "driving_boiler", "Boiler heat for cooling", HEAT
    only_drives_chillers, runs_with = True, Boiler.stem

    boiler: Boiler

    def flows_per_kw(self) -> dict[str, float]:
        burnt = (1 - self.boiler.electric_share) / self.boiler.efficiency
        fuels = {fuel: -share * burnt for fuel, share in shares_of(self.boiler.fuel).items()}
        return fuels | {ELECTRICITY: -self.boiler.electric_per_kw}


class AbsorptionChiller(Converter):
    """Its output is the cooling delivered."""

    section = stem = "absorption_chiller"
    title, bus = "Absorption cooling", COOLING
    total, engine_label = "absorption_cooling_kw", "Absorption Cooling Request"
    side_outputs: ClassVar = {HEAT: "absorption_heat_kw", ELECTRICITY: "absorption_parasitic_kw"}
    switching_keys = ("min_load", "min_run_hours", "parasitic_kw", "part_load")

    cop: Annotated[Positive, Field(ge=0.05, le=2.5)] = 0.7
    """Cooling over driving heat. The default is a single-effect machine's."""
    part_load: PartLoadRatios = ()
    """`[share of capacity, COP]` points. `cop` is then that at full load."""
    boiler_driven: bool = False
    """Whether the boiler may drive it too, at its `efficiency`. The optimisers choose when."""
    min_load: Fraction = 0
    """The lowest output, as a share of capacity."""
    min_run_hours: Annotated[NonNegative, Field(le=168)] = 0
    """The shortest run. It stops sooner only for lack of heat or of cooling load."""
    parasitic_kw: NonNegative = 0
    """Power that it draws whenever it is on."""
    parasitic_per_kw: Fraction = 0
    """Power that it draws per kW of cooling, for its pumps."""
    heat_rejection: Tower = ()
    """`[outdoor_c, kW]` points: the tower's power per kW rejected, which is the cooling and its heat at `cop`. `true`
    gives 0.03 at 35 °C, after REopt, falling to half at 10 °C. Without a temperature, the last point holds."""

    @model_validator(mode="after")
    def _has_a_curve(self) -> Self:
        check_part_load(self.part_load, self.cop, "cop")
        return self

    @cached_property
    def curves(self) -> dict[str, PartLoadCurve]:
        is_bent = self.part_load and self.capacity_kw
        return {HEAT: PartLoadCurve.through(self.part_load, self.capacity_kw, self.cop)} if is_bent else {}

    @property
    def follows_weather(self) -> bool:
        return len(self.heat_rejection) > 1

    @property
    def rating_outdoor_c(self) -> float:
        return self.heat_rejection[-1][0] if self.heat_rejection else 0.0

    def power_per_kw(self, outdoor_c: Numbers) -> Numbers:
        if not self.heat_rejection:
            return self.parasitic_per_kw
        points_c, per_kw = np.array(self.heat_rejection).T
        return self.parasitic_per_kw + interpolated(outdoor_c, points_c, per_kw) * (1 + 1 / self.cop)

    def flows_per_kw(self) -> dict[str, float]:
        heat_per_kw = curve.slope if (curve := self.curves.get(HEAT)) else 1 / self.cop
        return {HEAT: -heat_per_kw, ELECTRICITY: -float(self.power_per_kw(self.rating_outdoor_c))}

    def flows_when_on(self) -> dict[str, float]:
        return {ELECTRICITY: -self.parasitic_kw} | {bus: -curve.no_load_kw for bus, curve in self.curves.items()}

    def auxiliaries(self, boiler: Boiler) -> tuple[Unit, ...]:
        if not self.boiler_driven:
            return ()
        if boiler.district_share:
            raise ValueError("has absorption_chiller.boiler_driven, but buys district heat. Remove the key.")
        return (
            DrivingBoiler(name=self.name, capacity_kw=self.capacity_kw / self.cop, boiler=boiler, owned=self.owned),
        )

    def power_kw(self, cooling_kw: Numbers, on: Numbers) -> Numbers:
        return -self.flow_kw(ELECTRICITY, cooling_kw, on)

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.min_load, self.min_run_hours)
