"""The loop, simulated through many scenarios. It is compiled, since each choice of limits takes millions of steps.

For each demand charge it has a level and a limit. It imports freely up to the level, and holds that with the units
that have no budget. Where they fall short the level rises, as far as the limit. Above the limit it spends the stores,
and then the budgets. The month's peak is where the level ends.

The plant does not know its future, so no scenario may: it keeps its limits blindly. Only once a share of the stores is
gone does it move them to the lowest that it can hold, since by then a plant has seen what kind of day it is.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.planning.resources import LEVEL, LIMIT, Plant, Resources

_BISECTIONS = 10  # to a thousandth of what the plant can shave
_TRACE = 1e-6  # of a kW or an hour
_HOURS, _EPISODES, _RUN_HOURS, _IDLE_STEPS = range(4)  # what the loop keeps for each unit
_STORED, _STORED_IF_FIRST = range(2)  # and for the stores, in a row after the units'

F = TypeVar("F", bound=Callable[..., object])


def _compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True)(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(F, numba.njit(function))


@_compiled
def simulate(
    of: Resources, plant: Plant, tries_kw: FloatArray, blind_share: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each try, [level or limit, charge], and each scenario: the peaks, their running cost, and the hours left."""
    tries, charges, count, units = len(tries_kw), tries_kw.shape[2], len(of.load_kw), len(plant.hours)
    peaks_kw, costs = np.empty((tries, count, charges)), np.empty((tries, count))
    hours, held_kw, kept = np.empty((tries, count, units)), np.empty((2, charges)), np.empty((units + 1, 4))
    tried_kw, tried = np.empty((2, charges)), np.empty((units + 1, 4))
    for number in range(tries):
        for scenario in range(count):
            _copy(tries_kw[number], held_kw)
            for unit in range(units):
                kept[unit, _HOURS], kept[unit, _EPISODES] = plant.hours[unit], plant.episodes[unit]
                kept[unit, _RUN_HOURS], kept[unit, _IDLE_STEPS] = plant.run_hours[unit], 0.0
            kept[units, _STORED] = kept[units, _STORED_IF_FIRST] = plant.stored_kwh
            step, cost = plant.first, 0.0
            if blind_share:
                step, cost = _hold(of, plant, scenario, step, held_kw, kept, blind_share, -1)
            for charge in range(charges if step < of.load_kw.shape[1] else 0):
                low_kw = kw = max(held_kw[LEVEL, charge], plant.lowest_kw[charge, scenario])
                high_kw = max(low_kw, plant.highest_kw[charge, scenario])
                for _ in range(_BISECTIONS + 1):
                    if high_kw - low_kw > _TRACE:
                        _copy(held_kw, tried_kw)
                        _copy(kept, tried)
                        tried_kw[LEVEL, charge] = tried_kw[LIMIT, charge] = kw
                        is_lost = _hold(of, plant, scenario, step, tried_kw, tried, np.inf, charge)[0] < 0
                        low_kw, high_kw = (kw, high_kw) if is_lost else (low_kw, kw)
                        kw = (low_kw + high_kw) / 2
                held_kw[LEVEL, charge] = held_kw[LIMIT, charge] = high_kw
            costs[number, scenario] = cost + _hold(of, plant, scenario, step, held_kw, kept, np.inf, -1)[1]
            for charge in range(charges):
                peaks_kw[number, scenario, charge] = held_kw[LEVEL, charge]
            for unit in range(units):
                hours[number, scenario, unit] = kept[unit, _HOURS]
    return peaks_kw, costs, hours


@_compiled
def _copy(values: FloatArray, into: FloatArray) -> None:
    """Numba takes seconds to compile a slice's assignment."""
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            into[row, column] = values[row, column]


