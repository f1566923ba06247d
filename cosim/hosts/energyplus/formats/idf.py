"""IDF text."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, cycle
from pathlib import Path
from typing import Any

from cosim.errors import InputError, suggest, warn
from cosim.hosts.energyplus.formats.dictionary import Dictionary, Field, Layout, dotted, spelled
from cosim.hosts.energyplus.formats.record import Record

_COMMENT = re.compile(r"![^\n]*")
_MACRO = re.compile(r"^[ \t]*##(?:include|fileprefix|def|set1|if|no|list|show|clear|reserve)\w*", re.I | re.MULTILINE)
_DELIMITER = re.compile(r"[,;!]")
_BLANKS = " \t\n\f\v\0"
# Older engines name an object that has no name, as "RunPeriod 1".
_FIRST_WITH_BLANK_NAMES = (9, 2)


class IdfText:
    def __init__(self, text: str, path: Path) -> None:
        self.path = path
        # A comment ends a value, so its mark stays.
        self._text = _COMMENT.sub("!", text)
        if "##" in self._text and (macro := _MACRO.search(self._text)):
            raise InputError(
                f"{path}, line {self._text.count(chr(10), 0, macro.start()) + 1}: {macro[0].strip()} is an EP-Macro "
                "command. Run EnergyPlus's EPMacro on the file (energyplus --epmacro), and give the IDF that it writes."
            )

    def version(self) -> str:
        for chunk in self._text.split(";"):
            kind, _, rest = chunk.partition(",")
            if kind.strip(_BLANKS + "!").lower() == "version":
                return rest.strip(_BLANKS + "!")
        return ""

    def records(self, dictionary: Dictionary) -> list[Record]:
        records, counts = [], Counter[str]()
        for line, parts in self._objects():
            kind = parts[0].strip(_BLANKS + "!")
            if (layout := dictionary.layout(kind)) is None:
                raise InputError(f"{self.path}, line {line}: {_unknown(kind, dictionary)}")
            record = self._record(layout, parts[1:], line)
            counts[layout.kind] += 1
            if layout.is_named and not record.name and dictionary.version < _FIRST_WITH_BLANK_NAMES:
                record.name = f"{layout.kind} {counts[layout.kind]}"
            records.append(record)
        if self._text.rstrip(_BLANKS + "!").endswith(","):
            warn(f"{self.path} ends in the middle of {records[-1]}. Check that the file is whole.")
        return records

    def _objects(self) -> Iterator[tuple[int, list[str]]]:
        line = 1
        for chunk in self._text.split(";"):
            if body := chunk.lstrip(_BLANKS + "!"):
                yield line + chunk.count("\n", 0, len(chunk) - len(body)), body.split(",")
            line += chunk.count("\n")

    def _record(self, layout: Layout, parts: list[str], line: int) -> Record:
        record, texts = Record(layout.kind, "", {}, line), list[str]()
        fixed = len(layout.fields) + layout.is_named
        for part in parts:
            text = part.strip(_BLANKS + "!")
            if "!" in text or "\n" in text:
                texts += self._run_together(text, layout, len(texts), line)
            else:
                texts.append(text)
        if layout.is_named and texts:
            record.name = texts[0]
        own, rest = texts[layout.is_named : fixed], texts[fixed:]
        last = max((n for n, text in enumerate(own) if text), default=-1)
        for number, ((name, field), text) in enumerate(zip(layout.fields.items(), own, strict=False)):
            if text or number > last:
                record.data[name] = field.parse(text) if text else None
        if layout.group:
            if groups := _groups(layout, rest):
                record.data[layout.extension] = groups
        elif any(rest):
            raise InputError(
                f"{self.path}, {record.place} has {len(texts)} fields, but takes {fixed}; the first one too many is "
                f"{next(filter(None, rest))[:60]!r}. Look for a missing semicolon, or a comma in a name or a number."
            )
        return record

    def _run_together(self, text: str, layout: Layout, position: int, line: int) -> list[str]:
        """Values with a comment or a line end between them, but no comma, as the engine takes them."""
        position -= layout.is_named
        fields = list(layout.fields.values())
        is_extensible = position >= len(fields) and bool(layout.group)
        field: Field | None
        if is_extensible:
            field = list(layout.group.values())[(position - len(fields)) % len(layout.group)]
        else:
            field = fields[position] if 0 <= position < len(fields) else None
        ends_with_line = field is not None and field.takes_numbers and text[0] in "+-.0123456789"
        values = [
            value for piece in re.split("[!\n]" if ends_with_line else "!", text) if (value := piece.strip(_BLANKS))
        ]
        if is_extensible or len(values) == 1:
            return values
        warn(
            f"{self.path}, line {line}, {layout.kind}: there is no comma after {values[0][:60]!r}, "
            f"so EnergyPlus reads {values[-1][:60]!r} in its place. Check the object."
        )
        return values[-1:]


def _groups(layout: Layout, texts: list[str]) -> list[dict[str, Any]]:
    size, fields = len(layout.group), list(layout.group.items())
    groups = [
        {name: field.parse(text) for (name, field), text in zip(fields, texts[at : at + size], strict=False) if text}
        for at in range(0, len(texts), size)
    ]
    if len(texts) % size and not groups[-1]:
        groups.pop()
    if any(field.is_required for _, field in fields):
        while groups and not groups[-1]:
            groups.pop()
    if groups and groups[-1]:
        given = min(size, len(texts) - size * (len(groups) - 1))
        groups[-1].setdefault(fields[given - 1][0], None)
    return groups


def _unknown(kind: str, dictionary: Dictionary) -> str:
    if not kind:
        return "an object starts with a comma. Remove it, or the semicolon before it."
    if kind.startswith("OS:"):
        return "this is an OpenStudio model. Export it as IDF."
    advice = suggest(kind[:100], dictionary.kinds.values()) or " Look for a stray semicolon, or a comment without '!'."
    return f"{kind[:60]!r} is not an object type of EnergyPlus {dotted(dictionary.version)}.{advice}"


def write_idf(records: Iterable[Record], dictionary: Dictionary) -> str:
    lines = []
    for record in records:
        layout = dictionary[record.kind]
        fields = chain(layout.fields.values(), cycle(layout.group.values()))
        rows = [(record.name, "Name")] * layout.is_named + [
            (spelled(value), f"{field.label} {{{field.unit}}}" if field.unit else field.label)
            for value, field in zip(record.values(layout), fields, strict=False)
        ]
        lines.append(f"{layout.kind},")
        for number, (text, label) in enumerate(rows or [("", "")], 1):
            if found := _DELIMITER.search(text):
                raise InputError(
                    f"{record}: {label} is {text!r}, and IDF cannot hold a {found[0]!r} in a field. "
                    "Change that text, or keep to epJSON."
                )
            lines.append(f"  {text + (',' if number < len(rows) else ';'):<27} !- {label}")
        lines.append("")
    return "\n".join(lines) + "\n"
