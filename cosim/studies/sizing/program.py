"""The sizing program: it dispatches a site that has all that could be bought, and ties each item's use to its amount.

    minimise a year's costs at levelised prices + each purchase's present cost after tax, spread over the horizon

That is the NPV, less a constant and over a constant factor.
"""

from dataclasses import replace
from functools import cached_property
from statistics import median

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.bills import Outlook
from cosim.dispatch.builder import Builder
from cosim.dispatch.extensive_form import ExtensiveForm
from cosim.dispatch.solving.solver import solve
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.flexible import FlexibleLoad
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit, identifier
from cosim.hosts.inputs import prepare
from cosim.loads.clean import OUTDOOR
from cosim.maths.expressions import Expr, as_expr
from cosim.maths.quantities import Numbers, Quantity, positive, total
from cosim.sites.site import Site
from cosim.studies.results.finance import (
    annuity,
    discount_factors,
    outlay_for,
    present_value,
    stream_growth,
    stream_levels,
)
from cosim.studies.results.life import beyond_first_price, grid_factors, law_years, levelised_site, share_over_limit
from cosim.studies.results.purchases import with_entries
from cosim.studies.sizing.benders import Benders, with_payback
from cosim.studies.sizing.catalogue import Machine
from cosim.studies.sizing.design import Point, adding
from cosim.studies.sizing.events import event_payments
from cosim.studies.sizing.options import Option
from cosim.studies.sizing.outage_loss import OutageLoss
from cosim.studies.sizing.typical import typical_days
from cosim.system.conditions import ELECTRIC
from cosim.system.flows import Flows
from cosim.system.ledgers import RUNNING_COST, emissions_kg, supply_cost
from cosim.system.state import PlantState

_GAP = 1e-4  # a judgement: the same as `perfect`'s
_ROUNDED_KW = 0.1  # sizes are rounded to this
_MEMORY_KEYS = ("start_cost", "min_up_hours", "min_down_hours", "ramp_kw_per_hour", "maintenance")
"""A typical day has no day before it, and no date."""
_BUDGET_KEYS = ("max_hours_per_month", "max_hours_per_year", "max_fuel_kwh_per_month", "max_fuel_kwh_per_year")


def _without(unit: Unit, keys: tuple[str, ...]) -> Unit:
    return type(unit)(**unit.model_dump(exclude_unset=True, exclude={*keys, *getattr(unit, "switching_keys", ())}))


def _all_of(option: Option, cop_share: float) -> Unit:
    """One unit that stands for the most that may be bought."""
    unit = _without(option.entry(option.most, cop_share=cop_share), _MEMORY_KEYS + _BUDGET_KEYS)
    return unit.revised(count=1, capacity_kw=unit.size * option.most) if option.is_machine else unit


