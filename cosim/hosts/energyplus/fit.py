"""The existing boiler and chiller, as the baseline run shows them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.hosts.energyplus.loops import Loop
from cosim.plant.existing import Boiler, Chiller, Points
from cosim.site import Site
from cosim.timeline import FloatArray

_BINS = 6
_LEAST_HOURS = 24


def fit_plant(site: Site, loops: Sequence[Loop], readings: pd.DataFrame, loop_kw: FloatArray) -> Site:
    """The site with what its file leaves open filled in. Fits are on hourly means, since small heaters cycle."""
    hourly = readings.filter(regex=r"^loop \d+ (load|gas|electric|district)$").resample("h").mean()
    fitted: dict[str, Any] = {}
    for kind, section, fit in ("heating", "boiler", _fit_boiler), ("cooling", "chiller", _fit_chiller):
        numbers = [number for number, loop in enumerate(loops) if loop.kind == kind and loop_kw[:, number].any()]
        if numbers:
            series = (
                hourly[[f"loop {n} {part}" for n in numbers]].to_numpy()
                for part in ("load", "gas", "electric", "district")
            )
            found, given = fit(*series), getattr(site, section).model_dump(exclude_unset=True)
            if given.keys() & {"efficiency", "cop"}:
                found.pop("part_load", None)
            fitted[section] = (Boiler if kind == "heating" else Chiller)(**found | given)
    return site.changed(**fitted)


def _fit_boiler(
    load_kw: FloatArray, gas_kw: FloatArray, electric_kw: FloatArray, district_kw: FloatArray
) -> dict[str, Any]:
    # Each loop's load is put down to its carriers in proportion to what they supply, gas at a usual efficiency.
    supplied = np.array([gas_kw.sum(axis=0) * 0.8, electric_kw.sum(axis=0), district_kw.sum(axis=0)])
    by_gas, by_electricity, by_district = (supplied / np.maximum(supplied.sum(axis=0), 1e-9)) @ load_kw.sum(axis=0)
    total_kwh = load_kw.sum()
    found: dict[str, Any] = {
        "electric_share": min(by_electricity / total_kwh, 1),
        "district_share": min(by_district / total_kwh, 1),
    }
    if by_electricity:
        # Below 1 there are standing losses in it, which recovered heat does not save.
        found["electric_cop"] = float(np.clip(by_electricity / electric_kw.sum(), 1, 8))
    if not by_gas:
        return found | {"part_load": ((1.0, 0.0),)}
    share = by_gas / total_kwh
    points = _curve(load_kw.sum(axis=1), gas_kw.sum(axis=1), share, share / 0.5)
    return found | {
        "part_load": points,
        "efficiency": min(_rounded(share / _mean_ratio(points, load_kw.sum(axis=1))), 1),
    }


def _fit_chiller(
    load_kw: FloatArray, gas_kw: FloatArray, electric_kw: FloatArray, district_kw: FloatArray
) -> dict[str, Any]:
    district_share = float(min(district_kw.sum() / load_kw.sum(), 1))
    found: dict[str, Any] = {"district_share": district_share, "capacity_kw": _rounded(load_kw.sum(axis=1).max())}
    if not electric_kw.any():
        return found | {"part_load": ((1.0, 0.0),)}
    share = max(1 - district_share, 0.01)
    points = _curve(load_kw.sum(axis=1), electric_kw.sum(axis=1), share / 40, share)
    return found | {"part_load": points, "cop": _rounded(share / _mean_ratio(points, load_kw.sum(axis=1)))}


def _mean_ratio(points: Points, load_kw: FloatArray) -> float:
    loads, inputs = np.array([(0, 0), *points]).T
    within_kw = np.minimum(load_kw, loads[-1])
    return float(np.interp(within_kw, loads, inputs).sum() / within_kw.sum())


def _curve(load_kw: FloatArray, input_kw: FloatArray, least_slope: float, most_slope: float) -> Points:
    """Input against load, less what the plant draws at no load: that stays when its load is taken away."""
    running = load_kw > 0.005 * load_kw.max()
    order = np.argsort(load_kw[running])
    bins = np.array_split(order, max(1, min(_BINS, len(order) // _LEAST_HOURS)))
    loads, inputs = (np.array([values[running][each].mean() for each in bins]) for values in (load_kw, input_kw))
    distinct = np.diff(loads, prepend=0) > 0.05 * loads
    loads, inputs = loads[distinct], inputs[distinct]
    slopes = np.diff(inputs) / np.diff(loads)
    first = min(slopes[0], inputs[0] / loads[0]) if len(slopes) else inputs[0] / loads[0]
    slopes = np.clip([first, *slopes], least_slope, most_slope)
    return tuple(
        (_rounded(x), _rounded(y)) for x, y in zip(loads, np.cumsum(slopes * np.diff(loads, prepend=0)), strict=True)
    )


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
