"""The site file, as frozen objects."""

from collections.abc import Callable
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self
from zoneinfo import available_timezones

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from cosim.calendars.timeline import IntArray, Timeline
from cosim.equipment import KINDS
from cosim.equipment.shapes.backup import Boiler, Chiller
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.equipment import Equipment
from cosim.equipment.shapes.existing import MayExist, is_existing
from cosim.equipment.shapes.flexible import Deferrable, Sheddable
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit
from cosim.errors import suggest
from cosim.io.bundled import ModelFile, WeatherFile
from cosim.io.schema import FilePath, Listed, NonNegative, Positive, Section, listed
from cosim.loads.tables.source import LoadFile
from cosim.maths.quantities import Numbers
from cosim.plant.demand_response import DemandResponse
from cosim.plant.fuels import OTHER_FUELS, Fuel, Fuels
from cosim.plant.policy import Carbon, ChpEfficiency, District
from cosim.plant.resilience import Resilience
from cosim.sites.aliases import SiteAliases
from cosim.sites.control import MAX_SCENARIOS as MAX_SCENARIOS
from cosim.sites.control import OPTIMISERS as OPTIMISERS
from cosim.sites.control import STRATEGIES as STRATEGIES
from cosim.sites.control import Control as Control
from cosim.sites.sections import check_existing, check_names, check_setpoints, entries_of, one_or_several, section_field
from cosim.sites.study_settings import Economics, Sizing, Study
from cosim.tariffs.gas import Gas
from cosim.tariffs.schedule import Currency
from cosim.tariffs.tariff import Tariff

EQUIPMENT_SECTIONS = tuple(kind.section for kind in KINDS)
MAX_YEARS = 30


def check_timezone(name: str) -> str:
    known = available_timezones()
    if name not in known:
        hint = suggest(name, known) or ' Use a name such as "America/New_York".'
        raise ValueError(f"is {name!r}, which is no known time zone.{hint}")
    return name


def _as_table(value: Any) -> Any:
    return {"file": value} if isinstance(value, str | Path) else value


if TYPE_CHECKING:
    LoadFiles = LoadFile | tuple[LoadFile, ...] | None
else:
    LoadFiles = one_or_several(LoadFile)


class Building(Section):
    model: ModelFile
    """An .idf, .epJSON or .osm path, or a bundled name."""
    weather: WeatherFile
    """An .epw path, or a unique part of a bundled name."""
    energyplus: FilePath | None = None
    """The folder of an installed EnergyPlus, to use in place of the bundled one."""
    heating_loops: Annotated[tuple[str, ...], Listed] | None = None
    """The plant loops that take recovered heat. Default: found from their equipment."""
    cooling_loops: Annotated[tuple[str, ...], Listed] | None = None
    """The plant loops that take the equipment's cooling. Default: found from their equipment."""
    max_water_c: Annotated[Positive, Field(le=200)] = 90
    """The hottest that recovered heat can make water. Return water above it takes no heat."""
    meter: Annotated[LoadFile, BeforeValidator(_as_table)] | None = None
    """A meter file or bills, to set the model's baseline against. As a table, it takes the keys of `[loads]`."""
    details: Annotated[tuple[Literal["zones", "loops"], ...], Listed] = ()
    """Adds each zone's or each loop's readings to the timeseries, and to the Gymnasium observation."""


class Period(Section):
    """Whole days, both included."""

    start: date | None = None
    """Default: the start of the loads, or of the model's run period."""
    end: date | None = None
    """Default: their end."""

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if any(day and not 1900 <= day.year <= 2200 for day in (self.start, self.end)):
            raise ValueError(f"must lie between 1900 and 2200, and last at most {MAX_YEARS} years. Change the dates.")
        if self.start and self.end and self.end < self.start:
            raise ValueError(f"ends on {self.end}, before it starts on {self.start}. Swap start and end.")
        if self.start and self.end and (self.end - self.start).days > 366 * MAX_YEARS:
            raise ValueError(f"is longer than the limit of {MAX_YEARS} years. Shorten it.")
        return self


