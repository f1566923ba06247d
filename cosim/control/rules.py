"""What rule-based strategies share, and the simplest of them.

Rules run generators and heat-driven chillers. Sources and heat stores work by themselves, stores of electricity shave
the peaks that are left, the thermostats follow a schedule, and all else is left unused.
"""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.calendars.when import Times, share
from cosim.control.calls import answer_calls
from cosim.control.interface import Command, Controller, Observation
from cosim.control.marginal_prices import marginal_prices
from cosim.control.operate import heat_led_kw, load_led_kw, operate, operated, prefers_cooling, shared_out
from cosim.control.peak_shaving import PeakShaving
from cosim.control.precooling import Precooling
from cosim.equipment.shapes.base import COOLING, ELECTRICITY
from cosim.errors import InputError, warn
from cosim.maths.quantities import Numbers, Truth
from cosim.scenarios.forecaster import Forecaster
from cosim.sites.site import Site
from cosim.system.case import Case
from cosim.system.conditions import Conditions


class Rule(Controller):
    """Keeps the month's marginal prices, from the mean forecast. `memory` is all that a rule remembers."""

    holds_import = False
    """Whether it uses the stores on the electricity bus."""

    def start(self, case: Case) -> None:
        super().start(case)
        equipment = case.site.equipment
        used = operated(equipment)
        used += equipment.stores_on[ELECTRICITY] * self.holds_import
        used += equipment.stores_on[COOLING] * case.site.chiller.limits_load
        used += [unit for unit in equipment.units if unit.setpoints]
        if idle := dict.fromkeys(f"[{unit.section}]" for unit in equipment.units if unit not in used):
            has_limit = case.site.tariff.import_limit_kw is not None or equipment.stopping_backups
            unless = ", except to keep a limit" * bool(has_limit)
            vehicles = " Vehicles charge from arrival." * any(load.charges_vehicles for load in equipment.shiftable)
            warn(
                f"The {self.name} strategy leaves {' and '.join(idle)} idle{unless}.{vehicles} Choose an optimiser to "
                "use them."
            )
        self._precooling = Precooling(case) if equipment.setpoints else None
        self.forecaster = Forecaster(case, None)
        self.memory: dict[str, Any] = {"month": -1}

    def get_state(self) -> dict[str, Any]:
        return {"memory": dict(self.memory), "forecast": self.forecaster.get_state()}

    def set_state(self, state: dict[str, Any]) -> None:
        self.memory = dict(state["memory"])
        self.forecaster.set_state(state["forecast"])

    def observe(self, observation: Observation) -> Command:
        case, step = self.case, self.case.step_at(observation.state.seconds)
        self.forecaster.see(step, observation.loads, observation.hours, observation.outdoor_c)
        if (month := int(case.timeline.month[step])) != self.memory["month"]:
            table = self.forecaster.draw(step, case.month_end(step)).table[:, 0]
            expected = case.conditions(table, case.timeline.step_hours)
            adder, gas_price = marginal_prices(case, month, expected)
            self.memory |= {"month": month, "adder": adder, "gas_price": gas_price}
            self._choose_schedules(step, table)
            self.begin_month(step, expected)
        at = observation.conditions(case)
        self.price, self.gas_price = at.buy_price + self.memory["adder"], self.memory["gas_price"]
        self.cooling_first = bool(prefers_cooling(at, self.price, self.gas_price))
        command = self.command(observation, at, step)
        if case.site.chiller.limits_load:
            command.chilled_tank_kw = -math.inf  # they are kept full, for the load that the chiller cannot meet
        answer_calls(command, observation, case)
        if self._precooling and not command.offsets_c:
            each = (
                (setpoint, self.memory.get(f"{setpoint.mode}_schedule", 0))
                for setpoint in case.site.equipment.setpoints
            )
            now = slice(step, step + 1)
            command.offsets_c = {one.mode: self._precooling.offsets_c(one, number, now).item() for one, number in each}
        return command

    def _choose_schedules(self, step: int, table: FloatArray) -> None:
        if self._precooling is None:
            return
        for setpoint in self.case.site.equipment.setpoints:
            best = self._precooling.best_schedule(setpoint, step, table, self.memory["adder"], self.memory["gas_price"])
            self.memory[f"{setpoint.mode}_schedule"] = best
            if not best:
                warn(
                    f"In some months the {self.name} strategy leaves the {setpoint.mode} setpoints alone, since no "
                    "fixed schedule pays on the forecast. An optimiser may do better."
                )

    def begin_month(self, step: int, expected: Conditions) -> None:
        """`expected` is the mean forecast for the month."""

    @abstractmethod
    def command(self, observation: Observation, at: Conditions, step: int) -> Command: ...

    def generate(self, at: Conditions, total_kw: float, at_least: bool = False) -> Command:
        """Run the plant at a total output, and never for export."""
        most_kw = float(load_led_kw(at, self.cooling_first))
        output_kw = shared_out(at, min(total_kw, most_kw), at_least)
        return Command.using_heat([float(kw) for kw in output_kw], not self.cooling_first, min_import_kw=0.0)


