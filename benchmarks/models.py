"""Other people's models in closed loop, as they were found, a row a model.

python benchmarks/models.py real [part of a name ...]        three summer and three winter days
python benchmarks/models.py 9.4|22.2|23.2 [part of a name ...]   EnergyPlus's test files, one day

ENERGYPLUS names the folder of another engine, and WORKERS the number of processes.
NO_CHILLER=1 leaves the absorption chiller out.
"""

import os
import sys
import tarfile
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import cosim
from cosim.hosts.energyplus.buildings.baseline import run_baseline
from cosim.sites.file import site_from
from tests.support import CHP, OFFICE_TARIFF, SHARED, meter_totals_kwh

SEASONS = [("2018-07-09", "2018-07-11"), ("2018-01-09", "2018-01-11")]
SPRING_DAY = [("2018-04-24", "2018-04-24")]  # mild enough for both heating and cooling
METERS = {"grid_kwh": "ElectricityNet:Facility", "gas_kwh": "NaturalGas:Facility"}


def site_for(model, days):
    """A generator of half the peak load that follows it, and an absorption chiller where there is a loop for one."""
    engine = {"energyplus": os.environ["ENERGYPLUS"]} if "ENERGYPLUS" in os.environ else {}
    data = {
        "building": {"model": str(model), "weather": "Chicago"} | engine,
        "period": dict(zip(("start", "end"), days, strict=True)),
        "tariff": OFFICE_TARIFF,
        "gas": {"price_per_kwh": 0.015},  # cheap enough for the generator to run at all hours
    }
    loads = run_baseline(site_from(data)).loads
    peak_kw = max(float(loads["electric_kw"].max()), 1.0)
    data["generator"] = [CHP | {"capacity_kw": peak_kw / 2, "min_load": 0.1}]
    if loads["cooling_kw"].any() and "NO_CHILLER" not in os.environ:
        data["absorption_chiller"] = {"capacity_kw": peak_kw / 2}
    return site_from(data)


def trial(model, days):
    site = site_for(model, days)
    result, idle = cosim.run(site), cosim.run(site, strategy="none").summary
    summary, meters = result.summary, meter_totals_kwh(result.energyplus_folder)
    checks = [*summary["self_check"]["comparisons"], *idle["self_check"]["comparisons"]]
    return {
        "meters": max(
            abs(summary[ours] - meters.get(name, 0)) / max(abs(summary[ours]), 1) for ours, name in METERS.items()
        ),
        "idle": abs(idle["savings"]),
        "failed": [f"{c['name']} ({c['value']:.4g} for {c['expected']:.4g})" for c in checks if not c["passed"]],
        "generator_kwh": summary["generator_kwh"],
        "heat_kwh": summary["recovered_heat_kwh"],
        "cooling_kwh": summary["absorption_cooling_kwh"],
        "warnings": summary["warnings"],
    }


def row(periods, model):
    warnings.simplefilter("ignore")
    try:
        runs = [trial(model, days) for days in periods]
    except (cosim.InputError, cosim.RunError) as error:
        outcome = "refused" if isinstance(error, cosim.InputError) else "FAILED"
        return outcome, f"| {model.stem} | {outcome}: {str(error).replace(str(model.parent), '')[:300]!r} |"
    failed = "; ".join(dict.fromkeys(name for run in runs for name in run["failed"]))
    cells = [
        model.stem,
        *(f"{sum(run[key] for run in runs):,.0f}" for key in ("generator_kwh", "heat_kwh", "cooling_kwh")),
        f"{max(run['meters'] for run in runs):.4%}",
        f"{max(run['idle'] for run in runs):.2g}",
        failed or "passed",
    ]
    said = [f"\n    {each}" for run in runs for each in run["warnings"]] * ("WARNINGS" in os.environ)
    return (
        "ran, with a failed self-check" if failed else "ran",
        f"| {' | '.join(cells)} |{''.join(dict.fromkeys(said))}",
    )


def main(group="real", *parts):
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(SHARED / "models" / f"{'real' if group == 'real' else 'versions'}.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        models = sorted((Path(folder) if group == "real" else Path(folder) / group).iterdir())
        models = [model for model in models if any(part in model.name for part in parts or [""])]
        print(
            "| Model | Generated (kWh) | Heat (kWh) | Cooling (kWh) | Off the meters | `none` saves ($) | Self-check |"
        )
        outcomes = []
        with ProcessPoolExecutor(int(os.environ.get("WORKERS", "2"))) as pool:
            for outcome, line in pool.map(partial(row, SEASONS if group == "real" else SPRING_DAY), models):
                outcomes.append(outcome)
                print(line, flush=True)
    print("; ".join(f"{outcomes.count(each)} {each}" for each in sorted(set(outcomes))))


if __name__ == "__main__":
    main(*sys.argv[1:])
