"""Finding the files that a model reads."""

import re
from collections.abc import Iterator
from pathlib import Path

from cosim.errors import warn
from cosim.hosts.energyplus.formats.record import Record
from cosim.io.schema import resolve_path

FILE_FIELDS = {
    "Schedule:File": "file_name",
    "Schedule:File:Shading": "file_name",
    "Construction:WindowDataFile": "file_name",
    "Table:Lookup": "external_file_name",
    "Table:IndependentVariable": "external_file_name",
    "Chiller:Electric:ASHRAE205": "representation_file_name",
    "Coil:DX:ASHRAE205:Performance": "representation_file_name",
}
_DEFAULT_NAMES = {"Construction:WindowDataFile": "Window5DataFile.dat"}


def named_files(records: list[Record], model: Path) -> Iterator[tuple[Record, str, Path | None]]:
    """Each object that reads a file, the name that it gives, and the file if it can be found."""
    found: dict[str, Path | None] = {}
    for record in records:
        if record.kind in FILE_FIELDS:
            name = record.text(FILE_FIELDS[record.kind]) or _DEFAULT_NAMES.get(record.kind)
            if name:
                if name not in found:
                    found[name] = _find(record, name, model.absolute().parent)
                yield record, name, found[name]


def _find(record: Record, name: str, folder: Path) -> Path | None:
    if path := _in_any_case(name, folder):
        return path
    # A path from another machine: its longest end that exists beside the model.
    parts = [part for part in re.split(r"[\\/]", name) if part not in ("", "..")]
    for start in range(len(parts)):
        if path := _in_any_case("/".join(parts[start:]), folder):
            warn(f"{record}: {name} is not there, so the file beside the model is used ({path}).")
            return path
    return None


def _in_any_case(name: str, folder: Path) -> Path | None:
    """Models made on Windows do not mind letter case."""
    try:
        root, *parts = resolve_path(name, folder).parts
        path = Path(root)
        for part in parts:
            if not (path / part).exists():
                matches = [entry.name for entry in path.iterdir() if entry.name.casefold() == part.casefold()]
                if len(matches) != 1:
                    return None
                part = matches[0]
            path /= part
        return path if path.is_file() else None
    except (OSError, ValueError, RuntimeError):
        return None
