"""A converter: its flow on each bus is per_kw · output + per_on · on, bent by any part-load curve."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, cast

from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT, OFF, Range
from cosim.equipment.shapes.engine import Connection, EngineModel, metered_load
from cosim.equipment.shapes.part_load import PartLoadCurve
from cosim.equipment.shapes.unit import RunState, Unit
from cosim.io.schema import NonNegative
from cosim.maths.expressions import Expr
from cosim.maths.quantities import TOLERANCE, Numbers, Q, Quantity, larger, positive, smaller, total

LEAST_LOAD = 1e-4  # a running unit has some output, so that the timeseries shows when it was on
_USUAL_KW = 100  # below this size, the solver's absolute tolerance outweighs its relative one


@dataclass(frozen=True)
class Limits:
    """On how a converter may run. The generator's keys of the same names describe them."""

    min_load: float = 0.0
    min_up_hours: float = 0.0
    min_down_hours: float = 0.0
    ramp_kw_per_hour: float | None = None
    start_cost: float = 0.0
    max_hours_per_month: float | None = None
    max_hours_per_year: float | None = None
    max_fuel_kwh_per_month: float | None = None
    max_fuel_kwh_per_year: float | None = None


class Converter(Unit):
    side_outputs: ClassVar[dict[str, str]] = {}
    """The outputs that hold its flows on other buses, by bus, if not `STEM_BUS_kw`."""
    switching_keys: ClassVar[tuple[str, ...]] = ()
    """Its keys that need an on/off decision. Sizing by a linear program leaves them out."""
    only_drives_chillers: ClassVar[bool] = False
    """Whether its heat may not go to heating."""

    capacity_kw: NonNegative
    """Rated output. Zero leaves the unit out."""
    om_per_kwh: NonNegative = 0
    """Variable O&M, per kWh of output."""

    def flows_per_kw(self) -> dict[str, float]:
        """On each other bus, per kW of output. Supply is positive."""
        raise NotImplementedError

    def flows_when_on(self) -> dict[str, float]:
        """On each bus, in kW, whatever its output."""
        return {}

    @cached_property
    def curves(self) -> dict[str, PartLoadCurve]:
        """By the bus that it draws on. `flows_per_kw` and `flows_when_on` then give the curve's chord."""
        return {}

    @property
    def rating_outdoor_c(self) -> float:
        """It stands in where the outdoor temperature is unknown."""
        return 0.0

    def capacity_at_kw(self, outdoor_c: Numbers) -> Numbers:
        return self.capacity_kw

    def power_per_kw(self, outdoor_c: Numbers) -> Numbers:
        """The electricity that it draws per kW of output. `flows_per_kw` has that at the rating's temperature."""
        return -self.coefficients.get(ELECTRICITY, (0.0, 0.0))[0]

    @cached_property
    def limits(self) -> Limits:
        return Limits()

    @property
    def size(self) -> float:
        return self.capacity_kw

    @cached_property
    def coefficients(self) -> dict[str, tuple[float, float]]:
        """(per_kw, per_on) for each bus that it touches."""
        per_kw, per_on = {self.bus: 1.0} | self.flows_per_kw(), self.flows_when_on()
        pairs = {bus: (per_kw.get(bus, 0.0), per_on.get(bus, 0.0)) for bus in per_kw | per_on}
        return {bus: pair for bus, pair in pairs.items() if any(pair)}

    @cached_property
    def fuels(self) -> tuple[str, ...]:
        return tuple(bus for bus in self.coefficients if bus not in (ELECTRICITY, HEAT, COOLING))

    @cached_property
    def heat_per_kw(self) -> float:
        return self.coefficients.get(HEAT, (0.0, 0.0))[0]

    @cached_property
    def cooling_per_kw(self) -> float:
        return self.coefficients.get(COOLING, (0.0, 0.0))[0]

    def flow_kw(self, bus: str, output_kw: Q, on: Q | float) -> Q:
        """For a solver's expression, it is the chord of any part-load curve."""
        per_kw, per_on = self.coefficients.get(bus, (0.0, 0.0))
        kw: Quantity = on * per_on + output_kw * per_kw
        if bus in self.curves and not isinstance(output_kw, Expr):
            kw = kw + self.curves[bus].below_chord_kw(output_kw)
        return cast(Q, kw)

    def output_from_kw(self, bus: str, input_kw: Numbers) -> Numbers:
        """The most output that so much of a bus can drive. It may be above capacity."""
        if curve := self.curves.get(bus):
            return curve.output_kw(input_kw)
        per_kw, per_on = self.coefficients.get(bus, (0.0, 0.0))
        return positive((input_kw + per_on) / -per_kw) if per_kw < 0 else self.capacity_kw

    def fuel_kw(self, output_kw: Q, on: Q | float) -> Q:
        return cast(Q, -total(self.flow_kw(fuel, output_kw, on) for fuel in self.fuels))

    @cached_property
    def has_memory(self) -> bool:
        """Whether one step's output limits the next, or costs something there."""
        limits = self.limits
        return bool(limits.start_cost or limits.min_up_hours or limits.min_down_hours or limits.ramp_kw_per_hour)

    @cached_property
    def has_budget(self) -> bool:
        return any(name.startswith("max_") and limit is not None for name, limit in vars(self.limits).items())

    @cached_property
    def is_switched(self) -> bool:
        """Whether being on matters apart from the output."""
        limits = self.limits
        counts_hours = limits.max_hours_per_month is not None or limits.max_hours_per_year is not None
        return bool(
            limits.min_load or any(self.flows_when_on().values()) or self.has_memory or counts_hours or self.curves
        )

    @cached_property
    def min_kw(self) -> float:
        return self.capacity_kw * max(self.limits.min_load, LEAST_LOAD * self.is_switched)

    @cached_property
    def trace_kw(self) -> float:
        """What the solver's tolerance on its switch can leave of its output, or take from it."""
        return max(self.capacity_kw, _USUAL_KW) * TOLERANCE

    def most_change_kw(self, hours: Numbers, stays_on: Q) -> Q:
        """From one step to the next: ramp · hours, or up to its minimum load where it starts or stops."""
        ramp_kw = hours * (self.limits.ramp_kw_per_hour or 0.0)
        jump_kw = larger(ramp_kw, self.min_kw)
        return cast(Q, jump_kw - cast(Quantity, stays_on) * (jump_kw - ramp_kw))

    def range_kw(self, most_kw: float, run: RunState, hours: float) -> Range[float]:
        """In the coming step. `most_kw` is what the weather and its outages allow."""
        limits = self.limits
        if most_kw < self.min_kw or not most_kw or (not run.on and run.hours < limits.min_down_hours - TOLERANCE):
            return OFF
        must_run = run.on and run.hours < limits.min_up_hours - TOLERANCE
        if limits.ramp_kw_per_hour is None:
            return Range(self.min_kw, most_kw, must_run)
        high_kw = min(run.kw + self.most_change_kw(hours, float(run.on)), most_kw)
        low_kw = max(run.kw - self.most_change_kw(hours, 1.0), self.min_kw)
        can_stop = run.kw <= self.most_change_kw(hours, 0.0) + 10 * self.trace_kw
        return Range(min(low_kw, high_kw), high_kw, must_run or not can_stop)

    def emergency_range_kw(self, most_kw: Numbers, stocks_kw: Mapping[str, Numbers]) -> Range[Numbers]:
        """In a grid outage, only the weather, its own outages and the stock of each fuel limit it."""
        for fuel in self.fuels:
            if fuel in stocks_kw:
                most_kw = smaller(most_kw, self.output_from_kw(fuel, stocks_kw[fuel]))
        return Range(0.0, most_kw)

    def connect(self, model: EngineModel) -> Connection:
        buses = [bus for bus in self.coefficients if bus not in (HEAT, COOLING)]
        return metered_load(model, self.key, buses, lambda bus, duty: duty.drawn_kw[bus])
