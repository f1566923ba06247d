"""The objects through which the model's own ice and chilled-water tanks are driven."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count, takewhile
from typing import Any

from cosim.hosts.energyplus.chillers.controls import MOST_SCHEMES, OF_SCHEME
from cosim.hosts.energyplus.chillers.own import supply_parts
from cosim.hosts.energyplus.chillers.reset import NODES, nodes_of
from cosim.hosts.energyplus.existing.tanks import ICE_KINDS, INPUTS, UNLIMITED_W, OwnTank
from cosim.hosts.energyplus.formats.document import number, text
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.objects import add_driven_schedule, add_input, add_program
from cosim.hosts.energyplus.plant.loops import branches
from cosim.hosts.energyplus.plant.sources import source_kinds

_BY_SETPOINTS, _BY_PERIODS = (
    f"PlantEquipmentOperation:{each}" for each in ("ComponentSetpoint", "ThermalEnergyStorage")
)
_BY_LOAD = "PlantEquipmentOperation:CoolingLoad"
_OF_COMPONENT = (
    "object_type",
    "name",
    "demand_calculation_node_name",
    "setpoint_node_name",
    "flow_rate",
    "operation_type",
)
_MOST_COMPONENTS = 10  # in the engine's scheme
_OFF_C = 60  # above any water that reaches it
_WARM_UP_C = 7  # the engine's warm-up comes before the first command
_BRINE_J_PER_KG_K = 3800  # of glycol at 25% to 30%
_SHORT_K = 0.5  # a tank whose outlet is this much too warm gives all that it can
_RECOVERY = 1.02  # each step in which the chillers keep up, they are trusted with this much more
_IDLE_K = 5  # how far a loop with no load may warm
_ENDLESS = 1000
_LAG = 0.1  # of a water tank's range: how far it may fall behind what it was asked


def ice_problems(model: Model, own: OwnTank, held: Iterable[tuple[str, ...]]) -> Iterator[str]:
    """Each continues a sentence about the tank. `held` has the actuators that the model's own controls drive."""
    loop = model.named("PlantLoop")[own.loop.upper()]
    parts = _Layout(model, own)
    if len(parts.tanks) > 1:
        yield f"which shares the chillers of loop {own.loop} with another ice tank. Model them as one tank."
    if not parts.chillers:
        yield f"which has no chiller on its loop {own.loop}. Remove this entry."
    if not any(kind in (_BY_SETPOINTS.lower(), _BY_PERIODS.lower()) for _, kind, _ in _schemes(model, loop)):
        yield f"whose loop {own.loop} does not go by its plant's setpoints. Give it a {_BY_SETPOINTS}."
    if text(loop, "plant_loop_demand_calculation_scheme").lower() == "dualsetpointdeadband":
        yield f"whose loop {own.loop} has two setpoints. Make it SingleSetpoint."
    nodes = {parts.outlet, *parts.chillers, own.setpoint_node.upper()}
    if driven := sorted(name for kind, _, name in held if kind == "SYSTEM NODE SETPOINT" and name in nodes):
        yield f"but the model's own EMS or Python plugin sets {', '.join(driven)}. Take that control out."


class _Layout:
    """An ice tank's place among the chillers of its loop, which go by their outlets in capitals."""

    def __init__(self, model: Model, own: OwnTank) -> None:
        supply = branches(model, model.named("PlantLoop")[own.loop.upper()], "plant")
        self.tanks: list[str] = []
        self.chillers: dict[str, str] = {}
        """With their inlets."""
        places = {}
        for index, branch in enumerate(supply):
            # The branches between the first and the last are side by side.
            stage = min(index, 1) + (index == len(supply) - 1)
            for position, part in enumerate(branch.data.get("components", [])):
                kind, outlet = str(part["component_object_type"]).lower(), part["component_outlet_node_name"].upper()
                places[outlet] = stage, index, position
                if kind in map(str.lower, ICE_KINDS):
                    self.tanks.append(outlet)
                    if part["component_name"].upper() == own.name.upper():
                        self.outlet = outlet
                elif "cooling" in source_kinds(kind):
                    self.chillers[outlet] = part["component_inlet_node_name"]
        tank = places[self.outlet]
        series = [each for each in self.chillers if places[each][0] != tank[0] or places[each][1] == tank[1]]
        self.upstream = [each for each in series if places[each] < tank]
        self.is_ahead = len(series) > len(self.upstream)
        """Whether a chiller follows it."""


