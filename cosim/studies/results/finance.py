"""Whether an investment pays."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.unit import Unit
from cosim.io.schema import LARGEST
from cosim.maths.quantities import N, Numbers
from cosim.sites.site import Site
from cosim.sites.study_settings import Economics
from cosim.studies.results.purchases import incentives_for, purchases, rated_kw
from cosim.tariffs.riders import ELECTRIC_CATEGORIES

STREAMS = {
    "electricity": (*ELECTRIC_CATEGORIES, "demand_response"),
    "gas": ("gas",),
    "fuel": ("fuel", "district"),
    "upkeep": ("om", "curtailment", "carbon"),
}
"""The categories of the bill that escalate together. Gas service is billed under "fixed", and goes with that."""
ByYear = Mapping[str, Numbers]
"""Each value is that of every year, or an array with one for each year of the horizon. Prices are the first year's."""
SWING = 0.2  # a judgement: about the error of an early cost estimate
_UNIT_FLOWS = ("capital", "grants", "tax_credit", "production_incentive", "replacements", "residual_value")

# Percent a year, half-year convention: IRS Publication 946, Table A-1.
_MACRS = {
    "macrs-5": (20, 32, 19.2, 11.52, 11.52, 5.76),
    "macrs-7": (14.29, 24.49, 17.49, 12.49, 8.93, 8.92, 8.93, 4.46),
    "macrs-15": (5, 9.5, 8.55, 7.7, 6.93, 6.23, 5.9, 5.9, 5.91, 5.9, 5.91, 5.9, 5.91, 5.9, 5.91, 2.95),
}


def discount_factors(rate: float, periods: int) -> FloatArray:
    """For amounts at the end of each period."""
    return (1.0 + rate) ** -np.arange(1.0, periods + 1)


def annuity(rate: float, periods: int) -> float:
    """The present worth of 1 a period."""
    return float(discount_factors(rate, periods).sum())


def growth(changes: Sequence[float], years: int) -> FloatArray:
    """Each year's level against the first's."""
    return np.cumprod([1.0, *(1 + changes[min(year, len(changes) - 1)] for year in range(years - 1))])


def levelised(changes: Sequence[float], economics: Economics) -> float:
    """The constant level with the same present worth."""
    factors = discount_factors(economics.discount_rate, economics.years)
    return float(growth(changes, economics.years) @ factors / factors.sum())


def stream_growth(economics: Economics) -> dict[str, FloatArray]:
    """For each of `STREAMS`, each year's prices against the first's."""
    rise, years, given = economics.escalation, economics.years, np.array(economics.gas_prices[: economics.years])
    gas = fuel = growth(rise.fuel_price, years)
    if len(given):
        gas = np.append(given, given[-1] * fuel[len(given) :] / fuel[len(given) - 1]) / given[0]
    each = growth(rise.electricity_price, years), gas, fuel, growth(rise.om_cost, years)
    return dict(zip(STREAMS, each, strict=True))


def stream_levels(economics: Economics) -> dict[str, float]:
    """The same, levelised."""
    factors = discount_factors(economics.discount_rate, economics.years)
    return {name: float(each @ factors / factors.sum()) for name, each in stream_growth(economics).items()}


def depreciation(economics: Economics, years: int | None = None) -> FloatArray:
    """The share of a purchase written off in each year that it is kept. By default that is the horizon."""
    years, method = years or economics.years, economics.depreciation
    if method not in _MACRS:
        return np.full(years, (method == "straight-line") / years)
    shares = np.array(_MACRS[method]) / 100
    return np.bincount(np.minimum(np.arange(len(shares)), years - 1), shares, years).astype(float)


def net_present_value(capital: float, savings: float | FloatArray, economics: Economics) -> float:
    """After tax: PW(savings · (1 − t)) − capital + PW(t · depreciation), as in Hudson 2005."""
    flows = savings - economics.tax_rate * (savings - capital * depreciation(economics))
    return float(flows @ discount_factors(economics.discount_rate, economics.years) - capital)


