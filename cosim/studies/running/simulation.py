"""A run whose loop the caller owns."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Self

from cosim.control.interface import Command, Controller, Observation, on_start
from cosim.errors import RunError, collect_warnings
from cosim.hosts.fmi.cost import RunningCost
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Progress
from cosim.hosts.static import StaticSteps, check_static
from cosim.sites.site import Site
from cosim.studies.results.result import Result, Unfinished
from cosim.studies.results.summary import build_result
from cosim.studies.running.check import warn_of_oddities
from cosim.studies.running.prepared import Elsewhere, PreparedLoop, keeping_engine_files, static_source
from cosim.studies.running.reruns import Reruns
from cosim.studies.running.run import as_site, completed, needs_reruns
from cosim.system.state import PlantState

if TYPE_CHECKING:
    from cosim.hosts.energyplus.loop.steps import EngineSteps


class Simulation:
    """Closed loop for a building, unless `static`. Use it in a `with`, which ends the engine's process.

    `controller` is not called. It gives its `variables`, `meters` and `actuators`, and its name to the result.
    Without `details`, the observation has only the zones and loops that `building.details` asks for, which is quicker.
    """

    def __init__(
        self,
        site: Site | str | os.PathLike[str],
        controller: Controller | None = None,
        *,
        static: bool = False,
        draw: int = 0,
        progress: Progress | None = None,
        details: bool = True,
    ) -> None:
        self.site, self._controller, self._draw = as_site(site), controller, draw
        self._prepared: PreparedLoop | None = None
        self._inputs_of: Callable[[int], Inputs]
        self._about: dict[str, Any] = {}
        with collect_warnings() as self._early_warnings, keeping_engine_files():
            warn_of_oddities(self.site)
            if self.site.building and not static:
                self._prepared = PreparedLoop(self.site, controller, draw, progress, details)
                self._inputs_of, self._inputs = self._prepared.inputs_of, self._prepared.inputs
            else:
                check_static(controller or Elsewhere())
                self._inputs_of, self._about = static_source(self.site, progress)
                self._inputs = self._inputs_of(draw)
        self.case = self._inputs.controller_case
        """What a controller's `start` takes."""
        self._started: dict[int, tuple[Controller, Reruns]] = {}
        on_start(self.case, self._note_start)
        self._cost, self._engine = RunningCost(self._inputs.case), ExitStack()
        self._steps: StaticSteps | EngineSteps | None = None

    def _note_start(self, controller: Controller) -> None:
        if id(controller) not in self._started:
            self._started[id(controller)] = controller, Reruns.of(controller) if needs_reruns(self.site) else Reruns()
        self._inputs.tell(controller)

    @property
    def chillers(self) -> list[str]:
        """The names of the model's own chillers that a command may limit."""
        return [each.name for each in self._prepared.building.chillers] if self._prepared else []

    def show_details(self, observation: Observation) -> None:
        """Gives it the zones and loops that every observation has, with zeros."""
        if self._prepared:
            self._prepared.loop.details.show(observation, [0.0] * len(self._prepared.loop.details.probes))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the engine's process. A finished run's result can still be taken."""
        self._engine.close()
        if self._steps is not None and not self._steps.is_over:
            self._steps = None

    def reset(self, draw: int | None = None) -> Observation:
        """Starts the period afresh, and gives its first step. `draw` picks another history of failures."""
        self.close()
        self._steps, self._warnings, self._closed_cost = None, list(self._early_warnings), 0.0
        with self._ending_on_failure():
            if draw is not None and draw != self._draw:
                self._draw, self._inputs.available = draw, self._inputs_of(draw).available
            if self._prepared is None:
                self._steps = StaticSteps(self._inputs, self._close_day)
            else:
                self._scratch = TemporaryDirectory(prefix="cosim-")
                self._steps = self._prepared.steps(self._close_day)
                self._session = self._engine.enter_context(self._prepared.loop.session(Path(self._scratch.name)))
            return self._steps.observation()

    def step(self, command: Command) -> Observation | None:
        """Carries out the command for the step that was last shown. Gives the next step, or None after the last."""
        if (steps := self._steps) is None or steps.is_over:
            raise RunError("No step is waiting for a command. Call reset to start the period.")
        if not isinstance(command, Command):
            raise TypeError(f"The command is {command!r}. Pass a cosim.Command.")
        with self._ending_on_failure():
            if isinstance(steps, StaticSteps):
                steps.advance(command)
            else:
                self._session.write(steps.outputs(command))
                steps.take(self._session.read())
                if steps.is_over:
                    self._session.finish()
                    self._engine.close()
            return None if steps.is_over else steps.observation()

    @contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        try:
            with collect_warnings(self._warnings):
                yield
        except BaseException as error:
            if isinstance(error, RunError) and self._prepared and self._steps:
                error.partial = Unfinished(self._steps.recorder.frame(), Path(self._scratch.name), self._scratch)
            self._steps = None
            self.close()
            raise

    def _close_day(self, state: PlantState, month: int, is_last: bool) -> None:
        self._closed_cost += self._cost.daily_demand(state) + (self._cost.month(state, month) if is_last else 0.0)

    @property
    def cost_so_far(self) -> float:
        """With the open month's demand charges as they stand. It is approximate where the optimiser's cost is."""
        if self._steps is None:
            return 0.0
        state, case = self._steps.state, self._steps.case
        month = int(case.timeline.month[case.step_at(state.seconds)])
        return self._closed_cost + self._cost.month(state, month) + self._cost.daily_demand(state)

    def result(self) -> Result:
        """As `cosim.run` gives it. If just one controller was started on `case`, the result is under its name."""
        if (steps := self._steps) is None or not steps.is_over:
            raise RunError("The period is not over. Call reset, and then step until it gives None.")
        started: Controller
        started, reruns = Elsewhere(), Reruns(obstacle="its commands came from outside")
        if len(self._started) == 1:
            ((started, reruns),) = self._started.values()
        controller = self._controller or started
        with collect_warnings(self._warnings):
            if isinstance(steps, StaticSteps):
                result = build_result(self._inputs, steps.recorder, controller, "static")
                result.summary |= self._about
            else:
                assert self._prepared is not None
                result = self._prepared.result(steps, controller, Path(self._scratch.name))
                result.scratch = self._scratch
            return completed(self.site, result, self._warnings, reruns, self._prepared is None, self._draw)
