"""What the loop has for holding an import limit, in the few terms that its simulation needs.

All the stores count as one, in the electricity that they save. Loads that can wait and the building's mass are stores.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.control.operate import heat_value
from cosim.dispatch.flexible import make_up_kw
from cosim.dispatch.peak_bounds import residual_of, store_relief
from cosim.dispatch.setpoints import setpoint_swing
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.flexible import Sheddable
from cosim.maths.quantities import TOLERANCE, Numbers, total
from cosim.sites.site import Site
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.ledgers import ENERGY_COST, GAS_KWH, TIER_KWH, hourly_running_cost
from cosim.system.state import PlantState

LEVEL, LIMIT = range(2)
"""The rows of what the simulated loop holds."""


class Resources(NamedTuple):
    """Arrays end in the axes [scenario, step], or [step]. The units are `shaving_units`."""

    load_kw: FloatArray
    """The least import with the units off and the stores idle."""
    store_kw: FloatArray
    unit_kw: FloatArray
    """What each unit can take off the import, with the chiller power that its heat saves."""
    floor_kwh: FloatArray
    """The least that the stores may hold, since what can wait changes through the day."""
    covers: BoolArray
    """For each charge, the steps that it is for."""
    store_cost: FloatArray
    """Per kWh given, above buying it. So too the units' costs, which are per hour, at their least and full output."""
    least_cost: FloatArray
    full_cost: FloatArray


class Plant(NamedTuple):
    """The state at the step `first`, and the ratings. Arrays are by unit."""

    first: int
    step_hours: float
    lowest_kw: FloatArray
    highest_kw: FloatArray
    """[charge, scenario]: a bound under the peak, and the peak with no shaving."""
    next_high: IntArray
    """[scenario, step]: the first step from this one on whose load may pass a limit."""
    stored_kwh: float
    capacity_kwh: float
    charge_kw: float
    round_trip: float
    unlimited: int
    """So many units, the first, have no budget."""
    hours: FloatArray
    episodes: FloatArray
    run_hours: FloatArray
    shortest_hours: FloatArray
    longest_hours: FloatArray
    least_share: FloatArray
    start_cost: FloatArray
    counts_fuel: FloatArray
    """1 if its hours are those at full load."""


def has_budget(unit: Converter | Sheddable) -> bool:
    return isinstance(unit, Sheddable) or unit.has_budget


def shaving_units(site: Site) -> list[Converter | Sheddable]:
    """In the order of their use."""
    units: list[Converter | Sheddable] = [*site.equipment.converters_on[ELECTRICITY]]
    return sorted([*units, *sorted(site.equipment.sheddable, key=lambda each: each.cost_per_kwh)], key=has_budget)


def _store_kw(at: Conditions) -> Numbers:
    return store_relief(at)[0] + total(at.most_kw[load.key] for load in at.site.equipment.shiftable)


def powers_kw(at: Conditions) -> list[Numbers]:
    """The load, the stores' power and each unit's, as in `Resources`, and last the kWh that may wait."""
    generators, store_kw = at.site.equipment.converters_on[ELECTRICITY], _store_kw(at)
    least_kw = off_kw = residual_of(at)[0]
    unit_kw = dict(at.most_kw)
    if generators:
        off_kw = residual_of(at.without(generators))[0]
        share = (off_kw - least_kw) / (total(at.most_kw[unit.key] for unit in generators) + TOLERANCE**2)
        unit_kw |= {unit.key: at.most_kw[unit.key] * share for unit in generators}
    return [
        off_kw + store_kw,
        store_kw,
        *(unit_kw[unit.key] for unit in shaving_units(at.site)),
        total(kwh for kwh, _ in at.waiting.values()),
    ]


def firm_import_kw(at: Conditions) -> Numbers:
    """The least import that spends no store and no budget."""
    limited = [unit for unit in at.site.equipment.converters_on[ELECTRICITY] if unit.has_budget]
    return residual_of(at.without(limited) if limited else at)[0] + _store_kw(at)


