"""What a host and a controller say to each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary, WeakMethod

from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT, Range
from cosim.equipment.shapes.equipment import Equipment
from cosim.equipment.shapes.unit import Unit
from cosim.errors import RunError
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.demand_response import Call
from cosim.system.state import PlantState

Variable = tuple[str, str]
"""An EnergyPlus output variable: (name, key)."""
Actuator = tuple[str, str, str]
"""An EnergyPlus actuator: (component type, control type, key)."""
IMPORT_TARGET = "import_target_kw"


class ZoneReading(NamedTuple):
    temperature_c: float
    """Of the air."""
    heating_kw: float
    """Sensible, and with the zone's multipliers."""
    cooling_kw: float
    """Likewise."""
    heating_setpoint_c: float
    """As the engine has it, which is 0 where there is none."""
    cooling_setpoint_c: float
    """Likewise."""
    people: float
    """Without the zone's multipliers."""


class LoopReading(NamedTuple):
    load_kw: float
    """Of heating or of cooling, before the site's equipment takes its part."""
    supply_c: float
    return_c: float


@dataclass(slots=True)
class Observation:
    """The coming step. Loads are those of the building with none of the site's equipment; in closed loop, a nowcast."""

    time: datetime
    """The step's start, in local standard time."""
    hours: float
    """Its length."""
    state: PlantState
    """Peaks, ledgers, stored energy and run times so far. It is a copy, so changing it changes nothing."""
    electric_kw: float
    """The whole building, with its chillers."""
    heating_kw: float = 0.0
    """The heat that its boiler would deliver."""
    cooling_kw: float = 0.0
    """The cooling that its chiller would deliver."""
    other_gas_kw: float = 0.0
    """Gas that recovered heat cannot displace."""
    pv_kw: float = 0.0
    """What the array could give."""
    price_per_kwh: float = 0.0
    """The real-time price, on top of the tariff's rates."""
    solar_heat_kw: float = 0.0
    """What the solar thermal collector could give."""
    generator_available: Sequence[bool] = ()
    """For each of `site.units`: whether it is free of a failure."""
    potential_kw: Sequence[float] = ()
    """Closed loop: what each of `site.measures`, then `site.shifts`, could take away now."""
    announced_prices: Sequence[float] = ()
    """Real-time prices already published, from the present control step on."""
    zone_temperatures_c: Mapping[str, float] = field(default_factory=dict)
    """Closed loop: at the end of the last step."""
    readings: Mapping[Variable | str, float] = field(default_factory=dict)
    """Closed loop: the controller's `variables` and `meters` at the end of the last step, in the engine's units."""
    outdoor_c: float | None = None
    """The outdoor temperature, where the weather file or the loads have it."""
    outdoor_forecast_c: Sequence[float] = ()
    """With `forecast.weather_error_c`: a forecast for each control step from the present one to tomorrow's last."""
    grid_available: bool = True
    """False in a grid outage, when the host runs the plant and the command counts only for `carries_outage`."""
    failed: Collection[str] = ()
    """The keys of the units besides generators that have failed, such as `"boiler"` or `"battery_east"`."""
    source_shares: Mapping[str, float] = field(default_factory=dict)
    """By key, where a bus has several sources: each one's part of `pv_kw` or `solar_heat_kw`. Default: by rating."""
    zones: Mapping[str, ZoneReading] = field(default_factory=dict)
    """Closed loop: in the last step, by the model's names."""
    loops: Mapping[str, LoopReading] = field(default_factory=dict)
    """The same for each plant and condenser loop."""
    load_forecast: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Live: an outside forecast by load column, from the present control step on. NaN where it has none."""
    calls: Sequence[Call] = ()
    """The events of demand response that have been announced, and are not over."""

    @property
    def loads(self) -> list[float]:
        loads = [self.electric_kw, self.heating_kw, self.cooling_kw, self.other_gas_kw, self.pv_kw, self.price_per_kwh]
        return [*loads, self.solar_heat_kw, *self.potential_kw]

    def down(self, equipment: Equipment) -> frozenset[str]:
        """The keys of all the units that are down after a failure."""
        if all(self.generator_available):
            return frozenset(self.failed)
        each = zip(equipment.generators, self.generator_available, strict=False)
        return frozenset(unit.key for unit, is_up in each if not is_up).union(self.failed)

    def show_availability(self, equipment: Equipment, is_up: Sequence[bool]) -> None:
        """Sets `generator_available` and `failed`, from a value for each of `equipment.interruptible`."""
        count = len(equipment.generators)
        self.generator_available = is_up[:count]
        if len(is_up) > count:
            others = zip(equipment.interruptible[count:], is_up[count:], strict=True)
            self.failed = tuple(unit.key for unit, is_working in others if not is_working)

    def column(self, case: Case) -> list[float]:
        step, down = case.step_at(self.state.seconds), self.down(case.site.equipment)
        column = case.column(step, self.loads, down, self.outdoor_c, self.source_shares, not self.grid_available)
        if self.calls:
            column[case.rows.calls] = case.call_rows(self.calls, step, step + 1)[:, 0].tolist()
        return column

    def conditions(self, case: Case) -> Conditions:
        """The same with the tariff's prices, and with planned outages and allowed hours applied."""
        return case.conditions(self.column(case), self.hours)


