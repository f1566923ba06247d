"""The rules' use of the thermostats: charge the building for some hours before each day's dearest ones.

Each month takes the schedule that costs least on the mean forecast, by the building's identified response.
"""

from itertools import product

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.control.marginal_prices import demand_rates
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.setpoint import Setpoint
from cosim.maths.quantities import Numbers, positive
from cosim.plant.fuels import FUELS
from cosim.system.case import Case
from cosim.system.conditions import BUY, ELECTRIC
from cosim.system.ledgers import fuel_price

_LEAD_HOURS = (0, 2, 4, 6, 8)  # up to a working morning, beyond which the zones are set back
_NEVER, _WHEN_DEAR, _WHEN_NOT_CHARGING = range(3)
"""When the setpoint is relaxed, where its band allows that."""
_SCHEDULES = list(product(_LEAD_HOURS, (_NEVER, _WHEN_DEAR, _WHEN_NOT_CHARGING)))
"""The first does nothing, and wins a tie."""


class Precooling:
    def __init__(self, case: Case) -> None:
        self._case, self._rates = case, demand_rates(case)
        self._is_dear = _dearest_of_the_day(case, self._rates)
        steps = np.arange(case.timeline.steps)
        next_dear = np.minimum.accumulate(np.where(self._is_dear, steps, np.inf)[::-1])[::-1]
        self._wait_hours = (next_dear - steps) * case.timeline.step_hours

    def offsets_c(self, setpoint: Setpoint, schedule: int, steps: slice) -> FloatArray:
        lead_hours, relaxes = _SCHEDULES[schedule]
        charged_c, relaxed_c = (setpoint.lowest_c, setpoint.highest_c)[:: 1 if setpoint.mode == "cooling" else -1]
        is_dear = self._is_dear[steps]
        is_relaxed = (relaxes == _WHEN_NOT_CHARGING) | is_dear & (relaxes == _WHEN_DEAR)
        return np.where(~is_dear & (self._wait_hours[steps] <= lead_hours), charged_c, relaxed_c * is_relaxed)

    def best_schedule(self, setpoint: Setpoint, first: int, table: FloatArray, adder: float, gas_price: float) -> int:
        """`table` is the forecast from a step to the month's end, as [row, step]."""
        case, steps, hours = self._case, slice(first, first + table.shape[1]), self._case.timeline.step_hours
        offsets_c = np.array([self.offsets_c(setpoint, number, steps) for number in range(len(_SCHEDULES))])
        changes_kw = {bus: np.zeros(offsets_c.shape) for bus in setpoint.buses}
        lags_kw: list[Numbers] = [0.0 for _ in product(setpoint.buses, setpoint.time_constants_hours)]
        for step, column in enumerate(table.T.tolist()):
            at = case.conditions(column, hours)
            offset_c: Numbers = np.clip(offsets_c[:, step], *at.offset_range_c(setpoint))
            now_kw, lags_kw = at.response(setpoint, offset_c, lags_kw, positive)
            for bus, kw in now_kw.items():
                changes_kw[bus][:, step] = kw
        costs = changes_kw[ELECTRICITY] @ (table[BUY] + adder) * hours
        for bus in changes_kw.keys() - {ELECTRICITY}:
            price = (
                fuel_price(case.site, bus, gas_price) if bus in FUELS else getattr(case.site.district, _price_key(bus))
            )
            costs += changes_kw[bus].sum(axis=1) * price * hours
        load_kw = changes_kw[ELECTRICITY] + (table[ELECTRIC] - case.conditions(table, hours).pv_kw)
        days = np.unique(case.timeline.day[steps], return_index=True)[1]
        for charge, rates in zip(case.site.tariff.peaks, self._rates[:, steps], strict=True):
            costs += np.maximum.reduceat(positive(load_kw) * rates, days if charge.per == "day" else [0], axis=1).sum(
                axis=1
            )
        return int(costs.round(2).argmin())


def _price_key(district_bus: str) -> str:
    return f"{district_bus.removeprefix('district_')}_per_kwh"


def _dearest_of_the_day(case: Case, rates: FloatArray) -> BoolArray:
    """The steps with each day's highest demand rate or, where that is even, its highest energy price.

    A day on which both are even has none.
    """
    day, is_dear = case.timeline.day, np.zeros(case.timeline.steps, dtype=bool)
    starts = np.unique(day, return_index=True)[1]
    for values in case.known[BUY], rates.sum(axis=0):
        highest, lowest = (each.reduceat(values, starts)[day] for each in (np.maximum, np.minimum))
        is_dear = np.where(highest > lowest + 1e-9, values > highest - 1e-9, is_dear)
    return is_dear
