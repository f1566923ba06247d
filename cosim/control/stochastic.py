"""Rolling-horizon dispatch under uncertainty: by the extensive form, or by a cost-to-go, which is far quicker."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from cosim.control.interface import Observation
from cosim.control.optimising import OptimisingController
from cosim.dispatch.aggregation import Aggregator, has_memory
from cosim.dispatch.bills import Outlook
from cosim.dispatch.cost_to_go import CostToGo, estimate_cost_to_go
from cosim.dispatch.extensive_form import refine_present, solve_extensive_form
from cosim.dispatch.look_ahead import LookAhead
from cosim.dispatch.maximum import Maximum
from cosim.dispatch.nodes import fan, present_node
from cosim.dispatch.outlook import make_outlook, outlook_end
from cosim.dispatch.peak_cost import PeakCost, peak_cost
from cosim.dispatch.shaving import Shaving
from cosim.dispatch.solving.solver import COARSE_GAP
from cosim.dispatch.step import Decision, StepProblem, free_import_kw
from cosim.equipment.shapes.base import HEAT
from cosim.errors import warn
from cosim.scenarios.forecaster import Forecaster, Information, ScenarioSet
from cosim.system.case import Case
from cosim.system.state import PlantState

# All are judgements.
_LIFE = 0.25  # of the month's time left, for which a cost-to-go is kept: about 15 a month, closer toward its end
_DRIFT = 0.4  # of what a budget had left. Once that is spent, its shadow price is taken to be stale
_OUTLOOK_SCENARIOS = 10  # as many as the default for a month, since only their means are used
_DRAWN_PER_SOLVED, _MOST_DRAWN = 6, 200  # scenarios. Those that are not solved cost little, and show the tails
_SURPLUS_CREDIT = 0.5  # lower than within a month, since later months are less sure


class _Rolling(OptimisingController):
    is_random = True

    def start(self, case: Case) -> None:
        super().start(case)
        self._forecaster = Forecaster(case, self._count(case.site.control.scenarios) if self.is_random else None)
        self._aggregator = Aggregator(case)
        self._outlook, self._outlook_month = Outlook(), -1

    def _count(self, scenarios: int) -> int:
        return scenarios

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
            table = self._forecaster.draw(step, stop, _OUTLOOK_SCENARIOS).table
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
        draw = self._forecaster.draw(self._day_start(step), stop)
        table = self._forecaster.ahead(draw, step, stop, _information(case, observation))
        nodes = fan(case, step, hours, observation.column(case), table[:, :, 1:])
        form, solution = solve_extensive_form(case, nodes, state, self._outlook, COARSE_GAP)
        solution = refine_present(form, solution)
        self.counts.solves += 1
        peaks_kw = form.peaks_kw(int(case.timeline.month[step]), solution.values)
        return Decision(form.plant.present(solution.values), free_import_kw(case, state, step, peaks_kw))


class Stochastic(_Rolling):
    """Estimates the cost-to-go now and then, and decides each step with a small program against it."""

    name = "stochastic"

    def start(self, case: Case) -> None:
        super().start(case)
        self._look_ahead, self._has_memory = LookAhead(self._aggregator), has_memory(case)
        # The look-ahead's branches then stand for today, and the later days' part in the peaks is the same all day.
        stores_power = any(store.bus != HEAT for store in case.site.stores.values()) or case.site.equipment.setpoints
        self._has_branches = not case.site.measures and bool(stores_power)
        self._moves_maximum = any(charge.at_maximum for charge in case.site.tariff.demand)
        is_coupled = self._has_memory or case.site.tariff.peaks or any(each.limit is not None for each in case.ledgers)
        if case.site.control.cvar_weight and self.is_random and not (is_coupled or case.site.tariff.has_energy_tiers):
            warn(
                "control.cvar_weight changes nothing here. With no store, peak charge or budget, a step's decision "
                "does not bear on any later cost."
            )
        self._cost_to_go: CostToGo | None = None
        self._valid_until = 0
        self._totals_then: dict[str, float] = {}
        self._draw: ScenarioSet | None = None
        self._later_peaks: list[PeakCost] | None = None

    def _count(self, scenarios: int) -> int:
        return max(scenarios, min(_DRAWN_PER_SOLVED * scenarios, _MOST_DRAWN))

    def get_state(self) -> dict[str, Any]:
        own = {"cost_to_go": self._cost_to_go and self._cost_to_go.to_data(), "totals_then": dict(self._totals_then)}
        return super().get_state() | own | {"valid_until": self._valid_until}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        # Format 1 held a cost-to-go of another form, which is estimated afresh.
        is_usable = "peaks" in (state.get("cost_to_go") or {})
        self._cost_to_go = CostToGo.from_data(state["cost_to_go"]) if is_usable else None
        self._totals_then, self._valid_until = dict(state["totals_then"]), state["valid_until"]
        self._draw = self._later_peaks = None

    def _scenarios(self, step: int) -> ScenarioSet:
        """Today's, to the month's end and through the look-ahead."""
        case, first = self.case, self._day_start(step)
        if self._draw is None or self._draw.first != first or self._draw.stop < case.month_end(step):
            stop = max(case.month_end(step), self._look_ahead.reach(case.day_end(step) - 1))
            self._draw, self._later_peaks = self._forecaster.draw(first, stop), None
            self._shaving = Shaving.of(case, first, self._draw.table)
        return self._draw

    def decide(self, observation: Observation, step: int, hours: float) -> Decision:
        case, state, information = self.case, observation.state, _information(self.case, observation)
        if self._cost_to_go is None or step >= self._valid_until or self._has_drifted(observation):
            self._estimate(observation, step, hours)
        assert self._cost_to_go is not None
        self.counts.solves += 1
        problem, present = StepProblem(case, state, self._cost_to_go, self._outlook), observation.column(case)
        may_be_alone = not (self._has_memory or self._moves_maximum or self._shares_demand_window(state, step))
        if may_be_alone and (decision := problem.decide_alone(present_node(step, hours, present))):
            return decision

        draw, month_end = self._scenarios(step), case.month_end(step)
        stop = self._look_ahead.reach(step)
        if self._moves_maximum or not self._has_branches:
            stop = min(max(self._forecaster.reach(draw, step, information), stop), draw.stop)
        table = self._forecaster.ahead(draw, step, stop, information)
        table[:, :, 0] = np.array(present)[:, None]
        near = Shaving.of(case, step, table)
        peaks = self._peak_costs(state, near)
        free_kw = {k: state.peaks_kw[k] for k, charge in enumerate(case.site.tariff.peaks) if charge.per == "day"}
        free_kw |= {each.position: max(each.free_kw, state.peaks_kw[each.position]) for each in peaks}
        maximum = None
        if self._moves_maximum:
            maximum = Maximum(case, state, near.then(self._shaving).between(step + 1, month_end))
        return problem.decide(self._look_ahead.nodes(hours, present, table, near, free_kw), peaks, maximum)

    def _shares_demand_window(self, state: PlantState, step: int) -> bool:
        """Whether the step's import is averaged with others' toward a peak."""
        is_part = self.case.steps_per_window > 1 or state.window_kwh
        return bool(is_part and self.case.peak_steps[:, step : self._look_ahead.window_end(step)].any())

    def _peak_costs(self, state: PlantState, near: Shaving) -> list[PeakCost]:
        case, step, cost_to_go = self.case, near.first, self._cost_to_go
        assert cost_to_go is not None
        if self._has_branches:
            if self._later_peaks is None:
                future = self._shaving.between(case.day_end(step), case.month_end(step))
                self._later_peaks = [peak_cost(case, state, cost_to_go, k, future, 0.0) for k in cost_to_go.by_position]
            return self._later_peaks
        future = near.then(self._shaving).between(self._look_ahead.window_end(step), case.month_end(step))
        least_kw, *shed_kw = near.residual[:, 0, 0]
        now_kw = least_kw - sum(shed_kw), least_kw, near.load_kw[0, 0]
        return [
            peak_cost(case, state, cost_to_go, k, future, state.peaks_kw[k], now_kw * case.peak_steps.item(k, step))
            for k in cost_to_go.by_position
        ]

    def _estimate(self, observation: Observation, step: int, hours: float) -> None:
        case, state = self.case, observation.state
        self._cost_to_go = self._later_peaks = None
        self._renew_outlook(observation, step, hours)
        stop = case.month_end(step)
        # Present outages are left to the peaks' expected costs, which follow them step by step.
        information = replace(_information(case, observation), down=frozenset())
        table = self._forecaster.ahead(self._scenarios(step), step, stop, information)
        valid_until, due_shares = self._expiry(step, stop), None
        if self._moves_maximum:
            due_shares = Maximum(case, state, self._shaving.between(step + 1, stop)).due_shares()
        self._cost_to_go = estimate_cost_to_go(
            self._aggregator, state, self._outlook, table, hours, valid_until, due_shares
        )
        self._valid_until = valid_until
        self._totals_then = {
            each.name: state.totals.get(each.name, 0.0) for each in case.ledgers if each.limit is not None
        }
        self.counts.solves += min(table.shape[1], case.site.control.scenarios)

    def _expiry(self, step: int, stop: int) -> int:
        """The step at which a new cost-to-go lapses: the nearest midnight, if it lives for half a day."""
        case = self.case
        steps_a_day = round(24 / case.timeline.step_hours)
        life = (stop - step) * _LIFE
        # Judgements: prices of soft limits go stale within a day; others are not worth renewing within eight hours.
        has_soft_limit = any(ledger.is_soft for ledger in case.ledgers)
        life = min(life, steps_a_day) if has_soft_limit else max(life, steps_a_day / 3)
        if life >= steps_a_day / 2:
            return min(case.day_end(step + max(int(life) - steps_a_day // 2, 0)), stop)
        return min(self._look_ahead.window_end(min(step + max(int(life), 1), stop) - 1), case.day_end(step))

    def _has_drifted(self, observation: Observation) -> bool:
        """Whether so much of a hard limit has been spent that the cost-to-go must be estimated again."""
        totals = observation.state.totals
        for ledger in self.case.ledgers:
            if ledger.limit is not None and not ledger.is_soft:
                then = self._totals_then[ledger.name]
                had = ledger.limit - then - self._outlook.reserved.get(ledger.name, 0.0)
                if totals.get(ledger.name, 0.0) - then > max(_DRIFT * had, 1e-6):
                    return True
        return False


class Deterministic(Stochastic):
    """The same on one mean forecast, in which no unit fails."""

    name = "deterministic"
    is_random = False


def _information(case: Case, observation: Observation) -> Information:
    return Information(
        observation.down(case.site.equipment), observation.announced_prices, observation.outdoor_forecast_c
    )
