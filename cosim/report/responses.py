"""How the site answered events and prices, and how its vehicles were charged."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cosim.report.page import BLUE, ORANGE, Part, chart, in_money, signed

_SMOOTHED_HOURS = 20  # as in figures 25 to 27 of the RT-OPTICOM paper
_MOST_POINTS = 1500


def response_parts(summary: Mapping[str, Any], timeseries: pd.DataFrame) -> Iterator[Part]:
    if events := summary.get("demand_response"):
        yield _events(events)
    if "ev_unmet_kwh" in summary:
        rows = [
            (title, *(f"{summary[f'{case}{key}']:,.1f}" for case in ("baseline_", "")))
            for title, key in (("Charged (kWh)", "ev_charging_kwh"), ("Wanted, and not given (kWh)", "ev_unmet_kwh"))
        ]
        text = f"{summary['ev_sessions']:,} sessions. The baseline charges each vehicle at full power from its arrival."
        yield Part("Vehicles", text, header=("", "Baseline", "Run"), rows=rows)
    if "price_per_kwh" in timeseries and timeseries["price_per_kwh"].nunique() > 1:
        yield _price_response(timeseries)


def _events(events: list[dict[str, Any]]) -> Part:
    figures = {"Programme's baseline": "baseline_kw", "That with no equipment": "baseline_without_equipment_kw"}
    figures |= {"Import": "import_kw", "Reduction": "reduction_kw", "Committed": "committed_kw"}
    has_zones = "rebound_kwh" in events[0]

    def row(event: Mapping[str, Any]) -> tuple[str, ...]:
        cells = [
            f"{event['programme']}, {event['start']}, {event['hours']:g} h",
            *(f"{event[key]:,.0f}" for key in figures.values()),
        ]
        if has_zones:
            warmest = (event[f"{case}warmest_above_setpoint_k"] for case in ("", "baseline_"))
            cells += [signed(event["rebound_kwh"]), "{:.1f} ({:.1f})".format(*warmest)]
        return tuple(cells)

    text = (
        "Means in kW, with times in standard time. The reduction is measured against the site's own recent import. "
        "Daily peak shaving lowers the programme's baseline, and so the payment."
    )
    text += has_zones * (
        " Rebound is the building's extra load in the 3 hours after the event. The last column is the warmest "
        "occupied zone, with the baseline's in brackets."
    )
    header = ["Event", *figures, *["Rebound (kWh)", "Above setpoint (K)"] * has_zones]
    return Part("Demand-response events", text, header=header, rows=[row(event) for event in events])


def _price_response(timeseries: pd.DataFrame) -> Part:
    hours = timeseries[["price_per_kwh", "grid_kw", "baseline_grid_kw"]].resample("h").mean()
    hours = hours.sort_values("price_per_kwh", kind="stable")
    avoided_kw = (hours["baseline_grid_kw"] - hours["grid_kw"]).rolling(_SMOOTHED_HOURS, 1, center=True).mean()
    shown = np.unique(np.linspace(0, len(hours) - 1, _MOST_POINTS).astype(int))
    traces = [
        go.Scatter(x=shown, y=avoided_kw.iloc[shown].round(1), name="Import avoided", line={"color": BLUE}),
        go.Scatter(
            x=shown, y=hours["price_per_kwh"].iloc[shown].round(4), name="Price", line={"color": ORANGE}, yaxis="y2"
        ),
    ]
    right = {"title": in_money("Price per kWh"), "overlaying": "y", "side": "right", "showgrid": False}
    text = (
        f"The hours are sorted by their real-time price. The import avoided is a mean over {_SMOOTHED_HOURS} of them."
    )
    return Part(
        "Response to price", text, chart(traces, "Hours, from the cheapest", "Import avoided (kW)", yaxis2=right)
    )
