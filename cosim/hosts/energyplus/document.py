"""A set of EnergyPlus objects."""

from typing import Any, Self

import idfkit

PREFIX = "cosim"
"""Starts the name of every object that we add."""
_BLANK_VERSION = (25, 2, 0)


class Objects:
    def __init__(self, document: Any, is_json: bool = False) -> None:
        self.document, self._is_json = document, is_json

    @classmethod
    def blank(cls) -> Self:
        objects = cls(idfkit.new_document(_BLANK_VERSION))
        objects.remove(*objects.kinds())
        return objects

    @property
    def name(self) -> str:
        return "in.epJSON" if self._is_json else "in.idf"

    def kinds(self) -> list[str]:
        return list(self.document.keys())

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
        layout = self.document.schema.get_object_schema(kind)["legacy_idd"]
        names, group = layout["fields"], layout.get("extensibles") or []
        data = {name: value for name, value in zip(names, values, strict=False) if value is not None}
        if rest := values[len(names) :]:
            data[layout["extension"]] = [
                {
                    name: value
                    for name, value in zip(group, rest[at : at + len(group)], strict=False)
                    if value is not None
                }
                for at in range(0, len(rest), len(group))
            ]
        self.document.add(kind, data.pop("name", ""), data, validate=False)

    def copy(self, entry: Any, name: str, **changes: Any) -> Any:
        return self.document.add(entry.obj_type, name, entry.copy().data | changes, validate=False)

    def text(self) -> str:
        return (
            idfkit.write_epjson(self.document) if self._is_json else idfkit.write_idf(self.document, ordering="source")
        )


def text(entry: Any, field: str) -> str:
    value = entry.data.get(field)
    return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value).strip()
