"""Lets programs import a module by the name that it had in an earlier release."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

_INTO_FOLDERS = {
    "hosts.energyplus.formats": "document data_files preprocessors",
    "hosts.energyplus.runtime": "worker plugin_host engine cache",
    "hosts.energyplus.models": (
        "model reading scripts plugins interfaces period clocks special_days weather gains objects"
    ),
    "hosts.energyplus.plant": "sources loops links probes fit plantcheck",
    "hosts.energyplus.buildings": "building runs series thermostats shedding identification baseline",
    "hosts.energyplus.loop": "wiring nowcast steps drivers closed_loop",
    "hosts.energyplus.checks": "effects selfcheck",
    "studies.results": "result table costs existing outages purchases finance summary shares",
    "studies.running": "check prepared run plugin simulation fmu",
    "studies.batch": "jobs workers compare sweep",
    "studies.tools": "billing reconciliation loads upgrade",
    "loads.tables": "units source request numbers patterns table workbook series filled",
    "loads.time": "dates daylight zones stamps clocks spacing gaps years",
    "loads.values": "columns rates reactive titles quantities outdoor rows channels",
    "loads.formats": "greenbutton nem12 tabular wide utility_bills",
    "dispatch.solving": "linear solver relax_and_fix program_files",
    "control.operation": "projection islanding state_update",
}
"""The modules that moved into each folder from the package above it."""
_FORMATS = ("", ".dictionary", ".epjson", ".idf", ".record", ".validation")
HOMES = {
    **{
        f"{folder.rpartition('.')[0]}.{name}": f"{folder}.{name}"
        for folder, names in _INTO_FOLDERS.items()
        for name in names.split()
    },
    **{f"hosts.energyplus.inputs{name}": f"hosts.energyplus.formats{name}" for name in _FORMATS},
    "dispatch.benders": "studies.sizing.benders",
    "dispatch.expressions": "maths.expressions",
    "forecast.scenarios": "scenarios.forecaster",
    "forecast.events": "scenarios.events",
    "plant.existing": "equipment.shapes.backup",
    "accounts": "system.ledgers",
    "bundled": "io.bundled",
    "case": "system.case",
    "conditions": "system.conditions",
    "control.books": "control.operation.state_update",
    "control.margins": "control.marginal_prices",
    "control.budgets": "control.operation.ranges",
    "control.rations": "control.operation.ranges",
    "control.settle": "control.operation.projection",
    "files": "io.files",
    "plant.absorption": "equipment.absorption_chiller",
    "plant.base": "equipment.shapes.unit",
    "plant.flexible": "equipment.flexible_loads",
    "plant.generator": "equipment.generator",
    "plant.pv": "equipment.solar",
    "plant.storage": "equipment.shapes.store",
    "schema": "io.schema",
    "site": "sites.site",
    "sitefile": "sites.file",
    "state": "system.state",
    "studysettings": "sites.study_settings",
    "timeline": "calendars.timeline",
    "when": "calendars.when",
}
_NAMES = {
    "conditions": {"Flows": "system.flows:Flows"},
    "control.books": {"Books": "control.operation.state_update:StateUpdate"},
    "control.margins": {"month_margins": "control.marginal_prices:marginal_prices"},
    "control.settle": {"Settlement": "control.operation.projection:Projection"},
    "plant.base": {"Asset": "equipment.shapes.unit:Unit"},
    "plant.flexible": {"Measure": "equipment.shapes.flexible:FlexibleLoad"},
    "plant.storage": {"Storage": "equipment.shapes.store:Store"},
    "site": {"SitePV": "equipment.solar:PV", "SiteCollector": "equipment.solar:Collector"},
}
"""What those modules held that now has another name or home."""


class _Finder:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        return ModuleSpec(name, self) if package == "cosim" and module in HOMES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The import system hands back whatever stands in sys.modules afterwards.
        old = module.__name__.partition(".")[2]
        home = sys.modules[module.__name__] = import_module(f"cosim.{HOMES[old]}")
        for name, now in _NAMES.get(old, {}).items():
            setattr(home, name, resolve_name(f"cosim.{now}"))


def install() -> None:
    # First, or a module of a package that moved would be loaded a second time under its old name.
    sys.meta_path.insert(0, _Finder())
