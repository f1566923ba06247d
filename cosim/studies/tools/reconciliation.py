"""Our bills beside the customer's own, and where they differ."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.errors import warn
from cosim.loads.formats.utility_bills import UtilityBill
from cosim.tariffs.rates import Rates
from cosim.tariffs.tariff import Tariff

# Judgements. A read at some hour of its day moves a month's kWh by a percent or two; bills round kW and rates.
TOLERANCES = {"kwh": 0.01, "kw": 0.02, "total": 0.01}
_NAMES = {"kwh": "kWh", "kw": "kW", "total": "total"}
_STEADY = 0.15  # a difference that varies by less than this share of itself has one cause
_LEAST_BILLS = 3  # from which a pattern is read
_LONGEST_GAP = timedelta(days=62)


def with_their_periods(tariff: Tariff, theirs: Sequence[UtilityBill]) -> Tariff:
    """Bills that are missing between two of theirs are taken to be monthly."""
    reads: list[date] = []
    for day in sorted({day for bill in theirs for day in (bill.start, bill.stop)}):
        while reads and day - reads[-1] > _LONGEST_GAP and all(bill.stop != day for bill in theirs):
            reads.append((pd.Timestamp(reads[-1]) + pd.DateOffset(months=1)).date())
        reads.append(day)
    return tariff.model_copy(update={"read_dates": tuple(reads)})


def side_by_side(
    tariff: Tariff, grid_kw: "pd.Series[float]", timezone: str | None, totals: pd.Series, theirs: Sequence[UtilityBill]
) -> list[dict[str, Any]]:
    """A row for each of their bills that the load covers. `tariff` has their periods, and `totals` is ours by month."""
    timeline = Timeline.of(grid_kw.index, timezone)
    rates = Rates(tariff, timeline, tariff.window_minutes(timeline.step_minutes))
    timeline, values = rates.timeline, grid_kw.to_numpy()
    import_kw = np.maximum(values, 0)
    kwh = np.bincount(timeline.month, values if tariff.is_net_metered else import_kw) * timeline.step_hours
    kw = np.maximum.reduceat(rates.demand_kw(import_kw), rates.windows.month_edges[:-1])
    whole = {
        timeline.billed_dates[first].item(): month
        for month, first in enumerate(timeline.month_edges[:-1])
        if timeline.month_share[month] == 1
    }
    rows = []
    for bill in theirs:
        last = bill.stop - timedelta(days=1)
        if (month := whole.get(bill.start)) is None:
            warn(f"The load does not cover the bill from {bill.start} to {last}, so that is left out.")
            continue
        name = timeline.months[month]
        row: dict[str, Any] = {"month": str(name), "start": str(bill.start), "end": str(last), "differs": []}
        for key, ours in ("kwh", kwh[month]), ("kw", kw[month]), ("total", totals.get(name, 0.0)):
            billed = getattr(bill, key)
            row[key] = {"ours": float(ours), "billed": billed, "difference": None if billed is None else ours - billed}
            if billed is not None and abs(ours - billed) > max(TOLERANCES[key] * abs(billed), 0.5):
                row["differs"].append(key)
        rows.append(row)
    return rows


def findings(rows: Sequence[Mapping[str, Any]], bills: int = 0) -> Iterator[str]:
    """What was compared of the customer's `bills`, and the likely causes in the order in which to look for them."""

    def having(*keys: str) -> list[Mapping[str, Any]]:
        return [row for row in rows if all(row[key]["billed"] is not None for key in keys)]

    def months(key: str, among: Sequence[Mapping[str, Any]], unless: Sequence[str] = ()) -> str:
        return ", ".join(row["month"] for row in among if key in row["differs"] and not {*unless} & {*row["differs"]})

    if bills > len(rows):
        yield f"The load covers {len(rows)} of the {bills} bills, and only those are compared."
    for key, name in _NAMES.items():
        if lacking := len(rows) - len(having(key)):
            yield f"{lacking} of the {len(rows)} bills gave no {name}, so that is not compared."
    within = ", ".join(f"{TOLERANCES[key]:.0%} on {name}" for key, name in _NAMES.items() if having(key))
    if within and not any(row["differs"] for row in rows):
        is_whole = bills <= len(rows) and all(len(having(key)) in (0, len(rows)) for key in _NAMES)
        yield f"{'Every bill' if is_whole else 'What is compared'} agrees, within {within}."
    if listed := months("kwh", rows):
        yield f"kWh differ in {listed}. Check the load file's meter, column, unit and gaps, and the bills' dates."
    if listed := months("kw", rows, ["kwh"]):
        yield (
            f"kW differ in {listed}{', though kWh do not' * (len(having('kwh')) == len(rows))}. Ours is the highest "
            "window of all hours. Check demand_window_minutes against the data's interval, and whether theirs is an "
            "on-peak or ratcheted demand."
        )
    if listed := months("total", rows, ["kwh", "kw"]):
        sound = [row["total"] for row in having("total") if not {"kwh", "kw"} & {*row["differs"]}]
        if len(having("kwh", "kw")) == len(rows):
            yield f"Only the total differs in {listed}, so the cause is in the tariff. {_pattern(sound)}"
        else:
            yield f"The total differs in {listed}. The cause may be in the load or the tariff. {_pattern(sound)}"


def _pattern(totals: Sequence[dict[str, float]]) -> str:
    ours, more = (np.array([each[key] for each in totals]) for key in ("ours", "difference"))
    if len(totals) >= _LEAST_BILLS and ours.all() and more.all():
        guesses = {
            f"{-np.mean(more / ours):+.2%} on ours each time, as a [[tariff.tax]] or a rise in rates would be": more
            / ours,
            f"{-np.mean(more):+,.2f} on ours each time, as a fixed charge would be": more,
        }
        spread, guess = min((float(np.ptp(each) / np.abs(each).max()), guess) for guess, each in guesses.items())
        if spread < _STEADY:
            return f"Theirs is about {guess}."
    return "Compare one bill's lines with ours, and look for riders, seasons, a ratchet, or rates of another date."
