"""The local loop: between plans it holds the last one as the loads move, with no solve."""

import math
from typing import Any

from cosim.control.interface import IMPORT_TARGET, Command, Observation
from cosim.dispatch.step import Decision
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import LEAST_LOAD
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_SAME_KW = 1e-3  # a watt: above the solver's tolerance, and below any load
_DEADBAND = 0.005  # of the load. A judgement: a smaller excess over the limit is not worth a new plan
_UNHELD_FIELDS = "max_import_kw", "min_import_kw", "import_limit_kw", "actuators", "carries_outage", "reasons"
_HELD_FIELDS = [name for name in Command.__slots__ if name not in _UNHELD_FIELDS]


class Loop:
    """Where a plan puts the import at a limit or at zero, the running generators and the batteries keep it there.

    `held` is all that it remembers. A loop that `acts_alone` uses every unit to hold the limit, since the next plan
    comes too late for the present step. Any other asks for a new plan at once.
    """

    def __init__(self, case: Case, acts_alone: bool) -> None:
        self._case, self._acts_alone = case, acts_alone
        self.drop()

    def drop(self) -> None:
        self.held: dict[str, Any] = {"step": -1}

    def hold(self, decision: Decision, observation: Observation, step: int) -> None:
        """`observation` is the one that the decision was made on."""
        case, flows = self._case, decision.flows
        command, limit_kw = exact_command(flows), case.site.tariff.import_limit_kw
        # A plan that misses a limit does so in order to miss it by less later.
        misses_kw = [*flows.unmet_kw.values(), -math.inf if limit_kw is None else flows.grid_kw - limit_kw]
        command.keeps_limits = max(misses_kw) <= 10 * case.trace_kw
        self.held = {"step": step, "steps": decision.steps, "available": _availability(case, observation)}
        target_kw = min(decision.free_import_kw, math.inf if limit_kw is None else limit_kw)
        self.held["reasons"] = {IMPORT_TARGET: _finite(target_kw), "planned_grid_kw": flows.grid_kw, **decision.reasons}
        self.held |= {"price": observation.price_per_kwh, "calls": _calls(observation)}
        if self._acts_alone or observation.hours < decision.steps * case.timeline.step_hours - 1e-9:
            follow_loads(command, flows, at := observation.conditions(case))
            self.held |= self._targets(decision, observation, at)
        self.held["command"] = {key: _finite(getattr(command, key)) for key in _HELD_FIELDS}

    def _targets(self, decision: Decision, observation: Observation, at: Conditions) -> dict[str, Any]:
        flows, equipment, grid_kw = decision.flows, self._case.site.equipment, decision.flows.grid_kw
        each = ((unit, flows.output_kw[unit.key]) for unit in equipment.converters_on[ELECTRICITY])
        running = [(unit.min_kw, kw, float(at.most_kw[unit.key])) for unit, kw in each if kw > _SAME_KW]
        follows = any(low_kw + _SAME_KW < kw < high_kw - _SAME_KW for low_kw, kw, high_kw in running)
        released_kw = sum(flows.released_kw(store.key) for store in equipment.stores_on[ELECTRICITY])
        most_kw = max(grid_kw, self._window_room_kw(observation, decision.free_import_kw))
        at_zero, at_limit = abs(grid_kw) < _SAME_KW, grid_kw > most_kw - _SAME_KW
        spare_kw = sum(high_kw - kw for _, kw, high_kw in running) + max(-released_kw, 0)
        return {
            "most_kw": 0.0 if at_zero else _finite(most_kw),
            "two_way": bool(follows and not at_zero and at_limit),
            "battery_follows": bool((at_zero or at_limit) and not follows and abs(released_kw) > _SAME_KW),
            "costly_kw": _finite(most_kw),
            "grid_kw": grid_kw,
            "net_kw": _net_kw(observation),
            "least_less_load_kw": grid_kw - spare_kw - _net_kw(observation),
            "window_kwh": observation.state.window_kwh,
            "seconds": observation.state.seconds,
        }

    def needs_plan(self, observation: Observation, step: int) -> bool:
        """When the plan has run out, or the loads have outgrown it, or a unit, the price or an event changes."""
        held = self.held
        if not 0 <= held["step"] <= step < held["step"] + held.get("steps", 1):
            return True
        if _availability(self._case, observation) != held["available"] or _calls(observation) != held.get("calls", []):
            return True
        if step > held["step"] and observation.price_per_kwh != held["price"]:
            return True
        return not self._acts_alone and self._is_outgrown(observation, step)

    def _is_outgrown(self, observation: Observation, step: int) -> bool:
        held, band_kw = self.held, _DEADBAND * abs(observation.electric_kw)
        if "seconds" not in held:
            return False
        if step > held["step"] and not held["battery_follows"]:
            # An export has another price than an import.
            grid_kw = held["grid_kw"] + _net_kw(observation) - held["net_kw"]
            if grid_kw * held["grid_kw"] < -_SAME_KW:
                return True
        least_kw = held["least_less_load_kw"] + _net_kw(observation)
        return bool(least_kw > self._target_kw(observation, "costly_kw") + band_kw)

    def command(self, observation: Observation, step: int) -> Command:
        held = self.held
        fields: dict[str, Any] = {key: math.inf if kw is None else kw for key, kw in held["command"].items()}
        command = Command(**fields, reasons=held.get("reasons", {}))
        command.max_import_kw = self._target_kw(observation, "most_kw")
        if command.max_import_kw < math.inf and held["two_way"]:
            command.min_import_kw = command.max_import_kw
        if held.get("battery_follows"):
            command.battery_kw += min(_net_kw(observation) - held["net_kw"], 0)
        if self._acts_alone:
            command.import_limit_kw = self._target_kw(observation, "costly_kw")
            if self._is_outgrown(observation, step + 1):
                self.held = held | {"steps": step + 1 - held["step"]}
        return command

    def _window(self, observation: Observation) -> tuple[float, float, bool]:
        """The open demand window's seconds, those that have passed, and whether the coming step outlasts it."""
        window_s = self._case.rates.windows.step_minutes * 60
        passed_s = (observation.state.seconds + self._case.timeline.first_minute * 60) % window_s
        return window_s, passed_s, passed_s + observation.hours * 3600 > window_s + 1e-6

    def _window_room_kw(self, observation: Observation, mean_kw: float) -> float:
        """The import for the rest of the open demand window that leaves its mean at `mean_kw`."""
        window_s, passed_s, outlasts = self._window(observation)
        if not passed_s or outlasts:
            return mean_kw
        return (mean_kw * window_s - observation.state.window_kwh * 3600) / (window_s - passed_s)

    def _target_kw(self, observation: Observation, key: str) -> float:
        """A held import, corrected for what the window has drawn above or below it since."""
        held, state = self.held, observation.state
        if held.get(key) is None:
            return math.inf
        (window_s, passed_s, outlasts), since_s = self._window(observation), state.seconds - held["seconds"]
        drawn_kwh = state.window_kwh - held["window_kwh"] if since_s <= passed_s else state.window_kwh
        excess_kws = drawn_kwh * 3600 - held[key] * min(since_s, passed_s)
        return float(held[key] if not held[key] or outlasts else held[key] - excess_kws / (window_s - passed_s))


