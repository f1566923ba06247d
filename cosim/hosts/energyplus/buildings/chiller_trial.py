"""The runs that measure each way to run the chillers, and that check the staging which follows from them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.errors import EngineFailed, InputError, warn
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import SETPOINT_TOLERANCE_K, above_setpoint_k, columns
from cosim.hosts.energyplus.chillers.prices import MeterPrices
from cosim.hosts.energyplus.chillers.staging import Stage, Staging
from cosim.hosts.energyplus.existing.trial import Plan
from cosim.sites.site import Site

Run = Callable[[Plan, str], pd.DataFrame]
"""The readings of a run that follows a plan, under the name of a stage of progress."""

# Judgements, made on the large office.
_BINS = 16  # of the load: enough to show where a second chiller starts to pay
_SHORT = 0.01  # of the highest load: unmet demand beyond this is a plant that cannot keep up
_SAME_LOAD = 0.05  # of the highest load: further from the baseline's, the building is still catching up
_RARE_PERCENT = 10  # of a stage's failures, which may be the pull-down after a start
_MARGINS = -0.1, 0, 0.1, 0.25  # below the load at which a stage first fails, tried in turn
_WARMER_K = 0.02
_WARMER_HOURS_PER_DAY = 0.5 / 31
_STILL_RUNS = 0.02  # of the loop's cooling


class Trial:
    def __init__(self, site: Site, building: Building, own: pd.DataFrame, run: Run) -> None:
        """`own` has the readings with the chillers under the model's own scheme."""
        self._site, self._building, self._own, self._run = site, building, own, run
        self._controls = building.chiller_controls
        self._loops = [number for number, loop in enumerate(building.loops.used) if loop.kind == "cooling"]
        self._load_kw, self._prices = self._summed(own, "load"), MeterPrices(site, own)
        self._own_scheme = Staging(prices=self._prices.by_step(), usual_kw=self._load_kw.tolist())
        self._above_k, timeline = self._above(own), building.timeline
        self._spare_steps = int(_WARMER_HOURS_PER_DAY * timeline.steps / 24)

    def best(self) -> tuple[Staging, Plan, pd.DataFrame]:
        """The cheapest staging that keeps the zones as cool, its plan, and its readings."""
        best = self._own_scheme, self._own
        if self._load_kw.any():
            most_k = self._site.chiller.reset_c
            resets = [stage for k in (most_k, most_k / 2) if k and (stage := self._warmer(k))]
            each = (self._resting(off, stage) for off in self._sets_to_rest() for stage in (Stage(), *resets[:1]))
            stages = [*resets, *filter(None, each)]
            # Where the whole fails its proof, a part of it may pass.
            for part in stages, [s for s in stages if not s.rise_k], resets, resets[1:]:
                best = best if best[0].stages else self._cheapest(part)
        self._say_what_is_left([best[0].at(step) for step in range(len(self._own))])
        return best[0], self.plan(best[0]), best[1]

    def plan(self, staging: Staging) -> Plan:
        return self._following([staging.at(step) for step in range(len(self._own))])

    def _following(self, stages: Sequence[Stage]) -> Plan:
        values = np.array([self._controls.values(each.limits_kw, each.rise_k) for each in stages]).T
        return {(names, True): each for names, each in zip(self._controls.actuators, values, strict=True)}

    def _held(self, stage: Stage) -> pd.DataFrame:
        return self._run(self._following([stage] * len(self._own)), "Chillers on trial")

    def _summed(self, readings: pd.DataFrame, quantity: str) -> FloatArray:
        return np.asarray(columns(readings, "loop", self._loops, quantity).clip(0).sum(axis=1))

    def _above(self, readings: pd.DataFrame) -> FloatArray:
        return above_setpoint_k(readings, self._own, list(self._building.zones.names))

    def _is_warmer(self, readings: pd.DataFrame) -> BoolArray:
        return np.asarray(self._above(readings) > np.maximum(self._above_k + _WARMER_K, SETPOINT_TOLERANCE_K))

    def _sets_to_rest(self) -> Iterator[tuple[str, ...]]:
        """The first few and the last few, since all subsets would take a run each. One source always stays."""
        names = tuple(each.name for each in self._building.chillers)
        sources = {name.upper() for number in self._loops for _, name in self._building.loops.used[number].sources}
        counts = range(1, min(len(names), len(sources) - 1) + 1)
        yield from dict.fromkeys(each for count in counts for each in (names[-count:], names[:count]))

    def _resting(self, off: tuple[str, ...], water: Stage) -> Stage | None:
        try:
            trial = self._held(stage := replace(water, off=off))
        except EngineFailed:
            warn(
                f"EnergyPlus stopped in a trial with {', '.join(off)} switched off, so dispatch never switches off "
                "that set."
            )
            return None
        for chiller in (each for each in self._building.chillers if each.name in off):
            if trial[chiller.probe_name].sum() > _STILL_RUNS * self._load_kw.sum():
                raise InputError(
                    f"{self._site.source}: chiller.dispatch has {chiller.kind} {chiller.name}, which kept running when "
                    "it was switched off. Look for a control that drives it, or list only the other chillers."
                )
        load_kw, unmet_kw, top_kw = self._summed(trial, "load"), self._summed(trial, "unmet"), self._load_kw.max()
        is_short = unmet_kw > self._summed(self._own, "unmet") + _SHORT * top_kw
        is_alike = ~is_short & (np.abs(load_kw - self._load_kw) < _SAME_LOAD * top_kw)
        # Once the water is warm, the coils ask for ever more, so only the start of a failure tells its load.
        starts = is_short & np.append(True, is_alike[:-1]) & (self._load_kw > 0)
        most_kw = np.percentile(self._load_kw[starts], _RARE_PERCENT) if starts.any() else top_kw * (1 + _SAME_LOAD)
        return self._measured(replace(stage, most_kw=float(most_kw)), trial, is_alike)

    def _warmer(self, rise_k: float) -> Stage | None:
        trial = self._held(Stage(rise_k=rise_k))
        failed_kw = np.sort(self._load_kw[self._is_warmer(trial)])
        most_kw = failed_kw[self._spare_steps] * (1 - _SHORT) if len(failed_kw) > self._spare_steps else np.inf
        return self._measured(Stage(rise_k=rise_k, most_building_kw=float(most_kw)), trial, self._load_kw > 0)

    def _measured(self, stage: Stage, trial: pd.DataFrame, counts: BoolArray) -> Stage | None:
        """With the mean saving on each meter, in bins of the load."""
        counts = counts & (self._load_kw > 0) & (self._load_kw <= min(stage.most_kw, stage.most_building_kw))
        if not counts.any():
            return None
        meters, load_kw = list(self._own_scheme.prices), self._load_kw[counts]
        saved = (self._own[meters] - trial[meters])[counts].assign(load_kw=load_kw)
        means = saved.groupby(np.ceil(load_kw / self._load_kw.max() * _BINS)).mean()
        saved_kw: Mapping[str, list[float]] = {meter: means[meter].tolist() for meter in meters if means[meter].any()}
        return replace(stage, loads_kw=means["load_kw"].tolist(), saved_kw=saved_kw)

    def _cheapest(self, stages: Sequence[Stage]) -> tuple[Staging, pd.DataFrame]:
        """Each margin is run, until one is no better than the last. Switching has costs that no single trial shows."""
        best, last = (self._own_scheme, self._own), self.plan(self._own_scheme)
        for share in _MARGINS:
            staging = replace(self._own_scheme, stages=[each.with_margin(share) for each in stages])
            plan = self.plan(staging)
            if all(np.array_equal(plan[output], last[output]) for output in plan):
                continue
            run, last = self._run(plan, "Staging on trial"), plan
            hot, usually = ((self._above(one) > SETPOINT_TOLERANCE_K).sum() for one in (run, self._own))
            if hot - usually <= 2 * self._spare_steps and self._prices.cost(run) < self._prices.cost(best[1]):
                best = staging, run
            elif best[0].stages:
                break
        return best

    def _say_what_is_left(self, used: Sequence[Stage]) -> None:
        cause = "lowered the bill in a trial and kept the zones as cool" if self._load_kw.any() else "has a load"
        if self._building.chillers and not any(each.off for each in used):
            warn(f"No other staging of the chillers {cause}, so they keep to the model's own scheme.")
        if self._site.chiller.reset_c and not any(each.rise_k for each in used):
            warn(f"No reset within chiller.reset_c {cause}, so the chilled water keeps its own setpoint.")
