"""The rules' use of the stores on the electricity bus: discharge above an import limit, and recharge below it.

Each demand charge has a limit: the greater of its peak so far and what could be held on a usual recent day. When the
load passes it, it rises to what the stores' content is likely to hold for the rest of the day. Where the sun leaves a
surplus, the stores serve the load to make room for it, but keep what the limits may need.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.import_limits import Pool, lowest_limits_kw, step_limits_kw
from cosim.control.interface import Command, Observation
from cosim.control.marginal_prices import demand_rates
from cosim.control.operate import generated_kw
from cosim.control.operation.projection import Projection
from cosim.control.recent_days import RecentDays
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.loads.clean import PRICE
from cosim.maths.quantities import TOLERANCE, Numbers, positive, where
from cosim.scenarios.forecaster import Forecaster
from cosim.system.case import Case
from cosim.system.conditions import BUY, SELL, Conditions

# Judgements, first made for one metered building under an all-hours charge, and not fitted to any other.
_QUANTILE = 0.8  # of the like days' limits: running empty loses the whole cut, and a higher limit only a part
_PERSISTENCE_PER_HOUR = 0.9  # of today's departure from a like day: half is left after 6.6 hours
_LAST_DAYS = 3  # of a month, in which a usual day may no longer come


class PeakShaving:
    """`import_kw` gives what the rule's generators would leave to the grid, under some steps' conditions."""

    def __init__(
        self, case: Case, forecaster: Forecaster, import_kw: Callable[[Conditions, slice], FloatArray]
    ) -> None:
        self._case, self._forecaster, self._import_kw = case, forecaster, import_kw
        self._stores = case.site.equipment.stores_on[ELECTRICITY]
        self._pool, self._days, self._rates = Pool.of(self._stores), RecentDays(case), demand_rates(case)
        self._is_daily = np.array([charge.per == "day" for charge in case.site.tariff.peaks], dtype=bool)
        # The all-hours peak has no rate of its own, but ratchets and tiers go by it.
        is_overall = np.arange(len(self._rates)) >= len(case.site.tariff.demand)
        self._covers = case.peak_steps & ((self._rates > 0) | is_overall[:, None])
        limit_kw = case.site.tariff.import_limit_kw
        self._limit_kw = np.inf if limit_kw is None else limit_kw
        self.has_peaks = bool(self._covers.any() or case.rates.alert_price.any() or self._limit_kw < np.inf)

    def added_to(self, command: Command, memory: dict[str, Any], observation: Observation, at: Conditions) -> Command:
        """The command with setpoints for the stores, which work on the import that it leaves."""
        case, state = self._case, observation.state
        step = case.step_at(state.seconds)
        self._days.see(memory, step, observation.loads, observation.hours)
        plan = memory.get("shaving", {})
        # Under an import limit alone, an earlier release saved a plan that held only its day.
        if plan.get("day") != case.timeline.day[step] or (self.has_peaks and "usual_kw" not in plan):
            memory["shaving"] = self._plan_day(memory, step)
        # The rule may want a peak here, and in a grid outage the host runs the plant.
        if command.min_import_kw > 0 or not observation.grid_available:
            return command
        flows = Projection(case, state, at, command).flows()
        load_kw = flows.grid_kw + sum(flows.released_kw(store.key) for store in self._stores)
        load_kw -= float(at.pv_kw) - flows.output_of(flows.equipment.sources_on[ELECTRICITY])
        stored_kwh = [max(state.stored_kwh[s.key] - s.reserve_kwh, 0) * s.discharge_efficiency for s in self._stores]
        release_kw = self._release_kw(memory["shaving"], observation, step, load_kw, sum(stored_kwh))
        release_kw = max(release_kw, load_kw - self._limit_kw)
        ranges = [
            store.range_kw(at.available[store.key], state.stored_kwh[store.key], at.hours) for store in self._stores
        ]
        lows_kw, highs_kw, _ = np.array(ranges, dtype=float).T
        if release_kw > 0:
            each_kw = in_proportion(release_kw, stored_kwh, highs_kw)
        else:
            full_kwh = np.array([store.deliverable_kwh for store in self._stores])
            each_kw = -in_proportion(-release_kw, np.maximum(full_kwh - stored_kwh, 0).tolist(), -lows_kw)
        setpoints = {store.key: kw for store, kw in zip(self._stores, each_kw.tolist(), strict=True)}
        # The generators keep what they gave toward the rule's own limit, which would otherwise empty the stores.
        command = replace(command, generator_kw=generated_kw(flows), max_import_kw=np.inf)
        command.battery_kw = sum(setpoints.values())
        command.setpoints = {**command.setpoints, **(setpoints if len(setpoints) > 1 else {})}
        return command

    def _like_days_kw(self, memory: dict[str, Any], now: int, first: int) -> FloatArray:
        """[day, step]: the import from `first` to its day's end, with each like day's loads, or else the forecast."""
        case, steps = self._case, slice(first, self._case.day_end(first))
        if (loads := self._days.alike(memory, steps)) is None:
            table = self._forecaster.draw(now, steps.stop).table[:, :, first - now :]
        else:
            table = case.table(steps, loads, 1.0)
        return self._import_kw(case.conditions(table, case.timeline.step_hours), steps)

    def _plan_day(self, memory: dict[str, Any], step: int) -> dict[str, Any]:
        """The like days of today and tomorrow, and each charge's usual limit."""
        case, timeline = self._case, self._case.timeline
        if not self.has_peaks:
            return {"day": int(timeline.day[step])}
        days = (step + np.unique(timeline.day[step : case.month_end(step)], return_index=True)[1]).tolist()
        today_kw = self._like_days_kw(memory, step, step)
        usual_kw = self._usual_kw(step, today_kw) * (self._is_daily | (len(days) > _LAST_DAYS + 1))
        # A month's peak is set on whichever kind of day has the higher one.
        other = next((first for first in days if self._days.is_working[first] != self._days.is_working[step]), None)
        if other is not None and len(days) > _LAST_DAYS + 1:
            other_kw = self._usual_kw(other, self._like_days_kw(memory, step, other))
            usual_kw = np.maximum(usual_kw, other_kw * ~self._is_daily)
        highest_kw = self._like_days_kw(memory, step, days[1]).max(axis=0).tolist() if len(days) > 1 else []
        plan = {"day": int(timeline.day[step]), "first": step, "usual_kw": usual_kw.tolist()}
        worth_kw = self._worth_storing_kw(-today_kw, case.known[SELL, step : case.day_end(step)], step)
        surplus_kwh = np.minimum(worth_kw, self._pool.charge_kw).sum(axis=1).max() * timeline.step_hours
        return plan | {"today_kw": today_kw.tolist(), "tomorrow_kw": highest_kw, "surplus_kwh": float(surplus_kwh)}

    def _worth_storing_kw(self, surplus_kw: Numbers, sell_price: Numbers, step: int) -> Numbers:
        """What would be spilled, or sold for less than it saves in the cheapest hour of the coming day."""
        case, wear = self._case, max(store.om_per_kwh for store in self._stores)
        lowest = float(case.known[BUY, step : step + round(24 / case.timeline.step_hours)].min())
        saved = (lowest - wear) * self._pool.round_trip
        return positive(surplus_kw - where(sell_price < saved, 0.0, case.site.tariff.max_export_kw)) * (saved >= 0)

    def _usual_kw(self, first: int, days_kw: FloatArray) -> FloatArray:
        """Each charge's median limit over the like days, with the stores full at first."""
        hours, no_floors = np.full(days_kw.shape[1], self._case.timeline.step_hours), np.zeros(len(self._rates))
        return np.asarray(np.median(self._lowest_kw(first, days_kw, hours, self._pool.capacity_kwh, no_floors), axis=0))

    def _lowest_kw(
        self, first: int, days_kw: FloatArray, hours: FloatArray, stored_kwh: float, floors_kw: FloatArray
    ) -> FloatArray:
        steps = slice(first, first + len(hours))
        rates = self._rates[:, steps].max(axis=1, initial=0)
        return lowest_limits_kw(self._pool, stored_kwh, days_kw, hours, rates, self._covers[:, steps], floors_kw)

    def _release_kw(
        self, plan: dict[str, Any], observation: Observation, step: int, load_kw: float, stored_kwh: float
    ) -> float:
        """What the stores should give, or take if it is negative."""
        case, covered = self._case, self._covers[:, step]
        if case.rates.alert_price[step]:
            # Any hour of an alert is as likely to count, so the stores' content is spread over those that are left.
            steps = int(np.argmin(np.append(case.rates.alert_price[step : case.day_end(step)], 0) > 0))
            return max(
                min(load_kw, stored_kwh * 3600 / ((step + steps) * case.step_seconds - observation.state.seconds)), 0.0
            )
        if not self.has_peaks:
            stored_kw = self._worth_storing_kw(-load_kw, observation.conditions(case).sell_price, step)
            return load_kw if load_kw > 0 else -float(stored_kw)
        limits_kw, surplus_kwh = np.maximum(observation.state.peaks_kw, plan["usual_kw"]), plan.get("surplus_kwh", 0.0)
        limit_kw, room_kwh = float(limits_kw[covered].min(initial=np.inf)), self._pool.capacity_kwh - stored_kwh
        if load_kw <= limit_kw and room_kwh < TOLERANCE and not surplus_kwh:
            return 0.0
        days_kw = np.array(plan["today_kw"])[:, step - plan["first"] :]
        hours = np.full(days_kw.shape[1], case.timeline.step_hours)
        hours[0] = ((step + 1) * case.step_seconds - observation.state.seconds) / 3600
        days_kw += (load_kw - days_kw[:, :1]) * _PERSISTENCE_PER_HOUR ** (np.cumsum(hours) - hours)
        if load_kw > limit_kw + TOLERANCE:
            limits_kw = np.quantile(self._lowest_kw(step, days_kw, hours, stored_kwh, limits_kw), _QUANTILE, axis=0)
            limit_kw = float(limits_kw[covered].min())
        if load_kw < limit_kw:
            highest_kw = np.concatenate([days_kw.max(axis=0), plan["tomorrow_kw"]])
            held_kw = step_limits_kw(limits_kw, self._covers[:, step : step + len(highest_kw)])
            spare_kw = np.minimum(held_kw, self._limit_kw) - highest_kw
            if surplus_kwh:
                # What the highest like days would draw before the sun refills the stores.
                drawn_kwh = np.cumsum(np.maximum(-spare_kw, np.minimum(highest_kw, 0))) * case.timeline.step_hours
                room_kwh -= np.clip(self._pool.capacity_kwh - drawn_kwh.max(), 0, surplus_kwh * self._pool.round_trip)
                if room_kwh < 0:
                    return min(load_kw, -room_kwh / observation.hours)
            later_kwh = self._cheaper_charge_kwh(observation, step, spare_kw)
            wanted_kw = max(room_kwh / self._pool.round_trip - later_kwh, 0.0) / observation.hours
            # What would be exported or spilled is taken at once.
            return -min(max(wanted_kw if later_kwh or surplus_kwh else np.inf, -load_kw), limit_kw - load_kw)
        return load_kw - limit_kw

    def _cheaper_charge_kwh(self, observation: Observation, step: int, spare_kw: FloatArray) -> float:
        """What can be taken at lower prices before the stores may be needed. `spare_kw` is below the limits."""
        case = self._case
        count = 1 + int(np.argmax(np.append(spare_kw[1:], -1) < 0))
        # A real-time price stays at the last that is known. Only today's events are sure to have been announced.
        announced = list(observation.announced_prices[:count]) or [observation.loads[PRICE]]
        prices = case.known[BUY, step : step + count] + (announced + announced[-1:] * (count - len(announced)))
        events = case.event_price[step : min(step + count, case.day_end(step))]
        prices[: len(events)] += events
        cheaper_kw = np.minimum(spare_kw[:count], self._pool.charge_kw)[prices < prices[0] - TOLERANCE]
        return float(cheaper_kw.sum() * case.timeline.step_hours)


def in_proportion(total_kw: float, weights: Sequence[float], most_kw: FloatArray) -> FloatArray:
    """A total shared by weight, so that stores empty or fill together. What one cannot take goes to the others."""
    total_kw = min(total_kw, float(most_kw.sum()))
    each_kw = np.minimum(total_kw * np.array(weights) / (sum(weights) or 1), most_kw)
    spare_kw = most_kw - each_kw
    return np.asarray(each_kw + (total_kw - each_kw.sum()) * spare_kw / (spare_kw.sum() or 1))
