"""The property tests of tests/control/test_never_loses.py, on many more sites.

python benchmarks/never_loses.py [FIRST_SEED] [COUNT] [WORKERS]
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import cosim
from tests.control.test_never_loses import on_identical_days, on_noisy_days
from tests.support import Sites

_CENT = 0.01


def savings(seed: int) -> tuple[float, float, float]:
    warnings.simplefilter("ignore", cosim.CosimWarning)
    with tempfile.TemporaryDirectory() as folder:
        return *on_identical_days(Sites(folder), seed), on_noisy_days(Sites(folder), seed)


if __name__ == "__main__":
    first, count, workers = (*map(int, sys.argv[1:]), *(1000, 100, 2)[len(sys.argv) - 1 :])
    seeds, short, losing = range(first, first + count), 0, 0
    with ProcessPoolExecutor(workers) as pool:
        for seed, (saved, possible, noisy) in zip(seeds, pool.map(savings, seeds), strict=True):
            short, losing = short + (is_short := saved < 0.9 * possible - _CENT), losing + (noisy < -_CENT)
            if is_short or noisy < -_CENT:
                print(f"seed {seed}: {saved:.2f} of {possible:.2f} on identical days, {noisy:.2f} on noisy", flush=True)
    print(f"Of {count} sites, {short} get under 90% on identical days, and {losing} lose on noisy days.")
