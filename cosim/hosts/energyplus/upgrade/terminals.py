"""Rules for air terminals and zone equipment."""

from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.upgrade.draft import Draft

_UNCONTROLLED = "AirTerminal:SingleDuct:Uncontrolled"
_CONSTANT_VOLUME = "AirTerminal:SingleDuct:ConstantVolume:NoReheat"
_NETWORK = "AirflowNetwork:Distribution"
# Added to a node's name for the new node before it, as EnergyPlus's own Transition does.
_INLET = " ATInlet"
# A duct that joins two nodes and neither loses pressure nor heat to speak of. The schema forbids zeros.
_NO_DUCT = {
    "duct_length": 1e-4,
    "coefficient_for_local_dynamic_loss_due_to_fitting": 0.0,
    "heat_transmittance_coefficient_u_factor_for_duct_wall_construction": 1e-7,
    "overall_moisture_transmittance_coefficient_from_air_to_air": 1e-7,
}


def schedule_sequential_fractions(draft: Draft) -> None:
    for equipment_list in draft.all("ZoneHVAC:EquipmentList"):
        for number, equipment in enumerate(equipment_list.groups("equipment"), 1):
            for mode in ("cooling", "heating"):
                field = f"zone_equipment_sequential_{mode}_fraction"
                if (fraction := equipment.pop(field, None)) not in (None, 1):
                    name = f"{equipment_list.name} {mode} fraction {number}"
                    equipment[f"{field}_schedule_name"] = draft.add(
                        "Schedule:Constant", name, {"hourly_value": fraction}
                    )
                    draft.note(equipment_list, "sequential load fractions became constant schedules")


def replace_uncontrolled_terminals(draft: Draft) -> None:
    """The terminal that replaces it in 9.3 has an inlet node of its own, and sits in an air distribution unit."""
    inlets, units = {}, {}
    for terminal in draft.all(_UNCONTROLLED):
        outlet = terminal.data.pop("zone_supply_air_node_name", None) or ""
        sizing = "design_specification_air_terminal_sizing_object_name"
        unit = {
            "air_distribution_unit_outlet_node_name": outlet or None,
            "air_terminal_object_type": _CONSTANT_VOLUME,
            "air_terminal_name": terminal.name,
            sizing: terminal.data.pop(sizing, None),
        }
        units[terminal.name.upper()] = draft.add("ZoneHVAC:AirDistributionUnit", f"{terminal.name} ADU", unit)
        inlets[outlet.upper()] = outlet + _INLET
        draft.note(terminal, f"{_UNCONTROLLED} became {_CONSTANT_VOLUME} in an air distribution unit")
        nodes = {"air_inlet_node_name": outlet + _INLET, "air_outlet_node_name": outlet}
        draft.retype(terminal, _CONSTANT_VOLUME, terminal.data | nodes)
    if not units:
        return
    for equipment in (group for each in draft.all("ZoneHVAC:EquipmentList") for group in each.groups("equipment")):
        name = (equipment.get("zone_equipment_name") or "").upper()
        if equipment.get("zone_equipment_object_type") == _UNCONTROLLED and name in units:
            equipment |= {
                "zone_equipment_object_type": "ZoneHVAC:AirDistributionUnit",
                "zone_equipment_name": units[name],
            }
    for node in draft.all("RoomAir:Node:AirflowNetwork:HVACEquipment"):
        for equipment in node.groups("equipment_fractions"):
            if equipment.get(field := "zonehvac_or_air_terminal_equipment_object_type") == _UNCONTROLLED:
                equipment[field] = _CONSTANT_VOLUME
    for splitter in draft.all("AirLoopHVAC:ZoneSplitter", "AirLoopHVAC:SupplyPlenum"):
        for outlet in splitter.groups("nodes"):
            outlet["outlet_node_name"] = _upstream(draft, outlet.get("outlet_node_name"), inlets)
    for loop in draft.all("AirLoopHVAC"):
        field = "demand_side_inlet_node_names"
        loop.data[field] = _upstream(draft, loop.data.get(field), inlets)
    for node in draft.all(f"{_NETWORK}:Node"):
        if inlet := inlets.get(node.text("component_name_or_node_name").upper()):
            _extend_network(draft, node, inlet)


