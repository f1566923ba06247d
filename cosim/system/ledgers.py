"""Ledgers: running totals over a month or a year, of what is billed and of what is limited."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, cast

import numpy as np

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.equipment.shapes.backup import DISTRICT_HEAT
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.maths.quantities import Numbers, Q, Quantity
from cosim.plant.fuels import GAS
from cosim.sites.site import Site
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows, of_same_kind

Amount = Callable[[Flows[Quantity], Conditions], Quantity]
Per = Literal["month", "year"]

ENERGY_COST, RUNNING_COST = "energy_cost", "running_cost"
TIER_KWH, GAS_KWH, GENERATED_KWH = "tiered_kwh", "gas_kwh", "generated_kwh"
IMPORT_KWH, ALERT_COST = "import_kwh", "alert_cost"


@dataclass(frozen=True)
class Ledger:
    name: str
    """Its key in the state."""
    amount: Amount
    """What a step adds."""
    per: Per = "month"
    limit: float | None = None
    unit: str = ""
    gross: Amount | None = None
    """For a soft limit: the quantity that forecast errors are a share of."""
    converter: str | None = None
    """The key of the one that it limits, if any."""
    label: str = ""
    """A limit's name for people."""
    penalty: float = 0.0
    """For a limit that may be passed at a price: that of each unit above it."""

    @property
    def is_soft(self) -> bool:
        """The plant can always keep a hard limit, by stopping. A soft one may be out of its reach."""
        return self.gross is not None

    @property
    def limits_generation(self) -> bool:
        return self.is_soft or self.converter is not None


@of_same_kind
def emissions_kg(flows: Flows[Quantity], at: Conditions) -> Quantity:
    site = at.site
    hourly = flows.import_kw * at.grid_kg_per_kwh + flows.gas_kw * site.carbon.gas_kg_per_kwh
    for name, kw in flows.other_fuels_kw(at).items():
        hourly = hourly + kw * (site.other_fuels[name].kg_per_kwh or 0.0)
    return hourly * at.hours


@of_same_kind
def _unit_costs(flows: Flows[Quantity], at: Conditions, costs: Iterable[tuple[str, float, float]]) -> Quantity:
    """Σ cost per kWh · output · hours + cost per start · starts"""
    hourly: Quantity = 0.0
    starting: Quantity = 0.0
    for key, per_kwh, per_start in costs:
        if per_kwh:
            hourly = flows.output_kw[key] * per_kwh + hourly
        if per_start:
            starting = flows.starts[key] * per_start + starting
    return hourly * at.hours + starting


@of_same_kind
def om_cost(flows: Flows[Quantity], at: Conditions) -> Quantity:
    return _unit_costs(flows, at, flows.equipment.om_costs)


@of_same_kind
def flexibility_cost(flows: Flows[Quantity], at: Conditions) -> Quantity:
    return _unit_costs(flows, at, flows.equipment.flexibility_costs)


def district_kw(flows: Flows[Q], at: Conditions) -> tuple[Q, Q]:
    """District heat and cooling bought."""
    boiler, chiller = at.site.boiler, at.site.chiller
    cooling_kw = cast(Quantity, flows.backup_kw(chiller, at))
    heat_kw = (
        cast(Quantity, flows.backup_kw(boiler, at)) * boiler.district_share + cooling_kw * chiller.district_heat_per_kw
    )
    response_kw = cast("dict[str, Quantity]", flows.response_kw)
    more_heat_kw, more_cooling_kw = (response_kw.get(f"district_{kind}", 0.0) for kind in ("heating", "cooling"))
    return cast(Q, heat_kw + more_heat_kw), cast(Q, cooling_kw * chiller.district_share + more_cooling_kw)


@of_same_kind
def supply_cost(flows: Flows[Quantity], at: Conditions) -> Quantity:
    """District energy, and fuels besides gas."""
    site = at.site
    hourly: Quantity = 0.0
    if site.buys_district:
        heat_kw, cooling_kw = district_kw(flows, at)
        hourly = heat_kw * site.district.heating_per_kwh + cooling_kw * site.district.cooling_per_kwh
    for name, kw in flows.other_fuels_kw(at).items():
        hourly = hourly + kw * site.other_fuels[name].per_kwh
    return hourly * at.hours


