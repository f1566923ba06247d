"""Zones, and the lights and plug loads in them that a measure can turn down."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from cosim.errors import InputError, suggest
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model

Selection = tuple[str, ...]
"""The zone patterns of a measure."""
EVERYWHERE: Selection = ("*",)

LIGHTS, PLUGS = "Lights", "ElectricEquipment"
_VARIABLES = {LIGHTS: "Lights Electricity Rate", PLUGS: "Electric Equipment Electricity Rate"}
SCHEDULE_KINDS = ("Schedule:Compact", "Schedule:Year", "Schedule:Constant", "Schedule:File")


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

    def select(self, patterns: Selection) -> set[str]:
        """The zones that match, by their own name, a space's or a list's."""
        places, chosen = [*self.zone_of, *self.lists], set[str]()
        for pattern in patterns:
            matches = [place for place in places if place == pattern.upper() or fnmatchcase(place, pattern.upper())]
            if not matches:
                names = list(self.names.values())
                hint = suggest(pattern, names) or f" Its zones include: {', '.join(names[:6])}."
                raise InputError(f"zones has {pattern!r}, which matches no zone, space or list of the model.{hint}")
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

    def is_in(self, selection: Selection) -> bool:
        return selection == EVERYWHERE or selection in self.selections


def find_groups(
    model: Model, zones: Zones, selections: Sequence[Selection], actuators: set[tuple[str, str, str]]
) -> tuple[list[Group], list[str]]:
    """The groups, and the objects that the model's own `actuators` hold. An object on a partly chosen list is split."""
    chosen = {selection: zones.select(selection) for selection in selections if selection != EVERYWHERE}
    schedules = {key: entry for kind in SCHEDULE_KINDS for key, entry in model.named(kind).items()}
    held = {(kind, key) for kind, _, key in actuators}
    spaces: dict[str, list[str]] = defaultdict(list)
    for space, zone in zones.zone_of.items():
        spaces[zone] += [zones.spelling[space], *[f"{zones.spelling[zone]}-Remainder"] * (space == zone)]

    def selections_of(member: str) -> frozenset[Selection]:
        return frozenset(selection for selection, within in chosen.items() if zones.zone_of[member] in within)

    groups: dict[tuple[str, str, frozenset[Selection], bool], Group] = {}
    clashes = []
    for kind, variable in _VARIABLES.items():
        managed = _managed(model, kind)
        for entry, members in _split(model, kind, zones, selections_of):
            name, schedule = entry.name, schedules.get(text(entry, "schedule_name").upper())
            keys = {name: members[0]} | {f"{s} {name}": m for m in members for s in spaces.get(m, [zones.spelling[m]])}
            is_held = any((kind.upper(), key.upper()) in held for key in keys)
            if schedule is None or is_held or (schedule.obj_type.upper(), schedule.name.upper()) in held:
                clashes.append(entry.name)
                continue
            traits = selections_of(members[0]), any(key.upper() in managed for key in keys)
            group = groups.setdefault((kind, schedule.name, *traits), Group(kind, schedule, *traits))
            group.objects.append(entry)
            group.terms += [(variable, key, zones.multiplier[zones.zone_of[m]] / 1000) for key, m in keys.items()]
    return list(groups.values()), clashes


def _listed(manager: Any) -> list[dict[str, Any]]:
    return next((rows for rows in manager.data.values() if isinstance(rows, list)), [])


def _managed(model: Model, kind: str) -> set[str]:
    """The names, in capitals, of the objects that a DemandManager limits."""
    rows = (row for manager in model.all(f"DemandManager:{kind}") for row in _listed(manager))
    return {str(name).upper() for row in rows for name in row.values()}


def _split(model: Model, kind: str, zones: Zones, selections_of: Any) -> list[tuple[Any, list[str]]]:
    pieces = []
    for entry in model.all(kind):
        place = next((name for name in entry.data if name.startswith("zone_or_zonelist")), "")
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
