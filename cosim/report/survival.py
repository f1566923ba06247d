"""The report of a survival study, and the words that the terminal shares with it."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from cosim.report.page import BLUE, Card, Part, chart, render


def percent(probability: float) -> str:
    """Rounded down, so that no risk reads as 100%."""
    return f"{math.floor(probability * 1e4 + 1e-6) / 100:.2f}%"


def duration(hours: int) -> str:
    return f"{hours:,} hour{'s' * (hours != 1)}"


def durations_table(s: Mapping[str, Any]) -> tuple[tuple[str, str], list[tuple[str, str]]]:
    rows = [(duration(int(hours)), percent(probability)) for hours, probability in s["probability_by_hours"].items()]
    return ("Outage", "Carried throughout"), rows


def method_note(s: Mapping[str, Any]) -> str:
    note = f"Every outage of up to {duration(s['longest_outage_hours'])} is carried. " * (
        min(s["probability_by_hours"].values()) == 1
    )
    note += f"Outages start at each of {s['starts']:,} steps from {s['period']['start']} to {s['period']['end']}"
    note += f", from the state that {s['strategy']} dispatch leaves." if s["strategy"] else "."
    if not s["sampled_histories"]:
        return f"{note} Nothing is sampled."
    return (
        f"{note} Generators' failures are sampled in {s['sampled_histories']:,} histories, with a standard error of "
        f"at most {s['standard_error'] * 100:.2f} percentage points."
    )


def survival_page(s: Mapping[str, Any], table: pd.DataFrame) -> str:
    cards = []
    for probability, hours in s["hours_by_probability"].items():
        value = f"{hours:,} h" + " or more" * (hours == s["longest_outage_hours"]) if hours else "Under 1 h"
        cards.append(Card(f"Carried in {float(probability):.0%} of outages", value))
    cards.append(Card("Critical load", f"{s['critical_kw']['peak']:,.0f} kW", "at its peak"))
    line = go.Scatter(x=table["hours"], y=table["probability"] * 100, name="Carried", line_color=BLUE)
    figure = chart([line], "Length of the outage (h)", "Carried throughout (%)", yaxis_range=[0, 102])
    parts = [
        Part("Survival by duration", method_note(s), figure, *durations_table(s)),
        Part(
            "Assumed",
            "Switchgear never fails, nor does a unit that is given no availability.",
            rows=list(s["assumptions"].items()),
        ),
    ]
    lead = "The probability that the site carries all of its critical load, with no break, through a grid outage."
    return render(s, lead, cards, parts)
