"""What the building's meters cost, for choosing between ways to run its chillers."""

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.control.marginal_prices import demand_rates, marginal_prices
from cosim.errors import muted
from cosim.hosts.inputs import prepare
from cosim.hosts.outdoors import with_events
from cosim.plant.fuels import GAS
from cosim.sites.site import Site
from cosim.tariffs.bill import itemise, itemise_gas

GRID, _GAS = "grid_kw", f"{GAS}_kw"
_PRICING = {"building", "period", "timezone", "tariff", "gas", "fuels", "district", "carbon"}


class MeterPrices:
    def __init__(self, site: Site, readings: pd.DataFrame) -> None:
        """`readings` are the baseline's."""
        bare = Site(**{key: getattr(site, key) for key in site.model_fields_set & _PRICING})
        with muted():
            loads = pd.DataFrame({"electric_kw": readings[GRID], "other_gas_kw": readings[_GAS]})
            self._site, self._inputs = bare, prepare(bare, loads, "the baseline run", is_closed_loop=True)
        drawn = with_events(site, loads, self._inputs.timeline).demand_response
        self._events = [(programme, event) for programme in drawn for event in programme.events or ()]
        per_kg = site.carbon.price_per_tonne / 1000
        self._flat = {f"{name}_kw": f.per_kwh + (f.kg_per_kwh or 0) * per_kg for name, f in site.other_fuels.items()}
        self._flat |= {f"district_{use}_kw": getattr(site.district, f"{use}_per_kwh") for use in ("heating", "cooling")}

    def by_step(self) -> dict[str, FloatArray]:
        """Per kWh. A demand charge is spread over its hours: that is its worth to a choice that holds through them."""
        case, timeline = self._inputs.case, self._inputs.timeline
        control, edges = case.timeline, case.timeline.month_edges
        table = case.actual_table(self._inputs.loads, 1.0, case.rates.alert_price)[:, 0]
        months = (case.conditions(table[:, slice(*edges[m : m + 2])], 1.0) for m in range(len(control.months)))
        adder, gas = np.array([marginal_prices(case, m, at) for m, at in enumerate(months)])[control.month].T
        grid = case.conditions(table, 1.0).buy_price + adder
        for charge, rates in zip(case.site.tariff.peaks, demand_rates(case), strict=True):
            period = control.day if charge.per == "day" else control.month
            grid = grid + rates / np.maximum(np.bincount(period, rates > 0)[period] * control.step_hours, 1e-9)
        for programme, event in self._events:
            worth = programme.payment_per_kwh + programme.payment_per_kw_month / event.hours
            grid = grid + worth * control.overlaps(event.start, event.end)
        flat = {meter: np.full(timeline.steps, price) for meter, price in self._flat.items()}
        return {GRID: control.resample(grid, timeline), _GAS: control.resample(gas, timeline), **flat}

    def cost(self, readings: pd.DataFrame) -> float:
        """By the tariff's own bill."""
        site, timeline, carbon = self._site, self._inputs.timeline, self._site.carbon
        with muted():
            lines = itemise(site.tariff, readings[GRID], site.timezone, self._inputs.loads["price_per_kwh"])
        lines += itemise_gas(site.gas, readings[_GAS].to_numpy(), timeline)
        kg = readings[GRID] * carbon.grid_factors(site.law_years(timeline)) + readings[_GAS] * carbon.gas_kg_per_kwh
        per_hour = (
            sum(readings[meter] * price for meter, price in self._flat.items()) + kg * carbon.price_per_tonne / 1e3
        )
        return sum(line.cost for line in lines) + float(per_hour.sum() * timeline.step_hours)
