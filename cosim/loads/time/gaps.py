"""Filling gaps: short ones by a straight line, and longer ones from like days."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, IntArray
from cosim.loads.tables.request import Request
from cosim.loads.time.spacing import SHORT_GAP_MINUTES, Readings

MOST_FILLED = 0.25  # a judgement: beyond it, a study would rest on our estimates as much as on the meter

Kind = Literal["load", "rate", "register", "state"]


def _months(minutes: IntArray) -> IntArray:
    months = minutes.astype("datetime64[m]").astype("datetime64[M]").astype(np.int64)
    return np.asarray(months - months[0])


def below_peaks(values: FloatArray, is_filled: BoolArray, minutes: IntArray) -> FloatArray:
    """With no filled value above the highest that was measured in its month."""
    if not is_filled.any():
        return values
    months = _months(minutes)
    peaks = np.full(months[-1] + 1, -np.inf)
    np.maximum.at(peaks, months[~is_filled], values[~is_filled])
    peak = np.where(np.isfinite(peaks), peaks, np.inf)[months]
    # Just under, so that the peak keeps its time too.
    return np.where(is_filled & (values > peak), peak - 1e-9 * np.abs(peak), values)


def _from_like_days(values: FloatArray, places: IntArray, readings: Readings) -> FloatArray:
    """The median at the same time on the nearest like days, or NaN where there is none."""
    steps_a_day, uneven = divmod(MINUTES_PER_DAY, readings.step_minutes)
    estimate = np.full(len(places), np.nan)
    if uneven:
        return estimate
    weekday = ((readings.minutes[0] + places * readings.step_minutes) // MINUTES_PER_DAY + 3) % 7

    def take(days: Sequence[int], least: int, working_only: bool = False) -> None:
        left = np.flatnonzero(np.isnan(estimate))
        apart = np.array([*days, *(-day for day in days)])
        others = places[left, None] + apart * steps_a_day
        usable = (others >= 0) & (others < len(values))
        if working_only:
            usable &= (weekday[left, None] < 5) & ((weekday[left, None] + apart) % 7 < 5) & readings.has_year
        found = np.where(usable, values[others.clip(0, len(values) - 1)], np.nan)
        enough = np.isfinite(found).sum(axis=1) >= least
        if enough.any():
            estimate[left[enough]] = np.nanmedian(found[enough], axis=1)

    take((7, 14), 2)
    take(range(1, 8), 2, working_only=True)
    take((7, 14, 21, 28), 1)
    take((35, 42, 49, 56), 1)
    take(range(1, 8), 1, working_only=True)
    take(range(1, 8), 1)
    return estimate


def _check_months(request: Request, name: str, minutes: IntArray, is_long: BoolArray, step_minutes: int) -> None:
    months = _months(minutes)
    missing, whole = np.bincount(months, is_long), np.bincount(months)
    for month in np.flatnonzero(2 * missing > whole):
        when = minutes[(months == month).argmax()].astype("datetime64[m]").item().strftime("%B %Y")
        measured_minutes = (whole[month] - missing[month]) * step_minutes
        if measured_minutes < MINUTES_PER_DAY <= missing[month] * step_minutes or not measured_minutes:
            raise request.error(
                f"{name!r} has a gap that leaves less than a day of {when}, so that month's peak is not known. Supply "
                "the missing values, or cut the file there."
            )
        request.warn(f"{missing[month] / whole[month]:.0%} of {when} is filled, so its real peak may well be higher.")


def _filled_column(
    request: Request, readings: Readings, given: FloatArray, name: str, kind: Kind
) -> tuple[FloatArray, BoolArray, str]:
    """A value for every step, which of them are filled, and what to tell the user."""
    step, start, has = readings.step_minutes, int(readings.minutes[0]), ~np.isnan(given)
    every_place = (readings.minutes - start) // step
    places, steps = every_place[has], int(every_place[-1]) + 1
    edges = np.concatenate([[-1], places, [steps]])
    lengths = np.diff(edges) - 1
    missing, longest = int(lengths.sum()), int(lengths.argmax())
    if not missing:
        return given, np.zeros(steps, bool), ""
    begins = readings.when(start + (edges[longest] + 1) * step)
    line = readings.lines[np.searchsorted(every_place, edges[longest] + 1)]
    gap = f"a gap of {lengths[longest] * step / 60:g} hours from {begins}"
    way_out = "Supply the missing values, or cut the file there."
    if missing > MOST_FILLED * steps and missing * step > SHORT_GAP_MINUTES:
        raise request.error(
            f"{name!r} has {gap}, and {missing / steps:.1%} of it is missing in all. Up to {MOST_FILLED:.0%} is "
            f"filled. {way_out}",
            line,
        )
    request.check_rows(steps)
    every, values = np.arange(steps), np.full(steps, np.nan)
    values[places] = given[has]
    is_filled, minutes = np.isnan(values), start + every * step
    is_long = is_filled & (lengths * step > SHORT_GAP_MINUTES)[np.searchsorted(places, every)]
    if kind == "state":
        result, how = given[has][np.maximum(np.searchsorted(places, every, side="right") - 1, 0)], "with the last value"
    else:
        result, how = np.interp(every, places, given[has]), "by a straight line"
    if is_long.any():
        if kind in ("load", "rate"):
            result[is_long] = _from_like_days(values, every[is_long], readings)
            how = "from like days"
        # A register's two readings give the energy between them, but nothing beyond its first and last.
        if kind == "state" or np.isnan(result).any() or (kind == "register" and (is_long[0] or is_long[-1])):
            raise request.error(f"{name!r} has {gap}, and nothing to fill it from. {way_out}", line)
        if kind != "rate":
            _check_months(request, name, minutes, is_long, step)
    report = (
        f"filled {missing:,} missing value(s) of {steps:,} ({missing / steps:.{1 if missing * 1000 > steps else 3}%}), "
        f"in {np.count_nonzero(lengths):,} gap(s). The longest, {lengths[longest] * step / 60:g} hour(s) from {begins}"
        f"{f' (line {line})' if line else ''}, is filled {how}"
    )
    return below_peaks(result, is_filled, minutes) if kind == "load" else result, is_filled, report


def filled(
    request: Request, readings: Readings, names: Sequence[str], kinds: Sequence[Kind]
) -> tuple[Readings, BoolArray]:
    """Every step, and which of the values are filled."""
    columns = [_filled_column(request, readings, *each) for each in zip(readings.values.T, names, kinds, strict=True)]
    values, marks, reports = zip(*columns, strict=True)
    for report in dict.fromkeys(filter(None, reports)):
        alike = [repr(name) for name, own in zip(names, reports, strict=True) if own == report]
        request.warn(f"{report}, in {', '.join(alike)}.")
    minutes = readings.minutes[0] + np.arange(len(values[0])) * readings.step_minutes
    lines = readings.lines[np.searchsorted(readings.minutes, minutes)]
    every = Readings(minutes, lines, np.column_stack(values), readings.step_minutes, readings.has_year)
    return every, np.column_stack(marks)
