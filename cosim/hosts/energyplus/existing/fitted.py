"""The site's existing units with their keys filled in from the model, and warnings where the site file differs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from cosim.equipment.shapes.base import HEAT
from cosim.equipment.shapes.existing import MayExist
from cosim.errors import InputError, warn
from cosim.hosts.energyplus.existing.batteries import BatteryFit, OwnBattery, fit_battery
from cosim.hosts.energyplus.existing.generators import GeneratorFit, OwnGenerator, fit_generator
from cosim.hosts.energyplus.existing.heat import overheating_kwh, relief_kw, useful_share
from cosim.hosts.energyplus.existing.lookup import Own, place_of
from cosim.hosts.energyplus.existing.tanks import OwnScheme, OwnTank, TankFit, as_if_unaided, fit_tank
from cosim.hosts.energyplus.existing.trial import Plan
from cosim.hosts.energyplus.plant.loops import Loop
from cosim.io.schema import validate
from cosim.plant.fuels import GAS
from cosim.sites.site import Site

_AGREES = 0.02  # a figure rounded to two digits may be this far off
_AT_REST = 0.01  # of its rating, on average: room for a unit that ramps down from the warm-up
_DISPATCH_ONLY = ("availability", "maintenance", "allowed_hours", "min_up_hours", "min_down_hours", "ramp_kw_per_hour")


@dataclass(frozen=True)
class Fits:
    """Empty for a site with no existing units."""

    generators: dict[str, GeneratorFit] = field(default_factory=dict)
    batteries: dict[str, BatteryFit] = field(default_factory=dict)
    heated_loops: tuple[int, ...] = ()
    """The positions of the loops that the generators' heat reaches."""
    tanks: dict[str, TankFit] = field(default_factory=dict)
    """No FMU has any."""

    @property
    def stores(self) -> dict[str, BatteryFit | TankFit]:
        return {**self.batteries, **self.tanks}

    def to_data(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_data(cls, data: Mapping[str, Any], units: Sequence[Own]) -> Self:
        owns = {own.key: own for own in units}
        batteries = {key: BatteryFit(**fit | {"own": owns[key]}) for key, fit in data["batteries"].items()}
        engines = {key: GeneratorFit(**fit) for key, fit in data["generators"].items()}
        return cls(engines, batteries, tuple(data["heated_loops"]))


def fit_existing(
    site: Site,
    units: Sequence[Own],
    loops: Sequence[Loop],
    schemes: Mapping[str, OwnScheme],
    plan: Plan,
    idle: pd.DataFrame,
    trial: pd.DataFrame,
) -> Fits:
    hours = (trial.index[1] - trial.index[0]) / pd.Timedelta(hours=1)
    generators, batteries, tanks = {}, {}, {}
    unaided = as_if_unaided([each.own for each in schemes.values()], loops, idle)[0]
    for unit, own in zip(site.existing, units, strict=True):
        if isinstance(own, OwnTank):
            tanks[own.key] = fit_tank(
                schemes[own.key], plan[own.actuators[0], True], trial, unaided, place_of(site, unit)
            )
            continue
        _check_rest(own, idle, place_of(site, unit))
        if isinstance(own, OwnGenerator):
            asked_kw = plan[own.actuators[0], True] / 1000
            generators[own.key] = fit_generator(own, asked_kw, trial, place_of(site, unit))
        else:
            batteries[own.key] = fit_battery(own, trial, idle, hours, place_of(site, unit))
    if not (piped := [own for own in units if isinstance(own, OwnGenerator) and own.recovers_heat]):
        return Fits(generators, batteries, (), tanks)
    relief = relief_kw(loops, idle, trial, sum(float(trial[f"{own.key} heat"].mean()) for own in piped))
    if not relief:
        warn(
            f"In a trial run, the heat of {', '.join(own.name for own in piped)} relieved no boiler or water heater "
            "on a heating loop, so dispatch gives it no value. The bills come from the meters, so they include "
            "anything that it does save."
        )
    offered_kw = sum(trial[f"{o.key} output"].clip(lower=0).to_numpy() * generators[o.key].heat_to_power for o in piped)
    load_kw = idle[[f"loop {number} load" for number in relief]].clip(lower=0).sum(axis=1).to_numpy(float)
    share = useful_share(np.asarray(offered_kw), load_kw, sum(relief.values())) if relief else 0.0
    is_saturated = share < 1 or any(overheating_kwh(trial, number, hours) for number in relief)
    if relief and is_saturated and (site.equipment.heat_users or site.equipment.stores_on[HEAT]):
        warn(
            f"In a trial run, the loops could not take all the heat of {', '.join(own.name for own in piped)}. "
            "Dispatch counts only on the heat that they took, for tanks and chillers too. If it can give more, set "
            "its heat_to_power."
        )
    generators = {key: replace(fit, heat_to_power=fit.heat_to_power * share) for key, fit in generators.items()}
    return Fits(generators, batteries, tuple(sorted(relief)), tanks)


def _check_rest(own: OwnGenerator | OwnBattery, idle: pd.DataFrame, place: str) -> None:
    if isinstance(own, OwnGenerator):
        share = idle[f"{own.key} output"].mean() / own.rated_kw
    else:
        share = (idle[f"{own.key} charge"] / own.charge_kw + idle[f"{own.key} discharge"] / own.discharge_kw).mean()
    if share > _AT_REST:
        raise InputError(
            f"{place}, which kept running when it was switched off. Something else in the model drives it, such as a "
            "Python plugin. Take that control out, or remove this entry."
        )


def with_fits(site: Site, units: Sequence[Own], fits: Fits) -> Site:
    filled = {own.key: _filled(site, unit, own, fits) for unit, own in zip(site.existing, units, strict=True)}
    sections = dict.fromkeys(unit.section for unit in site.existing)
    return site.changed(
        **{name: [filled.get(e.key, e) for e in site.entries if e.section == name] for name in sections}
    )


def _filled(site: Site, unit: MayExist, own: Own, fits: Fits) -> MayExist:
    given = unit.model_dump(exclude_unset=True, exclude_none=True)
    found: dict[str, Any]
    if not isinstance(own, OwnGenerator):
        found = _rounded(fits.stores[own.key].as_keys())
        _warn_of_conflicts(own, given, found)
        found["initial_kwh"] = min(found["initial_kwh"], given.get("capacity_kwh", math.inf))
        if isinstance(own, OwnBattery) and own.is_on_dc and not own.converter:
            warn(
                f"{own.name} is on a DC bus with no ElectricLoadCenter:Storage:Converter. Dispatch may charge it from "
                "the grid all the same, and EnergyPlus then counts no conversion loss. Check that the real one can."
            )
    else:
        fit = fits.generators[own.key]
        found = _rounded(fit.as_keys(given.get("capacity_kw", fit.max_kw))) | {"fuel": own.fuel}
        if given.pop("fuel", own.fuel) != own.fuel:
            warn(f"{own.name} burns {own.fuel} in the model, and that is what is billed. Its key `fuel` is ignored.")
        _warn_of_conflicts(own, given, found)
        found["heat_to_power"] = min(found["heat_to_power"], 1 / (found | given)["efficiency"] - 1)
        if own.fuel == GAS and not any(any(site.gas.steps(month, 1)[0]) for month in range(1, 13)):
            warn("Gas costs nothing, so the generators run for free. Set gas.price_per_kwh.")
    if limits := [key for key in given if key in _DISPATCH_ONLY or key.startswith("max_")]:
        warn(
            f"Only dispatch is held to the {', '.join(limits)} of {own.name}. "
            "The baseline runs it under the model's own scheme, with no failures or limits but the model's."
        )
    return validate(type(unit), found | given, f"{place_of(site, unit)}, with the model's other figures")


def _rounded(keys: Mapping[str, float]) -> dict[str, Any]:
    return {key: float(f"{round(value, 9):.6g}") for key, value in keys.items()}


def _warn_of_conflicts(own: Own, given: Mapping[str, Any], found: Mapping[str, Any]) -> None:
    for key in (key for key in found if key in given):
        if not math.isclose(given[key], found[key], rel_tol=_AGREES, abs_tol=1e-3):
            warn(
                f"The site file gives {own.name} {key} = {given[key]:g}, but the model's is {found[key]:.4g}. Dispatch "
                "plans with yours. EnergyPlus still runs the model's unit, and the bills come from its meters."
            )
