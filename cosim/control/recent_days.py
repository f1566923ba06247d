"""The loads of the last few weeks, which a rule replays as the days that may come."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, Timeline, resample_frame
from cosim.loads.clean import LOAD_COLUMNS
from cosim.system.case import Case

# Judgements: two working weeks are enough for a quantile, and three weeks keep to one season.
_MOST_ALIKE, _KEPT_DAYS = 10, 21
_YEAR_DAYS = 364  # whole weeks


def _is_working(case: Case, timeline: Timeline) -> BoolArray:
    """By the date in standard time, on which the days are cut."""
    holidays = case.site.tariff.holidays_in(set(timeline.index.year))
    return Timeline(timeline.start, timeline.step_minutes, timeline.steps).clock(holidays).is_working


class RecentDays:
    """Whole days, as [column, step of the day].

    It keeps them in the `memory` that it is given, whose values it replaces and never changes: saved states share them.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._slots = case, MINUTES_PER_DAY // case.timeline.step_minutes
        self._slot = case.timeline.minute % MINUTES_PER_DAY // case.timeline.step_minutes
        self.is_working = _is_working(case, case.timeline)
        self._before = self._days_before()

    def _days_before(self) -> list[list[Any]]:
        """The history's days just before the period, or else before the same date of an earlier year."""
        case, start = self._case, self._case.timeline.start.normalize()
        if case.history.empty:  # an FMU has none
            return []
        known = Timeline.of(case.history.index)
        for years in range((start - known.start).days // _YEAR_DAYS + 1):
            days = pd.date_range(end=start - pd.Timedelta(days=years * _YEAR_DAYS + 1), periods=_KEPT_DAYS)
            days = days[(days >= known.start) & (days + pd.Timedelta(days=1) <= known.end)]
            if len(days):
                onto = Timeline(days[0], case.timeline.step_minutes, len(days) * self._slots)
                loads = resample_frame(case.history.reindex(columns=list(LOAD_COLUMNS), fill_value=0.0), onto)
                each = zip(
                    _is_working(case, onto)[:: self._slots].tolist(), np.split(loads.to_numpy(), len(days)), strict=True
                )
                return [[is_working, rows.T.tolist()] for is_working, rows in each]
        return []

    def see(self, memory: dict[str, Any], step: int, loads: list[float], hours: float) -> None:
        timeline, slot = self._case.timeline, int(self._slot[step])
        days, today = memory.get("recent_days", self._before), memory.get("loads_today")
        if today is None or today["day"] != timeline.day[step]:
            if today and all(sums[-1] for sums in today["sums"]):
                totals = np.array(today["sums"]).T
                days = [*days, [today["is_working"], (totals[:-1] / totals[-1]).tolist()]][-_KEPT_DAYS:]
            today = {"day": int(timeline.day[step]), "is_working": bool(self.is_working[step])}
            today["sums"] = [[0.0] * (len(LOAD_COLUMNS) + 1)] * self._slots
        # For each step: Σ load · hours for each column, then Σ hours.
        sums = list(today["sums"])
        sums[slot] = [kwh + kw * hours for kwh, kw in zip(sums[slot], [*loads[: len(LOAD_COLUMNS)], 1], strict=True)]
        memory |= {"recent_days": days, "loads_today": today | {"sums": sums}}

    def alike(self, memory: dict[str, Any], steps: slice) -> FloatArray | None:
        """[column, day, step]: the latest working days for the steps of a working day, or else the latest others."""
        wanted = self.is_working[steps.start]
        days = [loads for kind, loads in memory["recent_days"] if kind == wanted][-_MOST_ALIKE:]
        return np.array(days).transpose(1, 0, 2)[:, :, self._slot[steps]] if days else None
