"""The EnergyPlus objects that the host adds for itself: schedules, Erl programs and outputs."""

from cosim.equipment.shapes.engine import ANY_NUMBER, PREFIX, ZERO, Names, add_constant
from cosim.hosts.energyplus.formats.document import Objects, text
from cosim.hosts.energyplus.models.gains import FEEDS, Group


def write_meter_totals(model: Objects, meters: list[str]) -> None:
    """Has the engine write the meters that a run's totals are checked against."""
    for files in model.all("OutputControl:Files"):
        files.output_mtr = files.output_rdd = "Yes"
    for meter in meters:
        asked = (e for kind in ("Output:Meter", "Output:Meter:MeterFileOnly") for e in model.all(kind))
        if not any(
            (text(e, "key_name") or e.name).lower() == meter.lower()
            and text(e, "reporting_frequency").lower() in ("runperiod", "environment")
            for e in asked
        ):
            model.add("Output:Meter:MeterFileOnly", meter, "RunPeriod")


def add_shared(model: Objects) -> None:
    model.add("ScheduleTypeLimits", ANY_NUMBER)
    add_constant(model, ZERO)


def add_dimmer(model: Objects, group: Group, number: int) -> Names:
    """Gives a group a copy of its schedule to itself, and returns that copy's actuator.

    Scaling the schedule, not the power, leaves daylighting controls at work.
    """
    copy = model.copy(group.schedule, f"{PREFIX} dimmer {number}")
    for entry in group.objects:
        entry.data[FEEDS[group.kind].schedule_field] = copy.name
    return (copy.obj_type, "Schedule Value", copy.name)


def add_program(model: Objects, name: str, calling_point: str, lines: list[str]) -> None:
    model.add("EnergyManagementSystem:Program", name, *lines)
    model.add("EnergyManagementSystem:ProgramCallingManager", name, calling_point, name)


def add_iteration(model: Objects) -> None:
    """Any call inside the iteration of the systems makes the engine take a further turn, which can shift its loads."""
    add_program(model, f"{PREFIX}_iteration", "InsideHVACSystemIterationLoop", ["RETURN"])


def add_input(model: Objects, variable: str) -> Names:
    """An Erl variable, and the actuator that sets it. Engines before 24.2 give no access to Erl's own globals."""
    actuator = add_constant(model, f"{variable} value")
    model.add("EnergyManagementSystem:Sensor", variable, actuator[2], "Schedule Value")
    return actuator


def input_of(variable: str) -> Names:
    """The actuator that `add_input` gives."""
    return "Schedule:Constant", "Schedule Value", f"{variable} value"


def add_driven_schedule(model: Objects, variable: str) -> str:
    """The name of a schedule that follows an Erl variable."""
    kind, control, name = add_constant(model, f"{variable} value")
    model.add("EnergyManagementSystem:Actuator", variable, name, kind, control)
    return name


def add_output(model: Objects, label: str, variable: str, frequency: str, unit: str) -> None:
    model.add("EnergyManagementSystem:OutputVariable", label, variable, "Averaged", frequency, None, unit)
    model.add("Output:Variable", "*", label, "Hourly")


def add_reported_value(model: Objects, label: str, unit: str) -> Names:
    """An output variable, and the actuator that sets it."""
    variable = f"{PREFIX}_{label.replace(' ', '_')}"
    add_output(model, f"{PREFIX} {label}", variable, "ZoneTimestep", unit)
    return add_input(model, variable)
