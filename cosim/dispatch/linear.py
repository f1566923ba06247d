"""Vectors of linear expressions, and a program made of them.

A solver's own expression objects cost microseconds a term. These cost microseconds a vector, which is what
lets a program be built anew at every step.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cosim.timeline import BoolArray, FloatArray, IntArray

INFINITY = 1e20

# (rows, columns, coefficients); rows is None where term i belongs to entry i.
Terms = tuple[IntArray | None, IntArray, Any]


class Expr:
    __slots__ = ("constant", "size", "terms")
    __array_ufunc__ = None  # so that array * Expr comes here

    def __init__(self, size: int, terms: list[Terms], constant: Any = 0.0) -> None:
        self.size, self.terms, self.constant = size, terms, constant

    def __add__(self, other: Any) -> "Expr":
        if type(other) is Expr:
            return Expr(self.size, self.terms + other.terms, self.constant + other.constant)
        return Expr(self.size, self.terms, self.constant + other)

    __radd__ = __add__

    def __mul__(self, by: Any) -> "Expr":
        if type(by) is not np.ndarray:
            terms = [(rows, columns, factor * by) for rows, columns, factor in self.terms] if by else []
        else:
            terms = [
                (rows, columns, factor * (by if rows is None else by[rows])) for rows, columns, factor in self.terms
            ]
        return Expr(self.size, terms, self.constant * by)

    __rmul__ = __mul__

    def __sub__(self, other: Any) -> "Expr":
        return self.__add__(other * -1.0)

    def __rsub__(self, other: Any) -> "Expr":
        return (self * -1.0).__add__(other)

    def __getitem__(self, entries: IntArray) -> "Expr":
        """Some entries of an expression that holds no sums."""
        assert all(rows is None for rows, _, _ in self.terms)
        terms: list[Terms] = [(None, columns[entries], _take(factor, entries)) for _, columns, factor in self.terms]
        return Expr(len(entries), terms, _take(self.constant, entries))

    def summed(self, groups: IntArray, size: int) -> "Expr":
        """Entry i is added to entry groups[i] of the result."""
        terms: list[Terms] = [(groups if rows is None else groups[rows], *rest) for rows, *rest in self.terms]  # type: ignore[misc]
        return Expr(size, terms, np.bincount(groups, np.zeros(self.size) + self.constant, size))

    def value(self, solution: FloatArray) -> FloatArray:
        total = np.zeros(self.size) + self.constant
        for rows, columns, factor in self.terms:
            parts = solution[columns] * factor
            total += parts if rows is None else np.bincount(rows, parts, self.size)
        return np.asarray(total)

    @property
    def columns(self) -> IntArray:
        """Of a vector of plain variables."""
        return self.terms[0][1]


def _take(value: Any, entries: IntArray) -> Any:
    return value[entries] if type(value) is np.ndarray else value


def as_expr(value: Any, size: int) -> Expr:
    return value if type(value) is Expr else Expr(size, [], value)


@dataclass
class Matrix:
    """Minimise cost · x + offset, with lower ≤ x ≤ upper and left ≤ rows · x ≤ right."""

    cost: list[float]
    offset: float
    lower: list[float]
    upper: list[float]
    integer: list[int]
    rows: list[list[tuple[int, float]]]
    left: list[float]
    right: list[float]


class Program:
    def __init__(self) -> None:
        self._lower: list[float] = []
        self._upper: list[float] = []
        self._left: list[float] = []
        self._right: list[float] = []
        self._terms: list[tuple[IntArray, IntArray, Any]] = []
        self._objective: list[Expr] = []
        self.integer: list[int] = []

    def variables(self, size: int, lower: Any = 0.0, upper: Any = INFINITY, integer: BoolArray | bool = False) -> Expr:
        columns = np.arange(len(self._lower), len(self._lower) + size)
        self._lower += _as_list(lower, size)
        self._upper += _as_list(upper, size)
        if integer is not False:
            self.integer += (columns if integer is True else columns[integer]).tolist()
        return Expr(size, [(None, columns, 1.0)])

    def at_most(self, left: Any, right: Any) -> None:
        difference = left - right
        self._add_rows(difference, -INFINITY, -difference.constant)

    def equal(self, left: Any, right: Any) -> IntArray:
        """Returns the rows, whose duals are the objective's slope in `right`."""
        difference = left - right
        return self._add_rows(difference, -difference.constant, -difference.constant)

    def _add_rows(self, expression: Expr, left: Any, right: Any) -> IntArray:
        numbers = np.arange(len(self._left), len(self._left) + expression.size)
        self._left += _as_list(left, expression.size)
        self._right += _as_list(right, expression.size)
        self._terms += [(numbers if rows is None else numbers[rows], *rest) for rows, *rest in expression.terms]  # type: ignore[misc]
        return numbers

    def minimise(self, expression: Any) -> None:
        """Add every entry to the objective."""
        if type(expression) is Expr:
            self._objective.append(expression)

    def matrix(self) -> Matrix:
        width = len(self._lower)
        cost: Any = np.zeros(width)
        offset = 0.0
        if priced := [term for expression in self._objective for term in expression.terms]:
            cost = np.bincount(*_joined(priced), width)
        for expression in self._objective:
            constant = expression.constant
            offset += constant.sum() if type(constant) is np.ndarray else constant * expression.size

        columns, factors = _joined(self._terms)
        places, repeats = np.unique(np.concatenate([t[0] for t in self._terms]) * width + columns, return_inverse=True)
        merged = np.bincount(repeats, factors)
        kept = np.abs(merged) > 1e-12
        row_of, columns = np.divmod(places[kept], width)
        entries = list(zip(columns.tolist(), merged[kept].tolist(), strict=True))
        edges = np.searchsorted(row_of, np.arange(len(self._left) + 1)).tolist()
        rows = [entries[start:stop] for start, stop in pairwise(edges)]
        bounds = list(self._lower), list(self._upper)
        return Matrix(cost.tolist(), float(offset), *bounds, list(self.integer), rows, self._left, self._right)


def _as_list(value: Any, size: int) -> list[float]:
    return value.tolist() if type(value) is np.ndarray else [float(value)] * size


def _joined(terms: list[Any]) -> tuple[IntArray, FloatArray]:
    columns = np.concatenate([term[1] for term in terms])
    factors, start = np.empty(len(columns)), 0
    for _, block, factor in terms:
        factors[start : (start := start + len(block))] = factor
    return columns, factors
