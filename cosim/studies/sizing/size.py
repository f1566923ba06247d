"""Sizing a site: a method proposes designs, and a year's dispatch chooses among them."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.equipment.generator import Generator
from cosim.errors import InputError, RunError, collect_warnings, muted, warn
from cosim.hosts.record import Progress
from cosim.hosts.site_loads import read_site_loads
from cosim.io.schema import validate
from cosim.sites.file import as_data, to_toml
from cosim.sites.site import Site
from cosim.sites.study_settings import Sizing
from cosim.studies.batch.workers import check_workers
from cosim.studies.results.result import FORMAT, SUMMARY, summary_json, table_csv, timeseries_csv, write_folder
from cosim.studies.results.summary import versions
from cosim.studies.running.check import warn_of_no_standby, warn_of_oddities
from cosim.studies.running.run import as_site, run
from cosim.studies.sizing import findings
from cosim.studies.sizing.appraiser import SECTIONS
from cosim.studies.sizing.bounds import binding, widest
from cosim.studies.sizing.dercam import DerCam
from cosim.studies.sizing.design import Design, Method, sizing_year, with_the_models_own, without_the_models_own
from cosim.studies.sizing.ornl import Ornl
from cosim.studies.sizing.reinforced import Reinforced
from cosim.studies.sizing.requirement import Requirement
from cosim.studies.sizing.search import Search, Trial


@dataclass
class SizingResult:
    summary: dict[str, Any]
    site: Site
    """The chosen design, ready to run."""
    hourly: pd.DataFrame | None = None
    """ORNL: its year, hour by hour, as the method works it out."""
    week: pd.DataFrame | None = None
    """Its dispatch in the seven days around the baseline's peak."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        from cosim.report.sizing import sizing_page

        files = {"site.toml": DESIGN_MARK + to_toml(self.site), "report.html": sizing_page(self.summary, self.week)}
        if economics := self.summary.get("economics"):
            files["cash_flow.csv"] = table_csv(pd.DataFrame(economics["cash_flow"]))
        if self.hourly is not None:
            files["hourly.csv"] = timeseries_csv(self.hourly)
        write_folder(Path(folder), files | {SUMMARY: summary_json(self.summary)})
        return Path(folder)


DESIGN_MARK = "# The design that `cosim size` chose.\n"


