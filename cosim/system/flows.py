"""What flows in a step, and the balance of each bus.

Each value is a number for one step, or an array or linear expression for many. So one set of balances
serves the hosts and the optimiser. They run many times a step, so sums are plain loops, which start quickest.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Concatenate, Generic, ParamSpec, Self, TypeVar, cast

from cosim.equipment.shapes.backup import Backup
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.equipment import Coefficients, Equipment
from cosim.equipment.shapes.unit import RunState, Unit
from cosim.maths.expressions import Expr
from cosim.maths.quantities import N, Numbers, Q, Quantity, as_numbers, is_on, larger, positive, smaller
from cosim.plant.fuels import GAS
from cosim.system.conditions import Conditions

_Q_co = TypeVar("_Q_co", bound=Quantity, covariant=True)
_P = ParamSpec("_P")


def of_same_kind(
    formula: Callable[Concatenate["Flows[Quantity]", _P], Quantity],
) -> Callable[Concatenate["Flows[Q]", _P], Q]:
    """Tells the type checker that a formula gives a number for flows of numbers, an array for arrays, and so on."""
    return cast(Callable[Concatenate["Flows[Q]", _P], Q], formula)


@dataclass
class Flows(Generic[_Q_co]):
    """Power in kW. `on` and `starts` are 0 or 1, or fractions where the optimiser relaxes them."""

    equipment: Equipment
    output_kw: dict[str, _Q_co]
    """By key: what a converter makes, a store discharges, a source gives, or a load sheds or puts off."""
    intake_kw: dict[str, _Q_co]
    """By key: what a store is charged with, or a load makes up."""
    on: dict[str, _Q_co]
    """By the key of each converter and each sheddable load; so too `starts`."""
    starts: dict[str, _Q_co]
    heating_kw: _Q_co
    """What the heat bus gives to the building's heating load."""
    import_kw: _Q_co
    export_kw: _Q_co
    gas_kw: _Q_co
    unmet_kw: dict[str, _Q_co] = field(default_factory=dict)
    """By the key of the boiler or the chiller, if it may stop: the load that nothing meets."""
    fuels_kw: dict[str, _Q_co] = field(default_factory=dict)
    """The whole site's use of fuels besides gas, once a host has settled or measured it."""
    offset_c: dict[str, _Q_co] = field(default_factory=dict)
    """By mode, for each setpoint that may move."""
    response_kw: dict[str, _Q_co] = field(default_factory=dict)
    """By meter: what the offsets, present and past, add to the building's load."""
    below_chord_kw: dict[str, _Q_co] = field(default_factory=dict)
    """In a program, by the key of each converter with a part-load curve: how much less than its chord it draws."""
    unused_heat_kw: dict[str, _Q_co] = field(default_factory=dict)
    """In a program, by the key of a converter that recovers heat: the part of it that is vented, where that matters."""
    vehicle_kw: dict[str, float] = field(default_factory=dict)
    """As in a command."""
    islanded: Numbers = 0.0
    """1 in a grid outage."""
    critical_kw: Numbers = 0.0
    """In a grid outage."""
    unserved_kw: Numbers = 0.0
    """Critical load that an outage leaves without power."""
    shed_kw: Numbers = 0.0
    """The other load that it does."""
    hvac_shed_kw: Numbers = 0.0
    """The power of the heating, cooling and fans that are off in it."""
    outage_capacity_kw: Numbers = 0.0
    """The most load that the plant could carry in an outage."""

    @classmethod
    def at_rest(cls, equipment: Equipment) -> Self:
        zero = cast(_Q_co, 0.0)
        output_kw, intake_kw = dict.fromkeys(equipment.output_keys, zero), dict.fromkeys(equipment.intake_keys, zero)
        on = dict.fromkeys(equipment.switched_keys, zero)
        flows = cls(equipment, output_kw, intake_kw, on, on.copy(), zero, zero, zero, zero)
        if equipment.stopping_backups:
            flows.unmet_kw = {unit.key: zero for unit in equipment.stopping_backups}
        if equipment.setpoints:
            flows.offset_c = {setpoint.mode: zero for setpoint in equipment.setpoints}
            flows.response_kw = dict.fromkeys(equipment.moved_buses, zero)
        return flows

    def converted(self, convert: Callable[[_Q_co], Q]) -> "Flows[Q]":
        """A copy with each value put through a function."""
        flows, own = cast("Flows[Q]", object.__new__(Flows)), vars(self)
        values = vars(flows)
        for name in _VALUE_FIELDS:
            value = own[name]
            values[name] = {key: convert(v) for key, v in value.items()} if type(value) is dict else convert(value)
        flows.equipment = self.equipment
        return flows

    def copy(self) -> "Flows[_Q_co]":
        return self.converted(lambda value: value)

    def release(self: "Flows[N]", store: str, kw: N) -> None:
        self.output_kw[store], self.intake_kw[store] = positive(kw), positive(cast(N, -kw))

    def mark_switches(self: "Flows[float]", runs: Mapping[str, RunState]) -> None:
        """Sets `on` and `starts` from the outputs."""
        for key, run in runs.items():
            self.on[key] = on = is_on(self.output_kw[key])
            self.starts[key] = 0.0 if run.on else on

    def meter(self: "Flows[float]", grid_kw: float, sells_all: bool) -> None:
        """Sets import and export from their net. Under Buy All Sell All, generation has a meter of its own."""
        sold_kw = self.supplied_kw(ELECTRICITY) if sells_all else 0.0
        self.import_kw, self.export_kw = larger(grid_kw + sold_kw, 0.0), larger(-grid_kw, sold_kw)

    @property
    def grid_kw(self) -> _Q_co:
        return cast(_Q_co, cast(Quantity, self.import_kw) - cast(Quantity, self.export_kw))

    @of_same_kind
    def output_of(self: "Flows[Quantity]", units: Iterable[Unit]) -> Quantity:
        total_kw: Quantity = 0.0
        for unit in units:
            total_kw = self.output_kw[unit.key] + total_kw
        return total_kw

    @of_same_kind
    def intake_of(self: "Flows[Quantity]", units: Iterable[Unit]) -> Quantity:
        total_kw: Quantity = 0.0
        for unit in units:
            total_kw = self.intake_kw[unit.key] + total_kw
        return total_kw

    @of_same_kind
    def released_kw(self: "Flows[Quantity]", key: str) -> Quantity:
        """output − intake"""
        return self.output_kw[key] - self.intake_kw[key]

    def _sum(self: "Flows[Quantity]", coefficients: Coefficients, total_kw: Quantity) -> Quantity:
        for key, per_kw, per_on in coefficients:
            kw = self.output_kw[key]
            total_kw = (kw if type(per_kw) is float and per_kw == 1 else kw * per_kw) + total_kw
            if per_on:
                total_kw = self.on[key] * per_on + total_kw
        return total_kw

    @of_same_kind
    def made_kw(self: "Flows[Quantity]", bus: str) -> Quantity:
        """By converters."""
        return self._sum(self.equipment.supplies[bus], 0.0)

    @of_same_kind
    def supplied_kw(self: "Flows[Quantity]", bus: str) -> Quantity:
        """By converters and sources."""
        sources = self.equipment.sources_on[bus]
        return self._sum(self.equipment.supplies[bus], self.output_of(sources) if sources else 0.0)

    @of_same_kind
    def drawn_kw(self: "Flows[Quantity]", bus: str, total_kw: Quantity = 0.0) -> Quantity:
        """By converters, added to a total. Electricity may follow the weather, so `grid_balance_kw` sums its own."""
        for unit in self.equipment.bent[bus]:
            total_kw = total_kw - self._below_chord_kw(unit, bus)
        return self._sum(self.equipment.draws[bus], total_kw)

    def _below_chord_kw(self: "Flows[Quantity]", unit: Converter, bus: str) -> Quantity:
        kw: Quantity = self.output_kw[unit.key]
        return self.below_chord_kw.get(unit.key, 0.0) if isinstance(kw, Expr) else unit.curves[bus].below_chord_kw(kw)

    @of_same_kind
    def fuel_kw(self: "Flows[Quantity]", *units: Converter) -> Quantity:
        """What some converters burn."""
        total_kw: Quantity = 0.0
        for unit in units:
            for fuel in unit.fuels:
                per_kw, per_on = unit.coefficients[fuel]
                total_kw = total_kw - (self.on[unit.key] * per_on + self.output_kw[unit.key] * per_kw)
                if fuel in unit.curves:
                    total_kw = total_kw - self._below_chord_kw(unit, fuel)
        return total_kw

    @of_same_kind
    def given_kw(self: "Flows[Quantity]", bus: str) -> Quantity:
        """supplied + released by stores"""
        total_kw: Quantity = self.supplied_kw(bus)
        for store in self.equipment.stores_on[bus]:
            total_kw = self.output_kw[store.key] - self.intake_kw[store.key] + total_kw
        return total_kw

    @of_same_kind
    def net_kw(self: "Flows[Quantity]", bus: str) -> Quantity:
        """supplied + released by stores − drawn"""
        return self.given_kw(bus) - self.drawn_kw(bus) if self.equipment.draws[bus] else self.given_kw(bus)

    @of_same_kind
    def relief_kw(self: "Flows[Quantity]", backup: Backup) -> Quantity:
        """The load that the boiler or the chiller is spared, met or not. It is negative while one charges a store."""
        met_kw = self.heating_kw if backup.bus == HEAT else self.net_kw(backup.bus)
        return met_kw + self.unmet_kw[backup.key] if backup.key in self.unmet_kw else met_kw

    @of_same_kind
    def backup_kw(self: "Flows[Quantity]", backup: Backup, at: Conditions) -> Quantity:
        """The output of the boiler or the chiller."""
        return (at.cooling_kw if backup.bus == COOLING else at.heating_kw) - self.relief_kw(backup)

    @of_same_kind
    def spare_heat_kw(self: "Flows[Quantity]") -> Quantity:
        """What the heat bus has beyond the heating that it meets. It is vented, and is never negative."""
        return self.net_kw(HEAT) - self.heating_kw

    @of_same_kind
    def used_heat_kw(self: "Flows[Quantity]", units: Iterable[Converter]) -> Quantity:
        """What some converters give to the heat bus, with any vented heat taken to be theirs."""
        total_kw: Quantity = 0.0
        spare_kw: Quantity = self.spare_heat_kw()
        for unit in units:
            heat_kw: Quantity = self.output_kw[unit.key] * max(unit.heat_per_kw, 0)
            if unit.bus != HEAT and unit.heat_per_kw > 0:
                if isinstance(heat_kw, Expr):
                    unused_kw: Quantity = self.unused_heat_kw.get(unit.key, 0.0)
                else:
                    unused_kw = smaller(heat_kw, positive(as_numbers(spare_kw)))
                heat_kw, spare_kw = heat_kw - unused_kw, spare_kw - unused_kw
            total_kw = heat_kw + total_kw
        return total_kw

    @of_same_kind
    def grid_balance_kw(self: "Flows[Quantity]", at: Conditions) -> Quantity:
        """load − the electricity bus's net supply − load shed or put off − chiller and heater power saved"""
        equipment = self.equipment
        less_kw = self.given_kw(ELECTRICITY) + self.relief_kw(equipment.chiller) * at.electric_per_cooling
        if equipment.flexible:
            less_kw = less_kw + self.output_of(equipment.flexible) - self.intake_of(equipment.shiftable)
        if per_heat := equipment.boiler.electric_per_kw:
            less_kw = less_kw + self.relief_kw(equipment.boiler) * per_heat
        load_kw = self.response_kw[ELECTRICITY] + at.electric_kw if self.response_kw else at.electric_kw
        for key, per_kw in at.site.power_per_charge.items():
            load_kw = self.intake_kw[key] * per_kw + load_kw
        return self._sum(at.power_draws, load_kw) - less_kw

    @of_same_kind
    def fuel_balance_kw(self: "Flows[Quantity]", at: Conditions, fuel: str = GAS) -> Quantity:
        """converters' fuel + the boiler's and chiller's for the loads that are left + other use"""
        site = at.site
        total_kw: Quantity = site.plant_fuel_kw(fuel, at.heating_kw, at.cooling_kw) + at.other_fuel_kw.get(fuel, 0.0)
        if fuel in at.fuel_per_heat:
            total_kw = self.relief_kw(site.boiler) * -at.fuel_per_heat[fuel] + total_kw
        if per_cooling := site.chiller.fuel_per_kw.get(fuel):
            total_kw = self.relief_kw(site.chiller) * -per_cooling + total_kw
        return self.drawn_kw(fuel, self.response_kw[fuel] + total_kw if fuel in self.response_kw else total_kw)

    def other_fuels_kw(self, at: Conditions) -> dict[str, _Q_co]:
        """The whole site's use of each fuel besides gas."""
        return self.fuels_kw or {fuel: self.fuel_balance_kw(at, fuel) for fuel in at.site.other_fuels}

    def meter_fuels(self, at: Conditions) -> None:
        self.gas_kw = self.fuel_balance_kw(at)
        if at.site.other_fuels:
            self.fuels_kw = {fuel: self.fuel_balance_kw(at, fuel) for fuel in at.site.other_fuels}


_VALUE_FIELDS = [each.name for each in fields(Flows)][1:]