class PeakShavingRule(Rule):
    """A rule for the generators, after which the stores on the electricity bus shave what is left."""

    holds_import = True

    def start(self, case: Case) -> None:
        super().start(case)
        stores = case.site.equipment.stores_on[ELECTRICITY]
        self._shaving = PeakShaving(case, self.forecaster, self._import_kw) if stores else None
        if self._shaving and not self._shaving.has_peaks:
            idle = " and ".join(dict.fromkeys(f"[{store.section}]" for store in stores))
            warn(
                f"The {self.name} strategy never charges {idle} from the grid, since the period has no demand charge "
                "to lower. Choose an optimiser to trade on energy prices."
            )

    def observe(self, observation: Observation) -> Command:
        command = super().observe(observation)
        if self._shaving is None:
            return command
        return self._shaving.added_to(command, self.memory, observation, observation.conditions(self.case))

    @abstractmethod
    def planned_kw(self, at: Conditions, steps: slice, cooling_first: Truth) -> Numbers:
        """The generators' total output that it would ask for, with conditions as [day, step]."""

    def _import_kw(self, at: Conditions, steps: slice) -> FloatArray:
        cooling_first = prefers_cooling(at, at.buy_price + self.memory["adder"], self.gas_price)
        total_kw = np.minimum(self.planned_kw(at, steps, cooling_first), load_led_kw(at, cooling_first))
        return np.asarray(operate(at, shared_out(at, total_kw), cooling_first).grid_balance_kw(at))

    def holding_kw(self, at: Conditions, cooling_first: Truth, limit_kw: float) -> Numbers:
        """The output that holds the import to a limit, with the minimum loads that it takes."""
        return sum(shared_out(at, load_led_kw(at, cooling_first, import_kw=limit_kw), at_least=True), 0.0)


class LoadFollowing(PeakShavingRule):
    name = "load-following"

    def command(self, observation: Observation, at: Conditions, step: int) -> Command:
        return self.generate(at, math.inf)

    def planned_kw(self, at: Conditions, steps: slice, cooling_first: Truth) -> Numbers:
        return math.inf


class HeatFollowing(PeakShavingRule):
    name = "heat-following"

    def command(self, observation: Observation, at: Conditions, step: int) -> Command:
        return self.generate(at, float(heat_led_kw(at)))

    def planned_kw(self, at: Conditions, steps: slice, cooling_first: Truth) -> Numbers:
        return heat_led_kw(at)


def schedule_of(site: Site) -> Times:
    if site.control.schedule is None:
        raise InputError(
            f'{site.source}: the schedule strategy needs hours. Set control.schedule = "09:00-18:00", say.'
        )
    return site.control.schedule


class Schedule(PeakShavingRule):
    name = "schedule"

    def start(self, case: Case) -> None:
        times = schedule_of(case.site)
        super().start(case)
        self._is_on = np.asarray(share(times, case.timeline, case.rates.holidays) >= 0.5)

    def command(self, observation: Observation, at: Conditions, step: int) -> Command:
        return self.generate(at, math.inf if self._is_on[step] else 0.0)

    def planned_kw(self, at: Conditions, steps: slice, cooling_first: Truth) -> Numbers:
        return np.where(self._is_on[steps], math.inf, 0.0)
