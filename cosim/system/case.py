"""A site over a period, with all that a controller may know beforehand."""

import copy
import math
from collections.abc import Callable, Container, Mapping, Sequence
from functools import cached_property, partial
from typing import cast

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, Timeline, resample_frame
from cosim.equipment.ev_charging import Plugged
from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.forecast.fitted import FittedLoads, fit_loads, is_in_sample, with_days_mixed
from cosim.io.schema import LARGEST
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR, PRICE
from cosim.maths.quantities import TOLERANCE, Numbers
from cosim.sites.site import Site
from cosim.system.conditions import BUY, CARBON, SELL, Conditions, Rows, Table
from cosim.system.demand_response import Call, Programmes, call_rows
from cosim.system.format1 import ledger_name
from cosim.system.ledgers import ledgers
from cosim.system.state import PlantState
from cosim.tariffs.rates import Rates

SOURCE_COLUMNS = {ELECTRICITY: "pv_kw", HEAT: "solar_heat_kw"}
"""The load column that holds what all the sources on a bus could give."""


class Case:
    """What a controller knows before a run: the `site`, its `rates`, and the `timeline`, which is in control steps.

    `history` holds the loads that forecasts are fitted on, and `before` any metered loads that lead up to the period.
    `usual_outdoor_c` stands in for a temperature that is not known. `fit` gives a forecast that is already fitted.
    """

    def __init__(
        self,
        site: Site,
        timeline: Timeline,
        history: pd.DataFrame,
        window_minutes: int | None = None,
        grid_kg_per_kwh: FloatArray | None = None,
        other_fuels_kw: FloatArray | None = None,
        before: pd.DataFrame | None = None,
        usual_outdoor_c: FloatArray | None = None,
        setpoint_shares: FloatArray | None = None,
        fit: Callable[[], FittedLoads] | None = None,
    ) -> None:
        timeline = site.tariff.in_billing_periods(timeline)
        self.site, self.timeline, self.history, self.before = site, timeline, history, before
        self.rates = Rates(site.tariff, timeline, window_minutes or site.tariff.window_minutes(timeline.step_minutes))
        self.rows = Rows(site)
        rates, export_tax = self.rates, site.tariff.with_tax("export")
        # What a unit of the real-time price adds to the price of imports and of exports, and a unit of an event's.
        self._real_time_weights = rates.energy_tax * rates.imports_follow_price, export_tax * rates.exports_follow_price
        self._event_weights = rates.energy_tax, export_tax * (site.tariff.export_rule == "net_metering")
        self.ledgers = ledgers(site, timeline)
        self.foreseen: dict[str, Plugged] = {}
        """By the key of each group of chargers. Only the copy that `perfect` keeps has any."""
        self.step_seconds = timeline.step_minutes * 60
        self.known = self._known(grid_kg_per_kwh)
        if other_fuels_kw is not None:
            # No decision changes these, so they need no forecast.
            self.known[self.rows.other_fuels] = other_fuels_kw
        self.known[self.rows.outdoor] = np.nan if usual_outdoor_c is None else usual_outdoor_c
        if setpoint_shares is not None:
            self.known[self.rows.setpoints] = setpoint_shares
        self._fit = fit or partial(fit_loads, site, timeline, history, before)
        equipment = site.equipment
        # For each source: its bus's column among the loads, and its share of that by its rating.
        self._source_parts = [
            (
                unit.key,
                LOAD_COLUMNS.index(SOURCE_COLUMNS[unit.bus]),
                unit.capacity_kw / equipment.capacity_kw(unit.bus, equipment.sources),
            )
            for unit in equipment.sources
        ]
        self._limits = {ledger.name: ledger.limit for ledger in self.ledgers if ledger.limit is not None}

    def _known(self, grid_kg_per_kwh: FloatArray | None) -> FloatArray:
        """The table of conditions with no loads in it, no surprise in prices, and no outage."""
        site, timeline, rates = self.site, self.timeline, self.rates
        known = np.zeros((self.rows.count, timeline.steps))
        known[BUY], known[SELL] = rates.buy_price, rates.sell_price
        if site.netted_periods:
            known[self.rows.periods] = rates.period_shares()
        known[CARBON] = (
            site.carbon.grid_factors(site.law_years(timeline)) if grid_kg_per_kwh is None else grid_kg_per_kwh
        )
        for row, unit in zip(known[self.rows.available], site.equipment.interruptible, strict=True):
            row[:] = unit.permitted(timeline, rates.holidays)
        known[self.rows.flexible] = LARGEST
        for row, load in zip(known[self.rows.flexible], site.flexible, strict=False):
            row[:] = load.kw
        return known

    def for_controller(self) -> "Case":
        """A case that shares nothing with this one, and shows none of the grid outages, events or loads to come."""
        site, timeline = copy.deepcopy(self.site).without_outages().without_events(), copy.deepcopy(self.timeline)
        known, rows = self.known, self.rows
        history = with_days_mixed(self.history, timeline) if is_in_sample(site) and len(self.history) else self.history
        before = None if self.before is None else self.before.copy()
        outdoor_c = known[rows.outdoor.start] if site.follows_weather else None
        series = known[CARBON], known[rows.other_fuels], before, outdoor_c, known[rows.setpoints]
        return Case(site, timeline, history.copy(), self.rates.window_minutes, *series, fit=self._fit)

    @cached_property
    def fitted(self) -> FittedLoads:
        """The forecast's model. It is fitted when it is first needed."""
        return self._fit()

    @cached_property
    def programmes(self) -> Programmes | None:
        listed = self.site.demand_response
        return Programmes(listed, self.timeline, self.rates.holidays) if listed else None

    def calls(self, state: PlantState) -> Sequence[Call]:
        """The events of demand response that are announced and not over."""
        return tuple(self.programmes.calls(state)) if self.programmes else ()

    def call_rows(self, calls: Sequence[Call], first: int, stop: int) -> FloatArray:
        return call_rows(calls, len(self.site.demand_response), self.step_seconds, first, stop)

    @cached_property
    def trace_kw(self) -> float:
        """A power that is lost in the solver's tolerance."""
        return max(self.site.size_kw, 100) * TOLERANCE

    @property
    def has_forecast(self) -> bool:
        return "fitted" in vars(self)

    @cached_property
    def in_service(self) -> BoolArray:
        """[interruptible unit, control step]: outside planned maintenance."""
        each = [unit.in_service(self.timeline) for unit in self.site.equipment.interruptible]
        return np.array(each, dtype=bool).reshape(-1, self.timeline.steps)

    @cached_property
    def flexible_columns(self) -> list[str]:
        return self.site.equipment.flexible_columns

    @cached_property
    def peak_steps(self) -> BoolArray:
        """For each of `tariff.peaks`, the control steps that count toward it. System peaks are known only by alerts."""
        covered = [self.rates.covers(c, self.timeline) & (not c.system_peaks) for c in self.site.tariff.peaks]
        return np.array(covered, dtype=bool).reshape(-1, self.timeline.steps)

    def peaks_at(self, step: int) -> list[int]:
        """The positions in `tariff.peaks` that a control step counts toward."""
        return [position for position, counts in enumerate(self.peak_steps[:, step].tolist()) if counts]

    @cached_property
    def period_shares(self) -> FloatArray:
        """For each energy rate, the part of each control step that it covers."""
        return np.array([self.rates.period_share(period) for period in range(len(self.site.tariff.energy))])

    @cached_property
    def steps_per_window(self) -> int:
        """Control steps in a demand window. Where they do not fit, the optimiser takes each step for a window."""
        steps, rest = divmod(self.rates.windows.step_minutes, self.timeline.step_minutes)
        return steps if steps and not rest else 1

    @cached_property
    def step_window(self) -> np.ndarray:
        return self.timeline.minute // (self.steps_per_window * self.timeline.step_minutes)

    def permitted(self, key: str) -> FloatArray:
        """For each control step, 1 if a unit's allowed hours and maintenance let it run."""
        if key not in self.rows.available_keys:
            return np.ones(self.timeline.steps)
        return np.asarray(self.known[self.rows.available.start + self.rows.available_keys.index(key)])

    def step_at(self, seconds: float) -> int:
        step, steps = int(seconds / self.step_seconds + 1e-9), self.timeline.steps
        return step if step < steps else steps - 1

    def hours_left(self, state: PlantState) -> float:
        return (self.timeline.steps * self.step_seconds - state.seconds) / 3600

    def month_end(self, step: int) -> int:
        return int(self.timeline.month_edges.item(self.timeline.month.item(step) + 1))

    def day_end(self, step: int) -> int:
        return int(np.searchsorted(self.timeline.day, self.timeline.day[step] + 1))

    def window_end(self, step: int) -> int:
        """Of the demand window that a step lies in."""
        window = self.step_window
        return int(np.searchsorted(window, window[step] + 1)) if self.steps_per_window > 1 else step + 1

    def announced_until(self, step: int, notice_hour: int) -> int:
        """The step at which today ends, or tomorrow once the day's notice is out."""
        end = self.day_end(step)
        is_out = self.timeline.minute[step] % MINUTES_PER_DAY >= notice_hour * 60
        return self.day_end(end) if is_out and end < self.timeline.steps else end

    def left(self, state: PlantState, name: str) -> float:
        """What the month's limit on a quantity, such as `curtailment_1_hours`, leaves."""
        key = ledger_name(f"{name} a month") if " " in name or "_" not in name else f"{name}_per_month"
        return self._limits.get(key, math.inf) - state.totals.get(key, 0.0)

    def table(
        self,
        steps: slice,
        loads: FloatArray,
        available: Numbers | BoolArray,
        event_price: Numbers = 0.0,
        alert_price: Numbers = 0.0,
        outdoor_c: FloatArray | None = None,
    ) -> FloatArray:
        """Conditions as [row, scenario, step]. The sources on a bus share its sun by their ratings.

        `loads` is [column, scenario, step], for `LOAD_COLUMNS` and then any `flexible_columns`.
        """
        table = np.repeat(self.known[:, None, steps], loads.shape[1], axis=1)
        table[:BUY] = loads[:BUY]
        for row, (_, column, share) in enumerate(self._source_parts, self.rows.sources.start):
            table[row] = loads[column] * share
        self._add_prices(table, loads[PRICE], event_price, alert_price)
        table[self.rows.available] *= available
        if outdoor_c is not None:
            table[self.rows.outdoor] = outdoor_c
        if len(loads) > len(LOAD_COLUMNS):
            table[self.rows.flexible] = np.minimum(table[self.rows.flexible], loads[len(LOAD_COLUMNS) :])
        return table

    def actual_table(self, loads: pd.DataFrame, available: Numbers | BoolArray, alert_price: FloatArray) -> FloatArray:
        """The whole period's `table`, for one who knows the loads and the days of critical peaks."""
        columns = [*LOAD_COLUMNS, *(name for name in self.flexible_columns if name in loads)]
        values = resample_frame(loads.reindex(columns=columns, fill_value=0.0), self.timeline).to_numpy().T
        table = self.table(
            slice(None), values[:, None], available, self.event_price, alert_price, self.outdoor_of(loads)
        )
        for row, source in enumerate(self.site.equipment.sources, self.rows.sources.start):
            if source.available_column in loads:
                table[row] = resample_frame(loads[[source.available_column]], self.timeline).to_numpy().T
        return table

    def column(
        self,
        step: int,
        loads: Sequence[float],
        down: Container[str],
        outdoor_c: float | None,
        source_shares: Mapping[str, float],
        is_islanded: bool,
    ) -> list[float]:
        """One step of `table`, as it turned out. Plain numbers are far quicker here than arrays."""
        column: list[float] = self.known[:, step].tolist()
        rows, column[:BUY] = self.rows, loads[:BUY]
        for row, (key, place, share) in enumerate(self._source_parts, rows.sources.start):
            column[row] = loads[place] * source_shares.get(key, share)
        self._add_prices(column, loads[PRICE], self.event_price.item(step), self.rates.alert_price.item(step))
        if outdoor_c is not None and self.site.follows_weather:
            column[rows.outdoor.start] = outdoor_c
        if is_islanded:  # allowed hours do not hold in an emergency
            column[rows.available] = (self.in_service[:, step] * 1.0).tolist()
        for row, key in enumerate(rows.available_keys, rows.available.start):
            if key in down:
                column[row] = 0.0
        for row, potential_kw in enumerate(loads[len(LOAD_COLUMNS) :], rows.flexible.start):
            column[row] = min(column[row], potential_kw)
        return column

    def _add_prices(self, table: FloatArray | list[float], real_time: Numbers, event: Numbers, alert: Numbers) -> None:
        rows = cast("list[Numbers]", table)
        rows[BUY] += real_time * self._real_time_weights[0] + event * self._event_weights[0]
        if self._real_time_weights[1]:
            rows[SELL] += real_time * self._real_time_weights[1] + event * self._event_weights[1]
        if self.rows.alert.stop > self.rows.alert.start:
            rows[BUY] += alert
            rows[self.rows.alert.start] = alert

    def price_within_steps(self, fine: Timeline) -> FloatArray:
        """For each step of a finer timeline: the tariff's own price, less its mean over the control step."""
        if fine.step_minutes == self.timeline.step_minutes:
            return np.zeros(fine.steps)
        rates = Rates(self.site.tariff, fine, self.rates.window_minutes)
        price = rates.buy_price + rates.event_price(self.rates.event_days) * self._event_weights[0]
        return np.asarray(price - self.timeline.resample(fine.resample(price, self.timeline), fine))

    def outdoor_of(self, loads: pd.DataFrame) -> FloatArray | None:
        """For each control step, where some loads of the whole period have it."""
        return resample_frame(loads[[OUTDOOR]], self.timeline)[OUTDOOR].to_numpy() if OUTDOOR in loads else None

    def announced_alerts(self, step: int, stop: int) -> FloatArray | float:
        """`Rates.alert_price` from a step on, as far as it is announced."""
        if not self.site.tariff.has_system_peaks:
            return 0.0
        is_out = np.arange(step, stop) < self.announced_until(step, self.site.tariff.alerts.notice_hour)
        return np.asarray(self.rates.alert_price[step:stop] * is_out)

    @cached_property
    def event_price(self) -> FloatArray:
        """The surcharge of the events that are really called. Forecasts use it only as far as it is announced."""
        return self.rates.event_price(self.rates.event_days)

    def conditions(self, table: Table, hours: Numbers) -> Conditions:
        return Conditions(self.site, self.rows, table, hours)
