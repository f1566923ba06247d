"""Runs of the strategies that see no future, which `perfect` falls back on when it cannot prove a solution."""

import copy
import warnings
from collections.abc import Iterator
from contextvars import Context

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.control.economic import Economic
from cosim.control.interface import Controller, Observation
from cosim.control.make_or_buy import MakeOrBuy
from cosim.control.operation.projection import Projection
from cosim.control.operation.state_update import StateUpdate
from cosim.control.rules import HeatFollowing, LoadFollowing
from cosim.control.stochastic import Stochastic
from cosim.control.threshold import Threshold
from cosim.system.case import LOAD_COLUMNS, PRICE, Case
from cosim.system.flows import Flows
from cosim.system.state import PlantState

_RIVALS = (Stochastic, Economic, Threshold, MakeOrBuy, LoadFollowing, HeatFollowing)


class Rehearsal:
    """`loads` is [column, control step] and `available` [unit, control step], for the whole period."""

    def __init__(
        self, case: Case, loads: FloatArray, available: BoolArray, outdoor_c: FloatArray | None = None
    ) -> None:
        self._outdoor_c = outdoor_c
        self._case, self._loads, self._available = copy.copy(case), loads, available
        self._case.on_start = None  # the rivals do not run the site

    def dispatches(self, state: PlantState, stop: int) -> Iterator[list[Flows]]:
        """Each strategy's flows from this state up to a control step."""
        for rival in _RIVALS:
            # Its warnings, time-outs and programs are not the run's.
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                flows = Context().run(self._run, rival(), copy.deepcopy(state), stop)
            yield flows

    def _run(self, controller: Controller, state: PlantState, stop: int) -> list[Flows]:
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
        seen.generator_available, seen.potential_kw = self._available[:, step].tolist(), loads[len(LOAD_COLUMNS) :]
        seen.outdoor_c = None if self._outdoor_c is None else self._outdoor_c.item(step)
        if (real_time := case.site.tariff.real_time) and real_time.notice != "none":
            seen.announced_prices = self._loads[
                PRICE, step : case.announced_until(step, real_time.notice_hour)
            ].tolist()
        return seen
