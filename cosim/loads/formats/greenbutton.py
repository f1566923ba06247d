"""A load from the series of a Green Button (ESPI) feed."""

import re
from collections import Counter
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.loads.formats.espi_codes import QUALITIES, Flow, Meaning, meaning
from cosim.loads.formats.espi_feed import Feed, parse_feed, timed
from cosim.loads.tables.filled import FILLED
from cosim.loads.tables.request import Request
from cosim.loads.tables.series import selected, several
from cosim.loads.values.channels import channel_frame, netted, with_reactive

_LAST_SECOND, _DAY_SECONDS = 7e9, 86400


class _Series(NamedTuple):
    meter: str
    address: str
    meaning: Meaning
    rows: FloatArray
    """The start and the duration in seconds, the kW or kVAr, and the quality."""


def _series(request: Request, feed: Feed) -> tuple[list[_Series], list[str]]:
    """Those that can be part of a load, and what the others are."""
    found, others = [], []
    for address, blocks in feed.blocks.items():
        kind, point = feed.type_of(address) or {}, re.search(r"UsagePoint/([^/]+)", address)
        services = (each for own, each in feed.services.items() if point and own.endswith(point[0]))
        service = next(services, next(iter(feed.services.values())) if len(feed.services) == 1 and not point else "")
        if isinstance(meant := meaning(kind, service), str):
            others.append(meant)
            continue
        rows = np.concatenate([timed(request, kind, block, block is blocks[-1]) for block in blocks])
        own = _in_kw(request, kind, meant, rows)
        found.append(_Series(point[1] if point else "", address.removesuffix("/IntervalBlock"), meant, own))
    return [each for each in found if len(each.rows)], others


def _in_kw(request: Request, kind: dict[str, str], meant: Meaning, rows: FloatArray) -> FloatArray:
    if meant.is_register:
        # A register is read at the end of its period. Its rise over a gap, or its fall, is left as a gap.
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        ends, rises = rows[:, 0] + rows[:, 1], np.diff(rows[:, 2])
        seconds = np.diff(ends).min(initial=np.inf)
        is_sound = (np.diff(ends) < seconds + 60) & ((rises >= 0) | (meant.flow in (Flow.NET, Flow.NET_REACTIVE)))
        rows = np.column_stack(
            [ends[1:] - seconds, np.full(len(rises), seconds), np.where(is_sound, rises, np.nan), rows[1:, 3]]
        )
    elif meant.is_instant and not rows[:, 1].any():
        rows[:, 1] = np.diff(np.unique(rows[:, 0])).min(initial=3600)
    power, (start_seconds, seconds, values, qualities) = kind.get("powerOfTenMultiplier") or "0", rows.T
    sound = (start_seconds > 0) & (start_seconds < _LAST_SECOND) & (seconds >= 59) & (seconds < 1e8)
    if not sound.all() or (np.abs(values) > 1e15).any() or not re.fullmatch(r"-?(\d|1[0-2])", power):
        raise request.error("a reading's start, duration, value or multiplier is out of range. Download it again.")
    values *= 10.0 ** int(power) / 1000 * (60 / np.round(seconds / 60) if meant.is_energy else 1)
    if kind.get("defaultQuality", "").isdecimal():
        qualities[np.isnan(qualities)] = int(kind["defaultQuality"])
    return rows


def _best(request: Request, series: list[_Series], *flows: Flow) -> list[_Series]:
    """Means before samples, the whole before its parts, more days, and only then the finest. The first flow wins a tie.

    Parts are of one kind, such as phases, since two kinds hold the load twice.
    """
    groups: dict[tuple[Any, ...], list[_Series]] = {}
    for each in (each for each in series if each.meaning.flow in flows):
        m, seconds = each.meaning, each.rows[0, 1]
        kind = m.is_instant, seconds > 3600, re.sub(r" \d+", "", m.part)
        groups.setdefault((kind, seconds, not m.is_energy, m.is_register, flows.index(m.flow)), []).append(each)
    alike = [groups[rank] for rank in sorted(groups) if rank[0] == min(groups)[0]]
    if not alike:
        return []
    first, last = _span([each for group in alike for each in group])
    for group in alike:
        start, end = _span(group)
        if (last - first) - (end - start) < _DAY_SECONDS:
            return group
    raise several(request, "series that cover different days", [each.address for group in alike for each in group])


def _span(series: list[_Series]) -> tuple[float, float]:
    rows = np.concatenate([each.rows for each in series])
    return rows[:, 0].min(), (rows[:, 0] + rows[:, 1]).max()


def _overlap(one: _Series, other: _Series) -> bool:
    return bool(max(one.rows[:, 0].min(), other.rows[:, 0].min()) <= min(one.rows[:, 0].max(), other.rows[:, 0].max()))


def _meter_frame(request: Request, feed: Feed, series: list[_Series]) -> pd.DataFrame:
    """Of series that follow one another, or that are parts of one."""
    pairs = combinations(series, 2)
    if any(a.meaning.part == b.meaning.part and np.isin(a.rows[:, 0], b.rows[:, 0]).any() for a, b in pairs):
        raise several(request, "electric meters", [each.address for each in series])
    start_seconds, seconds, kw, _ = np.concatenate([each.rows for each in series]).T
    durations = np.round(seconds / 60).astype(np.int64)
    if (durations != durations[0]).any():
        raise request.error(
            f"its readings last from {durations.min()} to {durations.max()} minutes. Download dates with one interval."
        )
    if len({each.meaning.part for each in series}) > 1:
        once = np.concatenate([each.rows[np.unique(each.rows[:, 0], return_index=True)[1]] for each in series])
        start_seconds, places = np.unique(once[:, 0], return_inverse=True)
        kw = np.bincount(places, once[:, 2])
        if series[0].meaning.part.startswith("phase"):  # periods and tiers take turns, but phases do not
            kw[np.bincount(places) < len({each.meaning.part for each in series})] = np.nan
    minutes, offset_minutes = np.round(start_seconds / 60).astype(np.int64), round((feed.offset_seconds or 0) / 60)
    return channel_frame(request, "IntervalReading", minutes, offset_minutes, kw, int(durations[0]))


