"""The plant with no grid, for one step or for arrays of them.

Whatever lowers the electric load runs first: recovered heat, and converters that beat the boiler or the chiller. What
is left falls to the sun, then the generators, the stores of cooling, and the batteries. Flexible loads rest.
"""

import math
from collections.abc import Mapping

from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT, BaseUnit, Range
from cosim.equipment.shapes.converter import Converter
from cosim.maths.quantities import TOLERANCE, Numbers, Truth, anywhere, is_on, larger, positive, smaller, total, where
from cosim.system.allocator import Allocator, HeatUse
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows


class Island:
    """`at` has the load to carry. `stocks_kwh` is what is left of each fuel that can run out.

    A store that is not in `stored_kwh` rests.
    """

    def __init__(self, at: Conditions, stored_kwh: Mapping[str, Numbers], stocks_kwh: Mapping[str, Numbers]) -> None:
        self._at, equipment = at, at.site.equipment
        self._equipment, self._stocks_kw = equipment, {fuel: kwh / at.hours for fuel, kwh in stocks_kwh.items()}
        self._ranges: dict[str, Range[Numbers]] = {
            unit.key: unit.emergency_range_kw(at.most_kw[unit.key], {}) for unit in equipment.converters
        }
        for store in equipment.stores:
            available = at.available[store.key] if store.key in stored_kwh else 0.0
            self._ranges[store.key] = store.range_kw(available, stored_kwh.get(store.key, 0.0), at.hours, True)

    def carry(self) -> Allocator:
        """As much of the load as it can. The allocator's import is what is short."""
        return self._claim(0.0, charges=True)

    def most_kw(self) -> Numbers:
        """What the plant takes off the load when it runs flat out."""
        return self._at.electric_kw - self._claim(-math.inf, charges=False).grid_kw

    def _claim(self, target_kw: float, charges: bool) -> Allocator:
        equipment, ranges = self._equipment, self._ranges
        allocator, batteries = self._saving_power(), equipment.stores_on[ELECTRICITY]
        room_kw = {each.key: -ranges[each.key].low_kw * charges for each in batteries}
        if equipment.sources_on[ELECTRICITY]:
            self._raise(allocator, ELECTRICITY, self._at.pv_kw, target_kw - total(room_kw.values()))
        # Cooling alone carries no load once the fuel is gone, so it is not kept for last where fuel can run out.
        if self._stocks_kw:
            self._draw_cold_stores(allocator, target_kw)
        stocks_kw = dict(self._stocks_kw)
        charging_kw = target_kw - total(room_kw[each.key] for each in batteries if not each.takes_only_sun)
        for unit in equipment.converters_on[ELECTRICITY]:
            # Only one that the load needs is started, and then it also charges the batteries.
            if not anywhere(is_needed := allocator.grid_kw > target_kw + TOLERANCE):
                break
            most_kw = unit.emergency_range_kw(ranges[unit.key].high_kw, stocks_kw).high_kw
            self._raise(allocator, unit.key, most_kw * (is_needed & (most_kw > TOLERANCE)), charging_kw)
            for fuel in stocks_kw.keys() & unit.fuels:
                kw = allocator.given_kw(unit.key)
                stocks_kw[fuel] = stocks_kw[fuel] + unit.flow_kw(fuel, kw, is_on(kw))
        if not self._stocks_kw:
            self._draw_cold_stores(allocator, target_kw)
        # Those that take only the sun go first, since the others could take all of it.
        for store in sorted(batteries, key=lambda each: not each.takes_only_sun):
            low_kw, high_kw, _ = ranges[store.key]
            self._raise(allocator, store.key, where(allocator.grid_kw > target_kw, high_kw, low_kw), target_kw)
        if equipment.draws[ELECTRICITY] and anywhere(allocator.grid_kw > target_kw + TOLERANCE):
            self._cut_draws(allocator, target_kw)
        return allocator

    def _cut_draws(self, allocator: Allocator, target_kw: float) -> None:
        """With too little supply, units that only stand in give way to the load. The rest draw no more than is made."""
        units = [self._equipment.by_key[key] for key, _, _ in self._equipment.draws[ELECTRICITY]]
        flows = allocator.settled()
        for unit in units:
            now_kw = allocator.given_kw(unit.key)
            is_cut = (allocator.grid_kw > target_kw + TOLERANCE) & self._stands_in(unit)
            if anywhere(is_cut):
                allocator.asked[unit.key] = now_kw
                self._raise(allocator, unit.key, where(is_cut, 0.0, now_kw), target_kw)
        drawn_kw = total(self._at.power_kw(unit.key, flows.output_kw[unit.key], flows.on[unit.key]) for unit in units)
        made_kw = positive(flows.given_kw(ELECTRICITY))
        if anywhere(is_short := drawn_kw > made_kw + TOLERANCE):
            share = where(is_short, made_kw / larger(drawn_kw, TOLERANCE), 1.0)
            allocator.asked |= {unit.key: flows.output_kw[unit.key] * share for unit in units}
            allocator.settle()

    @staticmethod
    def _raise(allocator: Allocator, key: str, end_kw: Numbers, target_kw: Numbers) -> None:
        if isinstance(target_kw, float) and math.isinf(target_kw):
            allocator.asked[key] = end_kw
            allocator.settle()
        else:
            allocator.move(key, end_kw, target_kw)

    def _saving_power(self) -> Allocator:
        """With nothing yet that makes or stores electricity."""
        at, equipment = self._at, self._equipment
        asked: dict[str, Numbers] = dict.fromkeys([*self._ranges, ELECTRICITY], 0.0)
        for unit in (*equipment.converters_on[HEAT], *equipment.converters_on[COOLING]):
            asked[unit.key] = self._ranges[unit.key].high_kw * self._saves_power(unit)
        tanks = frozenset(store.key for store in equipment.stores_on[HEAT])
        asked |= dict.fromkeys([*tanks, HEAT], math.inf)
        cooling_per_heat = max((-unit.cooling_per_kw / unit.heat_per_kw for unit in equipment.heat_users), default=0.0)
        heating_first = (equipment.boiler.electric_per_kw >= cooling_per_heat * at.electric_per_cooling) | (
            at.available[equipment.boiler.key] < 1
        )
        heat = HeatUse(heating_first=heating_first, free_stores=tanks, stores_paid_heat=False)
        allocator = Allocator(at, self._ranges, asked, heat)
        allocator.settle()
        return allocator

    def _saves_power(self, unit: Converter) -> Truth:
        """Whether it draws less than the boiler and the chiller would, or stands in for one that is down."""
        at, equipment = self._at, self._equipment
        kw = smaller(at.most_kw[unit.key], at.usable_heating_kw if unit.bus == HEAT else at.usable_cooling_kw)
        per_heat = equipment.boiler.electric_per_kw * max(unit.heat_per_kw, 0)
        saved_kw = kw * (unit.cooling_per_kw * at.electric_per_cooling + per_heat)
        return (saved_kw > at.power_kw(unit.key, kw, 1.0)) & (not unit.only_drives_chillers) | self._stands_in(unit)

    def _stands_in(self, unit: BaseUnit) -> Truth:
        """Whether it serves the load of a boiler or a chiller that is down."""
        is_needed: Truth = False
        for backup in self._equipment.stopping_backups:
            if unit in self._equipment.stand_ins[backup.bus]:
                is_needed = is_needed | (self._at.available[backup.key] < 1)
        return is_needed

    def _draw_cold_stores(self, allocator: Allocator, target_kw: float) -> None:
        """They take the load that the units which run on heat leave."""
        at, equipment = self._at, self._equipment
        for store in equipment.stores_on[COOLING]:
            flows = allocator.settled()
            free_kw = total(flows.output_kw[unit.key] * unit.cooling_per_kw for unit in equipment.heat_users)
            room_kw = positive(at.usable_cooling_kw - free_kw - flows.output_of(equipment.stores_on[COOLING]))
            most_kw = smaller(self._ranges[store.key].high_kw, room_kw)
            is_down = at.available[equipment.chiller.key] < 1
            if anywhere(is_down):
                allocator.asked[store.key] = most_kw * is_down
                allocator.settle()
            self._raise(allocator, store.key, most_kw * (is_down | (allocator.grid_kw > target_kw)), target_kw)


def burnt_kwh(flows: Flows[Numbers], fuel: str, hours: Numbers) -> Numbers:
    """What the generators take from a fuel's stock."""
    units = (unit for unit in flows.equipment.converters_on[ELECTRICITY] if fuel in unit.fuels)
    each = ((unit, flows.output_kw[unit.key]) for unit in units)
    return -total(unit.flow_kw(fuel, kw, is_on(kw)) for unit, kw in each) * hours
