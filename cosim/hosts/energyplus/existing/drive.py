"""The model's own units in the closed loop: requests going in, and what they did coming out."""

from collections.abc import Mapping
from typing import cast

import pandas as pd

from cosim.hosts.energyplus.existing.fitted import Fits
from cosim.maths.quantities import N, Numbers, total
from cosim.sites.site import Site
from cosim.system.flows import Flows

_TRACE_KW = 1e-6  # below the engine's own rounding


def requests_w(site: Site, fits: Fits, flows: Flows[float], step: int, cooling_kw: float) -> list[float]:
    """In the order of the units' actuators. Zero holds a unit off, where no value would hand it back to its scheme.

    `cooling_kw` is the load that the new equipment leaves to the model's plant.
    """
    values: list[float] = []
    for unit in site.existing:
        if battery := fits.batteries.get(unit.key):
            values += battery.terminals_w(flows.released_kw(unit.key))
        elif tank := fits.tanks.get(unit.key):
            values += tank.values(step, flows.released_kw(unit.key), cooling_kw)
        else:
            values.append(1000 * flows.output_kw[unit.key])
    return values


def outputs_kw(fits: Fits, reading: Mapping[str, N]) -> dict[str, N]:
    """By key, for a step or a run. A generator's standby draw is left to the building's load."""
    each = ((key, reading[f"{key} output"]) for key in fits.generators)
    made = {key: cast(N, kw * (kw > _TRACE_KW) + 0.0) for key, kw in each}
    return made | {
        key: fit.released_kw(reading[f"{key} charge"], reading[f"{key} discharge"]) for key, fit in fits.stores.items()
    }


def piped_heat_kw(fits: Fits, flows: Flows[float], reading: Mapping[str, float] | None = None) -> float:
    """The part of the heat bus's supply that the model's own pipes carry: as planned, or no more than was read."""
    total_kw = 0.0
    for unit in (each for each in flows.equipment.converters if each.key in fits.generators):
        key, kw = unit.key, flows.output_kw[unit.key] * unit.heat_per_kw
        total_kw += kw if reading is None else min(kw, max(reading[f"{key} heat"], 0.0))
    return total_kw


def stored_kwh(site: Site, fits: Fits, reading: Mapping[str, float]) -> dict[str, float]:
    """By key, as the engine has it. What the site file leaves out of the starting content stays out of reach."""
    levels = {}
    for key, fit in fits.stores.items():
        store = site.stores[key]
        reserve_kwh = max(fit.as_keys()["initial_kwh"] - store.initial_kwh, 0.0)
        levels[key] = min(max(fit.usable_kwh(reading[f"{key} state"]) - reserve_kwh, 0.0), store.capacity_kwh)
    return levels


def unit_columns(fits: Fits, frame: pd.DataFrame) -> dict[str, Numbers]:
    """For the timeseries."""
    readings = {str(name): frame[name].to_numpy(float) for name in frame}
    made = outputs_kw(fits, readings)
    return {
        "existing_kw": total(made.values()),
        **{f"{key}_kw": kw for key, kw in made.items()},
        **{f"{key}_fuel_kw": readings[f"{key} fuel"] for key in fits.generators},
        **{f"{key}_usable_kwh": fit.usable_kwh(readings[f"{key} state"]) for key, fit in fits.stores.items()},
    }
