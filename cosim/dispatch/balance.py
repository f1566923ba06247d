"""The equipment's variables, tied together by the balance of each bus."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cosim.calendars.timeline import MINUTES_PER_DAY, FloatArray
from cosim.dispatch.builder import Builder
from cosim.dispatch.equipment import add_converters, add_sources, add_stores
from cosim.dispatch.flexible import add_sheddable, add_shiftable, make_up_kw
from cosim.dispatch.peak_bounds import residual_of
from cosim.dispatch.setpoints import add_setpoints, most_charging_kw
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.maths.expressions import Expr
from cosim.maths.quantities import Numbers, Quantity, anywhere, clipped, magnitude, positive, smaller, total
from cosim.system.bus_limits import (
    charge_beyond_sun_kw,
    excess_cooling_kw,
    export_beyond_others_kw,
    overload_kw,
    usable_kw,
)
from cosim.system.conditions import CALL_ROWS
from cosim.system.demand_response import counted_kw
from cosim.system.flows import Flows


@dataclass
class PlantVariables:
    flows: Flows[Quantity]
    levels: dict[str, Expr]
    backlogs: list[Expr]

    def present(self, solution: FloatArray) -> Flows[float]:
        """The flows of the first node, as numbers."""
        return self.flows.converted(partial(_first_value, solution))

    def solved(self, solution: FloatArray, nodes: int) -> list[Flows[float]]:
        """The flows of the first nodes, as numbers."""
        arrays = self.flows.converted(lambda each: each.value(solution) if isinstance(each, Expr) else each)
        return [arrays.converted(partial(_entry, node)) for node in range(nodes)]


def _first_value(solution: FloatArray, value: Quantity) -> float:
    return value.first_value(solution) if isinstance(value, Expr) else _entry(0, value)


def _entry(node: int, value: Numbers) -> float:
    return value.item(node) if isinstance(value, np.ndarray) else value


def add_plant(b: Builder) -> PlantVariables:
    flows: Flows[Quantity] = Flows.at_rest(b.site.equipment)
    add_converters(b, flows)
    add_sources(b, flows)
    add_sheddable(b, flows)
    add_setpoints(b, flows)
    plant = PlantVariables(flows, add_stores(b, flows), add_shiftable(b, flows) if b.site.shifts else [])
    for backup in flows.equipment.stopping_backups:
        most_kw = backup.short_kw(b.at.available[backup.key], usable_kw(backup, b.at))
        flows.unmet_kw[backup.key] = b.miss(f"{backup.load}_load", most_kw)
    if b.site.control.heat_balance == "daily":
        balance_heat_daily(b, flows)
    else:
        balance_heat(b, flows)
    balance_cooling(b, flows)
    balance_power(b, flows)
    _answer_calls(b, flows)
    flows.gas_kw = flows.fuel_balance_kw(b.at)
    return plant


def _answer_calls(b: Builder, flows: Flows[Quantity]) -> None:
    """minimise payment · import + price of a shortfall · max(import − target, 0), in the events of demand response"""
    for place, programme in enumerate(b.site.demand_response):
        payment, shortfall, at_target = b.at.calls[CALL_ROWS * place : CALL_ROWS * (place + 1)]
        if anywhere(payment + shortfall > 0):
            kw, lost = counted_kw(flows, programme), b.variables(f"programme_{place + 1}_shortfall")
            b.program.at_most(kw * shortfall - at_target, lost, f"programme_{place + 1}_commitment")
            b.program.minimise((kw * payment + lost) * (b.nodes.weight * b.nodes.hours))


def balance_heat(b: Builder, flows: Flows[Quantity]) -> None:
    """heating ≤ the heat bus's net supply; the rest is vented"""
    equipment, boiler = flows.equipment, flows.equipment.boiler
    flows.heating_kw = b.variables("heating_kw", usable_kw(boiler, b.at))
    b.program.at_most(flows.heating_kw, flows.net_kw(HEAT), "heat_balance")
    if boiler.may_stop:
        b.program.at_most(flows.relief_kw(boiler), usable_kw(boiler, b.at), "heating_load")
        b.program.at_most(overload_kw(flows, b.at, boiler), 0.0, "boiler_outage")
    if driving := [unit for unit in equipment.converters if unit.only_drives_chillers]:
        b.program.at_most(flows.output_of(driving), flows.drawn_kw(HEAT), "driving_heat")
        b.break_ties(flows.output_of(driving))
    if b.nodes.size > 1 and not (equipment.stores_on[HEAT] or equipment.sources_on[HEAT]):
        use_heat_only_while_on(b, flows)
    if b.site.chp_efficiency:
        _add_unused_heat(b, flows)


