"""A monthly import limit, chosen by trying limits on the forecast."""

import math

import numpy as np

from cosim.control.interface import Command, Observation
from cosim.control.operate import hourly_cost, load_led_kw, operate, prefers_cooling, shared_out
from cosim.control.rules import PeakShavingRule
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.maths.quantities import Numbers, Truth
from cosim.scenarios.forecaster import Forecaster
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.tariffs.charges import cost_of

_LIMITS = 41  # how many are tried. A judgement: steps of 2.5% of the peak load


class Threshold(PeakShavingRule):
    """The limit holds in the hours of any demand charge, or always if there is none. It rises to a peak that is set.

    In an alert of a system peak it is zero.
    """

    name = "threshold"

    def start(self, case: Case) -> None:
        super().start(case)
        self._scenarios = Forecaster(case, case.site.control.scenarios)
        self._applies = np.asarray(case.peak_steps.any(axis=0)) | (
            not (case.site.tariff.demand or case.site.tariff.capacity_tag)
        )

    def begin_month(self, step: int, expected: Conditions) -> None:
        case, stop = self.case, self.case.month_end(step)
        at = case.conditions(self._scenarios.draw(step, stop).table, case.timeline.step_hours)
        limits_kw = np.linspace(0, max(float(np.max(at.electric_kw)), 0), _LIMITS)[::-1]
        self.memory["limit_kw"] = float(min(limits_kw, key=lambda kw: self._month_cost(at, slice(step, stop), kw)))

    def _month_cost(self, at: Conditions, steps: slice, limit_kw: float) -> float:
        case, tariff = self.case, self.case.site.tariff
        price, gas_price = at.buy_price + self.memory["adder"], self.memory["gas_price"]
        cooling_first = prefers_cooling(at, price, gas_price)
        wanted_kw = load_led_kw(at, cooling_first, import_kw=limit_kw) * self._applies[steps]
        least_kw = [unit.min_kw for unit in case.site.equipment.converters_on[ELECTRICITY]]
        can_run = load_led_kw(at, cooling_first) >= min(least_kw, default=0)
        flows = operate(at, shared_out(at, wanted_kw * can_run, at_least=True), cooling_first)
        cost = float(np.sum(hourly_cost(at, flows, price, gas_price)) * at.hours)
        days = np.unique(case.timeline.day[steps], return_index=True)[1]
        for charge, covered in zip(tariff.demand, case.peak_steps[:, steps], strict=False):
            peaks_kw = np.maximum.reduceat(flows.import_kw * covered, days if charge.per == "day" else [0], axis=1)
            scale = case.rates.demand_weight(charge, self.memory["month"])
            cost += scale * sum(cost_of(kw, *tariff.demand_steps(charge)) for kw in peaks_kw.ravel())
        return cost

    def planned_kw(self, at: Conditions, steps: slice, cooling_first: Truth) -> Numbers:
        return self.holding_kw(at, cooling_first, self.memory["limit_kw"]) * self._applies[steps]

    def command(self, observation: Observation, at: Conditions, step: int) -> Command:
        if at.alert_price:
            return self.generate(at, math.inf)
        if not self._applies[step]:
            return Command()
        charged = np.flatnonzero(self.case.peak_steps[:, step])
        limit_kw = max(
            self.memory["limit_kw"], min((observation.state.peaks_kw[k] for k in charged), default=-math.inf)
        )
        command = self.generate(at, float(load_led_kw(at, self.cooling_first, import_kw=limit_kw)), at_least=True)
        command.max_import_kw = limit_kw
        return command
