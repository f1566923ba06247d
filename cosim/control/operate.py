"""The arithmetic of rule-based operation, for one step or for an array of steps."""

import math
from collections.abc import Sequence

import numpy as np

from cosim.equipment.shapes.base import ELECTRICITY, HEAT, OFF, Range
from cosim.equipment.shapes.equipment import Equipment
from cosim.equipment.shapes.unit import Unit
from cosim.maths.quantities import TOLERANCE, N, Numbers, Truth, clipped, larger, positive, smaller, total
from cosim.system.allocator import Allocator, HeatUse
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.ledgers import district_kw, fuel_price, unit_cost_per_kwh


def operated(equipment: Equipment) -> list[Unit]:
    """The units that every rule operates."""
    return [*equipment.generators, *equipment.heat_driven, *equipment.sources, *equipment.stores_on[HEAT]]


def prefers_cooling(at: Conditions, price: Numbers, gas_price: Numbers) -> Truth:
    """Whether a kWh of heat saves more in a chiller than in heating (Hudson's k_AC)."""
    if (chiller := at.site.equipment.absorber) is None:
        return np.False_
    in_cooling = chiller.cop * cooling_value(at, price, gas_price)
    return (in_cooling > heat_value(at, price, gas_price)) & (at.usable_cooling_kw >= chiller.min_kw)


def heat_value(at: Conditions, price: Numbers, gas_price: Numbers) -> Numbers:
    """What a kWh of recovered heat saves in heating."""
    site, boiler = at.site, at.site.boiler
    fuels = sum(fuel_price(site, fuel, gas_price) * per_kw for fuel, per_kw in at.fuel_per_heat.items())
    return fuels + price * boiler.electric_per_kw + boiler.district_share * site.district.heating_per_kwh


def cooling_value(at: Conditions, price: Numbers, gas_price: Numbers) -> Numbers:
    """What a kWh of cooling saves at the existing chiller."""
    site, chiller = at.site, at.site.chiller
    fuels = sum(fuel_price(site, fuel, gas_price) * per_kw for fuel, per_kw in chiller.fuel_per_kw.items())
    return fuels + price * at.electric_per_cooling + chiller.district_share * site.district.cooling_per_kwh


def most_cooling_kw(at: Conditions, may_cool: Truth = True) -> Numbers:
    chiller = at.site.equipment.absorber
    if chiller is None:
        return 0.0
    most_kw = smaller(at.usable_cooling_kw, total(at.most_kw[key] for key in chiller.keys))
    return most_kw * (may_cool & (at.usable_cooling_kw >= chiller.min_kw))


def _heat_to_power(at: Conditions) -> float:
    heat_kw = sum(unit.capacity_kw * unit.heat_per_kw for unit in at.site.units)
    return heat_kw / max(at.site.generator_capacity_kw, TOLERANCE)


def price_led_kw(at: Conditions, price: Numbers, gas_price: float) -> Numbers:
    """The full output of the generators whose power alone costs less than the grid's."""
    site, departing = at.site, at.site.tariff.departing_load_price
    return sum(
        unit.capacity_kw * (at.available[unit.key] > 0) * (unit_cost_per_kwh(site, unit, gas_price) + departing < price)
        for unit in site.units
    )


def heat_led_kw(at: Conditions) -> Numbers:
    """The output whose heat can all be used."""
    chiller = at.site.equipment.absorber
    heat_kw = at.usable_heating_kw + (most_cooling_kw(at) / chiller.cop if chiller else 0.0)
    return positive(heat_kw - at.solar_heat_kw) / _heat_to_power(at) if _heat_to_power(at) else 0.0


