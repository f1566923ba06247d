"""The timeseries of a run: what happened, step by step."""

from array import array
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.control.interface import Command
from cosim.maths.quantities import Numbers, is_on
from cosim.system.case import Case
from cosim.system.conditions import BUY, Conditions
from cosim.system.flows import Flows
from cosim.system.format1 import FIRST_COLUMNS
from cosim.system.outputs import Step, outputs
from cosim.system.state import PlantState

Progress = Callable[[str, float], None]
"""Told a stage's name and the share of it that is done."""
Rows = tuple[bytes, list[Mapping[str, float]]]
_IN_OUTAGES = "critical_kw", "unserved_kw", "shed_kw", "hvac_shed_kw", "outage_capacity_kw"
_TOTALS = ("import_kw", "export_kw", "gas_kw", "heating_kw", "islanded", *_IN_OUTAGES)
_totals = attrgetter(*_TOTALS)
_tables = attrgetter("output_kw", "intake_kw", "unmet_kw", "fuels_kw", "offset_c", "response_kw")


class Recorder:
    """A row holds a step's flows, then the stores' levels after it, then its column of conditions."""

    def __init__(self, case: Case, timeline: Timeline) -> None:
        self.case, self.site, self.timeline = case, case.site, timeline
        self._values, self.steps = array("d"), 0
        self.reasons: list[Mapping[str, float]] = []
        """Of each step's command."""
        self.useful_heat_share = 1.0
        """Of the heat that the loops took. The rest displaced nothing, and counts as vented."""

    def add(self, flows: Flows[float], state: PlantState, column: Sequence[float], command: Command) -> None:
        """`state` is that after the step."""
        row = list(_totals(flows))
        for by_key in _tables(flows):
            row += by_key.values()
        row += state.stored_kwh.values()
        row += column
        self._values.fromlist(row)
        self.reasons.append(command.recorded_reasons())
        self.steps += 1

    def drained(self) -> Rows:
        """The rows since the last call, for another recorder's `extend`. This one forgets them."""
        rows, self._values, self.reasons = (self._values.tobytes(), self.reasons), array("d"), []
        return rows

    def extend(self, steps: int, rows: Rows) -> None:
        self._values.frombytes(rows[0])
        self.reasons += rows[1]
        self.steps += steps

    def history(self) -> tuple[Flows[Numbers], Conditions, dict[str, FloatArray], FloatArray]:
        """Flows, conditions and storage levels so far, as arrays, and the table of conditions."""
        site, flows = self.site, Flows[Numbers].at_rest(self.site.equipment)
        flows.fuels_kw = dict.fromkeys(site.other_fuels, 0.0)
        width = len(_TOTALS) + sum(map(len, _tables(flows))) + len(site.stores) + self.case.rows.count
        values: FloatArray = np.frombuffer(self._values).reshape(self.steps, width).T.copy()
        rows = iter(values)
        vars(flows).update(zip(_TOTALS, rows, strict=False))
        flows.heating_kw = flows.heating_kw * self.useful_heat_share
        for by_key in _tables(flows):
            by_key.update(zip(list(by_key), rows, strict=False))
        levels, table = (
            dict[str, FloatArray](zip(site.stores, rows, strict=False)),
            values[width - self.case.rows.count :],
        )
        for key in flows.on:
            flows.on[key] = is_on(flows.output_kw[key])
            flows.starts[key] = np.maximum(np.diff(flows.on[key], prepend=0.0), 0)
        at = self.case.conditions(table, self.timeline.step_hours)
        if site.control.heat_balance == "daily":
            self._level_daily_heat(flows, at)
        return flows, at, levels, table

    def _level_daily_heat(self, flows: Flows[Numbers], at: Conditions) -> None:
        """Spread each day's recovered heat over its heating load, as the tank that the balance stands for would."""
        day = self.timeline.day[: self.steps]
        covered = np.bincount(day, flows.heating_kw) / np.maximum(np.bincount(day, at.heating_kw), 1e-12)
        flows.heating_kw = at.heating_kw * covered[day]
        flows.gas_kw, flows.fuels_kw = flows.fuel_balance_kw(at), {}

    def frame(self) -> pd.DataFrame:
        flows, at, levels, table = self.history()
        step, columns = Step(flows, at, levels), dict[str, Numbers]()
        columns |= dict.fromkeys(FIRST_COLUMNS, 0.0)
        columns |= {output.name: output.value(step) for output in outputs(self.site) if output.name}
        price = table[BUY] - at.alert_price + self.case.price_within_steps(self.timeline)[: self.steps]
        return pd.DataFrame(
            columns | {"energy_price_per_kwh": price},
            self.timeline.index[: self.steps],
            dtype=float,
        )
