"""Commands and flags."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.cli import operating
from cosim.cli.options import (
    File,
    Folder,
    MaxPrograms,
    ProgramFolder,
    ProgramFormat,
    ProgramsFrom,
    Scheduler,
    Settings,
    SiteName,
    Static,
    Strategy,
    Workers,
)
from cosim.cli.shared import site_and_controller, site_of, writing_programs
from cosim.errors import EngineFailed, InputError, RunError
from cosim.version import __version__

app = typer.Typer(
    help="Dispatch on-site generation against a real tariff, inside EnergyPlus or on a load file.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"cosim {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    site: SiteName,
    out: Folder,
    strategy: Strategy = None,
    static: Static = False,
    settings: Settings = None,
    write_programs: ProgramFolder = None,
    program_format: ProgramFormat = "lp",
    max_programs: MaxPrograms = 20,
    programs_from: ProgramsFrom = None,
    draws: Annotated[
        int,
        typer.Option(metavar="N", min=1, help="How many static runs give the range of savings, where a unit can fail."),
    ] = 5,
) -> None:
    """Run a site: closed loop if it has [building], static if it has [loads]."""
    from cosim.cli import show
    from cosim.studies.results.result import check_writable
    from cosim.studies.running import run as runs

    loaded, controller = site_and_controller(site, settings, strategy)
    check_writable(out)
    programs = writing_programs(write_programs, program_format, max_programs, programs_from)
    try:
        with programs, show.progress_bar() as progress:
            result = runs.run(loaded, controller, static=static, progress=progress, draws=draws)
    except RunError as error:
        if error.partial is not None:
            place, steps = error.partial.save(out), len(error.partial.timeseries)
            cause = error.cause if isinstance(error, EngineFailed) else error
            kept = f"The engine's files and {steps:,} steps are in {place}. " * bool(steps)
            raise RunError(
                f"{cause}\n{kept}The engine's messages are in {place / 'energyplus' / 'eplusout.err'}."
            ) from None
        raise
    show.run_summary(result.summary, result.save(out))


@app.command()
def init(
    example: Annotated[str, typer.Argument(help="A bundled example; see `cosim list`.")] = "office",
    folder: Annotated[Path | None, typer.Argument(metavar="[DIR]", help="Default: the current folder.")] = None,
) -> None:
    """Write a commented site file to start from."""
    from cosim.io import bundled
    from cosim.io.files import write_text
    from cosim.studies.results.result import writing_to

    if (
        folder is None
        and (Path(example).is_dir() or len(Path(example).parts) > 1)
        and example not in bundled.examples()
    ):
        example, folder = "office", Path(example)
    source, target = bundled.find(example, bundled.examples(), "example"), (folder or Path()) / "site.toml"
    copies = {target: source} | {
        target.with_name(meter.name): meter for meter in source.parent.glob(f"{source.stem}.csv")
    }
    if taken := next((path for path in copies if path.exists()), None):
        raise InputError(f"{taken} is already there, and was left as it is. Move it, or name another folder.")
    with writing_to(target):
        for path, original in copies.items():
            write_text(path, original.read_text(encoding="utf-8"))
    print(f"Wrote {target}. Edit it, then:\n  cosim check {target}\n  cosim run {target} --out results")


@app.command("list")
def list_bundled() -> None:
    """Bundled examples, tariffs, buildings, weather files and strategies."""
    from cosim.cli import show

    show.bundled_things()


@app.command()
def check(site: SiteName, settings: Settings = None) -> None:
    """Validate a site in seconds, and show what was understood."""
    from cosim.cli import show
    from cosim.cli.load_map import load_map_lines
    from cosim.studies.running.check import check_site

    for finding in check_site(site_of(site, settings)):
        show.table(finding.title, finding.rows)
        if finding.load:
            print("\n".join(load_map_lines(finding.load)), end="\n\n")
    print("The site is valid.")


@app.command()
def points(
    site: SiteName,
    word: Annotated[str, typer.Argument(metavar="[WORD]", help="List only the names that contain this word.")] = "",
    settings: Settings = None,
) -> None:
    """List the variables, meters and actuators that the model offers a controller."""
    from cosim.studies.tools.points import points as points_of

    lines = [
        f"{p.kind:9}{' / '.join(p.names)}{f'  [{p.unit}]' * bool(p.unit)}"
        for p in points_of(site_of(site, settings), word)
    ]
    print("\n".join(lines) or f"No variable, meter or actuator of the model has {word!r} in its name.")


@app.command()
def upgrade(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="An IDF or epJSON file from 8.9 on, or an .osm.")],
    out: File,
    energyplus: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An installed EnergyPlus, in place of the bundled one.")
    ] = None,
) -> None:
    """Write a model at the engine's version, as IDF or epJSON by FILE's suffix."""
    from cosim.cli import show
    from cosim.studies.tools.upgrade import upgrade_model

    show.table(model.name, upgrade_model(model, out, energyplus))
    print(f"Wrote {out}.")


@app.command()
def loads(site: SiteName, out: File, settings: Settings = None) -> None:
    """Write the building's end-use loads as a CSV that static mode reads."""
    from cosim.cli import show
    from cosim.io.files import write_text
    from cosim.studies.results.result import check_writable, timeseries_csv, writing_to
    from cosim.studies.tools.loads import plant_settings, site_loads

    loaded = site_of(site, settings)
    if any(out.resolve() == each.file.resolve() for each in loaded.load_files):
        raise InputError(f"{out} is the site's own load file. Give another name.")
    check_writable(out.parent)
    with show.progress_bar() as progress:
        fitted, frame = site_loads(loaded, progress)
    with writing_to(out):
        write_text(out, timeseries_csv(frame))
    print(f"Wrote {len(frame):,} steps to {out}.")
    if loaded.building:
        print(f"With these sections, static mode reads them as this building's plant does:\n\n{plant_settings(fitted)}")


