"""`stochastic` on metered buildings, against `perfect`, the rules and PySAM. public_data.py fetches the suite.

python benchmarks/metered.py [suite] [quarter_hours] [curtailment] [solar_home] [weather]
                             [pysam] [examples] [tariffs] [speed]

SEEDS (3) is how many seeds are averaged. Each has its own scenarios and its own outages.
"""

import json
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import mean, median

import numpy as np
import pandas as pd
from dispatch import bare_year_seconds
from results import RULES
from sites import DATA, YARDSTICK, report

import cosim
from cosim.io import bundled

SUITE = sorted(DATA.glob("suite/*.toml"))
SEEDS = range(1, int(os.environ.get("SEEDS", "3")) + 1)
UNBOUNDED = "b35_aps_engines_tank"  # `perfect` leaves a gap of a tenth of its savings there
QUARTER_HOURS = sorted(DATA.glob("quarter_hours/*.toml"))
BATTERIES = "b111_fpl_battery", "b35_pge_battery"
FOUND = {}


def _savings(run):
    site, strategy, overrides = run
    site = cosim.load_site(site, {"control.time_limit_seconds": 15, **dict(overrides)})
    return cosim.run(site, strategy=strategy, static=True).summary["savings"]


def mean_savings(pool, site, strategies, seeds=SEEDS, **overrides):
    """By strategy. Only `stochastic` depends on the seed where nothing can fail."""
    can_fail = any(unit.availability < 1 for unit in cosim.load_site(site, overrides).units)
    runs = {
        strategy: [
            (site, strategy, (*overrides.items(), ("control.seed", seed)))
            for seed in (seeds if can_fail or strategy == "stochastic" else [1])
        ]
        for strategy in strategies
    }
    new = [run for own in runs.values() for run in own if run not in FOUND]
    FOUND.update(zip(new, pool.map(_savings, new), strict=True))
    return {strategy: mean(FOUND[run] for run in own) for strategy, own in runs.items()}


def against_rules(name, saved):
    """A point is 1% of `perfect`'s savings, or where that was not run, of the best strategy's."""
    rule = max(RULES, key=saved.get)
    lead = (saved["stochastic"] - saved[rule]) / max(*saved.values(), 0.01) * 100
    value = f"{saved['stochastic']:,.0f} against {saved[rule]:,.0f} (`{rule}`), {lead:+.1f} points"
    report(f"{name}: `stochastic` against the best rule", value, "-1", lead >= -1)


def suite(pool):
    shares = []
    for site in SUITE:
        saved = mean_savings(pool, site, ["perfect"] * (site.stem != UNBOUNDED) + ["stochastic", *RULES])
        if "perfect" in saved:
            shares.append(share := saved["stochastic"] / saved["perfect"])
            report(f"{site.stem}: share of `perfect`", f"{share:.1%} of {saved['perfect']:,.0f}")
        against_rules(site.stem, saved)
    report("Mean share", f"{mean(shares):.1%}", "84%", mean(shares) >= 0.84)


def quarter_hours(pool):
    shares, lost = [], []
    for site in QUARTER_HOURS:
        saved = mean_savings(pool, site, ["perfect", "stochastic"])
        blind = mean_savings(pool, site, ["stochastic"], **{"control.present_load": "unknown"})["stochastic"]
        shares.append(saved["stochastic"] / saved["perfect"])
        lost.append(shares[-1] - blind / saved["perfect"])
        value = f"{shares[-1]:.1%} of {saved['perfect']:,.0f}; {blind / saved['perfect']:.1%} with the load unknown"
        report(f"{site.stem}: share of `perfect`", value)
    report("Mean share at 15 minutes", f"{mean(shares):.1%}", "93%", mean(shares) >= 0.93)
    report("Points lost with the present load unknown", f"{mean(lost) * 100:.1f}", "at most 8", mean(lost) <= 0.08)


