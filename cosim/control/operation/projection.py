"""The feasibility projection: from any controller's command to the nearest flows that keep every limit."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from cosim.control.interface import Command
from cosim.control.operation.budgets import affordable_kw, stoppable_kw
from cosim.equipment.shapes.setpoint import Setpoint
from cosim.equipment.shapes.unit import COOLING, ELECTRICITY, HEAT, TOLERANCE, Unit
from cosim.errors import RunError
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.heat import balance_heat_stores, release_in_all, share_heat, trim_heat_sources
from cosim.system.state import PlantState

_TRACE_KW = 1e-4  # what the solver's tolerance leaves on a unit of 100 kW
_TRACE_K = 1e-3  # far below what a thermostat can hold
_MOST_ITERATIONS = 20  # the import is piecewise linear in each setting, so a handful do
T = TypeVar("T")


def _each(values: Sequence[T], count: int, default: T, field: str) -> Sequence[T]:
    if len(values) not in (0, count):
        raise RunError(f"The controller's {field} has {len(values)} values, but the site has {count}. Give one each.")
    return values if len(values) else [default] * count


def _clip(value: float, low: float, high: float) -> float:
    if value != value:
        raise RunError("The controller's command holds a NaN. Give numbers.")
    return low if value < low else high if value > high else value


def output_ranges(case: Case, state: PlantState, at: Conditions) -> dict[str, Any]:
    """By key, each store's lowest and highest output, and each converter's if it runs and whether it must."""
    ranges: dict[str, Any] = {}
    for position, unit in enumerate(case.site.equipment.converters):
        is_up = unit.bus != ELECTRICITY or at.available[position]
        low_kw, high_kw, must_run = unit.output_range_kw(state.runs[unit.key], at.hours)
        if unit.limits.ramp_kw_per_hour:
            high_kw = max(min(high_kw, stoppable_kw(case, state, position, at.hours)), min(low_kw, high_kw))
        if (most_kw := at.capacity_kw[position]) < high_kw:
            low_kw, high_kw = min(low_kw, most_kw), most_kw * (most_kw >= unit.min_kw)
        if unit.has_budget and is_up and high_kw:
            high_kw = affordable_kw(case, state, position, at.hours, low_kw, high_kw)
        ranges[unit.key] = (low_kw, high_kw, must_run) if is_up and high_kw > 0 else (0.0, 0.0, False)
    for key, store in case.site.stores.items():
        ranges[key] = store.output_range_kw(state.stored_kwh[key], at.hours)
    return ranges


def may_curtail(case: Case, state: PlantState, at: Conditions, position: int) -> bool:
    measure = case.site.measures[position]
    run = state.runs[measure.key]
    return bool(
        at.sheddable_kw[position] > TOLERANCE
        and measure.may_continue(run, at.hours)
        and case.left(state, f"{measure.key}_hours") >= at.hours - TOLERANCE
        and (run.on or case.left(state, f"{measure.key}_episodes") > 0.5)
    )


def _within(kw: float, low_kw: float, high_kw: float, must_run: bool) -> float:
    return _clip(kw, low_kw, high_kw) if must_run or not kw <= TOLERANCE else 0.0


class Projection:
    """One step's command, clipped to each unit's range, then adjusted to the heat, import and export limits."""

    def __init__(self, case: Case, state: PlantState, at: Conditions, command: Command) -> None:
        if not isinstance(command, Command):
            raise RunError(f"The controller's observe returned {command!r}. Return a cosim.Command.")
        self.case, self.site, self.state, self.at, self.command = case, case.site, state, at, command
        self._equipment, self._ranges = case.site.equipment, output_ranges(case, state, at)
        self._by_unit: dict[str, Any] = command.by_unit(self._equipment, self._ranges)
        self._must_cool = [unit for unit in self._equipment.chillers if self._ranges[unit.key][2]]
        self._banked_kw, self._grid = state.banked_heat_kwh / at.hours, 0.0

    def flows(self, margin_kw: float = 0.0) -> Flows:
        """`margin_kw` keeps the grid that far from the export limit, where turning down can."""
        lowest_kw, units = -self.at.max_export_kw, self._equipment.generators
        requests = self._generator_requests()
        while True:
            self._set_requests(requests)
            self._hold_import()
            if self._grid < lowest_kw + margin_kw:
                self._avoid_export(lowest_kw + margin_kw)
            if self._grid >= lowest_kw - _TRACE_KW or not any(self._flows.generator_kw):
                return self._finish()
            # Even the minimum load would export: trip a unit, one that is free to stop if there is one.
            running = [position for position, kw in enumerate(self._flows.generator_kw) if kw]
            tripped = max(running, key=lambda position: (not self._ranges[units[position].key][2], position))
            requests[tripped], self._ranges[units[tripped].key] = 0.0, (0.0, 0.0, False)

    def _generator_requests(self) -> list[float]:
        asked: Any = self.command.generator_kw
        units = self._equipment.generators
        if not hasattr(asked, "__len__"):
            left_kw, asked = _clip(float(asked), 0, math.inf), []
            for unit in units:
                asked.append(min(left_kw, self._ranges[unit.key][1]))
                left_kw -= asked[-1]
        each = zip(units, _each(asked, len(units), 0.0, "generator_kw"), strict=True)
        requests = [_within(self._by_unit.get(unit.key, kw), *self._ranges[unit.key]) for unit, kw in each]
        if self._must_cool:
            self._keep_chillers_fed(requests)
        return requests

    def _keep_chillers_fed(self, requests: list[float]) -> None:
        """Raises the generators, running ones first, until there is heat for each chiller that must run."""
        units, at = self._equipment.generators, self.at
        needed_kw = -sum(u.flow_kw(HEAT, u.min_kw, 1) for u in self._must_cool if at.usable_cooling_kw >= u.min_kw)
        needed_kw -= self._most_released_kw(HEAT) + at.solar_heat_kw + self._banked_kw
        needed_kw -= sum(_within(self._by_unit.get(u.key, 0.0), *self._ranges[u.key]) for u in self._equipment.heaters)
        for position in sorted(range(len(units)), key=lambda p: not self.state.runs[units[p].key].on):
            unit = units[position]
            short_kw = needed_kw - sum(kw * other.heat_per_kw for kw, other in zip(requests, units, strict=True))
            if short_kw > _TRACE_KW and unit.heat_per_kw:
                more_kw = requests[position] + short_kw / unit.heat_per_kw
                requests[position] = _clip(more_kw, *self._ranges[unit.key][:2])

    def _most_released_kw(self, bus: str) -> float:
        return sum(self._ranges[store.key][1] for store in self._equipment.stores_on[bus])

    def _set_requests(self, generator_kw: list[float]) -> None:
        command, site, at = self.command, self.site, self.at
        flows = self._flows = Flows.generating(self._equipment, generator_kw)
        self._asked, self._heating_kw = dict(self._by_unit), command.heating_kw
        for bus in self._equipment.source_buses:
            flows.source_kw[bus] = _clip(
                command.pv_kw if bus == ELECTRICITY else math.inf, 0.0, max(at.source_kw[bus], 0.0)
            )
        wanted = command.curtail if hasattr(command.curtail, "__len__") else [command.curtail] * len(site.measures)
        for position, is_wanted in enumerate(_each(wanted, len(site.measures), False, "curtail")):  # type: ignore[arg-type]
            is_on = self._asked.get(site.measures[position].key, bool(is_wanted)) > 0
            is_on = is_on and may_curtail(self.case, self.state, at, position)
            flows.curtailed_kw.append(at.sheddable_kw[position] if is_on else 0.0)
        if site.shifts:
            self._reschedule()
        for setpoint in self._equipment.setpoints:
            self._offset(setpoint, command.offsets_c.get(setpoint.mode, 0.0))
        for mode, offset_c in command.offsets_c.items():
            if offset_c and mode not in self._flows.offset_c:
                raise RunError(f"The controller moves the {mode!r} setpoints. Give them a band in [thermal_mass].")
        self._balance()

    def _offset(self, setpoint: Setpoint, offset_c: float) -> None:
        flows, shares = self._flows, self.at.setpoint_shares
        offset_c = _clip(offset_c, setpoint.lowest_c, setpoint.highest_c)
        flows.offset_c[setpoint.mode] = offset_c if shares[setpoint] > 0 and abs(offset_c) > _TRACE_K else 0.0
        flows.response_kw = {}
        for each in (each for each in shares if each.mode in flows.offset_c):
            flows.add_response(self.at.response(each, flows.offset_c[each.mode], self.state.lags_kw(each))[0])

    def _reschedule(self) -> None:
        state, hours, count = self.state, self.at.hours, len(self.site.shifts)
        asked = (
            _each(self.command.defer_kw, count, 0.0, "defer_kw"),
            _each(self.command.make_up_kw, count, 0.0, "make_up_kw"),
        )
        each = zip(self.site.shifts, state.backlog, self.at.deferrable_kw, *asked, strict=True)
        for load, waiting, deferrable_kw, defer_kw, make_up_kw in each:
            if (net_kw := self._asked.get(load.key)) is not None:
                defer_kw, make_up_kw = net_kw, -net_kw
            waiting_kw = sum(kwh for _, kwh in waiting) / hours
            due_kw = sum(kwh for due_s, kwh in waiting if due_s <= state.seconds + 3600 * hours + 1e-3) / hours
            # What is waiting after this step must fit into the time that the run has left.
            room_kw = load.kw * max(self.case.hours_left(state) - hours, 0) / hours
            made_up_kw = _clip(make_up_kw, min(max(due_kw, waiting_kw - room_kw), waiting_kw), min(load.kw, waiting_kw))
            most_kw = min(deferrable_kw, room_kw - waiting_kw + made_up_kw) * (load.window_hours >= hours - TOLERANCE)
            self._flows.deferred_kw.append(_clip(defer_kw, 0.0, max(most_kw, 0.0)))
            self._flows.made_up_kw.append(made_up_kw)

    def _balance(self) -> float:
        """Shares out the heat that there is now, and works out the import."""
        flows, equipment, at, asked, ranges = self._flows, self._equipment, self.at, self._asked, self._ranges
        for unit in equipment.heaters:
            self._run(unit.key, _within(asked.get(unit.key, 0.0), *ranges[unit.key]))
        stored_kw = {ELECTRICITY: 0.0, HEAT: 0.0, COOLING: 0.0}
        for store in equipment.stores:
            # A heat store that is left to itself offers all that it has.
            kw = _clip(math.inf if asked[store.key] is None else asked[store.key], *ranges[store.key])
            flows.release(store.key, kw)
            stored_kw[store.bus] += kw
        made_kw, chilled_kw = (
            flows.supplied_kw(HEAT) + self._banked_kw,
            min(stored_kw[COOLING], max(at.usable_cooling_kw, 0.0)),
        )
        heating_kw = _clip(self._heating_kw, 0.0, max(at.usable_heating_kw + self.state.boiler_heat_kwh / at.hours, 0))
        cooling_kw = [_clip(asked.get(unit.key, 0.0), 0.0, ranges[unit.key][1]) for unit in equipment.chillers]
        owed_kw = self._owed_kw(made_kw + self._most_released_kw(HEAT)) if self._must_cool else ()
        supply_kw, room_kw = max(made_kw + stored_kw[HEAT], 0.0), at.usable_cooling_kw - chilled_kw
        share_heat(flows, supply_kw, heating_kw, bool(self.command.heating_first), room_kw, cooling_kw, owed_kw)
        if stores := equipment.stores_on[HEAT]:
            lows_kw = (ranges[s.key][0] if asked[s.key] is None else min(flows.released_kw(s.key), 0.0) for s in stores)
            heat_ranges = [(kw, ranges[store.key][1]) for kw, store in zip(lows_kw, stores, strict=True)]
            balance_heat_stores(flows, heat_ranges, self._banked_kw)
        for unit in reversed(equipment.heaters):
            vent_kw = _clip(self.command.vent_kw, 0.0, math.inf)
            # Heat that is paid for is vented only on request, or where the unit's minimum load makes it so.
            kw = flows.output_kw[equipment.position[unit.key]] - max(flows.spare_heat_kw() - vent_kw, 0.0)
            self._run(unit.key, _within(kw, *ranges[unit.key]))
        if stores := equipment.stores_on[COOLING]:
            made_kw = flows.supplied_kw(COOLING)
            chilled_kw = min(chilled_kw, at.usable_cooling_kw - made_kw) if owed_kw else chilled_kw
            ranges_kw = [ranges[store.key] for store in stores]
            release_in_all(flows, COOLING, chilled_kw, ranges_kw)
            self._spare_the_chiller(made_kw)
        self._grid = float(flows.grid_balance_kw(at))
        return self._grid

    def _spare_the_chiller(self, made_kw: float) -> None:
        """Cuts the charging of stores of cooling to the capacity that the existing chiller has left."""
        flows, capacity_kw, stores = self._flows, self.site.chiller.capacity_kw, self._equipment.stores_on[COOLING]
        if capacity_kw is None:
            return
        spare_kw = max(capacity_kw - self.at.cooling_kw, 0)
        for store in stores:
            share = store.chiller_fractions[1]
            # Other chillers cannot make ice, but they free the existing one of the load.
            helped_kw = made_kw if share == 1 else min(made_kw, self.at.cooling_kw)
            flows.charge_kw[store.key] = kw = min(flows.charge_kw[store.key], max(spare_kw + helped_kw, 0) * share)
            spare_kw -= kw / share

    def _run(self, key: str, kw: float) -> None:
        position = self._equipment.position[key]
        self._flows.output_kw[position], self._flows.on[position] = kw, float(kw > 0)

    def _owed_kw(self, heat_kw: float) -> list[float]:
        """For each chiller: its minimum if it must run, and the heat and the load are there."""
        owed_kw, load_kw = [], self.at.usable_cooling_kw
        for unit in self._equipment.chillers:
            least_kw = unit.min_kw - _TRACE_KW
            is_fed = heat_kw >= -unit.flow_kw(HEAT, least_kw, 1)
            is_owed = unit in self._must_cool and load_kw >= least_kw and is_fed
            most_kw = min(load_kw, unit.output_from_kw(HEAT, heat_kw))
            owed_kw.append(kw := min(unit.min_kw, most_kw) if is_owed else 0.0)
            heat_kw, load_kw = heat_kw + unit.flow_kw(HEAT, kw, kw > 0), load_kw - kw
        return owed_kw

    def _move(self, apply: Callable[[float], None], start: float, end: float, target_kw: float) -> None:
        """Move one setting from `start` toward `end` until the import reaches the target (false position)."""
        gap = self._grid - target_kw
        if abs(end - start) < 1e-9 or abs(gap) < 1e-9:
            return
        apply(end)
        end_gap = self._balance() - target_kw
        for _ in range(_MOST_ITERATIONS if gap * end_gap < 0 else 0):
            middle = start + (end - start) * gap / (gap - end_gap)
            apply(middle)
            if abs(middle_gap := self._balance() - target_kw) < 1e-7:
                return
            if middle_gap * end_gap < 0:
                start, gap = end, end_gap
            else:
                gap /= 2
            end, end_gap = middle, middle_gap

    def _move_generators(self, side: int, target_kw: float) -> None:
        """Raise (side 1) the running units in order, or lower (side 0) them in reverse."""
        output, units = self._flows.output_kw, self._equipment.generators
        for position in range(len(units)) if side else reversed(range(len(units))):
            if output[position] and (self._grid - target_kw) * (2 * side - 1) > TOLERANCE:
                end_kw = self._ranges[units[position].key][side]
                self._move(partial(output.__setitem__, position), output[position], end_kw, target_kw)

    def _move_units(
        self, units: Sequence[Any], sign: int, end_kw: Callable[[Any, float], float], target_kw: float
    ) -> None:
        """Moves each setpoint toward `end_kw(unit, its output)`, while the import is above (sign 1) or below target."""
        for unit in units:
            if (self._grid - target_kw) * sign > TOLERANCE:
                position = self._equipment.position.get(unit.key)
                now_kw = self._flows.released_kw(unit.key) if position is None else self._flows.output_kw[position]
                self._move(partial(self._asked.__setitem__, unit.key), now_kw, end_kw(unit, now_kw), target_kw)

    def _hold_import(self) -> None:
        most_kw, least_kw, equipment = self.command.max_import_kw, self.command.min_import_kw, self._equipment
        if self._grid > most_kw + TOLERANCE:
            drawing = [unit for unit in equipment.heaters if ELECTRICITY in unit.coefficients]
            self._move_units(drawing, 1, lambda unit, kw: min(kw, unit.min_kw), most_kw)
            self._move_generators(1, most_kw)
            for setpoint in equipment.setpoints:
                # Only toward the schedule: charging the building gives way, and comfort is spent only as planned.
                now_c = self._flows.offset_c[setpoint.mode]
                if self._grid > most_kw + TOLERANCE and (now_c < 0) == (setpoint.mode == "cooling"):
                    self._move(partial(self._offset, setpoint), now_c, 0.0, most_kw)
            self._move_units(equipment.stores_on[ELECTRICITY], 1, lambda store, _: self._ranges[store.key][1], most_kw)
        elif self._grid < least_kw:
            self._move_generators(0, least_kw)

    def _avoid_export(self, target_kw: float) -> None:
        """Give way, the cheapest loss first."""
        flows, stores, chillers = self._flows, self._equipment.stores_on, self._equipment.chillers[::-1]
        self._move_units(stores[ELECTRICITY], -1, lambda _, kw: min(kw, 0.0), target_kw)
        self._move_generators(0, target_kw)
        self._move_units(stores[ELECTRICITY], -1, lambda store, _: self._ranges[store.key][0], target_kw)
        self._move_units(stores[COOLING], -1, lambda _, kw: min(kw, 0.0), target_kw)
        if self._grid < target_kw - TOLERANCE and ELECTRICITY in flows.source_kw:
            self._move(partial(flows.source_kw.__setitem__, ELECTRICITY), flows.source_kw[ELECTRICITY], 0.0, target_kw)
        self._move_units(chillers, -1, lambda unit, kw: min(kw, unit.min_kw), target_kw)
        if self._grid < target_kw - TOLERANCE and self.site.boiler.electric_per_kw:
            self._move(partial(setattr, self, "_heating_kw"), flows.heating_kw, 0.0, target_kw)
        # With no unit left to trip, load that was to be dropped stays on.
        if not any(flows.generator_kw) and self._grid < -self.at.max_export_kw - _TRACE_KW:
            flows.deferred_kw, self._must_cool = [0.0] * len(flows.deferred_kw), []
            self._asked |= dict.fromkeys((unit.key for unit in chillers), 0.0)
            self._balance()

    def _finish(self) -> Flows:
        flows = self._flows
        flows.meter(self._grid, self.site.tariff.sells_all)
        trim_heat_sources(flows)
        mark_switches(flows, self.state)
        flows.gas_kw = flows.fuel_balance_kw(self.at)
        if self.site.other_fuels:
            flows.fuels_kw = flows.other_fuels_kw(self.at)
        return flows


def mark_switches(flows: Flows, state: PlantState) -> None:
    """Set `on` and `starts` from the outputs."""
    flows.on, flows.starts = _switches(flows.output_kw, flows.equipment.converters, state)
    flows.curtailing, flows.curtailment_starts = _switches(flows.curtailed_kw, flows.equipment.sheddable, state)


def _switches(outputs_kw: list[float], units: Sequence[Unit], state: PlantState) -> tuple[list[float], list[float]]:
    on, starts = [0.0] * len(units), [0.0] * len(units)
    for position, kw in enumerate(outputs_kw):
        if kw > 0:
            on[position], starts[position] = 1.0, float(not state.runs[units[position].key].on)
    return on, starts
