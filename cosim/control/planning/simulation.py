"""The loop, simulated through many scenarios. It is compiled, since each choice of limits takes millions of steps.

Above its limit the loop uses the units that have no budget, then the stores, then the units that have one. Below it,
it refills the stores. Where it cannot hold a limit, that limit rises to the import.

A scenario must not know its future, for the plant does not. So it holds its limits blindly until it has spent a share
of its stores or of a budget. Only then does it move to the lowest limits that it can hold to the month's end.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import numba
import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.planning.resources import Plant, Resources

_BISECTIONS = 10  # to a thousandth of what the plant can shave
_TRACE = 1e-6  # of a kW or an hour
_HOURS, _EPISODES, _RUN_HOURS, _SPARE_STEPS = range(4)  # what the loop keeps for each unit

F = TypeVar("F", bound=Callable[..., object])


def _compiled(function: F) -> F:
    try:
        return cast(F, numba.njit(cache=True)(function))
    except RuntimeError:  # no folder for the cache can be written
        return cast(F, numba.njit(function))


@_compiled
def simulate(
    of: Resources, plant: Plant, limits_kw: FloatArray, blind_share: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each row of `limits_kw` and each scenario: the peaks, the cost of holding them, and each unit's hours left."""
    rows, charges, count, units = len(limits_kw), limits_kw.shape[1], len(of.load_kw), len(plant.hours)
    peaks_kw, costs, hours = np.empty((rows, count, charges)), np.empty((rows, count)), np.empty((rows, count, units))
    kept, tried = np.empty((units + 1, 4)), np.empty((units + 1, 4))
    tried_kw = np.empty(charges)
    for row in range(rows):
        for scenario in range(count):
            held_kw = peaks_kw[row, scenario]
            for charge in range(charges):
                held_kw[charge] = limits_kw[row, charge]
            for unit in range(units):
                kept[unit, _HOURS], kept[unit, _EPISODES] = plant.hours[unit], plant.episodes[unit]
                kept[unit, _RUN_HOURS], kept[unit, _SPARE_STEPS] = plant.run_hours[unit], 0.0
            kept[units, 0] = kept[units, 1] = plant.stored_kwh
            step, cost = plant.first, 0.0
            if blind_share:
                step, cost = _hold(of, plant, scenario, step, held_kw, kept, blind_share, -1)
            for charge in range(charges if step < of.load_kw.shape[1] else 0):
                low_kw = max(held_kw[charge], plant.lowest_kw[charge, scenario])
                high_kw, kw = max(low_kw, plant.highest_kw[charge, scenario]), low_kw
                for _ in range(_BISECTIONS + 1):
                    if high_kw - low_kw < _TRACE:
                        break
                    _copy(held_kw, tried_kw, kept, tried)
                    tried_kw[charge] = kw
                    if _hold(of, plant, scenario, step, tried_kw, tried, np.inf, charge)[0] < 0:
                        low_kw = kw
                    else:
                        high_kw = kw
                    kw = (low_kw + high_kw) / 2
                held_kw[charge] = high_kw
            costs[row, scenario] = cost + _hold(of, plant, scenario, step, held_kw, kept, np.inf, -1)[1]
            for unit in range(units):
                hours[row, scenario, unit] = kept[unit, _HOURS]
    return peaks_kw, costs, hours


@_compiled
def _copy(limits_kw: FloatArray, into_kw: FloatArray, kept: FloatArray, into: FloatArray) -> None:
    for charge in range(len(limits_kw)):
        into_kw[charge] = limits_kw[charge]
    for unit in range(len(kept)):
        for field in range(4):
            into[unit, field] = kept[unit, field]