def _schemes(model: Model, loop: Any) -> list[tuple[int, str, str]]:
    """(place, kind in lower case, name) of each."""
    schemes = _scheme_list(model, loop)
    each = (
        (n, text(schemes, f"control_scheme_{n}_object_type").lower(), text(schemes, f"control_scheme_{n}_name"))
        for n in count(1)
    )
    return list(takewhile(lambda scheme: scheme[1], each))


def _scheme_list(model: Model, loop: Any) -> Any:
    return model.named("PlantEquipmentOperationSchemes")[text(loop, "plant_equipment_operation_scheme_name").upper()]


def drive_tank(model: Model, own: OwnTank) -> None:
    """In place of the model's own schedules."""
    for name in INPUTS:
        add_input(model, f"{own.variable}_{name}")
    lines = _drive_ice(model, own) if own.is_ice else _drive_water(model, own)
    add_program(
        model,
        own.variable,
        "AfterPredictorBeforeHVACManagers",
        [line.replace("~", f"{own.variable}_") for line in lines],
    )


def make_endless(model: Model, own: OwnTank) -> None:
    """For the runs that give the loads. Ice then covers all that the chillers cannot, and need not be made again."""
    if own.is_ice:
        tank = model.named(own.kind)[own.name.upper()]
        tank.capacity = number(tank, "capacity") * _ENDLESS
        if "tank_loss_coefficient" in tank.data:
            tank.tank_loss_coefficient = 0


def _sense(model: Model, own: OwnTank, sensors: Mapping[str, tuple[str, str]]) -> None:
    for name, (key, variable) in sensors.items():
        model.add("EnergyManagementSystem:Sensor", f"{own.variable}_{name}", key, variable)


def _drive_ice(model: Model, own: OwnTank) -> list[str]:
    """The tank is passive: brine from the chillers freezes it, and water that they leave too warm melts it."""
    loop, parts = model.named("PlantLoop")[own.loop.upper()], _Layout(model, own)
    _drop_periods(model, loop)
    makers = parts.upstream or list(parts.chillers)
    setpoints = {own.setpoint_node.upper(): "supply_c"} | dict.fromkeys(parts.chillers, "other_c")
    setpoints |= dict.fromkeys(makers, "chiller_c") | {parts.outlet: "tank_c"}
    _free_nodes(model, set(setpoints), own.variable)
    schedules = {
        name: add_driven_schedule(model, f"{own.variable}_{name}")
        for name in ("supply_c", "chiller_c", "other_c", "tank_c")
    }
    for place, (node, name) in enumerate(setpoints.items()):
        model.add("SetpointManager:Scheduled", f"{own.variable} {place}", "Temperature", schedules[name], node)
    temperature, flow = "System Node Temperature", "System Node Mass Flow Rate"
    through = own.inlet if parts.upstream or parts.is_ahead else text(loop, "plant_side_inlet_node_name")
    sensors = {
        "level": (own.name, "Ice Thermal Storage End Fraction"),
        "given": (own.name, "Ice Thermal Storage Cooling Discharge Rate"),
        "in_c": (own.inlet, temperature),
        "out_c": (parts.outlet, temperature),
        "flow": (through, flow),
        "return_c": (parts.chillers[makers[0]], temperature),
        "loop_c": (text(loop, "plant_side_outlet_node_name"), temperature),
    }
    _sense(model, own, sensors)
    model.add("EnergyManagementSystem:GlobalVariable", *(f"{own.variable}_{name}" for name in ("rate", "most", "want")))
    if parts.is_ahead:
        melting, resting = _ahead_of_chillers()
    elif parts.upstream:
        melting = [
            "SET ~rise = ~want / ~rate",
            f"SET ~rise = @Min ~rise {_OFF_C}",
            "SET ~chiller_c = ~supply_c + ~rise",
        ]
        resting = []
    else:
        melting = []
        resting = [f"ELSEIF ~loop_c < ~supply_c + {_SHORT_K}", f"SET ~tank_c = {_OFF_C}"]
    return [
        *(
            "IF ~warm_c == 0",
            f"SET ~supply_c = {_WARM_UP_C}",
            f"SET ~chiller_c = {_WARM_UP_C}",
            f"SET ~other_c = {_WARM_UP_C}",
        ),
        *(f"SET ~tank_c = {_OFF_C}", "SET ~rate = 1", "SET ~want = 0", f"SET ~most = {UNLIMITED_W:.0f}"),
        *(f"SET ~capacity = {UNLIMITED_W:.0f}", "RETURN", "ENDIF"),
        *("IF ~flow > 0", f"SET ~rate = ~flow * {_BRINE_J_PER_KG_K}", "ENDIF"),
        # The chillers take back what the tank cannot give, and hand it over again by degrees.
        *("IF ~request <= 0", f"SET ~most = {UNLIMITED_W:.0f}"),
        *(f"ELSEIF ~want > 0 && ~flow > 0 && ~out_c > ~supply_c + {_SHORT_K} && ~out_c > ~tank_c + {_SHORT_K}",),
        *("SET ~most = 0.9 * ~given", "ELSE", "SET ~most = ~most + 0.05 * ~load", "ENDIF"),
        "SET ~want = @Min ~request ~most",
        *("SET ~supply_c = ~warm_c", "SET ~chiller_c = ~warm_c", "SET ~other_c = ~warm_c", "SET ~tank_c = ~warm_c"),
        *("IF ~want < 0 && ~level < 0.99", "SET ~chiller_c = ~return_c - (~load - ~want) / ~rate"),
        *("SET ~chiller_c = @Max ~chiller_c ~cold_c", "SET ~chiller_c = @Min ~chiller_c ~warm_c"),
        *("ELSEIF ~want > 0", *melting),
        # With no load, they would run only to take out the pumps' heat.
        *(
            f"ELSEIF ~load < 1 && ~loop_c < ~warm_c + {_IDLE_K}",
            *(f"SET ~{name} = {_OFF_C}" for name in ("chiller_c", "other_c", "tank_c")),
        ),
        *resting,
        "ENDIF",
        *_pump_for_ice(model, own),
    ]


