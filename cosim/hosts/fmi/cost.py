"""The plant's state, and the cost so far that follows from it."""

from dataclasses import replace

import numpy as np

from cosim.control.operation.state_update import StateUpdate
from cosim.dispatch.bills import month_cost
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.state import PlantState
from cosim.tariffs.determinants import Month
from cosim.tariffs.formulas import add_demand, add_taxes
from cosim.tariffs.statement import Statement


class RunningCost:
    """It is the bill, except where `cosim check` says that the optimiser approximates."""

    def __init__(self, case: Case) -> None:
        self._case, demand = case, list(enumerate(case.site.tariff.demand))
        self._daily = [position for position, charge in demand if charge.per == "day"]
        charged = np.reshape([case.rates.covers(c, case.timeline) for _, c in demand], (-1, case.timeline.steps))
        self._monthly = [
            [position for position, charge in demand if charge.per != "day" and covered[position].any()]
            for covered in np.split(charged, case.timeline.month_edges[1:-1], axis=1)
        ]

    def daily_demand(self, state: PlantState) -> float:
        """The charges on today's own peaks, which are the same in any month."""
        today, bill = Month(self._case.rates, 0, {k: [state.peaks_kw[k]] for k in self._daily}), Statement()
        add_demand(bill, today)
        add_taxes(bill, today)
        return float(bill.cost)

    def month(self, state: PlantState, month: int) -> float:
        """All but daily demand. Fixed charges and the minimum accrue with time."""
        case, peaks_kw = self._case, {k: [state.peaks_kw[k]] for k in self._monthly[month]}
        # The peaks of months to come count as zero.
        history_kw = {
            k: [*state.earlier_peaks_kw(case.site, k)[:month], state.peaks_kw[k], *[0.0] * len(self._monthly)]
            for k in case.site.tariff.remembered
        }
        start_s, end_s = (case.timeline.month_edges[month : month + 2] * case.step_seconds).tolist()
        so_far = Month(case.rates, month, peaks_kw, history_kw, (state.seconds - start_s) / (end_s - start_s))
        is_last = month == len(self._monthly) - 1  # a yearly penalty's ledger is of one calendar year
        due = (each for each in case.ledgers if each.penalty and (is_last or each.per == "month"))
        penalty = sum(each.penalty * max(state.totals.get(each.name, 0.0) - (each.limit or 0), 0) for each in due)
        return float(month_cost(Statement(), case.site, so_far, state.totals)) + penalty


class Account:
    """`closed_cost` is that of the days and months that are over."""

    def __init__(self, case: Case) -> None:
        self.case, self._update, self._cost = case, StateUpdate(case, self._close_day), RunningCost(case)
        self.state, self.closed_cost = PlantState.initial(case.site), 0.0

    def open(self, seconds: float) -> None:
        """Starts afresh, so far into the period. Fixed charges for the time before that are left out."""
        case = self.case
        self.state = state = replace(PlantState.initial(case.site), seconds=seconds)
        month = self._month()
        for position in case.site.tariff.remembered:
            state.earlier_peaks_kw(case.site, position)[:] = [0.0] * month
        at_month_start = replace(state, seconds=float(case.timeline.month_edges[month] * case.step_seconds))
        self.closed_cost = self._cost.month(at_month_start, month) - self._cost.month(state, month)

    def copy_from(self, other: "Account") -> None:
        self.state, self.closed_cost = other.state.copy(), other.closed_cost

    def advance(self, flows: Flows[float], at: Conditions) -> None:
        self._update.advance(self.state, flows, at)

    def cost_so_far(self) -> float:
        return self.closed_cost + self._cost.month(self.state, self._month()) + self._cost.daily_demand(self.state)

    def _month(self) -> int:
        return int(self.case.timeline.month[self.case.step_at(self.state.seconds)])

    def _close_day(self, state: PlantState, month: int, is_last: bool) -> None:
        self.closed_cost += self._cost.daily_demand(state) + (self._cost.month(state, month) if is_last else 0.0)
