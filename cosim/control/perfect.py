"""Dispatch that knows the future: a bound on what any strategy can save."""

import copy
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, resample_frame
from cosim.control.interface import Observation, SolverCounts
from cosim.control.optimising import OptimisingController
from cosim.control.rehearsal import Rehearsal
from cosim.dispatch.aggregation import Aggregator, has_memory
from cosim.dispatch.approximations import approximations
from cosim.dispatch.bills import Outlook
from cosim.dispatch.extensive_form import solve_extensive_form
from cosim.dispatch.foresight import memory_hours, solve_with_foresight
from cosim.dispatch.nodes import fan
from cosim.dispatch.outlook import make_outlook, outlook_end
from cosim.dispatch.solving.solver import SolveError
from cosim.dispatch.step import Decision, free_import_kw
from cosim.equipment.ev_charging import Plugged
from cosim.errors import InputError, warn
from cosim.system.case import Case
from cosim.system.flows import Flows

# All are judgements.
_GAP = 1e-4  # of the bill, which is 0.1% of savings of a tenth
_AT_ONCE_STEPS = 1000  # up to this the period is one program, which takes in any hourly month; else month by month
_OVERLAP_HOURS = 24, 168  # into the next month: the plant's memory, but at least a day and at most a week
_OUTLOOK_SECONDS = 120  # the default time limit. An outlook is a small program, and a month cannot do without it
_SURPLUS_CREDIT = 0.9  # the later months are known, but only through their typical days


@dataclass
class PerfectCounts(SolverCounts):
    approximations: list[str] = field(default_factory=list)
    """Where its programs are not exactly the period's bill."""


