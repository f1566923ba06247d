"""The series that a run meets: loads, sun, prices, grid factors and outages, on one timeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import gcd
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray, Timeline, resample_frame
from cosim.control.interface import Controller, Observation, on_start
from cosim.control.perfect import Perfect
from cosim.equipment.shapes.base import BaseUnit
from cosim.errors import InputError, warn
from cosim.forecast.outages import actual_availability
from cosim.hosts.outdoors import (
    at_elevation,
    check_weather,
    outdoor_forecast_c,
    usual_outdoor_c,
    weather_forecast_c,
    with_events,
)
from cosim.hosts.site_loads import AVAILABLE, GRID_FACTOR, history_of, with_sources
from cosim.hosts.vehicles import Stays, add_vehicles, chargers
from cosim.loads.clean import OUTDOOR
from cosim.loads.read import read_grid_factors, read_prices
from cosim.loads.tables.filled import FILLED
from cosim.loads.values.columns import REACTIVE
from cosim.plant.fuels import OTHER_FUELS, label, other_column
from cosim.sites.site import MAX_YEARS, Site
from cosim.system.case import SOURCE_COLUMNS, Case
from cosim.system.critical_load import CriticalLoad
from cosim.system.state import PlantState
from cosim.tariffs.bill import reactive_of


@dataclass
class Inputs:
    """`loads` is at the simulation step. Its `electric_kw` is net of any PV that the building already has."""

    case: Case
    loads: pd.DataFrame
    available: BoolArray
    """[interruptible unit, step]: not failed."""
    timeline: Timeline
    data_minutes: int
    """The loads' own interval, which sets a tariff's default demand window."""
    baseline_price: "pd.Series[float] | None" = None
    """The real-time prices that the baseline pays."""
    filled: str = ""
    """The gaps that were filled in the load file, as ISO 8601 intervals."""
    baseline_columns: pd.DataFrame | None = None
    """For the timeseries, where the baseline is more than the loads, since the model's own units run in it."""
    stays: Sequence[Stays] = ()
    """Of the vehicles at each of the site's chargers."""

    @cached_property
    def controller_case(self) -> Case:
        """What controllers are started on. `case` is the host's own."""
        on_start(case := self.case.for_controller(), self.tell)
        return case

    def tell(self, controller: Controller) -> None:
        """Only `perfect` is told the future."""
        if isinstance(controller, Perfect):
            plugged = {each.unit.key: each.foreseen(self.case.timeline) for each in self.stays}
            controller.foresee(self.loads.copy(), self.available.copy(), plugged)

    def observation(self, row: int, state: PlantState, loads: Sequence[float]) -> Observation:
        """Of a simulation step. `loads` has a value for each of `LOAD_COLUMNS`, and then for any flexible loads."""
        electric_kw, heating_kw, cooling_kw, other_gas_kw, pv_kw, price, solar_heat_kw, *potential_kw = loads
        step = self.case.step_at(state.seconds)
        seen = Observation(
            time=self._times[row],
            hours=self.timeline.step_hours,
            state=state.copy(),
            electric_kw=electric_kw,
            heating_kw=heating_kw,
            cooling_kw=cooling_kw,
            other_gas_kw=other_gas_kw,
            pv_kw=pv_kw,
            price_per_kwh=price,
            solar_heat_kw=solar_heat_kw,
            potential_kw=potential_kw,
            announced_prices=self.announced_prices(step),
            outdoor_c=self.outdoor_c[row],
            outdoor_forecast_c=self.outdoor_forecast_c(step),
            grid_available=not self.is_grid_down.item(row),
            calls=self.case.calls(state),
            source_shares={key: shares.item(row) for key, shares in self._source_shares.items()},
        )
        seen.show_availability(self.case.site.equipment, self.available[:, row].tolist())
        return seen

    @cached_property
    def _times(self) -> list[datetime]:
        return list(self.timeline.index.to_pydatetime())

    @cached_property
    def _source_shares(self) -> dict[str, FloatArray]:
        equipment, loads = self.case.site.equipment, self.loads
        shared = (unit for unit in equipment.sources if len(equipment.sources_on[unit.bus]) > 1)
        return {u.key: (loads[u.available_column] / loads[SOURCE_COLUMNS[u.bus]]).fillna(0).to_numpy() for u in shared}

    @cached_property
    def control_prices(self) -> FloatArray:
        return self.timeline.resample(self.loads["price_per_kwh"].to_numpy(), self.case.timeline)

    def announced_prices(self, step: int) -> Sequence[float]:
        return announced_prices(self.case, self.control_prices, step)

    @cached_property
    def outdoor_c(self) -> Sequence[float | None]:
        """For each simulation step."""
        return self.loads[OUTDOOR].tolist() if OUTDOOR in self.loads else [None] * self.timeline.steps

    @cached_property
    def is_grid_down(self) -> BoolArray:
        """For each simulation step."""
        return self.case.site.resilience.is_down(self.timeline)

    @cached_property
    def critical_load(self) -> CriticalLoad:
        """For each simulation step."""
        return CriticalLoad.of(self.case.site.resilience, self.loads)

    @cached_property
    def weather_forecast_c(self) -> FloatArray:
        """For each control step. Empty where the controller gets none."""
        if OUTDOOR not in self.loads:
            return np.zeros(0)
        return weather_forecast_c(self.case, self.timeline.resample(self.loads[OUTDOOR].to_numpy(), self.case.timeline))

    def outdoor_forecast_c(self, step: int) -> Sequence[float]:
        return outdoor_forecast_c(self.case, self.weather_forecast_c, step)


