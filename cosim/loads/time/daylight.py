"""Where a file makes each change of the clock, which is often not quite where the law does."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, IntArray

_NEAR_MINUTES = 90  # exports skip or repeat the hour before or after the legal one, give or take an interval
_DOUBLE = (1.6, 2.6)  # a judgement: an hour this many times its neighbours holds two hours' energy


class Sign(Enum):
    """What the rows show at one change."""

    NONE = auto()
    """There are none to go by."""
    CHANGED = auto()
    """An hour is skipped in spring, or comes twice in autumn."""
    PADDED = auto()
    """Spring's skipped hour has rows, but they are empty or zero."""
    SUMMED = auto()
    """Autumn's repeated hour comes once, with the energy of both."""
    EVEN_SPRING = auto()
    EVEN_AUTUMN = auto()


class Change(NamedTuple):
    at: int
    """The start of the skipped or repeated hour, in minutes from 1970 as the file writes it."""
    forward_minutes: int
    sign: Sign


class WallClock(NamedTuple):
    """The rows as read on a wall clock. A summed hour's rows come twice, and a skipped hour's not at all."""

    rows: IntArray
    utc_minutes: IntArray
    is_halved: BoolArray
    changes: list[Change]

    def shows(self, *signs: Sign) -> Change | None:
        return next((change for change in self.changes if change.sign in signs), None)


def _offsets(utc_minutes: IntArray, zone: str) -> IntArray:
    index = pd.DatetimeIndex((utc_minutes * 60).astype("datetime64[s]"), tz="UTC").tz_convert(zone)
    return np.asarray(index.tz_localize(None).to_numpy().astype("datetime64[m]").astype(np.int64) - utc_minutes)