def internal_rate(capital: float, flows: FloatArray) -> float | None:
    """The discount rate at which the NPV is zero, if there is exactly one."""
    roots = np.roots([*flows[::-1], -capital])
    rates = [1 / root.real - 1 for root in roots if abs(root.imag) < 1e-9 and root.real > 1e-9]
    return float(rates[0]) if len(rates) == 1 else None


def break_even_capital(savings_per_year: float, economics: Economics) -> float:
    """The loan whose monthly payments equal the savings (Flores et al. 2014, eq. 14)."""
    return savings_per_year / 12 * annuity(economics.loan_rate / 12, economics.loan_years * 12)


def system_efficiency(useful_kwh: float, grid_kwh: float, burnt_kwh: float, economics: Economics) -> float | None:
    """End-use loads over fuel, the grid's included (Stadler et al. 2006, note 8)."""
    fuel_kwh = grid_kwh / economics.grid_efficiency + burnt_kwh
    return useful_kwh / fuel_kwh if fuel_kwh > 0 else None


def _unit_flows(unit: Unit, output_kwh: Numbers, economics: Economics) -> dict[str, FloatArray]:
    """What owning a unit brings in each year from 0, before tax, and what it writes off. Costs are negative."""
    horizon, cost, life = economics.years, unit.installed_cost, unit.life_years or economics.years
    flows: dict[str, FloatArray] = {name: np.zeros(horizon + 1) for name in (*_UNIT_FLOWS, "depreciation")}
    for incentive in incentives_for(unit, economics):
        flows["grants"][0] = min(flows["grants"][0] + incentive.grant_per_kw * rated_kw(unit), cost)
        flows["tax_credit"][1] = min(flows["tax_credit"][1] + incentive.tax_credit * cost, cost)
        paid_kwh = (output_kwh + np.zeros(horizon))[: incentive.production_years]
        flows["production_incentive"][1:][: incentive.production_years] += incentive.production_per_kwh * paid_kwh
    flows["capital"][0] = -cost
    # 26 U.S.C. 50(c)(3) takes half of an energy credit off the basis.
    basis, bonus, paid = cost - flows["tax_credit"][1] / 2, economics.bonus_depreciation, cost
    flows["depreciation"][1] = basis * bonus
    prices = growth(economics.escalation.equipment_cost, horizon + 1)
    for bought in range(0, horizon, life):
        if bought:
            paid = (cost if unit.replacement_cost is None else unit.replacement_cost) * prices[bought]
            flows["replacements"][bought], basis, bonus = -paid, paid, 0.0
        kept = min(life, horizon - bought)
        flows["depreciation"][bought + 1 :][:kept] += basis * (1 - bonus) * depreciation(economics, kept)
    flows["residual_value"][horizon] = paid * (1 - kept / life)
    return flows


def cash_flow(units: Sequence[Unit], saved: ByYear, output_kwh: ByYear, economics: Economics) -> dict[str, FloatArray]:
    """Columns by year from 0. `saved` is by category of the bill, and `output_kwh` by unit."""
    streams = by_stream(saved)
    streams["upkeep"] -= sum(unit.fixed_om_per_year for unit in units)
    parts = {name: np.append(0, streams[name] * each) for name, each in stream_growth(economics).items()}
    parts["fuel"] += parts.pop("gas")
    savings: FloatArray = np.sum(list(parts.values()), axis=0)
    each = [_unit_flows(unit, output_kwh.get(unit.key, 0.0), economics) for unit in units]
    own: dict[str, Any] = {
        name: sum((one[name] for one in each), savings * 0.0) + 0.0 for name in (*_UNIT_FLOWS, "depreciation")
    }
    income = savings + own["production_incentive"] - own["depreciation"]
    income[1] += own["grants"][0]
    # What is left has been written off by then, so all of its value is income. With no depreciation, none is.
    income += own["residual_value"] * (economics.depreciation != "none")
    tax = economics.tax_rate * income
    flows = savings + sum(own[name] for name in _UNIT_FLOWS) - tax
    worth = flows * np.append(1, discount_factors(economics.discount_rate, economics.years))
    table = {"year": np.arange(len(flows)), **{f"{name}_savings": part for name, part in parts.items()}}
    table |= {name: column for name, column in own.items() if name == "depreciation" or column.any()}
    return table | {"tax": tax, "cash_flow": flows, "present_worth": worth, "cumulative_present_worth": worth.cumsum()}


