"""Workplace charging against perfect foresight, and the cost of a step against the number of vehicles.

python benchmarks/charging.py    # the first part needs ../shared/data/charging
"""

import time
import warnings
from pathlib import Path

from sites import report

import cosim

warnings.simplefilter("ignore", cosim.CosimWarning)
SITE = Path(__file__).parents[2] / "shared" / "data" / "charging" / "site.toml"

for month in ("2019-07", "2019-08") if SITE.exists() else ():
    site = cosim.load_site(SITE, {"period.start": f"{month}-01", "period.end": f"{month}-31"})
    own, best = (cosim.run(site, strategy=each).summary for each in ("stochastic", "perfect"))
    share = own["savings"] / best["savings"]
    figures = f"perfect's bill ${best['cost']['total']:,.2f}; {share:.1%}; {own['ev_unmet_kwh']:g} kWh unmet"
    report(month, figures, "88%, with nothing unmet", share >= 0.88 and not own["ev_unmet_kwh"])

seconds = {}
for count in (50, 50, 500):  # the first run compiles
    base, fleet = cosim.load_site("all-electric"), {"hours": "08:00-18:00", "energy_kwh": 15, "port_kw": 6.6}
    site = cosim.Site(loads=base.loads, tariff=base.tariff, ev_charging=fleet | {"count": count})
    started = time.process_time()
    cosim.run(site)
    seconds[count] = time.process_time() - started
report(
    "500 ports against 50", f"{seconds[500] / seconds[50]:.1f} times the time", "10", seconds[500] < 10 * seconds[50]
)
