"""The zones' setpoints, as far as `[thermal_mass]` and curtailment move them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.equipment.shapes.engine import Names
from cosim.equipment.shapes.setpoint import Mode
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import columns, setpoints_c
from cosim.hosts.energyplus.models.thermostats import SINGLE
from cosim.hosts.energyplus.runtime.engine import RELEASE, Output

_SAME_K = 0.1  # a setpoint this near its occupied level is not set back
# The engine's third-order scheme answers a jump in setpoint with loads of 11/6, −7/6 and 1/3 of the air's heat. That
# overshoot would set a short demand window's peak. It vanishes if each step leaves over 7/11 of the way still to go.
_LEFT_PER_STEP, _ARRIVED_K = 0.65, 0.02
_LEAST_GAP_K = 0.5  # between a zone's two setpoints, since the engine stops if they cross. A judgement


def _actuators(building: Building) -> dict[Names, list[int]]:
    """With the places in `moved_setpoints` that each serves."""
    found: dict[Names, list[int]] = {}
    for place, (mode, zone) in enumerate(building.moved_setpoints):
        for names in building.thermostats.actuators(mode, zone):
            found.setdefault(names, []).append(place)
    return found


def setpoint_outputs(building: Building) -> list[Output]:
    """A zone with no thermostat has no such actuator."""
    return [(names, False) for names in _actuators(building)]


class Offsets:
    """They count from the setpoints in the baseline's `readings`, so that a change never builds on itself."""

    def __init__(self, building: Building, readings: pd.DataFrame) -> None:
        moved, tariff = building.moved_setpoints, building.site.tariff
        self._zones = zones = list(dict.fromkeys(zone for _, zone in moved))
        self._places = np.array([zones.index(zone) + len(zones) * (mode == "heating") for mode, zone in moved], int)
        self._first, self._last = ([places[end] for places in _actuators(building).values()] for end in (0, -1))
        self._low_c, self._high_c = setpoints_c(readings, zones)
        control_types = readings.reindex(columns=[f"zone {zone} control type" for zone in zones]).to_numpy(float)
        # A cutout moves each setpoint toward the other.
        gaps_k = [max(_LEAST_GAP_K, 2 * building.thermostats.of[zone].cutout_k + _SAME_K) for zone in zones]
        self._gap_k = np.where(control_types == SINGLE, -np.inf, gaps_k)
        people = columns(readings, "zone", zones, "people")
        self._weights = people.max(axis=0, initial=0) * [building.zones.multiplier[zone] for zone in zones]
        self._left = _LEFT_PER_STEP * bool(tariff.demand and tariff.window_minutes(building.timeline.step_minutes) < 60)
        self._step, self._eased_c = -1, dict[str, float]()
        self._is_live: dict[Mode, BoolArray] = {
            mode: np.isin(zones, chosen) & _is_not_set_back(self._high_c if mode == "cooling" else -self._low_c, people)
            for mode, chosen in building.moved_zones.items()
        }
        self._unmoved_k = self.moved_k = [0.0] * len(moved)
        """For each of `moved_setpoints`, in the last step that was asked for."""

    def share(self, mode: Mode) -> FloatArray:
        """For each step: of the zones that ever move, those that may now, weighted by their people."""
        is_live = self._is_live[mode]
        return np.asarray(is_live @ self._weights / (is_live.any(axis=0) @ self._weights or 1))

    def values(self, step: int, offsets_c: Mapping[str, float], rises_c: Mapping[str, float] = {}) -> list[float]:
        """In the order of `setpoint_outputs`. Steps come in turn, and going back starts afresh.

        `rises_c` is what curtailment adds to each zone's cooling setpoint.
        """
        before_c = self._eased_c if step > self._step else {}
        gaps_k = {mode: (before_c.get(mode, 0.0) - offsets_c.get(mode, 0.0)) * self._left for mode in self._is_live}
        offsets_c = {mode: offsets_c.get(mode, 0.0) + gap * (abs(gap) > _ARRIVED_K) for mode, gap in gaps_k.items()}
        self._step, self._eased_c, self.moved_k = step, dict(offsets_c), self._unmoved_k
        if not (any(offsets_c.values()) or any(rises_c.values())):
            return [RELEASE] * len(self._first)
        low_c, high_c, gap_k = self._low_c[step], self._high_c[step], self._gap_k[step]
        cooling_k, heating_k = (
            offsets_c[mode] * self._is_live[mode][step] if mode in offsets_c else np.zeros(len(low_c))
            for mode in ("cooling", "heating")
        )
        cooling_k = cooling_k + np.array([rises_c.get(zone, 0.0) for zone in self._zones])
        cooling_c = np.maximum(high_c + cooling_k, np.fmin(np.nan_to_num(low_c + gap_k, nan=-np.inf), high_c))
        heating_c = np.minimum(low_c + heating_k, np.fmax(np.nan_to_num(cooling_c - gap_k, nan=np.inf), low_c))
        usual_c, moved_c = (np.concatenate(each)[self._places] for each in ((high_c, low_c), (cooling_c, heating_c)))
        self.moved_k = np.nan_to_num(moved_c - usual_c).tolist()
        moved_c[moved_c == usual_c] = RELEASE
        return list(np.where(np.isnan(moved_c[self._first]), moved_c[self._last], moved_c[self._first]).tolist())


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
