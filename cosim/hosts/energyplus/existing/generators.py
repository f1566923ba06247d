"""A generator of the model's own: its rating as the model states it, and its fuel line as a trial run shows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.engine import FUEL_TYPES, REQUESTED_POWER, Names
from cosim.errors import InputError, warn
from cosim.hosts.energyplus.formats.document import Objects, number, text
from cosim.hosts.energyplus.runtime.engine import Probe

ENGINE, TURBINE, MICROTURBINE, MICRO_CHP = GENERATOR_KINDS = tuple(
    f"Generator:{kind}" for kind in ("InternalCombustionEngine", "CombustionTurbine", "MicroTurbine", "MicroCHP")
)
LEVELS = 5
"""Outputs in the trial, an hour each. Five shares no factor with 24, so each falls on every hour of the day."""
_LOWEST_LEVEL = 0.2  # of the rating; makers' curves seldom hold below it
_MOST_NO_LOAD_FUEL = 0.95  # the key's own limit is 1
_POOR_FIT = 0.1  # of the fuel burnt; a judgement
_OFTEN = 0.1  # of the trial's steps; a judgement
_FUELS = {resource.lower(): fuel for fuel, resources in FUEL_TYPES.items() for resource in resources}


@dataclass(frozen=True)
class OwnGenerator:
    key: str
    """The site's unit."""
    kind: str
    name: str
    rated_kw: float
    min_kw: float
    fuel: str
    recovers_heat: bool
    zone: str
    """Where its skin losses go, if anywhere."""

    @property
    def actuators(self) -> list[Names]:
        return [(*REQUESTED_POWER, self.name)]

    def probes(self) -> dict[str, Probe]:
        gains = (("Generator Zone Sensible Heat Transfer Rate", self.name, 1e-3),) * bool(self.zone)
        return {
            f"{self.key} output": Probe("mean", (("Generator Produced AC Electricity Rate", self.name, 1e-3),)),
            f"{self.key} fuel": Probe("mean", (("Generator Fuel HHV Basis Rate", self.name, 1e-3),)),
            f"{self.key} heat": Probe("mean", (("Generator Produced Thermal Rate", self.name, 1e-3),), required=False),
            f"{self.key} gains": Probe("mean", gains, required=False),
        }

    def levels_kw(self) -> FloatArray:
        return np.linspace(max(self.min_kw, _LOWEST_LEVEL * self.rated_kw), self.rated_kw, LEVELS)


def read_generator(model: Objects, entry: Any, key: str, place: str) -> OwnGenerator:
    kind, name = entry.obj_type, entry.name
    lists = {
        each.name.upper()
        for each in model.all("ElectricLoadCenter:Generators")
        if any(str(row.get("generator_name")).upper() == name.upper() for row in each.data.get("generator_outputs", []))
    }
    centres = [
        c for c in model.all("ElectricLoadCenter:Distribution") if text(c, "generator_list_name").upper() in lists
    ]
    if not centres:
        raise InputError(
            f"{place}, which is on no ElectricLoadCenter:Distribution, so EnergyPlus never runs it. "
            "Add it to the generator list of one."
        )
    if text(centres[0], "electrical_buss_type").lower().startswith("directcurrent"):
        raise InputError(
            f"{place}, which feeds an inverter on {centres[0].name}. Only generators on an AC bus can be dispatched. "
            "Move it to one, or remove this entry to leave it under the model's own scheme."
        )
    fuel = text(entry, "fuel_type") or ("Diesel" if kind == ENGINE else "NaturalGas")
    if kind == MICRO_CHP:
        # The engine puts its fuel on the gas meter, whatever its fuel supply holds.
        sheets = model.named(f"{MICRO_CHP}:NonNormalizedParameters")
        sheet = sheets.get(text(entry, "performance_parameters_name").upper())
        rated_w, min_w = (number(sheet, f"{end}_electric_power") if sheet else 0.0 for end in ("maximum", "minimum"))
    elif kind == MICROTURBINE:
        # Its range moves with the weather, so the trial finds both ends.
        reference_w = number(entry, "reference_electrical_power_output")
        rated_w, min_w = number(entry, "maximum_full_load_electrical_power_output") or reference_w, 0.0
    else:
        plate_w = number(entry, "rated_power_output")
        min_w = plate_w * number(entry, "minimum_part_load_ratio")
        rated_w = max(plate_w * min(number(entry, "maximum_part_load_ratio"), 1), min_w)
    if rated_w <= 0:
        raise InputError(f"{place}, which has no rated power in the model. Give it one there.")
    parts = (part for branch in model.all("Branch") for part in branch.data.get("components", []))
    is_piped = any(
        (str(part.get("component_object_type")).lower(), str(part.get("component_name")).upper())
        == (kind.lower(), name.upper())
        for part in parts
    )
    rated_kw, min_kw, zone = rated_w / 1000, min_w / 1000, text(entry, "zone_name")
    return OwnGenerator(key, kind, name, rated_kw, min_kw, _FUELS.get(fuel.lower(), "gas"), is_piped, zone)


