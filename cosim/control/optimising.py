"""What the optimising strategies share: deciding once a control step, holding the decision, and falling back."""

import math
import time
from abc import abstractmethod
from dataclasses import asdict
from typing import Any

from cosim.control.interface import Command, Controller, Observation, SolverCounts
from cosim.control.safe import safe_command
from cosim.dispatch.solving.solver import SolveError, on_timeout
from cosim.dispatch.step import Decision
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import LEAST_LOAD
from cosim.errors import warn
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_SAME_KW = 1e-3  # a watt: above the solver's tolerance, and below any load
_STALE_SHARE = 0.005  # of the load. A judgement: a smaller excess over the held import is not worth a new solve


class OptimisingController(Controller):
    """Where the host's step is shorter than the control step, the decision's import is held as the load moves.

    It decides again early when a unit fails or returns, or when the running plant can no longer hold the import.
    """

    def start(self, case: Case) -> None:
        super().start(case)
        self._counts = SolverCounts()
        self._held: dict[str, Any] = {"step": -1}

    @property
    def counts(self) -> SolverCounts:
        return self._counts

    @abstractmethod
    def decide(self, observation: Observation, step: int, hours: float) -> Decision:
        """For the `hours` that are left of the control step."""

    def get_state(self) -> dict[str, Any]:
        # Time spent is left out, so that equal states are equal.
        return {"counts": asdict(self._counts) | {"seconds": 0.0}, "held": dict(self._held)}

    def set_state(self, state: dict[str, Any]) -> None:
        self._counts = SolverCounts(**state["counts"] | {"seconds": self._counts.seconds})
        self._held = dict(state["held"])

    def observe(self, observation: Observation) -> Command:
        case, seconds = self.case, observation.state.seconds
        step = case.step_at(seconds)
        self._see(observation, step)
        if not observation.grid_available:
            self._drop_plan()
            return Command()
        if self._held["step"] != step or self._is_stale(observation):
            started = time.perf_counter()
            try:
                with on_timeout(self._count_timeout):
                    self._hold(self.decide(observation, step, self._hours_left(seconds)), observation, step)
            except SolveError as error:
                self._counts.fallbacks += 1
                self._held = {"step": -1}
                warn(f"A solve failed ({error}), so a safe rule decided instead. The summary counts such steps.")
                return safe_command(case, observation)
            finally:
                self._counts.seconds += time.perf_counter() - started
        return self._command(observation)

    def _see(self, observation: Observation, step: int) -> None:
        """Called at every step of the host, before any decision."""

    def _drop_plan(self) -> None:
        self._held = {"step": -1}

    def _hours_left(self, seconds: float) -> float:
        return ((self.case.step_at(seconds) + 1) * self.case.step_seconds - seconds) / 3600

    def _count_timeout(self) -> None:
        self._counts.timeouts += 1

    def _hold(self, decision: Decision, observation: Observation, step: int) -> None:
        flows, equipment = decision.flows, self.case.site.equipment
        command, grid_kw = exact_command(flows), flows.grid_kw
        limit_kw, trace_kw = self.case.site.tariff.import_limit_kw, self.case.trace_kw
        # A plan that misses a limit does so in order to miss it by less later.
        misses_kw = [*flows.unmet_kw.values(), -math.inf if limit_kw is None else grid_kw - limit_kw]
        command.keeps_limits = max(misses_kw) <= 10 * trace_kw
        self._held = {"step": step, "available": _availability(self.case, observation)}
        if observation.hours < self.case.timeline.step_hours - 1e-9:
            follow_loads(command, flows, at := observation.conditions(self.case))
            each = ((unit, flows.output_kw[unit.key]) for unit in equipment.converters_on[ELECTRICITY])
            running = [(unit.min_kw, kw, float(at.most_kw[unit.key])) for unit, kw in each if kw > _SAME_KW]
            follows = any(low_kw + _SAME_KW < kw < high_kw - _SAME_KW for low_kw, kw, high_kw in running)
            most_kw = max(grid_kw, self._window_room_kw(observation, decision.free_import_kw))
            at_zero = abs(grid_kw) < _SAME_KW
            self._held |= {
                "most_kw": 0.0 if at_zero else most_kw if most_kw < math.inf else None,
                "two_way": bool(follows and not at_zero and grid_kw > most_kw - _SAME_KW),
                "costly_kw": most_kw if most_kw < math.inf else None,
                "least_less_load_kw": grid_kw - sum(high_kw - kw for _, kw, high_kw in running) - _net_kw(observation),
                "window_kwh": observation.state.window_kwh,
                "seconds": observation.state.seconds,
            }
        self._held["command"] = {key: _finite(getattr(command, key)) for key in _HELD_FIELDS}

    def _window(self, observation: Observation) -> tuple[float, float, bool]:
        """The open demand window's seconds, those that have passed, and whether the coming step outlasts it."""
        window_s = self.case.rates.windows.step_minutes * 60
        passed_s = (observation.state.seconds + self.case.timeline.first_minute * 60) % window_s
        return window_s, passed_s, passed_s + observation.hours * 3600 > window_s + 1e-6

    def _window_room_kw(self, observation: Observation, mean_kw: float) -> float:
        """The import for the rest of the open demand window that leaves its mean at `mean_kw`."""
        window_s, passed_s, outlasts = self._window(observation)
        if not passed_s or outlasts:
            return mean_kw
        return (mean_kw * window_s - observation.state.window_kwh * 3600) / (window_s - passed_s)

    def _target_kw(self, observation: Observation, key: str) -> float:
        """A held import, corrected for what the window has drawn above or below it since."""
        held, state = self._held, observation.state
        if held.get(key) is None:
            return math.inf
        (window_s, passed_s, outlasts), since_s = self._window(observation), state.seconds - held["seconds"]
        drawn_kwh = state.window_kwh - held["window_kwh"] if since_s <= passed_s else state.window_kwh
        excess_kws = drawn_kwh * 3600 - held[key] * min(since_s, passed_s)
        return float(held[key] if not held[key] or outlasts else held[key] - excess_kws / (window_s - passed_s))

    def _is_stale(self, observation: Observation) -> bool:
        if _availability(self.case, observation) != self._held["available"]:
            return True
        if self._held.get("costly_kw") is None:
            return False
        least_kw = self._held["least_less_load_kw"] + _net_kw(observation)
        return bool(least_kw > self._target_kw(observation, "costly_kw") + _STALE_SHARE * abs(observation.electric_kw))

    def _command(self, observation: Observation) -> Command:
        command = Command(**self._held["command"])
        for key, value in self._held["command"].items():
            if value is None:
                setattr(command, key, math.inf)
        command.max_import_kw = self._target_kw(observation, "most_kw")
        if command.max_import_kw < math.inf and self._held["two_way"]:
            command.min_import_kw = command.max_import_kw
        return command


_UNHELD_FIELDS = "max_import_kw", "min_import_kw", "actuators", "carries_outage"
_HELD_FIELDS = [name for name in Command.__slots__ if name not in _UNHELD_FIELDS]


def _availability(case: Case, observation: Observation) -> list[bool]:
    down = observation.down(case.site.equipment)
    return [key not in down for key in case.rows.available_keys]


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
        vent_kw=max(flows.spare_heat_kw(), 0.0) if pays_for_heat else 0.0,
    )


def follow_loads(command: Command, flows: Flows[float], at: Conditions) -> None:
    """Changes the command so that flows which were at a limit follow that limit as the loads move."""
    equipment, absorbers = flows.equipment, flows.equipment.heat_driven
    if command.pv_kw > at.pv_kw - _SAME_KW:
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
