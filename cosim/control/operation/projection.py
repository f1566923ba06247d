"""The feasibility projection: from any controller's command to the nearest flows that keep every limit.

Each request is first clipped to its unit's range. Where the import then lies outside its bounds, units give way in
the orders that are listed at the end of this file.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import cast

from cosim.control.interface import Command
from cosim.control.operation.ranges import deferral_range, make_up_range, output_ranges
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT, OFF, Range
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.setpoint import Setpoint
from cosim.equipment.shapes.unit import Unit
from cosim.maths.quantities import TOLERANCE, Numbers, clipped, larger, positive
from cosim.system.allocator import Allocator, HeatUse
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.heat import trim_heat_sources
from cosim.system.state import PlantState

_TRACE_K = 1e-3  # far below what a thermostat can hold


class Projection:
    def __init__(self, case: Case, state: PlantState, at: Conditions, command: Command) -> None:
        self.case, self.site, self.state, self.at, self.command = case, case.site, state, at, command
        self._equipment, self._ranges = case.site.equipment, output_ranges(case, state, at, command.keeps_limits)
        self._target_kw, self._sign = 0.0, 1

    def flows(self, export_margin_kw: float = 0.0, import_margin_kw: float = 0.0) -> Flows[float]:
        """The margins keep the grid that far from its limits, where the plant can."""
        command, lowest_kw, limit_kw = self.command, -float(self.at.max_export_kw), self.site.tariff.import_limit_kw
        requests = self._requests()
        while True:
            self._allocate(requests)
            if command.keeps_limits and self._equipment.stopping_backups:
                self._stand_in()
            if not self._give_way(_BELOW_REQUESTED_IMPORT, 1, command.max_import_kw):
                self._give_way(_ABOVE_REQUESTED_IMPORT, -1, command.min_import_kw)
            self._give_way(_BELOW_IMPORT_LIMIT, 1, command.import_limit_kw)
            if command.keeps_limits and limit_kw is not None:
                self._give_way((*_BELOW_IMPORT_LIMIT, Projection._hold_back_vehicles), 1, limit_kw - import_margin_kw)
            self._give_way(_WITHIN_EXPORT_LIMIT, -1, lowest_kw + export_margin_kw)
            if self._allocator.grid_kw >= lowest_kw - self.case.trace_kw or not self._stop_one():
                return self._finish()

    def _requests(self) -> dict[str, float | None]:
        """By key. A store of heat that is left to itself has None."""
        asked: dict[str, float | None] = dict.fromkeys(self._ranges, 0.0)
        self._named = self.command.by_unit(self._equipment, self._ranges)
        asked |= self._named
        for unit in self._equipment.converters_on[ELECTRICITY]:
            asked[unit.key] = float(self._ranges[unit.key].running_kw(asked[unit.key] or 0.0))
        if any(self._ranges[unit.key].must_run for unit in self._equipment.heat_users):
            self._keep_heat_coming(cast("dict[str, float]", asked))
        return asked

    def _keep_heat_coming(self, asked: dict[str, float]) -> None:
        """Raises the converters that give heat, running ones first, until there is enough for each that must run."""
        equipment, ranges = self._equipment, self._ranges
        bound = (unit for unit in equipment.heat_users if ranges[unit.key].must_run)
        short_kw = -sum(unit.flow_kw(HEAT, unit.min_kw, 1.0) for unit in bound) - float(self.at.solar_heat_kw)
        short_kw -= sum(ranges[store.key].high_kw for store in equipment.stores_on[HEAT])
        short_kw -= self.state.banked_heat_kwh / float(self.at.hours)
        givers = [unit for unit in equipment.converters if unit.heat_per_kw > 0]
        now_kw = {unit.key: float(ranges[unit.key].running_kw(asked[unit.key])) for unit in givers}
        short_kw -= sum(now_kw[unit.key] * unit.heat_per_kw for unit in givers)
        for unit in sorted(givers, key=lambda each: not self.state.runs[each.key].on):
            if short_kw > self.case.trace_kw:
                low_kw, high_kw, _ = ranges[unit.key]
                asked[unit.key] = clipped(now_kw[unit.key] + short_kw / unit.heat_per_kw, low_kw, high_kw)
                short_kw -= (asked[unit.key] - now_kw[unit.key]) * unit.heat_per_kw

    def _allocate(self, requests: dict[str, float | None]) -> None:
        command, equipment, state, hours = self.command, self._equipment, self.state, float(self.at.hours)
        # A store of heat that is left to itself offers all that it has.
        asked: dict[str, Numbers] = {key: math.inf if kw is None else kw for key, kw in requests.items()}
        asked[ELECTRICITY], asked[HEAT] = command.pv_kw, math.inf
        free = frozenset(store.key for store in equipment.stores_on[HEAT] if requests[store.key] is None)
        heat = HeatUse(command.heating_kw, bool(command.heating_first), max(command.vent_kw, 0.0), free)
        heat.banked_kw, heat.boiler_kw = state.banked_heat_kwh / hours, state.boiler_heat_kwh / hours
        self._allocator = allocator = Allocator(self.at, self._ranges, asked, heat)
        self._flows = flows = cast("Flows[float]", allocator.flows)
        for measure in equipment.sheddable:
            flows.output_kw[measure.key] = self._ranges[measure.key].high_kw if asked[measure.key] > 0 else 0.0
        if equipment.shiftable:
            self._reschedule()
        for setpoint in equipment.setpoints:
            self._offset(setpoint, command.offsets_c.get(setpoint.mode, 0.0))
        allocator.settle()

    def _reschedule(self) -> None:
        self._flows.vehicle_kw = dict(self.command.vehicle_kw)
        deferring, making_up = self.command.rescheduling(self._equipment)
        for load in self._equipment.shiftable:
            defer_kw, make_up_kw = deferring.get(load.key, 0.0), making_up.get(load.key, 0.0)
            if (net_kw := self._named.get(load.key)) is not None:
                defer_kw, make_up_kw = net_kw, -net_kw
            low_kw, high_kw, _ = make_up_range(self.case, self.state, float(self.at.hours), load)
            self._flows.intake_kw[load.key] = made_up_kw = clipped(make_up_kw, low_kw, high_kw)
            least_kw, most_kw, _ = deferral_range(self.case, self.state, self.at, load, made_up_kw)
            self._flows.output_kw[load.key] = max(
                min(defer_kw, most_kw * (self._ranges[load.key] is not OFF)), least_kw
            )

    def _offset(self, setpoint: Setpoint, asked_c: Numbers) -> None:
        flows, offset_c = self._flows, float(clipped(asked_c, *self.at.offset_range_c(setpoint)))
        flows.offset_c[setpoint.mode] = offset_c if abs(offset_c) > _TRACE_K else 0.0
        flows.response_kw = dict.fromkeys(flows.response_kw, 0.0)
        for each in self._equipment.setpoints:
            changes_kw = self.at.response(each, flows.offset_c[each.mode], self.state.lags_kw(each), positive)[0]
            for bus, kw in changes_kw.items():
                flows.response_kw[bus] += float(kw)

    def _stand_in(self) -> None:
        """Where the boiler or the chiller is down, the stores and converters on its bus meet what they can."""
        allocator, equipment = self._allocator, self._equipment
        for backup in equipment.stopping_backups:
            if backup.bus == HEAT and self._flows.unmet_kw[backup.key]:
                allocator.heat.heating_kw, allocator.heat.heating_first = math.inf, True
                allocator.settle()
            for unit in (*equipment.stores_on[backup.bus], *equipment.stand_ins[backup.bus]):
                self._raise_for(unit, backup.bus, self._flows.unmet_kw[backup.key])
            if backup.bus == COOLING and equipment.heat_users and self._flows.unmet_kw[backup.key]:
                self._drive_chillers()

    def _drive_chillers(self) -> None:
        """Finds the heat that the chillers lack, for cooling that is unmet."""
        equipment, flows, allocator = self._equipment, self._flows, self._allocator
        if self.at.available[equipment.boiler.key] == 1:
            allocator.heat.heating_first = False
            allocator.settle()
        driving = (unit for unit in equipment.converters if unit.only_drives_chillers)
        for source in (*equipment.stores_on[HEAT], *driving, *equipment.stand_ins[HEAT]):
            left_kw, short_kw = flows.unmet_kw[equipment.chiller.key], 0.0
            for unit in (each for each in equipment.heat_users if each.cooling_per_kw > 0):
                now_kw = flows.output_kw[unit.key]
                kw = min(self._ranges[unit.key].high_kw, now_kw + left_kw / unit.cooling_per_kw)
                short_kw += unit.flow_kw(HEAT, now_kw, flows.on[unit.key]) - unit.flow_kw(HEAT, kw, float(kw > 0))
                left_kw -= (kw - now_kw) * unit.cooling_per_kw
            self._raise_for(source, HEAT, short_kw)

    def _raise_for(self, unit: Unit, bus: str, short_kw: float) -> None:
        """Asks it for so much more on a bus."""
        if short_kw > TOLERANCE:
            per_kw = unit.coefficients[bus][0] if isinstance(unit, Converter) else 1.0
            wanted_kw = self._allocator.given_kw(unit.key) + short_kw / per_kw
            self._allocator.asked[unit.key] = larger(wanted_kw, self._ranges[unit.key].low_kw)
            self._allocator.settle()

    def _stop_one(self) -> bool:
        """Even minimum loads would export: stops a generator, one that is free to if there is one, or else the rest."""
        equipment, ranges = self._equipment, self._ranges
        running = [unit.key for unit in equipment.converters_on[ELECTRICITY] if self._flows.output_kw[unit.key]]
        if running:
            stopped = [max(reversed(running), key=lambda key: not ranges[key].must_run)]
        else:
            others = (*equipment.shiftable, *equipment.converters)
            stopped = [unit.key for unit in others if self._flows.output_kw[unit.key] and ranges[unit.key] is not OFF]
        ranges.update(dict.fromkeys(stopped, OFF))
        return bool(stopped)

    def _finish(self) -> Flows[float]:
        self._allocator.settled()
        flows = self._flows
        flows.meter(float(self._allocator.grid_kw), self.site.tariff.sells_all)
        trim_heat_sources(flows)
        flows.mark_switches(self.state.runs)
        flows.meter_fuels(self.at)
        return flows

    def _give_way(self, order: "Sequence[_Claim]", sign: int, target_kw: float) -> bool:
        """While the import is above (sign 1) or below the target. Returns whether it was."""
        self._sign, self._target_kw = sign, target_kw
        if not self._is_beyond():
            return False
        for claim in order:
            if self._is_beyond():
                claim(self)
        return True

    def _is_beyond(self) -> bool:
        return bool((self._allocator.grid_kw - self._target_kw) * self._sign > TOLERANCE)

    def _move(self, units: Iterable[Unit], end_kw: Callable[[Range[float], float], float]) -> None:
        """Moves each unit in turn toward `end_kw(its range, its output)`."""
        for unit in units:
            if self._is_beyond():
                now_kw = float(self._allocator.given_kw(unit.key))
                self._allocator.move(unit.key, end_kw(self._ranges[unit.key], now_kw), self._target_kw)

    # The ways of giving way.

    def _lower_electric_heat(self) -> None:
        units = (unit for unit in self._equipment.converters_on[HEAT] if ELECTRICITY in unit.coefficients)
        self._move(units, lambda own, kw: min(kw, own.low_kw))

    def _raise_running_generators(self) -> None:
        self._move(self._equipment.converters_on[ELECTRICITY], lambda own, kw: own.high_kw if kw else 0.0)

    def _lower_generators(self) -> None:
        self._move(reversed(self._equipment.converters_on[ELECTRICITY]), lambda own, kw: min(kw, own.low_kw))

    def _start_generators(self) -> None:
        for unit in self._equipment.converters_on[ELECTRICITY]:
            self._start(unit)

    def _start(self, unit: Unit) -> None:
        """It stays off if it does not lower the import."""
        allocator, (low_kw, high_kw, _) = self._allocator, self._ranges[unit.key]
        if not (self._is_beyond() and high_kw):
            return
        before_kw, asked_kw = allocator.grid_kw, allocator.asked[unit.key]
        if low_kw and not allocator.given_kw(unit.key):
            allocator.asked[unit.key] = low_kw
            allocator.settle()
        self._move([unit], lambda own, _: own.high_kw)
        if allocator.grid_kw > before_kw - TOLERANCE:
            allocator.asked[unit.key] = asked_kw
            allocator.settle()

    def _switch_heat_and_cooling(self) -> None:
        """Each converter of heat or cooling goes whichever way lowers the import."""
        allocator = self._allocator
        for unit in (*self._equipment.converters_on[HEAT], *self._equipment.converters_on[COOLING]):
            self._start(unit)
            if ELECTRICITY in unit.coefficients:
                self._move([unit], lambda own, kw: min(kw, own.low_kw))
                before_kw, asked_kw = allocator.grid_kw, allocator.asked[unit.key]
                if self._is_beyond() and not self._ranges[unit.key].must_run:
                    allocator.asked[unit.key] = 0.0
                    if allocator.settle() > before_kw - TOLERANCE or self._leaves_more_unmet():
                        allocator.asked[unit.key] = asked_kw
                        allocator.settle()

    def _leaves_more_unmet(self) -> bool:
        return any(self._flows.unmet_kw.values())

    def _stop_charging_the_building(self) -> None:
        """Only toward the schedule, since comfort is spent only as planned."""
        for setpoint in self._equipment.setpoints:
            now_c = self._flows.offset_c[setpoint.mode]
            if self._is_beyond() and (now_c < 0) == (setpoint.mode == "cooling"):
                self._allocator.move_with(partial(self._offset, setpoint), now_c, 0.0, self._target_kw)

    def _stop_charging(self) -> None:
        stores = self._equipment.stores_on
        self._move((*stores[ELECTRICITY], *stores[COOLING]), lambda own, kw: max(kw, min(own.high_kw, 0.0)))

    def _discharge(self, bus: str) -> None:
        self._move(self._equipment.stores_on[bus], lambda own, _: own.high_kw)

    def _stop_discharging(self, bus: str) -> None:
        self._move(self._equipment.stores_on[bus], lambda _, kw: min(kw, 0.0))

    def _charge_batteries(self) -> None:
        self._move(self._equipment.stores_on[ELECTRICITY], lambda own, _: own.low_kw)

    def _move_sun(self, share: float) -> None:
        if self._equipment.sources_on[ELECTRICITY]:
            self._allocator.move(ELECTRICITY, self.at.pv_kw * share, self._target_kw)

    def _lower_cooling(self) -> None:
        self._move(reversed(self._equipment.converters_on[COOLING]), lambda own, kw: min(kw, own.low_kw))

    def _move_heating(self, share: float) -> None:
        """Where the boiler is electric, recovered heat changes the import."""
        if self.site.boiler.electric_per_kw:
            self._allocator.settled()
            put, end_kw = partial(setattr, self._allocator.heat, "heating_kw"), self.at.usable_heating_kw * share
            self._allocator.move_with(put, self._flows.heating_kw, end_kw, self._target_kw)

    def _put_off_load(self) -> None:
        allocator, flows = self._allocator, self._flows
        for load in self._equipment.shiftable:
            least_kw = make_up_range(self.case, self.state, float(self.at.hours), load).low_kw
            most_kw = self._ranges[load.key].high_kw
            flows.output_kw[load.key] = min(flows.output_kw[load.key], most_kw)
            allocator.settle()
            for values_kw, end_kw in (flows.intake_kw, least_kw), (flows.output_kw, most_kw):
                if self._is_beyond():
                    put = cast(Callable[[Numbers], None], partial(values_kw.__setitem__, load.key))
                    allocator.move_with(put, values_kw[load.key], end_kw, self._target_kw)

    def _hold_back_vehicles(self) -> None:
        """Even those that will then leave short, since the tariff's limit comes first."""
        flows = self._flows
        for key in self.at.waiting:
            for values_kw, end_kw in (flows.intake_kw, 0.0), (flows.output_kw, self.at.most_kw[key]):
                if self._is_beyond():
                    put = cast(Callable[[Numbers], None], partial(values_kw.__setitem__, key))
                    self._allocator.move_with(put, values_kw[key], end_kw, self._target_kw)

    def _shed_load(self) -> None:
        for measure in sorted(self._equipment.sheddable, key=lambda each: each.cost_per_kwh):
            if self._is_beyond():
                self._flows.output_kw[measure.key] = self._ranges[measure.key].high_kw
                self._allocator.settle()


