"""What a client asks first of a run: what is saved, how sure that is, what it does to comfort, and what to check."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from cosim.report.certainty import certainty_part, savings_range
from cosim.report.losses import charge_name, headline
from cosim.report.money import money
from cosim.report.operation import OFFSETS
from cosim.report.outages import indoor_note
from cosim.report.page import Card, Note, Part, counted, emissions_card, signed, warning_notes

Summary = Mapping[str, Any]
_SIDES = ("above", "below")
_MOVED_K = 0.01


def opening_parts(s: Summary, timeseries: pd.DataFrame) -> list[Part]:
    return [_saved(s), certainty_part(s, timeseries), _comfort(s, timeseries), _to_check(s)]


def cards(whole: Summary) -> Iterator[Card]:
    s = headline(whole)
    before = s["baseline_cost"]["total"]
    share = f"{s['savings'] / before:.1%} of ".replace("-", "−") if before > 0 else "on "
    days = counted(s["period"]["days"], "day")
    note = f"{share}{money(before)} in {days}, before capital" + ", with no grid outage" * (s is not whole)
    if drawn := s.get("savings_by_draw"):
        note += f"; {savings_range(drawn)}"
    yield Card("Savings", money(s["savings"]), note)
    key, hours = ("charged_peak_kw", ", in demand-charge hours") if "charged_peak_kw" in s else ("peak_kw", "")
    old_kw, new_kw = s[f"baseline_{key}"], s[key]
    yield Card(
        "Peak reduction", f"{signed(old_kw - new_kw).lstrip('+')} kW", f"{old_kw:,.0f} to {new_kw:,.0f} kW{hours}"
    )
    yield emissions_card("Emissions", s["baseline_emissions_kg"], s["emissions_kg"])
    if comfort := s.get("comfort"):
        # The first release counted only warmth.
        sides = [side for side in _SIDES if f"occupied_hours_{side}_setpoint" in comfort]
        old, new = (sum(comfort[f"{p}occupied_hours_{side}_setpoint"] for side in sides) for p in ("baseline_", ""))
        note = f"{old:,.1f} to {new:,.1f} occupied hours {' or '.join(sides)} setpoint"
        yield Card("Change in discomfort", f"{signed(new - old, 1)} h", note)
    else:
        yield Card("Comfort", "Not simulated", "on static loads")


def _saved(whole: Summary) -> Part:
    s = headline(whole)
    old, new = s["baseline_cost"], s["cost"]
    changes = sorted(((old[name] - new[name], name) for name in new if name != "total"), key=lambda each: -abs(each[0]))
    sentences = [f"Running costs go from {money(old['total'])} to {money(new['total'])}."]
    for word, sign in ("Saved", 1), ("Added", -1):
        if items := [f"{charge_name(name).lower()} {money(abs(by))}" for by, name in changes if by * sign >= 0.5]:
            sentences.append(f"{word}: {', '.join(items)}.")
    if economics := s.get("economics"):
        years = economics["simple_payback_years"]
        sentences.append(
            f"Capital is {money(economics['capital_cost'])}, simple payback "
            f"{'never' if years is None else f'{years:.1f} years'}, "
            f"and the NPV after tax is {money(economics['npv'])}."
        )
    else:
        sentences.append("Capital and fixed O&M are not counted.")
    if s is not whole:
        sentences.append(
            f"All this is with no grid outage. With those listed, the savings are {money(whole['savings'])}."
        )
    return Part("What is saved", " ".join(sentences))


def _comfort(s: Summary, timeseries: pd.DataFrame) -> Part:
    heading, notes = "What it does to comfort", list(_interventions(s, timeseries))
    if not (comfort := headline(s).get("comfort")):
        return Part(heading, "Not simulated: static mode has no indoor temperatures.", notes=notes)
    rows = []
    for stem, title in ("occupied_hours", "Occupied hours"), ("degree_hours", "Degree-hours (K·h)"):
        for side in _SIDES:
            if (key := f"{stem}_{side}_setpoint") in comfort:
                old, new = comfort[f"baseline_{key}"], comfort[key]
                rows.append((f"{title} {side} setpoint", f"{old:,.1f}", f"{new:,.1f}", signed(new - old, 1)))
    text = "For the worst occupied zone at each step, against the model's own heating and cooling setpoints."
    text += " The table is for the period with no grid outage." * ("without_outages" in s)
    return Part(heading, text, header=("", "Baseline", "Run", "Change"), rows=rows, notes=notes)


def _interventions(s: Summary, timeseries: pd.DataFrame) -> Iterator[Note]:
    """What occupants may notice, whether or not it takes a zone beyond a setpoint."""
    if s["curtailed_hours"]:
        yield Note("Curtailment", f"{s['curtailed_kwh']:,.0f} kWh was shed, over {s['curtailed_hours']:,.1f} hours.")
    for column, title in OFFSETS.items():
        if column in timeseries and (is_moved := timeseries[column].abs() > _MOVED_K).any():
            reach = {"down": -timeseries[column].min(), "up": timeseries[column].max()}
            ways = " and ".join(
                f"{way} by at most {k:.1f}\N{NO-BREAK SPACE}K" for way, k in reach.items() if k > _MOVED_K
            )
            yield Note(title, f"Moved for {is_moved.sum() * s['period']['step_minutes'] / 60:,.1f} hours, {ways}.")
    yield from indoor_note(s.get("resilience") or {})


def _to_check(s: Summary) -> Part:
    notes = []
    if check := s.get("self_check"):
        count, failed = len(check["comparisons"]), sum(not each["passed"] for each in check["comparisons"])
        text = f"{failed} of {count} comparisons failed; see the top of the page." if failed else f"All {count} passed."
        notes.append(Note("Self-check", text, bool(failed)))
    for each in s["missed_limits"]:
        when = "" if each["period"] == "run" else f" in {each['period']}"
        notes.append(Note("Missed limit", f"{each['limit']}, by {each['missed_by']:,.1f} {each['unit']}{when}.", True))
    if not s["missed_limits"]:
        notes.append(Note("Limits", "All were kept."))
    outages = (s.get("resilience") or {}).get("outages", ())
    if (unserved_kwh := sum(each["unserved_kwh"] - each.get("nowcast_error_kwh", 0) for each in outages)) >= 0.05:
        notes.append(Note("Critical load", f"{unserved_kwh:,.1f} kWh was not carried in grid outages.", True))
    notes += warning_notes(s) or [Note("Warnings", "None.")] * (not check or check["passed"])
    return Part("What to check", notes=sorted(notes, key=lambda note: not note.needs_attention))
