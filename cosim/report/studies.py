"""The reports of compare and sweep."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from cosim.report.money import currency_of, in_its_currency, money
from cosim.report.page import BLUE, SCALE, SKY, Card, Part, chart, emissions_card, in_money, label, render

_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "x", "star")
_MOST_MAPS = 8
_MEASURES = {
    "npv_against_today": "Best NPV, against today's bill",
    "npv": "Best NPV",
    "savings_against_today": "Best savings, against today's bill",
    "savings_without_outages": "Best savings, with no grid outage",
    "savings": "Best savings",
}
_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "total_cost": ("Cost", money),
    "savings": ("Savings", money),
    "savings_without_outages": ("With no grid outage", money),
    "unserved_kwh": ("Unserved (kWh)", "{:,.0f}".format),
    "share_of_possible": ("Of possible", "{:.1%}".format),
    "savings_against_today": ("Against today", money),
    "capital_cost": ("Capital", money),
    "npv": ("NPV", money),
    "npv_against_today": ("NPV against today", money),
    "savings_min": ("Lowest", money),
    "savings_max": ("Highest", money),
    "difference": ("Against the best", money),
    "difference_standard_error": ("Its standard error", money),
    "peak_kw": ("Peak (kW)", "{:,.0f}".format),
    "emissions_kg": ("Emissions (t CO₂)", lambda kg: f"{kg / 1000:,.1f}"),
    "occupied_hours_above_setpoint": ("Above setpoint (h)", "{:,.1f}".format),
    "occupied_hours_below_setpoint": ("Below setpoint (h)", "{:,.1f}".format),
}


def figures_table(table: pd.DataFrame, keys: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    shown = {name: how for name, how in _FIGURES.items() if name in table and table[name].notna().any()}
    rows = [
        [
            *(str(row[key]) for key in keys),
            *(write(row[name]) if pd.notna(row[name]) else "–" for name, (_, write) in shown.items()),
        ]
        for row in table.to_dict("records")
    ]
    return [*keys, *(title for title, _ in shown.values())], rows


def share_notes(table: pd.DataFrame, caveat: str = "") -> list[str]:
    """Any caveat on all the shares, and the reason for each share above 100%."""
    above = [row for row in table.to_dict("records") if row.get("above_perfect")]
    return [caveat] * bool(caveat) + [f"{row['strategy']}: {row['above_perfect']}" for row in above]


def _measure(table: pd.DataFrame) -> tuple[str, "pd.Series[float]"]:
    """What a study is ranked by, in words and for each row. A case that buys nothing has an NPV of zero."""
    name = next(name for name in _MEASURES if name in table)
    return _MEASURES[name], table[name].fillna(0.0 if name == "npv" else table["savings"])


def ranking_note(summary: Mapping[str, Any]) -> str:
    if "todays_cost" not in summary:
        return ""
    return (
        "The cases' baselines differ, so their savings cannot be compared. They are ranked by cost, against today's "
        f"bill of {money(summary['todays_cost'], 0, currency_of(summary))}, the site file's own baseline."
    )


def _cards(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[Card]:
    title, values = _measure(table)
    best = table.iloc[int(values.to_numpy().argmax())].to_dict()
    name = (
        str(best["strategy"])
        if keys == ["strategy"]
        else ", ".join(f"{key} = {table[key].iloc[int(values.to_numpy().argmax())]}" for key in keys)
    )
    yield Card(title, money(values.max()), name)
    yield Card("Its peak reduction", f"{best['baseline_peak_kw'] - best['peak_kw']:,.0f} kW", "over all hours")
    yield emissions_card("Its emissions", best["baseline_emissions_kg"], best["emissions_kg"])
    if pd.notna(hours := best.get("occupied_hours_above_setpoint")):
        yield Card("Its comfort", f"{hours:,.1f} h", "occupied and above setpoint")


@in_its_currency
def compare_page(summary: Mapping[str, Any], table: pd.DataFrame) -> str:
    draws, ranked = summary["draws"], table.sort_values("savings")
    period, mode = summary["period"], "in closed loop" if summary["mode"] == "energyplus" else "on static loads"
    lead = f"{period['start']} to {period['end']}, {mode}. Each strategy gets the same loads and failures. " + (
        f"Figures are means over {draws} histories of failures."
        if draws > 1
        else "One history of failures can mislead; --draws repeats it."
    )
    if forecast := summary.get("forecast"):
        lead += f" {forecast['description']}"
    spread = (
        {"array": ranked["savings_max"] - ranked["savings"], "arrayminus": ranked["savings"] - ranked["savings_min"]}
        if draws > 1
        else None
    )
    colours = [SKY if name == "perfect" else BLUE for name in ranked["strategy"]]
    bars = go.Bar(y=ranked["strategy"], x=ranked["savings"], orientation="h", marker_color=colours, error_x=spread)
    real = ranked[ranked["strategy"] != "perfect"]
    figure = chart([bars], in_money("Savings"), "", 120 + 32 * len(table))
    text = (
        "Possible savings are those of perfect, which knows the future."
        + " Whiskers span the histories. Differences from the best strategy are paired, history by history."
        * (draws > 1)
    )
    return render(
        summary,
        lead,
        list(_cards((real if len(real) else ranked).drop(columns="npv", errors="ignore"), ["strategy"])),
        [
            Part(
                "Savings by strategy",
                " ".join([text, *share_notes(table, summary.get("no_bound", ""))]),
                figure,
                *figures_table(table, ["strategy"]),
            )
        ],
    )


def contour(x: Sequence[Any], y: Sequence[Any], z: Any, title: str) -> go.Contour:
    style = {"colorscale": SCALE, "colorbar": {"title": title, "thickness": 12}, "line_color": "rgba(255,255,255,.5)"}
    return go.Contour(
        x=list(x),
        y=list(y),
        z=z,
        contours={"showlabels": True, "labelfont": {"color": "white"}, "labelformat": ".3~s"},
        **style,
    )


def _axis(values: "pd.Series[Any] | pd.Index[Any]") -> list[Any]:
    return [value if isinstance(value, int | float) else label(value) for value in values.tolist()]


def _groups(done: pd.DataFrame, keys: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    if not keys:
        return [("", done)]
    each = done.groupby(list(keys), sort=False)
    return [
        (", ".join(f"{key} = {value}" for key, value in zip(keys, values, strict=True)), part) for values, part in each
    ]


def _sweep_charts(done: pd.DataFrame, keys: list[str]) -> Iterator[Part]:
    done = done.infer_objects()
    # A key's values may mix numbers and text, which cannot be sorted together.
    done = done.astype({key: str for key in keys if not pd.api.types.is_numeric_dtype(done[key])})
    keys = [key for key in keys if done[key].nunique() > 1] or keys[:1]
    for cap in (key for key in keys if key.startswith("carbon.cap")):
        traces = [
            go.Scatter(
                x=part["emissions_kg"] / 1000,
                y=part["total_cost"],
                name=label(name),
                mode="lines+markers",
                marker_symbol=symbol,
            )
            for (name, part), symbol in zip(
                _groups(done.sort_values(cap), [key for key in keys if key != cap]), cycle(_SYMBOLS)
            )
        ]
        yield Part(
            "Cost against carbon", "Each point is a cap.", chart(traces, "Emissions (t CO₂)", in_money("Total cost"))
        )
    by_kind = sorted(keys, key=lambda key: not pd.api.types.is_numeric_dtype(done[key]))
    for name, part in _groups(done, by_kind[2:])[:_MOST_MAPS] if len(keys) > 1 else ():
        grid = part.pivot_table("savings", by_kind[1], by_kind[0], sort=True)
        figure = chart(
            [contour(_axis(grid.columns), _axis(grid.index), grid.to_numpy(), in_money("Savings"))],
            label(by_kind[0]),
            label(by_kind[1]),
            400,
        )
        yield Part("Map of savings", name or "Between the cases, the map is interpolated.", figure)
    groups = _groups(done.sort_values(by_kind[0], kind="stable"), by_kind[1:])
    mode = "lines+markers" if pd.api.types.is_numeric_dtype(done[by_kind[0]]) else "markers"
    if len(groups) <= len(_SYMBOLS):
        traces = [
            go.Scatter(
                x=_axis(part[by_kind[0]]),
                y=part["savings"],
                name=label(name),
                mode=mode,
                marker={"symbol": symbol, "size": 9},
            )
            for (name, part), symbol in zip(groups, _SYMBOLS, strict=False)
        ]
        yield Part("Savings", figure=chart(traces, label(by_kind[0]), in_money("Savings")))


@in_its_currency
def sweep_page(summary: Mapping[str, Any], table: pd.DataFrame) -> str:
    keys, done = list(summary["vary"]), table[table["error"] == ""]
    cards, parts = [], []
    if len(done):
        cards = list(_cards(done, keys))
        parts = [*_sweep_charts(done, keys), Part("Cases", "", None, *figures_table(done, keys))]
    if len(failed := table[table["error"] != ""]):
        rows = [(", ".join(str(row[key]) for key in keys), row["error"]) for row in failed.to_dict("records")]
        parts.append(Part("Failed cases", rows=rows))
    lead = f"{len(done)} of {len(table)} cases ran. Savings are before capital, each against its own case's baseline."
    lead += " The inputs below are the site's, before any key is varied. " + ranking_note(summary)
    return render(summary, lead, cards, parts)
