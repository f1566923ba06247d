"""What a catalogue offers to one site."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.equipment import KINDS
from cosim.equipment.absorption_chiller import AbsorptionChiller
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.source import Source
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit
from cosim.errors import InputError
from cosim.io.schema import validate
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.plant.fuels import GAS, shares_of
from cosim.sites.site import Site
from cosim.studies.sizing.catalogue import MOST_UNITS, SIZED_KINDS, Catalogue, Machine, Offer, Sized

# Where the search for a size starts. All are judgements, and a range is widened if the best size lies at its end.
_STORE_HOURS = {ELECTRICITY: 4, HEAT: 8, COOLING: 8}  # of the peak load
_SOURCE_PER_MEAN = {ELECTRICITY: 10, HEAT: 4}  # times the mean load. PV of five to eight times gives a year's energy
_CONVERTER_PER_PEAK = {HEAT: 2, COOLING: 1.1}  # a heat pump loses capacity in the cold
_FIRST_UNITS = 8
_GENERATOR, _PRODUCT_LIMIT = "generator", f"the limit of {MOST_UNITS} units of one machine"
_PRICES = "capital_cost_per_kw", "capital_cost_per_kwh", "om_per_kw_year", "life_years"
_OF_ONE_SIZE = "capital_cost", "om_per_year", "replacement_cost", "charge_kw", "discharge_kw", "initial_kwh"
_NOT_OF_OFFERS = {"name", "owned", "count", "capacity_kw", "capacity_kwh", "column_capacity_kw", "age_years", "weather"}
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
    bound: str | None = None
    """Who stated `most`. It is empty for the end of a range that may be widened, and None for a physical limit."""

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

    def entry(self, amount: float, reserve_kwh: float = 0.0, cop_share: float = 1.0) -> Unit:
        """A battery's `reserve_kwh` comes on top of the amount. `cop_share` is for a chiller that runs on heat."""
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
        if isinstance(unit, AbsorptionChiller) and cop_share != 1:
            curve = tuple((share, round(cop * cop_share, 4)) for share, cop in unit.part_load)
            unit = unit.revised(cop=round(unit.cop * cop_share, 4), **{"part_load": curve} if curve else {})
        return unit


