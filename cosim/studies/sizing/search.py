"""Choosing among a method's designs by dispatching each for a year.

1. The method's alternatives meet the first history of failures.
2. The leader's neighbours meet it too, in ever smaller steps.
3. Those still within reach of the leader meet the other histories, and the best mean NPV wins.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any

import pandas as pd

from cosim.errors import InputError, RunError
from cosim.hosts.record import Progress
from cosim.maths.quantities import Numbers, total
from cosim.sites.site import Site
from cosim.studies.batch.jobs import Outcome, Packer
from cosim.studies.batch.workers import run_locally, run_on_cluster
from cosim.studies.results.finance import appraise, in_year_one, owed_after, present_value
from cosim.studies.results.life import Life, levelised_site, life_of
from cosim.studies.results.purchases import purchases
from cosim.studies.sizing.design import Design, Point, Proposer

# All are judgements.
_STORE_YEARS = 2.5  # what a year with a store counts as, since it takes that much longer
_FIRST_ROUND, _LATER_ROUNDS, _FINALISTS = 5, 4, 3  # designs
_STEPS = (0.5, 0.25)  # the logarithms of the factors between neighbours
_NETTED_STEP = 0.1  # under net metering, whose best size has a sharp edge that the estimates miss
# Shares of the capital.
_REACH = 0.1  # behind the leader: about three times what one history of failures moves the difference of two designs
_SLACK = 0.02  # by which a dispatch may beat its estimate, and below which two designs are the same


@dataclass
class Trial:
    """A design's years, one for each history of failures that it has met."""

    design: Design
    site: Site
    runs: list[Outcome] = field(default_factory=list)
    """With its units worn to their mean over the horizon."""
    lives: list[Life] = field(default_factory=list)
    npvs: list[float] = field(default_factory=list)
    first_year: Outcome | None = None
    """As new, in the first history. It is there once its later years have been dispatched."""

    def add(self, run: Outcome, present: "Trial") -> None:
        self.runs.append(run)
        own = present.runs[min(len(self.runs), len(present.runs)) - 1]
        self._keep([*self.lives, life_of(self.site, run).less(life_of(present.site, own))])

    def follow(self, life: Life) -> None:
        """Moves every history by as much as the true years of the first differ from its levelised one."""
        first = self.lives[0]

        def moved(
            own: Mapping[str, Numbers], true: Mapping[str, Numbers], old: Mapping[str, Numbers]
        ) -> dict[str, Numbers]:
            return {key: amount + true[key] - old[key] for key, amount in own.items()}

        self._keep(
            [
                Life(
                    moved(each.saved, life.saved, first.saved),
                    moved(each.output_kwh, life.output_kwh, first.output_kwh),
                    life.causes,
                )
                for each in self.lives
            ]
        )

    def _keep(self, lives: list[Life]) -> None:
        self.lives = lives
        self.npvs = [
            present_value(purchases(self.site), each.saved, each.output_kwh, self.site.economics) for each in lives
        ]

    @property
    def mean_saved(self) -> dict[str, Numbers]:
        return _mean([each.saved for each in self.lives])

    @property
    def mean_output_kwh(self) -> dict[str, Numbers]:
        return _mean([each.output_kwh for each in self.lives])

    @property
    def economics(self) -> dict[str, Any]:
        return appraise(self.site, self.mean_saved, 1, self.mean_output_kwh)

    @property
    def npv(self) -> float:
        return fmean(self.npvs)

    def corrected_merit(self, other: Design) -> float:
        """Another design's, if its savings fall short by the same share as this one's."""
        share = sum(in_year_one(self.mean_saved).values()) / max(self.design.savings, 1.0)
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
    def rank(self) -> tuple[bool, float, bool, bool, float]:
        return (
            self.design.is_within_limits,
            -self.over_limit_kwh,
            self.npv >= 0 and self.pays_back,
            self.keeps_limits,
            self.npv,
        )


def _mean(each: Sequence[Mapping[str, Numbers]]) -> dict[str, Numbers]:
    return {key: total(one[key] for one in each) / len(each) for key in each[0]}


def _can_fail(site: Site) -> bool:
    return any(unit.can_fail for unit in site.equipment.interruptible)


def _years(design: Design) -> float:
    return _STORE_YEARS if design.site.stores else 1.0


