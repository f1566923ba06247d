"""Finding the loops that can take heat or cooling, by the equipment on them."""

import re
from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any

from cosim.errors import InputError, suggest
from cosim.hosts.energyplus.formats.document import Objects, text
from cosim.hosts.energyplus.plant.sources import HEAT_DRIVEN, Component, Kind, Source, describe_source, source_kinds
from cosim.sites.site import Building

_HEATING_USES = ("coil:heating:water", "coil:heating:steam", "wateruse:", "zonehvac:baseboard:", "swimmingpool:")
_COOLING_USES = (
    "coil:cooling:water",
    "coilsystem:cooling:water",
    "zonehvac:coolingpanel:",
    "airterminal:singleduct:constantvolume:cooledbeam",
)
_EITHER_USES = (
    "zonehvac:lowtemperatureradiant:",
    "loadprofile:plant",
    "airterminal:singleduct:constantvolume:fourpipebeam",
)
_USES: dict[Kind, tuple[str, ...]] = {"heating": _HEATING_USES, "cooling": _COOLING_USES}
_SOURCE_LOOP_SIGNS = ("watertoairheatpump", "variablerefrigerantflow", "refrigeration:")
_LINKS = ("heatexchanger:fluidtofluid", "waterheater:", "thermalstorage:")
_CONTROLS = ("SetpointManager:", "AvailabilityManager:", "PlantEquipmentOperation:", "EnergyManagementSystem:Sensor")


@dataclass(frozen=True)
class Loop:
    name: str
    kind: Kind
    is_service_water: bool
    sources: tuple[Component, ...]
    """What heats or cools it, on the loop itself or behind a heat exchanger or tank."""
    return_node: str
    setpoint_node: str
    setpoint_variable: str
    supply_node: str = ""
    """Where water enters the demand side."""
    is_steam: bool = False
    senses_return: bool = False
    """Whether the link must be on the supply side: after a control that reads the water there, or after preheaters."""
    source_inlets: frozenset[str] = frozenset()
    """The nodes between the supply side's splitter and its sources, in capitals."""
    is_set_at_outlet: bool = True
    metered: tuple[Source, ...] = ()
    """Its sources, less those that count for another loop."""
    drivers: tuple[Source, ...] = ()
    """What heats its heat-driven chillers, from a loop that serves nothing else."""
    feeds: tuple[Component, ...] = ()
    """The heat exchangers and tanks through which it serves other loops that are used."""
    preheaters: tuple[Component, ...] = ()
    """Heat exchangers ahead of its own sources. What they pass is free, or another loop's load."""
    link_node: str = ""
    """Where water enters the link."""

    @property
    def is_read_from_sources(self) -> bool:
        """Whether its load is taken from its sources' outputs, and not from its own heat balance."""
        return self.is_steam or (not self.is_set_at_outlet and any(source.output for source in self.metered))

    def describe(self) -> str:
        use = "service water" if self.is_service_water else "hot water" if self.kind == "heating" else "chilled water"
        sources = ", ".join(name for _, name in self.sources) or "no known equipment"
        return f"{'steam' if self.is_steam else use}, from {sources}"


@dataclass(frozen=True)
class Loops:
    used: tuple[Loop, ...]
    left_alone: dict[str, str]
    """Each other loop's name, and why."""

    def of(self, kind: Kind) -> list[Loop]:
        return [loop for loop in self.used if loop.kind == kind]


def branches(model: Objects, loop: Any, side: str) -> list[Any]:
    lists, every = model.named("BranchList"), model.named("Branch")
    listing = lists.get(text(loop, f"{side}_side_branch_list_name").upper())
    names = [
        str(entry.get("branch_name", "")).upper() for entry in (listing.data.get("branches", []) if listing else [])
    ]
    return [every[name] for name in names if name in every]


def _components(model: Objects, loop: Any, side: str) -> list[Component]:
    parts = (part for branch in branches(model, loop, side) for part in branch.data.get("components", []))
    return [(str(part.get("component_object_type", "")).lower(), str(part.get("component_name", ""))) for part in parts]


def demand_side(model: Objects, loop: Loop) -> set[Component]:
    """With names in capitals."""
    return {
        (kind, name.upper()) for kind, name in _components(model, model.named("PlantLoop")[loop.name.upper()], "demand")
    }


