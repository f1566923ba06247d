"""What staging the model's own chillers and resetting their water save in July, by the engine's meters.

python benchmarks/chillers.py [MODEL ...]

A model's own ice and chilled-water tanks are dispatched too.
"""

import sys
from pathlib import Path

from sites import report

import cosim
from cosim.hosts.energyplus.existing.tanks import ICE_KINDS, WATER_KINDS
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.runtime.engine import find_engine
from cosim.io import bundled
from cosim.io.schema import read_toml
from cosim.sites.file import site_from

OFFICE, HOTEL = (f"RefBldgLarge{name}New2004_Chicago" for name in ("Office", "Hotel"))
CASES = [
    ("Large office", OFFICE, 0, 1750),
    ("The same, reset", OFFICE, 1.8, 4150),
    ("Large hotel, reset", HOTEL, 1.8, 0),
]
TANKS = {"ice_storage": ICE_KINDS, "chilled_water_tank": WATER_KINDS}
PRICES = {"fuels.diesel.price_per_kwh": 0.07, "district.cooling_per_kwh": 0.06, "district.heating_per_kwh": 0.05}

for label, model, reset_c, target in [(Path(each).stem, each, 0, 0) for each in sys.argv[1:]] or CASES:
    data = read_toml(bundled.examples()["chillers"])
    data.pop("timezone")
    overrides = {"building.model": model, "chiller.reset_c": reset_c, "period.end": "2018-07-31"}
    for section, kinds in TANKS.items() if sys.argv[1:] else ():
        objects = Model(Path(model), find_engine(None))
        overrides[section] = [{"existing": each.name} for kind in kinds for each in objects.all(kind)]
    summary = cosim.run(site_from(data, overrides=overrides | (PRICES if sys.argv[1:] else {}))).summary
    before, after = (summary["comfort"][f"{prefix}occupied_hours_above_setpoint"] for prefix in ("baseline_", ""))
    figures = (
        f"${summary['savings']:,.0f} of ${summary['baseline_cost']['total']:,.0f}; {before:.1f} → {after:.1f} hours"
    )
    is_met = summary["savings"] >= target and after <= before + 1 and summary["self_check"]["passed"]
    report(label, figures, f"${target:,}, and at most one more hour above setpoint", is_met)
