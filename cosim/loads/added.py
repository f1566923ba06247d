"""The loads of several meters as one."""

from collections.abc import Sequence
from math import gcd
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.timeline import Timeline, resample_frame
from cosim.errors import InputError, warn
from cosim.loads.tables.filled import FILLED, filled_spans, was_filled
from cosim.loads.values.columns import REACTIVE


def added(meters: Sequence[tuple[Path, pd.DataFrame]]) -> pd.DataFrame:
    """Over the time that all cover, at the finest interval. What is not a power comes from the first that has it."""
    timelines = [Timeline.of(frame.index) for _, frame in meters]
    start, end = max(each.start for each in timelines), min(each.end for each in timelines)
    spans = "; ".join(
        f"{path.name} {own.start:%Y-%m-%d} to {own.end:%Y-%m-%d}"
        for (path, _), own in zip(meters, timelines, strict=True)
    )
    if start >= end:
        raise InputError(
            f"The load files have no time in common: {spans}. Give files of one period, or set loads.year."
        )
    if any((own.start, own.end) != (start, end) for own in timelines):
        warn(f"The load files are added from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}, which all cover: {spans}.")
    minutes = gcd(*(each.step_minutes for each in timelines), *(each.first_minute for each in timelines))
    onto = Timeline(start, minutes, (end - start) // pd.Timedelta(minutes=minutes))
    for (path, frame), own in zip(meters, timelines, strict=True):
        if own.step_minutes > minutes and frame["electric_kw"].any():
            warn(
                f"{path.name} is spread from {own.step_minutes} minutes to {minutes}, so its shorter peaks are missing."
            )
    frames = [resample_frame(frame, onto) for _, frame in meters]
    columns = {}
    for name in dict.fromkeys(name for frame in frames for name in frame.columns):
        having = [frame[name] for frame in frames if name in frame]
        if name == REACTIVE and any(name not in frame and frame["electric_kw"].any() for frame in frames):
            warn(f"Only some of the load files have {REACTIVE}, so it is left out.")
        elif name.endswith("_kw") or name == REACTIVE:
            columns[name] = sum(having[1:], having[0])
        else:
            columns[name] = having[0]
            if not all(np.allclose(each, having[0]) for each in having):
                warn(f"The load files differ in {name}. That of the first is used.")
    loads = pd.DataFrame(columns).rename_axis("timestamp")
    each = zip(meters, timelines, strict=True)
    is_filled = np.any([own.resample(was_filled(frame) * 1.0, onto) > 0 for (_, frame), own in each], axis=0)
    if is_filled.any():
        loads.attrs[FILLED] = filled_spans(onto.index, is_filled, pd.Timedelta(minutes=minutes))
    return loads
