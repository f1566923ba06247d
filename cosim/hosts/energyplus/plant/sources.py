"""The model's boilers, chillers and heat pumps: the engine's variables for what each makes and what it uses."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from cosim.equipment.shapes.backup import DISTRICT_HEAT
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.engine import FUEL_TYPES, Term
from cosim.hosts.energyplus.formats.document import Objects, text
from cosim.io.schema import BEST_FUEL_COP
from cosim.plant.fuels import GAS

Component = tuple[str, str]
"""(object type, name), the type in lower case."""
Kind = Literal["heating", "cooling"]

HEAT_DRIVEN = "chiller:absorption"
ELECTRIC, DISTRICT_COOLING = "electric", "district_cooling"
NET_ELECTRICITY = "ElectricityNet:Facility"
RESOURCES: dict[str, tuple[str, ...]] = {
    **{ELECTRIC if bus == ELECTRICITY else bus: names for bus, names in FUEL_TYPES.items()},
    # The last two are their names before EnergyPlus 23.2.
    DISTRICT_HEAT: ("DistrictHeatingWater", "DistrictHeatingSteam", "DistrictHeating", "Steam"),
    DISTRICT_COOLING: ("DistrictCooling",),
}
"""The engine's names for each energy carrier."""
_CARRIERS = {resource.lower(): carrier for carrier, resources in RESOURCES.items() for resource in resources}

# Output over input. Combustion and resistance heat cannot pass 1, but the engine's curves overshoot a little.
# The others are above the best machines sold, at their easiest conditions.
_MOST_COMBUSTION, _MOST_FUEL_CHILLER, _MOST_ELECTRIC_COP = 1.05, 4.0, 25.0


@dataclass(frozen=True)
class Source:
    name: str
    output: tuple[Term, ...] = ()
    inputs: tuple[tuple[str, Term], ...] = ()
    """(carrier, term), the main one first. None for free heat, and for a kind that reports nothing."""
    most_efficiency: float = 1.0
    resource: str = ""
    """The engine's name for the main carrier."""

    @property
    def carrier(self) -> str | None:
        return self.inputs[0][0] if self.inputs else None

    def terms(self, carrier: str | None) -> tuple[Term, ...]:
        return tuple(term for own, term in self.inputs if own == carrier)


def facility_meters(carrier: str) -> list[str]:
    return [f"{resource}:Facility" for resource in RESOURCES[carrier]]


def source_kinds(component_type: str) -> set[Kind]:
    """What a component can do for the loop whose supply side it is on."""
    both: set[Kind] = {"heating", "cooling"}
    if component_type.startswith(("boiler:", "waterheater:", "districtheating")):
        return {"heating"}
    if component_type.startswith(("chiller:", "districtcooling")):
        return {"cooling"}
    if component_type.startswith(("heatpump:", "chillerheater:", "centralheatpumpsystem", "plantcomponent:")):
        return {kind for kind in both if component_type.endswith(kind)} or both
    return set()


def find_object(model: Objects, component: Component) -> Any:
    kind = next((kind for kind in model.kinds() if kind.lower() == component[0]), "")
    return model.named(kind).get(component[1].upper())


