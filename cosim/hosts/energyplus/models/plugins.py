"""Rewrites a model's PythonPlugin objects for an engine without Python. `plugin_host` then runs the scripts."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cosim.equipment.shapes.engine import PREFIX
from cosim.errors import InputError, suggest
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.gains import FEEDS
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.scripts import Scripts
from cosim.hosts.energyplus.runtime.plugin_host import CALLING_POINTS, OUTPUT_VARIABLE, SETUP_CODE, reported_name
from cosim.hosts.energyplus.runtime.worker import PLUGINS
from cosim.hosts.energyplus.upgrade.outputs import internal_variable_name
from cosim.io.files import digest, read_bytes
from cosim.io.schema import resolve_path

_INSTANCE, _SEARCH_PATHS = "PythonPlugin:Instance", "PythonPlugin:SearchPaths"
_EMS = "EnergyManagementSystem"
_PLANT_OPERATION = "PlantEquipmentOperation:UserDefined"
_USER_DEFINED = (
    "ZoneHVAC:ForcedAir:UserDefined",
    "AirTerminal:SingleDuct:UserDefined",
    "Coil:UserDefined",
    "PlantComponent:UserDefined",
    _PLANT_OPERATION,
)
# The fields that hold an output variable's key and its name.
_READERS = {
    "Output:Variable": ("key_value", "variable_name"),
    "Output:Table:TimeBins": ("key_value", "variable_name"),
    f"{_EMS}:Sensor": ("output_variable_or_output_meter_index_key_name", "output_variable_or_output_meter_name"),
}
_REPORTING_FIELDS = ("reporting_frequency", "schedule_name")


def host_plugins(model: Model) -> list[Path]:
    """Moves the PythonPlugin objects into a description among the model's files. Returns the scripts."""
    kinds = [kind for kind in model.kinds() if kind.startswith("PythonPlugin:") and model.all(kind)]
    if not kinds:
        return []
    folders = _search_folders(model)
    scripts, instances = Scripts(folders), []
    # The engine calls them in the order of their names.
    for entry in sorted(model.all(_INSTANCE), key=lambda entry: entry.name):
        module, class_name = text(entry, "python_module_name"), text(entry, "plugin_class_name")
        place = f"{model.path}: {_INSTANCE} {entry.name!r}"
        if not (module and class_name):
            raise InputError(f"{place} lacks its Python Module Name or Plugin Class Name. Give both.")
        scripts.add(module, class_name, place)
        in_warmup = text(entry, "run_during_warmup_days").lower() == "yes"
        instances.append({"name": entry.name, "module": module, "class": class_name, "in_warmup": in_warmup})

    names = (name for entry in model.all("PythonPlugin:Variables") for name in _listed(entry, "global_py_vars"))
    variables = list(dict.fromkeys(name.upper() for name in names))
    components, setups = _connect_components(model)
    description = {
        "model": str(folders[-1] / model.path.name),
        "folders": list(map(str, folders)),
        "instances": instances,
        "variables": variables,
        "trends": [_trend(model, entry, variables) for entry in model.all("PythonPlugin:TrendVariable")],
        "requests": sorted(set(_requests(model, scripts))),
        "outputs": _add_output_variables(model, variables, scripts, has_components=bool(components)),
        "components": components,
        "setups": setups,
        "actuators": sorted(_actuators(model, scripts)),
        "renamed": dict(sorted(_renamed(model, scripts))),
        "gain_kinds": [kind.upper() for kind in FEEDS],
        "gain_schedules": sorted({text(e, f.schedule_field).upper() for k, f in FEEDS.items() for e in model.all(k)}),
        "thermostat_schedules": sorted(
            {str(name).upper() for entry in _setpoints(model) for name in entry.data.values()}
        ),
        # These make a cached baseline follow the scripts and their data.
        "digests": {
            str(path): digest(read_bytes(path)) for path in sorted({*scripts.trees, *scripts.data_files(folders[-1])})
        },
    }
    model.files[PLUGINS] = json.dumps(description, indent=1).encode()
    model.remove(*kinds)
    return list(scripts.trees)


def _setpoints(model: Model) -> list[Any]:
    kinds = (kind for kind in model.kinds() if kind.startswith("ThermostatSetpoint:") or "StagedDual" in kind)
    return [entry for kind in kinds for entry in model.all(kind)]


def without_scripts(model: Model) -> None:
    """After this the engine starts on the model with none of the user's code run, or even imported."""
    if PLUGINS in model.files:
        model.files[PLUGINS] = json.dumps(json.loads(model.files[PLUGINS]) | {"instances": []}).encode()


