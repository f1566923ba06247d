"""The property tests of tests/control/test_properties.py, on many more sites and under every strategy.

python benchmarks/random_sites.py [FIRST_SEED] [COUNT] [WORKERS]
"""

import sys
import tempfile
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import cosim
from cosim.control.strategies import CAUSAL
from tests.control.checks import Check, check_strategies
from tests.control.random_sites import Draw, wild_controller
from tests.support import Sites

_FULL_ONE_IN = 20  # sites are also run under stochastic-full, which is slow


def fault(seed: int) -> str:
    """Empty if the site passes."""
    warnings.simplefilter("ignore", cosim.CosimWarning)
    draw = Draw(seed)
    left_out = {"table", "stochastic-full"} if seed % _FULL_ONE_IN else {"table"}
    strategies = [name for name in CAUSAL if name not in left_out]
    with tempfile.TemporaryDirectory() as folder:
        try:
            site = Sites(folder).static(draw.loads, **draw.sections)
            Check(site, cosim.run(site, wild_controller(site, draw)), draw).all()
            check_strategies(site, draw, strategies)
        except Exception as error:
            frames = list(traceback.walk_tb(error.__traceback__))
            strategy = next(
                (frame.f_locals["strategy"] for frame, _ in frames[::-1] if "strategy" in frame.f_locals), ""
            )
            places = " > ".join(f"{frame.f_code.co_name}:{line}" for frame, line in frames[-3:])
            return f"seed {seed}, scale {draw.k:g}, {strategy}: {places}: {error!r}"
    return ""


if __name__ == "__main__":
    first, count, workers = (*map(int, sys.argv[1:]), *(1000, 300, 2)[len(sys.argv) - 1 :])
    failed = 0
    with ProcessPoolExecutor(workers) as pool:
        for found in filter(None, pool.map(fault, range(first, first + count))):
            print(found, flush=True)
            failed += 1
    print(f"{count - failed} of {count} sites pass.")
    sys.exit(bool(failed))
