"""The arguments and flags that several commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

SiteName = Annotated[str, typer.Argument(metavar="SITE", help="A site file, or a bundled example's name.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the site file; repeatable."),
]
Folder = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the results go.")]
File = Annotated[Path, typer.Option("--out", metavar="FILE", help="The file to write.")]
Static = Annotated[bool, typer.Option("--static", help="Dispatch a building's baseline loads, with no feedback.")]
Strategy = Annotated[
    str | None,
    typer.Option(
        "--strategy", "--controller", metavar="NAME", help="Replaces control.strategy. Name your own as module:Class."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")]
ProgramFolder = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the programs that are solved to files.")]
ProgramFormat = Annotated[str, typer.Option(metavar="lp|mps", help="The format of those files.")]
MaxPrograms = Annotated[int, typer.Option(metavar="N", help="The most to write of each kind of program.")]
ProgramsFrom = Annotated[
    datetime | None,
    typer.Option(metavar="TIME", formats=["%Y-%m-%d", "%Y-%m-%dT%H:%M"], help="Write none before this simulated time."),
]
