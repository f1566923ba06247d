"""Writing the programs that are solved to LP or MPS files."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from cosim.dispatch.solving.linear import Matrix, Names
from cosim.dispatch.solving.solver import listener, scip_model
from cosim.errors import InputError

_LONGEST_NAME = 240  # both formats allow 255 characters, and the entry's number follows


@contextmanager
def write_programs(
    folder: str | os.PathLike[str], format: str = "lp", most: int = 20, start: datetime | None = None
) -> Iterator[list[Path]]:
    """Within it, programs are written to `folder` before they are solved. Yields the list that the files join.

    A year has thousands, so it writes only the first `most` of each kind, from the simulated time `start` on.
    """
    if (suffix := format.lower()) not in ("lp", "mps"):
        raise InputError(f"The format for programs is {format!r}. Choose lp or mps.")
    if most < 1:
        raise InputError(f"The most programs to write is {most}. Give 1 or more.")
    if start and start.tzinfo:
        raise InputError(f"Programs are to be written from {start}. Give local standard time, with no zone.")
    paths, counts = list[Path](), Counter[str]()

    def write(matrix: Matrix) -> None:
        if matrix.origin is None:
            return
        kind, time = matrix.origin.kind, matrix.origin.period_start + timedelta(seconds=matrix.origin.seconds)
        if counts[kind] < most and time >= (start or time):
            counts[kind] += 1
            paths.append(Path(folder, f"{kind}_{time:%Y-%m-%dT%H%M}_{counts[kind]}.{suffix}"))
            columns = _entry_names(matrix.column_names, len(matrix.cost), "column")
            model, _ = scip_model(matrix, columns, _entry_names(matrix.row_names, len(matrix.rows), "row"))
            model.setProbName(paths[-1].stem)
            model.writeProblem(str(paths[-1]), verbose=False)

    Path(folder).mkdir(parents=True, exist_ok=True)
    token = listener.set(write)
    try:
        yield paths
    finally:
        listener.reset(token)


def _entry_names(families: Names, count: int, unnamed: str) -> list[str]:
    """`family(0)`, `family(1)` and so on, counting on where a name recurs. The formats take only ASCII."""
    names, seen = [], Counter[str]()
    for (first, name), (stop, _) in zip(families, [*families[1:], (count, "")], strict=False):
        name = quote(name.replace("-", "_").replace(" ", "_"), safe="") or unnamed
        name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 61]}~{name[-60:]}"
        names += [f"{name}({seen[name] + entry})" for entry in range(stop - first)]
        seen[name] += stop - first
    return names
