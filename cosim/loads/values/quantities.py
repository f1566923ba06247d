"""From the numbers in a file to kW, and from a gas meter to heat and other gas."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.io.schema import LARGEST
from cosim.loads.tables.request import Request
from cosim.loads.tables.table import Table
from cosim.loads.tables.units import KW, Unit, words
from cosim.loads.time.spacing import Readings
from cosim.loads.values.columns import GAS, GRID_FACTOR, HEATING_GAS, PRICE, Pick, unit_key
from cosim.loads.values.rates import grid_factor_scale, price_scale
from cosim.loads.values.titles import labelled_units, titled_units

_REGISTER = r"cumul|register|reading|odometer|counter|zähler|running"
_POWER = r"demand|power|load|leistung"
_NEVER_NEGATIVE = ("heating_kw", "cooling_kw", GAS, HEATING_GAS, "pv_kw")


def _rises_like_a_register(values: FloatArray, step_minutes: int, is_named: bool) -> bool:
    values = values[~np.isnan(values)]
    rises = np.diff(values)
    if len(rises) < 2 or (rises < 0).mean() > 0.02 or (rises > 0).mean() < 0.25:
        return False
    return bool(is_named or len(values) * step_minutes >= 1440 or (len(rises) > 2 and values[0] > 20 * rises.max()))


def registers(request: Request, table: Table, picks: list[Pick], readings: Readings) -> list[int]:
    """Which of the picks are running totals."""
    energy = [n for n, pick in enumerate(picks) if pick.is_load and (not pick.unit or pick.unit.is_energy)]
    if request.source.cumulative is not None:
        if request.source.cumulative and not energy:
            raise request.error(
                "loads.cumulative is true, but no column is in a unit of energy. Remove it, or set "
                'loads.electric_unit to one such as "kWh".'
            )
        return energy if request.source.cumulative else []
    found = []
    for number in energy:
        name = table.name(picks[number].column)
        is_named = bool(re.search(_REGISTER, words(name)))
        if _rises_like_a_register(readings.values[:, number], readings.step_minutes, is_named):
            if not is_named:
                raise request.error(
                    f"{name!r} only rises, like a meter's cumulative register. Set loads.cumulative to true if it is "
                    "one, or to false if each value is one interval's.",
                    readings.lines[0],
                )
            request.warn(f"{name!r} is read as a cumulative register. If it is not one, set loads.cumulative = false.")
            found.append(number)
    return found


def differenced(request: Request, readings: Readings, columns: list[int], lag_minutes: int) -> Readings:
    """A register is read at an instant, so the rise after it belongs to the interval that starts then."""
    rises = np.diff(readings.values[:, columns], axis=0)
    if not len(rises) or (rises < 0).any():
        raise request.error(
            "the cumulative register falls here, or has no second reading. Correct it, or cut the file there.",
            readings.lines[(rises < 0).any(axis=1).argmax() + 1 if len(rises) else 0],
        )
    rest = readings.only(slice(1, None) if lag_minutes else slice(-1))
    values = rest.values.copy()
    values[:, columns] = rises
    return replace(rest, values=values)


def _assumed_unit(request: Request, table: Table, pick: Pick, step_minutes: int, is_bare: bool) -> Unit:
    name, key = table.name(pick.column), f"loads.{unit_key(pick.name)}"
    titled, labelled = titled_units(table), labelled_units(table)
    is_fuel = pick.name == "electric_kw" and any(unit.name in ("therms", "ccf", "mcf") for unit in titled)
    is_demand = "demand" in words(name) and not labelled and any(unit.is_energy for unit in titled)
    if len(titled) > 1 or (is_demand and step_minutes != 60) or (labelled and (is_fuel or not titled)):
        said = " and ".join(labelled or sorted(unit.name for unit in titled))
        raise request.error(
            f'{name!r} has no unit, and the title speaks of {said}. If it is in "kW" or "kWh", say which in {key}; '
            "otherwise convert it, or give another file.",
            table.header_line,
        )
    if titled:
        unit = titled.pop()
        request.warn(f"{name!r} has no unit, and is read in {unit.name}, as the title says. If not, set {key}.")
        return unit
    if pick.name in (GAS, HEATING_GAS):
        raise request.error(f'{name!r} has no unit. Set {key}, such as "therms" or "kWh".', table.header_line)
    is_power = re.search(_POWER, words(name)) or (is_bare and not re.search(r"usage|energy|consum", words(name)))
    if request.source.cumulative or (step_minutes != 60 and not is_power):
        raise request.error(
            f'{name!r} has no unit, and kW or kWh per {step_minutes} minutes would differ. Set {key} to "kW" or "kWh".',
            table.header_line,
        )
    request.warn(f"{name!r} has no unit, and is read as kW. If that is wrong, set {key}.")
    return KW


def converted(
    request: Request, table: Table, pick: Pick, readings: Readings, values: FloatArray, is_bare: bool
) -> FloatArray:
    """A column in the unit of its clean name."""
    name = table.name(pick.column)

    def refuse(wrong: BoolArray, cause: str) -> None:
        if wrong.any():
            raise request.error(f"{name!r} is {values[wrong.argmax()]:g}, {cause}", readings.lines[wrong.argmax()])

    if pick.name == PRICE:
        scale = price_scale(request, table, name, values)
    elif pick.name == GRID_FACTOR:
        scale = grid_factor_scale(request, name, values)
    elif pick.name.endswith("_available"):
        refuse((values < 0) | (values > 1), "but availability is 0 or 1. Correct it, or rename the column.")
        scale = 1
    else:
        unit = pick.unit or _assumed_unit(request, table, pick, readings.step_minutes, is_bare)
        if unit.name in ("ccf", "mcf"):
            request.warn(f"{name!r} is a volume, and is read at 1,037 Btu a cubic foot.")
        scale = unit.kw(readings.step_minutes)
    refuse(np.abs(values * scale) > LARGEST, "which is more than any site has. Check the value and its unit.")
    if pick.name in _NEVER_NEGATIVE and values.min() < 0:
        # Meters and inverters drift a little below zero when idle.
        refuse(values < -0.01 * values.max(), "but it cannot be negative. Give it as a positive amount, or zero.")
        request.warn(f"{name!r} has {(values < 0).sum():,} value(s) just below zero, which are read as zero.")
        values = np.maximum(values, 0)
    if pick.sign < 0:  # exports are written with either sign
        values = -np.abs(values)
    return values * scale


HOLDS_BOILERS = "gas_holds_boilers"
"""Marks a file's `other_gas_kw` as a whole gas meter, from which another file's heating is still to be taken."""


def split_gas(request: Request, frame: pd.DataFrame, boiler_efficiency: float, gas_share: float) -> pd.DataFrame:
    """gas_share · heating_kw / boiler_efficiency + other_gas_kw = the gas meter"""
    if HEATING_GAS in frame:
        if "heating_kw" in frame:
            raise request.error(
                "both heating and heating gas are read, which would count the heat twice. Remove "
                "loads.heating_gas_column, or list the heating column in loads.ignore_columns."
            )
        frame["heating_kw"] = frame.pop(HEATING_GAS) * boiler_efficiency / (gas_share or 1)
        request.warn(
            f"gas for space and water heating becomes heating_kw at a boiler efficiency of {boiler_efficiency:g}, so "
            "that recovered heat can displace it."
        )
    if GAS not in frame:
        return frame
    other_kw = frame.pop(GAS)
    if not gas_share:
        return frame.assign(other_gas_kw=other_kw)
    if "heating_kw" in frame and frame["heating_kw"].any():
        meter_kw, other_kw = other_kw, other_kw - gas_share * frame["heating_kw"] / boiler_efficiency
        excess = -other_kw.clip(upper=0).sum() / max(meter_kw.sum(), 1e-9)
        other_kw = other_kw.clip(lower=0)
        request.warn(
            f"other_gas_kw is the gas meter less heating_kw / {boiler_efficiency / gas_share:g}, "
            "so that no gas is counted twice."
        )
        if excess > 0.001:
            request.warn(
                f"at times the heating load needs more gas than the meter shows, which puts the site's gas "
                f"{excess:.1%} above the meter's. Check boiler.efficiency and the units."
            )
    elif not request.needs_electricity:
        frame.attrs[HOLDS_BOILERS] = True
    else:
        request.warn(
            "the gas meter is read as other_gas_kw, which recovered heat cannot displace. If boilers burn it, name it "
            "in loads.heating_gas_column."
        )
    return frame.assign(other_gas_kw=other_kw)
