"""Energy and demand charges, and their tiers."""

import math
from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NaiveDatetime, model_validator

from cosim.calendars.timeline import MINUTES_PER_DAY, Timeline
from cosim.calendars.when import Month, Times, When
from cosim.io.schema import Fraction, Listed, NonNegative, Number, Section, Whole

Name = Annotated[str, Field(max_length=200)]


def fill(amount: float, limits: Sequence[float]) -> list[float]:
    """How much of an amount falls in each tier. Limits are cumulative, and the last tier has none."""
    parts, below = [], 0.0
    for limit in [*limits[:-1], math.inf]:
        parts.append(max(0.0, min(amount, limit) - below))
        below = max(below, limit)
    return parts


def cost_of(amount: float, prices: Sequence[float], limits: Sequence[float]) -> float:
    return sum(part * price for part, price in zip(fill(amount, limits), prices, strict=True))


def check_limits(limits: Sequence[float | None]) -> None:
    given = [limit for limit in limits if limit is not None]
    if None in limits[:-1] or any(b <= a for a, b in pairwise(given)):
        raise ValueError("must have rising, cumulative limits on all but the last entry. Add or reorder the limits.")


class EnergyTier(Section):
    """Limits are cumulative, on the month's total. If a tier has several, the lowest applies."""

    rate: Number
    """Price per kWh."""
    up_to_kwh: NonNegative | None = None
    """Limit in kWh a month."""
    up_to_kwh_per_day: NonNegative | None = None
    """Limit in kWh for each day of the month."""
    up_to_kwh_per_kw: NonNegative | None = None
    """Limit in kWh for each kW of billing demand."""
    up_to_kwh_per_kw_day: NonNegative | None = None
    """Limit in kWh for each kW of billing demand and day of the month."""

    def limits(self, days: float, month_share: float) -> list[tuple[float, float]]:
        """Each limit as (kWh, kWh per kW of billing demand)."""
        flat = [(self.up_to_kwh, month_share), (self.up_to_kwh_per_day, days)]
        per_kw = [(self.up_to_kwh_per_kw, month_share), (self.up_to_kwh_per_kw_day, days)]
        return [(limit * scale, 0.0) for limit, scale in flat if limit is not None] + [
            (0.0, limit * scale) for limit, scale in per_kw if limit is not None
        ]

    @property
    def follows_demand(self) -> bool:
        return self.up_to_kwh_per_kw is not None or self.up_to_kwh_per_kw_day is not None


def tier_limits_kwh(tiers: Sequence[EnergyTier], days: float, month_share: float, demand_kw: float) -> list[float]:
    return [min((a + b * demand_kw for a, b in tier.limits(days, month_share)), default=math.inf) for tier in tiers]


def _limited(tiers: tuple[EnergyTier, ...]) -> tuple[EnergyTier, ...]:
    if not all(tier.limits(1, 1) for tier in tiers[:-1]):
        raise ValueError("has a tier with no limit before the last. Give it up_to_kwh or another limit.")
    for key in (key for key in EnergyTier.model_fields if key != "rate"):
        if all(tier.model_dump(exclude_none=True).keys() == {"rate", key} for tier in tiers[:-1]):
            check_limits([*(getattr(tier, key) for tier in tiers[:-1]), None])
    return tiers


class DemandTier(Section):
    rate: Number
    """Price per kW."""
    up_to_kw: NonNegative | None = None
    """Cumulative limit."""


def _rising(tiers: tuple[DemandTier, ...]) -> tuple[DemandTier, ...]:
    check_limits([tier.up_to_kw for tier in tiers])
    return tiers


class Charge(When):
    name: Name | None = None
    """Its line on the bill."""
    times: Times | None = None
    """Several tables of `months`, `days` and `hours`, for a charge that one table cannot describe."""

    @model_validator(mode="after")
    def _one_way_to_say_when(self) -> Self:
        if self.times is not None and (self.months or self.dates or self.hours or self.days != ("all",)):
            raise ValueError("has times beside months, dates, days or hours. Move those into the tables of times.")
        return self

    @property
    def whens(self) -> tuple[When, ...]:
        if self.times is None:
            return (self,)
        in_force = {key: day for key in ("start", "end") if (day := getattr(self, key))}
        return tuple(when.model_copy(update=in_force) for when in self.times) if in_force else self.times

    def applies_on(self, day: datetime) -> bool:
        """Whether it is in force and in season."""
        clock = Timeline.of_days(day.date(), day.date(), MINUTES_PER_DAY).clock()
        return any(when.in_force(clock)[0] and when.in_season(clock)[0] for when in self.whens)

    def describe_times(self) -> str:
        return " + ".join(when.describe() for when in self.whens)


