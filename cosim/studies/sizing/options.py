"""What a catalogue offers to one site."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.equipment import KINDS
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.source import Source
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit
from cosim.errors import warn
from cosim.io.schema import validate
from cosim.loads.clean import LOAD_COLUMNS
from cosim.sites.site import Site
from cosim.studies.sizing.catalogue import SIZED_KINDS, Catalogue, Machine, Offer, Sized

_MOST_STORE_HOURS = {ELECTRICITY: 4, HEAT: 8, COOLING: 8}
"""Of the peak load, to bound the search. A judgement: a store that outlasts the daily peak earns little more."""
_KINDS: dict[str, Any] = {kind.section: kind for kind in KINDS}


@dataclass(frozen=True)
class Option:
    """An amount is a number of units of a machine, or else a size."""

    section: str
    name: str
    offer: Offer
    keys: dict[str, Any]
    most: float
    cost_each: float

    @property
    def is_store(self) -> bool:
        return issubclass(_KINDS[self.section], Store)

    @property
    def is_machine(self) -> bool:
        return isinstance(self.offer, Machine)

    @property
    def fixed_cost(self) -> float:
        return self.offer.fixed_cost if isinstance(self.offer, Sized) else 0

    def describe(self) -> str:
        unit = "each" if self.is_machine else "per kWh" if self.is_store else "per kW"
        cost = f"{self.cost_each:,.0f} {unit}" + f" plus {self.fixed_cost:,.0f}" * bool(self.fixed_cost)
        return f"{cost}, {self.offer.life_years} years; {self.offer.source}"

    def entry(self, amount: float, reserve_kwh: float = 0.0) -> Unit:
        """A battery's `reserve_kwh` comes on top of the amount."""
        offer = self.offer
        keys: dict[str, Any] = {"life_years": offer.life_years}
        if reserve_kwh:
            kept_kwh = reserve_kwh + amount * self.keys.get("reserve_fraction", 0)
            amount += reserve_kwh
            keys["reserve_fraction"] = math.ceil(kept_kwh / amount * 1e6) / 1e6
        if isinstance(offer, Machine):
            keys |= {"capacity_kw": offer.capacity_kw, "count": round(amount), "capital_cost": self.cost_each}
        elif isinstance(offer, Sized):
            size = round(amount, 1)
            keys["capacity_kwh" if self.is_store else "capacity_kw"] = size
            keys["capital_cost"] = round(offer.fixed_cost + size * self.cost_each, 2)
            if om := offer.om_per_unit_year:
                keys["om_per_year"] = round(om * size + self.keys.get("om_per_year", 0), 2)
            keys |= dict.fromkeys(("charge_kw", "discharge_kw") * self.is_store, size / offer.hours)
        unit: Unit = validate(_KINDS[self.section], self.keys | keys, f"The catalogue's {self.name}")
        return unit


def options_for(site: Site, catalogue: Catalogue, loads: pd.DataFrame) -> list[Option]:
    peaks_kw = dict(
        zip(
            (ELECTRICITY, HEAT, COOLING),
            map(float, loads.reindex(columns=LOAD_COLUMNS[:3]).fillna(0).max()),
            strict=True,
        )
    )
    return [
        each
        for each in (
            *_machines(site, catalogue, peaks_kw),
            *_sized(site, catalogue, peaks_kw, "pv_kw" in loads and not site.building),
        )
        if each.most > 0
    ]


def _machines(site: Site, catalogue: Catalogue, peaks_kw: dict[str, float]) -> Iterator[Option]:
    for machine in catalogue.generator:
        if machine.capacity_kw * machine.keys.get("min_load", 0) > peaks_kw[ELECTRICITY] + site.tariff.max_export_kw:
            continue
        most = min(machine.max_units, float(np.ceil(peaks_kw[ELECTRICITY] / machine.capacity_kw)))
        extra = machine.heat_recovery_cost_per_kw if peaks_kw[HEAT] or peaks_kw[COOLING] else None
        if extra != 0:
            keys = machine.keys | {"name": machine.name, "heat_to_power": 0}
            yield Option("generator", machine.name, machine, keys, most, machine.cost_per_kw * machine.capacity_kw)
        if extra is not None:
            name, cost = f"{machine.name[:36]} CHP", (machine.cost_per_kw + extra) * machine.capacity_kw
            yield Option("generator", name, machine, machine.keys | {"name": name}, most, cost)


def _sized(site: Site, catalogue: Catalogue, peaks_kw: dict[str, float], has_column: bool) -> Iterator[Option]:
    sources = [entry for entry in site.entries if isinstance(entry, Source)]
    weather = next((each.weather for each in (*sources, site.building) if each and each.weather), None)
    arrays = [each for each in sources if each.bus == ELECTRICITY]
    for kind in SIZED_KINDS:
        if (offer := getattr(catalogue, kind.section)) is None:
            continue
        keys, most = dict(offer.keys), peaks_kw[kind.bus]
        if issubclass(kind, Store):
            most *= _MOST_STORE_HOURS[kind.bus]
        elif issubclass(kind, Source):
            if weather is None or (has_column and not arrays):
                own_array = "describe the array of the pv_kw column in [[pv]], and " * has_column
                warn(
                    "PV and solar thermal are not considered. "
                    f"For that, {own_array}add [[pv]] with capacity_kw = 0 and a weather."
                )
                continue
            own = next((entry for entry in sources if type(entry) is kind), None)
            keys |= (
                own.model_dump(exclude_unset=True, exclude={*Source.model_fields, "column_capacity_kw"}) if own else {}
            )
            keys["weather"] = str(weather)
        if most and kind.section not in site.sizing.left_out:
            most = most if offer.max_size is None else offer.max_size
            yield Option(kind.section, kind.section.replace("_", " "), offer, keys, most, offer.cost_per_unit)
