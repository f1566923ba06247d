"""The years after the first, in which arrays degrade, batteries fade and carbon law changes.

Each cause is dispatched by itself in a few states, and their effects are added. A year's carbon cost then follows
exactly from its imports and its fuel.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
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


def law_years(site: Site, period_year: int) -> IntArray:
    return (site.economics.first_year or period_year) + np.arange(site.economics.years)


def carbon_costs(site: Site, years: IntArray, import_kwh: Numbers, fuel_kg: Numbers) -> FloatArray:
    """For each of some calendar years. `fuel_kg` is all that does not go by `carbon.grid_kg_per_kwh`."""
    carbon = site.carbon
    kg = import_kwh * carbon.grid_factors(years) + fuel_kg
    over_kg = np.maximum(kg - carbon.limits_kg(years), 0)
    return np.asarray((kg * carbon.price_per_tonne + over_kg * carbon.penalty_per_tonne) / 1000)


def beyond_first_price(site: Site, years: IntArray, import_kwh: float, fuel_kg: float) -> FloatArray:
    """For an estimate that has the first year's carbon price in it already."""
    first_kg = import_kwh * site.carbon.grid_factors(years)[0] + fuel_kg
    return np.asarray(carbon_costs(site, years, import_kwh, fuel_kg) - first_kg * site.carbon.price_per_tonne / 1000)


def _figures(site: Site, summary: Summary) -> dict[str, float]:
    """Of a year."""
    factor = site.carbon.grid_factors(law_years(site, int(summary["period"]["start"][:4])))[0]
    figures = saved_by(summary) | {f"output {key}": kwh for key, kwh in summary["output_kwh"].items()}
    for case in "", "baseline_":
        figures[f"{case}import_kwh"] = summary[f"{case}import_kwh"]
        figures[f"{case}fuel_kg"] = summary[f"{case}emissions_kg"] - summary[f"{case}import_kwh"] * factor
    return {key: value / max(round(summary["period"]["days"] / 365.25), 1) for key, value in figures.items()}


def _states(site: Site, first: Mapping[str, float], years: IntArray) -> Iterator[tuple[str, list[Site], FloatArray]]:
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
        laws = np.column_stack([carbon.grid_factors(years), carbon.limits_kg(years)])
        law_of_year = np.cumsum(np.append(False, (laws[1:] != laws[:-1]).any(axis=1)))
        chosen = np.unique(np.linspace(0, law_of_year[-1], _MOST_LAWS + 1).round())
        nearest = np.abs(law_of_year[:, None] - chosen).argmin(axis=1)
        if later := years[np.searchsorted(law_of_year, chosen[1:])].tolist():
            sites = [site.changed(economics=site.economics.model_copy(update={"first_year": year})) for year in later]
            yield f"the carbon law of {', '.join(map(str, later))}", sites, np.eye(len(chosen))[nearest, 1:]


def life_of(site: Site, summary: Summary, dispatch: Dispatch | None = None) -> Life:
    """From a run of whole years. With no `dispatch`, the plant runs in every year as it did then."""
    first, years = _figures(site, summary), law_years(site, int(summary["period"]["start"][:4]))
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
