"""Every difference between the schemas of consecutive versions is met by a rule, or is known to need none."""

from itertools import pairwise

import pytest

from cosim.hosts.energyplus.formats.data_files import FILE_FIELDS
from cosim.hosts.energyplus.formats.dictionary import RELEASES, dictionary_of, dotted
from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.formats.validation import faults_of
from cosim.hosts.energyplus.upgrade.draft import Draft
from cosim.hosts.energyplus.upgrade.outputs import NAMED_IN_CONTROLS, NAMED_IN_REPORTS
from cosim.hosts.energyplus.upgrade.steps import STEPS

STEP = {step.version: step for step in STEPS}
TOWERS = [f"CoolingTower:{kind}" for kind in ("SingleSpeed", "TwoSpeed", "VariableSpeed", "VariableSpeed:Merkel")]
# The schema was corrected to what the engine already did with a blank, or a choice that was the default was renamed.
SAME_DEFAULT = {
    *((tower, "cell_control") for tower in TOWERS),
    ("HeatExchanger:Desiccant:BalancedFlow", "economizer_lockout"),
    *(("SurfaceProperty:SurroundingSurfaces", f"{view}_view_factor") for view in ("sky", "ground")),
    ("ThermalStorage:ChilledWater:Stratified", "deadband_temperature_difference"),
    ("UtilityCost:Charge:Block", "season"),
    ("Coil:Heating:Fuel", "fuel_type"),
    ("Controller:MechanicalVentilation", "system_outdoor_air_method"),
    ("People", "mean_radiant_temperature_calculation_type"),
    ("ShadowCalculation", "calculation_method"),
    ("ShadowCalculation", "external_shading_calculation_method"),
    ("ZoneAirMassFlowConservation", "adjust_zone_mixing_for_zone_air_mass_flow_balance"),
    # From 1e-7 m3/s to none.
    ("Controller:WaterCoil", "minimum_actuated_flow"),
    # The run period's rule reports this one.
    ("RunPeriod", "day_of_week_for_start_day"),
}
# Choices with no successor, which are refused by name.
NO_SUCCESSOR = {
    ("OtherEquipment", "Water"),
    ("HeatExchanger:FluidToFluid", "HeatRecovery"),
    ("RoomAir:Node:AirflowNetwork:HVACEquipment", "WaterHeater:HeatPump"),
}
# Carried with the terminal that it names, or by the rule for tables in 9.2. The rules' own tests cover them.
BY_OTHER_RULES = {"AirTerminal:SingleDuct:Uncontrolled", "Exponent", "BiCubic", "TriQuadratic", "Other"}


def any_value(field):
    if field.takes_numbers:
        candidates = (field.default, 1.0, 0.5, 2.0, 20.0, 0.05, 0.001, 100.0, 1e5, -1.0)
        return next(x for x in (*candidates, 0.0) if isinstance(x, int | float) and (not x or not field.fault(x)))
    return field.default or next(iter(field.choices.values()), "Text")


def filled(layout, **changes):
    """An object with a value in every field."""
    data = {name: changes.get(name, any_value(field)) for name, field in layout.fields.items()}
    if layout.group:
        data[layout.extension] = [{name: changes.get(name, any_value(field)) for name, field in layout.group.items()}]
    return Record(layout.kind, "Name", data)


def carried(record, later):
    """What the later version has no place for, unless the object is refused."""
    draft = Draft([record, Record("OutdoorAir:Mixer", "Mixer", {})])
    STEP[later].go_up(draft)
    records = [each for each in draft.records if each.name != "Mixer"]
    return [] if draft.refusals else [fault for each in records for fault in faults_of(each, dictionary_of(later))]


def every_field(layout):
    return layout.fields | layout.group


@pytest.mark.parametrize(("earlier", "later"), list(pairwise(RELEASES)), ids=lambda version: dotted(version))
def test_no_object_field_choice_or_default_is_unaccounted_for(earlier, later):
    old, new, step, missed = dictionary_of(earlier), dictionary_of(later), STEP[later], []
    for kind in old.kinds.values():
        was, now = old[kind], new.layout(step.kinds.get(kind, kind))
        fields = every_field(now) if now else {}
        if every_field(was).keys() - fields.keys() or any(
            f.is_required for n, f in fields.items() if n not in was.fields
        ):
            lost = [f for f in carried(filled(was), later) if "no such" in f or "is blank" in f]
            missed += [(kind, fault) for fault in lost]
        for name, field in every_field(was).items():
            if (after := fields.get(step.fields.get(kind, {}).get(name, name))) is None:
                continue
            for choice in {choice for choice in field.choices.values() if after.fault(after.convert(choice))}:
                is_lost = any(repr(choice) in fault for fault in carried(filled(was, **{name: choice}), later))
                if is_lost and (kind, choice) not in NO_SUCCESSOR and choice not in BY_OTHER_RULES:
                    missed.append((kind, name, choice))
            if (kind, name) in step.defaults:
                assert step.defaults[kind, name] == (field.default, after.default)
            elif field.default is None or kind == "Version" or (kind, name) in SAME_DEFAULT:
                continue
            elif after.convert(field.default) != after.convert(after.default):
                missed.append((kind, name, field.default, after.default))
    assert missed == []


@pytest.mark.parametrize("later", list(RELEASES)[1:], ids=lambda version: dotted(version))
def test_the_tables_name_only_what_the_schemas_have(later):
    old, new, step = dictionary_of(max(v for v in RELEASES if v < later)), dictionary_of(later), STEP[later]
    for kind, renamed in step.fields.items():
        assert renamed.keys() <= every_field(old[kind]).keys()
        assert set(renamed.values()) <= every_field(new[kind]).keys()
    for kind, names in step.unused.items():
        assert set(names) <= old[kind].fields.keys() - new[kind].fields.keys()
    for (kind, name), choices in step.choices.items():
        assert not any(map(new[kind].fields[step.fields.get(kind, {}).get(name, name)].fault, choices.values()))


def test_every_field_that_names_a_file_or_an_output_is_known():
    dictionary = dictionary_of(max(RELEASES))
    files, outputs = set(), set()
    for kind in dictionary.kinds.values():
        body = dictionary.schema.get_inner_schema(kind)["properties"]
        for name, field in (
            body | body.get(dictionary[kind].extension, {}).get("items", {}).get("properties", {})
        ).items():
            if name.endswith("file_name") and not kind.startswith("ExternalInterface"):
                files.add((kind, name))
            if any(source.startswith("autoRDD") for source in field.get("external_list", ())):
                outputs.add((kind, name))
    assert files == set(FILE_FIELDS.items())
    named = {(kind, name) for kind, names in (NAMED_IN_CONTROLS | NAMED_IN_REPORTS).items() for name in names}
    assert outputs <= named
    assert all(name in every_field(dictionary[kind]) for kind, name in named)