def _legal_changes(first: int, last: int, zone: str) -> tuple[int, list[tuple[int, int]]]:
    """The UTC offset before the first change, and where each is on the wall clock and how far it goes forward."""
    days = np.arange(first // MINUTES_PER_DAY - 2, last // MINUTES_PER_DAY + 3) * MINUTES_PER_DAY
    daily, changes = _offsets(days, zone), []
    for day in np.flatnonzero(np.diff(daily)):
        moments = days[day] + np.arange(0, MINUTES_PER_DAY + 1, 15)
        moment = moments[(_offsets(moments, zone) != daily[day]).argmax()]
        changes.append((int(moment + min(daily[day : day + 2])), int(daily[day + 1] - daily[day])))
    return int(daily[0]), changes


def _places(at: int, length: int, step: int, phase: int) -> list[int]:
    """Where a file may put the odd hour, nearest first. Files that number their periods have it at the day's end."""
    near = [minute for minute in range(at - _NEAR_MINUTES, at + _NEAR_MINUTES + 1) if minute % step == phase]
    return [*sorted(near, key=lambda minute: abs(minute - at)), at - at % MINUTES_PER_DAY + MINUTES_PER_DAY - length]


def _spring(minutes: IntArray, blank: BoolArray, at: int, length: int, step: int) -> Change:
    def within(start: int) -> BoolArray:
        return (minutes >= start) & (minutes < start + length)

    places = _places(at, length, step, int(minutes[0] % step))
    for sign, present in (Sign.CHANGED, np.ones(len(minutes), bool)), (Sign.PADDED, ~blank):
        for start in places:
            if not present[within(start)].any() and np.isin([start - step, start + length], minutes[present]).all():
                return Change(start, length, sign)
    for start in places[:-1]:  # a longer gap hides the change
        if not within(start).any() and (start == places[0] or minutes.min() < start < minutes.max()):
            return Change(start, length, Sign.NONE)
    return Change(at, length, Sign.EVEN_SPRING)


def _is_double(minutes: IntArray, level: FloatArray, start: int, length: int) -> bool:
    def ratios(start: int) -> FloatArray:
        hours = [
            level[(minutes >= each) & (minutes < each + length)] for each in (start, start - length, start + length)
        ]
        own, *around = (hour.mean() if len(hour) else np.nan for hour in hours)
        return np.array([own / each if each > 0 else np.nan for each in around])

    is_habit = any((ratios(start + days * MINUTES_PER_DAY) > _DOUBLE[0]).all() for days in (-1, 1))
    return bool(((ratios(start) > _DOUBLE[0]) & (ratios(start) < _DOUBLE[1])).all() and not is_habit)


def _autumn(minutes: IntArray, level: FloatArray, at: int, length: int, step: int) -> Change:
    stamps, counts = np.unique(minutes, return_counts=True)
    # Overlapping downloads repeat every row, and this hour twice as often.
    repeated = stamps[counts > max(1, np.median(counts) if len(counts) * step > 3 * length else 1)]
    places = _places(at, length, step, int(minutes[0] % step))
    inside = [int(((repeated >= start) & (repeated < start + length)).sum()) for start in places]
    if 2 * max(inside) * step >= length:
        return Change(places[int(np.argmax(inside))], -length, Sign.CHANGED)
    for start in (at, at + length, at - length):
        if _is_double(minutes, level, start, length):
            return Change(start, -length, Sign.SUMMED)
    runs_through = np.isin([places[0] - step, places[0], places[0] + length], stamps).all()
    return Change(at, -length, Sign.EVEN_AUTUMN if runs_through else Sign.NONE)


def on_wall_clock(starts: IntArray, blank: BoolArray, level: FloatArray, step_minutes: int, zone: str) -> WallClock:
    """`starts` are in the file's order. `blank` rows are empty or zero, and `level` is the load, or NaN."""
    offset, legal = _legal_changes(int(starts.min()), int(starts.max()), zone)
    utc, keep, changes = starts - offset, np.ones(len(starts), bool), []
    halved, again = np.zeros(len(starts), bool), np.zeros(len(starts), np.int64)
    for at, forward in legal:
        near, change = np.flatnonzero(np.abs(starts - at) < 2 * MINUTES_PER_DAY), Change(at, forward, Sign.NONE)
        if len(near) and forward > 0:
            change = _spring(starts[near], blank[near], at, forward, step_minutes)
        elif len(near):
            change = _autumn(starts[near], level[near], at, -forward, step_minutes)
        changes.append(change)
        after = starts >= change.at + abs(forward)
        odd = np.flatnonzero((starts >= change.at) & ~after)
        if forward > 0:
            keep[odd] = False
        elif change.sign is Sign.SUMMED:
            halved[odd], again[odd] = True, -forward
        elif change.sign is Sign.CHANGED:  # of a repeated stamp, the first is daylight time
            after[odd] = pd.Series(odd).groupby(starts[odd]).cumcount().to_numpy() % 2 == 1
        utc = utc - forward * after
    kept, twice = np.flatnonzero(keep), np.flatnonzero(halved)
    rows = np.concatenate([kept, twice])
    return WallClock(rows, np.concatenate([utc[kept], (utc + again)[twice]]), halved[rows], changes)


def day_moves_later(starts: IntArray, level: FloatArray, change: Change) -> bool:
    """Whether the working day comes an hour later after an autumn change, as it does in standard time."""
    day, minute = np.divmod(starts, MINUTES_PER_DAY)
    since = day - change.at // MINUTES_PER_DAY
    profiles = []
    for side in (-since, since):
        rows = (side > 0) & (side <= 21) & ((day + 3) % 7 < 5) & np.isfinite(level)
        counts = np.bincount(minute[rows] // 60, minlength=24)
        if not counts.all():
            return False
        profile = np.bincount(minute[rows] // 60, level[rows]) / counts
        profiles.append((profile - profile.mean()) / (profile.std() or 1))
    same, later = (float(np.square(np.roll(profiles[0], hours) - profiles[1]).sum()) for hours in (0, 1))
    return later < same / 2
