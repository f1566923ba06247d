"""Taking a model through each version between its own and the engine's."""

import re
from pathlib import Path

from cosim.errors import InputError
from cosim.hosts.energyplus.formats.dictionary import Dictionary, Version, dictionary_of, dotted
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.formats.validation import faults, faults_of, listed
from cosim.hosts.energyplus.upgrade.draft import Draft
from cosim.hosts.energyplus.upgrade.outputs import rename_outputs
from cosim.hosts.energyplus.upgrade.report import Upgrade
from cosim.hosts.energyplus.upgrade.steps import STEPS

OLDEST_TO_COME_DOWN_TO = (23, 1)
# These only enter the standard ratings that the engine reports.
_RATING_FIELD = re.compile(r"20(17|23)_.*fan_power_per_volume_flow_rate")


def transition(records: list[Record], source: Version, target: Version, path: Path) -> tuple[list[Record], Upgrade]:
    """The objects as `target` takes them, and what was changed. The records that are given are used up."""
    draft, dictionary = Draft(records), dictionary_of(target)
    heading = f"{path} is for EnergyPlus {dotted(source)}, and cannot be brought to {dotted(target)}"
    own_engine = f"set building.energyplus to the folder of EnergyPlus {dotted(source)}"
    if source < target:
        for step in STEPS:
            if source < step.version <= target:
                step.go_up(draft)
    elif target < OLDEST_TO_COME_DOWN_TO:
        raise InputError(f"{heading}. Leave building.energyplus out, or {own_engine}.")
    else:
        _blank_later_defaults(draft, dictionary_of(source), dictionary)
        for step in reversed(STEPS):
            if target < step.version <= source:
                step.go_down(draft)
    rename_outputs(draft, source, target)
    for record in draft.all("Version"):
        record.data = {"version_identifier": dotted(target)}
    _convert_values(draft, dictionary)
    _drop_lost_reports(draft, dictionary)
    if found := draft.refusals + faults(draft.records, dictionary):
        way_out = f"\nOr {own_engine}." if source >= OLDEST_TO_COME_DOWN_TO else ""
        raise InputError(f"{heading}:{listed(found)}{way_out}")
    return draft.records, Upgrade(dotted(source), dotted(target), len(records), draft.changes)


def _blank_later_defaults(draft: Draft, source: Dictionary, target: Dictionary) -> None:
    """A field that the engine lacks can go if it is at its default, which is how the engine behaves without it."""
    for record in draft.records:
        if layout := target.layout(record.kind):
            fields = source[record.kind].fields
            for name in fields.keys() & record.data.keys() - layout.fields.keys():
                is_default = record.data[name] == fields[name].default and not fields[name].is_required
                if record.data[name] is not None and (is_default or _RATING_FIELD.search(name)):
                    record.data[name] = None
                    draft.note(record, "newer fields that hold defaults, or only enter ratings, were left out")


def _convert_values(draft: Draft, dictionary: Dictionary) -> None:
    for record in draft.records:
        if layout := dictionary.layout(record.kind):
            for holder in record.holders():
                fields = layout.fields if holder is record.data else layout.group
                for name, value in list(holder.items()):
                    if name in fields:
                        holder[name] = fields[name].convert(value)
                    elif value is None:
                        del holder[name]


def _drop_lost_reports(draft: Draft, dictionary: Dictionary) -> None:
    """A request for output does not change the building, so one that the engine cannot meet is left out."""
    for record in draft.starting("Output:", "OutputControl:"):
        if not any(faults_of(record, dictionary)):
            continue
        draft.note(record, f"requests for output that EnergyPlus {dotted(dictionary.version)} lacks were left out")
        if layout := dictionary.layout(record.kind):
            for holder in record.holders():
                fields = layout.fields if holder is record.data else layout.group
                for name, value in list(holder.items()):
                    if name != layout.extension and (name not in fields or (value and fields[name].fault(value))):
                        del holder[name]
            if layout.extension in record.data:
                record.data[layout.extension] = list(filter(None, record.groups(layout.extension)))
        if any(faults_of(record, dictionary)):
            draft.remove(record)
