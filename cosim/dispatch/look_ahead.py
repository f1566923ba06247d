"""The look-ahead of a step's program: a day of scenarios, reduced to a few branches."""

from collections.abc import Sequence

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.dispatch.aggregation import Aggregator, has_memory
from cosim.dispatch.nodes import Nodes, fan, present_node
from cosim.dispatch.peak_bounds import NONE_KW
from cosim.dispatch.risk import risk_weights
from cosim.dispatch.shaving import Shaving, water_level_kw
from cosim.system.conditions import ELECTRIC

# All are judgements.
_HOURS = 24  # one cycle of the loads and the rates
_NODE_ENDS_HOURS = (1, 2, 3, 5, 7, 10, 14, 19)  # nodes lengthen as the forecast grows vaguer
_LEAST_WEIGHT = 1e-6  # so that a group has a mean even where only the worst scenarios count
_HIGH_ONE_IN = 10  # with no store to shave peaks, one branch is the mean of the worst tenth of the scenarios
_SHAVING_BRANCHES, _RESERVE_BRANCHES = 8, 2  # at most: while a store is needed now, and while it may be needed later
_LOW_SHARE = 0.15  # of the scenarios, at least, in the first branch, which keeps a peak from seeming sure
_SHAVING_TAIL, _RESERVE_TAIL = 1.5, 3.0  # powers, which make the branches finer toward the worst scenarios

# Each branch knows its future and the plant does not, so bare branches would spend a store too soon. Their loads get a
# margin that grows with the lead. These are near the best on 1,000 working days of two metered buildings, with two
# sizes of battery, where the optimum is flat and gains 4% of the savings.
_MARGIN, _MARGIN_HOURS = 0.8, 2.5  # standard deviations of the load, and the lead at which it is whole


