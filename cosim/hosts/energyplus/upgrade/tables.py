"""The rule for performance tables, which 9.2 replaced with Table:Lookup."""

import math
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

import numpy as np

from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.upgrade.draft import Draft

_X = {"coefficient1_constant": (0, 0), "coefficient2_x": (1, 0)}
_X2 = _X | {"coefficient3_x_2": (2, 0)}
_X3 = _X2 | {"coefficient4_x_3": (3, 0)}
# Each curve's object type, and its coefficients with their powers of x and y.
_CURVES = {
    "Linear": ("Curve:Linear", _X),
    "Quadratic": ("Curve:Quadratic", _X2),
    "Cubic": ("Curve:Cubic", _X3),
    "Quartic": ("Curve:Quartic", _X3 | {"coefficient5_x_4": (4, 0)}),
    "BiQuadratic": (
        "Curve:Biquadratic",
        _X2 | {"coefficient4_y": (0, 1), "coefficient5_y_2": (0, 2), "coefficient6_x_y": (1, 1)},
    ),
    "QuadraticLinear": (
        "Curve:QuadraticLinear",
        _X2 | {"coefficient4_y": (0, 1), "coefficient5_x_y": (1, 1), "coefficient6_x_2_y": (2, 1)},
    ),
}


@dataclass(frozen=True)
class _Table:
    axes: list[str]
    """As the old object's fields call them."""
    points: list[tuple[float, ...]]
    """Each is its coordinates, then its output."""


def replace_tables(draft: Draft) -> None:
    readers = {
        "Table:OneIndependentVariable": lambda record: _listed(record, ["x"]),
        "Table:TwoIndependentVariables": lambda record: _listed(record, ["x", "y"]),
        "Table:MultiVariableLookup": _matrices,
    }
    for kind, read in readers.items():
        for record in draft.all(kind):
            if record.text("external_file_name"):
                fix = "Put the file's values into the object, or replace the object with a Table:Lookup."
                draft.refuse(record, f"its values are in {record.text('external_file_name')}, in an old layout. {fix}")
                continue
            try:
                table = read(record)
                if not table.points:
                    raise ValueError
            except (KeyError, TypeError, ValueError, OverflowError):
                draft.refuse(record, "some of its values are missing or are not numbers. Complete the table.")
                continue
            _, terms = _CURVES.get(record.text("curve_type"), ("", {}))
            is_fitted = record.text("interpolation_method") == "EvaluateCurveToLimits"
            if is_fitted and terms and len(table.axes) == 1 + ("coefficient4_y" in terms):
                _fit_curve(draft, record, table)
            else:
                _make_lookup(draft, record, table)


def _listed(record: Record, axes: list[str]) -> _Table:
    fields = [f"{name}_value_1" for name in [*axes, "output"]]
    return _Table(axes, [tuple(float(row[field]) for field in fields) for row in record.groups("values") if row])


def _matrices(record: Record) -> _Table:
    """The sizes, each axis's values, then a matrix of x1 across and x2 down after each combination of the others."""
    rest = "determined_by_the_number_of_independent_variables"
    fields = ("number_of_values_for_independent_variable_x1", f"field_1_{rest}", f"field_2_{rest}")
    given = [*map(record.data.get, fields), *(row.get(f"field_{rest}") for row in record.groups("values"))]
    numbers = (float(value) for value in given if value is not None)

    def take(count: int) -> list[float]:
        if len(taken := list(islice(numbers, count))) < count:
            raise ValueError
        return taken

    axes = [sorted(take(int(size))) for size in take(int(record.data["number_of_independent_variables"]))]
    plane = [
        axis[::-1] if record.text(f"x{number}_sort_order") == "Descending" else axis
        for number, axis in enumerate(axes[:2], 1)
    ]
    points = []
    for _ in range(math.prod(map(len, axes[2:])) if axes and all(axes) else 0):
        others = take(len(axes[2:]))
        outputs = take(math.prod(map(len, plane)))
        points += [(*at[::-1], *others, y) for at, y in zip(product(*plane[::-1]), outputs, strict=True)]
    return _Table([f"x{number}" for number in range(1, len(axes) + 1)], points)