def _check_one_price(rate: float | None, tiers: Sequence[Section]) -> None:
    if (rate is None) == (not tiers):
        raise ValueError("needs either a rate or tiers. Give exactly one of them.")


class EnergyRate(Charge):
    rate: Number | None = None
    """Price per kWh."""
    tiers: Annotated[tuple[EnergyTier, ...], AfterValidator(_limited)] = ()
    """In place of `rate`. Tiers fill on the month's total and are shared pro rata among the periods."""
    sell_rate: Number | None = None
    """Paid per kWh exported in these hours, in place of the tariff's `sell_rate`."""

    @model_validator(mode="after")
    def _priced(self) -> Self:
        _check_one_price(self.rate, self.tiers)
        return self

    @property
    def steps(self) -> tuple[EnergyTier, ...]:
        return self.tiers or (EnergyTier(rate=self.rate or 0),)


def _months_as_keys(peaks: dict[str, float]) -> dict[str, float]:
    for key in peaks:
        try:
            date.fromisoformat(f"{key}-01")
        except ValueError:
            raise ValueError(f'has the key {key!r}, which is not a month. Write it like "2017-08".') from None
    return peaks


class Ratchet(Section):
    """Billing demand is at least a fraction of the highest peak of earlier months."""

    fraction: Fraction
    """Of the earlier peak."""
    months: Annotated[tuple[Month, ...], Listed] | None = None
    """The months whose peaks count. Default: all."""
    lookback_months: Annotated[Whole, Field(ge=1, le=60)] = 11
    """How many months back a peak still counts."""
    earlier_peaks_kw: Annotated[dict[str, NonNegative], AfterValidator(_months_as_keys)] = Field(default_factory=dict)
    """Peaks before the period: `{ "2017-08" = 1250 }`. Default: a whole year's last months stand in."""


_MONTHLY_KEYS = ("at_maximum", "ratcheted", "ratchet", "minimum_kw", "system_peaks")


class DemandCharge(Charge):
    rate: Number | None = None
    """Price per kW of the highest demand window in these hours."""
    tiers: Annotated[tuple[DemandTier, ...], AfterValidator(_rising)] = ()
    """In place of `rate`."""
    per: Literal["month", "day", "day_of_month"] = "month"
    """`day` bills each day's own peak; `day_of_month` bills the month's peak once for each of its days."""
    coincident: bool = False
    """Billed as coincident demand: on the mean over `system_peaks`, or without them on the peak in these hours."""
    system_peaks: Annotated[tuple[NaiveDatetime, ...], Listed] = ()
    """The start of the system's peak hour in each month, in standard time."""
    ratcheted: bool | None = None
    """Whether the tariff's `ratchet` and `minimum_demand_kw` apply to it. Default: if it covers all days and hours."""
    ratchet: Ratchet | None = None
    """One of its own, on the earlier peaks in its hours and in those of any charge of the same name."""
    minimum_kw: NonNegative = 0
    """The least demand that it bills."""
    backup_rate: Number | None = None
    """Standby: price per kW above `standby.supplemental_kw`."""
    at_maximum: bool = False
    """Standby: due only in a month whose highest demand falls in these hours (Flores et al. 2014)."""

    @model_validator(mode="after")
    def _priced(self) -> Self:
        _check_one_price(self.rate, self.tiers)
        if self.backup_rate is not None and self.tiers:
            raise ValueError("has both tiers and backup_rate. Write the backup rate as the last tier.")
        if self.per == "day" and (clash := next((key for key in _MONTHLY_KEYS if getattr(self, key)), None)):
            raise ValueError(f'is per "day", which does not go with {clash}. Drop one.')
        months = [(moment.year, moment.month) for moment in self.system_peaks]
        if len(set(months)) < len(months):
            raise ValueError("has two system_peaks in one month. Keep one a month, or write it as a capacity_tag.")
        return self

    @property
    def is_all_hours(self) -> bool:
        return not self.system_peaks and all(when.hours is None and "all" in when.days for when in self.whens)

    @property
    def takes_ratchet(self) -> bool:
        flat = self.is_all_hours and self.per != "day" and not self.coincident
        return flat if self.ratcheted is None else self.ratcheted


class Standby(Section):
    """Charges for having a generator."""

    reservation_per_kw: NonNegative = 0
    """Per month and kW reserved."""
    reserved_kw: NonNegative | None = None
    """Default: the generators' capacity."""
    departing_load_per_kwh: NonNegative = 0
    """Per kWh from the generators."""
    supplemental_kw: NonNegative | None = None
    """The contract demand above which a charge's `backup_rate` applies."""
