"""Hudson 2005: the year of any generator and absorption capacities, hour by hour, and its after-tax NPV."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from cosim.calendars.timeline import FloatArray, IntArray, Timeline
from cosim.calendars.when import share
from cosim.control.make_or_buy import against_buying, block_rates, break_even_kw, in_long_runs, pays, potential
from cosim.control.marginal_prices import demand_rates, marginal_prices
from cosim.control.operate import generated_kw, hourly_cost, load_led_kw, operate, prefers_cooling, shared_out
from cosim.control.rules import schedule_of
from cosim.equipment.absorption_chiller import AbsorptionChiller
from cosim.equipment.generator import Generator
from cosim.equipment.shapes.base import COOLING, ELECTRICITY
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.flexible import FlexibleLoad
from cosim.equipment.shapes.store import Store
from cosim.errors import InputError, warn
from cosim.hosts.inputs import prepare
from cosim.loads.clean import OUTDOOR
from cosim.loads.values.columns import REACTIVE
from cosim.maths.quantities import TOLERANCE, Numbers, Truth, is_on, positive
from cosim.plant.fuels import GAS, shares_of
from cosim.sites.site import EQUIPMENT_SECTIONS, Site
from cosim.studies.results.finance import levelised, stream_levels
from cosim.studies.results.life import beyond_first_price, grid_factors, law_years
from cosim.studies.results.purchases import with_entries
from cosim.studies.sizing.design import Design, adding, with_what_stays
from cosim.studies.sizing.outage_loss import OutageLoss
from cosim.system.conditions import COOLING_LOAD, ELECTRIC, HEATING, Conditions, Rows
from cosim.system.flows import Flows
from cosim.system.ledgers import emissions_kg, running_cost, supply_cost
from cosim.tariffs.bill import Billing, itemise_gas
from cosim.tariffs.rates import Rates

SECTIONS = Generator.section, AbsorptionChiller.section
"""All that this method sizes."""
_COST_KEYS = ("capital_cost", "om_per_year", "replacement_cost")
_PER_KW_KEYS = {"capital_cost": "capital_cost_per_kw", "om_per_year": "om_per_kw_year"}
KW_PER_TON = 3.51685
_HHV_PER_LHV = 1.11  # of natural gas
# Hudson's Fig. 8, with the efficiency put on the higher heating value.
_GENERATOR = {
    "efficiency": round(0.3 / _HHV_PER_LHV, 4),
    "min_load": 0.4,
    "heat_to_power": round(1 / 0.65, 4),
    "om_per_kwh": 0.011,
}
_CHILLER = {"cop": 0.7, "min_load": 0.25, "min_run_hours": 4, "parasitic_per_kw": round(0.2 / KW_PER_TON, 4)}
_GENERATOR_COST_PER_KW, _CHILLER_COST_PER_KW = 1500.0, 1000 / KW_PER_TON
# Illustrative: Hudson prints his part-load curves only as a figure.
_NO_LOAD_FUEL = {"engine": 0.12, "turbine": 0.3, "microturbine": 0.22, "fuel-cell": 0.04}


class Appraiser:
    """The NPV of any capacities. Prices and loads are levelised, and units never fail, as in the original."""

    def __init__(self, site: Site, loads: pd.DataFrame) -> None:
        self.assumptions, self.left_out = dict[str, str](), list(_not_sized(site))
        self._choose_equipment(site)
        self.levels = {key: levelised(rises, site.economics) for key, rises in site.economics.escalation}
        self.levels["gas_price"] = stream_levels(site.economics)["gas"]
        peak_kw = max(float(loads["electric_kw"].max()), 1.0)
        trial = _operated(self.design(peak_kw / 2, 0)).with_control(step_minutes=60)
        self.inputs = prepare(trial, loads, "the year's loads")
        case, timeline = self.inputs.case, self.inputs.timeline
        usual = self.inputs.loads.drop(columns=OUTDOOR, errors="ignore")
        self._table = case.actual_table(usual, 1.0, case.rates.alert_price)[:, 0]
        self._grow_loads()
        months = [slice(*timeline.month_edges[month : month + 2]) for month in range(len(timeline.months))]
        marginal = np.array(
            [marginal_prices(case, m, case.conditions(self._table[:, s], 1.0)) for m, s in enumerate(months)]
        )
        adder, gas_price = marginal[timeline.month].T
        at = case.conditions(self._table, 1.0)
        self._price = (at.buy_price + adder) * self.levels["electricity_price"]
        self._gas_price = gas_price * self.levels["gas_price"]
        self.prices = self._price, self._gas_price
        self._demand_rate, self._unplaced_rate = (rate * self.levels["electricity_price"] for rate in block_rates(case))
        self._rates = Rates(site.tariff, timeline, max(60, case.rates.window_minutes))
        self.peak_kw, self._peak_cooling_kw = max(float(np.max(at.electric_kw)), 1.0), float(np.max(at.cooling_kw))
        self._scheduled = None
        if site.control.strategy == "schedule":
            self._scheduled = np.asarray(share(schedule_of(site), timeline, case.rates.holidays) >= 0.5)
        elif site.control.schedule:
            warn('control.schedule is not followed. To size for it, set control.strategy = "schedule".')
        present = self.design(0, 0)
        self._present_rates = Rates(present.tariff, timeline, max(60, present.tariff.window_minutes(60)))
        self.present_costs = self.costs(*self.operation(present))
        self._present_carbon = self._later_carbon_costs(*self.operation(present))
        self.outage_loss = OutageLoss(case, np.asarray(at.electric_kw - at.pv_kw))
        self.estimate = cache(self._estimate)

    def most_absorption_kw(self, generator_kw: float) -> float:
        heat_kw = generator_kw * self._generator["heat_to_power"] + self.base.heat_capacity_kw
        return float(min(self._peak_cooling_kw, heat_kw * self._chiller["cop"]))

    def _choose_equipment(self, site: Site) -> None:
        sizing = site.sizing
        own = next((each for each in site.entries if isinstance(each, Generator) and not each.owned), None)
        chiller = next((each for each in site.entries if isinstance(each, AbsorptionChiller) and not each.owned), None)
        self.base = with_what_stays(site, [each for each in (own, chiller) if each])
        self._generator: dict[str, Any] = dict(_GENERATOR) if own is None else own.model_dump(exclude_unset=True)
        self._generator.setdefault("heat_to_power", 0)
        if sizing.prime_mover or own is None:
            self._generator["no_load_fuel"] = _NO_LOAD_FUEL[sizing.prime_mover or "engine"]
        self._chiller: dict[str, Any] = (
            dict(_CHILLER) if chiller is None else chiller.model_dump(exclude_unset=True) | {"cop": chiller.cop}
        )
        self.units = sizing.units or (own.count if own and own.count else 1)
        self._per_kw: dict[str, dict[str, float]] = {}
        for name, keys, given, cost, default in (
            ("generator", self._generator, own, sizing.generator_cost_per_kw, _GENERATOR_COST_PER_KW),
            ("absorption chiller", self._chiller, chiller, sizing.absorption_cost_per_kw, _CHILLER_COST_PER_KW),
        ):
            size_kw = keys.pop("capacity_kw", 0) or math.inf
            costs = {key: (keys.pop(key) or 0) / size_kw for key in _COST_KEYS if key in keys}
            costs |= {key: costs.get(key, 0) + keys.pop(own) for key, own in _PER_KW_KEYS.items() if own in keys}
            cost = (costs.get("capital_cost") or None) if cost is None else cost
            self._per_kw[name] = costs | {"capital_cost": default if cost is None else cost}
            whose = " (Hudson's default)" * (cost is None)
            self.assumptions[f"{name} cost"] = f"{self._per_kw[name]['capital_cost']:,.0f} per kW{whose}"
            listed = ", ".join(f"{key} = {value}" for key, value in keys.items() if key != "name")
            whose = " (Hudson's defaults)" if given is None else "; a template, unless it has owned = true"
            self.assumptions[name] = listed + whose
        if not sizing.considers(Generator.section):
            return
        if GAS in shares_of(self._generator.get("fuel", GAS)) and not site.gas.has_price:
            raise InputError(
                f"{site.source}: gas has no price, so a generator would run for free. Set gas.price_per_kwh, or size "
                "the other equipment with --method der-cam."
            )
        is_priced = own and (own.capital_cost_per_kw or (own.capital_cost and own.capacity_kw))
        if sizing.generator_cost_per_kw is None and not is_priced:
            self.left_out.append(
                "The generator's cost is Hudson's of 2005. CHP engines now cost from 2,550 to 4,250 a kW "
                "(REopt 2026). Set sizing.generator_cost_per_kw."
            )

    def _grow_loads(self) -> None:
        table, curve = self._table, self.base.chiller.electric
        chiller_kw = np.minimum(curve.input_kw(table[COOLING_LOAD]), np.maximum(table[ELECTRIC], 0))
        table[ELECTRIC] = (table[ELECTRIC] - chiller_kw) * self.levels["electric_load"] + chiller_kw * self.levels[
            "cooling_load"
        ]
        table[HEATING] *= self.levels["heating_load"]
        table[COOLING_LOAD] *= self.levels["cooling_load"]

    def design(self, generator_kw: float, absorption_kw: float, units: float = 0) -> Site:
        """`units` takes the place of the site's number of them."""

        def sized(name: str, kw: float) -> dict[str, Any]:
            return {"capacity_kw": kw} | {key: round(kw * each, 2) for key, each in self._per_kw[name].items()}

        if not generator_kw and not self.base.units:
            return adding(self.base, [])
        count = round(units) or self.units
        unit = Generator.model_validate(self._generator | sized("generator", generator_kw / count) | {"count": count})
        chiller = AbsorptionChiller(**self._chiller | sized("absorption chiller", absorption_kw))
        return adding(self.base, [each for each in (unit, chiller) if each.size])

    def _conditions(self, site: Site, steps: slice = slice(None)) -> Conditions:
        table, rows, usual = self._table[:, steps], Rows(site), self.inputs.case.rows
        own = dict(zip(usual.available_keys, table[usual.available], strict=True))
        # A further generator may run when the last of the usual ones may.
        spare = own[self.inputs.case.site.units[-1].key]
        each = (own.get(unit.key, spare if unit in site.units else 1.0) for unit in site.equipment.interruptible)
        available = [row + np.zeros(table.shape[1]) for row in each]
        table = np.vstack([table[: usual.available.start], *available, table[usual.available.stop :]])
        return Conditions(site, rows, table, 1.0)

    def operation(self, site: Site) -> tuple[Conditions, Flows[Numbers]]:
        site = _operated(site)
        at, prices = self._conditions(site), (self._price, self._gas_price)
        if not site.units:
            return at, operate(at, [], np.False_)
        running, may_cool = potential(at, *prices), np.True_
        if (chiller := site.equipment.absorber) and chiller.min_up_hours > 1:
            may_cool = in_long_runs(np.asarray(running.net_kw(COOLING)) > 0, math.ceil(chiller.min_up_hours))  # type: ignore[assignment]
            running = potential(at, *prices, may_cool)
        runs: Truth | None = self._scheduled
        if runs is None:
            runs = pays(at, running, *prices, self._demand_rate, self._limits_kw(site))
        output_kw = [np.asarray(kw * runs) for kw in generated_kw(running)]
        if site.tariff.max_export_kw:
            output_kw = self._with_exports(at, output_kw, may_cool)
        if any(unit.has_budget for unit in site.units):
            # A schedule runs until its hours are spent. Otherwise they go where they are worth most.
            order = np.arange(len(self._price))
            if self._scheduled is None:
                order = np.argsort(-self._worth(at, running), kind="stable")
            timeline = self.inputs.timeline
            output_kw = [_within_budget(u, kw, order, timeline) for u, kw in zip(site.units, output_kw, strict=True)]
        return at, operate(at, output_kw, prefers_cooling(at, *prices), may_cool)

    def _with_exports(self, at: Conditions, output_kw: list[Any], may_cool: Truth) -> list[Any]:
        """Each hour's cheapest of this output, one that follows the heat, and the most that may be exported."""
        prices, units = (self._price, self._gas_price), at.site.units
        cooling_first, sell_price = prefers_cooling(at, *prices), at.sell_price * self.levels["electricity_price"]
        most_kw = np.minimum(load_led_kw(at, cooling_first, may_cool) + at.max_export_kw, at.site.generator_capacity_kw)
        heat_led_kw = np.minimum(at.usable_heating_kw / max(units[-1].heat_per_kw, TOLERANCE), most_kw)
        allowed = 1.0 if self._scheduled is None else self._scheduled
        choices = [
            output_kw,
            *(shared_out(at, np.maximum(kw * allowed, sum(output_kw))) for kw in (heat_led_kw, most_kw)),
        ]
        costs = []
        for choice in choices:
            flows = operate(at, choice, cooling_first, may_cool)
            costs.append(hourly_cost(at, flows, *prices) - positive(-flows.grid_balance_kw(at)) * sell_price)
        best = np.argmin(np.array(costs).round(9), axis=0)
        return [np.choose(best, each) for each in zip(*choices, strict=True)]

    def _worth(self, at: Conditions, running: Flows[Numbers]) -> FloatArray:
        """Of running in each hour: its margin, and its part of the demand savings if the highest loads go first."""
        idle_kw, loss = map(np.asarray, against_buying(at, running, self._price, self._gas_price))
        worth, month = -np.array(loss), self.inputs.timeline.month
        for rates in demand_rates(self.inputs.case) * self.levels["electricity_price"]:
            for number in np.unique(month[rates > 0]):
                steps = np.flatnonzero((rates > 0) & (month == number))
                steps = steps[np.argsort(-idle_kw[steps], kind="stable")]
                peaks_kw = np.maximum(np.append(idle_kw[steps], 0), np.asarray(running.import_kw)[steps].max())
                worth[steps] += isotonic_regression(-np.diff(peaks_kw) * rates[steps], increasing=False).x
        return worth

    def _limits_kw(self, site: Site) -> np.ndarray:
        """Each hour's: its month's break-even limit under an all-hours charge with no block to join, or the grid's."""
        limits_kw = np.full(len(self._price), math.inf)
        for month in np.flatnonzero(self._unplaced_rate).tolist():
            steps = self.inputs.case.rates.month_steps(month)
            at, prices = self._conditions(site, steps), (self._price[steps], self._gas_price[steps])
            limits_kw[steps] = break_even_kw(at, potential(at, *prices), *prices, float(self._unplaced_rate[month]))
        limit_kw = site.tariff.import_limit_kw
        return limits_kw if limit_kw is None else np.minimum(limits_kw, limit_kw)

    def costs(self, at: Conditions, flows: Flows[Numbers]) -> dict[str, float]:
        """By category of the bill, at first-year prices."""
        site, inputs, costs = at.site, self.inputs, defaultdict[str, float](float)
        rates = self._rates if site.units else self._present_rates
        price = inputs.loads["price_per_kwh"] if site.units else inputs.baseline_price
        generator_kw = np.zeros(len(self._price)) + flows.made_kw(ELECTRICITY)
        made_kw, loads = generator_kw + flows.output_of(site.equipment.sources_on[ELECTRICITY]), inputs.loads
        prices = None if price is None or not price.any() else price.to_numpy()
        kvar = loads[REACTIVE].to_numpy() if REACTIVE in loads else None
        billing = Billing(rates, np.asarray(flows.grid_balance_kw(at)), prices, generator_kw, made_kw, kvar)
        for line in (
            *billing.lines(site.generator_capacity_kw),
            *itemise_gas(site.gas, np.asarray(flows.gas_kw), inputs.timeline),
        ):
            costs[line.category] += line.cost
        flows.starts = {key: np.maximum(np.diff(on + 0 * generator_kw, prepend=0), 0) for key, on in flows.on.items()}
        supplies = float(np.sum(supply_cost(flows, at)))
        return {**costs, "fuel": supplies, "om": float(np.sum(running_cost(flows, at))) - supplies}

    def _later_carbon_costs(self, at: Conditions, flows: Flows[Numbers]) -> FloatArray:
        years, import_kwh = law_years(self.base, self.inputs.timeline.start), float(np.sum(flows.import_kw))
        fuel_kg = float(np.sum(emissions_kg(flows, at))) - import_kwh * grid_factors(self.base, years)[0]
        return beyond_first_price(self.base, years, import_kwh, fuel_kg)

    def _estimate(self, generator_kw: float, absorption_kw: float, *units: float) -> Design:
        absorption_kw *= bool(generator_kw or self.base.units)
        site = self.design(generator_kw, absorption_kw, *units)
        at, flows = self.operation(site)
        costs, before = self.costs(at, flows), self.present_costs
        saved: dict[str, Numbers] = {key: before.get(key, 0.0) - costs.get(key, 0.0) for key in before | costs}
        saved["carbon"] = self._present_carbon - self._later_carbon_costs(at, flows)
        output_kwh = {unit.key: float(np.sum(flows.output_kw[unit.key])) for unit in at.site.equipment.converters}
        limit_kw = site.tariff.import_limit_kw
        over_kwh = 0.0 if limit_kw is None else float(np.sum(positive(flows.import_kw - limit_kw - TOLERANCE)))
        point = generator_kw, absorption_kw, *units
        return Design(site, point, saved, output_kwh, self.assumptions, over_limit_kwh=over_kwh)

    def npv(self, generator_kw: float, absorption_kw: float) -> float:
        return self.estimate(generator_kw, absorption_kw).npv