@app.command()
def bill(
    loads: Annotated[Path, typer.Argument(metavar="LOADS", help="A load or meter file.")],
    tariff: Annotated[list[str], typer.Option(metavar="FILE...", help="URDB JSON, TOML, or bundled names.")],
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    timezone: Annotated[str | None, typer.Option(help="The civil clock of the meter and the tariff.")] = None,
    year: Annotated[int | None, typer.Option(help="For a load file that has none.")] = None,
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A key of [loads], to say how to read it.")
    ] = None,
    against: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The customer's own bills to compare: start,end,kwh,kw,total.")
    ] = None,
    meter: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="The meter or property to take from those bills.")
    ] = None,
) -> None:
    """Itemised monthly electricity bills; several tariffs side by side."""
    from cosim.cli.bills import show_bills
    from cosim.sites.file import parse_settings
    from cosim.studies.tools.billing import bill_file

    keys: dict[str, Any] = parse_settings(settings or ()) | ({} if year is None else {"year": year})
    timezone = keys.pop("timezone", timezone)  # as the readers' errors advise it
    show_bills(bill_file(loads, [*tariff, *(more or ())], timezone, keys, against, meter or ()), as_json)


@app.command()
def compare(
    site: SiteName,
    out: Folder,
    strategies: Annotated[
        str | None, typer.Option(metavar="a,b", help="Name your own as module:Class. Default: all that run quickly.")
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Histories of failures to repeat over.")] = 1,
    static: Static = False,
    workers: Workers = None,
    settings: Settings = None,
    timeseries: Annotated[
        bool, typer.Option("--timeseries", help="Keep each run's timeseries, in timeseries/.")
    ] = False,
) -> None:
    """Run strategies on the same loads and failures."""
    from cosim.cli import show
    from cosim.studies.batch.compare import compare as run_strategies
    from cosim.studies.results.result import check_writable

    loaded, names = site_of(site, settings), (strategies or "").replace(",", " ").split()
    check_writable(out)
    with show.progress_bar() as progress:
        result = run_strategies(
            loaded, names, static=static, draws=draws, workers=workers, progress=progress, timeseries=timeseries
        )
    title, caveat = result.summary["name"], result.summary["no_bound"]
    show.study_table(title, result.table, ["strategy"], result.save(out), loaded.currency_sign, caveat)


@app.command()
def sweep(
    site: SiteName,
    out: Folder,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=v1,v2", help="A site key's values; repeatable.")
    ] = None,
    more: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    static: Static = False,
    settings: Settings = None,
    strategy: Strategy = None,
) -> None:
    """Run every combination of some keys. Finished cases are kept, so it resumes."""
    from cosim.cli import show
    from cosim.report.money import currency_of
    from cosim.report.studies import ranking_note
    from cosim.sites.file import parse_settings
    from cosim.studies.batch import sweep as sweeps

    keys, fixed = sweeps.parse_vary([*(vary or ()), *(more or ())]), parse_settings(settings or ())
    with show.progress_bar() as progress:
        result = sweeps.sweep(
            site,
            keys,
            out=out,
            overrides=fixed,
            static=static,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            controller=strategy,
        )
    names = list(result.summary["vary"])
    show.study_table(
        result.summary["name"], result.table, names, out, currency_of(result.summary), ranking_note(result.summary)
    )
    if failed := result.table[result.table["error"] != ""].to_dict("records"):
        lines = [f"{', '.join(f'{key} = {row[key]}' for key in names)}: {row['error']}" for row in failed[:20]]
        raise RunError("\n".join([f"{len(failed)} of {len(result.table)} cases failed.", *lines]))


