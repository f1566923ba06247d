"""The objects that connect an FMI 1.0 FMU to an EnergyPlus model."""

from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.engine import REQUESTED_POWER, add_constant
from cosim.hosts.energyplus.formats.document import Objects
from cosim.hosts.energyplus.models import objects
from cosim.hosts.fmi.bundle import Bundle
from cosim.hosts.fmi.variables import site_variables

_HEADER = """\
! Append these objects to a model, and put {fmu} in the folder that EnergyPlus runs in.
! The model's run period must start on {start:%d %B %Y}, or later within the site's period.
!
! The FMU gets the building's electric load, and drives the generators below, two timesteps late.
! Every output is also the value of a schedule named after it, for the model's own EMS to act on.
! Until they are connected, the FMU sees no heating or cooling load, and the building feels nothing but
! the generators: export a site without other equipment, or connect it.

"""
IMPORT, INSTANCE = "ExternalInterface:FunctionalMockupUnitImport", "dispatch"


def add_import(model: Objects, fmu_name: str) -> None:
    model.add("ExternalInterface", "FunctionalMockupUnitImport")
    model.add(IMPORT, fmu_name, 0, 0)


def add_output_schedules(model: Objects, bundle: Bundle, fmu_name: str, *reported_when: str) -> None:
    """A schedule for each output, named after it. `reported_when` may name a schedule that limits their reports."""
    for number, variable in enumerate(each for each in site_variables(bundle) if each.causality == "output"):
        # Through an actuator: the engine crashes on To:Schedule.
        kind, control, schedule = add_constant(model, f"cosim {variable.name}")
        link = (fmu_name, INSTANCE, variable.name, variable.start)
        model.add(f"{IMPORT}:To:Actuator", f"cosim_output_{number}", schedule, kind, control, *link)
        model.add("Output:Variable", schedule, "Schedule Value", "Timestep", *reported_when)


def connecting_objects(bundle: Bundle, fmu_name: str) -> str:
    model, site = Objects.blank(), bundle.site
    add_import(model, fmu_name)
    objects.add_shared(model)

    model.add(
        "EnergyManagementSystem:Sensor", "cosim_load_w", "Whole Building", "Facility Total Electricity Demand Rate"
    )
    model.add("EnergyManagementSystem:GlobalVariable", "cosim_load_kw")
    objects.add_program(
        model, "cosim_read", "EndOfSystemTimestepBeforeHVACReporting", ["SET cosim_load_kw = cosim_load_w / 1000"]
    )
    model.add(
        "EnergyManagementSystem:OutputVariable", "cosim electric_kw", "cosim_load_kw", "Averaged", "SystemTimestep"
    )
    model.add("Output:Variable", "*", "cosim electric_kw", "Timestep")
    model.add(f"{IMPORT}:From:Variable", "EMS", "cosim electric_kw", fmu_name, INSTANCE, "electric_kw")
    add_output_schedules(model, bundle, fmu_name)

    lines, units = [], site.equipment.converters_on[ELECTRICITY]
    for number, unit in enumerate(units):
        own, output = bundle.existing.get(unit.key), f"{unit.key if len(units) > 1 else unit.stem}_kw"
        *actuator, name = (*REQUESTED_POWER, own) if own else unit.connect(model).actuators[0]
        model.add("EnergyManagementSystem:Sensor", f"cosim_asked_kw_{number}", f"cosim {output}", "Schedule Value")
        model.add("EnergyManagementSystem:Actuator", f"cosim_request_w_{number}", name, *actuator)
        lines.append(f"SET cosim_request_w_{number} = cosim_asked_kw_{number} * 1000")
    if lines:
        objects.add_program(model, "cosim_write", "BeginTimestepBeforePredictor", lines)
    return _HEADER.format(fmu=fmu_name, start=bundle.timeline.start) + model.text()