def announced_prices(case: Case, prices: FloatArray, step: int) -> Sequence[float]:
    """The real-time prices that are out at a control step."""
    real_time = case.site.tariff.real_time
    if real_time is None or real_time.notice == "none":
        return ()
    return list(prices[step : case.announced_until(step, real_time.notice_hour)].tolist())


def cut_to_period(site: Site, loads: pd.DataFrame, place: str) -> pd.DataFrame:
    timeline = Timeline.of(loads.index)
    start = pd.Timestamp(site.period.start) if site.period.start else timeline.start
    end = pd.Timestamp(site.period.end) + pd.Timedelta(days=1) if site.period.end else timeline.end
    hour = pd.Timedelta(hours=1)
    if site.timezone and timeline.end < end <= timeline.end + hour:
        # A summer's whole days on the wall clock begin and end an hour early in standard time.
        start, end = max(start - hour, timeline.start), timeline.end
    if start < timeline.start or end > timeline.end or start >= end:
        raise InputError(
            f"{site.source}: the period runs from {start:%Y-%m-%d} to {end - pd.Timedelta(minutes=1):%Y-%m-%d}, but "
            f"{place} covers {timeline.start:%Y-%m-%d %H:%M} to {timeline.end:%Y-%m-%d %H:%M}. Change [period]."
        )
    if (end - start).days > 366 * MAX_YEARS:
        raise InputError(f"{place} is longer than the limit of {MAX_YEARS} years for a run. Set a shorter [period].")
    return loads[(loads.index >= start) & (loads.index < end)]


def steps_minutes(site: Site, data_minutes: int, is_closed_loop: bool) -> tuple[int, int]:
    """The simulation step and the control step."""
    asked: int | None = site.control.step_minutes
    control = asked or (60 if site.building else 15 if data_minutes < 5 else gcd(data_minutes, 60))
    if site.building and control % data_minutes:
        raise InputError(
            f"{site.source}: control.step_minutes is {control}, but the model's timestep is {data_minutes} "
            "minutes. Give a multiple of the timestep."
        )
    simulation = gcd(data_minutes, control)
    # To be a bound, `perfect` must decide as often as any other strategy can react.
    is_bound = site.control.is_bound and simulation >= 5 and not is_closed_loop
    return simulation, simulation if is_bound else control


