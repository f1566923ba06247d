"""A model's links to other programs."""

from pathlib import Path

from cosim.errors import InputError, warn
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.plugins import host_plugins

_PARTNERS = {
    "ptolemyserver": "a BCVTB server that it talks to over a socket",
    "functionalmockupunitexport": "a master program that steps it as an FMU",
    "functionalmockupunitimport": "an imported FMU, whose clock and state cosim cannot carry over to the site's period",
}


def connect_interfaces(model: Model) -> list[Path]:
    """Refuses a link that cannot run. Returns the user's scripts that a run will execute."""
    _check_external_interface(model)
    return host_plugins(model)


def _check_external_interface(model: Model) -> None:
    kinds = ", ".join(kind for kind in model.kinds() if kind.startswith("ExternalInterface:") and model.all(kind))
    for entry in model.all("ExternalInterface"):
        name = text(entry, "name_of_external_interface") or entry.name
        raise InputError(
            f"{model.path} has an ExternalInterface ({name}), so it needs "
            f"{_PARTNERS.get(name.lower(), 'another program')}. Remove the ExternalInterface object"
            f"{f' and its {kinds} objects' if kinds else ''}, and give what that program sets as schedules, "
            "an EMS program or a PythonPlugin."
        )
    if kinds:
        warn(f"{model.path.name} has no ExternalInterface object, so no other program drives its {kinds} objects.")
