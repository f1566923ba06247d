"""The electric load by day and hour, as plain data that a result can keep."""

from typing import TypedDict

import numpy as np
import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.loads.tables.filled import was_filled

_DIGITS = 3  # of the peak: more than a colour or a character can show


class LoadMap(TypedDict):
    """Times are local standard time."""

    first_day: str
    kw: list[list[float | None]]
    """Hourly means, a list of 24 a day. None is outside the loads."""
    filled_hours: list[int]
    """Hours that hold a filled interval, counted from the start of `first_day`."""
    share_filled: float
    peak_kw: float
    peak_at: str
    """The start of the highest interval."""


def load_map(loads: pd.DataFrame) -> LoadMap:
    """`loads` are evenly spaced, as from `read_loads` or any slice of them."""
    kw, is_filled = loads["electric_kw"], was_filled(loads)
    timeline = Timeline.of(loads.index)
    first_day = timeline.start.normalize()
    first_minute = int((timeline.start - first_day).total_seconds() // 60)
    # In pieces that each lie within one hour.
    piece_minutes = int(np.gcd.reduce([timeline.step_minutes, first_minute, 60]))
    pieces = timeline.step_minutes // piece_minutes
    hour = (first_minute + np.arange(len(kw) * pieces) * piece_minutes) // 60
    hours = (hour[-1] // 24 + 1) * 24
    counts = np.bincount(hour, minlength=hours)
    means = np.bincount(hour, np.repeat(kw.to_numpy(), pieces), hours) / np.maximum(counts, 1)
    decimals = max(_DIGITS - 1 - int(np.floor(np.log10(np.abs(means).max() or 1))), 0)
    cells = [mean if count else None for mean, count in zip(means.round(decimals).tolist(), counts, strict=True)]
    return LoadMap(
        first_day=f"{first_day:%Y-%m-%d}",
        kw=[cells[start : start + 24] for start in range(0, hours, 24)],
        filled_hours=np.unique(hour[np.repeat(is_filled, pieces)]).tolist(),
        share_filled=float(is_filled.mean()),
        peak_kw=float(kw.max()),
        peak_at=f"{kw.idxmax():%Y-%m-%d %H:%M}",
    )
