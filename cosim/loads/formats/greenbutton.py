"""Green Button (ESPI) XML."""

import io
import re
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, iterparse

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.loads.tables.request import Request
from cosim.loads.tables.series import selected, several
from cosim.loads.tables.units import unit_named
from cosim.loads.values.channels import channel_frame, netted, with_reactive

# ESPI codes
_WATT_HOURS, _WATTS, _VAR_HOURS, _VARS = "72", "38", "73", "63"
_FORWARD, _NET, _REVERSE = "1", "4", "19"
_RUNNING_TOTALS = ("1", "2", "3", "9")
_LAST_SECOND = 7e9

Reading = tuple[float, float, float]  # start and duration in seconds, and the value; NaN where not given


class _Block(NamedTuple):
    interval: dict[str, str]
    readings: list[Reading]


class _Series(NamedTuple):
    meter: str
    address: str
    kind: dict[str, str]
    rows: FloatArray
    """As `Reading`s."""

    @property
    def flow(self) -> str:
        flow = self.kind.get("flowDirection", "0")
        return _FORWARD if flow == "0" else flow


@dataclass
class _Feed:
    types: dict[str, dict[str, str]] = field(default_factory=dict)
    """Reading types, by address."""
    related: dict[str, list[str]] = field(default_factory=dict)
    """What each meter reading links to."""
    blocks: dict[str, list[_Block]] = field(default_factory=dict)
    """By the address of their collection."""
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
    return {"uom": _WATT_HOURS if unit.is_energy else _WATTS, "powerOfTenMultiplier": str(power)}


def _take_entry(feed: _Feed, entry: Element, blocks: list[_Block]) -> None:
    links = [(each.get("rel"), each.get("href", "").rstrip("/")) for each in entry if _tag(each) == "link"]
    own = next((address for kind, address in links if kind == "self"), "")
    for element in entry.iter():
        match _tag(element):
            case "ReadingType":
                feed.types[own or str(len(feed.types))] = _leaves(element)
            case "MeterReading":
                feed.related[own] = [address for kind, address in links if kind == "related"]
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


def _parse(request: Request, text: str) -> _Feed:
    from defusedxml import DefusedXmlException  # type: ignore[import-untyped, unused-ignore]
    from defusedxml.ElementTree import iterparse as guarded_iterparse  # type: ignore[import-untyped, unused-ignore]

    feed, count = _Feed(), 0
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
                readings.append((start, seconds, value))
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


def _timed(request: Request, kind: dict[str, str], block: _Block, is_last: bool) -> FloatArray:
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


def _series(request: Request, feed: _Feed, units: tuple[str, str]) -> list[_Series]:
    found = []
    for address, blocks in feed.blocks.items():
        kind = feed.type_of(address) or {}
        is_electric = kind.get("uom") in units and kind.get("commodity", "1") in ("0", "1", "2")
        if is_electric and kind.get("accumulationBehaviour") not in _RUNNING_TOTALS:
            rows = np.concatenate([_timed(request, kind, block, block is blocks[-1]) for block in blocks])
            point = re.search(r"UsagePoint/([^/]+)", address)
            found.append(_Series(point[1] if point else "", address.removesuffix("/IntervalBlock"), kind, rows))
    return found


def _finest(series: list[_Series]) -> list[_Series]:
    """Daily totals and demand often come beside the intervals."""
    ranks = [(each.rows[0, 1], each.kind["uom"] in (_WATTS, _VARS)) for each in series]
    return [each for each, rank in zip(series, ranks, strict=True) if rank == min(ranks)]


def _overlap(one: _Series, other: _Series) -> bool:
    return bool(max(one.rows[:, 0].min(), other.rows[:, 0].min()) <= min(one.rows[:, 0].max(), other.rows[:, 0].max()))


def _meter_frame(request: Request, feed: _Feed, series: list[_Series]) -> pd.DataFrame:
    """Of series that follow one another."""
    kind = series[0].kind
    pairs = combinations(series, 2)
    if any(one.kind != other.kind or np.isin(one.rows[:, 0], other.rows[:, 0]).any() for one, other in pairs):
        raise several(request, "electric meters", [each.address for each in series])
    start_seconds, seconds, values = np.concatenate([each.rows for each in series]).T
    power = kind.get("powerOfTenMultiplier") or "0"
    sound = (start_seconds > 0) & (start_seconds < _LAST_SECOND) & (seconds >= 59) & (seconds < 1e8)
    if not sound.all() or (np.abs(values) > 1e15).any() or not re.fullmatch(r"-?(\d|1[0-2])", power):
        raise request.error("a reading's start, duration, value or multiplier is out of range. Download it again.")
    durations = np.round(seconds / 60).astype(np.int64)
    if (durations != durations[0]).any():
        raise request.error(
            f"its readings last from {durations.min()} to {durations.max()} minutes. Download dates with one interval."
        )
    kw = values * 10.0 ** int(power) / 1000 * (60 / durations if kind["uom"] in (_WATT_HOURS, _VAR_HOURS) else 1)
    minutes, offset_minutes = np.round(start_seconds / 60).astype(np.int64), round((feed.offset_seconds or 0) / 60)
    return channel_frame(request, "IntervalReading", minutes, offset_minutes, kw, int(durations[0]))


def read_green_button(request: Request, text: str) -> pd.DataFrame:
    feed = _parse(request, text)
    if not feed.blocks:
        raise request.error(
            "it is XML with no Green Button interval readings. Give interval data, as XML, CSV or xlsx."
        )
    if not abs(feed.offset_seconds or 0) <= 14 * 3600:
        raise request.error(f"its tzOffset of {feed.offset_seconds} seconds is no time zone's. Correct it.")
    series = _series(request, feed, (_WATT_HOURS, _WATTS))
    labels = {key: np.array([getattr(each, key) for each in series], object) for key in ("meter", "address")}
    keep, names = selected(request, labels, len(series))
    chosen: dict[str, list[_Series]] = {}
    for each, is_kept, name in zip(series, keep, names, strict=True):
        if is_kept:
            chosen.setdefault(name.strip(), []).append(each)
    imports, exports, read = {}, [], []
    for name, own in chosen.items():
        used = [each for each in own if each.flow in (_FORWARD, _NET)]
        if any(one.meter != other.meter and _overlap(one, other) for one, other in combinations(used, 2)):
            raise several(request, "electric meters", [each.meter or each.address for each in used])
        net, forward, reverse = (
            [each for each in _finest(own) if each.flow == flow] for flow in (_NET, _FORWARD, _REVERSE)
        )
        if net or forward:
            imports[name] = _meter_frame(request, feed, net or forward)
        if reverse and not net:
            exports.append(_meter_frame(request, feed, reverse))
        read += net or forward + reverse
    if not imports:
        raise request.error("it has no interval readings of electricity used, in Wh or W. Download the electric meter.")

    def reactive(quiet: Request) -> list[tuple["pd.Series[float]", int]]:
        found = _finest([each for each in _series(quiet, feed, (_VAR_HOURS, _VARS)) if each.meter == read[0].meter])
        groups = [
            ([each for each in found if each.flow == flow], sign) for flow, sign in ((_FORWARD, 1), (_REVERSE, -1))
        ]
        return [
            (_meter_frame(quiet, feed, own)["electric_kw"], sign) for own, sign in groups if own and len(imports) == 1
        ]

    if unread := len(feed.blocks) - len(read):
        request.warn(f"the load leaves out {unread} other series, such as gas, demand or daily totals.")
    return with_reactive(request, netted(request, imports, exports), reactive)
