"""The steps of the closed loop: observe the building, command the plant, and book what the engine did."""

import math
from array import array
from collections.abc import Sequence
from operator import itemgetter

import numpy as np
import pandas as pd

from cosim.control.interface import Actuator, Command, Observation, Variable
from cosim.control.operation.islanding import Island
from cosim.control.operation.projection import mark_switches
from cosim.equipment.shapes.unit import ELECTRICITY
from cosim.errors import RunError
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.runs import check_day
from cosim.hosts.energyplus.buildings.shedding import Shedding
from cosim.hosts.energyplus.loop.nowcast import Nowcast
from cosim.hosts.energyplus.loop.wiring import Wiring
from cosim.hosts.energyplus.runtime.engine import RELEASE
from cosim.hosts.inputs import Inputs
from cosim.hosts.stepping import AtMidnight, Stepper
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_MOST_PUMP_POWER_PER_HEAT = 0.02  # a burner's fan and pumps draw less; electric heating draws far more


class EngineSteps(Stepper):
    """It knows nothing of where the engine runs. `read` and `written` are the controller's own names."""

    def __init__(
        self,
        wiring: Wiring,
        baseline: Baseline,
        inputs: Inputs,
        read: Sequence[Variable | str],
        written: Sequence[Actuator],
        at_midnight: AtMidnight | None = None,
    ) -> None:
        super().__init__(inputs, at_midnight)
        building, self._names, self._read = wiring.building, list(wiring.probes), read
        self._wiring, self._nowcast = wiring, Nowcast(building, baseline, inputs)
        self._shedding = Shedding(building, baseline.idle, baseline.readings) if building.has_outages else None
        self._zones = list(building.zones.names.values())
        first = self._names.index(f"zone {next(iter(building.zones.names))} temperature") if self._zones else 0
        self._of_zones = slice(first, first + len(self._zones))
        self._of_plant = [name for name in self._names if not name.startswith("zone ")]
        self._pick_plant = itemgetter(*map(self._names.index, self._of_plant))
        # Before the first step, the engine's warm-up leaves the zones as the baseline's first step shows them.
        usual = baseline.readings
        self._last = [float(usual[name].iloc[0]) if name in usual else 0.0 for name in self._names]
        self._last += [math.nan] * len(read)
        self._written = dict.fromkeys(written, RELEASE)
        self._days = self.timeline.index.day.tolist()
        self.values = array("d")
        """Each finished step's probes, and then its day of the month."""

    def observation(self) -> Observation:
        if self.is_over:
            raise RunError("EnergyPlus ran on past the period's end. Run the model that was written for the site.")
        step = self.recorder.steps
        restart_kw = self._shedding.restart_kw(step) if self._shedding and self._nowcast.is_recovering(step) else 0.0
        seen = self._nowcast.observation(step, self._times[step], self.state, restart_kw)
        seen.zone_temperatures_c = dict(zip(self._zones, self._last[self._of_zones], strict=True))
        if self._read:
            seen.readings = dict(zip(self._read, self._last[len(self._names) :], strict=False))
        self._seen, self._column = seen, seen.column(self.case)
        return seen

    def outputs(self, command: Command) -> list[float]:
        """The actuators' values for the coming step."""
        self._at = at = self.case.conditions(self._column, self.timeline.step_hours)
        step, levels = self.recorder.steps, None
        if self._seen.grid_available or self._shedding is None:
            self._asked = asked = self._nowcast.project(self.state, at, command)
        else:
            self._island = island = Island(self.case, self._seen, at, command)
            load_kw = self._shedding.choose(step, island.load_limit_kw)
            self._asked = asked = island.flows(load_kw)
            levels = self._shedding.levels
        for names, value in command.actuators.items():
            if names not in self._written:
                raise RunError(f"The controller wrote to {names}, which is not among its `actuators`. List it there.")
            self._written[names] = RELEASE if value is None else float(value)
        spare_kw = spare_heat_kw(asked, at, command)
        values = self._wiring.values(step, asked, at, self._nowcast.loop_kw, spare_kw, self.state.stored_kwh, levels)
        return [*values, *self._written.values()]

    def take(self, values: list[float]) -> None:
        """Books the step from the probes' values."""
        step, state = self.recorder.steps, self.state
        check_day(self.timeline, step, values[-1], self._days)
        reading = dict(zip(self._of_plant, self._pick_plant(values), strict=False))
        flows = self._wiring.measured(step, self._asked, reading)
        if self._shedding and flows.islanded:
            # What the engine still takes from the grid is load that could be neither shed nor carried.
            supplied_kw, short_kw = flows.net_kw(ELECTRICITY), reading["grid_kw"]
            self._shedding.correct(step, supplied_kw + short_kw)
            self._island.book(flows, supplied_kw + min(short_kw, 0.0), max(short_kw, 0.0))
        elif self._shedding:
            self._shedding.restore()
        mark_switches(flows, state)
        self._nowcast.correct(step, self._asked, flows, reading, self._at, self._column)
        self._update.advance(state, flows, self._at)
        self.recorder.add(flows, state, self._column)
        self.values.fromlist(values)
        self._last = values

    def readings(self) -> pd.DataFrame:
        steps, names = self.recorder.steps, self._names
        rows = np.frombuffer(self.values).reshape(steps, len(names) + len(self._read) + 1)
        return pd.DataFrame(rows[:, : len(names)], self.timeline.index[:steps], names)


def spare_heat_kw(flows: Flows, at: Conditions, command: Command) -> float:
    # Where heat saves electricity, more of it than was projected could export.
    if at.site.boiler.electric_per_kw > _MOST_PUMP_POWER_PER_HEAT:
        return 0.0
    return float(max(min(flows.spare_heat_kw(), command.heating_kw - flows.heating_kw), 0.0))
