"""What each unit may do in the coming step: its own range, within its budgets and its planned stops."""

import numpy as np

from cosim.equipment.shapes.base import OFF, Range
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.flexible import Deferrable
from cosim.maths.quantities import TOLERANCE
from cosim.system.bus_limits import can_run
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.state import PlantState


def output_ranges(case: Case, state: PlantState, at: Conditions, keeps_reserves: bool) -> dict[str, Range[float]]:
    """By key. That of a reschedulable load is what it may put off, if it makes up no more than it must."""
    equipment, hours, ranges = case.site.equipment, float(at.hours), {}
    for unit in equipment.converters:
        own = unit.range_kw(float(at.most_kw[unit.key]), state.runs[unit.key], hours)
        if own.high_kw and (unit.limits.ramp_kw_per_hour or unit.has_budget):
            own = _within_plans(case, state, unit, hours, own)
        if own.must_run and unit not in equipment.independent and not can_run(unit, at):
            own = own._replace(must_run=False)
        ranges[unit.key] = own
    for store in equipment.stores:
        own = store.range_kw(at.available[store.key], state.stored_kwh[store.key], hours)
        if keeps_reserves and store.reserve_kwh and (upkeep_kw := store.upkeep_kw(state.stored_kwh[store.key], hours)):
            own = own._replace(high_kw=max(-upkeep_kw, own.low_kw))
        ranges[store.key] = own
    for measure in equipment.sheddable:
        key = measure.key
        left = case.left(state, f"{key}_hours"), case.left(state, f"{key}_episodes")
        ranges[key] = measure.range_kw(float(at.most_kw[key]), state.runs[key], hours, *left)
    for load in equipment.shiftable:
        ranges[load.key] = deferral_range(case, state, at, load, make_up_range(case, state, hours, load).low_kw)
    return ranges


def make_up_range(case: Case, state: PlantState, hours: float, load: Deferrable) -> Range[float]:
    backlog = state.backlog[case.site.shifts.index(load)]
    return load.make_up_range_kw(backlog, state.seconds, hours, max(case.hours_left(state) - hours, 0))


def deferral_range(case: Case, state: PlantState, at: Conditions, load: Deferrable, made_up_kw: float) -> Range[float]:
    backlog, hours = state.backlog[case.site.shifts.index(load)], float(at.hours)
    hours_after = max(case.hours_left(state) - hours, 0)
    return load.range_kw(float(at.most_kw[load.key]), backlog, made_up_kw, state.seconds, hours, hours_after)


def _within_plans(case: Case, state: PlantState, unit: Converter, hours: float, own: Range[float]) -> Range[float]:
    low_kw, high_kw, must_run = own
    if unit.limits.ramp_kw_per_hour:
        high_kw = max(min(high_kw, stoppable_kw(case, state, unit, hours)), low_kw)
    if unit.has_budget:
        high_kw = affordable_kw(case, state, unit, hours, low_kw, high_kw)
    return Range(low_kw, high_kw, must_run) if high_kw else OFF


def stoppable_kw(case: Case, state: PlantState, unit: Converter, hours: float) -> float:
    """The highest output from which a unit can ramp down before its next forbidden hour or maintenance."""
    step = case.step_at(state.seconds)
    rate_kw = unit.limits.ramp_kw_per_hour or np.inf
    reach = int(unit.capacity_kw / rate_kw / case.timeline.step_hours) + 2
    stops = np.flatnonzero(case.permitted(unit.key)[step : step + reach] == 0)
    if not len(stops):
        return unit.capacity_kw
    hours_after = ((step + stops[0]) * case.step_seconds - state.seconds) / 3600 - hours
    return float(unit.most_change_kw(hours, 0.0) + rate_kw * max(hours_after, 0))


def affordable_kw(case: Case, state: PlantState, unit: Converter, hours: float, low_kw: float, high_kw: float) -> float:
    """The highest output that leaves enough to finish the minimum run and ramp down, or 0."""
    timeline, run = case.timeline, state.runs[unit.key]
    ramp_kw = (unit.limits.ramp_kw_per_hour or np.inf) * hours
    owed_steps = (unit.limits.min_up_hours - run.on * run.hours) / hours - TOLERANCE
    ahead = np.arange(int(max(owed_steps, unit.capacity_kw / ramp_kw)) + 1)
    steps = ((state.seconds + ahead * hours * 3600) / case.step_seconds + 1e-9).astype(int)
    steps = steps[steps < timeline.steps]
    steps = steps[np.logical_and.accumulate(case.permitted(unit.key)[steps] > 0)]
    ahead, months = ahead[: len(steps)], timeline.month[steps]
    periods = {"month": months == months[0], "year": timeline.month_year[months] == timeline.month_year[months[0]]}

    stop_kw = unit.most_change_kw(hours, 0.0) if unit.limits.ramp_kw_per_hour else np.inf

    def fits(kw: float, slack_kw: float = 10 * unit.trace_kw) -> bool:
        path_kw = np.maximum(kw - ahead * min(ramp_kw, unit.capacity_kw), unit.min_kw)
        on = (ahead < max(owed_steps, 1)) | (np.append(0, path_kw[:-1]) > stop_kw + slack_kw)
        amounts = {"h": on * hours, "kWh": unit.fuel_kw(path_kw, 1.0) * on * hours}
        return all(
            amounts[ledger.unit] @ periods[ledger.per] + state.totals.get(ledger.name, 0.0)
            <= (ledger.limit or 0) + 1e-4
            for ledger in case.ledgers
            if ledger.converter == unit.key
        )

    if fits(high_kw):
        return high_kw
    if not fits(low_kw):
        return 0.0
    for _ in range(30):  # bisection, to a billionth of the range
        middle_kw = (low_kw + high_kw) / 2
        low_kw, high_kw = (middle_kw, high_kw) if fits(middle_kw, 0.0) else (low_kw, middle_kw)
    # What the tolerance alone affords is no output.
    return low_kw if low_kw > 1e-3 else 0.0
