"""Writing an FMU."""

import re
import sys
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from cosim.control.named import load_controller
from cosim.control.strategies import CAUSAL
from cosim.equipment.shapes.base import COOLING
from cosim.errors import InputError, warn
from cosim.hosts.fmi.binaries import binaries
from cosim.hosts.fmi.bundle import Bundle
from cosim.hosts.fmi.controllers import check_controller, controller_files, new_controller
from cosim.hosts.fmi.description import NEEDS_PYTHON, model_description
from cosim.hosts.fmi.options import Options
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Progress
from cosim.hosts.vehicles import chargers
from cosim.io.files import replacing, write_text
from cosim.sites.site import Site

if TYPE_CHECKING:
    from cosim.hosts.energyplus.buildings.baseline import Baseline

_IDF_MARK, _MODEL_MARK = b"! Append these objects", b"! Written by cosim: the whole model"


def idf_path(path: Path) -> Path:
    return path.with_suffix(".idf")


def model_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}_model.idf")


def check_export(site: Site, path: Path, fmi: int, controller: str | None = None) -> None:
    if fmi not in (1, 2, 3):
        raise InputError(f"--fmi is {fmi}. Give 2 or 3, or 1 for EnergyPlus as the master.")
    if path.suffix != ".fmu" or path.is_dir():
        raise InputError(f"{path} is not the name of an FMU. Give a file name that ends in .fmu.")
    if controller is not None:
        check_controller(controller, load_controller(controller))
    elif site.control.strategy not in CAUSAL:
        raise InputError(
            f"`{site.control.strategy}` needs the future, which an FMU does not get. Choose another strategy."
        )
    if site.control.heat_balance == "daily":
        raise InputError('control.heat_balance = "daily" is for static mode. Add a [hot_water_tank] instead.')
    if site.chiller.is_driven:
        raise InputError("An FMU cannot drive the model's own chillers. Remove chiller.dispatch and chiller.reset_c.")
    for unit in (each for each in site.existing if each.bus == COOLING):
        raise InputError(f"An FMU cannot drive the model's own tanks. Remove {unit.section}.existing.")
    if chargers(site):
        raise InputError("An FMU has no inputs for the sessions of [[ev_charging]]. Remove it, or use `cosim run`.")
    if fmi == 1:
        _check_for_energyplus(site, path)


def _check_for_energyplus(site: Site, path: Path) -> None:
    if re.search(r"[,;!\s]", path.name):
        raise InputError(f"{path.name} cannot be named in an IDF. Leave out spaces, commas, semicolons and '!'.")
    model, weather = model_path(path), model_path(path).with_suffix(".epw")
    is_ours = {idf_path(path): _starts_with(idf_path(path), _IDF_MARK)}
    if site.building:
        is_ours[model] = _starts_with(model, _MODEL_MARK)
        is_ours[weather] = is_ours[model] and weather.resolve() != site.building.weather.resolve()
    if taken := [each for each in is_ours if each.exists() and not is_ours[each]]:
        raise InputError(f"{taken[0]} is not cosim's, and the export would replace it. Choose another name.")


def _starts_with(path: Path, mark: bytes) -> bool:
    return path.is_file() and path.read_bytes().startswith(mark)


def write_fmu(
    inputs: Inputs,
    path: Path,
    fmi: int,
    progress: Progress | None = None,
    controller: str | None = None,
    options: Options | None = None,
) -> list[Path]:
    options = options or Options()
    return _write(Bundle.of(inputs, fmi, controller).with_options(options), inputs, path, {}, options, progress)


def write_fmu_and_model(
    site: Site,
    baseline: "Baseline",
    inputs: Inputs,
    path: Path,
    progress: Progress | None,
    controller: str | None,
    options: Options,
) -> list[Path]:
    """FMI 1.0 for a building. Where its equipment cannot all be connected, a warning takes the whole model's place."""
    from cosim.hosts.fmi.carried import carried_files
    from cosim.hosts.fmi.whole_model import WholeModel

    target = model_path(path)
    try:
        model = WholeModel(site)
        bundle = Bundle.of(inputs, 1, controller, model.link)
        files = model.connect(bundle, baseline, path.name, target.stem)
    except InputError as error:
        warn(f"{target.name} is not written. {error}")
        written = write_fmu(inputs, path, 1, progress, controller, options)
        for stale in target, target.with_suffix(".epw"):
            stale.unlink(missing_ok=True)  # an earlier export's would not fit this FMU
        return written
    written = _write(bundle, inputs, path, carried_files(model.building, baseline, inputs), options, progress)
    for name, data in files.items():
        with replacing(path.with_name(name)) as scratch:
            scratch.write_bytes(data)
    return [*written, *map(path.with_name, files)]


def _write(
    bundle: Bundle, inputs: Inputs, path: Path, carried: dict[str, bytes], options: Options, progress: Progress | None
) -> list[Path]:
    (controller := new_controller(bundle)).start(inputs.case.for_controller())
    if bundle.controller:
        check_controller(bundle.controller, controller)  # it may ask for more as it starts
        carried = carried | controller_files(bundle.controller)
    resources, guid = bundle.files(carried)
    resources |= {"python.txt": sys.executable.encode(), "start.py": Path(__file__).with_name("start.py").read_bytes()}
    files = {"modelDescription.xml": model_description(bundle, guid, options.declares_tool)} | binaries(
        bundle.fmi, progress, options.platforms
    )
    files["documentation/externalDependencies.txt"] = NEEDS_PYTHON.encode()
    files |= {f"resources/{name}": data for name, data in resources.items()}
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    if bundle.fmi != 1:
        return [path]
    from cosim.hosts.fmi.idf import connecting_objects

    write_text(idf_path(path), connecting_objects(bundle, path.name))
    return [path, idf_path(path)]
