"""The model's own units in a result. They run in the baseline too, so their costs fall on both sides."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.existing import is_existing
from cosim.equipment.shapes.store import Store
from cosim.errors import warn
from cosim.maths.quantities import Numbers
from cosim.sites.site import Site
from cosim.system.flows import Flows

_NOTABLE = 0.05  # of a battery's discharge; a judgement
_TRACE_KWH = 0.01


def existing_generators(site: Site) -> Sequence[Converter]:
    return [unit for unit in site.existing if isinstance(unit, Converter)]


def baseline_generation_kw(site: Site, timeseries: pd.DataFrame) -> "pd.Series[float] | None":
    names = [f"baseline_{unit.key}_kw" for unit in existing_generators(site)]
    return timeseries[names].sum(axis=1) if names else None


def baseline_om_cost(site: Site, timeseries: pd.DataFrame, hours: float) -> Numbers:
    """At each step, by the same rule as the run's."""
    cost: Numbers = 0.0
    units: list[Converter | Store] = [*site.equipment.converters, *site.stores.values()]
    for unit in filter(is_existing, units):
        kw = timeseries[f"baseline_{unit.key}_kw"].clip(lower=0).to_numpy()
        cost = cost + kw * hours * unit.om_per_kwh
        if isinstance(unit, Converter):
            cost = cost + (np.diff((kw > 0) * 1, prepend=0) > 0) * unit.limits.start_cost
    return cost


def with_metered_fuel(site: Site, timeseries: pd.DataFrame, flows: Flows[Numbers]) -> pd.DataFrame:
    """The generators' fuel, with the engine's figure in place of an existing unit's fitted line where it has one."""
    units = site.equipment.converters_on[ELECTRICITY]
    each = [np.asarray(timeseries.get(f"{unit.key}_fuel_kw", flows.fuel_kw(unit))) for unit in units]
    return timeseries.assign(generator_fuel_kw=sum(each)) if each else timeseries


def warn_of_unlike_baseline(site: Site, timeseries: pd.DataFrame, hours: float) -> None:
    """Where a part of the savings is not what better control is worth."""
    limit_kw = (site.baseline_tariff or site.tariff).max_export_kw
    over_kw = (-timeseries["baseline_grid_kw"] - limit_kw).clip(
        lower=0, upper=timeseries["baseline_existing_kw"].clip(lower=0)
    )
    if (over_kwh := over_kw.sum() * hours) > _TRACE_KWH:
        warn(
            f"Under the model's own scheme, the existing units export {over_kwh:,.0f} kWh more than the tariff allows. "
            "Savings are counted against that baseline, so check that the real plant runs that way."
        )
    for key, store in site.stores.items():
        if is_existing(store):
            names = (f"{key}_usable_kwh", f"{key}_kwh", f"{store.total_name()}h")
            run_kwh = timeseries[next(name for name in names if name in timeseries)].iloc[-1]
            usual_kwh = timeseries[f"baseline_{key}_usable_kwh"].iloc[-1]
            given_kwh = (
                timeseries[f"{key}_kw" if f"{key}_kw" in timeseries else store.total_name()].clip(lower=0).sum() * hours
            )
            if abs(run_kwh - usual_kwh) > max(_NOTABLE * given_kwh, _TRACE_KWH):
                warn(
                    f"The existing {key.replace('_', ' ', 1)} ends with {max(run_kwh, 0):,.0f} kWh, against "
                    f"{max(usual_kwh, 0):,.0f} kWh in the baseline. The difference is not priced, so savings are too "
                    f"{'high' if run_kwh < usual_kwh else 'low'} by its value. A longer period makes that matter less."
                )
