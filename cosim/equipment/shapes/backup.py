"""The building's own boiler and chiller, whose work the new equipment displaces."""

from bisect import bisect
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from cosim.equipment.shapes.base import COOLING, HEAT, BaseUnit
from cosim.io.schema import BEST_FUEL_COP, Fraction, NonNegative, Number, Positive
from cosim.maths.quantities import Numbers, interpolated, larger, positive, smaller
from cosim.plant.fuels import FUELS, GAS, one_or_mix, shares_of

DISTRICT_HEAT = "district_heat"

Points = tuple[tuple[float, float], ...]


def _rising(points: Points) -> Points:
    if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(points)):
        raise ValueError("must rise from point to point. Sort its [load_kw, input_kw] pairs by load.")
    return points


PartLoad = Annotated[tuple[tuple[Positive, NonNegative], ...], AfterValidator(_rising)]
Cop = Annotated[Positive, Field(ge=0.1, le=50)]


class InputCurve:
    """Energy input against load: straight lines through the origin and the points, or one ratio without points."""

    def __init__(self, points: Points, input_per_kw: float) -> None:
        self._input_per_kw = input_per_kw
        # A far point carries the last efficiency on to any load.
        points = ((0.0, 0.0), *points, (1e12, 1e12 * points[-1][1] / points[-1][0])) if points else ()
        self._loads_kw, self._inputs_kw = [point[0] for point in points], [point[1] for point in points]
        self._table = np.array(points).T
        self._slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]

    def input_kw(self, load_kw: Numbers) -> Numbers:
        if not self._slopes:
            return load_kw * self._input_per_kw
        if type(load_kw) is not float:
            return interpolated(load_kw, self._table[0], self._table[1])
        # numpy is slow on one number, and its result slows all arithmetic that follows.
        below = bisect(self._loads_kw, load_kw, hi=len(self._slopes)) - 1
        return 0.0 if below < 0 else self._slopes[below] * (load_kw - self._loads_kw[below]) + self._inputs_kw[below]

    def saved_per_kw(self, load_kw: Numbers, relief_kw: Numbers) -> Numbers:
        """Input saved per kW when up to `relief_kw` of the load is taken away."""
        if not self._slopes:
            return self._input_per_kw
        # With no load to take away, the plant's average stands in: that is what charging a tank costs.
        load_kw = load_kw + (load_kw <= 0) * self._loads_kw[-2]
        left_kw = (load_kw > relief_kw) * (load_kw - larger(relief_kw, 1e-3))
        return (self.input_kw(load_kw) - self.input_kw(left_kw)) / (load_kw - left_kw)


def _not_a_percentage(value: float) -> float:
    if value > BEST_FUEL_COP:
        hint = f"Did you mean {value / 100:g}?" if value <= 100 else "Give one such as 0.8."
        raise ValueError(f"is {value:g}, but it is a fraction, above 1 only for a fuel-fired heat pump. {hint}")
    return value


class Backup(BaseUnit):
    """It meets whatever the other units leave of its bus's load. While it cannot run, that load goes unmet."""

    load: ClassVar[str]
    """The name of that load."""

    @property
    def label(self) -> str:
        return f"the building's {self.section}"

    def least_relief_kw(self, available: Numbers, load_kw: Numbers, spare_kw: Numbers = 0.0) -> Numbers:
        """What the others must take off it: all while it cannot run. Otherwise they may add to it up to `spare_kw`."""
        return (1 - available) * load_kw - available * spare_kw

    @property
    def may_fall_short(self) -> bool:
        return self.may_stop

    def short_kw(self, available: Numbers, load_kw: Numbers) -> Numbers:
        """What it leaves unmet with no help."""
        return self.least_relief_kw(available, load_kw)


