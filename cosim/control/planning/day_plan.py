"""The plan for the day: the present with its binaries, and relaxed branches where steps are coupled.

minimise Σ shadow price · ledger + Σ cost of each peak above its limit − the worth of what is left in the stores
"""

import math
from collections.abc import Sequence

import numpy as np

from cosim.control.planning.month_plan import MonthPlan
from cosim.dispatch.aggregation import has_memory
from cosim.dispatch.balance import PlantVariables, add_plant, most_import_kw
from cosim.dispatch.builder import MISS_COST, Builder
from cosim.dispatch.extensive_form import minimise_risk
from cosim.dispatch.nodes import Nodes
from cosim.dispatch.peaks import add_daily_demand, add_month_peak, tiered_cost
from cosim.dispatch.solving.solver import solve_small
from cosim.dispatch.step import Decision, free_import_kw
from cosim.equipment.shapes.base import COOLING, HEAT
from cosim.maths.expressions import Expr, as_expr
from cosim.maths.quantities import Quantity, total
from cosim.system.case import Case
from cosim.system.ledgers import ENERGY_COST, TIER_KWH
from cosim.system.state import PlantState

TIE = 0.02
_PRESENT = np.zeros(1, dtype=np.int64)


def plan_day(case: Case, state: PlantState, plan: MonthPlan, held_kw: Sequence[float], nodes: Nodes, steps: int, is_threatened: bool) -> Decision:
    """The first node spans so many `steps`. `is_threatened`: some scenario needs the stores to hold a limit."""
    # Import up to a limit is free, as if that peak had been set.
    state, free_kw = state.copy(), dict.fromkeys(range(len(state.peaks_kw)), math.inf)
    for held, limit_kw in zip(plan.held, held_kw, strict=True):
        for position in held.cost.positions:
            state.peaks_kw[position] = free_kw[position] = limit_kw
    for one_way in (False, True):
        b = Builder(case, nodes, state, one_way, as_numbers=nodes.size == 1 and not has_memory(case))
        plant = add_plant(b)
        import_kw = as_expr(plant.flows.import_kw, nodes.size)
        by_node = _ledger_costs(b, plant, plan, int(nodes.step[0]) + steps - 1)
        if nodes.size > 1:
            by_node = by_node + _leftover_costs(b, plant, plan)
            b.program.minimise(import_kw[_PRESENT] * (nodes.hours[0] * 1e-3 * (not is_threatened) * abs(nodes.table[4, 0])))
        peaks, by_branch = _peak_costs(b, import_kw, plan)
        _set_maximum(b, plant.flows.grid_kw, plan)
        if case.site.control.cvar_weight and len(nodes.probability) > 1:
            minimise_risk(b, nodes.total(by_node, nodes.sets_peaks) + by_branch, nodes.probability)
        else:
            b.program.minimise(by_node * (nodes.weight if nodes.size > 1 else 1.0))
            b.program.minimise(by_branch * (nodes.probability if nodes.size > 1 else 1.0))
        solution = solve_small(b.matrix("day_plan"), case.site.control.time_limit_seconds)
        if not b.flows_both_ways(solution.values):
            break
    for positions, peak in peaks:
        free_kw |= dict.fromkeys(positions, float(peak.value(solution.values).min()))
    return Decision(plant.present(solution.values), free_import_kw(case, state, int(nodes.step[0]), free_kw), steps)


def _ledger_costs(b: Builder, plant: PlantVariables, plan: MonthPlan, last: int) -> Expr:
    """Each node's Σ shadow price · amount. Use beyond the allowance costs double, and no hard limit may be passed.

    Many hours tie at a budget's shadow price, so that alone sets no pace.
    """
    nodes, program, costs = b.nodes, b.program, []
    for ledger in b.case.ledgers:
        name = ledger.name
        amount, price = as_expr(ledger.amount(plant.flows, b.at), nodes.size), plan.prices[name]
        if ledger.limit is not None:
            so_far, ahead = b.state.totals.get(name, 0.0), program.variables(1, name=f"{name}_ahead")
            program.at_most(amount[_PRESENT] - ahead, plan.allowances[name][last - plan.first] - so_far, f"{name}_allowance")
            program.minimise(ahead * price)
            price *= 1 - TIE
            if not ledger.is_soft:
                used = amount if nodes.size == 1 else nodes.total(amount, b.month == b.month[0])
                program.at_most(used, max(ledger.limit - so_far, 0), name)
        if price:
            costs.append(amount * price)
    return as_expr(total(costs), nodes.size)


def _leftover_costs(b: Builder, plant: PlantVariables, plan: MonthPlan) -> Quantity:
    """At each branch's end, load that still waits must be bought, and a store is worth just under its cheapest refill."""
    nodes, case = b.nodes, b.case
    at_end = np.bincount(nodes.previous[1:], minlength=nodes.size) == 0
    prices = plan.prices[ENERGY_COST] * b.at.buy_price + plan.prices.get(TIER_KWH, 0.0)
    mean_price = np.average(prices, weights=nodes.weight * nodes.hours)
    costs: list[Quantity] = [backlog * (at_end * mean_price) for backlog in plant.backlogs]
    goes_on = nodes.step[-1] + nodes.hours[-1] / case.timeline.step_hours < case.timeline.steps - 0.5
    for key, level in plant.levels.items():
        b.break_ties(level * -1.0)
        if goes_on and (store := b.site.stores[key]).bus != HEAT:
            drawn = b.at.electric_per_cooling + b.site.power_per_charge.get(key, 0.0) if store.bus == COOLING else 1
            refill = max(np.min(prices * drawn), 0) / store.charge_efficiency
            costs.append(level * (at_end * -refill * (1 - TIE)))
    return total(costs)


def _peak_costs(b: Builder, import_kw: Expr, plan: MonthPlan) -> tuple[list[tuple[list[int], Expr]], Quantity]:
    """Each branch's monthly peaks with their charges' positions, and each branch's cost of all its peaks."""
    tariff, peaks, costs = b.site.tariff, [], []
    for cost in (held.cost for held in plan.held):
        position, name = cost.positions[0], f"peak_{cost.positions[0] + 1}"
        limit_kw = b.state.peaks_kw[position]
        if tariff.peaks[position].per != "day" and b.case.peak_steps[position, b.nodes.step].any():
            peak = add_month_peak(b, import_kw, position, int(b.month[0]))
            assert peak is not None
            prices, rises_kw = cost.tiers_above(limit_kw)
            costs.append(tiered_cost(b.program, name, peak - limit_kw, prices, [kw - limit_kw for kw in rises_kw], 0.0, math.inf))
            peaks.append((cost.positions, peak))
    for position, charge in enumerate(tariff.demand):
        if charge.per == "day":
            big_kw = max(float(most_import_kw(b).max()), b.state.peaks_kw[position])
            daily = add_daily_demand(b, import_kw, position, b.nodes.sets_peaks, big_kw)
            costs.append(daily * tariff.with_tax("demand", charge.name))
    return peaks, total(costs)


def _set_maximum(b: Builder, grid_kw: Quantity, plan: MonthPlan) -> None:
    if plan.maximum and len(at := np.flatnonzero((b.nodes.step >= plan.maximum[0]) & (b.nodes.step < plan.maximum[1]))):
        miss = b.program.variables(len(at), name="maximum_miss_kw")
        b.program.at_most(plan.maximum[2] - miss, as_expr(grid_kw, b.nodes.size)[at], "maximum")
        b.program.minimise(miss * (b.nodes.weight[at] * MISS_COST))
