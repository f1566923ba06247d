"""Choosing among a method's designs by dispatching each for a year.

1. The method's alternatives meet the first history of failures.
2. The leader's neighbours meet it too, in ever smaller steps.
3. Those still within reach of the leader meet the other histories, and the best mean NPV wins.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

from cosim.errors import InputError, RunError
from cosim.hosts.record import Progress
from cosim.sites.site import Site
from cosim.studies.batch.jobs import Outcome, Packer
from cosim.studies.batch.workers import run_locally, run_on_cluster
from cosim.studies.results.finance import appraise, owed_after
from cosim.studies.results.purchases import revised, saved_by
from cosim.studies.sizing.design import Design, Point, Proposer

# All are judgements.
_STORE_YEARS = 2.5  # what a year with a store counts as, since it takes that much longer
_FIRST_ROUND, _LATER_ROUNDS, _FINALISTS = 5, 4, 3  # designs
_STEPS = (0.5, 0.25)  # the logarithms of the factors between neighbours
# Shares of the capital.
_REACH = 0.1  # behind the leader: about three times what one history of failures moves the difference of two designs
_SLACK = 0.02  # by which a dispatch may beat its estimate, and below which two designs are the same


@dataclass
class Trial:
    """A design's years, one for each history of failures that it has met."""

    design: Design
    site: Site
    runs: list[Outcome] = field(default_factory=list)
    saved: list[dict[str, float]] = field(default_factory=list)
    npvs: list[float] = field(default_factory=list)

    def add(self, run: Outcome, present: Outcome) -> None:
        self.runs.append(run)
        self.saved.append(saved_by(run, present))
        self.npvs.append(appraise(self.site, self.saved[-1], 1, run["output_kwh"])["npv"])

    @property
    def mean_saved(self) -> dict[str, float]:
        return _mean(self.saved)

    @property
    def mean_output_kwh(self) -> dict[str, float]:
        return _mean([run["output_kwh"] for run in self.runs])

    @property
    def economics(self) -> dict[str, Any]:
        return appraise(self.site, self.mean_saved, 1, self.mean_output_kwh)

    @property
    def npv(self) -> float:
        return fmean(self.npvs)

    def corrected_merit(self, other: Design) -> float:
        """Another design's, if its savings fall short by the same share as this one's."""
        share = sum(self.mean_saved.values()) / max(self.design.savings, 1.0)
        return replace(other, saved={key: amount * share for key, amount in other.saved.items()}).merit

    @property
    def owed_share(self) -> float:
        """Of the capital, at the limit on payback."""
        most, capital = self.site.sizing.max_payback_years, self.design.capital_cost
        return owed_after(most, self.economics) / capital if most and capital else 0.0

    @property
    def pays_back(self) -> bool:
        return self.owed_share < 1e-9

    @property
    def keeps_limits(self) -> bool:
        """Carbon caps and efficiency rules, which go by month or year."""
        return all(each["period"] == "run" for run in self.runs for each in run["missed_limits"])

    @property
    def over_limit_kwh(self) -> float:
        """The import above the grid's limit in its first history, which all designs meet."""
        missed = (each for run in self.runs[:1] for each in run["missed_limits"] if each["limit"] == "import")
        return round(sum(each["missed_by"] for each in missed), 1)

    @property
    def is_sound(self) -> bool:
        return self.pays_back and self.keeps_limits and not self.over_limit_kwh

    @property
    def rank(self) -> tuple[float, bool, bool, float]:
        return -self.over_limit_kwh, self.npv >= 0 and self.pays_back, self.keeps_limits, self.npv


def _mean(each: Sequence[Mapping[str, float]]) -> dict[str, float]:
    return {key: fmean(one[key] for one in each) for key in each[0]}


def _can_fail(site: Site) -> bool:
    return any(unit.can_fail for unit in site.equipment.interruptible)


def _years(design: Design) -> float:
    return _STORE_YEARS if design.site.stores else 1.0


