"""A tariff in words."""

import math
from collections.abc import Iterator, Sequence

from cosim.tariffs.charges import DemandCharge, EnergyTier, Ratchet
from cosim.tariffs.gas import Gas
from cosim.tariffs.tariff import Tariff

Row = tuple[str, str, str]
"""What is charged, when, and at what price."""

_LIMIT_UNITS = {
    "up_to_kwh": "kWh",
    "up_to_kwh_per_day": "kWh a day",
    "up_to_kwh_per_kw": "kWh per kW",
    "up_to_kwh_per_kw_day": "kWh per kW and day",
}
_PER = {
    "month": "per kW of the month's peak",
    "day": "per kW of each day's peak",
    "day_of_month": "per kW of the month's peak and day",
}
_NO_SELL_RATE = ("none", "net_metering", "net_metering_kwh")
_EXPORT = {
    "none": "not allowed",
    "net_billing": "net billing",
    "net_billing_carryover": "net billing, as credit on later energy charges",
    "net_metering": "net metering: credited at the energy rates, never paid out",
    "net_metering_kwh": "net metering: each period's surplus is banked in kWh",
    "net_metering_sell_rate": "net metering: each period's surplus earns the sell rate, as credit on energy charges",
    "buy_all_sell_all": "all generation is sold, and all load is bought",
}


def number(value: float) -> str:
    return f"{value:,.7f}".rstrip("0").rstrip(".")


def _energy_tier(tier: EnergyTier, is_last: bool) -> str:
    limits = [
        f"{number(limit)} {unit}" for key, unit in _LIMIT_UNITS.items() if (limit := getattr(tier, key)) is not None
    ]
    return number(tier.rate) + ("" if is_last else f" up to {' or '.join(limits)}")


def _steps(prices: Sequence[float], limits: Sequence[float], unit: str) -> str:
    bounds = [*limits[:-1], math.inf]
    each = zip(prices, bounds, strict=True)
    return ", then ".join(number(p) + (f" up to {number(round(x, 1))} {unit}" if x < math.inf else "") for p, x in each)


def _ratchet_floor(ratchet: Ratchet) -> str:
    return f"{ratchet.fraction:.0%} of the highest peak"


def _ratchet_months(ratchet: Ratchet) -> str:
    months = f" that are among months {', '.join(map(str, ratchet.months))}" if ratchet.months else ""
    return f"the last {ratchet.lookback_months} months{months}"


def _demand(tariff: Tariff, charge: DemandCharge) -> Row:
    notes = [_PER[charge.per]]
    notes += ["on the mean at the system's peak"] * bool(charge.system_peaks)
    notes += ["ratcheted"] * (tariff.ratchet is not None and charge.takes_ratchet)
    notes += (
        [f"at least {_ratchet_floor(charge.ratchet)} in {_ratchet_months(charge.ratchet)}"] if charge.ratchet else []
    )
    notes += [f"at least {number(charge.minimum_kw)} kW"] * bool(charge.minimum_kw)
    notes += ["only if the month's maximum falls here"] * charge.at_maximum
    name = charge.name or ("Coincident demand" if charge.coincident else "Demand")
    return name, charge.describe_times(), f"{_steps(*tariff.demand_steps(charge), 'kW')} {', '.join(notes)}"