def describe_source(model: Objects, component: Component, kind: Kind) -> Source:
    """Where a variable's name depends on the engine's version, all are listed. Those that it lacks read as zero."""
    (what, name), mode = component, kind.title()
    entry = find_object(model, component)
    fuel = (entry and (text(entry, "fuel_type") or text(entry, "heater_fuel_type"))) or "NaturalGas"

    def source(output: str, most: float, resource: str, main: str, *electric: str) -> Source:
        inputs = [(_CARRIERS.get(resource.lower(), GAS), main), *((ELECTRIC, each) for each in electric)]
        terms = tuple((carrier, (variable, name, 1e-3)) for carrier, variable in inputs)
        return Source(name, ((output, name, 1e-3),), terms, most, resource)

    def electric(output: str, *inputs: str) -> Source:
        return source(output, _MOST_ELECTRIC_COP, "Electricity", *inputs)

    if what.startswith("boiler:"):
        return source("Boiler Heating Rate", _MOST_COMBUSTION, fuel, f"Boiler {fuel} Rate")
    if what.startswith("waterheater:heatpump"):
        return _heat_pump_water_heater(model, name, entry)
    if what.startswith("waterheater:"):
        return source("Water Heater Heating Rate", _MOST_COMBUSTION, fuel, f"Water Heater {fuel} Rate")
    if what.startswith("district"):
        return _district(what, name)
    if what.startswith("chiller:"):
        cooling, power = "Chiller Evaporator Cooling Rate", "Chiller Electricity Rate"
        if what in ("chiller:enginedriven", "chiller:combustionturbine"):
            return source(cooling, _MOST_FUEL_CHILLER, fuel, f"Chiller {fuel} Rate")
        if what.startswith(HEAT_DRIVEN):
            if entry and text(entry, "generator_inlet_node_name"):
                return Source(name, ((cooling, name, 1e-3),))  # its heat comes from another loop
            return source(cooling, _MOST_FUEL_CHILLER, "DistrictHeatingSteam", "Chiller Source Steam Rate", power)
        return electric(cooling, power, "Chiller Condenser Fan Electricity Rate")
    if what.startswith("chillerheater:"):
        made = f"Chiller Heater {'Heating' if kind == 'heating' else 'Evaporator Cooling'} Rate"
        if what.endswith("doubleeffect"):
            return Source(name, ((made, name, 1e-3),))  # it runs on a turbine's exhaust
        most = _MOST_COMBUSTION if kind == "heating" else _MOST_FUEL_CHILLER
        return source(made, most, fuel, f"Chiller Heater {mode} {fuel} Rate", f"Chiller Heater {mode} Electricity Rate")
    if what == "centralheatpumpsystem":
        return electric(f"Chiller Heater System {mode} Rate", f"Chiller Heater System {mode} Electricity Rate")
    if what.startswith("heatpump:airtowater:fuelfired"):
        made, burnt, power = (
            f"Fuel-fired Absorption HeatPump {part} Rate" for part in ("Load Side Heat Transfer", "Fuel", "Electricity")
        )
        return source(made, BEST_FUEL_COP, fuel, burnt, power)
    if what.startswith("heatpump:"):
        suffix = f" in {mode} Mode" * what.startswith("heatpump:airtowater")
        return electric(f"Heat Pump Load Side Heat Transfer Rate{suffix}", f"Heat Pump Electricity Rate{suffix}")
    return Source(name)


def _district(what: str, name: str) -> Source:
    resource, spellings = (
        ("DistrictCooling", ("Cooling Water", "Cooling Chilled Water"))
        if what == "districtcooling"
        else ("DistrictHeatingSteam", ("Heating Steam",))
        if what.endswith("steam")
        else ("DistrictHeatingWater", ("Heating Water", "Heating Hot Water"))
    )
    terms = tuple((f"District {each} Rate", name, 1e-3) for each in spellings)
    return Source(name, terms, tuple((_CARRIERS[resource.lower()], term) for term in terms), _MOST_COMBUSTION, resource)


def _heat_pump_water_heater(model: Objects, name: str, entry: Any) -> Source:
    """The compressor, and the heater of its tank."""
    if entry is None:
        return Source(name)
    coil = text(entry, "dx_coil_name")
    tank = describe_source(model, (text(entry, "tank_object_type").lower(), text(entry, "tank_name")), "heating")
    return replace(
        tank,
        name=name,
        output=(("Cooling Coil Total Water Heating Rate", coil, 1e-3), *tank.output),
        inputs=((ELECTRIC, ("Cooling Coil Water Heating Electricity Rate", coil, 1e-3)), *tank.inputs),
        most_efficiency=_MOST_ELECTRIC_COP,
        resource="Electricity",
    )
