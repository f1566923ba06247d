"""A site with no end date. Its time is laid out a year at a time, since a case needs a timeline."""

import os
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.control.strategies import CAUSAL
from cosim.errors import InputError
from cosim.forecast.fitted import FittedLoads, fit_loads
from cosim.hosts.inputs import steps_minutes, with_fuels
from cosim.hosts.outdoors import usual_outdoor_c
from cosim.hosts.site_loads import read_history, with_sources
from cosim.hosts.vehicles import chargers
from cosim.io.schema import read_toml
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.sites.file import as_data, find_site, site_from
from cosim.sites.site import Period, Site
from cosim.system.case import Case

_READINGS = "/readings"  # stands for the load file that a live site does not have
_BEYOND_HISTORY = 5  # times its highest load: a larger reading is taken for a fault. A judgement
MonthPeaks = dict[str, dict[str, float]]
"""By the position in `tariff.peaks`, as text, and then by month: the peaks that a ratchet may look back on."""


def live_site(site: Site | str | os.PathLike[str]) -> Site:
    if isinstance(site, Site):
        return site
    file = find_site(Path(site))
    data = read_toml(file)
    if "building" not in data and "loads" not in data:
        if "history" not in data.get("forecast", {}):
            raise InputError(f"{file} needs forecast.history, a file of past loads. A year of them is best.")
        data["loads"] = {"file": _READINGS}
    return site_from(data, str(file), file.parent)


def _refuse_what_needs_the_future(site: Site) -> None:
    tariff, events = site.tariff, site.tariff.critical_peak
    listed = "would be drawn at random. List those that are called, or give []"
    problems = {
        "[building] is a model. Write its loads with `cosim loads`, and use that file": site.building,
        f"`{site.control.strategy}` needs the future. Choose another strategy": site.control.strategy not in CAUSAL,
        "tariff.real_time.file holds past prices. Give price_per_kwh with the loads": tariff.real_time
        and tariff.real_time.file,
        "carbon.grid_file holds past factors. Give carbon.grid_kg_per_kwh in its place": site.carbon.grid_file,
        f"tariff.critical_peak.events {listed}": events and events.events is None,
        f"tariff.alerts.times {listed}": tariff.has_system_peaks and tariff.alerts.times is None,
        f"demand_response.events {listed}": any(each.events is None for each in site.demand_response),
        "[[ev_charging]] has past sessions, and no way to report a vehicle as it comes": chargers(site),
        "resilience.critical_zones needs a model. Give critical_kw in its place": site.resilience.critical_zones,
    }
    if found := [f"{site.source}: for a real plant, {problem}." for problem, applies in problems.items() if applies]:
        raise InputError("\n".join(found))


class Setting:
    """`before` holds any metered loads that lead up to the first reading."""

    def __init__(self, site: Site, history: pd.DataFrame | None = None, before: pd.DataFrame | None = None) -> None:
        _refuse_what_needs_the_future(site)
        if history is None and site.forecast.history is None:
            raise InputError(f"{site.source} needs forecast.history, a file of past loads. A year of them is best.")
        site = site.changed(period=Period())
        self.history = read_history(site) if history is None else with_sources(site, history, site.loads_name)
        # What is to come is never the history itself.
        forecast = site.forecast.model_copy(update={"history": site.forecast.history or Path("/history")})
        self.site = with_fuels(site.changed(loads={"file": _READINGS}, forecast=forecast), self.history)
        data_minutes, self._before = Timeline.of(self.history.index).step_minutes, before
        self.step_minutes = steps_minutes(site, data_minutes, False)[1]
        self._window_minutes = site.tariff.window_minutes(data_minutes)
        self._fitted: FittedLoads | None = None

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The least and the most that a reading of each column can be."""
        highest = self.history[list(LOAD_COLUMNS)].abs().max()
        any_kw = _BEYOND_HISTORY * max(highest.drop("price_per_kwh").max(), self.site.size_kw)
        found = dict.fromkeys(LOAD_COLUMNS, (0.0, any_kw))
        electric_kw = _BEYOND_HISTORY * highest["electric_kw"]
        found["electric_kw"] = -electric_kw * bool(self.history["electric_kw"].min() < 0), electric_kw
        return found | {"price_per_kwh": (-100.0, 100.0), OUTDOOR: (-70.0, 60.0)}

    def case(self, first: date, earlier_kw: MonthPeaks) -> Case:
        """To the end of the next January, or of the next year where a ratchet reaches that far."""
        site = self._with_earlier_peaks(first, earlier_kw)
        last = (
            date(first.year + 2, 1, 31) if site.tariff.ratchets else date(first.year + 1 + (first.month == 12), 2, 28)
        )
        timeline = site.tariff.in_billing_periods(Timeline.of_days(first, last, self.step_minutes, site.timezone))
        if self._fitted is None:
            self._fitted = fit_loads(site, timeline, self.history, self._before)
        usual_c, fitted = usual_outdoor_c(site, self.history, self.history, timeline), self._fitted
        return Case(site, timeline, self.history, self._window_minutes, usual_outdoor_c=usual_c, fit=lambda: fitted)

    def _with_earlier_peaks(self, first: date, earlier_kw: MonthPeaks) -> Site:
        tariff: dict[str, Any] = as_data(self.site.tariff)
        for own, (ratchet, positions) in self.site.tariff.ratchets.items():
            # With no earlier peak at all, a ratchet would take next year's months for last year's.
            known = {f"{first.year - 1}-01": 0.0} | ratchet.earlier_peaks_kw
            for month, kw in (each for position in positions for each in earlier_kw.get(str(position), {}).items()):
                known[month] = max(known.get(month, 0.0), kw)
            (tariff if own == len(self.site.tariff.demand) else tariff["demand"][own])["ratchet"][
                "earlier_peaks_kw"
            ] = known
        return self.site.changed(tariff=tariff) if self.site.tariff.ratchets else self.site