def _fit_curve(draft: Draft, record: Record, table: _Table) -> None:
    """The engine never read such a table as it ran, but the least-squares curve through it."""
    kind, terms = _CURVES[record.text("curve_type")]
    divisor = draft.number(record, "normalization_reference") or 1.0
    points = np.array(table.points)
    x, y = points[:, 0], points[:, len(table.axes) - 1]
    columns = np.column_stack([x**i * y**j for i, j in terms.values()])
    scales = np.linalg.norm(columns, axis=0).clip(min=1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(columns / scales, points[:, -1] / divisor, rcond=None)
    if rank < len(terms):
        _make_lookup(draft, record, table)
        return
    data: dict[str, Any] = dict(zip(terms, (coefficients / scales).tolist(), strict=True))
    for old, new, values in zip(table.axes, "xy", (x, y), strict=False):
        data[f"minimum_value_of_{new}"] = draft.number(record, f"minimum_value_of_{old}", float(values.min()))
        data[f"maximum_value_of_{new}"] = draft.number(record, f"maximum_value_of_{old}", float(values.max()))
    for end in ("minimum", "maximum"):
        if record.text(f"{end}_table_output"):
            data[f"{end}_curve_output"] = draft.number(record, f"{end}_table_output") / divisor
    draft.note(record, "tables that EnergyPlus fitted a curve to became that curve")
    draft.retype(record, kind, data)


def _make_lookup(draft: Draft, record: Record, table: _Table) -> None:
    outputs = {point[:-1]: point[-1] for point in table.points}
    axes = [sorted({point[at] for point in outputs}) for at in range(len(table.axes))]
    if len(outputs) != math.prod(map(len, axes)):
        draft.refuse(record, "its points do not fill a grid, as a Table:Lookup's must. Add the missing ones.")
        return
    method = record.text("interpolation_method") or "Lagrange"
    is_linear = method == "LinearInterpolationOfTable" or record.data.get("number_of_interpolation_points") == 2
    variables = []
    for number, (name, values) in enumerate(zip(table.axes, axes, strict=True), 1):
        unit = record.data.get(f"input_unit_type_for_{name}")
        variable = {
            "interpolation_method": "Linear" if is_linear or len(values) < 3 else "Cubic",
            "extrapolation_method": "Linear" if method.startswith("Lagrange") else "Constant",
            "minimum_value": draft.number(record, f"minimum_value_of_{name}", values[0]),
            "maximum_value": draft.number(record, f"maximum_value_of_{name}", values[-1]),
            "unit_type": None if unit == "Wavelength" else unit,
            "values": [{"value": value} for value in values],
        }
        added = draft.add("Table:IndependentVariable", f"{record.name}_IndependentVariable{number}", variable)
        variables.append({"independent_variable_name": added})
    divisor = record.data.get("normalization_reference") or None
    lookup = {
        "independent_variable_list_name": draft.add(
            "Table:IndependentVariableList",
            f"{record.name}_IndependentVariableList",
            {"independent_variables": variables},
        ),
        "normalization_method": divisor and "DivisorOnly",
        "normalization_divisor": divisor,
        "minimum_output": record.data.get("minimum_table_output"),
        "maximum_output": record.data.get("maximum_table_output"),
        "output_unit_type": record.data.get("output_unit_type"),
        "values": [{"output_value": outputs[at]} for at in product(*axes)],
    }
    if is_linear:
        draft.note(record, "tables became Table:Lookup")
    else:
        draft.note(
            record, "tables became Table:Lookup, with cubic splines between their points", can_alter_results=True
        )
    draft.retype(record, "Table:Lookup", lookup)
