"""A step of a grid outage, in which the host runs the plant by the rule of `system/island.py`."""

import math
from typing import cast

from cosim.control.interface import Command
from cosim.control.operation.projection import Projection
from cosim.maths.quantities import TOLERANCE
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.heat import trim_heat_sources
from cosim.system.island import Island
from cosim.system.state import PlantState


def flows_for(case: Case, state: PlantState, at: Conditions, command: Command, is_islanded: bool) -> Flows[float]:
    """What comes of a command where the loads are as observed, with or without the grid."""
    if not is_islanded:
        return Projection(case, state, at, command).flows()
    outage = OutageStep(state, at, command)
    return outage.flows(outage.critical_kw, outage.critical_share)


class OutageStep:
    """A `share` is that of the electric heating and cooling which goes on, and so can be relieved."""

    def __init__(self, state: PlantState, at: Conditions, command: Command) -> None:
        self._state, self._at, self._runs = state, at, command.carries_outage
        self._load_kw = load_kw = float(at.electric_kw)
        self.critical_kw = at.site.resilience.critical_load_kw(load_kw)
        self.critical_share = self.critical_kw / load_kw if load_kw > 0 else 0.0

    def _island(self, load_kw: float, share: float) -> Island:
        at, state = self._at.reduced(load_kw, share), self._state
        stocks = at.site.resilience.fuel_kwh.items()
        stocks_kwh = {fuel: max(kwh - state.outage_fuel_kwh.get(fuel, 0.0), 0.0) for fuel, kwh in stocks}
        return Island(at if self._runs else at.with_plant_off(), state.stored_kwh, stocks_kwh)

    def most_supply_kw(self, share: float) -> float:
        return float(self._island(self.critical_kw, share).most_kw())

    def load_limit_kw(self, share: float) -> float:
        """What a building must shed to. Where all of its load is critical, it may draw more than it usually does."""
        return min(self.critical_kw if self.critical_kw < self._load_kw else math.inf, self.most_supply_kw(share))

    def flows(self, load_kw: float, share: float) -> Flows[float]:
        """Carries as much of a load as it can."""
        allocator = self._island(load_kw, share).carry()
        flows, self._share = cast("Flows[float]", allocator.settled()), share
        trim_heat_sources(flows)
        flows.mark_switches(self._state.runs)
        flows.meter_fuels(self._at)
        self.book(flows, load_kw - float(allocator.grid_kw))
        return flows

    def book(self, flows: Flows[float], carried_kw: float, least_unserved_kw: float = 0.0) -> None:
        """load = carried + unserved + shed

        A building sheds in lumps, and may take less than its critical load. With supply enough, that is no shortfall.
        """
        carried_kw = max(carried_kw, 0.0)  # the building's own generation may exceed what is left on
        flows.outage_capacity_kw = capacity_kw = self.most_supply_kw(self._share)
        is_short = capacity_kw < self.critical_kw - TOLERANCE
        unserved_kw = max((self.critical_kw - carried_kw) * is_short, least_unserved_kw)
        flows.islanded, flows.import_kw, flows.export_kw = 1.0, 0.0, 0.0
        flows.unserved_kw = unserved_kw = unserved_kw if unserved_kw > TOLERANCE else 0.0
        flows.shed_kw = max(self._load_kw - carried_kw - unserved_kw, 0.0)
