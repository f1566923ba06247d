"""A run's costs, worked out from its timeseries."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.hosts.inputs import Inputs
from cosim.loads.values.columns import REACTIVE
from cosim.maths.quantities import Numbers
from cosim.plant.fuels import label
from cosim.sites.site import Site
from cosim.studies.results.demand_response import CATEGORY as PAYMENTS
from cosim.studies.results.demand_response import payment_lines
from cosim.studies.results.existing import baseline_generation_kw, baseline_om_cost, existing_generators
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.ledgers import carbon_limits_kg, flexibility_cost, om_cost
from cosim.tariffs.bill import itemise, itemise_gas
from cosim.tariffs.charges import Standby
from cosim.tariffs.riders import ELECTRIC_CATEGORIES
from cosim.tariffs.statement import Line, line
from cosim.tariffs.tariff import Tariff

CATEGORIES = (*ELECTRIC_CATEGORIES, "gas", "fuel", "om", "curtailment", "carbon", "district", PAYMENTS)


def baseline_tariff(site: Site) -> Tariff:
    """Without one of its own, the site's tariff less what comes with having a generator, unless it had one."""
    if own := site.baseline_tariff:
        return own
    if existing_generators(site):
        return site.tariff
    demand = tuple(charge.model_copy(update={"at_maximum": False}) for charge in site.tariff.demand)
    return Tariff.model_validate(
        {key: getattr(site.tariff, key) for key in Tariff.model_fields} | {"standby": Standby(), "demand": demand}
    )


def _electricity(
    inputs: Inputs,
    tariff: Tariff,
    grid_kw: "pd.Series[float]",
    price: "pd.Series[float] | None",
    run: pd.DataFrame | None,
    existing_kw: "pd.Series[float] | None" = None,
    has_grid: Numbers = 1.0,
) -> list[Line]:
    """Without the `run`'s series, it is the baseline's, in which the existing generators make `existing_kw`."""
    site, loads = inputs.case.site, inputs.loads
    generation_kw = pd.Series(0.0, grid_kw.index) if run is None else run["supplied_kw"]
    if existing_kw is not None:
        generation_kw = generation_kw + existing_kw
    # The simulation step may be finer than the data, which must not shorten the default window.
    keys = {"demand_window_minutes": tariff.window_minutes(inputs.data_minutes), "currency": site.currency_sign}
    return itemise(
        tariff.model_copy(update=keys),
        grid_kw,
        site.timezone,
        price,
        existing_kw if run is None else run["made_kw"],
        sum(unit.capacity_kw for unit in existing_generators(site)) if run is None else site.generator_capacity_kw,
        # Nothing is sold in a grid outage.
        generation_kw=(generation_kw + loads.get("existing_pv_kw", 0.0)) * has_grid,
        reactive_kvar=loads.get(REACTIVE),
        checks_fit=run is None,
    )


def baseline_electricity(
    inputs: Inputs, grid_kw: "pd.Series[float]", existing_kw: "pd.Series[float] | None" = None, has_grid: Numbers = 1.0
) -> list[Line]:
    tariff = baseline_tariff(inputs.case.site)
    return _electricity(inputs, tariff, grid_kw, inputs.baseline_price, None, existing_kw, has_grid)


@dataclass
class Billed:
    """All that the bills depend on, so that parts of two runs can be billed together."""

    inputs: Inputs
    series: pd.DataFrame

    @classmethod
    def of(cls, inputs: Inputs, timeseries: pd.DataFrame, flows: Flows[Numbers], at: Conditions) -> "Billed":
        more = {
            "supplied_kw": flows.supplied_kw(ELECTRICITY),
            "made_kw": flows.made_kw(ELECTRICITY),
            "dropped_kw": flows.output_of(inputs.case.site.flexible),
            "om_cost": om_cost(flows, at),
            "flexibility_cost": flexibility_cost(flows, at),
            "grid_available": ~inputs.is_grid_down * 1.0,
        }
        return cls(inputs, timeseries.assign(**more))


