"""The year that sizing works on, and what a sizing method gives."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import pandas as pd

from cosim.calendars.timeline import Timeline, resample_frame
from cosim.equipment.shapes.existing import is_existing
from cosim.equipment.shapes.source import Source
from cosim.equipment.shapes.unit import Unit, identifier
from cosim.errors import InputError, warn
from cosim.hosts.inputs import cut_to_period, with_fuels
from cosim.hosts.record import Progress
from cosim.hosts.site_loads import read_site_loads
from cosim.maths.quantities import Numbers
from cosim.sites.site import Period, Site
from cosim.studies.results.finance import appraise, in_year_one, owed_after, present_value
from cosim.studies.results.purchases import emptied, on_its_tariff, purchases, with_entries

Point = tuple[float, ...]
_ROUNDED = 0.1  # sizes are rounded to this
_OVER_LIMIT_COST = 1e6  # per kWh a year: more than any plant costs that would avoid it


@dataclass
class Design:
    """A site to build, with a method's estimate for it."""

    site: Site
    point: Point
    """The amounts that the method chose."""
    saved: dict[str, Numbers]
    """A year's, or each year's, by category of the bill, before tax and fixed O&M."""
    output_kwh: dict[str, float]
    assumptions: dict[str, str] = field(default_factory=dict)
    more: dict[str, Any] = field(default_factory=dict)
    """The method's own entries for the summary."""
    over_limit_kwh: float = 0.0
    """What it would import in a year above `tariff.import_limit_kw`."""

    @property
    def savings(self) -> float:
        return sum(in_year_one(self.saved).values(), 0.0)

    @cached_property
    def npv(self) -> float:
        return present_value(purchases(self.site), self.saved, self.output_kwh, self.site.economics)

    @cached_property
    def merit(self) -> float:
        """The NPV. For a design that pays back too late, what is still owed at the limit, as a loss.

        Import above the grid's limit counts as a loss so large that keeping the limit comes first.
        """
        if not self.is_within_limits:
            return -math.inf
        most = self.site.sizing.max_payback_years
        owed = 0.0 if most is None else owed_after(most, appraise(self.site, self.saved, 1, self.output_kwh))
        return (min(self.npv, -owed) if owed > 0 else self.npv) - _OVER_LIMIT_COST * self.over_limit_kwh

    @cached_property
    def sizes(self) -> dict[str, float]:
        """Of what is bought, by section."""
        units = [unit for unit in purchases(self.site) if not unit.runs_with]
        return {each.section: sum(unit.size for unit in units if unit.section == each.section) for each in units}

    @property
    def is_within_limits(self) -> bool:
        each = self.site.sizing.limits.items()
        return all(least - _ROUNDED <= self.sizes.get(kind, 0.0) <= most + _ROUNDED for kind, (least, most) in each)

    @property
    def is_a_choice(self) -> bool:
        """Whether it may stand where nothing else pays."""
        return self.is_within_limits and not self.over_limit_kwh

    @cached_property
    def capital_cost(self) -> float:
        return sum((unit.installed_cost for unit in purchases(self.site)), 0.0)


class CriticalLoad(NamedTuple):
    """What a design must carry in a grid outage."""

    mean_kw: float
    peak_kw: float
    hours: int


class Ladder(NamedTuple):
    """Ever stronger plants, in even steps from one point to another."""

    start: Point
    end: Point
    rungs: int
    only_costs: bool = False
    """Each rung has a lower NPV than the one before."""
    is_last_resort: bool = False
    """It is climbed only if none before it gave a design."""

    def at(self, rung: int) -> Point:
        share = rung / max(self.rungs, 1)
        return tuple(round(low + (high - low) * share, 1) for low, high in zip(self.start, self.end, strict=True))


class Proposer(Protocol):
    """What the search by dispatch needs."""

    nothing: Design

    def alternatives(self, best: Design) -> list[Design]:
        """Other plants that may do better in dispatch, the likeliest first."""

    def neighbours(self, design: Design, step: float) -> list[Design]:
        """The same plant in other sizes, which differ by factors of about exp(±step)."""


