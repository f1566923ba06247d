"""A step of a grid outage, in which the host runs the plant by the rule of `system/island.py`."""

import math
from typing import cast

from cosim.control.interface import Command
from cosim.control.operation.projection import Projection
from cosim.equipment.shapes.base import COOLING, ELECTRICITY
from cosim.maths.quantities import TOLERANCE
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.critical_load import CriticalStep
from cosim.system.flows import Flows
from cosim.system.heat import trim_heat_sources
from cosim.system.island import Island
from cosim.system.state import PlantState

_MOST_ROUNDS = 30  # each closes the gap by the share of the load that is not heating or cooling


def flows_for(
    case: Case, state: PlantState, at: Conditions, command: Command, islanded: CriticalStep | None
) -> Flows[float]:
    """What comes of a command where the loads are as observed, with or without the grid."""
    if islanded is None:
        return Projection(case, state, at, command).flows()
    return OutageStep(state, at, command, islanded).on_static_loads()


class OutageStep:
    """A `share` is that of the electric heating and cooling which goes on, and so can be relieved."""

    def __init__(self, state: PlantState, at: Conditions, command: Command, load: CriticalStep) -> None:
        self._state, self.load, resilience = state, load, at.site.resilience
        self._at = at if command.carries_outage else at.with_plant_off()
        self.own_supply_kw = load.own_supply_kw * command.carries_outage
        self._stocks_kwh = {
            fuel: max(kwh - state.outage_fuel_kwh.get(fuel, 0.0), 0.0) for fuel, kwh in resilience.fuel_kwh.items()
        }
        self._serves_spare = resilience.serve_spare and load.critical_kw < load.whole_kw

    def _reduced(self, load_kw: float, share: float) -> Conditions:
        return self._at.reduced(load_kw - self.own_supply_kw, share)

    def most_supply_kw(self, share: float, hours: float = 0.0) -> float:
        """With stores and fuel spread over so many hours, or over the step."""
        at = self._reduced(self.load.critical_kw, share)
        at.hours = max(hours, float(at.hours))
        return float(Island(at, self._state.stored_kwh, self._stocks_kwh).most_kw()) + self.own_supply_kw

    def critical_limit_kw(self, share: float, hours: float = 0.0) -> float:
        """The most that the critical load may draw."""
        return min(self.load.critical_kw if self.load.is_capped else math.inf, self.most_supply_kw(share, hours))

    def spare_limit_kw(self, share: float) -> float:
        """The most that all load may draw: the supply that cannot run out, less what the batteries are charged with.

        Nobody knows how long an outage will last, so all that is stored is kept for the critical load.
        """
        if not self._serves_spare:
            return 0.0
        at = self._reduced(self.load.critical_kw, self.load.thermal_share)
        usual = Island(at, self._state.stored_kwh, self._stocks_kwh).carry().settled()
        lasting = Island(self._reduced(self.load.whole_kw, share), {}, dict.fromkeys(self._stocks_kwh, 0.0))
        charging_kw = usual.intake_of(at.site.equipment.stores_on[ELECTRICITY])
        return float(lasting.most_kw() - charging_kw) + self.own_supply_kw

    def on_static_loads(self) -> Flows[float]:
        """Any part of the load can be served, and its heating and cooling with it."""
        whole_kw, critical_kw, least_share, _, _ = self.load
        load_kw, share, at = critical_kw, least_share, self._at
        for _ in range(_MOST_ROUNDS):
            if (more_kw := min(self.spare_limit_kw(share), whole_kw)) <= load_kw + TOLERANCE:
                break
            load_kw = more_kw
            share = least_share + (1 - least_share) * (load_kw - critical_kw) / (whole_kw - critical_kw)
        flows = self.flows(load_kw, share, is_spare=load_kw > critical_kw)
        thermal_kw = at.cooling_kw * at.electric_per_cooling + at.heating_kw * at.site.boiler.electric_per_kw
        flows.hvac_shed_kw = min(float(thermal_kw) * (1 - share), float(flows.shed_kw))
        return flows

    def flows(self, load_kw: float, share: float, is_spare: bool) -> Flows[float]:
        """Carries as much of a load as it can. With `is_spare`, some of it is not critical."""
        stored_kwh, stocks_kwh, self._share = self._state.stored_kwh, self._stocks_kwh, share
        if is_spare:
            cold = {store.key for store in self._at.site.equipment.stores_on[COOLING]}
            stored_kwh = {key: kwh for key, kwh in stored_kwh.items() if key not in cold}
            stocks_kwh = dict.fromkeys(stocks_kwh, 0.0)
        allocator = Island(self._reduced(load_kw, share), stored_kwh, stocks_kwh).carry()
        flows = cast("Flows[float]", allocator.settled())
        trim_heat_sources(flows)
        flows.mark_switches(self._state.runs)
        flows.meter_fuels(self._at)
        self._book(flows, self.load.critical_kw, load_kw - max(float(allocator.grid_kw), 0.0))
        return flows

    def book_metered(self, flows: Flows[float], supplied_kw: float, meter_kw: float, is_short: bool) -> None:
        """For a building, whose engine still has a grid. What it takes from there is load that was not carried.

        End uses go off in lumps, so the critical load is what those that fit in it draw. If supply `is_short`, it is
        at least what it would have been.
        """
        supplied_kw += self.own_supply_kw
        drawn_kw = max(supplied_kw + meter_kw, 0.0)
        critical_kw = min(drawn_kw, self.load.critical_kw) if self._serves_spare else drawn_kw
        self._book(flows, max(critical_kw, self.load.critical_kw * is_short), min(supplied_kw, drawn_kw))

    def _book(self, flows: Flows[float], critical_kw: float, carried_kw: float) -> None:
        """load = carried + unserved + shed"""
        carried_kw = max(carried_kw, 0.0)
        flows.islanded, flows.import_kw, flows.export_kw = 1.0, 0.0, 0.0
        flows.outage_capacity_kw, flows.critical_kw = self.most_supply_kw(self._share), critical_kw
        flows.unserved_kw = unserved_kw = critical_kw - carried_kw if critical_kw > carried_kw + TOLERANCE else 0.0
        flows.shed_kw = max(self.load.whole_kw - carried_kw - unserved_kw, 0.0)
