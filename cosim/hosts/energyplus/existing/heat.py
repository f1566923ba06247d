"""What the heat of the model's own generators is worth: the loops that it reaches, and how much of it they use."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.engine import Term
from cosim.hosts.energyplus.existing.generators import OwnGenerator
from cosim.hosts.energyplus.formats.document import Objects
from cosim.hosts.energyplus.plant.loops import Loop, demand_side
from cosim.hosts.energyplus.plant.sources import find_object
from cosim.hosts.energyplus.runtime.engine import Probe

_RELIEVED = 0.05  # of the most that could be; a judgement, above the scatter of heaters that cycle
_NEAR_ENOUGH = 0.9  # pumps and the water's own warming explain a smaller shortfall
_USE_VARIABLES = {
    "coil:heating:": "Heating Coil Heating Rate",
    "zonehvac:baseboard:": "Baseboard Total Heating Rate",
    "zonehvac:lowtemperatureradiant:": "Zone Radiant HVAC Heating Rate",
    "loadprofile:plant": "Plant Load Profile Heat Transfer Rate",
    "swimmingpool:": "Indoor Pool Water Heating Rate",
    "airterminal:singleduct:constantvolume:fourpipebeam": "Zone Air Terminal Beam Sensible Heating Rate",
}


def taken_by_uses(model: Objects, loop: Loop, piped: Sequence[OwnGenerator]) -> Probe | None:
    """What a loop's coils and taps take, where a generator's heat may enter among them and hide it. Else None."""
    parts = demand_side(model, loop)
    fed = {(kind, name.upper()) for kind, name in loop.feeds}
    has_exchanger = any(kind.startswith("heatexchanger:") for kind, _ in parts - fed)
    if not (has_exchanger or parts & {(own.kind.lower(), own.name.upper()) for own in piped}):
        return None
    terms: list[Term] = []
    for kind, name in sorted(parts):
        terms += [(variable, name, 1e-3) for start, variable in _USE_VARIABLES.items() if kind.startswith(start)]
        if kind == "wateruse:connections" and (entry := find_object(model, (kind, name))):
            taps = (str(each.get("water_use_equipment_name")) for each in entry.data.get("connections", []))
            terms += [("Water Use Equipment Heating Rate", tap, 1e-3) for tap in taps]
    return Probe("mean", tuple(terms), required=False)


def overheating_kwh(readings: pd.DataFrame, number: int, hours: float) -> float:
    """Heat beyond the loop's setpoint, which a generator gives whether it is wanted or not."""
    name = f"loop {number} unmet"
    return float(-readings[name].clip(upper=0).sum() * hours) if name in readings else 0.0


def unneeded_kwh(as_it_stands: pd.DataFrame, idle: pd.DataFrame, number: int, hours: float) -> float:
    """What a loop delivered under the model's own scheme only because it ran above its setpoint."""
    more_kw = as_it_stands[f"loop {number} taken"] - idle[f"loop {number} taken"]
    short_kw = idle[f"loop {number} unmet"].clip(lower=0) - as_it_stands[f"loop {number} unmet"].clip(lower=0)
    spare_kwh = float((more_kw.sum() - max(short_kw.sum(), 0)) * hours)
    return max(min(spare_kwh, overheating_kwh(as_it_stands, number, hours)), 0.0)


def relief_kw(loops: Sequence[Loop], idle: pd.DataFrame, trial: pd.DataFrame, heat_kw: float) -> dict[int, float]:
    """By each heating loop that the trial's mean `heat_kw` reached: the mean fall in its own sources' output."""
    fallen = {}
    for number, loop in enumerate(loops):
        names = [f"loop {number} source {position} output" for position in range(len(loop.metered))]
        before_kw, after_kw = (float(each[names].sum(axis=1).mean()) for each in (idle, trial))
        if loop.kind == "heating" and before_kw - after_kw > _RELIEVED * min(before_kw, heat_kw) > 0:
            fallen[number] = before_kw - after_kw
    # A loop that is fed by a relieved one has its sources counted there.
    relieved = {source.name for number in fallen for source in loops[number].metered}
    fed = [
        n for n, loop in enumerate(loops) if loop.kind == "heating" and relieved & {name for _, name in loop.sources}
    ]
    return dict.fromkeys(fed, 0.0) | fallen


def useful_share(offered_kw: FloatArray, load_kw: FloatArray, relief_kw: float) -> float:
    """The share s of the heat for which mean(min(s · offered, load)) is the relief that was measured."""
    shares = np.linspace(0, 1, 101)
    expected_kw = np.array([np.minimum(share * offered_kw, load_kw).mean() for share in shares])
    return (
        1.0 if relief_kw >= _NEAR_ENOUGH * expected_kw[-1] else float(shares[np.searchsorted(expected_kw, relief_kw)])
    )