def _beside(request: Request, feed: Feed, series: list[_Series], load: list[_Series]) -> pd.DataFrame:
    """Exports or reactive power, at the load's interval."""
    own, wanted = (round(each[0].rows[0, 1] / 60) for each in (series, load))
    if own > max(wanted, 60) or (own % wanted and wanted % own):
        raise request.error(
            f"{series[0].address} has readings of {own} minutes, which cannot be set against the load's of {wanted}. "
            f'Download both at one interval, or set {request.select_key} = "{load[0].address}" to leave it out.'
        )
    frame = _meter_frame(request, feed, series)
    if own > wanted:
        request.warn(f"{series[0].address} has readings of {own} minutes, which are spread evenly over the load's.")
        fine = Timeline(frame.index[0], own, len(frame)).split(wanted)
        return frame.take(np.arange(fine.steps) * wanted // own).set_axis(fine.index)
    if own < wanted:
        return pd.DataFrame(frame.resample(f"{wanted}min").agg({"electric_kw": "mean", FILLED: "any"}))
    return frame


def _report(request: Request, read: list[_Series]) -> None:
    meanings, qualities = [each.meaning for each in read], np.concatenate([each.rows[:, 3] for each in read])
    for is_so, what in (
        (
            any(each.is_register for each in meanings),
            "is the rise of a cumulative register, from its second reading on",
        ),
        (any(each.is_instant for each in meanings), "is read from samples of power, each taken as its interval's mean"),
        (
            any(each.flow is Flow.TOTAL for each in meanings),
            "is energy delivered plus any received, as the file has it",
        ),
        (parts := sorted({each.part for each in meanings} - {""}), f"is that of {' and '.join(parts)}, and no more"),
    ):
        if is_so:
            request.warn(f"the load {what}.")
    if counts := Counter(QUALITIES[int(code)] for code in qualities[np.isin(qualities, list(QUALITIES))]):
        marked = ", ".join(f"{count:,} as {quality}" for quality, count in counts.items())
        request.warn(f"of {len(qualities):,} readings, the utility marks {marked}. They are used as they are.")


def read_green_button(request: Request, text: str) -> pd.DataFrame:
    feed = parse_feed(request, text)
    if not feed.blocks:
        raise request.error(
            "it is XML with no Green Button interval readings. Give interval data, as XML, CSV or xlsx."
        )
    if not abs(feed.offset_seconds or 0) <= 14 * 3600:
        raise request.error(f"its tzOffset of {feed.offset_seconds} seconds is no time zone's. Correct it.")
    series, others = _series(request, feed)
    labels = {key: np.array([getattr(each, key) for each in series], object) for key in ("meter", "address")}
    keep, names = selected(request, labels, len(series))
    chosen: dict[str, list[_Series]] = {}
    for each, is_kept, name in zip(series, keep, names, strict=True):
        if is_kept:
            chosen.setdefault(name.strip(), []).append(each)
    imports, exports, read = {}, [], list[_Series]()
    for name, own in chosen.items():
        used = [each for each in own if each.meaning.flow in (Flow.FORWARD, Flow.NET, Flow.TOTAL)]
        if any(one.meter != other.meter and _overlap(one, other) for one, other in combinations(used, 2)):
            raise several(request, "electric meters", [each.meter or each.address for each in used])
        reverse = _best(request, own, Flow.REVERSE)
        load = _best(request, own, Flow.NET, Flow.FORWARD) or _best(request, own, Flow.TOTAL)
        net = _best(request, own, Flow.NET)
        if (
            not reverse
            and net
            and net[0].rows[0, 1] <= 3600
            and np.ptp(_span(net)) > np.ptp(_span(load)) - _DAY_SECONDS
        ):
            load = net  # only it has the exports
        if load:
            imports[name] = _meter_frame(request, feed, load)
        # A total holds the exports once already.
        times = {Flow.NET: 0, Flow.TOTAL: 2}.get(load[0].meaning.flow, 1) if load else 1
        exports += [_beside(request, feed, reverse, load or reverse)] * times if reverse and times else []
        read += load + reverse * bool(times)
    if not imports:
        has = f", only {', '.join(dict.fromkeys(others))}" * bool(others)
        raise request.error(f"it has no interval readings of electricity used{has}. Download the electric meter.")
    _report(request, read)

    found = [each for each in series if each.meter == read[0].meter and len(imports) == 1]
    lagging = _best(request, found, Flow.NET_REACTIVE, Flow.LAGGING)
    leading = _best(request, found, Flow.LEADING) if lagging and lagging[0].meaning.flow is Flow.LAGGING else []

    def reactive(quiet: Request) -> list[tuple["pd.Series[float]", int]]:
        each = (lagging, 1), (leading, -1)
        return [(_beside(quiet, feed, own, read)["electric_kw"], sign) for own, sign in each if own]

    taken = {each.address for each in (*read, *lagging, *leading)}
    others += [f"{each.address} ({each.rows[0, 1] / 60:g} minutes)" for each in series if each.address not in taken]
    if others:
        request.warn(f"the load leaves out {len(others)} other series: {', '.join(list(dict.fromkeys(others))[:8])}.")
    return with_reactive(request, netted(request, imports, exports), reactive)