@dataclass(slots=True)
class Command:
    """What a controller asks for. The host trims it to what the equipment, the loads and the grid's limits allow.

    A field for a kind of equipment is the total of all such units, which they share in order.
    """

    generator_kw: Sequence[float] | float = ()
    """For each generator in `site.units`, or a total to share among them in order."""
    absorption_kw: float = 0.0
    """Cooling. It gets no more than the recovered heat can drive."""
    heating_kw: float = math.inf
    """The most recovered heat to use for heating."""
    heating_first: bool = False
    """Whether heating or the absorption chiller has the first claim on heat."""
    curtail: Sequence[bool] | bool = ()
    """Whether to shed, for each curtailment measure in `site.measures`, or for all."""
    battery_kw: float = 0.0
    """Discharge is positive, and charge negative."""
    hot_tank_kw: float | None = None
    """The same. With None, the tank stores spare heat and covers any shortfall."""
    chilled_tank_kw: float = 0.0
    """The same, for stores of cooling."""
    pv_kw: float = math.inf
    """The most to take from the arrays, which are turned down together."""
    defer_kw: Sequence[float] = ()
    """Load to put off, for each reschedulable load and each set of chargers in `site.shifts`."""
    make_up_kw: Sequence[float] = ()
    """Load to make up, likewise. Load that falls due is made up in any case."""
    max_import_kw: float = math.inf
    """Running generators and the battery rise to hold import down to this."""
    min_import_kw: float = -math.inf
    """Running generators back off to hold import up to this."""
    actuators: Mapping[Actuator, float | None] = field(default_factory=dict)
    """Closed loop: values for the controller's own `actuators`. None releases one."""
    setpoints: Mapping[str, float] = field(default_factory=dict)
    """For single units, by `key` or by name, in place of their part in the fields above.

    A converter's output, a store's discharge, or load to put off (negative: to make up), in kW. Any positive value
    switches a curtailment measure on. For a chiller of `chiller.dispatch`, by its name in the model: its most cooling.
    """
    split_kw: Mapping[str, float] = field(default_factory=dict)
    """By `key`: each unit's part in its kind's total. It holds only while the parts add up to that total."""
    vent_kw: float = 0.0
    """Spare heat up to this is vented. Beyond it, converters that make only heat are turned down."""
    offsets_c: Mapping[str, float] = field(default_factory=dict)
    """With `[thermal_mass]`: how far to move the `"cooling"` and `"heating"` setpoints from their schedules."""
    carries_outage: bool = True
    """Whether the equipment carries the critical load in a grid outage."""
    keeps_limits: bool = True
    """Whether the host may use any unit to keep the import limit and the reserves, and for a boiler or chiller that is
    down."""
    import_limit_kw: float = math.inf
    """Every unit is used to hold import down to this, as for the tariff's limit. Generators start, and load is shed."""
    stages_chillers: bool = True
    """Whether the host resets the chilled water, and stages the model's chillers while `setpoints` names none."""
    vehicle_kw: Mapping[str, float] = field(default_factory=dict)
    """By `"KEY SESSION"`: each vehicle's part in its chargers' load. Default: the least time to spare goes first."""
    reasons: Mapping[str, float] = field(default_factory=dict, compare=False)
    """Figures behind the command, each of which becomes a column of `decisions.csv`."""

    def recorded_reasons(self) -> Mapping[str, float]:
        """With the import that it holds, if they name none."""
        if IMPORT_TARGET in self.reasons:
            return self.reasons
        return {IMPORT_TARGET: min(self.max_import_kw, self.import_limit_kw), **self.reasons}

    @classmethod
    def of(cls, equipment: Equipment, setpoints: dict[str, float], **others: Any) -> "Command":
        """With totals in place of the setpoints that have one, so that a wrapper may change them."""
        split_kw: dict[str, float] = {}
        for name, units in totalled(equipment):
            parts_kw = {unit.key: setpoints.pop(unit.key) for unit in units}
            others[name] = sum(parts_kw.values(), 0.0)
            split_kw |= parts_kw if len(units) > 1 else {}
        if "generator_kw" not in others:
            others["generator_kw"] = [setpoints.pop(unit.key, 0.0) for unit in equipment.generators]
        return cls(setpoints=setpoints, split_kw=split_kw, **others)

    @classmethod
    def using_heat(
        cls, generator_kw: Sequence[float] | float, heating_first: bool, may_cool: bool = True, **others: Any
    ) -> "Command":
        """Generate, and use all the heat that can be used."""
        return cls(generator_kw, math.inf if may_cool else 0.0, heating_first=heating_first, **others)

    def cool_with(self, equipment: Equipment, setpoints: dict[str, float]) -> None:
        """Changes the setpoints of all the heat-driven chillers."""
        self.absorption_kw = sum(setpoints.values())
        self.split_kw = {**self.split_kw, **setpoints} if len(equipment.heat_driven) > 1 else self.split_kw

    def by_unit(self, equipment: Equipment, ranges_kw: Mapping[str, Range[float]]) -> dict[str, float | None]:
        """What it asks of each unit that it names, by key, with each total shared out within the units' ranges."""
        asked: dict[str, float | None] = {}
        for name, units in totalled(equipment):
            if units:
                asked |= self._shared_out(getattr(self, name), units, ranges_kw)
        if isinstance(self.generator_kw, Sized):
            asked |= _each(self.generator_kw, equipment.generators, "generator_kw")
        else:
            left_kw = max(float(self.generator_kw), 0.0)
            for unit in equipment.generators:
                asked[unit.key] = kw = min(left_kw, ranges_kw[unit.key].high_kw)
                left_kw -= kw
        if equipment.sheddable:
            wanted = self.curtail if isinstance(self.curtail, Sized) else [self.curtail] * len(equipment.sheddable)
            asked |= _each([float(bool(each)) for each in wanted], equipment.sheddable, "curtail")
        for name, kw in self.setpoints.items():
            if (found := equipment.by_name.get(name)) is not None and found.key in ranges_kw:
                asked[found.key] = kw
        return asked

    def rescheduling(self, equipment: Equipment) -> tuple[dict[str, float], dict[str, float]]:
        """`defer_kw` and `make_up_kw` by key."""
        loads = equipment.shiftable
        # A vehicle that nobody holds back charges as fast as it can.
        eager = {load.key: math.inf for load in loads if load.charges_vehicles and not len(self.defer_kw)}
        return _each(self.defer_kw, loads, "defer_kw"), eager | _each(self.make_up_kw, loads, "make_up_kw")

    def _shared_out(
        self, left_kw: float | None, units: Sequence[Unit], ranges_kw: Mapping[str, Range[float]]
    ) -> Mapping[str, float | None]:
        if left_kw is None:
            return dict.fromkeys(unit.key for unit in units)
        parts_kw = {unit.key: self.split_kw[unit.key] for unit in units if unit.key in self.split_kw}
        if len(parts_kw) == len(units) and sum(parts_kw.values(), 0.0) == left_kw:
            return parts_kw
        for unit, following in pairwise(units):
            (low_kw, high_kw, _), least_kw = ranges_kw[unit.key], ranges_kw[following.key].low_kw
            kw = min(max(left_kw, min(low_kw, 0.0)), high_kw)
            if 0 < left_kw - kw < least_kw <= left_kw - low_kw:
                kw = left_kw - least_kw  # so that the next unit reaches its minimum load
            parts_kw[unit.key], left_kw = kw, left_kw - kw
        return parts_kw | {units[-1].key: left_kw}


