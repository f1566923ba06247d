"""Rolling-horizon dispatch under uncertainty: by the extensive form, or by a planner, which is far quicker."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.interface import Observation
from cosim.control.optimising import OptimisingController
from cosim.control.planning.branches import Horizon, day_nodes
from cosim.control.planning.day_plan import plan_day
from cosim.control.planning.limits import LimitSearch
from cosim.control.planning.month_plan import MonthPlan, plan_month
from cosim.control.planning.reasons import load_reasons, month_reasons
from cosim.control.planning.resources import firm_import_kw
from cosim.dispatch.aggregation import Aggregator, has_memory
from cosim.dispatch.bills import Outlook
from cosim.dispatch.extensive_form import refine_present, solve_extensive_form
from cosim.dispatch.foresight import memory_hours
from cosim.dispatch.nodes import fan, present_node
from cosim.dispatch.outlook import make_outlook, outlook_end
from cosim.dispatch.solving.solver import COARSE_GAP
from cosim.dispatch.step import Decision, free_import_kw
from cosim.errors import warn
from cosim.loads.clean import LOAD_COLUMNS, PRICE
from cosim.scenarios.forecaster import Forecaster, Information, ScenarioSet
from cosim.sites.site import MAX_SCENARIOS
from cosim.system.case import Case

_DRAWN, _DRAWN_WITH_MEMORY = 12, 4
"""Times `control.scenarios`, since none is solved by itself. In other years than are reported, curtailment saved 4%
more with 12 than with 4. A plant with memory corrects its scenarios for every plan, so there each costs far more."""
_SURPLUS_CREDIT = 0.5  # of what later months would take off a soft limit. A judgement, since they are far from sure
_HORIZON_HOURS = 24, 48  # of a day plan: one cycle of loads and rates, and up to two for a plant that is slower


class _Rolling(OptimisingController):
    is_random = True

    def start(self, case: Case) -> None:
        super().start(case)
        self._forecaster = Forecaster(case, self._count(case.site.control.scenarios) if self.is_random else None)
        self._aggregator = Aggregator(case)
        self._outlook, self._outlook_month = Outlook(), -1

    @property
    def _sees_present_load(self) -> bool:
        return self.case.site.control.present_load == "known"

    def _count(self, scenarios: int) -> int:
        return scenarios

    def _scenarios(self, step: int) -> ScenarioSet:
        """Today's."""
        return self._forecaster.draw(self._day_start(step), self.case.month_end(step))

    def _expected(self, observation: Observation, step: int) -> Observation:
        self._forecaster.see(step, observation.loads, 0.0)  # so that a finished day is learnt
        loads = self._forecaster.loads(self._scenarios(step), step, step + 1, _information(self.case, observation))
        means = loads.mean(axis=(1, 2)).tolist()
        named: dict[str, Any] = dict(zip(LOAD_COLUMNS, means, strict=False))
        del named[LOAD_COLUMNS[PRICE]]  # it is published before its step
        return replace(observation, **named, potential_kw=means[len(LOAD_COLUMNS) :])

    def _day_start(self, step: int) -> int:
        return int(np.searchsorted(self.case.timeline.day, self.case.timeline.day[step]))

    def get_state(self) -> dict[str, Any]:
        own = {"forecast": self._forecaster.get_state(), "outlook": asdict(self._outlook)}
        return super().get_state() | own | {"outlook_month": self._outlook_month}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self._forecaster.set_state(state["forecast"])
        self._outlook, self._outlook_month = Outlook(**state["outlook"]), state["outlook_month"]

    def _see(self, observation: Observation, step: int) -> None:
        self._forecaster.see(step, observation.loads, observation.hours, observation.outdoor_c)

    def _renew_outlook(self, observation: Observation, step: int, hours: float) -> None:
        if (month := int(self.case.timeline.month[step])) == self._outlook_month:
            return
        self._outlook = Outlook()
        if (stop := outlook_end(self._aggregator, step)) is not None:
            table = self._forecaster.draw(step, stop, self.case.site.control.scenarios).table
            self._outlook = make_outlook(self._aggregator, observation.state, table, hours, _SURPLUS_CREDIT)
            self.counts.solves += 1
        self._outlook_month = month


class FullStochastic(_Rolling):
    """Solves the extensive form at each step: the rest of the month, every scenario and every binary."""

    name = "stochastic-full"

    def decide(self, observation: Observation, step: int, hours: float) -> Decision:
        case, state = self.case, observation.state
        self._renew_outlook(observation, step, hours)
        stop = case.month_end(step)
        table = self._forecaster.ahead(self._scenarios(step), step, stop, _information(case, observation))
        nodes = fan(case, step, hours, observation.column(case), table[:, :, 1:])
        form, solution = solve_extensive_form(case, nodes, state, self._outlook, COARSE_GAP)
        solution = refine_present(form, solution)
        self.counts.solves += 1
        peaks_kw = form.peaks_kw(int(case.timeline.month[step]), solution.values)
        return Decision(form.plant.present(solution.values), free_import_kw(case, state, step, peaks_kw))


