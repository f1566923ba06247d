"""The steps of the closed loop: observe the building, command the plant, and book what the engine did."""

import math
from array import array
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.control.interface import Actuator, Command, Observation, Variable
from cosim.errors import RunError
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.runs import check_day
from cosim.hosts.energyplus.chillers.staging import RISE
from cosim.hosts.energyplus.loop.details import Details
from cosim.hosts.energyplus.loop.operator import Operator
from cosim.hosts.energyplus.loop.wiring import Wiring
from cosim.hosts.energyplus.runtime.engine import RELEASE
from cosim.hosts.inputs import Inputs
from cosim.hosts.stepping import AtMidnight, Stepper
from cosim.system.flows import Flows

_AT_THE_START = {
    "temperature_c": "temperature",
    "heating_setpoint_c": "heating setpoint",
    "cooling_setpoint_c": "setpoint",
}


class EngineSteps(Stepper):
    """It knows nothing of where the engine runs. `read` and `written` are the controller's own names."""

    def __init__(
        self,
        wiring: Wiring,
        baseline: Baseline,
        inputs: Inputs,
        details: Details,
        read: Sequence[Variable | str],
        written: Sequence[Actuator],
        at_midnight: AtMidnight | None = None,
    ) -> None:
        self._chillers = [each.name for each in wiring.building.chillers]
        super().__init__(inputs, at_midnight, self._chillers)
        building, self._names, self._read = wiring.building, [*wiring.probes, *details.probes], read
        self._details, self._of_details = details, slice(len(wiring.probes), len(self._names))
        self._operator = Operator(wiring, baseline, inputs)
        self._zones = list(building.zones.names.values())
        first = self._names.index(f"zone {next(iter(building.zones.names))} temperature") if self._zones else 0
        self._of_zones = slice(first, first + len(self._zones))
        self._of_plant = [name for name in wiring.probes if not name.startswith("zone ")]
        self._pick_plant = itemgetter(*map(self._names.index, self._of_plant))
        # Before the first step, the engine's warm-up leaves the zones as the baseline's first step shows them.
        usual = baseline.readings
        self._last = [float(usual[name].iloc[0]) if name in usual else 0.0 for name in self._names]
        self._last += [math.nan] * len(read)
        for zone, name in building.zones.names.items() if "zones" in details.parts else ():
            for field, column in _AT_THE_START.items():
                self._last[self._names.index(f"zone:{name}:{field}")] = baseline.idle[f"zone {zone} {column}"].iloc[0]
        self._written = dict.fromkeys(written, RELEASE)
        self._days = self.timeline.index.day.tolist()
        self._offsets = wiring.offsets
        self._keys = list(Flows[float].at_rest(self.case.site.equipment).output_kw)
        self._commanded = [f"{stage} {key}" for stage in ("asked", "given") for key in self._keys]
        self._commanded += [f"moved {mode} {zone}" for mode, zone in building.moved_setpoints]
        self._is_staged = building.site.chiller.is_driven
        self._commanded += [*(f"limit {name}" for name in self._chillers), RISE] * self._is_staged
        self.written = array("d")
        """For each step, where the controller has actuators of its own: all that was written."""
        self.values = array("d")
        """For each finished step: its probes, its day of the month, and what was commanded."""

    def observation(self) -> Observation:
        if self.is_over:
            raise RunError("EnergyPlus ran on past the period's end. Run the model that was written for the site.")
        self._meet_vehicles()
        seen = self._operator.observation(self.recorder.steps, self.state)
        seen.zone_temperatures_c = dict(zip(self._zones, self._last[self._of_zones], strict=True))
        if self._details.probes:
            self._details.show(seen, self._last[self._of_details])
        if self._read:
            seen.readings = dict(zip(self._read, self._last[len(self._names) :], strict=False))
        self._column = seen.column(self.case)
        return seen

    def outputs(self, command: Command) -> list[float]:
        """The actuators' values for the coming step."""
        self._command = command = self._check.checked(command)
        self._order = self._operator.order(self.recorder.steps, self.state, self._column, command)
        for names, value in command.actuators.items():
            if names not in self._written:
                raise RunError(f"The controller wrote to {names}, which is not among its `actuators`. List it there.")
            self._written[names] = RELEASE if value is None else float(value)
        values = [*self._order.values, *self._written.values()]
        self.written.fromlist(values if self._written else [])
        return values

    def take(self, values: list[float]) -> None:
        """Books the step from the probes' values."""
        step, state = self.recorder.steps, self.state
        check_day(self.timeline, step, values[-1], self._days)
        reading = dict(zip(self._of_plant, self._pick_plant(values), strict=False))
        flows = self._operator.measured(self._order, reading, state)
        self._operator.learn(self._order, flows, reading)
        self._update.advance(state, flows, self._order.at)
        self.recorder.add(flows, state, self._column, self._command)
        self._operator.take_levels(state, reading)
        self.values.fromlist(values)
        self.values.extend(_net_kw(each, key) for each in (self._order.asked, flows) for key in self._keys)
        self.values.fromlist(self._offsets.moved_k if self._offsets else [])
        if self._is_staged:
            self.values.extend(
                [*(self._order.limits_kw.get(name, math.nan) for name in self._chillers), self._order.rise_k]
            )
        self._last = values

    def probed(self) -> FloatArray:
        """[step, value]"""
        width = len(self._names) + len(self._read) + 1 + len(self._commanded)
        return np.frombuffer(self.values).reshape(self.recorder.steps, width)

    def readings(self) -> pd.DataFrame:
        """The probes, each unit's output as it was asked for and given, and each setpoint's move."""
        steps, names, skipped = self.recorder.steps, self._names, len(self._read) + 1
        rows = np.delete(self.probed(), slice(len(names), len(names) + skipped), axis=1)
        return pd.DataFrame(rows, self.timeline.index[:steps], [*names, *self._commanded])


def _net_kw(flows: Flows[float], key: str) -> float:
    return flows.output_kw[key] - flows.intake_kw.get(key, 0.0)