class Forecast(Section):
    history: FilePath | None = None
    """The load file that the load model is fitted on. Default: the loads, or the baseline run."""
    model: Literal["analogue", "profile"] = "analogue"
    """`analogue` learns as the run goes, and uses the weather. `profile` is the papers' monthly mean with noise."""
    weather_error_c: Annotated[NonNegative, Field(le=20)] | None = None
    """The standard error of tomorrow's temperature forecast. Unset, the controller gets no weather forecast."""


class _Setting(Section):
    name: Annotated[str, Field(max_length=500)] = "Site"
    """For reports."""
    timezone: Annotated[str, AfterValidator(check_timezone)] | None = None
    """Tariff hours then follow this civil clock. Unset, stamps are used as they are."""
    currency: Currency | None = None
    """What reports print beside money, such as `"EUR"`. Nothing is converted. Default: the tariff's, or `$`."""
    building: Building | None = None
    loads: LoadFiles = None
    """Write `[[loads]]` for each of several files, whose loads are summed."""
    period: Period = Period()
    tariff: Tariff
    """The rates for electricity."""
    baseline_tariff: Tariff | None = None
    """What the building pays with no equipment, where generators move it to a standby rate. Default: `tariff`."""
    gas: Gas = Gas()
    baseline_gas: Gas | None = None
    """The same for gas."""
    fuels: Fuels = Fuels()
    district: District = District()
    boiler: Boiler = Boiler()
    chiller: Chiller = Chiller()


if TYPE_CHECKING:
    _Equipped = _Setting
else:
    _Equipped = create_model("_Equipped", __base__=_Setting, **{kind.section: section_field(kind) for kind in KINDS})


