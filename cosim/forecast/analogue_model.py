"""The analogue load model: a seasonal profile, a level that follows recent days, and the errors of real days.

load = profile(day of year, day of week, time of day) + level + error
"""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.forecast.days import NO_WEEK_COLUMNS, SUN_COLUMNS, WEEKDAY, Days
from cosim.forecast.level import Level

# Judgements. Halving or doubling one moves a metered building's day-ahead error by a few per cent.
_SEASON_DAYS = 20  # the deviation of the Gaussian weights on the day of the year
_OLDER_YEAR = 0.5  # the weight of each year of a history, against the one after it
_PRIOR_WEEKS = 5  # of history, at which half of the differences between Monday to Friday is believed
_OUTLIER = 4.685  # robust standard errors: the usual bound of Tukey's biweight
_MONTH_STARTS = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_TYPE_WEIGHTS = np.array([[1, 1e-9, 1e-9], [1e-9, 1, 1e-6], [1e-9, 1e-6, 1]])  # others count only if none is alike


def days_of_year(dates: pd.DatetimeIndex) -> IntArray:
    """From 0, as in a leap year."""
    days, months = (dates.to_numpy().astype(unit) for unit in ("datetime64[D]", "datetime64[M]"))
    return np.asarray(_MONTH_STARTS[months.astype(np.int64) % 12] + (days - months).astype(np.int64))


def season_weights(days: IntArray, others: IntArray, by_month: bool) -> FloatArray:
    """[day of year, other]. Distances count from the nearest, so that a part year stands in for the whole.

    With `by_month`, other months count only where a day's own has none.
    """
    apart = np.abs((days[:, None] - others + 183) % 366 - 183)
    weights = np.exp(-0.5 * ((apart - apart.min(axis=1, keepdims=True)) / _SEASON_DAYS) ** 2)
    months, other_months = (np.searchsorted(_MONTH_STARTS, each, side="right") for each in (days, others))
    return np.asarray(weights * np.where(by_month & (months[:, None] != other_months), 1e-4, 1))


