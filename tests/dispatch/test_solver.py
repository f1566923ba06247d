"""The small branch-and-bound."""

import numpy as np
import pytest

from cosim.dispatch.solving.linear import Program
from cosim.dispatch.solving.solver import BranchAndBound, Relaxation, SolveError, solve_small


def test_a_knapsack_of_three_takes_five_nodes():
    program = Program()
    a, b, c = (program.variables(1, 0.0, 1.0, integer=True) for _ in range(3))
    program.at_most(a * 5 + b * 4 + c * 3, 8)
    program.minimise((a * 10 + b * 6 + c * 4) * -1)
    # 1. The relaxation takes a and 3/4 of b: 14.5.
    # 2.   b = 1 leaves room for 4/5 of a: 14.
    # 3.     a = 1 weighs 9, which is too much.
    # 4.     a = 0 takes b and c: 10, the first solution.
    # 5.   b = 0 takes a and c: 14, the best.
    assert Relaxation(program.matrix(), 10).solve() == pytest.approx(-14.5)
    search = BranchAndBound(Relaxation(program.matrix(), 10))
    search.visit()
    assert (search.nodes, search.best.objective) == (5, pytest.approx(-14))
    assert solve_small(program.matrix(), 10).values == pytest.approx([1, 0, 1])


def test_a_tree_that_grows_is_handed_to_scip():
    # An even sum misses 13 by at least 1. No relaxation shows that until about half of the binaries are fixed.
    program = Program()
    picks, miss = program.variables(12, 0.0, 1.0, integer=True), program.variables(1)
    program.equal(picks.summed(np.zeros(12, dtype=int), 1) * 2 + miss, 13)
    program.minimise(miss)
    search = BranchAndBound(Relaxation(program.matrix(), 10))
    search.visit()
    assert search.nodes > 60
    assert solve_small(program.matrix(), 10).objective == pytest.approx(1)


def test_a_program_with_only_fractional_solutions_is_an_error():
    program = Program()
    program.equal(program.variables(1, 0.0, 1.0, integer=True) * 2, 1)
    with pytest.raises(SolveError, match="infeasible"):
        solve_small(program.matrix(), 10)
