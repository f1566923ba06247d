"""The years after the first, in which arrays degrade, batteries fade and carbon law changes.

Each cause is dispatched by itself in a few states, and their effects are added. A year's carbon cost then follows
exactly from its imports and its fuel.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.equipment.shapes.unit import Unit
from cosim.maths.quantities import Numbers
from cosim.sites.site import Site
from cosim.studies.results.finance import discount_factors
from cosim.studies.results.purchases import saved_by

Summary = Mapping[str, Any]
Dispatch = Callable[[list[Site]], list[Summary]]
"""Runs each site's period on static loads."""
_STRAIGHT = 0.1  # a judgement: over a smaller loss than this, savings follow a straight line
_MOST_LAWS = 3  # further states of the carbon law that are dispatched
_USUAL_CYCLES = 365  # of a battery that has not been dispatched yet


@dataclass
class Life:
    """Each value has an entry for each year of the horizon, at the first year's prices."""

    saved: dict[str, Numbers]
    output_kwh: dict[str, Numbers]
    causes: list[str] = field(default_factory=list)
    """What was dispatched beyond the first year, in words."""

    def less(self, other: "Life") -> "Life":
        """Beyond what other equipment, which is a part of this, saves by itself."""
        saved = {key: amount - other.saved[key] for key, amount in self.saved.items()}
        return Life(saved, self.output_kwh, self.causes)


def _shares_left(site: Site, unit: Unit, output_kwh: float) -> FloatArray:
    """A replacement is as new."""
    years = site.economics.years
    return unit.share_left(np.arange(years) % (unit.life_years or years) * 1.0, output_kwh)


def levelised_site(site: Site) -> Site:
    """With each unit worn to its mean over the horizon, weighted by present worth, so that one year stands for all."""
    weights = discount_factors(site.economics.discount_rate, site.economics.years)

    def levelised(unit: Unit) -> Unit:
        shares = _shares_left(site, unit, _USUAL_CYCLES * unit.size) if unit.size else np.ones(1)
        return unit.worn_to(float(np.average(shares, weights=weights))) if shares.min() < 1 else unit

    return site.with_each(levelised)


def law_years(site: Site, start: datetime) -> FloatArray:
    """When each year of the horizon starts: 2024.5 for July 2024."""
    passed = (start.timetuple().tm_yday - 1) / 365
    return np.asarray((site.economics.first_year or start.year) + passed + np.arange(site.economics.years))


def _blended(of_years: Callable[[IntArray], FloatArray], years: FloatArray) -> FloatArray:
    """A year that starts after January lies under two calendar years' laws. Emissions count as even through it."""
    first = years.astype(int)
    return np.asarray(of_years(first) * (1 - years + first) + of_years(first + 1) * (years - first))


def grid_factors(site: Site, years: FloatArray) -> FloatArray:
    return _blended(site.carbon.grid_factors, years)


def share_over_limit(site: Site, years: FloatArray, kg: Numbers) -> FloatArray:
    """The part of each year in which these yearly emissions pay the penalty."""
    return _blended(lambda each: (kg > site.carbon.limits_kg(each)) * 1.0, years)


def carbon_costs(site: Site, years: FloatArray, import_kwh: Numbers, fuel_kg: Numbers) -> FloatArray:
    """For each of `law_years`. `fuel_kg` is all that does not go by `carbon.grid_kg_per_kwh`."""
    carbon = site.carbon

    def costs(calendar_years: IntArray) -> FloatArray:
        kg = import_kwh * carbon.grid_factors(calendar_years) + fuel_kg
        over_kg = np.maximum(kg - carbon.limits_kg(calendar_years), 0)
        return np.asarray((kg * carbon.price_per_tonne + over_kg * carbon.penalty_per_tonne) / 1000)

    return _blended(costs, years)


def beyond_first_price(site: Site, years: FloatArray, import_kwh: float, fuel_kg: float) -> FloatArray:
    """For an estimate that has the first year's carbon price in it already."""
    first_kg = import_kwh * grid_factors(site, years)[0] + fuel_kg
    return np.asarray(carbon_costs(site, years, import_kwh, fuel_kg) - first_kg * site.carbon.price_per_tonne / 1000)