def _ahead_of_chillers() -> tuple[list[str], list[str]]:
    """For melting, and for resting. The tank also takes the load that the chillers were last seen to fall short of."""
    helping = [
        f"IF ~loop_c > ~supply_c + {_SHORT_K} && ~out_c > ~loop_c + {_SHORT_K} && ~flow > 0",
        "SET ~capacity = ~rate * (~out_c - ~loop_c)",
        *(f"ELSEIF ~capacity < {UNLIMITED_W:.0f}", f"SET ~capacity = {_RECOVERY} * ~capacity", "ENDIF"),
        *("SET ~tank_c = ~supply_c + ~capacity / ~rate", f"SET ~tank_c = @Min ~tank_c {_OFF_C}"),
        *("IF ~load < 1", f"SET ~tank_c = {_OFF_C}", "ENDIF"),
    ]
    asked = ["SET ~asked_c = ~in_c - ~want / ~rate", "SET ~tank_c = @Min ~tank_c ~asked_c"]
    return [*helping, *asked, "SET ~tank_c = @Max ~tank_c ~supply_c"], ["ELSE", *helping]


def _pump_for_ice(model: Model, own: OwnTank) -> Iterator[str]:
    """A variable pump follows the coils, and would stand still at night."""
    parts = supply_parts(model, model.named("PlantLoop")[own.loop.upper()])
    for place, part in enumerate(parts):
        if part["component_object_type"].lower() == "pump:variablespeed":
            name, v = part["component_name"], f"{own.variable}_pump{place}"
            model.add("EnergyManagementSystem:InternalVariable", f"{v}_most", name, "Pump Maximum Mass Flow Rate")
            model.add("EnergyManagementSystem:Actuator", v, name, "Pump", "Pump Mass Flow Rate")
            yield from (f"SET {v} = Null", "IF ~want < 0 && ~level < 0.99", f"SET {v} = {v}_most", "ENDIF")


def _drop_periods(model: Model, loop: Any) -> None:
    """The engine's scheme for storage writes the setpoints itself, so one that only follows them takes its place."""
    for place, kind, name in _schemes(model, loop):
        if kind == _BY_PERIODS.lower():
            scheme = model.named(_BY_PERIODS)[name.upper()]
            numbers = [n for n in range(1, _MOST_COMPONENTS + 1) if text(scheme, f"component_{n}_name")]
            fields = [scheme.data.get(f"component_{n}_{field}") for n in numbers for field in _OF_COMPONENT]
            model.document.removeidfobject(scheme)
            model.add(_BY_SETPOINTS, name, *fields)
            setattr(_scheme_list(model, loop), f"control_scheme_{place}_object_type", _BY_SETPOINTS)