@app.command()
def survive(site: SiteName, out: Folder, settings: Settings = None) -> None:
    """The probability of carrying the critical load through grid outages of each length."""
    from cosim.cli import show
    from cosim.studies.results.result import check_writable
    from cosim.studies.survival import survive as survival

    loaded = site_of(site, settings)
    check_writable(out)
    with show.progress_bar() as progress:
        result = survival.survive(loaded, progress=progress)
    show.survival_summary(result.summary, result.save(out))


@app.command()
def fmu(
    site: SiteName,
    out: File,
    fmi: Annotated[int, typer.Option(metavar="2|3|1", help="The FMI version. EnergyPlus imports only 1.")] = 2,
    strategy: Strategy = None,
    settings: Settings = None,
    parameter: Annotated[
        list[str] | None, typer.Option(metavar="KEY", help="A site key that the master may set; repeatable.")
    ] = None,
    time_origin: Annotated[
        str, typer.Option(metavar="period|year", help="Time 0: the period's start, or its 1 January.")
    ] = "period",
    platform: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="linux64, win64 or darwin64; repeatable. Default: all.")
    ] = None,
    execution_tool: Annotated[
        bool, typer.Option("--execution-tool", help="Declare needsExecutionTool in FMI 2, which PyFMI refuses.")
    ] = False,
) -> None:
    """Export the site's controller as a co-simulation FMU."""
    from cosim.cli import show
    from cosim.studies.running.fmu import export_fmu

    loaded, controller = site_and_controller(site, settings, strategy)
    with show.progress_bar() as progress:
        paths = export_fmu(
            loaded,
            out,
            fmi,
            progress,
            controller=controller,
            parameters=parameter or (),
            time_origin=time_origin,
            platforms=platform or (),
            execution_tool=execution_tool,
        )
    print(f"Wrote {' and '.join(map(str, paths))}.")


@app.command()
def size(
    site: SiteName,
    out: Folder,
    method: Annotated[str | None, typer.Option(metavar="ornl|der-cam", help="In place of sizing.method.")] = None,
    settings: Settings = None,
    write_programs: ProgramFolder = None,
    program_format: ProgramFormat = "lp",
    max_programs: MaxPrograms = 20,
    programs_from: ProgramsFrom = None,
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Give only the method's quick estimate, with no dispatch.")
    ] = False,
    static: Annotated[bool, typer.Option("--static", help="Skip the closed-loop check of the chosen design.")] = False,
    draws: Annotated[int | None, typer.Option(metavar="N", help="In place of sizing.draws.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the capacities with the best NPV as dispatched, and write them as a site file."""
    from cosim.cli import show
    from cosim.studies.results.result import check_writable
    from cosim.studies.sizing import size as sizing

    loaded, design = site_of(site, settings), out / "site.toml"
    if design.is_file() and not design.read_bytes().startswith(sizing.DESIGN_MARK.encode()):
        raise InputError(f"{design} was not written by `cosim size`, and would be replaced. Choose another folder.")
    check_writable(out)
    programs = writing_programs(write_programs, program_format, max_programs, programs_from)
    with programs, show.progress_bar() as progress:
        result = sizing.size(
            loaded,
            method,
            progress,
            estimate=estimate,
            closed_loop=not static,
            draws=draws,
            workers=workers,
            scheduler=scheduler,
        )
    show.sizing_summary(result.summary, result.save(out))


for command in (operating.advise, operating.explain, operating.rules):
    app.command()(command)
