"""Asking the engine what can be read and written in a model."""

import re

from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.runs import written
from cosim.hosts.energyplus.models.plugins import without_scripts
from cosim.hosts.energyplus.runtime.engine import listed_points, variable_units

_KINDS = {"OutputVariable": ("variable", 2), "OutputMeter": ("meter", 1), "Actuator": ("actuator", 3)}


def model_points(building: Building) -> list[tuple[str, tuple[str, ...], str]]:
    """(kind, names, unit). The engine lists a variable's keys only once it is asked for, so it starts twice."""
    model = building.model
    without_scripts(model)
    model.remove("OutputControl:Files", "Output:VariableDictionary")
    model.add("Output:VariableDictionary", "IDF")
    with written(building) as folder:
        listed_points(building.engine, folder, model.name, ())
        units = variable_units(folder)
        lines = listed_points(building.engine, folder, model.name, list(units))
    found = {}
    for kind, *fields in (line.rstrip(";").split(",") for line in lines):
        if kind in _KINDS:
            word, count = _KINDS[kind]
            unit = re.sub(r"[\[\]]", "", "".join(fields[count : count + 1])) or units.get(fields[0], "")
            found[word, tuple(fields[:count])] = unit
    return [(word, names, unit) for (word, names), unit in sorted(found.items())]