class Search:
    """`settings` holds the sections of a design's site that are to be run and written as the user gave them."""

    def __init__(
        self,
        method: Proposer,
        settings: Mapping[str, Any],
        workers: int | None,
        scheduler: str | None,
        progress: Progress | None,
    ) -> None:
        self._method, self._settings, self._packer = method, settings, Packer()
        self._workers, self._scheduler, self._progress = workers, scheduler, progress
        self._sizing = method.nothing.site.sizing
        self._years_left, self._years_done = float(self._sizing.max_dispatched_years), 0.0
        self.trials: dict[Point, Trial] = {}
        self._earlier: dict[Point, Trial] = {}
        self._least_npv, self._stage = 0.0, "Dispatching"
        self.nothing = self._trial(method.nothing)

    def at_any_cost(self, method: Proposer) -> "Search":
        """A new search among other designs, of which one is bought even at a loss. No year is dispatched twice."""
        other = copy(self)
        other._method, other._least_npv, other._stage = method, -math.inf, "Choosing again"
        other._years_left, other._years_done = float(self._sizing.max_dispatched_years), 0.0
        other._earlier, other.trials = self.trials, {self.nothing.design.point: self.nothing}
        return other

    def _trial(self, design: Design) -> Trial:
        if design.point not in self.trials:
            earlier = self._earlier.get(design.point)
            self.trials[design.point] = earlier or Trial(design, design.site.changed(**self._settings))
        return self.trials[design.point]

    def ranking(self, best: Design) -> list[Trial]:
        """The finalists and buying nothing, the best first."""
        if self.nothing.design.over_limit_kwh:
            self._least_npv = -math.inf  # buying nothing is then no choice
        self._try(
            [best] * bool(self.nothing.design.over_limit_kwh) + self._method.alternatives(best), _FIRST_ROUND, 0.4
        )
        for step in _STEPS:
            leader = None
            while leader is not (leader := self._leader()) and leader:
                nearby = self._method.neighbours(leader.design, step)
                self._try(sorted(nearby, key=leader.corrected_merit, reverse=True), _LATER_ROUNDS, 0.7)
        finalists = self._finalists()
        self._dispatch([self.nothing, *finalists], self._sizing.draws)
        if self._progress:
            self._progress(self._stage, 1)
        return sorted([self.nothing, *finalists], key=lambda each: each.rank, reverse=True)

    def _ranked(self) -> list[Trial]:
        """Those that buy something and have been dispatched."""
        tried = [each for each in self.trials.values() if each.runs and each is not self.nothing]
        return sorted(
            tried, key=lambda each: (-each.over_limit_kwh, -each.owed_share, each.keeps_limits, each.npv), reverse=True
        )

    def _leader(self) -> Trial | None:
        return next(iter(self._ranked()), None)

    def _try(self, designs: Iterable[Design], most: int, share: float) -> None:
        """Dispatches the first that could win, on a share of the effort that is left."""
        chosen, years = list[Trial](), 0.0
        for design in designs:
            is_affordable = years + _years(design) <= self._years_left * (share if len(chosen) > 1 else 1)
            if len(chosen) < most and (is_affordable or len(self.trials) == 1) and self._could_win(design):
                chosen.append(self._trial(design))
                years += _years(design)
        self._years_left -= years
        self._dispatch([self.nothing, *chosen], 1)

    def _could_win(self, design: Design) -> bool:
        if design.point in self.trials or any(_is_near(design, each.design) for each in self.trials.values()):
            return False
        done = self._ranked()
        if done and done[0].over_limit_kwh:
            return (
                design.over_limit_kwh <= done[0].design.over_limit_kwh
                and design.capital_cost > done[0].design.capital_cost
            )
        if done and design.over_limit_kwh > done[0].design.over_limit_kwh:
            return False
        if not done:
            return design.npv > self._least_npv - _REACH * design.capital_cost
        flattery = max(0, *(each.npv - each.design.npv for each in done))
        to_beat = max([self._least_npv, *(each.npv for each in done if each.is_sound)])
        return design.npv + flattery + _SLACK * design.capital_cost > to_beat

    def _finalists(self) -> list[Trial]:
        ranked, found = self._ranked(), list[Trial]()
        to_beat = max([self._least_npv, *(each.npv for each in ranked[:1] if each.pays_back)])
        for trial in ranked:
            is_in_reach = trial.npv + _REACH * trial.design.capital_cost > to_beat
            is_in_reach |= trial.over_limit_kwh < self.nothing.over_limit_kwh and not found
            if is_in_reach and (not found or sum(_years(each.design) for each in (*found, trial)) <= _FINALISTS + 0.5):
                found.append(trial)
        return found

    def _dispatch(self, trials: Sequence[Trial], draws: int) -> None:
        """The first is what the site has. Brings each up to so many histories, or to one if nothing can fail."""
        jobs = {}
        for trial in sorted(trials, key=lambda each: -_years(each.design)):
            # With no costs, a run does not work out economics of its own.
            site = revised(trial.site, lambda _: {"capital_cost": 0.0, "om_per_year": 0.0})
            site = site if site.equipment.units else site.with_control(strategy="none")
            for draw in range(len(trial.runs), draws if _can_fail(site) else 1):
                jobs[trial.design.point, draw] = self._packer.pack(site, static=True, draw=draw)
        todo, outcomes = list({job.key: job for job in jobs.values()}.values()), {}
        if self._scheduler and todo:
            finished = run_on_cluster(todo, self._packer, self._scheduler)
        else:
            finished = run_locally(todo, self._packer, self._workers)
        for job, outcome in finished:
            if "error" in outcome:
                raise (InputError if outcome["is_input"] else RunError)(outcome["error"])
            outcomes[job.key] = outcome
            self._years_done += 1
            if self._progress:
                to_come = len(todo) - len(outcomes) + (self._years_left / 2 + 2 * self._sizing.draws) * (draws == 1)
                self._progress(self._stage, min(self._years_done / (self._years_done + to_come), 0.99))
        for (point, draw), job in sorted(jobs.items(), key=lambda each: each[0][0] != self.nothing.design.point):
            present = (
                [*self.nothing.runs, outcomes[job.key]] if point == self.nothing.design.point else self.nothing.runs
            )
            self.trials[point].add(outcomes[job.key], present[min(draw, len(present) - 1)])


def _is_near(one: Design, other: Design) -> bool:
    """Whether so little of the capital lies in what differs that no dispatch is worth it."""
    costs = [{unit.key: unit.capital_cost for unit in each.site.equipment.units} for each in (one, other)]
    apart = sum(abs(costs[0].get(key, 0) - costs[1].get(key, 0)) for key in costs[0] | costs[1])
    return apart < _SLACK * one.capital_cost
