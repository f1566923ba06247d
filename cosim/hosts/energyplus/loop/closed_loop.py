"""The closed loop: the model with the site's equipment in it, and its run in a child process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cosim.control.interface import Controller, SolverCounts, Variable
from cosim.errors import RunError, warn
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.runs import start_once, start_run
from cosim.hosts.energyplus.loop import drivers
from cosim.hosts.energyplus.loop.details import Details
from cosim.hosts.energyplus.loop.steps import EngineSteps
from cosim.hosts.energyplus.loop.wiring import Wiring
from cosim.hosts.energyplus.runtime.engine import Output, Probe, Session, simulate
from cosim.hosts.energyplus.runtime.worker import PLANT_SWITCH
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Progress
from cosim.hosts.stepping import AtMidnight


class ClosedLoop:
    def __init__(self, building: Building, controller: Controller | None, is_watched: bool = False) -> None:
        """`controller` is a user's own. That, or `is_watched`, puts the zones and loops in the observation."""
        self.building, self.wiring = building, Wiring(building)
        parts = ("zones", "loops") if controller or is_watched else building.settings.details
        self.details = Details(building, parts, self.wiring.taken_off_demand())
        variables = [(name, key) for name, key in controller.variables] if controller else []
        meters = list(controller.meters) if controller else []
        self.read: list[Variable | str] = [*variables, *meters]
        self.written = [(kind, control, key) for kind, control, key in controller.actuators] if controller else []
        self.probes = [
            *self.wiring.probes.values(),
            *self.details.probes.values(),
            *(Probe("end", ((name, key, 1),)) for name, key in variables),
            *(Probe("meter", ((name, "", 1),)) for name in meters),
        ]
        self.outputs: list[Output] = [*self.wiring.outputs, *((names, "held") for names in self.written)]
        self.switches_plant = any(control.upper() == PLANT_SWITCH for _, control, _ in self.written)
        if variables and not building.model.all("Output:VariableDictionary"):
            building.model.add("Output:VariableDictionary", "IDF")
        for names in self.written:
            if tuple(part.upper() for part in names) in building.held_actuators:
                warn(
                    f"The model's own {building.own_controls} drives the actuator {' / '.join(names)}, "
                    "and will override the controller."
                )

    def check_start(self) -> None:
        """Fails where the engine would refuse the model, or lacks a name that the run needs."""
        start_once(self.building, self.probes, self.outputs)

    def check_names(self) -> None:
        """The controller's own, so that a slip in one costs no baseline run."""
        if self.read or self.written:
            start_run(self.building, self.probes, self.outputs)

    def steps(self, baseline: Baseline, inputs: Inputs, at_midnight: AtMidnight | None = None) -> EngineSteps:
        """The wiring must follow the baseline already."""
        return EngineSteps(self.wiring, baseline, inputs, self.details, self.read, self.written, at_midnight)

    @contextmanager
    def session(self, folder: Path, dispatcher: bytes = b"") -> Iterator[Session]:
        building = self.building
        building.write(folder)
        with simulate(building.engine, folder, building.model.name, self.probes, self.outputs, dispatcher) as session:
            yield session

    def run_inside(
        self, steps: EngineSteps, controller: Controller, folder: Path, progress: Progress | None
    ) -> SolverCounts:
        """With a copy of the started controller in the engine's process."""
        with self.session(folder, drivers.packed(drivers.Dispatcher(steps, controller))) as session:
            counts = drivers.follow(session, steps, progress)
            session.finish()
        if not steps.is_over:
            raise RunError("EnergyPlus stopped before the period's end. Check that the weather file covers all of it.")
        return counts

    def run_here(self, steps: EngineSteps, controller: Controller, folder: Path, progress: Progress | None) -> None:
        """With the started controller in this process, which takes a trip to the engine's at each step."""
        with self.session(folder) as session:
            while not steps.is_over:
                session.write(steps.outputs(controller.observe(steps.observation())))
                steps.take(session.read())
                if progress:
                    progress("Closed loop", steps.recorder.steps / steps.timeline.steps)
            session.finish()