class Method(Proposer, Protocol):
    left_out: list[str]
    """What it could not weigh, in sentences."""

    def bounds(self, design: Design) -> dict[str, str]:
        """By section, for each size that is the most that it would consider: who stated that, or nothing."""

    def best(self) -> Design: ...

    def details(self, design: Design) -> dict[str, Any]:
        """Its entries for the summary."""

    def site_at(self, point: Point) -> Site: ...

    def estimate(self, point: Point) -> Design: ...

    def ladders(self, point: Point, load: CriticalLoad, is_wide: bool = False) -> Iterator[Ladder]:
        """Ways to make a plant outlast an outage. Wide ones may change which units it has."""

    def retuned(self, design: Design) -> Design:
        """With the best sizes of its other equipment, for these generators and batteries."""


def without_equipment(site: Site) -> Site:
    return with_entries(site, [])


def with_what_stays(site: Site, templates: Sequence[Unit] = ()) -> Site:
    """The site with its own equipment marked as owned. A source that does not stay still gives its weather."""
    entries = []
    for entry in site.entries:
        if entry.units() and entry.owned is not False and not any(entry is each for each in templates):
            entries.append(entry.revised(owned=True))
        elif isinstance(entry, Source):
            entries.append(entry.revised(**emptied(entry)))
    return with_entries(site, entries)


def adding(base: Site, new: Sequence[Unit]) -> Site:
    """New units follow the site's own, and take other names."""
    entries = [each for each in base.entries if each.size or all(unit.section != each.section for unit in new)]
    for unit in new:
        names = {identifier(each.name or "1") for each in entries if each.section == unit.section}
        name = unit.name or "new" * bool(names)
        while identifier(name) in names:
            name = f"new {name}"[:40]
        entries.append(unit.revised(owned=False, **{"name": name} if name else {}))
    return on_its_tariff(with_entries(base, entries))


def _years_from(start: date) -> list[Period]:
    """To the day before its anniversary, or else 365 days, which is all that 8,760 hours hold of a leap year."""
    days = ((pd.Timestamp(start) + pd.DateOffset(years=1)).date() - start).days
    return [Period(start=start, end=start + timedelta(days=count - 1)) for count in (days, 365)]


def with_the_models_own(site: Site, design: Site) -> Site:
    """A design with the site's existing units and thermal mass, which only a dispatch can weigh."""
    if not (own := [entry.revised(owned=True) for entry in site.entries if _is_the_models_own(entry)]):
        return design
    new = [entry for entry in design.entries if entry.size and not entry.owned]
    return adding(with_entries(design, [*own, *(entry for entry in design.entries if entry not in new)]), new)


def without_the_models_own(site: Site) -> Site:
    """For the estimates, whose loads have the model's units under its own scheme, and its own thermostats."""
    kept = [entry for entry in site.entries if not _is_the_models_own(entry)]
    return site if len(kept) == len(site.entries) else with_entries(site, kept)


def _is_the_models_own(entry: Unit) -> bool:
    return is_existing(entry) or bool(entry.setpoints)


def sizing_year(site: Site, progress: Progress | None) -> tuple[Site, Site, pd.DataFrame]:
    """The site with a period of one year, the same with its plant fitted, and that year's hourly loads."""
    if site.building is not None:
        from cosim.hosts.energyplus.buildings.baseline import run_baseline
        from cosim.hosts.energyplus.buildings.building import Building

        own = Building(site).timeline
        start = own.start.date() if own.steps * own.step_hours >= 8760 else date(own.start.year, 1, 1)
        yearly = site.changed(period=_years_from(start)[0])
        baseline = run_baseline(without_equipment(yearly), progress)
        fitted, loads = yearly.changed(boiler=baseline.site.boiler, chiller=baseline.site.chiller), baseline.loads
    else:
        loads = read_site_loads(site)
        first, end = loads.index[0].ceil("D").date(), Timeline.of(loads.index).end + pd.Timedelta(hours=1)
        years = (year for start in (site.period.start or first, first) if start >= first for year in _years_from(start))
        if (year := next((each for each in years if each.end and each.end < end.date()), None)) is None:
            raise InputError(
                f"{site.loads_name} holds less than a year, and sizing needs all seasons. Give a whole year."
            )
        yearly = fitted = site.changed(period=year)
        loads = cut_to_period(yearly, loads, site.loads_name)
    if site.period.model_fields_set and site.period != yearly.period:
        warn(f"Sizing takes one whole year, {yearly.period.start} to {yearly.period.end}, in place of [period].")
    timeline = Timeline.of(loads.index)
    if timeline.step_minutes < 60:
        warn("The estimates of sizing work on hourly means, so they do not see shorter peaks.")
    return yearly, with_fuels(fitted, loads), resample_frame(loads, timeline.with_step(60))
