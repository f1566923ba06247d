"""Reading a model of any version as the objects of the engine's."""

import re
from dataclasses import dataclass
from pathlib import Path

from cosim.errors import InputError, collect_warnings, warn
from cosim.hosts.energyplus.formats.dictionary import RELEASES, Version, dictionary_of, dotted, version_in
from cosim.hosts.energyplus.formats.epjson import EpjsonText
from cosim.hosts.energyplus.formats.idf import IdfText
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.formats.validation import faults, listed
from cosim.hosts.energyplus.models.openstudio import is_openstudio, translated
from cosim.hosts.energyplus.upgrade import cache
from cosim.hosts.energyplus.upgrade.report import Upgrade
from cosim.hosts.energyplus.upgrade.transition import transition
from cosim.io.files import read_text

_LIMIT_BYTES = 500 * 2**20
_PATH_MARK = "\0"


@dataclass(frozen=True)
class Reading:
    records: list[Record]
    is_json: bool
    version: Version
    """That of the user's file."""
    upgrade: Upgrade | None = None


def known_version(engine_version: str) -> Version:
    version = version_in(engine_version)
    if version is None or version not in RELEASES:
        raise InputError(
            f"The engine is EnergyPlus {engine_version}, whose input is not known here. "
            f"Set building.energyplus to a release up to {dotted(max(RELEASES))}, or leave it out."
        )
    return version


def read_model(path: Path, target: Version) -> Reading:
    content = read_text(path, _LIMIT_BYTES)
    if is_openstudio(path, content):
        content = translated(path, content)
    is_json = re.match(r"\s*[{\[/]", content) is not None
    place = cache.place_of(content, target)
    if entry := cache.load(place):
        records, upgrade, said = entry
        for message in said:
            warn(message.replace(_PATH_MARK, str(path)))
        reading = Reading(records, is_json, known_version(upgrade.source), upgrade)
    else:
        with collect_warnings() as said:
            reading = _read(EpjsonText(content, path) if is_json else IdfText(content, path), target)
        if reading.upgrade:
            said = [message.replace(str(path), _PATH_MARK, 1) for message in said]
            cache.store(place, (reading.records, reading.upgrade, said))
    for message in reading.upgrade.warnings() if reading.upgrade else ():
        warn(f"{path.name}: {message}")
    return reading


def _read(text: IdfText | EpjsonText, target: Version) -> Reading:
    path, is_json, stated = text.path, isinstance(text, EpjsonText), text.version()
    source = version_in(stated)
    if source is None:
        return Reading(_read_unversioned(text, target), is_json, target)
    if source == target:
        return Reading(_checked(text, target), is_json, target)
    _check_supported(path, source)
    try:
        records, upgrade = transition(_records(text, source), source, target, path)
    except InputError:
        # The engine only warns of a wrong Version, so files that were edited for a newer one keep an old number.
        if is_json or source > target or _is_valid(text, source) or not _is_valid(text, target):
            raise
        warn(f"{path} says that it is for EnergyPlus {dotted(source)}, but its fields are those of {dotted(target)}.")
        return Reading(_with_version(_records(text, target), target), is_json, target)
    return Reading(records, is_json, source, upgrade)


def _check_supported(path: Path, source: Version) -> None:
    oldest, newest, heading = min(RELEASES), max(RELEASES), f"{path} is for EnergyPlus {dotted(source)}"
    if source < oldest:
        raise InputError(
            f"{heading}, and the oldest version that can be upgraded here is {dotted(oldest)}. Bring a copy to "
            f"{dotted(oldest)} or later with the IDFVersionUpdater that comes with EnergyPlus, and give that."
        )
    if source > newest:
        raise InputError(f"{heading}, and the newest version known here is {dotted(newest)}. Save it for that one.")
    if source not in RELEASES:
        raise InputError(f"{heading}, which was never released. Correct its Version object.")


def _records(text: IdfText | EpjsonText, version: Version) -> list[Record]:
    records = text.records(dictionary_of(version))
    if found := [record.place for record in records if record.kind.startswith("Parametric:")]:
        raise InputError(
            f"{text.path} describes several models:{listed(found)}\n"
            "Run EnergyPlus's ParametricPreprocessor on it, and give one of the files that it writes."
        )
    return records


def _checked(text: IdfText | EpjsonText, version: Version) -> list[Record]:
    records = _records(text, version)
    if found := faults(records, dictionary_of(version)):
        raise InputError(f"{text.path} is not valid input:{listed(found)}")
    return records


def _is_valid(text: IdfText | EpjsonText, version: Version) -> bool:
    try:
        _checked(text, version)
    except InputError:
        return False
    return True


def _read_unversioned(text: IdfText | EpjsonText, target: Version) -> list[Record]:
    assumed = f"has no Version object, so it was read as a model for EnergyPlus {dotted(target)}"
    try:
        records = _checked(text, target)
    except InputError as error:
        raise InputError(f"{error}\nThe file {assumed}. If it is for another, add a Version object.") from None
    if not any(record.kind == "Building" for record in records):
        raise InputError(f"{text.path} has no Version or Building object, so it is not an EnergyPlus model. Check it.")
    warn(f"{text.path} {assumed}. If it is for another, add a Version object.")
    return _with_version(records, target)


def _with_version(records: list[Record], version: Version) -> list[Record]:
    others = [record for record in records if record.kind != "Version"]
    return [Record("Version", "", {"version_identifier": dotted(version)}), *others]