@of_same_kind
def running_cost(flows: Flows[Quantity], at: Conditions) -> Quantity:
    """All that is on neither the electricity bill nor the gas bill."""
    site = at.site
    cost = om_cost(flows, at) + flexibility_cost(flows, at)
    if site.carbon.price_per_tonne:
        cost = cost + emissions_kg(flows, at) * (site.carbon.price_per_tonne / 1000)
    if site.buys_district or site.other_fuels:
        cost = cost + supply_cost(flows, at)
    return cost


def fuel_price(site: Site, fuel: str, gas_price: Numbers) -> Numbers:
    """The cost of a kWh more of a fuel, carbon included. Gas's depends on the month, so the caller gives it."""
    if fuel == GAS:
        return gas_price
    if fuel == DISTRICT_HEAT:
        return site.district.heating_per_kwh
    other = site.other_fuels[fuel]
    return other.per_kwh + (other.kg_per_kwh or 0.0) * site.carbon.price_per_tonne / 1000


def hourly_running_cost(site: Site, unit: Converter, output_kw: float, gas_price: float) -> float:
    """A converter's fuel and variable O&M at one output."""
    fuel = sum(-unit.flow_kw(name, output_kw, 1.0) * fuel_price(site, name, gas_price) for name in unit.fuels)
    return float(fuel + output_kw * unit.om_per_kwh)


def unit_cost_per_kwh(site: Site, unit: Converter, gas_price: float) -> float:
    """The same per kWh, at full load."""
    return hourly_running_cost(site, unit, unit.capacity_kw, gas_price) / unit.capacity_kw


@of_same_kind
def useful_kwh(flows: Flows[Quantity], at: Conditions) -> Quantity:
    """Electricity generated, and the generators' heat that is put to use."""
    equipment = flows.equipment
    others_kw = flows.used_heat_kw(equipment.converters_on[HEAT] + equipment.converters_on[COOLING])
    heat_kw = flows.heating_kw + flows.drawn_kw(HEAT) - others_kw - flows.output_of(equipment.sources_on[HEAT])
    return (flows.made_kw(ELECTRICITY) + heat_kw) * at.hours


def ledgers(site: Site, timeline: Timeline) -> list[Ledger]:
    return [*_billed(site), *_limits(site), *_carbon_law(site, timeline)]


def carbon_limits_kg(site: Site, timeline: Timeline) -> FloatArray:
    """For each step: its share of its year's `carbon.limit_kg`."""
    hours = np.where(timeline.index.is_leap_year, 8784, 8760)
    return np.asarray(site.carbon.limits_kg(site.law_years(timeline)) * timeline.step_hours / hours)


def _carbon_law(site: Site, timeline: Timeline) -> Iterator[Ledger]:
    """A ledger has one limit, so a period of several calendar years holds each month to its main year's mean."""
    if not site.carbon.penalty_per_tonne:
        return
    limits_kg, years = carbon_limits_kg(site, timeline), site.law_years(timeline)
    if np.isinf(main_kg := limits_kg[years == np.bincount(years).argmax()][0]):
        return
    per: Per = "month" if np.ptp(years) or np.ptp(timeline.month_year) else "year"
    limit_kg = float(limits_kg.sum() if per == "year" else main_kg / timeline.step_hours * 730)
    yield Ledger(
        "penalised_kg", emissions_kg, per, limit_kg, gross=lambda *_: 0.0, penalty=site.carbon.penalty_per_tonne / 1000
    )


