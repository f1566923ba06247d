"""Runs of the strategies that see no future, which `perfect` falls back on when it cannot prove a solution."""

import copy
import warnings
from collections.abc import Iterator
from contextvars import Context

import pandas as pd

from cosim.calendars.timeline import BoolArray, resample_frame
from cosim.control.economic import Economic
from cosim.control.interface import Controller, Observation
from cosim.control.make_or_buy import MakeOrBuy
from cosim.control.operation.projection import Projection
from cosim.control.operation.state_update import StateUpdate
from cosim.control.rules import HeatFollowing, LoadFollowing
from cosim.control.stochastic import Stochastic
from cosim.control.threshold import Threshold
from cosim.loads.clean import LOAD_COLUMNS, PRICE
from cosim.system.case import Case
from cosim.system.flows import Flows
from cosim.system.state import PlantState

_RIVALS = (Stochastic, Economic, Threshold, MakeOrBuy, LoadFollowing, HeatFollowing)


class Rehearsal:
    """`loads` and `available` ([interruptible unit, control step]) are the whole period's."""

    def __init__(self, case: Case, loads: pd.DataFrame, available: BoolArray) -> None:
        # The host is not told of what is started on a copy.
        self._case, self._available, self._outdoor_c = copy.copy(case), available, case.outdoor_of(loads)
        columns = [*LOAD_COLUMNS, *(name for name in case.flexible_columns if name in loads)]
        self._loads = resample_frame(loads.reindex(columns=columns, fill_value=0.0), case.timeline).to_numpy().T

    def dispatches(self, state: PlantState, stop: int) -> Iterator[list[Flows[float]]]:
        """Each strategy's flows from this state up to a control step."""
        for rival in _RIVALS:
            # Its warnings, time-outs and programs are not the run's.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                flows = Context().run(self._run, rival(), state.copy(), stop)
            yield flows

    def _run(self, controller: Controller, state: PlantState, stop: int) -> list[Flows[float]]:
        case, update, flows = self._case, StateUpdate(self._case), []
        controller.start(case)
        for step in range(case.step_at(state.seconds), stop):
            observation = self._observation(state, step)
            at = observation.conditions(case)
            flows.append(Projection(case, state, at, controller.observe(observation)).flows())
            update.advance(state, flows[-1], at)
        return flows

    def _observation(self, state: PlantState, step: int) -> Observation:
        case, loads = self._case, self._loads[:, step].tolist()
        hours = ((step + 1) * case.step_seconds - state.seconds) / 3600
        seen = Observation(case.timeline.index[step].to_pydatetime(), hours, state, *loads[: len(LOAD_COLUMNS)])
        seen.show_availability(case.site.equipment, self._available[:, step].tolist())
        seen.potential_kw = loads[len(LOAD_COLUMNS) :]
        seen.outdoor_c = None if self._outdoor_c is None else self._outdoor_c.item(step)
        if (real_time := case.site.tariff.real_time) and real_time.notice != "none":
            seen.announced_prices = self._loads[
                PRICE, step : case.announced_until(step, real_time.notice_hour)
            ].tolist()
        return seen
