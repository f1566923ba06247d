"""One step's program: the present with its binaries, a relaxed look-ahead where steps are coupled, and the rest.

minimise Σ shadow price · amount + the cost-to-go of the peaks
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.dispatch.aggregation import has_memory
from cosim.dispatch.balance import PlantVariables, add_plant, most_import_kw
from cosim.dispatch.bills import Outlook
from cosim.dispatch.builder import MISS_COST, Builder
from cosim.dispatch.cost_to_go import CostToGo, owed
from cosim.dispatch.maximum import ImportRange, Maximum
from cosim.dispatch.nodes import Nodes
from cosim.dispatch.peak_cost import PeakCost
from cosim.dispatch.peaks import add_daily_demand, add_month_peak
from cosim.dispatch.solving.linear import INFINITY
from cosim.dispatch.solving.solver import solve_small
from cosim.equipment.shapes.base import COOLING, HEAT
from cosim.maths.expressions import Expr, as_expr
from cosim.maths.quantities import Quantity
from cosim.system.case import Case
from cosim.system.flows import Flows
from cosim.system.ledgers import ENERGY_COST, TIER_KWH
from cosim.system.state import PlantState

# All are judgements.
_TIE = 0.02  # of a price, to break ties between now and later: follow the trajectory, or without one, wait
_PREMIUM = 1.0  # running ahead of the trajectory costs double, since a price alone lets tied hours overspend
_RESERVE_HOURS = 72  # a store is kept full if demand hours come within a weekend's length
_PRESENT = np.zeros(1, dtype=np.int64)


@dataclass
class Decision:
    flows: Flows[float]
    free_import_kw: float
    """Import up to this sets no costly peak."""


class StepProblem:
    def __init__(self, case: Case, state: PlantState, cost_to_go: CostToGo, outlook: Outlook) -> None:
        self.case, self._state, self._cost_to_go, self._outlook = case, state, cost_to_go, outlook

    def decide_alone(self, present: Nodes) -> Decision | None:
        """The decision of a site without memory, where it needs no scenarios.

        A step that sets no peak touches later ones only by spending curtailment. So if the program without the
        peaks does neither, its optimum is that of the full program.
        """
        decision = self._solve(present, None)[1]
        is_curtailing = any(decision.flows.on[measure.key] > 0.5 for measure in self.case.site.measures)
        return None if is_curtailing or decision.flows.import_kw > decision.free_import_kw else decision

    def decide(self, nodes: Nodes, peaks: Sequence[PeakCost], maximum: Maximum | None = None) -> Decision:
        cost, decision = self._solve(nodes, peaks)
        if maximum is None:
            return decision
        # Where the maximum falls is no convex matter, so the few other imports that could move it are tried in turn.
        at = self.case.conditions(nodes.table[:, 0], nodes.hours[0])
        tried, billed_kw = [(cost, decision)], max(decision.flows.import_kw, self._state.peaks_kw[-1])
        for bounds in maximum.alternatives(decision.flows.import_kw, float(at.electric_kw - at.pv_kw)):
            tried.append(self._solve(nodes, peaks, bounds))
        decision = min(tried, key=lambda each: each[0] + maximum.cost(each[1].flows.import_kw, billed_kw))[1]
        decision.free_import_kw = min(decision.free_import_kw, maximum.free_import_kw(decision.flows.import_kw))
        return decision

    def _solve(
        self, nodes: Nodes, peaks: Sequence[PeakCost] | None, bounds: ImportRange | None = None
    ) -> tuple[float, Decision]:
        case, state = self.case, self._state
        for one_way in (False, True):
            b = Builder(case, nodes, state, one_way, as_numbers=nodes.size == 1 and not has_memory(case))
            plant = add_plant(b)
            _price_ledgers(b, plant, self._cost_to_go, self._outlook)
            lowest_kw = {} if peaks is None else _price_peaks(b, plant.flows, peaks)
            if bounds:
                _bound_import(b, as_expr(plant.flows.import_kw, nodes.size)[_PRESENT], bounds)
            solution = solve_small(b.matrix("step"), case.site.control.time_limit_seconds)
            if not b.flows_both_ways(solution.values):
                break
        free_kw = {position: float(peak.value(solution.values).min()) for position, peak in lowest_kw.items()}
        free_kw |= dict.fromkeys(self._cost_to_go.merged, math.inf) if peaks else {}
        decision = Decision(plant.present(solution.values), free_import_kw(case, state, int(nodes.step[0]), free_kw))
        return solution.objective, decision


def _bound_import(b: Builder, import_kw: Expr, bounds: ImportRange) -> None:
    miss = b.program.variables(1, name="import_range_miss_kw")
    b.program.minimise(miss * MISS_COST)
    if bounds.least_kw > -math.inf:
        b.program.at_most(bounds.least_kw - miss, import_kw, "least_import")
    else:
        b.program.at_most(import_kw - miss, bounds.most_kw, "most_import")


def free_import_kw(case: Case, state: PlantState, step: int, free_kw: dict[int, float]) -> float:
    """The lowest of the peaks that a step counts toward: from `free_kw`, or else the peak so far."""
    charged = case.peaks_at(step)
    return min((free_kw.get(position, state.peaks_kw[position]) for position in charged), default=math.inf)


def _price_ledgers(b: Builder, plant: PlantVariables, cost_to_go: CostToGo, outlook: Outlook) -> None:
    """Σ shadow price · amount, with what is left of each limit as a bound"""
    case, nodes, program = b.case, b.nodes, b.program
    step, is_single = nodes.step.item(0), nodes.size == 1
    weight = 1.0 if is_single else nodes.weight
    month_hours = (case.month_end(step) - step - 1) * case.timeline.step_hours + nodes.hours.item(0)
    for ledger in case.ledgers:
        name = ledger.name
        amount, price = as_expr(ledger.amount(plant.flows, b.at), nodes.size), cost_to_go.prices[name]
        if ledger.limit is not None:
            so_far, age = b.state.totals.get(name, 0.0), step - cost_to_go.first
            left, reserved = ledger.limit - so_far, outlook.reserved.get(name, 0.0)
            price *= ledger.unit != "h" or left - reserved < month_hours - 1e-6  # hours that cannot run out are free
            if name in cost_to_go.trajectory:
                ahead, due = program.variables(1, name=f"{name}_ahead"), cost_to_go.trajectory[name][age]
                program.at_most(amount[_PRESENT] - ahead, due - so_far, f"{name}_trajectory")
                program.minimise(ahead * (price * _PREMIUM))
            price *= 1 - _TIE if name in cost_to_go.trajectory else 1 + _TIE
            if ledger.is_soft:
                miss = program.variables(1, name=f"{name}_miss")
                room = left - owed(ledger, outlook) - cost_to_go.unavoidable[name][age]
                program.at_most(amount[_PRESENT] - miss, room, name)
                program.minimise(miss * MISS_COST)
            else:
                program.at_most(amount if is_single else nodes.total(amount, b.month == b.month[0]), max(left, 0), name)
        program.minimise(amount * (weight * price))
    if not is_single:
        _price_leftovers(b, plant, cost_to_go)


def _price_leftovers(b: Builder, plant: PlantVariables, cost_to_go: CostToGo) -> None:
    """The terminal cost. Load still waiting must be bought later, and a fuller store wins ties.

    While peaks are still to come, stored energy is worth just over the cheapest refill, which keeps it in reserve.
    """
    nodes, case = b.nodes, b.case
    at_end = nodes.weight * (np.bincount(nodes.previous[1:], minlength=nodes.size) == 0)
    prices = cost_to_go.prices[ENERGY_COST] * b.at.buy_price
    for backlog in plant.backlogs:
        b.program.minimise(backlog * (at_end * np.average(prices, weights=nodes.weight * nodes.hours)))
    end = int(nodes.step[-1] + nodes.hours[-1] / case.timeline.step_hours)
    soon = case.peak_steps[:, end : end + round(_RESERVE_HOURS / case.timeline.step_hours)]
    has_limit = b.site.tariff.import_limit_kw is not None and end < case.timeline.steps
    is_wanted = bool(plant.levels) and (has_limit or soon.any())
    for key, level in plant.levels.items():
        b.break_ties(level * -1.0)
        if is_wanted and (store := b.site.stores[key]).bus != HEAT:
            refill = np.min(
                prices
                * (b.at.electric_per_cooling + b.site.power_per_charge.get(key, 0.0) if store.bus == COOLING else 1)
            ) + cost_to_go.prices.get(TIER_KWH, 0.0)
            b.program.minimise(level * (at_end * -max(refill, 0) * (1 + _TIE) / store.charge_efficiency))


def _price_peaks(b: Builder, flows: Flows[Quantity], peaks: Sequence[PeakCost]) -> dict[int, Expr]:
    """Adds the expected cost of each monthly peak, and daily demand charges. Returns each branch's peak by charge.

    a branch's peak ≤ the free peak + Σ segments
    """
    nodes, program, count = b.nodes, b.program, len(b.nodes.probability)
    import_kw, branch_peaks = as_expr(flows.import_kw, nodes.size), {}
    for cost in peaks:
        peak, name = add_month_peak(b, import_kw, cost.position, int(b.month[0])), f"peak_{cost.position}"
        assert peak is not None
        widths_kw, size = np.minimum(cost.widths_kw, INFINITY), len(cost.slopes)
        segments = program.variables(count * size, 0.0, np.tile(widths_kw, count), name=f"{name}_segment_kw")
        program.minimise(segments * np.outer(nodes.probability, cost.slopes).ravel())
        branch_peaks[cost.position] = segments.summed(np.arange(count).repeat(size), count) + cost.free_kw
        program.at_most(peak, branch_peaks[cost.position], name)
        window_hours = b.case.steps_per_window * b.case.timeline.step_hours
        for measure, window_cost in zip(b.site.measures, cost.curtailment_costs, strict=True):
            program.minimise(flows.on[measure.key] * (nodes.weight * nodes.hours * window_cost / window_hours))

    for position, charge in enumerate(b.site.tariff.demand):
        if charge.per == "day":
            big_kw = max(float(most_import_kw(b).max()), b.state.peaks_kw[position])
            daily = add_daily_demand(b, import_kw, position, nodes.sets_peaks, big_kw)
            program.minimise(daily * (nodes.probability * b.site.tariff.with_tax("demand", charge.name)))
    return branch_peaks
