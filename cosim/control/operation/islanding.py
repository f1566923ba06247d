"""Operation in a grid outage. The critical load takes the sun first, then the generators, and then the batteries.

In an emergency, minimum loads, ramps, allowed hours and limits on running do not hold. Failures and maintenance do.
"""

import math

from cosim.control.interface import Command, Observation
from cosim.control.operation.projection import Projection, mark_switches
from cosim.equipment.shapes.unit import ELECTRICITY, HEAT, TOLERANCE
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows


def flows_for(case: Case, observation: Observation, at: Conditions, command: Command) -> Flows:
    """What comes of a command where the loads are as observed, with or without the grid."""
    if observation.grid_available:
        return Projection(case, observation.state, at, command).flows()
    island = Island(case, observation, at, command)
    return island.flows(island.critical_kw)


class Island:
    def __init__(self, case: Case, observation: Observation, at: Conditions, command: Command) -> None:
        site, state, is_on = case.site, observation.state, command.carries_outage
        self._site, self._state, self._at = site, state, at
        self.critical_kw = float(site.resilience.critical_load_kw(at.electric_kw))
        in_service = case.in_service[:, case.step_at(state.seconds)]
        each = zip(at.capacity_kw, observation.generator_available, in_service, strict=False)
        self._capacities_kw = [float(kw * (is_on and is_up and is_in)) for kw, is_up, is_in in each]
        self._sun_kw = max(at.pv_kw, 0.0) * is_on
        self._ranges_kw = {
            store.key: store.output_range_kw(state.stored_kwh[store.key], at.hours, keeps_reserve=False)
            for store in site.equipment.stores_on[ELECTRICITY] * is_on
        }

    @property
    def most_supply_kw(self) -> float:
        stored_kw = sum(high_kw for _, high_kw in self._ranges_kw.values())
        return self._sun_kw + sum(self._generated_kw(math.inf, 0.0)) + stored_kw

    @property
    def load_limit_kw(self) -> float:
        """What a building must shed to. Where all of its load is critical, it may draw more than it usually does."""
        return min(self.critical_kw if self.critical_kw < self._at.electric_kw else math.inf, self.most_supply_kw)

    def _generated_kw(self, load_kw: float, charge_kw: float) -> list[float]:
        """The fewest units, in order. One that runs for the load also charges the batteries."""
        burnt_kwh, outputs_kw = self._state.outage_fuel_kwh, []
        left_kw = {
            fuel: (kwh - burnt_kwh.get(fuel, 0.0)) / self._at.hours
            for fuel, kwh in self._site.resilience.fuel_kwh.items()
        }
        for unit, capacity_kw in zip(self._site.units, self._capacities_kw, strict=True):
            kw = min(load_kw + charge_kw, capacity_kw) if load_kw > TOLERANCE else 0.0
            stocked = [fuel for fuel in unit.fuels if fuel in left_kw]
            kw = min([kw, *(float(unit.output_from_kw(fuel, left_kw[fuel])) for fuel in stocked)])
            outputs_kw.append(kw := kw if kw > TOLERANCE else 0.0)
            for fuel in stocked:
                left_kw[fuel] += unit.flow_kw(fuel, kw, kw > 0)
            load_kw -= kw
        return outputs_kw

    def flows(self, load_kw: float) -> Flows:
        """Carries as much of a load as it can. Recovered heat goes to heating, and all other equipment rests."""
        site, at = self._site, self._at
        room_kw = -sum(low_kw for low_kw, _ in self._ranges_kw.values())
        sun_kw = min(self._sun_kw, load_kw + room_kw)
        flows = Flows.generating(site.equipment, self._generated_kw(load_kw - sun_kw, room_kw))
        flows.source_kw = {bus: sun_kw * (bus == ELECTRICITY) for bus in site.equipment.source_buses}
        short_kw = load_kw - flows.generation_kw
        for key in site.stores:
            low_kw, high_kw = self._ranges_kw.get(key, (0.0, 0.0))
            flows.release(key, kw := min(max(short_kw, low_kw), high_kw))
            short_kw -= kw
        flows.rest_flexible_loads()
        if not site.boiler.electric_per_kw:
            flows.heating_kw = min(flows.supplied_kw(HEAT), max(at.usable_heating_kw, 0.0))
        self.book(flows, load_kw - short_kw)
        mark_switches(flows, self._state)
        flows.gas_kw, flows.fuels_kw = flows.fuel_balance_kw(at), flows.other_fuels_kw(at)
        return flows

    def book(self, flows: Flows, carried_kw: float, least_unserved_kw: float = 0.0) -> None:
        """load = carried + unserved + shed

        A building sheds in lumps, and may take less than its critical load. With supply enough, that is no shortfall.
        """
        carried_kw = max(carried_kw, 0.0)  # the building's own generation may exceed what is left on
        flows.outage_capacity_kw = self.most_supply_kw
        is_short = flows.outage_capacity_kw < self.critical_kw - TOLERANCE
        unserved_kw = max((self.critical_kw - carried_kw) * is_short, least_unserved_kw)
        flows.islanded, flows.import_kw, flows.export_kw = 1.0, 0.0, 0.0
        flows.unserved_kw = unserved_kw if unserved_kw > TOLERANCE else 0.0
        flows.shed_kw = max(self._at.electric_kw - carried_kw - flows.unserved_kw, 0.0)
