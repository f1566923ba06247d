"""The record, in `DataFrame.attrs`, of which intervals of the electric load were filled."""

from typing import Self

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray

FILLED = "filled"


class FilledSpans(str):
    """ISO 8601 intervals with spaces between. As text, it can be written wherever pandas writes `attrs`.

    Any two are equal, because `pd.concat` drops all of `attrs` if any differ, and bills need the time zone there.
    """

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FilledSpans) or str.__eq__(self, other) is True

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return 0

    def __deepcopy__(self, memo: object) -> Self:  # pandas copies `attrs` at every operation
        return self


def filled_spans(index: pd.DatetimeIndex, is_filled: BoolArray, step: pd.Timedelta) -> FilledSpans:
    edges = np.flatnonzero(np.diff(is_filled, prepend=False, append=False))
    moments = np.datetime_as_string(index[0].to_datetime64() + edges * step.to_timedelta64(), unit="m")
    return FilledSpans(" ".join(map("/".join, moments.reshape(-1, 2))))


def was_filled(loads: "pd.DataFrame | pd.Series[float]") -> BoolArray:
    """For each row of loads that were read from a file, or of any part of them, whether it starts in a filled gap."""
    edges = np.array(loads.attrs.get(FILLED, "").replace("/", " ").split(), "datetime64[us]")
    return np.asarray(np.searchsorted(edges, loads.index.to_numpy("datetime64[us]"), side="right") % 2 == 1)
