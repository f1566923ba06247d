"""The commands and their flags, from their help."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import typer.main

from cosim.cli.commands import app
from scripts.reference.markdown import one_line, table

_INTRODUCTION = """# Commands

`SITE` is a site file, or the name of a bundled example. Results go to standard output, and progress and warnings to
standard error. The exit status is 0 when done, 2 for bad input, and 1 for a failed run. `cosim --version` gives the
version."""
_VARIABLES = {
    "COSIM_CACHE": "The folder for baselines, upgraded models and FMU wrappers. It can be deleted at any time",
    "COSIM_TRACEBACK": "Set to 1, it shows where an error arose",
    "COSIM_PYTHON": "The interpreter that an FMU starts",
    "COSIM_FMU_TIMEOUT": "Seconds after which an FMU stops a silent controller. Default: 30",
}


def _name(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        name = (parameter.metavar or parameter.name).strip("[]").upper()
        return name if parameter.required else f"[{name}]"
    value = "" if parameter.is_flag else " " + (parameter.metavar or parameter.name.upper())
    return ", ".join(parameter.opts) + value.replace("|", "/")


def _row(parameter: Any) -> tuple[str, str]:
    default = parameter.default
    is_shown = isinstance(default, str | int) and not isinstance(default, bool) and default != ""
    return f"`{_name(parameter)}`", one_line(parameter.help) + f" Default: `{default}`." * is_shown


def blocks() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    shown = {name: [each for each in command.params if not each.hidden] for name, command in group.commands.items()}
    counts = Counter(_row(each) for parameters in shown.values() for each in parameters)
    yield _INTRODUCTION
    for name, parameters in shown.items():
        words = (_name(each) for each in parameters if each.required or each.param_type_name == "argument")
        yield f"## {name}\n\n`{' '.join(['cosim', name, *words])}`\n\n{one_line(group.commands[name].help)}"
        if own := [_row(each) for each in parameters if counts[_row(each)] == 1]:
            yield table(("Argument", "Meaning"), own)
        if shared := [f"`{each.opts[0]}`" for each in parameters if counts[_row(each)] > 1 and not each.required]:
            yield f"[Shared flags](#shared-flags): {', '.join(shared)}."
    yield "## Shared flags"
    yield table(("Flag", "Meaning"), (row for row, count in counts.items() if count > 1 and row[0].startswith("`--")))
    yield "## Environment variables"
    yield table(("Variable", "Meaning"), ((f"`{name}`", meaning) for name, meaning in _VARIABLES.items()))
