"""The controller that an FMU runs: the site's strategy, or the user's own, which was named at export."""

import sys
from importlib.util import module_from_spec, spec_from_file_location

from cosim.control.interface import Command, Controller, Observation
from cosim.control.named import controller_source, load_controller
from cosim.control.operation.commands import CommandCheck
from cosim.control.strategies import CAUSAL
from cosim.errors import InputError, RunError
from cosim.hosts.fmi.bundle import Bundle

_FOLDER = "controller"


def check_controller(name: str, controller: Controller) -> None:
    if name.startswith("__main__:"):
        raise InputError(f"An FMU cannot import {name}. Move the class to a module of its own, and name that.")
    if asked := [each for each in ("variables", "meters", "actuators") if getattr(controller, each)]:
        raise InputError(
            f"{name} asks for EnergyPlus {' and '.join(asked)}, which an FMU cannot reach. "
            "Remove them, or run it with `cosim run`."
        )


def controller_files(name: str) -> dict[str, bytes]:
    """By their paths in the FMU's resources."""
    return {f"{_FOLDER}/{file}": source for file, source in controller_source(name).items()}


def import_carried_source(bundle: Bundle) -> None:
    """Before any search, so that no file of the same name in the master's folder takes its place."""
    for path in sorted((bundle.folder / _FOLDER).glob("*.py")) if bundle.controller else ():
        spec = spec_from_file_location(path.stem, path)
        assert spec and spec.loader
        sys.modules[path.stem] = module = module_from_spec(spec)
        spec.loader.exec_module(module)


def new_controller(bundle: Bundle) -> Controller:
    return load_controller(bundle.controller) if bundle.controller else CAUSAL[bundle.site.control.strategy]()


def command_of(controller: Controller, observation: Observation, check: CommandCheck) -> Command:
    command = check.checked(controller.observe(observation))
    if command.actuators:
        raise RunError("The controller wrote to EnergyPlus actuators, which an FMU cannot reach. Use `cosim run`.")
    return command