def _billed(site: Site) -> Iterator[Ledger]:
    yield Ledger(ENERGY_COST, _energy_cost)
    yield Ledger(GAS_KWH, lambda f, at: f.gas_kw * at.hours)
    yield Ledger(RUNNING_COST, running_cost)
    if site.tariff.has_energy_tiers:
        is_netted = float(site.tariff.is_net_metered)
        yield Ledger(TIER_KWH, lambda f, at: (f.import_kw - f.export_kw * is_netted) * at.hours)
    if site.tariff.standby.departing_load_per_kwh:
        yield Ledger(GENERATED_KWH, lambda f, at: f.made_kw(ELECTRICITY) * at.hours)
    if site.tariff.has_system_peaks:
        yield Ledger(ALERT_COST, lambda f, at: f.import_kw * (at.alert_price * at.hours))
    if site.tariff.non_bypassable_per_kwh:
        yield Ledger(IMPORT_KWH, lambda f, at: f.import_kw * at.hours)
    for position in range(site.netted_periods):
        yield Ledger(net_kwh_name(position), partial(_net_kwh, position))


def net_kwh_name(period: int) -> str:
    return f"period_{period + 1}_net_kwh"


def _energy_cost(flows: Flows[Quantity], at: Conditions) -> Quantity:
    return (flows.import_kw * (at.buy_price - at.alert_price) - flows.export_kw * at.sell_price) * at.hours


def _net_kwh(period: int, flows: Flows[Quantity], at: Conditions) -> Quantity:
    return (flows.import_kw - flows.export_kw) * (at.period_shares[period] * at.hours)


def _limits(site: Site) -> Iterator[Ledger]:
    for unit in site.equipment.converters:
        most, of = unit.limits, f"of {unit.label}"
        hours = Ledger(f"{unit.key}_hours", partial(_run_hours, unit.key), unit="h", converter=unit.key)
        fuel = Ledger(f"{unit.key}_fuel_kwh", partial(_fuel_kwh, unit), unit="kWh", converter=unit.key)
        yield from _limit(hours, f"run hours {of}", most.max_hours_per_month, most.max_hours_per_year)
        yield from _limit(fuel, f"fuel {of}", most.max_fuel_kwh_per_month, most.max_fuel_kwh_per_year)
    for measure in site.measures:
        hours = Ledger(f"{measure.key}_hours", partial(_run_hours, measure.key), unit="h")
        episodes = Ledger(f"{measure.key}_episodes", partial(_episodes, measure.key), unit="episodes")
        yield from _limit(hours, f"hours of {measure.label}", measure.monthly_hours)
        yield from _limit(episodes, f"episodes of {measure.label}", measure.max_episodes_per_month)
    emissions = Ledger("emissions_kg", emissions_kg, unit="kg CO2", gross=emissions_kg)
    yield from _limit(emissions, "emissions", site.carbon.cap_kg_per_month, site.carbon.cap_kg_per_year)
    if (rule := site.chp_efficiency) and (generators := site.equipment.generators):

        def due_kwh(flows: Flows[Quantity], at: Conditions) -> Quantity:
            return flows.fuel_kw(*generators) * (rule.minimum * at.hours)

        short = Ledger("chp_shortfall_kwh", lambda f, at: due_kwh(f, at) - useful_kwh(f, at), unit="kWh", gross=due_kwh)
        yield from _limit(short, f"useful energy short of {rule.minimum:.0%} CHP efficiency", **{rule.per: 0.0})


def _limit(ledger: Ledger, label: str, month: float | None = None, year: float | None = None) -> Iterator[Ledger]:
    limits: dict[Per, float | None] = {"month": month, "year": year}
    for per, limit in limits.items():
        if limit is not None:
            yield replace(ledger, name=f"{ledger.name}_per_{per}", per=per, limit=limit, label=f"{label} a {per}")


def _run_hours(key: str, flows: Flows[Quantity], at: Conditions) -> Quantity:
    """Permits exempt an emergency, so a grid outage counts toward neither this nor the limit on fuel."""
    return flows.on[key] * (at.hours * (1 - flows.islanded))


def _fuel_kwh(unit: Converter, flows: Flows[Quantity], at: Conditions) -> Quantity:
    return flows.fuel_kw(unit) * (at.hours * (1 - flows.islanded))


def _episodes(key: str, flows: Flows[Quantity], at: Conditions) -> Quantity:
    return flows.starts[key]
