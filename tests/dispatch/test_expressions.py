"""Plain numbers and arrays give the same programs."""

from copy import deepcopy

import numpy as np
import pytest

from cosim.dispatch.solving.linear import INFINITY, Program
from cosim.equipment.shapes.backup import InputCurve
from cosim.maths.expressions import as_expr


def test_single_and_vector_expressions_mix():
    program = Program()
    x, pair, y = program.variables(1, 1.0, 5.0), program.variables(2), program.variables(1, integer=True)
    total = pair.summed(np.array([0, 0]), 1)
    program.at_most(y * np.array([2.0]) - x + 1, 7 - x * 3)
    program.at_most(x[np.array([0, 0])] * np.array([1.0, 2.0]), pair)
    rows = program.equal(x - total + y - y, np.array([4.0]))
    program.minimise(x * 3 + y * 0 + 10)
    program.minimise(pair * np.array([5.0, 6.0]))
    program.minimise(total - x)

    matrix = program.matrix()
    assert matrix.rows == [[(0, 2), (3, 2)], [(0, 1), (1, -1)], [(0, 2), (2, -1)], [(0, 1), (1, -1), (2, -1)]]
    assert (matrix.left, matrix.right) == ([-INFINITY] * 3 + [4], [6, 0, 0, 4])
    assert (matrix.cost, matrix.offset, matrix.integer, rows.tolist()) == ([2, 6, 7, 0], 10, [3], [3])
    solution = np.array([2.0, 3.0, 4.0, 1.0])
    assert (x * 3 - y + 1).value(solution).tolist() == [6]
    assert (x - total).first_value(solution) == -5


def test_arithmetic_leaves_its_operands_alone():
    program = Program()
    x, y = program.variables(1), program.variables(1)
    solution = np.array([2.0, 3.0])
    assert [each.first_value(solution) for each in (x * 1 + y, (x + 0) - y, x, y)] == [5, -1, 2, 3]


def test_a_single_constant_is_added_to_every_entry():
    assert (Program().variables(3) + as_expr(5.0, 1)).value(np.array([1.0, 2.0, 3.0])).tolist() == [6, 7, 8]


def test_a_single_expression_can_be_copied():
    assert deepcopy(Program().variables(1) * 2 + 1).first_value(np.array([3.0])) == 7


@pytest.mark.parametrize(("load_kw", "input_kw"), [(-5, 0), (0, 0), (50, 15), (100, 30), (150, 40), (400, 100)])
def test_a_part_load_curve_on_a_number_and_on_an_array(load_kw, input_kw):
    curve = InputCurve(((100, 30), (200, 50)), 0.0)
    assert curve.input_kw(float(load_kw)) == pytest.approx(input_kw)
    assert curve.input_kw(np.array([load_kw], dtype=float)) == pytest.approx([input_kw])
