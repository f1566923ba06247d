"""What every host does at each step: show the loads, take a command, and book what happened."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from cosim.control.interface import Observation
from cosim.control.operation.commands import CommandCheck
from cosim.control.operation.state_update import StateUpdate
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Recorder
from cosim.hosts.vehicles import CarPark
from cosim.system.state import PlantState

AtMidnight = Callable[[PlantState, int, bool], None]


class Stepper(ABC):
    """One pass over the period."""

    def __init__(self, inputs: Inputs, at_midnight: AtMidnight | None = None, chillers: Sequence[str] = ()) -> None:
        self.inputs, self.case, self.timeline = inputs, inputs.case, inputs.timeline
        self.state, self._update = PlantState.initial(self.case.site), StateUpdate(self.case, at_midnight)
        self.recorder = Recorder(self.case, self.timeline)
        self._check = CommandCheck(self.case.site.equipment, chillers)
        self._car_parks = [(CarPark(each), self.case.site.shifts.index(each.unit)) for each in inputs.stays]

    def _meet_vehicles(self) -> None:
        """Before each observation."""
        for car_park, place in self._car_parks:
            car_park.show(self.state.backlog[place], self.recorder.steps)

    @property
    def is_over(self) -> bool:
        return self.recorder.steps == self.timeline.steps

    @abstractmethod
    def observation(self) -> Observation:
        """Of the coming step."""
