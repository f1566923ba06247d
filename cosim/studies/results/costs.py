"""A run's costs and limits, worked out from its timeseries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.equipment.shapes.unit import ELECTRICITY, Quantity
from cosim.errors import warn
from cosim.hosts.inputs import Inputs
from cosim.loads.values.columns import REACTIVE
from cosim.plant.fuels import label
from cosim.sites.site import Site
from cosim.studies.results.existing import baseline_generation_kw, baseline_om_cost, existing_generators
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.ledgers import flexibility_cost, om_cost
from cosim.tariffs.bill import ELECTRIC_CATEGORIES, Line, itemise, itemise_gas, line
from cosim.tariffs.charges import Standby
from cosim.tariffs.tariff import Tariff

CATEGORIES = (*ELECTRIC_CATEGORIES, "gas", "fuel", "om", "curtailment", "carbon", "district")
_MISS_TOLERANCE = 1e-6  # SCIP's feasibility tolerance
_EXPORT_TOLERANCE = 1e-3
"""Of what the plant supplies. In closed loop it follows a nowcast, and the 32 prototypes export up to half of this."""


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
    flows: Flows | None,
    existing_kw: "pd.Series[float] | None" = None,
) -> list[Line]:
    """Without `flows`, it is the baseline's, in which the existing generators make `existing_kw`."""
    site, loads = inputs.case.site, inputs.loads
    existing_generation_kw = 0.0 if existing_kw is None else existing_kw
    # The simulation step may be finer than the data, which must not shorten the default window.
    keys = {"demand_window_minutes": tariff.window_minutes(inputs.data_minutes), "currency": site.currency_sign}
    return itemise(
        tariff.model_copy(update=keys),
        grid_kw,
        site.timezone,
        price,
        pd.Series(sum(flows.generator_kw), grid_kw.index) if flows else existing_kw,
        site.generator_capacity_kw if flows else sum(unit.capacity_kw for unit in existing_generators(site)),
        generation_kw=pd.Series(flows.generation_kw if flows else existing_generation_kw, grid_kw.index)
        + loads.get("existing_pv_kw", 0.0),
        reactive_kvar=loads.get(REACTIVE),
        checks_fit=flows is None,
    )


def baseline_electricity(
    inputs: Inputs, grid_kw: "pd.Series[float]", existing_kw: "pd.Series[float] | None" = None
) -> list[Line]:
    return _electricity(inputs, baseline_tariff(inputs.case.site), grid_kw, inputs.baseline_price, None, existing_kw)


def bill_lines(inputs: Inputs, timeseries: pd.DataFrame, flows: Flows, at: Conditions) -> pd.DataFrame:
    """Every line of every month, for the run and for the baseline."""
    site, timeline = inputs.case.site, inputs.timeline

    def other_lines(prefix: str) -> Iterator[Line]:
        gas = (site.baseline_gas if prefix else None) or site.gas
        yield from itemise_gas(gas, timeseries[f"{prefix}gas_kw"].to_numpy(), timeline)
        for name, fuel in site.other_fuels.items():
            kwh = timeseries[f"{prefix}{name}_kw"].to_numpy() * timeline.step_hours
            yield from _monthly(timeline, "fuel", label(name).capitalize(), kwh, "kWh", kwh * fuel.per_kwh)
        tonnes = timeseries[f"{prefix}emissions_kg"].to_numpy() / 1000
        yield from _monthly(timeline, "carbon", "Carbon price", tonnes, "t CO2", tonnes * site.carbon.price_per_tonne)
        for kind in ("heating", "cooling"):
            if f"{prefix}district_{kind}_kw" in timeseries:
                kwh = timeseries[f"{prefix}district_{kind}_kw"].to_numpy() * timeline.step_hours
                cost = kwh * getattr(site.district, f"{kind}_per_kwh")
                yield from _monthly(timeline, "district", f"District {kind}", kwh, "kWh", cost)

    generator_kw, price = timeseries["generator_kw"], timeseries.get("price_per_kwh")
    run = [*_electricity(inputs, site.tariff, timeseries["grid_kw"], price, flows), *other_lines("")]
    run += _monthly(timeline, "om", "O&M and starts", generator_kw * at.hours, "kWh", om_cost(flows, at))
    dropped_kwh = (sum(flows.curtailed_kw) + sum(flows.deferred_kw)) * at.hours
    run += _monthly(timeline, "curtailment", "Load shed or put off", dropped_kwh, "kWh", flexibility_cost(flows, at))
    existing_kw = baseline_generation_kw(site, timeseries)
    baseline = [*baseline_electricity(inputs, timeseries["baseline_grid_kw"], existing_kw), *other_lines("baseline_")]
    made_kwh = 0.0 if existing_kw is None else existing_kw * at.hours
    baseline += _monthly(
        timeline, "om", "O&M and starts", made_kwh, "kWh", baseline_om_cost(site, timeseries, at.hours)
    )
    frames = [pd.DataFrame(each).sort_values("month", kind="stable") for each in (run, baseline)]
    return pd.concat(frames, keys=["run", "baseline"], names=["case"]).reset_index("case").reset_index(drop=True)


