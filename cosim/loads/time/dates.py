"""Days from the numbers in dates, whichever order they come in."""

import numpy as np

from cosim.calendars.timeline import BoolArray, IntArray
from cosim.loads.tables.numbers import TextArray
from cosim.loads.tables.patterns import ABSENT, Fields
from cosim.loads.tables.request import Request

USUAL_YEAR = 2018
"""Files with no year are placed in the fitting year that is nearest to this, so that results do not age."""
_LEAP_YEAR = 2020
_ORDERS = {"mdy": "month/day/year", "dmy": "day/month/year", "ymd": "year/month/day"}


def _stand_in_years(month: IntArray, day: IntArray) -> IntArray:
    """Years for dates that have none: they turn over at New Year, and 29 February is in a leap year."""
    change = np.diff(month, prepend=month[0])
    turns = np.cumsum((change == -11).astype(np.int64) - (change == 11))
    leap_days = (month == 2) & (day == 29)
    return np.asarray(turns + (_LEAP_YEAR - turns[leap_days][0] if leap_days.any() else USUAL_YEAR - 1))


def days_in_order(fields: Fields, order: str) -> tuple[IntArray, BoolArray]:
    """Days from 1970, and which of them are real dates."""
    absent = np.full(len(next(iter(fields.values()))), ABSENT)
    year, month, day = (fields.get(key, absent) for key in ("year", "month", "day"))
    if "first" in fields:
        by_letter = dict(zip(order, (fields.get(key, absent) for key in ("first", "second", "third")), strict=True))
        unordered = fields["first"] != ABSENT
        year, month, day = (
            np.where(unordered, by_letter[letter], known)
            for letter, known in zip("ymd", (year, month, day), strict=True)
        )
    if (year == ABSENT).all():
        year = _stand_in_years(month, day)
    year = np.where((year >= 0) & (year < 100), year + np.where(year < 70, 2000, 1900), year)
    real = (year >= 1900) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(real, (year - 1970) * 12 + month - 1, 0)
    firsts = np.arange(months.min(), months.max() + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days = firsts[months - months.min()] + day - 1
    return days, real & (days < firsts[months - months.min() + 1])


def day_numbers(request: Request, fields: Fields, cells: TextArray, lines: IntArray) -> tuple[IntArray, bool]:
    """Days from 1970, and whether the file gave their year."""
    has_year = "year" in fields or "third" in fields
    orders = ["mdy"]
    if "first" in fields:
        orders = ["mdy", "dmy", *(["ymd"] if "short_year" in fields and fields["short_year"].min() == 1 else [])]
        if given := request.source.date_order:
            orders = [given if has_year or given == "dmy" else "mdy"]
    readings = {order: days_in_order(fields, order) for order in orders}
    possible = {order: days for order, (days, real) in readings.items() if real.all()}
    if not possible:
        order = max(readings, key=lambda order: int(readings[order][1].sum()))
        row = readings[order][1].argmin()
        why = "loads.date_order calls for" if request.source.date_order else "other rows call for"
        how = f" as {_ORDERS[order]}, which {why}" if "first" in fields else ""
        raise request.error(f"{cells[row]!r} is not a date{how}. Correct it.", lines[row])
    first = next(iter(possible.values()))
    if all((days == first).all() for days in possible.values()):
        return first, has_year
    jumps = {order: int((np.diff(np.unique(days)) > 1).sum()) for order, days in possible.items()}
    best = [order for order in possible if jumps[order] == min(jumps.values())]
    if len(best) > 1 and "dmy" in best and fields["mark"].max() == 1:  # nobody writes month.day.year
        best = ["dmy"]
    if len(best) > 1:
        row = (possible[best[0]] != possible[best[1]]).argmax()
        raise request.error(
            f"{cells[row]!r} could be {_ORDERS[best[0]]} or {_ORDERS[best[1]]}. "
            + request.fix(f'Set loads.date_order to "{best[0]}" or "{best[1]}".', "Write dates as 2018-02-01."),
            lines[row],
        )
    if {"mdy", "dmy"} <= set(possible):
        request.warn(
            f"dates are read as {_ORDERS[best[0]]}, the order in which the days follow one another. "
            + request.fix("If that is wrong, set loads.date_order.")
        )
    return possible[best[0]], has_year
