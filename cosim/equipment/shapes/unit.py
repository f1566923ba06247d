"""What all the equipment that a site adds or dispatches shares: a name, costs, and a way into EnergyPlus."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self
from unicodedata import category

import numpy as np
from pydantic import AfterValidator, model_validator

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.backup import Boiler
from cosim.equipment.shapes.base import COOLING, HEAT, BaseUnit
from cosim.equipment.shapes.base import ELECTRICITY as ELECTRICITY
from cosim.equipment.shapes.engine import Connection, EngineModel, metered_load
from cosim.equipment.shapes.setpoint import Mode, Response, Setpoint
from cosim.io.schema import NonNegative, Years

_CAPITAL_KEYS = "capital_cost", "capital_cost_per_kw", "capital_cost_per_kwh", "replacement_cost"


def _plain_name(name: str) -> str:
    # Combining marks and joiners are parts of letters in many scripts.
    letters = name[:1] + "".join(each for each in name[1:] if category(each)[0] != "M" and each not in "\u200c\u200d")
    if not re.fullmatch(r"[^\W_][\w -]{0,39}", letters) or len(name) > 80:
        raise ValueError(
            f"is {name!r}. A name has up to 40 letters, digits, spaces, - or _, and starts with a letter or a digit."
        )
    return name


Name = Annotated[str, AfterValidator(_plain_name)]


def identifier(name: str) -> str:
    return name.lower().replace(" ", "_").replace("-", "_")


class Unit(BaseUnit):
    total: ClassVar[str] = ""
    """The output that holds all such units' power, if not `STEM_kw`."""
    engine_label: ClassVar[str] = ""
    """That output among EnergyPlus's variables, if not `TITLE Power`."""
    is_always_listed: ClassVar[bool] = False
    """Whether a lone unit too is held in a tuple, and numbered if it has no name."""
    runs_with: ClassVar[str] = ""
    """The key of another unit that it is a part of, and stops with."""
    baseline_keys: ClassVar[tuple[str, ...]] = ()
    """Its keys that change the baseline run of a building, which studies share between jobs."""

    name: Name | None = None
    """Names its columns and its `--set` keys. Default: its number."""
    capital_cost: NonNegative = 0
    """Installed cost, for the economics of a run of a year."""
    capital_cost_per_kw: NonNegative = 0
    """Added to that for each kW of its rating, or of a store's `discharge_kw`."""
    capital_cost_per_kwh: NonNegative = 0
    """Added for each kWh of a store."""
    om_per_year: NonNegative = 0
    """Fixed O&M."""
    om_per_kw_year: NonNegative = 0
    """Added to that for each kW."""
    life_years: Years | None = None
    """It is replaced at this age, and its life left at the horizon has a value. Default: it lasts just the horizon."""
    replacement_cost: NonNegative | None = None
    """At today's prices. Default: the installed cost."""
    owned: bool | None = None
    """The site has it already. The economics are then those of adding the other units, and sizing keeps it."""

    @model_validator(mode="after")
    def _has_the_sizes_that_are_priced(self) -> Self:
        if self.capital_cost_per_kwh and self.rated_kwh is None:
            raise ValueError("has capital_cost_per_kwh, but stores no energy. Give capital_cost_per_kw.")
        if (self.capital_cost_per_kw or self.om_per_kw_year) and self.rated_kw is None:
            raise ValueError("has a cost per kW, but no rating in kW. Give a store discharge_kw, or use capital_cost.")
        return self

    @property
    def rated_kw(self) -> float | None:
        return self.size

    @property
    def rated_kwh(self) -> float | None:
        return None

    @property
    def installed_cost(self) -> float:
        by_size = self.capital_cost_per_kw * (self.rated_kw or 0) + self.capital_cost_per_kwh * (self.rated_kwh or 0)
        return self.capital_cost + by_size

    @property
    def fixed_om_per_year(self) -> float:
        return self.om_per_year + self.om_per_kw_year * (self.rated_kw or 0)

    def at_cost(self, factor: float) -> Self:
        """With its installed cost and that of its replacements scaled."""
        return self.revised(**{key: getattr(self, key) and getattr(self, key) * factor for key in _CAPITAL_KEYS})

    def without_costs(self) -> Self:
        return self.at_cost(0).revised(om_per_year=0.0, om_per_kw_year=0.0)

    def share_left(self, age_years: FloatArray, output_kwh: float) -> FloatArray:
        """Of its output or its capacity, so many years on. `output_kwh` is what it gives in a year."""
        return np.ones(len(age_years))

    def worn_to(self, share: float) -> Self:
        """With only a share of that left."""
        return self

    @classmethod
    def total_name(cls) -> str:
        return cls.total or f"{cls.stem}_kw"

    @cached_property
    def key(self) -> str:
        """Unique within a site: `battery` for a lone one with no name, and else such as `battery_east`."""
        return f"{self.stem}_{identifier(self.name)}" if self.name else self.stem

    @property
    def label(self) -> str:
        return f"{self.section} {self.name or ''}".strip()

    @property
    def size(self) -> float:
        """In kW, or in kWh for a store. A unit of size zero is left out, so that sweeps can start from nothing."""
        raise NotImplementedError

    def revised(self, **changes: Any) -> Self:
        """A copy with no stale cached values."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return self.model_construct(self.model_fields_set | changes.keys(), **fields | changes)

    def units(self) -> tuple[Self, ...]:
        """What this entry of the site file stands for."""
        return (self,) if self.size else ()

    @property
    def follows_weather(self) -> bool:
        """Whether it needs the outdoor temperature."""
        return False

    @cached_property
    def setpoints(self) -> tuple[Setpoint, ...]:
        """The building's thermostat setpoints that it moves."""
        return ()

    def identified(self, responses: dict[Mode, Response]) -> Self:
        """With the building's responses to its setpoints."""
        return self

    def without_reserve(self) -> Self:
        return self

    def at_elevation(self, elevation_m: float) -> Self:
        """Where the site's weather file gives that."""
        return self

    def auxiliaries(self, boiler: Boiler) -> tuple["Unit", ...]:
        """Units that come with it."""
        return ()

    def oddities(self) -> Iterator[str]:
        """Warnings of keys that are valid, but give a misleading figure."""
        yield from ()

    def connect(self, model: EngineModel) -> Connection:
        """Adds its EnergyPlus objects. By default that is a load on the meter; heat and cooling go to the loops."""
        is_metered = self.bus not in (HEAT, COOLING)
        return metered_load(model, self.key, [self.bus] * is_metered, lambda _, duty: -duty.kw)


@dataclass
class RunState:
    """Whether something is on, since when, and at what output."""

    on: bool = False
    hours: float = 1e6
    kw: float = 0.0

    def advance(self, kw: float, hours: float) -> None:
        on = kw > 0
        self.hours = self.hours + hours if on == self.on else hours
        self.on, self.kw = on, kw
