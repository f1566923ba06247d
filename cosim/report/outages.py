"""Grid outages: what was carried, what happened indoors, and the restart."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from cosim.report.losses import idle_capacity
from cosim.report.money import money
from cosim.report.operation import Thinned, electricity_layers
from cosim.report.page import BLACK, BLUE, PALETTE, RED, Note, Part, label

Outage = Mapping[str, Any]
_MOST_CHARTS = _MOST_COLUMNS = 4
_MOST_ZONES, _INDENT, _ZONE = 30, "\N{EM SPACE}", "zone_air_"
_IF_ANY = "nowcast_error_kwh", "other_served_kwh", "displaced_kwh"
_NEAR_K = 5  # a limit that is further off would only flatten the chart
_ZONE_COLOURS = [colour for colour in PALETTE if colour != BLACK]
_EXTREMES = {"Warmest zone": "zone_max_c", "Coldest zone": "zone_min_c"}
_BEFORE, _RECOVERY = pd.Timedelta(hours=6), pd.Timedelta(hours=24)


def outage_parts(
    summary: Mapping[str, Any], timeseries: pd.DataFrame, zones: pd.DataFrame | None = None
) -> Iterator[Part]:
    resilience = summary.get("resilience") or {}
    outages = resilience.get("outages", [])
    if not (sentences := list(_sentences(summary, resilience, outages))):
        return
    yield Part("Grid outages", " ".join(sentences))
    for first in range(0, len(outages), _MOST_COLUMNS):
        yield _table(outages[first : first + _MOST_COLUMNS], resilience)
    first_step, last_step = timeseries.index[[0, -1]]
    outages = [each for each in outages if each["hours"] and first_step < _end(each) and _start(each) <= last_step]
    worst = sorted(outages, key=lambda each: (-each["unserved_kwh"], -each["hours"]))[:_MOST_CHARTS]
    for outage in sorted(worst, key=_start):
        figure = _figure(outage, resilience, timeseries, summary["period"]["step_minutes"])
        text = "The outage is shaded."
        if "heat_index_c" in timeseries:
            text += (
                " The lines are for all hours, occupied or not. The heat index breaks off where it leaves its scale."
            )
        yield Part(f"The outage of {_start(outage):%Y-%m-%d %H:%M}", text, figure)
        if zones is not None:
            yield _zone_table(zones[zones["outage_start"] == outage["start"]], resilience)


def _sentences(summary: Mapping[str, Any], resilience: Mapping[str, Any], outages: Sequence[Outage]) -> Iterator[str]:
    if outages:
        yield "The baseline meets the same outages with none of the site's equipment."
        yield "The restart peak is the highest demand in the 24 hours that follow."
    if outages and "cost" in outages[0]:
        yield (
            "An outage's cost is the savings that it takes away, through fuel and any new peak. The savings are "
            f"{money(summary['savings_without_outages'])} with no outage, and {money(summary['savings'])} with these."
        )
    if outages and "avoided_outage_cost" in resilience:
        worth = money(resilience["avoided_outage_cost"])
        yield f"The critical load that was served is worth {worth}, which is in neither figure."
    if (idle := idle_capacity(outages)) and summary["site"]["resilience"]["serve_spare"]:
        yield f"{idle} It was too large to restart as a whole, or would have drawn on a store or on limited fuel."
    if any(each.get("nowcast_error_kwh", 0) >= 0.05 for each in outages):
        yield (
            "The simulated plant follows its load a step late. The load that it misses for that reason is unserved, "
            "but does not end the hours carried."
        )
    if resilience.get("reserve_cost") is not None:
        yield (
            f"Keeping {resilience['reserve_kwh']:,.0f} kWh in reserve costs {money(resilience['reserve_cost'])} over "
            f"the period, or {money(resilience['reserve_cost_per_year'])} a year. The savings are net of it."
        )
        if (days := summary["period"]["days"]) < 365:
            yield f"That year is scaled up from {days:g} days, so run a year before you quote it."
    if len(outages) > _MOST_CHARTS:
        yield f"The charts are of the {_MOST_CHARTS} that left the most load unserved."


def _heat_index_words(row: Mapping[Any, Any], prefix: str = "") -> str | None:
    if row.get(f"{prefix}heat_index_off_scale"):
        air_c, percent = row[f"{prefix}hottest_air_c"], row[f"{prefix}hottest_humidity_percent"]
        return f"off the scale: {air_c:.1f} °C at {percent:.0f}% humidity"
    index_c = row.get(f"{prefix}highest_heat_index_c")
    return None if index_c is None or pd.isna(index_c) else f"{index_c:.1f} °C"


def indoor_note(resilience: Mapping[str, Any]) -> Iterator[Note]:
    if not (felt := [each for each in resilience.get("outages", ()) if each.get("hours_above_heat_index") is not None]):
        return
    hot, cold, usual_hot, usual_cold = (
        sum(each[f"{prefix}{key}"] for each in felt)
        for prefix in ("", "baseline_")
        for key in ("hours_above_heat_index", "hours_below_cold_limit")
    )
    text = (
        f"{hot:,.1f} hours above a heat index of {resilience['heat_index_limit_c']:g} °C, and {cold:,.1f} below "
        f"{resilience['cold_limit_c']:g} °C. With no equipment, {usual_hot:,.1f} and {usual_cold:,.1f}."
    )
    if zones := dict.fromkeys(filter(None, (each.get("worst_zone") for each in felt))):
        text += f" These are occupied hours. The worst zone is {' or '.join(zones)}."
    yield Note("Grid outages", text)


def _start(outage: Outage) -> pd.Timestamp:
    return pd.to_datetime(str(outage["start"]))


def _end(outage: Outage) -> pd.Timestamp:
    return _start(outage) + pd.Timedelta(hours=float(outage["hours"]))


def _table(outages: Sequence[Outage], resilience: Mapping[str, Any]) -> Part:
    hot, cold, whole, tenths = resilience["heat_index_limit_c"], resilience["cold_limit_c"], "{:,.0f}", "{:,.1f}"
    figures: dict[str, tuple[str, Callable[[Any], str]]] = {
        "hours": ("Length (h)", tenths.format),
        "hours_carried": ("Carried until the first shortfall (h)", tenths.format),
        "usual_kwh": ("Load with no outage (kWh)", whole.format),
        "critical_kwh": ("Critical load (kWh)", whole.format),
        "served_kwh": (f"{_INDENT}served", whole.format),
        "unserved_kwh": (f"{_INDENT}unserved", tenths.format),
        "nowcast_error_kwh": (f"{_INDENT * 2}of that, because the plant follows a step late", tenths.format),
        "other_served_kwh": ("Other load served (kWh)", whole.format),
        "shed_kwh": ("Other load shed (kWh)", whole.format),
        "displaced_kwh": ("Of the load served, met with heat or cooling in place of power (kWh)", whole.format),
        "generator_fuel_kwh": ("Fuel burnt (kWh)", whole.format),
        "cost": ("Cost of the outage", money),
        "avoided_outage_cost": ("Value of the critical load served", money),
        "restart_peak_kw": ("Restart peak (kW)", whole.format),
        "usual_peak_kw": ("Peak of those hours with no outage and no equipment (kW)", whole.format),
        "worst_zone": ("Worst zone", str),
        "heat_index": ("Highest heat index", str),
        "hours_above_heat_index": (f"Hours above {hot:g} °C heat index", tenths.format),
        "coldest": ("Lowest indoor temperature", str),
        "hours_below_cold_limit": (f"Hours below {cold:g} °C", tenths.format),
    }
    worded = [{**each, **_indoor_words(each, ""), **_indoor_words(each, "baseline_")} for each in outages]
    rows = []
    for key, (title, write) in figures.items():
        for name, words in (key, title), (f"baseline_{key}", f"{_INDENT}in the baseline"):
            values = [outage.get(name) for outage in worded]
            if any(value is not None for value in values) and (key not in _IF_ANY or any(values)):
                rows.append((words, *("–" if value is None else write(value) for value in values)))
    return Part("", header=("Start", *(f"{_start(each):%Y-%m-%d %H:%M}" for each in outages)), rows=rows)


def _indoor_words(outage: Outage, prefix: str) -> dict[str, str]:
    lowest_c = outage.get(f"{prefix}lowest_indoor_c")
    each = {
        "heat_index": (_heat_index_words(outage, prefix), outage.get(f"{prefix}hottest_zone")),
        "coldest": (lowest_c is not None and f"{lowest_c:.1f} °C", outage.get(f"{prefix}coldest_zone")),
    }
    return {prefix + key: f"{words}{f', in {zone}' * bool(zone)}" for key, (words, zone) in each.items() if words}


def _zone_table(zones: pd.DataFrame, resilience: Mapping[str, Any]) -> Part:
    run, dark = (zones[zones["case"] == case].set_index("zone") for case in ("run", "baseline"))
    beyond = run["hours_above_heat_index"] + run["hours_below_cold_limit"]
    order = ["is_judged", "beyond", "hottest_air_c"]
    run = run[run["occupied_hours"] > 0].assign(beyond=beyond).sort_values(order, ascending=False)
    rows = [
        (
            f"{zone}{'' if row['is_judged'] else ' (not judged)'}",
            f"{row['occupied_hours']:,.1f}",
            _heat_index_words(row) or "–",
            f"{row['hours_above_heat_index']:,.1f}",
            f"{row['lowest_indoor_c']:.1f} °C",
            f"{row['hours_below_cold_limit']:,.1f}",
            _heat_index_words(dark.to_dict("index")[zone]) or "–",
        )
        for zone, row in run.head(_MOST_ZONES).to_dict("index").items()
    ]
    text = "Each zone in the outage and the 24 hours after it, while it has people. People stay, and windows stay shut."
    text += f" These are {len(rows)} of {len(dark)} zones; zones.csv has all." * (len(rows) < len(dark))
    hot, cold = f"Above {resilience['heat_index_limit_c']:g} °C (h)", f"Below {resilience['cold_limit_c']:g} °C (h)"
    header = "Zone", "Occupied (h)", "Highest heat index", hot, "Lowest", cold, "Heat index in the baseline"
    return Part("", text, header=header, rows=rows)


def _figure(outage: Outage, resilience: Mapping[str, Any], timeseries: pd.DataFrame, step_minutes: int) -> go.Figure:
    start, end = _start(outage), _end(outage)
    frame = timeseries[(timeseries.index >= start - _BEFORE) & (timeseries.index < end + _RECOVERY)]
    t, is_indoors, last = Thinned(frame, step_minutes), "heat_index_c" in frame, frame.index[-1]
    figure = make_subplots(1 + 2 * is_indoors, shared_xaxes=True, vertical_spacing=0.04)

    def level(name: str, value: float, since: pd.Timestamp, row: int, colour: str) -> None:
        style: dict[str, Any] = {
            "mode": "lines+text",
            "text": ["", name],
            "textposition": "top left",
            "textfont": {"color": colour},
            "cliponaxis": False,
        }
        style |= {"line": {"color": colour, "dash": "dash", "width": 1}, "showlegend": False, "hoverinfo": "skip"}
        figure.add_trace(go.Scatter(x=[since, last], y=[value, value], name=name, **style), row, 1)

    for name, series, colour in electricity_layers(t):
        figure.add_trace(t.line(name, series, colour, stackgroup="supply", fillcolor=colour), 1, 1)
    figure.add_trace(t.line("Baseline import", t.get("baseline_grid_kw"), BLACK, "max"), 1, 1)
    if (peak_kw := outage.get("restart_peak_kw")) is not None and end < last:
        level(f"Restart peak, {peak_kw:,.0f} kW", peak_kw, end, 1, BLACK)
    if is_indoors:

        def curve(name: str, column: str, colour: str, row: int, dash: str = "solid") -> None:
            line = t.line(label(name), frame[column], colour, "min" if "min" in column else "max")
            figure.add_trace(line.update(line={"dash": dash, "shape": "linear", "width": 1.5}), row, 1)

        named = {name[len(_ZONE) : -2]: name for name in frame.columns if name.startswith(_ZONE)}
        for (name, column), colour in zip((named or _EXTREMES).items(), _ZONE_COLOURS, strict=False):
            curve(name, column, colour, 2)
        is_cold = outage.get("baseline_hours_below_cold_limit", 0) > outage.get("baseline_hours_above_heat_index", 0)
        name = "Coldest zone" if is_cold else "Warmest zone"
        curve(f"{name}, baseline", f"baseline_{_EXTREMES[name]}", BLACK, 2, "dot")
        if is_cold or frame["baseline_zone_min_c"].min() < resilience["cold_limit_c"] + _NEAR_K:
            level("Cold limit", resilience["cold_limit_c"], frame.index[0], 2, BLUE)
        curve("Highest heat index", "heat_index_c", RED, 3)
        curve("Highest heat index, baseline", "baseline_heat_index_c", RED, 3, "dot")
        level("Heat index limit", resilience["heat_index_limit_c"], frame.index[0], 3, RED)
        figure.update_yaxes(title="Zone air (°C)", row=2).update_yaxes(title="Heat index (°C)", row=3)
    figure.add_vrect(start, end, fillcolor=BLACK, opacity=0.07, line_width=0, layer="below")
    figure.update_yaxes(title="Electricity (kW)", row=1)
    figure.update_xaxes(type="date", range=[frame.index[0], last])
    figure.update_xaxes(title="Local standard time", row=1 + 2 * is_indoors)
    return figure.update_layout(height=320 + 460 * is_indoors, hovermode="x")
