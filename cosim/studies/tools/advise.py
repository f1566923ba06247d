"""`cosim advise`: the plan for the day after the load file ends."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, Timeline, resample_frame
from cosim.control.interface import IMPORT_TARGET
from cosim.errors import InputError, collect_warnings, muted, suggest, warn
from cosim.hosts.live.plant import Plant
from cosim.hosts.live.readings import Reading, clean_forecast
from cosim.hosts.live.rehearsal import rehearsed, undone
from cosim.hosts.live.setting import Setting
from cosim.hosts.record import Progress
from cosim.hosts.site_loads import read_site_loads, with_sources
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.report.advice import advice_page
from cosim.sites.site import Site
from cosim.studies.results.result import FORMAT, SUMMARY, summary_json, timeseries_csv, write_folder
from cosim.studies.results.summary import versions
from cosim.studies.running.run import as_site

_SCENARIOS = 20  # so the chance of a new peak comes in steps of 5%
_NEW_PEAK = 0.005  # of the peak so far: a smaller rise is rounding


@dataclass
class Advice:
    summary: dict[str, Any]
    plan: pd.DataFrame
    """A row a step, by the names of `timeseries.csv` and `decisions.csv`."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        files: dict[str, str | Path] = {
            "plan.csv": timeseries_csv(self.plan),
            "report.html": advice_page(self.summary, self.plan),
        }
        write_folder(Path(folder), files | {SUMMARY: summary_json(self.summary)})
        return Path(folder)


def advise(
    site: Site | str | os.PathLike[str],
    measured: Mapping[str, float] | None = None,
    forecast: pd.DataFrame | None = None,
    progress: Progress | None = None,
) -> Advice:
    """The plan for the day after the loads end. `measured` and `forecast` are as for `Live.decide`."""
    site, told = as_site(site), progress or (lambda *_: None)
    if site.building:
        raise InputError(f"{site.source}: advice needs [loads] from a meter. `cosim loads` writes a model's.")
    with collect_warnings() as warnings:
        plant = _replayed(site, told)
        since = plant.case.timeline.start
        _correct(plant, measured or {})
        minutes = plant.case.timeline.step_minutes
        # Under daylight saving, a meter's last day ends at 23:00 standard time.
        day = (plant.time_of(plant.step) - pd.Timedelta(hours=1 if site.timezone else 0, seconds=1)).ceil("D")
        lead, steps = max(plant.step_of(day) - plant.step, 0), plant.step_of(day + pd.Timedelta(days=1)) - plant.step
        if lead * minutes > 60:
            warn(
                f"The loads end {lead * minutes / 60:g} hours before {day:%Y-%m-%d}. The forecast stands in for those."
            )
        if forecast is not None:
            now = Timeline(plant.time_of(plant.step), minutes, 1, site.timezone)
            if not (values := clean_forecast(forecast, plant.setting.bounds, now, 2 * steps)):
                raise InputError(f"The forecast has no load for {day:%Y-%m-%d}. Give one that covers that day.")
            plant.forecast = {"step": plant.step, "values": values}
        plans, rises, before_kw = [], [], list[float]()
        for loads in (futures := plant.expected(steps) + plant.expected(steps, _SCENARIOS)):
            with undone(plant):
                rehearsed(plant, loads[:lead])
                peaks_kw, before_kw = list(plant.state.peaks_kw), before_kw or list(plant.state.peaks_kw)
                plans.append(rehearsed(plant, loads[lead:]))
            rises.append(_rises(plant, plans[-1], peaks_kw))
            told("Tomorrow", len(plans) / len(futures))
        if (
            not len(plant.setting.history) * Timeline.of(plant.setting.history.index).step_minutes
            >= 28 * MINUTES_PER_DAY
        ):
            warn("The forecast rests on less than four weeks of loads, so the range and the chance are rough.")
    plan, loads_kw = plans[0], np.array([each["electric_kw"] for each in plans[1:]])
    plan = plan.assign(
        low_electric_kw=np.percentile(loads_kw, 10, axis=0), high_electric_kw=np.percentile(loads_kw, 90, axis=0)
    )
    charges = [
        {
            "name": charge.name or f"demand {place + 1}",
            "peak_so_far_kw": before_kw[place],
            "chance": float(np.mean([place in each for each in rises[1:]])),
        }
        for place, charge in enumerate(site.tariff.demand)
        if charge.per != "day" and plant.case.peak_steps[place, plant.step + lead : plant.step + steps].any()
    ]
    summary = {
        "format": FORMAT,
        "study": "advice",
        "name": site.name,
        "day": f"{day:%Y-%m-%d}",
        "strategy": site.control.strategy,
        "step_minutes": minutes,
        "replayed_since": f"{since:%Y-%m-%d}",
        "measured": dict(measured or {}),
        "scenarios": _SCENARIOS,
        "chance_of_new_peak": float(np.mean([bool(each) for each in rises[1:]])),
        "demand_charges": charges,
        "units": _units(site, plan),
        "warnings": [*site.read_warnings, *warnings],
        "site": site.with_defaults(),
        "versions": versions(),
    }
    return Advice(summary, plan.reindex(columns=list(dict.fromkeys([*plan.columns, IMPORT_TARGET]))))


