"""The outdoor temperature beside a meter's readings."""

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.loads.tables.numbers import TextArray
from cosim.loads.tables.request import Request
from cosim.loads.time.spacing import Readings
from cosim.loads.values.columns import OUTDOOR

_COLDEST_C, _HOTTEST_C = -90, 57  # the records on Earth; loggers' codes for a missing value lie beyond them
_MOST_MISSING = 0.2  # a judgement: with more filled in, the column would mislead a forecast more than help it


def read_temperatures(request: Request, cells: TextArray, lines: IntArray) -> "pd.Series[float] | None":
    """By line, with NaN where there is none. No temperature has a thousands mark, so any comma is a decimal one."""
    text = pd.Series(cells, lines, dtype=str).str.replace(",", ".").str.replace("\u2212", "-")
    values = pd.to_numeric(text.str.strip(" '\u00a0°C"), errors="coerce").astype(float)
    if values.between(_HOTTEST_C, 330, "right").where(values.round(1) != 99.9, False).mean() > 0.01:
        request.warn(f"{OUTDOOR!r} is left out, because it passes {_HOTTEST_C} °C. If it is in °F or K, convert it.")
        return None
    return values.where(values.between(_COLDEST_C, _HOTTEST_C))[~values.index.duplicated()]


def onto_steps(
    request: Request, by_line: "pd.Series[float]", readings: Readings, minutes: IntArray
) -> dict[str, FloatArray]:
    """The column, with straight lines across its gaps, or nothing if too much is missing."""
    values = by_line.reindex(readings.lines).to_numpy()
    is_known = np.isfinite(values)
    if (missing := 1 - is_known.mean()) > _MOST_MISSING:
        request.warn(f"{OUTDOOR!r} is left out, because {missing:.0%} of it is missing. Fill it in to use the weather.")
        return {}
    if missing:
        request.warn(f"filled {(~is_known).sum():,} missing value(s) of {OUTDOOR!r} by straight lines.")
    return {OUTDOOR: np.interp(minutes, readings.minutes[is_known], values[is_known])}
