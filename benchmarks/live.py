"""The live host against a run, its growth over years, and the derived rules against `stochastic`.

python benchmarks/live.py [month] [years] [rules] [SITE ...]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import psutil
from sites import DATA, report

import cosim
from cosim.tariffs.bill import itemise

warnings.simplefilter("ignore", cosim.CosimWarning)
EXAMPLES = "office", "boston", "san-diego", "flores", "shopping-centre"
BATTERY = {"capacity_kwh": 1000, "charge_kw": 300, "discharge_kw": 300, "charge_efficiency": 0.9}


def with_history(folder):
    """The example of a meter file, with a battery and with that file as its history."""
    base = cosim.load_site("all-electric")
    loads = cosim.read_loads(base.loads.file)
    (path := Path(folder) / "history.csv").write_text(loads.to_csv())
    keys = {name: getattr(base, name) for name in ("loads", "tariff", "timezone")}
    return cosim.Site(**keys, forecast={"history": path}, battery=BATTERY), loads[
        ["electric_kw", "heating_kw", "cooling_kw", "outdoor_c"]
    ]


def month(folder):
    site, loads = with_history(folder)
    loads = loads.loc[f"{loads.index[0]:%Y-%m}"]
    result, rows = cosim.run(site.changed(period={"end": loads.index[-1].date()})), []
    for part in loads[: len(loads) // 2], loads[len(loads) // 2 :]:
        live = cosim.Live(site, Path(folder) / "month.json")
        rows += [live.decide(time, **row) for time, row in part.iterrows()]
    bills = (
        itemise(site.tariff, kw, site.timezone)
        for kw in (loads["electric_kw"], pd.DataFrame(rows, loads.index)["grid_kw"])
    )
    before, after = (sum(line.cost for line in each) for each in bills)
    ratio = (before - after) / result.summary["savings"]
    report("A month, restarted midway", f"{ratio:.2%} of the run's savings", "within 1%", abs(ratio - 1) <= 0.01)
    # A run empties its battery as its period ends. A live plant goes on.
    left_kwh = rows[-1]["battery_kwh"] - result.timeseries["battery_kwh"].iloc[-1]
    refill = left_kwh / BATTERY["charge_efficiency"] * result.timeseries["energy_price_per_kwh"].min()
    ratio += refill / result.summary["savings"]
    report(
        "The same, with what is left stored", f"{ratio:.2%} of the run's savings", "within 1%", abs(ratio - 1) <= 0.01
    )


def years(folder):
    site, loads = with_history(folder)
    live, sizes = cosim.Live(site, path := Path(folder) / "years.json"), []
    for number, time in enumerate(pd.date_range("2019-01-01", "2021-12-31 23:00", freq="h")):
        live.decide(time, loads["electric_kw"].iloc[number % (len(loads) // 168 * 168)])
        if (time.month, time.day, time.hour) == (12, 15, 12):
            sizes.append((path.stat().st_size / 1e3, psutil.Process().memory_info().rss / 1e6))
    figures = "; ".join(f"{kb:.0f} kB and {mb:.0f} MB" for kb, mb in sizes)
    is_level = all(last < 1.1 * first for first, last in zip(sizes[0], sizes[-1], strict=True))
    report("State and memory in each December", figures, "level", is_level)


def rules(names):
    for name in names:
        found = cosim.derive_rules(name)
        summary, has_chp = found.summary, bool(found.site.equipment.generators)
        share = summary["share_of_stochastic"] or 0
        figures = f"{share:.0%} of ${summary['scored']['stochastic_savings']:,.0f}, in {len(summary['rows'])} rows"
        report(Path(name).stem, figures, "85%" if has_chp else "none", share >= 0.85 or not has_chp)


asked = sys.argv[1:] or ["month", "years", "rules"]
with tempfile.TemporaryDirectory() as scratch:
    for check in (each for each in (month, years) if each.__name__ in asked):
        check(scratch)
if "rules" in asked:
    rules(asked[asked.index("rules") + 1 :] or [*EXAMPLES, *sorted(DATA.glob("suite/*.toml"))])