def size(
    site: Site | str | os.PathLike[str],
    method: str | None = None,
    progress: Progress | None = None,
    *,
    estimate: bool = False,
    closed_loop: bool = True,
    draws: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> SizingResult:
    """The design with the best NPV as dispatched, among those that `method`, "ornl" or "der-cam", proposes.

    `estimate` dispatches nothing, and gives the method's own choice. `closed_loop` ends with a building's year in it.
    """
    site = as_site(site)
    check_workers(workers)
    if site.chiller.is_driven:
        raise InputError(
            f"{site.source}: sizing does not support chiller.dispatch or chiller.reset_c. Size without them, and add "
            "them to the design's site file."
        )
    for key, value in ("method", method), ("draws", draws):
        if value is not None:
            site = site.changed(sizing=validate(Sizing, as_data(site.sizing) | {key: value}, f"--{key}"))
    if "method" not in site.sizing.model_fields_set and {*(site.sizing.technologies or ()), *site.sizing.limits} - {
        *SECTIONS
    }:
        site = site.changed(sizing=validate(Sizing, as_data(site.sizing) | {"method": "der-cam"}, "sizing"))
    # Warnings are kept apart by how much they bear on the choice.
    with collect_warnings() as of_inputs:
        warn_of_oddities(plain := without_the_models_own(site))
        yearly, fitted, loads = sizing_year(plain, progress)
        if progress:
            progress("Sizing", 0)

        def propose(each: Site, reach: float, lifted: frozenset[str]) -> Method:
            return (
                Ornl(each, loads, progress, reach)
                if site.sizing.method == "ornl"
                else DerCam(each, loads, reach, lifted)
            )

        (proposer, best, _), settings = (proposal := widest(propose, fitted)), _settings(yearly)
    if progress:
        progress("Sizing", 1)

    def as_run(design: Site) -> Site:
        return with_the_models_own(site, design.changed(**settings))

    with collect_warnings() as of_choice:
        requirement, year = None, dict[str, Any]()
        if site.sizing.survival_hours:
            requirement = Requirement(proposer.nothing.site, settings, not estimate, progress)
        if estimate:
            design, found = _by_estimate(proposer, best, requirement, progress)
        else:
            search = Search(proposer, as_run, workers, scheduler, progress)
            is_looped = bool(site.building) and closed_loop
            winner, found = _by_dispatch(search, proposer, best, requirement, is_looped, progress)
            design, year = winner.design, winner.first_year or {}
    with collect_warnings() as of_assumptions:
        if Generator.section in design.sizes:
            warn_of_no_standby(site)
        for message in proposer.left_out:
            warn(message)
        findings.warn_of_assumptions(plain, proposer.nothing.site)
        for message in year.get("warnings", ()):
            warn(message)
    with muted():
        details = proposer.details(design) | {"bounds": list(binding(propose, fitted, proposal, design))}
    chosen, economics = as_run(design.site), site.economics
    keys = (
        "discount_rate",
        "years",
        "tax_rate",
        "depreciation",
        *["bonus_depreciation"] * bool(economics.bonus_depreciation),
    )
    summary = {
        "format": FORMAT,
        "name": site.name,
        "method": site.sizing.method,
        **findings.described(design),
        **found,
        **details,
        "owned": findings.equipment(entry for entry in chosen.entries if entry.owned),
        "left_out": proposer.left_out,
        "assumptions": design.assumptions
        | {"economics": ", ".join(f"{key} = {getattr(economics, key)}" for key in keys)},
        "warnings": list(dict.fromkeys([*of_choice, *of_assumptions, *site.read_warnings, *of_inputs])),
        "site": chosen.with_defaults(),
        "versions": versions(),
    }
    hourly = proposer.hourly(design) if isinstance(proposer, Ornl) else None
    return SizingResult(summary, chosen, hourly, year.get("timeseries"))


def _by_estimate(
    method: Method, best: Design, requirement: Requirement | None, progress: Progress | None
) -> tuple[Design, dict[str, Any]]:
    design = best
    if requirement and not requirement.is_met(best):
        if not (designs := Reinforced(method, requirement, best, progress).designs):
            raise requirement.unmet()
        design = designs[0]
    found = findings.estimated(design)
    return design, found | {"survival": requirement and findings.survival(requirement, design, found, best, best.npv)}


def _by_dispatch(
    search: Search,
    method: Method,
    best: Design,
    requirement: Requirement | None,
    is_looped: bool,
    progress: Progress | None,
) -> tuple[Trial, dict[str, Any]]:
    """The search is first made without any requirement, to know what that costs."""
    free, *_ = ranking = search.ranking(best)
    if requirement and not requirement.is_met(free.design):
        reinforced = Reinforced(method, requirement, best, progress)
        if reinforced.designs:
            search, best = search.at_any_cost(reinforced), reinforced.designs[0]
            stronger = search.ranking(best)
            search.trials |= {each.design.point: each for each in ranking}
            ranking = [*ranking, *(each for each in stronger if all(each is not other for other in ranking))]
            ranking.sort(key=lambda each: each.rank, reverse=True)
    may_lose = (
        not method.nothing.is_a_choice
        or search.nothing.over_limit_kwh
        or (requirement and not requirement.is_met(method.nothing))
    )
    for winner in ranking:
        if requirement and not requirement.is_met(winner.design):
            continue
        search.follow(winner)
        looped = _closed_loop(winner, progress) if is_looped and winner is not search.nothing else None
        if looped is None or may_lose or min(looped["npv"], looped["mean_npv"]) >= 0:
            break
        findings.warn_of_loss_in_closed_loop(winner, looped)
    else:
        assert requirement  # or buying nothing would have ended the loop
        raise requirement.unmet()
    found = findings.dispatched(search, winner, best, looped, requirement.missed if requirement else set())
    survival = requirement and findings.survival(requirement, winner.design, found, free.design, free.npv)
    return winner, found | {"survival": survival}


def _settings(site: Site) -> dict[str, Any]:
    """A closed loop fits the plant for itself. Hourly decisions on finer loads take a third of the time."""
    if site.loads and not site.control.step_minutes and Timeline.of(read_site_loads(site).index).step_minutes < 60:
        warn("The design decides once an hour, as its site file says. For shorter steps, set control.step_minutes.")
        site = site.with_control(step_minutes=60)
    return {"boiler": site.boiler, "chiller": site.chiller, "control": site.control}


def _closed_loop(trial: Trial, progress: Progress | None) -> dict[str, Any] | None:
    """The year of the first history of failures. `mean_npv` moves the static mean by as much as that year moves."""
    try:
        summary = run(trial.site, progress=progress).summary
    except RunError as error:
        warn(f"The design's year in closed loop failed, so its figures are static only. {error}")
        return None
    economics = summary.get("economics") or trial.economics
    return {
        "npv": economics["npv"],
        "static_npv": trial.npvs[0],
        "mean_npv": trial.npv + economics["npv"] - trial.npvs[0],
        "first_year_savings": economics["first_year_savings"],
        "self_check_passed": summary["self_check"]["passed"],
    }
