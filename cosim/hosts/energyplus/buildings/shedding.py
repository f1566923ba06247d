"""Switching the building's own loads off in a grid outage."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.equipment.shapes.engine import ANY_NUMBER, PREFIX, Names
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import columns
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.gains import LIGHTS, SERVERS, Group, is_electric, schedules_of
from cosim.hosts.energyplus.models.objects import add_dimmer
from cosim.hosts.energyplus.plant.fit import plant_input_kw
from cosim.hosts.energyplus.plant.sources import ELECTRIC
from cosim.hosts.energyplus.runtime.engine import RELEASE, Output
from cosim.plant.resilience import END_USES, EndUse

_FORCE_OFF, _LOOP_OFF = 1.0, 0.0  # the engine's codes for an air loop and for a plant loop
_BY_AVAILABILITY: dict[str, EndUse] = {
    "ZoneHVAC:": "air_loops",
    "Fan:": "air_loops",
    "AirLoopHVAC:Unitary": "air_loops",  # a humidistat runs their coils with the loop and the fan off
    "AirConditioner:VariableRefrigerantFlow": "air_loops",
    "AvailabilityManager:Night": "air_loops",  # they start fans whatever the fans' own schedules say
    "AvailabilityManager:OptimumStart": "air_loops",
    "Humidifier:": "air_loops",
    "HeatExchanger:AirToAir": "air_loops",
    "EvaporativeCooler:": "air_loops",
    "ZoneCoolTower": "air_loops",
    "WaterHeater:HeatPump": "plant",
    "Refrigeration:": "refrigeration",
}
_AVAILABILITY = "availability_schedule_name", "applicability_schedule_name"
_HEATERS = {
    "WaterHeater:Mixed": ("setpoint_temperature_schedule_name",),
    "WaterHeater:Stratified": tuple(f"heater_{number}_setpoint_temperature_schedule_name" for number in (1, 2)),
}
_VENTILATION = {"ZoneVentilation:DesignFlowRate": "ventilation_type", "ZoneEarthtube": "earthtube_type"}
_OUTSIDE: dict[EndUse, str] = {"lights": "Lights", "plugs": "Equipment"}
_APPLIANCES = "GasEquipment", "HotWaterEquipment", "SteamEquipment"
_TRACE_KW = 1e-3

Levels = dict[EndUse, float]
"""The share of each end use that stays on."""


def _use_of(group: Group) -> EndUse:
    """Servers go with the air loops, or they would heat their rooms until the engine stops."""
    return "air_loops" if group.kind == SERVERS else "lights" if group.meter == LIGHTS else "plugs"


class Switches:
    """Adds what sheds each end use to the model. `dimmers` are those of its groups, if it has them already."""

    def __init__(self, building: Building, dimmers: Sequence[Names] = ()) -> None:
        self._model = model = building.model
        dimmers = dimmers or [add_dimmer(model, group, number) for number, group in enumerate(building.groups)]
        self._group_uses = [_use_of(group) for group in building.groups]
        self._schedules = schedules_of(model)
        self._held = {key for _, _, key in building.held_actuators}
        self._copies: dict[tuple[EndUse, str], Names] = {}
        self._switches = list(dict.fromkeys(self._found()))
        self.outputs: list[Output] = [(names, True) for names in dimmers]
        self.outputs += [(names, False) for _, names, _ in self._switches]

    def _found(self) -> Iterator[tuple[EndUse, Names, float]]:
        """(end use, actuator, its value for off)"""
        model = self._model
        for entry in model.all("AirLoopHVAC"):
            yield "air_loops", ("AirLoopHVAC", "Availability Status", entry.name), _FORCE_OFF
        for entry in (*model.all("PlantLoop"), *model.all("CondenserLoop")):
            yield "plant", ("Plant Loop Overall", "On/Off Supervisory", entry.name), _LOOP_OFF
        for kind in model.kinds():
            # A loop that is off does not stop its fans and pumps.
            for entry in model.all(kind) if kind.startswith(("Pump:", "HeaderedPumps:")) else ():
                yield "plant", ("Pump", "Pump Mass Flow Rate", entry.name), 0.0
            use = next((use for start, use in _BY_AVAILABILITY.items() if kind.startswith(start)), None)
            if use and (field := next((name for name in model.fields(kind) if name.endswith(_AVAILABILITY)), None)):
                yield from self._through_schedule(use, model.all(kind), field)
        for kind, fields in _HEATERS.items():
            heaters = [entry for entry in model.all(kind) if text(entry, "heater_fuel_type").lower() == "electricity"]
            for field in fields:
                yield from self._through_schedule("plant", heaters, field)
        for kind, field in _VENTILATION.items():
            fanned = [entry for entry in model.all(kind) if text(entry, field).lower() not in ("", "natural")]
            yield from self._through_schedule("air_loops", fanned, "schedule_name")
        yield from self._through_schedule("lights", model.all("Exterior:Lights"), "schedule_name")
        outside = [e for e in model.all("Exterior:FuelEquipment") if text(e, "fuel_use_type").lower() == "electricity"]
        # Other appliances need power too, and would overheat rooms whose fans have stopped.
        others = [
            *(e for kind in _APPLIANCES for e in model.all(kind)),
            *filterfalse(is_electric, model.all("OtherEquipment")),
        ]
        yield from self._through_schedule("plugs", [*outside, *others], "schedule_name")

    def _through_schedule(self, use: EndUse, entries: list[Any], field: str) -> Iterator[tuple[EndUse, Names, float]]:
        """Each gets a copy of its schedule, since the schedule may serve others too."""
        for entry in entries:
            if entry.name.startswith(PREFIX) or (key := text(entry, field).upper()) in self._held:
                continue
            if (use, key) not in self._copies:
                name, schedule = f"{PREFIX} switch {len(self._copies)}", self._schedules.get(key)
                if schedule is None:
                    self._model.add("Schedule:Constant", name, ANY_NUMBER, 1)
                else:
                    self._model.copy(schedule, name)
                self._copies[use, key] = schedule.obj_type if schedule else "Schedule:Constant", "Schedule Value", name
            setattr(entry, field, self._copies[use, key][2])
            yield use, self._copies[use, key], 0.0

    def values(self, levels: Mapping[EndUse, float], schedules: Sequence[float]) -> list[float]:
        """In the order of `outputs`, from the groups' usual schedule values. What has no dimmer is on or off."""
        each = zip(self._group_uses, schedules, strict=True)
        dimmed = [value * levels[use] if levels[use] < 1 else RELEASE for use, value in each]
        return dimmed + [off if levels[use] < 1 else RELEASE for use, _, off in self._switches]

    def dark(self, is_down: BoolArray) -> dict[Output, FloatArray]:
        """The plan for a building that has no power of its own."""
        values = self.values(dict.fromkeys(END_USES, 0.0), [0.0] * len(self._group_uses))
        return {output: np.where(is_down, value, RELEASE) for output, value in zip(self.outputs, values, strict=True)}