def curtailment(pool):
    """Each building has the measure that the suite gives it, and nothing else."""
    site, shares = DATA / "suite" / "b111_progress_curtailment.toml", []
    for building, kw in ("b111", 35), ("b35", 72):
        for tariff in "progress_lgs_tou", "delmarva_lgs_s", "fpl_gsld1", "pge_e19_secondary":
            keys = {"loads.file": f"{building}_2019.csv", "forecast.history": f"{building}_2018.csv"}
            keys = {key: str(DATA / "suite" / name) for key, name in keys.items()}
            keys |= {"tariff.file": str(DATA / "urdb" / f"{tariff}.json"), "curtailment.kw": kw}
            best = mean_savings(pool, site, ["perfect", "stochastic"], **keys)["perfect"]
            shares.append([mean_savings(pool, site, ["stochastic"], [n], **keys)["stochastic"] / best for n in SEEDS])
            report(f"{building} under {tariff}, by seed", ", ".join(f"{share:.1%}" for share in shares[-1]))
    by_seed = np.mean(shares, axis=0)
    value = f"{by_seed.mean():.1%} ({by_seed.min():.1%} to {by_seed.max():.1%})"
    report("Curtailment alone", value, "40%, within 5 points", by_seed.mean() >= 0.4 and np.ptp(by_seed) <= 0.05)


def solar_home(pool):
    for strategy in "perfect", "load-following", "stochastic":
        summary = cosim.run(DATA / "solar_home" / "site.toml", strategy=strategy).summary
        cost = summary["cost"]["total"] / summary["period"]["days"]
        report(
            f"Solar home, `{strategy}`: EUR a day", f"{cost:.3f}", *("0.55", cost <= 0.55) * (strategy == "stochastic")
        )


def weather(pool):
    for site in SUITE:
        if cosim.load_site(site).stores:
            without, with_it = (
                mean_savings(pool, site, ["stochastic"], **keys)["stochastic"]
                for keys in ({}, {"forecast.weather_error_c": 1.5})
            )
            report(
                f"{site.stem}: a weather forecast with a 1.5 K error", f"{with_it / without - 1:+.1%} of the savings"
            )


def pysam(pool):
    """Its own battery model, of the same nominal size, with its import billed by cosim."""
    try:
        from PySAM import Battwatts
    except ImportError:
        return print("PySAM is not installed: pip install NREL-PySAM", file=sys.stderr)
    for name in BATTERIES:
        site = cosim.load_site(DATA / "suite" / f"{name}.toml")
        load_kw = cosim.read_loads(site.loads.file)["electric_kw"]
        for choice, label in enumerate(("knowing the day ahead", "looking a day behind")):
            model = Battwatts.new()
            sizes = {"kw": site.battery.discharge_kw, "kwh": site.battery.capacity_kwh}
            simple = sizes | {"enable": 1, "chemistry": 1, "dispatch": choice, "meter_position": 0}
            rest = {"load": load_kw.tolist(), "ac": [0] * len(load_kw), "inverter_efficiency": 96}
            model.Battery.assign({f"batt_simple_{key}": value for key, value in simple.items()} | rest)
            model.Lifetime.assign({"analysis_period": 1, "system_use_lifetime_output": 0})
            model.execute()
            import_kw = load_kw - pd.Series(np.array(model.Outputs.batt_power), load_kw.index)
            before, after = (site.tariff.bill(each)["total"].sum() for each in (load_kw, import_kw))
            report(f"{name}: PySAM's peak shaving, {label}", f"{before - after:,.0f}")
    return None


def examples(pool):
    for name in bundled.examples():
        if cosim.load_site(name).equipment.units:
            against_rules(name, mean_savings(pool, name, ["stochastic", *RULES]))


def tariffs(pool):
    """The yardstick has a fixed history of failures, so one seed serves."""
    for name in json.loads((DATA / "urdb" / "expected_bills.json").read_text()):
        tariff = {"tariff.file": str(DATA / "urdb" / name)}
        against_rules(name[:-5], mean_savings(pool, YARDSTICK, ["stochastic", *RULES], [1], **tariff))


def speed(pool):
    """In processor time, scaled to a year."""
    bare = bare_year_seconds()
    ratios = {}
    for site in QUARTER_HOURS:
        started, summary = time.process_time(), cosim.run(site, static=True).summary
        ratios[site.stem] = (time.process_time() - started) * 365 / summary["period"]["days"] / bare
        report(
            f"{site.stem}: a year, against a bare year ({bare:.0f} s)",
            f"{ratios[site.stem]:.2f}",
            "3",
            ratios[site.stem] <= 3,
        )
    report("Their median", f"{median(ratios.values()):.2f}", "1.3", median(ratios.values()) <= 1.3)


PARTS = {
    part.__name__: part
    for part in (suite, quarter_hours, curtailment, solar_home, weather, pysam, examples, tariffs, speed)
}

if __name__ == "__main__":
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", "2"))) as workers:
        for part in sys.argv[1:] or PARTS:
            PARTS[part](workers)
