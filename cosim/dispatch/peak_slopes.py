"""What a kW more of each peak costs, found by solving a month's LP again with its peaks held at several levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.extensive_form import ExtensiveForm
from cosim.dispatch.solving.solver import Relaxation
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.maths.expressions import Expr

# All are judgements.
_BELOW = (0.0, 0.5)  # levels, as shares of the way from the lowest peak up to the LP's best
_ABOVE = (0.0, 0.1, 0.36, 0.68, 1.0)  # and from there up to the highest load: closest where a step's choice mostly lies
_LEAST_SPAN = 0.05  # of the highest load. It keeps levels apart where nothing is shaved
_MOST_RUNNING = 3.0  # times the demand rate: no level that costs more than this a kW to hold is worth knowing
_KINKS = 6  # that are tried as thresholds


class ScenarioSlopes(NamedTuple):
    """Both are [level, charge]. A slope holds from its level up to the next, and the last is the demand rate."""

    levels_kw: FloatArray
    slopes: FloatArray


def scenario_slopes(
    form: ExtensiveForm, relaxation: Relaxation, best: FloatArray, load_kw: FloatArray
) -> ScenarioSlopes:
    """`best` is the LP's solution, and `load_kw` the scenario's load less the sun, step by step.

    It leaves the peaks free from the top up.
    """
    b, matrix, peaks = form.b, relaxation.matrix, form.bills.peaks[int(form.b.month[0])]
    columns, first = [peak.column for peak in peaks.values()], int(b.nodes.step[0])
    charged_kw = np.where(b.case.peak_steps[list(peaks), first : first + len(load_kw)], load_kw, -np.inf)
    blocked_kw = np.where(np.isfinite(charged_kw), np.asarray(b.at.electric_kw - b.at.pv_kw)[b.nodes.of_step], -np.inf)
    best_kw, top_kw = best[columns], charged_kw.max(axis=1, initial=0.0)
    span_kw = np.maximum(top_kw - best_kw, _LEAST_SPAN * top_kw + 1)

    def hold(peaks_kw: FloatArray, is_exact: bool = True) -> float:
        for column, kw in zip(columns, peaks_kw.tolist(), strict=True):
            relaxation.bound(column, kw, kw + 1e-6 if is_exact else np.inf)
        return relaxation.try_solve()

    hold(best_kw + 1.05 * span_kw, is_exact=False)
    rates = np.maximum(relaxation.reduced_costs()[columns], 0)
    low_kw = best_kw
    if _switches(form):
        # At its minimum load a unit shaves more for nothing, so a peak below the LP's best may be better still.
        for column, rate in zip(columns, rates.tolist(), strict=True):
            relaxation.price(column, matrix.cost[column] + (_MOST_RUNNING - 1) * rate)
        hold(np.array(matrix.lower)[columns], is_exact=False)
        low_kw = np.minimum(relaxation.values()[columns], best_kw)
        for column in columns:
            relaxation.price(column, matrix.cost[column])
    below = [low_kw + share * (best_kw - low_kw) for share in _BELOW if (best_kw - low_kw).max() > 1e-3]
    levels_kw = np.array([*below, *(best_kw + share * span_kw for share in _ABOVE)])

    costs, running = np.zeros(len(levels_kw)), np.zeros(levels_kw.shape)
    for at, peaks_kw in enumerate(levels_kw):
        costs[at] = hold(peaks_kw)
        if costs[at] < np.inf:
            running[at] = np.clip(rates - relaxation.reduced_costs()[columns], 0, _MOST_RUNNING * rates)
            # Means over blocks of hours are above a level for longer or shorter than the load itself.
            steps, blocked = ((kw > peaks_kw[:, None] + 1e-3).any(axis=0).sum() for kw in (charged_kw, blocked_kw))
            costs[at] += (with_whole_units(form, relaxation, costs[at])[0] - costs[at]) * steps / max(blocked, 1)
    hold(levels_kw[-1], is_exact=False)
    # The reduced costs say which charge a change in cost belongs to, and the costs themselves how large it is.
    widths_kw, costs = np.diff(levels_kw, axis=0), np.minimum(costs, 1e15)
    unexplained = widths_kw @ rates - np.diff(costs) - (running[1:] * widths_kw).sum(axis=1)
    weights = running[:-1] + 1e-3 * rates
    spared = running[1:] + unexplained[:, None] * weights / ((weights * widths_kw).sum(axis=1, keepdims=True) + 1e-12)
    # A level that is out of reach, or breaks a soft limit, need only cost more than all shaving could gain.
    most = _MOST_RUNNING * (rates @ (levels_kw[-1] - levels_kw[0])) / (widths_kw + 1e-9)
    return ScenarioSlopes(levels_kw, np.vstack([rates - np.clip(spared, 0, most), rates]))


def _switches(form: ExtensiveForm) -> list[Expr]:
    """Of the converters that shave a peak by their own output."""
    each = (form.plant.flows.on[key] for key, _, _ in form.b.site.equipment.supplies[ELECTRICITY])
    return [on for on in each if isinstance(on, Expr)]


def with_whole_units(form: ExtensiveForm, relaxation: Relaxation, cost: float) -> tuple[float, FloatArray]:
    """The solved LP's cost and solution, once the generators that it has partly on to shave a peak are wholly on."""
    b, matrix, values = form.b, relaxation.matrix, relaxation.values()
    if not (switches := _switches(form)):
        return cost, values
    at_peak = np.zeros(b.nodes.size, dtype=bool)
    # Import that rises to the peak, to fill a store or make heat, is no shaving.
    import_kw = form.bills.import_kw.value(values)
    import_kw = np.minimum(import_kw, b.at.electric_kw - b.at.pv_kw)
    for position, peak in form.bills.peaks[int(b.month[0])].items():
        at_peak |= b.case.peak_steps[position, b.nodes.step] & (import_kw >= values[peak.column] - 1e-4)
    columns = np.concatenate([on.columns[at_peak] for on in switches])
    partly = [column for column in columns.tolist() if 1e-6 < values[column] < matrix.upper[column] - 1e-6]
    if not partly:
        return cost, values
    for column in partly:
        relaxation.bound(column, matrix.upper[column], matrix.upper[column])
    if (whole_cost := relaxation.try_solve()) < np.inf:
        cost, values = whole_cost, relaxation.values()
    for column in partly:
        relaxation.bound(column, matrix.lower[column], matrix.upper[column])
    return cost, values