@_compiled
def _hold(
    of: Resources,
    plant: Plant,
    scenario: int,
    step: int,
    held_kw: FloatArray,
    kept: FloatArray,
    blind_share: float,
    watched: int,
) -> tuple[int, float]:
    """Returns the step at which it stopped, or −1 if the `watched` charge lost its limit, and the running cost.

    It is one function, since each call that passes these arrays costs as much as fifty steps.
    """
    units, charges, hours, steps = len(plant.hours), held_kw.shape[1], plant.step_hours, of.load_kw.shape[1]
    stored_kwh, if_first_kwh = kept[units, _STORED], kept[units, _STORED_IF_FIRST]
    refill_kw, most_kwh, cost = plant.charge_kw * plant.round_trip, stored_kwh, 0.0
    while step < steps and stored_kwh >= most_kwh - blind_share * max(most_kwh, _TRACE):
        load_kw, store_kw, floor_kwh = (
            of.load_kw[scenario, step],
            of.store_kw[scenario, step],
            of.floor_kwh[scenario, step],
        )
        level_kw, limit_kw, firm_kw = np.inf, np.inf, load_kw
        for charge in range(charges):
            if of.covers[charge, step]:
                level_kw = min(level_kw, held_kw[LEVEL, charge])
                limit_kw = min(limit_kw, max(held_kw[LEVEL, charge], held_kw[LIMIT, charge]))
        for unit in range(plant.unlimited):
            firm_kw -= of.unit_kw[unit, scenario, step]
        import_kw = max(level_kw, min(limit_kw, firm_kw))
        paid_kw, short_kw = load_kw - import_kw, firm_kw - import_kw
        is_idle = paid_kw <= _TRACE

        # The cost is that of a plant whose stores go first, since a plan uses up what they have to spare.
        given_kw = _given_kw(paid_kw, store_kw, (if_first_kwh - floor_kwh) / hours, refill_kw, plant.round_trip)
        if_first_kwh = min(if_first_kwh - given_kw * hours, plant.capacity_kwh)
        cost += max(given_kw, 0.0) * hours * of.store_cost[step]
        paid_kw -= max(given_kw, 0.0)

        for unit in range(units):
            most_kw, run_hours = of.unit_kw[unit, scenario, step], kept[unit, _RUN_HOURS]
            is_limited, least = unit >= plant.unlimited, plant.least_share[unit]
            kept[unit, _RUN_HOURS], shortest_hours = 0.0, plant.shortest_hours[unit]
            kept[unit, _IDLE_STEPS] = 1 + (kept[unit, _IDLE_STEPS] if stored_kwh < plant.capacity_kwh else 0.0)
            wanted_kw = short_kw - min(store_kw, (stored_kwh - floor_kwh) / hours) if is_limited else paid_kw
            # If the stores run short, a plan would have run the unit in earlier steps too, and so spared them.
            while (
                wanted_kw > _TRACE
                and most_kw > 0
                and kept[unit, _IDLE_STEPS] >= 1
                and kept[unit, _HOURS] >= hours - _TRACE
                and (run_hours > 0 or (kept[unit, _EPISODES] >= 1 and kept[unit, _HOURS] >= shortest_hours - _TRACE))
                and run_hours + hours <= plant.longest_hours[unit] + _TRACE
            ):
                share = 1.0 if is_limited and plant.capacity_kwh else min(max(wanted_kw / most_kw, least), 1.0)
                rise = (share - least) / (1 - least) if least < 1 else 1.0
                cost += (of.least_cost[unit, step] * (1 - rise) + of.full_cost[unit, step] * rise) * hours
                if not run_hours:
                    cost += plant.start_cost[unit]
                    kept[unit, _EPISODES] -= 1
                if kept[unit, _RUN_HOURS]:
                    stored_kwh = min(stored_kwh + most_kw * hours, plant.capacity_kwh)
                elif is_limited:
                    short_kw -= most_kw
                kept[unit, _HOURS] -= hours * (share if plant.counts_fuel[unit] else 1.0)
                kept[unit, _IDLE_STEPS] -= 1
                kept[unit, _RUN_HOURS] = run_hours = run_hours + hours
                paid_kw -= most_kw
                wanted_kw = min(short_kw, store_kw) - (stored_kwh - floor_kwh) / hours if is_limited else 0.0
            if not kept[unit, _RUN_HOURS] and 0 < run_hours < shortest_hours:  # the rest of a minimum run is wasted
                kept[unit, _HOURS] -= (shortest_hours - run_hours) * (least if plant.counts_fuel[unit] else 1.0)
                cost += (shortest_hours - run_hours) * of.least_cost[unit, step]

        due_kw = max(floor_kwh - stored_kwh, 0.0) / hours
        given_kw = _given_kw(short_kw, store_kw, (stored_kwh - floor_kwh) / hours, refill_kw, plant.round_trip)
        stored_kwh = min(stored_kwh - given_kw * hours, plant.capacity_kwh)
        most_kwh = max(most_kwh, stored_kwh)
        if not is_idle or firm_kw > level_kw or due_kw:
            import_kw += max(short_kw + due_kw - max(given_kw, 0.0), 0.0)
            for charge in range(charges):
                if of.covers[charge, step] and import_kw > held_kw[LEVEL, charge] + _TRACE:
                    if charge == watched:
                        return -1, cost
                    held_kw[LEVEL, charge] = import_kw
        step += 1
        if is_idle and if_first_kwh >= plant.capacity_kwh and step < steps:
            step = plant.next_high[scenario, step]
    kept[units, _STORED], kept[units, _STORED_IF_FIRST] = stored_kwh, if_first_kwh
    return step, cost


@_compiled
def _given_kw(wanted_kw: float, most_kw: float, held_kw: float, refill_kw: float, round_trip: float) -> float:
    """What the stores give. Where less than nothing is wanted, it is what they gain, negated."""
    return min(min(wanted_kw, most_kw) if wanted_kw > 0 else max(wanted_kw * round_trip, -refill_kw), held_kw)
