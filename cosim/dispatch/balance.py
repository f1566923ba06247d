"""The whole plant: its equipment, tied together by the balances of heat, cooling and power."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.conditions import Flows
from cosim.dispatch.builder import Builder
from cosim.dispatch.equipment import add_absorber, add_generators, add_solar, add_stores
from cosim.dispatch.flexible import add_curtailment, add_rescheduling
from cosim.dispatch.linear import Expr, as_expr
from cosim.timeline import MINUTES_PER_DAY, FloatArray


@dataclass
class Plant:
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


def add_plant(b: Builder) -> Plant:
    flows = Flows()
    add_generators(b, flows)
    add_absorber(b, flows)
    add_solar(b, flows)
    add_curtailment(b, flows)
    plant = Plant(flows, add_stores(b, flows), add_rescheduling(b, flows) if b.site.shifts else [])
    balance_site(b, flows)
    return plant


def balance_site(b: Builder, flows: Flows) -> None:
    if b.site.control.heat_balance == "daily":
        balance_heat_daily(b, flows)
    else:
        balance_heat(b, flows)
    balance_cooling(b, flows)
    balance_power(b, flows)
    flows.gas_kw = flows.gas_balance_kw(b.at)


def balance_heat(b: Builder, flows: Flows) -> None:
    """heating + absorber's heat ≤ recoverable heat + what the tank releases; the rest is vented"""
    flows.heating_kw = b.variables(np.maximum(b.at.usable_heating_kw, 0))
    supply_kw = flows.heat_supply_kw(b.site) + flows.released_kw("hot_tank")
    b.program.at_most(flows.heating_kw + flows.absorber_heat_kw(b.site), supply_kw)
    if b.nodes.size > 1 and not (b.site.hot_tank or b.site.collector):
        use_heat_only_while_on(b, flows)


def use_heat_only_while_on(b: Builder, flows: Flows) -> None:
    """heating ≤ load · Σ on, and likewise absorption cooling

    Whole solutions keep this anyway. Without it, a unit that is half on would seem to use all of its heat.
    """
    on = [on for unit, on in zip(b.site.units, flows.generator_on, strict=True) if unit.heat_to_power]
    if not on or not all(isinstance(each, Expr) for each in on):
        return
    b.program.at_most(flows.heating_kw, sum(on) * np.maximum(b.at.usable_heating_kw, 0))
    if b.site.absorber and "chilled_tank" not in b.site.stores:
        b.program.at_most(
            flows.absorption_kw, sum(on) * np.clip(b.at.usable_cooling_kw, 0, b.site.absorber.capacity_kw)
        )


def balance_heat_daily(b: Builder, flows: Flows) -> None:
    """The papers' eq. 6: within a day, heat may meet heating load of any hour.

    Two accounts start at zero each midnight and never go below it: heat not yet used, and heating not yet met.
    """
    nodes = b.nodes
    flows.heating_kw = b.variables()
    same_day = (b.case.timeline.minute[nodes.step] % MINUTES_PER_DAY > 0) | nodes.is_first
    spare_kw = flows.recoverable_heat_kw(b.site) - flows.absorber_heat_kw(b.site)
    for now_kwh, added_kw in (b.state.banked_heat_kwh, spare_kw), (b.state.boiler_heat_kwh, b.at.heating_kw):
        account = b.variables()
        b.program.at_most(
            account, nodes.before(account, now_kwh) * same_day + (added_kw - flows.heating_kw) * nodes.hours
        )


def balance_cooling(b: Builder, flows: Flows) -> None:
    """0 ≤ cooling load − absorber − what the tank releases ≤ the chiller's capacity"""
    if "chilled_tank" not in b.site.stores:
        return
    displaced_kw = flows.displaced_cooling_kw()
    b.program.at_most(displaced_kw, b.at.usable_cooling_kw)
    if b.site.chiller.capacity_kw is not None:
        b.program.at_most(np.minimum(b.at.cooling_kw - b.site.chiller.capacity_kw, 0), displaced_kw)


def most_import_kw(b: Builder) -> FloatArray:
    """A bound that no dispatch exceeds."""
    site, hours = b.site, b.nodes.hours
    most_kw = np.maximum(b.at.electric_kw, 0) + sum(load.kw for load in site.shifts)
    for name, per_kw in ("battery", 1.0), ("chilled_tank", b.at.electric_per_cooling):
        if store := site.stores.get(name):
            most_kw += per_kw * np.minimum(store.max_charge_kw, store.capacity_kwh / store.charge_efficiency / hours)
    return np.asarray(most_kw + (site.absorber.power_kw(site.absorber.capacity_kw, 1) if site.absorber else 0))


def balance_power(b: Builder, flows: Flows) -> None:
    """import − export = the site's balance (the papers' eq. 5)"""
    site, at = b.site, b.at
    flows.import_kw = b.variables()
    if np.count_nonzero(at.max_export_kw):
        battery = site.stores.get("battery")
        made_kw = site.generator_capacity_kw + np.maximum(at.pv_kw, 0) + (battery.max_discharge_kw if battery else 0)
        most_kw = np.minimum(at.max_export_kw, made_kw + np.abs(at.electric_kw))
        flows.export_kw = b.variables(most_kw)
        b.oppose(flows.import_kw, most_import_kw(b), flows.export_kw, most_kw)
    b.program.equal(flows.import_kw - flows.export_kw, as_expr(flows.grid_balance_kw(at), b.nodes.size))
