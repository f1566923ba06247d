"""The cost-to-go: what the rest of the month will cost, given the peaks and totals that a step leaves.

    cost-to-go = Σ expected cost of each peak + Σ shadow price · ledger

Some of the scenarios are each solved as one aggregated LP. Its duals are the shadow prices. Solving it again at
higher peaks gives what a kW of each peak costs, from which `peak_cost` works out the expected cost.
"""

from collections import defaultdict
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.dispatch.aggregation import Aggregator
from cosim.dispatch.bills import Outlook
from cosim.dispatch.builder import MISS_COST, Builder
from cosim.dispatch.extensive_form import ExtensiveForm
from cosim.dispatch.peak_bounds import PeakBounds
from cosim.dispatch.peak_slopes import PeakSlopes, ScenarioSlopes, scenario_slopes, with_whole_units
from cosim.dispatch.risk import risk_weights
from cosim.dispatch.shaving import Shaving
from cosim.dispatch.solving.linear import Matrix
from cosim.dispatch.solving.solver import Relaxation, solve
from cosim.system.case import Case
from cosim.system.conditions import BUY, ELECTRIC
from cosim.system.ledgers import ENERGY_COST, Ledger
from cosim.system.state import PlantState

_TIER_GAP = 1e-5  # a judgement: narrow, since a wrong tier would misprice every kWh
# Judgements, which give up a little saving so that forecast errors seldom break a soft limit.
_SAFETY_MARGIN = 0.02  # added to what the future is expected to put on its ledger
_SURPLUS_CREDIT = 0.9  # the share that counts of what the future is expected to take off
_LAST_HOURS = 8  # of the month, in which none counts: nothing could make up for a surplus that failed to come


