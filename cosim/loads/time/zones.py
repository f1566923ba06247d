"""The clock that a file's headers or titles say its stamps follow."""

import re
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from cosim.loads.tables.units import unit_in, words

# A zone that follows each region's wall clock, its standard offset in minutes, and the names of its standard,
# daylight and prevailing time. Europeans say CET all year, so it is a prevailing time.
_REGIONS = (
    ("America/New_York", -300, "est|eastern standard", "edt|eastern daylight", "ept|et$|eastern(?: prevailing)? time"),
    ("America/Chicago", -360, "cst|central standard", "cdt|central daylight", "cpt|ct|central(?: prevailing)? time"),
    ("America/Denver", -420, "mst|mountain standard", "mdt|mountain daylight", "mpt|mt|mountain(?: prevailing)? time"),
    (
        "America/Los_Angeles",
        -480,
        "pst|pacific standard",
        "pdt|pacific daylight",
        "ppt|pt|pacific(?: prevailing)? time",
    ),
    ("Europe/Berlin", 60, "mez", "cest|mesz", "cet|central european"),
    ("Australia/Sydney", 600, "aest|nem time|australian eastern standard", "aedt", "aet"),
    ("Australia/Adelaide", 570, "acst|australian central standard", "acdt", "acst/acdt"),
    ("Pacific/Auckland", 720, "nzst", "nzdt", "nzt"),
)
UTC = r"\b(?:utc|gmt)\b(?! ?[-+]? ?\d)"
_ABOUT_THE_STAMPS = r"time ?zone|zeitzone|fuseau|\b(?:times|hours|(?:time ?)?stamps|intervals|data)\b.* (?:are|is|in) "
_ABOUT_THE_REPORT = r"generat|creat|print|download|export|updat|publish"
_IN_BRACKETS = re.compile(r"[\[(](UTC[^\])]*|GMT[^\])]*|[A-Z]{1,2}[SD]T)[\])]")
# The markets that publish a price of this name keep standard time all year, and their files do not say so.
_MARKET_CLOCKS = {"hoep": "EST", "rrp": "AEST"}


class StatedClock(NamedTuple):
    name: str = ""
    offset_minutes: int | None = None
    """From UTC, if it is the same all year."""
    zone: str | None = None
    """Where the clock is kept, if that may not be at the site."""
    is_standard: bool = False
    """Local standard time, with no place named."""


def _named(header: str, timezone: str | None) -> StatedClock | None:
    text = words(header)

    def find(pattern: str) -> str:
        match = re.search(rf"(?<![a-z])(?<!australian )(?:{pattern})(?![a-z])", text.rstrip(")] "))
        return match[0].upper() if match else ""

    if match := re.search(r"(?i)(?:utc|gmt) ?([-+])(\d\d?)(?::?(\d\d))?", header.replace("−", "-")):
        return StatedClock(match[0], int(f"{match[1]}1") * (int(match[2]) * 60 + int(match[3] or 0)))
    if match := re.search(r"\b(?:Africa|America|Asia|Australia|Europe|Pacific|US)/[\w/]+", header):
        try:
            return StatedClock(match[0], zone=ZoneInfo(match[0]).key)
        except (KeyError, ValueError, OSError):
            return None
    if name := find("gmt ?/ ?bst|bst ?/ ?gmt"):
        return StatedClock(name, zone="Europe/London")
    if name := find(UTC):
        return StatedClock(name, 0)
    # Abbreviations are not unique, so the site's own come first: CST is also China's.
    moments = [datetime(2020, month, 15, tzinfo=ZoneInfo(timezone)) for month in (1, 7)] if timezone else []
    own = {each.strftime("%Z"): each.utcoffset() for each in moments if each.strftime("%Z").isalpha()}
    named = [(name, offset) for name, offset in own.items() if find(name.lower())]
    if len(named) == 1 and (offset := named[0][1]) is not None and named[0][0] not in ("CET", "EET", "WET"):
        return StatedClock(named[0][0], int(offset.total_seconds() // 60))
    for zone, minutes, *patterns in _REGIONS:
        standard, daylight, prevailing = map(find, patterns)
        if prevailing or (standard and daylight):
            return StatedClock(prevailing or f"{standard}/{daylight}", zone=zone)
        if standard or daylight:
            return StatedClock(standard or daylight, minutes + 60 * bool(daylight), zone)
    if name := find("standard time|lst"):
        return StatedClock(name, is_standard=True)
    return StatedClock("local") if find("local|prevailing") else None


def stated_clock(of_time: list[str], others: list[str], titles: list[str], timezone: str | None) -> StatedClock:
    """By the headers of the time columns, or else the other headers, or else a title that speaks of the stamps."""
    notes = [name for name in others if re.search(r"(?i)standard time|\blst\b", name)]
    notes += [zone for name in others if unit_in(name) for zone in _IN_BRACKETS.findall(name)]
    for title in titles:
        if not re.search(rf"(?:{_ABOUT_THE_REPORT}).*\d:\d", title.lower()):
            notes += [title] if re.search(_ABOUT_THE_STAMPS, title.lower()) else _IN_BRACKETS.findall(title)
    notes += [clock for name in others if (clock := _MARKET_CLOCKS.get(name.lower()))]
    return next(filter(None, (_named(text, timezone) for text in (*of_time, *notes))), StatedClock())
