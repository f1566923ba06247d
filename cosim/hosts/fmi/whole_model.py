"""The user's model with all of the site's equipment in it, and the objects through which the FMU drives that."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.engine import PREFIX, add_constant
from cosim.errors import InputError, RunError
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.formats.dictionary import dictionary_of
from cosim.hosts.energyplus.formats.document import Objects, text
from cosim.hosts.energyplus.formats.idf import write_idf
from cosim.hosts.energyplus.loop.wiring import Wiring
from cosim.hosts.energyplus.models import objects
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.reading import read_model
from cosim.hosts.energyplus.runtime.cache import cached
from cosim.hosts.energyplus.runtime.engine import severe_messages
from cosim.hosts.fmi import lookup
from cosim.hosts.fmi.bundle import Bundle
from cosim.hosts.fmi.idf import IMPORT, INSTANCE, add_import, add_output_schedules
from cosim.hosts.fmi.link import DAY, GRID_READING, MONTH, PHASE, RELEASED, RUNNING, WARMING_UP, WEEKDAY, Link, Reading
from cosim.io.files import digest
from cosim.sites.site import Site

_HEADER = """\
! Written by cosim: the whole model, with the site's equipment connected to {fmu}.
! Run it in the folder that holds that FMU:  energyplus -w {stem}.epw {stem}.idf
!
! The FMU holds this model's baseline. The run period may be shortened; after any other change, export again.

