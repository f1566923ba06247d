"""The page that every report fills in."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import plotly.graph_objects as go
import plotly.io
from plotly.offline import get_plotlyjs

from cosim.report.inputs import input_tables
from cosim.report.losses import alarms
from cosim.report.money import currency
from cosim.report.money import money as money

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, SKY, RED, PINK, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#56B4E9",
    "#D55E00",
    "#CC79A7",
    "#F0E442",
)
GREY, BLACK = "#A6A6A6", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, SKY, RED, PINK, YELLOW, GREY, BLACK)
SCALE = "Viridis"


@dataclass
class Card:
    label: str
    value: str
    note: str = ""


@dataclass
class Note:
    topic: str
    text: str
    needs_attention: bool = False


@dataclass
class Part:
    heading: str
    text: str = ""
    figure: go.Figure | None = None
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = field(default_factory=list)
    """With a header, all columns but the first are figures."""
    notes: Sequence[Note] = ()


def counted(number: float, noun: str) -> str:
    return f"{round(number, 1):,g} {noun}{'s' * (number != 1)}"


def signed(change: float, decimals: int = 0) -> str:
    """A change that rounds to nothing has no sign."""
    rounded = round(change, decimals)
    return f"{'+' * bool(rounded > 0)}{'−' * bool(rounded < 0)}{abs(rounded):,.{decimals}f}"


def emissions_card(title: str, old_kg: float, new_kg: float) -> Card:
    unit, per_unit, decimals = ("t", 1000, 1) if max(abs(old_kg), abs(new_kg)) >= 10_000 else ("kg", 1, 0)
    old, new = old_kg / per_unit, new_kg / per_unit
    return Card(
        title, f"{signed(new - old, decimals)} {unit}", f"{old:,.{decimals}f} to {new:,.{decimals}f} {unit} of CO₂"
    )


def day_axis(days: int) -> dict[str, Any]:
    """For a map with a column a day, on which a time of day would mean nothing."""
    return {"type": "date", **({"dtick": 86_400_000, "tickformat": "%b %-d"} if days <= 7 else {})}


def label(text: object) -> str:
    """Users' text for a chart, which would read tags in it."""
    return html.escape(str(text), quote=False)


def in_money(title: str) -> str:
    """An axis's title."""
    return f"{title} ({label(currency())})"


def chart(traces: Sequence[Any], x_title: str, y_title: str, height: int = 340, **layout: Any) -> go.Figure:
    figure = go.Figure(list(traces))
    figure.update_layout(xaxis_title=x_title, yaxis_title=y_title, height=height, **layout)
    return figure


def _figure_json(figure: go.Figure) -> str:
    figure.update_layout(
        template="none",
        colorway=PALETTE,
        font={"family": "system-ui, sans-serif", "size": 12, "color": BLACK},
        margin={"l": 60, "r": 10, "t": 10, "b": 45},
        legend={"orientation": "h", "yanchor": "bottom", "y": 1.02, "x": 0, "traceorder": "normal"},
    )
    figure.update_xaxes(automargin=True, gridcolor="#eee")
    figure.update_yaxes(automargin=True, gridcolor="#eee")
    return str(plotly.io.to_json(figure)).replace("<", "\\u003c")


def warning_notes(summary: Mapping[str, Any]) -> list[Note]:
    """Those that are not at the top of the page already."""
    at_top = alarms(summary)
    return [Note("Warning", each, True) for each in summary.get("warnings", ()) if each not in at_top]


def render(
    summary: Mapping[str, Any],
    lead: str,
    cards: Sequence[Card],
    parts: Sequence[Part],
    opening: Sequence[Part] = (),
    with_inputs: bool = True,
) -> str:
    """A page with an `opening` of its own shows the warnings there."""
    pages = jinja2.Environment(loader=jinja2.PackageLoader("cosim.report"), autoescape=True)
    if not opening and (notes := warning_notes(summary)):
        opening = [Part("What to check", notes=notes)]
    return pages.get_template("page.html").render(
        title=summary["name"],
        lead=lead,
        cards=cards,
        parts=[*opening, *parts],
        alarms=alarms(summary),
        inputs=input_tables(summary) if with_inputs else (),
        currency=currency(),
        is_fitted=bool(summary["site"].get("building")),
        versions=summary["versions"],
        figure_json=_figure_json,
        plotly=get_plotlyjs(),
    )
