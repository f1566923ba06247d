"""Time-series aggregation: a long future as the rest of today, the peak days, and weighted typical days."""

from functools import cached_property

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.dispatch.nodes import NOW, Nodes
from cosim.system.case import Case
from cosim.system.conditions import BUY, ELECTRIC, SELL

# Judgements, which keep a month's LP to some dozens of nodes.
_PEAK_DAYS = 2  # so that shaving the worst day shows what the next one costs
_SPLIT_FROM_DAYS = 6  # like days split into a high and a low half, if each then has three
_BLOCK_HOURS, _BLOCK_HOURS_WITH_MEMORY = 6, 4  # of a typical day; stores and starts need the finer shape


def has_memory(case: Case) -> bool:
    """Whether steps are coupled in time by more than the month's peaks and ledgers."""
    site = case.site
    return bool(
        site.stores
        or site.shifts
        or site.equipment.setpoints
        or site.control.heat_balance == "daily"
        or any(unit.has_memory for unit in site.equipment.converters)
        or any(measure.cost_per_episode for measure in site.measures)
        or any(charge.per == "day" for charge in site.tariff.demand)
    )


class Aggregator:
    def __init__(self, case: Case) -> None:
        self.case = case
        self._day_edges = np.unique(case.timeline.day, return_index=True)[1]
        typical_hours = _BLOCK_HOURS_WITH_MEMORY if has_memory(case) else _BLOCK_HOURS
        self._coarse = self.block_starts(typical_hours, typical_hours)
        self._fine = self.block_starts(1, typical_hours)

    @cached_property
    def _signature(self) -> FloatArray:
        """What must stay the same within a node: rates, demand periods and permitted hours."""
        case = self.case
        return np.vstack([case.known[[BUY, SELL]], case.known[case.rows.periods.start :], case.peak_steps])

    @cached_property
    def changes(self) -> BoolArray:
        """The steps that no node may run into."""
        signature = np.vstack([self._signature, self.case.timeline.day])
        return np.asarray(np.diff(signature, prepend=np.nan).any(axis=0))

    @cached_property
    def _day_kinds(self) -> IntArray:
        """Days of one kind have the same month, signature and place in the week."""
        timeline, kinds = self.case.timeline, dict[tuple[bytes, int, bool], int]()
        is_weekend = timeline.index.day_of_week.to_numpy() >= 5
        keys = [
            (self._signature[:, start:stop].tobytes(), int(timeline.month[start]), bool(is_weekend[start]))
            for start, stop in zip(self._day_edges, [*self._day_edges[1:], timeline.steps], strict=True)
        ]
        return np.array([kinds.setdefault(key, len(kinds)) for key in keys])

    def block_starts(self, charged_hours: float, other_hours: float) -> BoolArray:
        """Cuts each stretch between changes into about equal blocks of at most these lengths."""
        case = self.case
        starts = np.flatnonzero(self.changes)
        run = np.cumsum(self.changes) - 1
        lengths = np.diff(starts, append=case.timeline.steps)[run]
        longest_hours = np.where(case.peak_steps.any(axis=0), charged_hours, other_hours)
        blocks = np.ceil(lengths * case.timeline.step_hours / longest_hours - 1e-9)
        # Whole windows stay together.
        position = (np.arange(len(run)) - starts[run]) // case.steps_per_window * case.steps_per_window
        return np.asarray(self.changes | (np.diff(position * blocks // lengths, prepend=0) != 0))

    def nodes(self, table: FloatArray, first: int, hours: float, residual_kw: FloatArray, peaks_from: int) -> Nodes:
        """One branch from one future, [row, step] from `first` on, of which `hours` are left of the first step.

        Peak days are those of highest `residual_kw`. Only steps from `peaks_from` on set peaks on their own.
        """
        timeline, steps = self.case.timeline, np.arange(first, first + table.shape[1])
        day = timeline.day[steps]
        days, day_starts = np.unique(day, return_index=True)
        is_peak = self._peak_days(steps, day_starts, residual_kw, peaks_from)
        is_peak[0] |= peaks_from == first
        is_single = is_peak | (days == days[0])
        if len(days) > 1 and steps[-1] + 1 != self.case.day_end(steps[-1]):
            is_single[-1] = True

        mean_kw = np.add.reduceat(table[ELECTRIC], day_starts)
        stands_for = np.arange(len(days))
        kinds = np.where(is_single, -1, self._day_kinds[days])
        for kind in np.unique(kinds[kinds >= 0]):
            alike = np.flatnonzero(kinds == kind)
            alike = alike[np.argsort(mean_kw[alike], kind="stable")]
            for group in np.array_split(alike, 2 if len(alike) >= _SPLIT_FROM_DAYS else 1):
                stands_for[group] = group.min()

        row = day - days[0]
        is_start = np.where(is_peak[row], self._fine[steps], self._coarse[steps])
        is_start[0] = True
        if first < peaks_from <= steps[-1] and timeline.day[peaks_from] == days[0]:
            is_start[peaks_from - first] = True
        twin = np.arange(len(steps)) - day_starts[row] + day_starts[stands_for[row]]
        if (limit_kw := self.case.site.tariff.import_limit_kw) is not None:
            # A mean must not hide load above the limit.
            at = self.case.conditions(table, timeline.step_hours)
            is_over = np.asarray(at.electric_kw - at.pv_kw > limit_kw)
            is_start[twin[np.diff(is_over, prepend=False)]] = True
        is_start &= stands_for[row] == row
        node = (np.cumsum(is_start) - 1)[twin]

        step_hours = np.full(len(steps), timeline.step_hours)
        step_hours[0] = hours
        total_hours = np.bincount(node, step_hours)
        node_day = row[is_start]
        repeats = np.bincount(stands_for)[node_day].astype(float)
        previous = np.arange(len(node_day)) - 1
        opens_day = np.flatnonzero(np.diff(node_day, prepend=-1))
        previous[opens_day] = np.append(opens_day[1:], len(node_day)) - 1
        previous[0] = NOW
        return Nodes(
            table=np.array([np.bincount(node, values * step_hours) for values in table]) / total_hours,
            step=steps[is_start],
            hours=total_hours / repeats,
            previous=previous,
            repeats=repeats,
            is_integer=np.zeros(len(node_day), dtype=bool),
            sets_peaks=(steps[is_start] >= peaks_from) | (repeats > 1),
            members=np.arange(len(node_day)),
            branches=np.zeros(len(node_day), dtype=np.int64),
            probability=np.ones(1),
            of_step=node,
        )

    def _peak_days(self, steps: IntArray, day_starts: IntArray, residual_kw: FloatArray, peaks_from: int) -> BoolArray:
        """In each month, the worst day for each demand charge, and then the next worst up to a minimum."""
        is_peak = np.zeros(len(day_starts), dtype=bool)
        covered = self.case.peak_steps[:, steps] & (steps >= peaks_from)
        if not len(covered):
            return is_peak
        worst_kw = np.maximum.reduceat(np.where(covered, residual_kw, -np.inf), day_starts, axis=1)
        months = self.case.timeline.month[steps[day_starts]]
        for month in np.unique(months):
            in_month = np.where(months == month, worst_kw, -np.inf)
            for ranked in np.argsort(-in_month, axis=1, kind="stable").T[:_PEAK_DAYS]:
                if is_peak[months == month].sum() < _PEAK_DAYS:
                    is_peak[ranked[np.isfinite(in_month[np.arange(len(ranked)), ranked])]] = True
        return is_peak
