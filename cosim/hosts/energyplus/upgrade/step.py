"""The changes from one version to the next, as tables that can be read in both directions."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from cosim.hosts.energyplus.formats.dictionary import Version, spelled
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.upgrade.draft import Draft, Rule

_RESOURCE_FIELDS = ("fuel_type", "fuel_use_type", "resource", "resource_type", "existing_fuel_resource_name")
_RENAMED = "fields were renamed or regrouped, with their values kept"


@dataclass(frozen=True)
class Step:
    """The tables lead from the version before to `version`, and are keyed by the earlier names.

    `up` runs before them on the way up, and `down` after them on the way down.
    """

    version: Version
    up: tuple[Rule, ...] = ()
    down: tuple[Rule, ...] = ()
    kinds: Mapping[str, str] = field(default_factory=dict)
    fields: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    unused: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Fields that were removed because the engine did not use them."""
    groups: Mapping[str, tuple[str, Mapping[str, str]]] = field(default_factory=dict)
    """Numbered fields that became an extensible group: its name, and each field's earlier name, {} for the number."""
    choices: Mapping[tuple[str, str], Mapping[str, str]] = field(default_factory=dict)
    resources: Mapping[str, str] = field(default_factory=dict)
    """Fuels, in whichever field names one."""
    defaults: Mapping[tuple[str, str], tuple[Any, Any]] = field(default_factory=dict)

    def go_up(self, draft: Draft) -> None:
        for rule in self.up:
            rule(draft)
        for (kind, name), (earlier, _) in self.defaults.items():
            _write_default(draft, kind, name, earlier)
        for (kind, name), choices in self.choices.items():
            _rename_choices(draft, draft.all(kind), name.__eq__, choices)
        if self.resources:
            _rename_choices(draft, draft.records, _names_resource, self.resources)
        for kind, names in self.unused.items():
            for record, name in ((record, name) for record in draft.all(kind) for name in names):
                if record.data.pop(name, None) is not None:
                    draft.note(record, "fields that EnergyPlus did not use were removed")
        for kind, (extension, patterns) in self.groups.items():
            for record in draft.all(kind):
                _group(record, extension, patterns)
                draft.note(record, _RENAMED)
        for kind, renamed in self.fields.items():
            _rename_fields(draft, kind, renamed)
        for old, new in self.kinds.items():
            _rename_kind(draft, old, new)

    def go_down(self, draft: Draft) -> None:
        for old, new in self.kinds.items():
            _rename_kind(draft, new, old)
        for kind, renamed in self.fields.items():
            _rename_fields(draft, kind, _reversed(renamed))
        for kind, (extension, patterns) in self.groups.items():
            for record in draft.all(kind):
                for number, group in enumerate(record.data.pop(extension, []), 1):
                    record.data |= {patterns[name].format(number): value for name, value in group.items()}
                draft.note(record, _RENAMED)
        if self.resources:
            _rename_choices(draft, draft.records, _names_resource, _reversed(self.resources))
        for (kind, name), choices in self.choices.items():
            _rename_choices(draft, draft.all(kind), name.__eq__, _reversed(choices))
        for (kind, name), (_, later) in self.defaults.items():
            _write_default(draft, kind, name, later)
        for rule in self.down:
            rule(draft)


def _names_resource(name: str) -> bool:
    return name.endswith(_RESOURCE_FIELDS)


def _reversed(names: Mapping[str, str]) -> dict[str, str]:
    return {new: old for old, new in names.items()}


def _write_default(draft: Draft, kind: str, name: str, value: Any) -> None:
    for record in draft.all(kind):
        if record.data.get(name) is None:
            record.data[name] = value
            draft.note(record, f"the default of {name} changed, so the model's own ({spelled(value)}) was written in")


def _rename_choices(
    draft: Draft, records: list[Record], is_meant: Callable[[str], bool], choices: Mapping[str, str]
) -> None:
    plain = {old.lower().replace(" ", ""): new for old, new in choices.items()}
    for record in records:
        for name, value in record.data.items():
            if is_meant(name) and isinstance(value, str):
                new = plain.get(value.lower().replace(" ", ""), value)
                if new != value:
                    record.data[name] = new
                    draft.note(record, f"the choice {value} became {new}")


def _group(record: Record, extension: str, patterns: Mapping[str, str]) -> None:
    groups = []
    numbered = re.compile("|".join(pattern.format(r"\d+") for pattern in patterns.values()))
    left = sum(1 for name in record.data if numbered.fullmatch(name))
    for number in count(1):
        if not left:
            break
        names = {new: old for new, pattern in patterns.items() if (old := pattern.format(number)) in record.data}
        left -= len(names)
        if group := {new: value for new, old in names.items() if (value := record.data.pop(old)) is not None}:
            groups.append(group)
    if groups:
        record.data[extension] = groups


def _rename_fields(draft: Draft, kind: str, renamed: Mapping[str, str]) -> None:
    for record in draft.all(kind):
        for holder in record.holders():
            for old in renamed.keys() & holder.keys():
                holder[renamed[old]] = holder.pop(old)
                draft.note(record, _RENAMED)


def _rename_kind(draft: Draft, old: str, new: str) -> None:
    if not (records := draft.all(old)):
        return
    for record in records:
        if old.lower() != new.lower():
            draft.note(record, f"{old} became {new}")
        draft.retype(record, new)
    for holder in (holder for record in draft.records for holder in record.holders()):
        for name, value in holder.items():
            if name.endswith("object_type") and spelled(value).lower() == old.lower():
                holder[name] = new
