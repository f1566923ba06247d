"""The plan for the rest of the month: what each ledger's total is worth, how fast to spend each budget, and the limits.

It is one linear program on the mean future, in typical days. Its duals are the shadow prices. A mean future has no
spikes and no failures, so its peaks are held up to the limits that the simulated loop gives.
"""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.planning.limits import LimitSearch
from cosim.control.planning.peak_cost import Determinants, PeakCost, peak_costs
from cosim.control.planning.resources import budget_hours, firm_import_kw, shaving_units
from cosim.dispatch.aggregation import Aggregator
from cosim.dispatch.bills import Outlook
from cosim.dispatch.builder import Builder
from cosim.dispatch.extensive_form import ExtensiveForm
from cosim.dispatch.peaks import CLEAR_KW
from cosim.dispatch.solving.solver import BranchAndBound, Relaxation, solve
from cosim.system.case import Case
from cosim.system.conditions import BUY, SELL
from cosim.system.state import PlantState
import os

SAFETY_MARGIN = 0.02


@dataclass
class MonthPlan:
    first: int
    stop: int
    """It holds for the steps from `first` to this one."""
    prices: dict[str, float]
    """Each ledger's shadow price."""
    peak_costs: list[PeakCost]
    limits_kw: list[float] = field(default_factory=list)
    """For each of `peak_costs`, the import to hold."""
    least_kw: list[float] = field(default_factory=list)
    """The same: below this, shaving costs more than it saves, even on the mean future."""
    allowances: dict[str, list[float]] = field(default_factory=dict)
    """For each limited ledger and each step: the total after that step which leaves enough for the later ones."""
    maximum: list[float] = field(default_factory=list)
    """Where it pays to set the month's maximum today: the first step, the step after the last, and the import."""

    renewed: int = -(10**6)

    def to_data(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        fields: dict[str, Any] = data | {"peak_costs": [PeakCost(**each) for each in data["peak_costs"]]}
        return cls(**fields)

    def floors_kw(self, state: PlantState) -> FloatArray:
        """No limit need lie below the peak so far."""
        each = zip(self.peak_costs, self.least_kw, strict=True)
        return np.array([cost.free_kw(max(state.peaks_kw[cost.positions[0]], kw)) for cost, kw in each])

    def has_lapsed(self, case: Case, state: PlantState) -> bool:
        """At the day's end, when a soft limit is behind its plan, or when a peak may have moved the maximum."""
        if not self.first <= (step := case.step_at(state.seconds)) < self.stop:
            return True
        if step == self.first:
            return False
        soft = (each.name for each in case.ledgers if each.is_soft)
        if any(state.totals.get(name, 0.0) > self.allowances[name][step - self.first - 1] + 1e-3 for name in soft):
            return True
        each = zip(self.peak_costs, self.limits_kw, strict=True)
        has_risen = any(state.peaks_kw[cost.positions[0]] > kw + CLEAR_KW / 2 for cost, kw in each)
        return has_risen and any(charge.at_maximum for charge in case.site.tariff.demand)

    def at_risk(self, case: Case, state: PlantState, firm_kw: float) -> list[int]:
        """The places of the limits for which the present step may have to spend a store or a budget."""
        step = case.step_at(state.seconds)
        if (step - self.renewed) * case.timeline.step_hours < float(os.environ.get("RENEW", 1)):
            return []
        each = enumerate(zip(self.peak_costs, self.least_kw if os.environ.get("OFTEN") else self.limits_kw, strict=True))
        return [
            place
            for place, (cost, kw) in each
            if firm_kw > max(state.peaks_kw[cost.positions[0]], kw) and case.peak_steps.item(cost.positions[0], step)
        ]

    def renew_limits(self, search: LimitSearch, state: PlantState, places: list[int], outlook: Outlook) -> None:
        floors_kw, limits_kw = self.floors_kw(state), np.array(self.limits_kw)
        found = search.best_kw(state, self.peak_costs, floors_kw, limits_kw, places, self.prices, outlook.reserved)
        self.limits_kw = found[0].tolist()

    def step_limits_kw(self, case: Case, state: PlantState, step: int, stop: int) -> FloatArray:
        """For each step, the lowest limit that it is under."""
        most_kw = case.site.tariff.import_limit_kw
        limit_kw = np.full(stop - step, math.inf if most_kw is None else most_kw)
        for cost, kw in zip(self.peak_costs, self.held_kw(state), strict=True):
            np.minimum(limit_kw, kw, out=limit_kw, where=case.peak_steps[cost.positions[0], step:stop])
        return limit_kw

    def held_kw(self, state: PlantState) -> list[float]:
        each = zip(self.peak_costs, self.limits_kw, strict=True)
        return [cost.free_kw(max(state.peaks_kw[cost.positions[0]], kw)) for cost, kw in each]


def plan_month(
    aggregator: Aggregator, state: PlantState, outlook: Outlook, mean: FloatArray, hours: float, search: LimitSearch | None
) -> MonthPlan:
    """`mean` is the table of the mean future, from the present step to the month's end."""
    case = aggregator.case
    step, month = case.step_at(state.seconds), int(case.timeline.month[case.step_at(state.seconds)])
    mean[case.rows.available] = case.known[case.rows.available, step : step + mean.shape[1]]
    mean[SELL] = np.minimum(mean[SELL], mean[BUY])  # or the program would buy and sell at once
    import_kw = np.asarray(firm_import_kw(case.conditions(mean, case.timeline.step_hours)))
    nodes = aggregator.nodes(mean, step, hours, import_kw, step)
    form = ExtensiveForm(Builder(case, nodes, state, knows_future=True), outlook, True, SAFETY_MARGIN)
    program = Relaxation(form.b.matrix("month_plan"), case.site.control.time_limit_seconds)
    values, prices = _solved(form, program)
    plan, kept_hours = MonthPlan(step, case.day_end(step), prices, []), np.zeros(len(shaving_units(case.site)))
    if search:
        most_kw = 2 * max(form.bills.big_kw, search.highest_kw)
        plan.peak_costs = costs = peak_costs(case, _determinants(form, month, values), step, most_kw)
        plan.least_kw = [0.0] * len(costs)
    if search and costs:
        start_kw = np.full(len(costs), math.inf)
        limits_kw, kept_hours = search.best_kw(
            state, costs, plan.floors_kw(state), start_kw, list(range(len(costs))) * int(os.environ.get("PASSES", 1)), prices, outlook.reserved
        )
        peaks = [[peak for k in cost.positions if (peak := form.bills.peaks[month].get(k))] for cost in costs]
        for own, limit_kw in zip(peaks, limits_kw.tolist(), strict=True):
            for peak in own:
                program.bound(peak.column, limit_kw)
        values, plan.prices = _solved(form, program)
        planned_kw = [min((peak.first_value(values) for peak in own), default=0.0) for own in peaks]
        plan.least_kw = (planned_kw * (planned_kw > limits_kw + case.trace_kw)).tolist()
        plan.limits_kw = np.maximum(limits_kw, plan.least_kw).tolist()
        _move_maximum(plan, form, values)
    plan.allowances = _allowances(plan, form, values, kept_hours)
    return plan


def _solved(form: ExtensiveForm, program: Relaxation) -> tuple[FloatArray, dict[str, float]]:
    """The values and the shadow prices. The only binaries pick tiers that fall in price, or the maximum's hours."""
    matrix = program.matrix
    if matrix.integer:
        for column in matrix.integer:
            program.bound(column, 0.0, 1.0)
        (search := BranchAndBound(program)).visit()
        best = search.best or solve(replace(matrix, origin=None), form.b.site.control.time_limit_seconds, 0.0)
        for column in matrix.integer:
            program.bound(column, pick := round(best.values[column]), pick)
    program.solve()
    duals = program.duals()
    return program.values(), {name: float(duals[rows[0]]) for name, rows in form.price_rows.items()}


def _determinants(form: ExtensiveForm, month: int, values: FloatArray) -> Determinants:
    charges, peaks_kw = form.b.site.tariff.peaks, form.peaks_kw(month, values)
    peaks_kw |= {position: 0.0 for position, charge in enumerate(charges) if charge.per == "day"}
    history_kw = {k: [*each[:month], peaks_kw.get(k, 0.0), *each[month + 1 :]] for k, each in form.bills.history_kw.items()}
    return Determinants(month, {name: values.item(at) for name, at in form.total_columns.items()}, peaks_kw, history_kw)


def _move_maximum(plan: MonthPlan, form: ExtensiveForm, values: FloatArray) -> None:
    """Where the plan spares a charge by a higher import in other hours, the charge is free up to just below that."""
    case, nodes, state = form.b.case, form.b.nodes, form.b.state
    import_kw, peaks_kw = form.bills.import_kw.value(values), form.peaks_kw(int(form.b.month[0]), values)
    for place, cost in enumerate(plan.peak_costs):
        charged = [k for k in cost.positions if k < len(case.site.tariff.demand)]
        if not charged or not all(case.site.tariff.demand[k].at_maximum for k in charged):
            continue
        outside_kw = np.where(case.peak_steps[charged[0], nodes.step], 0, import_kw)
        node, maximum_kw = int(outside_kw.argmax()), max(outside_kw.max(), state.peaks_kw[-1])
        if maximum_kw < peaks_kw[charged[0]] + CLEAR_KW / 2:
            continue
        points_kw = [maximum_kw - CLEAR_KW, maximum_kw, 2 * maximum_kw]
        due = cost.at(np.array(points_kw[1:])).tolist()
        plan.peak_costs[place] = PeakCost(cost.positions, [0.0, *points_kw], [0.0, 0.0, *due])
        plan.limits_kw[place] = plan.least_kw[place] = points_kw[0]
        if maximum_kw > state.peaks_kw[-1] + CLEAR_KW / 2 and nodes.step[node] < plan.stop:
            first = int(nodes.step[node])
            plan.maximum = [first, case.window_end(first), maximum_kw]


def _allowances(plan: MonthPlan, form: ExtensiveForm, values: FloatArray, kept_hours: FloatArray) -> dict[str, list[float]]:
    """allowance = limit − the later months' share − max(planned use after the step, what the limits may need)"""
    case, nodes, found = form.b.case, form.b.nodes, {}
    each = zip(shaving_units(case.site), kept_hours.tolist(), strict=True)
    kept = {name: hours * per_hour for unit, hours in each for name, per_hour in budget_hours(case, unit).items()}
    covered = case.peak_steps[[cost.positions[0] for cost in plan.peak_costs], plan.first : case.month_end(plan.first)]
    last = int(np.flatnonzero(covered.any(axis=0)).max(initial=0))
    for ledger in (ledger for ledger in case.ledgers if ledger.limit is not None):
        by_step = (form.limited[ledger.name].value(values) / nodes.hours * case.timeline.step_hours)[nodes.of_step]
        later = by_step.sum() - by_step.cumsum()
        if ledger.name in kept:
            later[:last] = np.maximum(later[:last], kept[ledger.name])
        room = (ledger.limit or 0) - form.outlook.reserved.get(ledger.name, 0.0)
        found[ledger.name] = (room - later[: plan.stop - plan.first]).tolist()
    return found
