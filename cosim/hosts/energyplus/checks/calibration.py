"""A model's baseline against the building's meter or bills, by the measures of ASHRAE Guideline 14."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline, resample_frame
from cosim.errors import InputError, muted, warn
from cosim.io.files import read_bytes
from cosim.loads.formats.utility_bills import UtilityBill, read_gas_bills, read_utility_bills
from cosim.loads.read import read_load_file
from cosim.loads.tables.filled import was_filled
from cosim.loads.tables.source import LoadFile
from cosim.sites.site import Site

_LIMITS = {"monthly": (0.05, 0.15), "hourly": (0.10, 0.30)}  # of NMBE and CV(RMSE): Guideline 14-2014, 5.3.3.3.10
_MOST_BILL_LINES = 400  # a file with more is taken for a meter's, where it is neither
_LEAST_BILL_DAYS = 26
_READ_EFFICIENCY = 0.8  # at which the reader splits a gas meter into heating and other use
_Pairs = tuple[str, str, FloatArray, FloatArray]
"""(what, interval, measured kWh, simulated kWh)"""


def calibration(site: Site, source: LoadFile, readings: pd.DataFrame) -> list[dict[str, Any]]:
    """A row for each of electricity and gas, at each interval that the file and the period give twice or more."""
    simulated = resample_frame(readings[["grid_kw", "gas_kw"]], Timeline.of(readings.index).with_step(60))
    rows = [_row(*each) for each in _pairs(site, source, simulated) if len(each[2]) > 1 and each[2].any()]
    if not rows:
        raise InputError(
            f"{site.source}: building.meter needs two whole bills or two hours within the period, "
            f"{readings.index[0]:%Y-%m-%d} to {readings.index[-1]:%Y-%m-%d}, but {source.file} has fewer. Set "
            "[period] to its dates, and give the weather of that time."
        )
    if missed := [row for row in rows if not row["passed"]]:
        figures = (
            f"{r['interval']} {r['energy']}, NMBE {r['nmbe']:.1%} and CV(RMSE) {r['cv_rmse']:.1%}" for r in missed
        )
        warn(
            f"The model misses ASHRAE Guideline 14's limits against {source.file.name}: {'; '.join(figures)}. "
            "Its savings are the model's, and may not be the building's."
        )
    return rows


def _row(energy: str, interval: str, measured: FloatArray, simulated: FloatArray) -> dict[str, Any]:
    """NMBE = Σ (m − s) / ((n − 1) · mean m), and CV(RMSE) = √(Σ (m − s)² / (n − 1)) / mean m"""
    error, freedom, (most_bias, most_scatter) = measured - simulated, len(measured) - 1, _LIMITS[interval]
    nmbe, cv_rmse = (
        float(each / measured.mean()) for each in (error.sum() / freedom, np.sqrt(error @ error / freedom))
    )
    return {
        "energy": energy,
        "interval": interval,
        "count": len(measured),
        "measured_kwh": float(measured.sum()),
        "simulated_kwh": float(simulated.sum()),
        "nmbe": nmbe,
        "cv_rmse": cv_rmse,
        "nmbe_limit": most_bias,
        "cv_rmse_limit": most_scatter,
        "passed": abs(nmbe) <= most_bias and cv_rmse <= most_scatter,
    }


def _pairs(site: Site, source: LoadFile, simulated: pd.DataFrame) -> Iterator[_Pairs]:
    meters, year = [str(each) for each in source.select], simulated.index[0].year
    if _holds_bills(site, source, meters, year):
        bills = read_utility_bills(source.file, meters, needs_totals=False)
        yield _by_bill("electricity", bills, simulated["grid_kw"].clip(lower=0))
        yield _by_bill("gas", read_gas_bills(source.file, meters), simulated["gas_kw"])
        return
    try:
        loads = read_load_file(source, site.timezone, year)
    except InputError as error:
        raise InputError(str(error).replace("loads.", "building.meter.")) from None
    yield from _by_meter(loads, simulated)


def _holds_bills(site: Site, source: LoadFile, meters: Sequence[str], year: int) -> bool:
    """Bills are tried first, since 01/01, 02/01 and so on may also be read as days. So is a file that is neither."""
    if (data := read_bytes(source.file)).count(b"\n") > _MOST_BILL_LINES and data[:2] != b"PK":
        return False
    with muted():
        with suppress(InputError):
            days = [(bill.stop - bill.start).days for bill in read_utility_bills(source.file, meters, False)]
            if len(days) > 1 and np.median(days) >= _LEAST_BILL_DAYS:
                return True
        with suppress(InputError):
            read_load_file(source, site.timezone, year)
            return False
    return True


def _by_bill(energy: str, bills: Sequence[UtilityBill], kw: "pd.Series[float]") -> _Pairs:
    own = Timeline.of(kw.index)
    spans = ((bill.kwh, pd.Timestamp(bill.start), pd.Timestamp(bill.stop)) for bill in bills if bill.kwh is not None)
    pairs = [
        (kwh, kw[(kw.index >= start) & (kw.index < stop)].sum())
        for kwh, start, stop in spans
        if own.start <= start and stop <= own.end
    ]
    measured, simulated = np.reshape(np.array(pairs, dtype=float), (-1, 2)).T
    return energy, "monthly", measured, simulated


def _by_meter(loads: pd.DataFrame, simulated: pd.DataFrame) -> Iterator[_Pairs]:
    """Hours whose gaps were filled are no measurements, and count only in their months' totals."""
    own = Timeline.of(loads.index)
    gas_kw = loads["heating_kw"] / _READ_EFFICIENCY + loads["other_gas_kw"] if "other_gas_kw" in loads else 0.0
    meter = pd.DataFrame({"grid_kw": loads["electric_kw"], "gas_kw": gas_kw, "filled": was_filled(loads) * 1.0})
    meter = resample_frame(meter, own.with_step(60))
    hours = simulated.index.intersection(meter.index)
    meter, simulated, months = meter.loc[hours], simulated.loc[hours], pd.DatetimeIndex(hours).to_period("M")
    is_whole = months.value_counts().reindex(months).to_numpy() >= months.days_in_month * 24 - 1  # a clock may change
    for energy, name in ("electricity", "grid_kw"), ("gas", "gas_kw"):
        measured, modelled = (
            each[name][is_whole].groupby(months[is_whole]).sum().to_numpy() for each in (meter, simulated)
        )
        yield energy, "monthly", measured, modelled
        if own.step_minutes <= 60:
            measured, modelled = (each[name][meter["filled"] == 0].to_numpy() for each in (meter, simulated))
            yield energy, "hourly", measured, modelled
