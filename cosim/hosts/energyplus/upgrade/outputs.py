"""Renamed output variables, meters, actuators and internal variables, and the fields that name them."""

import re
from collections.abc import Iterator
from functools import cache

from cosim.hosts.energyplus.formats.dictionary import Version
from cosim.hosts.energyplus.upgrade.draft import Draft

Names = dict[Version, dict[str, str]]
"""Earlier and later names, by the version that changed them. * is any text, and the first match wins."""

_FUELS = ("Diesel", "Gasoline", "Propane", "Coal", "OtherFuel1", "OtherFuel2")
_VARIABLES: Names = {
    (9, 3): {"Water to Water Heat Pump *": "Heat Pump *"},
    (9, 4): {
        "Generator Produced Electric Power": "Generator Produced AC Electricity Rate",
        "Generator Produced Electric Energy": "Generator Produced AC Electricity Energy",
        "Refrigeration Zone Air Chiller Fan Electric Energy": "Refrigeration Zone Air Chiller Fan Electric Energy",
        "* Electric Demand Power": "* Electricity Demand Rate",
        "* Electric Loss Power": "* Electricity Loss Rate",
        "* Electric Loss *": "* Electricity Loss *",
        "* Electric Power*": "* Electricity Rate*",
        "* Electric Energy*": "* Electricity Energy*",
        "Humidifier Gas Use Thermal Efficiency": "Humidifier NaturalGas Use Thermal Efficiency",
        "Humidifier Gas Use *": "Humidifier NaturalGas *",
        "* Gas Rate": "* NaturalGas Rate",
        "* Gas Energy": "* NaturalGas Energy",
        "* Gas Mass Flow Rate": "* NaturalGas Mass Flow Rate",
        "* Gas HHV Basis *": "* NaturalGas HHV Basis *",
        "Environmental Impact Natural Gas *": "Environmental Impact NaturalGas *",
        "* Coil*FuelOil#* Power": "* Coil*FuelOilNo* Rate",
        **{f"* Coil*{fuel} Power": f"* Coil*{fuel} Rate" for fuel in _FUELS},
        "*FuelOil#*": "*FuelOilNo*",
        "*Fuel Oil #*": "*FuelOilNo*",
    },
    (22, 1): {"ElectricEmissions:*": "ElectricityEmissions:*"},
    (23, 2): {
        "District Cooling Chilled Water Energy": "District Cooling Water Energy",
        "District Cooling Chilled Water Rate": "District Cooling Water Rate",
        "District Heating Hot Water Energy": "District Heating Water Energy",
        "District Heating Hot Water Rate": "District Heating Water Rate",
        **{
            f"District {service} {quantity}": f"District {service} Water {quantity}"
            for service in ("Cooling", "Heating")
            for quantity in ("Rate", "Inlet Temperature", "Outlet Temperature", "Mass Flow Rate")
        },
        "* DistrictHeating *": "* DistrictHeatingWater *",
        "Water Heater*Steam *": "Water Heater*DistrictHeatingSteam *",
        "*Other Equipment Steam *": "*Other Equipment DistrictHeatingSteam *",
        "Exterior Equipment Steam *": "Exterior Equipment DistrictHeatingSteam *",
    },
    (24, 2): {
        "Zone *Windows Total Transmitted *": "Enclosure *Windows Total Transmitted *",
        "Indoor Living Wall Energy Required *": "Indoor Living Wall Energy Rate Required *",
    },
    (25, 1): {
        "* DehumidificationLoad to Humidistat Setpoint Heat Tansfer Energy": (
            "* Dehumidification Load to Humidistat Setpoint Heat Transfer Energy"
        ),
        "* Humidification Load to Humidistat Setpoint Heat Tansfer Energy": (
            "* Humidification Load to Humidistat Setpoint Heat Transfer Energy"
        ),
        **{
            f"{flow} Air Change Rate": f"{flow} Current Density Air Change Rate"
            for flow in ("Infiltration", "Zone Infiltration", "Zone Ventilation")
        },
    },
    (25, 2): {
        "Zone Opaque Surface Inside Faces Total Conduction *": "Zone Opaque Surface Inside Faces Conduction *",
        "Heat Pump Fractioal Defrost Time": "Heat Pump Fractional Defrost Time",
    },
}
_METERED_RESOURCES: Names = {
    (9, 4): {"Gas": "NaturalGas", "FuelOil#*": "FuelOilNo*"},
    (23, 2): {"DistrictHeating": "DistrictHeatingWater", "Steam": "DistrictHeatingSteam"},
}
# A component type and a control type, with | between them.
_ACTUATORS: Names = {
    (9, 3): {
        "AirTerminal:SingleDuct:Uncontrolled|*": "AirTerminal:SingleDuct:ConstantVolume:NoReheat|*",
        "Plant Component HeatPump:WaterToWater:EIR:*": "Plant Component HeatPump:PlantLoop:EIR:*",
    },
    (9, 4): {
        "*|Electric Power Level": "*|Electricity Rate",
        "*|Gas Power Level": "*|NaturalGas Rate",
        "ExteriorLights|Electric Power": "ExteriorLights|Electricity Rate",
    },
    (23, 2): {"Plant Component DistrictHeating|*": "Plant Component DistrictHeating:Water|*"},
}
_INTERNAL_VARIABLES: Names = {
    (9, 3): {"AirTerminal:SingleDuct:Uncontrolled *": "AirTerminal:SingleDuct:ConstantVolume:NoReheat *"},
}

