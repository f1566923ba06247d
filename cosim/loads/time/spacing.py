"""Readings onto even steps: order, duplicates and changes of interval."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, IntArray
from cosim.loads.tables.request import Request

SHORT_GAP_MINUTES = 120  # a judgement: a straight line over longer could hide a peak
_GAPS_IN_A_ROW = 3  # more than this is a longer interval, not bad luck


@dataclass(frozen=True)
class Readings:
    """A row a reading and a column a quantity. NaN is a missing value."""

    minutes: IntArray
    lines: IntArray
    values: FloatArray
    step_minutes: int
    has_year: bool = True

    def only(self, rows: BoolArray | IntArray | slice) -> "Readings":
        return Readings(self.minutes[rows], self.lines[rows], self.values[rows], self.step_minutes, self.has_year)

    def when(self, minute: int) -> str:
        return f"{pd.Timestamp(int(minute), unit='m'):{'%Y-%m-%d %H:%M' if self.has_year else '%d %b %H:%M'}}"


def _without_duplicates(request: Request, readings: Readings) -> Readings:
    repeats = np.flatnonzero(np.diff(readings.minutes) == 0) + 1
    if not len(repeats):
        return readings
    later, earlier = readings.values[repeats], readings.values[repeats - 1]
    differs = ((later != earlier) & ~(np.isnan(later) & np.isnan(earlier))).any(axis=1)
    if differs.any():
        row = repeats[differs.argmax()]
        other = f" on line {readings.lines[row - 1]}" if readings.lines[row - 1] else ""
        raise request.error(
            f"the interval at {readings.when(readings.minutes[row])} is a duplicate, with a different value{other}. "
            "Remove one of the two; if the file holds several meters, keep one.",
            readings.lines[row],
        )
    request.warn(
        f"left out {len(repeats):,} duplicate row(s) with the same values, the first at "
        f"{readings.when(readings.minutes[repeats[0]])}."
    )
    return readings.only(np.delete(np.arange(len(readings.minutes)), repeats))


def _check_steps(request: Request, readings: Readings) -> None:
    step, steps = readings.step_minutes, np.diff(readings.minutes)
    if step > MINUTES_PER_DAY:
        raise request.error(
            f"its rows are {step / MINUTES_PER_DAY:.0f} days apart. Give interval data, hourly or finer.",
            readings.lines[0],
        )
    wrong = steps % step != 0
    longer = (steps > step) & (steps == np.roll(steps, -1))
    if len(steps) > _GAPS_IN_A_ROW:
        runs = np.convolve(longer[:-1], np.ones(_GAPS_IN_A_ROW), mode="valid") == _GAPS_IN_A_ROW
        wrong[: len(runs)] |= runs
    if wrong.any():
        row = int(wrong.argmax()) + 1
        raise request.error(
            f"the interval changes at {readings.when(readings.minutes[row])}, from the usual {step} minutes to "
            f"{steps[row - 1]}. Correct the stamp, or give the whole file one interval.",
            readings.lines[row],
        )


def in_order(request: Request, readings: Readings) -> Readings:
    """Sorted, with each moment once, and every stamp on a whole step."""
    has_value = np.asarray(~np.isnan(readings.values).all(axis=1))
    if not has_value.any():
        raise request.error("the columns that are read hold no values. Check the file and the columns.")
    if (np.diff(readings.minutes) < 0).any():
        order = np.argsort(readings.minutes, kind="stable")
        readings, has_value = readings.only(order), has_value[order]
    # A short run of empty rows at either end is a gap. A long one is dates that were not metered.
    rows, most = np.flatnonzero(has_value), SHORT_GAP_MINUTES // readings.step_minutes
    first = rows[0] if rows[0] > most else 0
    stop = rows[-1] + 1 if len(has_value) - 1 - rows[-1] > most else len(has_value)
    if empty := len(has_value) - (stop - first):
        request.warn(f"left out {empty:,} row(s) with no values at its start or end.")
    readings = _without_duplicates(request, readings.only(slice(first, stop)))
    _check_steps(request, readings)
    if readings.step_minutes > 60:
        request.warn(
            f"its interval is {readings.step_minutes / 60:g} hours, which hides the peaks that demand charges bill."
        )
    return readings