def _inlets(branch: Any) -> list[str]:
    """The branch's nodes up to its first component that is neither a pump nor a pipe."""
    nodes = []
    for part in branch.data.get("components", []):
        nodes.append(str(part.get("component_inlet_node_name")).upper())
        if not re.search("^pump|^pipe|^headeredpumps", str(part.get("component_object_type")).lower()):
            break
    return nodes


def thermometers(model: Objects, nodes: frozenset[str]) -> list[tuple[Any, str]]:
    """(object, field) of each reset, switch or EMS sensor that reads the temperature of one of these nodes."""
    return [
        (entry, field)
        for kind in model.kinds()
        if kind.startswith(_CONTROLS) and not kind.startswith("PlantEquipmentOperation:")
        for entry in model.all(kind)
        if text(entry, "output_variable_or_output_meter_name").lower() in ("", "system node temperature")
        for field, value in entry.data.items()
        if field != "setpoint_node_or_nodelist_name" and str(value).strip().upper() in nodes
    ]


class _Plant:
    def __init__(self, model: Objects) -> None:
        self.model, self.loops = model, model.named("PlantLoop")
        controls = (entry for kind in model.kinds() if kind.startswith(_CONTROLS) for entry in model.all(kind))
        self._sensed = {
            str(value).strip().upper()
            for entry in controls
            for field, value in entry.data.items()
            if field != "setpoint_node_or_nodelist_name"
        }
        self.supply = {name: _components(model, loop, "plant") for name, loop in self.loops.items()}
        self.demand = {name: _components(model, loop, "demand") for name, loop in self.loops.items()}

    def behind(self, name: str, but: Container[Component] = ()) -> list[str]:
        """The loop, and those that feed it through heat exchangers and tanks."""
        found = [name]
        for current in found:
            links = [part for part in self.supply[current] if part[0].startswith(_LINKS) and part not in but]
            found += [other for other, parts in self.demand.items() if other not in found and _shared(parts, links)]
        return found

    def sources(self, name: str, kind: Kind, but: Container[Component] = ()) -> tuple[Component, ...]:
        parts = (part for loop in self.behind(name, but) for part in self.supply[loop])
        return tuple(dict.fromkeys(part for part in parts if kind in source_kinds(part[0])))

    def classify(self, name: str) -> Kind | str:
        """The loop's kind, or why it has none."""
        uses = [kind for kind, _ in self.demand[name]]
        if any(sign in kind for kind in uses for sign in _SOURCE_LOOP_SIGNS):
            return "a heat-pump source or condenser loop"
        named = {kind for kind, own in _USES.items() if any(use.startswith(own) for use in uses)}
        has_either = any(use.startswith(_EITHER_USES) for use in uses)
        kinds = [kind for kind in _USES if (kind in named or (has_either and not named)) and self.sources(name, kind)]
        if len(kinds) > 1:
            return "it both heats and cools"
        return kinds[0] if kinds else "it serves no building load directly"

    def loop(self, name: str, kind: Kind) -> Loop:
        entry = self.loops[name]
        has_band = text(entry, "plant_loop_demand_calculation_scheme").lower() == "dualsetpointdeadband"
        edge = ("Low " if kind == "heating" else "High ") * has_band
        inlets = frozenset(node for branch in branches(self.model, entry, "plant")[1:-1] for node in _inlets(branch))
        preheaters, link_node = self._preheaters(name, kind)
        return Loop(
            name=entry.name,
            kind=kind,
            is_service_water=any(use.startswith("wateruse:") for use, _ in self.demand[name]),
            sources=self.sources(name, kind, preheaters),
            return_node=text(entry, "demand_side_outlet_node_name"),
            setpoint_node=text(entry, "loop_temperature_setpoint_node_name"),
            setpoint_variable=f"System Node Setpoint {edge}Temperature",
            supply_node=text(entry, "demand_side_inlet_node_name"),
            is_steam=text(entry, "fluid_type").lower() == "steam",
            senses_return=bool(preheaters) or self._senses_return(entry, inlets),
            preheaters=preheaters,
            link_node=link_node or text(entry, "demand_side_outlet_node_name"),
            source_inlets=inlets,
            is_set_at_outlet=len(
                {
                    text(entry, f"{node}_node_name").upper()
                    for node in ("loop_temperature_setpoint", "plant_side_outlet")
                }
            )
            == 1,
        )

    def _preheaters(self, name: str, kind: Kind) -> tuple[tuple[Component, ...], str]:
        """Also the node after them. One whose heat is paid for counts only if the loop behind it is used itself."""
        supply = branches(self.model, self.loops[name], "plant")
        parts = supply[0].data.get("components", []) if len(supply) > 1 else []
        first, later = self.supply[name][: len(parts)], self.supply[name][len(parts) :]
        if any(source_kinds(what) for what, _ in first) or not any(kind in source_kinds(what) for what, _ in later):
            return (), ""
        found = []
        for part in (part for part in first if part[0].startswith("heatexchanger:")):
            feeders = [other for other, parts in self.demand.items() if _shared(parts, [part])]
            found += [part] * all(self.classify(each) == kind or not self.sources(each, kind) for each in feeders)
        return tuple(found), str(parts[-1].get("component_outlet_node_name")) if found else ""

    def _senses_return(self, entry: Any, inlets: frozenset[str]) -> bool:
        supply = branches(self.model, entry, "plant")
        parts = supply[0].data.get("components", []) if len(supply) > 1 else []
        nodes = {str(part.get(f"component_{end}_node_name")).upper() for part in parts for end in ("inlet", "outlet")}
        has_source = any(source_kinds(str(part.get("component_object_type")).lower()) for part in parts)
        return bool(nodes & self._sensed or thermometers(self.model, inlets)) and not has_source

    def connected(self, used: list[Loop]) -> list[Loop]:
        """The loops with each source counted once, for the loop nearest to it."""
        names, counted, found = [loop.name.upper() for loop in used], set[tuple[str, str, str]](), {}
        for loop in sorted(used, key=lambda each: len(self.behind(each.name.upper(), each.preheaters))):
            name = loop.name.upper()
            own = [part for part in loop.sources if (loop.kind, part[0], part[1].upper()) not in counted]
            counted |= {(loop.kind, kind, part.upper()) for kind, part in own}
            fed = [part for other in used if other is not loop for part in self.supply[other.name.upper()]]
            fed = [part for part in fed if not any(part in other.preheaters for other in used)]
            driven = [part for part in own if part[0].startswith(HEAT_DRIVEN)]
            driving = [other for other in self.loops if other not in names and _shared(self.demand[other], driven)]
            heaters = dict.fromkeys(part for other in driving for part in self.sources(other, "heating"))
            found[name] = replace(
                loop,
                metered=tuple(describe_source(self.model, part, loop.kind) for part in own),
                drivers=tuple(describe_source(self.model, part, "heating") for part in heaters),
                feeds=tuple(part for part in _shared(self.demand[name], fed) if part[0].startswith(_LINKS)),
            )
        return [found[name] for name in names]


