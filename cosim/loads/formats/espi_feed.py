"""The readings and reading types in a Green Button feed, and how they are linked."""

import io
import re
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.loads.formats.espi_codes import QUALITIES, WATT_HOURS, WATTS
from cosim.loads.tables.request import Request
from cosim.loads.tables.units import unit_named

Reading = tuple[float, float, float, float]  # start and duration in seconds, value, and quality; NaN where not given


class _Block(NamedTuple):
    interval: dict[str, str]
    readings: list[Reading]


@dataclass
class Feed:
    types: dict[str, dict[str, str]] = field(default_factory=dict)
    """Reading types, by address."""
    related: dict[str, list[str]] = field(default_factory=dict)
    """What each meter reading links to."""
    blocks: dict[str, list[_Block]] = field(default_factory=dict)
    """By the address of their collection."""
    services: dict[str, str] = field(default_factory=dict)
    """By the address of their usage point."""
    offset_seconds: float | None = None

    def type_of(self, address: str) -> dict[str, str] | None:
        for own, links in self.related.items():
            if address in links or (own and address.startswith(f"{own}/")):
                return next((self.types[link] for link in links if link in self.types), self._only_type())
        return self._only_type()

    def _only_type(self) -> dict[str, str] | None:
        return next(iter(self.types.values())) if len(self.types) == 1 else None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _leaves(element: Element) -> dict[str, str]:
    return {_tag(each): (each.text or "").strip() for each in element.iter()}


def _quality(reading: Element) -> float:
    """Of several, one that casts doubt on it."""
    codes = [float(each.text or 0) for each in reading.iter() if _tag(each) == "quality"]
    return next((code for code in codes if code in QUALITIES), codes[0])


def _own_type(interval: dict[str, str]) -> dict[str, str] | None:
    """Some feeds have no reading type, and name the unit in each block."""
    if "unitOfMeasure" not in interval:
        return None
    unit = unit_named(interval["unitOfMeasure"])
    if (
        not unit
        or not re.fullmatch(r"[kM]?Wh?", unit.name)
        or "elec" not in interval.get("serviceType", "elec").lower()
    ):
        return {"uom": interval["unitOfMeasure"], "commodity": "other"}
    power = round(np.log10(unit.scale * 1000))
    return {"uom": WATT_HOURS if unit.is_energy else WATTS, "powerOfTenMultiplier": str(power)}


def _take_entry(feed: Feed, entry: Element, blocks: list[_Block]) -> None:
    links = [(each.get("rel"), each.get("href", "").rstrip("/")) for each in entry if _tag(each) == "link"]
    own = next((address for kind, address in links if kind == "self"), "")
    for element in entry.iter():
        match _tag(element):
            case "ReadingType":
                feed.types[own or str(len(feed.types))] = _leaves(element)
            case "MeterReading":
                feed.related[own] = [address for kind, address in links if kind == "related"]
            case "ServiceCategory":
                feed.services[own] = _leaves(element).get("kind", "")
            case "tzOffset":
                feed.offset_seconds = float(element.text or "")
    if blocks:
        collection = next((address for kind, address in links if kind == "up"), re.sub(r"/[^/]*$", "", own))
        for block in blocks:
            address = collection
            if kind := _own_type(block.interval):
                address = f"UsagePoint/{block.interval.get('servicePointId', '')}/{'-'.join(kind.values())}"
                feed.types[address], feed.related[address] = kind, [address]
            feed.blocks.setdefault(address, []).append(block)


def parse_feed(request: Request, text: str) -> Feed:
    from defusedxml import DefusedXmlException  # type: ignore[import-untyped, unused-ignore]
    from defusedxml.ElementTree import iterparse as guarded_iterparse  # type: ignore[import-untyped, unused-ignore]

    feed, count = Feed(), 0
    readings: list[Reading] = []
    blocks: list[_Block] = []
    # Entities can be declared only in a DOCTYPE, and the guarded parser takes twice as long.
    parse = guarded_iterparse if "<!DOCTYPE" in text else iterparse
    try:
        for _, element in parse(io.StringIO(text.lstrip())):
            if (tag := _tag(element)) == "IntervalReading":
                leaves = _leaves(element)
                request.check_rows(count := count + 1)
                start, seconds, value = (float(leaves.get(key) or "nan") for key in ("start", "duration", "value"))
                readings.append((start, seconds, value, _quality(element) if "quality" in leaves else np.nan))
                element.clear()
            elif tag in ("IntervalBlock", "entry"):
                if readings:
                    interval = next((_leaves(each) for each in element if _tag(each) == "interval"), {})
                    blocks.append(_Block(interval, readings))
                    readings = []
                if tag == "entry":
                    _take_entry(feed, element, blocks)
                    blocks = []
                element.clear()
        if blocks:  # with no Atom wrapping
            _take_entry(feed, element, blocks)
    except DefusedXmlException:
        raise request.error("it declares XML entities, which are not read. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise request.error(f"it is not well-formed XML ({error}). Download it again.", error.position[0]) from None
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        raise request.error(
            f"near reading {count:,}, a start, duration, value or tzOffset is not a number. Download it again."
        ) from None
    return feed


def timed(request: Request, kind: dict[str, str], block: _Block, is_last: bool) -> FloatArray:
    """A block's readings. Those with no time of their own follow one another from its start."""
    rows = np.array(block.readings)
    given = {**kind, **block.interval}
    start, whole, *lengths = (
        float(text) if re.fullmatch(r"\d+(\.\d*)?", text := given.get(key, "")) else np.nan
        for key in ("start", "duration", "secondsPerInterval", "intervalLength")
    )
    apart = np.diff(np.unique(rows[:, 0]))
    seconds = next((each for each in (*lengths, *np.sort(apart)[:1], whole / len(rows)) if each > 0), np.nan)
    rows[np.isnan(rows[:, 1]), 1] = seconds
    if (untimed := np.isnan(rows[:, 0])).any():
        # A block of one day may be an hour out at a clock change, and the last may be unfinished.
        spare_seconds = whole - rows[:, 1].sum()
        if spare_seconds < -3600 or (spare_seconds > 3600 and not is_last):
            raise request.error(
                f"a block of {whole / 3600:g} hours has readings for {rows[:, 1].sum() / 3600:g}, and they have no "
                "times of their own, so they cannot be placed. Download it again."
            )
        rows[untimed, 0] = (start + np.cumsum(rows[:, 1]) - rows[:, 1])[untimed]
    if np.isnan(rows[:, :2]).any():
        raise request.error("a reading has no start or duration, and its block gives none. Download it again.")
    return rows