def load_led_kw(at: Conditions, cooling_first: Truth, may_cool: Truth = True, import_kw: Numbers = 0.0) -> Numbers:
    """The output that brings the import down to `import_kw`, given the chiller power that its own heat saves.

    This is Hudson's M_e: with x the output, x + saving per kW of cooling · cooling(x) = load.
    """
    load_kw, chiller = at.electric_kw - at.pv_kw - import_kw, at.site.equipment.absorber
    if chiller is None:
        return load_kw
    saving = np.maximum(at.electric_per_cooling - chiller.power_per_kw, 0)
    per_kw, withheld_kw = (
        _heat_to_power(at) * chiller.cop,
        at.usable_heating_kw * chiller.cop * ~np.asarray(cooling_first),
    )
    with_chiller_kw = load_kw + chiller.power_when_on_kw
    output_kw = (with_chiller_kw + saving * withheld_kw) / (1 + saving * per_kw)
    output_kw = np.clip(output_kw, with_chiller_kw - saving * most_cooling_kw(at, may_cool), with_chiller_kw)
    cooling_kw = np.minimum(output_kw * per_kw - withheld_kw, most_cooling_kw(at, may_cool))
    return np.where(cooling_kw >= max(chiller.min_kw, TOLERANCE), output_kw, load_kw)


def shared_out(at: Conditions, total_kw: Numbers, at_least: bool = False) -> list[Numbers]:
    """Each generator's output: a total shared among the fewest available units, all at one part load.

    Below their minimum load, a unit fewer runs; with `at_least`, they run at that minimum.
    """
    units, on = at.site.units, list[Truth]()
    capacity_kw: Numbers = 0.0
    min_kw: Numbers = 0.0
    for unit in units:
        is_needed = (total_kw > capacity_kw + TOLERANCE) & (at_least | (total_kw >= min_kw + unit.min_kw))
        on.append((at.available[unit.key] > 0.5) & is_needed)
        capacity_kw, min_kw = capacity_kw + at.most_kw[unit.key] * on[-1], min_kw + unit.min_kw * on[-1]
    rise = clipped((total_kw - min_kw) / larger(capacity_kw - min_kw, TOLERANCE), 0.0, 1.0)
    each = zip(units, on, strict=True)
    return [(unit.min_kw + rise * (at.most_kw[unit.key] - unit.min_kw)) * runs for unit, runs in each]


def operate(
    at: Conditions, generator_kw: Sequence[Numbers], cooling_first: Truth, may_cool: Truth = True
) -> Flows[Numbers]:
    """The flows with these outputs, all that the sources give, and all heat used that can be. All else rests."""
    equipment = at.site.equipment
    ranges: dict[str, Range[Numbers]] = dict.fromkeys(equipment.output_keys, OFF)
    asked: dict[str, Numbers] = dict.fromkeys(ranges, 0.0)
    asked[ELECTRICITY] = asked[HEAT] = math.inf
    for unit, kw in zip(equipment.generators, generator_kw, strict=False):
        ranges[unit.key], asked[unit.key] = Range(0.0, kw), kw
    for unit in equipment.heat_driven:
        ranges[unit.key], asked[unit.key] = Range(unit.min_kw, at.most_kw[unit.key]), unit.capacity_kw * may_cool
    allocator = Allocator(at, ranges, asked, HeatUse(heating_first=np.logical_not(cooling_first)))
    flows = allocator.settled()
    flows.import_kw, flows.gas_kw = positive(allocator.grid_kw), flows.fuel_balance_kw(at)
    return flows


def generated_kw(flows: Flows[N]) -> list[N]:
    """Each generator's output, as a command takes it."""
    return [flows.output_kw[unit.key] for unit in flows.equipment.generators]


def hourly_cost(at: Conditions, flows: Flows[Numbers], price: Numbers, gas_price: Numbers) -> Numbers:
    """Energy, fuel and O&M, without demand charges."""
    site = at.site
    om = total(flows.output_kw[unit.key] * unit.om_per_kwh for unit in site.equipment.converters)
    om = om + flows.made_kw(ELECTRICITY) * site.tariff.departing_load_price
    cost = flows.import_kw * price + flows.gas_kw * gas_price + om
    for fuel, kw in flows.other_fuels_kw(at).items():
        cost = cost + kw * fuel_price(site, fuel, gas_price)
    if site.buys_district:
        heat_kw, cooling_kw = district_kw(flows, at)
        cost = cost + heat_kw * site.district.heating_per_kwh + cooling_kw * site.district.cooling_per_kwh
    return cost
