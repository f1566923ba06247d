"""The site file's sections for economics, sizing and studies."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.equipment import KINDS
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.source import Source
from cosim.equipment.shapes.store import Store
from cosim.errors import suggest
from cosim.io.bundled import CatalogueFile
from cosim.io.schema import Efficiency, Fraction, Listed, NonNegative, Number, Positive, Section, Whole, Years


def _yearly_change(value: float) -> float:
    if not -1 < value <= 1:
        raise ValueError(f"is {value:g}, but it is a fraction above -1 and up to 1. Did you mean {value / 100:g}?")
    return value


Rates = Annotated[tuple[Annotated[Number, AfterValidator(_yearly_change)], ...], Field(min_length=1), Listed]


class Escalation(Section):
    """Change on the year before, as a fraction: one value, or a list from year 2 on, whose last value carries on."""

    fuel_price: Rates = (0,)
    """Gas, other fuels and district energy."""
    electricity_price: Rates = (0,)
    """The whole electricity bill."""
    om_cost: Rates = (0,)
    """O&M, curtailment and carbon costs."""
    equipment_cost: Rates = (0,)
    """The cost of replacements."""
    heating_load: Rates = (0,)
    """ORNL sizing only."""
    cooling_load: Rates = (0,)
    """ORNL sizing only."""
    electric_load: Rates = (0,)
    """ORNL sizing only: the load other than cooling."""


class Incentive(Section):
    """None is assumed. Several on one unit add up."""

    equipment: Annotated[tuple[str, ...], Field(min_length=1), Listed]
    """What it is for: a section such as `"pv"`, a unit's name, or its first words, such as `"fuel cell"`."""
    tax_credit: Fraction = 0
    """A share of the capital cost, received in the first year. Half of it comes off the depreciable basis."""
    grant_per_kw: NonNegative = 0
    """Of rated output, or of a store's discharge. Paid at purchase, up to the capital cost, and taxed."""
    production_per_kwh: NonNegative = 0
    """Of output, or of a store's discharge. It is taxed, and the dispatch does not see it."""
    production_years: Years | None = None
    """For how long that is paid. Default: the horizon."""


class Economics(Section):
    """The defaults are those of Hudson 2005, and for the loan those of Flores et al. 2014."""

    discount_rate: Fraction = 0.08
    """A year."""
    years: Years = 16
    """The planning horizon."""
    first_year: Annotated[Whole, Field(ge=1900, le=2299)] | None = None
    """The calendar year of year 1, for the tables of `[carbon]`. The run stands for it. Default: the period's."""
    tax_rate: Annotated[Fraction, Field(lt=1)] = 0.38
    """On savings, less depreciation. Set 0 for an owner who pays none."""
    depreciation: Literal["macrs-15", "macrs-7", "macrs-5", "straight-line", "none"] = "macrs-15"
    """What is left at a replacement or at the horizon is written off then."""
    bonus_depreciation: Fraction = 0
    """The share of a first purchase that is written off in its first year."""
    loan_rate: Fraction = 0.08
    """A year, for Flores's break-even capital cost."""
    loan_years: Years = 10
    """For the same."""
    grid_efficiency: Efficiency = 0.34
    """Of the grid's power stations, for the overall system efficiency. The default is illustrative."""
    gas_prices: Annotated[tuple[Positive, ...], Field(max_length=60), Listed] = ()
    """Each year's, from the first, in the unit of `[gas]`. After the last, `escalation.fuel_price` carries on."""
    escalation: Escalation = Escalation()
    incentive: Annotated[tuple[Incentive, ...], Field(max_length=20), Listed] = ()
    """Write `[[economics.incentive]]` for each."""


def _known_technology(name: str) -> str:
    if name not in (known := [kind.section for kind in KINDS if issubclass(kind, Converter | Source | Store)]):
        raise ValueError(f"is {name!r}, which cannot be sized.{suggest(name, known)} Choose from: {', '.join(known)}.")
    return name


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] > limits[1]:
        raise ValueError("has a minimum above its maximum. Write it as [minimum, maximum].")
    return limits