def _upstream(draft: Draft, name: str | None, inlets: dict[str, str]) -> str | None:
    """A node or node list, with the terminals' inlets in place of their outlets. A zone may share the list."""
    if name and (nodes := draft.find("NodeList", name)):
        members = [group.get("node_name") or "" for group in nodes.groups("nodes")]
        if any(member.upper() in inlets for member in members):
            groups = [{"node_name": inlets.get(member.upper(), member)} for member in members]
            return draft.add("NodeList", name + _INLET, {"nodes": groups})
    return inlets.get((name or "").upper(), name)


def _extend_network(draft: Draft, node: Record, inlet: str) -> None:
    before = draft.add(node.kind, node.name + _INLET, node.data | {"component_name_or_node_name": inlet})
    for link in draft.all(f"{_NETWORK}:Linkage"):
        if link.text("node_2_name").upper() == node.name.upper():
            if (duct := draft.find(f"{_NETWORK}:Component:Duct", link.text("component_name"))) is None:
                draft.refuse(link, f"it leads to an {_UNCONTROLLED}, and is not a duct. Put a duct between them.")
                continue
            joint = draft.add(duct.kind, f"{link.name}{_INLET} Duct", duct.data | _NO_DUCT)
            draft.add(link.kind, link.name + _INLET, link.data | {"node_1_name": before, "component_name": joint})
            link.data["node_2_name"] = before


def replace_vrf_fans(draft: Draft) -> None:
    """From 24.2 a VRF terminal's variable-volume fan must be a Fan:SystemModel."""
    for terminal in draft.all("ZoneHVAC:TerminalUnit:VariableRefrigerantFlow"):
        if terminal.text("supply_air_fan_object_type") != "Fan:VariableVolume":
            continue
        terminal.data["supply_air_fan_object_type"] = "Fan:SystemModel"
        if (fan := draft.find("Fan:VariableVolume", terminal.text("supply_air_fan_object_name"))) is None:
            continue
        fraction = draft.number(fan, "fan_power_minimum_flow_fraction", 0.25)
        if fan.text("fan_power_minimum_flow_rate_input_method") == "FixedFlowRate":
            least, most = draft.number(fan, "fan_power_minimum_air_flow_rate"), fan.data.get("maximum_flow_rate")
            if least and not (isinstance(most, float) and most > 0):
                fix = "Give its maximum flow rate, or its minimum as a fraction."
                draft.refuse(fan, f"it becomes a Fan:SystemModel, whose minimum flow is a fraction. {fix}")
                continue
            fraction = least / draft.number(fan, "maximum_flow_rate") if least else 0.0
        terms = ("1_constant", "2_x", "3_x_2", "4_x_3", "5_x_4")
        curve = {f"coefficient{term}": draft.number(fan, f"fan_power_coefficient_{term[0]}") for term in terms}
        curve |= {"minimum_value_of_x": 0.0, "maximum_value_of_x": 1.0}
        kept = ("availability_schedule_name", "air_inlet_node_name", "air_outlet_node_name", "end_use_subcategory")
        data = {field: fan.data.get(field) for field in (*kept, "motor_efficiency")} | {
            "design_maximum_air_flow_rate": fan.data.get("maximum_flow_rate") or "Autosize",
            "speed_control_method": "Continuous",
            "electric_power_minimum_flow_rate_fraction": fraction,
            "design_pressure_rise": fan.data.get("pressure_rise"),
            "motor_in_air_stream_fraction": fan.data.get("motor_in_airstream_fraction"),
            "design_electric_power_consumption": "Autosize",
            "design_power_sizing_method": "TotalEfficiencyAndPressure",
            "fan_total_efficiency": draft.number(fan, "fan_total_efficiency", 0.7),
            "electric_power_function_of_flow_fraction_curve_name": draft.add(
                "Curve:Quartic", f"{fan.name} power", curve
            ),
        }
        draft.note(fan, "VRF terminals' variable-volume fans became Fan:SystemModel", can_alter_results=True)
        draft.retype(fan, "Fan:SystemModel", data)


def restore_reheat_inlets(draft: Draft) -> None:
    """Before 26.1, a powered induction unit repeats its reheat coil's air inlet node."""
    for unit in draft.all("AirTerminal:SingleDuct:SeriesPIU:Reheat", "AirTerminal:SingleDuct:ParallelPIU:Reheat"):
        if coil := draft.find(unit.text("reheat_coil_object_type"), unit.text("reheat_coil_name")):
            unit.data["reheat_coil_air_inlet_node_name"] = coil.data.get("air_inlet_node_name")
            draft.note(unit, "the reheat coil's air inlet node was written in")
