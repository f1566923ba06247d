"""What a plant reports, made safe to use. Whatever is put right is logged."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import Timeline, resample_frame, to_standard_time
from cosim.errors import InputError, suggest

log = logging.getLogger("cosim.live")
Bounds = Mapping[str, tuple[float, float]]


@dataclass
class Reading:
    values: dict[str, float]
    """By load column. One that is missing is forecast."""
    is_up: list[bool] = field(default_factory=list)
    """For each interruptible unit. Empty if all are."""
    grid_available: bool = True


def standard_time(time: Any, timezone: str | None) -> pd.Timestamp | None:
    try:
        stamp = pd.Timestamp(time)
    except (ValueError, TypeError):
        return None
    if pd.isna(stamp) or not 2000 <= stamp.year <= 2200:
        return None
    return to_standard_time(pd.DatetimeIndex([stamp]), timezone)[0] if stamp.tzinfo else stamp


def plausible(given: Mapping[str, Any], bounds: Bounds, time: pd.Timestamp, otherwise: str) -> dict[str, float]:
    """The values that can be true. `otherwise` says what becomes of the rest."""
    kept = {}
    for name, value in given.items():
        if name not in bounds:
            log.warning("%s: %r is no known reading, and is ignored.%s", time, name, suggest(str(name), bounds))
            continue
        try:
            number = float(value)
        except (ValueError, TypeError, OverflowError):
            number = math.nan
        low, high = bounds[name]
        # A meter may err a little. A billed peak may not, and taking it for zero would forget the real one.
        slack = 0.0 if name.startswith("peak") else 0.01 * (high - low)
        if low - slack <= number <= high + slack:
            kept[name] = min(max(number, low), high)
        else:
            fault = "missing or not a number" if math.isnan(number) else f"{number:g}, outside {low:g} to {high:g}"
            log.warning("%s: %s is %s, so %s.", time, name, fault, otherwise)
    return kept


def clean_forecast(frame: Any, bounds: Bounds, step: Timeline, steps: int) -> dict[str, list[float | None]]:
    """By column, for at most so many steps from the one of `step`. None where it has no value that can be true."""
    try:
        source = Timeline.of(frame.index, step.timezone)
        values = frame[[name for name in frame if name in bounds]].astype(float).set_axis(source.index)
    except (InputError, AttributeError, TypeError, ValueError) as error:
        log.warning("%s: the forecast is ignored, since it is not in the clean form. %s", step.start, error)
        return {}
    if unused := [str(name) for name in frame if name not in bounds]:
        log.warning("%s: the forecast's %s is no load column, and is ignored.", step.start, ", ".join(unused))
    length = pd.Timedelta(minutes=step.step_minutes)
    first, stop = max(-((step.start - source.start) // length), 0), min((source.end - step.start) // length, steps)
    if stop <= first:
        log.warning("%s: the forecast is ignored, since it has no coming step.", step.start)
        return {}
    for name in values:
        if (is_wild := ~values[name].between(*bounds[str(name)])).any():
            log.warning(
                "%s: %d values of the forecast's %s cannot be true, and are ignored.", step.start, is_wild.sum(), name
            )
            values[name] = values[name].mask(is_wild)
    means = resample_frame(
        values, Timeline(step.start + first * length, step.step_minutes, stop - first, step.timezone)
    )
    return {
        str(name): [*[None] * first, *(None if np.isnan(kw) else kw for kw in means[name].tolist())] for name in means
    }
