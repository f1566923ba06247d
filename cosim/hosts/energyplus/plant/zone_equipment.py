"""The equipment that conditions some zones: their own units, and the air and water loops behind those."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from typing import Any

from cosim.hosts.energyplus.formats.document import Objects, text
from cosim.hosts.energyplus.plant.loops import branches

_HOLDERS = (
    *("ZoneHVAC:", "AirTerminal:", "AirLoopHVAC:Unitary", "AirLoopHVAC:OutdoorAirSystem", "CoilSystem:", "Branch"),
    *("AvailabilityManagerAssignmentList", "Dehumidifier:"),
)
"""The kinds of object that name their parts."""
_CONNECTIONS = "ZoneHVAC:EquipmentConnections"
_LOOP_SIDES = {"PlantLoop": ("plant", "demand"), "CondenserLoop": ("condenser", "condenser_demand")}
_PUMPS = "pump:", "headeredpumps:"


def _names(data: Any, field: str = "") -> Iterator[str]:
    """The text of an object's fields, in capitals. Only fields whose names hold `field` count."""
    for key, value in data.items():
        if isinstance(value, list):
            yield from (name for row in value if isinstance(row, dict) for name in _names(row, field))
        elif isinstance(value, str) and value and field in key:
            yield value.upper()


class ZoneEquipment:
    def __init__(self, model: Objects) -> None:
        self._model, self._parts = model, defaultdict[str, set[str]](set)
        for kind in model.kinds():
            is_holder = (kind.startswith(_HOLDERS) or kind == "AirLoopHVAC") and kind != _CONNECTIONS
            for entry in model.all(kind) if is_holder else ():
                self._parts[entry.name.upper()] |= set(_names(entry.data, "_name"))
        self._suppliers = [*self._air_loops(), *self._outdoor_units(), *self._water_loops()]
        """(what one supplies, what it is made of)"""

    def _listed(self, kind: str, name: str) -> set[str]:
        entry = self._model.named(kind).get(name.upper())
        return set(_names(entry.data)) if entry else {name.upper()}

    def _air_loops(self) -> Iterator[tuple[set[str], set[str]]]:
        model = self._model
        splitters = model.named("AirLoopHVAC:ZoneSplitter") | model.named("AirLoopHVAC:SupplyPlenum")
        for loop in model.all("AirLoopHVAC"):
            inlets = self._listed("NodeList", text(loop, "demand_side_inlet_node_names"))
            paths = [path for path in model.all("AirLoopHVAC:SupplyPath") if inlets & set(_names(path.data, "inlet"))]
            parts = (splitters[name] for path in paths for name in _names(path.data) if name in splitters)
            yield {node for part in parts for node in _names(part.data, "outlet_node")}, {loop.name.upper()}
        for system in model.all("AirLoopHVAC:DedicatedOutdoorAirSystem"):
            own = {system.name.upper(), *_names(system.data, "outdoorairsystem")}
            yield set(_names(system.data, "airloophvac_name")), own

    def _outdoor_units(self) -> Iterator[tuple[set[str], set[str]]]:
        for kind in self._model.kinds():
            for unit in self._model.all(kind) if kind.startswith("AirConditioner:VariableRefrigerantFlow") else ():
                yield (
                    self._listed("ZoneTerminalUnitList", text(unit, "zone_terminal_unit_list_name")),
                    {unit.name.upper()},
                )

    def _water_loops(self) -> Iterator[tuple[set[str], set[str]]]:
        for kind, sides in _LOOP_SIDES.items():
            for loop in self._model.all(kind):
                supply, demand = (
                    [part for branch in branches(self._model, loop, each) for part in branch.data.get("components", [])]
                    for each in sides
                )
                pumps = [part for part in demand if str(part.get("component_object_type")).lower().startswith(_PUMPS)]
                served, own = (
                    {name for part in each for name in _names(part, "component_name")}
                    for each in (demand, supply + pumps)
                )
                yield served, {loop.name.upper(), *own}

    def serving(self, zones: Container[str]) -> set[str]:
        """Names in capitals, with those of nodes and schedules among them."""
        found: set[str] = set()
        for entry in self._model.all(_CONNECTIONS):
            if (text(entry, "zone_name") or entry.name).upper() in zones:
                self._add(found, _names(entry.data, "equipment_list"))
        while more := {name for served, own in self._suppliers if served & found for name in own - found}:
            self._add(found, more)
        return found

    def _add(self, found: set[str], names: Iterable[str]) -> None:
        for name in set(names) - found:
            found.add(name)
            self._add(found, self._parts.get(name, ()))
