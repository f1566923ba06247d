"""Finding the units that a site file names among the model's objects, and taking over their actuators."""

from collections.abc import Iterator, Sequence

from cosim.equipment.shapes.existing import MayExist
from cosim.equipment.shapes.store import Store
from cosim.errors import InputError, suggest, warn
from cosim.hosts.energyplus.existing.batteries import BATTERY_KINDS, OwnBattery, read_battery
from cosim.hosts.energyplus.existing.generators import GENERATOR_KINDS, OwnGenerator, read_generator
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model
from cosim.sites.site import Site

Own = OwnGenerator | OwnBattery
_ACTUATED = ("actuated_component_type", "actuated_component_control_type", "actuated_component_unique_name")


def place_of(site: Site, unit: MayExist) -> str:
    """Starts a message about a unit."""
    is_alone = sum(entry.section == unit.section for entry in site.entries) == 1
    return f"{site.source}: {unit.section}{'' if is_alone else f'.{unit.name}'}.existing is {unit.existing!r}"


def find_existing(model: Model, site: Site) -> list[Own]:
    """In the order of `site.existing`."""
    found: list[Own] = []
    for unit in site.existing:
        is_store, place, wanted = isinstance(unit, Store), place_of(site, unit), str(unit.existing).upper()
        entries = [entry for kind in (BATTERY_KINDS if is_store else GENERATOR_KINDS) for entry in model.all(kind)]
        if entry := next((each for each in entries if each.name.upper() == wanted), None):
            found.append((read_battery if is_store else read_generator)(model, entry, unit.key, place))
            continue
        names, what = [each.name for each in entries], "battery" if is_store else "engine, turbine or micro-CHP unit"
        kinds = (kind for kind in model.kinds() if kind.startswith(("Generator:", "ElectricLoadCenter:Storage:")))
        other = next((kind for kind in kinds if wanted in model.named(kind)), None)
        cause = f"which is a {other}, and no {what}" if other else f"but {model.path.name} has no such {what}"
        listing = (
            f" Its own are: {', '.join(names)}." if names else " It has none, so remove existing to add a new one."
        )
        raise InputError(f"{place}, {cause}.{'' if other else suggest(wanted, names)}{listing}")
    return found


def _held(units: Sequence[Own]) -> set[tuple[str, ...]]:
    return {tuple(part.upper() for part in names) for own in units for names in own.actuators}


def take_over(model: Model, units: Sequence[Own]) -> None:
    """The model's EMS would override our requests. Its actuators become plain variables, so its programs still run."""
    held = _held(units)
    for entry in model.all("EnergyManagementSystem:Actuator"):
        if tuple(text(entry, field).upper() for field in _ACTUATED) in held:
            model.document.removeidfobject(entry)
            model.add("EnergyManagementSystem:GlobalVariable", entry.name)


def check_existing(model: Model, site: Site, units: Sequence[Own], scripted: set[tuple[str, str, str]]) -> None:
    """Refuses what cannot be dispatched. `scripted` has the actuators that the model's Python plugins hold."""
    if problems := list(_problems(site, units, scripted)):
        raise InputError("\n".join(problems))
    for chiller in model.all("ChillerHeater:Absorption:DoubleEffect"):
        for own in units:
            if text(chiller, "exhaust_source_object_name").upper() == own.name.upper():
                warn(
                    f"{chiller.name} runs on the exhaust of {own.name}. Dispatch does not see that, and may stop it "
                    "when the building needs cooling or heat. Heed the self-check."
                )


def _problems(site: Site, units: Sequence[Own], scripted: set[tuple[str, str, str]]) -> Iterator[str]:
    for unit, own in zip(site.existing, units, strict=True):
        if _held([own]) & scripted:
            yield (
                f"{place_of(site, unit)}, which a Python plugin of the model drives, and that would override dispatch. "
                "Take that control out of the plugin, or remove this entry."
            )