@_compiled
def _hold(
    of: Resources,
    plant: Plant,
    scenario: int,
    first: int,
    limits_kw: FloatArray,
    kept: FloatArray,
    blind_share: float,
    watched: int,
) -> tuple[int, float]:
    """Returns the step at which it stopped, or −1 if the `watched` limit was lost, and the cost.

    It changes `limits_kw` and `kept`, whose last row is the stores' content, and what that would be if they went first.
    """
    units, hours, steps, covers = len(plant.hours), plant.step_hours, of.load_kw.shape[1], of.covers
    stored_kwh, first_kwh = kept[units, 0], kept[units, 1]
    load_kw, most_kwh, cost, was_idle, is_spent = of.load_kw[scenario], stored_kwh, 0.0, False, False
    step = first - 1
    while not is_spent and step + 1 < steps:
        step += 1
        if was_idle and first_kwh >= plant.capacity_kwh:
            step = plant.next_high[scenario, step]
            if step >= steps:
                step = steps - 1
                break
        limit_kw = np.inf
        for charge in range(len(limits_kw)):
            if covers[charge, step]:
                limit_kw = min(limit_kw, limits_kw[charge])
        short_kw = load_kw[step] - limit_kw
        store_kw, refill_kw = of.store_kw[scenario, step], plant.charge_kw * plant.round_trip

        # For the cost, the stores go first, since a plan would use up what they have to spare.
        from_stores_kw = min(max(short_kw * (plant.round_trip if short_kw < 0 else 1), -refill_kw), store_kw)
        from_stores_kw = min(from_stores_kw, first_kwh / hours)
        first_kwh = min(first_kwh - from_stores_kw * hours, plant.capacity_kwh)
        was_idle = short_kw <= _TRACE
        if was_idle:
            if stored_kwh < plant.capacity_kwh:
                for unit in range(plant.unlimited):
                    short_kw -= of.unit_kw[unit, scenario, step]
                stored_kwh = min(stored_kwh + min(-short_kw * plant.round_trip, refill_kw) * hours, plant.capacity_kwh)
                most_kwh = max(most_kwh, stored_kwh)
            for unit in range(units):
                kept[unit, _RUN_HOURS] = 0.0
                kept[unit, _SPARE_STEPS] = kept[unit, _SPARE_STEPS] + 1 if stored_kwh < plant.capacity_kwh else 0.0
            continue
        cost += from_stores_kw * hours * of.store_cost[step]
        paid_kw = short_kw - from_stores_kw

        for unit in range(units):
            most_kw, longest_hours = of.unit_kw[unit, scenario, step], plant.longest_hours[unit]
            is_limited, run_hours = unit >= plant.unlimited, kept[unit, _RUN_HOURS]
            kept[unit, _RUN_HOURS] = 0.0
            kept[unit, _SPARE_STEPS] += 1
            if most_kw <= 0 or (not run_hours and kept[unit, _EPISODES] < 1):
                continue
            # The stores go before a unit with a budget. If they run short, it would have run in earlier steps too.
            wanted_kw = short_kw - min(store_kw, stored_kwh / hours) if is_limited else paid_kw
            if not is_limited:
                short_kw -= most_kw
            while (
                wanted_kw > _TRACE
                and kept[unit, _SPARE_STEPS] >= 1
                and kept[unit, _HOURS] >= hours - _TRACE
                and run_hours + hours <= longest_hours + _TRACE
            ):
                least, is_now = plant.least_share[unit], not kept[unit, _RUN_HOURS]
                share = 1.0 if is_limited and plant.capacity_kwh else min(max(wanted_kw / most_kw, least), 1.0)
                rise = (share - least) / (1 - least) if least < 1 else 1.0
                cost += (of.least_cost[unit, step] * (1 - rise) + of.full_cost[unit, step] * rise) * hours
                if not run_hours:
                    cost += plant.start_cost[unit]
                    kept[unit, _EPISODES] -= 1
                kept[unit, _HOURS] -= hours * (share if plant.counts_fuel[unit] else 1.0)
                kept[unit, _SPARE_STEPS] -= 1
                kept[unit, _RUN_HOURS] = run_hours = run_hours + hours
                paid_kw -= most_kw
                if not is_limited:
                    break
                if is_now:
                    short_kw -= most_kw
                else:
                    stored_kwh = min(stored_kwh + most_kw * hours, plant.capacity_kwh)
                wanted_kw = min(short_kw, store_kw) - stored_kwh / hours

        given_kw = max(short_kw * plant.round_trip, -refill_kw) if short_kw < 0 else short_kw
        given_kw = min(given_kw, store_kw, stored_kwh / hours)
        stored_kwh = min(stored_kwh - given_kw * hours, plant.capacity_kwh)
        is_spent |= stored_kwh < most_kwh * (1 - blind_share)
        if short_kw > given_kw + _TRACE and short_kw > 0:
            import_kw = limit_kw + short_kw - given_kw
            for charge in range(len(limits_kw)):
                if covers[charge, step] and import_kw > limits_kw[charge] + _TRACE:
                    if charge == watched:
                        return -1, cost
                    limits_kw[charge] = import_kw
    kept[units, 0], kept[units, 1] = stored_kwh, first_kwh
    return step + 1, cost
