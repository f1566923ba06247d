"""Vectors of linear expressions.

A solver's own expression objects cost microseconds a term. These cost microseconds a vector, which is what
lets a program be built anew at every step.
"""

from typing import TypeAlias

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray

# (rows, columns, coefficients); rows is None where term i belongs to entry i.
_Known = float | FloatArray | BoolArray
_Operand: TypeAlias = "_Known | Expr"
Terms = tuple[IntArray | None, IntArray, float | FloatArray]


class Expr:
    __slots__ = ("constant", "size", "terms")
    __array_ufunc__ = None  # so that array * Expr comes here

    def __init__(self, size: int, terms: list[Terms], constant: float | FloatArray = 0.0) -> None:
        self.size, self.terms, self.constant = size, terms, constant

    def __add__(self, other: _Operand) -> "Expr":
        if isinstance(other, Expr):
            return Expr(self.size, self.terms + other.terms, self.constant + other.constant)
        return Expr(self.size, self.terms, self.constant + other)

    __radd__ = __add__

    def __mul__(self, by: _Known) -> "Expr":
        if type(by) is not np.ndarray:
            terms = [(rows, columns, factor * by) for rows, columns, factor in self.terms] if by else []
        else:
            terms = [
                (rows, columns, factor * (by if rows is None else by[rows])) for rows, columns, factor in self.terms
            ]
        return Expr(self.size, terms, self.constant * by)

    __rmul__ = __mul__

    def __sub__(self, other: _Operand) -> "Expr":
        return self.__add__(other * -1.0)

    def __neg__(self) -> "Expr":
        return self * -1.0

    def __rsub__(self, other: _Operand) -> "Expr":
        return (self * -1.0).__add__(other)

    def __getitem__(self, entries: IntArray) -> "Expr":
        """Some entries of an expression that holds no sums."""
        assert all(rows is None for rows, _, _ in self.terms)
        terms: list[Terms] = [(None, columns[entries], _take(factor, entries)) for _, columns, factor in self.terms]
        return Expr(len(entries), terms, _take(self.constant, entries))

    def summed(self, groups: IntArray, size: int) -> "Expr":
        """Entry i is added to entry groups[i] of the result."""
        terms: list[Terms] = [(groups if rows is None else groups[rows], *rest) for rows, *rest in self.terms]  # type: ignore[misc]
        return Expr(size, terms, np.asarray(np.bincount(groups, np.zeros(self.size) + self.constant, size), float))

    def value(self, solution: FloatArray) -> FloatArray:
        total = np.zeros(self.size) + self.constant
        for rows, columns, factor in self.terms:
            parts = solution[columns] * factor
            total += parts if rows is None else np.bincount(rows, parts, self.size)
        return np.asarray(total)

    def first_value(self, solution: FloatArray) -> float:
        return float(self.value(solution)[0])

    @property
    def columns(self) -> IntArray:
        """Of a vector of plain variables."""
        return self.terms[0][1]

    @property
    def column(self) -> int:
        return int(self.columns[0])


class Scalar(Expr):
    """A vector of one entry, kept in plain numbers: most of a step's program, for which arrays are slow."""

    __slots__ = ("factors",)
    size = 1
    constant: float

    def __init__(self, factors: dict[int, float], constant: float = 0.0) -> None:
        """`factors` is by column. It is shared between expressions, so never changed."""
        self.factors, self.constant = factors, constant

    def __reduce__(self) -> tuple[object, ...]:
        return Scalar, (self.factors, self.constant)

    @property
    def terms(self) -> list[Terms]:  # type: ignore[override]
        return [(None, np.array([column]), factor) for column, factor in self.factors.items()]

    def __add__(self, other: _Operand) -> Expr:
        if type(other) is Scalar:
            return self._plus(other, 1.0)
        if isinstance(other, Expr):
            return Expr(other.size, self.terms + other.terms, self.constant + other.constant)
        number = other.item() if isinstance(other, np.ndarray) else other
        return Scalar(self.factors, self.constant + number) if number else self

    __radd__ = __add__

    def __sub__(self, other: _Operand) -> Expr:
        return self._plus(other, -1.0) if type(other) is Scalar else self.__add__(other * -1.0)

    def _plus(self, other: "Scalar", sign: float) -> "Scalar":
        factors = self.factors.copy()
        for column, factor in other.factors.items():
            factors[column] = factors.get(column, 0.0) + sign * factor
        return Scalar(factors, self.constant + sign * other.constant)

    def __mul__(self, by: _Known) -> Expr:
        number = by.item() if isinstance(by, np.ndarray) else float(by)
        if number == 1:
            return self
        factors = {}
        if number:
            for column, factor in self.factors.items():
                factors[column] = factor * number
        return Scalar(factors, self.constant * number)

    __rmul__ = __mul__

    def __getitem__(self, entries: IntArray) -> Expr:
        return self if len(entries) == 1 else super().__getitem__(entries)

    def summed(self, groups: IntArray, size: int) -> Expr:
        return self if size == 1 else super().summed(groups, size)

    def value(self, solution: FloatArray) -> FloatArray:
        return np.array([self.first_value(solution)])

    def first_value(self, solution: FloatArray) -> float:
        total = float(self.constant)
        for column, factor in self.factors.items():
            total += solution.item(column) * factor
        return total


def _take(value: float | FloatArray, entries: IntArray) -> float | FloatArray:
    return value[entries] if type(value) is np.ndarray else value


def as_expr(value: "float | FloatArray | Expr", size: int) -> Expr:
    if isinstance(value, Expr):
        return value
    return Scalar({}) + value if size == 1 else Expr(size, [], value)