def _availability(case: Case, observation: Observation) -> list[bool]:
    down = observation.down(case.site.equipment)
    return [key not in down for key in case.rows.available_keys]


def _calls(observation: Observation) -> list[float]:
    """An event's target moves with each step of it, so that too calls for a plan."""
    return [each for call in observation.calls for each in (call.start_s, round(call.target_kw, 3))]


def _finite(value: Any) -> Any:
    return None if value == math.inf else value


def _net_kw(observation: Observation) -> float:
    return observation.electric_kw - observation.pv_kw


def exact_command(flows: Flows[float]) -> Command:
    """The command that gives these flows under the loads that they were planned for."""
    equipment, output_kw = flows.equipment, flows.output_kw
    setpoints = {store.key: flows.released_kw(store.key) for store in equipment.stores}
    for unit in equipment.converters:
        # A switch that is off to the solver's tolerance leaves a trace of output, which must not start the unit.
        is_off = flows.on[unit.key] < 0.5 if unit.is_switched else output_kw[unit.key] < unit.capacity_kw * LEAST_LOAD
        setpoints[unit.key] = 0.0 if is_off else output_kw[unit.key]
    pays_for_heat = any(setpoints[unit.key] for unit in equipment.converters_on[HEAT])
    return Command.of(
        equipment,
        setpoints,
        heating_kw=flows.heating_kw,
        curtail=[flows.on[measure.key] > 0.5 for measure in equipment.sheddable],
        pv_kw=flows.output_of(equipment.sources_on[ELECTRICITY]),
        defer_kw=[output_kw[load.key] for load in equipment.shiftable],
        make_up_kw=[flows.intake_kw[load.key] for load in equipment.shiftable],
        offsets_c=flows.offset_c,
        vehicle_kw=flows.vehicle_kw,
        vent_kw=max(flows.spare_heat_kw(), 0.0) if pays_for_heat else 0.0,
    )


def follow_loads(command: Command, flows: Flows[float], at: Conditions) -> None:
    """Changes the command so that flows which were at a limit follow that limit as the loads move."""
    equipment, absorbers = flows.equipment, flows.equipment.heat_driven
    # A plan may spill sun that is worth nothing to its month, though the bill banks it for the next.
    may_raise_import = flows.grid_kw > _SAME_KW and any(charge.at_maximum for charge in at.site.tariff.demand)
    if (min(at.buy_price, at.sell_price) >= 0 and not may_raise_import) or command.pv_kw > at.pv_kw - _SAME_KW:
        command.pv_kw = math.inf
    command.heating_kw = math.inf
    most_kw = {unit.key: unit.capacity_kw * (flows.output_kw[unit.key] > _SAME_KW) for unit in absorbers}
    heating_met = flows.heating_kw > at.usable_heating_kw - _SAME_KW
    at_load = flows.net_kw(COOLING) > at.usable_cooling_kw - _SAME_KW
    following = [unit for unit in equipment.converters_on[COOLING] if at_load and unit not in absorbers]
    if any(most_kw.values()):
        has_room = flows.output_of(absorbers) < sum(most_kw.values()) - _SAME_KW
        command.cool_with(equipment, most_kw)
        command.heating_first, following = bool(heating_met and not at_load and has_room), []
    elif heating_met and command.vent_kw < _SAME_KW:
        following += [unit for unit in equipment.converters_on[HEAT] if not unit.only_drives_chillers]
    running = {unit.key: unit.capacity_kw for unit in following if command.setpoints[unit.key] > _SAME_KW}
    command.setpoints = {**command.setpoints, **running}
