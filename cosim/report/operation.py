"""Charts of a run's timeseries."""

import math
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from cosim.equipment import KINDS
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.report.page import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, RED, SCALE, SKY, YELLOW, chart, day_axis

_MOST_POINTS = 9000  # an hourly year fits whole
_TRACE_KW = 1e-3
_MOST_DAYS_IN_FULL = 45  # with more, a line of every step inks over the areas
_COLOURS = dict(zip(KINDS, cycle((ORANGE, SKY, PINK, YELLOW, YELLOW, RED, GREEN, RED, BLACK)), strict=False))
_HEATERS = [kind.title for kind in KINDS if issubclass(kind, Converter)]
_UNSERVED, _SHED = "#8B0000", "#D0D0D0"
OFFSETS = {"cooling_offset_c": "Cooling setpoint", "heating_offset_c": "Heating setpoint"}

Layer = tuple[str, Any, str]
"""(title, series, colour)"""


class Thinned:
    """A timeseries in few enough buckets to draw. Lines of peaks take each bucket's highest value."""

    def __init__(self, frame: pd.DataFrame, step_minutes: int) -> None:
        self.frame, self._steps = frame, math.ceil(len(frame) / _MOST_POINTS)
        self.minutes = step_minutes * self._steps
        self.is_thinned = self._steps > 1

    def get(self, name: str) -> "pd.Series[float]":
        return self.frame[name] if name in self.frame else self.frame["grid_kw"] * 0

    def values(self, series: "pd.Series[float]", how: str = "mean") -> np.ndarray:
        return np.asarray(series.groupby(np.arange(len(series)) // self._steps).agg(how).round(2), dtype=np.float32)

    @property
    def axis(self) -> dict[str, Any]:
        return {"x0": self.frame.index[0].isoformat(), "dx": self.minutes * 60_000}

    def line(self, name: str, series: "pd.Series[float]", colour: str, how: str = "mean", **style: Any) -> go.Scatter:
        line = {"color": colour, "width": 0 if "stackgroup" in style else 1, "shape": "hv"}
        return go.Scatter(name=name, y=self.values(series, how), mode="lines", line=line, **self.axis, **style)


def _up_to(total: Any, layers: list[Layer]) -> list[Layer]:
    """Each layer, cut so that their stack stays within a total."""
    cut = []
    for title, series, colour in layers:
        cut.append((title, np.minimum(series, total), colour))
        total = total - cut[-1][1]
    return cut


def _given(t: Thinned, bus: str) -> list[Layer]:
    kinds = [(kind, colour) for kind, colour in _COLOURS.items() if kind.bus == bus]
    return [(kind.title, t.get(kind.total_name()).clip(lower=0), colour) for kind, colour in kinds]


def _seen(layers: list[Layer]) -> list[Layer]:
    return [each for each in layers if each[1].abs().max() > _TRACE_KW]


def electricity_layers(t: Thinned) -> list[Layer]:
    """What met the electric load, and what of it was lost in an outage."""
    power = [("Existing PV", t.get("existing_pv_kw"), YELLOW), ("Import", t.get("grid_kw").clip(lower=0), BLUE)]
    lost = [("Unserved", t.get("unserved_kw"), _UNSERVED), ("Shed", t.get("shed_kw"), _SHED)]
    return _seen([*_given(t, ELECTRICITY), *power, *lost])


def _setpoint_panels(t: Thinned) -> dict[str, list[Layer]]:
    offsets = [(title, t.get(name), colour) for (name, title), colour in zip(OFFSETS.items(), (BLUE, RED), strict=True)]
    panels = {"Offset (K)": offsets, "Moved (kW)": [("Load moved", t.get("thermal_mass_kw"), GREEN)]}
    return {title: lines for title, layers in panels.items() if (lines := _seen(layers))}


def supply(t: Thinned) -> go.Figure:
    """How electricity, heat and cooling were met, on one time axis, under a strip of events."""
    get = t.get
    own = "Own boiler or chiller"
    # Heat that is bought counts as used first, so the rest of what is used was recovered or stored.
    heat = [
        *(layer for layer in _given(t, HEAT) if layer[0] in _HEATERS),
        ("Recovered or stored heat", get("recovered_heat_kw"), RED),
    ]
    heat = _up_to(get("recovered_heat_kw"), heat)
    panels = {
        "Electricity (kW)": electricity_layers(t),
        "Heating (kW)": _up_to(get("heating_kw"), [*heat, (own, get("heating_kw"), GREY)]),
        "Cooling (kW)": _up_to(get("cooling_kw"), [*_given(t, COOLING)[::-1], (own, get("cooling_kw"), GREY)]),
    }
    panels = {title: _seen(layers) for title, layers in panels.items()}
    panels = {title: layers for title, layers in panels.items() if layers or title.startswith("Electricity")}
    setpoints = _setpoint_panels(t)
    heights = [0.6, 2, *[1] * (len(panels) - 1), *[0.8] * len(setpoints)]
    figure = make_subplots(len(heights), shared_xaxes=True, row_heights=heights, vertical_spacing=0.03)
    events = {
        "Curtailed": get("curtailed_kw") > 0,
        "Unit down": get("generator_available") < 1,
        "Peak hours": get("in_demand_hours") > 0,
        **({"Grid down": get("grid_available") < 1} if "grid_available" in t.frame else {}),
    }
    marks = np.array([t.values(on * 1.0, "max") for on in events.values()], dtype=np.uint8)
    strip = {"colorscale": ["white", "#555"], "zmin": 0, "zmax": 1, "showscale": False, "hoverinfo": "skip"}
    figure.add_trace(go.Heatmap(z=marks, y=list(events), **t.axis, **strip), 1, 1)
    named = set()
    for row, (title, layers) in enumerate(panels.items(), 2):
        for name, series, colour in layers:
            style: dict[str, Any] = {
                "stackgroup": title,
                "fillcolor": colour,
                "legendgroup": name,
                "showlegend": name not in named,
            }
            figure.add_trace(t.line(name, series, colour, **style), row, 1)
            named.add(name)
        figure.update_yaxes(title=title, fixedrange=True, row=row)
    for row, (title, layers) in enumerate(setpoints.items(), 2 + len(panels)):
        for layer in layers:
            figure.add_trace(t.line(*layer), row, 1)
        figure.update_yaxes(title=title, fixedrange=True, row=row)
    highest = ", highest" * t.is_thinned
    baseline = t.line(f"Baseline import{highest}", get("baseline_grid_kw"), BLACK, "max").update(line_width=0.6)
    daily_kw = get("baseline_grid_kw").resample("D").max()
    if len(daily_kw) > _MOST_DAYS_IN_FULL:
        baseline.update(visible="legendonly")
        line = {"color": BLACK, "width": 1, "shape": "hv"}
        figure.add_trace(
            go.Scatter(x=daily_kw.index, y=daily_kw.round(2), name="Baseline's daily peak", line=line), 2, 1
        )
    figure.add_trace(baseline, 2, 1)
    figure.add_trace(t.line(f"Net import{highest}", get("grid_kw"), SKY, "max", visible="legendonly"), 2, 1)
    figure.update_xaxes(type="date")
    figure.update_xaxes(title="Local standard time", row=len(heights))
    figure.update_yaxes(fixedrange=True, dtick=1, row=1)
    return figure.update_layout(height=int(130 + 125 * sum(heights)), hovermode="x")


def durations(frame: pd.DataFrame, step_minutes: int) -> go.Figure:
    ranks = np.unique(
        np.concatenate([np.arange(min(len(frame), 300)), np.linspace(0, len(frame) - 1, 700).astype(int)])
    )
    curves = (
        ("Baseline import", "baseline_grid_kw", BLACK, "dot"),
        ("Import", "grid_kw", BLUE, "solid"),
        ("Generators", "generator_kw", ORANGE, "dash"),
    )
    traces = [
        go.Scatter(
            x=ranks * step_minutes / 60,
            y=-np.sort(-frame[name].to_numpy())[ranks],
            name=title,
            line={"color": colour, "dash": dash},
        )
        for title, name, colour, dash in curves
        if frame[name].any()
    ]
    return chart(traces, "Time at or above (hours)", "Power (kW)")


def heat_map(frame: pd.DataFrame) -> go.Figure:
    index = pd.DatetimeIndex(frame.index)
    table = frame["grid_kw"].groupby([index.hour, index.normalize()]).max().unstack()
    trace = go.Heatmap(
        z=table.to_numpy(np.float32),
        x=table.columns,
        y=table.index + 0.5,
        colorscale=SCALE,
        colorbar={"title": "kW", "thickness": 12},
    )
    return chart([trace], "Day", "Hour of the day (h)", xaxis=day_axis(len(table.columns)), yaxis_dtick=6)


def storage(t: Thinned) -> go.Figure | None:
    levels = [(kind.title, f"{kind.total_name()}h", colour) for kind, colour in _COLOURS.items()]
    traces = [t.line(title, t.get(name), colour) for title, name, colour in levels if name in t.frame]
    return (
        chart(traces, "Local standard time", "Stored (kWh)", 280, xaxis_type="date", showlegend=True)
        if traces
        else None
    )
