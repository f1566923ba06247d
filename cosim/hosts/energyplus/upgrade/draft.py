"""A model between two versions, with the account of what is done to it."""

from collections.abc import Callable, Iterable
from typing import Any

from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.upgrade.report import Change


class Draft:
    def __init__(self, records: Iterable[Record]) -> None:
        self._order = dict.fromkeys(records)
        self._by_kind: dict[str, dict[Record, None]] = {}
        for record in self._order:
            self._by_kind.setdefault(record.kind.lower(), {})[record] = None
        self._names = {record.name.upper() for record in self._order}
        self._changes: dict[tuple[str, bool], dict[object, str]] = {}
        self.refusals: list[str] = []

    @property
    def records(self) -> list[Record]:
        return list(self._order)

    @property
    def changes(self) -> list[Change]:
        return [Change(what, list(objects.values()), alters) for (what, alters), objects in self._changes.items()]

    def all(self, *kinds: str) -> list[Record]:
        return [record for kind in kinds for record in self._by_kind.get(kind.lower(), ())]

    def starting(self, *prefixes: str) -> list[Record]:
        """The objects whose type starts with one of these."""
        return self.all(*(kind for kind in self._by_kind if kind.startswith(tuple(map(str.lower, prefixes)))))

    def find(self, kind: str, name: str) -> Record | None:
        return next((record for record in self.all(kind) if record.name.upper() == name.upper()), None)

    def unused_name(self, wanted: str) -> str:
        name, number = wanted, 1
        while name.upper() in self._names:
            name = f"{wanted} {(number := number + 1)}"
        self._names.add(name.upper())
        return name

    def add(self, kind: str, wanted_name: str, data: dict[str, Any]) -> str:
        """Returns the new object's name, which no other has."""
        record = Record(kind, self.unused_name(wanted_name), {k: v for k, v in data.items() if v is not None})
        self._order[record] = self._by_kind.setdefault(kind.lower(), {})[record] = None
        return record.name

    def remove(self, record: Record) -> None:
        del self._order[record], self._by_kind[record.kind.lower()][record]

    def retype(self, record: Record, kind: str, data: dict[str, Any] | None = None) -> None:
        del self._by_kind[record.kind.lower()][record]
        self._by_kind.setdefault(kind.lower(), {})[record] = None
        record.kind = kind
        if data is not None:
            record.data = {key: value for key, value in data.items() if value is not None}

    def note(self, subject: Record | str, what: str, *, can_alter_results: bool = False) -> None:
        self._changes.setdefault((what, can_alter_results), {}).setdefault(subject, str(subject))

    def refuse(self, record: Record, cause_and_fix: str) -> None:
        self.refusals.append(f"{record.place}: {cause_and_fix}")
        if record in self._order:
            self.remove(record)

    def number(self, record: Record, field: str, default: float = 0.0) -> float:
        value = record.data.get(field)
        if isinstance(value, int | float):
            return float(value)
        if value:
            self.refusals.append(f"{record.place}: {field} is {value!r}, but must be a number. Correct it.")
        return default


Rule = Callable[[Draft], None]
