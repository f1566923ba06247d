"""The allocator: from a request for each unit to flows that keep every bus in balance, with no solve.

It works on one step or on arrays of them. The projection, islanding, `survive` and the rules' simulated futures all
use it. They differ in the ranges that they give it, and in the order in which they move the requests.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from cosim.equipment.shapes.base import COOLING, HEAT, Range
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.store import Store
from cosim.maths.quantities import (
    TOLERANCE,
    Numbers,
    Truth,
    anywhere,
    clipped,
    is_on,
    larger,
    magnitude,
    positive,
    smaller,
    where,
)
from cosim.system import bus_limits
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.heat import balance_heat_stores

_MOST_ITERATIONS = 20  # the import is piecewise linear in each request, so a handful do
_CLOSE_KW = TOLERANCE / 10


@dataclass
class HeatUse:
    heating_kw: Numbers = math.inf
    """The most heat to use for heating."""
    heating_first: Truth = False
    """Whether heating has its claim on heat before the converters that heat drives."""
    vent_kw: float = 0.0
    """Spare heat up to this is vented. Beyond it, converters that make only heat are turned down."""
    free_stores: frozenset[str] = frozenset()
    """The keys of the stores of heat that take what is spare, whatever they are asked to give."""
    stores_paid_heat: bool = True
    """Whether converters that make only heat may fill those."""
    banked_kw: float = 0.0
    boiler_kw: float = 0.0
    """Both for the daily heat balance: today's heat that is unused so far, and the heating that it may replace."""


