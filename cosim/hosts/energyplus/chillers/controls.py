"""The objects through which chillers are limited."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cosim.equipment.shapes.engine import PREFIX, Names
from cosim.errors import InputError
from cosim.hosts.energyplus.chillers.own import OwnChiller, supply_parts
from cosim.hosts.energyplus.chillers.reset import add_reset
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.objects import add_driven_schedule, add_input, add_program
from cosim.hosts.energyplus.plant.loops import Loop
from cosim.hosts.energyplus.plant.sources import Component, find_object

_BY_PROGRAM = "PlantEquipmentOperation:UserDefined"
_BY_RANGE = "plantequipmentoperation:coolingload", "plantequipmentoperation:outdoor"
_BY_SETPOINTS = "componentsetpoint", "thermalenergystorage"
OF_SCHEME = "object_type", "name", "schedule_name"
_STAGED = f"{PREFIX}_chillers_staged"
MOST_SCHEMES = 8  # in the engine's list
_ANY_LOAD_W = 1e15
_FREE = -1.0
_OFF_C = 99  # above any water that reaches it
_WATER_J_PER_KG_K = 4200  # brine holds less, and so stays below its limit


class ChillerControls:
    """Adds them to the model. Until they are written to, the plant runs under the model's own scheme."""

    def __init__(self, model: Model, chillers: Sequence[OwnChiller], resets: Sequence[Loop]) -> None:
        """`resets` are the loops whose setpoint may rise."""
        self._chillers = chillers
        self.actuators: list[Names] = []
        if chillers:
            inputs = {each.name.upper(): f"{PREFIX}_chiller{number}_limit" for number, each in enumerate(chillers)}
            self.actuators += [add_input(model, variable) for variable in (_STAGED, *inputs.values())]
            for number, name in enumerate(dict.fromkeys(each.loop for each in chillers)):
                is_by_load = _add_scheme(
                    model, model.named("PlantLoop")[name.upper()], f"{PREFIX}_stage{number}", inputs
                )
                for each in (each for each in chillers if each.loop == name):
                    (_add_switch if is_by_load else _add_setpoint_limit)(model, each, inputs[each.name.upper()])
        self._has_reset = bool(resets)
        self.actuators += [add_reset(model, resets)] if resets else []

    def values(self, limits_kw: Mapping[str, float], rise_k: float) -> list[float]:
        """In the order of `actuators`. A chiller with no limit takes its share of what the others leave."""
        each_w = [
            min(1000 * limits_kw[each.name], _ANY_LOAD_W) if each.name in limits_kw else _FREE
            for each in self._chillers
        ]
        return [float(bool(limits_kw)), *each_w] * bool(each_w) + [rise_k] * self._has_reset


def _add_switch(model: Model, chiller: OwnChiller, limit: str) -> None:
    """It acts only inside the iteration of the systems. Without it, coils do not settle on the new flow."""
    kind, control, name = chiller.switch
    model.add("EnergyManagementSystem:Actuator", switch := f"{limit}_switch", name, kind, control)
    lines = [f"SET {switch} = Null", f"IF {_STAGED} > 0 && {limit} == 0", f"SET {switch} = 0", "ENDIF"]
    add_program(model, f"{limit}_run", "InsideHVACSystemIterationLoop", lines)


def _add_setpoint_limit(model: Model, chiller: OwnChiller, limit: str) -> None:
    """For a loop whose plant follows its own setpoints: outlet ≥ inlet − limit / (flow · specific heat)"""
    v = limit.removesuffix("_limit")
    for name, node, quantity in (
        ("in_c", chiller.inlet, "Temperature"),
        ("flow", chiller.inlet, "Mass Flow Rate"),
        ("own_c", chiller.outlet, "Setpoint Temperature"),
    ):
        model.add("EnergyManagementSystem:Sensor", f"{v}_{name}", node, f"System Node {quantity}")
    model.add(
        "EnergyManagementSystem:Actuator", f"{v}_c", chiller.outlet, "System Node Setpoint", "Temperature Setpoint"
    )
    lines = [f"SET {v}_c = Null", f"IF {_STAGED} > 0 && {limit} == 0", f"SET {v}_c = {_OFF_C}"]
    lines += [f"ELSEIF {_STAGED} > 0 && {limit} > 0 && {v}_flow > 0"]
    lines += [f"SET {v}_c = {v}_in_c - {limit} / ({v}_flow * {_WATER_J_PER_KG_K})", f"SET {v}_c = @Max {v}_c {v}_own_c"]
    add_program(model, f"{v}_run", "AfterPredictorAfterHVACManagers", [*lines, "ENDIF"])


