"""What format 1 fixed: the first outputs, the names of ledgers, and how an FMU stored its state."""

import re
from typing import Any

from cosim.equipment.shapes.equipment import Equipment
from cosim.equipment.shapes.unit import identifier

FIRST_COLUMNS = (
    *("grid_kw", "gas_kw", "generator_kw", "absorption_cooling_kw", "recovered_heat_kw", "curtailed_kw"),
    *("electric_kw", "heating_kw", "cooling_kw", "other_gas_kw"),
    *("generator_fuel_kw", "generator_heat_kw", "absorption_heat_kw", "generator_available", "emissions_kg"),
)
FIRST_SIGNALS = ("generator_kw", "absorption_cooling_kw", "curtailed_kw", "grid_kw", "recovered_heat_kw", "gas_kw")
"""Every timeseries and every FMU starts with these, whatever its equipment."""
_LEDGERS = {
    "energy cost": "energy_cost",
    "tiered energy": "tiered_kwh",
    "gas": "gas_kwh",
    "generation": "generated_kwh",
    "running cost": "running_cost",
    "run hours of generator (.+) a (month|year)": "generator_{}_hours_per_{}",
    "fuel of generator (.+) a (month|year)": "generator_{}_fuel_kwh_per_{}",
    "hours of curtailment (.+) a (month)": "curtailment_{}_hours_per_{}",
    "episodes of curtailment (.+) a (month)": "curtailment_{}_episodes_per_{}",
    "emissions a (month|year)": "emissions_kg_per_{}",
    "useful energy short of .+ CHP efficiency a (month|year)": "chp_shortfall_kwh_per_{}",
}


def ledger_name(old: str) -> str:
    """Any other name is returned as it is."""
    for pattern, name in _LEDGERS.items() if "_" not in old or " " in old else ():
        if found := re.fullmatch(pattern, old):
            return name.format(*map(identifier, found.groups()))
    return old


class Totals(dict[str, float]):
    """Also answers to a ledger's name in format 1."""

    def __missing__(self, name: str) -> float:
        if (new := ledger_name(name)) == name:
            raise KeyError(name)
        return self[new]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(ledger_name(str(name)))

    def get(self, name: str, default: Any = None) -> Any:
        return dict.get(self, name if "_" in name and " " not in name else ledger_name(name), default)


def migrated(run: dict[str, Any], equipment: Equipment) -> dict[str, Any]:
    """An FMU's `run` in format 2."""

    def renamed(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {ledger_name(key): renamed(each) for key, each in value.items()}

    plant, units = dict(run["plant"]), (*equipment.generators, *equipment.sheddable, *equipment.heat_driven)
    runs = [*plant.pop("generators"), *plant.pop("curtailment"), plant.pop("absorber")]
    plant["runs"] = {unit.key: run for unit, run in zip(units, runs, strict=False)}
    return dict(renamed(run | {"plant": plant}))
