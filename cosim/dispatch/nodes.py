"""The scenario tree: the stretches of time that a program decides on, and how they follow one another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.maths.expressions import Expr
from cosim.maths.quantities import TOLERANCE, Quantity
from cosim.system.case import Case

NOW = -1


@dataclass
class Nodes:
    """A branch is one future: the nodes whose costs add up to one outcome. Branches may share nodes."""

    table: FloatArray
    """Conditions, as [row, node]."""
    step: IntArray
    """The control step at which each starts."""
    hours: FloatArray
    previous: IntArray
    """The node before, or NOW. A typical day's first node follows its own last."""
    repeats: FloatArray
    """How many times it counts."""
    is_integer: BoolArray
    """Whether its on/off decisions are binary, or relaxed to fractions."""
    sets_peaks: BoolArray
    members: IntArray
    """With `branches`, pairs of (node, branch)."""
    branches: IntArray
    probability: FloatArray
    of_step: IntArray | None = None
    """Where steps are aggregated, the node that stands for each."""

    @property
    def size(self) -> int:
        return len(self.step)

    @cached_property
    def weight(self) -> FloatArray:
        """Expected repeats."""
        return np.asarray(np.bincount(self.members, self.probability[self.branches]) * self.repeats)

    @cached_property
    def is_first(self) -> BoolArray:
        return np.asarray(self.previous == NOW)

    def before(self, expression: Expr, now: Quantity) -> Expr:
        """Each node's predecessor's entry, or the present state's."""
        earlier: Expr = expression[self.previous] * ~self.is_first + self.is_first * now
        return earlier

    def look_back(self, span_hours: float) -> Iterator[tuple[IntArray, BoolArray, FloatArray]]:
        """Walk back from every node, itself first, over the nodes that start less than a span before it.

        Yields the node reached, whether the walk still goes on, and the hours from its start to the start of
        the node walked from.
        """
        reached = own = np.arange(self.size)
        going, lag_hours = np.ones(self.size, dtype=bool), np.zeros(self.size)
        while going.any():
            yield reached, going, lag_hours
            reached = self.previous[reached]
            lag_hours = lag_hours + self.hours[reached]
            going = going & (reached != NOW) & (reached != own) & (lag_hours < span_hours - TOLERANCE)

    def total(self, amount: Expr, within: BoolArray) -> Expr:
        """Each branch's sum of an amount over some of the nodes."""
        if len(self.probability) == 1 and within.all():
            return (amount * self.repeats).summed(self.branches, 1)
        pairs = np.flatnonzero(within[self.members])
        return (amount * self.repeats)[self.members[pairs]].summed(self.branches[pairs], len(self.probability))


_ONE, _TRUE, _ZERO, _NOW = (np.broadcast_to(value, 1) for value in (1.0, True, 0, NOW))
"""Read-only, since every `present_node` shares them."""


def present_node(step: int, hours: float, present: Sequence[float]) -> Nodes:
    """The present step, with no future."""
    own = np.array(present)[:, None], np.array([step]), np.array([hours])
    return Nodes(*own, _NOW, _ONE, _TRUE, _TRUE, _ZERO, _ZERO, _ONE)


def fan(
    case: Case,
    step: int,
    hours: float,
    present: Sequence[float] | FloatArray,
    future: FloatArray,
    edges: IntArray | None = None,
    probability: FloatArray | None = None,
    is_integer: bool = True,
) -> Nodes:
    """A scenario fan: one present node, then each branch's own future (Firestone et al. 2006, eq. 4).

    `future` is [row, branch, node]. Its nodes are the steps from the next on, or those between the steps `edges`.
    """
    rows, count, each = future.shape
    edges = step + 1 + np.arange(each + 1) if edges is None else edges
    size, hours_of = 1 + count * each, np.diff(edges) * case.timeline.step_hours
    own, previous = np.arange(1, size), np.arange(size) - 1
    previous[1 :: each or 1] = 0
    return Nodes(
        table=np.concatenate([np.asarray(present)[:, None], future.reshape(rows, -1)], axis=1),
        step=np.concatenate([[step], *[edges[:-1]] * count]),
        hours=np.concatenate([[hours], *[hours_of] * count]),
        previous=previous,
        repeats=np.ones(size),
        is_integer=(np.arange(size) == 0) | is_integer,
        sets_peaks=np.ones(size, dtype=bool),
        members=np.concatenate([np.zeros(count, dtype=np.int64), own]),
        branches=np.concatenate([np.arange(count), (own - 1) // (each or 1)]),
        probability=np.full(count, 1 / count) if probability is None else probability,
    )
