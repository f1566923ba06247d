"""Zones, and the lights and plug loads in them that a measure can turn down."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from cosim.equipment.shapes.engine import ANY_NUMBER, PREFIX
from cosim.errors import InputError, suggest
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model

Selection = tuple[str, ...]
"""The zone patterns of a measure."""
EVERYWHERE: Selection = ("*",)

LIGHTS, PLUGS = "InteriorLights:Electricity", "InteriorEquipment:Electricity"
SERVERS = "ElectricEquipment:ITE:AirCooled"
_SCHEDULE_KINDS = ("Schedule:Compact", "Schedule:Year", "Schedule:Constant", "Schedule:File")


class Feed(NamedTuple):
    """How a kind of object feeds one of the two meters. Each baseline shows whether these account for all of them."""

    meter: str
    variables: tuple[str, ...]
    schedule_field: str = "schedule_name"


FEEDS = {
    "Lights": Feed(LIGHTS, ("Lights",)),
    "ElectricEquipment": Feed(PLUGS, ("Electric Equipment",)),
    "OtherEquipment": Feed(PLUGS, ("Other Equipment",)),
    "ZoneBaseboard:OutdoorTemperatureControlled": Feed(PLUGS, ("Baseboard",)),
    SERVERS: Feed(PLUGS, ("ITE CPU", "ITE Fan", "ITE UPS"), "design_power_input_schedule_name"),
}


def schedules_of(model: Model) -> dict[str, Any]:
    """Those that can be copied, by name in capitals."""
    return {key: entry for kind in _SCHEDULE_KINDS for key, entry in model.named(kind).items()}


def is_electric(entry: Any) -> bool:
    return entry.obj_type != "OtherEquipment" or text(entry, "fuel_type").lower() == "electricity"


class Zones:
    """Keys are in capitals. The engine capitalises only ASCII letters, so it gets names as they are spelt."""

    def __init__(self, model: Model) -> None:
        zones = model.named("Zone")
        self.names = {key: zone.name for key, zone in zones.items()}
        self.spelling = self.names | {key: space.name for key, space in model.named("Space").items()}
        self.multiplier = {key: float(text(zone, "multiplier") or 1) for key, zone in zones.items()}
        self.zone_of = {key: key for key in zones}
        self.zone_of |= {key: text(space, "zone_name").upper() for key, space in model.named("Space").items()}
        self.lists = {
            key: [str(member.get(field, "")).upper() for member in entry.data.get(group, [])]
            for kind, group, field in (("ZoneList", "zones", "zone_name"), ("SpaceList", "spaces", "space_name"))
            for key, entry in model.named(kind).items()
        }
        for group in model.all("ZoneGroup"):
            for zone in self.lists.get(text(group, "zone_list_name").upper(), []):
                self.multiplier[zone] = self.multiplier.get(zone, 1) * float(text(group, "zone_list_multiplier") or 1)

    def members(self, place: str) -> list[str]:
        return [member for member in self.lists.get(place, [place]) if self.zone_of.get(member) in self.names]

    def select(self, patterns: Selection, key: str = "zones") -> set[str]:
        """The zones that match, by their own name, a space's or a list's."""
        places, chosen = [*self.zone_of, *self.lists], set[str]()
        for pattern in patterns:
            matches = [place for place in places if place == pattern.upper() or fnmatchcase(place, pattern.upper())]
            if not matches:
                names = list(self.names.values())
                hint = suggest(pattern, names) or f" Its zones include: {', '.join(names[:6])}."
                raise InputError(f"{key} has {pattern!r}, which matches no zone, space or list of the model.{hint}")
            chosen |= {self.zone_of[member] for place in matches for member in self.members(place)}
        return chosen


@dataclass
class Group:
    """Objects of one kind that follow one schedule and lie in the same selections, so one actuator serves them."""

    kind: str
    schedule: Any
    selections: frozenset[Selection]
    is_managed: bool = False
    """Whether a DemandManager may cap them."""
    objects: list[Any] = field(default_factory=list)
    terms: list[tuple[str, str, float]] = field(default_factory=list)
    """Every key under which the engine may report their power, with the zone's multiplier."""

    @property
    def meter(self) -> str:
        return FEEDS[self.kind].meter

    def is_in(self, selection: Selection) -> bool:
        return selection == EVERYWHERE or selection in self.selections