def _add_unused_heat(b: Builder, flows: Flows[Quantity]) -> None:
    """unused ≤ the heat that a chiller recovers, Σ unused ≤ spare heat. It is then not held against the generators."""
    for unit in flows.equipment.converters_on[COOLING]:
        if unit.heat_per_kw > 0:
            flows.unused_heat_kw[unit.key] = unused = b.variables(f"{unit.key}_unused_heat_kw")
            b.program.at_most(unused, flows.output_kw[unit.key] * unit.heat_per_kw, f"{unit.key}_unused_heat")
    if flows.unused_heat_kw:
        b.program.at_most(total(flows.unused_heat_kw.values()), flows.spare_heat_kw(), "unused_heat")


def use_heat_only_while_on(b: Builder, flows: Flows[Quantity]) -> None:
    """heating ≤ load · Σ on, over the converters that supply heat, and likewise each heat-driven chiller's output

    Integer solutions keep this anyway. Without it, a unit that is half on would seem to use all of its heat.
    """
    equipment = flows.equipment
    on = [flows.on[key] * b.unit_counts.get(key, 1.0) for key, _, _ in equipment.supplies[HEAT]]
    if not on or not all(isinstance(each, Expr) for each in on):
        return
    b.program.at_most(flows.heating_kw, total(on) * usable_kw(equipment.boiler, b.at), "heating_while_on")
    for unit in equipment.heat_users:
        if unit.bus == COOLING and not equipment.stores_on[COOLING]:
            most_kw = total(on) * clipped(b.at.usable_cooling_kw, 0.0, unit.capacity_kw)
            b.program.at_most(flows.output_kw[unit.key], most_kw, f"{unit.key}_while_heated")


def balance_heat_daily(b: Builder, flows: Flows[Quantity]) -> None:
    """Firestone et al. 2006, eq. 6: within a day, heat may meet heating load of any hour.

    Two accounts start at zero each midnight and never go below it: heat not yet used, and heating not yet met.
    """
    nodes, state = b.nodes, b.state
    flows.heating_kw = b.variables("heating_kw")
    same_day = (b.case.timeline.minute[nodes.step] % MINUTES_PER_DAY > 0) | nodes.is_first
    accounts = (
        ("unused_heat", state.banked_heat_kwh, flows.net_kw(HEAT)),
        ("unmet_heating", state.boiler_heat_kwh, b.at.heating_kw),
    )
    for name, now_kwh, added_kw in accounts:
        account = b.variables(f"{name}_kwh")
        left_kwh = nodes.before(account, now_kwh) * same_day + (added_kw - flows.heating_kw) * nodes.hours
        b.program.at_most(account, left_kwh, name)


def balance_cooling(b: Builder, flows: Flows[Quantity]) -> None:
    """0 ≤ the building's chiller's output ≤ what it can give"""
    equipment, chiller = flows.equipment, flows.equipment.chiller
    has_store, makers = bool(equipment.stores_on[COOLING]), equipment.cooling_makers
    # A lone chiller's own bound says as much.
    if has_store or chiller.may_fall_short or len(makers) > 1 or any(unit.bus != COOLING for unit in makers):
        b.program.at_most(excess_cooling_kw(flows, b.at), 0.0, "cooling_balance")
    if chiller.may_fall_short or (has_store and chiller.capacity_kw is not None):
        b.program.at_most(overload_kw(flows, b.at, chiller), 0.0, "chiller_capacity")


