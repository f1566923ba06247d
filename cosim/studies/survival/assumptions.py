"""What a probability of survival rests on, in words and in warnings."""

import numpy as np

from cosim.equipment.shapes.base import COOLING, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.source import Source
from cosim.errors import warn
from cosim.plant.fuels import GAS, label
from cosim.studies.survival.exposure import Exposure


def assumptions(exposure: Exposure) -> dict[str, str]:
    site, critical_kw = exposure.site, exposure.critical_kw
    resilience = site.resilience
    found = {
        "critical load": f"{resilience.describe_critical()}; "
        f"mean {critical_kw.mean():,.1f} kW, peak {critical_kw.max():,.1f} kW"
    }
    for row, unit in enumerate(exposure.units):
        failures, repairs = exposure.failures_per_hour[row], exposure.repairs_per_hour[row]
        facts = [f"{unit.capacity_kw:,.1f} kW"] if isinstance(unit, Converter | Source) else []
        facts.append(f"up at {exposure.up_at_start[row].mean():.1%} of the starts")
        facts.append(f"fails every {1 / failures:,.0f} hours on average" if failures else "no random failures")
        if exposure.up_at_start[row].min() < 1:
            facts.append(f"repaired in {1 / repairs:g} hours on average" if repairs else "not repaired")
        found[label(unit.key)] = "; ".join(facts)
    for fuel in site.equipment.fuels:
        kwh = resilience.fuel_kwh.get(fuel)
        found[label(fuel)] = "no limit" if kwh is None else f"{kwh:,.0f} kWh at the start of each outage"
    for store, kwh_by_step in zip(site.equipment.island_stores, exposure.stored_kwh, strict=True):
        failing = f"; {found[label(store.key)]}" if store.can_fail else ""
        found[label(store.key)] = (
            f"{store.capacity_kwh:,.0f} kWh; holds {kwh_by_step.mean():,.0f} kWh on average when an outage starts, "
            f"and at least {kwh_by_step.min():,.0f}{failing}"
        )
    if (sun_kw := np.asarray(exposure.all_up.pv_kw)).any():
        found["PV"] = f"mean {sun_kw.mean():,.1f} kW, peak {sun_kw.max():,.1f} kW"
    if (own_kw := exposure.load.own_supply_kw).any():
        found["existing generation"] = f"mean {own_kw.mean():,.1f} kW, as with the grid; taken to work without it"
    relieving = (*site.equipment.converters_on[HEAT], *site.equipment.converters_on[COOLING])
    for unit in (each for each in relieving if not each.can_fail and not each.runs_with):
        found[label(unit.key)] = f"{unit.capacity_kw:,.1f} kW; no random failures"
    if (relieving or site.equipment.stores_on[COOLING]) and not resilience.critical_zones:
        found["heating and cooling"] = "the critical load has the same share of them as of the whole electric load"
    return found


def warn_of_optimism(exposure: Exposure) -> None:
    """Defaults that are harmless to a bill, but flatter survival."""
    site = exposure.site
    if sound := [label(unit.key) for unit in exposure.units if not unit.can_fail]:
        warn(
            f"No random failures are assumed for {', '.join(sound)}, which overstates the chance of survival. Set "
            "generator.availability and generator.mean_outage_hours."
        )
    for backup in (each for each in site.equipment.backups if each.may_stop):
        warn(f"Only the electric load is checked, and {backup.label} is taken to work in every outage.")
    for fuel in site.equipment.fuels:
        if fuel != GAS and fuel not in site.resilience.fuel_kwh:
            warn(f"The {label(fuel)} is taken never to run out in an outage. Set resilience.fuel_kwh.{fuel}.")
