"""Objects that the engine leaves to other programs: HVACTemplate and GroundHeatTransfer."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from cosim.errors import InputError, RunError, suggest, warn
from cosim.hosts.energyplus.formats.dictionary import RELEASES, Dictionary, dotted
from cosim.hosts.energyplus.formats.idf import IdfText, write_idf
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.formats.validation import faults, listed
from cosim.io.files import read_text

# It takes seconds on the largest models.
_TIMEOUT_S = 300
_REFERENCE = re.compile("template_.*(system|thermostat)_name|dedicated_outdoor_air_system_name")


def refuse_ground_preprocessors(records: list[Record], path: Path) -> None:
    found = [record.place for record in records if record.kind.startswith("GroundHeatTransfer:")]
    found += [record.place for record in records if "Preprocessor" in record.text("outside_boundary_condition")]
    if found:
        raise InputError(
            f"{path} needs EnergyPlus's Slab or Basement preprocessor, which cosim does not run:{listed(found)}\n"
            "Run it once in EP-Launch and give the .expidf file that it writes, or model the ground with "
            "Foundation:Kiva or Site:GroundDomain objects."
        )


def has_templates(records: list[Record]) -> bool:
    return any(record.kind.startswith("HVACTemplate:") for record in records)


def expand_templates(records: list[Record], dictionary: Dictionary, engine: Path, path: Path) -> list[Record]:
    program = _find_program(dictionary, engine, path)
    templates = [record for record in records if record.kind.startswith("HVACTemplate:")]
    _check_references(templates, path)
    for template in templates:
        # ExpandObjects expects every field to be there.
        template.data = dict.fromkeys(dictionary[template.kind].fields) | template.data
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "in.idf").write_text(write_idf(records, dictionary), encoding="utf-8")
        if (idd := program.with_name("Energy+.idd")).is_file():
            shutil.copy(idd, folder)
        try:
            done = subprocess.run(
                [program], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False, timeout=_TIMEOUT_S
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            raise RunError(f"{program} could not expand the HVACTemplate objects of {path}: {error}") from None
        heading = f"ExpandObjects could not expand the HVACTemplate objects of {path}:"
        if done.returncode or not (folder / "expanded.idf").is_file():
            log = read_text(folder / "expandedidf.err") if (folder / "expandedidf.err").is_file() else ""
            said = (log + (done.stderr or done.stdout).decode(errors="replace")).splitlines()
            lines = [line.strip() for line in said if line.strip()] or [f"It ended with status {done.returncode}."]
            raise InputError(f"{heading}{listed(lines)}\nCorrect those objects.")
        expanded = IdfText(read_text(folder / "expanded.idf"), Path(f"{path} (expanded)")).records(dictionary)
    for record in expanded:
        record.line = 0
    if found := preprocessor_errors(expanded) or faults(expanded, dictionary):
        raise InputError(f"{heading}{listed(found)}\nCorrect those objects.")
    for message in preprocessor_errors(expanded, "Severe"):
        warn(f"{path.name}: {message}")
    return expanded


def _check_references(templates: list[Record], path: Path) -> None:
    """ExpandObjects leaves a zone without HVAC, and says nothing, if the zone's system does not exist."""
    names = {record.name.upper(): record.name for record in templates if record.name}
    found = [
        f"{record.place}: there is no template named {name!r}.{suggest(name, names.values()) or ' Add it.'}"
        for record in templates
        for field in record.data
        if _REFERENCE.fullmatch(field) and (name := record.text(field)) and name.upper() not in names
    ]
    if found:
        raise InputError(f"{path} is not valid input:{listed(found)}")


def preprocessor_errors(records: list[Record], severity: str = "Fatal") -> list[str]:
    """The messages that a preprocessor left in a model. The engine stops at a fatal one."""
    return [
        " ".join(str(text) for field, text in record.data.items() if field.startswith("message_line") and text)
        for record in records
        if record.kind == "Output:PreprocessorMessage" and record.text("error_severity") == severity
    ]


def _find_program(dictionary: Dictionary, engine: Path, path: Path) -> Path:
    """Beside the engine, or in the usual folder of an installed EnergyPlus of the same version."""
    release = "-".join(map(str, RELEASES[dictionary.version]))
    installed = (f"C:/EnergyPlusV{release}", f"/Applications/EnergyPlus-{release}", f"/usr/local/EnergyPlus-{release}")
    for folder in (engine, *map(Path, installed)):
        for program in (folder / "ExpandObjects", folder / "ExpandObjects.exe"):
            if program.is_file() and os.access(program, os.X_OK):
                return program
    raise InputError(
        f"{path} has HVACTemplate objects, which EnergyPlus's ExpandObjects program must expand, and the engine in "
        f"{engine} comes without it, as the one bundled for Windows does. Install EnergyPlus "
        f"{dotted(dictionary.version)} in its usual folder, where the program will be found, or expand the model "
        "elsewhere (energyplus --expandobjects) and give the .expidf file."
    )