_FMU = "ExternalInterface:FunctionalMockupUnit"
NAMED_IN_CONTROLS = {
    "EnergyManagementSystem:Sensor": ("output_variable_or_output_meter_name",),
    f"{_FMU}Import:From:Variable": ("output_variable_name",),
    f"{_FMU}Export:From:Variable": ("output_variable_name",),
    "DemandManagerAssignmentList": ("meter_name",),
    "ElectricLoadCenter:Transformer": ("meter_name",),
    "ElectricLoadCenter:Distribution": ("generator_track_meter_scheme_meter_name", "storage_control_track_meter_name"),
    "Meter:Custom": ("output_variable_or_meter_name",),
    "Meter:CustomDecrement": ("source_meter_name", "output_variable_or_meter_name"),
    "UtilityCost:Tariff": ("output_meter_name",),
}
NAMED_IN_REPORTS = {
    "Output:Variable": ("variable_name",),
    "Output:Table:TimeBins": ("variable_name",),
    "Output:Table:Monthly": ("variable_or_meter_name",),
    "Output:Table:Annual": ("variable_or_meter_or_ems_variable_or_field_name",),
    **{
        f"Output:Meter{end}": ("key_name",)
        for end in ("", ":MeterFileOnly", ":Cumulative", ":Cumulative:MeterFileOnly")
    },
}
_OWN_OUTPUTS = (
    "EnergyManagementSystem:OutputVariable",
    "EnergyManagementSystem:MeteredOutputVariable",
    "PythonPlugin:OutputVariable",
    "Meter:Custom",
    "Meter:CustomDecrement",
)
_ACTUATOR_KINDS = (
    "EnergyManagementSystem:Actuator",
    "ExternalInterface:Actuator",
    f"{_FMU}Import:To:Actuator",
    f"{_FMU}Export:To:Actuator",
)


def output_name(name: str, source: Version, target: Version) -> str:
    """The name that an output variable or a meter of `source` has in `target`."""
    bare, bracket, unit = name.partition("[")
    parts = _renamed(bare.strip(), _VARIABLES, source, target).split(":")
    if len(parts) > 1:
        at = _resource_position([part.strip().lower() for part in parts])
        parts[at] = _renamed(parts[at], _METERED_RESOURCES, source, target)
    new = ":".join(parts)
    return name if new.lower() == bare.strip().lower() else f"{new} {bracket}{unit}".strip()


def actuator_name(component: str, control: str, source: Version, target: Version) -> tuple[str, str]:
    """The component type and control type that an actuator of `source` has in `target`."""
    component, _, control = _renamed(f"{component}|{control}", _ACTUATORS, source, target).partition("|")
    return component, control


def internal_variable_name(name: str, source: Version, target: Version) -> str:
    return _renamed(name, _INTERNAL_VARIABLES, source, target)


def rename_outputs(draft: Draft, source: Version, target: Version) -> None:
    own = {record.name.upper() for record in draft.all(*_OWN_OUTPUTS)}
    for places, users in (NAMED_IN_CONTROLS, "sensors, custom meters and controls"), (NAMED_IN_REPORTS, "reports"):
        for kind, fields in places.items():
            for holder in (holder for record in draft.all(kind) for holder in record.holders()):
                for field in fields:
                    old = str(holder.get(field) or "")
                    if old.upper() not in own and (new := output_name(old, source, target)) != old:
                        holder[field] = new
                        draft.note(f"{old} to {new}", f"variables and meters were renamed in {users}")
    for record in draft.all(*_ACTUATOR_KINDS):
        pair = ("actuated_component_type", "actuated_component_control_type")
        before = record.text(pair[0]), record.text(pair[1])
        if (after := actuator_name(*before, source, target)) != before:
            record.data |= zip(pair, after, strict=True)
            draft.note(f"{' / '.join(before)} to {' / '.join(after)}", "actuators were renamed")
    for record in draft.all("EnergyManagementSystem:InternalVariable"):
        old = record.text("internal_data_type")
        if (new := internal_variable_name(old, source, target)) != old:
            record.data["internal_data_type"] = new
            draft.note(f"{old} to {new}", "internal variables were renamed")


def _resource_position(parts: list[str]) -> int:
    """In Gas:Facility, Gas:Zone:NAME, Heating:Gas, or SUBCATEGORY:InteriorEquipment:Gas:Zone:NAME."""
    if parts[1] in ("facility", "building", "plant", "hvac", "*"):
        return 0
    return next((at - 1 for at, part in enumerate(parts) if at and part in ("zone", "spacetype")), len(parts) - 1)


def _renamed(name: str, names: Names, source: Version, target: Version) -> str:
    for pairs in _on_the_way(names, source, target):
        for old, new in pairs:
            if found := _pattern(old).fullmatch(name):
                name = new.replace("*", "{}").format(*found.groups())
                break
    return name


def _on_the_way(names: Names, source: Version, target: Version) -> Iterator[list[tuple[str, str]]]:
    for version in sorted(names, reverse=target < source):
        if source < version <= target:
            yield list(names[version].items())
        elif target < version <= source:
            yield [(new, old) for old, new in names[version].items()]


@cache
def _pattern(name: str) -> re.Pattern[str]:
    return re.compile("(.*?)".join(map(re.escape, name.split("*"))), re.IGNORECASE)
