"""The expected cost of a month's peak, as a function of the peak that the present step leaves.

The plant cannot know which scenario it is in, so it holds one threshold in all of them, for as long as it can:

    cost(peak) = min over thresholds ≥ peak of the mean over scenarios of
                 cost of the peak that results + running cost spent on a threshold that is lost + curtailment
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.cost_to_go import CostToGo
from cosim.dispatch.peak_bounds import PeakBounds
from cosim.dispatch.risk import risk_weights
from cosim.dispatch.shaving import Shaving
from cosim.system.case import Case
from cosim.system.state import PlantState

# Judgements. Thresholds are tried at these quantiles of the scenarios' lowest peaks, and evenly up to their loads.
_QUANTILES = (0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1)
_EVEN_THRESHOLDS = 6
_LEAST_SLOPE = 1e-4  # per kW: below this, a higher peak counts as free


@dataclass(frozen=True)
class PeakCost:
    """Convex and piecewise linear."""

    position: int
    """In `tariff.peaks`."""
    free_kw: float
    """A peak up to this costs nothing."""
    widths_kw: FloatArray
    slopes: FloatArray
    curtailment_costs: list[float]
    """For each measure: what using it for the present window adds to the cost, by leaving less for later."""


def peak_cost(
    case: Case,
    state: PlantState,
    cost_to_go: CostToGo,
    position: int,
    future: Shaving,
    least_kw: float,
    likely_kw: tuple[float, ...] = (),
) -> PeakCost:
    """`future` runs to the month's end. The peak is at least `least_kw`.

    The cost is exact at each of `likely_kw`, of which the first is the peak if the present window is curtailed.
    """
    covered = case.peak_steps[position, future.first : future.stop]
    bounds = PeakBounds(case, state, position, future.first, future.after_stores(case, covered))
    lowest_kw = np.maximum(bounds.kw(), least_kw)
    top_kw = float(np.max(future.load_kw[:, covered], initial=lowest_kw.max()))
    thresholds_kw = np.concatenate(
        [
            np.sort(lowest_kw)[(np.array(_QUANTILES) * (len(lowest_kw) - 1)).round().astype(int)],
            np.linspace(lowest_kw.min(), top_kw, _EVEN_THRESHOLDS),
            np.maximum(likely_kw, lowest_kw.min()),
            cost_to_go.by_position[position].kinks_kw(lowest_kw.min(), top_kw),
        ]
    )
    thresholds_kw = np.unique(thresholds_kw.round(6))
    simulation = _Simulation(case, cost_to_go, position, bounds, future, thresholds_kw, lowest_kw)
    costs = simulation.costs()
    at = min(int(np.searchsorted(thresholds_kw, likely_kw[0] - 1e-5)), len(costs) - 1) if likely_kw else 0
    curtailment_costs = [max(float(simulation.costs(m)[at] - costs[at]), 0.0) for m in range(len(case.site.measures))]

    widths_kw = np.diff(thresholds_kw)
    slopes = isotonic_regression(np.diff(costs) / widths_kw, weights=widths_kw).x if len(widths_kw) else widths_kw
    slopes = np.append(slopes, np.max(slopes, initial=cost_to_go.by_position[position].slopes[-1]))
    widths_kw, is_free = np.append(widths_kw, np.inf), slopes < _LEAST_SLOPE
    is_free[-1] = False
    free_kw = float(thresholds_kw[0] + widths_kw[is_free].sum())
    return PeakCost(position, free_kw, widths_kw[~is_free], slopes[~is_free], curtailment_costs)


class _Simulation:
    """Each threshold held in each scenario. Curtailment is used in each window above it, for as long as any is left."""

    def __init__(
        self,
        case: Case,
        cost_to_go: CostToGo,
        position: int,
        bounds: PeakBounds,
        future: Shaving,
        thresholds_kw: FloatArray,
        lowest_kw: FloatArray,
    ) -> None:
        self._case, self._bounds = case, bounds
        # Axes: the threshold that is held, the one above which load is curtailed, and the scenario.
        self._held_kw, self._lowest_kw = thresholds_kw[:, None, None], lowest_kw
        self._slopes = cost_to_go.by_position[position]
        self._held_cost, self._held_spared = self._slopes.cost(self._held_kw), self._slopes.spared(self._held_kw)
        self._weights = risk_weights(case.site.control, lowest_kw)
        residual = bounds.residual[:, :, bounds.covered]
        count = residual.shape[2]
        # The share of the charge's hours that pass before a scenario's worst one.
        self._wait = residual[0].argmax(axis=1) / count if count else 0.0
        if case.site.measures:
            # Only windows above the lowest threshold matter, so each scenario's are packed to the left.
            is_high = residual[0] > thresholds_kw[0]
            scenario, window = np.nonzero(is_high)
            place = is_high.cumsum(axis=1)[scenario, window] - 1
            self._residual = np.zeros((len(residual), len(is_high), place.max(initial=0) + 1), dtype=np.float32)
            self._residual[:, scenario, place] = residual[:, scenario, window]
            # The threshold rises to any peak that all the curtailment could not prevent.
            set_kw = np.maximum.accumulate(self._residual[0] - sum(self._residual[1:]), axis=1)
            self._risen_kw = np.maximum(self._held_kw.astype(np.float32), set_kw - 1e-3)
            numbers = np.full(self._residual.shape[1:], -9)
            numbers[scenario, place] = np.flatnonzero(bounds.covered)[window]
            self._follows = np.diff(numbers, prepend=-9) == 1
            steps = slice(future.first, future.stop)
            self._window_costs = cost_to_go.curtailment_costs(case, steps, case.peak_steps[position, steps])

    def costs(self, curtailing: int | None = None) -> FloatArray:
        """For each threshold, the cost at it or at the best one above, if this measure is used now."""
        peaks_kw, spent = self._lowest_kw[None], np.zeros(1)
        if self._case.site.measures:
            curtailed_kw, each_spent = self._curtailed(curtailing)
            peaks_kw, spent = np.maximum(curtailed_kw, self._bounds.kw(curtailing)), each_spent @ self._weights
        # A scenario that loses the threshold pays to hold it until then.
        lost = self._slopes.least_cost(peaks_kw) + self._wait * (self._slopes.spared(peaks_kw) - self._held_spared)
        costs = np.where(peaks_kw > self._held_kw + 1e-3, lost, self._held_cost)
        return np.asarray(np.minimum.accumulate((costs @ self._weights + spent).min(axis=1)[::-1])[::-1])

    def _curtailed(self, curtailing: int | None) -> tuple[FloatArray, FloatArray]:
        """[threshold, scenario]: the peak, and the cost of the curtailment."""
        import_kw, *shed_kw = self._residual
        spent = np.zeros(self._risen_kw.shape[:2])
        for position in np.argsort([measure.cost_per_kwh for measure in self._case.site.measures]):
            measure = self._case.site.measures[position]
            is_cut = (import_kw > self._risen_kw) & (shed_kw[position] > 0)
            if measure.counts_episodes or measure.max_episode_hours is not None:
                is_cut, episodes = self._in_episodes(is_cut, position, position == curtailing)
                spent += episodes * measure.cost_per_episode
            left = self._bounds.windows_left(position, position == curtailing)
            if left < is_cut.shape[2]:
                is_cut &= is_cut.cumsum(axis=2, dtype=np.int16) <= math.floor(left + 1e-9)
            cut_kw = is_cut * shed_kw[position]
            import_kw = import_kw - cut_kw
            spent += cut_kw.sum(axis=2) * (self._window_costs[position] * self._bounds.window_hours)
        return import_kw.max(axis=2), spent

    def _in_episodes(self, is_cut: np.ndarray, position: int, is_curtailing: bool) -> tuple[np.ndarray, np.ndarray]:
        """The windows that the limits on episodes leave, and how many episodes those make."""
        measure, places = self._case.site.measures[position], np.arange(is_cut.shape[2])
        goes_on = is_cut & np.roll(is_cut, 1, axis=2) & self._follows
        into_run = places - np.maximum.accumulate(np.where(goes_on, 0, places), axis=2)
        if measure.max_episode_hours is not None:
            longest = max(int(measure.max_episode_hours / self._bounds.window_hours + 1e-9), 1)
            into_run %= longest + 1
            is_cut = is_cut & (into_run < longest)
        episodes = (is_cut & (into_run == 0)).cumsum(axis=2)
        left = self._bounds.episodes_left(position, is_curtailing)
        return is_cut & (episodes <= left + 1e-9), np.minimum(episodes[:, :, -1], max(left, 0))
