"""The zones' thermostats, as far as `[thermal_mass]` moves them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.equipment.shapes.setpoint import Mode
from cosim.hosts.energyplus.buildings.building import SETPOINTS, Building
from cosim.hosts.energyplus.buildings.series import columns, setpoints_c
from cosim.hosts.energyplus.runtime.engine import RELEASE, Output

_SAME_K = 0.1  # a setpoint this near its occupied level is not set back
# The engine's third-order scheme answers a jump in setpoint with loads of 11/6, −7/6 and 1/3 of the air's heat. That
# overshoot would set a short demand window's peak. It vanishes if each step leaves over 7/11 of the way still to go.
_LEFT_PER_STEP, _ARRIVED_K = 0.65, 0.02
_LEAST_GAP_K = 0.5  # between a zone's two setpoints, since the engine stops if they cross. A judgement


def thermostat_outputs(building: Building) -> list[Output]:
    """A zone with no thermostat has no such actuator."""
    return [
        ((*SETPOINTS[mode], building.zones.names[zone]), False)
        for mode, zones in building.moved_zones.items()
        for zone in zones
    ]


class Thermostats:
    """Offsets count from the setpoints in the baseline's `readings`, so that a change never builds on itself."""

    def __init__(self, building: Building, readings: pd.DataFrame) -> None:
        self._zones, tariff = building.moved_zones, building.site.tariff
        self._all_zones = zones = list(dict.fromkeys(zone for each in self._zones.values() for zone in each))
        self._places = {mode: [zones.index(zone) for zone in each] for mode, each in self._zones.items()}
        low_c, high_c = setpoints_c(readings, zones)
        self._usual_c: dict[Mode, FloatArray] = {"heating": low_c, "cooling": high_c}
        people = columns(readings, "zone", zones, "people")
        self._weights = people.max(axis=0, initial=0) * [building.zones.multiplier[zone] for zone in zones]
        self._left = _LEFT_PER_STEP * bool(tariff.demand and tariff.window_minutes(building.timeline.step_minutes) < 60)
        self._step, self._eased_c = -1, dict[str, float]()
        self._is_live: dict[Mode, BoolArray] = {}
        for mode, places in self._places.items():
            is_chosen = np.isin(np.arange(len(zones)), places)
            self._is_live[mode] = is_chosen & _is_not_set_back(high_c if mode == "cooling" else -low_c, people)

    def share(self, mode: Mode) -> FloatArray:
        """For each step: of the zones that ever move, those that may now, weighted by their people."""
        is_live = self._is_live[mode]
        return np.asarray(is_live @ self._weights / (is_live.any(axis=0) @ self._weights or 1))

    def values(self, step: int, offsets_c: Mapping[str, float], rises_c: Mapping[str, float] = {}) -> list[float]:
        """In the order of `thermostat_outputs`. Steps come in turn, and going back starts afresh.

        `rises_c` is what curtailment adds to each zone's cooling setpoint.
        """
        before_c = self._eased_c if step > self._step else {}
        gaps_k = {mode: (before_c.get(mode, 0.0) - offsets_c.get(mode, 0.0)) * self._left for mode in self._places}
        offsets_c = {mode: offsets_c.get(mode, 0.0) + gap * (abs(gap) > _ARRIVED_K) for mode, gap in gaps_k.items()}
        self._step, self._eased_c = step, offsets_c
        low_c, high_c = (self._usual_c[mode][step] for mode in ("heating", "cooling"))
        cooling_k, heating_k = (
            offsets_c.get(mode, 0.0) * (self._is_live[mode][step] if mode in self._is_live else np.zeros(len(low_c)))
            for mode in ("cooling", "heating")
        )
        if rises_c:
            cooling_k = cooling_k + np.array([rises_c.get(zone, 0.0) for zone in self._all_zones])
        cooling_c = np.fmax(high_c + cooling_k, np.fmin(low_c + _LEAST_GAP_K, high_c))
        heating_c = np.fmin(low_c + heating_k, np.fmax(cooling_c - _LEAST_GAP_K, low_c))
        moved = {"cooling": np.where(cooling_k, cooling_c, RELEASE), "heating": np.where(heating_k, heating_c, RELEASE)}
        return [value for mode, places in self._places.items() for value in moved[mode][places].tolist()]


def _is_not_set_back(setpoints: FloatArray, people: FloatArray) -> BoolArray:
    """[step, zone], for setpoints that rise when they are set back. Without a setback, people must be there."""
    is_live = np.zeros(setpoints.shape, dtype=bool)
    for zone, (values, count) in enumerate(zip(setpoints.T, people.T, strict=True)):
        if (weights := count * np.isfinite(values)).any():
            order = np.argsort(values)
            occupied = values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]
            is_set_back = ~(values <= occupied + _SAME_K)
            is_live[:, zone] = ~is_set_back if is_set_back.any() else count > 0
    return is_live
