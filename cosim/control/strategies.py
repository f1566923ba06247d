"""The strategies by name."""

from collections.abc import Callable

import pandas as pd

from cosim.calendars.timeline import BoolArray
from cosim.control.economic import Economic
from cosim.control.interface import Controller
from cosim.control.make_or_buy import MakeOrBuy
from cosim.control.named import is_class_name, load_controller
from cosim.control.perfect import Perfect
from cosim.control.rules import HeatFollowing, LoadFollowing, Schedule
from cosim.control.safe import Idle
from cosim.control.stochastic import Deterministic, FullStochastic, Stochastic
from cosim.control.table import Table
from cosim.control.threshold import Threshold
from cosim.errors import InputError, suggest

CAUSAL: dict[str, Callable[[], Controller]] = {
    kind.name: kind
    for kind in (
        Stochastic,
        FullStochastic,
        Deterministic,
        Economic,
        Threshold,
        MakeOrBuy,
        LoadFollowing,
        HeatFollowing,
        Schedule,
        Table,
        Idle,
    )
}
"""Those that see no future."""


def make_controller(strategy: str, loads: pd.DataFrame | None = None, available: BoolArray | None = None) -> Controller:
    """A built-in strategy, or a controller named as "module:Class". Only `perfect` looks at what is to come."""
    if strategy == Perfect.name:
        return Perfect(loads, available)
    if is_class_name(strategy):
        return load_controller(strategy)
    if strategy not in CAUSAL:
        known = [*CAUSAL, Perfect.name]
        raise InputError(f"{strategy!r} is no strategy.{suggest(strategy, known)} Choose from: {', '.join(known)}.")
    return CAUSAL[strategy]()
