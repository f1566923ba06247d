"""Sizing against brute force on three buildings, and Flores's comparison on four.

python benchmarks/sizing.py [ornl] [flores]
"""

import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from sites import YEAR, report, timed

import cosim
from cosim.studies.loads import site_loads
from cosim.studies.sizing.design import sizing_year
from cosim.studies.sizing.ornl import Appraiser

BUILDINGS = ("Hospital", "MediumOffice", "FullServiceRestaurant", "SuperMarket")


def hourly(example, building):
    """An example's site on a year of a DOE building's hourly loads, and their mean."""
    site = cosim.load_site(example, YEAR | {"building.model": f"RefBldg{building}New2004_Chicago"})
    fitted, loads = site_loads(site)
    path = Path(tempfile.mkdtemp()) / "loads.csv"
    loads.resample("h").mean().to_csv(path, index_label="timestamp")
    return fitted.changed(building=None, loads={"file": path}), loads["electric_kw"].mean()


def ornl():
    for building in BUILDINGS[:3]:
        site, _ = hourly("san-francisco", building)
        site = site.changed(sizing={"generator_cost_per_kw": 900, "absorption_cost_per_kw": 100})
        result, seconds = timed(lambda site=site: cosim.size(site, "ornl"))
        fitted, loads = sizing_year(site, None)[1:]
        appraiser = Appraiser(fitted, loads)
        axes = (np.linspace(0, loads[name].max(), n) for name, n in (("electric_kw", 61), ("cooling_kw", 31)))
        best = max(appraiser.npv(*point) for point in product(*map(np.unique, axes)))
        npv = result.summary["npv"]
        figure = f"${npv:,.0f} against ${best:,.0f}, in {seconds:.0f} s"
        report(f"{building}: NPV against a 61 × 31 grid's", figure, "within 0.5%", npv >= 0.995 * best)


def flores():
    for building in BUILDINGS:
        site, mean_kw = hourly("flores", building)
        site = site.changed(generator=site.generator[0].model_copy(update={"capacity_kw": round(mean_kw / 2)}))
        table = cosim.compare(site, ["economic", "load-following", "perfect"], workers=1).table
        shares = " | ".join(f"{share:.1%}" for share in table["share_of_possible"][:2])
        print(f"| {building} | {round(mean_kw / 2)} | ${table['savings'].iloc[-1]:,.0f} | {shares} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("ornl", "flores"):
        {"ornl": ornl, "flores": flores}[name]()