class LookAhead:
    def __init__(self, aggregator: Aggregator) -> None:
        self.case, self._changes = aggregator.case, aggregator.changes
        step_hours = self.case.timeline.step_hours
        self._node_ends = np.round(np.array(_NODE_ENDS_HOURS) / step_hours).astype(int)
        self._steps = round(_HOURS / step_hours) if has_memory(self.case) else 0
        self._hourly, self._two_hourly = aggregator.block_starts(1, 1), aggregator.block_starts(2, 2)

    def window_end(self, step: int) -> int:
        window = self.case.step_window
        return int(np.searchsorted(window, window[step] + 1)) if self.case.steps_per_window > 1 else step + 1

    def reach(self, step: int) -> int:
        """The step at which it ends."""
        return self.window_end(min(step + self._steps, self.case.timeline.steps - 1))

    def nodes(
        self, hours: float, present: Sequence[float], table: FloatArray, near: Shaving, free_kw: dict[int, float]
    ) -> Nodes:
        """`table` and `near` start at the present step. `free_kw` is the peak that costs nothing, by charge."""
        case, step = self.case, near.first
        near = near.between(step, stop := self.reach(step))
        if stop == step + 1:
            return present_node(step, hours, present)
        future, count = table[:, :, 1 : stop - step], table.shape[1]
        covered, groups = case.peak_steps[list(free_kw), step:stop], [np.arange(count)]
        free_levels_kw = list(free_kw.values())
        if (limit_kw := case.site.tariff.import_limit_kw) is not None:
            # The stores must be ready for it as for a peak that counts at all hours.
            covered, free_levels_kw = (
                np.vstack([covered, np.ones(stop - step, dtype=bool)]),
                [*free_levels_kw, limit_kw],
            )
        if self._steps and near.rows[-2].any():
            levels_kw = np.where(covered, np.reshape(free_levels_kw, (-1, 1)), np.inf)
            is_needed = near.before_stores_kw > levels_kw.min(axis=0, initial=np.inf) + 1e-3
            if is_needed[:, 1:].any():
                return self._for_stores(hours, present, future, near, covered, is_needed)
        elif self._steps and count > 1:
            order = np.argsort(-np.where(covered.any(axis=0), near.rows[0], NONE_KW)[:, 1:].max(axis=1), kind="stable")
            groups = np.split(order, [max(1, round(count / _HIGH_ONE_IN))])
        branches, probability = self._means(future, groups)
        starts = self._starts(near, self._node_ends)
        return fan(case, step, hours, present, branches, starts=starts, probability=probability, is_integer=False)

    def _for_stores(
        self,
        hours: float,
        present: Sequence[float],
        future: FloatArray,
        near: Shaving,
        covered: BoolArray,
        is_needed: BoolArray,
    ) -> Nodes:
        """`is_needed` says where a scenario would set a costly peak without the stores.

        A mean is smoother than any day, so each group but the lowest follows one of its own scenarios.
        """
        case, step, (count, steps) = self.case, near.first, is_needed.shape
        is_shaving, today = bool(is_needed[:, 0].any()), case.day_end(step) - step
        until = today if is_needed[:, 1:today].any() else steps
        is_needed, covered = is_needed[:, 1:until], covered[:, 1:until]
        in_need, is_shaving = np.asarray(is_needed.any(axis=1)), is_shaving and until == today

        before_kw = np.where(covered[covered.any(axis=1), None], near.before_stores_kw[:, 1:until], NONE_KW)
        kw_steps = near.rows[-2].max(axis=1) / case.timeline.step_hours / 2  # of a half-full store
        peaks_kw = np.maximum(water_level_kw(before_kw, kw_steps), (before_kw - near.rows[-3, :, 1:until]).max(axis=2))
        most, tail = (_SHAVING_BRANCHES, _SHAVING_TAIL) if is_shaving else (_RESERVE_BRANCHES, _RESERVE_TAIL)
        parts, needy = int(np.ceil(most * np.sqrt(in_need.mean()))), min(in_need.sum(), count * (1 - _LOW_SHARE))
        edges = np.unique(count - np.ceil(needy * (np.arange(1, parts + 1) / parts) ** tail).astype(int))
        groups = np.split(np.lexsort((peaks_kw.sum(axis=0), in_need)), edges[edges > 0])
        branches, probability = self._means(future, groups)
        ramp = np.minimum(np.arange(until - 1) * case.timeline.step_hours / _MARGIN_HOURS, 1)
        margin_kw = _MARGIN * ramp * near.load_kw[:, 1:until].std(axis=0)
        for branch, group in list(enumerate(groups))[1:]:
            # A reserve costs so little beside a peak that it is kept for the worst scenario.
            member = group[-1 if group is groups[-1] and not is_shaving else len(group) // 2]
            branches[:, branch, : until - 1] = future[:, member, : until - 1]
            branches[ELECTRIC, branch, : until - 1] += margin_kw * is_shaving

        needed = np.flatnonzero(is_needed.any(axis=0))
        span = np.arange(needed[0], min(needed[-1] + 2, steps - 1))
        blocks = self._hourly if is_shaving else self._two_hourly
        own_starts = span[blocks[step + 1 + span] | ((span == span[0]) & self._hourly[step + 1 + span])]
        starts = np.union1d(self._starts(near, self._node_ends[[0, 3, -2]]), own_starts)
        # Until a store is needed, nothing tells the branches apart, so it must be filled for all of them alike.
        shared = int(np.searchsorted(starts, needed[0], side="right")) - 1
        return fan(
            case,
            step,
            hours,
            present,
            branches,
            starts=starts,
            probability=probability,
            is_integer=False,
            shared=shared,
        )

    def _starts(self, near: Shaving, node_ends: IntArray) -> IntArray:
        """Of the nodes, counted from the next step."""
        step, stop = near.first, near.stop
        is_start, steps = self._changes[step + 1 : stop].copy(), stop - step - 1
        ends = [self.window_end(min(step + end, self.case.timeline.steps - 1)) - step - 1 for end in (0, *node_ends)]
        is_start[[0, *(end for end in (*ends, min(ends[0] + 1, ends[1])) if end < steps)]] = True
        if (limit_kw := self.case.site.tariff.import_limit_kw) is not None:
            # A mean must not hide load above the limit.
            is_over = near.load_kw[:, 1:] > limit_kw
            some, every = is_over.any(axis=0), is_over.all(axis=0)
            is_start |= np.diff([some, every], prepend=False).any(axis=0) | (some & self._hourly[step + 1 : stop])
        return np.flatnonzero(is_start)

    def _means(self, future: FloatArray, groups: list[IntArray]) -> tuple[FloatArray, FloatArray]:
        """Each group's mean future, and its probability. Under risk aversion, the dearest futures weigh more."""
        control = self.case.site.control
        if not control.cvar_weight:
            means = np.stack([future[:, group].mean(axis=1) for group in groups], axis=1)
            return means, np.array([len(group) for group in groups]) / future.shape[1]
        at = self.case.conditions(future, self.case.timeline.step_hours)
        weights = risk_weights(control, np.sum((at.electric_kw - at.pv_kw) * at.buy_price, axis=1)) + _LEAST_WEIGHT
        means = np.stack([np.average(future[:, group], axis=1, weights=weights[group]) for group in groups], axis=1)
        return means, np.array([weights[group].sum() for group in groups]) / weights.sum()