def bill_lines(inputs: Inputs, timeseries: pd.DataFrame) -> pd.DataFrame:
    """Every line of every month, for the run and for the baseline, from `Billed.series`."""
    site, timeline = inputs.case.site, inputs.timeline

    def other_lines(prefix: str) -> Iterator[Line]:
        gas = (site.baseline_gas if prefix else None) or site.gas
        yield from itemise_gas(gas, timeseries[f"{prefix}gas_kw"].to_numpy(), timeline)
        for name, fuel in site.other_fuels.items():
            kwh = timeseries[f"{prefix}{name}_kw"].to_numpy() * timeline.step_hours
            yield from _monthly(timeline, "fuel", label(name).capitalize(), kwh, "kWh", kwh * fuel.per_kwh)
        tonnes = timeseries[f"{prefix}emissions_kg"].to_numpy() / 1000
        yield from _monthly(timeline, "carbon", "Carbon price", tonnes, "t CO2", tonnes * site.carbon.price_per_tonne)
        yield from _carbon_penalty(site, timeline, tonnes)
        for kind in ("heating", "cooling"):
            if f"{prefix}district_{kind}_kw" in timeseries:
                kwh = timeseries[f"{prefix}district_{kind}_kw"].to_numpy() * timeline.step_hours
                cost = kwh * getattr(site.district, f"{kind}_per_kwh")
                yield from _monthly(timeline, "district", f"District {kind}", kwh, "kWh", cost)

    def each(name: str) -> FloatArray:
        return timeseries[name].to_numpy()

    price, has_grid, hours = timeseries.get("price_per_kwh"), each("grid_available"), timeline.step_hours
    run = [
        *_electricity(inputs, site.tariff, timeseries["grid_kw"], price, timeseries, None, has_grid),
        *other_lines(""),
    ]
    run += _monthly(timeline, "om", "O&M and starts", each("generator_kw") * hours, "kWh", each("om_cost"))
    dropped_kwh = each("dropped_kw") * hours
    run += _monthly(timeline, "curtailment", "Load shed or put off", dropped_kwh, "kWh", each("flexibility_cost"))
    run += payment_lines(inputs, timeseries)
    existing_kw = baseline_generation_kw(site, timeseries)
    baseline = baseline_electricity(inputs, timeseries["baseline_grid_kw"], existing_kw, has_grid)
    baseline += other_lines("baseline_")
    made_kwh = 0.0 if existing_kw is None else existing_kw.to_numpy() * hours
    baseline += _monthly(
        timeline, "om", "O&M and starts", made_kwh, "kWh", baseline_om_cost(site, timeseries, timeline.step_hours)
    )
    frames = [pd.DataFrame(each).sort_values("month", kind="stable") for each in (run, baseline)]
    return pd.concat(frames, keys=["run", "baseline"], names=["case"]).reset_index("case").reset_index(drop=True)


def _carbon_penalty(site: Site, timeline: Timeline, tonnes: FloatArray) -> Iterator[Line]:
    """It lands in the last month of each calendar year. A part of a year has that part of the limit."""
    if not site.carbon.penalty_per_tonne:
        return
    years, over = site.law_years(timeline), tonnes - carbon_limits_kg(site, timeline) / 1000
    for year in np.unique(years):
        if (excess := float(over[years == year].sum())) > 0:
            month, cost = timeline.months[timeline.month[years == year][-1]], excess * site.carbon.penalty_per_tonne
            yield line(month, "carbon", "Penalty above the carbon limit", excess, "t CO2", cost)


def _monthly(timeline: Timeline, category: str, item: str, amount: Numbers, unit: str, cost: Numbers) -> Iterator[Line]:
    sums = (np.bincount(timeline.month, np.zeros(timeline.steps) + values) for values in (amount, cost))
    for month, quantity, total in zip(timeline.months, *sums, strict=True):
        if total:
            yield line(month, category, item, quantity, unit, total)


def totals(bills: pd.DataFrame, case: str) -> dict[str, float]:
    costs = bills[bills["case"] == case].groupby("category")["cost"].sum()
    return {"total": float(costs.sum())} | {category: float(costs.get(category, 0.0)) for category in CATEGORIES}
