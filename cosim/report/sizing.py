"""The report of a sizing, and the tables that the terminal shares with it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from cosim.calendars.timeline import Timeline
from cosim.equipment import KINDS
from cosim.equipment.shapes.store import Store
from cosim.report.losses import charge_name
from cosim.report.money import in_its_currency, money
from cosim.report.operation import Thinned, supply
from cosim.report.page import BLACK, BLUE, ORANGE, RED, SKY, Card, Part, chart, in_money, render, signed
from cosim.report.run import economics_parts
from cosim.report.studies import contour
from cosim.report.survival import duration, percent

Table = tuple[Sequence[str], list[tuple[str, ...]]]
_KWH_PER_MMBTU, _KW_PER_TON = 293.07107, 3.51685


def words(equipment: Mapping[str, str]) -> str:
    return "; ".join(f"{name}, {size}" for name, size in equipment.items()) or "buy nothing"


def npv_note(s: Mapping[str, Any]) -> str:
    """What the headline NPV is."""
    if s["npv_is_estimate"]:
        return "ESTIMATE, not checked by dispatch"
    if not s["equipment"]:
        tried = [each for each in s["short_list"] if each["equipment"]]
        if any(each["npv"] > 0 for each in tried):
            return "no design passes every check; see the warnings"
        return "no design pays as dispatched" if tried else "no design comes near paying, even by its estimate"
    low, high = s["npv_range"]
    draws, looped = s["dispatch"]["draws"], " and the closed loop" * bool(s["closed_loop"])
    span = f", {money(low)} to {money(high)} over {draws} {'histories' if draws > 1 else 'history'} of failures{looped}"
    return f"as dispatched by {s['dispatch']['strategy']}" + span * (draws > 1 or bool(looped))


def short_list_table(s: Mapping[str, Any]) -> Table:
    rows = [
        (
            words(each["equipment"])
            + " (chosen)" * each["is_chosen"]
            + " (pays back late)" * (not each["pays_back"])
            + " (misses the requirement on grid outages)" * each.get("misses_survival", False),
            *map(money, (each["capital_cost"], each["estimated_npv"], each["npv_by_draw"][0])),
            *(
                (money(each["npv"]), money(min(npvs)), money(max(npvs)))
                if len(npvs := each["npv_by_draw"]) > 1
                else "–––"
            ),
        )
        for each in s["short_list"]
    ]
    width = 7 if any(len(each["npv_by_draw"]) > 1 for each in s["short_list"]) else 4
    header = (
        "Design",
        "Capital",
        "Estimated NPV",
        "First history" if width > 4 else "Dispatched",
        "Mean",
        "Lowest",
        "Highest",
    )
    return header[:width], [row[:width] for row in rows]


def checks_table(s: Mapping[str, Any]) -> Table:
    rows = [("The method's estimate", money(s["estimated_npv"])), ("Dispatched on static loads, mean", money(s["npv"]))]
    if looped := s["closed_loop"]:
        rows += [("Static, first history of failures", money(looped["static_npv"]))]
        rows += [("Closed loop, the same history", money(looped["npv"]))]
    return ("", "NPV after tax"), [*rows]


def survival_rows(s: Mapping[str, Any]) -> list[tuple[str, str]]:
    found, without = s["survival"], s["survival"]["without"]
    error = f", with a standard error of {found['standard_error'] * 100:.2f} points" * bool(found["standard_error"])
    rows = {
        "Required": f"{duration(found['hours'])} at {found['required_probability'] * 100:g}%, "
        f"for a critical load of up to {found['peak_critical_kw']:,.0f} kW",
        "Achieved": percent(found["probability"]) + error + ", on batteries' reserves" * found["batteries_at_reserve"],
        "Cost of the requirement": f"{money(found['cost'])} of NPV",
    }
    if found["cost"]:
        rows["Best without it"] = f"{words(without['equipment'])}, with an NPV of {money(without['npv'])}"
    return list(rows.items())


def evaluated_table(designs: Sequence[Mapping[str, float]]) -> Table:
    """For the capacities that the user named."""
    rows = [(f"{each['generator_kw']:g} kW", f"{each['absorption_kw']:g} kW", money(each["npv"])) for each in designs]
    return ("Generator", "Absorption", "Estimated NPV"), [*rows]


def caveats(s: Mapping[str, Any]) -> list[str]:
    """What stands beside the headline: each bound that the choice lies on, and what the method left out."""
    return [*map(_bound, s.get("bounds", ())), *s.get("left_out", ())]


def _bound(bound: Mapping[str, Any]) -> str:
    kind = bound["technology"]
    unit = "kWh" if any(each.section == kind and issubclass(each, Store) for each in KINDS) else "kW"
    size = f"The size of {'PV' if kind == 'pv' else kind.replace('_', ' ')}, {bound['size']:,.0f} {unit},"
    if bound["limit"] is None:
        return f"{size} is only where the search stopped: each further {unit} pays too. Set sizing.limits.{kind}."
    if bound["npv_cost"] is None:
        return f"{size} is at {bound['limit']}. Without that bound, each further {unit} would pay too."
    return (
        f"{size} is at {bound['limit']}. That bound costs an estimated {money(bound['npv_cost'])} of NPV, against "
        f"{bound['size_without']:,.0f} {unit} without it."
    )


def _first_year(s: Mapping[str, Any]) -> Part:
    before, after = (s["first_year"][name] for name in ("before", "after"))
    costs = [(name, before["cost"][name], after["cost"][name]) for name in (*list(after["cost"])[1:], "total")]
    rows = [
        (charge_name(name), *map(money, (old, new, new - old))) for name, old, new in costs if round(old) or round(new)
    ]
    figures = {
        "import_kwh": "Imported (kWh)",
        "export_kwh": "Exported (kWh)",
        "gas_kwh": "Gas (kWh)",
        "peak_kw": "Peak import (kW)",
        "emissions_kg": "Emissions (kg CO₂)",
    }
    for key, title in figures.items():
        if round(before[key]) or round(after[key]):
            rows.append((title, f"{before[key]:,.0f}", f"{after[key]:,.0f}", signed(after[key] - before[key])))
    text = "The first year on static loads, before fixed O&M, with the first history of any failures."
    return Part("Before and after", text, header=("", "Before", "After", "Change"), rows=rows)


@in_its_currency
def sizing_page(s: Mapping[str, Any], week: pd.DataFrame | None = None) -> str:
    how = "Estimated" if s["npv_is_estimate"] else "Proposed"
    lead = f"{how} by the {s['method'].upper()} method{'' if s['npv_is_estimate'] else ' and chosen by dispatch'}: "
    lead += f"{words(s['equipment'])}."
    if s["owned"]:
        lead += f" The site keeps {words(s['owned'])}; the figures are for what is added."
    lead = " ".join([lead, *caveats(s)])
    cards = [
        *(
            [Card(name[:1].upper() + name[1:], size, "to buy") for name, size in s["equipment"].items()]
            or [Card("To buy", "Nothing")]
        ),
        Card("Capital", money(s["capital_cost"])),
        Card("Estimated NPV after tax" if s["npv_is_estimate"] else "NPV after tax", money(s["npv"]), npv_note(s)),
        *([Card("In closed loop", money(s["closed_loop"]["npv"]), "on the first history")] if s["closed_loop"] else []),
    ]
    parts = [_first_year(s)] if s.get("first_year") and s["equipment"] else []
    if week is not None and s["equipment"]:
        step_minutes = Timeline.of(week.index).step_minutes
        parts.append(Part("A week of dispatch", "Around the baseline's peak.", supply(Thinned(week, step_minutes))))
    if found := s.get("survival"):
        note = f"of outages of {duration(found['hours'])}"
        cards.append(Card("Critical load carried in", percent(found["probability"]), note))
        parts.append(Part("Grid outages", rows=survival_rows(s)))
    if s["short_list"]:
        text = (
            "Every design was run with the same generator failures. Near-best designs were run again with other "
            "failures."
        )
        parts.append(
            Part("Short list", f"{text} {s.get('forecast', {}).get('description', '')}", None, *short_list_table(s))
        )
    if s["economics"]:
        if s["dispatch"]:
            parts.append(Part("The estimate against dispatch", "", None, *checks_table(s)))
        parts += [_tornado(s), _cash_flow(s["economics"]["cash_flow"]), *economics_parts(s["economics"])]
    if "map" in s:
        parts += [*_ornl_parts(s), *_figure_10(s["results"])]
    s = {**s, "warnings": [each for each in s["warnings"] if each not in s.get("left_out", ())]}
    return render(s, lead, cards, [*parts, Part("Assumed", rows=list(s["assumptions"].items()))])


def _tornado(s: Mapping[str, Any]) -> Part:
    swings = sorted(s["sensitivity"].items(), key=lambda each: abs(each[1][1] - each[1][0]))
    names = [name.replace("_", " ").capitalize() for name, _ in swings]
    bars = [
        go.Bar(y=names, x=[npvs[side] - s["npv"] for _, npvs in swings], base=s["npv"], name=name, marker_color=colour)
        for side, (name, colour) in enumerate((("20% lower", BLUE), ("20% higher", ORANGE)))
    ]
    figure = chart(bars, in_money("NPV after tax"), "", 130 + 40 * len(names), barmode="overlay")
    figure.update_traces(orientation="h")
    rows = [(name, *map(money, npvs)) for name, (_, npvs) in zip(names, swings, strict=True)][::-1]
    text = "The design and its dispatch are not changed. A plant that adapted to the prices would do somewhat better."
    return Part("Sensitivity", text, figure, ("NPV", "20% lower", "20% higher"), rows)


def _cash_flow(table: Sequence[Mapping[str, float]]) -> Part:
    years, flows, worth = ([row[key] for row in table] for key in ("year", "cash_flow", "cumulative_present_worth"))
    traces = [
        go.Bar(x=years, y=flows, name="Cash flow after tax", marker_color=BLUE),
        go.Scatter(x=years, y=worth, name="Cumulative present worth", line_color=BLACK),
    ]
    return Part("Cash flow", figure=chart(traces, "Year (from purchase)", in_money("Amount")))


def _ornl_parts(s: Mapping[str, Any]) -> Iterator[Part]:
    grid, has_chiller = s["map"], len(s["map"]["absorption_kw"]) > 1
    surface = contour(grid["generator_kw"], grid["absorption_kw"], grid["npv"], in_money("NPV"))
    if not has_chiller:
        surface = go.Scatter(x=grid["generator_kw"], y=grid["npv"][0], name="NPV")
    marker = {"symbol": "star", "size": 16, "color": RED, "line": {"color": "white", "width": 1}}
    chosen = go.Scatter(
        x=[s["generator_kw"]],
        y=[s["absorption_kw" if has_chiller else "estimated_npv"]],
        name="Chosen",
        mode="markers",
        marker=marker,
        showlegend=True,
        cliponaxis=False,
    )
    figure = chart(
        [surface, chosen],
        "Generator capacity (kW)",
        "Absorption capacity (kW)" if has_chiller else in_money("NPV"),
        420,
    )
    yield Part("Estimated NPV by capacity", "", figure, *evaluated_table(s["evaluated"]))
    each = zip(s["days_running_by_hour"].items(), (ORANGE, SKY), strict=True)
    bars = [
        go.Bar(x=list(range(24)), y=days, name=name.replace("_", " ").capitalize(), marker_color=colour)
        for (name, days), colour in each
    ]
    yield Part("Operating frequency", figure=chart(bars, "Hour of the day (h)", "Running (days a year)", 280))


def _figure_10(r: Mapping[str, Any]) -> Iterator[Part]:
    """In Hudson's units beside ours."""
    names = {"annual_kwh": "Annual (kWh)", "maximum_kw": "Maximum (kW)", "minimum_kw": "Minimum (kW)"}
    rows = [(name, *(f"{each[key]:,.0f}" for each in r["demands"].values())) for key, name in names.items()]
    text = "This table and the next two are the method's estimate, at levelised loads and prices, with no failures."
    yield Part("Demands", text, header=("", "Electricity", "Heating", "Cooling"), rows=rows)
    names = {
        "chp_system": "CHP system",
        "electricity": "Utility electricity",
        "other_fuel": "Other fuel",
        "total": "Total",
    }
    rows = [(name, *(money(each[key]) for each in r["annual_costs"].values())) for key, name in names.items()]
    yield Part("Annual costs before tax", header=("", "With CHP", "No CHP"), rows=rows)
    heat, cooling, best = r["recovered_heat_kwh"], r["absorption_cooling_kwh"], r["optimum"]
    optimum = f"{best['generator_kw']:,.1f} kW, {best['absorption_kw']:,.1f} kW of absorption, {money(best['npv'])}"
    found = {
        "Generators running": f"{r['generator_hours']:,} hours a year",
        "Generated": f"{r['generator_kwh']:,.0f} kWh",
        "Heating supplied": f"{heat:,.0f} kWh ({heat / _KWH_PER_MMBTU:,.0f} MMBtu)",
        "Cooling supplied": f"{cooling:,.0f} kWh ({cooling / _KW_PER_TON:,.0f} ton-hours)",
        "Annual savings after tax": money(r["savings_after_tax"]),
        "Estimated NPV": money(r["npv"]),
        "The method's own optimum": optimum,
    }
    yield Part("Operation", rows=list(found.items()))
