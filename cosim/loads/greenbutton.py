"""Green Button (ESPI) XML."""

import io
import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pandas as pd

from cosim.loads.clocks import as_index, standard_starts
from cosim.loads.request import Request
from cosim.loads.spacing import Readings, filled, in_order
from cosim.loads.stamps import Stamps
from cosim.loads.tabular import net_of_exports

# ESPI codes
_WATT_HOURS, _WATTS = "72", "38"
_FORWARD, _NET, _REVERSE = "1", "4", "19"
_RUNNING_TOTALS = ("1", "2", "3", "9")
_LAST_SECOND = 7e9

Reading = tuple[float, float, float]  # start and duration in seconds, and the value


@dataclass
class _Feed:
    types: dict[str, dict[str, str]] = field(default_factory=dict)
    """Reading types, by address."""
    related: dict[str, list[str]] = field(default_factory=dict)
    """What each meter reading links to."""
    blocks: dict[str, list[Reading]] = field(default_factory=dict)
    """Readings, by the address of their collection."""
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


def _take_entry(feed: _Feed, entry: Element, readings: list[Reading]) -> None:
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
    if readings:
        collection = next((address for kind, address in links if kind == "up"), re.sub(r"/[^/]*$", "", own))
        feed.blocks.setdefault(collection, []).extend(readings)


def _parse(request: Request, text: str) -> _Feed:
    from defusedxml import DefusedXmlException  # type: ignore[import-untyped, unused-ignore]
    from defusedxml.ElementTree import iterparse  # type: ignore[import-untyped, unused-ignore]

    feed, count = _Feed(), 0
    readings: list[Reading] = []
    try:
        for _, element in iterparse(io.StringIO(text.lstrip())):
            if (tag := _tag(element)) == "IntervalReading":
                leaves = _leaves(element)
                request.check_rows(count := count + 1)
                readings.append(
                    (float(leaves["start"]), float(leaves["duration"]), float(leaves.get("value") or "nan"))
                )
                element.clear()
            elif tag == "entry":
                _take_entry(feed, element, readings)
                readings = []
                element.clear()
    except DefusedXmlException:
        raise request.error("it declares XML entities, which are not read. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise request.error(f"it is not well-formed XML ({error}). Download it again.", error.position[0]) from None
    except (KeyError, ValueError) as error:
        if type(error) not in (KeyError, ValueError):
            raise
        raise request.error(
            f"near reading {count:,}, a start, duration, value or tzOffset is not a number. Download it again."
        ) from None
    return feed


def _meter_frame(request: Request, feed: _Feed, kind: dict[str, str], rows: list[Reading]) -> pd.DataFrame:
    start_seconds, seconds, values = np.array(rows).T
    power = kind.get("powerOfTenMultiplier") or "0"
    sound = (start_seconds > 0) & (start_seconds < _LAST_SECOND) & (seconds >= 59) & (seconds < 1e8)
    if not sound.all() or (np.abs(values) > 1e15).any() or not re.fullmatch(r"-?(\d|1[0-2])", power):
        raise request.error("a reading's start, duration, value or multiplier is out of range. Download it again.")
    durations = np.round(seconds / 60).astype(np.int64)
    if (durations != durations[0]).any():
        raise request.error(
            f"its readings last from {durations.min()} to {durations.max()} minutes. Download dates with one interval."
        )
    kw = values * 10.0 ** int(power) / 1000 * (60 / durations if kind["uom"] == _WATT_HOURS else 1)
    minutes, lines = np.round(start_seconds / 60).astype(np.int64), np.zeros(len(kw), np.int64)
    offsets = lines + round((feed.offset_seconds or 0) / 60)
    starts = standard_starts(request, Stamps(minutes + offsets, lines, offsets, "start"), np.isnan(kw), True)
    readings = in_order(request, Readings(starts.minutes, lines, kw[:, None], int(durations[0])))
    readings = filled(request, readings, ["IntervalReading"], [False])
    return pd.DataFrame({"electric_kw": readings.values[:, 0]}, as_index(readings.minutes))


def read_green_button(request: Request, text: str) -> pd.DataFrame:
    feed = _parse(request, text)
    if not feed.blocks:
        raise request.error(
            "it is XML with no Green Button interval readings. Give interval data, as XML, CSV or xlsx."
        )
    if not abs(feed.offset_seconds or 0) <= 14 * 3600:
        raise request.error(f"its tzOffset of {feed.offset_seconds} seconds is no time zone's. Correct it.")
    meters = [
        (kind, rows)
        for address, rows in feed.blocks.items()
        if (kind := feed.type_of(address))
        and kind.get("uom") in (_WATT_HOURS, _WATTS)
        and kind.get("commodity", "1") in ("0", "1", "2")
        and kind.get("accumulationBehaviour") not in _RUNNING_TOTALS
    ]
    # Daily totals and demand often come beside the intervals.
    ranks = [(rows[0][1], kind["uom"] == _WATTS) for kind, rows in meters]
    flows: dict[str, list[tuple[dict[str, str], list[Reading]]]] = {}
    for (kind, rows), rank in zip(meters, ranks, strict=True):
        if rank == min(ranks):
            flows.setdefault(kind.get("flowDirection", _FORWARD).replace("0", _FORWARD), []).append((kind, rows))
    used = [flow for flow in ((_NET,) if _NET in flows else (_FORWARD, _REVERSE)) if flow in flows]
    if not used or used == [_REVERSE]:
        raise request.error("it has no interval readings of electricity used, in Wh or W. Download the electric meter.")
    frames = []
    for flow in used:
        kind = flows[flow][0][0]
        starts = [{row[0] for row in rows} for _, rows in flows[flow]]
        if any(other != kind for other, _ in flows[flow]) or sum(map(len, starts)) > len(set().union(*starts)):
            raise request.error("it holds several electric meters. Download one meter at a time.")
        frames.append(_meter_frame(request, feed, kind, [row for _, rows in flows[flow] for row in rows]))
    if unread := len(feed.blocks) - sum(len(flows[flow]) for flow in used):
        request.warn(f"left out {unread} other series, such as gas, demand or daily totals.")
    return frames[0] if len(frames) == 1 else net_of_exports(request, *frames)
