"""The sites that the benchmarks share."""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cosim
from cosim.io import bundled
from cosim.io.schema import read_toml
from cosim.sites.file import site_from

FETCHED = Path(__file__).parents[1] / "build" / "data"
SHARED = Path(__file__).parents[2] / "shared" / "data"
DATA = SHARED if SHARED.is_dir() else FETCHED
"""The reference data, or else what public_data.py has fetched."""
YARDSTICK = DATA / "yardstick" / "office.toml"
YEAR = {"period.start": "2018-01-01", "period.end": "2018-12-31"}
ON_PEAK = {"days": "weekdays", "hours": "12:00-18:00", "months": [6, 7, 8, 9]}
MID_PEAK = {"days": "weekdays", "hours": "08:00-21:00"}

warnings.simplefilter("ignore", cosim.CosimWarning)


def yardstick(**overrides: Any) -> cosim.Site:
    """The reference site, or without its files the same site on the bundled office's own loads."""
    if YARDSTICK.is_file():
        return cosim.load_site(YARDSTICK, overrides)
    import tempfile

    from cosim.studies.tools.loads import site_loads

    print("The reference loads are absent, so the bundled office's stand in.", file=sys.stderr)
    path = Path(tempfile.mkdtemp()) / "office.csv"
    site_loads(cosim.load_site("office", YEAR))[1].resample("h").mean().to_csv(path)
    data = read_toml(bundled.examples()["office"])
    del data["building"], data["period"], data["timezone"]
    return site_from(data | {"loads": {"file": str(path)}}, overrides=overrides)


def everything(**overrides: Any) -> cosim.Site:
    """Two generators, both tanks, a battery, PV and three demand charges."""
    engine = {"efficiency": 0.33, "no_load_fuel": 0.1, "min_load": 0.5, "heat_to_power": 1.5, "om_per_kwh": 0.01}
    engine |= {"availability": 0.97, "mean_outage_hours": 5}
    tank = {"capacity_kwh": 3000, "charge_kw": 600, "discharge_kw": 600, "loss_per_hour": 0.005}
    losses = {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    sections = {
        "generator": [engine | {"capacity_kw": 400}, engine | {"capacity_kw": 250, "efficiency": 0.3}],
        "hot_water_tank": tank,
        "chilled_water_tank": tank,
        "battery": {"capacity_kwh": 800, "charge_kw": 200, "discharge_kw": 200} | losses,
        "pv": {"capacity_kw": 300, "weather": "Chicago"},
        "tariff.energy": [{"rate": 0.15} | ON_PEAK, {"rate": 0.1} | MID_PEAK, {"rate": 0.07}],
        "tariff.demand": [{"rate": 19} | ON_PEAK, {"rate": 5} | MID_PEAK, {"rate": 11}],
    }
    return yardstick(**sections | overrides)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def report(measure: str, value: str, target: str = "", is_met: bool | None = None) -> None:
    verdict = "" if is_met is None else "met" if is_met else "MISSED"
    print(f"| {measure} | {value} | {target} | {verdict} |", flush=True)
