"""A program under construction, with the nodes and conditions that its constraints refer to."""

from functools import cached_property
from typing import Any

import numpy as np

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.dispatch.nodes import Nodes
from cosim.dispatch.solving.linear import INFINITY, Expr, Matrix, Origin, Program
from cosim.system.case import Case
from cosim.system.state import PlantState

SLACK_COST = 1e6  # for breaking a minimum run or a ramp. A judgement: above all that one step can save
TIE_BREAK_PER_KWH = 1e-5  # against needless cycling. A judgement: above the solver's tolerance, below any price


class Builder:
    """With `one_way`, binaries keep stores and the meter from flowing both ways in one step.

    `as_numbers` gives `at` in plain numbers, which are quicker. It is for one node of a plant without memory.
    """

    def __init__(
        self,
        case: Case,
        nodes: Nodes,
        state: PlantState,
        one_way: bool = False,
        knows_future: bool = False,
        *,
        as_numbers: bool = False,
    ) -> None:
        self.case, self.site, self.nodes, self.state = case, case.site, nodes, state
        self.program = Program()
        table, hours = (nodes.table[:, 0].tolist(), nodes.hours.item()) if as_numbers else (nodes.table, nodes.hours)
        self.at = case.conditions(table, hours)
        self._one_way, self.knows_future = one_way, knows_future
        self.due_shares: FloatArray | None = None
        """For each of `tariff.peaks`, the chance that it is due, where that depends on the month's maximum."""
        self.unit_counts: dict[int, float] = {}
        """For a converter that stands for several equal units, how many. Its `on` is the share of them that run."""
        self._complementary: list[tuple[Expr, Expr]] = []

    @cached_property
    def month(self) -> IntArray:
        """Of each node."""
        return np.asarray(self.case.timeline.month[self.nodes.step])

    def matrix(self, kind: str) -> Matrix:
        return self.program.matrix(Origin(kind, self.case.timeline.start, self.state.seconds))

    def variables(self, name: str, upper: Any = INFINITY) -> Expr:
        """One for each node."""
        return self.program.variables(self.nodes.size, 0.0, upper, name=name)

    def switches(self, name: str, upper: Any = 1.0) -> Expr:
        """One for each node, binary where the node is an integer one."""
        return self.program.variables(self.nodes.size, 0.0, upper, self.nodes.is_integer, name)

    def slack(self, key: str) -> Expr:
        slack = self.variables(f"{key}_breach", 1.0)
        self.program.minimise(slack * (self.nodes.weight * SLACK_COST))
        return slack

    def break_ties(self, kw: Expr) -> None:
        self.program.minimise(kw * (self.nodes.weight * self.nodes.hours * TIE_BREAK_PER_KWH))

    def complementary(self, key: str, forth: Expr, most_forth: Any, back: Expr, most_back: Any) -> None:
        """forth · back = 0. Few optima need binaries for that, so only `one_way` adds them."""
        self._complementary.append((forth, back))
        self.break_ties(back)
        if self._one_way:
            is_forth = self.switches(f"{key}_direction")
            self.program.at_most(forth, is_forth * most_forth, f"{key}_one_way_in")
            self.program.at_most(back, (1 - is_forth) * most_back, f"{key}_one_way_out")

    def flows_both_ways(self, solution: FloatArray) -> bool:
        both = (np.minimum(forth.value(solution), back.value(solution)) for forth, back in self._complementary)
        return any((kw[self.nodes.is_integer] > 1e-3).any() for kw in both)
