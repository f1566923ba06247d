"""What a user should hear before they quote a bill."""

from collections.abc import Sequence

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.errors import warn
from cosim.tariffs.rates import Rates
from cosim.tariffs.statement import Line

# Judgements. US states' commercial means run from about 0.07 to 0.45 a kWh. These currencies are near the dollar.
_PLAUSIBLE_PER_KWH = 0.02, 1.0
_DOLLAR_SIZED = ("$", "USD", "US$", "CAD", "AUD", "NZD", "€", "EUR", "£", "GBP", "CHF")
_LEAST_DAYS = 27  # on less, whole demand charges alone make any price high
_MOST_EXPORTED = 0.1  # of the imports. With more, credits make any price low


def warn_of_conventions(rates: Rates) -> None:
    tariff, timeline = rates.tariff, rates.timeline
    for month in np.flatnonzero(timeline.month_share < 1 - 1e-9).tolist():
        demand = ", and demand charges too" if tariff.prorates_demand else "; demand charges are billed in full"
        demand *= bool(tariff.demand)
        warn(
            f"{timeline.months[month]} is a part month ({timeline.month_days[month]:.4g} days). "
            f"Fixed charges, minimums and tier limits are prorated by days{demand}."
        )
    if tariff.peaks and rates.window_minutes < timeline.step_minutes:
        warn(
            f"The demand window is {rates.window_minutes} minutes, but the data's step is "
            f"{timeline.step_minutes}. Peaks within a step are not seen, so demand charges may be too low."
        )
    for position, lookback in rates.lookbacks.items():
        if not lookback.ratchet.earlier_peaks_kw and len(timeline.months) < 12:
            key = "tariff" if position == len(tariff.demand) else f"tariff.demand.{position + 1}"
            warn(f"The ratchet sees no peaks from before the period. Give them in {key}.ratchet.earlier_peaks_kw.")
    if tariff.critical_peak and tariff.critical_peak.events is None:
        warn("Critical peak days are drawn at random. To replay real ones, list them in tariff.critical_peak.events.")
    for tag in rates.tags:
        for year, seen in tag.peaks.items():
            if len(seen) < (listed := len(tag.charge.peaks_by_year()[year])):
                warn(f"{tag.charge.name}: the period has only {len(seen)} of the {listed} peaks that set {year}'s tag.")
            if not tag.bills_in_full(year):
                warn(
                    f"{tag.charge.name}: some or all of the bills under the tag for {year} lie outside the period, so "
                    "savings leave out what a lower tag is worth there. To count it, run a whole year without "
                    "earlier_loads_kw."
                )


def warn_of_exports(rates: Rates, export_kwh: float, has_generation: bool) -> None:
    if export_kwh > 0.01 and rates.tariff.sells_all and not has_generation:
        warn(
            "Buy All Sell All meters load and generation apart, but only their net is given, so just the exports are "
            "taken as sold. Give the generation too: a pv_kw column, or generation_kw in Python."
        )


def warn_of_fit(rates: Rates, grid_kw: FloatArray, lines: Sequence[Line], currency: str) -> None:
    """Signs that the tariff is not this load's. The load is a building's own, before any of the site's equipment."""
    tariff, timeline, limits = rates.tariff, rates.timeline, rates.tariff.eligibility
    name, import_kw = tariff.name or "The tariff", np.maximum(grid_kw, 0)
    by_month_kwh = np.bincount(timeline.month, import_kw) * timeline.step_hours
    has_a_month = timeline.month_days.sum() >= _LEAST_DAYS
    for what, unit, value, least, most in (
        ("demand", "kW", rates.demand_kw(import_kw).max(), limits.min_kw, limits.max_kw),
        ("month", "kWh", by_month_kwh.max(), limits.min_kwh if has_a_month else None, limits.max_kwh),
    ):
        is_low = least is not None and value < least
        if is_low or (most is not None and value > most):
            limit = f"at least {least:,g}" if is_low else f"at most {most:,g}"
            warn(
                f"{name}: the load is outside its eligibility limits. The highest {what} is {value:,.0f} {unit}, "
                f"and the rate is for {limit} {unit}. Check that the customer can take it."
            )
    import_kwh, export_kwh = by_month_kwh.sum(), np.maximum(-grid_kw, 0).sum() * timeline.step_hours
    if export_kwh > 0.01 and tariff.export_rule == "none":
        warn(f"{name} buys no power, so {export_kwh:,.0f} kWh of exports earn nothing. Set its export or sell_rate.")
    if has_a_month and export_kwh < _MOST_EXPORTED * import_kwh and currency in _DOLLAR_SIZED:
        price, (low, high) = sum(line.cost for line in lines) / import_kwh, _PLAUSIBLE_PER_KWH
        if not low <= price <= high:
            cause = "leaves out the supply of energy" if price < low else "is in cents, or is for a larger customer"
            warn(
                f"{name}: the mean price of {price:,.4f} per kWh is implausible, outside {low:g} to {high:g}. "
                f"Check the load's unit, and whether the rate {cause}."
            )
