"""A site's units, sorted by shape and by bus, with their coefficients resolved once."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from cosim.equipment.shapes.backup import Backup, Boiler, Chiller
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT, BaseUnit
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.flexible import Deferrable, Sheddable
from cosim.equipment.shapes.source import Source
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit
from cosim.maths.quantities import Numbers

BUSES = (ELECTRICITY, HEAT, COOLING)
Coefficients = list[tuple[str, Numbers, float]]
"""(a converter's key, kW per kW of its output, kW while it is on)"""


class Absorber(NamedTuple):
    """Several heat-driven chillers taken as one, for rules whose equations know only one."""

    keys: tuple[str, ...]
    min_kw: float
    cop: float
    power_per_kw: float
    power_when_on_kw: float
    min_up_hours: float


class Equipment:
    """`units` are those that a controller dispatches. The building's boiler and chiller meet what they leave."""

    def __init__(self, units: Iterable[Unit], boiler: Boiler, chiller: Chiller) -> None:
        self.units = units = tuple(units)
        self.boiler, self.chiller = boiler, chiller
        self.backups: tuple[Backup, ...] = (boiler, chiller)
        self.by_key: dict[str, BaseUnit] = {unit.key: unit for unit in (*units, *self.backups)}

        converters = [unit for unit in units if isinstance(unit, Converter)]
        self.converters_on = {bus: tuple(unit for unit in converters if unit.bus == bus) for bus in BUSES}
        self.converters = tuple(unit for bus in BUSES for unit in self.converters_on[bus])
        self.stores = tuple(unit for unit in units if isinstance(unit, Store))
        self.stores_on = {bus: tuple(unit for unit in self.stores if unit.bus == bus) for bus in BUSES}
        self.sources = tuple(unit for unit in units if isinstance(unit, Source))
        self.sources_on = {bus: tuple(unit for unit in self.sources if unit.bus == bus) for bus in BUSES}
        self.source_buses = tuple(dict.fromkeys(source.bus for source in self.sources))
        self.sheddable = tuple(unit for unit in units if isinstance(unit, Sheddable))
        self.shiftable = tuple(unit for unit in units if isinstance(unit, Deferrable))
        self.flexible: tuple[Sheddable | Deferrable, ...] = (*self.sheddable, *self.shiftable)
        self.setpoints = tuple(setpoint for unit in units for setpoint in unit.setpoints)
        self.moved_buses = tuple(dict.fromkeys(bus for setpoint in self.setpoints for bus in setpoint.buses))

        self.supplies: dict[str, Coefficients] = defaultdict(list)
        self.draws: dict[str, Coefficients] = defaultdict(list)
        """Both by bus, and both positive."""
        self.bent: dict[str, list[Converter]] = defaultdict(list)
        """By bus, the converters that draw on it by a part-load curve."""
        for unit in self.converters:
            for bus in unit.curves:
                self.bent[bus].append(unit)
            for bus, (per_kw, per_on) in unit.coefficients.items():
                sign = 1 if (per_kw or per_on) > 0 else -1
                (self.supplies if sign > 0 else self.draws)[bus].append((unit.key, sign * per_kw, sign * per_on))

    @cached_property
    def output_keys(self) -> tuple[str, ...]:
        """Of the units that have an output in kW."""
        return tuple(unit.key for unit in (*self.converters, *self.stores, *self.sources, *self.flexible))

    @cached_property
    def intake_keys(self) -> tuple[str, ...]:
        """Of those that also take in: a store its charge, and a load what it makes up."""
        return tuple(unit.key for unit in (*self.stores, *self.shiftable))

    @cached_property
    def switched_keys(self) -> tuple[str, ...]:
        """Of those that are on or off."""
        return tuple(unit.key for unit in (*self.converters, *self.sheddable))

    @cached_property
    def by_name(self) -> dict[str, Unit]:
        """By key, and by its own name where no other has that."""
        counts = Counter(unit.name for unit in self.units)
        named = {unit.name: unit for unit in self.units if unit.name and counts[unit.name] == 1}
        return named | {unit.key: unit for unit in self.units}

    @cached_property
    def interruptible(self) -> tuple[BaseUnit, ...]:
        """Those that may be down. The generators come first, and always count, since a host may report their faults."""
        first = {unit.key: unit for unit in self.generators}
        return (*first.values(), *(unit for key, unit in self.by_key.items() if unit.may_stop and key not in first))

    @cached_property
    def flexible_columns(self) -> list[str]:
        """Of the loads, in the order of their rows among the conditions."""
        return [
            *(load.potential_column for load in self.flexible),
            *(n for load in self.flexible for n in load.limit_columns),
        ]

    @cached_property
    def stopping_backups(self) -> tuple[Backup, ...]:
        """Those that can leave load unmet."""
        return tuple(unit for unit in self.backups if unit.may_fall_short)

    @cached_property
    def heat_users(self) -> tuple[Converter, ...]:
        """The converters that heat drives."""
        return tuple(unit for unit in self.converters if unit.heat_per_kw < 0)

    @cached_property
    def cooling_makers(self) -> tuple[Converter, ...]:
        """The converters that give cooling, as their output or beside it."""
        return tuple(unit for unit in self.converters if unit.cooling_per_kw > 0)

    @cached_property
    def claim_order(self) -> tuple[tuple[Converter, ...], ...]:
        """The converters that need a cooling load or heat, in groups. Those that use heat follow any that give it."""
        first = _by_merit((unit for unit in self.cooling_makers if unit.heat_per_kw >= 0), COOLING)
        return tuple(group for group in (first, self.heat_users) if group)

    @cached_property
    def heat_order(self) -> tuple[Converter, ...]:
        """The converters whose output is heat, in the order of their claims on the heating load."""
        return _by_merit(self.converters_on[HEAT], HEAT)

    @cached_property
    def stand_ins(self) -> dict[str, tuple[Converter, ...]]:
        """By bus: the converters that can serve the building's heating or cooling load, with generators last."""
        each = sorted(self.converters, key=lambda unit: unit.bus == ELECTRICITY)
        heating = tuple(unit for unit in each if unit.heat_per_kw > 0 and not unit.only_drives_chillers)
        return {HEAT: heating, COOLING: tuple(unit for unit in each if unit.cooling_per_kw > 0)}

    @cached_property
    def independent(self) -> tuple[Converter, ...]:
        """The other converters, which can run whatever the loads are."""
        return tuple(unit for unit in self.converters if unit.heat_per_kw >= 0 >= unit.cooling_per_kw)

    @cached_property
    def sun_stores(self) -> tuple[Store, ...]:
        return tuple(store for store in self.stores if store.takes_only_sun)

    @cached_property
    def site_stores(self) -> tuple[Store, ...]:
        """Those that may not export."""
        return tuple(store for store in self.stores if store.stays_on_site)

    @cached_property
    def ice_stores(self) -> tuple[Store, ...]:
        """Those that only the building's chiller can fill."""
        return tuple(store for store in self.stores_on[COOLING] if store.chiller_fractions != (1, 1))

    @cached_property
    def heat_saves_power(self) -> bool:
        """Whether more heat on the bus can change the import."""
        return bool(self.boiler.electric_per_kw or self.heat_users or self.converters_on[HEAT])

    @cached_property
    def has_heat_or_cooling(self) -> bool:
        buses = {unit.bus for unit in self.units} | {bus for unit in self.converters for bus in unit.coefficients}
        return bool(buses & {HEAT, COOLING} or self.stopping_backups)

    @cached_property
    def power_only_keys(self) -> frozenset[str]:
        """Of the units whose output comes off the import kW for kW, and changes it in no other way.

        The sources go by their bus.
        """
        if self.sun_stores or self.site_stores:
            return frozenset()
        plain = (unit for unit in self.independent if unit.bus == ELECTRICITY and not unit.cooling_per_kw)
        units = [unit for unit in plain if not (unit.heat_per_kw and self.heat_saves_power)]
        return frozenset([ELECTRICITY, *(unit.key for unit in (*units, *self.stores_on[ELECTRICITY]))])

    @cached_property
    def island_stores(self) -> tuple[Store, ...]:
        """Those whose content bears on the electric load that can be carried in a grid outage."""
        return tuple(store for store in self.stores if store.bus != HEAT or self.heat_saves_power)

    @cached_property
    def fuels(self) -> tuple[str, ...]:
        """Those that the converters burn."""
        return tuple(dict.fromkeys(fuel for unit in self.converters for fuel in unit.fuels))

    @cached_property
    def om_costs(self) -> list[tuple[str, float, float]]:
        """(key, cost per kWh of output, cost per start); so too `flexibility_costs`."""
        converters = [(unit.key, unit.om_per_kwh, unit.limits.start_cost) for unit in self.converters]
        return converters + [(store.key, store.om_per_kwh, 0.0) for store in self.stores]

    @cached_property
    def flexibility_costs(self) -> list[tuple[str, float, float]]:
        shed = [(load.key, load.cost_per_kwh, load.cost_per_episode) for load in self.sheddable]
        return shed + [(load.key, load.cost_per_kwh, 0.0) for load in self.shiftable]

    @cached_property
    def rated_kw(self) -> dict[str, Numbers]:
        """Each converter's capacity where the weather is unknown."""
        return {unit.key: unit.capacity_at_kw(unit.rating_outdoor_c) for unit in self.converters}

    def capacity_kw(self, bus: str, units: Iterable[Unit] | None = None) -> float:
        """The most that the converters and sources can supply, or those among some units."""
        total_kw = 0.0
        for unit in self.units if units is None else units:
            if isinstance(unit, Converter):
                total_kw += max(unit.flow_kw(bus, unit.capacity_kw, 1.0), 0.0)
            elif isinstance(unit, Source) and unit.bus == bus:
                total_kw += unit.capacity_kw
        return total_kw

    # The papers' rules, the tariffs' standby charges and the fields of `Command` are defined on these roles.

    @property
    def generators(self) -> tuple[Converter, ...]:
        return self.converters_on[ELECTRICITY]

    @cached_property
    def heat_driven(self) -> tuple[Converter, ...]:
        """The chillers that heat drives."""
        return tuple(unit for unit in self.heat_users if unit.bus == COOLING)

    @cached_property
    def absorber(self) -> Absorber | None:
        if not (units := self.heat_driven):
            return None
        capacity_kw = sum(unit.capacity_kw for unit in units)
        return Absorber(
            tuple(unit.key for unit in units),
            min(unit.min_kw for unit in units),
            capacity_kw / _drawn_kw(units, HEAT, on=1),
            _drawn_kw(units, ELECTRICITY, on=0) / capacity_kw,
            -sum(unit.flow_kw(ELECTRICITY, 0.0, 1.0) for unit in units),
            max(unit.limits.min_up_hours for unit in units),
        )


def _by_merit(units: Iterable[Converter], bus: str) -> tuple[Converter, ...]:
    """Those that draw the least electricity for what they give to a bus come first."""
    return tuple(sorted(units, key=lambda unit: unit.power_per_kw(unit.rating_outdoor_c) / unit.coefficients[bus][0]))


def _drawn_kw(units: Sequence[Converter], bus: str, on: float) -> float:
    return float(-sum(unit.flow_kw(bus, unit.capacity_kw, on) for unit in units))
