"""What the model's own chillers did, and whether they kept to their commands."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.unit import identifier
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import columns
from cosim.hosts.energyplus.chillers.staging import RISE
from cosim.hosts.energyplus.plant.plantcheck import Comparison

_HUMIDITY = "occupied_humidity_percent"
_OVER_LIMIT = 0.05  # a judgement: of the limited steps' cooling, since a limit follows the last substep's load
_LEAST_RISE = 0.5  # a judgement: of what was asked, since a loop at rest or beyond its plant does not follow
_TRACE_KW = 0.01


def _column(name: str) -> str:
    return f"{identifier(name)}_cooling_kw"


def chiller_columns(building: Building, readings: pd.DataFrame, people: FloatArray) -> dict[str, Any]:
    """For the timeseries, be it of the baseline or the closed loop. `people` is [step, zone]."""
    found: dict[str, Any] = {_column(each.name): readings[each.probe_name] for each in building.chillers}
    if building.site.chiller.reset_c:
        humidity = columns(readings, "zone", list(building.zones.names), "humidity")
        people = people * [building.zones.multiplier[zone] for zone in building.zones.names]
        felt = (humidity * people).sum(axis=1) / np.maximum(people.sum(axis=1), 1e-9)
        found |= {RISE: readings.get(RISE, 0.0), _HUMIDITY: felt}
    return found


def chiller_summary(building: Building, timeseries: pd.DataFrame) -> dict[str, Any]:
    hours = building.timeline.step_hours

    def both(column: str, **figures: Any) -> dict[str, float]:
        cases = ((prefix, timeseries[f"{prefix}{column}"]) for prefix in ("", "baseline_"))
        return {f"{prefix}{key}": float(of(values)) for prefix, values in cases for key, of in figures.items()}

    def work(name: str) -> dict[str, float]:
        return both(
            _column(name), cooling_kwh=lambda kw: kw.sum() * hours, hours=lambda kw: (kw > _TRACE_KW).sum() * hours
        )

    found: dict[str, Any] = {"chillers": {each.name: work(each.name) for each in building.chillers}}
    if building.site.chiller.reset_c:
        rise_k = timeseries[RISE]
        humidity = both(
            _HUMIDITY,
            mean_humidity_percent=lambda each: each.sum() / max((each > 0).sum(), 1),
            highest_humidity_percent=lambda each: each.max(),
        )
        found["chilled_water_reset"] = {
            "hours": float((rise_k > 0).sum() * hours),
            "most_k": float(rise_k.max()),
            **humidity,
        }
    return {key: value for key, value in found.items() if value}


def obeyed(building: Building, usual: pd.DataFrame, readings: pd.DataFrame) -> Iterator[Comparison]:
    hours = building.timeline.step_hours
    for chiller in building.chillers:
        limit_kw, made_kw = readings[f"limit {chiller.name}"], readings[chiller.probe_name]
        if (is_limited := limit_kw.notna()).any():
            made_kwh, within_kwh = (
                float(kw[is_limited].sum() * hours) for kw in (made_kw, np.minimum(made_kw, limit_kw))
            )
            problem = (
                f"Self-check: {chiller.name} made {made_kwh - within_kwh:,.0f} kWh of cooling above its limit, so the "
                "command was not fully obeyed. Look for controls in the model that drive it."
            )
            is_off = made_kwh - within_kwh > _OVER_LIMIT * made_kwh + 1
            yield Comparison(
                f"Cooling of {chiller.name} while limited", made_kwh, within_kwh, "kWh", problem * bool(is_off)
            )
    for number, loop in enumerate(building.loops.used) if building.site.chiller.reset_c else ():
        is_raised = (readings[RISE] > 0) & (readings[f"loop {number} load"] > _TRACE_KW)
        if loop.kind == "cooling" and is_raised.any():
            name = f"loop {number} supply"
            rise_k, asked_k = (float(each[is_raised].mean()) for each in (readings[name] - usual[name], readings[RISE]))
            problem = (
                f"Self-check: the water of loop {loop.name} was to be {asked_k:.1f} K warmer, and was {rise_k:.1f} K. "
                "Look for controls in the model that set its temperature, or remove chiller.reset_c."
            )
            yield Comparison(f"Rise of {loop.name}", rise_k, asked_k, "K", problem * (rise_k < _LEAST_RISE * asked_k))
