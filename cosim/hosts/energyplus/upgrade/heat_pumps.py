"""Rules for water-source heat pumps and unitary equipment."""

import math

from cosim.hosts.energyplus.formats.record import Record
from cosim.hosts.energyplus.upgrade.draft import Draft

_FITTED = {
    "Coil:Cooling:WaterToAirHeatPump:EquationFit": (
        "total_cooling_capacity",
        "sensible_cooling_capacity",
        "cooling_power_consumption",
    ),
    "Coil:Heating:WaterToAirHeatPump:EquationFit": ("heating_capacity", "heating_power_consumption"),
    "HeatPump:WaterToWater:EquationFit:Cooling": ("cooling_capacity", "cooling_compressor_power"),
    "HeatPump:WaterToWater:EquationFit:Heating": ("heating_capacity", "heating_compressor_power"),
}
# The inputs are ratios near 1, and had no limits.
_NO_LIMIT = 100.0

_CYCLING_PARENTS = (
    "AirLoopHVAC:UnitarySystem",
    "AirLoopHVAC:UnitaryHeatPump:WaterToAir",
    "ZoneHVAC:WaterToAirHeatPump",
)
# A parent's field, with its default and its name on the cooling coil.
_CYCLING = {
    "maximum_cycling_rate": (2.5, "maximum_cycling_rate"),
    "heat_pump_time_constant": (60.0, "latent_capacity_time_constant"),
    "heat_pump_fan_delay_time": (60.0, "fan_delay_time"),
}
_SINGLE_SPEED_COILS = tuple(
    f"Coil:{mode}:WaterToAirHeatPump:{model}"
    for mode in ("Cooling", "Heating")
    for model in ("EquationFit", "ParameterEstimation")
)
_LOW_SPEED = "no_load_supply_air_flow_rate_control_set_to_low_speed"
_LOW_SPEED_PARENTS = (
    "AirLoopHVAC:UnitarySystem",
    "ZoneHVAC:PackagedTerminalAirConditioner",
    "ZoneHVAC:PackagedTerminalHeatPump",
    "ZoneHVAC:WaterToAirHeatPump",
)


def move_coefficients_to_curves(draft: Draft) -> None:
    for kind, quantities in _FITTED.items():
        for record in draft.all(kind):
            for quantity in quantities:
                inputs = "vwxyz" if quantity == "sensible_cooling_capacity" else "wxyz"
                curve = {}
                for number, term in enumerate(["constant", *inputs], 1):
                    curve[f"coefficient{number}_{term}"] = draft.number(record, f"{quantity}_coefficient_{number}")
                    record.data.pop(f"{quantity}_coefficient_{number}", None)
                for name in inputs:
                    curve |= {f"minimum_value_of_{name}": -_NO_LIMIT, f"maximum_value_of_{name}": _NO_LIMIT}
                curve_kind = "Curve:QuintLinear" if len(inputs) == 5 else "Curve:QuadLinear"
                name = f"{record.name} {quantity.replace('_', ' ')}"
                record.data[f"{quantity}_curve_name"] = draft.add(curve_kind, name, curve)
            draft.note(record, "heat pumps' coefficients moved to curves")


def note_new_sizing(draft: Draft) -> None:
    """22.2 sizes these coils at rated temperatures, and the heating coil in a ratio to the cooling coil."""
    for coil in draft.all(*(kind for kind in _FITTED if kind.startswith("Coil:"))):
        if any(field.endswith("_capacity") and value == "Autosize" for field, value in coil.data.items()):
            draft.note(coil, "water-source heat pumps are autosized by another method", can_alter_results=True)


def move_cycling_to_coils(draft: Draft) -> None:
    """In 23.2 a coil has a part-load curve and latent degradation of its own, which came from its parent."""
    settings: dict[Record, dict[str, float]] = {}
    for parent in draft.all(*_CYCLING_PARENTS):
        values = {new: draft.number(parent, old, default) for old, (default, new) in _CYCLING.items()}
        for field in (*_CYCLING, "fraction_of_on_cycle_power_use"):
            parent.data.pop(field, None)
        for mode in ("cooling", "heating"):
            coil = draft.find(parent.text(f"{mode}_coil_object_type"), parent.text(f"{mode}_coil_name"))
            if coil is None:
                continue
            settings[coil] = values
            if coil.kind.startswith(("Coil:Cooling:WaterToAirHeatPump:", "Coil:Cooling:DX:VariableSpeed")):
                coil.data |= values
                draft.note(coil, "cycling rates and delays moved from units to their cooling coils")
    what = "water-source heat pumps' cycling losses became a linear part-load curve, without off-cycle power"
    for coil in draft.all(*_SINGLE_SPEED_COILS):
        values = settings.get(coil) or {new: default for default, new in _CYCLING.values()}
        # Cd = A (1 − exp(−1 / A)), with A = 4 τ N: the conversion that EnergyPlus gives.
        a = 4 * values["latent_capacity_time_constant"] * values["maximum_cycling_rate"] / 3600
        degradation = a * (1 - math.exp(-1 / a)) if a > 0 else 0.0
        curve = {"coefficient1_constant": 1 - degradation, "coefficient2_x": degradation}
        curve |= {"minimum_value_of_x": 0.0, "maximum_value_of_x": 1.0}
        name = draft.add("Curve:Linear", f"{coil.name} part load fraction", curve)
        coil.data["part_load_fraction_correlation_curve_name"] = name
        draft.note(coil, what, can_alter_results=True)
    for template in draft.all("HVACTemplate:Zone:WaterToAirHeatPump"):
        template.data.pop("fraction_of_on_cycle_power_use", None)
        draft.note(template, what, can_alter_results=True)


def keep_no_load_air_flow(draft: Draft) -> None:
    """24.1 made it a choice, Yes by default, whether an idle unit's fan drops to its lowest speed."""
    for unit in draft.all(*_LOW_SPEED_PARENTS):
        unit.data[_LOW_SPEED] = _idle_at_low_speed(unit)
        draft.note(unit, "the fan speed with no load was written in as it was")


def drop_no_load_choice(draft: Draft) -> None:
    for unit in draft.all(*_LOW_SPEED_PARENTS):
        has_speeds = any("VariableSpeed" in kind or "Multi" in kind for kind in _coil_kinds(unit))
        if (unit.data.pop(_LOW_SPEED, None) or "Yes") != _idle_at_low_speed(unit) and has_speeds:
            draft.note(unit, "the fan speed with no load can no longer be chosen", can_alter_results=True)


def _coil_kinds(unit: Record) -> list[str]:
    return [unit.text(f"{mode}_coil_object_type") for mode in ("cooling", "heating")]


def _idle_at_low_speed(unit: Record) -> str:
    return "Yes" if any(kind.endswith(":DX:VariableSpeed") for kind in _coil_kinds(unit)) else "No"


def blank_unused_speeds(draft: Draft) -> None:
    """From 9.3 a COP must be above zero, even for a speed or a mode that is not used."""
    for coil in draft.starting("Coil:"):
        if coil.kind.endswith(("VariableSpeed", "VariableSpeedEquationFit", "ThermalStorage")):
            for field in [field for field, value in coil.data.items() if field.endswith("_cop") and value == 0]:
                coil.data[field] = None
                draft.note(coil, "COPs of zero were left blank")