def running_costs(at: Conditions, unit_kw: FloatArray, prices: Mapping[str, float]) -> tuple[FloatArray, ...]:
    """The costs of `Resources`, under the mean conditions. `prices` are the ledgers' shadow prices.

    They err low, since the month's plan stops any shaving that costs too much.
    """
    site, per_kg = at.site, at.site.carbon.price_per_tonne / 1000
    price = np.asarray(at.buy_price * prices[ENERGY_COST] + prices.get(TIER_KWH, 0.0) + at.grid_kg_per_kwh * per_kg)
    gas_price = prices[GAS_KWH] + site.carbon.gas_kg_per_kwh * per_kg
    wanted_kw = at.usable_heating_kw + sum(store.max_charge_kw for store in site.equipment.stores_on[HEAT])
    costs = np.zeros((2, *unit_kw.shape))
    for row, (unit, kw) in enumerate(zip(shaving_units(site), unit_kw, strict=True)):
        if isinstance(unit, Sheddable):
            costs[:, row] = (unit.cost_per_kwh - price) * kw
            continue
        per_heat = np.asarray(heat_value(at, price, gas_price))
        saved_per_kw = price * kw / np.maximum(at.most_kw[unit.key], TOLERANCE) - site.tariff.departing_load_price
        for end, output_kw in enumerate((unit.min_kw, unit.capacity_kw)):
            heating = per_heat * np.minimum(output_kw * unit.heat_per_kw, wanted_kw)
            costs[end, row] = hourly_running_cost(site, unit, output_kw, gas_price) - heating - saved_per_kw * output_kw
    stores = site.equipment.stores_on[ELECTRICITY]
    refills = [price.min() / each.charge_efficiency / each.discharge_efficiency + each.om_per_kwh for each in stores]
    refills += [price.min() + load.cost_per_kwh for load in site.equipment.shiftable]
    least_cost, full_cost = np.maximum(costs, 0)
    return np.maximum(min(refills, default=0) - price, 0), np.minimum(least_cost, full_cost), full_cost


def pooled_store(at: Conditions, state: PlantState, may_wait_kwh: float) -> tuple[float, float, float, float]:
    """The content, the capacity, the power to refill it and the round trip, under the mean conditions.

    `may_wait_kwh` is the most that ever may, of all the loads whose limits are among the conditions.
    """
    equipment = at.site.equipment
    per_cooling = float(np.max(at.electric_per_cooling * (np.asarray(at.usable_cooling_kw) > 0)))
    rows = []
    for bus, per_kw in (ELECTRICITY, 1.0), (COOLING, per_cooling):
        for store in equipment.stores_on[bus]:
            kwh = max(state.stored_kwh[store.key] - store.reserve_kwh, 0) * store.discharge_efficiency
            drawn_kw = (kw := store.rates_kw(1.0, at.hours)[0]) * (per_kw + at.site.power_per_charge.get(store.key, 0))
            refill_kw = kw * store.charge_efficiency * store.discharge_efficiency * per_kw
            rows.append((kwh * per_kw, store.deliverable_kwh * per_kw, drawn_kw, refill_kw))
    for load, backlog in zip(equipment.shiftable, state.backlog, strict=True):
        most_kwh = may_wait_kwh / len(at.waiting) if load.key in at.waiting else load.kw * load.window_hours
        kw = float(np.max(make_up_kw(at, load)))
        rows.append((most_kwh - sum(entry[1] for entry in backlog), most_kwh, kw, kw))
    if equipment.setpoints:
        kw, kwh = (float(np.max(each)) for each in setpoint_swing(at))
        rows.append((kwh, kwh, kw, kw))
    stored_kwh, capacity_kwh, charge_kw, refill_kw = np.reshape(np.array(rows), (-1, 4)).sum(axis=0).tolist()
    return max(stored_kwh, 0.0), capacity_kwh, charge_kw, refill_kw / charge_kw if charge_kw else 1.0


def budget_hours(case: Case, unit: Converter | Sheddable) -> dict[str, float]:
    """For each ledger that limits a unit's running: what an hour at full load adds to it."""
    if isinstance(unit, Sheddable):
        return {f"{unit.key}_hours_per_month": 1.0} if unit.monthly_hours is not None else {}
    own = (ledger for ledger in case.ledgers if ledger.converter == unit.key)
    return {each.name: 1.0 if each.unit == "h" else float(unit.fuel_kw(unit.capacity_kw, 1.0)) for each in own}


def unit_states(case: Case, state: PlantState, reserved: Mapping[str, float]) -> list[FloatArray]:
    """The arrays of `Plant` that are by unit. `reserved` is for later months."""
    left = {
        each.name: each.limit - state.totals.get(each.name, 0.0) - reserved.get(each.name, 0.0)
        for each in case.ledgers
        if each.limit is not None
    }
    rows = []
    for unit in shaving_units(case.site):
        budgets = (
            (max(left[name], 0) / per_hour, per_hour != 1) for name, per_hour in budget_hours(case, unit).items()
        )
        (hours, counts_fuel), run = min(budgets, default=(math.inf, False)), state.runs[unit.key]
        if isinstance(unit, Sheddable):
            own = 0.0, unit.max_episode_hours or math.inf, 1.0, unit.cost_per_episode
        else:
            own = unit.limits.min_up_hours, math.inf, unit.min_kw / unit.capacity_kw, unit.limits.start_cost
        episodes = left.get(f"{unit.key}_episodes_per_month", math.inf)
        rows.append((hours, episodes, run.on * run.hours, *own, counts_fuel))
    return list(np.array(rows, dtype=float).reshape(-1, 8).T.copy())