class Options:
    """`reach` widens each range that nobody stated. The kinds in `lifted` are free of the catalogue's limits."""

    def __init__(
        self, site: Site, catalogue: Catalogue, loads: pd.DataFrame, reach: float = 1, lifted: Container[str] = ()
    ) -> None:
        self._site, self._loads, self._reach, self._lifted = site, loads, reach, lifted
        kw = loads.reindex(columns=LOAD_COLUMNS[:3]).fillna(0).set_axis([ELECTRICITY, HEAT, COOLING], axis=1)
        self._peak_kw, self._mean_kw = ({bus: float(each[bus]) for bus in kw.columns} for each in (kw.max(), kw.mean()))
        self.left_out: list[str] = []
        unbought = (entry for entry in site.entries if not entry.owned and (not entry.size or entry.owned is False))
        self._templates = [(each, each.model_dump(exclude_unset=True, exclude=_NOT_OF_OFFERS)) for each in unbought]
        if any(entry.section == _GENERATOR for entry, _ in self._templates) and site.sizing.considers(_GENERATOR):
            self._leave_out("Generators are the catalogue's, not the site file's. Put yours in a sizing.catalogue.")
        found = [*(each for machine in catalogue.generator for each in self._machines(machine))]
        found += [each for kind in SIZED_KINDS for each in self._sized(kind, getattr(catalogue, kind.section))]
        self.all = [each for each in found if each.most > 0]
        offered = {each.section for each in self.all}
        if lacking := [kind for kind, (least, _) in site.sizing.limits.items() if least and kind not in offered]:
            raise InputError(
                f"{site.source}: sizing.limits asks for {lacking[0]}, but the catalogue has none that fits the site "
                f"and those limits. {' '.join(self.left_out)} Remove the limit, or change the catalogue."
            )
        if unused := [kind for kind in site.sizing.technologies or () if kind not in offered]:
            self._leave_out(f"No offer of {', '.join(unused)} fits this site.")

    def _leave_out(self, why: str) -> None:
        if why not in self.left_out:
            self.left_out.append(why)

    def _machines(self, machine: Machine) -> Iterator[Option]:
        site, peak_kw = self._site, self._peak_kw
        usable_kw = peak_kw[ELECTRICITY] + site.tariff.max_export_kw
        if not site.sizing.considers(_GENERATOR) or machine.capacity_kw * machine.keys.get("min_load", 0) > usable_kw:
            return
        if GAS in shares_of(machine.keys.get("fuel", GAS)) and not site.gas.has_price:
            self._leave_out("Generators that burn gas are left out, since gas has no price. Set gas.price_per_kwh.")
            return
        is_stated = "max_units" in machine.model_fields_set and _GENERATOR not in self._lifted
        least_kw, most_kw = site.sizing.range_of(_GENERATOR)
        least = np.ceil(least_kw / machine.capacity_kw)
        bounds = [
            (max(np.ceil(usable_kw / machine.capacity_kw), least), None),
            (np.floor(most_kw / machine.capacity_kw + 1e-9), None),  # the sum of all machines is held to it too
            (machine.max_units, f"max_units of {machine.name}") if is_stated else (MOST_UNITS, _PRODUCT_LIMIT),
            (max(_FIRST_UNITS * self._reach, least), ""),
        ]
        most, bound = min(bounds, key=lambda each: each[0])
        extra = machine.heat_recovery_cost_per_kw if peak_kw[HEAT] or peak_kw[COOLING] else None
        if extra != 0:
            keys, cost = machine.keys | {"name": machine.name, "heat_to_power": 0}, machine.cost_per_kw
            yield Option(_GENERATOR, machine.name, machine, keys, float(most), cost * machine.capacity_kw, bound)
        if extra is not None:
            name, cost = f"{machine.name[:36]} CHP", (machine.cost_per_kw + extra) * machine.capacity_kw
            yield Option(_GENERATOR, name, machine, machine.keys | {"name": name}, float(most), cost, bound)

    def _sized(self, kind: Any, offer: Sized | None) -> Iterator[Option]:
        site, name = self._site, kind.section.replace("_", " ")
        if offer is None or not site.sizing.considers(kind.section) or not (peak_kw := self._peak_kw[kind.bus]) > 0:
            return
        offer, keys = self._as_quoted(kind, offer)
        if issubclass(kind, Store):
            first = peak_kw * _STORE_HOURS[kind.bus]
        elif issubclass(kind, Source):
            if (own := self._like_the_sites(kind)) is None:
                return
            keys, first = keys | own, max(peak_kw, self._mean_kw[kind.bus] * _SOURCE_PER_MEAN[kind.bus])
        else:
            first = peak_kw * _CONVERTER_PER_PEAK[kind.bus]
        least, most = site.sizing.range_of(kind.section)
        stated = math.inf if offer.max_size is None or kind.section in self._lifted else offer.max_size
        if least > stated:
            raise InputError(f"{site.source}: sizing.limits.{kind.section} starts above the catalogue's max_size.")
        bounds = [(most, None), (stated, "the catalogue's max_size"), (max(first, 2 * least) * self._reach, "")]
        most, bound = min(bounds, key=lambda each: each[0])
        option = Option(kind.section, name, offer, keys, round(most, 1), offer.cost_per_unit, bound)
        is_asked_for = site.sizing.catalogue or least or kind.section in (site.sizing.technologies or ())
        if kind.bus == HEAT and option.entry(1).follows_weather and OUTDOOR not in self._loads and not is_asked_for:
            self._leave_out(f"A {name} is left out, since the loads have no {OUTDOOR} column.")
        else:
            yield option

    def _as_quoted(self, kind: Any, offer: Sized) -> tuple[Sized, dict[str, Any]]:
        """The offer and its keys, with what the site file says of a unit of that kind that is still to be bought."""
        given = next((keys for entry, keys in self._templates if type(entry) is kind), {})
        keys = {key: value for key, value in given.items() if key not in (*_OF_ONE_SIZE, *_PRICES)}
        per_kw, quoted = 1 / offer.hours if issubclass(kind, Store) else 1, dict[str, Any]()
        if cost := given.get("capital_cost_per_kw", 0) * per_kw + given.get("capital_cost_per_kwh", 0):
            quoted |= {"cost_per_unit": cost, "fixed_cost": 0, "source": "the site file"}
        if "om_per_kw_year" in given:
            quoted["om_per_unit_year"] = given["om_per_kw_year"] * per_kw
        if given.get("life_years"):
            quoted["life_years"] = given["life_years"]
        if unused := [f"{kind.section}.{key}" for key in _OF_ONE_SIZE if given.get(key)]:
            self._leave_out(
                f"The site file's {', '.join(unused)} are for one size only, and are ignored. Give costs by size, "
                "such as capital_cost_per_kw, or a sizing.catalogue."
            )
        return offer.model_copy(update=quoted), dict(offer.keys) | keys

    def _like_the_sites(self, kind: type[Source]) -> dict[str, Any] | None:
        """The weather and the design of the site's own entry of that kind."""
        site = self._site
        sources = [entry for entry in site.entries if isinstance(entry, Source)]
        weather = next((each.weather for each in (*sources, site.building) if each and each.weather), None)
        if weather is None:
            self._leave_out(
                "PV and solar thermal are not considered. For that, add [[pv]] with capacity_kw = 0 and a weather file."
            )
            return None
        own = next((entry for entry in sources if type(entry) is kind), None)
        others = {*Source.model_fields, "column_capacity_kw", "age_years"}
        return (own.model_dump(exclude_unset=True, exclude=others) if own else {}) | {"weather": str(weather)}


def options_for(site: Site, catalogue: Catalogue, loads: pd.DataFrame) -> list[Option]:
    return Options(site, catalogue, loads).all
