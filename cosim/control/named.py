"""A user's controller, named as module:Class. Only a command line or Python may name one, never a file."""

import inspect
import sys
import sysconfig
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType

from cosim.control.interface import Controller
from cosim.errors import InputError, suggest


def is_class_name(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def controller_class(name: str) -> type[Controller]:
    """Modules are looked for in the current folder too, as `python -m` would."""
    module_name, _, class_name = name.partition(":")
    if not (all(map(str.isidentifier, module_name.split("."))) and class_name.isidentifier()):
        raise InputError(f"{name!r} is not a controller's name. Write module:Class, such as my_rules:ShavePeaks.")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    invalidate_caches()
    try:
        module = import_module(module_name)
    except Exception as error:
        is_absent = isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}.")
        fix = "Put it in the current folder or on PYTHONPATH, and leave out .py." if is_absent else "Correct it."
        raise InputError(f"{name}: {module_name} cannot be imported ({type(error).__name__}: {error}). {fix}") from None
    known = {key: each for key, each in vars(module).items() if isinstance(each, type) and issubclass(each, Controller)}
    if class_name not in known:
        hint = suggest(class_name, known) or " Derive the class from cosim.Controller."
        raise InputError(f"{name}: {module_name} has no controller called {class_name}.{hint}")
    return known[class_name]


def instance_of(kind: type[Controller], name: str) -> Controller:
    try:
        controller = kind()
    except TypeError as error:
        raise InputError(f"{name} cannot be made ({error}). It must define observe, and take no arguments.") from None
    if controller.name == Controller.name:
        controller.name = name
    return controller


def load_controller(name: str) -> Controller:
    return instance_of(controller_class(name), name)


def controller_source(name: str) -> dict[str, bytes]:
    """The module's own file, by its name, if it is a lone script that is not installed."""
    controller_class(name)
    return module_source(sys.modules[name.partition(":")[0]])


def module_source(module: ModuleType) -> dict[str, bytes]:
    path = Path(getattr(module, "__file__", None) or "")
    is_installed = any(path.is_relative_to(sysconfig.get_path(kind)) for kind in ("purelib", "platlib"))
    return {path.name: path.read_bytes()} if path.suffix == ".py" and not (is_installed or module.__package__) else {}


def controller_files(name: str) -> list[Path]:
    """The Python files that are loaded from its module's folder and below, which its results may depend on."""
    controller_class(name)
    top = sys.modules[name.partition(":")[0].partition(".")[0]]
    if not getattr(top, "__file__", None):
        return []
    folder = Path(inspect.getfile(top)).parent
    libraries = [Path(sysconfig.get_path(kind)) for kind in ("purelib", "platlib", "stdlib")]
    files = {
        Path(file) for module in list(sys.modules.values()) if (file := getattr(module, "__dict__", {}).get("__file__"))
    }
    near = [path for path in files if path.suffix == ".py" and path.is_relative_to(folder) and path.is_file()]
    ours = Path(__file__).parents[1]
    return sorted(path for path in near if not any(map(path.is_relative_to, (*libraries, ours))))
