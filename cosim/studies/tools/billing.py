"""Bills for a load file under one tariff or several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.errors import InputError, warn
from cosim.hosts.inputs import series_onto
from cosim.hosts.outdoors import daily_highs_c, on_hot_days
from cosim.io.schema import validate
from cosim.loads.formats.utility_bills import read_utility_bills
from cosim.loads.read import read_load_file, read_prices
from cosim.loads.tables.source import LoadFile
from cosim.loads.values.columns import REACTIVE
from cosim.sites.site import check_timezone
from cosim.studies.tools.reconciliation import findings, side_by_side, with_their_periods
from cosim.tariffs.bill import by_month, itemise
from cosim.tariffs.read import read_tariff
from cosim.tariffs.statement import Line


@dataclass
class Bill:
    name: str
    source: str
    lines: list[Line]
    currency: str = "$"
    against: list[dict[str, Any]] | None = None
    """A row for each of the customer's own bills."""
    their_bills: int = 0
    """With those that the load does not cover."""

    def months(self) -> pd.DataFrame:
        return by_month(self.lines)

    def to_data(self) -> dict[str, Any]:
        table = self.months()
        months = [
            {"month": str(month), **row, "lines": [each._asdict() for each in self.lines if each.month == str(month)]}
            for month, row in zip(table.index, table.to_dict("records"), strict=True)
        ]
        data = {"name": self.name, "file": self.source, "currency": self.currency, "total": float(table["total"].sum())}
        compared = (
            {"against": self.against, "findings": list(findings(self.against, self.their_bills))}
            if self.against
            else {}
        )
        return data | {"months": months} | compared


def bill_file(
    path: Path,
    tariffs: Sequence[str],
    timezone: str | None,
    settings: Mapping[str, Any],
    against: Path | None = None,
    meters: Sequence[str] = (),
) -> list[Bill]:
    """`settings` are keys of the site file's [loads]. `against` holds the customer's bills, whose periods are used."""
    try:
        timezone = timezone and check_timezone(timezone)
    except ValueError as error:
        raise InputError(f"--timezone {error}") from None
    if meters and not against:
        raise InputError("--meter is for the bills of --against. For the load file, use --set loads.select=NAME.")
    read = [read_tariff(name) for name in tariffs]
    theirs = read_utility_bills(against, meters) if against else []
    read = [with_their_periods(tariff, theirs) for tariff in read] if theirs else read
    keys: dict[str, Any] = {}
    for key, value in settings.items():
        *tables, last = key.removeprefix("loads.").split(".")
        (keys.setdefault(tables[0], {}) if tables else keys)[last] = value
    loads = read_load_file(validate(LoadFile, keys | {"file": path}, "--set"), timezone)
    if "pv_kw" in loads:
        warn(f"{path}: the bill is for the load less pv_kw. To bill the load alone, set loads.ignore_columns to pv_kw.")
    grid_kw, bills = loads["electric_kw"] - loads.get("pv_kw", 0.0), []
    for source, tariff in zip(tariffs, read, strict=True):
        price = loads.get("price_per_kwh") if tariff.real_time or len(read) == 1 else None
        if (real_time := tariff.real_time) and real_time.file:
            prices = read_prices(
                real_time.file, real_time.column, real_time.unit, timezone, loads.index[0].year, real_time.select
            )
            price = pd.Series(series_onto(prices, Timeline.of(loads.index), real_time.file), loads.index)
        called = on_hot_days(tariff, daily_highs_c(loads), Timeline.of(loads.index))
        channels = {"generation_kw": loads.get("pv_kw"), "reactive_kvar": loads.get(REACTIVE)}
        lines = itemise(called, grid_kw, timezone, price, None, 0, checks_fit=True, **channels)
        bills.append(bill := Bill(tariff.name or source, source, lines, tariff.currency or "$"))
        if theirs:
            metered_kw = loads["electric_kw"] if tariff.sells_all else grid_kw
            bill.against = side_by_side(tariff, metered_kw, timezone, bill.months()["total"], theirs)
            bill.their_bills = len(theirs)
            if not bill.against:
                raise InputError(
                    f"{path} runs from {loads.index[0]:%Y-%m-%d} to {loads.index[-1]:%Y-%m-%d}, which covers none of "
                    f"the bills in {against}, from {theirs[0].start} to {theirs[-1].stop}. Give the load of those days."
                )
    return bills
