"""One object of a model, as plain data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cosim.hosts.energyplus.formats.dictionary import Layout, spelled


@dataclass(eq=False, slots=True)
class Record:
    """`data` is laid out as in epJSON, and `name` is its key there.

    Blank fields are left out, but for those that end the object, its fixed fields or its last group, which are None.
    The engine gives those their defaults, whereas it reads many a field that is not there at all as zero.
    """

    kind: str
    name: str
    data: dict[str, Any]
    line: int = 0

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r}" if self.name else self.kind

    @property
    def place(self) -> str:
        return f"line {self.line}, {self}" if self.line else str(self)

    def text(self, field: str) -> str:
        return spelled(self.data.get(field))

    def groups(self, extension: str) -> list[dict[str, Any]]:
        return self.data.get(extension) or []

    def holders(self) -> Iterator[dict[str, Any]]:
        """Its own fields, then each extensible group."""
        yield self.data
        for value in list(self.data.values()):
            if isinstance(value, list):
                yield from value

    def values(self, layout: Layout) -> list[Any]:
        """The fields after the name, in IDF order."""
        data, groups = self.data, self.groups(layout.extension)
        values = [data.get(name) for name in layout.fields]
        if not groups:
            return values[: max((n for n, name in enumerate(layout.fields, 1) if name in data), default=0)]
        values += [group.get(name) for group in groups for name in layout.group]
        given = max((n for n, name in enumerate(layout.group, 1) if name in groups[-1]), default=len(layout.group))
        return values[: len(values) - len(layout.group) + given]