def _add_scheme(model: Model, loop: Any, v: str, limits: Mapping[str, str]) -> bool:
    """In place of the model's own, which may leave some loads to one chiller. False where it goes by setpoints."""
    schemes = model.named("PlantEquipmentOperationSchemes")[text(loop, "plant_equipment_operation_scheme_name").upper()]
    own = [[text(schemes, f"control_scheme_{n}_{field}") for field in OF_SCHEME] for n in range(1, MOST_SCHEMES + 1)]
    own = [each for each in own if each[1]]
    if any(kind.lower().endswith(_BY_SETPOINTS) for kind, _, _ in own):
        return False
    if len(own) == MOST_SCHEMES:
        raise InputError(f"chiller.dispatch needs room for a scheme in {schemes.name}, which has 8. Remove one.")
    by_range = [scheme for scheme in own if scheme[0].lower().startswith(_BY_RANGE)]
    listed = {name.upper() for kind, own_name, _ in by_range for name in _equipment_of(model, (kind.lower(), own_name))}
    parts = [(str(p["component_object_type"]), str(p["component_name"])) for p in supply_parts(model, loop)]
    parts = [(kind, name) for kind, name in parts if name.upper() in listed or name.upper() in limits]
    model.add(_BY_PROGRAM, v, v, None, *(field for part in parts for field in part))
    first = f"{v}:{parts[0][1]}", "Component Remaining Current Demand Rate"
    model.add("EnergyManagementSystem:InternalVariable", f"{v}_demand", *first)
    for number, (kind, name) in enumerate(parts):
        actuated = f"{v}:{name}", "Plant Equipment Operation", "Distributed Load Rate"
        model.add("EnergyManagementSystem:Actuator", f"{v}_load{number}", *actuated)
        if kind.lower().startswith("chiller:"):
            model.add("EnergyManagementSystem:InternalVariable", f"{v}_rated{number}", name, "Chiller Nominal Capacity")
    add_program(model, v, "UserDefinedComponentModel", _sharing_lines(v, parts, limits))
    # The engine mixes schemes that are on together, so ours takes the others' hours from them.
    lines = [f"SET {v}_on = 0"]
    for number, scheme in enumerate(by_range):
        model.add("EnergyManagementSystem:Sensor", f"{v}_was{number}", scheme[2], "Schedule Value")
        scheme[2] = add_driven_schedule(model, f"{v}_on{number}")
        lines += [f"SET {v}_on{number} = {v}_was{number} * (1 - {_STAGED})"]
        lines += [f"SET {v}_on = {v}_on + {v}_was{number} * {_STAGED}"]
    add_program(model, f"{v}_choose", "AfterPredictorBeforeHVACManagers", lines)
    for number, scheme in enumerate([*own, [_BY_PROGRAM, v, add_driven_schedule(model, f"{v}_on")]], 1):
        for field, value in zip(OF_SCHEME, scheme, strict=True):
            setattr(schemes, f"control_scheme_{number}_{field}", value)
    return True


def _sharing_lines(v: str, parts: Sequence[tuple[str, str]], limits: Mapping[str, str]) -> list[str]:
    """The plant shares the load by the most that each may give. District cooling takes what is beyond that.

    Without any, the rest goes to those with no limit, which may make more than their rating.
    """
    bought = [number for number, (kind, _) in enumerate(parts) if kind.lower().startswith("district")]
    plant = [number for number in range(len(parts)) if number not in bought]
    lines = [f"SET {v}_need = 0 - {v}_demand", f"SET {v}_need = @Max {v}_need 0"]
    lines += [f"SET {v}_all = 0.001", f"SET {v}_free = 0.001"]
    for n in plant:
        rated = f"{v}_rated{n}" if parts[n][0].lower().startswith("chiller:") else f"{v}_need"
        lines += [f"SET {v}_most{n} = {rated}", f"SET {v}_free{n} = {rated}"]
        if limit := limits.get(parts[n][1].upper()):
            lines += [f"IF {limit} >= 0 && {limit} < {_ANY_LOAD_W:.0f}", f"SET {v}_most{n} = @Min {rated} {limit}"]
            lines += [f"SET {v}_free{n} = 0", "ENDIF"]
        lines += [f"SET {v}_all = {v}_all + {v}_most{n}", f"SET {v}_free = {v}_free + {v}_free{n}"]
    lines += [f"SET {v}_met = @Min {v}_need {v}_all", f"SET {v}_rest = {v}_need - {v}_met"]
    for n in plant:
        more = f" - {v}_rest * {v}_free{n} / {v}_free" * (not bought)
        lines += [f"SET {v}_load{n} = 0 - {v}_met * {v}_most{n} / {v}_all{more}"]
    return lines + [f"SET {v}_load{n} = 0 - {v}_rest / {len(bought)}" for n in bought]


def _equipment_of(model: Model, scheme: Component) -> Iterator[str]:
    for field, name in found.data.items() if (found := find_object(model, scheme)) else ():
        if field.endswith("equipment_list_name") and (entry := model.named("PlantEquipmentList").get(name.upper())):
            yield from (str(each.get("equipment_name")) for each in entry.data.get("equipment", []))