def _replayed(site: Site, progress: Progress) -> Plant:
    """Dispatched over the open bill, or over the year where a yearly limit or a ratchet bears on tomorrow."""
    raw = read_site_loads(site)
    if site.period.end:
        raw = raw.loc[: f"{site.period.end}"]
    if len(raw) < 2:
        raise InputError(f"{site.source}: {site.loads_name} has no loads up to period.end. Change [period].")
    loads = with_sources(site, raw, site.loads_name)
    known = site.tariff.in_billing_periods(Timeline.of(loads.index, site.timezone))
    own = None if site.forecast.history else raw
    with muted():
        is_yearly = any(each.per == "year" for each in Setting(site, own).case(known.start.date(), {}).ledgers)
    month = len(known.months) - 1
    month = (
        max(month - 12, 0)
        if site.tariff.ratchets
        else int(np.searchsorted(known.month_year, known.month_year[month]))
        if is_yearly
        else month
    )
    start = known.index[known.month_edges[month]]
    plant = Plant(Setting(site, own, loads[loads.index < start.normalize()]), start.date())
    steps = Timeline(start.ceil(f"{plant.case.timeline.step_minutes}min"), plant.case.timeline.step_minutes, 1)
    count = (known.end - steps.start) // pd.Timedelta(minutes=steps.step_minutes)
    rows = resample_frame(
        loads[[name for name in (*LOAD_COLUMNS, OUTDOOR) if name in loads]],
        Timeline(steps.start, steps.step_minutes, count),
    )
    plant.rest_until(plant.step_of(steps.start))
    for done, values in enumerate(rows.to_dict("records"), 1):
        plant.decide(Reading({str(name): kw for name, kw in values.items()}))
        plant.close({})
        progress("So far", done / count)
    return plant


def _correct(plant: Plant, measured: Mapping[str, float]) -> None:
    bounds = {
        name: ends for name, ends in plant.measurable().items() if name.endswith("_kwh") or name.startswith("peak")
    }
    for name, value in measured.items():
        if name not in bounds:
            raise InputError(
                f"--measured {name} is not known.{suggest(name, bounds)} Choose from: {', '.join(bounds)}."
            )
        if not (isinstance(value, int | float) and bounds[name][0] <= value <= bounds[name][1]):
            raise InputError(f"--measured {name} is {value!r}. Give a number from 0 to {bounds[name][1]:g}.")
    plant.correct(measured)


def _rises(plant: Plant, plan: pd.DataFrame, before_kw: list[float]) -> set[int]:
    """The positions of the monthly charges whose peak a day raises."""
    case, day = plant.case, Timeline.of(plan.index)
    first = plant.step_of(day.start)
    means_kw = plan["grid_kw"].groupby(case.step_window[first : first + len(plan)]).transform("mean").to_numpy()
    return {
        place
        for place, charge in enumerate(case.site.tariff.demand)
        if charge.per != "day"
        and means_kw.max(initial=0.0, where=case.peak_steps[place, first : first + len(plan)])
        > before_kw[place] * (1 + _NEW_PEAK) + case.trace_kw
    }


def _units(site: Site, plan: pd.DataFrame) -> list[dict[str, Any]]:
    """Each dispatched unit's label, and its column in the plan."""
    equipment = site.equipment
    return [
        {
            "label": unit.title + f" {unit.name}" * (f"{unit.key}_kw" in plan and unit.key != unit.stem),
            "column": name,
            "stores": unit in equipment.stores,
        }
        for unit in (*equipment.converters, *equipment.stores, *equipment.flexible)
        if (
            name := next(
                (each for each in (f"{unit.key}_kw", f"{unit.key}_deferred_kw", unit.total_name()) if each in plan),
                None,
            )
        )
    ]
