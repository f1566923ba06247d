"""Which of the building's circuits stay on in a grid outage, and how they return."""

import math
from collections.abc import Set
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.control.operation.islanding import OutageStep
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import columns
from cosim.hosts.energyplus.buildings.switches import CIRCUITS, STAGES, Circuit, Levels, use_of
from cosim.hosts.energyplus.plant.fit import plant_input_kw
from cosim.hosts.energyplus.plant.sources import ELECTRIC
from cosim.hosts.inputs import Inputs
from cosim.plant.resilience import END_USES, RECOVERY_HOURS, EndUse
from cosim.system.critical_load import ZONES_THERMAL

_OUTSIDE: dict[EndUse, str] = {"lights": "ExteriorLights", "plugs": "ExteriorEquipment"}
"""The end uses that can be dimmed, with the meter of what stops at their first cut."""
_AIR, _PLANT = Circuit("air_loops"), Circuit("plant")
_OTHER_AIR, _OTHER_PLANT = Circuit("air_loops", False), Circuit("plant", False)
_HVAC = _AIR, _PLANT, _OTHER_AIR, _OTHER_PLANT
_LUMPS = tuple(circuit for circuit in CIRCUITS if circuit.use not in _OUTSIDE)
_TRACE_KW, _NEARLY_ALL = 1e-3, 1 - 1e-9
_UNSEEN_RESTART = 2.0  # times the usual peak, where the period ends before the dark baseline shows one. A judgement


def _end_uses_kw(building: Building, readings: pd.DataFrame) -> dict[EndUse, FloatArray]:
    power_kw = columns(readings, "group", range(len(building.groups)), "power")
    found = {use: power_kw @ [use_of(group) == use for group in building.groups] for use in END_USES}

    def metered_kw(*uses: str) -> FloatArray:
        return np.asarray(columns(readings, "meter", uses).sum(axis=1))

    coils_kw = metered_kw("Cooling", "Heating")
    sources_kw = np.minimum(plant_input_kw(building.loops.used, readings, ELECTRIC), coils_kw)
    found["plant"] += sources_kw + metered_kw("Pumps", "HeatRejection", "WaterSystems")
    found["air_loops"] += metered_kw("Fans", "Humidifier", "HeatRecovery") + coils_kw - sources_kw
    found["refrigeration"] += metered_kw("Refrigeration")
    return found


class Choice(NamedTuple):
    levels: Levels
    load_kw: float
    """What is expected."""
    thermal_share: float
    is_spare: bool
    """Whether some of the load is there by `serve_spare` alone."""
    is_short: bool
    """Whether critical load is off for lack of supply."""
    hvac_shed_kw: float


