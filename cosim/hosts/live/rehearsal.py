"""What the controller would do in the coming steps, found by running it on forecasts."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy

import pandas as pd

from cosim.errors import muted
from cosim.hosts.live.plant import Plant
from cosim.hosts.live.readings import Reading


@contextmanager
def undone(plant: Plant) -> Iterator[None]:
    saved = deepcopy(plant.to_data())
    try:
        with muted():
            yield
    finally:
        plant.restore(saved)


def rehearsed(plant: Plant, loads: Sequence[dict[str, float]], is_up: Sequence[bool] = ()) -> pd.DataFrame:
    """A row for each step from the plant's present one. They are booked, so use it within `undone`."""
    first, rows = plant.step, []
    for values in loads:
        rows.append(plant.decide(Reading(values, list(is_up))))
        plant.close({})
    return pd.DataFrame(rows, plant.case.timeline.index[first : first + len(rows)])