def _each(values: Sequence[float], units: Sequence[Unit], field: str) -> dict[str, float]:
    if len(values) and units and len(values) != len(units):
        raise RunError(
            f"The controller's {field} has {len(values)} values, but the site has {len(units)}. Give one each."
        )
    return {unit.key: kw for unit, kw in zip(units, values, strict=False)}


def totalled(equipment: Equipment) -> tuple[tuple[str, Sequence[Unit]], ...]:
    """The fields of `Command` that are a total, each with the units that share it."""
    stores = equipment.stores_on
    return (
        ("absorption_kw", equipment.heat_driven),
        ("battery_kw", stores[ELECTRICITY]),
        ("hot_tank_kw", stores[HEAT]),
        ("chilled_tank_kw", stores[COOLING]),
    )


@dataclass
class SolverCounts:
    solves: int = 0
    fallbacks: int = 0
    """Steps decided by the safe rule, because a solve failed."""
    timeouts: int = 0
    """Solves that ran out of time with a feasible, unproved solution, which was used."""
    seconds: float = 0.0
    objective: float | None = None
    """`perfect`: the period's cost as the optimiser sees it."""
    gap: float | None = None
    """`perfect`: the most by which its solutions may exceed their optima, in all."""


class Controller(ABC):
    """Decides each step. It never knows which host it runs in."""

    name = "custom"
    variables: Sequence[Variable] = ()
    """EnergyPlus output variables to read."""
    meters: Sequence[str] = ()
    """EnergyPlus meters to read."""
    actuators: Sequence[Actuator] = ()
    """EnergyPlus actuators to write."""

    def __init_subclass__(cls, **keys: Any) -> None:
        """Yours does not take the name of a bundled strategy that it is built on."""
        super().__init_subclass__(**keys)
        named = next(each for each in cls.__mro__ if "name" in vars(each))
        if _is_bundled(named) and not _is_bundled(cls):
            cls.name = Controller.name

    def start(self, case: Case) -> None:
        """Called once before a run's first step."""
        self.case = case
        if case in _HOSTS and (tell := _HOSTS[case]()):
            tell(self)

    @abstractmethod
    def observe(self, observation: Observation) -> Command:
        """The command for the coming step."""

    def promised_rest_hours(self, observation: Observation) -> float:
        """No host asks for this, so overriding it has no effect."""
        return 0.0

    def get_state(self) -> dict[str, Any]:
        """All that the controller remembers, as data that JSON can hold."""
        return {}

    def set_state(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Go back to what `get_state` gave. `start` has been called."""

    @property
    def counts(self) -> SolverCounts:
        return SolverCounts()


def _is_bundled(kind: type) -> bool:
    return kind.__module__.startswith("cosim.")


# Kept apart from the case, since a host knows the future and a controller must not reach it.
_HOSTS: WeakKeyDictionary[Case, WeakMethod[Callable[[Controller], None]]] = WeakKeyDictionary()


def on_start(case: Case, tell: Callable[[Controller], None]) -> None:
    """Has a host's method told of each controller that is started on a case, for as long as the host lives."""
    _HOSTS[case] = WeakMethod(tell)
