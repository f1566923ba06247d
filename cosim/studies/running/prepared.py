"""A site made ready to run, and the result of its steps. Every way of running one shares these."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.control.interface import Command, Controller, Observation, SolverCounts
from cosim.errors import EngineFailed, RunError
from cosim.hosts.inputs import Inputs, prepare
from cosim.hosts.record import Progress
from cosim.hosts.site_loads import read_site_loads
from cosim.hosts.stepping import AtMidnight
from cosim.sites.site import Site
from cosim.studies.results.result import Result, Unfinished
from cosim.studies.results.summary import build_result

if TYPE_CHECKING:
    from cosim.hosts.energyplus.buildings.baseline import Baseline
    from cosim.hosts.energyplus.loop.steps import EngineSteps


class Elsewhere(Controller):
    """Stands in a result for a controller that ran out of sight."""

    def __init__(self, name: str = Controller.name, counts: SolverCounts | None = None) -> None:
        self.name, self._counts = name, counts or SolverCounts()

    def observe(self, observation: Observation) -> Command:
        raise RunError(f"The controller {self.name} is not in this process.")

    @property
    def counts(self) -> SolverCounts:
        return self._counts


def static_source(site: Site, progress: Progress | None = None) -> tuple[Callable[[int], Inputs], dict[str, Any]]:
    """The inputs of each draw, from the load file or the baseline. Also what the summary says of a model."""
    if site.loads is not None:
        loads, place = read_site_loads(site), site.loads_name
        return lambda draw: prepare(site, loads, place, draw=draw), {}
    from cosim.hosts.energyplus.buildings.baseline import run_baseline

    # The staged plant is in the loads, and `none` leaves the building as it is.
    baseline = run_baseline(site.without_staging() if site.control.strategy == "none" else site, progress)

    def inputs_of(draw: int) -> Inputs:
        inputs = prepare(baseline.site, baseline.loads, "the baseline run", draw=draw)
        return replace(inputs, baseline_columns=baseline.own_scheme_columns())

    return inputs_of, _about(site, baseline)


def _about(site: Site, baseline: "Baseline") -> dict[str, Any]:
    from cosim.hosts.energyplus.checks.calibration import calibration

    if not (site.building and site.building.meter):
        return baseline.about
    as_it_stands = baseline.idle if baseline.own_scheme is None else baseline.own_scheme
    return baseline.about | {"calibration": calibration(site, site.building.meter, as_it_stands)}


class PreparedLoop:
    """A building with the site's equipment in its model, and its baseline run."""

    def __init__(
        self, site: Site, controller: Controller | None, draw: int, progress: Progress | None, is_watched: bool = False
    ) -> None:
        """`controller` is a user's own. That, or `is_watched`, puts the zones and loops in the observation."""
        from cosim.hosts.energyplus.buildings.baseline import run_baseline
        from cosim.hosts.energyplus.buildings.building import Building
        from cosim.hosts.energyplus.loop.closed_loop import ClosedLoop

        self.building = Building(site)
        self.building.check_connections()
        self.loop = ClosedLoop(self.building, controller, is_watched)
        self.loop.check_names()
        self.baseline = run_baseline(site, progress, self.loop.switches_plant)
        self._about = _about(site, self.baseline)
        self.inputs = self.inputs_of(draw)
        self.loop.wiring.follow(self.baseline)

    def inputs_of(self, draw: int) -> Inputs:
        baseline = self.baseline
        return prepare(baseline.site, baseline.loads, "the baseline run", is_closed_loop=True, draw=draw)

    def steps(self, at_midnight: AtMidnight | None = None) -> "EngineSteps":
        return self.loop.steps(self.baseline, self.inputs, at_midnight)

    def result(self, steps: "EngineSteps", controller: Controller, folder: Path | None) -> Result:
        """`folder` holds the engine's outputs, if it is known where they went."""
        from cosim.hosts.energyplus.checks import actuators, chillers, effects, indoors
        from cosim.hosts.energyplus.checks.selfcheck import SelfCheck
        from cosim.hosts.energyplus.plant.free_heat import displacing_share

        building, baseline, readings = self.building, self.baseline, steps.readings()
        if not baseline.fits.heated_loops:  # the trial of existing generators has measured what their heat displaces
            steps.recorder.useful_heat_share = displacing_share(baseline.loops, baseline.readings, readings)
        usual = effects.building_columns(building, baseline, baseline.readings).add_prefix("baseline_")
        if building.has_outages or baseline.own_scheme is not None:
            usual["baseline_grid_kw"] = baseline.readings["grid_kw"]
        columns = effects.building_columns(building, baseline, readings).join(usual)
        result = build_result(steps.inputs, steps.recorder, controller, "energyplus", columns)
        frame, hours = result.timeseries, steps.timeline.step_hours
        result.summary["comfort"] = effects.comfort(frame, hours) | effects.rebound(frame, hours)
        result.summary |= chillers.chiller_summary(building, frame)
        if self.loop.written:
            actuators.warn_of_idle_actuators(self.loop, steps)
        if building.has_outages and building.zones.names:
            result.zones = indoors.zone_table(building, baseline, readings)
            result.timeseries = frame.join(indoors.charted_columns(building, result.zones, readings))
            for outage in result.summary["resilience"]["outages"]:
                outage |= indoors.worst_figures(building, result.zones, outage["start"])
        parts = tuple(f"{part.removesuffix('s')}:" for part in building.settings.details)
        result.timeseries = result.timeseries.join(
            readings[[name for name in readings.columns if name.startswith(parts)]]
        )
        check = SelfCheck(building, baseline, readings, frame)
        result.summary |= {"self_check": check.summary(folder, bool(self.loop.written))} | self._about
        result.summary["versions"]["energyplus"] = building.version
        result.energyplus_folder = folder
        return result


@contextmanager
def keeping_steps(steps: "EngineSteps", scratch: "TemporaryDirectory[str]") -> Iterator[None]:
    """A run that fails hands its steps and the engine's files to the error."""
    try:
        yield
    except RunError as error:
        error.partial = Unfinished(steps.recorder.frame(), Path(scratch.name), scratch)
        raise
    except BaseException:
        scratch.cleanup()
        raise


@contextmanager
def keeping_engine_files() -> Iterator[None]:
    """The same for a failure before any dispatch."""
    try:
        yield
    except EngineFailed as error:
        error.partial = Unfinished(pd.DataFrame(), Path(error.scratch.name), error.scratch)
        raise