def _not_sized(site: Site) -> Iterator[str]:
    sizing = site.sizing
    if others := [kind for kind, (least, _) in sizing.limits.items() if least and kind not in SECTIONS]:
        raise InputError(f"{site.source}: sizing.limits asks for {others[0]}, which only --method der-cam sizes.")
    if site.demand_response or any(load.charges_vehicles for load in site.shifts):
        yield (
            "This method proposes designs without regard to demand response and vehicles, which count only once a "
            "design is dispatched. Use --method der-cam to weigh them from the start."
        )
    if sizing.technologies is not None and set(sizing.technologies) <= set(SECTIONS):
        return
    unsized = (each.section for each in site.entries if not each.size or each.owned is False)
    paid = (name for each in site.economics.incentive for name in each.equipment if name in EQUIPMENT_SECTIONS)
    named = [kind for kind in dict.fromkeys((*unsized, *paid, *(sizing.technologies or ()))) if kind not in SECTIONS]
    ignored = f" The site file's {', '.join(named)} and any incentives for that are ignored." * bool(named)
    yield (
        "This method sizes only generators and absorption cooling, and leaves out PV, batteries, heat pumps and "
        f"tanks.{ignored} Use --method der-cam to weigh them too."
    )


def _operated(site: Site) -> Site:
    """The method has no model of stores or flexible loads."""
    entries = [each for each in site.entries if not isinstance(each, Store | FlexibleLoad)]
    return site if len(entries) == len(site.entries) else with_entries(site, entries)


def _within_budget(unit: Converter, output_kw: FloatArray, order: IntArray, timeline: Timeline) -> FloatArray:
    """The output in the first hours, in that order, that its limits on hours and fuel allow."""
    for per, period in ("month", timeline.month), ("year", timeline.month_year[timeline.month]):
        for name in ("hours", "fuel_kwh"):
            if (limit := getattr(unit.limits, f"max_{name}_per_{per}")) is not None:
                used = (output_kw > 0) * 1.0 if name == "hours" else unit.fuel_kw(output_kw, is_on(output_kw))
                spent = pd.Series(used[order], order).groupby(period[order]).cumsum().sort_index().to_numpy()
                output_kw = output_kw * (spent <= limit + 1e-6)
    return output_kw
