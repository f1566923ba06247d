"""A working copy of the user's model, at the engine's version."""

from pathlib import Path

from cosim.equipment.shapes.engine import PREFIX
from cosim.errors import InputError
from cosim.hosts.energyplus.formats import preprocessors
from cosim.hosts.energyplus.formats.data_files import FILE_FIELDS as FILE_FIELDS
from cosim.hosts.energyplus.formats.data_files import named_files
from cosim.hosts.energyplus.formats.dictionary import dictionary_of
from cosim.hosts.energyplus.formats.document import Objects, text
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.formats.validation import listed
from cosim.hosts.energyplus.models.reading import known_version, read_model
from cosim.hosts.energyplus.runtime.engine import engine_version
from cosim.hosts.energyplus.upgrade import outputs
from cosim.io.files import digest, read_bytes


class Model(Objects):
    """`version` is that of the user's file, and `upgrade` says what was changed if the engine's is another."""

    def __init__(self, path: Path, engine: Path) -> None:
        self.path, self.engine_version = path, known_version(engine_version(engine))
        reading = read_model(path, self.engine_version)
        self.version, self.upgrade = reading.version, reading.upgrade
        records, is_json = reading.records, reading.is_json
        preprocessors.refuse_ground_preprocessors(records, path)
        if errors := preprocessors.preprocessor_errors(records):
            raise InputError(
                f"{path} holds a preprocessor's errors:{listed(errors)}\n"
                "Correct their causes, and remove those Output:PreprocessorMessage objects."
            )
        self.files = _gather_files(records, path)
        if preprocessors.has_templates(records):
            records = preprocessors.expand_templates(records, dictionary_of(self.engine_version), engine, path)
            is_json = False
        super().__init__(records, self.engine_version, is_json)

    def output_name(self, name: str) -> str:
        """The engine's name for an output variable or a meter of the user's version."""
        return outputs.output_name(name, self.version, self.engine_version)

    def actuator_name(self, component: str, control: str) -> tuple[str, str]:
        """The engine's component type and control type for an actuator of the user's version."""
        return outputs.actuator_name(component, control, self.version, self.engine_version)

    def ems_actuators(self) -> set[tuple[str, str, str]]:
        """(component type, control type, key), in capitals, of the actuators that the model's own programs hold."""
        fields = ("actuated_component_type", "actuated_component_control_type", "actuated_component_unique_name")
        kinds = ("EnergyManagementSystem:Actuator", "ExternalInterface:Actuator")
        held = (entry for kind in kinds for entry in self.all(kind) if not entry.name.lower().startswith(PREFIX))
        return {(text(e, fields[0]).upper(), text(e, fields[1]).upper(), text(e, fields[2]).upper()) for e in held}

    def write(self, folder: Path) -> None:
        (folder / self.name).write_text(self.text(), encoding="utf-8")
        for name, data in self.files.items():
            (folder / name).write_bytes(data)


def _gather_files(records: list[Record], model: Path) -> dict[str, bytes]:
    """Files that the model reads go beside it under plain names, wherever it is run."""
    files, names, missing = {}, {}, dict[str, str]()
    for record, name, path in named_files(records, model):
        if path is None:
            missing.setdefault(name, f"{record.place}: {name}: no such file.")
            continue
        if path not in names:
            data = read_bytes(path)
            suffix = path.suffix if path.suffix.isascii() and path.suffix[1:].isalnum() else ""
            names[path] = f"input_{digest(data)[:12]}{suffix}"
            files[names[path]] = data
        record.data[FILE_FIELDS[record.kind]] = names[path]
    if missing:
        raise InputError(
            f"{model} reads files that are not there:{listed(list(missing.values()))}\n"
            "Put them beside the model, or correct their paths."
        )
    return files