class Perfect(OptimisingController):
    """`loads` and `available` ([interruptible unit, row of loads]) are what the run will meet.

    By default the host tells it those as it starts.
    """

    name = "perfect"

    def __init__(self, loads: pd.DataFrame | None = None, available: BoolArray | None = None) -> None:
        self._given = None if loads is None or available is None else (loads, available)
        self._told: tuple[pd.DataFrame, BoolArray] | None = None

    def foresee(self, loads: pd.DataFrame, available: BoolArray, plugged: Mapping[str, Plugged] | None = None) -> None:
        self._told, self._plugged = (loads, available), dict(plugged or {})

    def start(self, case: Case) -> None:
        self._told, self._plugged, self._met_outage = None, {}, False
        super().start(case)
        if self._plugged:
            self.case = copy.copy(case)
            self.case.foreseen = self._plugged
        if (future := self._given or self._told) is None:
            raise InputError("`perfect` needs the future, which this host does not know. Choose another strategy.")
        self._loads, is_up = future
        available = np.ones((len(case.site.equipment.interruptible), case.timeline.steps), dtype=bool)
        shares = resample_frame(pd.DataFrame(is_up.T, self._loads.index), case.timeline).to_numpy().T
        available[: len(is_up)] = shares > 1 - 1e-9
        self._failing = {
            unit.key for unit, up in zip(case.site.equipment.interruptible, available, strict=True) if not up.all()
        }
        self._table = case.actual_table(self._loads, available[:, None], case.rates.system_peak_price)
        self._rehearsal = Rehearsal(case, self._loads, available)
        if len(self._loads) > case.timeline.steps:
            warn(
                f"`perfect` plans on {case.timeline.step_minutes}-minute means, and the simulation's step is shorter. "
                "It is not a strict bound here."
                + ' Set control.strategy = "perfect".'
                * (not case.site.control.is_bound)
            )
        patient = copy.copy(case)
        if 0 < case.site.control.time_limit_seconds < _OUTLOOK_SECONDS:
            patient.site = case.site.with_control(time_limit_seconds=_OUTLOOK_SECONDS)
        self._aggregator = Aggregator(patient)
        self._first, self._flows = 0, list[Flows[float]]()
        self._calls: set[tuple[float, ...]] = set()
        self._peaks_kw: dict[int, dict[int, float]] = {}
        self._month_costs: dict[int, float] = {}
        self._failed: tuple[int, SolveError] | None = None
        self._counts.objective = self._counts.gap = 0.0

    @property
    def counts(self) -> PerfectCounts:
        case, notes = self.case, approximations(self.case)
        is_split = case.timeline.steps > _AT_ONCE_STEPS and len(case.timeline.months) > 1
        if is_split and any(ledger.per == "year" for ledger in case.ledgers):
            notes.append("Yearly limits are shared among the months by an estimate.")
        if is_split and has_memory(case):
            notes.append("Each month is solved by itself, and sees only the start of the next.")
        if any(
            unit.key in self._failing and unit.has_budget and (unit.limits.ramp_kw_per_hour or unit.limits.min_up_hours)
            for unit in case.site.equipment.converters
        ):
            notes.append("It may plan to use up a budget just before a failure. The plant keeps enough to end its run.")
        if self._met_outage:
            notes.append("It does not foresee grid outages, and plans afresh after each.")
        return PerfectCounts(**asdict(self._counts), approximations=notes)

    def _drop_plan(self) -> None:
        super()._drop_plan()
        self._flows, self._met_outage = [], True

    def decide(self, observation: Observation, step: int, hours: float) -> Decision:
        if self._failed and step < self._failed[0]:
            raise self._failed[1].with_traceback(None)
        # The target is left out, since it moves in an event even while that goes to plan.
        calls = [
            (call.programme, call.start_s, call.start_s <= observation.state.seconds) for call in observation.calls
        ]
        if not (self._first <= step < self._first + len(self._flows) and set(calls) <= self._calls):
            self._calls = set(calls)
            try:
                self._solve(observation, step, hours)
            except SolveError as error:
                # The same program would fail again at each step of the month.
                self._failed = (self.case.month_end(step), error)
                raise
        peaks_kw = self._peaks_kw[int(self.case.timeline.month[step])]
        return Decision(self._flows[step - self._first], free_import_kw(self.case, observation.state, step, peaks_kw))

    def _solve(self, observation: Observation, step: int, hours: float) -> None:
        case, state, timeline = self.case, observation.state, self.case.timeline
        self._table[case.rows.calls, 0] = case.call_rows(observation.calls, 0, timeline.steps)
        outlook, keep, stop = Outlook(), timeline.steps, timeline.steps
        if timeline.steps - step > _AT_ONCE_STEPS:
            keep = stop = case.month_end(step)
            if (end := outlook_end(self._aggregator, step)) is not None:
                outlook = make_outlook(self._aggregator, state, self._table[:, :, step:end], hours, _SURPLUS_CREDIT)
            if has_memory(case):
                overlap_hours = float(np.clip(memory_hours(case.site), *_OVERLAP_HOURS))
                stop = min(keep + round(overlap_hours / timeline.step_hours), timeline.steps)
        nodes = fan(case, step, hours, self._table[:, 0, step], self._table[:, :, step + 1 : stop])
        nodes.is_integer[keep - step :] = False
        solver = partial(solve_with_foresight, self._table, partial(self._rehearsal.dispatches, state, keep))
        form, solution = solve_extensive_form(case, nodes, state, outlook, _GAP, knows_future=True, solver=solver)
        self._counts.solves += 1
        self._counts.gap = (self._counts.gap or 0) + solution.gap
        self._first, self._flows = step, form.plant.solved(solution.values, keep - step)
        for key, (sessions, places, each_kw) in form.b.vehicles.items():
            for session, place, kw in zip(
                sessions.tolist(), places.tolist(), each_kw.value(solution.values).tolist(), strict=True
            ):
                if place < keep - step:
                    self._flows[place].vehicle_kw[f"{key} {session}"] = kw
        for month in np.unique(timeline.month[step:keep]).tolist():
            cost = form.bills.by_month[month].first_value(solution.values)
            self._month_costs[month] = cost
            self._counts.objective = sum(self._month_costs.values())
            self._peaks_kw[month] = form.peaks_kw(month, solution.values)