def plugin_actuators(model: Model) -> set[tuple[str, str, str]]:
    """(component type, control type, key), in capitals, of the actuators that the scripts can be seen to hold."""
    held = json.loads(model.files[PLUGINS])["actuators"] if PLUGINS in model.files else []
    return {(kind, control, key) for kind, control, key in held}


def _listed(entry: Any, field: str) -> list[str]:
    values = (value for item in entry.data.get(field) or [] for value in item.values())
    return [name for value in values if (name := str(value or "").strip())]


def _search_folders(model: Model) -> list[Path]:
    """In the engine's order, in which the last one listed comes first. The model's own folder ends the list."""
    own, entries = model.path.absolute().parent, model.all(_SEARCH_PATHS)
    listed = [resolve_path(name, own) for entry in entries for name in _listed(entry, "py_search_paths")]
    return [folder.resolve() for folder in reversed([own, *listed])]


def _variable_number(model: Model, entry: Any, field: str, variables: list[str]) -> int:
    name = text(entry, field)
    if name.upper() not in variables:
        raise InputError(
            f"{model.path}: {entry.obj_type} {entry.name!r} needs the variable {name!r}, which no "
            f"PythonPlugin:Variables object lists.{suggest(name, variables) or ' Add it to one.'}"
        )
    return variables.index(name.upper())


def _trend(model: Model, entry: Any, variables: list[str]) -> tuple[str, int, int]:
    steps = text(entry, "number_of_timesteps_to_be_logged")
    if not steps.isdigit() or int(steps) < 1:
        raise InputError(f"{model.path}: {entry.obj_type} {entry.name!r} logs {steps!r} timesteps. Give 1 or more.")
    return entry.name.upper(), _variable_number(model, entry, "name_of_a_python_plugin_variable", variables), int(steps)


def _requests(model: Model, scripts: Scripts) -> Iterator[tuple[str, str]]:
    """The (name, key) of the variables that a script may read, which must outlive the model's output objects."""
    for entry in model.all("Output:Variable"):
        yield text(entry, "variable_name"), text(entry, "key_value") or "*"
    for entry in model.all("Output:Table:Monthly"):
        for item in entry.data.get("variable_details") or []:
            yield str(item.get("variable_or_meter_name") or ""), "*"
    for (name,) in scripts.arguments("get_variable_handle", "variable_name"):
        if name:
            yield model.output_name(name), "*"


def _renamed(model: Model, scripts: Scripts) -> Iterator[tuple[str, list[str]]]:
    """The scripts' names that the engine has since changed: in capitals with | between an actuator's two, and anew."""
    if model.version == model.engine_version:
        return
    for old in scripts.strings():
        for new in model.output_name(old), internal_variable_name(old, model.version, model.engine_version):
            if new != old:
                yield old.upper(), [new]
    for kind, control in scripts.arguments("get_actuator_handle", "component_type", "control_type"):
        if kind and control and (names := model.actuator_name(kind, control)) != (kind, control):
            yield f"{kind}|{control}".upper(), list(names)


def _actuators(model: Model, scripts: Scripts) -> set[tuple[str, str, str]]:
    """Where a key is computed, it is taken to be any string in the scripts."""
    calls = scripts.arguments("get_actuator_handle", "component_type", "control_type", "actuator_key")
    strings = scripts.strings()
    return {
        (new_kind.upper(), new_control.upper(), each.upper())
        for kind, control, key in calls
        if kind and control
        for new_kind, new_control in [model.actuator_name(kind, control)]
        for each in ([key] if key else strings - {kind, control})
    }


def _add_program(model: Model, name: str, calling_points: list[str], lines: list[str]) -> list[str]:
    """Returns the names of its calling managers."""
    managers = [f"{name} {point}" for point in calling_points]
    model.add(f"{_EMS}:Program", name, *lines)
    for manager, point in zip(managers, calling_points, strict=True):
        model.add(f"{_EMS}:ProgramCallingManager", manager, point, name)
    return managers


