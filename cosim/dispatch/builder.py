"""A program under construction, with the nodes and conditions that its constraints refer to."""

from functools import cached_property

import numpy as np

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.dispatch.nodes import Nodes
from cosim.dispatch.solving.linear import INFINITY, Matrix, Origin, Program, program_scale
from cosim.maths.expressions import Expr
from cosim.maths.quantities import Numbers, Quantity
from cosim.system.case import Case
from cosim.system.conditions import ELECTRIC, Table
from cosim.system.state import PlantState

SLACK_COST = 1e6  # for breaking a minimum run or a ramp. A judgement: above all that one step can save
MISS_COST = 1000.0  # per kg or kWh. A judgement: far above what meeting a soft limit can cost
_SOONER = 0.5  # so that a limit is kept now where it can be, even at a price, rather than in a future that may not come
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
        load_kw = abs(nodes.table.item(ELECTRIC, 0)) if nodes.size == 1 else float(np.abs(nodes.table[ELECTRIC]).max())
        self.program = Program(program_scale(max(load_kw, case.site.size_kw)))
        table: Table = nodes.table[:, 0].tolist() if as_numbers else nodes.table
        self.at = case.conditions(table, nodes.hours.item() if as_numbers else nodes.hours)
        self._one_way, self.knows_future = one_way, knows_future
        self.unit_counts: dict[str, float] = {}
        """By key, how many equal units a converter stands for. Its `on` is then the share of them that run."""
        self.vehicles: dict[str, tuple[IntArray, IntArray, Expr]] = {}
        """By key, where sessions are foreseen: the session and the node of each entry, and its power."""
        self.level_rows: dict[str, int] = {}
        """By each store's key: the row of its first level, whose dual is minus the worth of a stored kWh."""
        self.complements: dict[str, tuple[Expr, Expr]] = {}
        """By each store's key, its charge and discharge. For the `"grid"`, the two directions of the load's meter."""
        self.directions: dict[str, Expr] = {}
        """With `one_way`: by the same keys, 1 where it may charge or import."""

    @cached_property
    def month(self) -> IntArray:
        """Of each node."""
        return np.asarray(self.case.timeline.month[self.nodes.step])

    def matrix(self, kind: str) -> Matrix:
        return self.program.matrix(Origin(kind, self.case.timeline.start, self.state.seconds))

    def variables(self, name: str, upper: Numbers = INFINITY) -> Expr:
        """One for each node."""
        return self.program.variables(self.nodes.size, 0.0, upper, name=name)

    def switches(self, name: str, upper: Numbers = 1.0) -> Expr:
        """One for each node, binary where the node is an integer one."""
        return self.program.variables(self.nodes.size, 0.0, upper, self.nodes.is_integer, name)

    def shares(self, name: str, upper: Numbers = 1.0) -> Expr:
        """One for each node, of a quantity that does not grow with the site."""
        return self.program.variables(self.nodes.size, 0.0, upper, name=name, is_scaled=False)

    def slack(self, key: str) -> Expr:
        slack = self.shares(f"{key}_breach")
        self.program.penalise(slack * (self.nodes.weight * SLACK_COST * self.program.scale))
        return slack

    def miss(self, name: str, upper: Numbers = INFINITY, weight: float = 1.0) -> Expr:
        """By how much each node misses a limit that the plant may be unable to keep. A later miss costs less."""
        miss, steps = self.variables(f"{name}_miss", upper), self.nodes.step - self.nodes.step[0]
        cost = MISS_COST * weight * (1 + _SOONER * (1 - steps / max(steps.max(), 1)))
        self.program.penalise(miss * (self.nodes.weight * self.nodes.hours * cost))
        return miss

    def break_ties(self, kw: Quantity) -> None:
        self.program.minimise(kw * (self.nodes.weight * self.nodes.hours * TIE_BREAK_PER_KWH))

    def complementary(self, key: str, forth: Expr, most_forth: Numbers, back: Expr, most_back: Numbers) -> None:
        """forth · back = 0. Few optima need binaries for that, so only `one_way` adds them."""
        self.complements[key] = forth, back
        self.break_ties(back)
        if self._one_way:
            self.directions[key] = is_forth = self.switches(f"{key}_direction")
            self.program.at_most(forth, is_forth * most_forth, f"{key}_one_way_in")
            self.program.at_most(back, (1 - is_forth) * most_back, f"{key}_one_way_out")

    def flows_both_ways(self, solution: FloatArray) -> bool:
        both = (np.minimum(forth.value(solution), back.value(solution)) for forth, back in self.complements.values())
        return any((kw[self.nodes.is_integer] > 1e-3 * self.program.scale).any() for kw in both)
