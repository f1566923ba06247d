"""Equipment, a module a kind. Each has its site-file keys, its shape, its outputs and its EnergyPlus objects."""

from pkgutil import resolve_name

from cosim.equipment.shapes.unit import Unit

# In the order of their outputs. An FMU's value references follow it, so a new kind goes last.
KINDS: tuple[type[Unit], ...] = tuple(
    resolve_name(f"{__name__}.{name}")
    for name in (
        "generator:Generator",
        "absorption_chiller:AbsorptionChiller",
        "flexible_loads:Curtailment",
        "solar:PV",
        "solar:Collector",
        "flexible_loads:Reschedulable",
        "battery:Battery",
        "tanks:HotWaterTank",
        "tanks:ChilledWaterTank",
        "electric_boiler:ElectricBoiler",
        "heat_pump:HeatPump",
        "ice_storage:IceStorage",
        "thermal_mass:ThermalMass",
        "electric_chiller:ElectricChiller",
        "ev_charging:EVCharging",
    )
)
