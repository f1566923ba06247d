"""A year's outage starts against a bare EnergyPlus year of the large office, in one run. Takes about ten minutes.

The target is for the outages. A battery also needs a year of normal dispatch, which takes as long as in `cosim run`.

python benchmarks/survive.py
"""

from time import perf_counter

from dispatch import bare_year_seconds
from sites import YEAR, everything, report, timed

import cosim
from cosim.studies.running.run import static_inputs

ENGINES = [{"capacity_kw": 700, "count": 3, "efficiency": 0.33, "availability": 0.95, "mean_outage_hours": 48}]
BATTERY = {"capacity_kwh": 2000, "charge_kw": 500, "discharge_kw": 500, "reserve_fraction": 0.5}
HALF = {"resilience.critical_fraction": 0.5}


def office(**overrides):
    return cosim.load_site("office", YEAR | HALF | overrides)


def seconds_of(site):
    """For the whole study, and for its normal dispatch. A building's baseline run is cached beforehand."""
    static_inputs(site)
    clock = {}
    result, seconds = timed(
        lambda: cosim.survive(site, progress=lambda stage, _: clock.setdefault(stage, []).append(perf_counter()))
    )
    dispatch = clock.get("Dispatch", [0])
    return result.summary["starts"], seconds, dispatch[-1] - dispatch[0]


if __name__ == "__main__":
    bare = bare_year_seconds()
    for name, site in {
        "Two generators, a battery, PV and tanks": everything(**{"resilience.critical_fraction": 0.35}),
        "Three generators": office(generator=ENGINES),
        "The same with limited fuel": office(generator=ENGINES, **{"resilience.fuel_kwh.gas": 500_000}),
        "The same with a battery": office(generator=ENGINES, battery=BATTERY, **{"resilience.fuel_kwh.gas": 500_000}),
    }.items():
        starts, seconds, dispatch = seconds_of(site)
        ratio = (seconds - dispatch) / bare
        value = f"{ratio:.2f}" + f", or {seconds / bare:.2f} with the year's normal dispatch" * bool(dispatch)
        report(f"{name}: {starts:,} starts, against a bare year ({bare:.0f} s)", value, "at most 1", ratio <= 1)
