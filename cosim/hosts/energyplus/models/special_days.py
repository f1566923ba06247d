"""A model's holidays and daylight saving, put on the right days of the period.

The engine's own reckoning goes wrong in leap years, after New Year, and under the weekend rule near a period's ends.
There it is given plain dates. One set of those serves every year, so longer runs go back to its rules where it can
follow them.
"""

import calendar
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from cosim.errors import InputError, warn
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.weather import HOLIDAYS
from cosim.weather.epw import Epw, days_between

_SPECIAL_DAYS, _DAYLIGHT_SAVING = "RunPeriodControl:SpecialDays", "RunPeriodControl:DaylightSavingTime"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_LAST = -1
_ANY_LEAP_YEAR = 2000


class DateRule(NamedTuple):
    month: int
    day: int
    """Of the month; or with a weekday, which of that month's."""
    weekday: int | None = None

    def in_year(self, year: int) -> date | None:
        days = [date(year, self.month, day + 1) for day in range(calendar.monthrange(year, self.month)[1])]
        days = [day for day in days if self.weekday in (None, day.weekday())]
        return days[-1] if self.day == _LAST else days[self.day - 1] if self.day <= len(days) else None

    def __str__(self) -> str:
        if self.weekday is None:
            return f"{self.month}/{self.day}"
        which = "Last" if self.day == _LAST else str(self.day)
        return f"{which} {_WEEK[self.weekday].title()} in {_MONTHS[self.month - 1].title()}"


class SpecialDay(NamedTuple):
    name: str
    start: DateRule
    days: int
    kind: str
    """Empty for a holiday of the weather file's."""


@dataclass(frozen=True)
class Calendar:
    special_days: tuple[SpecialDay, ...]
    """A later one takes a day from an earlier one."""
    daylight_saving: tuple[DateRule, DateRule] | None
    """Its first and last day."""
    weekend_rule: bool

    def days_in(self, year: int, shifted_before: date = date.max) -> Iterator[tuple[date, SpecialDay]]:
        """The weekend rule moves a single day with a fixed date to the Monday after."""
        for special in self.special_days:
            if start := special.start.in_year(year):
                is_movable = self.weekend_rule and special.days == 1 and special.start.weekday is None
                if is_movable and start.weekday() >= 5 and start < shifted_before:
                    start += timedelta(7 - start.weekday())
                yield from ((start + timedelta(offset), special) for offset in range(special.days))

    def later_by(self, days: int, months: Container[int] = range(1, 13)) -> "Calendar":
        """With other weekdays in the floating dates of these months."""

        def moved(rule: DateRule) -> DateRule:
            if rule.weekday is None or rule.month not in months:
                return rule
            return rule._replace(weekday=(rule.weekday + days) % 7)

        special_days = tuple(special._replace(start=moved(special.start)) for special in self.special_days)
        saving = self.daylight_saving and (moved(self.daylight_saving[0]), moved(self.daylight_saving[1]))
        return Calendar(special_days, saving, self.weekend_rule)

    def special_on(self, days: list[date]) -> list[SpecialDay | None]:
        found = dict(each for year in range(days[0].year - 1, days[-1].year + 1) for each in self.days_in(year))
        return [found.get(day) for day in days]

    def saving_on(self, days: list[date]) -> list[bool]:
        if self.daylight_saving is None:
            return [False] * len(days)
        spans = {
            year: [
                rule.in_year(year) or DateRule(rule.month, _LAST, rule.weekday).in_year(year) or date.min
                for rule in self.daylight_saving
            ]
            for year in range(days[0].year, days[-1].year + 1)
        }

        def is_on(day: date, start: date, end: date) -> bool:
            return start <= day <= end if start <= end else not end < day < start

        return [is_on(day, *spans[day.year]) for day in days]


class Settings(NamedTuple):
    """What the run period and the weather file must say for the engine to follow a calendar."""

    holidays: list[str]
    """The weather file's fields, from the start of daylight saving on."""
    weekend_rule: bool
    needs_typical_weather: bool
    """Whether Treat Weather as Actual must be off: with it on, only a run from 1 January keeps its weekdays."""


