"""Solving the extensive form of a future that is known: one branch, with a node for each step."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.extensive_form import ExtensiveForm
from cosim.dispatch.peak_bounds import PeakBounds, residual_load_kw
from cosim.dispatch.solving.linear import INFINITY, Matrix
from cosim.dispatch.solving.relax_and_fix import RelaxAndFix
from cosim.dispatch.solving.solver import COARSE_GAP, Relaxation, Solution, SolveError, solve, solve_briefly
from cosim.maths.expressions import Expr
from cosim.sites.site import Site
from cosim.system.conditions import ELECTRIC
from cosim.system.flows import Flows
from cosim.system.state import PlantState

_CENT = 0.01
_LOOK_AHEAD_HOURS = 12, 72  # the plant's memory, within these. Judgements: with a day's tank, 24 did no better than 12
# Of the way from a peak to the highest load. A judgement: the cost is flat near its least, so doubling finds it.
_PEAK_RISES = (1 / 8, 1 / 4, 1 / 2, 1)


def memory_hours(site: Site) -> float:
    """How long a decision binds: the longest cycle of a store, run and rest of a converter, or wait of a load."""
    equipment = site.equipment
    cycles = (
        sum(store.capacity_kwh / kw for kw in (store.max_charge_kw, store.max_discharge_kw) if kw)
        for store in equipment.stores
    )
    runs = (unit.limits.min_up_hours + unit.limits.min_down_hours for unit in equipment.converters)
    lags = (2 * hours for setpoint in equipment.setpoints for hours in setpoint.time_constants_hours)
    return max([0.0, *cycles, *runs, *lags, *(load.window_hours for load in site.shifts)])


def solve_with_foresight(
    table: FloatArray,
    rivals: Callable[[], Iterable[list[Flows[float]]]],
    form: ExtensiveForm,
    matrix: Matrix,
    seconds: float,
    gap: float,
) -> Solution:
    """`table` holds the whole period's conditions, as [row, 1, step]. `rivals` gives dispatches not to fall behind."""
    _bound_peaks(table, form, matrix)
    search = partial(solve, seconds=seconds, gap=gap, heuristic=lambda: _relax_and_fix(form, matrix))
    best = search(matrix)
    penalty = float(_penalties(matrix) @ best.values)
    if penalty > _CENT and best.gap > gap * abs(best.objective - penalty):
        # The gap is a share of the bill, which the price of a missed limit is no part of.
        with suppress(SolveError):
            again = search(replace(matrix, offset=matrix.offset - penalty, origin=None), heuristic=None)
            best = min(replace(again, objective=again.objective + penalty), best, key=lambda each: each.objective)
    if best.gap > max(COARSE_GAP * abs(best.objective), _CENT):
        bound, own = best.objective - best.gap, best
        for flows in rivals():
            with suppress(SolveError):
                best = min(best, _with_switches_of(flows, form, matrix), key=lambda each: each.objective)
        # A rival's peaks are worth a try as they are.
        best = _try_higher_peaks(form, matrix, best, _PEAK_RISES if best is own else (0, *_PEAK_RISES))
        best = replace(best, gap=max(best.objective - bound, 0.0))
    return without_penalties(matrix, best)


def _with_switches_of(flows: list[Flows[float]], form: ExtensiveForm, matrix: Matrix) -> Solution:
    """The best solution that switches each unit as a given dispatch does, and so costs no more than that."""
    fixed = replace(matrix, lower=list(matrix.lower), upper=list(matrix.upper))
    for key, switch in form.plant.flows.on.items():
        if isinstance(switch, Expr):
            for node, each in enumerate(flows):
                fixed.fix(switch.column + node, each.on[key])
    values = solve_briefly(fixed)
    return Solution(values, float(values @ matrix.cost) + matrix.offset)


