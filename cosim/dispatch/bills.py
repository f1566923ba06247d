"""The bill as the optimiser sees it: the papers' eq. 9, for any tariff."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cosim.dispatch.balance import most_import_kw
from cosim.dispatch.builder import Builder
from cosim.dispatch.peaks import add_daily_demand, add_month_peak, demand_cost, tiered_cost, unless_maximum_moves
from cosim.dispatch.solving.linear import INFINITY
from cosim.equipment.shapes.base import COOLING
from cosim.maths.expressions import Expr, as_expr
from cosim.maths.quantities import Quantity
from cosim.plant.fuels import GAS
from cosim.sites.site import Site
from cosim.system.case import Case
from cosim.system.flows import Flows
from cosim.system.ledgers import (
    ALERT_COST,
    ENERGY_COST,
    GAS_KWH,
    GENERATED_KWH,
    IMPORT_KWH,
    RUNNING_COST,
    TIER_KWH,
    net_kwh_name,
)
from cosim.tariffs.charges import EnergyTier
from cosim.tariffs.determinants import Month, demand_floors_kw
from cosim.tariffs.formulas import add_electricity, add_gas
from cosim.tariffs.statement import Statement, Tiers

_MOST_HOURS = 31 * 24


@dataclass
class Outlook:
    """What is expected of the months beyond a program's own."""

    reserved: dict[str, float] = field(default_factory=dict)
    """The part of each yearly limit that later months of the year will use."""
    peaks_kw: list[float] = field(default_factory=list)
    """Each month's all-hours peak, for the ratchet."""
    charge_peaks_kw: dict[str, list[float]] = field(default_factory=dict)
    """The same for the charges with ratchets of their own, by their positions as text."""

    def expected_peaks_kw(self, site: Site, position: int) -> list[float]:
        """For one of `tariff.remembered`. It is the outlook's own list, and may be empty."""
        return (
            self.peaks_kw if position == len(site.tariff.demand) else self.charge_peaks_kw.setdefault(str(position), [])
        )


def month_cost(bill: Statement, site: Site, month: Month, totals: Mapping[str, Any]) -> Any:
    """A month's cost, from its peaks and its ledgers: electricity + gas + running costs"""
    month.energy_cost, month.billed_kwh = totals.get(ENERGY_COST, 0.0), totals.get(TIER_KWH, 0.0)
    month.generated_kwh, month.generator_capacity_kw = totals.get(GENERATED_KWH, 0.0), site.generator_capacity_kw
    month.import_kwh = totals.get(IMPORT_KWH, 0.0)
    month.net_kwh = [totals.get(net_kwh_name(period), 0.0) for period in range(site.netted_periods)]
    add_electricity(bill, month)
    timeline, gas_kwh = month.rates.timeline, totals.get(GAS_KWH, 0.0)
    mean_day_kwh = gas_kwh * (1 / timeline.month_days.item(month.number))
    add_gas(bill, site.gas, timeline, month.number, gas_kwh, mean_day_kwh, month.elapsed)
    return bill.cost + totals.get(RUNNING_COST, 0.0)


def ratcheted_by(case: Case, months: Collection[int]) -> dict[int, list[int]]:
    """For each other month, the positions of the demand charges whose floor these months' peaks can set."""
    found = defaultdict(list)
    for position in range(len(case.site.tariff.demand)):
        reached = {month for each in case.rates.lookbacks_of(position) for own in months for month in each.reach[own]}
        for month in sorted(reached.difference(months)):
            if case.peak_steps[position, case.rates.month_steps(month)].any():
                found[month].append(position)
    return found


class Bills:
    """Adds the peaks and the bill of every month that the nodes touch."""

    def __init__(
        self, b: Builder, flows: Flows[Quantity], totals: dict[int, dict[str, Expr]], outlook: Outlook
    ) -> None:
        self.b, self.outlook, self.tariff = b, outlook, b.site.tariff
        self.import_kw = as_expr(flows.import_kw, b.nodes.size)
        self.size = len(b.nodes.probability)
        kept_kw = [
            kw for k in self.tariff.remembered for kw in (*self._past_kw(k), *outlook.expected_peaks_kw(b.site, k))
        ]
        earlier_kw = [kw for ratchet, _ in self.tariff.ratchets.values() for kw in ratchet.earlier_peaks_kw.values()]
        least_kw = [self.tariff.minimum_demand_kw, *(charge.minimum_kw for charge in self.tariff.demand)]
        self.big_kw = float(max([most_import_kw(b).max(), *b.state.peaks_kw, *kept_kw, *earlier_kw, *least_kw]))
        monthly = [position for position, charge in enumerate(self.tariff.peaks) if charge.per != "day"]
        self.peaks = {
            month: {k: peak for k in monthly if (peak := add_month_peak(b, self.import_kw, k, month)) is not None}
            for month in totals
        }
        months = range(len(b.case.timeline.months))
        self.history_kw = {k: [self._peak(k, month) for month in months] for k in self.tariff.remembered}
        self.tiered: dict[str, list[Any]] = defaultdict(list)
        """By category, the terms of the cost that have tiers: all demand charges and all gas among them."""
        self.by_month = {month: self._month_cost(month, totals[month]) for month in totals}
        self.cost: Expr = sum(self.by_month.values(), self._ratchet_elsewhere())

    def _month_cost(self, month: int, totals: dict[str, Expr]) -> Any:
        peaks = self.peaks[month]
        # A daily charge's peaks are added with its cost.
        charged = (k for k, charge in enumerate(self.tariff.demand) if k in peaks or charge.per == "day")
        peaks_kw = {k: [peaks[k]] if k in peaks else [] for k in charged}
        determinants = Month(self.b.case.rates, month, peaks_kw, self.history_kw)
        return month_cost(_Terms(self, month), self.b.site, determinants, totals) + totals.get(ALERT_COST, 0.0)

    def _past_kw(self, position: int) -> list[float]:
        return self.b.state.earlier_peaks_kw(self.b.site, position)

    def _peak(self, position: int, month: int) -> Any:
        """A variable within the program; outside it, what was or is expected."""
        if month in self.peaks:
            return self.peaks[month].get(position, 0.0)
        known, expected = self._past_kw(position), self.outlook.expected_peaks_kw(self.b.site, position)
        return known[month] if month < len(known) else expected[month] if expected else 0.0

    def _ratchet_elsewhere(self) -> Expr:
        """What the program's peaks add to the bills of the months outside it: last tier's rate · rise in billed kW"""
        case, cost, overall = self.b.case, as_expr(0.0, self.size), len(self.tariff.demand)
        for month, positions in ratcheted_by(case, self.peaks).items():
            for position in positions:
                charge = self.tariff.demand[position]
                known_kw, *floors = demand_floors_kw(case.rates, month, position, self.history_kw)
                otherwise_kw = max(known_kw, self.history_kw[position if charge.ratchet else overall][month])
                billed_kw = _Terms(self, month).greatest(f"demand_{position + 1}_ratcheted_kw", otherwise_kw, *floors)
                price = max(self.tariff.demand_steps(charge)[0][-1], 0) * case.rates.demand_weight(charge, month)
                cost += (billed_kw - otherwise_kw) * price
        return cost


