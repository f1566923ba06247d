"""What the optimising strategies share: a plan now and then, the loop that holds it, and a rule to fall back on."""

import time
from abc import abstractmethod
from dataclasses import asdict
from typing import Any

from cosim.control.interface import Command, Controller, Observation, SolverCounts
from cosim.control.loop import Loop
from cosim.control.safe import safe_command
from cosim.dispatch.solving.solver import SolveError, on_timeout
from cosim.dispatch.step import Decision
from cosim.errors import warn
from cosim.system.case import Case


class OptimisingController(Controller):
    """It decides when its loop asks for a plan."""

    def start(self, case: Case) -> None:
        super().start(case)
        self._counts = SolverCounts()
        self._loop = Loop(case, acts_alone=not self._sees_present_load)

    @property
    def _sees_present_load(self) -> bool:
        return True

    @property
    def counts(self) -> SolverCounts:
        return self._counts

    @abstractmethod
    def decide(self, observation: Observation, step: int, hours: float) -> Decision:
        """For the `hours` that are left of the control step."""

    def get_state(self) -> dict[str, Any]:
        # Time spent is left out, so that equal states are equal.
        return {"counts": asdict(self._counts) | {"seconds": 0.0}, "held": dict(self._loop.held)}

    def set_state(self, state: dict[str, Any]) -> None:
        self._counts = SolverCounts(**state["counts"] | {"seconds": self._counts.seconds})
        self._loop.held = dict(state["held"])

    def observe(self, observation: Observation) -> Command:
        step = self.case.step_at(observation.state.seconds)
        if self._sees_present_load:
            self._see(observation, step)
        command = self._command(observation, step)
        if not self._sees_present_load:
            self._see(observation, step)
        return command

    def _command(self, observation: Observation, step: int) -> Command:
        if not observation.grid_available:
            self._drop_plan()
            return Command()
        if self._loop.needs_plan(observation, step):
            started = time.perf_counter()
            try:
                shown = observation if self._sees_present_load else self._expected(observation, step)
                with on_timeout(self._count_timeout):
                    self._loop.hold(self.decide(shown, step, self._hours_left(shown.state.seconds)), shown, step)
            except SolveError as error:
                self._counts.fallbacks += 1
                self._loop.drop()
                warn(f"A solve failed ({error}), so a safe rule decided instead. The summary counts such steps.")
                return safe_command(self.case, observation)
            finally:
                self._counts.seconds += time.perf_counter() - started
        return self._loop.command(observation, step)

    def _see(self, observation: Observation, step: int) -> None:
        """Called at every step of the host."""

    def _expected(self, observation: Observation, step: int) -> Observation:
        """With a forecast in place of the loads."""
        return observation

    def _drop_plan(self) -> None:
        self._loop.drop()

    def _hours_left(self, seconds: float) -> float:
        return ((self.case.step_at(seconds) + 1) * self.case.step_seconds - seconds) / 3600

    def _count_timeout(self) -> None:
        self._counts.timeouts += 1
