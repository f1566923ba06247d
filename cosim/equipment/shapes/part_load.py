"""A converter's input against its output, where that is no straight line."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field

from cosim.io.schema import Efficiency, Positive
from cosim.maths.quantities import Numbers, interpolated

_STRAIGHT = 1e-9  # a smaller change of slope is rounding


def _in_order(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise ValueError("must rise in load from point to point. Sort its pairs by their first value.")
    return points


PartLoadRatios = Annotated[tuple[tuple[Efficiency, Positive], ...], Field(max_length=10), AfterValidator(_in_order)]
"""Pairs of a share of capacity, and output over input there."""


class PartLoadCurve:
    """Straight lines through points of output and input, in kW, from no output to capacity.

    input = the chord from end to end − Σ over the knees of the rise in slope · min(a · output, b · (capacity − output))

    Each min is a tent that peaks at its knee. So a program keeps the chord as the unit's line, and adds the tents.
    """

    def __init__(self, outputs_kw: Sequence[float], inputs_kw: Sequence[float]) -> None:
        self.outputs_kw, self.inputs_kw = np.array(outputs_kw), np.array(inputs_kw)
        self.no_load_kw, self.slope = inputs_kw[0], (inputs_kw[-1] - inputs_kw[0]) / outputs_kw[-1]
        rises = np.diff(np.diff(inputs_kw) / np.diff(outputs_kw)).tolist()
        self.knees = [(kw, rise) for kw, rise in zip(outputs_kw[1:-1], rises, strict=True) if abs(rise) > _STRAIGHT]
        """(output, rise in slope)"""

    @classmethod
    def through(cls, ratios: Sequence[tuple[float, float]], capacity_kw: float, full_ratio: float) -> Self:
        """The lowest line is carried on to no output, where the input is at least nothing."""
        points = [(load, load / ratio) for load, ratio in (*ratios, (1.0, full_ratio))]
        points = points if ratios[-1][0] < 1 else points[:-1]
        (load, first), (following, second) = points[:2] if len(points) > 1 else (points[0], (2.0, 2 * points[0][1]))
        points.insert(0, (0.0, max(first - load * (second - first) / (following - load), 0.0)))
        return cls(*([value * capacity_kw for value in values] for values in zip(*points, strict=True)))

    def below_chord_kw(self, output_kw: Numbers) -> Numbers:
        on_curve_kw = interpolated(output_kw, self.outputs_kw, self.inputs_kw)
        return self.no_load_kw + self.slope * output_kw - on_curve_kw

    def output_kw(self, input_kw: Numbers) -> Numbers:
        return interpolated(input_kw, self.inputs_kw, self.outputs_kw)


def check_part_load(ratios: Sequence[tuple[float, float]], full_ratio: float, key: str) -> None:
    if not ratios:
        return
    if ratios[-1][0] == 1 and abs(ratios[-1][1] - full_ratio) > _STRAIGHT:
        raise ValueError(
            f"has {key} = {full_ratio:g}, but {ratios[-1][1]:g} at full load in part_load. Make them equal."
        )
    inputs = [load / ratio for load, ratio in (*ratios, *[(1.0, full_ratio)] * (ratios[-1][0] < 1))]
    if any(after <= before for before, after in pairwise(inputs)):
        raise ValueError(
            f"has a part_load by which more output takes less input. Give [share of capacity, {key}] pairs."
        )
