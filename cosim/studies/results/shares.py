"""Why a strategy saved more than `perfect`, or may."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean
from typing import Any

from cosim.report.losses import why_no_bound
from cosim.report.money import currency_of, money

Summaries = Sequence[Mapping[str, Any]]


def why_above_perfect(excess: float, runs: Summaries, perfect: Summaries) -> str:
    """`excess` is the difference of the mean savings. The summaries are one for each history of failures."""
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


def no_bound_note(perfect: Summaries) -> str:
    """Nothing, where its savings are a bound."""
    reasons = dict.fromkeys(reason for run in perfect for reason in why_no_bound(run))
    return " ".join(["Perfect's savings are not a strict bound here.", *reasons]) if reasons else ""


def _of_these_runs(runs: Summaries, perfect: Summaries) -> Iterator[str]:
    yield from dict.fromkeys(reason for run in perfect for reason in why_no_bound(run))
    if missed := dict.fromkeys(miss["limit"] for run in runs for miss in run["missed_limits"]):
        yield f"It missed a limit that perfect pays to keep: {', '.join(missed)}."
