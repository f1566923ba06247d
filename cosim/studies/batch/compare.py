"""Strategies on the same loads and outages."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from cosim.control.interface import Controller
from cosim.control.named import is_class_name
from cosim.errors import InputError, RunError, collect_warnings, warn
from cosim.hosts.record import Progress
from cosim.report.losses import HALF_CENT
from cosim.sites.site import STRATEGIES, Site
from cosim.studies.batch.jobs import PackedController, Packer
from cosim.studies.batch.workers import check_workers, run_locally
from cosim.studies.results.result import FORMAT
from cosim.studies.results.shares import no_bound_note, why_above_perfect
from cosim.studies.results.table import StudyResult, figures
from cosim.studies.running.run import as_site, with_strategy

MAX_DRAWS = 1000
_NOTABLE = 0.001  # of the possible savings: the last digit of a share, as it is shown
_BOUND = "perfect"


def compare(
    site: Site | str | os.PathLike[str],
    strategies: Sequence[str | Controller] | None = None,
    *,
    static: bool = False,
    draws: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
    timeseries: bool = False,
) -> StudyResult:
    """A row for each strategy, with means over `draws` histories of failures. `perfect` always runs, for the shares.

    Among `strategies`, a controller of your own is an object, of which each run gets a copy, or "module:Class".
    With `timeseries`, the result keeps that of each run.
    """
    site = as_site(site)
    check_workers(workers)
    if not 1 <= draws <= MAX_DRAWS:
        raise InputError(f"--draws is {draws}. Give a number from 1 to {MAX_DRAWS:,}.")
    left_out = {"stochastic-full", *(name for name in ("schedule", "table") if not getattr(site.control, name))}
    own, given = _own_controllers(strategies or ())
    names = list(dict.fromkeys(given or site.study.strategies or (n for n in STRATEGIES if n not in left_out)))
    packer = Packer()
    jobs = {
        (name, draw): packer.pack(
            with_strategy(site, None if name in own else name),
            static or site.study.static,
            draw,
            own.get(name),
            timeseries,
        )
        for name in dict.fromkeys([*names, _BOUND])
        for draw in range(draws)
    }
    runs: dict[str, dict[str, Any]] = {}
    for job, outcome in run_locally(list(jobs.values()), packer, workers):
        if "error" in outcome:
            kind = InputError if outcome["is_input"] else RunError
            raise kind(
                f"{outcome['error']} (Strategy {next(name for (name, _), each in jobs.items() if each is job)}.)"
            )
        runs[job.key] = outcome
        if progress:
            progress("Strategies", len(runs) / len(jobs))

    each = pd.DataFrame([{"strategy": name, "draw": n, **figures(runs[job.key])} for (name, n), job in jobs.items()])
    groups = each.drop(columns="draw").groupby("strategy", sort=False)
    table = groups.mean()
    possible = float(table["savings"][_BOUND])
    excess = table["savings"] - possible
    shares = (table["savings"] / possible).mask(excess.abs() <= HALF_CENT, 1.0)
    table.insert(2, "share_of_possible", shares if possible > HALF_CENT else float("nan"))
    summaries = {name: [runs[jobs[name, n].key] for n in range(draws)] for name in table.index}
    table["above_perfect"] = [
        why_above_perfect(excess[name], summaries[name], summaries[_BOUND]) if excess[name] > HALF_CENT else ""
        for name in table.index
    ]
    if draws > 1:
        table.insert(3, "savings_min", groups["savings"].min())
        table.insert(4, "savings_max", groups["savings"].max())
        # Failures move all strategies alike, so their differences are far surer than their means.
        by_draw = each.pivot_table("savings", "draw", "strategy")
        leader = max([name for name in names if name != _BOUND] or names, key=lambda name: table["savings"][name])
        differences = by_draw.sub(by_draw[leader], axis=0)
        table.insert(5, "difference", differences.mean())
        table.insert(6, "difference_standard_error", differences.sem())
    with collect_warnings() as warnings:
        first = jobs[names[0], 0]
        said = {name: [m for run in summaries[name] for m in run["warnings"]] for name in table.index}
        for name, messages in said.items():
            for message in messages:
                warn(message if all(message in other for other in said.values()) else f"{name}: {message}")
        if ahead := list(table.index[excess > max(HALF_CENT, _NOTABLE * possible)]):
            warn(f"The shares are too high, since perfect saves less than {' and '.join(ahead)}. The table says why.")
    summary = {
        "format": FORMAT,
        "study": "compare",
        **{key: runs[first.key][key] for key in ("name", "mode", "period", "versions")},
        **next(({"forecast": run["forecast"]} for run in runs.values() if "forecast" in run), {}),
        "draws": draws,
        "possible_savings": possible,
        "no_bound": no_bound_note(summaries[_BOUND]),
        "runs": each.to_dict("records"),
        "warnings": [*first.warnings, *warnings],
        "site": site.with_defaults(),
    }
    kept = {(name, n): runs[job.key]["timeseries"] for (name, n), job in jobs.items() if timeseries and name in names}
    return StudyResult(summary, table.loc[names].reset_index(), kept)


def _own_controllers(strategies: Sequence[str | Controller]) -> tuple[dict[str, PackedController], list[str]]:
    """The user's by their rows' names, and the names of all. An object whose name is taken gets a number."""
    own, names = dict[str, PackedController](), list[str]()
    for each in strategies:
        if isinstance(each, Controller):
            name = stem = type(each).__name__ if each.name == Controller.name else each.name
            taken, number = {*STRATEGIES, *names, *(other for other in strategies if isinstance(other, str))}, 1
            while name in taken:
                name = f"{stem} {(number := number + 1)}"
            own[name] = PackedController.of(each, name)
        elif is_class_name(name := each):
            own[name] = PackedController.of(name)
        names.append(name)
    return own, names