def _relax_and_fix(form: ExtensiveForm, matrix: Matrix, to_beat: float = INFINITY) -> Solution:
    look_ahead_hours = float(np.clip(memory_hours(form.b.site), *_LOOK_AHEAD_HOURS))
    return RelaxAndFix(matrix, _column_hours(form, matrix), look_ahead_hours).solve(to_beat)


def _try_higher_peaks(form: ExtensiveForm, matrix: Matrix, best: Solution, rises: Sequence[float]) -> Solution:
    """Relax-and-fix again with the peaks held higher, all together and then each alone, while that pays.

    A relaxation shaves too deep, since it runs units below their minimum load, and no single day can undo that.
    """
    b, highest_kw = form.b, {}
    for month, peaks in form.bills.peaks.items():
        for position in peaks:
            counted = (b.month == month) & b.nodes.is_integer & b.case.peak_steps[position, b.nodes.step]
            if counted.any():
                highest_kw[peaks[position].column] = float(b.nodes.table[ELECTRIC, counted].max())
    kept = matrix
    for columns in dict.fromkeys([tuple(highest_kw), *((column,) for column in highest_kw)]):
        from_kw = {column: kw for column in columns if (kw := best.values.item(column)) < highest_kw[column]}
        for rise in rises if from_kw else ():
            raised = replace(kept, lower=list(kept.lower))
            for column, kw in from_kw.items():
                raised.raise_lower(column, kw + rise * (highest_kw[column] - kw))
            try:
                best, kept = _relax_and_fix(form, raised, best.objective), raised
            except SolveError:
                break
    return best


def _column_hours(form: ExtensiveForm, matrix: Matrix) -> FloatArray:
    """When each column's step starts, from the first. It is NaN unless the column's family has one for each node."""
    nodes, hours = form.b.nodes, np.full(len(matrix.cost), np.nan)
    for first, stop in pairwise([*(first for first, _ in matrix.column_names), len(hours)]):
        if stop - first == nodes.size:
            hours[first:stop] = (nodes.step - nodes.step[0]) * form.b.case.timeline.step_hours
    return hours


def _bound_peaks(table: FloatArray, form: ExtensiveForm, matrix: Matrix) -> None:
    """Holds each peak up to what its whole month cannot avoid.

    The program may end within a month. Those steps then prepare for the peaks that matter in it, and for no lower one.
    """
    case, now, first = form.b.case, form.b.state, int(form.b.nodes.step[0])
    is_curtailing = any(now.runs[measure.key].on for measure in case.site.measures)
    # Otherwise the bounds are only estimates, and could cut off the optimum.
    is_exact = case.steps_per_window == 1 and not is_curtailing and not now.seconds % case.step_seconds
    later = PlantState.initial(case.site)
    for month, peaks in form.bills.peaks.items():
        start, stop = np.maximum(case.timeline.month_edges[month : month + 2], first).tolist()
        is_overlap = not form.b.nodes.is_integer[start - first]
        if is_overlap or (start == first and is_exact):
            residual = residual_load_kw(case, table[:, :, start:stop])
            for position, peak in peaks.items():
                bounds = PeakBounds(case, later if is_overlap else now, position, start, residual)
                matrix.raise_lower(peak.column, bounds.kw()[0])


def _penalties(matrix: Matrix) -> FloatArray:
    """The costs that are on no bill, by column."""
    return np.asarray(matrix.cost * np.isin(np.arange(len(matrix.cost)), matrix.penalised))


def without_penalties(matrix: Matrix, solution: Solution) -> Solution:
    """With a gap that the price of breaking a limit does not inflate, as that is on no bill."""
    cost, penalties = np.array(matrix.cost), _penalties(matrix)
    penalty = float(penalties @ solution.values)
    if not solution.gap or penalty < _CENT:
        return solution
    bound = Relaxation(replace(matrix, cost=(cost - penalties).tolist(), origin=None), INFINITY).solve()
    return replace(solution, gap=min(solution.gap, max(solution.objective - penalty - bound, 0.0)))
