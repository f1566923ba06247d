"""The model's own chillers in a report."""

from collections.abc import Iterator, Mapping
from typing import Any

from cosim.report.money import money
from cosim.report.page import Part

_NOTABLE = 0.001  # of the bill


def chiller_rows(summary: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """(what, baseline, run)"""

    def pair(label: str, figures: Mapping[str, float], key: str) -> tuple[str, str, str]:
        return label, f"{figures.get(f'baseline_{key}', 0):,.0f}", f"{figures[key]:,.0f}"

    for name, work in summary.get("chillers", {}).items():
        yield pair(f"{name}: cooling (kWh)", work, "cooling_kwh")
        yield pair(f"{name}: running (hours)", work, "hours")
    if reset := summary.get("chilled_water_reset"):
        yield pair(f"Water up to {reset['most_k']:g} K warmer (hours)", reset, "hours")
        yield pair("Humidity where people are, mean (%)", reset, "mean_humidity_percent")
        yield pair("Humidity where people are, highest (%)", reset, "highest_humidity_percent")


def chiller_parts(summary: Mapping[str, Any]) -> Iterator[Part]:
    chiller = summary["site"].get("chiller") or {}
    if (chiller.get("dispatch") or chiller.get("reset_c")) and summary["strategy"] != "none":
        text = (
            "The baseline runs them under the model's own scheme. Their staging was measured by trial runs of this "
            "same period, so a real plant would save less until it had been tuned as well. Starts cost nothing here, "
            "and a chiller has no minimum run time."
        )
        text += " On static loads, the staging does not follow the site's equipment." * (summary["mode"] == "static")
        rows = list(chiller_rows(summary))
        yield Part("The model's own chillers", text, header=("", "Baseline", "Run") * bool(rows), rows=rows)


def iteration_note(summary: Mapping[str, Any]) -> str:
    """Empty where the change is too small to matter."""
    if (
        abs(change := summary.get("iteration_changes_bill_by", 0.0))
        < _NOTABLE * abs(summary["baseline_cost"]["total"]) + 0.5
    ):
        return ""
    return (
        "Switching the chillers makes EnergyPlus iterate once more in each step. That alone moves this model's bill "
        f"by {money(change)}, so the baseline is run that way too, and none of it counts as savings."
    )
