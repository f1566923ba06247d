"""Benders decomposition, for a program that falls into linear subproblems once a few columns are fixed."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.solving.linear import INFINITY, Matrix
from cosim.dispatch.solving.solver import Relaxation, listener, solve

_TOLERANCE = 1e-5  # of the cost. A judgement: a tenth of the gap of sizing as one program
_MOST_SUBPROBLEMS = 48  # a judgement: each costs a solve an iteration, and a year needs at least 12

Payback = tuple[dict[int, float], float]
"""A row, as (factors, limit): factors · shared columns + the cost of all others ≤ limit."""


def _part(matrix: Matrix, columns: Sequence[int], rows: Sequence[int]) -> Matrix:
    place = {column: number for number, column in enumerate(columns)}
    return Matrix(
        cost=[matrix.cost[column] for column in columns],
        lower=[matrix.lower[column] for column in columns],
        upper=[matrix.upper[column] for column in columns],
        integer=[place[column] for column in matrix.integer if column in place],
        rows=[[(place[column], factor) for column, factor in matrix.rows[row]] for row in rows],
        left=[matrix.left[row] for row in rows],
        right=[matrix.right[row] for row in rows],
        offset=0.0,
    )


def _split(matrix: Matrix, shared: list[int]) -> tuple[list[int], list[tuple[list[int], list[int]]]]:
    """The rows of the shared columns alone, and each part's columns and rows."""
    is_shared, size = set(shared), len(matrix.cost)
    own = [[column for column, _ in row if column not in is_shared] for row in matrix.rows]
    links = np.array([(row[0], column) for row in own for column in row], dtype=int).reshape(-1, 2)
    labels = connected_components(coo_array((np.ones(len(links)), tuple(links.T)), (size, size)), directed=False)[1]
    # The largest components get a part each, and the rest share the last.
    rank = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    part_of = np.minimum(rank[labels], _MOST_SUBPROBLEMS - 1).tolist()
    parts: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for column in (column for column in range(size) if column not in is_shared):
        parts[part_of[column]][0].append(column)
    for number, row in enumerate(own):
        if row:
            parts[part_of[row[0]]][1].append(number)
    return [number for number, row in enumerate(own) if not row], list(parts.values())


def with_payback(matrix: Matrix, shared: list[int], factors: dict[int, float], limit: float) -> Matrix:
    row = dict(enumerate(matrix.cost)) | dict.fromkeys(shared, 0.0) | factors
    rows, names = [*matrix.rows, list(row.items())], [*matrix.row_names, (len(matrix.rows), "payback")]
    return replace(matrix, rows=rows, left=[*matrix.left, -INFINITY], right=[*matrix.right, limit], row_names=names)


class Benders:
    """Only `shared` columns may be integer, and any values of theirs must leave the rest feasible.

    Cuts are kept, so each solve after the first is quick.
    """

    def __init__(self, matrix: Matrix, shared: list[int]) -> None:
        self._matrix, self._shared = matrix, shared
        master_rows, self._parts = _split(matrix, shared)
        self._master, self._programs = _part(matrix, shared, master_rows), []
        for columns, rows in self._parts:
            part = _part(matrix, [*shared, *columns], rows)
            part.cost[: len(shared)] = [0.0] * len(shared)
            self._programs.append(Relaxation(part, INFINITY))
        self._master.cost += [1.0] * len(self._parts)
        self._master.lower += [-INFINITY] * len(self._parts)
        self._master.upper += [INFINITY] * len(self._parts)

    def solve(
        self, seconds: float, fixed: Mapping[int, float] | None = None, payback: Payback | None = None
    ) -> FloatArray:
        """The optimum, with any shared columns `fixed`."""
        deadline, count = time.perf_counter() + seconds, len(self._shared)
        master = replace(self._master, lower=[*self._master.lower], upper=[*self._master.upper])
        for column, value in (fixed or {}).items():
            master.fix(self._shared.index(column), value)
        if fixed is None and (tell := listener.get()):
            tell(self._matrix if payback is None else with_payback(self._matrix, self._shared, *payback))
        point, estimates = np.array(master.lower[:count]), np.full(len(self._parts), -np.inf)
        while True:
            costs = self._add_cuts(point, estimates)
            is_tight = (costs - estimates).sum() <= _TOLERANCE * max(np.abs(costs).sum(), 1e3)  # no finer than a cent
            if is_tight or master.lower[:count] == master.upper[:count]:
                break
            program = master if payback is None else with_payback(master, list(range(count)), *self._placed(payback))
            best = solve(program, deadline - time.perf_counter(), gap=0, is_mostly_linear=True).values
            point, estimates = np.clip(best[:count], master.lower[:count], master.upper[:count]), best[count:]
        values = np.zeros(len(self._matrix.cost))
        for (columns, _), relaxation in zip(self._parts, self._programs, strict=True):
            values[[*self._shared, *columns]] = relaxation.values()
        return values

    def _placed(self, payback: Payback) -> Payback:
        return {self._shared.index(column): factor for column, factor in payback[0].items()}, payback[1]

    def _add_cuts(self, point: FloatArray, estimates: FloatArray) -> FloatArray:
        """Returns each part's cost at the point."""
        master, count, costs = self._master, len(point), np.zeros(len(self._parts))
        for number, program in enumerate(self._programs):
            for column, value in enumerate(point.tolist()):
                program.bound(column, value, value)
            costs[number] = program.solve()
            if costs[number] > estimates[number] + 1e-6:
                slopes = program.reduced_costs()[:count].round(9)
                cut = [(column, -slope) for column, slope in enumerate(slopes.tolist()) if slope]
                master.rows.append([*cut, (count + number, 1.0)])
                master.left.append(float(costs[number] - slopes @ point))
                master.right.append(INFINITY)
        return costs
