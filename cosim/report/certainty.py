"""What bears on how sure a run's savings are. Only what the run itself shows: no error bars are made up."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

import pandas as pd

from cosim.io.schema import listed
from cosim.report.losses import headline, why_no_bound
from cosim.report.money import money
from cosim.report.page import Note, Part, counted

Summary = Mapping[str, Any]


def certainty_part(s: Summary, timeseries: pd.DataFrame) -> Part:
    notes = (
        *_period(s),
        *_failures(s, timeseries),
        *_other_failures(s),
        *_draws(s),
        *_foresight(s),
        *_building(s),
        *_thermal_mass(s),
        *_staging(s),
        *_optimiser(s),
    )
    return Part("How sure that is", notes=[*notes, *_data(s)])


def _period(s: Summary) -> Iterator[Note]:
    days = s["period"]["days"]
    if days < 364:
        text = f"The figures are for {counted(days, 'day')}. Seasons and rates differ, so they do not scale to a year."
    else:
        text = "The figures are for this period's loads, weather and prices. Other years will differ."
    # Only the tariff knows where its bills begin, and it warns of each that the period cuts.
    cut = [each for each in s.get("warnings", ()) if " is a part month " in each]
    if any("billed in full" in each for each in cut):
        text += " A part month pays a whole month's demand charges, which overstates their weight."
    yield Note("Period", text)


def _failures(s: Summary, timeseries: pd.DataFrame) -> Iterator[Note]:
    if not s["generator_kwh"]:
        return
    entries = [each for each in listed(s["site"].get("generator")) if isinstance(each, Mapping)]
    units = [each for each in entries if "availability" in each and each.get("capacity_kw") != 0]
    usual_hours = sum(each.get("count", 1) * (1 - each["availability"]) for each in units) * s["period"]["days"] * 24
    at_stake = headline(s)["baseline_cost"]["demand"] - headline(s)["cost"]["demand"]
    risk = f" Demand charges fall by {money(at_stake)}, and one failure at a peak can undo much of that month's saving."
    risk *= at_stake >= 0.5
    if not (usual_hours or s["outage_hours"]):
        yield Note("No failures", f"The generators are taken never to fail.{risk}")
        return
    text = f"The generators were down for {s['outage_hours']:,.1f} unit-hours"
    if "in_demand_hours" in timeseries and s["outage_hours"]:
        is_hit = (timeseries["in_demand_hours"] > 0) & (timeseries["generator_available"] < 1)
        hours = is_hit.sum() * s["period"]["step_minutes"] / 60
        text += f", touching {f'{hours:,.1f}' if hours else 'none'} of the demand-charge hours"
    if usual_hours:
        text += f". Their availability gives {usual_hours:,.1f} unit-hours on average"
    yield Note("One history of failures", f"{text}.{risk}")


def _other_failures(s: Summary) -> Iterator[Note]:
    each = (s.get("forced_outage_hours") or {}).items()
    if down := [f"{key.replace('_', ' ')} {hours:,.1f}" for key, hours in each if not key.startswith("generator_")]:
        yield Note("Failures of the other units", f"Hours down: {', '.join(down)}.")


def _staging(s: Summary) -> Iterator[Note]:
    if s.get("chillers") or s.get("chilled_water_reset"):
        yield Note(
            "Chillers", "Their staging was chosen by trials of this same period, so other periods may save less."
        )


def savings_range(drawn: Sequence[float]) -> str:
    return f"{money(min(drawn))} to {money(max(drawn))} over {len(drawn)} histories of failures, on static loads"


def _draws(s: Summary) -> Iterator[Note]:
    if drawn := s.get("savings_by_draw"):
        text = f"Savings are {savings_range(drawn)}. The mean is {money(fmean(drawn))}."
        if s["mode"] != "static":
            text += (
                f" With this run's own failures, the static run saves {money(drawn[0])}, against "
                f"{money(headline(s)['savings'])} here."
            )
        yield Note("Other histories", f"{text} So few draws may miss a rare failure at a peak.")
    elif s.get("forced_outage_hours"):
        yield Note("Other histories", "None was tried. Run with draws above 1 for a range of savings.")


def _foresight(s: Summary) -> Iterator[Note]:
    if s["strategy"] == "perfect":
        text = "This strategy knows the future. No real controller can be expected to save as much."
        reasons = list(why_no_bound(s))
        yield Note("No strict bound" if reasons else "A bound", " ".join([text, *reasons]))
    elif forecast := s.get("forecast"):
        yield Note("In-sample forecast" if forecast["in_sample"] else "Forecast", forecast["description"])


def _building(s: Summary) -> Iterator[Note]:
    if s["mode"] == "energyplus":
        text = "EnergyPlus simulated the building's response. The figures are as good as the model's match to it."
        yield Note("Closed loop", text)
    else:
        text = "The building and its own plant were not simulated with the equipment, so their response is estimated."
        yield Note("Static loads", text + " A run in closed loop would test that." * bool(s["site"].get("building")))
    if found := s.get("calibration"):
        verdict = "is within" if all(each["passed"] for each in found) else "misses"
        yield Note("Calibration", f"Against the meter, the model {verdict} ASHRAE Guideline 14's limits; see below.")
    if any(each["can_alter_results"] for each in (s.get("upgrade") or {}).get("changes", ())):
        yield Note("Upgraded model", "Some of the changes can alter results. They are listed below.")


def _thermal_mass(s: Summary) -> Iterator[Note]:
    for side, title in ("cooling", "Precooling"), ("heating", "Preheating"):
        if not (fit := (s.get("thermal_mass") or {}).get(side)):
            continue
        text = f"The load's response to {side} setpoints was fitted on {counted(fit['days_fitted'], 'day')}"
        if fit["held_out_error"] is None:
            text += ", and could not be tested on others."
        else:
            text += (
                f". On days left out of the fit in turn, its error was {fit['held_out_error']:.0%} of the "
                f"response: {fit['held_out_rmse_kw']:,.1f} kW against {fit['response_kw']:,.1f} kW, both RMS."
            )
        is_simulated = s["mode"] == "energyplus"
        use = "The fit only guides the dispatch." if is_simulated else "The savings rest on this fit."
        yield Note(title, f"{text} {use}")


def _optimiser(s: Summary) -> Iterator[Note]:
    solver = s["solver"]
    if count := solver["fallbacks"]:
        text = f"The safe rule decided {counted(count, 'step')} in the optimiser's place, so savings may be low."
        yield Note("Fallbacks", text)
    if count := solver.get("timeouts"):
        yield Note("Time limit", f"{counted(count, 'solve')} stopped short of a proven optimum, so savings may be low.")
    if notes := solver.get("approximations"):
        yield Note(
            "Approximations", " ".join(["The bills are exact, but the optimiser made some approximations.", *notes])
        )


def _data(s: Summary) -> Iterator[Note]:
    window, step = s["period"]["demand_window_minutes"], s["period"]["step_minutes"]
    if window < step and s["baseline_cost"]["demand"]:
        text = f"Demand is billed over {window} minutes, but the step is {step}. Both bills miss the shorter peaks."
        yield Note("Coarse steps", text)
    if s["generator_kwh"] and not (s["cost"].get("standby") or s["site"].get("baseline_tariff")):
        yield Note("Standby", "No standby charge is billed. Many utilities levy one on a site that generates.")
    if gaps := s.get("filled_gaps"):
        yield Note("Gaps", f"The load file had {counted(len(gaps), 'gap')}, filled with estimates.")
    if (s.get("resilience") or {}).get("outages"):
        text = "The savings put no value on the load that was carried or lost."
        yield Note("Grid outages", "Their cost stands apart, below. " * ("without_outages" in s) + text)
