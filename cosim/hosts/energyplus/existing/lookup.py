"""Finding the units that a site file names among the model's objects, and taking over their actuators."""

from collections.abc import Iterator, Sequence
from typing import Any

from cosim.equipment.shapes.existing import MayExist
from cosim.errors import InputError, suggest, warn
from cosim.hosts.energyplus.chillers.own import supply_parts
from cosim.hosts.energyplus.existing.batteries import BATTERY_KINDS, OwnBattery, read_battery
from cosim.hosts.energyplus.existing.generators import GENERATOR_KINDS, OwnGenerator, read_generator
from cosim.hosts.energyplus.existing.tank_controls import drive_tank, ice_problems
from cosim.hosts.energyplus.existing.tanks import ICE_KINDS, WATER_KINDS, OwnTank, read_tank
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model
from cosim.sites.site import Site

Own = OwnGenerator | OwnBattery | OwnTank
_KINDS = {
    "generator": (GENERATOR_KINDS, "engine, turbine or micro-CHP unit"),
    "battery": (BATTERY_KINDS, "battery"),
    "ice_storage": (ICE_KINDS, "ice tank"),
    "chilled_water_tank": (WATER_KINDS, "chilled-water tank"),
}
_OTHERS = "Generator:", "ElectricLoadCenter:Storage:", "ThermalStorage:"
_ACTUATED = ("actuated_component_type", "actuated_component_control_type", "actuated_component_unique_name")


def place_of(site: Site, unit: MayExist) -> str:
    """Starts a message about a unit."""
    is_alone = sum(entry.section == unit.section for entry in site.entries) == 1
    return f"{site.source}: {unit.section}{'' if is_alone else f'.{unit.name}'}.existing is {unit.existing!r}"


def find_existing(model: Model, site: Site) -> list[Own]:
    """In the order of `site.existing`."""
    found: list[Own] = []
    for unit in site.existing:
        (own_kinds, what), place, wanted = _KINDS[unit.section], place_of(site, unit), str(unit.existing).upper()
        entries = [entry for kind in own_kinds for entry in model.all(kind)]
        if entry := next((each for each in entries if each.name.upper() == wanted), None):
            found.append(_read(model, entry, unit.key, place, len(found)))
            continue
        names, kinds = [each.name for each in entries], (kind for kind in model.kinds() if kind.startswith(_OTHERS))
        other = next((kind for kind in kinds if wanted in model.named(kind)), None)
        cause = f"which is a {other}, and no {what}" if other else f"but {model.path.name} has no such {what}"
        listing = (
            f" Its own are: {', '.join(names)}." if names else " It has none, so remove existing to add a new one."
        )
        raise InputError(f"{place}, {cause}.{'' if other else suggest(wanted, names)}{listing}")
    return found


def _read(model: Model, entry: Any, key: str, place: str, count: int) -> Own:
    if entry.obj_type not in ICE_KINDS + WATER_KINDS:
        return (read_battery if entry.obj_type in BATTERY_KINDS else read_generator)(model, entry, key, place)
    for loop in model.all("PlantLoop"):
        if any(str(part["component_name"]).upper() == entry.name.upper() for part in supply_parts(model, loop)):
            return read_tank(entry, loop, key, count)
    raise InputError(f"{place}, which is on the supply side of no PlantLoop. Connect it, or remove this entry.")


def _held(units: Sequence[Own]) -> set[tuple[str, ...]]:
    return {tuple(part.upper() for part in names) for own in units for names in own.actuators}


def take_over(model: Model, units: Sequence[Own]) -> None:
    """The model's EMS would override our requests. Its actuators become plain variables, so its programs still run."""
    held = _held(units)
    for own in units:
        if isinstance(own, OwnTank):
            drive_tank(model, own)
    for entry in model.all("EnergyManagementSystem:Actuator"):
        if tuple(text(entry, field).upper() for field in _ACTUATED) in held:
            model.document.removeidfobject(entry)
            model.add("EnergyManagementSystem:GlobalVariable", entry.name)


def check_existing(model: Model, site: Site, units: Sequence[Own], scripted: set[tuple[str, str, str]]) -> None:
    """Refuses what cannot be dispatched. `scripted` has the actuators that the model's Python plugins hold."""
    if problems := list(_problems(model, site, units, scripted)):
        raise InputError("\n".join(problems))
    for chiller in model.all("ChillerHeater:Absorption:DoubleEffect"):
        for own in units:
            if text(chiller, "exhaust_source_object_name").upper() == own.name.upper():
                warn(
                    f"{chiller.name} runs on the exhaust of {own.name}. Dispatch does not see that, and may stop it "
                    "when the building needs cooling or heat. Read the self-check."
                )


def _problems(model: Model, site: Site, units: Sequence[Own], scripted: set[tuple[str, str, str]]) -> Iterator[str]:
    for unit, own in zip(site.existing, units, strict=True):
        if isinstance(own, OwnTank) and own.is_ice:
            yield from (
                f"{place_of(site, unit)}, {each}" for each in ice_problems(model, own, model.ems_actuators() | scripted)
            )
        if _held([own]) & scripted:
            yield (
                f"{place_of(site, unit)}, which a Python plugin of the model drives, and that would override dispatch. "
                "Take that control out of the plugin, or remove this entry."
            )
