"""The operator's page for a day."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from cosim.calendars.timeline import Timeline
from cosim.control.interface import IMPORT_TARGET
from cosim.report.explanation import event_words
from cosim.report.money import in_its_currency
from cosim.report.page import BLACK, BLUE, GREY, RED, Card, Note, Part, chart, render

HEADER = "What", "When", "kW"
_TRACE = 0.02  # of a unit's highest flow in the day: less is not worth an operator's while


def _spans(
    summary: Mapping[str, Any], plan: pd.DataFrame, marks: "pd.Series[Any]"
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each run of steps with one mark that is not zero, on the wall clock."""
    starts = Timeline.of(plan.index, summary["site"].get("timezone")).civil_index()
    for _, rows in pd.Series(np.arange(len(plan))).groupby((marks != marks.shift()).cumsum().to_numpy()):
        if marks.iloc[rows.iloc[0]]:
            end = starts[rows.iloc[-1]] + pd.Timedelta(minutes=summary["step_minutes"])
            hours = f"{starts[rows.iloc[0]]:%H:%M} to {end:%H:%M}".replace("to 00:00", "to 24:00")
            yield "all day" if len(rows) == len(plan) else hours, plan.iloc[rows]


def _range(kw: "pd.Series[float]") -> str:
    low, high = (f"{each:,.0f}" for each in (kw.abs().min(), kw.abs().max()))
    return low if low == high else f"{low} to {high}"


def instructions(summary: Mapping[str, Any], plan: pd.DataFrame) -> list[tuple[str, str, str]]:
    target_kw = plan[IMPORT_TARGET]
    # A target that rises with the peaks is one instruction. A jump is another charge's.
    levels = ((target_kw.pct_change(fill_method=None).abs() > 0.1).cumsum() + 1) * target_kw.notna()
    rows = [
        ("Keep the import under", when, _range(steps[IMPORT_TARGET])) for when, steps in _spans(summary, plan, levels)
    ]
    for unit in summary["units"]:
        kw = plan[unit["column"]]
        spans = list(_spans(summary, plan, pd.Series(np.sign(kw) * (kw.abs() > max(_TRACE * kw.abs().max(), 0.05)))))
        for when, steps in spans:
            action = ("discharge" if steps[unit["column"]].iloc[0] > 0 else "charge") if unit["stores"] else "on"
            rows.append((f"{unit['label']}: {action}", when, _range(steps[unit["column"]])))
        rows += [] if spans else [(f"{unit['label']}: {'idle' if unit['stores'] else 'off'}", "all day", "")]
    return rows


def chance(summary: Mapping[str, Any]) -> str:
    share, least = summary["chance_of_new_peak"], 1 / summary["scenarios"]
    if not summary["demand_charges"]:
        return "none"
    return f"{share:.0%}" if 0 < share < 1 else f"over {1 - least:.0%}" if share else f"under {least:.0%}"


@in_its_currency
def advice_page(summary: Mapping[str, Any], plan: pd.DataFrame) -> str:
    charges, target_kw, zone = summary["demand_charges"], plan[IMPORT_TARGET], summary["site"].get("timezone")
    so_far = "; ".join(f"Peak so far for {each['name']}: {each['peak_so_far_kw']:,.0f} kW" for each in charges)
    if charges and not any(each["peak_so_far_kw"] for each in charges):
        so_far = "The bill has no peak yet, so this day sets its first"
    cards = [
        Card(
            "Import to stay under",
            f"{target_kw.min():,.0f} kW" if target_kw.notna().any() else "no limit",
            "the lowest of the day" * (target_kw.nunique() > 1),
        ),
        Card("Chance of a new peak", chance(summary), so_far or "No monthly demand charge counts on this day"),
        Card(
            "Highest load expected",
            f"{plan['electric_kw'].max():,.0f} kW",
            f"{plan['high_electric_kw'].max():,.0f} kW on one day in ten",
        ),
    ]
    measured = ", ".join(f"{name} = {value:g}" for name, value in summary["measured"].items())
    past = f"Peaks, stores and budgets come from this strategy, run on the loads since {summary['replayed_since']}"
    past += f", with {measured}." if measured else ". If the plant did otherwise, give them with --measured."
    method = f"The share of {summary['scenarios']} possible days on which the strategy still sets a peak."
    notes = [
        *(Note("Demand response", each, True) for each in event_words(summary["site"], plan.index[0], plan.index[-1])),
        Note("So far", past, not measured),
        Note("The chance", f"{method} No unit fails in them."),
        Note("Safety", "This is advice. The plant's own protection and its operator come first."),
    ]
    day, clock = pd.Timestamp(summary["day"]), zone or "standard"
    lead = f"The plan for {day:%A %d %B %Y}, in {clock} time, under the {summary['strategy']} strategy."
    parts = [
        Part(
            "What to run",
            "If the load differs, follow the import limit first. The file plan.csv is in standard time.",
            header=HEADER,
            rows=instructions(summary, plan),
        ),
        Part("The day", figure=_day(plan, Timeline.of(plan.index, zone).civil_index())),
        Part("What this rests on", notes=notes),
    ]
    return render(summary, lead, cards, parts, with_inputs=False)


def _day(plan: pd.DataFrame, times: pd.DatetimeIndex) -> go.Figure:
    def line(name: str, column: str, colour: str, **keys: Any) -> go.Scatter:
        style = {"color": colour, "shape": "hv", **keys.pop("line", {})}
        return go.Scatter(x=times, y=plan[column].round(1), name=name, mode="lines", line=style, **keys)

    traces = [
        line("Low load", "low_electric_kw", GREY, line={"width": 0}, showlegend=False),
        line("Load on 8 days of 10", "high_electric_kw", GREY, line={"width": 0}, fill="tonexty"),
        line("Expected load", "electric_kw", BLACK),
        line("Planned import", "grid_kw", BLUE),
        line("Import limit", IMPORT_TARGET, RED, line={"dash": "dash"}),
    ]
    return chart(traces, "", "kW", 280, xaxis={"tickformat": "%H:%M"}, yaxis={"rangemode": "tozero"})
