"""Relax-and-fix: a good solution of a program that is too hard to solve whole, found a day at a time.

Each day's on/off decisions come from a small program, in which the hours after the day are relaxed and all other
steps are held at the whole program's relaxation. They are then fixed in that relaxation, which is solved again.
"""

from dataclasses import replace

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.dispatch.solving.linear import INFINITY, Matrix
from cosim.dispatch.solving.solver import BranchAndBound, Relaxation, Solution, SolveError, solve_briefly

_WINDOW_HOURS = 24  # one cycle of the loads. A second pass over two days at a time gained under 0.01% of a bill


class RelaxAndFix:
    """`column_hours` is when each column's step starts, or NaN for one of no step, such as a peak or a tier."""

    def __init__(self, matrix: Matrix, column_hours: FloatArray, look_ahead_hours: float) -> None:
        self._matrix, self._hours, self._look_ahead_hours = replace(matrix, origin=None), column_hours, look_ahead_hours
        self._is_integer = np.isin(np.arange(len(matrix.cost)), matrix.integer)
        self._is_timeless, self._last_hours = np.isnan(column_hours), float(np.nanmax(column_hours))
        self._row = np.repeat(np.arange(len(matrix.rows)), [len(row) for row in matrix.rows])
        self._column = np.array([column for row in matrix.rows for column, _ in row])
        self._factor = np.array([factor for row in matrix.rows for _, factor in row])

    def solve(self, to_beat: float = INFINITY) -> Solution:
        """Its gap is to the relaxation. Its work is limited in nodes, not in time. It fails once past `to_beat`."""
        # Tiers are picked first: relaxed, they misprice the peaks that every day then aims at.
        picks = np.flatnonzero(self._is_integer & self._is_timeless).tolist()
        relaxation = Relaxation(replace(self._matrix, integer=picks), INFINITY)
        bound = objective = relaxation.solve()
        values, search = relaxation.values(), BranchAndBound(relaxation)
        search.visit()
        if search.best:
            values, bound = search.best.values, search.best.objective if search.is_complete else bound
        for start_hours in np.arange(self._last_hours // _WINDOW_HOURS + 1) * _WINDOW_HOURS:
            decided = self._is_integer & self._within(start_hours, _WINDOW_HOURS)
            values = self._solve_window(values, start_hours, decided)
            for column, value in zip(np.flatnonzero(decided).tolist(), values[decided].round().tolist(), strict=True):
                relaxation.bound(column, value, value)
            objective, values = relaxation.solve(), relaxation.values()
            if objective >= to_beat:
                raise SolveError("relax-and-fix found nothing better")
        return Solution(values, objective, objective - bound)

    def _within(self, start_hours: float, span_hours: float) -> BoolArray:
        return np.asarray((self._hours >= start_hours) & (self._hours < start_hours + span_hours) | self._is_timeless)

    def _solve_window(self, values: FloatArray, start_hours: float, integer: BoolArray) -> FloatArray:
        """Where whole numbers cannot join up with what is held, more is set free."""
        if np.allclose(values[integer], values[integer].round(), rtol=0, atol=1e-9):
            return values
        span_hours, values = _WINDOW_HOURS + self._look_ahead_hours, values.copy()
        while True:
            free = self._within(start_hours, span_hours)
            try:
                values[free] = solve_briefly(self._part(values, free, integer))
            except SolveError:
                if start_hours + span_hours > self._last_hours:
                    raise
                span_hours *= 2
            else:
                return values

    def _part(self, values: FloatArray, free: BoolArray, integer: BoolArray) -> Matrix:
        """The program in the `free` columns, with the others held at `values`."""
        whole, is_free, place = self._matrix, free[self._column], np.cumsum(free) - 1
        rows: dict[int, list[tuple[int, float]]] = {}
        entries = self._row[is_free].tolist(), place[self._column[is_free]].tolist(), self._factor[is_free].tolist()
        for row, column, factor in zip(*entries, strict=True):
            rows.setdefault(row, []).append((column, factor))
        held = np.bincount(self._row, self._factor * values[self._column] * ~is_free, len(whole.rows))
        left, right = ((np.array(side) - held)[list(rows)].tolist() for side in (whole.left, whole.right))
        cost, lower, upper = (np.array(each)[free].tolist() for each in (whole.cost, whole.lower, whole.upper))
        offset = whole.offset + float(np.dot(whole.cost, values * ~free))
        part = Matrix(cost, offset, lower, upper, place[integer].tolist(), list(rows.values()), left, right)
        return replace(part, scale=whole.scale, unscaled=[place.item(at) for at in whole.unscaled if free[at]])
