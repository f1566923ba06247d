"""The equipment's variables, tied together by the balance of each bus."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.calendars.timeline import MINUTES_PER_DAY, FloatArray
from cosim.dispatch.builder import Builder
from cosim.dispatch.equipment import add_converters, add_sources, add_stores
from cosim.dispatch.flexible import add_sheddable, add_shiftable
from cosim.dispatch.setpoints import add_setpoints, most_charging_kw
from cosim.dispatch.solving.linear import Expr, as_expr
from cosim.equipment.shapes.unit import COOLING, ELECTRICITY, HEAT, positive
from cosim.system.flows import Flows


@dataclass
class PlantVariables:
    flows: Flows
    levels: dict[str, Expr]
    backlogs: list[Expr]

    def present(self, solution: FloatArray) -> Flows:
        """The flows of the first node, as numbers."""
        return Flows(*[_first_value(value, solution) for value in self.flows.in_order()])

    def solved(self, solution: FloatArray, nodes: int) -> list[Flows]:
        """The flows of the first nodes, as numbers."""

        def numbers(value: Any) -> Any:
            if isinstance(value, Expr):
                return value.value(solution)[:nodes].tolist()
            if type(value) is list:
                return [list(each) for each in zip(*map(numbers, value), strict=True)] or [[] for _ in range(nodes)]
            if type(value) is dict:
                return [dict(zip(value, each, strict=True)) for each in numbers(list(value.values()))]
            return value[:nodes].tolist() if type(value) is np.ndarray else [value] * nodes

        by_field = [numbers(value) for value in self.flows.in_order()]
        return [Flows(*node) for node in zip(*by_field, strict=True)]


def _first_value(value: Any, solution: FloatArray) -> Any:
    if isinstance(value, Expr):
        return value.first_value(solution)
    if type(value) is list:
        return [_first_value(each, solution) for each in value]
    if type(value) is dict:
        return {name: _first_value(each, solution) for name, each in value.items()}
    return value.item(0) if type(value) is np.ndarray else value


def add_plant(b: Builder) -> PlantVariables:
    flows = Flows(b.site.equipment)
    add_converters(b, flows)
    add_sources(b, flows)
    add_sheddable(b, flows)
    add_setpoints(b, flows)
    plant = PlantVariables(flows, add_stores(b, flows), add_shiftable(b, flows) if b.site.shifts else [])
    if b.site.control.heat_balance == "daily":
        balance_heat_daily(b, flows)
    else:
        balance_heat(b, flows)
    balance_cooling(b, flows)
    balance_power(b, flows)
    flows.gas_kw = flows.fuel_balance_kw(b.at)
    return plant


def balance_heat(b: Builder, flows: Flows) -> None:
    """heating ≤ the heat bus's net supply; the rest is vented"""
    flows.heating_kw = b.variables("heating_kw", positive(b.at.usable_heating_kw))
    b.program.at_most(flows.heating_kw, flows.net_kw(HEAT), "heat_balance")
    if driving := [flows.equipment.position[u.key] for u in flows.equipment.heaters if u.only_drives_chillers]:
        driving_kw: Any = sum(flows.output_kw[position] for position in driving)
        b.program.at_most(driving_kw, flows.drawn_kw(HEAT), "driving_heat")
        b.break_ties(driving_kw)
    if b.nodes.size > 1 and not (flows.equipment.stores_on[HEAT] or HEAT in flows.source_kw):
        use_heat_only_while_on(b, flows)


def use_heat_only_while_on(b: Builder, flows: Flows) -> None:
    """heating ≤ load · Σ on, over the converters that supply heat, and likewise each heat-driven chiller's output

    Integer solutions keep this anyway. Without it, a unit that is half on would seem to use all of its heat.
    """
    equipment = flows.equipment
    on = [flows.on[position] * b.unit_counts.get(position, 1) for position, _, _ in equipment.supplies[HEAT]]
    if not on or not all(isinstance(each, Expr) for each in on):
        return
    b.program.at_most(flows.heating_kw, sum(on) * np.maximum(b.at.usable_heating_kw, 0), "heating_while_on")
    for unit in () if equipment.stores_on[COOLING] else equipment.heat_driven:
        most_kw = sum(on) * np.clip(b.at.usable_cooling_kw, 0, unit.capacity_kw)
        b.program.at_most(flows.output_kw[equipment.position[unit.key]], most_kw, f"{unit.key}_while_heated")


