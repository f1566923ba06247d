"""epJSON text."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggest, warn
from cosim.hosts.energyplus.formats.dictionary import Dictionary, Field, Layout, dotted, spelled
from cosim.hosts.energyplus.formats.record import Record

_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
# The engine's converter leaves these behind, and the engine ignores them in epJSON.
_CONVERTER_KEYS = ("idf_order", "idf_max_fields", "idf_max_extensible_fields")


def engine_order(name: str) -> list[tuple[int, int]]:
    """The engine takes an epJSON file's objects by name, wherever they stand: Z2, Z10, Za, z1."""
    parts = re.findall("([0-9]{1,18})|(.)", name, re.DOTALL)
    return [(0, int(digits)) if digits else (1, ord(letter)) for digits, letter in parts]


class EpjsonText:
    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        try:
            try:
                self._tree = _load(text)
            except json.JSONDecodeError:
                self._tree = _load(_STRING_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text))
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Correct it there.") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid epJSON: {error}. Correct it.") from None

    def version(self) -> str:
        for kind, objects in self._tree.items():
            if kind.lower() == "version":
                for body in self._mapping(objects, kind).values():
                    return spelled(self._mapping(body, kind).get("version_identifier"))
        return ""

    def records(self, dictionary: Dictionary) -> list[Record]:
        records = []
        for kind, objects in self._tree.items():
            if (layout := dictionary.layout(kind)) is not None:
                names = sorted(self._mapping(objects, kind), key=engine_order)
                records += [self._record(layout, name, objects[name]) for name in names]
            elif isinstance(objects, dict):
                raise InputError(
                    f"{self.path}: {kind!r} is not an object type of EnergyPlus {dotted(dictionary.version)}."
                    f"{suggest(kind[:100], dictionary.kinds.values()) or ' Remove it.'}"
                )
        return records

    def _mapping(self, value: Any, place: str) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise InputError(f"{self.path}: {place} holds {str(value)[:40]!r} where epJSON has {{...}}. Correct it.")
        return value

    def _record(self, layout: Layout, name: str, body: Any) -> Record:
        record = Record(layout.kind, name, {})
        body = dict(self._mapping(body, str(record)))
        groups = body.pop(layout.extension, None) if layout.group else None
        record.data = self._fields(record, body, layout.fields)
        if groups:
            if not isinstance(groups, list):
                raise InputError(f"{self.path}: {record}: {layout.extension} must be a list. Put it in [...].")
            groups = [self._mapping(group, f"{record}: {layout.extension}") for group in groups]
            record.data[layout.extension] = [self._fields(record, group, layout.group) for group in groups]
            if layout.kind == "SurfaceProperty:ExposedFoundationPerimeter":
                # The engine miscounts the segments, and stops, unless the field before them is there.
                record.data.setdefault("exposed_perimeter_fraction", None)
        return record

    def _fields(self, record: Record, body: dict[str, Any], fields: dict[str, Field]) -> dict[str, Any]:
        data = {}
        for key, value in body.items():
            if (field := fields.get(key)) is None:
                if key not in _CONVERTER_KEYS and (key, value) != ("name", record.name):
                    advice = suggest(key, fields)
                    warn(f"{self.path}: {record.kind} has no field {key!r}, so EnergyPlus ignores it.{advice}")
            elif isinstance(value, list | dict | bool):
                raise InputError(f"{self.path}: {record}: {key} must be one number or one text. Correct it.")
            elif value is not None:
                data[key] = None if value == "" and not field.is_required else field.convert(value)
        return data


def _load(text: str) -> dict[str, Any]:
    def finite(word: str) -> float:
        if not math.isfinite(number := float(word)):
            raise ValueError(f"{word[:20]} is not a number that EnergyPlus can use")
        return number

    tree = json.loads(text, parse_float=finite, parse_int=finite, parse_constant=finite)
    if not isinstance(tree, dict):
        raise ValueError("it holds no {...} of object types")
    return tree


def write_epjson(records: Iterable[Record], dictionary: Dictionary) -> str:
    tree: dict[str, dict[str, Any]] = {}
    for record in records:
        layout = dictionary[record.kind]
        objects = tree.setdefault(layout.kind, {})
        name, number = record.name, len(objects)
        while not layout.is_named and (not name or name in objects):
            name = f"{layout.kind} {(number := number + 1)}"
        objects[name] = body = _given(record.data, layout.fields)
        # A number cannot be blank in epJSON, so a default stands for the blank fields that end an object.
        for key, field in reversed(list(layout.fields.items())[max(layout.min_fields - layout.is_named, 0) :]):
            if key in body:
                break
            if key in record.data and field.default is not None:
                body |= _given({key: field.default}, layout.fields)
                break
        if groups := record.groups(layout.extension):
            body[layout.extension] = [_given(group, layout.group) for group in groups]
    return json.dumps(tree, indent=2, ensure_ascii=False) + "\n"


def _given(data: dict[str, Any], fields: dict[str, Field]) -> dict[str, Any]:
    given = {}
    for key, field in fields.items():
        if (value := data.get(key)) is not None and (value != "" or field.is_required):
            value = field.convert(value)
            is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**31
            given[key] = int(value) if is_whole else value
    return given
