"""Why a strategy saved more than `perfect`."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

from cosim.report.money import currency_of, money

Summaries = Sequence[Mapping[str, Any]]


def why_above_perfect(excess: float, runs: Summaries, perfect: Summaries) -> str:
    """`excess` is the difference of the mean savings. The summaries are one for each outage history."""
    gap = fmean(run["solver"].get("gap", 0.0) for run in perfect)
    sign = currency_of(perfect[0])
    reasons = list(_of_these_runs(runs, perfect))
    is_explained = bool(reasons) or excess <= gap
    if any(run["solver"]["timeouts"] for run in perfect):
        reasons.append(f"Perfect ran out of time, and may be up to {money(gap, 2, sign)} short of its optimum.")
        reasons.append("Raise control.time_limit_seconds.")
    elif excess <= gap:
        reasons.append(f"That is within the gap of {money(gap, 2, sign)} at which perfect's search stopped.")
    if not is_explained:
        notes = dict.fromkeys(note for run in perfect for note in run["solver"].get("approximations", ()))
        reasons += ["Perfect approximates the bill.", *notes] if notes else ["No known cause accounts for it all."]
    return " ".join([f"It saves {money(excess, 2, sign)} more than perfect.", *reasons])


def _of_these_runs(runs: Summaries, perfect: Summaries) -> Iterator[str]:
    if steps := sum(run["solver"]["fallbacks"] for run in perfect):
        yield f"Perfect's solves failed, so the safe rule decided {steps:,} of its steps."
    if missed := dict.fromkeys(miss["limit"] for run in runs for miss in run["missed_limits"]):
        yield f"It missed a limit that perfect pays to keep: {', '.join(missed)}."
    if perfect[0]["mode"] != "static":
        yield "In closed loop, perfect knows the baseline's loads, but not how the building will respond."
    period = perfect[0]["period"]
    if period["step_minutes"] < period["control_step_minutes"]:
        yield (
            f"Perfect plans on {period['control_step_minutes']}-minute means, "
            f"and the simulation's step is {period['step_minutes']} minutes."
        )
