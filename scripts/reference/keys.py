"""Tables of keys, from a schema's fields."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from cosim.io.schema import LARGEST, Section, section_in
from scripts.reference.markdown import anchor, one_line

HEADER = "Key", "Default", "Meaning"
Row = tuple[str, str, str]


def _values(schema: dict[str, Any]) -> str:
    for each in schema.get("anyOf", [schema]):
        if "enum" in each:
            return "One of " + ", ".join(f"`{value}`" for value in each["enum"]) + "."
        if (most := each.get("maximum", each.get("le", LARGEST))) < LARGEST:
            return f"At most {most:g}."
    return ""


def sections(kind: type[Section], path: str = "") -> Iterator[tuple[type[Section], str]]:
    """Itself, and each table within it, with its dotted path."""
    yield kind, path
    for name, field in kind.model_fields.items():
        if not field.exclude and (inner := section_in(field.annotation)) is not None:
            yield from sections(inner, f"{path}.{name}".lstrip("."))


def rows(kind: type[Section], paths: Mapping[type[Section], str]) -> Iterator[Row]:
    schemas = kind.model_json_schema()["properties"]
    for name, field in kind.model_fields.items():
        if field.exclude:
            continue
        is_plain = isinstance(field.default, str | int | float | tuple) and field.default != ()
        default = f"`{json.dumps(field.default, default=str)}`" if is_plain else ""
        key, meaning = f"`{name}`", one_line(field.description)
        if (inner := section_in(field.annotation)) is not None:
            key, default = f"[{key}](#{anchor(paths[inner])})", ""
        else:
            meaning = f"{meaning} {_values(schemas.get(name, {}))}".strip()
        yield key, "required" if field.is_required() else default, meaning
