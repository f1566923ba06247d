"""A set of EnergyPlus objects."""

from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import idfkit

from cosim.hosts.energyplus.formats.dictionary import RELEASES, Version, dictionary_of
from cosim.hosts.energyplus.formats.epjson import write_epjson
from cosim.hosts.energyplus.formats.idf import write_idf
from cosim.hosts.energyplus.formats.record import Record

"""Starts the name of every object that we add."""
_BLANK_VERSION = (25, 2)


class Objects:
    """An idfkit document, but read and written by `inputs`, which keeps to the engine's own rules."""

    def __init__(self, records: Iterable[Record], version: Version, is_json: bool = False) -> None:
        self._dictionary, self._is_json = dictionary_of(version), is_json
        self.document: Any = idfkit.new_document(RELEASES[version])
        self.remove(*self.kinds())
        # Entries hold no None, so the blank fields that end an object, or its last group, are kept here.
        self._closing_blanks: dict[Any, tuple[list[str], list[str]]] = {}
        for record in records:
            groups = record.groups(self._dictionary[record.kind].extension)
            blanks = _take_blanks(record.data), _take_blanks(groups[-1] if groups else {})
            for group in groups:
                _take_blanks(group)
            entry = self._insert(record.kind, record.name, record.data)
            if any(blanks):
                self._closing_blanks[entry] = blanks

    @staticmethod
    def blank() -> "Objects":
        return Objects((), _BLANK_VERSION)

    @property
    def name(self) -> str:
        return "in.epJSON" if self._is_json else "in.idf"

    def kinds(self) -> list[str]:
        return list(self.document.keys())

    def fields(self, kind: str) -> list[str]:
        return list(self._dictionary[kind].fields)

    def all(self, kind: str) -> list[Any]:
        return list(self.document[kind]) if kind in self.document.collections else []

    def named(self, kind: str) -> dict[str, Any]:
        """By name in capitals: the engine ignores case."""
        return {entry.name.upper(): entry for entry in self.all(kind)}

    def remove(self, *kinds: str) -> None:
        for entry in [entry for kind in kinds for entry in self.all(kind)]:
            self.document.removeidfobject(entry)

    def add(self, kind: str, *values: Any) -> None:
        """An object from its fields in IDF order. None leaves one blank."""
        layout = self._dictionary[kind]
        names, group = ["name"] * layout.is_named + list(layout.fields), layout.group
        data = {name: value for name, value in zip(names, values, strict=False) if value is not None}
        if rest := values[len(names) :]:
            data[layout.extension] = [
                {
                    name: value
                    for name, value in zip(group, rest[at : at + len(group)], strict=False)
                    if value is not None
                }
                for at in range(0, len(rest), len(group))
            ]
        self.document.add(kind, data.pop("name", ""), validate=False).data.update(data)

    def copy(self, entry: Any, name: str, **changes: Any) -> Any:
        twin = self.document.add(entry.obj_type, name, validate=False)
        twin.data.update(deepcopy(entry.data) | changes)
        if entry in self._closing_blanks:
            self._closing_blanks[twin] = self._closing_blanks[entry]
        return twin

    def text(self, is_json: bool | None = None) -> str:
        """By default in the form that it was read in."""
        records = (self._record(entry) for kind in self.kinds() for entry in self.all(kind))
        return (write_epjson if (self._is_json if is_json is None else is_json) else write_idf)(
            records, self._dictionary
        )

    def _insert(self, kind: str, name: str, data: dict[str, Any]) -> Any:
        # Names that differ only in case are two to the engine's reader, but one to idfkit's index.
        is_taken = bool(name) and kind in self.document.collections and name in self.document[kind]
        entry = self.document.add(kind, "" if is_taken else name, validate=False)
        entry._name = name
        entry.data.update(data)
        return entry

    def _record(self, entry: Any) -> Record:
        own, in_group = self._closing_blanks.get(entry, ([], []))
        record = Record(entry.obj_type, entry.name, dict.fromkeys(own) | entry.data)
        extension = self._dictionary[record.kind].extension
        if in_group and (groups := record.groups(extension)):
            record.data[extension] = [*groups[:-1], dict.fromkeys(in_group) | groups[-1]]
        return record


def _take_blanks(data: dict[str, Any]) -> list[str]:
    blanks = [name for name, value in data.items() if value is None]
    for name in blanks:
        del data[name]
    return blanks


def number(entry: Any, field: str, default: float = 0.0) -> float:
    value = entry.data.get(field)
    return float(value) if isinstance(value, int | float) else default


def text(entry: Any, field: str) -> str:
    value = entry.data.get(field)
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value).strip()
