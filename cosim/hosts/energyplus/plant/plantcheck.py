"""Whether the model's own plant, as the baseline shows it, is one that savings can be counted against."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import warn
from cosim.hosts.energyplus.plant.loops import Loop

_UNMET_SHARE = 0.25
"""Of what a loop delivered. The engine counts a shortfall again at each step, so a morning's warm-up gives a tenth."""
_UNMET_HOURS = 2
"""Less than this is a start from cold."""
_TRACE_KWH = 0.1  # a judgement: a ratio of smaller amounts is rounding


@dataclass(frozen=True)
class Comparison:
    """One line of a self-check."""

    name: str
    value: float
    expected: float
    unit: str
    problem: str = ""
    """What to tell the user. Empty if it passed."""

    def as_data(self) -> dict[str, Any]:
        figures = {"value": self.value, "expected": self.expected, "unit": self.unit}
        return {"name": self.name, **figures, "passed": not self.problem, "problem": self.problem}


def efficiencies(loops: Sequence[Loop], readings: pd.DataFrame, step_hours: float) -> Iterator[Comparison]:
    """Each source's output over its input, against the most that its kind can reach."""
    for number, loop in enumerate(loops):
        for position, source in enumerate(loop.metered):
            made, used = (
                abs(float(readings[f"loop {number} source {position} {part}"].sum())) * step_hours
                for part in ("output", "input")
            )
            if source.inputs and made > _TRACE_KWH:
                ratio, most = made / max(used, 1e-6 * made), source.most_efficiency
                problem = (
                    f"{source.name} makes {made:,.0f} kWh of {loop.kind} from {used:,.0f} kWh, which no such machine "
                    f"can (at most {most:g} per kWh). Savings on it are too low. Check its curves in the model."
                )
                yield Comparison(f"Efficiency of {source.name}", ratio, most, "at most", problem * (ratio > most))


def unmet_kwh(readings: pd.DataFrame, number: int, step_hours: float) -> float:
    return float(np.maximum(readings[f"loop {number} unmet"], 0).sum() * step_hours)


def warn_of_plant(loops: Sequence[Loop], readings: pd.DataFrame, step_hours: float) -> None:
    for comparison in efficiencies(loops, readings, step_hours):
        if comparison.problem:
            warn(comparison.problem)
    for number, loop in enumerate(loops):
        load_kw, unmet_kw = readings[f"loop {number} load"].clip(lower=0), readings[f"loop {number} unmet"]
        load_kwh = float(load_kw.sum() * step_hours)
        # A tank's thermostat has a band, and runs below the loop's setpoint by design.
        has_tank = any(kind.startswith("waterheater:") for kind, _ in loop.sources)
        hours = float((unmet_kw > _UNMET_SHARE * load_kw + 1e-3).sum() * step_hours)
        is_short = unmet_kwh(readings, number, step_hours) > max(_UNMET_SHARE * load_kwh, _TRACE_KWH)
        if is_short and hours > _UNMET_HOURS and not has_tank:
            warn(
                f"The model's plant does not meet its {loop.kind} load: loop {loop.name} misses its setpoint for "
                f"{hours:,.0f} hours of the baseline. Loads are the {load_kwh:,.0f} kWh that it delivered. "
                "Check the plant's capacity and schedules."
            )
        unknown = [source.name for source in loop.metered if not source.inputs and not loop.drivers]
        if unknown and load_kwh > _TRACE_KWH:
            warn(
                f"{', '.join(unknown)} on loop {loop.name} has no fuel or electricity of its own that can be read, "
                f"so dispatch takes its {loop.kind} as free. Only the closed loop shows what relieving it saves."
            )
