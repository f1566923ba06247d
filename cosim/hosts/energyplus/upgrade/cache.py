"""Upgraded models, kept by their content."""

import json
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path

import idfkit

from cosim.hosts.energyplus.formats.dictionary import Version, dotted
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.upgrade.report import Change, Upgrade
from cosim.io.files import cache_folder, digest, write_text

Entry = tuple[list[Record], Upgrade, list[str]]
"""The objects, what was changed, and the reader's warnings."""


def place_of(content: str, target: Version) -> Path:
    return cache_folder("upgrades") / f"{digest(content, dotted(target), _rules_digest())}.txt"


def load(place: Path) -> Entry | None:
    """None if it is missing or damaged."""
    try:
        check, _, body = place.read_text(encoding="utf-8").partition("\n")
    except (OSError, ValueError):
        return None
    if check != digest(place.name, body):
        return None
    records, upgrade, warnings = json.loads(body)
    upgrade["changes"] = [Change(**change) for change in upgrade["changes"]]
    return [Record(*record) for record in records], Upgrade(**upgrade), warnings


def store(place: Path, entry: Entry) -> None:
    records, upgrade, warnings = entry
    body = json.dumps([[(r.kind, r.name, r.data, r.line) for r in records], asdict(upgrade), warnings])
    with suppress(OSError):
        write_text(place, f"{digest(place.name, body)}\n{body}")


@cache
def _rules_digest() -> str:
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), *(here.parent / "formats").glob("*.py")])
    return digest(idfkit.__version__, *(source.read_bytes() for source in sources))
