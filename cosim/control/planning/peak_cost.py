"""What a peak costs: the tariff's own bill, worked out over a range of peaks.

    cost(x) = this month's bill with the peak at x + the demand charges of the months that it ratchets

All else stays as the month's plan expects it.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.bills import month_cost, ratcheted_by
from cosim.system.case import Case
from cosim.tariffs.charges import EnergyTier
from cosim.tariffs.determinants import Month
from cosim.tariffs.formulas import add_demand, add_taxes
from cosim.tariffs.statement import Statement, Tiers

_POINTS = 512  # at which the bill is worked out. Kinks between them are found exactly, if no two share a gap
_ROUNDING = 1e-6  # per kW


@dataclass
class PeakCost:
    """Piecewise linear. Past its last point it keeps its last slope."""

    positions: list[int]
    """In `tariff.peaks`: the charges on the same hours, which have one peak."""
    kw: list[float]
    cost: list[float]

    def at(self, peak_kw: FloatArray) -> FloatArray:
        return np.asarray(
            np.interp(peak_kw, self.kw, self.cost) + np.maximum(peak_kw - self.kw[-1], 0) * self._slopes[-1]
        )

    @cached_property
    def _slopes(self) -> list[float]:
        return list((np.diff(self.cost) / np.diff(self.kw)).tolist())

    def tiers_above(self, peak_kw: float) -> tuple[list[float], list[float]]:
        """Prices that never fall, as a linear program needs, and the peaks at which they rise."""
        first = min(bisect_right(self.kw, peak_kw), len(self.kw) - 1)
        return list(accumulate(self._slopes[max(first - 1, 0) :], max, initial=0.0))[1:], self.kw[first:-1]

    def free_kw(self, peak_kw: float) -> float:
        """The highest peak that costs no more than this one."""
        prices, limits_kw = self.tiers_above(peak_kw)
        return next(
            (kw for price, kw in zip(prices, [peak_kw, *limits_kw], strict=True) if price > _ROUNDING),
            max(peak_kw, self.kw[-1]),
        )


@dataclass
class Determinants:
    """A month's, as it is expected to end."""

    month: int
    totals: Mapping[str, float]
    peaks_kw: Mapping[int, float]
    """By position in `tariff.peaks`, for the charges that have hours in it. A daily charge's is today's."""
    history_kw: Mapping[int, Sequence[float]]
    """Every month's peak, for `tariff.remembered`."""


def peak_costs(case: Case, expected: Determinants, step: int, most_kw: float) -> list[PeakCost]:
    """For each peak that the steps from this one on can still raise, at some cost. The dearest comes first."""
    alike, month = defaultdict(list), case.rates.month_steps(expected.month)
    for position in expected.peaks_kw:
        is_daily = case.site.tariff.peaks[position].per == "day"
        if case.peak_steps[position, step : case.day_end(step) if is_daily else month.stop].any():
            alike[case.peak_steps[position, month].tobytes(), is_daily].append(position)
    found = []
    for positions in alike.values():
        kw = np.linspace(0, most_kw, _POINTS)
        kw = np.union1d(kw, _kinks_kw(kw, _bills(case, expected, positions, kw)))
        cost = _bills(case, expected, positions, kw)
        bends = np.concatenate([[True], np.abs(np.diff(np.diff(cost) / np.diff(kw))) > _ROUNDING, [True]])
        if np.ptp(cost) > _ROUNDING * most_kw:
            found.append(PeakCost(positions, kw[bends].tolist(), (cost[bends] - cost[0]).tolist()))
    return sorted(found, key=lambda each: -max(each.tiers_above(0.0)[0]))


def _kinks_kw(kw: FloatArray, cost: FloatArray) -> FloatArray:
    """Where the lines on either side of a gap meet within it."""
    slopes = np.diff(cost) / np.diff(kw)
    before, own, after = slopes[:-2], slopes[1:-1], slopes[2:]
    bends = np.abs(after - before) > _ROUNDING
    share = (after - own)[bends] / (after - before)[bends]
    return np.asarray((kw[1:-2][bends] + share * kw[1])[np.abs(share - 0.5) < 0.499])


def _bills(case: Case, expected: Determinants, positions: list[int], peak_kw: FloatArray) -> FloatArray:
    """A charge that is due only at the month's maximum counts as due."""
    site, rates, own = case.site, case.rates, expected.month

    def raised(position: int, kw: float) -> FloatArray:
        return peak_kw if position in positions else np.full(len(peak_kw), kw)

    history_kw: dict[int, list[Any]] = {k: list(each) for k, each in expected.history_kw.items()}
    for position, each in history_kw.items():
        each[own] = raised(position, each[own])
    overall = len(site.tariff.demand)
    peaks_kw = {k: [raised(k, kw)] for k, kw in expected.peaks_kw.items() if k < overall}
    cost = month_cost(_Arrays(), site, Month(rates, own, peaks_kw, history_kw), expected.totals)
    for month, ratcheted in ratcheted_by(case, [own]).items():
        sources = {k: k if site.tariff.demand[k].ratchet else overall for k in ratcheted}
        peaks_kw = {k: [raised(-1, history_kw[source][month])] for k, source in sources.items()}
        bill, determinants = _Arrays(), Month(rates, month, peaks_kw, history_kw)
        add_demand(bill, determinants)
        add_taxes(bill, determinants)
        cost = cost + bill.cost
    return np.asarray(cost + np.zeros(len(peak_kw)))


class _Arrays(Statement):
    """The charges' arithmetic on many bills at once."""

    def greatest(self, name: str, *values: Any) -> Any:
        return reduce(np.maximum, values)

    def energy_limits(self, tiers: Sequence[EnergyTier], days: float, share: float, demand_kw: Any) -> list[Any]:
        each = ([kwh + per_kw * demand_kw for kwh, per_kw in tier.limits(days, share)] for tier in tiers)
        return [reduce(np.minimum, limits, np.inf) for limits in each]

    def add(self, category: str, item: str, quantity: Any, unit: str, cost: Any, name: str | None = None) -> None:
        self.count(category, name, cost)

    def raise_to(self, category: str, item: str, least: Any) -> None:
        self.count(category, None, np.maximum(least - self.cost, 0))

    def add_tiers(self, category: str, item: str, amounts: Sequence[Any], unit: str, tiers: Tiers) -> None:
        """last price · amount + Σ (price − next price) · min(amount, limit)"""
        steps = zip(tiers.prices, tiers.prices[1:], tiers.limits, strict=False)
        lower = sum((price - following) * np.minimum(amounts[0], limit) for price, following, limit in steps)
        self.count(category, tiers.name, (amounts[0] * tiers.prices[-1] + lower) * tiers.scale)