class Stochastic(_Rolling):
    """Plans the month once a day, and the day whenever the loop asks."""

    name = "stochastic"

    def start(self, case: Case) -> None:
        super().start(case)
        self._has_memory, tariff = has_memory(case), case.site.tariff
        self._horizon = (
            round(np.clip(memory_hours(case.site), *_HORIZON_HOURS) / case.timeline.step_hours) * self._has_memory
        )
        is_coupled = self._has_memory or tariff.peaks or any(each.limit is not None for each in case.ledgers)
        if case.site.control.cvar_weight and self.is_random and not (is_coupled or tariff.has_energy_tiers):
            warn(
                "control.cvar_weight changes nothing here. With no store, peak charge or budget, a step's decision "
                "does not affect any later cost."
            )
        self._plan: MonthPlan | None = None
        self._draw: ScenarioSet | None = None
        self._search: LimitSearch | None = None

    def _count(self, scenarios: int) -> int:
        return min(scenarios * (_DRAWN_WITH_MEMORY if has_memory(self.case) else _DRAWN), MAX_SCENARIOS)

    def get_state(self) -> dict[str, Any]:
        return super().get_state() | {"month_plan": self._plan and self._plan.to_data()}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        # A state of an earlier release holds no such plan, so the month is planned afresh.
        self._plan = MonthPlan.from_data(state["month_plan"]) if state.get("month_plan") else None
        self._draw = None

    def _scenarios(self, step: int) -> ScenarioSet:
        """Today's, to the month's end and through the day plan's horizon."""
        case, first = self.case, self._day_start(step)
        if self._draw is None or self._draw.first != first or self._draw.stop < case.month_end(step):
            stop = max(case.month_end(step), self._reach(case.day_end(step) - 1))
            self._draw = self._forecaster.draw(first, stop)
            in_month = self._draw.table[:, :, : case.month_end(step) - first]
            self._search = LimitSearch(case, first, in_month) if case.site.tariff.peaks else None
        return self._draw

    def _reach(self, step: int) -> int:
        """The step at which a day plan ends."""
        return self.case.window_end(min(step + self._horizon, self.case.timeline.steps - 1))

    def _ahead(self, observation: Observation, step: int, stop: int) -> FloatArray:
        table = self._forecaster.ahead(self._scenarios(step), step, stop, _information(self.case, observation))
        table[:, :, 0] = np.array(observation.column(self.case))[:, None]
        return table

    def decide(self, observation: Observation, step: int, hours: float) -> Decision:
        case, state, present = self.case, observation.state, observation.column(self.case)
        table, stop, firm_kw = None, self._reach(step), float(firm_import_kw(case.conditions(present, hours)))
        if self._plan is None or self._plan.has_lapsed(case, state):
            table = self._plan_month(observation, step, hours)
        elif places := self._plan.at_stake(case, state, firm_kw):
            table = self._ahead(observation, step, max(stop, case.day_end(step)))
            assert self._search is not None
            self._search.see(state, table)
            self._plan.renew_limits(self._search, state, places, self._outlook, step)
        assert self._plan is not None
        free_kw = self._plan.free_kw(case, state, firm_kw)
        self.counts.solves += 1
        reasons = month_reasons(case, state, self._plan, free_kw, present)
        if stop == step + 1:
            return replace(
                plan_day(case, state, self._plan, free_kw, present_node(step, hours, present)), reasons=reasons
            )
        table = self._ahead(observation, step, stop) if table is None else table[:, :, : stop - step]
        horizon = self._horizon_of(self._plan, step, table, free_kw)
        # A plan lasts to the hour's end, unless it spends something on a peak, load is waiting, or a window is open.
        ends = horizon.cuts | (case.timeline.minute[step:stop] % 60 == 0)
        if state.window_kwh or any(state.backlog) or firm_kw > horizon.limit_kw[0] or not self._has_memory:
            ends[:] = horizon.cuts[min(case.window_end(step), stop - 1) - step] = True
        steps = 1 + int(np.argmax(np.append(ends[1:-1], True)))
        decision = plan_day(case, state, self._plan, free_kw, *day_nodes(case, step, hours, steps, horizon))
        return replace(decision, reasons=reasons | decision.reasons | load_reasons(table))

    def _horizon_of(self, plan: MonthPlan, step: int, table: FloatArray, free_kw: list[float]) -> Horizon:
        stop, most_kw = step + table.shape[2], self.case.site.tariff.import_limit_kw
        limit_kw = np.full(stop - step, math.inf if most_kw is None else most_kw)
        for held, kw in zip(plan.held, free_kw, strict=True):
            np.minimum(limit_kw, kw, out=limit_kw, where=self.case.peak_steps[held.position, step:stop])
        cuts = self._aggregator.changes[step:stop] | np.diff(table[self.case.rows.calls, 0], prepend=0).any(axis=0)
        cuts[[int(at) - step for at in (plan.maximum or ())[:2] if step < at < stop]] = True
        highest_kw = self._search.highest_kw if self._search else 0.0
        return Horizon(table, limit_kw, cuts, min(free_kw, default=math.inf) - highest_kw)

    def _plan_month(self, observation: Observation, step: int, hours: float) -> FloatArray:
        case, state, self._plan = self.case, observation.state, None
        self._renew_outlook(observation, step, hours)
        draw, month_end = self._scenarios(step), case.month_end(step)
        table = self._ahead(observation, step, min(max(self._reach(step), draw.loads.reach), draw.stop))
        later = draw.table[:, :, step - draw.first + table.shape[2] :]
        mean = np.concatenate([table.mean(axis=1), later.mean(axis=1)], axis=1)[:, : month_end - step]
        if self._search:
            self._search.see(state, table)
        self._plan = plan_month(self._aggregator, state, self._outlook, mean, hours, self._search)
        self.counts.solves += 1
        return table


class Deterministic(Stochastic):
    """The same on one mean forecast, in which no unit fails."""

    name = "deterministic"
    is_random = False


def _information(case: Case, observation: Observation) -> Information:
    return Information(
        observation.down(case.site.equipment),
        observation.announced_prices,
        observation.outdoor_forecast_c,
        observation.load_forecast,
        observation.calls,
    )