@dataclass
class CostToGo:
    peaks: list[PeakSlopes]
    prices: dict[str, float]
    """Each ledger's shadow price."""
    first: int
    """The step at which it was made."""
    trajectory: dict[str, list[float]]
    """For some limits, and each step from `first`: the ledger after that step, in the LPs' mean solution."""
    unavoidable: dict[str, list[float]]
    """For each soft limit and each step from `first`: the least that the worst scenario adds after that step."""
    merged: list[int]
    """The charges whose slopes are added to those of another on the same hours."""

    def to_data(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        fields: dict[str, Any] = data | {"peaks": [PeakSlopes(**each) for each in data["peaks"]]}
        return cls(**fields)

    @cached_property
    def by_position(self) -> dict[int, PeakSlopes]:
        return {each.position: each for each in self.peaks}

    def curtailment_costs(self, case: Case, steps: slice, covered: BoolArray) -> list[float]:
        """For each measure, the cost of a kWh shed in these steps, less the energy that it saves."""
        price = self.prices[ENERGY_COST] * float(case.known[BUY, steps][covered].mean()) if covered.any() else 0.0
        return [max(measure.cost_per_kwh - price, 0.0) for measure in case.site.measures]


@dataclass
class _ScenarioValue:
    """One scenario's part of the cost-to-go."""

    cost: float
    charges: list[int]
    prices: dict[str, float]
    trajectory: dict[str, FloatArray]
    slopes: ScenarioSlopes
    unavoidable: dict[str, FloatArray]
    holding: dict[str, FloatArray]
    """The least that each step adds to each soft limit: with the peaks free, and held."""


def estimate_cost_to_go(
    aggregator: Aggregator,
    state: PlantState,
    outlook: Outlook,
    table: FloatArray,
    hours: float,
    valid_until: int,
    due_shares: FloatArray | None = None,
) -> CostToGo:
    """`table` runs from the present step to the month's end. `due_shares` is the chance that each charge is due.

    Peaks before `valid_until` are left out, since they pass while the estimate is in use.
    """
    case = aggregator.case
    step, seconds = case.step_at(state.seconds), case.site.control.time_limit_seconds
    shaving = Shaving.of(case, step, table)
    later = shaving.between(valid_until, shaving.stop)
    bounds, lowest_kw = np.zeros((2, len(case.peak_steps), table.shape[1]))
    for k, covered in enumerate(case.peak_steps[:, valid_until : shaving.stop]):
        bounds[k] = PeakBounds(case, state, k, valid_until, later.residual).kw()
        lowest_kw[k] = PeakBounds(case, state, k, valid_until, later.after_stores(case, covered, 1.0)).kw()
    picked = _stratified(lowest_kw.sum(axis=0) + 1e-6 * table[ELECTRIC].mean(axis=1), case.site.control.scenarios)
    # Today's peak stays in where the estimate is too brief to go stale, or where holding it spends a budget.
    is_short = valid_until < case.day_end(step)
    peaks_from = step if is_short or any(ledger.limits_generation for ledger in case.ledgers) else valid_until
    tier_picks: list[float] | None = None
    each = []
    for scenario in picked:
        nodes = aggregator.nodes(table[:, scenario], step, hours, shaving.rows[0, scenario], peaks_from)
        b = Builder(case, nodes, state)
        b.due_shares = due_shares
        form = ExtensiveForm(b, outlook, priced=True, safety_margin=_SAFETY_MARGIN)
        matrix = b.matrix("cost_to_go")
        for position, peak in form.bills.peaks[int(case.timeline.month[step])].items():
            matrix.raise_lower(peak.column, bounds[position][scenario])
        tier_picks = _hold_tiers(matrix, tier_picks, seconds)
        each.append(_value_scenario(form, Relaxation(matrix, seconds), shaving.load_kw[scenario], valid_until - step))

    # Charges on the same hours have one peak.
    alike, month = defaultdict(list), case.rates.month_steps(int(case.timeline.month[step]))
    for at, k in enumerate(each[0].charges):
        alike[case.peak_steps[k, month].tobytes()].append(at)
    peaks = []
    for ats in alike.values():
        k = each[0].charges[ats[0]]
        own = [(one.slopes.levels_kw[:, ats[0]], one.slopes.slopes[:, ats].sum(axis=1)) for one in each]
        peaks.append(PeakSlopes.mean(k, np.maximum(lowest_kw[k, picked], state.peaks_kw[k]), own))
    steps = valid_until - step
    trajectory = {name: np.mean([one.trajectory[name] for one in each], axis=0) for name in each[0].trajectory}
    unavoidable = {
        name: np.max([_after_each_step(case, one.unavoidable[name]) for one in each], axis=0)
        for name in each[0].unavoidable
    }
    # Spending a soft limit early for small gains would lose a peak later, so the trajectory keeps a reserve.
    for ledger in (ledger for ledger in case.ledgers if ledger.name in each[0].holding):
        room = (ledger.limit or 0) - owed(ledger, outlook) - unavoidable[ledger.name]
        safe = _safe_totals(room, [one.holding[ledger.name] for one in each])
        trajectory[ledger.name] = np.minimum(trajectory[ledger.name], safe[:steps])
    weights = (
        risk_weights(case.site.control, np.array([one.cost for one in each])) if case.site.control.cvar_weight else None
    )
    return CostToGo(
        peaks=peaks,
        prices={
            name: float(np.average([one.prices[name] for one in each], weights=weights)) for name in each[0].prices
        },
        first=step,
        merged=[each[0].charges[at] for ats in alike.values() for at in ats[1:]],
        trajectory={name: totals.tolist() for name, totals in trajectory.items()},
        unavoidable={name: after[:steps].tolist() for name, after in unavoidable.items()},
    )


def owed(ledger: Ledger, outlook: Outlook) -> float:
    """A cap's share for later months is owed to them. A surplus that they would like to spend is only wanted."""
    reserved = outlook.reserved.get(ledger.name, 0.0)
    return reserved if ledger.limit else min(reserved, 0)


def _stratified(severity: FloatArray, count: int) -> list[int]:
    """The median scenario of each of so many equal strata."""
    count = min(count, len(severity))
    return list(severity.argsort(kind="stable")[((np.arange(count) + 0.5) * len(severity) / count).astype(int)])


def _value_scenario(form: ExtensiveForm, relaxation: Relaxation, load_kw: FloatArray, steps: int) -> _ScenarioValue:
    cost = relaxation.solve()
    values, duals = relaxation.values(), relaxation.duals()
    by_charge = form.bills.peaks[int(form.b.month[0])]
    charges, peaks = list(by_charge), by_charge.values()
    for peak in peaks:
        relaxation.bound(peak.column, values[peak.column], values[peak.column] + 1e-6)
    holding = _least_by_step(form, relaxation) if peaks else {}
    return _ScenarioValue(
        cost=cost,
        charges=charges,
        prices={name: duals[rows[0]] for name, rows in form.price_rows.items()},
        trajectory=_trajectories(form, values, steps),
        slopes=scenario_slopes(form, relaxation, values, load_kw)
        if charges
        else ScenarioSlopes(values[:0], values[:0]),
        unavoidable=_least_by_step(form, relaxation),
        holding=holding,
    )


def _hold_tiers(matrix: Matrix, picks: list[float] | None, seconds: float) -> list[float]:
    """The only binaries of a relaxed future pick falling price tiers. The first scenario picks for all."""
    if picks is None:
        picks = solve(matrix, seconds, _TIER_GAP).values[matrix.integer].round().tolist() if matrix.integer else []
    for column, pick in zip(matrix.integer, picks, strict=True):
        matrix.fix(column, pick)
    return picks


def _by_step(form: ExtensiveForm, ledger: str, values: FloatArray) -> FloatArray:
    nodes, amounts = form.b.nodes, form.amounts[ledger].value(values)
    return np.asarray((amounts / nodes.hours * form.b.case.timeline.step_hours)[nodes.of_step])


def _trajectories(form: ExtensiveForm, values: FloatArray, steps: int) -> dict[str, FloatArray]:
    """Each budget's ledger after each step. Many hours tie at its shadow price, so that alone sets no rate of use."""
    tracked = (ledger.name for ledger in form.b.case.ledgers if ledger.limits_generation)
    added = {name: np.cumsum(_by_step(form, name, values)[:steps]) for name in tracked}
    return {name: form.b.state.totals.get(name, 0.0) + amounts for name, amounts in added.items()}


def _least_by_step(form: ExtensiveForm, relaxation: Relaxation) -> dict[str, FloatArray]:
    """The least that each step can add to each soft limit's ledger, whatever that costs."""
    least = {}
    for name in (ledger.name for ledger in form.b.case.ledgers if ledger.is_soft):
        relaxation.price(form.total_columns[name], MISS_COST)
        least[name] = _by_step(form, name, with_whole_units(form, relaxation, relaxation.solve())[1])
        relaxation.price(form.total_columns[name], 0.0)
    return least


def _after_each_step(case: Case, by_step: FloatArray) -> FloatArray:
    """Sums of what is still to come, with margins."""
    hours_left = np.arange(len(by_step), 0, -1) * case.timeline.step_hours
    by_step = by_step * np.where(by_step > 0, 1 + _SAFETY_MARGIN, _SURPLUS_CREDIT * (hours_left > _LAST_HOURS))
    return np.asarray(by_step.sum() - np.cumsum(by_step))


def _safe_totals(room: FloatArray, holding: list[FloatArray]) -> FloatArray:
    """The highest total after each step from which every scenario can hold its peaks, and stay within `room`.

    safe(t) = min over scenarios and later steps u of room(u) − what holding the peaks adds from t to u
    """
    added = np.cumsum(holding, axis=1)
    return np.asarray((np.minimum.accumulate((room - added)[:, ::-1], axis=1)[:, ::-1] + added).min(axis=0))
