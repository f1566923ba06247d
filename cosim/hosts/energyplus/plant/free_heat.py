"""Heat that a loop gets for nothing, as from the sun or a chiller's condenser. Displacing it saves nothing."""

from collections.abc import Sequence

import pandas as pd

from cosim.calendars.timeline import Timeline
from cosim.errors import warn
from cosim.hosts.energyplus.plant.loops import Loop

_NEAR_ENOUGH = 0.9  # pumps and the water's own warming explain a smaller shortfall
_TRACE_KWH = 20.0  # a judgement: about what a tank's water gains or loses between a run's two ends


def _readable(loops: Sequence[Loop]) -> list[int]:
    """The water loops of which it is known what is paid for. A user's own component may meter anything."""
    return [
        number
        for number, loop in enumerate(loops)
        if loop.kind == "heating" and not loop.is_steam and not any("userdefined" in kind for kind, _ in loop.sources)
    ]


def _sum_kw(readings: pd.DataFrame, numbers: Sequence[int], quantity: str) -> "pd.Series[float]":
    return readings.reindex(columns=[f"loop {number} {quantity}" for number in numbers], fill_value=0.0).sum(axis=1)


def less_free_heat(loops: Sequence[Loop], readings: pd.DataFrame) -> pd.DataFrame:
    """With each heating loop's load cut to the share that was paid for. Shares are by day, since tanks cycle."""
    cut = {}
    for number in _readable(loops):
        family = [n for n in _readable(loops) if n == number or set(loops[n].sources) & set(loops[number].sources)]
        paid_kw, load_kw = (_sum_kw(readings, family, quantity).clip(lower=0) for quantity in ("paid", "load"))
        if paid_kw.sum() < _NEAR_ENOUGH * load_kw.sum():
            paid_kw, load_kw = (
                kw.groupby(pd.DatetimeIndex(kw.index).date).transform("sum") for kw in (paid_kw, load_kw)
            )
            share = (paid_kw / load_kw.clip(lower=1e-9)).clip(upper=1)
            cut[f"loop {number} load"] = readings[f"loop {number} load"] * share
    return readings.assign(**cut)


def displacing_share(loops: Sequence[Loop], baseline: pd.DataFrame, run: pd.DataFrame) -> float:
    """Of the heat that a run put into the loops: the rise in (heat taken − heat paid for), over that heat"""
    numbers, hours = _readable(loops), Timeline.of(run.index).step_hours
    before_kwh, after_kwh = (
        float((_sum_kw(each, numbers, "taken") - _sum_kw(each, numbers, "paid")).sum()) * hours
        for each in (baseline, run)
    )
    delivered_kwh = float(_sum_kw(run, numbers, "delivered").sum()) * hours
    wasted_kwh = min(delivered_kwh - (after_kwh - before_kwh), delivered_kwh)
    if wasted_kwh <= max((1 - _NEAR_ENOUGH) * delivered_kwh, _TRACE_KWH):
        return 1.0
    names = ", ".join(loops[number].name for number in numbers)
    warn(
        f"Of {delivered_kwh:,.0f} kWh of recovered heat that went into {names}, {wasted_kwh:,.0f} kWh displaced no "
        "fuel or electricity, and count as vented. The bills are right, but dispatch valued that heat, and so would "
        "a static run. If a loop already gets free heat, leave it out of building.heating_loops."
    )
    heating = [number for number, loop in enumerate(loops) if loop.kind == "heating"]
    return 1 - wasted_kwh / (float(_sum_kw(run, heating, "delivered").sum()) * hours)
