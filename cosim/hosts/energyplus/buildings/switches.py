"""The switches that turn the building's own loads off in a grid outage."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.equipment.shapes.engine import ANY_NUMBER, PREFIX, Names
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.gains import LIGHTS, SERVERS, Group, is_electric, schedules_of
from cosim.hosts.energyplus.models.objects import add_dimmer
from cosim.hosts.energyplus.plant.zone_equipment import ZoneEquipment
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
_TERMINALS: dict[str, EndUse] = {"AirTerminal:": "air_loops"}
_AVAILABILITY = "availability_schedule_name", "applicability_schedule_name"
_HEATERS = {
    "WaterHeater:Mixed": ("setpoint_temperature_schedule_name",),
    "WaterHeater:Stratified": tuple(f"heater_{number}_setpoint_temperature_schedule_name" for number in (1, 2)),
}
_VENTILATION = {"ZoneVentilation:DesignFlowRate": "ventilation_type", "ZoneEarthtube": "earthtube_type"}
_APPLIANCES = "GasEquipment", "HotWaterEquipment", "SteamEquipment"
STAGES = 4
"""Of zones, in which conditioning returns under `resilience.return_hours`. A judgement."""


class Circuit(NamedTuple):
    """An end use in the critical zones, or in the others. Without `critical_zones`, any load may be critical."""

    use: EndUse
    is_critical: bool = True


Levels = dict[Circuit, float]
"""The share of each that stays on."""
CIRCUITS = tuple(Circuit(use, is_critical) for is_critical in (True, False) for use in END_USES)


class _Switch(NamedTuple):
    names: Names
    off: float
    circuit: Circuit
    least_level: float
    """Of its circuit, at which it is on."""


def use_of(group: Group) -> EndUse:
    """Servers go with the air loops, or they would heat their rooms until the engine stops."""
    return "air_loops" if group.kind == SERVERS else "lights" if group.meter == LIGHTS else "plugs"


class Switches:
    """Adds what sheds each circuit to the model. `dimmers` are those of its groups, if it has them already."""

    def __init__(self, building: Building, dimmers: Sequence[Names] = ()) -> None:
        self._model, self._zones, resilience = building.model, building.zones, building.site.resilience
        dimmers = dimmers or [add_dimmer(self._model, group, number) for number, group in enumerate(building.groups)]
        chosen, self._critical_zones = resilience.critical_zones, building.critical_zones
        self._group_circuits = [Circuit(use_of(each), not chosen or each.is_in(chosen)) for each in building.groups]
        self._is_by_zone = bool(chosen or resilience.return_hours)
        self._critical, self._stages = set[str](), list[set[str]]()
        if self._is_by_zone:
            equipment = ZoneEquipment(self._model)
            self._critical = equipment.serving(self._critical_zones)
            self._stages = [equipment.serving(zones) for zones in _stages(building, equipment)]
        self._schedules = schedules_of(self._model)
        self._held = {key for _, _, key in building.held_actuators}
        self._copies: dict[tuple[Circuit, float, str], Names] = {}
        self._vented: set[Names] = set()
        self._switches = list(dict.fromkeys(self._found()))
        self.outputs: list[Output] = [(names, True) for names in dimmers]
        self.outputs += [(each.names, False) for each in self._switches]

    def _place(self, use: EndUse, entry: Any) -> tuple[Circuit, float]:
        """Its circuit, and the level at which it is on."""
        name, places = entry.name.upper(), (text(entry, key) for key in entry.data if key.startswith("zone_"))
        zones = {self._zones.zone_of[member] for place in places for member in self._zones.members(place.upper())}
        is_critical = name in self._critical or (use != "refrigeration" and bool(zones & self._critical_zones))
        stage = next((number for number, names in enumerate(self._stages, 1) if name in names), 1)
        is_staged = self._stages and use == "air_loops" and not is_critical
        return Circuit(use, is_critical or not self._critical_zones), stage / STAGES if is_staged else 1.0

    def _found(self) -> Iterator[_Switch]:
        model = self._model
        for entry in model.all("AirLoopHVAC"):
            names = "AirLoopHVAC", "Availability Status", entry.name
            yield _Switch(names, _FORCE_OFF, *self._place("air_loops", entry))
        for entry in (*model.all("PlantLoop"), *model.all("CondenserLoop")):
            names = "Plant Loop Overall", "On/Off Supervisory", entry.name
            yield _Switch(names, _LOOP_OFF, *self._place("plant", entry))
        # A loop that stays on for some of its zones is shut off from the others.
        by_availability = _BY_AVAILABILITY | (_TERMINALS if self._is_by_zone else {})
        for kind in model.kinds():
            # A loop that is off does not stop its fans and pumps.
            for entry in model.all(kind) if kind.startswith(("Pump:", "HeaderedPumps:")) else ():
                yield _Switch(("Pump", "Pump Mass Flow Rate", entry.name), 0.0, *self._place("plant", entry))
            use = next((use for start, use in by_availability.items() if kind.startswith(start)), None)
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
        yield from self._through_schedule("plugs", outside, "schedule_name")
        others = [
            *(e for kind in _APPLIANCES for e in model.all(kind)),
            *filterfalse(is_electric, model.all("OtherEquipment")),
        ]
        # They need power too, and would overheat rooms whose fans have stopped.
        for switch in self._through_schedule("plugs", others, "schedule_name"):
            self._vented.add(switch.names)
            yield switch

    def _through_schedule(self, use: EndUse, entries: list[Any], field: str) -> Iterator[_Switch]:
        """Each gets a copy of its schedule, since the schedule may serve others too."""
        for entry in entries:
            if entry.name.startswith(PREFIX) or (own := text(entry, field).upper()) in self._held:
                continue
            circuit, least_level = self._place(use, entry)
            if (key := (circuit, least_level, own)) not in self._copies:
                name, schedule = f"{PREFIX} switch {len(self._copies)}", self._schedules.get(own)
                if schedule is None:
                    self._model.add("Schedule:Constant", name, ANY_NUMBER, 1)
                else:
                    self._model.copy(schedule, name)
                self._copies[key] = schedule.obj_type if schedule else "Schedule:Constant", "Schedule Value", name
            setattr(entry, field, self._copies[key][2])
            yield _Switch(self._copies[key], 0.0, circuit, least_level)

    def values(self, levels: Mapping[Circuit, float], schedules: Sequence[float]) -> list[float]:
        """In the order of `outputs`, from the groups' usual schedule values. What has no dimmer is on or off."""
        each = zip(self._group_circuits, schedules, strict=True)
        values = [value * levels[circuit] if levels[circuit] < 1 else RELEASE for circuit, value in each]
        for names, off, circuit, least_level in self._switches:
            lacks_air = names in self._vented and levels[circuit._replace(use="air_loops")] < 1
            values.append(off if levels[circuit] < least_level or lacks_air else RELEASE)
        return values

    def dark(self, is_down: BoolArray, keeps_critical: bool = False) -> dict[Output, FloatArray]:
        """The plan for a building that has no power of its own, or power for its critical zones alone."""
        levels = {circuit: float(keeps_critical and circuit.is_critical) for circuit in CIRCUITS}
        values = self.values(levels, [0.0] * len(self._group_circuits))
        return {output: np.where(is_down, value, RELEASE) for output, value in zip(self.outputs, values, strict=True)}


def _stages(building: Building, equipment: ZoneEquipment) -> list[set[str]]:
    """The conditioned zones that are not critical, in the model's order, and about as many in each stage."""
    if not building.site.resilience.return_hours:
        return []
    zones = [zone for zone in building.zones.names if zone not in building.critical_zones and equipment.serving({zone})]
    counts = np.array([building.zones.multiplier[zone] for zone in zones])
    stages = (counts.cumsum() - counts) * STAGES // counts.sum()
    return [{zone for zone, own in zip(zones, stages, strict=True) if own == stage} for stage in range(STAGES)]
