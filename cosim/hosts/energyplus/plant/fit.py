"""The existing boiler and chiller, as the baseline run shows them."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.equipment.shapes.backup import DISTRICT_HEAT, Boiler, Chiller, InputCurve, Points
from cosim.hosts.energyplus.plant.loops import Loop
from cosim.hosts.energyplus.plant.sources import DISTRICT_COOLING, ELECTRIC, Kind
from cosim.io.schema import BEST_FUEL_COP
from cosim.plant.fuels import FUELS, GAS
from cosim.sites.site import Site

_BINS, _LEAST_HOURS = 6, 24  # judgements: enough bins to show a staged plant, each with a day of hours in it
_WORST_BOILER = 0.5  # a judgement: below any boiler in service, at the margin
_BEST_CHILLER_COP = 40  # at the margin, where a chiller that mostly idles takes on more load for next to nothing
_CARRIERS = (*FUELS, ELECTRIC, DISTRICT_HEAT, DISTRICT_COOLING)


def plant_input_kw(loops: Sequence[Loop], readings: pd.DataFrame, carrier: str, kind: Kind | None = None) -> FloatArray:
    """What the sources of all loops, or of those of one kind, used of a carrier."""
    names = [f"loop {number} {carrier}" for number, loop in enumerate(loops) if kind in (None, loop.kind)]
    return np.asarray(readings.reindex(columns=names, fill_value=0.0).to_numpy(float).sum(axis=1))


class _Plant:
    """The loops of one kind. Fits are on hourly means, since small heaters cycle."""

    def __init__(self, loops: Sequence[Loop], readings: pd.DataFrame, kind: Kind) -> None:
        own = {number: loop for number, loop in enumerate(loops) if loop.kind == kind}
        loads_kw = readings[[f"loop {number} load" for number in own]].clip(lower=0)
        self.steps = pd.DataFrame(
            {"load": loads_kw.sum(axis=1)} | {each: plant_input_kw(loops, readings, each, kind) for each in _CARRIERS}
        )
        self.has_tank = any(kind.startswith("waterheater:") for loop in own.values() for kind, _ in loop.sources)
        self.hourly = self.steps.resample("h").mean()
        self.load_kw = self.hourly["load"].to_numpy()
        self.shares: dict[str | None, float] = defaultdict(float)
        """Of the load, by the main carrier of the sources that met it. Free heat makes up the rest."""
        for number, loop in own.items():
            made = [abs(readings[f"loop {number} source {n} output"].sum()) for n in range(len(loop.metered))]
            # A loop fed by another has the other's sources, and their output meets both loads.
            family = [n for n, other in own.items() if set(other.sources) & set(loop.sources)]
            load = sum(loads_kw[f"loop {n} load"].sum() for n in family)
            driver = next((each.carrier for each in loop.drivers), None)
            for source, output in zip(loop.metered, made, strict=True):
                met = output * load / max(sum(made), load, 1e-9)
                self.shares[source.carrier or driver] += min(met / self.steps["load"].sum(), 1)

    def share(self, *carriers: str) -> float:
        share = min(sum(self.shares[each] for each in carriers), 1)
        # What is left of a whole is pump heat and the water's own warming, not another source.
        return 1.0 if share > 0.98 * max(sum(self.shares.values()), 0.9) else _rounded(share)

    def fuels(self, carriers: Sequence[str]) -> tuple[FloatArray, dict[str, Any]]:
        """Their hourly sum, and the `fuel` key if that is not gas alone."""
        used = self.hourly[list(carriers)].sum()
        mix = {str(name): _rounded(kw / used.sum()) for name, kw in used.items() if kw > 0}
        fuel = mix if len(mix) > 1 else next(iter(mix), GAS)
        return self.hourly[list(carriers)].sum(axis=1).to_numpy(), {} if fuel == GAS else {"fuel": fuel}

    def within_use(self, points: Points, carriers: Sequence[str]) -> Points:
        """The curve, lowered if over the whole run it would burn more than the plant did."""
        modelled = np.sum(InputCurve(points, 0).input_kw(self.steps["load"].to_numpy()))
        # The margin covers the rounding.
        scale = min((1 - 2e-4) * self.steps[list(carriers)].to_numpy().sum() / modelled, 1)
        return tuple((load_kw, _rounded(input_kw * scale)) for load_kw, input_kw in points)


def fit_plant(site: Site, loops: Sequence[Loop], readings: pd.DataFrame, loop_kw: FloatArray) -> Site:
    """The site with what its file leaves open filled in."""
    fitted: dict[str, Any] = {}
    if loop_kw[:, [loop.kind == "heating" for loop in loops]].any():
        fitted["boiler"] = Boiler(**_merged(_fit_boiler(_Plant(loops, readings, "heating")), site.boiler))
    if loop_kw[:, [loop.kind == "cooling" for loop in loops]].any():
        fitted["chiller"] = Chiller(**_merged(_fit_chiller(_Plant(loops, readings, "cooling")), site.chiller))
    return site.changed(**fitted)


def _merged(found: dict[str, Any], section: Boiler | Chiller) -> dict[str, Any]:
    given = section.model_dump(exclude_unset=True, exclude={"fuel"})
    if given.keys() & {"efficiency", "cop"}:
        found.pop("part_load", None)
    return found | given


def _fit_boiler(plant: _Plant) -> dict[str, Any]:
    found: dict[str, Any] = {"electric_share": plant.share(ELECTRIC), "district_share": plant.share(DISTRICT_HEAT)}
    if found["electric_share"] and (electric := plant.hourly[ELECTRIC].sum()):
        # What a tank loses below 1 is standing loss, which recovered heat does not save.
        least = 1 if plant.has_tank else _WORST_BOILER
        found["electric_cop"] = float(np.clip(found["electric_share"] * plant.load_kw.sum() / electric, least, 8))
    fuel_kw, fuel = plant.fuels(FUELS)
    if not (fuel_kw.any() and (share := plant.share(*FUELS))):
        return found | {"part_load": ((1.0, 0.0),)}
    best = 1.0 if share * plant.load_kw.sum() < 1.05 * fuel_kw.sum() else BEST_FUEL_COP
    # A burner that the baseline shows to stop with its load also saves its cycling losses when it is relieved.
    is_idle = ~_is_running(plant.load_kw)
    idle_kw = float(fuel_kw[is_idle].mean()) if is_idle.any() else math.inf
    points = plant.within_use(_curve(plant.load_kw, fuel_kw, share / best, share / _WORST_BOILER, idle_kw), FUELS)
    efficiency = min(_rounded(share / _mean_ratio(points, plant.load_kw)), best)
    return found | fuel | {"part_load": points, "efficiency": efficiency}


def _fit_chiller(plant: _Plant) -> dict[str, Any]:
    load_kw, carriers = plant.load_kw, (*FUELS, DISTRICT_HEAT)
    found: dict[str, Any] = {"district_share": plant.share(DISTRICT_COOLING), "capacity_kw": _rounded(load_kw.max())}
    fuel_kw, fuel = plant.fuels(carriers)
    if fuel_kw.any() and (share := plant.share(*carriers)):
        points = _curve(load_kw, fuel_kw, share / _BEST_CHILLER_COP, share / 0.1)
        fuel_per_kw = min(_mean_ratio(points, load_kw), (1 - 2e-4) * fuel_kw.sum() / load_kw.sum())
        found |= fuel | {"fuel_share": share, "fuel_cop": _rounded(np.clip(share / fuel_per_kw, 0.1, 50))}
    electric_kw = plant.hourly[ELECTRIC].to_numpy()
    if not electric_kw.any():
        return found | {"part_load": ((1.0, 0.0),)}
    share = plant.share(ELECTRIC)
    # A fuel-fired chiller's pumps and fans use a little too.
    points = _curve(load_kw, electric_kw, share / _BEST_CHILLER_COP, max(share, 0.1))
    if share:
        found["cop"] = _rounded(np.clip(share / _mean_ratio(points, load_kw), 0.1, 50))
    return found | {"part_load": points}


def _mean_ratio(points: Points, load_kw: FloatArray) -> float:
    loads, inputs = np.array([(0, 0), *points]).T
    within_kw = np.minimum(load_kw, loads[-1])
    return float(np.interp(within_kw, loads, inputs).sum() / within_kw.sum())


def _is_running(load_kw: FloatArray) -> BoolArray:
    return np.asarray(load_kw > 0.005 * load_kw.max())


def _curve(
    load_kw: FloatArray, input_kw: FloatArray, least_slope: float, most_slope: float, idle_kw: float = math.inf
) -> Points:
    """Input against load, less what the plant draws at no load: that stays when its load is taken away.

    That draw is found by carrying the curve on to no load, and is at most `idle_kw`.
    """
    running = _is_running(load_kw)
    order = np.argsort(load_kw[running])
    bins = np.array_split(order, max(1, min(_BINS, len(order) // _LEAST_HOURS)))
    loads, inputs = (np.array([values[running][each].mean() for each in bins]) for values in (load_kw, input_kw))
    distinct = np.diff(loads, prepend=0) > 0.05 * loads
    loads, inputs = loads[distinct], inputs[distinct]
    slopes = np.diff(inputs) / np.diff(loads)
    first = min(slopes[0], inputs[0] / loads[0]) if len(slopes) else inputs[0] / loads[0]
    slopes = np.clip([max(first, (inputs[0] - idle_kw) / loads[0]), *slopes], least_slope, most_slope)
    return tuple(
        (_rounded(x), _rounded(y)) for x, y in zip(loads, np.cumsum(slopes * np.diff(loads, prepend=0)), strict=True)
    )


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
