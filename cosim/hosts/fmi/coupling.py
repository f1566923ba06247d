"""The closed loop with EnergyPlus as the master, where commands are due before the last steps have been metered.

At the start of step n the engine first takes the FMU's outputs, then sets its inputs, then calls doStep. So that call
sees the variables of step n − 1 and the meters of step n − 2, and what it puts out acts in step n + 1.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from cosim.control.interface import Controller
from cosim.control.operation.commands import CommandCheck
from cosim.errors import InputError
from cosim.hosts.energyplus.loop.operator import Operator, Order
from cosim.hosts.fmi.carried import CarriedBuilding
from cosim.hosts.fmi.controllers import command_of
from cosim.hosts.fmi.cost import Account
from cosim.hosts.fmi.link import DAY, MONTH, PHASE, RELEASED, RUNNING, WEEKDAY, Link
from cosim.hosts.fmi.variables import Variable, are_available, output_values
from cosim.system.flows import Flows
from cosim.system.outputs import Step

_Day = tuple[int, ...]
"""Month, day of the month, and weekday from Sunday as 1, as the engine has them."""


@dataclass
class _Decision:
    order: Order
    expected: Flows[float]
    """As asked, and then as the step's variables show it."""
    outputs: dict[str, float]
    reading: dict[str, float] | None = None
    """Those variables, once they have come."""


class Coupling:
    """Books each step once its meters arrive. Decisions start from there, and add the steps since as they are known."""

    def __init__(self, link: Link, carried: CarriedBuilding, controller: Controller, outputs: list[Variable]) -> None:
        self._link, self._carried, self._controller, self._outputs = link, carried, controller, outputs
        self._timeline, self._case = carried.inputs.timeline, carried.inputs.case
        index = self._timeline.index
        self._times = index.to_pydatetime()
        self._days: list[_Day] = list(zip(index.month, index.day, (index.day_of_week + 1) % 7 + 1, strict=True))
        self._first_day: _Day = ()
        self._metered, self._expected = Account(self._case), Account(self._case)
        self._readings: dict[str, float] = {}
        self._check, self.has_run = CommandCheck(self._case.site.equipment), False

    def exchange(self, given: Mapping[str, float], elapsed_s: float, step_s: float) -> dict[str, float]:
        """One doStep, `elapsed_s` after the engine last initialised the FMU. Returns outputs by name."""
        timeline, day = self._timeline, tuple(round(given[name]) for name in (MONTH, DAY, WEEKDAY))
        if round(step_s) != timeline.step_minutes * 60:
            raise InputError(
                f"The model's timestep is {step_s / 60:g} minutes, but was {timeline.step_minutes} at export. "
                "Change it in the site's own model, and export again."
            )
        count, is_running = round(elapsed_s / step_s), round(given[PHASE]) == RUNNING
        if not self.has_run and day != self._first_day:
            if day not in self._days and not is_running:
                return {}  # the first warm-up step still has the date of sizing
            self._open(day, given)
        if not is_running:
            # The run's first call looks like warm-up's first, and its first step gets warm-up's last outputs.
            return self._opening[count == 0].outputs

        self.has_run, step = True, self._first + count
        # The engine may call once more after its last step.
        if step > timeline.steps or day != self._days[step - 1]:
            raise self._outside_period(day)
        meters = self._read(given, is_meter=True)
        if self._pending[0].order.step == step - 2:
            self._book(self._pending.popleft(), self._readings | meters)
        self._readings = self._read(given, is_meter=False)
        self._correct(self._pending[0], meters | self._readings)
        return (self._decide(step + 1, given) if step + 1 < timeline.steps else self._pending[-1]).outputs

    def _outside_period(self, day: _Day) -> InputError:
        return InputError(
            f"The model's RunPeriod, at {day[0]}/{day[1]}, leaves the site's period, {self._times[0]:%Y-%m-%d} to "
            f"{self._times[-1]:%Y-%m-%d}, or has another year's weekdays. Correct it, or export with that [period]."
        )

    def _open(self, day: _Day, given: Mapping[str, float]) -> None:
        """Warm-up repeats the run's first day, and so tells its date."""
        if day not in self._days:
            raise self._outside_period(day)
        carried, self._first_day, self._first = self._carried, day, self._days.index(day)
        self._metered.open(self._first * self._timeline.step_minutes * 60.0)
        self._operator = Operator(carried.wiring, carried.baseline, carried.inputs)
        self._controller.start(self._case.for_controller())
        self._pending: deque[_Decision] = deque()
        self._readings = self._read(given, is_meter=False)
        self._opening = [self._decide(self._first + count, given) for count in (0, 1)]

    def _read(self, given: Mapping[str, float], is_meter: bool) -> dict[str, float]:
        probes = self._carried.wiring.probes
        values = {name: 0.0 for name, probe in probes.items() if (probe.kind == "meter") == is_meter}
        for name, reading in self._link.readings.items():
            if reading.is_meter == is_meter:
                values[reading.probe] = values.get(reading.probe, 0.0) + given[name] * reading.weight
        return values

    def _book(self, decision: _Decision, reading: dict[str, float]) -> None:
        self._metered.advance(self._operator.measured(decision.order, reading, self._metered.state), decision.order.at)
        self._operator.take_levels(self._metered.state, reading)

    def _correct(self, decision: _Decision, reading: dict[str, float]) -> None:
        """From the step's variables. Its meters are still to come, so fuel and dimming are taken to be as asked."""
        order, asked, state = decision.order, decision.order.asked, self._metered.state
        flows = self._operator.measured(order, reading, state)
        for load in self._case.site.flexible:
            flows.output_kw[load.key] = asked.output_kw[load.key]
        flows.intake_kw |= {load.key: asked.intake_kw[load.key] for load in self._case.site.shifts}
        flows.gas_kw, flows.fuels_kw = asked.gas_kw, asked.fuels_kw
        flows.mark_switches(state.runs)
        decision.expected, decision.reading = flows, reading
        self._operator.observation(order.step, state)  # it learns from the step that it last observed
        self._operator.learn(order, flows, reading)

    def _decide(self, step: int, given: Mapping[str, float]) -> _Decision:
        case, operator, expected = self._case, self._operator, self._expected
        expected.copy_from(self._metered)
        for earlier in self._pending:
            expected.advance(earlier.expected, earlier.order.at)
            if earlier.reading:
                operator.take_levels(expected.state, earlier.reading)
        observation, equipment = operator.observation(step, state := expected.state), case.site.equipment
        down, allowed = observation.down(equipment), are_available(equipment, given)
        each = zip(equipment.interruptible, allowed, strict=True)
        observation.show_availability(equipment, [is_allowed and unit.key not in down for unit, is_allowed in each])
        zones = self._carried.building.zones.names
        observation.zone_temperatures_c = {name: self._readings[f"zone {z} temperature"] for z, name in zones.items()}
        column = observation.column(case)
        order = operator.order(step, state, column, command_of(self._controller, observation, self._check))
        expected.advance(order.asked, order.at)
        outputs = output_values(self._outputs, expected, [(1.0, Step(order.asked, order.at, state.stored_kwh))])
        for name, place in self._link.commands.items():
            outputs[name] = RELEASED if math.isnan(order.values[place]) else float(order.values[place])
        self._pending.append(decision := _Decision(order, order.asked, outputs))
        return decision
