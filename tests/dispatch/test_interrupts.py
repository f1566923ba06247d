"""Ctrl-C is Python's to handle, even while SCIP searches."""

import signal
import threading

import numpy as np

from cosim.dispatch.solving.linear import Program
from cosim.dispatch.solving.solver import solve


def test_a_signal_in_a_solve_reaches_pythons_handler_and_leaves_the_solve_alone():
    # A market split problem, which no search finishes in a second.
    weights, program = np.random.default_rng(0).integers(1, 100, (6, 50)), Program()
    picks = program.variables(50, 0.0, 1.0, integer=True)
    for row in weights:
        over, under = program.variables(1), program.variables(1)
        program.equal((picks * (row * 1.0)).summed(np.zeros(50, dtype=np.int64), 1) + under - over, row.sum() // 2)
        program.minimise(over + under)
    caught, solved = [], []
    before = signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    try:
        (worker := threading.Thread(target=lambda: solved.append(solve(program.matrix(), 1.0, 0.0)))).start()
        worker.join(0.4)
        signal.raise_signal(signal.SIGINT)
        worker.join()
    finally:
        signal.signal(signal.SIGINT, before)
    assert caught
    assert solved