def most_import_kw(b: Builder) -> FloatArray:
    """A bound that no dispatch exceeds."""
    equipment, at = b.site.equipment, b.at
    most_kw = np.maximum(at.electric_kw, 0) + total(make_up_kw(at, load) for load in equipment.shiftable)
    for bus, per_kw in (ELECTRICITY, 1.0), (COOLING, at.electric_per_cooling):
        for store in equipment.stores_on[bus]:
            charge_kw = store.rates_kw(1.0, b.nodes.hours)[0]
            most_kw = most_kw + (per_kw + b.site.power_per_charge.get(store.key, 0.0)) * charge_kw
    for unit in equipment.converters:
        more_cooling_kw = unit.capacity_kw * max(-unit.cooling_per_kw, 0)
        most_kw = most_kw + at.power_kw(unit.key, unit.capacity_kw, 1.0) + more_cooling_kw * at.electric_per_cooling
    return np.asarray(most_kw + most_charging_kw(at))


def balance_power(b: Builder, flows: Flows[Quantity]) -> None:
    """import − export = the site's balance (Firestone et al. 2006, eq. 5)

    Under Buy All Sell All, the export includes all generation.
    """
    at, equipment, tariff = b.at, flows.equipment, b.site.tariff
    flows.import_kw = import_kw = b.variables("import_kw")
    if np.count_nonzero(at.max_export_kw):
        stored_kw = sum(store.max_discharge_kw for store in equipment.stores_on[ELECTRICITY])
        made_kw = b.site.generator_capacity_kw + at.pv_kw + stored_kw
        most_kw = smaller(at.max_export_kw, made_kw + magnitude(at.electric_kw))
        if (tariff.has_energy_tiers or anywhere(at.sell_price > at.buy_price)) and not tariff.sells_all:
            # It may then pay to buy and sell at once, so a loose bound would show a gain that the plant cannot make.
            least_kw, *shed_kw = residual_of(at)
            most_kw = smaller(most_kw, positive(total(shed_kw) - least_kw))
        flows.export_kw = export_kw = b.variables("export_kw", most_kw)
        b.complementary("grid", import_kw, most_import_kw(b), export_kw, most_kw)
    if tariff.sells_all:
        flows.export_kw = flows.supplied_kw(ELECTRICITY) + flows.export_kw
        if np.isfinite(tariff.max_export_kw):
            b.program.at_most(-flows.grid_kw, at.max_export_kw, "export_limit")
    b.program.equal(flows.grid_kw, flows.grid_balance_kw(at), "power_balance")
    if tariff.import_limit_kw is not None:
        _limit_import(b, flows, tariff.import_limit_kw)
    if equipment.sun_stores:
        b.program.at_most(charge_beyond_sun_kw(flows, at), 0.0, "charge_from_pv")
    if equipment.site_stores:
        b.program.at_most(export_beyond_others_kw(flows, at, flows.grid_kw), 0.0, "export_by_others")


def _limit_import(b: Builder, flows: Flows[Quantity], limit_kw: float) -> None:
    """import ≤ limit + miss,  and  Σ min(capacity, need) · on + miss ≥ need

    The need is what only the generators can cover. A relaxation would otherwise meet it with a part of their run hours.
    """
    miss, units = b.miss("import_limit"), flows.equipment.converters_on[ELECTRICITY]
    b.program.at_most(flows.grid_kw - miss, limit_kw, "import_limit")
    if any(unit.has_budget for unit in units) and not b.site.tariff.sells_all:
        least_kw, *shed_kw = residual_of(b.at)
        need_kw = positive(least_kw - total(shed_kw) + total(b.at.most_kw[unit.key] for unit in units) - limit_kw)
        covered_kw: Quantity = miss
        for unit in units:
            on = flows.on[unit.key] if unit.is_switched else 1.0
            covered_kw = covered_kw + on * smaller(unit.capacity_kw, need_kw)
        b.program.at_most(need_kw, covered_kw, "on_for_import_limit")