@dataclass
class PeakSlopes:
    """One charge's slopes, as means over the scenarios that can hold each level. Each holds up to the next level."""

    position: int
    """In `tariff.peaks`."""
    levels_kw: list[float]
    slopes: list[float]
    """The demand rate, less the running cost that a kW more spares."""
    running: list[float]
    """That running cost."""

    @classmethod
    def mean(cls, position: int, lowest_kw: FloatArray, each: list[tuple[FloatArray, FloatArray]]) -> Self:
        """`each` is a scenario's levels and slopes, and `lowest_kw` the peak that it seemed able to hold.

        Between that and its first level a lower peak is worth nothing: other charges or days need the equipment.
        """
        first_kw = np.array([levels_kw[0] for levels_kw, _ in each])
        lowest_kw = np.minimum(lowest_kw, first_kw)
        levels_kw = np.unique(np.concatenate([lowest_kw, *(levels_kw for levels_kw, _ in each)]).round(3))
        at_kw = levels_kw + 1e-3
        own = np.array([slopes[np.maximum(np.searchsorted(kw, at_kw) - 1, 0)] for kw, slopes in each]).T
        seems, holds = lowest_kw <= at_kw[:, None], first_kw <= at_kw[:, None]
        mean = (own * holds).sum(axis=1) / seems.sum(axis=1)
        holds |= first_kw == first_kw.min()
        running = ((np.array([slopes[-1] for _, slopes in each]) - own) * holds).sum(axis=1) / holds.sum(axis=1)
        return cls(position, levels_kw.tolist(), mean.tolist(), running.tolist())

    @cached_property
    def _integrals(self) -> FloatArray:
        far_kw = 1e7  # beyond any site's load: the first and last slopes go on without end
        levels_kw = np.array([-far_kw, *self.levels_kw, far_kw])
        slopes = np.array([[self.slopes[0], *self.slopes], [self.running[0], *self.running]])
        sums = np.pad((slopes * np.diff(levels_kw)).cumsum(axis=1), ((0, 0), (1, 0)))
        cost, running = sums - sums[:, 1:2]
        return np.array([levels_kw, cost, running, np.minimum.accumulate(cost[::-1])[::-1]])

    def _at(self, peaks_kw: FloatArray, row: int) -> FloatArray:
        return np.asarray(np.interp(peaks_kw, self._integrals[0], self._integrals[row]))

    def cost(self, peaks_kw: FloatArray) -> FloatArray:
        """Of holding each peak, from an arbitrary level."""
        return self._at(peaks_kw, 1)

    def spared(self, peaks_kw: FloatArray) -> FloatArray:
        """The running cost that each peak spares, from an arbitrary level."""
        return self._at(peaks_kw, 2)

    def least_cost(self, peaks_kw: FloatArray) -> FloatArray:
        """Of holding each peak, or the best one above it."""
        return np.minimum(self.cost(peaks_kw), self._at(peaks_kw, 3))

    def kinks_kw(self, low_kw: float, high_kw: float) -> list[float]:
        """Some of the levels in a range at which the slope changes, with the cheapest."""
        levels_kw = [kw for kw in self.levels_kw if low_kw < kw < high_kw]
        cheapest = [levels_kw[int(self.cost(np.array(levels_kw)).argmin())]] if levels_kw else []
        return levels_kw[:: len(levels_kw) // _KINKS + 1] + cheapest
