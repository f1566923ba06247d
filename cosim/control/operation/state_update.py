"""The state update: carries peaks, ledgers, stored energy and run times from one step to the next."""

from collections.abc import Callable

from cosim.maths.quantities import as_numbers, positive
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.island import burnt_kwh
from cosim.system.state import PlantState


class StateUpdate:
    """`at_midnight` sees the state before a day's and a month's accounts close: (state, month, is its last day)."""

    def __init__(self, case: Case, at_midnight: Callable[[PlantState, int, bool], None] | None = None) -> None:
        self._at_midnight = at_midnight
        self.case, site, windows = case, case.site, case.rates.windows
        self._window_s = windows.step_minutes * 60
        self._lead_s = (case.timeline.start - windows.start).total_seconds()
        self._end_s = case.timeline.steps * case.step_seconds
        self._covered = [case.rates.covers(charge, windows).tolist() for charge in site.tariff.peaks]

    def advance(self, state: PlantState, flows: Flows[float], at: Conditions) -> None:
        """Adds a step, which lies within one control step."""
        site, hours = self.case.site, float(at.hours)
        step = self.case.step_at(state.seconds)
        for ledger in self.case.ledgers:
            state.totals[ledger.name] = dict.get(state.totals, ledger.name, 0.0) + float(
                as_numbers(ledger.amount(flows, at))
            )
        for key, run in state.runs.items():
            run.advance(flows.output_kw[key], hours)
        for key, store in site.stores.items():
            flowing_kw = flows.intake_kw[key], flows.output_kw[key]
            state.stored_kwh[key] = store.advanced_kwh(state.stored_kwh[key], *flowing_kw, hours)
        for load, backlog in zip(site.shifts, state.backlog, strict=True):
            load.advance(
                backlog, flows.output_kw[load.key], flows.intake_kw[load.key], state.seconds, hours, flows.vehicle_kw
            )
        for setpoint in site.equipment.setpoints:
            lags_kw = at.response(setpoint, flows.offset_c[setpoint.mode], state.lags_kw(setpoint), positive)[1]
            state.setpoint_lags_kw[setpoint.mode] = [float(kw) for kw in lags_kw]
        if flows.islanded:
            burnt = state.outage_fuel_kwh
            burnt |= {
                fuel: burnt.get(fuel, 0.0) + float(burnt_kwh(flows, fuel, hours)) for fuel in site.equipment.fuels
            }
        elif state.outage_fuel_kwh:
            state.outage_fuel_kwh = {}
        if site.control.heat_balance == "daily":
            state.banked_heat_kwh = max(state.banked_heat_kwh + flows.spare_heat_kw() * hours, 0.0)
            state.boiler_heat_kwh = max(state.boiler_heat_kwh + float(at.heating_kw - flows.heating_kw) * hours, 0.0)
        if self.case.programmes:
            self.case.programmes.add(state, step, flows, hours)
        self._meter(state, flows.import_kw, round((state.seconds + hours * 3600) * 1e6) / 1e6)
        if (following := self.case.step_at(state.seconds)) != step:
            self._turn_over(state, step, following)

    def _meter(self, state: PlantState, import_kw: float, until_s: float) -> None:
        while state.seconds < until_s:
            window = int((state.seconds + self._lead_s) / self._window_s + 1e-9)
            opens_s = window * self._window_s - self._lead_s
            closes_s = min(opens_s + self._window_s, self._end_s)
            stop_s = min(closes_s, until_s) if closes_s > state.seconds else until_s
            state.window_kwh += import_kw * (stop_s - state.seconds) / 3600
            state.seconds = stop_s
            if stop_s == closes_s:
                mean_kw, state.window_kwh = state.window_kwh * 3600 / (closes_s - max(opens_s, 0)), 0.0
                if (count := self.case.rates.parts_per_window) > 1:
                    parts_kw = [*state.window_parts_kw, mean_kw]
                    mean_kw, state.window_parts_kw = sum(parts_kw) / count, parts_kw[1 - count :]
                for position, covered in enumerate(self._covered):
                    if covered[window] and mean_kw > state.peaks_kw[position]:
                        state.peaks_kw[position] = mean_kw

    def _turn_over(self, state: PlantState, step: int, following: int) -> None:
        timeline, tariff = self.case.timeline, self.case.site.tariff
        if timeline.day[following] == timeline.day[step]:
            return
        months = timeline.month[step], timeline.month[following]
        new_month, new_year = months[0] != months[1], timeline.month_year[months[0]] != timeline.month_year[months[1]]
        if self._at_midnight:
            self._at_midnight(state, int(months[0]), bool(new_month))
        if self.case.programmes:
            self.case.programmes.close_day(state, step)
        state.banked_heat_kwh = state.boiler_heat_kwh = 0.0
        for position in tariff.remembered if new_month else ():
            state.earlier_peaks_kw(self.case.site, position).append(state.peaks_kw[position])
        for position, charge in enumerate(tariff.peaks):
            if new_month or charge.per == "day":
                state.peaks_kw[position] = 0.0
        for ledger in self.case.ledgers:
            if new_year or (new_month and ledger.per == "month"):
                state.totals[ledger.name] = 0.0
