"""The closed loop as a plugin to the caller's own EnergyPlus run."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cosim.control.interface import Controller
from cosim.control.strategies import make_controller
from cosim.errors import InputError, RunError, collect_warnings
from cosim.hosts.energyplus.loop.drivers import Dispatcher, UnknownNames
from cosim.hosts.energyplus.runtime import worker
from cosim.hosts.energyplus.runtime.engine import explain_unknown, link_spec
from cosim.hosts.record import Progress
from cosim.io.files import write_text
from cosim.sites.site import Site
from cosim.studies.results.result import Result, Unfinished, writing_to
from cosim.studies.running.check import warn_of_oddities
from cosim.studies.running.prepared import PreparedLoop, keeping_engine_files
from cosim.studies.running.reruns import Reruns
from cosim.studies.running.run import as_controller, as_site, completed, needs_reruns


class Plugin:
    """Dispatches a site's equipment inside an engine state that the caller runs.

    Making one runs or reuses the baseline. It serves one run: write the model, attach it, run the engine with
    that model and `weather`, and take the result.
    """

    def __init__(
        self,
        site: Site | str | os.PathLike[str],
        controller: Controller | str | None = None,
        *,
        draw: int = 0,
        progress: Progress | None = None,
    ) -> None:
        self.site, self._draw, self._warnings = as_site(site), draw, list[str]()
        if self.site.building is None:
            raise InputError(f"{self.site.source} has no [building]. For a load file, use cosim.Simulation.")
        given = as_controller(controller)
        self.controller = given or make_controller(self.site.control.strategy)
        self._reruns = Reruns.of(given) if needs_reruns(self.site) else Reruns()
        with collect_warnings(self._warnings), keeping_engine_files():
            warn_of_oddities(self.site)
            self._prepared = PreparedLoop(self.site, given, draw, progress)
        if scripts := self._prepared.building.scripts:
            raise InputError(
                f"{self.site.building.model} has Python plugins ({scripts[0].name}), which would take over this "
                "process's folder and streams. Use cosim.run or cosim.Simulation, or make them callbacks of your own."
            )
        self.case, self._scratch = self._prepared.inputs.controller_case, TemporaryDirectory(prefix="cosim-")
        self.weather = Path(self._scratch.name) / "in.epw"
        """The site's weather, for its period. The file lasts as long as the plugin."""
        write_text(self.weather, self._prepared.building.weather.text)
        self._dispatcher: Dispatcher | None = None
        self._error: BaseException | None = None

    def write_model(self, path: str | os.PathLike[str]) -> Path:
        """The model with the plant's objects, as IDF or epJSON by its suffix. Files that it reads go beside it."""
        target, model = Path(path).absolute(), self._prepared.building.model
        if target.resolve() == model.path.resolve():
            raise InputError(f"{path} is the site's own model. Give another name.")
        if target.suffix.lower() not in (".idf", ".epjson"):
            raise InputError(f"{path} is not the name of a model. End it in .idf or .epJSON.")
        with writing_to(target):
            write_text(target, model.text(is_json=target.suffix.lower() == ".epjson"))
            for name, data in model.files.items():
                target.with_name(name).write_bytes(data)
        return target

    def attach(self, api: Any, state: Any) -> None:
        """Registers callbacks on a new state of a `pyenergyplus.api.EnergyPlusAPI`, beside any others."""
        if self._dispatcher is not None:
            raise InputError("This plugin has been attached already. Make a new one for each run.")
        theirs, ours = worker.version_of(api).decode(), self._prepared.building.version
        if re.findall(r"\d+", theirs)[:2] != ours.split(".")[:2]:
            raise InputError(
                f"The API is {theirs or 'an old engine'}, but the baseline ran in {ours}. "
                "Set building.energyplus to the folder of the engine that you import."
            )
        with collect_warnings(self._warnings):
            self.controller.start(self.case)
        self._dispatcher, loop = Dispatcher(self._prepared.steps(), self.controller), self._prepared.loop

        def guarded(callback: Callable[[Any], None]) -> Callable[[Any], None]:
            """The engine would print an exception and carry on."""

            def call(_: Any) -> None:
                if self._error is None:
                    try:
                        with collect_warnings(self._warnings):
                            callback(state)
                    except BaseException as error:
                        self._error = error
                        api.runtime.stop_simulation(state)

            return call

        worker.Link(api, link_spec(loop.probes, loop.outputs), self._dispatcher).attach(state, guarded)

    def result(self, folder: str | os.PathLike[str] | None = None) -> Result:
        """As `cosim.run` gives it. It raises any error that stopped the run.

        With `folder`, the engine's output folder, the self-check takes in its meter file, and `save` copies its files.
        """
        outputs = None if folder is None else Path(folder)
        if isinstance(self._error, UnknownNames):
            lacks = explain_unknown(self._error.args[0], outputs or Path(self._scratch.name)).splitlines()[:5]
            raise InputError("\n".join([*lacks, "Run the model that write_model wrote."]))
        if self._error is not None:
            raise self._error
        if self._dispatcher is None:
            raise RunError("The plugin has no result yet. Attach it, and run the engine.")
        steps = self._dispatcher.steps
        if not steps.is_over:
            error = RunError(
                f"EnergyPlus ran {steps.recorder.steps:,} of the period's {steps.timeline.steps:,} steps. See its "
                "eplusout.err, and check that it got the model from write_model and the plugin's weather."
            )
            error.partial = Unfinished(steps.recorder.frame(), outputs or Path(self._scratch.name), self._scratch)
            raise error
        with collect_warnings(self._warnings):
            return completed(
                self.site,
                self._prepared.result(steps, self.controller, outputs),
                self._warnings,
                self._reruns,
                draw=self._draw,
            )