def series_onto(series: "pd.Series[float]", timeline: Timeline, place: str | Path) -> FloatArray:
    source = Timeline.of(series.index)
    if source.start > timeline.start or source.end < timeline.end:
        raise InputError(
            f"{place} covers {source.start:%Y-%m-%d} to {source.end:%Y-%m-%d}, but the period needs "
            f"{timeline.start:%Y-%m-%d} to {timeline.end:%Y-%m-%d}. Change [period], or give a file that covers it."
        )
    return source.resample(series.to_numpy(float), timeline)


def _real_time_prices(site: Site, key: str, loads: pd.DataFrame) -> "pd.Series[float] | None":
    """From the tariff's file, or the loads' own column. A baseline tariff takes them only if it asks."""
    real_time, own = getattr(site, key).real_time, loads["price_per_kwh"]
    if real_time and real_time.file:
        timeline = Timeline.of(loads.index)
        prices = read_prices(
            real_time.file, real_time.column, real_time.unit, site.timezone, timeline.start.year, real_time.select
        )
        return pd.Series(series_onto(prices, timeline, real_time.file), loads.index)
    if real_time and not own.any():
        raise InputError(
            f"{site.source}: the {key} has real-time prices, but no source for them. "
            f"Set {key}.real_time.file, or add a price_per_kwh column to the loads."
        )
    return own.copy() if own.any() and (real_time or key == "tariff") else None


def with_fuels(site: Site, loads: pd.DataFrame) -> Site:
    """The site with an entry for each fuel that its loads burn."""
    burnt = [fuel for fuel in OTHER_FUELS if other_column(fuel) in loads and fuel not in site.fuels.listed]
    site = site.changed(fuels=site.fuels.including(burnt)) if burnt else site
    for name, fuel in site.other_fuels.items():
        if not fuel.has_price:
            warn(f"The site burns {label(name)}, which costs nothing until fuels.{name}.price_per_kwh is set.")
        if fuel.kg_per_kwh is None:
            warn(f"The site burns {label(name)}, which emits nothing until fuels.{name}.kg_per_kwh is set.")
    return site


def _setpoint_shares(site: Site, loads: pd.DataFrame, control: Timeline, place: str) -> FloatArray | None:
    """They come from the model's schedules, so the controller knows them."""
    if not (names := [each.share_column for each in site.equipment.setpoints if each.response]):
        return None
    if missing := [name for name in names if name not in loads]:
        raise InputError(f"{place} has no {missing[0]}, which a building's baseline run gives. Use [building].")
    return np.asarray(resample_frame(loads[names], control).to_numpy().T)


def _check_outages(site: Site, timeline: Timeline, is_closed_loop: bool) -> None:
    if site.resilience.critical_zones and site.building is None:
        raise InputError(
            f"{site.source}: resilience.critical_zones needs a [building], since a load file has no zones. "
            "Give resilience.critical_fraction or critical_kw in its place."
        )
    if site.resilience.return_hours and site.resilience.outages and not is_closed_loop:
        warn("resilience.return_hours is for the closed loop. Static loads return at once, with no restart peak.")
    for outage in site.resilience.outages:
        hours = timeline.overlaps(outage.start, outage.end).sum() * timeline.step_hours
        if abs(hours - outage.hours) > 1e-6:
            warn(
                f"The grid outage of {outage.start:%Y-%m-%d %H:%M} lasts {hours:g} hours in this run, not "
                f"{outage.hours:g}. An outage covers whole steps, and only those within the period."
            )


def availability_column(unit: BaseUnit, loads: pd.DataFrame) -> str | None:
    """The one that holds its known outages, if any."""
    return next((name for name in (f"{unit.key}_available", f"{unit.stem}_available") if name in loads), None)


def _warn_of_unused_failures(site: Site, loads: pd.DataFrame) -> None:
    """A site with no generator may share a load file with one that has some, so their common column passes."""
    used = {AVAILABLE, *(availability_column(unit, loads) for unit in site.equipment.interruptible)}
    for name in loads.columns:
        if name.endswith("_available") and name not in used and not loads[name].all():
            known = ", ".join(f"{unit.key}_available" for unit in site.equipment.interruptible) or "none"
            fix = "Give that unit an availability below 1, or correct the name"
            if name == "grid_available":
                fix = "List grid outages in resilience.outages"
            warn(f"The loads' {name} is ignored. {fix}. The columns that this site can use are: {known}.")


