"""The commands for those who run a plant."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.cli.options import Folder, Settings, SiteName
from cosim.cli.shared import site_of
from cosim.errors import InputError


def advise(
    site: SiteName,
    out: Folder,
    settings: Settings = None,
    measured: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="The real peak_kw, or a store's content; repeatable.")
    ] = None,
    forecast: Annotated[Path | None, typer.Option(metavar="FILE", help="Your own forecast of the day's loads.")] = None,
) -> None:
    """The plan for the day after the load file ends, on a page for the operator."""
    from cosim.cli import show
    from cosim.loads.read import read_loads
    from cosim.report import advice
    from cosim.sites.file import parse_settings
    from cosim.studies.results.result import check_writable
    from cosim.studies.tools.advise import advise as advice_for

    loaded = site_of(site, settings)
    check_writable(out)
    own = read_loads(forecast, timezone=loaded.timezone) if forecast else None
    with show.progress_bar() as progress:
        found = advice_for(loaded, parse_settings(measured or ()), own, progress)
    show.table(f"{loaded.name}: {found.summary['day']}", advice.instructions(found.summary, found.plan), advice.HEADER)
    print(f"Chance of a new peak: {advice.chance(found.summary)}. Open {found.save(out) / 'report.html'}")


def explain(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The folder that `cosim run` wrote.")],
    at: Annotated[str, typer.Option(metavar="TIME", help="In standard time, such as 2018-07-17T14:00.")],
) -> None:
    """Why a step was decided as it was."""
    from cosim.studies.tools.explain import explain as explained

    start, notes = explained(results, at)
    print("\n".join([f"{start:%A %Y-%m-%d %H:%M}", *(f"{note.topic}: {note.text}" for note in notes)]))


def rules(site: SiteName, out: Folder, settings: Settings = None) -> None:
    """Derive a table of rules that a building's controls can hold, and score it against the optimiser."""
    from cosim.cli import show
    from cosim.report import rules as page
    from cosim.studies.results.result import check_writable
    from cosim.studies.rules.derive import MARK, derive_rules

    loaded, target = site_of(site, settings), out / "site.toml"
    if target.is_file() and not target.read_bytes().startswith(MARK.encode()):
        raise InputError(f"{target} was not written by `cosim rules`, and would be replaced. Choose another folder.")
    check_writable(out)
    with show.progress_bar() as progress:
        found = derive_rules(loaded, progress)
    found.save(out)
    show.table(loaded.name, page.table_rows(found.summary), page.HEADER)
    print(f"{page.score(found.summary)}\nRun it with: cosim run {target} --out results")
