"""The plan for the rest of the month: what each ledger is worth, how fast to spend each budget, and what to hold.

    minimise the bill of the mean future, in typical days,  with each peak ≥ the level of the simulated loop

The duals of this linear program are the shadow prices. The levels are needed since a mean has no spikes or failures.
"""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.planning.limits import LimitSearch, Terms
from cosim.control.planning.peak_cost import Determinants, PeakCost, peak_costs
from cosim.control.planning.resources import LEVEL, LIMIT, budget_hours, firm_import_kw, shaving_units
from cosim.dispatch.aggregation import Aggregator
from cosim.dispatch.bills import Outlook
from cosim.dispatch.builder import Builder
from cosim.dispatch.extensive_form import ExtensiveForm
from cosim.dispatch.peaks import CLEAR_KW
from cosim.dispatch.solving.solver import BranchAndBound, Relaxation, solve
from cosim.system.case import Case
from cosim.system.conditions import BUY, SELL
from cosim.system.state import PlantState

_SAFETY_MARGIN = 0.06
"""Added to what the future puts on a soft limit. On made-up offices, it saved 3% to 44% more than 0.02 under the CHP
efficiency rule, and under 1% less under a carbon cap."""


@dataclass
class Held:
    """What the loop holds for the charges that share one peak."""

    cost: PeakCost
    least_kw: float = 0.0
    """Below this, shaving costs more than it saves, even on the mean future."""
    level_kw: float = 0.0
    """Import up to this is free, since the month's peak will hardly be lower."""
    limit_kw: float = 0.0
    """Only import above this is worth a store or a budget."""

    @property
    def position(self) -> int:
        return self.cost.positions[0]

    def free_kw(self, state: PlantState, kw: float) -> float:
        """The highest peak that costs no more than this one, or than the peak so far."""
        return self.cost.free_kw(max(state.peaks_kw[self.position], kw))


@dataclass
class MonthPlan:
    first: int
    stop: int
    """It holds for the steps from `first` to this one."""
    renewed: int
    """The step at which its limits were last chosen."""
    prices: dict[str, float]
    """Each ledger's shadow price."""
    held: list[Held] = field(default_factory=list)
    allowances: dict[str, list[float]] = field(default_factory=dict)
    """For each limited ledger and each step: the total after that step which leaves enough for the later ones."""
    maximum: tuple[int, int, float] | None = None
    """Where it pays to set the month's maximum today: the first step, the step after the last, and the import."""

    def to_data(self) -> dict[str, Any]:
        return asdict(self) | {"maximum": self.maximum and list(self.maximum)}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        held = [Held(**each | {"cost": PeakCost(**each["cost"])}) for each in data["held"]]
        fields: dict[str, Any] = data | {"held": held, "maximum": data["maximum"] and tuple(data["maximum"])}
        return cls(**fields)

    def has_lapsed(self, case: Case, state: PlantState) -> bool:
        """At the day's end, when a soft limit is past its allowance, or when the maximum may lie elsewhere."""
        if not self.first < (step := case.step_at(state.seconds)) < self.stop:
            return step != self.first
        soft = (each.name for each in case.ledgers if each.is_soft and not each.penalty)
        if any(state.totals.get(name, 0.0) > self.allowances[name][step - self.first - 1] + 1e-3 for name in soft):
            return True
        if self.maximum and step >= self.maximum[1] and state.peaks_kw[-1] < self.maximum[2] - CLEAR_KW / 2:
            return True
        has_risen = any(state.peaks_kw[each.position] > each.level_kw + CLEAR_KW / 2 for each in self.held)
        return has_risen and any(charge.at_maximum for charge in case.site.tariff.demand)

    def at_stake(self, case: Case, state: PlantState, firm_kw: float) -> list[int]:
        """The places in `held` of the limits that the present step bears on, if they are an hour old."""
        if ((step := case.step_at(state.seconds)) - self.renewed) * case.step_seconds < 3600:
            return []
        counts = (each for each in enumerate(self.held) if case.peak_steps.item(each[1].position, step))
        return [place for place, each in counts if firm_kw > each.free_kw(state, each.level_kw)]

    def renew_limits(
        self, search: LimitSearch, state: PlantState, places: list[int], outlook: Outlook, step: int
    ) -> None:
        floors_kw = np.array([each.free_kw(state, each.least_kw) for each in self.held])
        terms = Terms([each.cost for each in self.held], floors_kw, self.prices, outlook.reserved)
        held_kw = np.array([[each.level_kw for each in self.held], [each.limit_kw for each in self.held]])
        for each, limit_kw in zip(
            self.held, search.renewed(state, terms, held_kw, places)[LIMIT].tolist(), strict=True
        ):
            each.limit_kw = limit_kw
        self.renewed = step

    def free_kw(self, case: Case, state: PlantState, firm_kw: float) -> list[float]:
        """For each of `held`: max(level, min(limit, the present import that spends no store and no budget))"""
        counts = case.peak_steps[:, case.step_at(state.seconds)]
        return [
            each.free_kw(state, max(each.level_kw, min(each.limit_kw, firm_kw * counts.item(each.position))))
            for each in self.held
        ]


