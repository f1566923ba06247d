"""A table is fitted on one part of the period, and scored against `stochastic` on the other."""

import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from cosim.control.table import levelled
from cosim.errors import InputError, collect_warnings, muted, warn
from cosim.hosts.inputs import Inputs, prepare
from cosim.hosts.record import Progress
from cosim.hosts.site_loads import read_site_loads
from cosim.report.rules import rules_page
from cosim.sites.control import TableRow
from cosim.sites.file import as_data, to_toml
from cosim.sites.site import Period, Site
from cosim.studies.results.result import FORMAT, SUMMARY, Result, summary_json, write_folder
from cosim.studies.results.summary import versions
from cosim.studies.rules.rows import Recipe, Teacher
from cosim.studies.running.run import as_site, run_on

MARK = "# Written by `cosim rules`."
_LEAST_DAYS = 14  # so that each half has a working week
_LIMIT_SHARES = 1.15, 1.4, 0.85, 0.7  # beside 1. Each pair is followed only while it gains


@dataclass
class Rules:
    site: Site
    """Under the `table` strategy."""
    summary: dict[str, Any]

    def save(self, folder: str | os.PathLike[str]) -> Path:
        files: dict[str, str | Path] = {
            "site.toml": f"{MARK}\n{to_toml(self.site)}",
            "report.html": rules_page(self.summary),
        }
        write_folder(Path(folder), files | {SUMMARY: summary_json(self.summary)})
        return Path(folder)


@dataclass
class _Part:
    """Some billing months of a run."""

    inputs: Inputs
    months: Sequence[str]

    def run(self, **control: Any) -> Result:
        case = copy.copy(self.inputs.case)
        case.site = case.site.with_control(**control)
        return run_on(replace(self.inputs, case=case))

    def savings(self, result: Result) -> float:
        costs = result.bills[result.bills["month"].astype(str).isin(self.months)].groupby("case")["cost"].sum()
        return float(costs.get("baseline", 0.0) - costs.get("run", 0.0))

    def describe(self) -> str:
        timeline = self.inputs.timeline
        whole = f"{timeline.start:%Y-%m-%d} to {timeline.index[-1]:%Y-%m-%d}"
        return whole if len(self.months) == len(timeline.months) else ", ".join(self.months)


def derive_rules(site: Site | str | os.PathLike[str], progress: Progress | None = None) -> Rules:
    """A table of rules, scored against `stochastic`. A building is run on its baseline loads, as with `--static`."""
    site, told = as_site(site), progress or (lambda *_: None)
    if not site.equipment.units:
        raise InputError(f"{site.source} has nothing to dispatch. Add a generator, a store or a measure.")
    with collect_warnings() as warnings:
        fit, test = _parts(site, progress)
        told("Optimiser", 0)
        optimised = fit.run(strategy="stochastic")
        tested = optimised if test.inputs is fit.inputs else test.run(strategy="stochastic")
        # A peak that a failure set says nothing of the limit to hold.
        calm = replace(fit, inputs=replace(fit.inputs, available=np.ones_like(fit.inputs.available)))
        with muted():
            rows = _best_rows(calm, optimised if fit.inputs.available.all() else calm.run(strategy="stochastic"), told)
        ruled_run = fit.run(strategy="table", table=rows)
        scored_run = ruled_run if test.inputs is fit.inputs else test.run(strategy="table", table=rows)
        savings, possible = test.savings(scored_run), test.savings(tested)
        if savings < 0:
            warn("The table loses money in the months on which it was scored. Do not use it.")
        elif savings > 1.01 * possible > 0:
            warn("The table beat the optimiser in the months on which it was scored. Do not count on that in others.")
    ruled = site.with_control(strategy="table", table=rows)
    summary = {
        "format": FORMAT,
        "study": "rules",
        "name": site.name,
        "rows": [as_data(row) for row in rows],
        "fitted": {
            "on": fit.describe(),
            "savings": fit.savings(ruled_run),
            "stochastic_savings": fit.savings(optimised),
        },
        "scored": {"on": test.describe(), "savings": savings, "stochastic_savings": possible},
        "share_of_stochastic": savings / possible if possible > 0 else None,
        "warnings": [*site.read_warnings, *warnings],
        "site": site.with_defaults(),
        "versions": versions(),
    }
    return Rules(ruled, summary)


def _parts(site: Site, progress: Progress | None) -> tuple[_Part, _Part]:
    """Every other month, so that both parts have each season. A shorter period is cut in halves."""
    if site.building:
        from cosim.hosts.energyplus.buildings.baseline import run_baseline

        baseline = run_baseline(site, progress)
        site, loads = baseline.site, baseline.loads
        if site.existing:
            warn(
                "Both strategies' savings are counted against the model's own units switched off, not against the "
                "model's own scheme."
            )
    else:
        loads = read_site_loads(site)
    site = site.without_outages().with_control(strategy="stochastic")

    def part(period: Period) -> _Part:
        inputs = prepare(site.changed(period=period), loads, site.loads_name or "the baseline run")
        return _Part(inputs, [str(month) for month in inputs.timeline.months])

    whole = part(site.period)
    timeline = whole.inputs.timeline
    months = [name for name, days in zip(whole.months, timeline.month_days, strict=True) if days >= _LEAST_DAYS]
    if len(months) > 1:
        return replace(whole, months=months[::2]), replace(whole, months=months[1::2])
    first, end = timeline.start.ceil("D").date(), timeline.end.floor("D").date()
    if (days := (end - first).days) < _LEAST_DAYS:
        raise InputError(
            f"{site.source}: the period has {days} whole days, but rules are fitted on one half and scored on the "
            f"other. Give at least {_LEAST_DAYS}."
        )
    if site.demand_response:
        raise InputError(
            f"{site.source}: half a month is too short for a baseline of [[demand_response]]. Give two months."
        )
    middle = first + timedelta(days=(days + 1) // 2)
    warn(
        "The period is short, so the table takes every season to be like it. For use all year, fit it on a whole year."
    )
    return part(Period(start=first, end=middle - timedelta(days=1))), part(
        Period(start=middle, end=end - timedelta(days=1))
    )


def _best_rows(fit: _Part, taught: Result, progress: Progress) -> tuple[TableRow, ...]:
    """One part of the recipe is changed at a time, and kept if the table then saves more."""
    inputs, case = fit.inputs, fit.inputs.case
    table = case.actual_table(inputs.loads, 1.0, case.rates.alert_price)[:, 0]
    is_fitted = np.isin(case.timeline.months.astype(str), fit.months)[case.timeline.month]
    teacher, tried = Teacher(case, table, taught, is_fitted), dict[tuple[TableRow, ...], float]()

    def savings(recipe: Recipe) -> float:
        if (rows := tuple(teacher.rows(recipe))) not in tried:
            progress("Tables", len(tried) / (3 + len(_LIMIT_SHARES)))
            tried[rows] = fit.savings(fit.run(strategy="table", table=rows))
        return tried[rows]

    best = max([Recipe(), Recipe(copies_hours=True)], key=savings)
    if levelled(case.site.equipment):
        best = max([best, replace(best, trades=True)], key=savings)
    for shares in _LIMIT_SHARES[:2], _LIMIT_SHARES[2:]:
        for share in shares:
            if savings(other := replace(best, limit_share=share)) <= savings(best):
                break
            best = other
    progress("Tables", 1)
    return tuple(teacher.rows(best))
