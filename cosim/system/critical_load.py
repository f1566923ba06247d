"""What a grid outage meets: the whole load, its critical part, and the supply that the building already has."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.plant.resilience import Resilience

EXISTING_PV, OWN_GENERATION = "existing_pv_kw", "own_generation_kw"
"""Load columns of what `electric_kw` is net of: a load file's array, and a model's own generators and arrays."""
ZONES_LOAD, ZONES_THERMAL = "critical_zones_kw", "critical_zones_thermal_share"
"""Load columns of a building with `resilience.critical_zones`."""


class CriticalStep(NamedTuple):
    whole_kw: float
    """Before any generation is taken off."""
    critical_kw: float
    thermal_share: float
    """The critical load's share of the electric heating and cooling."""
    own_supply_kw: float
    is_capped: bool
    """Whether a share or a number of kW sets it. If not, what is critical may draw more than it usually does."""


class CriticalLoad(NamedTuple):
    """The same for many steps."""

    whole_kw: FloatArray
    critical_kw: FloatArray
    thermal_share: FloatArray
    own_supply_kw: FloatArray
    is_capped: BoolArray

    @classmethod
    def of(cls, resilience: Resilience, loads: pd.DataFrame | dict[str, float]) -> Self:
        def column(name: str, default: float) -> FloatArray:
            return np.atleast_1d(np.asarray(loads.get(name, default), dtype=float))

        net_kw = column("electric_kw", 0)
        own_kw = np.zeros_like(net_kw) + column(EXISTING_PV, 0) + column(OWN_GENERATION, 0)
        zones_kw = np.minimum(column(ZONES_LOAD, np.inf), net_kw + own_kw)
        critical_kw = resilience.critical_load_kw(zones_kw)
        share = column(ZONES_THERMAL, 1) * critical_kw / np.where(zones_kw > 0, zones_kw, 1)
        return cls(net_kw + own_kw, critical_kw, share, own_kw, critical_kw < zones_kw)

    def at(self, step: int) -> CriticalStep:
        return CriticalStep._make(each.item(step) for each in self)
