"""The objects through which recovered heat and cooling enter the model's plant loops."""

from typing import Any, NamedTuple

from cosim.equipment.shapes.engine import PREFIX, Names, Term
from cosim.hosts.energyplus.formats.document import Objects
from cosim.hosts.energyplus.models.objects import add_input, add_output, add_program
from cosim.hosts.energyplus.plant.loops import Loop, branches, thermometers
from cosim.hosts.energyplus.plant.sources import ELECTRIC

_TANK_RISE_K = 6  # a usual chilled-water design difference


class Link(NamedTuple):
    request: Names
    """The actuator of the rate asked, in W."""
    delivered: Term
    saved: tuple[tuple[str, Term], ...] = ()
    """(carrier, term) of any fuel that is taken off the meters, and not off the sources' own variables."""


def add_link(model: Objects, loop: Loop, number: int, max_water_c: float, may_draw: bool) -> Link:
    """With `may_draw`, a negative request takes heat or cooling out of the loop, and asks for the flow to do so."""
    v = f"{PREFIX}_link{number}"
    request = add_input(model, f"{v}_request")
    model.add("EnergyManagementSystem:GlobalVariable", f"{v}_delivered")
    add_program(model, f"{v}_clear", "BeginTimestepBeforePredictor", [f"SET {v}_delivered = 0"])
    model.add("EnergyManagementSystem:Sensor", f"{v}_set_c", loop.setpoint_node, loop.setpoint_variable)
    label = f"{PREFIX} {loop.kind.title()} Rate into {loop.name}"
    add_output(model, label, f"{v}_delivered", "SystemTimestep", "W")
    if loop.is_steam:
        return Link(request, (label, "EMS", 1e-3), _add_steam_credit(model, loop, v, max_water_c))
    _add_heat_exchanger(model, loop, f"{PREFIX} link {number}", v, max_water_c, may_draw)
    _add_heat_meter(model, loop, v)
    return Link(request, (label, "EMS", 1e-3))


def heat_meter(loop: Loop) -> Term:
    """What the demand side of a water loop takes. What its sources give also warms the loop's own water."""
    return f"{PREFIX} {loop.kind.title()} Rate out of {loop.name}", "EMS", 1e-3


def _add_heat_meter(model: Objects, loop: Loop, v: str) -> None:
    for variable, node, quantity in (
        ("supply_c", loop.supply_node, "Temperature"),
        ("return_c", loop.return_node, "Temperature"),
        ("return_flow", loop.return_node, "Mass Flow Rate"),
    ):
        model.add("EnergyManagementSystem:Sensor", f"{v}_{variable}", node, f"System Node {quantity}")
    model.add("EnergyManagementSystem:GlobalVariable", f"{v}_taken")
    warmer, cooler = ("supply", "return") if loop.kind == "heating" else ("return", "supply")
    line = f"SET {v}_taken = {v}_return_flow * {v}_cp * ({v}_{warmer}_c - {v}_{cooler}_c)"
    add_program(model, f"{v}_meter", "EndOfSystemTimestepBeforeHVACReporting", [line])
    add_output(model, heat_meter(loop)[0], f"{v}_taken", "SystemTimestep", "W")


def _append(branch: Any, name: str, outlet: str) -> str:
    """Puts the link at the end of a branch, and returns its inlet node."""
    parts = branch.data["components"]
    inlet = str(parts[-1]["component_outlet_node_name"])
    keys, values = ("object_type", "name", "inlet_node_name", "outlet_node_name"), (name, inlet, outlet)
    link = zip(keys, ("PlantComponent:UserDefined", *values), strict=True)
    branch.components = [*parts, {f"component_{key}": value for key, value in link}]
    return inlet


def _add_heat_exchanger(model: Objects, loop: Loop, name: str, v: str, max_water_c: float, may_draw: bool) -> None:
    """A component in series with the return water, which it moves toward the setpoint."""
    entry, outlet = model.named("PlantLoop")[loop.name.upper()], f"{name} outlet"
    if loop.senses_return:
        inlet = _append(branches(model, entry, "plant")[0], name, outlet)
        # Without the link, the sources' inlets are as warm as its own.
        for control, field in thermometers(model, loop.source_inlets):
            setattr(control, field, inlet)
    else:
        inlet = _append(branches(model, entry, "demand")[-1], name, outlet)
        entry.demand_side_outlet_node_name = outlet
    flow_mode = "NeedsFlowAndTurnsLoopOn" if may_draw else "ReceivesWhateverFlowAvailable"
    connection = (inlet, outlet, "DemandsLoad", flow_mode, f"{v}_setup", f"{v}_run")
    model.add("PlantComponent:UserDefined", name, None, 1, *connection)

    for variable, kind in ("in_c", "Temperature"), ("flow", "Mass Flow Rate"), ("cp", "Specific Heat"):
        model.add(
            "EnergyManagementSystem:InternalVariable", f"{v}_{variable}", name, f"Inlet {kind} for Plant Connection 1"
        )
    controls = {"out_c": "Outlet Temperature", "asked_flow": "Mass Flow Rate", "most_flow": "Maximum Mass Flow Rate"}
    for variable, control in controls.items():
        model.add("EnergyManagementSystem:Actuator", f"{v}_{variable}", name, "Plant Connection 1", control)
    setup = [f"SET {v}_most_flow = 1000000", f"SET {v}_asked_flow = 0", f"SET {v}_delivered = 0"]
    add_program(model, f"{v}_setup", "UserDefinedComponentModel", setup)
    add_program(model, f"{v}_run", "UserDefinedComponentModel", _exchanger_lines(v, loop, max_water_c, may_draw))


