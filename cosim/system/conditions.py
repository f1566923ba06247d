"""What the site faces in a step: loads, prices, sun and outages. Each is a number, or an array for many steps."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.base import ELECTRICITY, HEAT, BaseUnit
from cosim.equipment.shapes.setpoint import Setpoint
from cosim.maths.quantities import Numbers, Q, positive, smaller, where
from cosim.plant.fuels import GAS
from cosim.sites.site import Site

ELECTRIC, HEATING, COOLING_LOAD, OTHER_GAS, BUY, SELL, CARBON = range(7)
FIXED_ROWS = 7
CALL_ROWS = 3
"""For each programme of demand response: the payment, the price of a shortfall, and that price times the target."""
Table = FloatArray | Sequence[Numbers]
"""A row for each quantity."""


class Rows:
    """Where each quantity lies in a table of conditions."""

    def __init__(self, site: Site) -> None:
        equipment, self.count = site.equipment, FIXED_ROWS
        self.sources = self._next(len(equipment.sources))
        self.other_fuels = self._next(len(site.fuels.listed))
        self.alert = self._next(site.tariff.has_system_peaks)
        self.outdoor = self._next(site.follows_weather)
        self.periods = self._next(site.netted_periods)
        self.available = self._next(len(equipment.interruptible))
        self.flexible = self._next(sum(1 + len(load.limit_columns) for load in equipment.flexible))
        """What each could take away, and then their `limit_columns`."""
        self.at_step_end = list(range(self.flexible.start + len(equipment.flexible), self.flexible.stop, 2))
        """What may wait is a level at a step's end, where the other rows are means over the step."""
        self.setpoints = self._next(len(equipment.setpoints))
        self.calls = self._next(CALL_ROWS * len(site.demand_response))
        self.available_keys = [unit.key for unit in equipment.interruptible]
        self.all_available: dict[str, Numbers] = dict.fromkeys(equipment.by_key, 1.0)
        self.parts = [(unit.key, unit.runs_with) for unit in equipment.units if unit.runs_with]

    def _next(self, count: int) -> slice:
        first, self.count = self.count, self.count + count
        return slice(first, self.count)


