"""Finding the model's own chillers, and refusing those that cannot be driven."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Any

from cosim.equipment.shapes.engine import Names
from cosim.errors import InputError, suggest
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.plant.loops import Loop, branches
from cosim.hosts.energyplus.plant.sources import describe_source, find_object
from cosim.hosts.energyplus.runtime.engine import Probe
from cosim.sites.site import Site

_KINDS = "chiller:", "chillerheater:"


@dataclass(frozen=True)
class OwnChiller:
    name: str
    kind: str
    loop: str
    """The one on whose supply side it cools."""
    inlet: str
    outlet: str
    cooling: Probe

    @property
    def switch(self) -> Names:
        return f"Plant Component {self.kind}", "On/Off Supervisory", self.name

    @property
    def probe_name(self) -> str:
        return f"chiller {self.name} cooling"


def supply_parts(model: Model, loop: Any) -> list[dict[str, Any]]:
    return [part for branch in branches(model, loop, "plant") for part in branch.data.get("components", [])]


def _chillers(model: Model, loops: list[Loop]) -> Iterator[OwnChiller]:
    """Those of the chilled-water loops, and of the loops behind them."""
    sources = {(kind, name.upper()) for loop in loops for kind, name in loop.sources if kind.startswith(_KINDS)}
    for loop in model.all("PlantLoop"):
        for part in supply_parts(model, loop):
            component = str(part.get("component_object_type")).lower(), str(part.get("component_name")).upper()
            entry, inlet = find_object(model, component), str(part.get("component_inlet_node_name")).upper()
            # A chiller-heater is on a hot-water loop too.
            if component in sources and entry and text(entry, "hot_water_inlet_node_name").upper() != inlet:
                terms = describe_source(model, (component[0], entry.name), "cooling").output
                nodes = (str(part.get(f"component_{end}_node_name")) for end in ("inlet", "outlet"))
                yield OwnChiller(
                    entry.name, entry.obj_type, loop.name, next(nodes), next(nodes), Probe("mean", terms, False)
                )


def find_chillers(model: Model, site: Site, loops: list[Loop], held: Container[tuple[str, ...]]) -> list[OwnChiller]:
    """Those that `chiller.dispatch` names. `held` has the actuators that the model's own controls drive."""
    if not (wanted := site.chiller.dispatch):
        return []
    found, place = list(_chillers(model, loops)), f"{site.source}: chiller.dispatch"
    if not found:
        others = ", ".join(f"{name} ({kind})" for loop in loops for kind, name in loop.sources)
        cause = f"cools its water with {others}" if others else "has no chilled-water loop"
        raise InputError(
            f"{place} needs a Chiller or ChillerHeater object, but {model.path.name} {cause}. Remove chiller.dispatch."
        )
    names = [each.name for each in found]
    for name in () if wanted is True else wanted:
        if name.upper() not in map(str.upper, names):
            raise InputError(
                f"{place} names {name!r}, but {model.path.name} has no such chiller.{suggest(name, names)} "
                f"Its own are: {', '.join(names)}."
            )
    chosen = [each for each in found if wanted is True or each.name.upper() in map(str.upper, wanted)]
    for each in chosen:
        if tuple(part.upper() for part in each.switch) in held:
            raise InputError(
                f"{place} has {each.kind} {each.name}, which the model's own EMS or Python plugin switches. "
                "Take that control out, or list only the other chillers."
            )
    return chosen
