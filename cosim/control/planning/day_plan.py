"""The plan for the day: the present with its binaries, and relaxed branches where steps are coupled.

minimise Σ shadow price · ledger + Σ cost of each peak above its free level − the worth of what the stores end with
"""

import math
from collections.abc import Sequence
from dataclasses import replace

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
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.maths.expressions import Expr, as_expr
from cosim.maths.quantities import Quantity, total
from cosim.system.case import Case
from cosim.system.conditions import BUY, SELL
from cosim.system.ledgers import ENERGY_COST, TIER_KWH
from cosim.system.state import PlantState

_TIE = 0.005  # of a price, to choose between now and later. A judgement: above rounding, and below any tariff's steps
_WITHIN, _BEYOND = 0.8, 2.0
"""Of a budget's shadow price. Judgements: the month's plan is relaxed, so it leaves out what a start costs."""
_PRESENT = np.zeros(1, dtype=np.int64)


def plan_day(
    case: Case, state: PlantState, plan: MonthPlan, held_kw: Sequence[float], nodes: Nodes, keeps_full: bool = False
) -> Decision:
    """`held_kw` is the free import for each of `plan.held`. Ties go to full stores, or else to buying later."""
    # Import up to a free level costs nothing, as if that peak had been set.
    state, free_kw = state.copy(), dict.fromkeys(range(len(state.peaks_kw)), math.inf)
    for held, kw in zip(plan.held, held_kw, strict=True):
        for position in held.cost.positions:
            state.peaks_kw[position] = free_kw[position] = kw
    step, is_single = nodes.step.item(0), nodes.size == 1
    steps = 1 if is_single else nodes.step.item(1) - step
    tariff, margin = case.site.tariff, nodes.table[SELL, 1:] - nodes.table[BUY, 1:]
    exports_pay = (margin > plan.prices.get(TIER_KWH, 0.0)) & (tariff.max_export_kw > 0 and not tariff.is_net_metered)
    for one_way in (True,) if exports_pay.any() else (False, True):
        b = Builder(case, nodes, state, one_way, as_numbers=is_single and not has_memory(case))
        plant = add_plant(b)
        by_node = _ledger_costs(b, plant, plan, step + steps - 1)
        if not is_single:
            by_node = by_node + _leftover_costs(b, plant, plan, keeps_full)
        peaks, by_branch = _peak_costs(b, as_expr(plant.flows.import_kw, nodes.size), plan)
        _set_maximum(b, plant.flows.grid_kw, plan)
        if case.site.control.cvar_weight and len(nodes.probability) > 1:
            minimise_risk(b, nodes.total(by_node, np.full(nodes.size, True)) + by_branch, nodes.probability)
        else:
            b.program.minimise(by_node if is_single else by_node * nodes.weight)
            b.program.minimise(by_branch if is_single else by_branch * nodes.probability)
        matrix, seconds = b.matrix("step"), case.site.control.time_limit_seconds
        solution = solve_small(matrix, seconds, bool(b.level_rows))
        if exports_pay.any() and "grid" in b.directions:
            # A relaxed node would buy and sell at once, so each is held to the way that it leans.
            bought_kw, sold_kw = b.complements["grid"]
            imports = (bought_kw - sold_kw).value(solution.values) > -case.trace_kw
            for node in (1 + np.flatnonzero(exports_pay)).tolist():
                matrix.fix(b.directions["grid"].column + node, float(imports[node]))
            solution = solve_small(replace(matrix, origin=None), seconds, bool(b.level_rows))
        if not b.flows_both_ways(solution.values):
            break
    for positions, peak in peaks:
        free_kw |= dict.fromkeys(positions, float(peak.value(solution.values).min()))
    duals = solution.duals
    worths = (
        {} if duals is None else {f"{key}_worth_per_kwh": 0.0 - duals.item(row) for key, row in b.level_rows.items()}
    )
    return Decision(plant.present(solution.values), free_import_kw(case, state, step, free_kw), steps, worths)


def _ledger_costs(b: Builder, plant: PlantVariables, plan: MonthPlan, last: int) -> Expr:
    """Each node's Σ shadow price · amount. No hard limit may be passed.

    Many hours tie at a budget's shadow price, so that alone sets no pace. Use within the allowance is cheaper, and use
    beyond it dearer.
    """
    nodes, program, costs = b.nodes, b.program, []
    for ledger in b.case.ledgers:
        name = ledger.name
        amount, price = as_expr(ledger.amount(plant.flows, b.at), nodes.size), plan.prices[name]
        if ledger.limit is not None and not (ledger.penalty and price > ledger.penalty * (1 - _TIE)):
            so_far, ahead = b.state.totals.get(name, 0.0), program.variables(1, name=f"{name}_ahead")
            allowed = plan.allowances[name][last - plan.first] - so_far
            program.at_most(amount[_PRESENT] - ahead, allowed, f"{name}_allowance")
            # A cap that is overspent cannot be stopped in time, so it gets no discount.
            within = 1.0 if ledger.is_soft and not ledger.penalty else _WITHIN
            program.minimise(ahead * ((ledger.penalty or max(price, 0) * _BEYOND) - max(price, 0) * within))
            price *= within
            if not ledger.is_soft:
                used = amount if nodes.size == 1 else nodes.total(amount, b.month == b.month[0])
                program.at_most(used, max(ledger.limit - so_far, 0), name)
        if price:
            costs.append(amount * price)
    return as_expr(total(costs), nodes.size)


