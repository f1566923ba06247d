"""The `table` strategy: rows that a building's own controls could hold, with no forecast and no solver."""

import math

import numpy as np

from cosim.control.calls import answer_calls
from cosim.control.interface import Command, Controller, Observation
from cosim.control.operate import heat_led_kw, load_led_kw, operated, shared_out
from cosim.equipment.shapes.base import COOLING, ELECTRICITY
from cosim.equipment.shapes.equipment import Equipment
from cosim.equipment.shapes.store import Store
from cosim.errors import InputError, warn
from cosim.maths.quantities import Numbers, smaller
from cosim.sites.control import TableRow
from cosim.system.case import Case
from cosim.system.conditions import Conditions


def levelled(equipment: Equipment) -> list[Store]:
    """The stores that follow a row's level. Those of heat look after themselves."""
    return [*equipment.stores_on[ELECTRICITY], *equipment.stores_on[COOLING]]


def wanted_kw(row: TableRow, at: Conditions) -> Numbers:
    """The generators' total output, before any limit on import."""
    if row.generators == "off":
        return 0.0
    kw = smaller(load_led_kw(at, row.heat_first == "cooling"), row.most_kw or math.inf)
    return smaller(kw, heat_led_kw(at)) if row.generators == "heat" else kw


class Table(Controller):
    name = "table"

    def start(self, case: Case) -> None:
        if (rows := case.site.control.table) is None:
            raise InputError(
                f"{case.site.source}: the table strategy needs [[control.table]]. `cosim rules` writes one."
            )
        super().start(case)
        equipment, clock = case.site.equipment, case.timeline.clock(case.rates.holidays)
        used = [*operated(equipment), *levelled(equipment)]
        if idle := dict.fromkeys(
            f"[{unit.section}]" for unit in equipment.units if unit not in (*used, *equipment.sheddable)
        ):
            warn(f"The table strategy leaves {' and '.join(idle)} idle, except to keep a limit.")
        self._rows = [*rows, TableRow()]
        self._row_at = np.argmax([row.matches(clock) for row in self._rows], axis=0)

    def observe(self, observation: Observation) -> Command:
        case, state, at = self.case, observation.state, observation.conditions(self.case)
        step = case.step_at(state.seconds)
        row = self._rows[self._row_at[step]]
        output_kw = [float(kw) for kw in shared_out(at, wanted_kw(row, at))]
        command = Command.using_heat(output_kw, row.heat_first == "heating", min_import_kw=0.0)
        if row.import_limit_kw is not None:
            so_far_kw = min((state.peaks_kw[position] for position in case.peaks_at(step)), default=0.0)
            command.import_limit_kw = max(row.import_limit_kw, so_far_kw)
        left_kw, setpoints = float(at.electric_kw - at.pv_kw) - sum(output_kw), {}
        for store in levelled(case.site.equipment):
            level = 1.0 if store.bus == COOLING and case.site.chiller.limits_load else row.store_level
            kw = (
                0.0 if level is None else (state.stored_kwh[store.key] - level * store.capacity_kwh) / observation.hours
            )
            kw = kw * store.discharge_efficiency if kw > 0 else kw / store.charge_efficiency
            # A battery takes any surplus, and gives no more than the load.
            setpoints[store.key] = min(kw, left_kw) if store.bus == ELECTRICITY else kw
            left_kw -= min(max(setpoints[store.key], -store.max_charge_kw), store.max_discharge_kw) * (
                store.bus == ELECTRICITY
            )
        command.setpoints = setpoints
        answer_calls(command, observation, case)
        return command
