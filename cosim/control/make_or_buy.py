"""Hudson 2005, appendices A and C: run in each hour in which making is cheaper than buying."""

import math
from typing import Any

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.interface import Command, Observation
from cosim.control.marginal_prices import demand_rates
from cosim.control.operate import generated_kw, hourly_cost, load_led_kw, operate, prefers_cooling, shared_out
from cosim.control.rules import PeakShavingRule
from cosim.equipment.shapes.base import HEAT
from cosim.maths.quantities import TOLERANCE, Numbers, Truth
from cosim.scenarios.forecaster import Information
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows


def potential(at: Conditions, price: Numbers, gas_price: Numbers, may_cool: Truth = True) -> Flows[Numbers]:
    """The flows if the plant runs: as high as the load allows, with heat where it saves most."""
    cooling_first = prefers_cooling(at, price, gas_price)
    return operate(at, shared_out(at, load_led_kw(at, cooling_first, may_cool)), cooling_first, may_cool)


def against_buying(
    at: Conditions, running: Flows[Numbers], price: Numbers, gas_price: Numbers
) -> tuple[Numbers, Numbers]:
    """The import if nothing runs, and what running loses in an hour."""
    idle = operate(at, [], np.False_, may_cool=False)
    return idle.import_kw, hourly_cost(at, running, price, gas_price) - hourly_cost(at, idle, price, gas_price)


def pays(
    at: Conditions,
    running: Flows[Numbers],
    price: Numbers,
    gas_price: Numbers,
    demand_rate: Numbers,
    limit_kw: Numbers = math.inf,
) -> Truth:
    """Whether running is cheaper, or loses less in an hour than the demand charge on the import that it spares.

    It also pays wherever it lowers an import that is above `limit_kw`.
    """
    idle_kw, loss = against_buying(at, running, price, gas_price)
    spared_kw = idle_kw - running.import_kw
    return (spared_kw * demand_rate > loss) | (idle_kw > limit_kw + TOLERANCE) & (spared_kw > 0)


def block_rates(case: Case) -> tuple[FloatArray, FloatArray]:
    """Each step's demand rate, with all-hours charges moved into the month's dearest time-of-use block (appendix C).

    Also each month's all-hours rate where it has no such block, and else zero.
    """
    rates, charges, timeline = demand_rates(case), case.site.tariff.peaks, case.timeline
    by_step, unplaced = np.zeros(timeline.steps), np.zeros(len(timeline.months))
    is_daily = np.array([charge.per == "day" for charge in charges], dtype=bool)
    # The hour of the system's peak is too short to stand for the site's own.
    is_block = np.array([not charge.system_peaks for charge in charges], dtype=bool)
    for month in range(len(timeline.months)):
        steps = case.rates.month_steps(month)
        own, days = rates[:, steps], len(np.unique(timeline.day[steps]))
        # Over a week, time-of-use periods that leave out no step are all hours too.
        is_flat = np.array([charge.is_all_hours for charge in charges], dtype=bool) | own.all(axis=1) & (days >= 7)
        by_step[steps], in_blocks = own[~is_flat].sum(axis=0), own[~is_flat & is_block].sum(axis=0)
        if in_blocks.any():
            by_step[steps] += own[is_flat].sum(axis=0) * np.isclose(in_blocks, in_blocks.max())
        else:
            unplaced[month] = (own.max(axis=1) * np.where(is_daily, days, 1))[is_flat].sum()
    return by_step, unplaced


def break_even_kw(
    at: Conditions, running: Flows[Numbers], price: Numbers, gas_price: Numbers, demand_rate: float
) -> float:
    """The limit on a month's import that minimises: demand rate · peak + Σ losses of running in the steps above it"""
    idle_kw, loss = map(np.asarray, against_buying(at, running, price, gas_price))
    least_kw, dear = float(np.max(running.import_kw)), np.flatnonzero(loss > 0)
    dear = dear[np.argsort(-idle_kw[dear])]
    limits_kw = np.maximum(np.append(idle_kw[dear], 0.0), least_kw)
    losses = np.append(0.0, np.cumsum(loss[dear]) * at.hours)
    return float(limits_kw[np.argmin(demand_rate * limits_kw + losses)])


def in_long_runs(able: np.ndarray, steps: int) -> np.ndarray:
    """The steps that lie in a stretch of at least so many able ones."""
    stretch = np.cumsum(~able)
    return np.asarray(able & (np.bincount(stretch, able)[stretch] >= steps))


class MakeOrBuy(PeakShavingRule):
    """A heat-driven chiller starts only if the forecast lets it finish its minimum run."""

    name = "make-or-buy"

    def start(self, case: Case) -> None:
        super().start(case)
        self._demand_rate, self._unplaced_rate = block_rates(case)

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        if "limit_kw" not in self.memory:  # saved by an earlier release, so the month is planned again
            self.memory["month"] = -1

    def begin_month(self, step: int, expected: Conditions) -> None:
        prices = expected.buy_price + self.memory["adder"], self.memory["gas_price"]
        rate = float(self._unplaced_rate[self.memory["month"]])
        self.memory["limit_kw"] = break_even_kw(expected, potential(expected, *prices), *prices, rate) if rate else None

    def _limit_kw(self, peak_kw: float = 0.0) -> float:
        return math.inf if self.memory["limit_kw"] is None else float(max(self.memory["limit_kw"], peak_kw))

    def planned_kw(self, at: Conditions, steps: slice, cooling_first: Truth) -> Numbers:
        prices = at.buy_price + self.memory["adder"], self.gas_price
        runs = pays(at, potential(at, *prices), *prices, self._demand_rate[steps], self._limit_kw())
        return np.where(runs, math.inf, 0.0)

    def command(self, observation: Observation, at: Conditions, step: int) -> Command:
        running = potential(at, self.price, self.gas_price)
        runs = observation.state.runs
        may_cool = not running.drawn_kw(HEAT) or any(runs[unit.key].on for unit in running.equipment.heat_users)
        may_cool = may_cool or self._can_finish(observation, step)
        if not may_cool:
            running = potential(at, self.price, self.gas_price, may_cool=False)
        peaks_kw = [observation.state.peaks_kw[k] for k in self.case.peaks_at(step)]
        if not pays(
            at, running, self.price, self.gas_price, self._demand_rate[step], self._limit_kw(min(peaks_kw, default=0.0))
        ):
            return Command()
        output_kw = [float(kw) for kw in generated_kw(running)]
        return Command.using_heat(output_kw, not self.cooling_first, may_cool, min_import_kw=0.0)

    def _can_finish(self, observation: Observation, step: int) -> bool:
        case, chiller = self.case, self.case.site.equipment.absorber
        steps = math.ceil((chiller.min_up_hours if chiller else 0) / case.timeline.step_hours - TOLERANCE)
        if steps <= 1:
            return True
        stop = min(step + steps, case.timeline.steps)
        information = Information(announced_prices=observation.announced_prices)
        table = self.forecaster.ahead(self.forecaster.draw(step, stop), step, stop, information)
        ahead = case.conditions(table[:, 0, 1:], case.timeline.step_hours)
        return bool(np.all(potential(ahead, ahead.buy_price + self.memory["adder"], self.gas_price).drawn_kw(HEAT) > 0))