class Allocator:
    """`asked` has a request by key for each converter and store, and by bus for the sources, which move together.

    The caller sets the flexible loads and the setpoints in `flows` itself.
    """

    def __init__(
        self, at: Conditions, ranges: Mapping[str, Range[Numbers]], asked: dict[str, Numbers], heat: HeatUse
    ) -> None:
        self.at, self.ranges, self.asked, self.heat = at, ranges, asked, heat
        self.equipment = at.site.equipment
        self.flows: Flows[Numbers] = Flows.at_rest(self.equipment)
        self.grid_kw: Numbers = 0.0
        """The import that the flows leave."""
        self._is_settled = False

    def settle(self) -> Numbers:
        """Works out the flows and the import from the requests."""
        equipment, flows, asked, ranges = self.equipment, self.flows, self.asked, self.ranges
        for unit in equipment.independent:
            self._run(unit, ranges[unit.key].running_kw(asked[unit.key]))
        for bus in equipment.source_buses:
            self._take_sun(bus)
        for store in equipment.stores:
            flows.release(store.key, clipped(asked[store.key], ranges[store.key].low_kw, ranges[store.key].high_kw))
        if equipment.has_heat_or_cooling:
            self._share_heat_and_cooling()
        if equipment.sun_stores:
            self._cut(flows.intake_kw, equipment.sun_stores, bus_limits.charge_beyond_sun_kw(flows, self.at))
        self.grid_kw = flows.grid_balance_kw(self.at)
        if equipment.site_stores:
            excess_kw = bus_limits.export_beyond_others_kw(flows, self.at, self.grid_kw)
            self._cut(flows.output_kw, equipment.site_stores, excess_kw)
            self.grid_kw = flows.grid_balance_kw(self.at)
        self._is_settled = True
        return self.grid_kw

    def settled(self) -> Flows[Numbers]:
        if not self._is_settled:
            self.settle()
        return self.flows

    def given_kw(self, key: str) -> Numbers:
        """What has come of a request."""
        flows = self.flows
        if key in flows.intake_kw:
            return flows.released_kw(key)
        return flows.output_kw[key] if key in flows.output_kw else flows.output_of(self.equipment.sources_on[key])

    def move(self, key: str, end_kw: Numbers, target_kw: Numbers) -> None:
        """Moves a request toward `end_kw`, until the import reaches the target."""
        now_kw = self.given_kw(key)
        if key not in self.equipment.power_only_keys:
            self.move_with(partial(self.asked.__setitem__, key), now_kw, end_kw, target_kw)
            return
        # Each kW of it takes a kW off the import, so no search is needed, and its heat can be shared later.
        kw = clipped(now_kw + (self.grid_kw - target_kw), smaller(now_kw, end_kw), larger(now_kw, end_kw))
        self.asked[key], self.grid_kw, self._is_settled = kw, self.grid_kw - (kw - now_kw), False
        if key in self.flows.intake_kw:
            self.flows.release(key, kw)
        elif key in self.flows.output_kw:
            self.flows.output_kw[key] = kw
        else:
            self._take_sun(key)

    def move_with(self, put: Callable[[Numbers], None], start: Numbers, end: Numbers, target_kw: Numbers) -> None:
        """The same for any setting, by false position. One that only takes the import further off stays put."""
        gap = self.grid_kw - target_kw
        end = where(magnitude(gap) < _CLOSE_KW, start, end)
        if not anywhere(magnitude(end - start) > _CLOSE_KW):
            return
        put(end)
        end_gap = self.settle() - target_kw
        is_open = gap * end_gap < 0
        if anywhere(is_worse := (gap * end_gap > 0) & (magnitude(end_gap) > magnitude(gap) + TOLERANCE)):
            put(end := where(is_worse, start, end))
            self.settle()
        for _ in range(_MOST_ITERATIONS):
            if not anywhere(is_open):
                return
            middle = where(is_open, start + (end - start) * gap / where(is_open, gap - end_gap, 1.0), end)
            put(middle)
            middle_gap = self.settle() - target_kw
            has_crossed = middle_gap * end_gap < 0
            start, gap = where(has_crossed, end, start), where(has_crossed, end_gap, gap / 2)
            end, end_gap, is_open = middle, middle_gap, is_open & (magnitude(middle_gap) >= _CLOSE_KW)

    def _run(self, unit: Converter, kw: Numbers) -> None:
        self.flows.output_kw[unit.key], self.flows.on[unit.key] = kw, is_on(kw)

    def _take_sun(self, bus: str) -> None:
        sources, most_kw = self.equipment.sources_on[bus], self.at.source_kw[bus]
        taken_kw = clipped(self.asked[bus], 0.0, most_kw)
        for source in sources:
            share = self.at.most_kw[source.key] / where(most_kw > 0, most_kw, 1.0) if len(sources) > 1 else 1.0
            self.flows.output_kw[source.key] = taken_kw * share

    @staticmethod
    def _cut(values_kw: dict[str, Numbers], stores: Sequence[Store], excess_kw: Numbers) -> None:
        for store in reversed(stores):
            cut_kw = clipped(excess_kw, 0.0, values_kw[store.key])
            values_kw[store.key], excess_kw = values_kw[store.key] - cut_kw, excess_kw - cut_kw

    def _share_heat_and_cooling(self) -> None:
        """Stores have the first claim on the cooling load, then `claim_order`. Heating takes the heat that is left."""
        equipment, flows, at, heat = self.equipment, self.flows, self.at, self.heat
        for group in equipment.claim_order:
            for unit in group:
                self._run(unit, 0.0)
        for backup in equipment.stopping_backups:
            flows.unmet_kw[backup.key] = 0.0
        heating_kw = clipped(heat.heating_kw, 0.0, positive(at.usable_heating_kw + heat.boiler_kw))
        if equipment.stores_on[COOLING]:
            self._trim_cold_stores()
        for group in equipment.claim_order:
            self._serve(group, heating_kw * heat.heating_first)
        flows.heating_kw = smaller(heating_kw, positive(flows.net_kw(HEAT) + heat.banked_kw))

        if stores := equipment.stores_on[HEAT]:
            if not heat.stores_paid_heat:
                self._trim_paid_heat()
            bounds_kw = [
                (each.low_kw if store.key in heat.free_stores else -flows.intake_kw[store.key], each.high_kw)
                for store, each in ((store, self.ranges[store.key]) for store in stores)
            ]
            balance_heat_stores(flows, bounds_kw, heat.banked_kw)
        self._trim_paid_heat()
        if equipment.stores_on[COOLING]:
            self._trim_cold_stores()
            self._spare_the_chiller()
        for backup in equipment.stopping_backups:
            short_kw = bus_limits.overload_kw(flows, at, backup)
            flows.unmet_kw[backup.key] = short_kw * (short_kw > TOLERANCE)

    def _serve(self, units: Sequence[Converter], kept_heat_kw: Numbers) -> None:
        """Each unit first gets what it is owed for a minimum run, and then in order what heat and load are left."""
        flows, ranges = self.flows, self.ranges
        spare_kw = positive(flows.given_kw(HEAT) + self.heat.banked_kw) - kept_heat_kw
        room_kw = -bus_limits.excess_cooling_kw(flows, self.at)
        owed = self._owed_kw(units)
        for unit in units:
            if owed_kw := owed.get(unit.key, 0.0):
                spare_kw, room_kw = spare_kw + unit.flow_kw(HEAT, owed_kw, 1.0), room_kw - owed_kw * unit.cooling_per_kw
        for unit in units:
            low_kw, high_kw, _ = ranges[unit.key]
            if owed_kw := owed.get(unit.key, 0.0):
                spare_kw = spare_kw - unit.flow_kw(HEAT, owed_kw, 1.0)
            more_kw = smaller(smaller(self.asked[unit.key], high_kw), unit.output_from_kw(HEAT, spare_kw)) - owed_kw
            if unit.cooling_per_kw > 0:
                more_kw = smaller(more_kw, room_kw / unit.cooling_per_kw)
            kw = owed_kw + positive(more_kw)
            self._run(unit, kw := kw * (kw >= larger(low_kw - unit.trace_kw, TOLERANCE)))
            spare_kw = spare_kw + unit.flow_kw(HEAT, kw, flows.on[unit.key])
            room_kw = room_kw - positive(kw - owed_kw) * unit.cooling_per_kw

    def _owed_kw(self, units: Sequence[Converter]) -> dict[str, float]:
        """By key: the minimum of each unit that must run, if the heat and the load are there. It is for one step."""
        owed_kw: dict[str, float] = {}
        if not (bound := [unit for unit in units if self.ranges[unit.key].must_run]):
            return owed_kw
        stored_kw = sum(self.ranges[store.key].high_kw for store in self.equipment.stores_on[HEAT])
        heat_kw = float(self.flows.supplied_kw(HEAT) + self.heat.banked_kw + stored_kw)
        load_kw = float(self.at.usable_cooling_kw - self.flows.supplied_kw(COOLING))
        for unit in bound:
            low_kw = float(self.ranges[unit.key].low_kw)
            kw = min(low_kw, float(unit.output_from_kw(HEAT, heat_kw)))
            kw = min(kw, load_kw / unit.cooling_per_kw) if unit.cooling_per_kw > 0 else kw
            if kw >= max(low_kw - unit.trace_kw, TOLERANCE):
                owed_kw[unit.key] = kw
                heat_kw, load_kw = heat_kw + unit.flow_kw(HEAT, kw, 1.0), load_kw - kw * unit.cooling_per_kw
        return owed_kw

    def _trim_paid_heat(self) -> None:
        """Heat that is paid for is vented only on request, or where a unit's minimum load makes it so."""
        for unit in reversed(self.equipment.heat_order):
            kw = self.flows.output_kw[unit.key]
            left_kw = kw - positive(self.flows.spare_heat_kw() - self.heat.vent_kw)
            self._run(unit, smaller(kw, self.ranges[unit.key].running_kw(left_kw)))

    def _trim_cold_stores(self) -> None:
        """They give no more than the load can take."""
        flows, stores = self.flows, self.equipment.stores_on[COOLING]
        excess_kw = positive(bus_limits.excess_cooling_kw(flows, self.at))
        self._cut(flows.output_kw, stores, excess_kw)

    def _spare_the_chiller(self) -> None:
        """Cuts the charging of stores of cooling to the capacity that the building's chiller has left."""
        flows, chiller = self.flows, self.equipment.chiller
        if chiller.capacity_kw is None and not chiller.may_stop:
            return
        excess_kw = bus_limits.overload_kw(flows, self.at, chiller)
        for store in reversed(self.equipment.stores_on[COOLING]):
            share = store.chiller_fractions[1]
            cut_kw = clipped(excess_kw * share, 0.0, flows.intake_kw[store.key])
            flows.intake_kw[store.key], excess_kw = flows.intake_kw[store.key] - cut_kw, excess_kw - cut_kw / share
