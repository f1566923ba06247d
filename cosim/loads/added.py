"""The loads of several meters as one."""

from collections.abc import Sequence
from math import gcd
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline, resample_frame
from cosim.errors import InputError, warn
from cosim.loads.tables.filled import FILLED, filled_spans, was_filled
from cosim.loads.values.columns import REACTIVE
from cosim.loads.values.quantities import HOLDS_BOILERS


def added(meters: Sequence[tuple[Path, pd.DataFrame]], gas_per_heat: float = 1.25) -> pd.DataFrame:
    """Over the time that all cover, at the finest interval. What is not a power comes from the first that has it.

    `gas_per_heat` is what the boiler burns for a kW of the heating load.
    """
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
    if gas := [frame for (_, own), frame in zip(meters, frames, strict=True) if own.attrs.get(HOLDS_BOILERS)]:
        columns["other_gas_kw"] = columns["other_gas_kw"] - _boilers_part_kw(gas, frames, gas_per_heat)
    loads = pd.DataFrame(columns).rename_axis("timestamp")
    each = zip(meters, timelines, strict=True)
    is_filled = np.any([own.resample(was_filled(frame) * 1.0, onto) > 0 for (_, frame), own in each], axis=0)
    if is_filled.any():
        loads.attrs[FILLED] = filled_spans(onto.index, is_filled, pd.Timedelta(minutes=minutes))
    return loads


def _boilers_part_kw(gas: Sequence[pd.DataFrame], frames: Sequence[pd.DataFrame], gas_per_heat: float) -> FloatArray:
    """Of whole gas meters: what is burnt for the heating load of the files that have no gas of their own."""
    metered_kw = np.sum([frame["other_gas_kw"] for frame in gas], axis=0)
    heating_kw = np.sum([frame["heating_kw"] * ("other_gas_kw" not in frame) for frame in frames], axis=0)
    warn(
        f"other_gas_kw is the gas meter less {gas_per_heat:g} times the other files' heating_kw, so that no gas is "
        "counted twice. If it does not feed the boilers, head its column other_gas_kw."
        if heating_kw.any()
        else "The gas meter is read as other_gas_kw, which recovered heat cannot displace. If boilers burn it, name it "
        "in loads.heating_gas_column."
    )
    return np.asarray(np.minimum(metered_kw, heating_kw * gas_per_heat))
