"""A site's controller as an FMU."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from cosim.hosts.fmi.export import check_export, write_fmu, write_fmu_and_model
from cosim.hosts.fmi.options import Options
from cosim.hosts.inputs import prepare
from cosim.hosts.record import Progress
from cosim.sites.site import Site
from cosim.studies.results.result import check_writable, writing_to
from cosim.studies.running.run import as_site, static_inputs


def export_fmu(
    site: Site | str | os.PathLike[str],
    path: str | os.PathLike[str],
    fmi: int = 2,
    progress: Progress | None = None,
    *,
    controller: str | None = None,
    parameters: Sequence[str] = (),
    time_origin: str = "period",
    platforms: Sequence[str] = (),
    execution_tool: bool = False,
) -> list[Path]:
    """Writes the FMU, and returns the paths written.

    For FMI 1.0 these go on with the IDF objects that connect it and, for a building, the whole model, its weather and
    its data files. `controller`, as "module:Class", takes the place of the site's strategy. `parameters` are site keys
    that a master may set. With `time_origin="year"`, its time counts from 1 January. `platforms` limits the binaries.
    `execution_tool` has FMI 2 declare `needsExecutionTool`, as FMI 3 always does. PyFMI then refuses the FMU.
    """
    if controller is not None and not isinstance(controller, str):
        raise TypeError(f'controller is {controller!r}. An FMU imports its own, so name it as "module:Class".')
    site, target = as_site(site), Path(path)
    check_export(site, target, fmi, controller)
    options = replace(Options.of(site, fmi, parameters, time_origin, platforms), declares_tool=execution_tool)
    check_writable(target.parent)
    if fmi != 1 or site.building is None:
        inputs = static_inputs(site, progress=progress)
        with writing_to(target):
            return write_fmu(inputs, target, fmi, progress, controller, options)
    from cosim.hosts.energyplus.buildings.baseline import run_baseline

    baseline = run_baseline(site, progress)
    inputs = prepare(baseline.site, baseline.loads, "the baseline run", is_closed_loop=True)
    with writing_to(target):
        return write_fmu_and_model(site, baseline, inputs, target, progress, controller, options)