class Site(_Equipped, SiteAliases):
    """A site file, as a frozen object. Its attributes are [the keys](site-file.md)."""

    carbon: Carbon = Carbon()
    chp_efficiency: ChpEfficiency | None = None
    resilience: Resilience = Resilience()
    demand_response: Annotated[tuple[DemandResponse, ...], Field(max_length=10), Listed] = ()
    """Write `[[demand_response]]` for each programme."""
    forecast: Forecast = Forecast()
    control: Control = Control()
    economics: Economics = Economics()
    sizing: Sizing = Sizing()
    study: Study = Study()
    source: Annotated[str, Field(exclude=True)] = "site"
    """Where it was read from, for messages."""
    read_warnings: Annotated[tuple[str, ...], Field(exclude=True)] = ()
    """What reading it gave warning of, for results."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.building is None) == (self.loads is None):
            raise ValueError("needs either [building] for closed loop or [loads] for static mode. Give exactly one.")
        if self.control.heat_balance == "daily":
            if self.boiler.may_stop:
                raise ValueError(
                    'has a boiler that may stop, which control.heat_balance = "daily" cannot represent. Use "step".'
                )
            for unit in (unit for unit in self.equipment.units if unit.bus == HEAT):
                raise ValueError(
                    f'has {unit.section}, which control.heat_balance = "daily" does not cover: it stands for a tank '
                    "of recovered heat. Drop one."
                )
            if self.boiler.electric_share:
                raise ValueError('has electric heating, which control.heat_balance = "daily" cannot shift. Use "step".')
        check_setpoints(self.equipment.units, self.building is not None)
        check_names(self.equipment.units)
        check_existing(self.existing, self.building is not None)
        if self.chiller.is_driven and self.building is None:
            raise ValueError(
                "has chiller.dispatch or chiller.reset_c, which drive a model's own plant. A load file has none. "
                "Remove them, or use [building]."
            )
        if self.plans_for_outages and any(load.charges_vehicles for load in self.shifts):
            raise ValueError(
                "has [[ev_charging]], which grid outages and reserves do not cover. Study them in separate runs."
            )
        given = self.gas.price_per_kwh or self.gas.price_per_therm or self.gas.price_per_mmbtu
        first = self.economics.gas_prices[:1]
        if first and given and not self.gas.blocks and not min(given) * 0.99 <= first[0] <= max(given) * 1.01:
            raise ValueError(
                f"has economics.gas_prices that start at {first[0]:g}, but a price of {given[0]:g} in [gas]. "
                "Start the list with the price of the year that is run, in the same unit."
            )
        return self

    def changed(self, **sections: Any) -> "Site":
        """A copy with whole sections replaced."""
        return Site(**{name: getattr(self, name) for name in self.model_fields_set} | sections)

    def with_defaults(self) -> dict[str, Any]:
        """As a summary holds it. A building's boiler and chiller are fitted, so their defaults would mislead."""
        fitted = ("boiler", "chiller") if self.building else ()
        given = {name: getattr(self, name).model_dump(mode="json", exclude_unset=True) for name in fitted}
        data = self.model_dump(mode="json") | given
        # So would those of an existing unit.
        for section in dict.fromkeys(unit.section for unit in self.existing):
            for entry, table in zip(entries_of(getattr(self, section)), listed(data[section]), strict=True):
                for key in table.keys() - entry.model_fields_set if table["existing"] else ():
                    del table[key]
        return data

    def with_each(self, change: Callable[[Unit], Unit]) -> "Site":
        """With each entry of its equipment put through a function."""
        changed = {kind.section: tuple(map(change, entries_of(getattr(self, kind.section)))) for kind in KINDS}
        changed = {key: entries for key, entries in changed.items() if entries != entries_of(getattr(self, key))}
        return self.changed(**changed) if changed else self

    def without_staging(self) -> "Site":
        """With the model's chillers left to its own scheme."""
        keys = self.chiller.model_dump(exclude_unset=True, exclude={"dispatch", "reset_c"})
        return self.changed(chiller=Chiller(**keys)) if self.chiller.is_driven else self

    def with_control(self, **keys: Any) -> "Site":
        return self.changed(control=Control(**self.control.model_dump(exclude_unset=True) | keys))

    @property
    def load_files(self) -> tuple[LoadFile, ...]:
        return self.loads if isinstance(self.loads, tuple) else () if self.loads is None else (self.loads,)

    @property
    def loads_name(self) -> str:
        return " + ".join(str(each.file) for each in self.load_files)

    def law_years(self, timeline: Timeline) -> IntArray:
        """For each step, the calendar year whose carbon law holds."""
        years = timeline.index.year.to_numpy()
        return np.asarray(years - years[0] + (self.economics.first_year or timeline.start.year))

    @cached_property
    def entries(self) -> tuple[Unit, ...]:
        """Each table of equipment in the file, be it of size zero or of several units."""
        return tuple(entry for kind in KINDS for entry in entries_of(getattr(self, kind.section)))

    @cached_property
    def equipment(self) -> Equipment:
        units = [unit for entry in self.entries for unit in entry.units()]
        return Equipment(
            [*units, *(each for unit in units for each in unit.auxiliaries(self.boiler))], self.boiler, self.chiller
        )

    @cached_property
    def units(self) -> tuple[Converter, ...]:
        """The generators, one entry for each unit."""
        return self.equipment.generators

    @cached_property
    def existing(self) -> tuple[MayExist, ...]:
        """The units that are the model's own."""
        return tuple(unit for unit in self.equipment.units if isinstance(unit, MayExist) and unit.existing)

    @cached_property
    def stores(self) -> dict[str, Store]:
        return {store.key: store for store in self.equipment.stores}

    @cached_property
    def measures(self) -> tuple[Sheddable, ...]:
        return self.equipment.sheddable

    @cached_property
    def shifts(self) -> tuple[Deferrable, ...]:
        return self.equipment.shiftable

    @cached_property
    def flexible(self) -> tuple[Sheddable | Deferrable, ...]:
        return self.equipment.flexible

    @cached_property
    def plans_for_outages(self) -> bool:
        return self.resilience != Resilience() or any(store.reserve_kwh for store in self.equipment.stores)

    def without_events(self) -> "Site":
        """With none of demand response."""
        hidden = [programme.with_events(()) for programme in self.demand_response]
        return self.changed(demand_response=hidden) if hidden else self

    def without_outages(self) -> "Site":
        if not self.resilience.outages:
            return self
        return self.changed(resilience=self.resilience.model_copy(update={"outages": ()}))

    @cached_property
    def follows_weather(self) -> bool:
        return any(unit.follows_weather or unit.setpoints for unit in self.equipment.units)

    @cached_property
    def other_fuels(self) -> dict[str, Fuel]:
        """Each fuel besides gas that is listed or burnt."""
        burnt = {*self.equipment.draws, *self.equipment.moved_buses, *self.boiler.fuels, *self.chiller.fuel_per_kw}
        return self.fuels.including([name for name in OTHER_FUELS if name in burnt]).listed

    @cached_property
    def netted_periods(self) -> int:
        """How many of the tariff's periods the optimiser must net apart, since the equipment could export in them."""
        can_export = self.tariff.max_export_kw and any(
            unit.bus == ELECTRICITY for unit in self.equipment.units if unit not in self.flexible
        )
        return max(len(self.tariff.energy), 1) if self.tariff.nets_by_period and can_export else 0

    @property
    def currency_sign(self) -> str:
        return self.currency or self.tariff.currency or "$"

    @cached_property
    def buys_district(self) -> bool:
        return bool(self.boiler.district_share or self.chiller.district_share or self.chiller.district_heat_per_kw)

    def plant_fuel_kw(self, fuel: str, heating_kw: Numbers, cooling_kw: Numbers) -> Numbers:
        """What the existing boiler and chiller burn of a fuel to meet these loads."""
        boiler_kw = curve.input_kw(heating_kw) if (curve := self.boiler.fuels.get(fuel)) else 0.0
        return boiler_kw + cooling_kw * per_kw if (per_kw := self.chiller.fuel_per_kw.get(fuel)) else boiler_kw

    @cached_property
    def generator_capacity_kw(self) -> float:
        return self.equipment.capacity_kw(ELECTRICITY, self.equipment.converters)

    @cached_property
    def size_kw(self) -> float:
        """The order of its plant's power. A store counts as one that lasts a day."""
        sizes_kw = (
            unit.size / (24 if isinstance(unit, Store) else 1) for unit in self.equipment.units if not unit.setpoints
        )
        return max(sizes_kw, default=0.0)

    @cached_property
    def heat_capacity_kw(self) -> float:
        return self.equipment.capacity_kw(HEAT)

    @cached_property
    def adds_heat(self) -> bool:
        """Whether any unit supplies heat that is not the model's own, and so needs a way into its loops."""
        return self.equipment.capacity_kw(HEAT, (unit for unit in self.equipment.units if not is_existing(unit))) > 0

    @cached_property
    def power_per_charge(self) -> dict[str, float]:
        """By the key of each store that lowers the chiller's COP: the further electricity per kW of charge."""
        chiller, stores = self.chiller, self.equipment.stores_on[COOLING]
        usual = max(0, 1 - chiller.district_share - chiller.fuel_share) / chiller.cop
        return {s.key: usual * (1 / s.chiller_fractions[0] - 1) for s in stores if s.chiller_fractions[0] < 1}

    @cached_property
    def cooling_capacity_kw(self) -> float:
        """The most cooling that the new equipment can take off the chiller."""
        return self.equipment.capacity_kw(COOLING) + sum(s.max_discharge_kw for s in self.equipment.stores_on[COOLING])