def prepare(site: Site, all_loads: pd.DataFrame, place: str, is_closed_loop: bool = False, draw: int = 0) -> Inputs:
    filled = str(all_loads.attrs.get(FILLED, ""))
    all_loads = with_sources(site, all_loads, place)
    site = at_elevation(with_fuels(site, all_loads))
    loads = cut_to_period(site, all_loads, place)
    data = site.tariff.in_billing_periods(Timeline.of(loads.index, site.timezone))
    simulation_minutes, control_minutes = steps_minutes(site, data.step_minutes, is_closed_loop)
    timeline = data.split(simulation_minutes)
    if timeline.first_minute % control_minutes or timeline.steps * timeline.step_minutes % control_minutes:
        raise InputError(
            f"{place} runs from {timeline.start} to {timeline.end}, which cuts a control step of "
            f"{control_minutes} minutes in two. Set [period] to whole days."
        )
    loads = resample_frame(loads, timeline)
    site = with_events(site, all_loads, timeline)
    for tariff in (site.tariff, site.baseline_tariff):
        if tariff and tariff.power_factor and REACTIVE not in loads:
            loads[REACTIVE] = reactive_of(tariff, (loads["electric_kw"] + loads.get("existing_pv_kw", 0.0)).to_numpy())
    control = timeline.with_step(control_minutes)

    price = _real_time_prices(site, "tariff", loads)
    baseline_price = _real_time_prices(site, "baseline_tariff", loads) if site.baseline_tariff else price
    if site.tariff.real_time and site.tariff.real_time.file:
        all_loads = all_loads.drop(columns="price_per_kwh")
    loads["price_per_kwh"] = 0.0 if price is None else price
    if site.carbon.grid_file:
        factors = read_grid_factors(site.carbon.grid_file, site.timezone, timeline.start.year)
        loads[GRID_FACTOR] = series_onto(factors, timeline, site.carbon.grid_file)

    if GRID_FACTOR in loads and isinstance(site.carbon.grid_kg_per_kwh, dict):
        raise InputError(
            f"{site.source}: carbon.grid_kg_per_kwh goes by year, but there is also a time series of grid factors. "
            f"Remove the table, or carbon.grid_file or the loads' {GRID_FACTOR} column."
        )
    grid_factors = timeline.resample(loads[GRID_FACTOR].to_numpy(), control) if GRID_FACTOR in loads else None
    window_minutes = site.tariff.window_minutes(data.step_minutes)
    fuels = loads.reindex(columns=[other_column(fuel) for fuel in site.fuels.listed], fill_value=0.0)
    fuels_kw = resample_frame(fuels, control).to_numpy().T if len(fuels.columns) else None
    known = [*fuels.columns, *(setpoint.share_column for setpoint in site.equipment.setpoints)]
    history = history_of(site, all_loads, loads.drop(columns=known, errors="ignore"))
    check_weather(site, loads, history)
    _check_outages(site, timeline, is_closed_loop)
    before = all_loads[all_loads.index < timeline.start]
    stays: list[Stays] = []
    if chargers(site):
        stays, loads, history, before = add_vehicles(site, timeline, control, loads, history, before)
    usual_c, shares = usual_outdoor_c(site, history, loads, control), _setpoint_shares(site, loads, control, place)
    case = Case(site, control, history, window_minutes, grid_factors, fuels_kw, before, usual_c, shares)
    available = actual_availability(site, timeline, draw)
    _warn_of_unused_failures(site, loads)
    for row, unit in zip(available, site.equipment.interruptible, strict=True):
        column = availability_column(unit, loads)
        if column and draw:
            warn(
                f"Only the first history of failures is that of {column}. The others come from the unit's availability."
            )
        elif column:
            row[:] = loads[column] > 0.5
    return Inputs(case, loads, available, timeline, data.step_minutes, baseline_price, filled, stays=stays)
