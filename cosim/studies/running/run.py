"""One run of a site, in either mode."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cosim.control.interface import Controller
from cosim.control.named import is_class_name
from cosim.control.perfect import Perfect
from cosim.control.strategies import make_controller
from cosim.dispatch.solving.solver import listener
from cosim.errors import collect_warnings, warn
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Progress
from cosim.hosts.static import run_static
from cosim.io.schema import validate
from cosim.report.losses import alarms, why_it_loses
from cosim.sites.file import load_site
from cosim.sites.site import Control, Site
from cosim.studies.results.finance import full_appraisal
from cosim.studies.results.life import life_of
from cosim.studies.results.outages import add_calm_period, reserve_cost
from cosim.studies.results.purchases import owned_only, purchases, warn_of_idle_incentives
from cosim.studies.results.result import Result
from cosim.studies.results.summary import build_result
from cosim.studies.running.check import warn_of_oddities
from cosim.studies.running.prepared import Elsewhere, PreparedLoop, keeping_engine_files, keeping_steps, static_source
from cosim.studies.running.reruns import NoRerun, Reruns


def as_site(site: Site | str | os.PathLike[str]) -> Site:
    return site if isinstance(site, Site) else load_site(Path(site))


def as_controller(controller: Controller | str | None) -> Controller | None:
    if isinstance(controller, str):
        return make_controller(controller)
    if controller is not None and not isinstance(controller, Controller):
        raise TypeError(f"controller is {controller!r}. Pass an instance of a cosim.Controller subclass.")
    return controller


def with_strategy(site: Site, strategy: str | None) -> Site:
    if strategy is None:
        return site
    return site.changed(
        control=validate(Control, site.control.model_dump(exclude_unset=True) | {"strategy": strategy}, "--strategy")
    )


def run(
    site: Site | str | os.PathLike[str],
    controller: Controller | str | None = None,
    *,
    strategy: str | None = None,
    static: bool = False,
    draw: int = 0,
    progress: Progress | None = None,
    draws: int = 1,
) -> Result:
    """Closed loop if the site has a building, static if it has loads.

    `controller`, or its name as "module:Class", takes the place of the site's strategy.
    `static` dispatches a building's baseline loads with no feedback. `draw` picks another history of failures. Where a
    unit can fail, `draws` above 1 adds `savings_by_draw`, from that many static runs. `progress` is told a stage and
    the share of it that is done.
    """
    if is_class_name(strategy):
        controller, strategy = controller or strategy, None
    given = as_controller(controller)
    # A bound needs a control step of its own.
    site = with_strategy(as_site(site), Perfect.name if isinstance(given, Perfect) else strategy)
    with collect_warnings() as warnings, keeping_engine_files():
        warn_of_oddities(site)
        reruns = Reruns.of(given) if needs_reruns(site) or draws > 1 else Reruns()
        result = _run(site, given, static, draw, progress)
        return completed(site, result, warnings, reruns, static, draw, progress, draws)


def needs_reruns(site: Site) -> bool:
    equipment = site.equipment
    is_kept = any(unit.owned for unit in equipment.units) or any(each.reserve_kwh for each in equipment.stores)
    is_priced = any(unit.installed_cost or unit.fixed_om_per_year for unit in equipment.units)
    return is_kept or is_priced or bool(site.resilience.outages)


def completed(
    site: Site,
    result: Result,
    warnings: Sequence[str],
    reruns: Reruns,
    static: bool = False,
    draw: int = 0,
    progress: Progress | None = None,
    draws: int = 1,
) -> Result:
    """With the figures that take further runs, and with its warnings. `warnings` is still being collected."""

    def rerun(other: Site, stage: str, by: Reruns = reruns, static: bool = static, draw: int = draw) -> Result:
        told = progress and (lambda own, done: progress(f"{stage}: {own.lower()}", done))
        return by.result(lambda each, controller: _run(each, controller, static, draw, told), other)

    def further(other: Site, stage: str, static: bool) -> dict[str, Any]:
        try:
            return rerun(other, stage, static=static).summary
        except NoRerun as error:
            warn(
                f"The economics count {stage.lower()} under {site.control.strategy}, and not under this run's "
                f"controller, since {error}."
            )
            return rerun(other, stage, Reruns(), static).summary

    if result.summary["mode"] == "static" and site.building and site.building.details:
        warn("building.details is for the closed loop. Static loads have no zones or loops.")
    summary, calm_site, calm = result.summary, site, result
    if site.resilience.outages:
        with _left_out("savings_without_outages", "with no grid outage", " The headline and the economics have them."):
            has_any = summary["resilience"]["outages"]
            calm = rerun(site.without_outages(), "No outages") if has_any else result
            calm_site = site.without_outages()
            add_calm_period(result, calm)
    if economics := _economics(calm_site, calm.summary, further):
        summary["economics"] = economics
    if reserve_kwh := sum(store.reserve_kwh for store in site.equipment.stores):
        with _left_out("reserve_cost", "with no reserve"):
            spent = rerun(calm_site.with_each(lambda unit: unit.without_reserve()), "No reserve")
            summary["resilience"] |= reserve_cost(reserve_kwh, calm.summary, spent.summary)
    if draws > 1 and "forced_outage_hours" in summary:
        with _left_out("savings_by_draw", "for each history of failures"):
            known = [calm] if summary["mode"] == "static" else []
            others = (rerun(calm_site, f"Draw {n + 1}", static=True, draw=draw + n) for n in range(len(known), draws))
            summary["savings_by_draw"] = [each.summary["savings"] for each in chain(known, others)]
    if loss := why_it_loses(summary):
        warn(loss)
    summary["warnings"] = list(dict.fromkeys([*alarms(summary), *site.read_warnings, *warnings]))
    result.billed = None
    return result


@contextmanager
def _left_out(figure: str, run: str, more: str = "") -> Iterator[None]:
    try:
        yield
    except NoRerun as error:
        warn(f"{figure} is left out. It takes a run {run}, and {error}.{more}")


def _run(site: Site, controller: Controller | None, static: bool, draw: int, progress: Progress | None) -> Result:
    if site.building and not static:
        return _run_closed_loop(site, controller, draw, progress)
    inputs_of, about = static_source(site, progress)
    result = run_on(inputs_of(draw), controller, progress)
    result.summary |= about
    return result


def _economics(
    site: Site, summary: dict[str, Any], further: Callable[[Site, str, bool], dict[str, Any]]
) -> dict[str, Any] | None:
    """What owned equipment would save by itself is no return on a purchase, so it takes a run of its own."""
    if not any(unit.installed_cost or unit.fixed_om_per_year for unit in purchases(site)):
        return None
    years = summary["period"]["days"] / 365.25
    if years < 0.995 or abs(years - round(years)) >= 0.005:
        warn("Capital costs and om_per_year count only in the economics, which need a period of whole years.")
        return None
    warn_of_idle_incentives(site.economics, purchases(site))

    def later(sites: list[Site]) -> list[Mapping[str, Any]]:
        return [further(each, "Later years", True) for each in sites]

    life = life_of(site, summary, later)
    if any(unit.owned for unit in site.equipment.units) or site.chiller.is_driven:
        present = owned_only(site)
        life = life.less(life_of(present, further(present, "Owned units alone", summary["mode"] == "static"), later))
    return full_appraisal(site, life.saved, life.output_kwh) | {"later_years": "; ".join(life.causes)}


def static_inputs(site: Site, draw: int = 0, progress: Progress | None = None) -> Inputs:
    """The site's load file, or its building's baseline loads."""
    return static_source(site, progress)[0](draw)


def _controller(inputs: Inputs, given: Controller | None) -> Controller:
    return given or make_controller(inputs.case.site.control.strategy)


def run_on(inputs: Inputs, controller: Controller | None = None, progress: Progress | None = None) -> Result:
    controller = _controller(inputs, controller)
    return build_result(inputs, run_static(inputs, controller, progress), controller, "static")


def _run_closed_loop(site: Site, given: Controller | None, draw: int, progress: Progress | None) -> Result:
    prepared = PreparedLoop(site, given, draw, progress)
    controller, steps = _controller(prepared.inputs, given), prepared.steps()
    controller.start(prepared.inputs.controller_case)
    scratch = TemporaryDirectory(prefix="cosim-")
    folder = Path(scratch.name)
    if progress:
        progress("Closed loop", 0)
    with keeping_steps(steps, scratch):
        # A model's own scripts need the engine's interpreter to themselves, and programs are written from here.
        if given or prepared.building.scripts or listener.get():
            prepared.loop.run_here(steps, controller, folder, progress)
        else:
            controller = Elsewhere(controller.name, prepared.loop.run_inside(steps, controller, folder, progress))
    result = prepared.result(steps, controller, folder)
    result.scratch = scratch
    return result
