"""Which columns hold the reactive power that goes with the electric load."""

import re

from cosim.loads.tables.table import Table
from cosim.loads.tables.units import REACTIVE_UNIT, reactive_unit_in, words
from cosim.loads.values.columns import EXPORT, GENERIC, IMPORT, MONEY, REACTIVE, Pick

LEADING = rf"{EXPORT}|\b(?:lead\w*|capacitive|rec)\b"
_PLAIN = rf"{LEADING}|{IMPORT}|{REACTIVE_UNIT}|{GENERIC}|\b(?:lag\w*|inductive|del|reactive|total|q)\b"


def pick_reactive(table: Table, free: list[int], picks: list[Pick]) -> list[Pick]:
    """One column, or a lagging and a leading one. None if it is in doubt whether they are this load's."""
    loads = [pick.column for pick in picks if pick.name == "electric_kw" and pick.sign > 0]
    unread = [column for column in free if column not in {pick.column for pick in picks}]
    clean = [column for column in unread if table.header[column].lower() == REACTIVE]
    if not loads or (len(loads) > 1 and not clean):
        return []
    own, found = set(re.findall(r"\w+", words(table.header[loads[0]]))), []
    for column in clean or unread:
        text, unit = words(table.header[column]), reactive_unit_in(table.header[column])
        if unit and not re.search(MONEY, text) and set(re.sub(_PLAIN, " ", text).split()) <= own:
            found.append(Pick(column, REACTIVE, unit, -1 if re.search(LEADING, text) else 1))
    # As for the load, energy is safer than demand, which may be the peak within the interval.
    found = [pick for pick in found if pick.unit and pick.unit.is_energy] or found
    return found if sorted(pick.sign for pick in found) in ([1], [-1, 1]) else []
