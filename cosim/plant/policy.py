"""Rules and prices that bear on the plant as a whole."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Tag, model_validator

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.io.schema import Efficiency, FilePath, NonNegative, Positive, Section


def _with_years(value: Any) -> Any:
    if isinstance(value, dict) and not (value and all(re.fullmatch(r"(19|2[012])\d\d", str(key)) for key in value)):
        raise ValueError("is a table, whose keys must be years, as in { 2024 = 0.29, 2030 = 0.145 }. Change them.")
    return value


ByYear = Annotated[
    Annotated[NonNegative, Tag("")] | Annotated[dict[int, NonNegative], Tag("by year")],
    Discriminator(lambda value: "by year" if isinstance(value, dict) else ""),
    BeforeValidator(_with_years),
]


def _in_years(value: float | dict[int, float], years: IntArray, before: float | None = None) -> FloatArray:
    """A value holds until the next. The years before the first have `before`, or else the first's."""
    if not isinstance(value, dict):
        return np.full(len(years), value, dtype=float)
    starts = sorted(value)
    values = np.array([value[starts[0]] if before is None else before, *(value[year] for year in starts)], dtype=float)
    return values[np.searchsorted(starts, years, side="right")]


class Carbon(Section):
    """Emissions are in kg of CO2, from imports and all fuel. Exports earn no credit."""

    grid_kg_per_kwh: ByYear = 0.37
    """One value, or `{ 2024 = 0.29, 2030 = 0.145 }`. The default is about the US average of 2022. A `grid_kg_per_kwh`
    column in the loads takes its place."""
    grid_file: FilePath | None = None
    """A time series of grid factors, in place of the constant."""
    gas_kg_per_kwh: NonNegative = 0.181
    """The default is natural gas at 53.06 kg per MMBtu."""
    price_per_tonne: NonNegative = 0
    """Paid on all emissions, in the baseline too."""
    cap_kg_per_month: NonNegative | None = None
    """Emissions in a billing month."""
    cap_kg_per_year: NonNegative | None = None
    """Emissions in a year of bills."""
    limit_kg: ByYear | None = None
    """A year's emissions that pay no penalty: one value, or a table by year. Years before its first have no limit."""
    penalty_per_tonne: NonNegative = 0
    """On a year's emissions above `limit_kg`, in the baseline too."""

    @model_validator(mode="after")
    def _whole_law(self) -> Self:
        if self.penalty_per_tonne if self.limit_kg is None else "penalty_per_tonne" not in self.model_fields_set:
            raise ValueError("has only one of limit_kg and penalty_per_tonne. Give both, or a cap_kg_per_year.")
        return self

    @property
    def changes_by_year(self) -> bool:
        return isinstance(self.grid_kg_per_kwh, dict) or isinstance(self.limit_kg, dict)

    def grid_factors(self, years: IntArray) -> FloatArray:
        return _in_years(self.grid_kg_per_kwh, years)

    def limits_kg(self, years: IntArray) -> FloatArray:
        return _in_years(np.inf if self.limit_kg is None else self.limit_kg, years, np.inf)


class ChpEfficiency(Section):
    minimum: Efficiency = 0.6
    """The least (electricity + heat used) / generator fuel."""
    per: Literal["month", "year"] = "year"
    """The billing period, or year of them, over which it is measured."""


class District(Section):
    """Prices for the shares of the load that `boiler.district_share` and `chiller.district_share` give."""

    heating_per_kwh: NonNegative = 0
    """Price of district heat."""
    cooling_per_kwh: NonNegative = 0
    """Price of district cooling."""
    heating_efficiency: Efficiency = 0.8
    """Heat delivered over the district's fuel, for the overall system efficiency. The default is a boiler's."""
    cooling_cop: Positive = 5
    """Cooling delivered over the district's electricity, likewise. The default is a chiller's."""