_Claim = Callable[[Projection], None]
_BELOW_REQUESTED_IMPORT: tuple[_Claim, ...] = (
    Projection._lower_electric_heat,
    Projection._raise_running_generators,
    Projection._stop_charging_the_building,
    partial(Projection._discharge, bus=ELECTRICITY),
)
_ABOVE_REQUESTED_IMPORT: tuple[_Claim, ...] = (Projection._lower_generators,)
_BELOW_IMPORT_LIMIT: tuple[_Claim, ...] = (
    partial(Projection._move_sun, share=1.0),
    Projection._stop_charging,
    Projection._stop_charging_the_building,
    partial(Projection._move_heating, share=1.0),
    Projection._raise_running_generators,
    Projection._start_generators,
    partial(Projection._discharge, bus=HEAT),
    Projection._switch_heat_and_cooling,
    partial(Projection._discharge, bus=COOLING),
    partial(Projection._discharge, bus=ELECTRICITY),
    Projection._put_off_load,
    Projection._shed_load,
)
"""What costs nothing goes first, then what does not run out, then the stores, and last what the occupants notice."""
_WITHIN_EXPORT_LIMIT: tuple[_Claim, ...] = (
    partial(Projection._stop_discharging, bus=ELECTRICITY),
    Projection._lower_generators,
    Projection._charge_batteries,
    partial(Projection._stop_discharging, bus=COOLING),
    partial(Projection._move_sun, share=0.0),
    Projection._lower_cooling,
    partial(Projection._move_heating, share=0.0),
)
"""The cheapest loss first."""
