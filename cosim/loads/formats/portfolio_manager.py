"""The columns by which ENERGY STAR Portfolio Manager, and tables like its own, tell meters and units apart."""

import re

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.errors import muted
from cosim.loads.tables.numbers import TextArray
from cosim.loads.tables.request import Request
from cosim.loads.tables.series import one_spelling, selected, several
from cosim.loads.tables.units import unit_named

SHEET = r"(?i)^(?!.*non.?electric).*(meter entries|bills|consumption)"
_LABELS = {
    "type": r"(meter|fuel|energy|utility) type|fuel|commodity",
    "unit": r"(usage |meter |quantity )?(units?|uom|unit of measure)",
    "property": r"(property|building|site)( name)?",
    "meter": r"meter( name| number| no)?",
    "meter id": r"(portfolio manager )?meter id",
}
_NOT_FROM_GRID = {
    "type": r"solar|wind|on.?site|gas|water|steam|oil|propane|diesel|kerosene|district|coal|coke|wood|waste|other",
    "unit": r"therm(?!al)|cubic|cf\b|gal|lit(er|re)|lbs|pound|ton|kg|kilogram|cord",
}


def label_columns(names: list[str]) -> dict[str, int]:
    """`names` are the headers in lower case."""
    bare = [re.sub(r"\s*\(.*", "", name) for name in names]
    return {key: at for key, pattern in _LABELS.items() for at, name in enumerate(bare) if re.fullmatch(pattern, name)}


def electric_rows(request: Request, labels: dict[str, TextArray], count: int) -> tuple[BoolArray, TextArray]:
    """The rows of electricity from the grid that were asked for, and each one's meter."""
    labels = {key: one_spelling(cells) for key, cells in labels.items()}
    keep, left_out = np.ones(count, bool), list[str]()
    for key, pattern in _NOT_FROM_GRID.items():
        if key in labels:
            other = keep & np.array([bool(cell.strip() and re.search(pattern, cell.lower())) for cell in labels[key]])
            keep, left_out = keep & ~other, [*left_out, *pd.unique(labels[key][other])]
    if not keep.any():
        raise request.error(f"its bills are for {', '.join(left_out)}, not grid electricity. Export that meter.")
    if left_out:
        request.warn(f"left out the rows of {', '.join(left_out)}.")
    owners: dict[str, TextArray] = {
        key: labels[key][keep] for key in ("property", "meter", "meter id") if key in labels
    }
    keep[keep] = selected(request, owners, int(keep.sum()))[0]
    if "property" in labels and len(properties := pd.unique(labels["property"][keep])) > 1:
        raise several(request, "properties", properties)
    names = [labels[key][keep] for key in ("meter", "meter id") if key in labels]
    return keep, max(names, key=lambda each: len(set(each)), default=np.full(keep.sum(), "", object))


def gas_rows(request: Request, labels: dict[str, TextArray], count: int) -> tuple[BoolArray, TextArray]:
    """The same for natural gas, at the property of that electricity."""
    cells, pattern = (labels["type"], r"gas") if "type" in labels else (labels["unit"], r"therm(?!al)|cf\b")
    keep = np.array([bool(re.search(pattern, cell.lower())) for cell in cells], bool)
    if "property" in labels:
        with muted():
            properties, is_electric = one_spelling(labels["property"]), electric_rows(request, labels, count)[0]
        keep &= properties == properties[is_electric][0]
    return keep, one_spelling(labels.get("meter", np.full(count, "", object))[keep])


def kwh_per_unit(request: Request, cells: TextArray, lines: IntArray) -> FloatArray:
    """From names such as "kWh (thousand Watt-hours)" and "MBtu (million Btu)"."""
    scales = []
    for cell, line in zip(cells, lines, strict=True):
        short, _, spelt_out = cell.partition("(")
        unit = unit_named(short.strip()) or unit_named(spelt_out.strip(") "))
        if unit is None or not unit.is_energy:
            raise request.error(f"{cell!r} is not a unit of energy. Give the bill in kWh.", line)
        scales.append(unit.scale)
    return np.array(scales)
