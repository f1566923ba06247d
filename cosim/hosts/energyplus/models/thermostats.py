"""Each zone's thermostat: the schedules that it follows, the temperature that it senses, and how to move it.

A setpoint is moved through a copy of its schedule, which every kind of thermostat follows. The zone's own actuator is
ignored under a cutout or stages, so it serves only where no schedule of the model's gives the setpoint.
"""

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cosim.equipment.shapes.engine import PREFIX, Names
from cosim.equipment.shapes.setpoint import Mode
from cosim.hosts.energyplus.formats.document import number, text
from cosim.hosts.energyplus.models.gains import Zones, schedules_of
from cosim.hosts.energyplus.models.model import Model

HEATING_ONLY, COOLING_ONLY, SINGLE, DUAL = range(1, 5)  # the engine's control types
STAGED = 0  # not one of the engine's: stages override whichever is in force
_PLAIN, _STAGED = "ZoneControl:Thermostat", "ZoneControl:Thermostat:StagedDualSetpoint"
_OPERATIVE, _HUMID = f"{_PLAIN}:OperativeTemperature", f"{_PLAIN}:TemperatureAndHumidity"
_PLACE, _ONE = "zone_or_zonelist_name", "setpoint_temperature_schedule_name"
_BOTH: tuple[Mode, ...] = "cooling", "heating"
_CONTROLS: dict[str, tuple[int, dict[str, tuple[Mode, ...]]]] = {
    "ThermostatSetpoint:SingleHeating": (HEATING_ONLY, {_ONE: ("heating",)}),
    "ThermostatSetpoint:SingleCooling": (COOLING_ONLY, {_ONE: ("cooling",)}),
    "ThermostatSetpoint:SingleHeatingOrCooling": (SINGLE, {_ONE: _BOTH}),
    "ThermostatSetpoint:DualSetpoint": (DUAL, {f"{mode}_{_ONE}": (mode,) for mode in _BOTH}),
}
_STAGES: dict[Mode, str] = {
    "heating": "heating_temperature_setpoint_schedule_name",
    "cooling": "cooling_temperature_setpoint_base_schedule_name",
}


class Scheduled(NamedTuple):
    """A setpoint's schedule under one control type."""

    control_type: int
    modes: tuple[Mode, ...]
    schedule: Any
    field: str
    control: int = 0
    """Which of the thermostat's four controls names it. Stages have their schedules on the thermostat itself."""


@dataclass
class Thermostat:
    entries: dict[str, Any] = field(default_factory=dict)
    """By kind."""
    scheduled: list[Scheduled] = field(default_factory=list)
    """Empty where the setpoints come from elsewhere, such as a comfort model."""
    driven: set[Mode] = field(default_factory=set)
    """Where the model's own programs set a schedule, which a copy would not follow."""
    held: set[Mode] = field(default_factory=set)
    """Where they leave us no way to move the setpoint."""
    senses_operative: bool = False
    cutout_k: float = 0.0
    component: str = "Zone Temperature Control"
    """Of the zone's own actuators."""


def zone_actuator(mode: Mode, zone: str, component: str = Thermostat.component) -> Names:
    return component, f"{mode.capitalize()} Setpoint", zone


