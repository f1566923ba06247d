"""Tables with a row a day and a column an interval."""

import re
from dataclasses import replace

import numpy as np

from cosim.loads.patterns import kind_of
from cosim.loads.table import Cells, Table
from cosim.loads.units import unit_in

_SLOT = re.compile(r"(?i)(?:he|hr|h|hour|hour ending|interval|int)?[ _]?(\d{1,4})")


def _slot(name: str) -> str | None:
    """The time, hour or interval number in a header."""
    name = re.sub(r"(?i)[ _(\[]*\b[km]?wh?\b[ _)\]]*", "", name)
    match = _SLOT.fullmatch(name)
    return match[1] if match else name if kind_of(name) == "time" else None


def lengthened(table: Table) -> Table:
    """The table with a row an interval, whichever way it came."""
    slots = {column: slot for column, name in enumerate(table.header) if (slot := _slot(name))}
    if len(slots) < 24 or "date" not in table.kinds:
        return table
    labels = list(slots.values())
    if kind_of(labels[-1]) == "time" and re.fullmatch(r"(?i)0?0:00(:00)?|12(:00)? ?am", labels[-1]):
        labels[-1] = "24:00"
    kept = [column for column, kind in enumerate(table.kinds) if column not in slots and kind in ("date", "text")]

    def read(_: list[int]) -> Cells:
        lines, cells = table.read([*kept, *slots])
        long = [np.repeat(cells[column], len(slots)) for column in kept]
        # Blank and total rows have no date, and so get no time.
        dated = np.repeat([kind_of(cell) is not None for cell in cells[table.kinds.index("date")]], len(slots))
        long.append(np.where(dated, np.tile(np.array(labels, dtype=object), len(lines)), ""))
        long.append(np.column_stack([cells[column] for column in slots]).ravel())
        return np.repeat(lines, len(slots)), dict(enumerate(long))

    first = next(iter(slots))
    unit = unit_in(table.header[first])
    return replace(
        table,
        header=[*(table.header[column] for column in kept), "Time", f"Value {unit.name}" if unit else "Value"],
        kinds=[*(table.kinds[column] for column in kept), kind_of(labels[0]) or "number", "number"],
        sample=[[*(row[column] for column in kept), labels[0], row[first]] for row in table.sample],
        read=read,
    )