def baseline_costs(site: Site, summary: Summary) -> dict[str, Numbers]:
    """By category, for each year of the horizon."""
    first, count = _figures(site, summary), _year_count(summary)
    later = carbon_costs(site, _years_of(site, summary), first["baseline_import_kwh"], first["baseline_fuel_kg"])
    costs: dict[str, Numbers] = {key: summary["baseline_cost"][key] / count for key in saved_by(summary)}
    return costs | {"carbon": np.append(costs["carbon"], later[1:])}


def _years_of(site: Site, summary: Summary) -> FloatArray:
    return law_years(site, datetime.fromisoformat(summary["period"]["start"]))


def _year_count(summary: Summary) -> int:
    return max(round(float(summary["period"]["days"]) / 365.25), 1)


def _figures(site: Site, summary: Summary) -> dict[str, float]:
    """Of a year."""
    factor = grid_factors(site, _years_of(site, summary))[0]
    figures = saved_by(summary) | {f"output {key}": kwh for key, kwh in summary["output_kwh"].items()}
    for case in "", "baseline_":
        figures[f"{case}import_kwh"] = summary[f"{case}import_kwh"]
        figures[f"{case}fuel_kg"] = summary[f"{case}emissions_kg"] - summary[f"{case}import_kwh"] * factor
    return {key: value / _year_count(summary) for key, value in figures.items()}


def _states(site: Site, first: Mapping[str, float], years: FloatArray) -> Iterator[tuple[str, list[Site], FloatArray]]:
    """For each cause: its words, the sites to dispatch, and [year, site]: the weight of each one's effect."""
    for entry in (entry for entry in site.entries if entry.size):
        shares = _shares_left(site, entry, first.get(f"output {entry.key}", 0.0))
        if (least := float(shares.min())) < 1:
            points = [least, *[(1 + least) / 2] * (least < 1 - _STRAIGHT), 1.0]
            worn = [site.with_each(lambda u, e=entry, p=point: u.worn_to(p) if u is e else u) for point in points[:-1]]  # type: ignore[misc]
            weights = np.array([np.interp(shares, points, each) for each in np.eye(len(points))[:-1]]).T
            yield f"{entry.label} at down to {least:.0%} of new", worn, weights
    carbon = site.carbon
    if carbon.changes_by_year and (carbon.price_per_tonne or carbon.penalty_per_tonne) and site.equipment.units:
        main = np.round(years).astype(int)
        laws = np.column_stack([carbon.grid_factors(main), carbon.limits_kg(main)])
        law_of_year = np.cumsum(np.append(False, (laws[1:] != laws[:-1]).any(axis=1)))
        chosen = np.unique(np.linspace(0, law_of_year[-1], _MOST_LAWS + 1).round())
        nearest = np.abs(law_of_year[:, None] - chosen).argmin(axis=1)
        if len(later := np.searchsorted(law_of_year, chosen[1:])):
            each_year = (site.economics.model_copy(update={"first_year": int(year)}) for year in years[later])
            sites = [site.changed(economics=economics) for economics in each_year]
            yield f"the carbon law of {', '.join(map(str, main[later]))}", sites, np.eye(len(chosen))[nearest, 1:]


def life_of(site: Site, summary: Summary, dispatch: Dispatch | None = None) -> Life:
    """From a run of whole years. With no `dispatch`, the plant runs in every year as it did then."""
    first, years = _figures(site, summary), _years_of(site, summary)
    yearly = {key: np.full(len(years), value) for key, value in first.items()}
    states = list(_states(site, first, years)) if dispatch else []
    if dispatch and states:
        # A closed loop's later years differ from its first as the static ones do.
        sites = [site] * (summary["mode"] != "static") + [each for _, own, _ in states for each in own]
        figures = [_figures(each, run) for each, run in zip(sites, dispatch(sites), strict=True)]
        usual = first if summary["mode"] == "static" else figures.pop(0)
        weights = np.hstack([own for _, _, own in states])
        yearly = {key: each + weights @ [one[key] - usual[key] for one in figures] for key, each in yearly.items()}
    run, baseline = (
        carbon_costs(site, years, yearly[f"{c}import_kwh"], yearly[f"{c}fuel_kg"]) for c in ("", "baseline_")
    )
    yearly["carbon"] = np.append(first["carbon"], (baseline - run)[1:])
    output_kwh: dict[str, Numbers] = {key: yearly[f"output {key}"] for key in summary["output_kwh"]}
    return Life({key: yearly[key] for key in saved_by(summary)}, output_kwh, [words for words, _, _ in states])
