"""Whether what was commanded shows in the engine's outputs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import sensed_c
from cosim.hosts.energyplus.plant.plantcheck import Comparison

# Judgements, which tell a command that is ignored from one that a slow building or a short loop trims.
_LEAST_GIVEN, _LEAST_MOVED = 0.5, 0.05  # of what was asked
_TRACE_KWH, _TRACE_DEGREE_HOURS = 1.0, 2.0
_HELD_K = 0.6  # a zone this near its setpoint in the baseline is held there by its plant


def acted(building: Building, baseline: Baseline, readings: pd.DataFrame, is_calm: BoolArray) -> Iterator[Comparison]:
    """`is_calm` marks the steps that no grid outage has disturbed."""
    hours = building.timeline.step_hours
    for key, unit in baseline.site.equipment.by_key.items():
        if f"asked {key}" not in readings:
            continue
        asked_kw, given_kw = (readings[f"{stage} {key}"].to_numpy() for stage in ("asked", "given"))
        if (asked_kwh := float(np.abs(asked_kw).sum() * hours)) > _TRACE_KWH:
            given_kwh = float(given_kw @ np.sign(asked_kw) * hours)
            problem = (
                f"Self-check: {key} was asked for {asked_kwh:,.0f} kWh, and EnergyPlus shows {given_kwh:,.0f}. "
                f"Look for controls in the model that override the {unit.label} or take its load."
            )
            is_off = given_kwh < _LEAST_GIVEN * asked_kwh
            yield Comparison(f"Output of {key}, against its commands", given_kwh, asked_kwh, "kWh", problem * is_off)
    for mode in dict.fromkeys(mode for mode, _ in building.moved_setpoints):
        zones = [zone for own, zone in building.moved_setpoints if own == mode]
        usual_c, setpoints_c = sensed_c(baseline.readings, zones), baseline.setpoints_c(zones)[mode == "cooling"]
        near_k = _HELD_K + np.array([building.thermostats.of[zone].cutout_k for zone in zones])
        asked_k = readings[[f"moved {mode} {zone}" for zone in zones]].abs().to_numpy()
        asked_k = asked_k * (np.abs(usual_c - setpoints_c) < near_k) * is_calm[:, None]
        moved_k = np.abs(sensed_c(readings, zones) - usual_c) * (asked_k > 0)
        asked, moved = asked_k.sum(axis=0) * hours, moved_k.sum(axis=0) * hours
        is_still = (asked > _TRACE_DEGREE_HOURS) & (moved < _LEAST_MOVED * asked)
        names = [building.zones.names[zones[place]] for place in np.flatnonzero(is_still)]
        problem = (
            f"Self-check: the {mode} setpoints were moved, but the temperature did not follow in "
            f"{', '.join(names[:3])}{f' and {len(names) - 3} more' * (len(names) > 3)}. Their equipment may have "
            "setpoints of its own, or no capacity to spare. Leave them out of the measure's zones."
        )
        if asked.any():
            name = f"Zones' move, against their {mode} setpoints'"
            yield Comparison(name, float(moved.sum()), float(asked.sum()), "K·h", problem * bool(names))