def balance_heat_daily(b: Builder, flows: Flows) -> None:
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


def balance_cooling(b: Builder, flows: Flows) -> None:
    """0 ≤ cooling load − the cooling bus's net supply ≤ the existing chiller's capacity"""
    has_store = bool(stores := flows.equipment.stores_on[COOLING])
    if has_store or len(flows.equipment.chillers) > 1:  # a lone chiller's own bound says as much
        b.program.at_most(flows.net_kw(COOLING), b.at.usable_cooling_kw, "cooling_balance")
    if has_store and b.site.chiller.capacity_kw is not None:
        lost_kw = sum(flows.charge_kw[s.key] * (1 / share - 1) for s in stores if (share := s.chiller_fractions[1]) < 1)
        spare_kw = np.maximum(b.site.chiller.capacity_kw - b.at.cooling_kw, 0)
        b.program.at_most(lost_kw - spare_kw, flows.net_kw(COOLING), "chiller_capacity")
    if (ice := [store for store in stores if store.chiller_fractions != (1, 1)]) and flows.equipment.chillers:
        ice_kw = sum(flows.charge_kw[store.key] for store in ice)
        b.program.at_most(flows.net_kw(COOLING) + ice_kw, b.at.usable_cooling_kw, "ice_by_the_chiller")


def most_import_kw(b: Builder) -> FloatArray:
    """A bound that no dispatch exceeds."""
    equipment, hours = b.site.equipment, b.nodes.hours
    most_kw = np.maximum(b.at.electric_kw, 0) + sum(load.kw for load in equipment.shiftable)
    for bus, per_kw in (ELECTRICITY, 1.0), (COOLING, b.at.electric_per_cooling):
        for store in equipment.stores_on[bus]:
            charge_kw = np.minimum(store.max_charge_kw, store.capacity_kwh / store.charge_efficiency / hours)
            most_kw += (per_kw + b.site.power_per_charge.get(store.key, 0.0)) * charge_kw
    drawn_kw = sum(b.at.power_kw(position, unit.capacity_kw, 1) for position, unit in enumerate(equipment.converters))
    return np.asarray(most_kw + drawn_kw + most_charging_kw(b.at))


def balance_power(b: Builder, flows: Flows) -> None:
    """import − export = the site's balance (Firestone et al. 2006, eq. 5)

    Under Buy All Sell All, the export includes all generation.
    """
    at = b.at
    flows.import_kw = b.variables("import_kw")
    sold_kw = as_expr(flows.generation_kw, b.nodes.size) if b.site.tariff.sells_all else None
    if np.count_nonzero(at.max_export_kw):
        stored_kw = sum(store.max_discharge_kw for store in flows.equipment.stores_on[ELECTRICITY])
        made_kw = b.site.generator_capacity_kw + np.maximum(at.pv_kw, 0) + stored_kw
        most_kw = np.minimum(at.max_export_kw, made_kw + np.abs(at.electric_kw))
        flows.export_kw = b.variables("export_kw", most_kw)
        b.complementary("grid", flows.import_kw, most_import_kw(b), flows.export_kw, most_kw)
    if sold_kw is not None:
        flows.export_kw = sold_kw + flows.export_kw
        if np.isfinite(b.site.tariff.max_export_kw):
            b.program.at_most(flows.export_kw - flows.import_kw, at.max_export_kw, "export_limit")
    b.program.equal(
        flows.import_kw - flows.export_kw, as_expr(flows.grid_balance_kw(at), b.nodes.size), "power_balance"
    )