class Shedding:
    """Chooses from each circuit's power in the baseline's runs. Steps come in turn."""

    def __init__(self, building: Building, baseline: Baseline, inputs: Inputs) -> None:
        self._inputs, self._resilience, readings = inputs, building.site.resilience, baseline.idle
        order = self._resilience.full_shed_order[::-1]
        self._kept_first = [Circuit(use, is_critical) for is_critical in (True, False) for use in order]
        usual_kw, dark_kw = _end_uses_kw(building, readings), _end_uses_kw(building, baseline.readings)
        zones_kw = usual_kw if baseline.critical is None else _end_uses_kw(building, baseline.critical)
        self._kw = {c: zones_kw[c.use] if c.is_critical else usual_kw[c.use] - zones_kw[c.use] for c in CIRCUITS}
        self._surge_kw = {
            c: (dark_kw[c.use] - usual_kw[c.use])
            * (kw.sum() / total if (total := usual_kw[c.use].sum()) else c.is_critical)
            for c, kw in self._kw.items()
        }
        """How far each lies above its usual power in the dark baseline."""
        for each in self._kw, self._surge_kw:  # other zones load the critical zones' plant, which cannot refuse them
            each[_OTHER_AIR], each[_OTHER_PLANT] = each[_OTHER_AIR] + each[_OTHER_PLANT], each[_OTHER_PLANT] * 0
        self._outside_kw = {
            Circuit(use, baseline.critical is None): readings[f"meter {name}"].to_numpy()
            for use, name in _OUTSIDE.items()
        }
        self._zones_share = np.zeros(len(readings)) + np.asarray(inputs.loads.get(ZONES_THERMAL, 1.0))
        self._chilled_kw = inputs.loads["cooling_kw"].to_numpy()
        self._cooling_kw = self._chilled_kw + readings["meter Cooling"].to_numpy()
        self._unswitched_kw = inputs.critical_load.whole_kw - sum(usual_kw.values()) - sum(self._outside_kw.values())
        self._first = self._last = -2
        self._levels: Levels = dict.fromkeys(CIRCUITS, 1.0)
        self._share_off = dict.fromkeys(CIRCUITS, 0.0)

    def _steps(self, hours: float) -> int:
        return math.ceil(hours / self._inputs.timeline.step_hours - 1e-9)

    def _begin(self, step: int) -> None:
        is_down, day = self._inputs.is_grid_down, self._steps(RECOVERY_HOURS)
        end = step + int(np.append(is_down[step:], False).argmin())
        days = slice(max(step - day, 0), end + day)
        least = _UNSEEN_RESTART if end + self._steps(1) > len(is_down) else 1.0
        self._restart_kw = {
            c: float(np.maximum(least * kw[days], kw[days] + self._surge_kw[c][days]).max())
            for c, kw in self._kw.items()
        }
        self._cools = {"air_loops": self._cooling_kw[days].any(), "plant": self._chilled_kw[days].any()}
        self._first, self._drift_kw, self._owed = step, 0.0, set[Circuit]()
        self._levels = self.returning(step) or dict.fromkeys(CIRCUITS, 1.0)
        self._off_until, self._cut_until = dict.fromkeys(CIRCUITS, 0), dict.fromkeys(CIRCUITS, 0)

    def choose(self, step: int, outage: OutageStep) -> Choice:
        if step != self._last + 1:
            self._begin(step)
        off = {circuit for circuit, until in self._off_until.items() if step < until}
        while True:
            # With the plant off, recovered heat and stored cooling carry no load, so the others must fit again.
            share = self._thermal_share(step, off)
            levels = self._fitting(step, outage, share, off)
            lost = {circuit for circuit in _HVAC if not levels[circuit]}
            lost |= {circuit._replace(use="plant") for circuit in lost}  # it then has nothing to serve
            if lost <= off:
                break
            off |= lost
        self._remember(step, levels)
        load, load_kw = outage.load, max(self._usual_kw(step, levels) + self._drift_kw, 0.0)
        lacks_supply = outage.most_supply_kw(max(share, load.thermal_share)) < load.critical_kw - _TRACE_KW
        cut = {c for c in CIRCUITS if c.is_critical and levels[c] < 1 and self._restart_kw[c] > _TRACE_KW}
        dropped = {circuit for circuit in _LUMPS if self._off_until[circuit] == step + self._hold_steps}
        self._owed = cut & (self._owed | dropped if lacks_supply else self._owed)
        is_short = lacks_supply or bool(self._owed if load.is_capped else cut)
        is_spare = outage.spare_limit_kw(share) > max(load.critical_kw, load_kw - 2 * _TRACE_KW)
        hvac_kw = sum(self._kw[circuit].item(step) * (1 - levels[circuit]) for circuit in _HVAC)
        return Choice(levels, load_kw, share, is_spare, is_short, max(hvac_kw, 0.0))

    @property
    def _hold_steps(self) -> int:
        return max(self._steps(self._resilience.min_off_hours), 1)

    def _thermal_share(self, step: int, off: Set[Circuit]) -> float:
        share = float(self._zones_share[step])
        return 0.0 if _PLANT in off else share if _OTHER_AIR in off else 1.0

    def _fitting(self, step: int, outage: OutageStep, share: float, off: Set[Circuit]) -> Levels:
        levels, spare_kw = dict.fromkeys(CIRCUITS, 0.0), outage.spare_limit_kw(share)
        running_kw, starting_kw = (outage.critical_limit_kw(share, h) for h in (0.0, self._resilience.min_off_hours))
        load_kw = self._unswitched_kw.item(step) + self._drift_kw - _TRACE_KW
        for circuit in self._kept_first:
            if not circuit.is_critical and any(levels[each] < 1 for each in CIRCUITS if each.is_critical):
                break
            is_on, kw = bool(self._levels[circuit]), self._kw[circuit].item(step)
            limit_kw = (running_kw if is_on else starting_kw) * circuit.is_critical
            if circuit.use != "plugs" or not (lost := self._lost_cooling(circuit, off)):
                limit_kw = max(limit_kw, spare_kw)
            elif outage.load.is_capped and min(map(self._kept_first.index, lost)) < self._kept_first.index(circuit):
                continue  # it is not critical, and would only fill the room that the cooling left
            if circuit in off or limit_kw <= max(load_kw, 0):
                continue
            if circuit.use in _OUTSIDE:
                outside_kw = self._outside_kw[circuit].item(step) if circuit in self._outside_kw else 0.0
                is_whole = load_kw + kw + outside_kw <= limit_kw and step >= self._cut_until[circuit]
                levels[circuit] = 1.0 if is_whole else min((limit_kw - load_kw) / max(kw, _TRACE_KW), _NEARLY_ALL)
                load_kw += kw * levels[circuit] + outside_kw * is_whole
            # What has been off starts at full power, as the zones have drifted.
            elif load_kw + (kw := kw if is_on else self._restart_kw[circuit]) <= limit_kw:
                levels[circuit], load_kw = 1.0, load_kw + kw
        return levels

    def _lost_cooling(self, circuit: Circuit, off: Set[Circuit]) -> list[Circuit]:
        """The circuits that are off, and that would cool the same zones."""
        return [c for c in _HVAC if c in off and c.is_critical == circuit.is_critical and self._cools[c.use]]

    def _remember(self, step: int, levels: Levels) -> None:
        before, count = self._levels, step - self._first + 1
        if self._differ(before, levels):
            restarted = (circuit for circuit in _LUMPS if levels[circuit] and not before[circuit])
            self._drift_kw = sum(self._restart_kw[each] - self._kw[each].item(step) for each in restarted)
        for circuit, level in levels.items():
            if level < 1 <= before[circuit]:
                self._cut_until[circuit] = step + self._hold_steps
            if before[circuit] and not level:
                self._off_until[circuit] = step + self._hold_steps
            self._share_off[circuit] = 0.0 if level else (self._share_off[circuit] * (count - 1) + 1) / count
        self._levels, self._last = levels, step

    def _differ(self, one: Levels, other: Levels) -> bool:
        return any(one[circuit] != other[circuit] for circuit in _LUMPS if self._restart_kw[circuit] > _TRACE_KW)

    def _usual_kw(self, step: int, levels: Levels) -> float:
        load_kw = sum(self._kw[circuit].item(step) * level for circuit, level in levels.items())
        load_kw += sum(kw.item(step) for circuit, kw in self._outside_kw.items() if levels[circuit] == 1)
        return float(self._unswitched_kw[step] + load_kw)

    def correct(self, step: int, levels: Levels, metered_kw: float) -> None:
        """`levels` are those of that step, which under an FMU is not the last that was chosen."""
        if not self._differ(levels, self._levels):
            self._drift_kw = metered_kw - self._usual_kw(step, levels)

    def returning(self, step: int) -> Levels | None:
        """After an outage, while some conditioning still waits for its stage. Plug loads wait for the last."""
        hours, span = (step - self._last - 1) * self._inputs.timeline.step_hours, self._resilience.return_hours
        staged = _OTHER_AIR if self._resilience.critical_zones else _AIR
        if not 0 <= hours < span - 1e-9 or self._levels[staged]:
            return None
        plugs, stage = staged._replace(use="plugs"), int(hours / span * (STAGES - 1) + 1e-9) + 1
        return dict.fromkeys(CIRCUITS, 1.0) | {staged: stage / STAGES, plugs: self._levels[plugs]}

    def restart_kw(self, step: int) -> float:
        """The further load to expect after an outage: each circuit's in the dark baseline, by how long it was off."""
        levels, total_kw = self.returning(step) or {}, 0.0
        for circuit, share in self._share_off.items():
            kw = self._kw[circuit].item(step)
            total_kw += (kw + share * self._surge_kw[circuit].item(step)) * levels.get(circuit, 1.0) - kw
        return total_kw