def _exchanger_lines(v: str, loop: Loop, max_water_c: float, may_draw: bool) -> list[str]:
    """The engine runs these dozens of times a step, so each case takes as few operations as it can.

    Even local variables have the prefix, since Erl would take a global of the model's own that had the same name.
    """
    if loop.kind == "heating":
        room = [f"SET {v}_room_k = @Min {v}_set_c {max_water_c}", f"SET {v}_room_k = {v}_room_k - {v}_in_c"]
    else:
        room = [f"SET {v}_room_k = {v}_in_c - {v}_set_c"]
    asks_flow = [
        f"SET {v}_asked_flow = @Min 0 {v}_request",
        f"SET {v}_asked_flow = (0 - {v}_asked_flow) / ({v}_cp * {_TANK_RISE_K})",
    ]
    change = [
        *room,
        f"SET {v}_room_k = @Max {v}_room_k 0",
        f"SET {v}_change_k = {v}_request / {v}_rate",
        f"SET {v}_change_k = @Min {v}_change_k {v}_room_k",
    ]
    return [
        *asks_flow * may_draw,
        f"IF {v}_request == 0",
        f"SET {v}_out_c = {v}_in_c",
        f"ELSEIF {v}_flow > 0",
        f"SET {v}_rate = {v}_flow * {v}_cp",
        *change,
        *[f"SET {v}_least_k = 0 - {2 * _TANK_RISE_K}", f"SET {v}_change_k = @Max {v}_change_k {v}_least_k"] * may_draw,
        f"SET {v}_delivered = {v}_change_k * {v}_rate",
        f"SET {v}_out_c = {v}_in_c {'+' if loop.kind == 'heating' else '-'} {v}_change_k",
        "ELSE",
        f"SET {v}_out_c = {v}_in_c",
        f"SET {v}_delivered = 0",
        "ENDIF",
    ]


def _add_steam_credit(model: Objects, loop: Loop, v: str, max_water_c: float) -> tuple[tuple[str, Term], ...]:
    """Recovered heat raises a share of the loop's steam, and that share of each source's fuel comes off the meters.

    The engine puts a steam loop's latent heat on its sources whatever returns to them, so no component can take it.
    """
    sources = [source for source in loop.metered if source.inputs]
    made, credits, saved = [f"SET {v}_made = 0"], [], []
    for number, source in enumerate(sources):
        (carrier, (burnt, key, _)), s = source.inputs[0], f"{v}_source{number}"
        model.add("EnergyManagementSystem:Sensor", f"{s}_made", key, source.output[0][0])
        model.add("EnergyManagementSystem:Sensor", f"{s}_burnt", key, burnt)
        model.add("EnergyManagementSystem:GlobalVariable", f"{s}_saved", f"{s}_credit")
        made.append(f"SET {v}_made = {v}_made + {s}_made")
        credits += [f"SET {s}_saved = {v}_share * {s}_burnt", f"SET {s}_credit = 0 - {s}_saved * SystemTimeStep * 3600"]
        label, use = f"{PREFIX} Fuel Saved at {source.name}", ("Plant", "Heating", f"{PREFIX} recovered heat", "J")
        add_output(model, f"{label} Rate", f"{s}_saved", "SystemTimestep", "W")
        metered = (f"{label} Credit", f"{s}_credit", "SystemTimestep", None, source.resource, *use)
        model.add("EnergyManagementSystem:MeteredOutputVariable", *metered)
        saved.append((carrier, (f"{label} Rate", "EMS", 1e-3)))
    share = [
        f"SET {v}_delivered = @Min {v}_request {v}_made",
        f"SET {v}_delivered = {v}_delivered * ({v}_set_c <= {max_water_c})",
        f"SET {v}_share = @Max {v}_made 0.000001",
        f"SET {v}_share = {v}_delivered / {v}_share",
    ]
    # The engine totals the electricity bought before its last calling point, where a credit would come a step late.
    is_electric = any(carrier == ELECTRIC for carrier, _ in saved)
    when = "InsideHVACSystemIterationLoop" if is_electric else "EndOfSystemTimestepBeforeHVACReporting"
    add_program(model, f"{v}_run", when, [*made, *share, *credits])
    return tuple(saved)
