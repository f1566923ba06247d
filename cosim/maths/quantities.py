"""Physics takes a number, an array or a solver's linear expression alike, so that it is written once.

The functions here are numpy's for arrays. On plain numbers they are several times quicker, and give plain numbers.
"""

from collections.abc import Iterable
from typing import TypeVar, cast, overload

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.maths.expressions import Expr

Numbers = float | FloatArray
"""For one step, or for many."""
Quantity = Numbers | Expr
"""What a program may still have to decide. Two of these cannot be multiplied or compared."""
Truth = bool | np.bool_ | BoolArray
N = TypeVar("N", bound=Numbers)
Q = TypeVar("Q", bound=Quantity)

TOLERANCE = 1e-6  # SCIP's own feasibility tolerance


@overload
def smaller(a: float, b: float) -> float: ...
@overload
def smaller(a: Numbers, b: Numbers) -> Numbers: ...
def smaller(a: Numbers, b: Numbers) -> Numbers:
    return np.minimum(a, b) if type(a) is np.ndarray or type(b) is np.ndarray else a if a <= b else b


@overload
def larger(a: float, b: float) -> float: ...
@overload
def larger(a: Numbers, b: Numbers) -> Numbers: ...
def larger(a: Numbers, b: Numbers) -> Numbers:
    return np.maximum(a, b) if type(a) is np.ndarray or type(b) is np.ndarray else a if a >= b else b


def positive(a: N) -> N:
    return np.maximum(a, 0.0) if type(a) is np.ndarray else a if a > 0 else 0.0  # type: ignore[return-value]


@overload
def clipped(value: float, low: float, high: float) -> float: ...
@overload
def clipped(value: Numbers, low: Numbers, high: Numbers) -> Numbers: ...
def clipped(value: Numbers, low: Numbers, high: Numbers) -> Numbers:
    if type(value) is np.ndarray or type(low) is np.ndarray or type(high) is np.ndarray:
        return np.maximum(np.minimum(value, high), low)
    return low if value < low else high if value > high else value


def magnitude(a: Numbers) -> Numbers:
    return cast(Numbers, abs(a))


def where(condition: Truth, then: Numbers, otherwise: Numbers) -> Numbers:
    return np.where(condition, then, otherwise) if type(condition) is np.ndarray else then if condition else otherwise


def interpolated(x: Numbers, known_x: FloatArray, known_y: FloatArray) -> Numbers:
    return cast(Numbers, np.interp(x, known_x, known_y))


def anywhere(condition: Truth) -> bool:
    return bool(condition.any() if type(condition) is np.ndarray else condition)


def is_on(output_kw: N) -> N:
    """1 or 0."""
    return (output_kw > 0) * 1.0  # type: ignore[return-value]


def total(parts: Iterable[Q]) -> Q:
    """Their sum, which is zero for none."""
    return cast(Q, sum(cast("Iterable[float]", parts), 0.0))


def as_numbers(quantity: Quantity) -> Numbers:
    """For a formula that is shared with the programs, where all that went into it was known."""
    assert not isinstance(quantity, Expr)
    return quantity
