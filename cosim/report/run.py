"""The report of one run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from cosim.loads.hourly import load_map
from cosim.loads.tables.filled import FILLED
from cosim.report import operation
from cosim.report.chillers import chiller_parts, iteration_note
from cosim.report.explanation import peak_parts
from cosim.report.load_map import load_map_figure
from cosim.report.losses import charge_name
from cosim.report.money import in_its_currency, money
from cosim.report.opening import cards, opening_parts
from cosim.report.outages import outage_parts
from cosim.report.page import PALETTE, SKY, Part, chart, in_money, render, signed
from cosim.report.responses import response_parts
from cosim.system.outputs import energy_totals

_CHARGE_COLOURS = sorted(PALETTE, key=lambda colour: colour == SKY)  # last, since it is like the baseline's pale blue


@in_its_currency
def run_page(
    summary: Mapping[str, Any],
    timeseries: pd.DataFrame,
    bills: pd.DataFrame,
    zones: pd.DataFrame | None = None,
    decisions: pd.DataFrame | None = None,
) -> str:
    period, step_minutes = summary["period"], summary["period"]["step_minutes"]
    mode = "in closed loop with EnergyPlus" if summary["mode"] == "energyplus" else "on static loads"
    lead = (
        f"{period['start']} to {period['end']}, {mode}, under the {summary['strategy']} strategy. "
        "The baseline is the same building with none of the site's equipment."
    )
    if "baseline_existing_kw" in timeseries:
        lead += " It keeps the model's own units, under the model's own scheme."
    lead = f"{lead} {iteration_note(summary)}".strip()
    thinned = operation.Thinned(timeseries, step_minutes)
    means = (
        "Drag to zoom, and double-click to go back."
        + f" Areas are means over {thinned.minutes} minutes." * thinned.is_thinned
    )
    moved = " Offsets are from the scheduled setpoints. Load moved is modelled; more load is positive."
    moved *= "thermal_mass_kw" in timeseries
    parts = [
        *outage_parts(summary, timeseries, zones),
        _bills(summary, bills),
        *response_parts(summary, timeseries),
        *peak_parts(summary, timeseries, decisions),
        *economics_parts(summary.get("economics")),
        Part("How the loads were met", f"{means}{moved}", operation.supply(thinned)),
        Part(
            "Load duration",
            "Every step, from the highest to the lowest.",
            operation.durations(timeseries, step_minutes),
        ),
        Part("Import by day and hour", "The highest step of each hour.", operation.heat_map(timeseries)),
        *([Part("Storage", figure=levels)] if (levels := operation.storage(thinned)) else ()),
        *([_load_as_read(summary, timeseries)] if summary["site"].get("loads") else ()),
        Part("Operation", rows=list(_operation(summary))),
        *chiller_parts(summary),
        *_calibration(summary.get("calibration", ())),
        *_self_check(summary.get("self_check")),
        *_upgrade(summary.get("upgrade")),
    ]
    return render(summary, lead, list(cards(summary)), parts, opening_parts(summary, timeseries))


def _bills(summary: Mapping[str, Any], bills: pd.DataFrame) -> Part:
    costs = bills.pivot_table("cost", ["month", "case"], "category", "sum", fill_value=0)
    categories = [name for name in summary["cost"] if name in costs and costs[name].any()]
    months = list(costs.index.unique("month"))
    opacity = [0.6 if case == "baseline" else 1 for _, case in costs.index]
    traces = [
        go.Bar(
            x=[months.index(month) + (-0.2 if case == "baseline" else 0.2) for month, case in costs.index],
            y=costs[name].round(2).tolist(),
            width=0.38,
            name=charge_name(name),
            marker={"color": _CHARGE_COLOURS[number % len(_CHARGE_COLOURS)], "opacity": opacity},
            hovertext=[f"{month}, {case}" for month, case in costs.index],
            hoverinfo="text+y+name",
        )
        for number, name in enumerate(categories)
    ]
    rows = [
        (
            charge_name(name),
            *map(money, (old := summary["baseline_cost"][name], new := summary["cost"][name], old - new)),
        )
        for name in (*categories, "total")
    ]
    every = 1 + (len(months) - 1) // 12
    ticks = {"tickvals": list(range(len(months)))[::every], "ticktext": months[::every], "zeroline": False}
    figure = chart(traces, "Month", in_money("Cost"), barmode="relative", xaxis=ticks | {"showgrid": False})
    text = "In each month the baseline is on the left, and paler. bills.csv has every line."
    text += " These bills, and the charts and figures of operation below, have the grid outages in them." * (
        "without_outages" in summary
    )
    return Part("Monthly bills", text, figure, ("Charge", "Baseline", "Run", "Saved"), rows)


def _load_as_read(summary: Mapping[str, Any], timeseries: pd.DataFrame) -> Part:
    loads = timeseries[["electric_kw"]]
    loads.attrs[FILLED] = " ".join(summary.get("filled_gaps", ()))
    text = "Hourly means. In standard time, a building that keeps daylight saving opens an hour earlier in summer."
    return Part("The load as it was read", text, load_map_figure(load_map(loads)))


def _calibration(found: Sequence[Mapping[str, Any]]) -> Iterator[Part]:
    rows = [
        (
            f"{each['energy'].capitalize()}, {each['count']:,} {each['interval']} values",
            *(f"{each[key]:,.0f}" for key in ("measured_kwh", "simulated_kwh")),
            f"{each['nmbe']:+.1%} (±{each['nmbe_limit']:.0%})",
            f"{each['cv_rmse']:.1%} ({each['cv_rmse_limit']:.0%})",
            "passed" if each["passed"] else "FAILED",
        )
        for each in found
    ]
    if rows:
        text = "ASHRAE Guideline 14's measures, with its limits. A positive NMBE is a model that uses too little."
        header = "", "Measured (kWh)", "Simulated (kWh)", "NMBE", "CV(RMSE)", ""
        yield Part("The model against the meter", text, header=header, rows=rows)


def _self_check(check: Mapping[str, Any] | None) -> Iterator[Part]:
    if check:
        rows = [
            (
                each["name"],
                *_compared(each),
                "passed" if each["passed"] else "FAILED",
            )
            for each in check["comparisons"]
        ]
        text = "The run against the engine's own meters, against the baseline, and against physical limits."
        text += " Heat and cooling delivered are what the coils and taps took, from all sources."
        yield Part("Self-check", text, header=("", "Run", "Expected", ""), rows=rows)


def _compared(comparison: Mapping[str, Any]) -> tuple[str, str]:
    unit = comparison["unit"]
    value, expected = (f"{comparison[key]:,.{0 if unit == 'kWh' else 2}f}" for key in ("value", "expected"))
    return (value, f"at most {expected}") if unit == "at most" else (f"{value} {unit}", f"{expected} {unit}")


def _upgrade(upgrade: Mapping[str, Any] | None) -> Iterator[Part]:
    if upgrade:
        text = (
            f"The model is for EnergyPlus {upgrade['from']}. A copy of its {upgrade['objects_carried']:,} objects was "
            f"brought to {upgrade['to']}, with {'these changes' if upgrade['changes'] else 'no other change'}."
        )
        rows = [
            (
                each["change"],
                f"{each['count']:,}",
                ", ".join(each["examples"]),
                "can alter results" * each["can_alter_results"],
            )
            for each in upgrade["changes"]
        ]
        yield Part("The model's version", text, rows=rows)


def economics_parts(economics: Mapping[str, Any] | None) -> Iterator[Part]:
    if economics is None:
        return
    irr, payback = economics["irr"], economics["simple_payback_years"]
    text = (
        f"Capital {money(economics['capital_cost'])}; NPV after tax {money(economics['npv'])}; "
        f"IRR {'undefined' if irr is None else f'{irr:.1%}'}; "
        f"simple payback {'never' if payback is None else f'{payback:.1f} years'}."
    )
    if (most := economics.get("zero_npv_capital_cost")) is not None:
        text += f" The NPV would be zero at a capital cost of {money(most)}."
    text += (
        f" The first year's savings would service a loan of {money(economics['break_even_capital_cost'])}, on the "
        "terms of economics.loan_rate and loan_years (Flores et al. 2014)."
    )
    if later := economics.get("later_years"):
        text += f" Later years follow from further static runs, with {later}."
    table = economics["cash_flow"]
    rows = [(str(year["year"]), *(money(value) for key, value in year.items() if key != "year")) for year in table]
    yield Part("Economics", text, header=[key.replace("_", " ").capitalize() for key in table[0]], rows=rows)


def _operation(s: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    figures = {
        **{title: (f"{name}h", "kWh") for name, title in energy_totals().items()},
        "Heat used for heating": ("recovered_heat_kwh", "kWh"),
        "Exported": ("export_kwh", "kWh"),
        "Generators running": ("generator_hours", "unit-hours"),
        "Starts": ("generator_starts", ""),
        "Generators down": ("outage_hours", "unit-hours"),
    }
    yield from ((title, f"{s[key]:,.0f} {unit}") for title, (key, unit) in figures.items() if round(s.get(key, 0)))
    if s["chp_efficiency"] is not None:
        yield "CHP efficiency", f"{s['chp_efficiency']:.1%}"
    if s["system_efficiency"] and s["baseline_system_efficiency"]:
        yield "Overall system efficiency", f"{s['system_efficiency']:.1%}, from {s['baseline_system_efficiency']:.1%}"
    if s.get("comfort") and s["curtailed_kwh"]:
        yield "Rebound after curtailment", f"{signed(s['comfort']['rebound_kwh'])} kWh"
    yield "Solver", f"{s['solver']['solves']:,} solves, {s['solver']['fallbacks']:,} fallbacks"
