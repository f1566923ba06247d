"""The keys of an electricity tariff, and what follows from them alone."""

import calendar
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.calendars.billing_periods import LONGEST_BILL_DAYS, SHORTEST_BILL_DAYS
from cosim.calendars.timeline import Timeline
from cosim.calendars.when import Month
from cosim.errors import suggest
from cosim.io.schema import Listed, NonNegative, Number, Section, Whole
from cosim.tariffs.charges import DemandCharge, EnergyRate, Ratchet, Standby
from cosim.tariffs.dynamic import CriticalPeak, RealTimePrices
from cosim.tariffs.gas import MonthlyLength
from cosim.tariffs.riders import ELECTRIC_CATEGORIES, Eligibility, FixedCharge, Part, PowerFactor, Tax, taxed_amounts
from cosim.tariffs.system_peaks import Alerts, CapacityTag, PeakSet

DEFAULT_WINDOW_MINUTES = 15
"""The usual demand interval in the United States."""

Export = Literal[
    "none",
    "net_billing",
    "net_billing_carryover",
    "net_metering",
    "net_metering_kwh",
    "net_metering_sell_rate",
    "buy_all_sell_all",
]
Currency = Annotated[str, Field(min_length=1, max_length=8)]


def _rising_reads(days: tuple[date, ...]) -> tuple[date, ...]:
    if outside := [day for day in days if not 1900 <= day.year <= 2200]:
        raise ValueError(f"has {outside[0]}, which is not between 1900 and 2200. Correct it.")
    for day, following in pairwise(days):
        if not 0 < (following - day).days <= LONGEST_BILL_DAYS:
            raise ValueError(
                f"goes from {day} to {following}. List every read in order, at most {LONGEST_BILL_DAYS} days apart."
            )
    for day, following in pairwise(days[1:-1]):
        if (following - day).days < SHORTEST_BILL_DAYS:
            raise ValueError(
                f"has a bill of under {SHORTEST_BILL_DAYS} days, from {day} to {following}, which would shift the "
                "months of the others. Leave one read out. For a change of rate, give the charges a start and an end."
            )
    return days


def _divides_the_day(minutes: int) -> int:
    if minutes < 1 or 1440 % minutes:
        raise ValueError(f"is {minutes}, which does not divide the day. Use 15, 30 or 60, say.")
    return minutes


def _known_calendar(code: str) -> str:
    try:
        _public_holidays(code, [2018])
    except NotImplementedError:
        raise ValueError(f'is {code!r}, which is no known calendar. Use a code such as "US" or "US-CA".') from None
    return code


def _public_holidays(code: str, years: Iterable[int]) -> set[date]:
    import holidays

    country, _, region = code.partition("-")
    return set(holidays.country_holidays(country, subdiv=region or None, years=years))


