"""Two workers against one, on an otherwise idle machine: python benchmarks/sweep.py"""

import tempfile

from sites import report, timed, yardstick

import cosim

if __name__ == "__main__":
    site = yardstick(**{"period.start": "2018-05-01", "period.end": "2018-08-31"})
    vary = {"generator.capacity_kw": [550, 600, 650, 700], "control.seed": [1, 2]}
    runs = []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as out:
            runs.append(timed(lambda: cosim.sweep(site, vary, out=out, workers=workers).table))  # noqa: B023
    (one, one_seconds), (two, two_seconds) = runs
    ratio = one_seconds / two_seconds
    report("Two workers against one", f"{ratio:.2f} ({one_seconds:.0f} s, {two_seconds:.0f} s)", "≥ 1.7", ratio >= 1.7)
    report("Identical figures", str(one.equals(two)), "True", one.equals(two))