Technology = Annotated[str, AfterValidator(_known_technology)]


class Capacities(Section):
    generator_kw: NonNegative
    """All units together."""
    absorption_kw: NonNegative = 0
    """Cooling."""


class Sizing(Section):
    method: Literal["ornl", "der-cam"] = "ornl"
    """`ornl` sizes only generators and absorption cooling. `--method` overrides it."""
    technologies: Annotated[tuple[Technology, ...], Listed] | None = None
    """The kinds that may be bought, such as `["pv", "battery"]`. Default: all that the method or its catalogue has."""
    limits: dict[Technology, Annotated[tuple[NonNegative, NonNegative], AfterValidator(_rising)]] = Field(
        default_factory=dict
    )
    """The least and the most to buy of a kind, as in `{ pv = [0, 400] }`: in kW, or in kWh for a store."""
    prime_mover: Literal["engine", "turbine", "microturbine", "fuel-cell"] | None = None
    """ORNL: sets the part-load curve. Default: that of the site's first generator, or else an engine's."""
    units: Annotated[Whole, Field(ge=1, le=10)] | None = None
    """ORNL: equal units that share the capacity. Default: the first generator's `count`, or 1."""
    generator_cost_per_kw: NonNegative | None = None
    """ORNL: installed. Default: from the first generator's `capital_cost`, or else Hudson's 1,500."""
    absorption_cost_per_kw: NonNegative | None = None
    """ORNL: installed, per kW of cooling. Default: from its `capital_cost`, or else Hudson's 1,000 a ton."""
    absorption: bool = True
    """Whether to consider an absorption chiller."""
    evaluate: Annotated[tuple[Capacities, ...], Field(max_length=100), Listed] = ()
    """ORNL: capacities to work out beside the best."""
    catalogue: CatalogueFile | None = None
    """DER-CAM: a file, or a bundled name. Default: `"reopt"`."""
    max_payback_years: Positive | None = None
    """The longest simple payback of the whole design."""
    draws: Annotated[Whole, Field(ge=1, le=1000)] = 4
    """Histories of failures on which the best designs are dispatched."""
    max_dispatched_years: Annotated[Whole, Field(ge=1, le=10_000)] = 21
    """How many years the search may dispatch, not counting the further draws. A year with a store counts as 2.5."""
    survival_hours: Annotated[Whole, Field(ge=1, le=8784)] | None = None
    """The design must carry the critical load of `[resilience]` through a grid outage of this length."""
    survival_probability: Efficiency | None = None
    """It must do so with at least this probability, over all starts, as `cosim survive` works it out."""

    @model_validator(mode="after")
    def _whole_requirement(self) -> Self:
        if (self.survival_hours is None) != (self.survival_probability is None):
            raise ValueError(
                "has only one of survival_hours and survival_probability. Give both, such as 24 and 0.95, or neither."
            )
        if barred := [kind for kind, (least, _) in self.limits.items() if least and not self.considers(kind)]:
            raise ValueError(f"has a minimum size for {barred[0]}, but leaves that kind out. Remove one or the other.")
        return self

    def considers(self, section: str) -> bool:
        is_listed = self.technologies is None or section in self.technologies
        return is_listed and (self.absorption or section != "absorption_chiller") and self.range_of(section)[1] > 0

    def range_of(self, section: str) -> tuple[float, float]:
        return self.limits.get(section, (0.0, math.inf))


class Study(Section):
    """What `cosim compare` and `cosim sweep` do where their flags are left out."""

    strategies: Annotated[tuple[str, ...], Listed] = ()
    """For `compare`."""
    vary: dict[str, list[Any]] = Field(default_factory=dict)
    """For `sweep`: `{ "generator.capacity_kw" = [0, 500] }`."""
    static: bool = False
    """Dispatch a building's baseline loads, as `--static` does."""
