"""Solving a program: by SCIP's search, by its LP solver alone, or by a small branch-and-bound over that."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr as ScipExpr
from pyscipopt.scip import ExprCons, Term

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.solving.linear import INFINITY, Matrix
from cosim.errors import warn

COARSE_GAP = 1e-3  # a judgement: 0.1% of a bill is less than the error of a load forecast
_PATIENCE_SECONDS = 20  # before COARSE_GAP will do. A judgement: twelve such months take four minutes
_UNAIDED_SECONDS = 5  # before a heuristic is called in. A judgement: twice what relax-and-fix takes on an hourly month
_BRIEF_GAP = 1e-6  # a judgement: a month of days, each this far off, loses a third of `perfect`'s own gap
# Judgements. On days of two engines, a few cuts at the root gave the same solutions as none, a fifth sooner.
_BRIEF_SEARCH = {"limits/nodes": 100, "separating/maxroundsroot": 5, "separating/maxrounds": 0}
_LIGHT_SEARCH = {"presolving/maxrestarts": 0, "branching/pscost/priority": 100_000}  # above every other rule
_INTEGRAL = 1e-7  # a tenth of SCIP's own tolerance
_MOST_NODES = 60  # a judgement: about the full tree of five binaries, beyond which SCIP's set-up is worth its cost
_WALL_CLOCK = 2  # SCIP's code for it


class SolveError(RuntimeError):
    """SCIP gave no usable solution."""


@dataclass
class Solution:
    values: FloatArray
    objective: float
    gap: float = 0.0
    """The optimum is at most this far below the objective."""
    duals: FloatArray | None = None
    """With the binaries held, where the solve gives them."""


listener: ContextVar[Callable[[Matrix], None] | None] = ContextVar("listener", default=None)
"""Is shown each program before it is solved."""
_timeout_counts: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("timeout_counts", default=())


@contextmanager
def on_timeout(count: Callable[[], None]) -> Iterator[None]:
    """Calls `count` for each solve within that runs out of time with a feasible, unproved solution."""
    token = _timeout_counts.set((*_timeout_counts.get(), count))
    try:
        yield
    finally:
        _timeout_counts.reset(token)


class Relaxation:
    """A program's LP relaxation. After a change of bounds or costs it is solved again from the last basis."""

    def __init__(self, matrix: Matrix, seconds: float) -> None:
        if tell := listener.get():
            tell(matrix)
        self.matrix, self._deadline = matrix, time.perf_counter() + seconds
        self._lp = pyscipopt.LP()
        self._scales = None if matrix.scale == 1 else matrix.column_scales()
        matrix = matrix.scaled()
        infinity = self._infinity = self._lp.infinity()

        def wide(values: list[float]) -> list[float]:
            return [v if -INFINITY < v < INFINITY else math.copysign(infinity, v) for v in values]

        self._lp.setRealParam(pyscipopt.SCIP_LPPARAM.LPTILIM, max(seconds, 1e-3))
        # On programs this small, presolving and reading the CPU clock each cost as much as solving.
        self._lp.setIntParam(pyscipopt.SCIP_LPPARAM.PRESOLVING, 0)
        self._lp.setIntParam(pyscipopt.SCIP_LPPARAM.TIMING, _WALL_CLOCK)
        self._lp.addCols([[]] * len(matrix.cost), matrix.cost, wide(matrix.lower), wide(matrix.upper))
        self._lp.addRows(matrix.rows, wide(matrix.left), wide(matrix.right))

    def _scale_of(self, column: int) -> float:
        return 1.0 if self._scales is None else self._scales.item(column)

    def bound(self, column: int, lower: float, upper: float = INFINITY) -> None:
        scale = self._scale_of(column)
        self._lp.chgBound(column, lower / scale, upper / scale if upper < INFINITY else self._infinity)

    def price(self, column: int, cost: float) -> None:
        self._lp.chgObj(column, cost * self._scale_of(column) / self.matrix.scale)

    def try_solve(self) -> float:
        """The objective, or infinity if there is no solution."""
        if time.perf_counter() >= self._deadline:
            raise SolveError("the time limit ran out")
        try:
            objective = self._lp.solve()
        except Exception as error:  # pyscipopt raises nothing narrower
            raise SolveError(str(error)) from error
        return float(objective) * self.matrix.scale + self.matrix.offset if self._lp.isOptimal() else math.inf

    def solve(self) -> float:
        if (objective := self.try_solve()) == math.inf:
            raise SolveError("a linear program had no optimum")
        return objective

    def values(self) -> FloatArray:
        values = np.array(self._lp.getPrimal())
        return values if self._scales is None else values * self._scales

    def duals(self) -> FloatArray:
        duals = np.array(self._lp.getDual())
        return duals if self._scales is None else duals * (self.matrix.scale / self.matrix.row_scales())

    def reduced_costs(self) -> FloatArray:
        costs = np.array(self._lp.getRedcost())
        return costs if self._scales is None else costs * (self.matrix.scale / self._scales)


def solve_small(matrix: Matrix, seconds: float, with_duals: bool = False) -> Solution:
    """The exact optimum of a program with a handful of binaries.

    Setting up SCIP's own search costs more than such a program does, so this branches on the warm LP,
    and hands over only when the tree grows.
    """
    search = BranchAndBound(Relaxation(matrix, seconds), with_duals)
    search.visit()
    if search.best and search.is_complete:
        return search.best
    return solve(replace(matrix, origin=None), seconds, gap=0)


