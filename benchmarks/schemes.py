"""`stochastic` against EnergyPlus's own generator schemes, and static against closed-loop savings, for a year.

python benchmarks/schemes.py [office] [hotel]

Each scheme is EnergyPlus's rule for the generator's output, applied in the closed loop, so that the generator, the
heat recovery, the outages and the tariff are the same. tests/hosts/energyplus/test_schemes.py shows that the
rules give what the engine's own load centre does.
"""

import sys
from pathlib import Path

from sites import YEAR

sys.path.insert(0, str(Path(__file__).parents[1]))
import cosim
from cosim.io import bundled
from cosim.io.schema import read_toml
from cosim.sites.file import site_from
from tests.hosts.energyplus.schemes import Scheme

BUILDINGS = {
    "office": ("RefBldgLargeOfficeNew2004_Chicago", 700, 500),
    "hotel": ("RefBldgLargeHotelNew2004_Chicago", 200, 150),
}


def site_of(name):
    model, generator_kw, absorption_kw = BUILDINGS[name]
    data = read_toml(bundled.examples()["office"])
    # The engine's schemes cannot curtail, so neither may we; the plant is fitted. Tariff hours are in standard time.
    for section in ("curtailment", "boiler", "chiller", "timezone"):
        del data[section]
    sizes = {"generator.capacity_kw": generator_kw, "absorption_chiller.capacity_kw": absorption_kw}
    return site_from(data, overrides=YEAR | sizes | {"building.model": model})


def best_limit(site):
    """Searched on the baseline's loads, where a year takes seconds."""
    peak_kw = cosim.run(site, strategy="none", static=True).summary["peak_kw"]
    limits = [round(peak_kw * share / 20) for share in range(2, 19)]
    return max(limits, key=lambda kw: cosim.run(site, Scheme("DemandLimit", kw), static=True).summary["savings"])


def compare(name):
    site = site_of(name)
    limit_kw = best_limit(site)
    controllers = {
        "Baseload": Scheme("Baseload"),
        "TrackElectrical": Scheme("TrackElectrical"),
        f"DemandLimit at {limit_kw} kW": Scheme("DemandLimit", limit_kw),
        "`stochastic`": None,
    }
    for label, controller in controllers.items():
        closed = cosim.run(site, controller)
        print(f"| {name} | {label} | {closed.summary['savings']:,.0f} |", flush=True)
    static = cosim.run(site, static=True)
    constant = cosim.run(site.changed(boiler={"efficiency": 0.8}, chiller={"cop": 5}), static=True)
    for label, result in ("closed loop", closed), ("static, fitted plant", static), ("static, 0.8 and COP 5", constant):
        s = result.summary
        parts = [s["savings"], *(s["baseline_cost"][key] - s["cost"][key] for key in ("energy", "demand", "gas"))]
        print(
            f"| {name} | {label} | {' | '.join(f'{part:,.0f}' for part in parts)} | {s['generator_kwh'] / 1000:,.0f} |"
        )
    t, plant = closed.timeseries.sum(), closed.summary["site"]
    cop = t.absorption_cooling_kw / (t.baseline_chiller_electric_kw - t.chiller_electric_kw)
    efficiency = t.recovered_heat_kw / (t.baseline_boiler_gas_kw - t.boiler_gas_kw)
    print(f"{name}: cooling per kWh saved {cop:.1f} (fitted {plant['chiller']['cop']:.1f}); ", end="")
    print(f"heat per kWh of gas saved {efficiency:.2f} (fitted {plant['boiler']['efficiency']:.2f})", flush=True)


if __name__ == "__main__":
    for building in sys.argv[1:] or BUILDINGS:
        compare(building)