def _leftover_costs(b: Builder, plant: PlantVariables, plan: MonthPlan, keeps_full: bool) -> Quantity:
    """At each branch's end, load that still waits must be bought, and a store is worth its cheapest refill.

    With no peak to keep it for, it is worth no more than it can save.
    """
    nodes, case = b.nodes, b.case
    at_end = np.bincount(nodes.previous[1:], minlength=nodes.size) == 0
    prices = np.asarray(plan.prices[ENERGY_COST] * b.at.buy_price + plan.prices.get(TIER_KWH, 0.0))
    mean_price = np.average(prices, weights=nodes.weight * nodes.hours)
    costs: list[Quantity] = [backlog * (at_end * mean_price) for backlog in plant.backlogs]
    # A vehicle may leave early, so a tie goes to charging now.
    eager = (backlog for load, backlog in zip(b.site.shifts, plant.backlogs, strict=True) if load.charges_vehicles)
    costs += [backlog * (nodes.is_first * abs(mean_price) * _TIE) for backlog in eager]
    goes_on = nodes.step[-1] + nodes.hours[-1] / case.timeline.step_hours < case.timeline.steps - 0.5
    for key, level in plant.levels.items():
        b.break_ties(level * -1.0)
        if goes_on and (store := b.site.stores[key]).bus != HEAT:
            drawn = b.at.electric_per_cooling + b.site.power_per_charge.get(key, 0.0) if store.bus == COOLING else 1
            most = (np.max(prices * drawn) - store.om_per_kwh) * store.discharge_efficiency
            refill = max(np.min(prices * drawn), 0) / store.charge_efficiency
            refill = refill if keeps_full else max(min(refill, most), 0)
            costs.append(level * (at_end * -refill * (1 + (_TIE if keeps_full else -_TIE))))
    if plant.levels and not keeps_full:
        costs.append(plant.flows.import_kw * (nodes.is_first * nodes.hours * abs(prices[0]) * _TIE / 2))
        # A battery with no losses would otherwise cycle between hours of one price, just to buy later.
        charged_kw = total(plant.flows.intake_kw[each.key] for each in b.site.equipment.stores_on[ELECTRICITY])
        costs.append(charged_kw * (nodes.hours * np.abs(prices) * _TIE))
    return total(costs)


def _peak_costs(b: Builder, import_kw: Expr, plan: MonthPlan) -> tuple[list[tuple[list[int], Expr]], Quantity]:
    """Each branch's monthly peaks with their charges' positions, and each branch's cost of all its peaks."""
    tariff, peaks, costs = b.site.tariff, [], []
    for held in plan.held:
        position, free_kw = held.position, b.state.peaks_kw[held.position]
        if tariff.peaks[position].per != "day" and b.case.peak_steps[position, b.nodes.step].any():
            peak = add_month_peak(b, import_kw, position, int(b.month[0]))
            assert peak is not None
            prices, rises_kw = held.cost.tiers_above(free_kw)
            limits_kw = [kw - free_kw for kw in rises_kw]
            costs.append(tiered_cost(b.program, f"peak_{position + 1}", peak - free_kw, prices, limits_kw, 0, math.inf))
            peaks.append((held.cost.positions, peak))
    for position, charge in enumerate(tariff.demand):
        if charge.per == "day":
            big_kw = max(float(most_import_kw(b).max()), b.state.peaks_kw[position])
            daily = add_daily_demand(b, import_kw, position, b.nodes.sets_peaks, big_kw)
            costs.append(daily * tariff.with_tax("demand", charge.name))
    return peaks, total(costs)


def _set_maximum(b: Builder, grid_kw: Quantity, plan: MonthPlan) -> None:
    """import ≥ the month's planned maximum, in its window"""
    first, stop, kw = plan.maximum or (0, 0, 0.0)
    if stop and len(within := np.flatnonzero((b.nodes.step >= first) & (b.nodes.step < stop))):
        miss = b.program.variables(len(within), name="maximum_miss_kw")
        b.program.at_most(kw - miss, as_expr(grid_kw, b.nodes.size)[within], "maximum")
        b.program.minimise(miss * (b.nodes.weight[within] * MISS_COST))