def describe(tariff: Tariff) -> Iterator[Row]:
    for position, period in enumerate(tariff.energy):
        tiers = ", then ".join(_energy_tier(tier, n == len(period.steps)) for n, tier in enumerate(period.steps, 1))
        when = period.describe_times()
        sells = (
            ""
            if period.sell_rate is None or tariff.export_rule in _NO_SELL_RATE
            else f"; exports earn {number(period.sell_rate)}"
        )
        yield (
            period.name or "Energy",
            "all other hours" if position and when == "always" else when,
            f"{tiers} per kWh{sells}",
        )
    if any(adjustments := tariff.fuel_adjustment_per_kwh):
        yield (
            "Fuel adjustment",
            "Jan to Dec" if len(adjustments) > 1 else "always",
            ", ".join(map(number, adjustments)) + " per kWh",
        )
    if prices := tariff.real_time:
        known = (
            f"known from {prices.notice_hour}:00 the day before"
            if prices.notice == "day_ahead"
            else "known as each step starts"
        )
        yield (
            "Real-time price",
            known,
            f"from {prices.file.name if prices.file else 'the loads'}, "
            + ("on top of the energy rates" if prices.applies_to_imports else "for exports only"),
        )
    if events := tariff.critical_peak:
        days = (
            f"{len(events.events)} listed days"
            if events.events is not None
            else f"{events.max_events_per_year} random days a year"
        )
        for rate in events.rates:
            price = f"{number(rate.multiplier)} × the energy rate + {number(rate.adder_per_kwh)} per kWh"
            yield "Critical peak", f"{rate.describe()} on {days} ({events.describe()})", price
    yield from (_demand(tariff, charge) for charge in tariff.demand)
    yield from _billing_demand(tariff)
    yield from _system_peaks(tariff)
    for charge in tariff.fixed:
        prices_each = (charge.per_month, "a month"), (charge.per_day, "a day")
        yield (
            charge.name or "Fixed",
            charge.describe(),
            " + ".join(f"{number(x)} {unit}" for x, unit in prices_each if x),
        )
    standby = tariff.standby
    for name, price_each, unit in (
        ("Fixed", tariff.fixed_per_month, "a month"),
        ("Fixed", tariff.fixed_per_day, "a day"),
        ("Minimum", tariff.minimum_per_month, "a month"),
        ("Minimum", tariff.minimum_per_day, "a day"),
        ("Minimum", tariff.minimum_per_year, "a year"),
        ("Capacity reservation", standby.reservation_per_kw, "per kW reserved and month"),
        ("Departing load", standby.departing_load_per_kwh, "per kWh generated"),
    ):
        if price_each:
            yield name, "", f"{number(price_each)} {unit}"
    for tax in tariff.tax:
        yield tax.name, "", f"{number(tax.percent)}% of {', '.join(tax.on or ['all lines before it'])}"
    yield from _exports(tariff)
    if reads := tariff.read_dates:
        listed = (
            f"{len(reads)} listed reads from {reads[0]}, and monthly beyond"
            if reads[1:]
            else f"monthly on day {reads[0].day}"
        )
        yield "Billing periods", listed, f"seasons: {tariff.seasons or 'by_day'}"
    if holidays := [*filter(None, [tariff.holiday_calendar]), *map(str, tariff.holidays)]:
        yield "Holidays", ", ".join(holidays), "as weekends"


def _billing_demand(tariff: Tariff) -> Iterator[Row]:
    if ratchet := tariff.ratchet:
        yield "Ratchet", _ratchet_months(ratchet), _ratchet_floor(ratchet)
    if tariff.minimum_demand_kw:
        yield "Minimum billing demand", "", f"{number(tariff.minimum_demand_kw)} kW"
    if clause := tariff.power_factor:
        yield "Power factor", f"below {clause.threshold:g}", f"demand is the peak × {clause.threshold:g} / the month's"


def _system_peaks(tariff: Tariff) -> Iterator[Row]:
    for tag in tariff.capacity_tag:
        price = f"{number(tag.rate)} per kW and {tag.per} of {number(tag.factor)} × the mean load at the system peaks"
        yield tag.name, f"a new tag each year from month {tag.first_month}", price
    if tariff.has_system_peaks:
        alerts = tariff.alerts
        drawn = f"{alerts.days_per_peak} days of {alerts.hours_per_day} hours for each system peak"
        yield "Alerts", drawn if alerts.times is None else f"{len(alerts.times)} listed hours", ""


def _exports(tariff: Tariff) -> Iterator[Row]:
    rule, words = tariff.export_rule, [_EXPORT[tariff.export_rule]]
    if tariff.sell_rate is not None and rule not in _NO_SELL_RATE:
        words[0] += f" at {number(tariff.sell_rate)} per kWh"
    words += [f"netted over {tariff.netting_minutes} minutes"] * bool(tariff.netting_minutes)
    if tariff.is_net_metered or rule == "net_billing_carryover":
        paid = f" at {number(tariff.true_up_rate)} per kWh" * (rule == "net_metering_kwh")
        words.append(f"true-up in month {tariff.true_up_month}{paid}")
    if tariff.import_limit_kw is not None:
        yield "Import", f"up to {number(tariff.import_limit_kw)} kW", "in any step"
    yield "Export", f"up to {number(tariff.max_export_kw)} kW" * (0 < tariff.max_export_kw < math.inf), "; ".join(words)
    if tariff.is_net_metered and tariff.non_bypassable_per_kwh:
        yield (
            "Non-bypassable",
            "",
            f"{number(tariff.non_bypassable_per_kwh)} of the energy rates, on every kWh imported",
        )


def describe_gas(gas: Gas) -> Iterator[Row]:
    by_month = [f"{_steps(*gas.steps(month, 1), 'kWh')} per kWh" for month in range(1, 13)]
    if len(set(by_month)) == 1:
        yield "Gas", "always", by_month[0]
    else:
        yield from (("Gas", f"month {month}", price) for month, price in enumerate(by_month, 1))
    if gas.fixed_per_month:
        yield "Gas, fixed", "", f"{number(gas.fixed_per_month)} a month"
    if any(rates := [gas.demand_rate(month) for month in range(1, 13)]):
        each = rates if len(set(rates)) > 1 else rates[:1]
        yield (
            "Gas, demand",
            "Jan to Dec" * (len(each) > 1),
            f"{', '.join(map(number, each))} per kWh of the highest day",
        )
    if gas.tax_percent:
        yield "Gas, tax", "", f"{number(gas.tax_percent)}% of the gas bill"
