"""modelDescription.xml."""

import re
import xml.etree.ElementTree as ET
from datetime import timedelta

from cosim.hosts.fmi.bundle import Bundle
from cosim.hosts.fmi.variables import Variable, variables
from cosim.version import __version__

IDENTIFIER = "cosim"
NEEDS_PYTHON = "It needs Python 3.11 or later with der-cosim installed, on the PATH or in COSIM_PYTHON."
_BASE_UNITS = {
    "degC": {"K": "1", "offset": "273.15"},
    "K": {"K": "1"},
    "kW": {"kg": "1", "m": "2", "s": "-3", "factor": "1000"},
    "kWh": {"kg": "1", "m": "2", "s": "-2", "factor": "3600000"},
    "h": {"s": "1", "factor": "3600"},
    "s": {"s": "1"},
    "1": {},
}
_KINDS = {
    "input": {"causality": "input", "variability": "continuous"},
    "output": {"causality": "output", "variability": "continuous", "initial": "exact"},
    "parameter": {"causality": "parameter", "variability": "fixed"},
}


def _text(value: str) -> str:
    """Without the control characters that XML cannot hold."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", value)


def model_description(bundle: Bundle, guid: str, declares_tool: bool = False) -> bytes:
    timeline, site, each, step_s = bundle.timeline, bundle.site, variables(bundle), bundle.timeline.step_minutes * 60
    zero = timeline.start - timedelta(seconds=bundle.origin_s)
    root = ET.Element(
        "fmiModelDescription",
        {
            "fmiVersion": f"{bundle.fmi}.0",
            "modelName": _text(site.name),
            "instantiationToken" if bundle.fmi == 3 else "guid": guid,
        },
        description=f"The {bundle.strategy} controller. Time 0: {zero:%Y-%m-%d %H:%M}, standard time. {NEEDS_PYTHON}",
        generationTool=f"cosim {__version__}",
        variableNamingConvention="flat",
    )
    experiment = {"startTime": f"{bundle.origin_s:.0f}", "stopTime": f"{bundle.origin_s + timeline.steps * step_s:.0f}"}
    if bundle.fmi == 1:
        _describe_fmi1(root, each, experiment)
    else:
        (_describe_fmi2 if bundle.fmi == 2 else _describe_fmi3)(root, each, experiment | {"stepSize": str(step_s)})
    if bundle.fmi == 3 or declares_tool:
        for interface in root.iter("CoSimulation"):
            interface.set("needsExecutionTool", "true")
    ET.indent(root)
    return bytes(ET.tostring(root, encoding="utf-8", xml_declaration=True))


def _describe_interface(root: ET.Element, units: set[str], experiment: dict[str, str], *abilities: str) -> None:
    flags = dict.fromkeys(("canHandleVariableCommunicationStepSize", *abilities), "true")
    ET.SubElement(root, "CoSimulation", {"modelIdentifier": IDENTIFIER} | flags)
    listing = ET.SubElement(root, "UnitDefinitions")
    for name in sorted(units - {""}):
        unit = ET.SubElement(listing, "Unit", name=name)
        if name in _BASE_UNITS:
            ET.SubElement(unit, "BaseUnit", _BASE_UNITS[name])
    categories = ET.SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        ET.SubElement(categories, "Category", name=name)
    ET.SubElement(root, "DefaultExperiment", experiment)


def _describe_fmi2(root: ET.Element, each: list[Variable], experiment: dict[str, str]) -> None:
    root.set("numberOfEventIndicators", "0")
    abilities = "canGetAndSetFMUstate", "canSerializeFMUstate", "canNotUseMemoryManagementFunctions"
    _describe_interface(root, {variable.unit for variable in each}, experiment, *abilities)
    _add_variables(root, each, _KINDS)
    outputs = ET.SubElement(ET.SubElement(root, "ModelStructure"), "Outputs")
    for index, variable in enumerate(each, 1):
        if variable.causality == "output":
            # Outputs change only in doStep, so they close no algebraic loop.
            ET.SubElement(outputs, "Unknown", index=str(index), dependencies="")


def _describe_fmi3(root: ET.Element, each: list[Variable], experiment: dict[str, str]) -> None:
    units = {"s", *(variable.unit for variable in each)}
    _describe_interface(root, units, experiment, "canGetAndSetFMUState", "canSerializeFMUState")
    listing, structure = ET.SubElement(root, "ModelVariables"), ET.SubElement(root, "ModelStructure")
    for reference, variable in enumerate(each, 1):
        keys = _names(reference, variable) | _KINDS[variable.causality] | _value(variable)
        ET.SubElement(listing, "Int32" if variable.is_integer else "Float64", keys)
        if variable.causality == "output":
            ET.SubElement(structure, "Output", valueReference=str(reference), dependencies="")
    time = {"name": "time", "valueReference": str(len(each) + 1), "description": "The master's time", "unit": "s"}
    ET.SubElement(listing, "Float64", time | {"causality": "independent", "variability": "continuous"})


def _describe_fmi1(root: ET.Element, each: list[Variable], experiment: dict[str, str]) -> None:
    root.attrib |= {"modelIdentifier": IDENTIFIER, "numberOfContinuousStates": "0", "numberOfEventIndicators": "0"}
    ET.SubElement(root, "DefaultExperiment", experiment)
    kinds = {
        "input": {"causality": "input"},
        "output": {"causality": "output"},
        "parameter": {"causality": "internal", "variability": "parameter"},
    }
    _add_variables(root, each, kinds)
    alone = ET.SubElement(ET.SubElement(root, "Implementation"), "CoSimulation_StandAlone")
    ET.SubElement(
        alone, "Capabilities", canHandleVariableCommunicationStepSize="true", canNotUseMemoryManagementFunctions="true"
    )


def _add_variables(root: ET.Element, each: list[Variable], kinds: dict[str, dict[str, str]]) -> None:
    listing = ET.SubElement(root, "ModelVariables")
    for reference, variable in enumerate(each, 1):
        scalar = ET.SubElement(listing, "ScalarVariable", _names(reference, variable) | kinds[variable.causality])
        ET.SubElement(scalar, "Integer" if variable.is_integer else "Real", _value(variable))


def _names(reference: int, variable: Variable) -> dict[str, str]:
    return {"name": variable.name, "valueReference": str(reference), "description": _text(variable.description)}


def _value(variable: Variable) -> dict[str, str]:
    if variable.is_integer:
        return {"start": str(int(variable.start))}
    # A master that shows an offset in °C or °F must not add their zero to it.
    keys = {
        "unit": variable.unit,
        "relativeQuantity": "true" * (variable.unit == "K"),
        "start": repr(float(variable.start)),
    }
    return {key: value for key, value in keys.items() if value}