def read_calendar(model: Model, epw: Epw) -> Calendar:
    period = next(iter(model.all("RunPeriod")), None)

    def says(field: str, answer: str) -> bool:
        return period is not None and text(period, field).lower() == answer

    fields, place = _header_fields(epw), f"{epw.path}: the HOLIDAYS/DAYLIGHT SAVINGS line"
    special_days, saving = [], None
    if not says("use_weather_file_holidays_and_special_days", "no"):
        count = int(fields[2]) if fields[2].isdigit() else 0
        for name, when in list(zip(fields[3::2], fields[4::2], strict=False))[:count]:
            special_days.append(SpecialDay(name, _parse(when, place), 1, ""))
    if not says("use_weather_file_daylight_saving_period", "no") and "0" not in fields[:2]:
        saving = _parse(fields[0], place), _parse(fields[1], place)
    for entry in model.all(_SPECIAL_DAYS):
        start = _parse(text(entry, "start_date"), f"{model.path}: {_SPECIAL_DAYS} {entry.name!r}")
        days, kind = int(float(text(entry, "duration") or 1)), text(entry, "special_day_type") or "Holiday"
        special_days.append(SpecialDay(entry.name, start, days, kind))
    for entry in model.all(_DAYLIGHT_SAVING):
        place = f"{model.path}: {_DAYLIGHT_SAVING}"
        saving = _parse(text(entry, "start_date") or entry.name, place), _parse(text(entry, "end_date"), place)
    return Calendar(tuple(special_days), saving, says("apply_weekend_holiday_rule", "yes"))


def _header_fields(epw: Epw) -> list[str]:
    fields = [field.strip() for field in epw.header[HOLIDAYS][2:]]
    return [field or "0" for field in fields] + ["0"] * (3 - len(fields))


def _parse(written: str, place: str) -> DateRule:
    """The engine's forms: 7/4, 4 July, July 4, 2nd Sunday in March, Last Monday in May, and a day of the year."""
    words = re.findall(r"[a-z]{3,}", written.lower())
    numbers = [int(float(number)) for number in re.findall(r"\d+(?:\.0*(?!\d))?", written)]
    month = next((_MONTHS.index(word[:3]) + 1 for word in words if word[:3] in _MONTHS), None)
    weekday = next((_WEEK.index(word[:3]) for word in words if word[:3] in _WEEK), None)
    try:
        if month and weekday is not None:
            which = _LAST if "last" in words else numbers[0]
            if which == _LAST or 1 <= which <= 5:
                return DateRule(month, which, weekday)
        elif month or len(numbers) > 1:
            day = date(_ANY_LEAP_YEAR, month or numbers[0], numbers[0 if month else 1])
            return DateRule(day.month, day.day)
        elif not words and 1 <= numbers[0] <= 365:
            day = date(_ANY_LEAP_YEAR + 1, 1, 1) + timedelta(numbers[0] - 1)
            return DateRule(day.month, day.day)
    except (IndexError, ValueError):
        pass
    raise InputError(f'{place} has the date {written!r}. Write it like "7/4", "July 4" or "Last Monday in May".')


