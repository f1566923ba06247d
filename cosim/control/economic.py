"""Flores et al. 2014, section 3: demand reduction, demand shifting, and energy replacement."""

import math

import numpy as np

from cosim.control.interface import Command, Observation
from cosim.control.marginal_prices import demand_rates
from cosim.control.operate import heat_led_kw, hourly_cost, load_led_kw, operate, price_led_kw, shared_out
from cosim.control.rules import PeakShavingRule
from cosim.maths.quantities import Numbers, Truth
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.state import PlantState

_CLEAR_KW = 1.0  # how far the maximum is kept from a tie: the paper's a, in eq. 13


class Economic(PeakShavingRule):
    name = "economic"

    def start(self, case: Case) -> None:
        super().start(case)
        self._rates = demand_rates(case)
        self._moves = np.array([charge.at_maximum for charge in case.site.tariff.peaks], dtype=bool)
        self.memory |= {"day": -1, "daily_kw": []}

    def begin_month(self, step: int, expected: Conditions) -> None:
        """The threshold is the last month's mean daily maximum, less the capacity. At first the forecast stands in."""
        daily_kw = self.memory["daily_kw"]
        if not daily_kw:
            days = self.case.timeline.day[step : step + np.size(expected.electric_kw)]
            daily_kw = np.maximum.reduceat(expected.electric_kw - expected.pv_kw, np.unique(days, return_index=True)[1])
        self.memory |= {"threshold_kw": float(np.mean(daily_kw)) - self.case.site.generator_capacity_kw}
        self.memory |= {"daily_kw": [], "day": -1}

    def command(self, observation: Observation, at: Conditions, step: int) -> Command:
        self._note_load(int(self.case.timeline.day[step]), float(at.electric_kw - at.pv_kw))
        if (shifted := self._shift(observation.state, at, step)) is not None:
            return shifted
        limit_kw = self._limit_kw(observation.state, step)
        needed_kw = float(load_led_kw(at, self.cooling_first, import_kw=limit_kw)) if limit_kw < math.inf else 0.0
        replacement_kw = float(self._replacement_kw(at, self.price, self.cooling_first))
        command = self.generate(at, max(needed_kw, replacement_kw), at_least=True)
        command.max_import_kw = limit_kw
        return command

    def planned_kw(self, at: Conditions, steps: slice, cooling_first: Truth) -> Numbers:
        needed_kw = self.holding_kw(at, cooling_first, max(self.memory["threshold_kw"], 0.0))
        replacement_kw = self._replacement_kw(at, at.buy_price + self.memory["adder"], cooling_first)
        return np.maximum(needed_kw * self._rates[:, steps].any(axis=0), replacement_kw)

    def _note_load(self, day: int, load_kw: float) -> None:
        daily_kw = self.memory["daily_kw"]
        is_new = day != self.memory["day"]
        daily_kw = [*daily_kw, load_kw] if is_new else [*daily_kw[:-1], max(daily_kw[-1], load_kw)]
        self.memory |= {"day": day, "daily_kw": daily_kw}

    def _due(self, state: PlantState) -> float:
        """The sum of the `at_maximum` rates that are due, given the period in which the maximum so far fell."""
        holds_maximum = np.array(state.peaks_kw) >= state.peaks_kw[-1] - 1e-4
        month = self.memory["month"]
        dearest = self._rates[:, slice(*self.case.timeline.month_edges[month : month + 2])].max(axis=1)
        return float(dearest @ (self._moves & holds_maximum)) if state.peaks_kw[-1] else 0.0

    def _limit_kw(self, state: PlantState, step: int) -> float:
        """Demand reduction: each charge's threshold rises to its peak so far."""
        limits_kw = [max(self.memory["threshold_kw"], state.peaks_kw[k]) for k in np.flatnonzero(self._rates[:, step])]
        if self._moves.any() and state.peaks_kw[-1] and self._rates[self._moves, step].sum() > self._due(state):
            limits_kw.append(state.peaks_kw[-1] - _CLEAR_KW)
        return max(min(limits_kw, default=math.inf), 0.0)

    def _shift(self, state: PlantState, at: Conditions, step: int) -> Command | None:
        """Demand shifting: in a cheaper period, let the import pass a maximum that was set in a dearer one."""
        if not self._moves.any() or self._rates[self._moves, step].sum() >= self._due(state):
            return None
        # A step shorter than the window must lift the window's mean; the next steps go on until it has.
        target_kw = state.peaks_kw[-1] + _CLEAR_KW
        if at.electric_kw - at.pv_kw <= target_kw:
            return None
        command = self.generate(at, float(load_led_kw(at, self.cooling_first, import_kw=target_kw)))
        command.min_import_kw = target_kw
        return command

    def _replacement_kw(self, at: Conditions, price: Numbers, cooling_first: Truth) -> Numbers:
        """Full output where eq. 1 beats the grid; else the heat-led output, or the minimum, where eq. 2 does."""
        cheap_kw = price_led_kw(at, price, self.gas_price)
        heat_kw = np.minimum(heat_led_kw(at), load_led_kw(at, cooling_first))
        if np.all(heat_kw <= cheap_kw):
            return cheap_kw

        def cost(total_kw: Numbers) -> Numbers:
            flows = operate(at, shared_out(at, total_kw, at_least=True), cooling_first)
            return hourly_cost(at, flows, price, self.gas_price)

        return np.where((heat_kw > cheap_kw) & (cost(heat_kw) < cost(cheap_kw)), heat_kw, cheap_kw)