class Thermostats:
    """`held` has the model's own actuators. Without `by_schedule`, every setpoint is moved by its zone's actuator."""

    def __init__(self, model: Model, zones: Zones, held: set[tuple[str, str, str]], by_schedule: bool) -> None:
        self._model, self._zones, self._schedules = model, zones, schedules_of(model)
        self._copies: dict[tuple[str, int, str], Names] = {}
        self.of = {zone: Thermostat() for zone in zones.names}
        for kind in (_PLAIN, _STAGED) * by_schedule:
            for entry, zone in self._placed(kind):
                self.of[zone].entries[kind] = entry
        operative = {text(entry, "thermostat_name").upper(): entry for entry in model.all(_OPERATIVE)}
        by_comfort = {zone for _, zone in self._placed(f"{_PLAIN}:ThermalComfort")}
        for zone, own in self.of.items():
            plain = own.entries.get(_PLAIN)
            sensor = plain and (operative.get(plain.name.upper()) or operative.get(f"{zone} {plain.name.upper()}"))
            is_adaptive = sensor and text(sensor, "adaptive_comfort_model_type").lower() not in ("", "none")
            scheduled = list(self._scheduled(own))
            is_elsewhere = is_adaptive or zone in by_comfort or any(each.schedule is None for each in scheduled)
            if by_schedule and zone in by_comfort and not plain:
                own.component = "Zone Comfort Control"
            own.held = {mode for mode in _BOTH if _is_held(zone_actuator(mode, zone), held)}
            if not is_elsewhere:
                own.scheduled = [each for each in scheduled if own.held.isdisjoint(each.modes)]
                own.senses_operative = bool(sensor) and not own.held
                own.driven = {
                    m for each in own.scheduled for m in each.modes if _is_held(_value_of(each.schedule), held)
                }
            own.cutout_k = number(plain, "temperature_difference_between_cutout_and_setpoint") if plain else 0.0
            if own.cutout_k or own.senses_operative or _STAGED in own.entries:
                own.held |= own.driven

    def _placed(self, kind: str) -> Iterator[tuple[Any, str]]:
        for entry in self._model.all(kind):
            yield from ((entry, zone) for zone in self._zones.members(text(entry, _PLACE).upper()) if zone in self.of)

    def _scheduled(self, own: Thermostat) -> Iterator[Scheduled]:
        for control in range(1, 5) if (plain := own.entries.get(_PLAIN)) else ():
            if setpoint := self._setpoint(plain, control):
                control_type, fields = _CONTROLS[setpoint.obj_type]
                for name, modes in fields.items():
                    yield Scheduled(control_type, modes, self._schedule(setpoint, name), name, control)
        for mode, name in _STAGES.items() if (staged := own.entries.get(_STAGED)) else ():
            yield Scheduled(STAGED, (mode,), self._schedule(staged, name), name)

    def _schedule(self, entry: Any, name: str) -> Any:
        return self._schedules.get(text(entry, name).upper())

    def _setpoint(self, thermostat: Any, control: int) -> Any:
        kind = text(thermostat, f"control_{control}_object_type")
        return self._model.named(kind).get(text(thermostat, f"control_{control}_name").upper()) if kind else None

    def actuators(self, mode: Mode, zone: str) -> list[Names]:
        """Adds what is needed to the model. A single setpoint has the same actuator for both modes."""
        own = self.of[zone]
        if not own.scheduled or mode in own.driven:
            return [zone_actuator(mode, self._zones.names[zone], own.component)]
        return [self._copy(zone, each) for each in own.scheduled if mode in each.modes]

    def _copy(self, zone: str, each: Scheduled) -> Names:
        if (key := (zone, each.control, each.field)) not in self._copies:
            name = f"{PREFIX} setpoint {len(self._copies)}"
            self._model.copy(each.schedule, name)
            holder = self._alone(zone, _PLAIN if each.control else _STAGED)
            if each.control:
                self._model.copy(self._setpoint(holder, each.control), name, **{each.field: name})
            holder.data[f"control_{each.control}_name" if each.control else each.field] = name
            self._copies[key] = each.schedule.obj_type, "Schedule Value", name
        return self._copies[key]

    def _alone(self, zone: str, kind: str) -> Any:
        """The zone's thermostat. One for a list is split, and its parts are named as the engine names them."""
        model = self._model
        entry: Any = self.of[zone].entries[kind]
        if text(entry, _PLACE).upper() == zone:
            return entry
        names = []
        for member, own in self.of.items():
            if kind in own.entries and own.entries[kind] is entry:
                names.append(f"{self._zones.names[member]} {entry.name}")
                own.entries[kind] = model.copy(entry, names[-1], **{_PLACE: self._zones.names[member]})
        for other in (*model.all(_OPERATIVE), *model.all(_HUMID)):
            if text(other, "thermostat_name").upper() == entry.name.upper():
                for name in names:
                    model.copy(other, "", thermostat_name=name)
                model.document.removeidfobject(other)
        for manager in model.all("DemandManager:Thermostats"):
            listed = (str(row.get("thermostat_name")) for row in manager.data.get("thermostats", []))
            parts = (names if name.upper() == entry.name.upper() else [name] for name in listed)
            manager.data["thermostats"] = [{"thermostat_name": name} for each in parts for name in each]
        model.document.removeidfobject(entry)
        return self.of[zone].entries[kind]


def _value_of(schedule: Any) -> Names:
    return schedule.obj_type, "Schedule Value", schedule.name


def _is_held(names: Names, held: Container[tuple[str, ...]]) -> bool:
    return tuple(map(str.upper, names)) in held