@dataclass(frozen=True)
class AnalogueModel:
    """Only arrays, so that an FMU can hold it. A kind of day is 0 for a working day, and else 1."""

    profile: FloatArray
    """[day of year, day type, column, time of day]"""
    weekday_factor: FloatArray
    """[day of week, column, time of day], on the profile of working days."""
    errors: FloatArray
    """[day, column, time of day]: each day of the history, less its forecast of the evening before."""
    levels: FloatArray
    """The level in that forecast."""
    day_of_year: IntArray
    kind: IntArray
    weight: FloatArray
    deviation: FloatArray
    """[kind of day, column, time of day] of the loads about the profile."""
    lowest: FloatArray
    """Of each column. Only the temperature has no lower bound."""
    highest: FloatArray
    """[month, column]: the most that the history shows."""
    is_sun: BoolArray
    has_no_week: BoolArray

    @classmethod
    def fit(
        cls, history: pd.DataFrame, step_minutes: int, holidays: frozenset[date] = frozenset(), by_month: bool = False
    ) -> Self:
        days, has_no_week = Days.of(history, step_minutes, holidays), np.isin(history.columns, NO_WEEK_COLUMNS)
        is_load = ~has_no_week & (history.columns != "price_per_kwh")
        values = np.where(days.faults(is_load), np.nan, days.values)
        day_of_year, kind = days_of_year(days.dates), (days.types != WEEKDAY).astype(np.int64)
        weight = _OLDER_YEAR ** ((days.dates[-1] - days.dates).days.to_numpy() // 366) * 1.0
        season = season_weights(np.arange(366), day_of_year, by_month) * weight
        typical = _typical(values[0], days.types, day_of_year, season)
        profile, own_share = _profile(values, days.types, day_of_year, season * typical, has_no_week)
        usual, weekday = profile[day_of_year, days.types], np.where(kind, 6, days.dates.day_of_week)
        factor = _weekday_factor(values.transpose(1, 0, 2), usual, weekday, typical, has_no_week)
        # A day is part of its own profile, which flatters it: leave-one-out residuals, up to a factor of two.
        away = (values.transpose(1, 0, 2) - usual * factor[weekday]) / (1 - np.minimum(own_share, 0.5)[:, :, None])

        squares = np.nan_to_num(away) ** 2
        deviation = np.sqrt([np.average(squares, 0, typical * np.where(kind == own, 1, 1e-9)) for own in (0, 1)])
        level, errors = Level(deviation, has_no_week, is_settled=True), np.zeros(away.shape)
        levels = np.zeros(away.shape)
        for day, own in enumerate(kind):
            levels[day] = level.kw(own)
            errors[day] = np.nan_to_num(away[day] - levels[day])
            level.learn(errors[day], own)
        weight *= np.isfinite(values[0]).mean(axis=1) ** 2 + 1e-9  # a day with gaps is a poor analogue
        lowest = np.where(history.columns == "outdoor_c", -np.inf, np.minimum(np.nanmin(values, axis=(1, 2)), 0))
        highest = pd.DataFrame(np.nan_to_num(values).max(axis=2).T).groupby(days.dates.month).max()
        bounds = lowest, highest.reindex(range(1, 13), fill_value=0.0).to_numpy(), np.isin(history.columns, SUN_COLUMNS)
        return cls(profile, factor, errors, levels, day_of_year, kind, weight, deviation, *bounds, has_no_week)

    def usual(self, dates: pd.DatetimeIndex, types: IntArray) -> FloatArray:
        """[day, column, time of day]"""
        factor = self.weekday_factor[np.where(types == WEEKDAY, dates.day_of_week, 6)]
        return np.asarray(self.profile[days_of_year(dates), types] * factor)


def _typical(electric_kw: FloatArray, types: IntArray, day_of_year: IntArray, season: FloatArray) -> FloatArray:
    """Tukey's biweights of the days, which keep holidays that the tariff does not list out of the profile."""
    mean_kw, typical = pd.DataFrame(electric_kw).mean(axis=1).to_numpy()[None, :, None], np.ones(len(types))
    for _ in range(3):
        usual_kw = _profile(mean_kw, types, day_of_year, season * typical, np.zeros(1, dtype=bool))[0]
        away = pd.Series(np.nan_to_num(mean_kw - usual_kw[day_of_year, types, 0]).ravel())
        # A day that is quiet every week is no holiday.
        weekly = away.groupby(np.arange(len(types)) % 7).transform("median") * (len(types) >= 7 * _PRIOR_WEEKS)
        away_kw = (away - weekly).abs().to_numpy()
        # No day within a tenth of the mean load is an outlier, however regular the others are.
        bound_kw = max(_OUTLIER * 1.4826 * np.median(away_kw), 0.1 * np.nanmean(np.abs(mean_kw)), 1e-9)
        typical = np.maximum(1 - (away_kw / bound_kw) ** 2, 0.03) ** 2
    return typical


def _weekday_factor(
    values: FloatArray, usual: FloatArray, weekday: IntArray, weight: FloatArray, has_no_week: BoolArray
) -> FloatArray:
    """The least-squares factor of each of Monday to Friday, shrunk toward 1."""
    factor, weighted = np.ones((7, *values.shape[1:])), usual * weight[:, None, None]
    for day in range(5):
        own, weeks = weekday == day, (weekday == day).sum()
        slope = np.nansum(((values - usual) * weighted)[own], axis=0) / ((usual * weighted)[own].sum(axis=0) + 1e-12)
        factor[day] += np.clip(slope, -1, 1) * weeks / (weeks + _PRIOR_WEEKS) * ~has_no_week[:, None]
    return factor


def _profile(
    values: FloatArray, types: IntArray, day_of_year: IntArray, season: FloatArray, has_no_week: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Weighted means of the days, and each day's share in its own as [day, column]."""
    count = len(types)
    profile, own_share = np.empty((366, 3, len(values), values.shape[2])), np.empty((count, len(values)))
    for column, (each, is_pooled) in enumerate(zip(values, has_no_week, strict=True)):
        weights = season[:, None] * (np.ones((3, count)) if is_pooled else _TYPE_WEIGHTS[:, types])
        known = weights @ np.isfinite(each)
        means = weights @ np.nan_to_num(each) / np.maximum(known, 1e-300)
        profile[:, :, column] = np.where(known > 0, means, np.nanmean(each))
        own_share[:, column] = weights[day_of_year, types, np.arange(count)] / weights.sum(axis=2)[day_of_year, types]
    return profile, own_share