def find_groups(
    model: Model,
    zones: Zones,
    kinds: Iterable[str],
    selections: Sequence[Selection],
    actuators: set[tuple[str, str, str]],
) -> tuple[list[Group], list[str]]:
    """The groups, and the objects that the model's own `actuators` hold. An object on a partly chosen list is split."""
    chosen = {selection: zones.select(selection) for selection in selections if selection != EVERYWHERE}
    _schedule_servers(model)
    schedules = schedules_of(model)
    held = {(kind, key) for kind, _, key in actuators}
    spaces: dict[str, list[str]] = defaultdict(list)
    for space, zone in zones.zone_of.items():
        spaces[zone] += [zones.spelling[space], *[f"{zones.spelling[zone]}-Remainder"] * (space == zone)]

    def selections_of(member: str) -> frozenset[Selection]:
        return frozenset(selection for selection, within in chosen.items() if zones.zone_of[member] in within)

    groups: dict[tuple[str, str, frozenset[Selection], bool], Group] = {}
    clashes = []
    for kind in kinds:
        managed, (_, variables, schedule_field) = _managed(model, kind), FEEDS[kind]
        for entry, members in _split(model, kind, zones, selections_of):
            name, schedule = entry.name, schedules.get(text(entry, schedule_field).upper())
            keys = {name: members[0]} | {f"{s} {name}": m for m in members for s in spaces.get(m, [zones.spelling[m]])}
            is_held = any((kind.upper(), key.upper()) in held for key in keys)
            if schedule is None or is_held or (schedule.obj_type.upper(), schedule.name.upper()) in held:
                clashes.append(entry.name)
                continue
            traits = selections_of(members[0]), any(key.upper() in managed for key in keys)
            group = groups.setdefault((kind, schedule.name, *traits), Group(kind, schedule, *traits))
            group.objects.append(entry)
            for key, member in keys.items():
                kw_per_w = zones.multiplier[zones.zone_of[member]] / 1000
                group.terms += [(f"{variable} Electricity Rate", key, kw_per_w) for variable in variables]
    return list(groups.values()), clashes


def _schedule_servers(model: Model) -> None:
    """Only they may have no schedule, and are then always on."""
    name, schedule_field = f"{PREFIX} always on", FEEDS[SERVERS].schedule_field
    if bare := [entry for entry in model.all(SERVERS) if not text(entry, schedule_field)]:
        model.add("Schedule:Constant", name, ANY_NUMBER, 1)
    for entry in bare:
        entry.data[schedule_field] = name


def _listed(manager: Any) -> list[dict[str, Any]]:
    return next((rows for rows in manager.data.values() if isinstance(rows, list)), [])


def _managed(model: Model, kind: str) -> set[str]:
    """The names, in capitals, of the objects that a DemandManager limits."""
    rows = (row for manager in model.all(f"DemandManager:{kind}") for row in _listed(manager))
    return {str(name).upper() for row in rows for name in row.values()}


def _split(model: Model, kind: str, zones: Zones, selections_of: Any) -> list[tuple[Any, list[str]]]:
    pieces = []
    for entry in filter(is_electric, model.all(kind)):
        place = next((name for name in entry.data if name.startswith(("zone_or_", "zone_name"))), "")
        members = zones.members(text(entry, place).upper())
        if len({selections_of(member) for member in members}) > 1:
            # Named as the engine names the parts of a list, so that the user's outputs keep their keys.
            for member in members:
                name = zones.spelling[member]
                pieces.append((model.copy(entry, f"{name} {entry.name}", **{place: name}), [member]))
            model.document.removeidfobject(entry)
        elif members:
            pieces.append((entry, members))
    return pieces
