"""Sizing against brute force, its time, and Flores's comparison on four buildings.

python benchmarks/sizing.py [der-cam] [ornl] [speed] [estimate] [flores]

DRAWS (4) is the number of draws of failures, for the sizing and the enumeration alike. SKIP (0) is the number of sites
that an enumeration leaves out at its start.
"""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import islice, product
from pathlib import Path
from statistics import mean

import numpy as np
from dispatch import bare_year_seconds
from sites import DATA, YEAR, report, timed

import cosim
from cosim.studies.sizing.appraiser import Appraiser
from cosim.studies.sizing.catalogue import read_catalogue
from cosim.studies.sizing.design import adding, sizing_year
from cosim.studies.sizing.options import options_for
from cosim.studies.tools.loads import site_loads

DRAWS = int(os.environ.get("DRAWS", "4"))
BUILDINGS = ("Hospital", "MediumOffice", "FullServiceRestaurant", "SuperMarket")


def hourly(example, building):
    """An example's site on a year of a DOE building's hourly loads, and their mean."""
    site = cosim.load_site(example, YEAR | {"building.model": f"RefBldg{building}New2004_Chicago"})
    fitted, loads = site_loads(site)
    path = Path(tempfile.mkdtemp()) / "loads.csv"
    loads.resample("h").mean().to_csv(path, index_label="timestamp")
    return fitted.changed(building=None, loads={"file": path}), loads["electric_kw"].mean()


def cases():
    """The metered sites, and DOE buildings under the San Francisco example's rates. All buy at the papers' prices."""
    for path in sorted(DATA.glob("sizing/*.toml")):
        yield path.stem, cosim.load_site(path)
    for building in ("LargeHotel", "SuperMarket", "MediumOffice"):
        yield building, hourly("san-francisco", building)[0]


def dispatched_npv(site):
    return mean(cosim.run(site, draw=draw).summary["economics"]["npv"] for draw in range(DRAWS))


def engines(site, loads):
    """Mixes of the two CHP engines up to 80% of the peak; each with a chiller too, and a lone engine with a tank."""
    options = {each.name: each for each in options_for(site, read_catalogue(site.sizing.catalogue), loads)}
    peak_kw, cooling_kw = loads["electric_kw"].max(), loads.get("cooling_kw", loads["electric_kw"] * 0).mean()
    for large, small in product(range(3), range(5)):
        if 0 < (kw := 500 * large + 100 * small) <= 0.8 * peak_kw and (small < 2 or not large):
            units = [options[f"engine {size} CHP"].entry(n) for size, n in ((500, large), (100, small)) if n]
            yield adding(site, units)
            if cooling_kw > 100:
                yield adding(site, [*units, options["absorption chiller"].entry(min(kw / 2, cooling_kw))])
            if len(units) == 1 and units[0].count == 1:
                yield adding(site, [*units, options["hot water tank"].entry(2 * kw)])


def capacities(site, loads):
    appraiser = Appraiser(site, loads)
    return [appraiser.design(round(kw), 0) for kw in np.linspace(0.15, 0.65, 6) * loads["electric_kw"].max()]


def against_enumeration(method, designs, count=None):
    for name, site in islice(cases(), int(os.environ.get("SKIP", "0")), count):
        site = site.changed(sizing={"catalogue": "papers", "draws": DRAWS, "method": method})
        result = cosim.size(site)
        found, tried = result.summary, list(designs(*sizing_year(site, None)[1:]))
        again = cosim.run(result.save(tempfile.mkdtemp()) / "site.toml").summary.get("economics", {"npv": 0})["npv"]
        with ProcessPoolExecutor(2) as pool:
            best = max(0, *pool.map(dispatched_npv, tried))
        short = (best - found["npv"]) / max(found["capital_cost"], 1)
        value = (
            f"{found['equipment']}: {found['npv']:,.0f} (estimate {found['estimated_npv']:,.0f}) against {best:,.0f}"
        )
        report(f"{name}, {method}: NPV against the best of {len(tried)}", f"{value}, {short:.1%}", "3%", short <= 0.03)
        low, high = found["npv_range"]
        report("  its site file, run", f"{again:,.0f}", f"{low:,.0f} to {high:,.0f}", low <= again <= high)


def speed():
    for name, site in islice(cases(), 2):
        site, bare = site.changed(sizing={"catalogue": "papers"}), bare_year_seconds()
        for flags, most in ({"estimate": True}, ""), ({}, 10):
            ratio = timed(lambda site=site, flags=flags: cosim.size(site, "der-cam", **flags))[1] / bare
            report(
                f"{name} {flags}, against a bare year ({bare:.0f} s)",
                f"{ratio:.2f}",
                most,
                ratio <= most if most else None,
            )


def estimate():
    for building in BUILDINGS[:3]:
        site, _ = hourly("san-francisco", building)
        site = site.changed(sizing={"generator_cost_per_kw": 900, "absorption_cost_per_kw": 100})
        result, seconds = timed(lambda site=site: cosim.size(site, "ornl", estimate=True))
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
    parts = {
        "der-cam": lambda: against_enumeration("der-cam", engines),
        "speed": speed,
        "estimate": estimate,
        "flores": flores,
    }
    parts["ornl"] = lambda: against_enumeration("ornl", capacities, 2)
    for name in sys.argv[1:] or parts:
        parts[name]()