def plan_month(
    aggregator: Aggregator,
    state: PlantState,
    outlook: Outlook,
    mean: FloatArray,
    hours: float,
    search: LimitSearch | None,
) -> MonthPlan:
    """`mean` is the table of the mean future, from the present step to the month's end."""
    case = aggregator.case
    step = case.step_at(state.seconds)
    mean[case.rows.available] = case.known[case.rows.available, step : step + mean.shape[1]]
    if not case.site.tariff.is_net_metered:
        # An export may not earn more than the cheapest tier costs, or the program would buy and sell at once.
        mix = case.rates.tier_mix[case.timeline.month[step]]
        lowest = sum(share * min(tier.rate for tier in tiers) for share, tiers in mix) * case.rates.energy_tax
        mean[SELL] = np.minimum(mean[SELL], mean[BUY] + lowest)
    firm_kw = np.asarray(firm_import_kw(case.conditions(mean, case.timeline.step_hours)))
    b = Builder(case, aggregator.nodes(mean, step, hours, firm_kw, step), state, knows_future=True)
    form = ExtensiveForm(b, outlook, priced=True, safety_margin=_SAFETY_MARGIN)
    program = Relaxation(b.matrix("cost_to_go"), case.site.control.time_limit_seconds)
    values, prices = _solved(form, program)
    plan = MonthPlan(step, min(case.day_end(step), case.month_end(step)), step, prices)
    kept_hours: FloatArray = np.zeros(len(shaving_units(case.site)))
    if search and (
        costs := peak_costs(case, _determinants(form, values), step, 2 * max(form.bills.big_kw, search.highest_kw))
    ):
        floors_kw = np.array([Held(cost).free_kw(state, 0.0) for cost in costs])
        held_kw, kept_hours = search.best(state, Terms(costs, floors_kw, prices, outlook.reserved))
        variables = form.bills.peaks[int(b.month[0])]
        peaks = [[variables[k] for k in cost.positions if k in variables] for cost in costs]
        for own, level_kw in zip(peaks, held_kw[LEVEL].tolist(), strict=True):
            for peak in own:
                # At a kink of the bill the duals could price either side. The cheaper one starts nothing in vain.
                program.bound(peak.column, level_kw - case.trace_kw)
        values, plan.prices = _solved(form, program)
        spared: list[int] = []
        for cost, own, (level_kw, limit_kw) in zip(costs, peaks, held_kw.T.tolist(), strict=True):
            planned_kw = min((peak.first_value(values) for peak in own), default=0.0)
            least_kw = planned_kw if planned_kw > level_kw + case.trace_kw else 0.0
            # The program leaves the peak of a charge that it spares at any value, so that says nothing.
            if _is_spared(form, cost, values):
                least_kw = 0.0
                spared.append(len(plan.held))
            plan.held.append(Held(cost, least_kw, max(level_kw, least_kw), limit_kw))
        _move_maximum(plan, spared, form, values, search)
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


