"""A typical profile, scaled to a customer's bills."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray, Timeline
from cosim.errors import InputError, warn
from cosim.loads.formats.utility_bills import UtilityBill, read_gas_bills, read_utility_bills

_WEEK, _WHOLE_WEEKS = 7, 364  # days
_MOST_EXPONENT = 50  # beyond which a profile is no longer itself


def scaled_to_bills(profile: pd.DataFrame, path: Path, gas_per_heat: float, bills_net_pv: bool = True) -> pd.DataFrame:
    """`gas_per_heat` is what the boiler burns for a kW of the heating load.

    Bills show imports, so what an existing array supplies is kept out of the scaling.
    """
    bills = [bill for bill in read_utility_bills(path, needs_totals=False) if bill.kwh is not None]
    gas_bills = [bill for bill in read_gas_bills(path) if bill.kwh is not None]
    if not bills:
        raise InputError(f"{path} has no kWh to scale the loads to. Give its bills a column headed kwh.")
    if (profile["electric_kw"] < 0).any():
        raise InputError(f"The loads have exports, so they cannot be scaled to {path}. Give a profile with none.")
    loads = _covering(profile, bills, path).copy()
    hours, usual_kw = Timeline.of(loads.index).step_hours, loads["electric_kw"].to_numpy()
    own_kw = np.minimum(np.asarray(loads.get("pv_kw", 0.0)) * bills_net_pv, usual_kw)
    ratios = _ratios(loads, usual_kw - own_kw, bills, path, "electricity")
    electric_kw = (usual_kw - own_kw) * ratios
    for bill in (bill for bill in bills if bill.kw):
        within = _days_of(loads, bill)
        electric_kw[within] = _with_peak(electric_kw[within], bill, path)
    loads = loads.assign(
        electric_kw=electric_kw + own_kw,
        **{name: loads[name] * ratios for name in ("cooling_kw", "reactive_kvar") if name in loads},
    )
    if gas_bills:
        other_kw = np.zeros(len(loads)) + loads.get("other_gas_kw", 0.0)
        gas_kw = np.asarray(loads["heating_kw"] * gas_per_heat + other_kw)
        for bill in (bill for bill in gas_bills if bill.kwh and not gas_kw[_days_of(loads, bill)].any()):
            warn(f"Where the profile burns no gas, that of {path.name} is spread evenly, as other_gas_kw.")
            other_kw, gas_kw = (np.where(_days_of(loads, bill), 1.0, kw) for kw in (other_kw, gas_kw))
        gas_ratios = _ratios(loads, gas_kw, gas_bills, path, "gas")
        loads["other_gas_kw"] = other_kw * gas_ratios
        loads["heating_kw"] *= gas_ratios if gas_per_heat else 1.0
    elif loads["heating_kw"].any():
        warn(f"{path.name} has no gas, so the heating load stays the profile's own. Add a column of therms.")
    kwh = float(electric_kw.sum() * hours)
    warn(
        f"The loads are a profile scaled to {len(bills)} bills of {path.name}, {kwh:,.0f} kWh in all. Their hours are "
        "not the customer's, so savings on demand and by time of use are estimates."
    )
    return loads


def _days_of(loads: pd.DataFrame, bill: UtilityBill) -> BoolArray:
    return np.asarray((loads.index >= pd.Timestamp(bill.start)) & (loads.index < pd.Timestamp(bill.stop)))


def _covering(profile: pd.DataFrame, bills: Sequence[UtilityBill], path: Path) -> pd.DataFrame:
    """The profile itself, or its days moved to the bills' dates by whole weeks, in the same season."""
    own, start, stop = Timeline.of(profile.index), pd.Timestamp(bills[0].start), pd.Timestamp(bills[-1].stop)
    if own.start <= start and stop <= own.end:
        return profile
    index = pd.date_range(start, stop, freq=f"{own.step_minutes}min", inclusive="left", name=profile.index.name)
    days, length = ((index - own.start) / pd.Timedelta(days=1)).to_numpy(), own.steps * own.step_hours / 24
    if length < _WHOLE_WEEKS:
        raise InputError(
            f"The loads cover {own.start:%Y-%m-%d} to {own.end:%Y-%m-%d}, and the bills of {path} {start:%Y-%m-%d} to "
            f"{stop:%Y-%m-%d}. Give a profile of those dates, or of any whole year."
        )
    years = np.floor(days / 365.2425) * ((days < 0) | (days >= length))
    days = days - np.round(years * 365.2425 / _WEEK) * _WEEK
    days += _WEEK * ((days < 0) * 1 - (days >= length))
    return pd.DataFrame(profile.to_numpy()[np.round(days * 24 / own.step_hours).astype(int)], index, profile.columns)


def _ratios(loads: pd.DataFrame, kw: FloatArray, bills: Sequence[UtilityBill], path: Path, what: str) -> FloatArray:
    """For each step, its bill's kWh over the profile's. Days with no bill get the ratio of all the others."""
    ratios, hours = np.full(len(kw), np.nan), Timeline.of(loads.index).step_hours
    for bill in bills:
        within = _days_of(loads, bill)
        share = within.sum() * hours / 24 / (bill.stop - bill.start).days
        if bill.kwh and share and not kw[within].any():
            raise InputError(f"The profile has no {what} from {bill.start}, where {path} has some. Give another.")
        ratios[within] = (bill.kwh or 0) * share / max(kw[within].sum() * hours, 1e-9)
    if (is_open := np.isnan(ratios)).any():
        ratios[is_open] = (ratios * kw)[~is_open].sum() / kw[~is_open].sum() if kw[~is_open].any() else 1.0
        warn(
            f"{path.name} has no bill for {what} on {is_open.sum() * hours / 24:,.0f} days. Those days are scaled "
            "like the others."
        )
    return ratios


def _with_peak(kw: FloatArray, bill: UtilityBill, path: Path) -> FloatArray:
    """peak · (kw / its highest)^exponent, with the exponent that keeps the mean. No value goes below zero."""
    from scipy.optimize import brentq  # slow to load

    peak_kw, shape = bill.kw or 0.0, kw / max(kw.max(), 1e-9)

    def excess_kw(exponent: float) -> float:
        return float(peak_kw * (shape**exponent).mean() - kw.mean())

    if abs(kw.max() - peak_kw) < 1e-6 * peak_kw:
        return kw
    if excess_kw(1 / _MOST_EXPONENT) * excess_kw(_MOST_EXPONENT) > 0:
        warn(
            f"The profile cannot match both the kWh and the {peak_kw:,g} kW of the bill from {bill.start} in "
            f"{path.name}. It has the kWh, and a peak of {kw.max():,.1f} kW."
        )
        return kw
    return np.asarray(peak_kw * shape ** brentq(excess_kw, 1 / _MOST_EXPONENT, _MOST_EXPONENT))
