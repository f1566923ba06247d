"""The static host: loads come from a table, and dispatch does not change them."""

from cosim.control.interface import Command, Controller, Observation
from cosim.control.operation.islanding import flows_for
from cosim.errors import InputError
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Progress, Recorder
from cosim.hosts.stepping import AtMidnight, Stepper
from cosim.loads.clean import LOAD_COLUMNS


class StaticSteps(Stepper):
    def __init__(self, inputs: Inputs, at_midnight: AtMidnight | None = None) -> None:
        super().__init__(inputs, at_midnight)
        potential = [name for name in self.case.flexible_columns if name in inputs.loads]
        self._loads = inputs.loads[[*LOAD_COLUMNS, *potential]].to_numpy()

    def observation(self) -> Observation:
        self._meet_vehicles()
        row = self.recorder.steps
        seen = self.inputs.observation(row, self.state, self._loads[row].tolist())
        self._column = seen.column(self.case)
        self._islanded = None if seen.grid_available else self.inputs.critical_load.at(row)
        return seen

    def advance(self, command: Command) -> None:
        at = self.case.conditions(self._column, self.timeline.step_hours)
        command = self._check.checked(command)
        if self.case.site.chiller.is_driven and (not command.stages_chillers or self._check.names_others(command)):
            raise InputError(
                "On static loads, chiller.dispatch and chiller.reset_c are in the loads already, and no command "
                "changes them. Run this controller in closed loop, or remove those keys."
            )
        flows = flows_for(self.case, self.state, at, command, self._islanded)
        self._update.advance(self.state, flows, at)
        self.recorder.add(flows, self.state, self._column, command)


def check_static(controller: Controller) -> None:
    if controller.variables or controller.meters or controller.actuators:
        raise InputError("The controller asks for EnergyPlus variables, meters or actuators. Run it in closed loop.")


def run_static(inputs: Inputs, controller: Controller, progress: Progress | None = None) -> Recorder:
    check_static(controller)
    steps, count = StaticSteps(inputs), inputs.timeline.steps
    controller.start(inputs.controller_case)
    for done in range(1, count + 1):
        steps.advance(controller.observe(steps.observation()))
        if progress:
            progress("Dispatch", done / count)
    return steps.recorder
