"""A linear program, put together from expressions."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.maths.expressions import Expr, Scalar, Terms, as_expr
from cosim.maths.quantities import TOLERANCE, Numbers, Quantity

__all__ = ["INFINITY", "Expr", "Matrix", "Program", "Terms", "as_expr"]

INFINITY = 1e20  # SCIP's own
_NEGLIGIBLE = 1e-12  # the rounding left by terms that cancel; far below SCIP's epsilon of 1e-9

_EASY_KW = 10, 4000  # SCIP's tolerance of 1e-6 is then far below any flow, and far above the rounding of a month's sums

Row = list[tuple[int, float]]
Names = list[tuple[int, str]]
"""The first column or row of each family, and its name."""


class Origin(NamedTuple):
    """Which program a matrix is, and when it is solved."""

    kind: str
    period_start: datetime
    seconds: float


@dataclass
class Matrix:
    """Minimise cost · x + offset, with lower ≤ x ≤ upper and left ≤ rows · x ≤ right."""

    cost: list[float]
    offset: float
    lower: list[float]
    upper: list[float]
    integer: list[int]
    rows: list[Row]
    left: list[float]
    right: list[float]
    column_names: Names = field(default_factory=list)
    row_names: Names = field(default_factory=list)
    origin: Origin | None = None
    """None for a piece of a program, or a repeat of one."""
    scale: float = 1.0
    """The solver sees power, energy and money divided by this, since its tolerances are absolute."""
    unscaled: list[int] = field(default_factory=list)
    """The columns that do not grow with the site, such as switches."""
    penalised: list[int] = field(default_factory=list)
    """The columns whose cost is on no bill."""

    def column_scales(self) -> FloatArray:
        scales = np.full(len(self.cost), self.scale)
        scales[self.unscaled] = 1.0
        return scales

    def row_scales(self) -> FloatArray:
        """A row of switches alone is a count."""
        unscaled = set(self.unscaled)
        is_count = [all(column in unscaled for column, _ in row) for row in self.rows]
        return np.where(is_count, 1.0, self.scale)

    def scaled(self) -> "Matrix":
        """The same program in the solver's units."""
        if self.scale == 1:
            return self
        columns, rows = self.column_scales(), self.row_scales()

        def divided(values: list[float], by: FloatArray) -> list[float]:
            return list(np.where(np.abs(values) < INFINITY, values / by, values).tolist())

        factors = columns.tolist()
        return Matrix(
            (self.cost * columns / self.scale).tolist(),
            self.offset / self.scale,
            divided(self.lower, columns),
            divided(self.upper, columns),
            self.integer,
            [
                [(at, factor * factors[at] / by) for at, factor in row]
                for row, by in zip(self.rows, rows.tolist(), strict=True)
            ],
            divided(self.left, rows),
            divided(self.right, rows),
        )

    def fix(self, column: int, value: float) -> None:
        self.lower[column] = self.upper[column] = value

    def raise_lower(self, column: int, value: float) -> None:
        self.lower[column] = max(self.lower[column], value)


def program_scale(size_kw: float) -> float:
    """A power of two, so that scaling loses no digit. It brings a plant's size within the solver's easy range."""
    within_kw = min(max(size_kw, _EASY_KW[0]), _EASY_KW[1])
    return float(2.0 ** round(math.log2(size_kw / within_kw))) if size_kw else 1.0


