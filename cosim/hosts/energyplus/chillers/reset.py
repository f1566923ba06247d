"""The objects through which the chilled water is made warmer."""

from collections.abc import Iterator, Sequence
from typing import Any

from cosim.equipment.shapes.engine import PREFIX, Names
from cosim.errors import InputError
from cosim.hosts.energyplus.chillers.own import supply_parts
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.objects import add_driven_schedule, add_input, add_program
from cosim.hosts.energyplus.plant.loops import Loop

_SCHEDULED, _BY_OUTDOORS = "SetpointManager:Scheduled", "SetpointManager:OutdoorAirReset"
_SCHEDULE_FIELDS = {_SCHEDULED: "schedule_name", f"{_SCHEDULED}:DualSetpoint": "high_setpoint_schedule_name"}
NODES = "setpoint_node_or_nodelist_name"


def add_reset(model: Model, loops: Sequence[Loop]) -> Names:
    """Gives the rise's actuator. It goes into the managers, since a loop reads its setpoint before Erl can write."""
    actuator, lines = add_input(model, rise := f"{PREFIX}_chilled_water_rise"), []
    managers = {(each.obj_type, each.name): each for loop in loops for each in _managers(model, loop)}
    for number, manager in enumerate(managers.values()):
        v = f"{PREFIX}_reset{number}"
        schedule = add_driven_schedule(model, f"{v}_new")
        if field := _SCHEDULE_FIELDS.get(manager.obj_type):
            model.add("EnergyManagementSystem:Sensor", f"{v}_own", text(manager, field), "Schedule Value")
            setattr(manager, field, schedule)
        else:
            lines += _outdoor_reset_lines(model, manager, v)
            model.add(_SCHEDULED, v, "Temperature", schedule, text(manager, NODES))
            model.document.removeidfobject(manager)
        lines.append(f"SET {v}_new = {v}_own + {rise}")
    add_program(model, f"{PREFIX}_reset", "AfterPredictorBeforeHVACManagers", lines)
    return actuator


def _outdoor_reset_lines(model: Model, manager: Any, v: str) -> list[str]:
    """The manager's own line, which is level beyond its two points."""
    fields = "outdoor_{}_temperature", "setpoint_at_outdoor_{}_temperature"
    low_c, high_c, at_low_c, at_high_c = (
        float(text(manager, f.format(end))) for f in fields for end in ("low", "high")
    )
    model.add("EnergyManagementSystem:Sensor", f"{v}_out", "Environment", "Site Outdoor Air Drybulb Temperature")
    if low_c >= high_c:
        return [f"SET {v}_own = 0 + ({(at_low_c + at_high_c) / 2})"]
    return [
        f"SET {v}_share = ({v}_out {'-' if low_c >= 0 else '+'} {abs(low_c)}) / {high_c - low_c}",
        f"SET {v}_share = @Max {v}_share 0",
        f"SET {v}_share = @Min {v}_share 1",
        f"SET {v}_own = ({at_low_c}) * (1 - {v}_share) + ({at_high_c}) * {v}_share",
    ]


def nodes_of(model: Model, manager: Any) -> set[str]:
    """In capitals."""
    name, lists = (
        (text(manager, NODES) or text(manager, "plant_loop_supply_outlet_node")).upper(),
        model.named("NodeList"),
    )
    return (
        {str(each.get("node_name")).upper() for each in lists[name].data.get("nodes", [])} if name in lists else {name}
    )


def _managers(model: Model, loop: Loop) -> Iterator[Any]:
    """A chiller follows its own outlet's setpoint where it has one, so all on the supply side rise together."""
    parts, place = supply_parts(model, model.named("PlantLoop")[loop.name.upper()]), f"loop {loop.name}"
    for store in (p for p in parts if str(p["component_object_type"]).lower().startswith("thermalstorage:")):
        raise InputError(
            f"chiller.reset_c cannot be used on {place}, whose setpoints also charge and discharge "
            f"{store['component_object_type']} {store['component_name']}. Remove chiller.reset_c."
        )
    outlets = (str(part["component_outlet_node_name"]) for part in parts)
    nodes = {node.upper() for node in (loop.setpoint_node, loop.supply_node, *outlets)}
    every = (entry for kind in model.kinds() if kind.startswith("SetpointManager:") for entry in model.all(kind))
    own = [
        e for e in every if nodes_of(model, e) & nodes and text(e, "control_variable").lower() in ("", "temperature")
    ]
    if not any(loop.setpoint_node.upper() in nodes_of(model, each) for each in own):
        raise InputError(
            f"chiller.reset_c needs a SetpointManager on {loop.setpoint_node}, the setpoint node of {place}. "
            "Add one, or remove chiller.reset_c."
        )
    for each in own:
        if each.obj_type not in _SCHEDULE_FIELDS and (each.obj_type != _BY_OUTDOORS or text(each, "schedule_name")):
            raise InputError(
                f"chiller.reset_c cannot move {each.obj_type} {each.name} on {place}. It moves scheduled setpoints, "
                "and an OutdoorAirReset with one rule. Change the manager, or remove chiller.reset_c."
            )
        yield each
