"""The dispatch targets, each as a ratio measured in this run. Takes about half an hour.

python benchmarks/dispatch.py [quality] [history] [decision] [engine] [closed] [scaling]
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat, takewhile
from multiprocessing import get_context
from pathlib import Path
from statistics import mean, median

import idfkit
import pandas as pd
from sites import YEAR, everything, report, timed, yardstick

import cosim
from cosim.control.stochastic import FullStochastic, Stochastic
from cosim.studies.tools.loads import site_loads

JULY = {"period.start": "2018-07-01", "period.end": "2018-07-31"}


def summary(site, strategy):
    result, seconds = timed(lambda: cosim.run(site, strategy=strategy))
    assert result.summary["solver"]["fallbacks"] == 0
    return result.summary["savings"], seconds


def quality():
    best = summary(yardstick(), "perfect")[0]
    shares = [summary(yardstick(**{"control.seed": seed}), "stochastic")[0] / best for seed in (1, 2, 3)]
    value = f"{mean(shares):.1%} ({min(shares):.1%} to {max(shares):.1%}, three seeds)"
    report("Yardstick year: `stochastic`'s share of `perfect`'s savings", value, "95.5%", mean(shares) >= 0.955)
    report("The same for `deterministic`", f"{summary(yardstick(), 'deterministic')[0] / best:.1%}")


def history():
    """There is one year of Chicago's weather, so the office under Champaign's stands for another."""
    other = cosim.load_site("office", YEAR | {"building.weather": "Willard"})
    with tempfile.TemporaryDirectory() as folder:
        site_loads(other)[1][["electric_kw", "heating_kw", "cooling_kw"]].to_csv(path := f"{folder}/other.csv")
        saving = summary(yardstick(**{"forecast.history": path}), "stochastic")[0]
    report("The yardstick's share with another year as history", f"{saving / summary(yardstick(), 'perfect')[0]:.1%}")


class Sampling(Stochastic):
    """Runs the month, and at every 75th step has the papers' program decide the same step beside it."""

    def start(self, case):
        super().start(case)
        self.full, self.full_seconds = FullStochastic(), []
        self.full.start(case)

    def observe(self, observation):
        if round(observation.state.seconds / 3600) % 75 == 37:
            self.full_seconds.append(timed(lambda: self.full.observe(observation))[1])
        return super().observe(observation)


def decision():
    controller = Sampling()
    cosim.run(yardstick(**JULY), controller=controller)
    full, quick = mean(controller.full_seconds), controller.counts.seconds / 744
    value = f"{full / quick:,.0f} times ({full:.1f} s against {quick * 1000:.1f} ms)"
    report("A decision, against `stochastic-full`", value, "1,000", full / quick >= 1000)


def bare_year_seconds():
    """The bundled office as shipped, with the weather run switched on in place of the design days."""
    building = cosim.load_site("office").building
    model = idfkit.load_idf(str(building.model))
    control = next(iter(model["SimulationControl"]))
    control.run_simulation_for_sizing_periods, control.run_simulation_for_weather_file_run_periods = "No", "Yes"
    script = (
        "import sys; from pyenergyplus.api import EnergyPlusAPI as A; a = A();"
        "sys.exit(a.runtime.run_energyplus(a.state_manager.new_state(), sys.argv[1:]))"
    )
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "in.idf").write_text(idfkit.write_idf(model))
        command = [sys.executable, "-c", script, "-w", str(building.weather), "in.idf"]
        return timed(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))[1]


def against_bare(measure, site, target, rounds):
    """Each round lies between two bare years, since a machine's speed drifts. Returns the site's savings."""
    bare, ratios = [bare_year_seconds()], []
    for _ in range(rounds):
        saving, seconds = summary(site, "stochastic")
        bare.append(bare_year_seconds())
        ratios.append(seconds / mean(bare[-2:]))
    measure += f", against a bare EnergyPlus year ({mean(bare):.0f} s)"
    report(measure, spread(ratios), *((f"at most {target}", median(ratios) <= target) if target else ()))
    return saving


def spread(ratios):
    return f"{median(ratios):.2f}" + f" ({min(ratios):.2f} to {max(ratios):.2f})" * (len(ratios) > 1)


def closed():
    office = cosim.load_site("office", YEAR)
    with tempfile.TemporaryDirectory() as os.environ["COSIM_CACHE"]:
        against_bare("Closed-loop year, the first run, with its baseline", office, None, rounds=1)
        against_bare("Closed-loop year with its baseline cached", office, 2.0, rounds=3)
    del os.environ["COSIM_CACHE"]


def engine():
    against_bare("Yardstick year", yardstick(), 0.3, rounds=1)
    saving = against_bare("Static year with all equipment", everything(), 2, rounds=1)
    other = summary(everything(), "deterministic")[0]
    report("Its savings, against `deterministic`'s", f"{saving / other:.3f}", "above 1", saving > other)


def _alone(overrides):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    site, started = yardstick(**overrides), time.process_time()
    summary(site, "stochastic")
    seconds = time.process_time() - started
    # Not getrusage, whose peak is inherited from the parent.
    return seconds, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def against_plain_years(overrides, years):
    """Processor time against plain years that share its core meanwhile, so that both meet the machine's drift."""
    with ProcessPoolExecutor(2, get_context("spawn"), max_tasks_per_child=1) as pool:
        case = pool.submit(_alone, overrides)
        years = years or takewhile(lambda _: not case.done(), repeat({}))
        plain = [pool.submit(_alone, year).result()[0] for year in years]
    seconds, megabytes = case.result()
    return seconds / mean(plain), megabytes


def scaling():
    year = cosim.read_loads(yardstick().loads.file)
    with tempfile.TemporaryDirectory() as folder:
        # 52 whole weeks over and over, so that weekdays stay weekdays.
        index = pd.date_range("2018-01-01", "2027-12-31 23:00", freq="h", name="timestamp")
        decade = pd.concat([year[: 52 * 168]] * 11)[: len(index)].set_axis(index)

        def saved(loads, name):
            loads.to_csv(path := Path(folder) / f"{name}.csv")
            return {"loads.file": str(path)}

        # Years differ in their work, so the decade is set against its own.
        singly = [saved(loads, number) for number, loads in decade.groupby(index.year)]
        cases = {
            "15-minute steps": ({"control.step_minutes": 15}, None, 4),
            "100 scenarios": ({"control.scenarios": 100}, None, 10),
            "Ten years": (saved(decade, "decade"), singly, 10),
        }
        for name, (overrides, years, work) in cases.items():
            ratios, megabytes = zip(*(against_plain_years(overrides, years) for _ in range(3)), strict=True)
            value = f"{spread(ratios)} times the time, {max(megabytes):.0f} MB"
            report(name, value, f"at most {work}; under 1 GB", median(ratios) <= work and max(megabytes) < 1024)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["quality", "history", "decision", "engine", "closed", "scaling"]:
        globals()[part]()