class Search:
    """`as_run` gives a design's site as it is to be run and written."""

    def __init__(
        self,
        method: Proposer,
        as_run: Callable[[Site], Site],
        workers: int | None,
        scheduler: str | None,
        progress: Progress | None,
    ) -> None:
        self._method, self._as_run, self._packer = method, as_run, Packer()
        self._workers, self._scheduler, self._progress = workers, scheduler, progress
        self._sizing, self._is_netted = method.nothing.site.sizing, method.nothing.site.tariff.is_net_metered
        self._years_left, self._years_done = float(self._sizing.max_dispatched_years), 0.0
        self._done: dict[str, Outcome] = {}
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
            self.trials[design.point] = earlier or Trial(design, self._as_run(design.site))
        return self.trials[design.point]

    def ranking(self, best: Design) -> list[Trial]:
        """The finalists and buying nothing, the best first."""
        if must_buy := not self.nothing.design.is_a_choice:
            self._least_npv = -math.inf
        self._try([best] * must_buy + self._method.alternatives(best), _FIRST_ROUND, 0.4)
        for step in (*_STEPS, *[_NETTED_STEP] * self._is_netted):
            leader = None
            while leader is not (leader := self._leader()) and leader:
                nearby = self._method.neighbours(leader.design, step)
                self._try(sorted(nearby, key=leader.corrected_merit, reverse=True), _LATER_ROUNDS, 0.7)
        finalists = self._finalists()
        self._dispatch([self.nothing, *finalists], self._sizing.draws)
        # Only a leader is worth its later years, and those may cost it the lead.
        while (ranking := sorted([self.nothing, *finalists], key=lambda each: each.rank, reverse=True))[
            0
        ].first_year is None:
            self.follow(ranking[0])
        if self._progress:
            self._progress(self._stage, 1)
        return ranking

    def follow(self, trial: Trial) -> None:
        """Gives it its true years in place of the levelised one."""
        if trial.first_year is None:
            life = self._life(trial)
            trial.follow(life.less(life if trial is self.nothing else self._life(self.nothing)))

    def _life(self, trial: Trial) -> Life:
        (trial.first_year,) = self._outcomes([(trial.site, 0)])
        return life_of(trial.site, trial.first_year, lambda sites: [*self._outcomes([(each, 0) for each in sites])])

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
        if (
            not design.is_within_limits
            or design.point in self.trials
            or any(_is_near(design, each.design) for each in self.trials.values())
        ):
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
        return design.npv + flattery + (_REACH if self._is_netted else _SLACK) * design.capital_cost > to_beat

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
        wanted = [
            (trial, draw)
            for trial in sorted({id(each): each for each in trials}.values(), key=lambda each: -_years(each.design))
            for draw in range(len(trial.runs), draws if _can_fail(trial.site) else 1)
        ]
        later = (self._years_left / 2 + 2 * self._sizing.draws) * (draws == 1)
        outcomes = self._outcomes([(levelised_site(trial.site), draw) for trial, draw in wanted], later)
        for (trial, _), outcome in sorted(
            zip(wanted, outcomes, strict=True), key=lambda each: each[0][0] is not self.nothing
        ):
            trial.add(outcome, self.nothing)

    def _outcomes(self, runs: Sequence[tuple[Site, int]], later: float = 1) -> list[Outcome]:
        """Of each site and draw. None is run twice. `later` is about how many years are still to follow."""
        jobs = []
        for site, draw in runs:
            # With no costs, a run does not work out economics of its own.
            site = site.with_each(lambda unit: unit.without_costs())
            site = site if site.equipment.units else site.with_control(strategy="none")
            jobs.append(self._packer.pack(site, static=True, draw=draw, keeps_timeseries=not draw))
        todo = list({job.key: job for job in jobs if job.key not in self._done}.values())
        if self._scheduler and todo:
            finished = run_on_cluster(todo, self._packer, self._scheduler)
        else:
            finished = run_locally(todo, self._packer, self._workers)
        for count, (job, outcome) in enumerate(finished, 1):
            if "error" in outcome:
                raise (InputError if outcome["is_input"] else RunError)(outcome["error"])
            self._done[job.key] = outcome | ({"timeseries": _peak_week(outcome["timeseries"])} if not job.draw else {})
            self._years_done += 1
            if self._progress:
                self._progress(
                    self._stage, min(self._years_done / (self._years_done + len(todo) - count + later), 0.99)
                )
        return [self._done[job.key] for job in jobs]


def _peak_week(timeseries: pd.DataFrame) -> pd.DataFrame:
    """The seven days around the baseline's highest import."""
    days = pd.DatetimeIndex(timeseries.index).normalize()
    start = days[int(timeseries["baseline_grid_kw"].argmax())] - pd.Timedelta(days=3)
    start = min(max(start, days[0]), days[-1] - pd.Timedelta(days=6))
    return timeseries[(days >= start) & (days < start + pd.Timedelta(days=7))].copy()


def _is_near(one: Design, other: Design) -> bool:
    """Whether so little of the capital lies in what differs that no dispatch is worth it."""
    costs = [{unit.key: unit.installed_cost for unit in each.site.equipment.units} for each in (one, other)]
    apart = sum(abs(costs[0].get(key, 0) - costs[1].get(key, 0)) for key in costs[0] | costs[1])
    return apart < _SLACK * one.capital_cost