class Boiler(Backup):
    section = stem = "boiler"
    title, bus, load = "Boiler", HEAT, "heating"

    efficiency: Annotated[Number, Field(ge=0.01), AfterValidator(_not_a_percentage)] = 0.8
    """Heat over fuel; above 1 only for a gas heat pump. In closed loop, fitted from the baseline run unless given."""
    fuel: Annotated[str | dict[str, float], one_or_mix(*FUELS)] = GAS
    """`"gas"`, a name from `[fuels]`, or a table of each fuel's share. In closed loop, the model's."""
    part_load: PartLoad = ()
    """`[heat_kw, fuel_kw]` points, in place of one efficiency."""
    electric_share: Fraction = 0
    """The share of the heating load that electricity meets."""
    electric_cop: Cop = 1
    """Heat over electricity for that share: 1 for resistance heat, more for heat pumps."""
    district_share: Fraction = 0
    """The share of the heating load that is bought as district heat."""

    def _curve(self, share: float) -> InputCurve:
        points = tuple((heat_kw, fuel_kw * share) for heat_kw, fuel_kw in self.part_load)
        return InputCurve(points, share * max(0, 1 - self.electric_share - self.district_share) / self.efficiency)

    @cached_property
    def gas(self) -> InputCurve:
        return self._curve(shares_of(self.fuel).get(GAS, 0.0))

    @cached_property
    def fuels(self) -> dict[str, InputCurve]:
        """Gas, and each other fuel that it burns."""
        return {name: self._curve(share) for name, share in shares_of(self.fuel).items()} | {GAS: self.gas}

    @cached_property
    def electric_per_kw(self) -> float:
        return self.electric_share / self.electric_cop


def _flag_or_names(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    if not (isinstance(value, bool) or (isinstance(names, list | tuple) and all(isinstance(n, str) for n in names))):
        raise ValueError(f'is {value!r}. Give true, or a list of names such as ["Chiller 1"].')
    return names


class Chiller(Backup):
    section = stem = "chiller"
    title, bus, load = "Chiller", COOLING, "cooling"

    cop: Cop = 5.0
    """Cooling over electricity. In closed loop, fitted from the baseline run unless given."""
    part_load: PartLoad = ()
    """`[cooling_kw, electric_kw]` points, in place of one COP."""
    capacity_kw: Positive | None = None
    """The most cooling that it can make, which limits the charging of a chilled-water tank."""
    limits_load: bool = False
    """Whether `capacity_kw` also limits the load that it meets. Other units meet the rest, or it goes unmet."""
    district_share: Fraction = 0
    """The share of the cooling load that is bought as district cooling."""
    fuel_share: Fraction = 0
    """The share of the cooling load that fuel-fired chillers meet."""
    fuel_cop: Cop = 1
    """Cooling over fuel for that share."""
    fuel: Annotated[str | dict[str, float], one_or_mix(*FUELS, DISTRICT_HEAT)] = GAS
    """What they burn, as for the boiler, or `"district_heat"`."""
    dispatch: Annotated[bool | tuple[str, ...], BeforeValidator(_flag_or_names)] = False
    """`true`, or their names: stage [the model's own chillers](energyplus.md#the-models-own-chillers)."""
    reset_c: Annotated[NonNegative, Field(le=10)] = 0
    """How far the model's chilled-water setpoint may be raised."""

    @model_validator(mode="after")
    def _has_a_capacity(self) -> Self:
        if self.limits_load and self.capacity_kw is None:
            raise ValueError("has limits_load = true, but no capacity_kw. Give one.")
        return self

    @property
    def may_fall_short(self) -> bool:
        return self.may_stop or self.limits_load

    def short_kw(self, available: Numbers, load_kw: Numbers) -> Numbers:
        return self.least_relief_kw(available, load_kw, smaller(self.spare_kw(load_kw, 0.0), 0.0))

    @property
    def is_driven(self) -> bool:
        return bool(self.dispatch or self.reset_c)

    @cached_property
    def electric(self) -> InputCurve:
        return InputCurve(self.part_load, max(0, 1 - self.district_share - self.fuel_share) / self.cop)

    @cached_property
    def fuel_per_kw(self) -> dict[str, float]:
        """Each fuel's input per kW of cooling."""
        per_kw = self.fuel_share / self.fuel_cop
        return {name: share * per_kw for name, share in shares_of(self.fuel).items() if per_kw}

    def spare_kw(self, load_kw: Numbers, most_charge_kw: float) -> Numbers:
        """What it can make beyond the load. With no capacity given, that is all that the stores could take."""
        if self.capacity_kw is None:
            return most_charge_kw
        return self.capacity_kw - load_kw if self.limits_load else positive(self.capacity_kw - load_kw)

    @cached_property
    def district_heat_per_kw(self) -> float:
        return self.fuel_per_kw.get(DISTRICT_HEAT, 0.0)
