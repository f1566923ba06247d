"""Every combination of some site keys. Finished cases are kept by content."""

import json
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.control.named import is_class_name
from cosim.equipment.shapes.unit import Unit
from cosim.errors import InputError, collect_warnings, warn
from cosim.hosts.record import Progress
from cosim.io.files import write_text
from cosim.io.schema import read_toml
from cosim.report.losses import HALF_CENT
from cosim.sites.file import as_data, find_site, parse_value, site_from
from cosim.sites.site import Site
from cosim.studies.batch.jobs import Job, Outcome, Packer, failure
from cosim.studies.batch.workers import check_workers, run_locally, run_on_cluster
from cosim.studies.results.finance import present_value
from cosim.studies.results.life import baseline_costs
from cosim.studies.results.result import FORMAT, check_writable, summary_json, writing_to
from cosim.studies.results.summary import versions
from cosim.studies.results.table import COLUMNS, StudyResult, figures

STRATEGY = "control.strategy"
MAX_CASES = 10_000
_TOKEN = re.compile(r"""(?<!\w)"[^"]*"|(?<!\w)'[^']*'|.""", re.DOTALL)


def parse_vary(flags: Iterable[str]) -> dict[str, list[Any]]:
    """From `KEY=v1,v2`. Commas inside quotes, lists and tables do not separate values."""
    vary: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        values, depth = [""], 0
        for token in _TOKEN.findall(text):
            depth += (token in "[{") - (token in "]}")
            if token == "," and not depth:
                values.append("")
            else:
                values[-1] += token
        if not key or not all(value.strip() for value in values):
            raise InputError(f"--vary {flag}: write it as KEY=v1,v2, such as generator.capacity_kw=300,500.")
        if re.search(r"(^|,)\d{1,3},0\d\d(?!\d)", text):
            raise InputError(f"--vary {flag}: commas separate values here. Write 1000, not 1,000.")
        if key in vary:
            raise InputError(f"--vary {key} is given twice. Put all its values in one.")
        vary[key] = [parse_value(value.strip()) for value in values]
    return vary


def _cell(value: Any) -> Any:
    if isinstance(value, list | tuple | dict | bool):
        return json.dumps(value, default=str)
    return value if isinstance(value, int | float) and math.isfinite(value) else str(value)


def _kept(path: Path) -> Outcome | None:
    try:
        outcome: Outcome = json.loads(path.read_bytes())
        figures(outcome)
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return outcome


