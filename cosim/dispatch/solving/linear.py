"""A linear program, put together from expressions."""

from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.maths.expressions import Expr, Scalar, Terms, as_expr

__all__ = ["INFINITY", "Expr", "Matrix", "Program", "Terms", "as_expr"]

INFINITY = 1e20  # SCIP's own
_NEGLIGIBLE = 1e-12  # the rounding left by terms that cancel; far below SCIP's epsilon of 1e-9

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

    def fix(self, column: int, value: float) -> None:
        self.lower[column] = self.upper[column] = value

    def raise_lower(self, column: int, value: float) -> None:
        self.lower[column] = max(self.lower[column], value)


class Program:
    """Each call adds a family of variables or constraints, one for each entry, under one `name`."""

    def __init__(self) -> None:
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._left: list[float] = []
        self._right: list[float] = []
        self._terms: list[tuple[IntArray, IntArray, Any]] = []
        self._single_rows: dict[int, dict[int, float]] = {}
        self._objective: list[Expr] = []
        self._column_names: Names = []
        self._row_names: Names = []
        self.integer: list[int] = []

    def variables(
        self, size: int, lower: Any = 0.0, upper: Any = INFINITY, integer: BoolArray | bool = False, name: str = ""
    ) -> Expr:
        first = len(self._lower)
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

    def at_most(self, left: Any, right: Any, name: str = "") -> None:
        difference = left - right
        self._add_rows(difference, -INFINITY, -difference.constant, name)

    def equal(self, left: Any, right: Any, name: str = "") -> IntArray:
        """Returns the rows, whose duals are the objective's slope in `right`."""
        difference = left - right
        self._add_rows(difference, -difference.constant, -difference.constant, name)
        return np.arange(len(self._left) - difference.size, len(self._left))

    def _add_rows(self, expression: Expr, left: Any, right: Any, name: str) -> None:
        first = len(self._left)
        self._row_names.append((first, name))
        if type(expression) is Scalar:
            self._left.append(left)
            self._right.append(right)
            self._single_rows[first] = expression.factors
            return
        numbers = np.arange(first, first + expression.size)
        self._left += _as_list(left, expression.size)
        self._right += _as_list(right, expression.size)
        for rows, columns, factor in expression.terms:
            self._terms.append((numbers if rows is None else numbers[rows], columns, factor))

    def minimise(self, expression: Any) -> None:
        """Add every entry to the objective."""
        if isinstance(expression, Expr):
            self._objective.append(expression)

    def matrix(self, origin: Origin | None = None) -> Matrix:
        bounds = list(self._lower), list(self._upper)
        sides, names = (self._left, self._right), (self._column_names, self._row_names)
        return Matrix(*self._cost(), *bounds, list(self.integer), self._rows(), *sides, *names, origin)

    def _cost(self) -> tuple[list[float], float]:
        width, offset = len(self._lower), 0.0
        priced = [term for each in self._objective if type(each) is not Scalar for term in each.terms]
        cost = np.bincount(*_joined(priced), width).tolist() if priced else [0.0] * width
        for expression in self._objective:
            constant = expression.constant
            offset += constant.sum() if type(constant) is np.ndarray else constant * expression.size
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


def _as_list(value: Any, size: int) -> list[float]:
    return value.tolist() if type(value) is np.ndarray else [float(value)] * size


def _joined(terms: list[Any]) -> tuple[IntArray, FloatArray]:
    columns = np.concatenate([term[1] for term in terms])
    factors, start = np.empty(len(columns)), 0
    for _, block, factor in terms:
        factors[start : (start := start + len(block))] = factor
    return columns, factors