def present_value(units: Sequence[Unit], saved: ByYear, output_kwh: ByYear, economics: Economics) -> float:
    return float(cash_flow(units, saved, output_kwh, economics)["present_worth"].sum())


def outlay_for(units: Sequence[Unit], economics: Economics) -> float:
    """The capital, less grants and tax credits."""
    flows = [_unit_flows(unit, 0.0, economics) for unit in units]
    return -float(sum(each[name].sum() for each in flows for name in ("capital", "grants", "tax_credit")))


def in_year_one(values: ByYear) -> dict[str, float]:
    return {key: float(np.ravel(value)[0]) for key, value in values.items()}


def by_stream(saved: Mapping[str, N]) -> dict[str, N]:
    return {name: cast(N, sum(saved.get(key, 0.0) for key in categories)) for name, categories in STREAMS.items()}


def appraise(site: Site, saved: ByYear, years_run: float = 1.0, output_kwh: ByYear | None = None) -> dict[str, Any]:
    """The site's purchases. `saved` is by category of the bill, and `output_kwh` by unit, over the years run."""
    economics, units = site.economics, purchases(site)
    yearly = ({key: total / years_run for key, total in each.items()} for each in (saved, output_kwh or {}))
    table = cash_flow(units, next(yearly), next(yearly), economics)
    capital, flows = sum(unit.installed_cost for unit in units), table["cash_flow"]
    savings = float(sum(column[1] for name, column in table.items() if name.endswith("_savings")))
    income = savings + float(table.get("production_incentive", (0, 0))[1])
    return {
        "capital_cost": capital,
        "first_year_savings": savings,
        "npv": float(table["present_worth"].sum()),
        "irr": internal_rate(-flows[0], flows[1:]),
        "simple_payback_years": max(outlay_for(units, economics), 0) / income if income > 0 else None,
        "break_even_capital_cost": break_even_capital(savings, economics),
        "cash_flow": [
            dict(zip(table, row, strict=True)) for row in zip(*(each.tolist() for each in table.values()), strict=True)
        ],
    }


def full_appraisal(site: Site, saved: ByYear, output_kwh: ByYear) -> dict[str, Any]:
    """With the capital at which the NPV is zero, if there is one. Replacements and tax credits scale with it."""
    from scipy.optimize import brentq  # slow to load

    def npv(factor: float) -> float:
        return present_value([unit.at_cost(factor) for unit in purchases(site)], saved, output_kwh, site.economics)

    found = appraise(site, saved, 1, output_kwh)
    factor = brentq(npv, 0, LARGEST) if npv(0) > 0 > npv(LARGEST) else None
    return found | {"zero_npv_capital_cost": factor and factor * found["capital_cost"]}


def owed_after(years: float, appraisal: Mapping[str, Any]) -> float:
    """The capital that a simple payback has not yet returned after so many years."""
    payback = appraisal["simple_payback_years"]
    return float(appraisal["capital_cost"] * (1 if payback is None else max(1 - years / max(payback, 1e-9), 0)))


def sensitivity(site: Site, saved: ByYear, output_kwh: ByYear) -> dict[str, list[float]]:
    """The NPV with a price or the capital cost `SWING` lower and higher, and the dispatch as it was."""

    def npv(stream: str, factor: float) -> float:
        units, scaled = purchases(site), {key: saved.get(key, 0.0) * factor for key in STREAMS.get(stream, ())}
        if stream not in STREAMS:
            units = [unit.at_cost(factor) for unit in units]
        return present_value(units, {**saved, **scaled}, output_kwh, site.economics)

    names = {"gas_price": "gas", "electricity_price": "electricity", "capital_cost": ""}
    names |= {"other_fuel_price": "fuel"} if np.any(by_stream(saved)["fuel"]) else {}
    return {name: [npv(stream, 1 - SWING), npv(stream, 1 + SWING)] for name, stream in names.items()}
