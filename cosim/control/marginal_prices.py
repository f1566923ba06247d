"""Marginal prices for the rules: those of the last kWh and the last kW of a month."""

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.plant.fuels import GAS
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.tariffs.charges import fill, tier_limits_kwh


def _last_tier(amount: float, limits: list[float]) -> int:
    return int(max(np.flatnonzero(fill(amount, limits)), default=0))


def marginal_prices(case: Case, month: int, at: Conditions) -> tuple[float, float]:
    """What tiers add to the price of electricity, and the price of gas, for a month's expected conditions.

    They are taken with the generators running half the time, midway between any two ways to run them.
    """
    site, timeline = case.site, case.timeline
    days, share = float(timeline.month_days[month]), float(timeline.month_share[month])
    generator_kw = min(site.generator_capacity_kw, float(np.mean(at.electric_kw))) / 2
    import_kwh = max(float(np.mean(at.electric_kw - at.pv_kw)) - generator_kw, 0) * days * 24
    demand_kw, adder = max(float(np.max(at.electric_kw)) - generator_kw, 0), 0.0
    for weight, tiers in case.rates.tier_mix[month]:
        limits = tier_limits_kwh(tiers, days, share, demand_kw)
        adder += weight * tiers[_last_tier(import_kwh, limits)].rate * case.rates.energy_tax
    burners = (unit for unit in site.equipment.converters_on[ELECTRICITY] if GAS in unit.fuels)
    fuel_kw = next((generator_kw * unit.fuel_kw(unit.capacity_kw, 1.0) / unit.capacity_kw for unit in burners), 0.0)
    building_kw = site.plant_fuel_kw(GAS, at.heating_kw, at.cooling_kw) + at.other_gas_kw
    gas_kwh = (float(np.mean(building_kw)) + fuel_kw) * days * 24
    prices, limits = site.gas.steps(timeline.months[month].month, share)
    carbon_per_kg = site.carbon.price_per_tonne / 1000
    adder += carbon_per_kg * float(np.mean(at.grid_kg_per_kwh))
    gas_price = site.gas.marginal_price(prices[_last_tier(gas_kwh, limits)], timeline.months[month].month, days / share)
    return adder, gas_price + carbon_per_kg * site.carbon.gas_kg_per_kwh


def demand_rates(case: Case) -> FloatArray:
    """[charge, step]: what a kW more costs if this step sets the charge's peak, at its dearest tier."""
    tariff, months = case.site.tariff, range(len(case.timeline.months))
    rates = [
        max(*tariff.demand_steps(charge)[0], 0) * np.array([case.rates.demand_weight(charge, m) for m in months])
        for charge in tariff.peaks
    ]
    return np.asarray(np.reshape(rates, (-1, len(months)))[:, case.timeline.month] * case.peak_steps)
