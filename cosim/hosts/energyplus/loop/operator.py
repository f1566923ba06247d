"""The plant in a building, a step at a time: what to show, what to command, and what came of it.

It knows nothing of who drives the engine, or of how late the readings come.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cosim.control.interface import Command, Observation
from cosim.control.operation.islanding import OutageStep
from cosim.equipment.shapes.base import COOLING
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.shedding import Choice, Shedding
from cosim.hosts.energyplus.existing.drive import stored_kwh
from cosim.hosts.energyplus.loop.nowcast import Nowcast
from cosim.hosts.energyplus.loop.wiring import Wiring
from cosim.hosts.inputs import Inputs
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.state import PlantState

_MOST_PUMP_POWER_PER_HEAT = 0.02  # a burner's fan and pumps draw less; electric heating draws far more


@dataclass(slots=True)
class Order:
    """What the plant is told to do in a step."""

    step: int
    column: list[float]
    at: Conditions
    asked: Flows[float]
    values: list[float]
    """Of the wiring's actuators."""
    outage: OutageStep | None = None
    choice: Choice | None = None
    """What stays on in a grid outage."""
    is_shed: bool = False
    """Whether some load is off, then or in the return from one."""
    limits_kw: Mapping[str, float] = field(default_factory=dict)
    """Of the model's own chillers."""
    rise_k: float = 0.0
    """Of their water."""


class Operator:
    def __init__(self, wiring: Wiring, baseline: Baseline, inputs: Inputs) -> None:
        building, self._inputs, self._fits = wiring.building, inputs, baseline.fits
        self._wiring, self._nowcast = wiring, Nowcast(building, baseline, inputs)
        self._staging, self._usual_cooling_kw = baseline.staging, inputs.loads["cooling_kw"].to_numpy()
        self._shedding = Shedding(building, baseline, inputs) if building.has_outages else None

    def observation(self, step: int, state: PlantState) -> Observation:
        restart_kw = self._shedding.restart_kw(step) if self._shedding and self._nowcast.is_recovering(step) else 0.0
        return self._nowcast.observation(step, state, restart_kw)

    def order(self, step: int, state: PlantState, column: list[float], command: Command) -> Order:
        """For the step that was last observed."""
        at = self._inputs.case.conditions(column, self._inputs.timeline.step_hours)
        outage = choice = None
        if self._shedding and self._inputs.is_grid_down[step]:
            outage = OutageStep(state, at, command, self._inputs.critical_load.at(step))
            choice = self._shedding.choose(step, outage)
            asked = outage.flows(choice.load_kw, choice.thermal_share, choice.is_spare)
            asked.hvac_shed_kw = choice.hvac_shed_kw
        else:
            asked = self._nowcast.project(state, at, command)
        # With no equipment to run, the building is the baseline's, and so returns at once.
        levels = self._shedding.returning(step) if self._shedding and command.carries_outage else None
        levels = choice.levels if choice else levels
        spare_kw = _spare_heat_kw(asked, at, command)
        values = self._wiring.values(step, asked, at, self._nowcast.loop_kw, spare_kw, state.stored_kwh, levels)
        order = Order(step, column, at, asked, values, outage, choice, bool(levels))
        if self._wiring.site.chiller.is_driven:
            self._stage(order, command)
        return order

    def _stage(self, order: Order, command: Command) -> None:
        """The model's chillers meet what the site's equipment leaves, or adds to charge a store."""
        building, step = self._wiring.building, order.step
        named = {str(name).upper(): max(float(kw), 0.0) for name, kw in command.setpoints.items()}
        order.limits_kw = {
            each.name: named[each.name.upper()] for each in building.chillers if each.name.upper() in named
        }
        if command.stages_chillers:
            change_kw = float(order.at.cooling_kw) - self._usual_cooling_kw.item(step)
            stage = self._staging.at(step, change_kw, order.asked.net_kw(COOLING), may_rest=not order.limits_kw)
            order.limits_kw, order.rise_k = order.limits_kw or stage.limits_kw, stage.rise_k
        order.values += building.chiller_controls.values(order.limits_kw, order.rise_k)

    def measured(self, order: Order, reading: Mapping[str, float], state: PlantState) -> Flows[float]:
        """The flows as the engine took them. `state` is that before the step."""
        flows = self._wiring.measured(order.step, order.asked, reading, order.is_shed)
        flows.mark_switches(state.runs)
        if order.outage and order.choice:
            order.outage.book_metered(flows, _carried_kw(flows, order.at), reading["grid_kw"], order.choice.is_short)
        return flows

    def learn(self, order: Order, flows: Flows[float], reading: dict[str, float]) -> None:
        """From the step that was last observed. The order's conditions become the loads as they were."""
        if self._shedding and order.outage and order.choice:
            drawn_kw = _carried_kw(flows, order.at) + order.outage.load.own_supply_kw + reading["grid_kw"]
            self._shedding.correct(order.step, order.choice.levels, drawn_kw)
        self._nowcast.correct(order.step, order.asked, flows, reading, order.at, order.column)

    def take_levels(self, state: PlantState, reading: Mapping[str, float]) -> None:
        """Sets the content of the model's own stores after a step, since the engine's account is the true one."""
        if self._fits.stores:
            state.stored_kwh.update(stored_kwh(self._inputs.case.site, self._fits, reading))


def _carried_kw(flows: Flows[float], at: Conditions) -> float:
    return float(at.electric_kw) - flows.grid_balance_kw(at)


def _spare_heat_kw(flows: Flows[float], at: Conditions, command: Command) -> float:
    # Where heat saves electricity, more of it than was projected could export.
    if at.site.boiler.electric_per_kw > _MOST_PUMP_POWER_PER_HEAT:
        return 0.0
    return max(min(flows.spare_heat_kw(), command.heating_kw - flows.heating_kw), 0.0)
