"""A tariff in words."""

import math
from collections.abc import Iterator, Sequence

from cosim.tariffs.charges import DemandCharge, EnergyTier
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


def _demand(tariff: Tariff, charge: DemandCharge) -> Row:
    notes = [_PER[charge.per]]
    notes += ["on the mean at the system's peak"] * bool(charge.system_peaks)
    notes += ["ratcheted"] * (tariff.ratchet is not None and charge.takes_ratchet)
    notes += ["only if the month's maximum falls here"] * charge.at_maximum
    name = charge.name or ("Coincident demand" if charge.coincident else "Demand")
    return name, charge.describe_times(), f"{_steps(*tariff.demand_steps(charge), 'kW')} {', '.join(notes)}"


def describe(tariff: Tariff) -> Iterator[Row]:
    for position, period in enumerate(tariff.energy):
        tiers = ", then ".join(_energy_tier(tier, n == len(period.steps)) for n, tier in enumerate(period.steps, 1))
        when = period.describe_times()
        sells = (
            ""
            if period.sell_rate is None or tariff.export_rule != "net_billing"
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
            f"from {prices.file.name if prices.file else 'the loads'}, on top of the energy rates",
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
    if ratchet := tariff.ratchet:
        months = f" that are among months {', '.join(map(str, ratchet.months))}" if ratchet.months else ""
        yield (
            "Ratchet",
            f"the last {ratchet.lookback_months} months{months}",
            f"{ratchet.fraction:.0%} of their highest peak",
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
    rules = {
        "none": "not allowed",
        "net_metering": "net metering: credited at the energy rates, never paid out",
        "net_billing": "net billing" + ("" if tariff.sell_rate is None else f" at {number(tariff.sell_rate)} per kWh"),
    }
    limit = f"up to {number(tariff.max_export_kw)} kW" if 0 < tariff.max_export_kw < math.inf else ""
    yield "Export", limit, rules[tariff.export_rule]
    if holidays := [*filter(None, [tariff.holiday_calendar]), *map(str, tariff.holidays)]:
        yield "Holidays", ", ".join(holidays), "as weekends"


def describe_gas(gas: Gas) -> Iterator[Row]:
    by_month = [f"{_steps(*gas.steps(month, 1), 'kWh')} per kWh" for month in range(1, 13)]
    if len(set(by_month)) == 1:
        yield "Gas", "always", by_month[0]
    else:
        yield from (("Gas", f"month {month}", price) for month, price in enumerate(by_month, 1))
    if gas.fixed_per_month:
        yield "Gas, fixed", "", f"{number(gas.fixed_per_month)} a month"
