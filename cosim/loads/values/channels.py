"""One site's load from its meters' channels: imports less exports, and reactive power."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.errors import InputError
from cosim.loads.tables.filled import FILLED
from cosim.loads.tables.request import Request
from cosim.loads.time.clocks import as_index, standard_starts
from cosim.loads.time.gaps import filled
from cosim.loads.time.spacing import Readings, in_order
from cosim.loads.time.stamps import Stamps
from cosim.loads.values.columns import REACTIVE


def channel_frame(
    request: Request, name: str, utc_minutes: IntArray, offset_minutes: int, kw: FloatArray, step_minutes: int
) -> pd.DataFrame:
    """From readings at known moments, in a file that keeps its time at `offset_minutes` from UTC."""
    lines = np.zeros(len(kw), np.int64)
    stamps = Stamps(utc_minutes + offset_minutes, lines, lines + offset_minutes, "start")
    starts = standard_starts(request, stamps, kw[:, None], is_clean=True)
    readings = in_order(request, Readings(starts.minutes, lines, kw[:, None], step_minutes))
    readings, is_filled = filled(request, readings, [name], ["load"])
    return pd.DataFrame({"electric_kw": readings.values[:, 0], FILLED: is_filled[:, 0]}, as_index(readings.minutes))


def _step(frame: pd.DataFrame) -> pd.Timedelta:
    return pd.Timedelta(frame.index[1] - frame.index[0] if len(frame) > 1 else "1h")


def _onto(request: Request, frame: pd.DataFrame, index: pd.Index, name: str) -> pd.DataFrame:
    """A channel is zero before it starts and after it ends, as when solar is added or a meter is replaced."""
    if frame.index.equals(index):
        return frame
    if len(index) > 1 and (_step(frame) != index[1] - index[0] or not frame.index.isin(index).any()):
        raise request.error(f"{name} and the rest cover different intervals. Export them all for the same dates.")
    if frame.index[0] > index[0] or frame.index[-1] < index[-1]:
        request.warn(
            f"there are readings of {name} only from {frame.index[0]:%Y-%m-%d %H:%M} to "
            f"{frame.index[-1]:%Y-%m-%d %H:%M}, and at other times it is taken as zero."
        )
    powers = frame.filter(regex=f"_kw$|^{FILLED}$")  # a price or a temperature is not zero where it is unknown
    return powers.astype(float).reindex(index, fill_value=0.0).astype({FILLED: bool})


def netted(request: Request, imports: dict[str, pd.DataFrame], exports: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Σ imports − Σ exports. An interval is filled if it is in any of them."""
    frames = list(imports.values())
    if len(frames) == 1 and not exports:
        return frames[0]
    index = pd.DatetimeIndex(np.unique(np.concatenate([frame.index for frame in frames])))
    if len(np.unique(np.diff(index))) > 1:
        raise request.error(
            f"{' and '.join(imports)} cover different intervals, with a gap between. Export them for the same dates."
        )
    parts = [_onto(request, frame, index, name) for name, frame in imports.items()]
    total = parts[0].copy()
    for part in parts[1:]:
        for name in total.columns.intersection(part.columns):
            if name.endswith("_kw"):
                total[name] += part[name]
        total[FILLED] |= part[FILLED]
    if len(parts) > 1:
        request.warn(f"the load is the sum of {' and '.join(imports)}.")
    for frame in exports:
        part = _onto(request, frame, index, "energy received")
        total["electric_kw"] -= part["electric_kw"].abs()
        total[FILLED] |= part[FILLED]
    if any(frame["electric_kw"].any() for frame in exports):
        request.warn("the load is energy delivered less energy received, so it is net of any generation on site.")
    return total


def with_reactive(
    request: Request, frame: pd.DataFrame, read: Callable[[Request], Sequence[tuple["pd.Series[float]", int]]]
) -> pd.DataFrame:
    """`read` gives channels in kVAr, each with 1 if it lags or -1 if it leads. No fault in them stops the loads."""
    try:
        channels = read(replace(request, is_quiet=True))
    except InputError as error:
        cause = str(error).removeprefix(str(request.source.file)).lstrip(":, ").split(". ")[0]
        request.warn(f"its reactive power is left out: {cause}.")
        return frame
    if not any(sign > 0 for _, sign in channels):
        return frame
    parts = [(kvar if sign > 0 else -kvar.abs()) for kvar, sign in channels]
    total = np.sum([part.reindex(frame.index) for part in parts], axis=0)
    if np.isnan(total).any() or any(_step(part.to_frame()) != _step(frame) for part in parts):
        request.warn("its reactive power is left out, because it does not cover the same intervals as the load.")
        return frame
    return frame.assign(**{REACTIVE: total})
