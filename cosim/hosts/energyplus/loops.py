"""Finding the loops that can take heat or cooling, by the equipment on them."""

from dataclasses import dataclass
from typing import Any, Literal

from cosim.errors import InputError, suggest
from cosim.hosts.energyplus.document import Objects, text
from cosim.site import Building

Component = tuple[str, str]
"""(object type, name), the type in lower case."""
Kind = Literal["heating", "cooling"]

_HEATING_USES = ("coil:heating:water", "wateruse:", "zonehvac:baseboard:", "swimmingpool:")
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

    def describe(self) -> str:
        use = "service water" if self.is_service_water else "hot water" if self.kind == "heating" else "chilled water"
        return f"{use}, from {', '.join(name for _, name in self.sources) or 'no known equipment'}"


@dataclass(frozen=True)
class Loops:
    used: tuple[Loop, ...]
    left_alone: dict[str, str]
    """Each other loop's name, and why."""

    def of(self, kind: Kind) -> list[Loop]:
        return [loop for loop in self.used if loop.kind == kind]


def source_kinds(component_type: str) -> set[Kind]:
    """What a component can do for the loop whose supply side it is on."""
    if component_type.startswith(("boiler:", "waterheater:", "districtheating")):
        return {"heating"}
    if component_type.startswith(("chiller:", "districtcooling")):
        return {"cooling"}
    if component_type.startswith(("heatpump:", "chillerheater:", "centralheatpumpsystem", "plantcomponent:")):
        return {kind for kind in _USES if component_type.endswith(kind)} or set(_USES)
    return set()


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


class _Plant:
    def __init__(self, model: Objects) -> None:
        self.loops = model.named("PlantLoop")
        self.supply = {name: _components(model, loop, "plant") for name, loop in self.loops.items()}
        self.demand = {name: _components(model, loop, "demand") for name, loop in self.loops.items()}

    def behind(self, name: str) -> list[str]:
        """The loop, and those that feed it through heat exchangers and tanks."""
        found = [name]
        for current in found:
            links = {(kind, part.upper()) for kind, part in self.supply[current] if kind.startswith(_LINKS)}
            for other, parts in self.demand.items():
                if other not in found and links & {(kind, part.upper()) for kind, part in parts}:
                    found.append(other)
        return found

    def sources(self, name: str, kind: Kind) -> tuple[Component, ...]:
        parts = (part for loop in self.behind(name) for part in self.supply[loop])
        return tuple(dict.fromkeys(part for part in parts if kind in source_kinds(part[0])))

    def classify(self, name: str) -> Kind | str:
        """The loop's kind, or why it has none."""
        uses = [kind for kind, _ in self.demand[name]]
        if text(self.loops[name], "fluid_type").lower() == "steam":
            return "a steam loop"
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
        return Loop(
            name=entry.name,
            kind=kind,
            is_service_water=any(use.startswith("wateruse:") for use, _ in self.demand[name]),
            sources=self.sources(name, kind),
            return_node=text(entry, "demand_side_outlet_node_name"),
            setpoint_node=text(entry, "loop_temperature_setpoint_node_name"),
            setpoint_variable=f"System Node Setpoint {edge}Temperature",
        )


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
    return Loops(tuple(used), left_alone | {loop.name: "a condenser loop" for loop in model.all("CondenserLoop")})
