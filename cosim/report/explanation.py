"""Why a step was decided as it was, in words made from its row of `decisions.csv`."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from cosim.control.interface import IMPORT_TARGET
from cosim.report.money import in_its_currency, money
from cosim.report.page import Note, Part

Row = Mapping[Any, Any]
_BOUNDS = {
    "grid outage": "The grid was down, so the outage rule ran it",
    "not allowed": "It was outside its allowed hours, or in maintenance",
    "failed": "It was down after a failure",
    "budget": "Its hours, fuel or episodes were used up",
    "capacity": "That is the most that it could give",
    "minimum load": "That is its minimum load",
    "heat": "It followed the heat, none of which was left over",
    "cooling load": "No cooling load was left to meet",
    "import target": "That held the import at its target",
    "export limit": "More would have passed the limit on export",
    "discharge rate": "That is its fastest discharge",
    "charge rate": "That is its fastest charge",
    "empty": "It ended the step empty",
    "reserve": "It ended the step at its reserve",
    "full": "It ended the step full",
    "": "It was at none of its limits, so the strategy chose that",
}
_SAME_SHARE = 0.005  # of the import


@in_its_currency
def explanation(summary: Mapping[str, Any], step: Row, decision: Row, at: pd.Timestamp) -> list[Note]:
    """`step` is a row of the timeseries."""
    figures = {key: value for key, value in decision.items() if not pd.isna(value)}
    notes = [Note("Import", " ".join(_import(step, figures)))]
    if events := [*event_words(summary["site"], at, at)]:
        notes.append(Note("Demand response", " ".join(events)))
    for key in (str(name).removesuffix("_bound") for name in decision if str(name).endswith("_bound")):
        notes.append(Note(key.replace("_", " ").capitalize(), " ".join(_unit(key, figures))))
    if worths := [*_budgets(figures)]:
        notes.append(Note("Budgets", " ".join(worths)))
    if expected := [*_expected(step, figures)]:
        notes.append(Note("Expected", " ".join(expected)))
    if "import_worth_per_kwh" not in figures:
        cause = "No plan was in force" if summary["strategy"] in ("stochastic", "deterministic") else None
        notes.append(
            Note(
                "Prices", f"{cause or 'This strategy has no planner'}, so no marginal value is given for a kW or a kWh."
            )
        )
    return notes


def event_words(site: Mapping[str, Any], first: pd.Timestamp, last: pd.Timestamp) -> Iterator[str]:
    """The events of demand response that are under way or announced at some time in a span."""
    for programme in site.get("demand_response") or ():
        for event in programme.get("events") or ():
            start, notice = pd.Timestamp(event["start"]), pd.Timedelta(hours=programme.get("notice_hours", 0))
            if start - notice <= last and first < (end := start + pd.Timedelta(hours=event["hours"])):
                yield (
                    f"An event is called for {start:%a %d %b, %H:%M} to {end:%H:%M} in standard time, with a "
                    f"commitment of {programme.get('committed_kw', 0):,.0f} kW."
                )


def _import(step: Row, figures: Row) -> Iterator[str]:
    grid_kw, target_kw = step["grid_kw"], figures.get(IMPORT_TARGET)
    flow = f"imported {grid_kw:,.0f}" if grid_kw > -0.5 else f"exported {-grid_kw:,.0f}"
    yield f"The site {flow} kW, with a load of {step['electric_kw']:,.0f} kW."
    if round(charging_kw := step.get("ev_charging_kw", 0.0)):
        yield f"Vehicles took another {charging_kw:,.0f} kW."
    if target_kw is None:
        yield "No import limit was held."
    elif grid_kw > target_kw + _SAME_SHARE * grid_kw + 0.05:
        yield f"That is above the target of {target_kw:,.0f} kW."
    else:
        yield f"The target was at most {target_kw:,.0f} kW."
    if "peak_worth_per_kw" in figures:
        yield f"The peak so far was {figures['peak_so_far_kw']:,.0f} kW."
        yield f"Each kW above the target would have cost {money(figures['peak_worth_per_kw'], 2)} in demand charges."
    if "import_worth_per_kwh" in figures:
        yield f"A kWh from the grid cost {money(figures['import_worth_per_kwh'], 3)}."


def _unit(key: str, figures: Row) -> Iterator[str]:
    kw = figures[f"{key}_kw"]
    if f"{key}_kwh" in figures:
        doing = "was idle" if abs(kw) < 0.05 else f"{'gave' if kw > 0 else 'took'} {abs(kw):,.0f} kW"
        yield f"It {doing}, and then held {figures[f'{key}_kwh']:,.0f} kWh."
    else:
        yield f"It gave {kw:,.0f} kW." if kw else "It was off."
    yield f"{_BOUNDS[figures.get(f'{key}_bound', '')]}."
    if (cost := figures.get(f"{key}_cost_per_kwh")) is not None:
        yield f"At full load a kWh from it cost {money(cost, 3)}, before any credit for its heat."
    if (worth := figures.get(f"{key}_worth_per_kwh")) is not None:
        yield f"A stored kWh was worth {money(worth, 3)}."


def _budgets(figures: Row) -> Iterator[str]:
    for name, worth in figures.items():
        if name.endswith("_worth") and round(worth, 2):
            yield f"One more unit of {name.removesuffix('_worth').replace('_', ' ')} was worth {money(worth, 2)}."


def _expected(step: Row, figures: Row) -> Iterator[str]:
    if "planned_grid_kw" in figures and abs(figures["planned_grid_kw"] - step["grid_kw"]) > 0.5:
        yield f"The plan was for an import of {figures['planned_grid_kw']:,.0f} kW."
    if "expected_highest_load_kw" in figures:
        mean, high = (f"{figures[key]:,.0f}" for key in ("expected_highest_load_kw", "high_scenario_load_kw"))
        spread = f", and {high} kW in one case in ten" * (high != mean)
        yield f"The load in the plan's horizon was expected to reach {mean} kW{spread}."
    if "expected_peak_kw" in figures:
        yield f"The billed peak was expected to be at least {figures['expected_peak_kw']:,.0f} kW."


def peak_parts(summary: Mapping[str, Any], timeseries: pd.DataFrame, decisions: pd.DataFrame | None) -> Iterator[Part]:
    if decisions is None or not any(str(name).endswith("_bound") for name in decisions):
        return
    notes = []
    for month, time in summary.get("peak_steps", {}).items():
        at = pd.Timestamp(time)
        each = explanation(summary, timeseries.loc[at].to_dict(), decisions.loc[at].to_dict(), at)
        text = " ".join(f"{note.topic}: {note.text}" if place else note.text for place, note in enumerate(each))
        notes.append(Note(f"{month}: {at:%a %d %b, %H:%M}", text))
    if notes:
        text = "In standard time. The command cosim explain does the same for any step."
        yield Part("What set each month's peak", text, notes=notes)