def _determinants(form: ExtensiveForm, values: FloatArray) -> Determinants:
    month, totals = int(form.b.month[0]), {name: values.item(at) for name, at in form.total_columns.items()}
    daily = (position for position, charge in enumerate(form.b.site.tariff.peaks) if charge.per == "day")
    peaks_kw = form.peaks_kw(month, values) | dict.fromkeys(daily, 0.0)
    history_kw = {k: [*kw[:month], peaks_kw.get(k, 0.0), *kw[month + 1 :]] for k, kw in form.bills.history_kw.items()}
    return Determinants(month, totals, peaks_kw, history_kw)


def _is_spared(form: ExtensiveForm, cost: PeakCost, values: FloatArray) -> bool:
    """Whether it is for `at_maximum` charges alone, and the plan puts the maximum in other hours."""
    case, position = form.b.case, cost.positions[0]
    if not all(case.site.tariff.peaks[k].at_maximum for k in cost.positions):
        return False
    outside_kw = form.bills.import_kw.value(values)[~case.peak_steps[position, form.b.nodes.step]]
    peak_kw = form.peaks_kw(int(form.b.month[0]), values)[position]
    return bool(outside_kw.max(initial=form.b.state.peaks_kw[-1]) > peak_kw + CLEAR_KW / 2)


def _move_maximum(
    plan: MonthPlan, spared: list[int], form: ExtensiveForm, values: FloatArray, search: LimitSearch
) -> None:
    """A higher import in other hours spares an `at_maximum` charge, which is then free up to just below that import.

    Only an import that has been reached counts, or one that every scenario's load reaches.
    """
    case, nodes, so_far_kw = form.b.case, form.b.nodes, form.b.state.peaks_kw[-1]
    import_kw = form.bills.import_kw.value(values)
    for place in spared:
        held = plan.held[place]
        outside_kw = np.where(case.peak_steps[held.position, nodes.step], 0, import_kw)
        first, planned_kw = int(nodes.step[outside_kw.argmax()]), float(outside_kw.max())
        if planned_kw > so_far_kw + CLEAR_KW / 2 and first < plan.stop:
            plan.maximum = first, case.window_end(first), planned_kw
        sure_kw = max(so_far_kw, min(planned_kw, search.surely_reached_kw(held.position)))
        if sure_kw > held.level_kw + CLEAR_KW / 2:
            free_kw, *due_kw = sure_kw - CLEAR_KW, sure_kw, 2 * sure_kw
            due = held.cost.at(np.array(due_kw)).tolist()
            cost = PeakCost(held.cost.positions, [0.0, free_kw, *due_kw], [0.0, 0.0, *due])
            plan.held[place] = Held(cost, free_kw, free_kw, free_kw)


def _allowances(
    plan: MonthPlan, form: ExtensiveForm, values: FloatArray, kept_hours: FloatArray
) -> dict[str, list[float]]:
    """allowance = limit − the later months' share − max(planned use after the step, what the peaks may need)"""
    case, nodes, found = form.b.case, form.b.nodes, {}
    each = zip(shaving_units(case.site), kept_hours.tolist(), strict=True)
    kept = {name: hours * per_hour for unit, hours in each for name, per_hour in budget_hours(case, unit).items()}
    covered = case.peak_steps[[held.position for held in plan.held], plan.first : case.month_end(plan.first)]
    last = int(np.flatnonzero(covered.any(axis=0)).max(initial=0))
    for ledger in (ledger for ledger in case.ledgers if ledger.limit is not None):
        by_step = (form.limited[ledger.name].value(values) / nodes.hours * case.timeline.step_hours)[nodes.of_step]
        later = by_step.sum() - by_step.cumsum()
        later[:last] = np.maximum(later[:last], kept.get(ledger.name, -math.inf))
        room = (ledger.limit or 0) - form.outlook.reserved.get(ledger.name, 0.0)
        found[ledger.name] = (room - later[: plan.stop - plan.first]).tolist()
    return found
