"""A year under each reference URDB tariff, and the time that a bill takes. Needs ../shared/data.

python benchmarks/tariffs.py [years] [speed]
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sites import YARDSTICK, report, timed, yardstick

import cosim
from cosim.dispatch.approximations import approximations
from cosim.studies.running.run import static_inputs

URDB = YARDSTICK.parents[1] / "urdb"


def one(name):
    tariff = {"tariff.file": str(URDB / name)}
    runs = [cosim.run(yardstick(**tariff), strategy=each).summary for each in ("none", "load-following", "stochastic")]
    costs = [run["cost"]["total"] for run in runs]
    is_met = not runs[2]["solver"]["fallbacks"] and costs[2] <= min(costs[:2]) + 0.01
    # Across a change of month and of season.
    site = yardstick(**tariff, **{"period.start": "2018-05-25", "period.end": "2018-06-07"})
    best, is_exact = cosim.run(site, strategy="perfect").summary, not approximations(static_inputs(site).case)
    off = best["solver"]["objective"] - best["cost"]["total"]
    is_met &= not is_exact or abs(off) < 0.01
    cells = [name[:-5], *(f"{cost:,.0f}" for cost in costs), f"{off:.2f}" + " (approximated)" * (not is_exact)]
    return f"| {' | '.join(cells)} | {'met' if is_met else 'MISSED'} | {runs[2]['solver']['seconds']:.0f} s |"


def years():
    print("| Tariff | none | load-following | stochastic | `perfect`'s objective less bill | | Solver time |")
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", "2"))) as pool:
        for row in pool.map(one, json.loads((URDB / "expected_bills.json").read_text())):
            print(row, flush=True)


def speed():
    year = cosim.read_loads(URDB / "load_2018_hourly.csv")
    with tempfile.TemporaryDirectory() as folder:
        seconds = []
        for name, loads in ("day", year[:24]), ("year", year.resample("15min").ffill()):
            loads.to_csv(path := Path(folder) / f"{name}.csv")
            command = [sys.executable, "-m", "cosim", "bill", path, "--tariff", URDB / "georgia_power_pll11.json"]
            seconds.append(
                min(timed(lambda c=command: subprocess.run(c, check=True, capture_output=True))[1] for _ in range(3))
            )
    beyond = seconds[1] - seconds[0]
    value = f"{beyond:.2f} s beyond a day's, {seconds[1] / seconds[0]:.2f} times its time"
    report("A bill for a year of 15-minute data", value, "under 1 s", beyond < 1)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["speed", "years"]:
        globals()[part]()