class Conditions:
    """Loads, prices and what each unit could do, from a table."""

    def __init__(self, site: Site, rows: Rows, table: Table, hours: Numbers) -> None:
        self.site, self.hours = site, hours
        self.electric_kw: Numbers = table[ELECTRIC]
        self.heating_kw: Numbers = table[HEATING]
        self.cooling_kw: Numbers = table[COOLING_LOAD]
        self.other_gas_kw: Numbers = table[OTHER_GAS]
        self.buy_price: Numbers = table[BUY]
        self.sell_price: Numbers = table[SELL]
        self.grid_kg_per_kwh: Numbers = table[CARBON]
        self.period_shares = table[rows.periods]
        self.alert_price: Numbers = table[rows.alert.start] if rows.alert.stop > rows.alert.start else 0.0
        """The part of `buy_price` that is the expected cost of a system peak."""

        self.calls = table[rows.calls]

        self.available = rows.all_available.copy()
        """By key: 1 if a unit may run, 0 if not, and a share where steps or scenarios are merged."""
        self.available.update(zip(rows.available_keys, table[rows.available], strict=True))
        for part, whole in rows.parts:
            self.available[part] = self.available[whole]
        self.most_kw: dict[str, Numbers] = {}
        """By key: the most that a converter, a source or a flexible load could give, whatever it did before."""
        load_kw = positive(self.electric_kw)
        self._rate_units(rows, table, load_kw)
        self._rate_backups(rows, table, load_kw)
        self.setpoint_shares: dict[Setpoint, Numbers] = dict(
            zip(site.equipment.setpoints, table[rows.setpoints], strict=True)
        )
        """For each setpoint that may move, the share of its zones that are not set back."""
        self.own_surplus_kw = load_kw - self.electric_kw
        """What the building exports by itself, which it may go on doing."""
        self.max_export_kw = site.tariff.max_export_kw + self.own_surplus_kw

    def _rate_units(self, rows: Rows, table: Table, load_kw: Numbers) -> None:
        equipment, most_kw, available = self.site.equipment, self.most_kw, self.available
        capacities_kw, self.power_draws = equipment.rated_kw, equipment.draws[ELECTRICITY]
        if self.site.follows_weather:
            capacities_kw = self._follow_weather(table[rows.outdoor.start])
        for key, kw in capacities_kw.items():
            most_kw[key] = kw * available[key]
        self.source_kw: dict[str, Numbers] = {ELECTRICITY: 0.0, HEAT: 0.0}
        """What the sources on each bus could give."""
        for source, kw in zip(equipment.sources, table[rows.sources], strict=True):
            most_kw[source.key] = positive(kw) * available[source.key]
            self.source_kw[source.bus] = self.source_kw[source.bus] + most_kw[source.key]
        self.pv_kw, self.solar_heat_kw = self.source_kw[ELECTRICITY], self.source_kw[HEAT]
        self.waiting: dict[str, tuple[Numbers, Numbers]] = {}
        """By the key of each load that has `limit_columns`: their values."""
        row = rows.flexible.start + len(equipment.flexible)
        for load, kw in zip(equipment.flexible, table[rows.flexible], strict=False):
            if load.limit_columns:
                self.waiting[load.key], row = (positive(table[row]), positive(table[row + 1])), row + 2
            most_kw[load.key] = positive(kw) if load.limit_columns else smaller(kw * available[load.key], load_kw)
            load_kw = positive(load_kw - most_kw[load.key])

    def _follow_weather(self, outdoor_c: Numbers) -> dict[str, Numbers]:
        """Returns the converters' capacities. The temperature is NaN where it is unknown."""
        self.outdoor_c = outdoor_c
        is_unknown = np.isnan(outdoor_c) if isinstance(outdoor_c, np.ndarray) else math.isnan(outdoor_c)
        units = {unit.key: unit for unit in self.site.equipment.converters}
        each_c = {key: where(is_unknown, unit.rating_outdoor_c, outdoor_c) for key, unit in units.items()}
        self.power_draws = [(key, units[key].power_per_kw(each_c[key]), per_on) for key, _, per_on in self.power_draws]
        return {key: unit.capacity_at_kw(each_c[key]) for key, unit in units.items()}

    def _rate_backups(self, rows: Rows, table: Table, load_kw: Numbers) -> None:
        """What each kW that is taken off the boiler and the chiller saves, and how much can be taken off."""
        site, boiler, chiller = self.site, self.site.boiler, self.site.chiller
        # One that is down sheds its whole load.
        cooling_relief_kw = where(self.available[chiller.key] < 1, self.cooling_kw, site.cooling_capacity_kw)
        heating_relief_kw = where(self.available[boiler.key] < 1, self.heating_kw, site.heat_capacity_kw)
        self.electric_per_cooling = chiller.electric.saved_per_kw(self.cooling_kw, cooling_relief_kw)
        self.other_fuel_kw = {GAS: self.other_gas_kw}
        if site.fuels.listed:
            self.other_fuel_kw |= zip(site.fuels.listed, table[rows.other_fuels], strict=True)
        self.fuel_per_heat: dict[str, Numbers] = {}
        for name, curve in boiler.fuels.items():
            per_heat = curve.saved_per_kw(self.heating_kw, heating_relief_kw)
            # Other use below zero marks a boiler that burns less than its curve says, and so can save less.
            if boiler.part_load and name in self.other_fuel_kw:
                other_kw = self.other_fuel_kw[name]
                per_heat = per_heat + other_kw * (other_kw < 0) * (self.heating_kw > 0) / (self.heating_kw + 1e-9)
            self.fuel_per_heat[name] = positive(per_heat)
        # No more chiller or heater power can be saved than the building draws.
        self.usable_cooling_kw = smaller(self.cooling_kw, load_kw / (self.electric_per_cooling + 1e-12))
        self.usable_heating_kw = self.heating_kw
        if boiler.electric_per_kw:
            self.usable_heating_kw = smaller(self.heating_kw, load_kw / boiler.electric_per_kw)

    def reduced(self, electric_kw: Numbers, share: Numbers) -> Self:
        """With a smaller electric load, in which only a share of the electric heating and cooling goes on."""
        at = copy.copy(self)
        at.electric_kw, at.usable_cooling_kw = electric_kw, self.usable_cooling_kw * share
        if self.site.boiler.electric_per_kw:
            at.usable_heating_kw = self.usable_heating_kw * share
        return at

    def with_plant_off(self) -> Self:
        """With nothing available but the building's own boiler and chiller."""
        at = copy.copy(self)
        at.available = self.available | dict.fromkeys(self.site.equipment.output_keys, 0.0)
        at.most_kw, at.source_kw = dict.fromkeys(self.most_kw, 0.0), dict.fromkeys(self.source_kw, 0.0)
        at.pv_kw = at.solar_heat_kw = 0.0
        return at

    def without(self, units: Iterable[BaseUnit]) -> Self:
        """With some converters stopped."""
        at = copy.copy(self)
        at.most_kw = self.most_kw | {unit.key: 0.0 for unit in units}
        return at

    def response(
        self, setpoint: Setpoint, offset_c: Q, lags_kw: Sequence[Q], above_zero: Callable[[Q], Q]
    ) -> tuple[dict[str, Q], list[Q]]:
        share = self.setpoint_shares[setpoint]
        return setpoint.advance(offset_c, share, lags_kw, self.hours, self.outdoor_c, self.electric_kw, above_zero)

    def offset_range_c(self, setpoint: Setpoint) -> tuple[Numbers, Numbers]:
        return setpoint.range_c(self.setpoint_shares[setpoint], self.available[setpoint.unit_key])

    def power_kw(self, key: str, output_kw: Numbers, on: Numbers) -> Numbers:
        """The electricity that a converter draws."""
        return sum(output_kw * per_kw + on * per_on for each, per_kw, per_on in self.power_draws if each == key)