class Program:
    """Each call adds a family of variables or constraints, one for each entry, under one `name`."""

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = scale
        self._unscaled: list[int] = []
        self._penalised: list[int] = []
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._left: list[float] = []
        self._right: list[float] = []
        self._terms: list[tuple[IntArray, IntArray, Numbers]] = []
        self._single_rows: dict[int, dict[int, float]] = {}
        self._objective: list[Expr] = []
        self._column_names: Names = []
        self._row_names: Names = []
        self.integer: list[int] = []

    def variables(
        self,
        size: int,
        lower: Numbers = 0.0,
        upper: Numbers = INFINITY,
        integer: BoolArray | bool = False,
        name: str = "",
        is_scaled: bool = True,
    ) -> Expr:
        """Those that may be integers are never scaled."""
        first = len(self._lower)
        if integer is not False or not is_scaled:
            self._unscaled += range(first, first + size)
        self._column_names.append((first, name))
        self._lower += _as_list(lower, size)
        self._upper += _as_list(upper, size)
        if size == 1:
            self.integer += [first] if integer else []
            return Scalar({first: 1.0})
        columns = np.arange(first, first + size)
        if integer is not False:
            self.integer += (columns if integer is True else columns[integer]).tolist()
        return Expr(size, [(None, columns, 1.0)])

    def at_most(self, left: Quantity, right: Quantity, name: str = "") -> None:
        difference = left - right
        if not isinstance(difference, Expr):
            assert np.all(difference <= TOLERANCE), name  # nothing in it is left to decide
            return
        self._add_rows(difference, -INFINITY, -difference.constant, name)

    def equal(self, left: Quantity, right: Quantity, name: str = "") -> IntArray:
        """Returns the rows, whose duals are the objective's slope in `right`."""
        difference = left - right
        assert isinstance(difference, Expr)
        self._add_rows(difference, -difference.constant, -difference.constant, name)
        return np.arange(len(self._left) - difference.size, len(self._left))

    def _add_rows(self, expression: Expr, left: Numbers, right: Numbers, name: str) -> None:
        first = len(self._left)
        self._row_names.append((first, name))
        if type(expression) is Scalar:
            self._left.append(cast(float, left))
            self._right.append(cast(float, right))
            self._single_rows[first] = expression.factors
            return
        numbers = np.arange(first, first + expression.size)
        self._left += _as_list(left, expression.size)
        self._right += _as_list(right, expression.size)
        for rows, columns, factor in expression.terms:
            self._terms.append((numbers if rows is None else numbers[rows], columns, factor))

    def minimise(self, expression: Quantity) -> None:
        """Add every entry to the objective."""
        if isinstance(expression, Expr):
            self._objective.append(expression)

    def penalise(self, expression: Quantity) -> None:
        """The same for a cost that is on no bill."""
        if isinstance(expression, Expr):
            self._objective.append(expression)
            self._penalised += [column for _, columns, _ in expression.terms for column in columns.tolist()]

    def matrix(self, origin: Origin | None = None) -> Matrix:
        bounds = list(self._lower), list(self._upper)
        sides, names = (self._left, self._right), (self._column_names, self._row_names)
        matrix = Matrix(*self._cost(), *bounds, list(self.integer), self._rows(), *sides, *names, origin)
        matrix.scale, matrix.unscaled, matrix.penalised = self.scale, self._unscaled, self._penalised
        return matrix

    def _cost(self) -> tuple[list[float], float]:
        width, offset = len(self._lower), 0.0
        priced = [term for each in self._objective if type(each) is not Scalar for term in each.terms]
        cost = np.bincount(*_joined(priced), width).tolist() if priced else [0.0] * width
        for expression in self._objective:
            constant = expression.constant
            offset += float(constant.sum()) if isinstance(constant, np.ndarray) else constant * expression.size
            for column, factor in expression.factors.items() if type(expression) is Scalar else ():
                cost[column] += factor
        return cost, float(offset)

    def _rows(self) -> list[Row]:
        rows = self._vector_rows() if self._terms else [[] for _ in self._left]
        for number, factors in self._single_rows.items():
            rows[number] = [entry for entry in sorted(factors.items()) if abs(entry[1]) > _NEGLIGIBLE]
        return rows

    def _vector_rows(self) -> list[Row]:
        width = len(self._lower)
        columns, factors = _joined(self._terms)
        places, repeats = np.unique(np.concatenate([t[0] for t in self._terms]) * width + columns, return_inverse=True)
        merged = np.bincount(repeats, factors)
        kept = np.abs(merged) > _NEGLIGIBLE
        row_of, columns = np.divmod(places[kept], width)
        entries = list(zip(columns.tolist(), merged[kept].tolist(), strict=True))
        edges = np.searchsorted(row_of, np.arange(len(self._left) + 1)).tolist()
        return [entries[start:stop] for start, stop in pairwise(edges)]


def _as_list(value: Numbers, size: int) -> list[float]:
    return value.tolist() if type(value) is np.ndarray else [float(value)] * size


def _joined(terms: list[Any]) -> tuple[IntArray, FloatArray]:
    columns = np.concatenate([term[1] for term in terms])
    factors, start = np.empty(len(columns)), 0
    for _, block, factor in terms:
        factors[start : (start := start + len(block))] = factor
    return columns, factors
