"""EnergyPlus co-simulation of on-site generation under stochastic dispatch and real tariffs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cosim import moved
from cosim.errors import CosimWarning, InputError, RunError
from cosim.version import __version__

if TYPE_CHECKING:
    from cosim.control.interface import Command, Controller, Observation
    from cosim.control.strategies import make_controller
    from cosim.dispatch.solving.program_files import write_programs
    from cosim.hosts.live.live import Live
    from cosim.loads.read import read_loads
    from cosim.sites.file import load_site
    from cosim.sites.site import Site
    from cosim.studies.batch.compare import compare
    from cosim.studies.batch.sweep import sweep
    from cosim.studies.results.result import Result, load_result
    from cosim.studies.rules.derive import derive_rules
    from cosim.studies.running.fmu import export_fmu
    from cosim.studies.running.plugin import Plugin
    from cosim.studies.running.run import run
    from cosim.studies.running.simulation import Simulation
    from cosim.studies.sizing.size import size
    from cosim.studies.survival.survive import survive
    from cosim.studies.tools.advise import advise
    from cosim.studies.tools.explain import explain
    from cosim.system.case import Case
    from cosim.tariffs.read import read_tariff
    from cosim.tariffs.tariff import Tariff

__all__ = [
    "Case",
    "Command",
    "Controller",
    "CosimWarning",
    "InputError",
    "Live",
    "Observation",
    "Plugin",
    "Result",
    "RunError",
    "Simulation",
    "Site",
    "Tariff",
    "__version__",
    "advise",
    "compare",
    "derive_rules",
    "explain",
    "export_fmu",
    "load_result",
    "load_site",
    "make_controller",
    "read_loads",
    "read_tariff",
    "run",
    "size",
    "survive",
    "sweep",
    "write_programs",
]

moved.install()

# Imported on first use, so that `cosim --help` does not wait for pandas and SCIP.
_HOMES = {
    "system.case": ("Case",),
    "control.interface": ("Command", "Controller", "Observation"),
    "control.strategies": ("make_controller",),
    "studies.running.plugin": ("Plugin",),
    "studies.running.simulation": ("Simulation",),
    "dispatch.solving.program_files": ("write_programs",),
    "hosts.live.live": ("Live",),
    "studies.rules.derive": ("derive_rules",),
    "studies.tools.advise": ("advise",),
    "studies.tools.explain": ("explain",),
    "loads.read": ("read_loads",),
    "sites.site": ("Site",),
    "sites.file": ("load_site",),
    "studies.batch.compare": ("compare",),
    "studies.survival.survive": ("survive",),
    "studies.batch.sweep": ("sweep",),
    "studies.running.fmu": ("export_fmu",),
    "studies.results.result": ("Result", "load_result"),
    "studies.running.run": ("run",),
    "studies.sizing.size": ("size",),
    "tariffs.read": ("read_tariff",),
    "tariffs.tariff": ("Tariff",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"cosim.{module}"), name)
    if name in moved.HOMES:
        return import_module(f"cosim.{name}")
    raise AttributeError(f"module 'cosim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
