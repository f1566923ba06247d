"""Rules for constructions, windows and shading."""

from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.upgrade.draft import Draft

_WINDOWS = ("FenestrationSurface:Detailed", "Window", "GlazedDoor")
_BASE_SURFACES = ("BuildingSurface:Detailed", "Wall:", "Roof", "Ceiling:", "Floor:")


def split_shading_controls(draft: Draft) -> None:
    """In 9.0 a shading control belongs to one zone and lists its windows, where each window named its control."""
    zones = {surface.name.upper(): surface.text("zone_name") for surface in draft.starting(*_BASE_SURFACES)}
    controls = {control.name.upper(): control for control in draft.all("WindowProperty:ShadingControl")}
    daylighting = {control.text("zone_name").upper(): control.name for control in draft.all("Daylighting:Controls")}
    windows: dict[str, dict[Record, list[str]]] = {}
    spelling = {}
    for window in draft.all(*_WINDOWS):
        if name := window.data.pop("shading_control_name", None):
            zone = zones.get(window.text("building_surface_name").upper())
            if name.upper() not in controls or not zone:
                draft.refuse(window, f"its shading control {name!r} or its base surface is missing. Correct the name.")
                continue
            spelling[zone.upper()] = zone
            windows.setdefault(zone.upper(), {}).setdefault(controls[name.upper()], []).append(window.name)
    for zone, by_control in windows.items():
        for number, (control, names) in enumerate(by_control.items(), 1):
            data = control.data | {
                "zone_name": spelling[zone],
                "shading_control_sequence_number": number,
                "construction_with_shading_name_": control.data.get("construction_with_shading_name"),
                "construction_with_shading_name": None,
                "daylighting_control_object_name": daylighting.get(zone),
                "multiple_surface_control_type": "Sequential",
                "fenestration_surfaces": [{"fenestration_surface_name": name} for name in names],
            }
            draft.add("WindowShadingControl", f"{control.name}-{spelling[zone]}", data)
    for control in controls.values():
        draft.note(control, "each shading control became a WindowShadingControl for each zone that uses it")
        draft.remove(control)


def group_air_boundaries(draft: Draft) -> None:
    for boundary in draft.all("Construction:AirBoundary"):
        methods = {boundary.data.pop(f, None) for f in ("solar_and_daylighting_method", "radiant_exchange_method")}
        if methods - {None, "GroupedZones"}:
            what = "air boundaries join their zones for sun and radiation, as InteriorWindow and IRTSurface are gone"
            draft.note(boundary, what, can_alter_results=True)


def split_internal_sources(draft: Draft) -> None:
    for construction in draft.all("Construction:InternalSource"):
        layers = {f: v for f, v in construction.data.items() if f == "outside_layer" or f.startswith("layer_")}
        source = {field: value for field, value in construction.data.items() if field not in layers}
        source["thermal_source_present_after_layer_number"] = source.pop("source_present_after_layer_number", None)
        source["construction_name"] = construction.name
        source["two_dimensional_temperature_calculation_position"] = draft.number(
            construction, "two_dimensional_temperature_calculation_position"
        )
        draft.note(construction, "it was split into a Construction and a ConstructionProperty:InternalHeatSource")
        draft.add("ConstructionProperty:InternalHeatSource", f"{construction.name} Heat Source", source)
        draft.retype(construction, "Construction", layers)


def give_deep_ground_depth(draft: Draft) -> None:
    """Later engines work it out only for a boundary that they select themselves. Earlier ones took 40 m."""
    for settings in draft.all("Foundation:Kiva:Settings"):
        is_selected = settings.text("deep_ground_boundary_condition").lower() in ("", "autoselect")
        if not is_selected and not isinstance(settings.data.get("deep_ground_depth"), int | float):
            settings.data["deep_ground_depth"] = 40.0
            draft.note(settings, "Kiva's deep-ground depth is written out as the 40 m that EnergyPlus took")


def bound_tube_spacing(draft: Draft) -> None:
    """22.2 limits the spacing to between 0.01 and 1 m. A one-dimensional solution does not use it."""
    for source in draft.all("ConstructionProperty:InternalHeatSource"):
        spacing_m = draft.number(source, "tube_spacing")
        if draft.number(source, "dimensions_for_the_ctf_calculation") == 1 and not 0.01 <= spacing_m <= 1:
            source.data["tube_spacing"] = min(max(spacing_m, 0.01), 1.0)
            draft.note(source, "values that EnergyPlus did not use were brought within its limits")