def _free_nodes(model: Model, nodes: set[str], v: str) -> None:
    """Takes them from the managers that set their temperature."""
    managers = [each for kind in model.kinds() if kind.startswith("SetpointManager:") for each in model.all(kind)]
    for place, manager in enumerate(managers):
        if (own := nodes_of(model, manager)) & nodes and text(manager, "control_variable").lower() in (
            "",
            "temperature",
        ):
            if others := sorted(own - nodes):
                model.add("NodeList", f"{v} others {place}", *others)
                setattr(manager, NODES, f"{v} others {place}")
            else:
                model.document.removeidfobject(manager)


def _drive_water(model: Model, own: OwnTank) -> list[str]:
    """The tank is charged while it is warmer than the requests add up to, and takes the load while it is colder."""
    tank, v = model.named(own.kind)[own.name.upper()], own.variable
    sensors = {
        "now_c": (own.name, "Chilled Water Thermal Storage Tank Temperature"),
        "own_c": (text(tank, "setpoint_temperature_schedule_name"), "Schedule Value"),
    }
    _sense(model, own, sensors)
    model.add("EnergyManagementSystem:GlobalVariable", f"{v}_aim_c")
    tank.setpoint_temperature_schedule_name = add_driven_schedule(model, f"{v}_set_c")
    tank.source_side_availability_schedule_name = add_driven_schedule(model, f"{v}_on")
    tank.deadband_temperature_difference = min(number(tank, "deadband_temperature_difference"), 0.1)
    drawing = _hand_over_load(model, own)
    return [
        *("IF ~warm_c == 0", "SET ~set_c = ~own_c", "SET ~on = 1", "SET ~aim_c = ~now_c", "SET ~draws = 0"),
        *(*drawing, "RETURN", "ENDIF"),
        f"SET ~aim_c = ~aim_c + ~request * SystemTimeStep / {1000 * own.size:.6f}",
        f"SET ~lag_k = {_LAG} * (~warm_c - ~cold_c)",
        *("SET ~edge_c = ~now_c + ~lag_k", "SET ~aim_c = @Min ~aim_c ~edge_c"),
        *("SET ~edge_c = ~now_c - ~lag_k", "SET ~aim_c = @Max ~aim_c ~edge_c"),
        *("SET ~aim_c = @Min ~aim_c ~warm_c", "SET ~aim_c = @Max ~aim_c ~cold_c"),
        *("SET ~set_c = ~cold_c - 0.5", "SET ~on = ~now_c > ~aim_c"),
        "SET ~draws = (~request > 0) * (~now_c < ~aim_c)",
        *drawing,
    ]


def _hand_over_load(model: Model, own: OwnTank) -> list[str]:
    """Beside chillers, the tank gets a scheme that takes all the load from the model's own. Alone, it has it anyway."""
    loop, v = model.named("PlantLoop")[own.loop.upper()], own.variable
    schemes, listing = _schemes(model, loop), _scheme_list(model, loop)
    kinds = (str(part["component_object_type"]).lower() for part in supply_parts(model, loop))
    if len(schemes) == MOST_SCHEMES or not any("cooling" in source_kinds(kind) for kind in kinds):
        return []
    model.add("PlantEquipmentList", v, own.kind, own.name)
    model.add(_BY_LOAD, v, 0, UNLIMITED_W, v)
    for field, value in zip(OF_SCHEME, (_BY_LOAD, v, add_driven_schedule(model, f"{v}_used")), strict=True):
        setattr(listing, f"control_scheme_{len(schemes) + 1}_{field}", value)
    for place, _, _ in schemes:
        field = f"control_scheme_{place}_schedule_name"
        _sense(model, own, {f"was{place}": (text(listing, field), "Schedule Value")})
        setattr(listing, field, add_driven_schedule(model, f"{v}_is{place}"))
    return ["SET ~used = ~draws", *(f"SET ~is{place} = ~was{place} * (1 - ~draws)" for place, _, _ in schemes)]