"""
_Name = tuple[str, ...]
"""("meter", name), ("variable", name, key) or ("actuator", component type, control type, key)."""


class WholeModel:
    def __init__(self, site: Site) -> None:
        """Raises InputError for a site whose equipment a stock engine cannot be given."""
        self.building = building = Building(site)
        if building.scripts:
            raise InputError(
                f"{building.model.path.name} has Python plugins, which cosim runs itself. "
                "Use `cosim run`, or move their logic to EMS."
            )
        building.check_connections()
        wiring = Wiring(building)
        readings = [
            (Reading(probe, *term, each.kind == "meter"), each.required)
            for probe, each in wiring.probes.items()
            for term in each.terms
        ]
        readings.append((GRID_READING, True))
        actuators = [(("actuator", *names), is_required) for names, is_required in wiring.outputs]
        wanted = [*((_name_of(reading), is_required) for reading, is_required in readings), *actuators]
        found = _names_found(building, list(dict.fromkeys(name for name, _ in wanted)))
        if missing := [name for name, is_required in wanted if is_required and name not in found]:
            raise InputError(
                f"The model has no {missing[0][0]} {' / '.join(missing[0][1:])!r}. Run `cosim check` on the site."
            )
        present = (reading for reading, _ in readings if _name_of(reading) in found)
        self.link = Link(
            {f"engine_reading_{number}": reading for number, reading in enumerate(present, 1)},
            {f"engine_command_{place + 1}": place for place, (name, _) in enumerate(actuators) if name in found},
            [list(names) for names, _ in wiring.outputs],
        )

    def connect(self, bundle: Bundle, baseline: Baseline, fmu_name: str, stem: str) -> dict[str, bytes]:
        """Adds the FMU to the model. Returns the files of a run, by name."""
        model = self.building.model
        add_import(model, fmu_name)
        _add_inputs(model, self.link, fmu_name)
        is_running = _add_commands(model, self.link, fmu_name)
        add_output_schedules(model, bundle, fmu_name, is_running)
        metered = {reading.name for reading in self.link.readings.values() if reading.is_meter}
        _add_meters(model, [name for names in baseline.billed_meters().values() for name in names if name in metered])
        _restart_meters_after_warm_up(model)
        written = _HEADER.format(fmu=fmu_name, stem=stem) + _as_idf(model)
        return {f"{stem}.idf": written.encode(), f"{stem}.epw": self.building.weather.text.encode(), **model.files}


def _name_of(reading: Reading) -> _Name:
    return ("meter", reading.name) if reading.is_meter else ("variable", reading.name, reading.key)


def _names_found(building: Building, names: list[_Name]) -> set[_Name]:
    model, question = building.model, json.dumps(names)

    def ask() -> FloatArray:
        with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
            building.write(folder := Path(scratch))
            (folder / lookup.QUESTION).write_text(question, encoding="utf-8")
            command = [sys.executable, "-I", "-S", "-B", lookup.__file__, str(building.engine), model.name]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace", check=False)
            if not (folder / lookup.ANSWER).is_file():
                causes = "\n".join(severe_messages(folder)[:5]) or done.stderr[-1500:]
                raise RunError(f"EnergyPlus did not start on the model with the site's equipment:\n{causes}")
            return np.array([json.loads((folder / lookup.ANSWER).read_bytes())], dtype=float)

    answers = cached(digest("names", building.version, model.text(), question), (1, len(names)), ask)
    return {name for name, is_found in zip(names, answers[0], strict=True) if is_found}


def _add_inputs(model: Objects, link: Link, fmu_name: str) -> None:
    """The engine hands an FMU nothing but output variables, so its clock and its meters are made into some."""

    def send_variable(name: str, key: str, to: str) -> None:
        model.add(f"{IMPORT}:From:Variable", key, name, fmu_name, INSTANCE, to)

    def send_erl(to: str) -> None:
        model.add(
            "EnergyManagementSystem:OutputVariable", f"{PREFIX} {to}", f"{PREFIX}_{to}", "Averaged", "ZoneTimestep"
        )
        send_variable(f"{PREFIX} {to}", "EMS", to)

    phase = f"{RUNNING} - WarmupFlag * {RUNNING - WARMING_UP}"
    clock = {PHASE: phase, MONTH: "Month", DAY: "DayOfMonth", WEEKDAY: "DayOfWeek"}
    model.add("EnergyManagementSystem:GlobalVariable", *(f"{PREFIX}_{name}" for name in clock))
    lines = [f"SET {PREFIX}_{name} = {value}" for name, value in clock.items()]
    objects.add_program(model, f"{PREFIX}_clock", "EndOfZoneTimestepBeforeZoneReporting", lines)
    for name in clock:
        send_erl(name)
    for name, reading in link.readings.items():
        # A sensor also makes the engine keep a variable that is not reported.
        model.add("EnergyManagementSystem:Sensor", f"{PREFIX}_{name}", reading.key or None, reading.name)
        if reading.is_meter:
            send_erl(name)
        else:
            send_variable(reading.name, reading.key, name)


def _add_commands(model: Objects, link: Link, fmu_name: str) -> str:
    """The plant rests through warm-up. Returns the name of a schedule that is 1 after it."""
    kind, control, is_running = add_constant(model, f"{PREFIX} after warm-up")
    model.add("EnergyManagementSystem:Actuator", f"{PREFIX}_is_running", is_running, kind, control)

    def lines() -> Iterator[str]:
        yield f"SET {PREFIX}_is_running = 1 - WarmupFlag"
        for name in link.commands:
            v = f"{PREFIX}_{name}"
            yield f"IF (WarmupFlag == 1) || ({v} == Null) || ({v} > {RELEASED / 2:.0f})"
            yield from (f"SET {v}_to = Null", "ELSE", f"SET {v}_to = {v}", "ENDIF")

    for name, place in link.commands.items():
        kind, control, key = link.actuators[place]
        # An actuator on a spare schedule stands in for To:Variable, of which the engine takes only one.
        *spare, schedule = add_constant(model, f"{PREFIX} {name}")
        model.add(f"{IMPORT}:To:Actuator", f"{PREFIX}_{name}", schedule, *spare, fmu_name, INSTANCE, name, RELEASED)
        model.add("EnergyManagementSystem:Actuator", f"{PREFIX}_{name}_to", key, kind, control)
    # The earliest point in a step: lights, plug loads and exterior equipment are all still to be worked out.
    objects.add_program(model, f"{PREFIX}_commands", "BeginZoneTimestepBeforeSetCurrentWeather", list(lines()))
    return is_running


def _add_meters(model: Objects, meters: list[str]) -> None:
    """What a bill needs: each step of each billed meter, and its total."""
    objects.write_meter_totals(model, meters)
    asked = (entry for kind in ("Output:Meter", "Output:Meter:MeterFileOnly") for entry in model.all(kind))
    each_step = {
        (text(entry, "key_name") or entry.name).lower()
        for entry in asked
        if text(entry, "reporting_frequency").lower() in ("timestep", "detailed")
    }
    for meter in meters:
        if meter.lower() not in each_step:
            model.add("Output:Meter", meter, "Timestep")


def _restart_meters_after_warm_up(model: Objects) -> None:
    """With an FMU the engine meters its warm-up days, but it clears the totals only if it was asked to report them."""
    if not model.all("Output:Diagnostics"):
        model.add("Output:Diagnostics")
    data = model.all("Output:Diagnostics")[0].data
    data["diagnostics"] = [*data.get("diagnostics", ()), {"key": "ReportDuringWarmup"}]


def _as_idf(model: Model) -> str:
    if model.name.endswith(".idf"):
        return model.text()
    with tempfile.TemporaryDirectory(prefix="cosim-") as scratch:
        (path := Path(scratch) / model.name).write_text(model.text(), encoding="utf-8")
        return write_idf(read_model(path, model.engine_version).records, dictionary_of(model.engine_version))
