"""The planner's own figures behind a decision, for `decisions.csv`."""

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.planning.month_plan import MonthPlan
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.system.case import Case
from cosim.system.conditions import BUY, ELECTRIC
from cosim.system.ledgers import ENERGY_COST, GAS_KWH, TIER_KWH, unit_cost_per_kwh
from cosim.system.state import PlantState

_HIGH_SHARE = 0.9  # of the scenarios


def month_reasons(
    case: Case, state: PlantState, plan: MonthPlan, free_kw: list[float], present: list[float]
) -> dict[str, float]:
    """What the month's plan takes a kW, a kWh and each budget to be worth. `free_kw` is for each of `plan.held`."""
    site, prices, step = case.site, plan.prices, case.step_at(state.seconds)
    reasons = {"import_worth_per_kwh": present[BUY] * prices[ENERGY_COST] + prices.get(TIER_KWH, 0.0)}
    counted = [(held, kw) for held, kw in zip(plan.held, free_kw, strict=True) if case.peak_steps[held.position, step]]
    if counted:
        lowest_kw = min(kw for _, kw in counted)
        binding = [(held, kw) for held, kw in counted if kw <= lowest_kw + case.trace_kw]
        reasons["peak_worth_per_kw"] = sum(held.cost.tiers_above(kw + case.trace_kw)[0][0] for held, kw in binding)
        reasons["peak_so_far_kw"] = state.peaks_kw[binding[0][0].position]
        reasons["expected_peak_kw"] = max(binding[0][0].level_kw, reasons["peak_so_far_kw"])
    reasons["gas_worth_per_kwh"] = gas_price = (
        prices[GAS_KWH] + site.carbon.gas_kg_per_kwh * site.carbon.price_per_tonne / 1000
    )
    for unit in site.equipment.converters_on[ELECTRICITY]:
        reasons[f"{unit.key}_cost_per_kwh"] = unit_cost_per_kwh(site, unit, gas_price)
    return reasons | {f"{each.name}_worth": prices[each.name] for each in case.ledgers if each.limit is not None}


def load_reasons(table: FloatArray) -> dict[str, float]:
    """The highest load in the steps after the present one: on average, and in a high scenario."""
    highest_kw = np.sort(table[ELECTRIC, :, 1:].max(axis=1))
    high_kw = highest_kw.item(int(_HIGH_SHARE * (len(highest_kw) - 1)))
    return {"expected_highest_load_kw": float(highest_kw.mean()), "high_scenario_load_kw": high_kw}
