"""The checks that the engine makes of its input before it starts."""

from collections.abc import Iterator, Sequence
from typing import Any

from cosim.errors import suggest
from cosim.hosts.energyplus.formats.dictionary import Dictionary, Field, dotted, spelled
from cosim.hosts.energyplus.formats.record import Record

_MOST_SHOWN = 8


def faults(records: Sequence[Record], dictionary: Dictionary) -> list[str]:
    """What the engine would refuse, each with its place."""
    found = [f"{record.place}: {fault}" for record in records for fault in faults_of(record, dictionary)]
    seen: dict[tuple[str, str], Record] = {}
    for record in records:
        layout = dictionary.layout(record.kind)
        if layout and (layout.is_unique or layout.is_named):
            first = seen.setdefault((record.kind, "" if layout.is_unique else record.name), record)
            if first is not record:
                other = f"the one on line {first.line}" if first.line else "another"
                cause = f"a model takes one, and has {other}" if layout.is_unique else f"{other} has the same name"
                found.append(f"{record.place}: {cause}. Remove {'' if layout.is_unique else 'or rename '}one of them.")
    return found


def faults_of(record: Record, dictionary: Dictionary) -> Iterator[str]:
    engine = f"EnergyPlus {dotted(dictionary.version)}"
    if (layout := dictionary.layout(record.kind)) is None:
        yield f"{engine} has no such object. Remove or replace it."
        return
    if layout.is_named and layout.needs_name and not record.name.strip():
        yield "it has no name. Give it one."
    own = {key: value for key, value in record.data.items() if key != layout.extension}
    # ExpandObjects fills in some fields that the schema requires.
    needs_all = not record.kind.startswith("HVACTemplate:")
    yield from _field_faults(own, layout.fields, engine, needs_all)
    for group in record.groups(layout.extension):
        yield from _field_faults(group, layout.group, engine, needs_all)


def _field_faults(data: dict[str, Any], fields: dict[str, Field], engine: str, needs_all: bool) -> Iterator[str]:
    for key, value in data.items():
        if value is None:
            continue
        if (field := fields.get(key)) is None:
            shown = "given" if isinstance(value, list) else repr(spelled(value))
            yield f"{key} is {shown}, but {engine} has no such field. Leave it blank."
        elif wanted := field.fault(value):
            advice = suggest(spelled(value)[:100], field.choices.values()) or " Correct it."
            yield f"{field.label} is {spelled(value)[:60]!r}, but {engine} takes {wanted}.{advice}"
    if needs_all:
        for key, field in fields.items():
            if field.is_required and data.get(key) is None:
                yield f"{field.label} is blank, but {engine} needs it. Fill it in."


def listed(found: Sequence[str]) -> str:
    """The first few, a line each."""
    found = list(dict.fromkeys(found))
    more = [f"and {len(found) - _MOST_SHOWN:,} more."] * (len(found) > _MOST_SHOWN)
    return "".join(f"\n  {line}" for line in [*found[:_MOST_SHOWN], *more])
