"""What an outage meets at each step of the period, and what it starts with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.control.strategies import make_controller
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, BaseUnit
from cosim.errors import warn
from cosim.hosts.inputs import Inputs, availability_column
from cosim.hosts.record import Progress
from cosim.hosts.static import run_static
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.maths.quantities import Numbers, Truth
from cosim.sites.site import Site
from cosim.system.conditions import OTHER_GAS, Conditions, Rows
from cosim.system.critical_load import CriticalLoad


@dataclass(frozen=True)
class Exposure:
    """The last axis of each table is the step."""

    site: Site
    steps_per_hour: int
    load: CriticalLoad
    table: list[Numbers]
    """Of conditions, with units available outside maintenance and known outages. A row that is constant is a number."""
    units: tuple[BaseUnit, ...]
    """Those whose failures are followed: the generators, and any other that can fail."""
    failures_per_hour: FloatArray
    """For each unit, while it is up."""
    repairs_per_hour: FloatArray
    """For each unit, while it is down."""
    up_at_start: FloatArray
    """[unit, step]: the probability that it is available, and runs or starts."""
    stored_kwh: FloatArray
    """[store, step]: before the step, for each of `equipment.island_stores`."""

    @property
    def critical_kw(self) -> FloatArray:
        return self.load.critical_kw

    @property
    def steps(self) -> int:
        return len(self.critical_kw)

    @property
    def can_fail(self) -> bool:
        return bool((self.up_at_start < 1).any())

    @property
    def stocks_kwh(self) -> dict[str, float]:
        """The limited fuels that a generator burns."""
        return {fuel: kwh for fuel, kwh in self.site.resilience.fuel_kwh.items() if fuel in self.site.equipment.fuels}

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.site)

    @cached_property
    def _net_kw(self) -> FloatArray:
        """What is left to the site's plant."""
        return self.critical_kw - self.load.own_supply_kw

    def conditions(self, steps: IntArray, is_up: Sequence[Truth], hours: Numbers) -> Conditions:
        """With the critical load of some steps, and with only some of `units` up."""
        table, rows = [row.take(steps) if isinstance(row, np.ndarray) else row for row in self.table], self._rows
        for unit, each in zip(self.units, is_up, strict=True):
            row = rows.available.start + rows.available_keys.index(unit.key)
            table[row] = table[row] * each
        share = self.load.thermal_share.take(steps) if _has_thermal_relief(self.site) else 0.0
        return Conditions(self.site, rows, table, hours).reduced(self._net_kw.take(steps), share)

    @cached_property
    def all_up(self) -> Conditions:
        return self.conditions(np.arange(self.steps), [True] * len(self.units), 1 / self.steps_per_hour)


def _has_thermal_relief(site: Site) -> bool:
    """Whether the heating and cooling loads bear on the electric load that can be carried."""
    equipment = site.equipment
    return bool(equipment.heat_saves_power or equipment.cooling_makers or equipment.stores_on[COOLING])


def _known_service(unit: BaseUnit, loads: pd.DataFrame) -> BoolArray:
    """A replayed history is one sample of a unit's failures, so it counts only where there is nothing better."""
    column = availability_column(unit, loads)
    if column and not unit.can_fail:
        warn(f"In grid outages too, units with an availability of 1 are down wherever the loads' {column} is 0.")
        return np.asarray(loads[column] > 0.5)
    if column:
        warn(f"In grid outages, units fail by their availability. The loads' {column} is for normal dispatch.")
    return np.ones(len(loads), dtype=bool)


def _table(site: Site, inputs: Inputs) -> list[Numbers]:
    loads, control, rows, equipment = inputs.loads, inputs.case.timeline, Rows(site), site.equipment
    table = np.zeros((rows.count, len(loads)))
    if _has_thermal_relief(site):
        table[:OTHER_GAS] = loads[list(LOAD_COLUMNS[:OTHER_GAS])].to_numpy().T
    table[rows.sources] = loads[[source.available_column for source in equipment.sources]].to_numpy().T
    if site.follows_weather:
        table[rows.outdoor] = loads.get(OUTDOOR, np.nan)
    for row, unit in zip(table[rows.available], equipment.interruptible, strict=True):
        row[:] = np.repeat(unit.in_service(control), len(loads) // control.steps) & _known_service(unit, loads)
        # Lost heating or cooling would lower the electric load, and so count as a help.
        row[:] += (1 - row) * (unit in equipment.backups)
    return [row if (row != row[0]).any() else row.item(0) for row in table]


def before_dispatch(site: Site, inputs: Inputs) -> Exposure:
    """With stores at their reserve and generators at rest. `inputs` need only have the site's loads and sun."""
    resilience, equipment = site.resilience, site.equipment
    starting = equipment.converters_on[ELECTRICITY]
    failing = (unit for unit in equipment.interruptible if unit not in equipment.backups)
    units = tuple(unit for unit in failing if unit.can_fail or unit in starting)
    availability = np.array([unit.availability for unit in units])
    starts = np.array([1 - resilience.failure_to_start * (unit in starting) for unit in units])
    repairs_per_hour = np.array([1 / unit.mean_outage_hours for unit in units])
    each_step = np.ones(len(inputs.loads))
    return Exposure(
        site=site,
        steps_per_hour=60 // inputs.timeline.step_minutes,
        load=inputs.critical_load,
        table=_table(site, inputs),
        units=units,
        failures_per_hour=repairs_per_hour * (1 - availability) / availability,
        repairs_per_hour=repairs_per_hour * resilience.repairs,
        up_at_start=np.outer(availability * starts, each_step),
        stored_kwh=np.outer([store.reserve_kwh for store in equipment.island_stores], each_step),
    )


def needs_dispatch(site: Site) -> bool:
    """Whether normal operation leaves anything that matters to an outage."""
    stores = site.equipment.island_stores
    may_be_low = any(each.reserve_kwh < each.capacity_kwh or each.loss_per_hour for each in stores)
    return may_be_low or bool(site.generator_capacity_kw and site.resilience.failure_to_start)


def after_dispatch(inputs: Inputs, progress: Progress | None = None) -> Exposure:
    """With the state that the site's strategy leaves before each step."""
    site = inputs.case.site
    idle = before_dispatch(site, inputs)
    if not needs_dispatch(site):
        return idle
    flows, _, levels_kwh, _ = run_static(inputs, make_controller(site.control.strategy), progress).history()
    stored_kwh, up_at_start = idle.stored_kwh.copy(), idle.up_at_start.copy()
    for row, store in enumerate(site.equipment.island_stores):
        stored_kwh[row] = np.append(store.first_kwh, levels_kwh[store.key][:-1])
    for row, unit in enumerate(idle.units):
        if unit.key in flows.on:  # a unit that is running has no start to fail
            up_at_start[row, 1:][np.asarray(flows.on[unit.key])[:-1] > 0] = unit.availability
    return replace(idle, stored_kwh=stored_kwh, up_at_start=up_at_start)
