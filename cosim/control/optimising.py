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
from cosim.equipment.shapes.unit import COOLING, ELECTRICITY
from cosim.errors import warn
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_SAME_KW = 1e-3  # a watt: above the solver's tolerance, and below any load
_TRACE_KW = 0.05  # what a binary that is off to 1e-6 lets through from a unit of 50 MW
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
        flows, site = decision.flows, self.case.site
        command = exact_command(flows)
        grid_kw = flows.import_kw - flows.export_kw
        self._held = {"step": step, "available": [bool(up) for up in observation.generator_available]}
        if observation.hours < self.case.timeline.step_hours - 1e-9:
            follow_loads(command, flows, at := observation.conditions(self.case))
            each = zip(site.units, flows.generator_kw, at.capacity_kw, strict=False)
            running = [(unit.min_kw, kw, float(high_kw)) for unit, kw, high_kw in each if kw > _SAME_KW]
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
        if list(map(bool, observation.generator_available)) != self._held["available"]:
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


def _finite(value: Any) -> Any:
    return None if value == math.inf else value


def _net_kw(observation: Observation) -> float:
    return observation.electric_kw - observation.pv_kw


def exact_command(flows: Flows) -> Command:
    """The command that gives these flows under the loads that they were planned for."""
    equipment, count = flows.equipment, len(flows.equipment.generators)
    # A switch that is off to the solver's tolerance leaves a trace of output, which must not start the unit.
    each = zip(equipment.converters, flows.output_kw, flows.on, strict=True)
    output_kw = [kw if on > 0.5 or kw > _TRACE_KW or unit.bus == COOLING else 0.0 for unit, kw, on in each]
    setpoints = {unit.key: kw for unit, kw in zip(equipment.converters[count:], output_kw[count:], strict=True)}
    return Command.of(
        equipment,
        setpoints | {store.key: flows.released_kw(store.key) for store in equipment.stores},
        generator_kw=output_kw[:count],
        heating_kw=flows.heating_kw,
        curtail=[on > 0.5 for on in flows.curtailing],
        pv_kw=flows.source_kw.get(ELECTRICITY, 0.0),
        defer_kw=flows.deferred_kw,
        make_up_kw=flows.made_up_kw,
        offsets_c=flows.offset_c,
        vent_kw=max(flows.spare_heat_kw(), 0.0) if any(setpoints[unit.key] for unit in equipment.heaters) else 0.0,
    )


def follow_loads(command: Command, flows: Flows, at: Conditions) -> None:
    """Changes the command so that flows which were at a limit follow that limit as the loads move."""
    equipment = flows.equipment
    if command.pv_kw > at.pv_kw - _SAME_KW:
        command.pv_kw = math.inf
    command.heating_kw = math.inf
    planned_kw = {unit.key: flows.output_kw[equipment.position[unit.key]] for unit in equipment.heat_driven}
    most_kw = {unit.key: unit.capacity_kw * (planned_kw[unit.key] > _SAME_KW) for unit in equipment.heat_driven}
    heating_met = flows.heating_kw > at.usable_heating_kw - _SAME_KW
    if heating_met and not any(most_kw.values()) and command.vent_kw < _SAME_KW:
        running = (u for u in equipment.heaters if command.setpoints[u.key] > _SAME_KW and not u.only_drives_chillers)
        command.setpoints = {**command.setpoints, **{unit.key: unit.capacity_kw for unit in running}}
    elif any(most_kw.values()):
        at_load = flows.displaced_cooling_kw() > at.usable_cooling_kw - _SAME_KW
        has_room = sum(planned_kw.values()) < sum(most_kw.values()) - _SAME_KW
        command.cool_with(equipment, most_kw)
        command.heating_first = bool(heating_met and not at_load and has_room)