def sweep(
    site: Site | str | os.PathLike[str],
    vary: Mapping[str, Sequence[Any]] | None = None,
    *,
    out: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    static: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    controller: str | None = None,
) -> StudyResult:
    """Runs the cases that `out` does not hold yet, and saves the result there. A failed case has an `error`.

    `controller` is a strategy's name, or your own as "module:Class". So are the values of `control.strategy` in `vary`.
    """
    check_workers(workers)
    file = Path(site.source) if isinstance(site, Site) else find_site(Path(site))
    data, fixed = as_data(site) if isinstance(site, Site) else read_toml(file), dict(overrides or {})
    fixed |= {STRATEGY: controller} if controller else {}
    # Only what the caller names is imported. In the site file's own study.vary, it is no strategy.
    own = [name for name in (fixed.get(STRATEGY), *(vary or {}).get(STRATEGY, ())) if is_class_name(name)]

    def site_with(keys: Mapping[str, Any]) -> Site:
        plain = {key: value for key, value in keys.items() if key != STRATEGY or value not in own}
        return site_from(data, str(file), file.parent, plain)

    first = {key: values[0] for key, values in (vary or {}).items() if len(values)}
    try:
        base = site_with(fixed)
    except InputError:
        # The swept keys may be what the file lacks.
        base = site_with(fixed | first)
    vary = dict(vary or base.study.vary)
    count = math.prod(map(len, vary.values()))
    if not vary or not count:
        raise InputError("There is nothing to sweep. Add --vary KEY=v1,v2, or set study.vary in the site file.")
    if count > MAX_CASES:
        raise InputError(f"The sweep has {count:,} cases, above the limit of {MAX_CASES:,}. Give fewer values.")

    cases = [dict(zip(vary, values, strict=True)) for values in product(*vary.values())]
    packer, jobs, outcomes, sites = Packer(), dict[int, Job](), dict[int, Outcome](), dict[int, Site]()
    for number, case in enumerate(cases):
        try:
            named = (fixed | case).get(STRATEGY)
            sites[number] = site_with(fixed | case)
            jobs[number] = packer.pack(sites[number], static or base.study.static, 0, named if named in own else None)
        except InputError as error:
            outcomes[number] = failure(error)
    if not jobs:
        raise InputError(outcomes[0]["error"])
    check_writable(Path(out))
    done, reused = _run(list(jobs.values()), packer, Path(out) / "cases", workers, scheduler, progress)
    outcomes |= {number: done[job.key] for number, job in jobs.items()}
    if all(outcome.get("is_input") for outcome in outcomes.values()):
        raise InputError(outcomes[0]["error"])

    rows = []
    with collect_warnings() as warnings:
        said = [outcome["warnings"] for outcome in outcomes.values() if "error" not in outcome]
        for number, case in enumerate(cases):
            outcome, cells = outcomes[number], {key: _cell(value) for key, value in case.items()}
            name = ", ".join(f"{key} = {value}" for key, value in cells.items())
            for message in outcome.get("warnings", ()):
                warn(message if all(message in other for other in said) else f"{name}: {message}")
            ran = dict.fromkeys(COLUMNS, math.nan) if "error" in outcome else figures(outcome)
            rows.append(cells | ran | {"error": outcome.get("error", "")})
    table, today = pd.DataFrame(rows), None
    calm = {number: _calm(outcomes[number]) for number in jobs if "error" not in outcomes[number]}
    costs = [each["baseline_cost"]["total"] for each in calm.values()]
    laws = {sites[number].carbon.model_dump_json() for number in calm}
    if costs and (max(costs) - min(costs) > HALF_CENT or ("npv" in table and len(laws) > 1)):
        bare = base.without_outages().with_control(strategy="none").with_each(Unit.without_costs)
        idle = packer.pack(bare, static or base.study.static)
        today = _run([idle], packer, Path(out) / "cases", workers, scheduler, None)[0][idle.key]
    if today and "error" not in today:
        _set_against(base, today, table, {n: (sites[n], each) for n, each in calm.items()})
    summary = {
        "format": FORMAT,
        "study": "sweep",
        "name": base.name,
        "vary": {key: [_cell(value) for value in values] for key, values in vary.items()},
        "cases": [f"cases/{jobs[n].key}.json" if "error" not in outcomes[n] else None for n in range(count)],
        "reused": reused,
        **({"todays_cost": today["baseline_cost"]["total"]} if today and "error" not in today else {}),
        "failed": int((table["error"] != "").sum()),
        "warnings": [*dict.fromkeys(message for job in jobs.values() for message in job.warnings), *warnings],
        "site": base.with_defaults(),
        "versions": next((each["versions"] for each in done.values() if "versions" in each), versions()),
    }
    result = StudyResult(summary, table[[*table.columns.drop("error"), "error"]])
    result.save(out)
    return result


def _calm(outcome: Outcome) -> Outcome:
    """Energy that a blackout leaves unbought is no saving."""
    return {**outcome, **outcome.get("without_outages", {})}


def _set_against(base: Site, today: Outcome, table: pd.DataFrame, cases: Mapping[int, tuple[Site, Outcome]]) -> None:
    """Savings against each case's own baseline would favour the dearest tariff."""

    def npv(site: Site, outcome: Outcome) -> float:
        before, own = baseline_costs(base.changed(economics=site.economics), today), baseline_costs(site, outcome)
        gained = present_value([], {key: before[key] - own[key] for key in own}, {}, site.economics)
        return gained + (float(outcome["economics"]["npv"]) if outcome.get("economics") else 0.0)

    total = today["baseline_cost"]["total"]
    table["savings_against_today"] = pd.Series({n: total - each["cost"]["total"] for n, (_, each) in cases.items()})
    if "npv" in table:
        table["npv_against_today"] = pd.Series({number: npv(*each) for number, each in cases.items()})


def _run(
    jobs: list[Job], packer: Packer, folder: Path, workers: int | None, scheduler: str | None, progress: Progress | None
) -> tuple[dict[str, Outcome], int]:
    """Each job's outcome by its key, and how many were there already."""
    distinct = {job.key: job for job in jobs}
    done = {key: outcome for key in distinct if (outcome := _kept(folder / f"{key}.json"))}
    reused, todo = len(done), [job for key, job in distinct.items() if key not in done]
    finished = run_on_cluster(todo, packer, scheduler) if scheduler and todo else run_locally(todo, packer, workers)
    for job, outcome in finished:
        done[job.key] = outcome
        if "error" not in outcome:
            with writing_to(folder):
                write_text(folder / f"{job.key}.json", summary_json(outcome))
        if progress:
            progress("Cases", len(done) / len(distinct))
    return done, reused