class _Terms(Statement):
    """The charges' arithmetic on linear expressions, with one entry for each branch."""

    def __init__(self, bills: Bills, number: int) -> None:
        super().__init__(f"month_{number + 1}")
        self.bills, self.b, self.number = bills, bills.b, number

    def greatest(self, name: str, *values: Any) -> Expr:
        """A variable ≥ each value, which its cost holds down to the greatest."""
        greatest = self.b.program.variables(self.bills.size, -INFINITY, name=f"{self.month}_{name}")
        for count, value in enumerate(values, 1):
            self.b.program.at_most(value, greatest, f"{self.month}_{name}_floor_{count}")
        return greatest

    def energy_limits(self, tiers: Sequence[EnergyTier], days: float, share: float, demand_kw: Any) -> list[Any]:
        big_kw, limits = self.bills.big_kw, (tier.limits(days, share) for tier in tiers)
        return [[(demand_kw * per, big_kw * per) if per else (kwh, kwh) for kwh, per in each] for each in limits]

    def add(self, category: str, item: str, quantity: Any, unit: str, cost: Any, name: str | None = None) -> None:
        self.count(category, name, cost)

    def raise_to(self, category: str, item: str, least: Any) -> None:
        raised = self.greatest(f"cost_after_{category}", self.cost, least)
        self.count(category, None, raised - self.cost)
        self.cost = raised

    def add_tiers(self, category: str, item: str, amounts: Sequence[Any], unit: str, tiers: Tiers) -> None:
        name = f"{self.month}_{category}_{tiers.position + 1}"
        if category == "demand":
            cost = self._demand_cost(name, tiers.position, amounts)
        elif len(tiers.prices) == 1:
            cost = amounts[0] * tiers.prices[0]
        else:
            bounds = self._gas_bounds_kwh() if category == "gas" else self._energy_bounds_kwh()
            cost = tiered_cost(self.b.program, name, amounts[0], tiers.prices, tiers.limits, *bounds)
        self.bills.tiered[category].append(cost * tiers.scale)
        self.count(category, tiers.name, self.bills.tiered[category][-1])

    def _demand_cost(self, name: str, position: int, billed_kw: Sequence[Expr]) -> Any:
        b, month, import_kw, big_kw = self.b, self.number, self.bills.import_kw, self.bills.big_kw
        charge = b.site.tariff.demand[position]
        if charge.per == "day":
            return add_daily_demand(b, import_kw, position, b.month == month, big_kw)
        cost = demand_cost(b, name, position, billed_kw[0], big_kw)
        if charge.at_maximum and b.knows_future:
            return unless_maximum_moves(b, import_kw, position, month, cost, self.bills.peaks[month][position], big_kw)
        return cost

    def _energy_bounds_kwh(self) -> tuple[float, float]:
        b = self.b
        most_kwh = (self.bills.big_kw + b.site.generator_capacity_kw + float(np.max(b.at.pv_kw))) * _MOST_HOURS
        most_kwh += abs(b.state.totals.get(TIER_KWH, 0.0))
        return -most_kwh if b.site.tariff.is_net_metered else 0.0, most_kwh

    def _gas_bounds_kwh(self) -> tuple[float, float]:
        site, at = self.b.site, self.b.at
        fuel_kw = sum(unit.fuel_kw(unit.capacity_kw, 1.0) for unit in site.equipment.converters)
        cooling_kw = at.cooling_kw + sum(store.max_charge_kw for store in site.equipment.stores_on[COOLING])
        most_kw = fuel_kw + np.abs(site.plant_fuel_kw(GAS, at.heating_kw, cooling_kw) + at.other_gas_kw).max()
        most_kwh = float(most_kw * _MOST_HOURS + self.b.state.totals.get(GAS_KWH, 0.0))
        return -most_kwh, most_kwh
