"""The plant as the controller knows it. A step is booked when the next begins, once the plant has said what it did."""

import math
from collections.abc import Iterator, Mapping
from copy import deepcopy
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import pandas as pd

from cosim.control.interface import Command, Observation
from cosim.control.operation.commands import CommandCheck
from cosim.control.operation.islanding import flows_for
from cosim.control.operation.state_update import StateUpdate
from cosim.control.safe import safe_command
from cosim.control.strategies import CAUSAL
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.hosts.live.readings import Bounds, Reading, log
from cosim.hosts.live.setting import MonthPeaks, Setting
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.scenarios.forecaster import Forecaster, Information
from cosim.system.critical_load import CriticalLoad
from cosim.system.flows import Flows
from cosim.system.outputs import Step, outputs
from cosim.system.state import PlantState

_PRICE = "price_per_kwh"
_REMEMBERED_MONTHS = 60  # the longest lookback of a ratchet


class Plant:
    """Its timeline starts on the day `first`."""

    def __init__(self, setting: Setting, first: date, earlier_kw: MonthPeaks | None = None) -> None:
        self.setting, self.earlier_kw = setting, earlier_kw or {}
        self.case = case = setting.case(first, self.earlier_kw)
        self._update, self._check = StateUpdate(case), CommandCheck(case.site.equipment)
        self._outputs = [each for each in outputs(case.site) if each.name]
        self.controller = CAUSAL[case.site.control.strategy]()
        self.controller.start(case.for_controller())
        self.state = PlantState.initial(case.site)
        self.open: dict[str, Any] | None = None
        """The step that was last decided: its `column` of conditions, its `flows`, and the `answer` that was given."""
        self.forecast: dict[str, Any] = {"step": 0, "values": {}}
        """The last outside one."""

    @property
    def step(self) -> int:
        return self.case.step_at(self.state.seconds)

    def step_of(self, time: pd.Timestamp) -> int:
        return (time - self.case.timeline.start) // pd.Timedelta(seconds=self.case.step_seconds)

    def time_of(self, step: int) -> pd.Timestamp:
        return self.case.timeline.start + pd.Timedelta(seconds=step * self.case.step_seconds)

    def to_data(self) -> dict[str, Any]:
        own = {"first": f"{self.case.timeline.start:%Y-%m-%d}", "earlier_kw": self.earlier_kw, "open": self.open}
        return own | {
            "forecast": self.forecast,
            "plant": self.state.to_data(),
            "controller": self.controller.get_state(),
        }

    def restore(self, data: Mapping[str, Any]) -> Self:
        self.state, self.open, self.forecast = PlantState.from_data(data["plant"]), data["open"], data["forecast"]
        self.controller.set_state(deepcopy(data["controller"]))
        return self

    def learnt(self) -> dict[str, Any] | None:
        """What the controller's forecast has seen, if it has one."""
        return self.controller.get_state().get("forecast")

    def moved_to(self, time: pd.Timestamp) -> "Plant":
        """On a timeline that starts with the bill of `time`. The open step must have been closed."""
        timeline, site, state = self.case.timeline, self.case.site, self.state
        days = site.tariff.in_billing_periods(timeline.of_days(time.date() - timedelta(days=120), time.date(), 1440))
        first, earlier_kw = days.index[days.month_edges[-2]], deepcopy(self.earlier_kw)
        for position in site.tariff.remembered:
            known = zip(
                map(str, timeline.months),
                (*state.earlier_peaks_kw(site, position), state.peaks_kw[position]),
                strict=False,
            )
            each = sorted((earlier_kw.get(str(position), {}) | dict(known)).items())
            earlier_kw[str(position)] = dict(
                [pair for pair in each if pair[0] < str(days.months[-1])][-_REMEMBERED_MONTHS:]
            )
        other = Plant(self.setting, first.date(), earlier_kw)
        other.state.seconds = float(other.step_of(time) * self.case.step_seconds)
        other.state.runs, other.state.stored_kwh, other.state.imports_kw = (
            state.runs,
            state.stored_kwh,
            state.imports_kw,
        )
        other.state.backlog = [
            [[due_s + other.state.seconds - state.seconds, kwh] for due_s, kwh in own] for own in state.backlog
        ]
        month = timeline.months[timeline.month[self.step]]
        for ledger in self.case.ledgers:
            if month == days.months[-1] or (ledger.per == "year" and month.year == days.months[-1].year):
                other.state.totals[ledger.name] = state.totals.get(ledger.name, 0.0)
        if month == days.months[-1]:
            other.state.peaks_kw = state.peaks_kw
        if (learnt := self.learnt()) and time >= self.time_of(self.step):
            shifted = Forecaster.shifted(learnt, (first - timeline.start).days)
            other.controller.set_state(other.controller.get_state() | {"forecast": shifted})
        return other

    def measurable(self) -> Bounds:
        """What `measured` may hold."""
        equipment, most_kw = (
            self.case.site.equipment,
            self.setting.bounds["electric_kw"][1] + self.case.site.size_kw * 24,
        )
        found = {"grid_kw": (-most_kw, most_kw), "peak_kw": (0.0, most_kw)}
        found |= {f"peak_{number}_kw": (0.0, most_kw) for number in range(1, len(self.case.site.tariff.demand) + 1)}
        for name, unit in self._named(equipment.stores):
            found[f"{name}_kwh"] = 0.0, unit.capacity_kwh
        return found | {f"{name}_kw": (0.0, 1.2 * unit.capacity_kw) for name, unit in self._named(equipment.converters)}

    def _named(self, units: Any) -> Iterator[tuple[str, Any]]:
        """By key, and by the name of its kind's total where it is the only one."""
        for unit in units:
            yield unit.key, unit
            if sum(other.section == unit.section for other in units) == 1:
                yield unit.total_name().removesuffix("_kw"), unit

    def close(self, measured: Mapping[str, float]) -> None:
        """Books the open step, with the outputs and the import that were measured in it."""
        if self.open is None:
            return
        case, hours = self.case, self.case.timeline.step_hours
        flows, at = (
            Flows[float].at_rest(case.site.equipment),
            case.conditions(np.array(self.open["column"], float).tolist(), hours),
        )
        vars(flows).update(deepcopy(self.open["flows"]))
        if outputs_kw := {
            u.key: measured[f"{n}_kw"] for n, u in self._named(flows.equipment.converters) if f"{n}_kw" in measured
        }:
            flows.output_kw |= outputs_kw
            flows.mark_switches(self.state.runs)
            flows.meter_fuels(at)
        if (outputs_kw or "grid_kw" in measured) and not flows.islanded:
            flows.meter(measured.get("grid_kw", flows.grid_balance_kw(at)), case.site.tariff.sells_all)
        self._update.advance(self.state, flows, at)
        self.open = None

    def rest_until(self, step: int) -> None:
        """Nothing is known of these steps, so they set no peak and spend nothing."""
        case, hours = self.case, self.case.timeline.step_hours
        while self.step < step:
            at = case.conditions(case.known[:, self.step].tolist(), hours)
            self._update.advance(self.state, Flows[float].at_rest(case.site.equipment), at)

    def correct(self, measured: Mapping[str, float]) -> None:
        """Takes the stores' content and the month's peaks as they were measured."""
        state, tariff = self.state, self.case.site.tariff
        for name, store in self._named(self.case.site.equipment.stores):
            state.stored_kwh[store.key] = measured.get(f"{name}_kwh", state.stored_kwh[store.key])
        if (peak_kw := measured.get("peak_kw")) is not None:
            monthly = [place for place, charge in enumerate(tariff.peaks) if charge.per != "day"]
            all_hours = [place for place in monthly if tariff.peaks[place].is_all_hours]
            state.peaks_kw = [
                peak_kw if n in (all_hours or monthly) else min(kw, peak_kw) for n, kw in enumerate(state.peaks_kw)
            ]
        state.peaks_kw = [measured.get(f"peak_{number}_kw", kw) for number, kw in enumerate(state.peaks_kw, 1)]

    def outside(self) -> dict[str, list[float]]:
        """The outside forecast from the present step on."""
        passed = self.step - self.forecast["step"]
        each = ((name, values[passed:]) for name, values in self.forecast["values"].items())
        return {name: [math.nan if kw is None else kw for kw in values] for name, values in each if values}

    def expected(self, steps: int, scenarios: int | None = None) -> list[list[dict[str, float]]]:
        """[scenario][step]: the loads from the present step on. Without `scenarios`, the one mean future."""
        case, step, forecaster = self.case, self.step, Forecaster(self.case, scenarios)
        if learnt := self.learnt():
            forecaster.set_state(learnt)
        forecaster.see(step, [0.0] * forecaster.columns, 0.0)  # so that a finished day is learnt
        outside, day_start = self.outside(), int(np.searchsorted(case.timeline.day, case.timeline.day[step]))
        information = Information(load_forecast={name: values for name, values in outside.items() if name != OUTDOOR})
        loads = forecaster.loads(forecaster.draw(day_start, step + steps), step, step + steps, information)
        return [
            [dict(zip(LOAD_COLUMNS, column, strict=False)) for column in each]
            for each in loads.transpose(1, 2, 0).tolist()
        ]

    def decide(self, reading: Reading) -> dict[str, float]:
        """Opens the present step."""
        case, seen = self.case, self._observation(reading)
        column = seen.column(case)
        at = case.conditions(column, seen.hours)
        critical = (
            None
            if seen.grid_available
            else CriticalLoad.of(case.site.resilience, {"electric_kw": seen.electric_kw}).at(0)
        )
        command = self._command(seen)
        flows = flows_for(case, self.state, at, command, critical)
        stores = case.site.stores.items()
        levels = {
            k: s.advanced_kwh(self.state.stored_kwh[k], flows.intake_kw[k], flows.output_kw[k], seen.hours)
            for k, s in stores
        }
        answer = {each.name: float(each.value(Step(flows, at, levels))) for each in self._outputs}
        answer |= {
            name: float(kw) for name, kw in command.recorded_reasons().items() if kw is not None and math.isfinite(kw)
        }
        plain = {name: value for name, value in vars(flows.converted(float)).items() if name != "equipment"}
        self.open = {
            "column": [None if math.isnan(each) else each for each in column],
            "flows": plain,
            "answer": answer,
        }
        return answer

    def _command(self, seen: Observation) -> Command:
        try:
            return self._check.checked(self.controller.observe(seen))
        except Exception:
            log.exception("%s: the strategy failed, so a safe rule decided instead.", seen.time)
            return safe_command(self.case, seen)

    def _observation(self, reading: Reading) -> Observation:
        case, time, hours, outside = (
            self.case,
            self.time_of(self.step).to_pydatetime(),
            self.case.timeline.step_hours,
            self.outside(),
        )
        values = reading.values
        if any(LOAD_COLUMNS[column] not in values for column in case.fitted.varies):
            values = self.expected(1)[0][0] | values
        is_down = any(
            each.start < time + timedelta(hours=hours) and time < each.end for each in case.site.resilience.outages
        )
        loads: dict[str, Any] = {name: values.get(name, 0.0) for name in LOAD_COLUMNS}
        if not case.site.equipment.sources_on[ELECTRICITY]:  # an array that is not dispatched only lowers the load
            loads["electric_kw"] -= loads.pop("pv_kw")
        seen = Observation(time, hours, self.state.copy(), **loads, outdoor_c=values.get(OUTDOOR))
        seen.grid_available = reading.grid_available and not is_down
        seen.outdoor_forecast_c = _unbroken(outside.pop(OUTDOOR, []))
        seen.announced_prices = _unbroken([seen.price_per_kwh, *outside.pop(_PRICE)[1:]]) if _PRICE in outside else ()
        seen.load_forecast, seen.calls = outside, case.calls(self.state)
        seen.show_availability(case.site.equipment, reading.is_up or [True] * len(case.site.equipment.interruptible))
        return seen


def _unbroken(values: list[float]) -> list[float]:
    return values[: next((place for place, value in enumerate(values) if math.isnan(value)), None)]
