"""The most that a converter may give now, if it is to keep to its budgets of hours and fuel, and to its stops."""

import numpy as np

from cosim.equipment.shapes.unit import TOLERANCE
from cosim.system.case import Case
from cosim.system.state import PlantState


def stoppable_kw(case: Case, state: PlantState, position: int, hours: float) -> float:
    """The highest output from which a unit can ramp down before its next forbidden hour or maintenance."""
    unit, step = case.site.equipment.converters[position], case.step_at(state.seconds)
    rate_kw = unit.limits.ramp_kw_per_hour or np.inf
    reach = int(unit.capacity_kw / rate_kw / case.timeline.step_hours) + 2
    stops = np.flatnonzero(case.permitted(position)[step : step + reach] == 0)
    if not len(stops):
        return unit.capacity_kw
    hours_after = ((step + stops[0]) * case.step_seconds - state.seconds) / 3600 - hours
    return float(max(rate_kw * hours, unit.min_kw) + rate_kw * max(hours_after, 0))


def affordable_kw(case: Case, state: PlantState, position: int, hours: float, low_kw: float, high_kw: float) -> float:
    """The highest output that leaves enough to finish the minimum run and ramp down, or 0."""
    unit, timeline = case.site.equipment.converters[position], case.timeline
    run = state.runs[unit.key]
    ramp_kw = (unit.limits.ramp_kw_per_hour or np.inf) * hours
    owed_steps = (unit.limits.min_up_hours - run.on * run.hours) / hours - TOLERANCE
    ahead = np.arange(int(max(owed_steps, unit.capacity_kw / ramp_kw)) + 1)
    steps = ((state.seconds + ahead * hours * 3600) / case.step_seconds + 1e-9).astype(int)
    steps = steps[steps < timeline.steps]
    steps = steps[np.logical_and.accumulate(case.permitted(position)[steps] > 0)]
    ahead, months = ahead[: len(steps)], timeline.month[steps]
    periods = {"month": months == months[0], "year": timeline.month_year[months] == timeline.month_year[months[0]]}

    def fits(kw: float) -> bool:
        path_kw = np.maximum(kw - ahead * min(ramp_kw, unit.capacity_kw), unit.min_kw)
        on = (ahead < max(owed_steps, 1)) | (np.append(0, path_kw[:-1]) > max(ramp_kw, unit.min_kw) + 1e-3)
        amounts = {"h": on * hours, "kWh": unit.fuel_kw(path_kw, 1) * on * hours}
        return all(
            amounts[ledger.unit] @ periods[ledger.per] + state.totals.get(ledger.name, 0.0)
            <= (ledger.limit or 0) + 1e-4
            for ledger in case.ledgers
            if ledger.converter == position
        )

    if fits(high_kw):
        return high_kw
    if not fits(low_kw):
        return 0.0
    for _ in range(30):  # bisection, to a billionth of the range
        middle_kw = (low_kw + high_kw) / 2
        low_kw, high_kw = (middle_kw, high_kw) if fits(middle_kw) else (low_kw, middle_kw)
    # What the tolerance alone affords is no output.
    return low_kw if low_kw > 1e-3 else 0.0
