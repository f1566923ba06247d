"""The extensive form: plant, bills and limits over whole billing months, with all scenarios in one program.

    minimise Σ probability · (bill + MISS_COST · what soft limits are missed by)

It follows Firestone, Stadler and Marnay 2006, eq. 4 to 11.
"""

from collections.abc import Callable

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray
from cosim.dispatch.balance import add_plant
from cosim.dispatch.bills import Bills, Outlook
from cosim.dispatch.builder import MISS_COST, Builder
from cosim.dispatch.nodes import Nodes
from cosim.dispatch.solving.linear import INFINITY, Matrix
from cosim.dispatch.solving.solver import Solution, solve
from cosim.maths.expressions import Expr, as_expr
from cosim.maths.quantities import Quantity, total
from cosim.system.case import Case
from cosim.system.ledgers import Ledger
from cosim.system.state import PlantState


class ExtensiveForm:
    """With `priced`, each ledger's total is a row of its own, whose dual is its shadow price.

    `safety_margin` overstates what the future adds to a soft limit, so that forecast errors do not break it.
    """

    def __init__(self, b: Builder, outlook: Outlook, priced: bool = False, safety_margin: float = 0.0) -> None:
        self.b, self.outlook, self._priced = b, outlook, priced
        self.plant = add_plant(b)
        self.amounts = {
            ledger.name: as_expr(ledger.amount(self.plant.flows, b.at), b.nodes.size) for ledger in b.case.ledgers
        }
        self.price_rows: dict[str, IntArray] = {}
        self.total_columns: dict[str, int] = {}
        self.limited = {
            each.name: self.amounts[each.name]
            + (each.gross(self.plant.flows, b.at) * safety_margin if each.gross and safety_margin else 0.0)
            for each in b.case.ledgers
            if each.limit is not None
        }
        """What each node counts for against each limit."""
        self._now = int(b.case.timeline.month[b.case.step_at(b.state.seconds)])
        months = np.unique(b.month).tolist()
        billed = [ledger for ledger in b.case.ledgers if ledger.limit is None]
        totals = {m: {each.name: self._total(each, b.month == m, m == self._now) for each in billed} for m in months}
        self.bills = Bills(b, self.plant.flows, totals, outlook)
        misses = [(each.penalty, self._limit(each, months)) for each in b.case.ledgers if each.limit is not None]
        cost = self.bills.cost
        for penalty, miss in misses:
            cost = cost + miss * penalty if penalty else cost
        self.add_objective(cost, total(miss for penalty, miss in misses if not penalty) * MISS_COST)

    def peaks_kw(self, month: int, values: FloatArray) -> dict[int, float]:
        """Each charge's peak in a solution, in the branch where it is lowest."""
        return {position: float(peak.value(values).min()) for position, peak in self.bills.peaks[month].items()}

    def add_objective(self, cost: Expr, penalty: Quantity) -> None:
        minimise_risk(self.b, cost, self.b.nodes.probability)
        self.b.program.penalise(penalty * self.b.nodes.probability)

    def _total(self, ledger: Ledger, within: BoolArray, is_open: bool) -> Expr:
        so_far = self.b.state.totals.get(ledger.name, 0.0) if is_open else 0.0
        summed = self.b.nodes.total(self.limited.get(ledger.name, self.amounts[ledger.name]), within) + so_far
        if not (self._priced and is_open):
            return summed
        variable = self.b.program.variables(summed.size, -INFINITY, name=f"{ledger.name}_total")
        self.total_columns[ledger.name] = variable.column
        self.price_rows[ledger.name] = self.b.program.equal(variable, summed, f"{ledger.name}_sum")
        return variable

    def _limit(self, ledger: Ledger, months: list[int]) -> Quantity:
        """so far + Σ amounts ≤ limit (the paper's eq. 8, for any limit). Returns each branch's miss."""
        timeline, program = self.b.case.timeline, self.b.program
        period_of = timeline.month_year if ledger.per == "year" else np.arange(len(timeline.months))
        missed: Quantity = 0.0
        for period in np.unique(period_of[months]):
            is_open = period == period_of[self._now]
            summed = self._total(ledger, period_of[self.b.month] == period, is_open)
            limit = (ledger.limit or 0) - (self.outlook.reserved.get(ledger.name, 0.0) if is_open else 0.0)
            if ledger.is_soft:
                miss = program.variables(summed.size, name=f"{ledger.name}_miss")
                program.at_most(summed - miss, limit, ledger.name)
                missed = miss + missed
            else:
                program.at_most(summed, max(limit, self.b.state.totals.get(ledger.name, 0.0) * is_open), ledger.name)
        return missed


def minimise_risk(b: Builder, cost: Expr, probability: FloatArray) -> None:
    """(1 − weight) · mean cost + weight · CVaR, in the form of Rockafellar and Uryasev"""
    weight, level = b.site.control.cvar_weight * (cost.size > 1), b.site.control.cvar_level
    b.program.minimise(cost * (probability * (1 - weight)))
    if weight:
        threshold = b.program.variables(1, -INFINITY, name="value_at_risk")
        excess = b.program.variables(cost.size, name="cost_above_value_at_risk")
        b.program.at_most(cost - threshold[np.zeros(cost.size, dtype=np.int64)], excess, "cvar")
        b.program.minimise(threshold * weight)
        b.program.minimise(excess * (probability * weight / (1 - level)))


def solve_extensive_form(
    case: Case,
    nodes: Nodes,
    state: PlantState,
    outlook: Outlook,
    gap: float,
    knows_future: bool = False,
    solver: Callable[[ExtensiveForm, Matrix, float, float], Solution] | None = None,
) -> tuple[ExtensiveForm, Solution]:
    """`knows_future` is for a single branch that will come true. A `solver` is also given the seconds and the gap."""
    seconds = case.site.control.time_limit_seconds
    for one_way in (False, True):
        form = ExtensiveForm(Builder(case, nodes, state, one_way, knows_future), outlook)
        matrix = form.b.matrix("extensive_form")
        solution = solver(form, matrix, seconds, gap) if solver else solve(matrix, seconds, gap)
        if not form.b.flows_both_ways(solution.values):
            break
    return form, solution


def refine_present(form: ExtensiveForm, solution: Solution) -> Solution:
    """Solve again exactly, with the future's on/off decisions held.

    A gap on the month's bill is wider than all that the present step is worth.
    """
    switches = form.plant.flows.on.values()
    matrix = form.b.matrix("present_step")
    for column in set(matrix.integer) - {switch.column for switch in switches if isinstance(switch, Expr)}:
        matrix.fix(column, round(solution.values[column]))
    exact = solve(matrix, form.b.site.control.time_limit_seconds, gap=0)
    return Solution(exact.values, exact.objective, solution.gap)
