"""What follows from the outdoor temperature: its forecast, and the days of critical peaks and alerts."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.errors import InputError, warn
from cosim.forecast.autoregression import autoregressive
from cosim.forecast.outages import WEATHER_STREAM
from cosim.loads.clean import OUTDOOR
from cosim.sites.site import Site
from cosim.system.case import Case
from cosim.tariffs.tariff import Tariff
from cosim.weather.epw import days_between, read_epw
from cosim.weather.gaps import DRY_BULB, values_of

_ELEVATION_FIELD = 9  # of an EPW file's LOCATION line
_ERROR_LASTS_HOURS = 24  # a judgement: a forecast is wrong about a whole day's weather, not hour by hour


def check_weather(site: Site, loads: pd.DataFrame, history: pd.DataFrame) -> None:
    if site.forecast.weather_error_c is None:
        return
    if OUTDOOR not in loads:
        raise InputError(
            f"{site.source}: forecast.weather_error_c is set, but the loads have no temperature to forecast. "
            f"Add an {OUTDOOR} column, or remove the key."
        )
    if OUTDOOR not in history:
        warn(f"{site.forecast.history} has no {OUTDOOR}, so the load model cannot use the weather forecast.")
    elif site.forecast.model != "analogue":
        warn(f'forecast.model = "{site.forecast.model}" does not use the weather forecast. "analogue" does.')


def usual_outdoor_c(site: Site, history: pd.DataFrame, loads: pd.DataFrame, control: Timeline) -> FloatArray | None:
    """The mean for each step's month and hour, for equipment that follows the weather."""
    if not site.follows_weather:
        return None
    if OUTDOOR not in loads:
        names = " and ".join(
            dict.fromkeys(f"[{unit.section}]" for unit in site.equipment.units if unit.follows_weather)
        )
        if names and not site.building:
            warn(f"The loads have no {OUTDOOR} column, so {names} works as rated in all weather. Add that column.")
        return None
    usual_c = np.full(control.steps, np.nan)
    hours = pd.MultiIndex.from_arrays([control.index.month, control.index.hour])
    for known_c in (frame[OUTDOOR] for frame in (history, loads) if OUTDOOR in frame):
        index = pd.DatetimeIndex(known_c.index)
        means_c = known_c.groupby([index.month, index.hour]).mean().reindex(hours).to_numpy()
        usual_c = np.where(np.isnan(usual_c), means_c, usual_c)
    return usual_c


def at_elevation(site: Site) -> Site:
    if site.building is None or all(unit.at_elevation(0) is unit for unit in site.entries):
        return site
    elevation_m = float(read_epw(site.building.weather).header[0][_ELEVATION_FIELD])
    return site.with_each(lambda unit: unit.at_elevation(elevation_m))


def weather_forecast_c(case: Case, outdoor_c: FloatArray) -> FloatArray:
    """The temperature plus an AR(1) error with the stated deviation. Empty where none is stated."""
    if (error_c := case.site.forecast.weather_error_c) is None:
        return np.zeros(0)
    kept = np.exp(-case.timeline.step_hours / _ERROR_LASTS_HOURS)
    shocks = np.random.default_rng([case.site.control.seed, WEATHER_STREAM]).standard_normal(len(outdoor_c))
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(outdoor_c + error_c * autoregressive(shocks, kept))


def outdoor_forecast_c(case: Case, forecast_c: FloatArray, step: int) -> Sequence[float]:
    """The part that is out at a control step: to the end of tomorrow."""
    return forecast_c[step : case.announced_until(step, 0)].tolist() if len(forecast_c) else ()


def with_events(site: Site, loads: pd.DataFrame, timeline: Timeline) -> Site:
    """The site with the events and alerts that it leaves open drawn on hot days, where those are known."""
    tariffs = {
        key: each
        for key in ("tariff", "baseline_tariff")
        if (each := getattr(site, key)) and (each.critical_peak or each.has_system_peaks)
    }
    if not (tariffs or site.demand_response):
        return site
    highs_c = _weather_highs_c(site.building.weather, timeline) if site.building else daily_highs_c(loads)
    holidays = site.tariff.holidays_in(range(timeline.start.year, timeline.index[-1].year + 1))
    if programmes := [each.drawn(timeline, holidays, highs_c) for each in site.demand_response]:
        site = site.changed(demand_response=programmes)
    return site.changed(**{key: on_hot_days(tariff, highs_c, timeline) for key, tariff in tariffs.items()})


def on_hot_days(tariff: Tariff, highs_c: dict[date, float], timeline: Timeline) -> Tariff:
    years = range(timeline.start.year, timeline.index[-1].year + 1)
    if highs_c and (events := tariff.critical_peak) and events.events is None:
        days = tuple(day for year in years for day in events.event_days(year, tariff.holidays_in(years), highs_c))
        tariff = tariff.model_copy(update={"critical_peak": events.model_copy(update={"events": days})})
    if highs_c and tariff.has_system_peaks and tariff.alerts.times is None:
        times = tuple(tariff.alerts.hours(list(tariff.peak_sets()), tariff.holidays_in(years), highs_c))
        tariff = tariff.model_copy(update={"alerts": tariff.alerts.model_copy(update={"times": times})})
    return tariff


def daily_highs_c(loads: pd.DataFrame) -> dict[date, float]:
    return dict(loads[OUTDOOR].groupby(pd.DatetimeIndex(loads.index).date).max()) if OUTDOOR in loads else {}


def _weather_highs_c(path: Path, timeline: Timeline) -> dict[date, float]:
    """Of whole years, so that a building's events do not depend on the period."""
    days = days_between(date(timeline.start.year, 1, 1), date(timeline.index[-1].year, 12, 31))
    each = zip(days, read_epw(path).records(days), strict=True)
    found = {day: values_of([line.split(",") for line in lines], DRY_BULB) for day, lines in each if lines}
    return {day: float(np.nanmax(values)) for day, values in found.items() if np.isfinite(values).any()}