class Purchases(ExtensiveForm):
    """`base` has the equipment that stays. Its flexible loads are left out, except vehicles, which add load."""

    def __init__(self, base: Site, loads: pd.DataFrame, options: list[Option]) -> None:
        self._options, self._economics, standby = options, base.economics, base.tariff.standby
        self.reservation_per_kw = (
            12 * standby.reservation_per_kw * (standby.reserved_kw is None) * base.tariff.with_tax("standby")
        )
        own = [
            _without(each, _MEMORY_KEYS)
            for each in base.entries
            if not isinstance(each, FlexibleLoad) or each.charges_vehicles
        ]
        cop_share = median(
            [each.offer.cooling_thermal_factor for each in options if isinstance(each.offer, Machine)] or [1]
        )
        entries = adding(with_entries(base, own), [_all_of(option, cop_share) for option in options]).entries
        site = with_entries(base, entries).with_control(step_minutes=60, heat_balance="step", strategy="none")
        # The law of each year is priced below, where it does not tie the months together.
        self._base, law = base, {"limit_kg": None, "penalty_per_tonne": 0.0}
        site = levelised_site(site).changed(carbon=site.carbon.model_copy(update=law))
        if self.reservation_per_kw:
            site = site.changed(
                tariff=site.tariff.model_copy(update={"standby": standby.model_copy(update={"reserved_kw": 0.0})})
            )
        inputs = prepare(site, loads, "the year's loads")
        case, new = inputs.case, [unit for unit in inputs.case.site.equipment.units if not unit.owned]
        self._units = [new.pop([unit.section for unit in new].index(option.section)) for option in options]
        table = case.actual_table(inputs.loads.drop(columns=OUTDOOR, errors="ignore"), 1.0, case.rates.alert_price)[
            :, 0
        ]
        could_kw = zip(case.site.equipment.sources, table[case.rows.sources], strict=True)
        owned_kw = total(kw for unit, kw in could_kw if unit.bus == ELECTRICITY and unit.owned)
        self.outage_loss = OutageLoss(case, table[ELECTRIC] - owned_kw)
        b = Builder(case, typical_days(case, table), PlantState.initial(case.site))
        b.unit_counts = {
            unit.key: option.most for option, unit in zip(options, self._units, strict=True) if option.is_machine
        }
        super().__init__(b, Outlook())

    def add_objective(self, cost: Expr, penalty: Quantity) -> None:
        b, levels = self.b, stream_levels(self._economics)
        self._levels = {name: level / levels["electricity"] for name, level in levels.items()}
        factor = annuity(self._economics.discount_rate, self._economics.years) * (1 - self._economics.tax_rate)
        self._per_year = 1 / (factor * levels["electricity"])
        fuel = self._yearly(supply_cost(self.plant.flows, b.at))
        self.costs = {name: as_expr(sum(self.bills.tiered[name]), 1) for name in ("demand", "gas")}
        self.costs |= {"fuel": fuel, "om": self._yearly(self.amounts[RUNNING_COST]) - fuel}
        self.costs["energy"] = cost - sum(self.costs.values())
        """By category of the bill. Energy stands for the rest of the electricity bill."""
        streams = {"gas": "gas", "fuel": "fuel", "om": "upkeep"}
        self._operating = sum((self.costs[key] * (self._levels[name] - 1) for key, name in streams.items()), cost)

        self._bought: list[Expr] = []
        self._flags: list[tuple[Expr, list[int], range | None]] = []
        """Each binary, the options whose amounts set it, and the total that does; None for any."""
        self._prices: dict[int, tuple[float, float]] = {}
        """For each column of a purchase: its outlay, and its cost a year."""
        self.outputs_kwh = [self._buy(option, unit) for option, unit in zip(self._options, self._units, strict=True)]
        self._owned = [unit for unit in b.site.equipment.converters_on[ELECTRICITY] if unit.owned]
        for unit in self._owned:
            self._limit_running(unit, unit, 1.0, as_expr(1.0, b.nodes.size))
        if b.site.demand_response:
            each = zip(self._options, self._units, self._bought, strict=True)
            shares = {unit.key: amount * (1 / option.most) for option, unit, amount in each}
            self.costs["demand_response"] = event_payments(b, self.plant.flows, shares) * -1.0
            self._operating = self._operating + self.costs["demand_response"]
        self._price_outages()
        self._musts: dict[str, Expr] = {}
        self._limit_sizes()
        b.program.minimise(self._operating + self._later_carbon() + penalty)

    def _limit_sizes(self) -> None:
        """least · must ≤ Σ sizes ≤ most, where `must` is 1 except for the operation of a given design"""
        for section, (least, most) in self._base.sizing.limits.items():
            each = zip(self._options, self._bought, strict=True)
            if sizes := [amount * option.entry(1).size for option, amount in each if option.section == section]:
                any_size = sum(each.most * each.entry(1).size for each in self._options if each.section == section)
                self._musts[section] = must = self.b.program.variables(1, 1.0, 1.0, name=f"must_buy_{section}")
                self._price(must, [], [])
                self.b.program.at_most(must * least, sum(sizes), f"least_{section}")
                self.b.program.at_most(
                    sum(sizes) * 1.0, must * (min(most, any_size) - any_size) + any_size, f"most_{section}"
                )

    def _later_carbon(self) -> Quantity:
        """The levelised cost of the law, beyond the first year's price. A penalty counts where the baseline pays it."""
        b, carbon, economics = self.b, self._base.carbon, self._economics
        self._years = law_years(self._base, b.case.timeline.start)
        factors = grid_factors(self._base, self._years)
        self._import_kwh = self._yearly(self.plant.flows.import_kw)
        self._fuel_kg = self._yearly(emissions_kg(self.plant.flows, b.at)) - self._import_kwh * factors[0]
        if not (carbon.penalty_per_tonne or (carbon.price_per_tonne and carbon.changes_by_year)):
            return 0.0
        idle = Flows[Numbers].at_rest(b.site.equipment)
        idle.import_kw, idle.gas_kw = positive(b.at.electric_kw), idle.fuel_balance_kw(b.at)
        usual_kg = emissions_kg(idle, b.at) @ b.nodes.repeats + idle.import_kw @ b.nodes.repeats * (
            factors - factors[0]
        )
        weights = discount_factors(economics.discount_rate, economics.years) * stream_growth(economics)["upkeep"]
        weights *= self._levels["upkeep"] / weights.sum() / 1000
        penalty = carbon.penalty_per_tonne * share_over_limit(self._base, self._years, usual_kg)
        per_kwh = weights @ (carbon.price_per_tonne * (factors - factors[0]) + penalty * factors)
        cost: Expr = self._import_kwh * float(per_kwh) + self._fuel_kg * float(weights @ penalty)
        return cost

    def later_carbon_costs(self, values: FloatArray) -> FloatArray:
        """For each year, exactly: the cost of the law, beyond the first year's price."""
        kwh, kg = (each.first_value(values) for each in (self._import_kwh, self._fuel_kg))
        return beyond_first_price(self._base, self._years, kwh, kg)

    def _yearly(self, amount: Quantity) -> Expr:
        nodes = self.b.nodes
        return nodes.total(as_expr(amount, nodes.size), np.ones(nodes.size, dtype=bool))

    def _price(self, variable: Expr, units: list[Unit], less: list[Unit], yearly: float = 0.0) -> None:
        """A unit of `variable` buys `units` in place of `less`."""
        worth, outlay = (
            [present_value(each, {}, {}, self._economics) for each in (units, less)],
            [outlay_for(each, self._economics) for each in (units, less)],
        )
        om = sum(unit.fixed_om_per_year for unit in units) - sum(unit.fixed_om_per_year for unit in less)
        self._prices[variable.column] = outlay[0] - outlay[1], yearly + om
        self.b.program.minimise(variable * ((worth[1] - worth[0]) * self._per_year + yearly))

    def _buy(self, option: Option, unit: Unit) -> Expr:
        """use ≤ what is bought. Returns the year's output."""
        b, flows, name = self.b, self.plant.flows, f"{unit.key}_bought"
        amount = b.program.variables(1, 0.0, option.most, option.is_machine, f"buy_{identifier(option.name)}")
        self._bought.append(amount)
        one, each = option.entry(1), amount[np.zeros(b.nodes.size, dtype=np.int64)]
        none = [] if option.is_machine else [option.entry(0)]
        self._price(amount, [one], none, one.size * self.reservation_per_kw * option.is_machine)
        if none and (none[0].capital_cost or none[0].om_per_year):
            is_bought = b.program.variables(1, 0.0, 1.0, integer=True, name=f"buy_any_{option.section}")
            b.program.at_most(amount, is_bought * option.most, f"fixed_cost_{option.section}")
            self._price(is_bought, none, [])
            self._flags.append((is_bought, [len(self._bought) - 1], None))
        output = flows.output_kw[unit.key]
        if isinstance(unit, Store):
            assert isinstance(one, Store)
            b.program.at_most(self.plant.levels[unit.key], each * (unit.size / option.most), f"{name}_kwh")
            b.program.at_most(flows.intake_kw[unit.key] + output, each * one.max_discharge_kw, name)
        elif isinstance(unit, Converter):
            assert isinstance(one, Converter)
            in_weather = 1.0 if option.is_machine else b.at.most_kw[unit.key] / unit.size
            b.program.at_most(output, each * (one.size * one.availability * in_weather), name)
            if option.is_machine:
                self._limit_running(unit, one, option.most, each)
                self._limit_budgets(unit, one, option.most, amount)
        else:
            taken, output = output, each * (b.at.most_kw[unit.key] / unit.size)
            b.program.at_most(taken - 1e-6, output, name)
        output_kwh = self._yearly(output)
        paid = [present_value([one], {}, {one.key: kwh}, self._economics) for kwh in (0.0, 1.0)]
        if per_kwh := round(paid[1] - paid[0], 8):
            b.program.minimise(output_kwh * (-per_kwh * self._per_year))
        return output_kwh

    def _limit_running(self, unit: Converter, one: Converter, most: float, bought: Expr) -> None:
        """The convex hull of n whole units under a load L, each between its minimum m and its capacity c:

            n ≤ bought,  n ≤ floor(L / m),  output ≤ k · c + (L − k · c) · (n − k),  with k = floor(L / c)

        So a unit above the load burns all its no-load fuel, and one whose minimum is above it stays off.
        Each holds for the share of the time that a unit is available.
        """
        b, share, output = self.b, one.availability, self.plant.flows.output_kw[unit.key]
        load_kw = np.clip(b.at.electric_kw + np.minimum(b.at.max_export_kw, most * one.size), 0, most * one.size)
        if not unit.is_switched:
            if share < 1:
                b.program.at_most(output, load_kw * share, f"{unit.key}_available")
            return
        running = self.plant.flows.on[unit.key] * most
        whole = np.floor(load_kw / one.size)
        b.program.at_most(running, bought * share, f"{unit.key}_running")
        b.program.at_most(running, np.floor(load_kw / one.min_kw + 1e-9) * share, f"{unit.key}_above_min_load")
        most_kw = (running - whole * share) * (load_kw - whole * one.size) + whole * one.size * share
        b.program.at_most(output, most_kw, f"{unit.key}_part_load")

    def _limit_budgets(self, unit: Converter, one: Converter, most: float, amount: Expr) -> None:
        """A month's hours or fuel ≤ units bought · limit, with a year's limit spread evenly."""
        b, flows = self.b, self.plant.flows
        output, on = flows.output_kw[unit.key], flows.on[unit.key]
        used = {
            "hours": on * most if unit.is_switched else output * (1 / one.size),
            "fuel_kwh": unit.fuel_kw(output, on),
        }
        for key in (key for key in _BUDGET_KEYS if getattr(one.limits, key) is not None):
            name, _, per = key.removeprefix("max_").partition("_per_")
            months = as_expr(used[name] * b.nodes.repeats, b.nodes.size).summed(b.month, b.month.max() + 1)
            limit = getattr(one.limits, key) / (months.size if per == "year" else 1)
            b.program.at_most(months, amount[np.zeros(months.size, dtype=np.int64)] * limit, f"{unit.key}_{key}")

    def _price_outages(self) -> None:
        """A binary for each count of each machine carries what its outages lose of the demand savings."""
        program, owned = self.b.program, self._owned
        for offer in {id(each.offer): each.offer for each in self._options if each.is_machine}.values():
            places = [place for place, each in enumerate(self._options) if each.offer is offer]
            option = self._options[places[0]]
            one, counts = option.entry(1), range(1, round(option.most) + 1)
            assert isinstance(one, Converter)
            losses = [self.outage_loss.per_year([*owned, *[one] * count], is_derated=True) for count in (0, *counts)]
            if not any(losses):
                continue
            name = f"count_of_{identifier(option.name)}"
            flags = [program.variables(1, 0.0, 1.0, integer=True, name=f"{name}_is_{count}") for count in counts]
            program.at_most(sum(flags), 1.0, f"{name}_is_one")
            program.equal(
                sum(flag * count for flag, count in zip(flags, counts, strict=True)),
                sum(self._bought[at] for at in places),
                name,
            )
            for count, flag in zip(counts, flags, strict=True):
                self._price(flag, [], [], losses[count] - losses[0])
                self._flags.append((flag, places, range(count, count + 1)))

    @cached_property
    def is_linear(self) -> bool:
        """Whether operation is, so that the months can be solved apart, which is many times quicker."""
        has_soft_limit = any(each.is_soft for each in self.b.case.ledgers)
        return set(self.b.program.integer) <= set(self._prices) and not has_soft_limit

    @cached_property
    def _benders(self) -> Benders:
        return Benders(self.b.matrix("sizing"), list(self._prices))

    def over_limit_kwh(self, values: FloatArray) -> float:
        """A year's import above the grid's limit."""
        if (limit_kw := self.b.site.tariff.import_limit_kw) is None:
            return 0.0
        grid_kw = as_expr(self.plant.flows.grid_kw, self.b.nodes.size).value(values)
        return round(float(positive(grid_kw - limit_kw - _ROUNDED_KW) @ self.b.nodes.repeats), 1)

    def point(self, values: FloatArray) -> Point:
        found = (amount.first_value(values) for amount in self._bought)
        # A size that just keeps the import limit must not be rounded down.
        more = _ROUNDED_KW / 2 * (self.b.site.tariff.import_limit_kw is not None)
        each = zip(self._options, found, strict=True)
        return tuple(
            (round(size) if option.is_machine else round(size + more, 1)) * (size > 0.5) for option, size in each
        )

    def operate(self, point: Point, free: list[int] | None = None) -> FloatArray:
        """The best operation of these amounts. Those of the options in `free` are optimised too."""
        free = free or []
        fixed = {amount.column: point[at] for at, amount in enumerate(self._bought) if at not in free}
        for flag, places, totals in (each for each in self._flags if each[1][0] not in free):
            total = sum(point[at] for at in places)
            fixed[flag.column] = float(total > 0 if totals is None else total in totals)
        for section, must in self._musts.items():
            fixed[must.column] = float(any(self._options[at].section == section for at in free))
        seconds = self.b.site.control.time_limit_seconds
        if self.is_linear:
            return self._benders.solve(seconds, fixed)
        matrix = replace(self.b.matrix("sizing"), origin=None)
        for column, value in fixed.items():
            matrix.fix(column, value)
        return solve(matrix, seconds, _GAP, is_mostly_linear=True).values

    @cached_property
    def present(self) -> FloatArray:
        """The operation of what the site has. Savings count from it, which cancels what typical days miss."""
        return self.operate((0.0,) * len(self._options))

    def best(self, other_cost: float, payback_years: float | None) -> FloatArray:
        """Any purchase also costs `other_cost` a year."""
        matrix, seconds, payback = self.b.matrix("sizing"), self.b.site.control.time_limit_seconds, None
        if payback_years is not None:
            factors = {column: cost / payback_years + yearly for column, (cost, yearly) in self._prices.items()}
            payback = factors, float(np.dot(matrix.cost, self.present)) - other_cost
        if self.is_linear:
            return self._benders.solve(seconds, payback=payback)
        program = matrix if payback is None else with_payback(matrix, list(self._prices), *payback)
        return solve(program, seconds, _GAP, is_mostly_linear=True).values