class BranchAndBound:
    """Depth first: it branches on the first fractional binary, and takes the nearer side first."""

    def __init__(self, relaxation: Relaxation, with_duals: bool = False) -> None:
        self._relaxation, self.nodes, self._with_duals = relaxation, 0, with_duals
        self.best: Solution | None = None

    @property
    def is_complete(self) -> bool:
        return self.nodes <= _MOST_NODES

    def visit(self) -> None:
        relaxation, matrix = self._relaxation, self._relaxation.matrix
        self.nodes += 1
        to_beat = self.best.objective - 1e-6 * matrix.scale if self.best else math.inf
        if self.nodes > _MOST_NODES or (objective := relaxation.try_solve()) >= to_beat:
            return
        values = relaxation.values()
        for column in matrix.integer:
            if _INTEGRAL < (value := values.item(column)) < 1 - _INTEGRAL:
                for side in (round(value), 1 - round(value)):
                    relaxation.bound(column, side, side)
                    self.visit()
                relaxation.bound(column, matrix.lower[column], matrix.upper[column])
                return
        self.best = Solution(values, objective, duals=relaxation.duals() if self._with_duals else None)


def scip_model(matrix: Matrix, columns: Sequence[str] = (), rows: Sequence[str] = ()) -> tuple[Any, list[Any]]:
    """The model and its variables. Without names for the `columns` and `rows`, SCIP numbers them."""
    model, integer = pyscipopt.Model(), set(matrix.integer)
    model.hideOutput()
    # SCIP's handler would take the signal from the whole process, and threads would leave it in place.
    model.setBoolParam("misc/catchctrlc", False)
    variables = [
        model.addVar(columns[at] if columns else "", "I" if at in integer else "C", _finite(low), _finite(high), cost)
        for at, (low, high, cost) in enumerate(zip(matrix.lower, matrix.upper, matrix.cost, strict=True))
    ]
    terms = [Term(variable) for variable in variables]
    for at, (row, left, right) in enumerate(zip(matrix.rows, matrix.left, matrix.right, strict=True)):
        if row:
            total = ScipExpr({terms[column]: factor for column, factor in row})
            model.addCons(ExprCons(total, _finite(left), _finite(right)), rows[at] if rows else "")
    model.addObjoffset(matrix.offset)
    return model, variables


def solve(
    matrix: Matrix,
    seconds: float,
    gap: float,
    is_mostly_linear: bool = False,
    heuristic: Callable[[], Solution] | None = None,
) -> Solution:
    """By SCIP's own search, to a relative `gap`, or to `COARSE_GAP` once it has taken a while.

    A search that is not soon done goes on from the `heuristic`'s solution, whose time is not counted.
    """
    if tell := listener.get():
        tell(matrix)
    if seconds <= 0:
        raise SolveError("the time limit ran out")
    model, variables = scip_model(matrix.scaled())
    if is_mostly_linear:
        # With a few integers over a large LP, cuts and heuristics cost far more than the nodes that they spare.
        model.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParams(_LIGHT_SEARCH)
    found: list[Solution] = []
    is_open = True
    if heuristic and (is_open := _search(model, min(seconds, _UNAIDED_SECONDS) if matrix.integer else seconds, gap)):
        with suppress(SolveError):
            found.append(heuristic())
            _offer(model, variables, found[0].values / matrix.column_scales())
        is_open = not (found and found[0].gap <= gap * abs(found[0].objective))
    is_open = is_open and _search(model, min(seconds, _PATIENCE_SECONDS), gap)
    if is_open and seconds > _PATIENCE_SECONDS:
        is_open = _search(model, seconds, max(gap, COARSE_GAP))
    if model.getNSols() or not found:
        found.append(_incumbent(model, variables, matrix))
    best = min(found, key=lambda each: each.objective)
    bound = max(model.getDualbound() * matrix.scale, *(each.objective - each.gap for each in found))
    if is_open:
        warn("A solve ran out of time; its best solution was used. Raise control.time_limit_seconds to let it finish.")
        for count in _timeout_counts.get():
            count()
    return Solution(best.values, best.objective, max(best.objective - bound, 0.0))


def solve_briefly(matrix: Matrix) -> FloatArray:
    """The best that a short search finds. It is limited in nodes, so it gives the same on any machine."""
    model, variables = scip_model(matrix.scaled())
    model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
    model.setParams(_LIGHT_SEARCH | _BRIEF_SEARCH)
    _search(model, INFINITY, _BRIEF_GAP)
    return _incumbent(model, variables, matrix).values


def _search(model: Any, seconds: float, gap: float) -> bool:
    """Starts or goes on, up to `seconds` in all. Returns whether they ran out."""
    model.setParams({"limits/time": min(seconds, INFINITY), "limits/gap": gap})
    try:
        model.optimizeNogil()
    except Exception as error:  # pyscipopt raises nothing narrower
        raise SolveError(str(error)) from error
    return bool(model.getStatus() == "timelimit")


def _offer(model: Any, variables: Sequence[Any], values: FloatArray) -> None:
    # Before the search proper, SCIP takes no solution; the caller keeps it in any case.
    if model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
        solution = model.createOrigSol()
        for variable, value in zip(variables, values.tolist(), strict=True):
            model.setSolVal(solution, variable, value)
        model.trySol(solution, printreason=False)


def _incumbent(model: Any, variables: Sequence[Any], matrix: Matrix) -> Solution:
    status = model.getStatus()
    if not model.getNSols() or status in ("unbounded", "inforunbd"):
        raise SolveError("the time limit ran out" if status == "timelimit" else f"SCIP ended as {status}")
    best = model.getBestSol()
    values, objective = np.array([model.getSolVal(best, variable) for variable in variables]), model.getSolObjVal(best)
    scale = matrix.scale
    return Solution(values * matrix.column_scales(), objective * scale, (objective - model.getDualbound()) * scale)


def _finite(value: float) -> float | None:
    return value if -INFINITY < value < INFINITY else None
