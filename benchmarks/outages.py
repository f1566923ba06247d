"""A grid outage in closed loop, in buildings unlike each other: how much the engine still takes from its grid.

python benchmarks/outages.py [BUILDING ...]

Each has a generator of 60% of its peak and half of its load critical, and loses the grid for a July day.
"""

import sys
from datetime import date

import sites  # noqa: F401  (it silences the warnings)

import cosim
from cosim.io import bundled
from cosim.io.schema import read_toml
from cosim.sites.file import site_from
from cosim.studies.tools.loads import site_loads

BUILDINGS = ("LargeOffice", "MediumOffice", "SmallHotel", "MidriseApartment", "PrimarySchool", "SuperMarket")
ORDER = ["plugs", "lights", "plant", "air_loops"]

for name in sys.argv[1:] or BUILDINGS:
    data = read_toml(bundled.examples()["outage"])
    data["building"]["model"] = name if "_" in name else f"RefBldg{name}New2004_Chicago"
    data["period"] = {"start": date(2018, 7, 16), "end": date(2018, 7, 19)}
    data["resilience"] = {"outages": data["resilience"]["outages"], "critical_fraction": 0.5, "shed_order": ORDER}
    del data["battery"]
    peak_kw = site_loads(site_from(data))[1]["electric_kw"].max()
    result = cosim.run(site_from(data, overrides={"generator.capacity_kw": round(0.6 * peak_kw)}))
    during, (found,) = result.timeseries.query("grid_available == 0"), result.summary["resilience"]["outages"]
    meter_kw, load_kw = during["grid_meter_kw"], during["electric_kw"].sum()
    shares = meter_kw.clip(lower=0), -meter_kw.clip(upper=0), during["baseline_grid_meter_kw"]
    cells = [f"{kw.sum() / load_kw:.1%}" for kw in shares]
    index_c = found["highest_heat_index_c"]
    cells += [f"{found['hours_carried']:g}", f"{found['critical_kwh'] / found['stated_critical_kwh']:.0%}"]
    cells += [f"{'off the scale' if index_c is None else f'{index_c:.0f} °C'}, {found['hottest_zone']}"]
    cells += [f"{found['restart_peak_kw'] / found['usual_peak_kw']:.2f}"]
    print(f"| {name} | {' | '.join(cells)} | {result.summary['self_check']['passed']} |", flush=True)