def _end_uses_kw(building: Building, readings: pd.DataFrame) -> dict[EndUse, FloatArray]:
    power_kw = columns(readings, "group", range(len(building.groups)), "power")
    found = {use: power_kw @ [_use_of(group) == use for group in building.groups] for use in END_USES}

    def metered_kw(*uses: str) -> FloatArray:
        return np.asarray(columns(readings, "meter", uses).sum(axis=1))

    coils_kw = metered_kw("Cooling", "Heating")
    sources_kw = np.minimum(plant_input_kw(building.loops.used, readings, ELECTRIC), coils_kw)
    found["plant"] += sources_kw + metered_kw("Pumps", "HeatRejection", "WaterSystems")
    found["air_loops"] += metered_kw("Fans", "Humidifier", "HeatRecovery") + coils_kw - sources_kw
    found["refrigeration"] += metered_kw("Refrigeration")
    return found


class Shedding:
    """Chooses what stays on, from each end use's power in `readings`. `dark` is the baseline with the outages."""

    def __init__(self, building: Building, readings: pd.DataFrame, dark: pd.DataFrame) -> None:
        self._kept_first = building.site.resilience.full_shed_order[::-1]
        self._kw, self._dark_kw = _end_uses_kw(building, readings), _end_uses_kw(building, dark)
        self._outside_kw = {use: readings[f"meter Exterior{name}"].to_numpy() for use, name in _OUTSIDE.items()}
        self._total_kw = readings["grid_kw"].to_numpy()
        self.levels: Levels = dict.fromkeys(END_USES, 1.0)
        self._drift_kw, self._steps = 0.0, 0
        self._share_off = dict.fromkeys(END_USES, 0.0)

    def restart_kw(self, step: int) -> float:
        """The further load to expect after an outage: each end use's in the dark baseline, by how long it was off."""
        each = self._share_off.items()
        return float(sum(share * (self._dark_kw[use].item(step) - self._kw[use].item(step)) for use, share in each))

    def choose(self, step: int, limit_kw: float, plant_off_limit_kw: float) -> float:
        """Sets `levels`, so that the load stays within a limit if it can. Returns the load that is expected.

        With the plant off the limit may be lower, since recovered heat and stored cooling then carry no load.
        """
        before, levels = self.levels, self._fitting(step, limit_kw, frozenset())
        if not levels["plant"] and plant_off_limit_kw < limit_kw:
            levels = self._fitting(step, plant_off_limit_kw, frozenset({"plant"}))
        self.levels = levels
        if not levels["air_loops"]:  # the plant then has nothing to serve
            self.levels = self._fitting(step, plant_off_limit_kw, frozenset({"plant", "air_loops"}))
        if self._has_switched(before):
            self._drift_kw = 0.0
        self._steps += 1
        for use, share in self._share_off.items():
            self._share_off[use] = 0.0 if self.levels[use] else (share * (self._steps - 1) + 1) / self._steps
        return max(self._usual_kw(step, self.levels) + self._drift_kw, 0.0)

    def _fitting(self, step: int, limit_kw: float, off: frozenset[EndUse]) -> Levels:
        levels = dict.fromkeys(END_USES, 0.0)
        room_kw = limit_kw - self._usual_kw(step, levels) - self._drift_kw + _TRACE_KW
        for use in self._kept_first:
            if use in off or room_kw <= 0 or limit_kw <= 0:
                continue
            kw = self._kw[use].item(step)
            if use in self._outside_kw:
                whole_kw = kw + self._outside_kw[use].item(step)
                levels[use] = 1.0 if whole_kw <= room_kw else min(room_kw / max(kw, _TRACE_KW), 1 - 1e-9)
                room_kw -= whole_kw if levels[use] == 1 else kw * levels[use]
            # What has been off starts at full power, as the zones have drifted.
            elif (kw if self.levels[use] else self._kw[use].max()) <= room_kw:
                levels[use], room_kw = 1.0, room_kw - kw
        return levels

    def _usual_kw(self, step: int, levels: Levels) -> float:
        shed_kw = sum(self._kw[use].item(step) * (1 - level) for use, level in levels.items())
        shed_kw += sum(self._outside_kw[use].item(step) for use in ("lights", "plugs") if levels[use] < 1)
        return float(self._total_kw[step] - shed_kw)

    def _has_switched(self, before: Levels) -> bool:
        return any(self.levels[use] != before[use] for use in self._kw if use not in self._outside_kw)

    def correct(self, step: int, levels: Levels, metered_kw: float) -> None:
        """`levels` are those of that step, which under an FMU is not the last that was chosen."""
        if not self._has_switched(levels):
            self._drift_kw = metered_kw - self._usual_kw(step, levels)

    def restore(self) -> None:
        self.levels, self._drift_kw, self._steps = dict.fromkeys(END_USES, 1.0), 0.0, 0