class RateSchedule(Section):
    name: Annotated[str, Field(max_length=500)] | None = None
    """For reports."""
    notes: Annotated[tuple[str, ...], Listed] = ()
    """Sources and assumptions, which `cosim check` shows."""
    currency: Currency | None = None
    """What `cosim bill` prints beside money, and reports too unless the site has its own."""
    eligibility: Eligibility = Eligibility()
    read_dates: Annotated[tuple[date, ...], AfterValidator(_rising_reads), Listed] = ()
    """The first day of each bill. Beyond these, reads are monthly on the same day. Default: calendar months."""
    seasons: Literal["by_day", "by_day_own_peak", "by_bill", "in_full"] | None = None
    """For a bill in [two seasons](tariffs.md#billing-periods). Default: `by_day` with `read_dates`, else `in_full`."""
    fixed_per_month: Number = 0
    """Prorated by days in a part month."""
    fixed_per_day: Number = 0
    """For each day billed."""
    fixed: Annotated[tuple[FixedCharge, ...], Field(max_length=100), Listed] = ()
    """Further fixed charges, with names or dates of their own."""
    minimum_per_month: NonNegative = 0
    """The least that a month's whole electricity bill can be."""
    minimum_per_day: NonNegative = 0
    """The same, for each day billed."""
    minimum_per_year: NonNegative = 0
    """The least for a calendar year. Any shortfall lands in its last month."""
    demand_window_minutes: Annotated[Whole, AfterValidator(_divides_the_day)] | None = None
    """Demand is the mean over fixed windows from midnight. Default: 15, or the data's interval if longer."""
    demand_slide_minutes: Annotated[Whole, AfterValidator(_divides_the_day)] | None = None
    """For a sliding window: how far it moves on each time."""
    prorate_demand: bool | None = None
    """Whether a part month pays only its share of the monthly demand charges. Default: only with `read_dates`."""
    holiday_calendar: Annotated[str, AfterValidator(_known_calendar)] | None = None
    """Public holidays by country or region: `"US"`, `"US-CA"`."""
    holidays: Annotated[tuple[date, ...], Listed] = ()
    """Further holidays."""
    energy: Annotated[tuple[EnergyRate, ...], Field(max_length=500), Listed] = ()
    """The first match wins. If there are any, every hour must match one."""
    fuel_adjustment_per_kwh: Annotated[tuple[Number, ...], MonthlyLength, Listed] = (0,)
    """Added to every energy rate: one value, or twelve from January to December."""
    demand: Annotated[tuple[DemandCharge, ...], Field(max_length=100), Listed] = ()
    """Each is a charge of its own."""
    ratchet: Ratchet | None = None
    """On the all-hours peak."""
    minimum_demand_kw: NonNegative = 0
    """The least billing demand, for all-hours demand charges and kWh/kW tiers."""
    power_factor: PowerFactor | None = None
    capacity_tag: Annotated[tuple[CapacityTag, ...], Field(max_length=10), Listed] = ()
    alerts: Alerts = Alerts()
    """For every charge with `system_peaks`."""
    tax: Annotated[tuple[Tax, ...], Field(max_length=20), Listed] = ()
    sell_rate: Number | None = None
    """Paid per kWh exported."""
    export: Export | None = None
    """The [metering convention](tariffs.md#exports). Default: `net_billing` if there is a sell rate, else `none`."""
    netting_minutes: Annotated[Whole, AfterValidator(_divides_the_day)] | None = None
    """The interval within which imports and exports cancel. Default: the data's."""
    non_bypassable_per_kwh: NonNegative = 0
    """Net metering: the part of the energy rates that is due on every kWh imported, and not credited on exports."""
    true_up_month: Month = 12
    """The bill with which credit from exports is settled."""
    true_up_rate: NonNegative = 0
    """`net_metering_kwh`: paid then for each kWh still banked."""
    banked_kwh: NonNegative = 0
    """`net_metering_kwh`: at the start of the period."""
    export_limit_kw: NonNegative | None = None
    """The most that the site may export."""
    import_limit_kw: NonNegative | None = None
    """The most that the site may import in any step. Load that nothing can bring under it is imported, and is listed
    as a missed limit."""
    real_time: RealTimePrices | None = None
    critical_peak: CriticalPeak | None = None
    standby: Standby = Standby()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.standby.supplemental_kw is not None and all(charge.backup_rate is None for charge in self.demand):
            raise ValueError("has standby.supplemental_kw, but no demand charge has a backup_rate. Add one.")
        if (slide := self.demand_slide_minutes) and (self.demand_window_minutes or 0.5) % slide:
            raise ValueError(f"has demand_slide_minutes = {slide}. Set demand_window_minutes to a multiple of that.")
        if self.minimum_demand_kw and not (self._has_tiers_by_demand or any(c.takes_ratchet for c in self.demand)):
            raise ValueError(
                "has minimum_demand_kw, but no all-hours demand charge. Give a charge its own minimum_kw instead."
            )
        for key in ("true_up_rate", "banked_kwh"):
            if getattr(self, key) and self.export != "net_metering_kwh":
                raise ValueError(f'has {key}, but banks no kWh. Set export = "net_metering_kwh".')
        if self.non_bypassable_per_kwh and self.export is None and self.export_rule == "none":
            raise ValueError('has non_bypassable_per_kwh, but no net metering. Set export, such as "net_metering".')
        self._check_taxes()
        return self

    def _check_taxes(self) -> None:
        names = (charge.name for each in (self.energy, self.demand, self.fixed, self.capacity_tag) for charge in each)
        known = [*ELECTRIC_CATEGORIES, *filter(None, names)]
        for tax in self.tax:
            for name in (name for name in tax.on or () if name not in known):
                hint = suggest(name, known) or f" Choose from: {', '.join(dict.fromkeys(known))}."
                raise ValueError(f"has {tax.name} on {name!r}, which is no charge and no earlier tax.{hint}")
            known.append(tax.name)

    @cached_property
    def export_rule(self) -> str:
        sells = self.sell_rate is not None or any(period.sell_rate is not None for period in self.energy)
        sells |= self.real_time is not None and self.real_time.applies_to_exports
        return self.export or ("net_billing" if sells else "none")

    @property
    def is_net_metered(self) -> bool:
        return self.export_rule.startswith("net_metering")

    @property
    def nets_by_period(self) -> bool:
        """Whether a surplus in one period leaves the charges of the others as they are."""
        return self.export_rule in ("net_metering_kwh", "net_metering_sell_rate")

    @cached_property
    def sells_all(self) -> bool:
        return self.export_rule == "buy_all_sell_all"

    @property
    def prorates_demand(self) -> bool:
        return bool(self.read_dates) if self.prorate_demand is None else self.prorate_demand

    def in_billing_periods(self, timeline: Timeline) -> Timeline:
        return timeline if timeline.read_dates == self.read_dates else replace(timeline, read_dates=self.read_dates)

    def taxed_as(self, category: str) -> str:
        """Net metering's credits are energy charges."""
        return "energy" if category == "export" and self.is_net_metered else category

    def with_tax(self, category: str, name: str | None = None) -> float:
        """What a charge of 1 comes to."""
        amounts = taxed_amounts(self.tax, [Part(self.taxed_as(category), name, 1.0)])
        return 1 + sum(float(amount) * tax.percent / 100 for tax, amount in amounts)

    @property
    def departing_load_price(self) -> float:
        """Per kWh generated, with tax."""
        rate = self.standby.departing_load_per_kwh
        return rate and rate * self.with_tax("standby")

    @cached_property
    def has_system_peaks(self) -> bool:
        return any(charge.system_peaks for charge in self.demand) or any(tag.system_peaks for tag in self.capacity_tag)

    def peak_sets(self) -> Iterator[PeakSet]:
        """Each month's peak of a coincident charge, and each year's of a tag, at the last tier's price with tax."""
        for charge in self.demand:
            price = max(self.demand_steps(charge)[0][-1], 0) * self.with_tax("demand", charge.name)
            for start in filter(charge.applies_on, charge.system_peaks):
                days = calendar.monthrange(start.year, start.month)[1] if charge.per == "day_of_month" else 1
                yield PeakSet([start], 60, price * days)
        for tag in self.capacity_tag:
            price = tag.yearly_rate * self.with_tax("demand", tag.name)
            yield from (PeakSet(starts, tag.peak_minutes, price) for starts in tag.peaks_by_year().values())

    @cached_property
    def max_export_kw(self) -> float:
        if self.export_rule == "none":
            return 0.0
        return math.inf if self.export_limit_kw is None else self.export_limit_kw

    @cached_property
    def has_energy_tiers(self) -> bool:
        return any(len(period.tiers) > 1 for period in self.energy)

    @property
    def _has_tiers_by_demand(self) -> bool:
        return any(tier.follows_demand for period in self.energy for tier in period.tiers[:-1])

    @cached_property
    def needs_overall_peak(self) -> bool:
        return self._has_tiers_by_demand or self.ratchet is not None or any(c.at_maximum for c in self.demand)

    @cached_property
    def ratchets(self) -> dict[int, tuple[Ratchet, list[int]]]:
        """By its owner's position in `peaks`: each ratchet, and the positions of the peaks that it looks back on."""
        found = {
            own: (charge.ratchet, [k for k, c in enumerate(self.demand) if k == own or (c.name or k) == charge.name])
            for own, charge in enumerate(self.demand)
            if charge.ratchet
        }
        return found | ({len(self.demand): (self.ratchet, [len(self.demand)])} if self.ratchet else {})

    @cached_property
    def remembered(self) -> list[int]:
        """The positions in `peaks` of those that are kept for every month."""
        overall = [len(self.demand)] * self.needs_overall_peak
        return sorted({*overall, *(position for _, positions in self.ratchets.values() for position in positions)})

    @cached_property
    def peaks(self) -> tuple[DemandCharge, ...]:
        """Every peak that bears on the bill. Where others refer to the all-hours peak, it comes last."""
        overall = (DemandCharge(name="billing demand", rate=0),) if self.needs_overall_peak else ()
        return (*self.demand, *overall)

    def demand_steps(self, charge: DemandCharge) -> tuple[list[float], list[float]]:
        """Each tier's price per kW, and its cumulative limit in kW."""
        if charge.tiers:
            limits = [math.inf if tier.up_to_kw is None else tier.up_to_kw for tier in charge.tiers]
            return [tier.rate for tier in charge.tiers], limits
        if charge.backup_rate is not None and self.standby.supplemental_kw is not None:
            return [charge.rate or 0, charge.backup_rate], [self.standby.supplemental_kw, math.inf]
        return [charge.rate or 0], [math.inf]

    def window_minutes(self, step_minutes: int) -> int:
        return self.demand_window_minutes or max(DEFAULT_WINDOW_MINUTES, step_minutes)

    def holidays_in(self, years: Iterable[int]) -> frozenset[date]:
        public = _public_holidays(self.holiday_calendar, years) if self.holiday_calendar else set()
        return frozenset(public | set(self.holidays))