def set_calendar(model: Model, epw: Epw, wanted: Calendar, first: date, last: date) -> Settings:
    """Rewrites the model's special days and daylight saving where the engine would misplace them."""
    if first.year == last.year and not calendar.isleap(first.year) and not wanted.weekend_rule:
        return Settings(_header_fields(epw), False, False)
    days = days_between(first, last)
    right = _day_types(wanted.special_on(days), wanted.saving_on(days))
    is_new_year = (first.month, first.day) == (1, 1)
    by_rules = wanted.later_by(_weekday_error(first, first.year, 12))
    options = [_as_dates(wanted, days), replace(by_rules, weekend_rule=wanted.weekend_rule and is_new_year)]
    misplaced = [
        [day for day, one, other in zip(days, right, _as_engine_does(each, days), strict=True) if one != other]
        for each in options
    ]
    wrong = min(misplaced, key=len)
    chosen = options[misplaced.index(wrong)]
    if wrong:
        warn(
            f"EnergyPlus cannot follow the holidays and daylight saving of {model.path.name} through this period: "
            f"{len(wrong)} day{'s have' if len(wrong) > 1 else ' has'} the wrong day type or clock "
            f"({', '.join(map(str, wrong[:4]))}{', ...' * (len(wrong) > 4)}). Run each calendar year by itself."
        )

    has_own_saving = bool(model.all(_DAYLIGHT_SAVING))
    model.remove(_SPECIAL_DAYS, _DAYLIGHT_SAVING)
    holidays, saving = [], list(map(str, chosen.daylight_saving or ()))
    for special in chosen.special_days:
        if special.kind:
            model.add(_SPECIAL_DAYS, special.name, str(special.start), special.days, special.kind)
        else:
            holidays += [special.name, str(special.start)]
    if has_own_saving and saving:
        model.add(_DAYLIGHT_SAVING, *saving)
    fields = [*(saving if saving and not has_own_saving else ["0", "0"]), str(len(holidays) // 2), *holidays]
    return Settings(fields, chosen.weekend_rule, chosen is options[1] and not is_new_year)


def _day_types(special: list[SpecialDay | None], saving: list[bool]) -> list[tuple[str | None, bool]]:
    return [(each and (each.kind.lower() or "holiday"), is_on) for each, is_on in zip(special, saving, strict=True)]


def _as_dates(wanted: Calendar, days: list[date]) -> Calendar:
    """Plain dates for a year: the period's first, or the one that it starts in."""
    year = days_between(days[0], days[0] + timedelta(365))
    year = [day for at, day in enumerate(year) if at < 365 or day.day != year[0].day]
    special_days = tuple(
        SpecialDay(f"{special.name} {day:%m-%d}", DateRule(day.month, day.day), 1, special.kind)
        for day, special in zip(year, wanted.special_on(year), strict=True)
        if special
    )
    # Read as a ring, the year has one day on which daylight saving starts and one on which it ends, but for a seam.
    is_on, saving = wanted.saving_on(year), None
    starts = [day for at, day in enumerate(year) if is_on[at] and not is_on[at - 1]]
    ends = [year[at - 1] for at in range(len(year)) if is_on[at - 1] and not is_on[at]]
    if starts:
        spans = [(DateRule(s.month, s.day), DateRule(e.month, e.day)) for s in starts for e in ends]
        right = wanted.saving_on(days)
        saving = max(spans, key=lambda span: np.equal(Calendar((), span, False).saving_on(days), right).sum())
    elif any(is_on):
        saving = DateRule(1, 1), DateRule(12, 31)
    return Calendar(special_days, saving, False)


def _weekday_error(first: date, year: int, month: int) -> int:
    """By how many days the engine errs in the weekday on which a month begins, in a run that starts on `first`.

    It overlooks the first year's 29 February. If the run starts in January, it adds the days before that each year.
    """
    has_missed_leap_day = calendar.isleap(first.year) and first.month <= 2 and (year, month) > (first.year, 2)
    return (first.month == 1) * (first.day - 1) * (year - first.year) - has_missed_leap_day


def _as_engine_does(given: Calendar, days: list[date]) -> list[tuple[str | None, bool]]:
    """The engine keeps one year's table of days. It renews that only after it has looked up 2 January.

    It knows the weekdays, which the weekend rule needs, only up to the day and month on which the run ends.
    """
    tables, saving = {}, []
    for year in range(days[0].year, days[-1].year + 1):
        taken = given.later_by(-_weekday_error(days[0], year, 1), range(1, 3))
        taken = taken.later_by(-_weekday_error(days[0], year, 3), range(3, 13))
        saving += taken.saving_on([day for day in days if day.year == year])
        end = DateRule(days[-1].month, days[-1].day).in_year(year) or date(year, 3, 1)
        known_before = date.max if (end.month, end.day) == (1, 1) else end
        tables[year] = {(day.month, day.day): special for day, special in taken.days_in(year, known_before)}
    years = [max(day.year - (day.month == 1 and day.day <= 2), days[0].year) for day in days]
    special = [tables[year].get((day.month, day.day)) for day, year in zip(days, years, strict=True)]
    return _day_types(special, saving)
