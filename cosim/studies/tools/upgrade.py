"""A model written out at the engine's version."""

import os
from collections import defaultdict
from pathlib import Path

from cosim.errors import InputError, warn
from cosim.hosts.energyplus.formats.data_files import FILE_FIELDS, named_files
from cosim.hosts.energyplus.formats.dictionary import dictionary_of, dotted
from cosim.hosts.energyplus.formats.epjson import engine_order, write_epjson
from cosim.hosts.energyplus.formats.idf import write_idf
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.models.reading import known_version, read_model
from cosim.hosts.energyplus.runtime.engine import engine_version, find_engine
from cosim.io.files import write_text
from cosim.studies.results.result import writing_to

_WRITERS = {".idf": write_idf, ".epjson": write_epjson, ".json": write_epjson}
_LINKS = ("PythonPlugin:Instance", "ExternalInterface")
# Types that act in the order in which they stand, each with the field that says which of them act together.
_ORDERED = {"EnergyManagementSystem:ProgramCallingManager": "energyplus_model_calling_point"} | dict.fromkeys(
    ("RunPeriod", "ElectricLoadCenter:Distribution", "DemandManagerAssignmentList", "PythonPlugin:Instance"), ""
)


def upgrade_model(model: Path, out: Path, energyplus: Path | None = None) -> list[tuple[str, str]]:
    """Writes `out`, and returns what was changed as the rows of a table."""
    if (write := _WRITERS.get(out.suffix.lower())) is None:
        raise InputError(f"{out} must end in .idf or .epJSON, which chooses the format.")
    with writing_to(out):
        if out.exists() and model.exists() and out.samefile(model):
            raise InputError(f"{out} is the model itself, which is never changed. Give another name.")
    target = known_version(engine_version(find_engine(energyplus)))
    reading = read_model(model, target)
    rows = reading.upgrade.rows() if reading.upgrade else [("Version", f"{dotted(target)} already")]
    rows += _repoint_files(reading.records, model, out)
    is_moved = out.resolve().parent != model.resolve().parent
    if (links := sorted({r.kind for r in reading.records if r.kind in _LINKS})) and (is_moved or reading.upgrade):
        warn(
            f"The scripts or programs behind {' and '.join(links)} were not copied or changed. Check that {out.name} "
            "can find them, and that they use this version's names for variables, meters and actuators."
        )
    if write is write_epjson and not reading.is_json:
        _warn_of_order(reading.records, out)
    text = write(reading.records, dictionary_of(target))
    with writing_to(out):
        write_text(out, text)
    return rows


def _repoint_files(records: list[Record], model: Path, out: Path) -> list[tuple[str, str]]:
    """So that the files that the model reads are found from the folder of `out`."""
    rows: dict[tuple[str, str], None] = {}
    for record, name, path in named_files(records, model):
        if path is None:
            warn(f"{record}: {name} is not there, and is left as it is. Put it where {out.name} will find it.")
        elif Path(name) != path:
            try:
                new = Path(os.path.relpath(path.resolve(), out.resolve().parent)).as_posix()
            except ValueError:  # on another drive
                new = path.as_posix()
            if new != name:
                record.data[FILE_FIELDS[record.kind]] = new
                rows["File", f"{name} is now {new}"] = None
    return list(rows)


def _warn_of_order(records: list[Record], out: Path) -> None:
    together = defaultdict(list)
    for record in records:
        if record.kind in _ORDERED:
            together[record.kind, record.text(_ORDERED[record.kind])].append(record.name)
    for kind in dict.fromkeys(
        kind for (kind, _), names in together.items() if names != sorted(names, key=engine_order)
    ):
        warn(
            f"EnergyPlus takes epJSON objects in the order of their names, so the {kind} objects of {out.name} act in "
            "another order than the model's. This can alter the results. Write IDF, or rename them."
        )
