"""The static host: loads come from a table, and dispatch does not change them."""

from cosim.control.interface import Command, Controller, Observation
from cosim.control.operation.islanding import flows_for
from cosim.errors import InputError
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Progress, Recorder
from cosim.hosts.stepping import AtMidnight, Stepper
from cosim.system.case import LOAD_COLUMNS


class StaticSteps(Stepper):
    def __init__(self, inputs: Inputs, at_midnight: AtMidnight | None = None) -> None:
        super().__init__(inputs, at_midnight)
        self._loads = inputs.loads[list(LOAD_COLUMNS)].to_numpy()
        self._potential_kw = inputs.loads[
            [name for name in self.case.flexible_columns if name in inputs.loads]
        ].to_numpy()

    def observation(self) -> Observation:
        inputs, row, step = self.inputs, self.recorder.steps, self.case.step_at(self.state.seconds)
        seen = Observation(self._times[row], self.timeline.step_hours, self.state, *self._loads[row].tolist())
        seen.generator_available = inputs.available[:, row].tolist()
        seen.potential_kw = self._potential_kw[row].tolist()
        seen.announced_prices = inputs.announced_prices(step)
        seen.outdoor_c, seen.outdoor_forecast_c = inputs.outdoor_c[row], inputs.outdoor_forecast_c(step)
        seen.grid_available = not inputs.is_grid_down[row]
        self._seen, self._column = seen, seen.column(self.case)
        return seen

    def advance(self, command: Command) -> None:
        at = self.case.conditions(self._column, self.timeline.step_hours)
        flows = flows_for(self.case, self._seen, at, command)
        self._update.advance(self.state, flows, at)
        self.recorder.add(flows, self.state, self._column)


def check_static(controller: Controller) -> None:
    if controller.variables or controller.meters or controller.actuators:
        raise InputError("The controller asks for EnergyPlus variables, meters or actuators. Run it in closed loop.")


def run_static(inputs: Inputs, controller: Controller, progress: Progress | None = None) -> Recorder:
    check_static(controller)
    steps, count = StaticSteps(inputs), inputs.timeline.steps
    controller.start(inputs.case)
    for done in range(1, count + 1):
        steps.advance(controller.observe(steps.observation()))
        if progress:
            progress("Dispatch", done / count)
    return steps.recorder
