"""Tariffs from files and by bundled name."""

from pathlib import Path
from typing import Any

from cosim import bundled
from cosim.schema import read_toml, resolve_path, validate
from cosim.tariffs.tariff import Tariff


def find_tariff(name: str | Path, folder: Path = Path()) -> Path:
    path = resolve_path(name, folder)
    return path if path.suffix or path.exists() else bundled.find(str(name), bundled.tariffs(), "tariff")


def read_tariff(path: str | Path, select: str | None = None) -> Tariff:
    """The tariff in a URDB JSON or TOML file, or a bundled one. `select` is a label or name in a list of records."""
    file = find_tariff(path)
    data: dict[str, Any] = read_toml(file)
    return validate(Tariff, {"name": file.stem} | data.get("tariff", data), str(file), file.parent)
