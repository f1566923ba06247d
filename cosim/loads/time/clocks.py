"""From stamps as written to the starts of intervals in local standard time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, FloatArray, IntArray, standard_offset
from cosim.loads.tables.request import Request
from cosim.loads.time.daylight import Sign, WallClock, day_moves_later, on_wall_clock
from cosim.loads.time.stamps import Stamps

_SET_ZONE = 'Set the site\'s timezone, such as timezone = "America/New_York"'
# A zone for each of the common rules of daylight saving.
_RULES = ("America/New_York", "Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney")


class Starts(NamedTuple):
    minutes: IntArray
    rows: IntArray
    """The row that each start is for."""
    is_halved: BoolArray
    """Whether that row holds the energy of two intervals."""
    step_minutes: int
    lag_minutes: int
    """How far the stamps were past the starts."""
    clock: str | None
    """What the file's other channels are to follow."""


def as_index(minutes: IntArray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((minutes * 60).astype("datetime64[s]"))


def usual_step_minutes(minutes: IntArray) -> int:
    steps = np.diff(np.sort(minutes))
    lengths, counts = np.unique(steps[steps > 0], return_counts=True)
    return int(lengths[counts.argmax()]) if len(lengths) else 60


def _standard_minutes(timezone: str, minutes: IntArray) -> int:
    return int(standard_offset(timezone, as_index(minutes[:1])[0].year).total_seconds() // 60)


def _report_local_ends(request: Request, utc_minutes: IntArray, step_minutes: int, first_as_written: int) -> None:
    """Whole local days of end stamps look the same as whole days of start stamps on a clock one step away."""
    local = as_index(np.array([utc_minutes.min(), utc_minutes.max()])).tz_localize("UTC").tz_convert(request.timezone)
    if first_as_written and list(local.hour * 60 + local.minute) == [step_minutes, 0]:
        request.warn(
            "it runs from one step after local midnight to midnight, but its stamps are read as starts. "
            + request.fix('If they end their intervals, set loads.stamps = "end".')
        )


def _mark_starts(request: Request, stamps: Stamps, step_minutes: int, is_clean: bool) -> tuple[IntArray, int]:
    """The starts of the intervals on the file's own clock, and how far the stamps were past them."""
    minutes, marks = stamps.minutes, stamps.marks
    if step_minutes >= 5:
        # 00:14 and 23:59 stand for the ends at 00:15 and 24:00.
        short = minutes % step_minutes == step_minutes - 1
        if short.all() or (short.any() and (minutes[short] % MINUTES_PER_DAY == MINUTES_PER_DAY - 1).all()):
            minutes, marks = minutes + short, marks or "end"
    fills_days = minutes.min() % MINUTES_PER_DAY == step_minutes and minutes.max() % MINUTES_PER_DAY == 0
    if marks is None and fills_days and request.source.stamps is None:
        if is_clean:
            request.warn(
                "it starts one step after midnight and ends at midnight, but clean column names mean that stamps "
                "start their intervals. " + request.fix('If they end them, set loads.stamps = "end".')
            )
        else:
            marks = "end"
    elif marks is None and request.source.stamps is None and stamps.offset_minutes is not None and request.timezone:
        _report_local_ends(request, minutes - stamps.offset_minutes, step_minutes, minutes.min() % MINUTES_PER_DAY)
    if (request.source.stamps or marks) != "end":
        return minutes, 0
    if request.source.stamps is None:
        request.warn(
            f"its stamps mark the end of each interval, so they are moved {step_minutes} minutes earlier. "
            + request.fix('If they mark the start, set loads.stamps = "start".')
        )
    return minutes - step_minutes, step_minutes


def _from_offsets(request: Request, starts: IntArray, offsets: IntArray) -> IntArray:
    if request.timezone:
        return starts - offsets + _standard_minutes(request.timezone, starts)
    if not offsets.any():
        raise request.error(f'its stamps are in UTC, and local time is not known. {_SET_ZONE}, or "UTC".')
    least = int(offsets.min())
    request.warn(
        f"its times are given at UTC{least / 60:+g} throughout, and tariff hours will not follow daylight saving. "
        f"{_SET_ZONE}, so that they do."
    )
    return starts - offsets + least


def _date(minute: int) -> str:
    return f"{pd.Timestamp(minute, unit='m'):%Y-%m-%d}"


def _line(starts: IntArray, lines: IntArray, minute: int) -> int:
    """Of the first row from a moment on."""
    return int(lines[np.where(starts >= minute, starts, starts.max()).argmin()])


def _refuse_clock_change(request: Request, starts: IntArray, lines: IntArray, step_minutes: int) -> None:
    if (np.diff(starts) == step_minutes).all():
        return
    blank, level = np.zeros(len(starts), bool), np.full(len(starts), np.nan)
    for zone in _RULES:
        if change := on_wall_clock(starts, blank, level, step_minutes, zone).shows(Sign.CHANGED):
            # Standard time explains a missing hour, but not a repeated one.
            or_gap = ' If the stamps are standard time, set loads.clock = "standard".' * (change.forward_minutes > 0)
            raise request.error(
                f"the clock changes for daylight saving on {_date(change.at)}, but no time zone is given. "
                f"{_SET_ZONE}.{request.fix(or_gap)}",
                _line(starts, lines, change.at),
            )


def _is_wall(request: Request, wall: WallClock, starts: IntArray, lines: IntArray, level: FloatArray) -> bool:
    """Whether stamps that name no clock follow daylight saving. Only an even spring rules it out."""
    if wall.shows(Sign.CHANGED, Sign.PADDED):
        return True
    autumn = wall.shows(Sign.EVEN_AUTUMN)
    if not wall.shows(Sign.EVEN_SPRING):
        if wall.shows(Sign.SUMMED) or not autumn:
            return True
        # Markets price every hour, but meter exports often leave out the repeated one.
        if np.isfinite(level).any() and not day_moves_later(starts, level, autumn):
            raise request.error(
                f"clocks went back on {_date(autumn.at)}, but that day has 24 hours. The stamps could be standard "
                'time, or the wall clock with an hour left out. Set loads.clock to "standard" or "wall". Downloads '
                "from a utility's website are usually on the wall clock.",
                _line(starts, lines, autumn.at),
            )
    request.warn("its stamps run evenly through a clock change, so they are read as standard time.")
    return False


def _check_wall(request: Request, wall: WallClock, starts: IntArray, lines: IntArray, blank: BoolArray) -> None:
    skipped = np.ones(len(starts), bool)
    skipped[wall.rows] = False
    if (wrong := skipped & ~blank).any() and request.source.clock == "wall":
        request.warn(
            f"left out {wrong.sum()} row(s) from line {lines[wrong.argmax()]}, in an hour that the clocks of "
            f"{request.timezone} skip. If the stamps do not follow daylight saving, remove loads.clock."
        )
    elif wrong.any():
        raise request.error(
            f"this time does not exist in {request.timezone}, where clocks went forward. Check the timezone"
            + request.fix(', or set loads.clock = "wall" to leave that hour out.', ", or remove that hour's rows."),
            lines[wrong.argmax()],
        )
    for change in wall.changes:
        if change.sign is Sign.SUMMED:
            request.warn(
                f"the hour that repeats on {_date(change.at)} holds the energy of both, which is split evenly."
            )


def standard_starts(
    request: Request, stamps: Stamps, values: FloatArray, is_clean: bool, is_load: bool = True
) -> Starts:
    """`values` has a row for each stamp. If `is_load`, its first column is a load."""
    clock, timezone, offsets, stated = request.source.clock, request.timezone, stamps.offset_minutes, stamps.stated
    step_minutes = usual_step_minutes(stamps.minutes if offsets is None else stamps.minutes - offsets)
    starts, lag_minutes = _mark_starts(request, stamps, step_minutes, is_clean)
    as_written = Starts(starts, np.arange(len(starts)), np.zeros(len(starts), bool), step_minutes, lag_minutes, clock)

    def at_offsets(minutes: IntArray | int) -> Starts:
        return as_written._replace(minutes=_from_offsets(request, starts, starts * 0 + minutes))

    if offsets is not None or clock == "utc":
        return at_offsets(0 if offsets is None else offsets)
    if clock == "wall" and not timezone:
        raise request.error(f'loads.clock is "wall", which needs a time zone. {_SET_ZONE}.')
    if clock == "wall" and not stamps.has_year:
        raise request.error('loads.clock is "wall", which needs stamps with a year. Add one, or remove loads.clock.')
    fixed_minutes = None if clock else stated.offset_minutes
    may_change = clock != "standard" and stamps.has_year and step_minutes <= 60 and (clock or not stated.is_standard)
    if timezone is None:
        if may_change and fixed_minutes != 0:
            _refuse_clock_change(request, starts, stamps.lines, step_minutes)
        return as_written._replace(clock="standard") if fixed_minutes is None else at_offsets(fixed_minutes)

    zone = stated.zone or timezone
    blank = np.asarray(~np.nan_to_num(values).any(axis=1))
    level = values[:, 0] if is_load else np.full(len(starts), np.nan)
    wall = on_wall_clock(starts, blank, level, step_minutes, zone) if may_change else None
    # A header says EST or GMT of many a wall clock, so a change in the stamps counts for more.
    is_changed = wall is not None and wall.shows(Sign.CHANGED) and not wall.shows(Sign.EVEN_SPRING)
    if fixed_minutes is not None and not (is_changed and stated.name != "UTC"):
        if stated.name.isalpha() and fixed_minutes:
            request.warn(
                f"it says {stated.name}, so its stamps are read at UTC{fixed_minutes / 60:+g} all year. "
                + request.fix('If they follow daylight saving, set loads.clock = "wall".')
            )
        return at_offsets(fixed_minutes)
    if wall is None or not (
        clock or (wall.shows(Sign.CHANGED) if is_clean else _is_wall(request, wall, starts, stamps.lines, level))
    ):
        return at_offsets(_standard_minutes(zone, starts))._replace(clock="standard")
    _check_wall(request, wall, starts, stamps.lines, blank)
    standard = wall.utc_minutes + _standard_minutes(timezone, starts)
    if clock is None and (standard != starts[wall.rows]).any():
        request.warn(
            f"its stamps are read as the wall clock in {zone}, and moved to standard time. "
            + request.fix('If they are standard time already, set loads.clock = "standard".')
        )
    return Starts(standard, wall.rows, wall.is_halved, step_minutes, lag_minutes, "wall")
