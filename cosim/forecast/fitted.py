"""Fitting a site's load model on its history."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.errors import warn
from cosim.forecast.analogue_model import AnalogueModel
from cosim.forecast.analogues import RECENT_DAYS
from cosim.forecast.days import Days
from cosim.forecast.profile import LoadModel
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.sites.site import Site

MODELS: dict[str, type[AnalogueModel] | type[LoadModel]] = {"analogue": AnalogueModel, "profile": LoadModel}


@dataclass(frozen=True)
class FittedLoads:
    columns: list[str]
    varies: list[int]
    """The columns that the model covers. The others are always zero."""
    model: AnalogueModel | LoadModel
    has_weather: bool = False
    """Whether the model has the outdoor temperature too, as its last column."""
    before: Days | None = None
    """The metered days that lead up to the period."""
    is_in_sample: bool = False
    """Whether the history is the dispatched loads themselves."""


def fit_loads(site: Site, timeline: Timeline, history: pd.DataFrame, before: pd.DataFrame | None) -> FittedLoads:
    """`timeline` is in control steps. `before` holds any metered loads that lead up to it."""
    minutes, learns = timeline.step_minutes, site.forecast.model == "analogue"
    columns = [*LOAD_COLUMNS, *(name for name in site.equipment.flexible_columns if name in history)]
    history, before = _building_alone(site, history), None if before is None else _building_alone(site, before)
    loads = history.reindex(columns=columns, fill_value=0.0)
    varies = np.flatnonzero(loads.any().to_numpy() | (loads.columns == "electric_kw")).tolist()
    _warn_of_missing_months(loads, timeline)
    has_weather = learns and OUTDOOR in history
    loads = history.reindex(columns=[*loads.columns[varies], *[OUTDOOR] * has_weather], fill_value=0.0)
    holidays = site.tariff.holidays_in(set(pd.DatetimeIndex(loads.index).year))
    days_before = None
    if learns and before is not None and len(before) > 1:
        recent = before.loc[timeline.start - pd.Timedelta(days=RECENT_DAYS) :]
        years = set(pd.DatetimeIndex(recent.index).year)
        days_before = Days.of(recent.reindex(columns=loads.columns), minutes, site.tariff.holidays_in(years))
    model: AnalogueModel | LoadModel = (
        AnalogueModel.fit(loads, minutes, holidays, is_in_sample(site))
        if learns
        else LoadModel.fit(loads, minutes, holidays)
    )
    return FittedLoads(columns, varies, model, has_weather, days_before, is_in_sample(site))


def added_columns(site: Site) -> list[str]:
    """Loads that `electric_kw` holds beside the building's. Each is forecast apart, with its own errors."""
    return [load.potential_column for load in site.flexible if load.charges_vehicles]


def _building_alone(site: Site, loads: pd.DataFrame) -> pd.DataFrame:
    added = [name for name in added_columns(site) if name in loads]
    return loads.assign(electric_kw=loads["electric_kw"] - loads[added].sum(axis=1)) if added else loads


def with_days_mixed(history: pd.DataFrame, timeline: Timeline) -> pd.DataFrame:
    """Each of the period's days takes the loads of another weekday, or weekend day, of its month.

    Totals, peaks and daily shapes stay as they are, but no date tells what will happen on it.
    """
    index, rows = pd.DatetimeIndex(history.index), np.arange(len(history))
    inside = rows[(index >= timeline.start) & (index < timeline.end)]
    day = (index[inside].normalize() - timeline.start.normalize()).days.to_numpy()
    inside = inside[np.argsort(np.random.default_rng(0).permutation(day.max(initial=0) + 1)[day], kind="stable")]
    times = index[inside]
    alike = pd.Series(inside).groupby([times.year, times.month, times.day_of_week >= 5, times.hour * 60 + times.minute])
    rows[inside] = alike.shift(1).fillna(alike.transform("last")).to_numpy(int)
    return history.iloc[rows].set_axis(index)


def is_in_sample(site: Site) -> bool:
    history = site.forecast.history
    return history is None or any(history.resolve() == each.file.resolve() for each in site.load_files)


def _warn_of_missing_months(history: pd.DataFrame, timeline: Timeline) -> None:
    missing = timeline.months[~timeline.months.month.isin(pd.DatetimeIndex(history.index).month)]
    if len(missing):
        names = ", ".join(dict.fromkeys(missing.strftime("%B")))
        warn(f"The forecast's history has no {names}. Where those months are forecast, the nearest month stands in.")


def describe_fit(site: Site, timeline: Timeline, history: pd.DataFrame, fitted: FittedLoads) -> dict[str, Any]:
    """What the forecast was fitted on, for the summary."""
    first, last = history.index[[0, -1]]
    files = [site.forecast.history] if site.forecast.history else [each.file for each in site.load_files]
    name = " + ".join(file.name for file in files) or "the baseline run"
    overlaps = bool(first < timeline.end and last >= timeline.start)
    text = f"The forecast was fitted on {name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if fitted.is_in_sample:
        text += (
            ", which includes the dispatched period. It knows that period's usual and highest loads, so the savings "
            "are somewhat high. For a fair figure, set forecast.history to an earlier year."
        )
    elif overlaps:
        text += ", whose dates overlap the dispatched period. If its loads are the same, the savings are somewhat high."
    else:
        text += "."
    error_c = site.forecast.weather_error_c if fitted.has_weather else None
    if fitted.has_weather:
        forecast = "no weather forecast" if error_c is None else f"a forecast of it with an error of {error_c:g} K"
        text += f" It had the outdoor temperature, and {forecast}."
    return {
        "model": site.forecast.model,
        "fitted_on": name,
        "start": f"{first:%Y-%m-%d}",
        "end": f"{last:%Y-%m-%d}",
        "in_sample": fitted.is_in_sample,
        "uses_weather": fitted.has_weather,
        "weather_error_c": error_c,
        "description": text,
    }
