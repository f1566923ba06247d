"""`decisions.csv`: the controller's own figures for each step, and the limit that each unit stood at."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.control.interface import IMPORT_TARGET
from cosim.equipment.shapes.base import COOLING, ELECTRICITY
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit
from cosim.hosts.record import Recorder
from cosim.maths.quantities import Numbers, Truth, as_numbers
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_NEAR = 0.005  # of a rating: the engine's meters do not land exactly on a limit
_BUDGETS = "hours_per", "fuel_kwh_per", "episodes_per"

Bounds = Iterator[tuple[str, Truth]]
"""Each limit's name, with the steps at which it binds. The first that does is the one that is named."""


def decisions(
    recorder: Recorder, flows: Flows[Numbers], at: Conditions, levels: Mapping[str, FloatArray]
) -> pd.DataFrame:
    frame = pd.DataFrame(recorder.reasons, recorder.timeline.index[: recorder.steps], dtype=float)
    frame = frame.reindex(columns=list(dict.fromkeys([IMPORT_TARGET, *frame.columns])))
    frame = frame.where(np.isfinite(frame))
    limits = _Limits(recorder, flows, at, frame[IMPORT_TARGET].to_numpy())
    for unit in (*flows.equipment.converters, *flows.equipment.stores, *flows.equipment.sheddable):
        own = limits.of_store(unit, levels[unit.key]) if isinstance(unit, Store) else limits.of_output(unit)
        names, steps = zip(*limits.of_any(unit), *own, strict=True)
        frame[f"{unit.key}_kw"] = flows.output_kw[unit.key] - flows.intake_kw.get(unit.key, 0.0)
        if unit.key in levels:
            frame[f"{unit.key}_kwh"] = levels[unit.key]
        frame[f"{unit.key}_bound"] = np.select([np.broadcast_to(each, len(frame)) for each in steps], names, "")
    return frame


class _Limits:
    def __init__(self, recorder: Recorder, flows: Flows[Numbers], at: Conditions, target_kw: FloatArray) -> None:
        self._case, self._timeline, self._flows, self._at = recorder.case, recorder.timeline, flows, at
        grid_kw, near_kw = np.asarray(flows.grid_kw), _NEAR * np.abs(at.electric_kw) + recorder.case.trace_kw
        self._at_target = np.abs(grid_kw - target_kw) <= near_kw
        self._at_export_limit = grid_kw + at.max_export_kw <= near_kw

    def of_any(self, unit: Unit) -> Bounds:
        timeline = self._timeline
        steps = (timeline.minute - timeline.first_minute) // self._case.timeline.step_minutes
        yield "grid outage", np.asarray(self._flows.islanded) > 0
        yield "not allowed", self._case.permitted(unit.key)[steps] < 1
        yield "failed", np.asarray(self._at.available[unit.key]) < 1

    def of_output(self, unit: Unit) -> Bounds:
        flows, at = self._flows, self._at
        kw, near_kw = np.asarray(flows.output_kw[unit.key]), _NEAR * unit.size
        is_on = kw > 0
        yield "budget", ~is_on & self._is_spent(unit)
        yield "capacity", is_on & (kw >= at.most_kw[unit.key] - near_kw)
        if isinstance(unit, Converter):
            yield "minimum load", is_on & (kw <= unit.min_kw + near_kw)
            yield from self._of_bus(unit, is_on)
            yield "heat", is_on & bool(unit.heat_per_kw) & (np.asarray(flows.spare_heat_kw()) <= near_kw)

    def of_store(self, store: Store, level_kwh: FloatArray) -> Bounds:
        kw, near_kwh = np.asarray(self._flows.released_kw(store.key)), _NEAR * store.capacity_kwh
        yield "discharge rate", kw >= store.max_discharge_kw * (1 - _NEAR)
        yield "charge rate", -kw >= store.max_charge_kw * (1 - _NEAR)
        yield "reserve" if store.reserve_kwh else "empty", level_kwh <= store.reserve_kwh + near_kwh
        yield "full", level_kwh >= store.capacity_kwh - near_kwh
        yield from self._of_bus(store, kw != 0)

    def _of_bus(self, unit: Unit, acts: BoolArray) -> Bounds:
        if unit.bus == COOLING:
            left_kw = self._at.usable_cooling_kw - np.asarray(self._flows.net_kw(COOLING))
            yield "cooling load", acts & (left_kw <= _NEAR * unit.size)
        yield "import target", acts & self._at_target
        yield "export limit", acts & self._at_export_limit & (unit.bus == ELECTRICITY)

    def _is_spent(self, unit: Unit) -> Truth:
        """Whether one of its budgets has no room for another step."""
        is_spent: Truth = False
        timeline = self._timeline
        for ledger in self._case.ledgers:
            if ledger.limit is not None and ledger.name.startswith(tuple(f"{unit.key}_{n}" for n in _BUDGETS)):
                amounts = pd.Series(np.zeros(timeline.steps) + as_numbers(ledger.amount(self._flows, self._at)))
                periods = timeline.month if ledger.per == "month" else timeline.month_year[timeline.month]
                least = amounts[amounts > 0].min() if amounts.any() else np.inf if not ledger.limit else 0.0
                is_spent = is_spent | (amounts.groupby(periods).cumsum() + least > ledger.limit + 1e-6).to_numpy()
        return is_spent