@dataclass(frozen=True)
class GeneratorFit:
    """fuel = idle_fuel_kw + fuel_per_kw · output, between min_kw and max_kw"""

    min_kw: float
    max_kw: float
    idle_fuel_kw: float
    fuel_per_kw: float
    heat_to_power: float

    def as_keys(self, capacity_kw: float) -> dict[str, float]:
        """The site file's keys, for a unit that is held to this capacity."""
        full_kw = self.idle_fuel_kw + self.fuel_per_kw * capacity_kw
        return {
            "capacity_kw": self.max_kw,
            "efficiency": capacity_kw / full_kw,
            "no_load_fuel": self.idle_fuel_kw / full_kw,
            "min_load": min(self.min_kw / capacity_kw, 1),
            "heat_to_power": self.heat_to_power,
        }


def fit_generator(own: OwnGenerator, asked_kw: FloatArray, trial: pd.DataFrame, place: str) -> GeneratorFit:
    """The line passes through the full-load point, and is the least-squares one among those that do."""
    output_kw, fuel_kw, heat_kw = (trial[f"{own.key} {part}"].to_numpy() for part in ("output", "fuel", "heat"))
    is_on = (asked_kw > 0) & (output_kw > 0)
    # A micro-CHP unit warms up and ramps, so each hour's last step is the one that counts.
    is_settled = is_on & (np.diff(pd.DatetimeIndex(trial.index).hour, append=-1) != 0)
    is_full = is_settled & (asked_kw >= own.rated_kw * (1 - 1e-9))
    if asked_kw.max() < own.rated_kw * (1 - 1e-9):
        raise InputError(f"{place}, but the period is too short to give each generator a trial. Lengthen [period].")
    if not is_full.any():
        raise InputError(
            f"{place}, which gave no power when a trial run asked for its rating. Check its availability schedule, "
            "its cooling water and, under FollowThermal, its thermal to electrical power ratio."
        )
    if (missed := 1 - is_on.sum() / (asked_kw > 0).sum()) > _OFTEN:
        warn(
            f"{own.name} gave no power in {missed:.0%} of the steps in which a trial run asked for some. Dispatch does "
            "not foresee that. If a schedule is the cause, give the same hours in allowed_hours."
        )
    top_kw, top_fuel_kw = float(output_kw[is_full].mean()), float(fuel_kw[is_full].mean())
    if top_fuel_kw < top_kw:
        raise InputError(
            f"{place}, which makes {top_kw:,.4g} kW from {top_fuel_kw:,.4g} kW of fuel in the model. "
            "No generator can, so correct its fuel curves there."
        )
    below_kw, saved_kw = top_kw - output_kw[is_settled], top_fuel_kw - fuel_kw[is_settled]
    average = top_fuel_kw / top_kw
    has_range = below_kw.max() > 0.05 * top_kw
    slope = float(below_kw @ saved_kw / (below_kw @ below_kw)) if has_range else average
    slope = min(max(slope, (1 - _MOST_NO_LOAD_FUEL) * average), average)
    if (error := np.abs(saved_kw - slope * below_kw).sum() / fuel_kw[is_settled].sum()) > _POOR_FIT:
        warn(
            f"A straight fuel line misses the fuel of {own.name} by {error:.0%} on average. "
            "Bills are metered, but dispatch may choose its output poorly."
        )
    max_kw = float(output_kw[is_full].max())
    is_held_up = is_settled & (asked_kw <= own.levels_kw()[0]) & (output_kw > 1.01 * asked_kw)
    min_kw = min(float(output_kw[is_held_up].max(initial=own.min_kw)), max_kw)
    # Water that is already hot takes less, so the unit's own figure is near the top of what was seen.
    heat_to_power = float(np.quantile(heat_kw[is_full] / output_kw[is_full], 0.9))
    return GeneratorFit(min_kw, max_kw, max(top_fuel_kw - slope * top_kw, 0.0), slope, max(heat_to_power, 0.0))