def _shared(parts: list[Component], others: list[Component]) -> list[Component]:
    known = {(kind, name.upper()) for kind, name in others}
    return [(kind, name) for kind, name in parts if (kind, name.upper()) in known]


def find_loops(model: Objects, building: Building) -> Loops:
    plant = _Plant(model)
    verdicts = {name: plant.classify(name) for name in plant.loops}
    used = []
    choices: tuple[tuple[Kind, tuple[str, ...] | None], ...] = (
        ("heating", building.heating_loops),
        ("cooling", building.cooling_loops),
    )
    for kind, chosen in choices:
        for name in [name for name, verdict in verdicts.items() if verdict == kind] if chosen is None else chosen:
            if name.upper() not in plant.loops:
                names = [loop.name for loop in plant.loops.values()]
                hint = suggest(name, names) or f" Its plant loops are: {', '.join(names) or 'none'}."
                raise InputError(f"building.{kind}_loops names {name!r}, but the model has no such PlantLoop.{hint}")
            used.append(plant.loop(name.upper(), kind))
    taken = [loop.name.upper() for loop in used]
    if len(set(taken)) < len(taken):
        raise InputError(
            "A loop is named twice in building.heating_loops and cooling_loops. Set both, with no overlap."
        )
    left_alone = {
        plant.loops[name].name: "the site file leaves it out" if verdict in ("heating", "cooling") else verdict
        for name, verdict in verdicts.items()
        if name not in taken
    }
    return Loops(
        tuple(plant.connected(used)),
        left_alone | {loop.name: "a condenser loop" for loop in model.all("CondenserLoop")},
    )
