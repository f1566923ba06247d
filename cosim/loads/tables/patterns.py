"""Dates and times in text. Cells that differ only in their digits share a shape, which is matched once."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from cosim.calendars.timeline import IntArray

ABSENT = -9999
Fields = dict[str, IntArray]

_MONTHS = (
    "jan|ene", "feb|fév|fev", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin",
    "jul|juil", "aug|aoû|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic",
)  # fmt: skip
WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "hst": -10, "akst": -9, "akdt": -8} | {
    f"{zone}{kind}t": hours + (kind == "d")
    for zone, hours in zip("ecmp", (-5, -6, -7, -8), strict=True)
    for kind in "sd"
}

_NAME = rf"(?P<name>(?:{'|'.join(_MONTHS)})[^\W\d]*)\.?"
_YEAR = r"(?:[-/ ,]+(?P<year>0000|00)(?![0:]))?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)[-/.] ?(?P<third>0000|00)(?![0:])",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-/. ]*{_NAME}{_YEAR}",
    rf"{_NAME}[-/ ]+(?P<day>00?)(?:st|nd|rd|th)?{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)",
    r"(?P<first>00?)(?P<mark>[-/]|\.(?=00?[. ]))(?P<second>00?)\.?(?!0)",
)
_HALF = r" ?(?P<half>[ap])\.? ?m\.?"
_COLON_TIME = rf"(?P<hour>00?):(?P<minute>00)(?::(?P<seconds>00)(?:[.,]0+)?)?(?:{_HALF}| ?uhr| ?h)?"
_HOUR_TIME = rf"(?P<hour>00?)(?:\.(?P<minute>00))?{_HALF}"
_TIMES_AFTER_DATE = (_COLON_TIME, _HOUR_TIME, r"(?P<hour>00?)(?:[.h]?(?P<minute>00)(?:\.?(?P<seconds>00))?)?")
_ZONE = rf" ?(?P<zone>{'|'.join(ZONE_HOURS)})?(?: ?(?P<sign>[-+])(?P<zone_hour>00?):?(?P<zone_minute>00)?)?"
_UNTIL = r"(?P<until>(?: ?(?:to|bis|–) ?| - )0.*)?"
_REPEAT = r"(?: ?(?:\*|x|\(?dst\)?))?"  # marks on autumn's second hour
_WEEKDAY = rf"(?:(?P<weekday>{'|'.join(WEEKDAYS)})[a-z]*\.?,? )?"
_DIGITS = ("year", "month", "day", "first", "second", "third", "hour", "minute", "seconds", "zone_hour", "zone_minute")
_ZEROS = str.maketrans("123456789\t\n\xa0\u202f", "000000000    ")


@lru_cache(maxsize=1)
def _patterns() -> list[str]:
    stamps = [
        rf"{_WEEKDAY}{date}(?:t|[ ,_:]+|(?<=0{{8}})){time}{_ZONE}" for time in _TIMES_AFTER_DATE for date in _DATES
    ]
    # Dates come first, or 10 Jul 2023 would be 10 July at 20:23.
    dates, times = [_WEEKDAY + date for date in _DATES], [_COLON_TIME + _ZONE, _HOUR_TIME]
    return [rf"[ ']*{pattern}{_REPEAT}{_UNTIL} *" for pattern in dates + stamps + times]


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > 90 or "0" not in shape or re.fullmatch(r" *-?0*[.,]0*(?:[.,]000)? *", shape):
        return None
    return next(filter(None, (re.fullmatch(pattern, shape, re.IGNORECASE) for pattern in _patterns())), None)


def kind_of(cell: str) -> str | None:
    """`stamp`, `date` or `time`, if the cell is one."""
    if cell.strip().isdigit() and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", cell.strip()):
        return None
    match = _match(cell.translate(_ZEROS))
    if match is None:
        return None
    found = match.groupdict()
    return "date" if "hour" not in found else "stamp" if "day" in found or "first" in found else "time"


def _constants(found: dict[str, str | None]) -> dict[str, int]:
    """What a shape says with no digits."""
    text = {key: value.lower() for key, value in found.items() if value}
    constants = {"matched": 1}
    if "name" in text:
        constants["month"] = next(n for n, names in enumerate(_MONTHS, 1) if re.match(names, text["name"]))
    if "weekday" in text:
        constants["weekday"] = WEEKDAYS.index(text["weekday"])
    if "zone" in text:
        constants["named_hour"] = ZONE_HOURS[text["zone"]]
    for key, value in (("half", "p"), ("sign", "+"), ("mark", ".")):
        if key in text:
            constants[key] = int(text[key] == value)
    if "until" in text:
        constants["until"] = 1
    if len(text.get("first", "")) == len(text.get("third", "")) == 2:
        constants["short_year"] = 1
    return constants


def fields_of(cells: Sequence[str]) -> Fields:
    """Each field that any cell has, with `ABSENT` for the cells that lack it. `matched` is always there."""
    text = "\0".join(cells)
    digits = np.frombuffer(text.encode("latin-1", "replace"), np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(digits == 0) + 1])
    codes, shapes = pd.factorize(np.array(text.translate(_ZEROS).split("\0"), dtype=object))
    order = np.argsort(codes, kind="stable")
    fields: Fields = defaultdict(lambda: np.full(len(cells), ABSENT))
    fields["matched"][:] = 0
    if len(shapes) > 5000:  # free text, which would take minutes to match
        shapes = shapes[:5000]
    edges = np.concatenate([[0], np.cumsum(np.bincount(codes))])
    for code, shape in enumerate(shapes):
        if (match := _match(shape)) is None:
            continue
        rows, found = order[edges[code] : edges[code + 1]], match.groupdict()
        for key, constant in _constants(found).items():
            fields[key][rows] = constant
        for key in _DIGITS:
            if found.get(key):
                number = np.zeros(len(rows), np.int64)
                for place in range(*match.span(key)):
                    number = number * 10 + digits[starts[rows] + place] - ord("0")
                fields[key][rows] = number
    return dict(fields)