def _monthly(
    timeline: Timeline, category: str, item: str, amount: Quantity, unit: str, cost: Quantity
) -> Iterator[Line]:
    sums = (np.bincount(timeline.month, np.zeros(timeline.steps) + values) for values in (amount, cost))
    for month, quantity, total in zip(timeline.months, *sums, strict=True):
        if total:
            yield line(month, category, item, quantity, unit, total)


def totals(bills: pd.DataFrame, case: str) -> dict[str, float]:
    costs = bills[bills["case"] == case].groupby("category")["cost"].sum()
    return {"total": float(costs.sum())} | {category: float(costs.get(category, 0.0)) for category in CATEGORIES}


def missed_limits(case: Case, timeline: Timeline, flows: Flows, at: Conditions) -> list[dict[str, Any]]:
    """Each limit that some month or year went over, and by how much. The user is warned of each."""
    missed = []
    for ledger in (ledger for ledger in case.ledgers if ledger.limit is not None):
        periods = timeline.months.strftime("%Y-%m" if ledger.per == "month" else "%Y")
        amounts = np.zeros(timeline.steps) + ledger.amount(flows, at)
        used = pd.Series(np.bincount(timeline.month, amounts)).groupby(periods).sum()
        over = used - (ledger.limit or 0)
        over = over[over > _MISS_TOLERANCE * (np.abs(amounts).sum() / len(used) + 1)]
        missed += [
            {"limit": ledger.label, "period": when, "missed_by": float(by), "unit": ledger.unit}
            for when, by in over.items()
        ]
        if len(over):
            warn(
                f"The limit on {ledger.label} was missed by {over.sum():,.1f} {ledger.unit} in {', '.join(over.index)}."
            )
    return [*missed, *_forced_stops(case, timeline, flows, at), *_forbidden_export(case, timeline, flows, at)]


def _forbidden_export(case: Case, timeline: Timeline, flows: Flows, at: Conditions) -> Iterator[dict[str, Any]]:
    """Export beyond the tariff's limit, be it from the site's equipment or from the building's own."""
    limit_kw = case.site.tariff.max_export_kw
    over_kw = np.maximum(flows.export_kw - flows.import_kw - limit_kw, 0)
    own_kwh = float(np.minimum(np.maximum(-at.electric_kw - limit_kw, 0), over_kw).sum() * timeline.step_hours)
    over_kwh = float(over_kw.sum() * timeline.step_hours)
    stored_kw = sum(flows.discharge_kw[store.key] for store in flows.equipment.stores_on[ELECTRICITY])
    supplied_kwh = np.sum(flows.supplied_kw(ELECTRICITY) + stored_kw) * at.hours
    if max(own_kwh, over_kwh - _EXPORT_TOLERANCE * supplied_kwh) > 0.01:
        rule = f"allows only {limit_kw:g} kW of export" if limit_kw else "allows no export"
        in_baseline = "" if case.site.existing else ", in the baseline too"
        cause = (
            f"The building's own generation makes {own_kwh:,.0f} kWh of it{in_baseline}. Turn that down in "
            "the model or the loads, or set tariff.export to what the utility allows."
            if own_kwh > 0.01
            else "The plant did not follow sudden falls in the load."
        )
        warn(f"{over_kwh:,.1f} kWh was exported, at up to {over_kw.max():,.1f} kW, though the tariff {rule}. {cause}")
        yield {"limit": "export", "period": "run", "missed_by": over_kwh, "unit": "kWh"}


def _forced_stops(case: Case, timeline: Timeline, flows: Flows, at: Conditions) -> Iterator[dict[str, Any]]:
    """Stops of an available unit that came too soon or too fast: the load fell below what it had to make."""
    hours, is_on_grid = timeline.step_hours, flows.islanded == 0
    for unit, kw, available in zip(case.site.units, flows.generator_kw, at.available, strict=True):
        change = np.diff((kw > 0) * 1, prepend=0)
        stops = np.flatnonzero(change < 0)
        short_hours = unit.limits.min_up_hours - (stops - np.flatnonzero(change > 0)[: len(stops)]) * hours
        steep_kw = kw[stops - 1] - max((unit.limits.ramp_kw_per_hour or np.inf) * hours, unit.min_kw)
        for limit, over, measure in ("minimum up time", short_hours, "h"), ("ramp limit", steep_kw, "kW"):
            if len(over := over[(over > 2e-3) & (available[stops] > 0) & is_on_grid[stops]]):
                name = f"{limit} of generator {unit.name}"
                warn(f"The {name} was broken {len(over)} times ({over.sum():,.1f} {measure} in all), to avoid export.")
                yield {"limit": name, "period": "run", "missed_by": float(over.sum()), "unit": measure}
