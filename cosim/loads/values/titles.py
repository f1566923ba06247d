"""What the rows above a table's header say of its unit."""

import re

from cosim.loads.tables.table import Table
from cosim.loads.tables.units import Unit, is_unusable, reactive_unit_in, unit_in, unit_named, words
from cosim.loads.values.columns import LIMIT

UNIT_LABEL = r"(?:\w+ )?(?:units?(?: of measure\w*)?|uom|unit[eéà]|einheit|unidad|eenheid)"


def labelled_units(table: Table) -> list[str]:
    """Units of any power or energy that stand after or under a label such as "Unit"."""
    found = []
    for row, below in zip(table.title_cells, [*table.title_cells[1:], []], strict=False):
        for column, cell in enumerate(row):
            label, *rest = re.split(r"[:=]", cell, maxsplit=1)
            if re.fullmatch(UNIT_LABEL, words(label)):
                found += [*rest, *row[column + 1 : column + 2], *below[column : column + 1]]
    names = [name.strip(" []()") for name in found]
    return [
        name for name in names if unit_named(name) or reactive_unit_in(name) or (len(name) < 5 and is_unusable(name))
    ]


def titled_units(table: Table) -> set[Unit]:
    """The labelled units, or else all that the titles mention, except in a limit or a peak."""
    if labelled := set(filter(None, map(unit_named, labelled_units(table)))):
        return labelled
    found = set()
    rows = [
        row for row in table.title_cells if not re.search(rf"(?:{LIMIT}|\b(?:peak|max\w*)\b).*\d", words(" ".join(row)))
    ]
    for cell in (cell for row in rows for cell in row):
        # A lone letter may be part of an address.
        is_plain = re.search(r"(?i)^w$|[\[(][wj][\])]|\b(?:in|en) [wj]\b|\b(?:watts?|joules?)\b", cell)
        if (unit := unit_in(cell)) and (len(unit.name) > 1 or is_plain) and not re.search(r"(?i)/ ?[km]wh", cell):
            found.add(unit)
    return found