def _connect_components(model: Model) -> tuple[list[str], list[str]]:
    """The instances that simulate user-defined components, and those that set them up.

    The engine makes no callback while it sizes its plant, which is when it needs a component's design flow. So the
    setup is an Erl program that raises a numbered warning, and the host runs the script when it hears that.
    """
    instances = model.named(_INSTANCE).keys() - model.named(f"{_EMS}:ProgramCallingManager").keys()
    components, setups = set(), list[str]()
    for kind in _USER_DEFINED:
        for entry in model.all(kind):
            for field in [field for field in entry.data if field.endswith("program_calling_manager_name")]:
                if (name := text(entry, field).upper()) not in instances:
                    continue
                if "initialization" in field or "setup" in field:
                    line = f"SET code = @WarnEP {SETUP_CODE + len(setups)}"
                    program = f"{PREFIX}_plugin_setup_{len(setups)}"
                    setattr(entry, field, _add_program(model, program, ["UserDefinedComponentModel"], [line])[0])
                    setups.append(name)
                elif kind == _PLANT_OPERATION:
                    raise InputError(
                        f"{model.path}: {kind} {entry.name!r} is run by the {_INSTANCE} {text(entry, field)!r}, and "
                        "the engine's API has no calling point for that. Write the scheme as an EMS program, or use "
                        "one of the built-in PlantEquipmentOperation objects."
                    )
                else:
                    components.add(name)
    return sorted(components), setups


def _add_output_variables(
    model: Model, variables: list[str], scripts: Scripts, has_components: bool
) -> list[tuple[str, int, str]]:
    """An EMS output variable for each of the plugins'. Returns its name, its variable's number and its curve.

    A curve's actuator is the one input that Erl can read at the calling point that set it, in every engine.
    """
    outputs, lines, is_metered = [], [], False
    for number, entry in enumerate(model.all(OUTPUT_VARIABLE)):
        value, name = f"{PREFIX}_plugin_value_{number}", reported_name(entry.name)
        curve, kind = f"{value}_curve", text(entry, "type_of_data_in_variable")
        frequency, units = text(entry, "update_frequency"), text(entry, "units") or None
        variable = _variable_number(model, entry, "python_plugin_variable_name", variables)
        outputs.append((entry.name.upper(), variable, curve))
        model.add("Curve:Linear", curve, 0, 0, 0, 1)
        model.add(f"{_EMS}:CurveOrTableIndexVariable", curve, curve)
        model.add(f"{_EMS}:GlobalVariable", value)
        lines.append(f"SET {value} = @CurveValue {curve} 0")
        if kind.lower() != "metered":
            model.add(f"{_EMS}:OutputVariable", name, value, kind, frequency, None, units)
            continue
        meter = [text(entry, field) for field in ("resource_type", "group_type", "end_use_category")]
        if not all(meter):
            raise InputError(
                f"{model.path}: {OUTPUT_VARIABLE} {entry.name!r} is metered, so it needs a Resource Type, "
                "a Group Type and an End-Use Category. Give all three."
            )
        subcategory = text(entry, "end_use_subcategory") or None
        model.add(f"{_EMS}:MeteredOutputVariable", name, value, frequency, None, *meter, subcategory, units)
        is_metered = True
    if outputs:
        # Only where a value can change: a program inside the HVAC iteration makes the engine iterate more.
        methods = scripts.functions()
        methods |= {"on_end_of_system_timestep_before_hvac_reporting", "on_end_of_zone_timestep_before_zone_reporting"}
        if has_components and is_metered:
            methods.add("on_inside_hvac_system_iteration_loop")  # net electricity is summed before HVAC reporting
        points = [point for method, (_, point) in CALLING_POINTS.items() if method in methods]
        _add_program(model, f"{PREFIX}_plugin_values", points, lines)
        _redirect_readers(model)
    return outputs


def _redirect_readers(model: Model) -> None:
    """Whatever read a plugin's output variable reads the EMS variable that stands for it."""
    names = [entry.name for entry in model.all(OUTPUT_VARIABLE)]

    def standing_for(key: str, variable: str) -> list[str]:
        if variable.upper() != OUTPUT_VARIABLE.upper():
            return []
        return [reported_name(name) for name in names if key.upper() in ("", "*", name.upper())]

    for kind, (key_field, name_field) in _READERS.items():
        for entry in model.all(kind):
            if reported := standing_for(text(entry, key_field), text(entry, name_field)):
                setattr(entry, key_field, "EMS")
                setattr(entry, name_field, reported[0])
                if kind == "Output:Variable":
                    for name in reported[1:]:
                        model.add(kind, "EMS", name, *(text(entry, f) or None for f in _REPORTING_FIELDS))
    key_field, name_field = "key_name", "output_variable_or_meter_name"
    for entry in (*model.all("Meter:Custom"), *model.all("Meter:CustomDecrement")):
        items = []
        for item in entry.data.get("variable_details") or []:
            reported = standing_for(str(item.get(key_field) or ""), str(item.get(name_field) or ""))
            items += [{key_field: "EMS", name_field: name} for name in reported] or [item]
        entry.variable_details = items
