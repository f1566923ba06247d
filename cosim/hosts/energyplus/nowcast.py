"""The coming step's loads, which the engine works out only after the command is due."""

from datetime import datetime

import numpy as np

from cosim.conditions import COOLING, ELECTRIC, HEATING, OTHER_GAS, Conditions, Flows
from cosim.control.interface import Command, Observation
from cosim.control.settle import Settlement
from cosim.hosts.energyplus.baseline import Baseline, columns
from cosim.hosts.energyplus.building import Building
from cosim.hosts.inputs import Inputs
from cosim.state import PlantState

_ERROR_FADES_HOURS = 6
_ERROR_GROWS_HOURS = 1.5
_MARGIN_PER_ERROR = 2.0
_DOUBT_FADES_HOURS = 24
_BANDS = 4
_CHILLER_MAY_STOP = 0.6
"""Once this share of its load is taken away, a chiller may stop, and save far more than its slope says."""


class Nowcast:
    """The baseline's loads for the coming step, plus how far the last step lay from the baseline's.

    The baseline's change from one step to the next stands in for a plant that follows its meter within seconds.
    """

    def __init__(self, building: Building, baseline: Baseline, inputs: Inputs) -> None:
        loops, readings = building.loops.used, baseline.readings
        self._case, self._inputs, self._hours = inputs.case, inputs, inputs.timeline.step_hours
        self._heating = [number for number, loop in enumerate(loops) if loop.kind == "heating"]
        self._cooling = [number for number, loop in enumerate(loops) if loop.kind == "cooling"]
        self._names = [[f"loop {n} {part}" for n in range(len(loops))] for part in ("load", "delivered", "electric")]
        plant_kw = [
            columns(readings, "loop", numbers, "electric").sum(axis=1) for numbers in (self._heating, self._cooling)
        ]
        self._usual = np.column_stack(
            [inputs.loads[["electric_kw", "other_gas_kw", "pv_kw", "price_per_kwh", "solar_heat_kw"]], *plant_kw]
        )
        self._usual_loop_kw = baseline.loop_kw
        self._out_of_reach_kw = columns(readings, "loop", range(len(loops)), "load") - baseline.loop_kw
        self._potential_kw = inputs.loads[inputs.case.flexible_columns].to_numpy()
        self._drift_kw, self._loop_drift_kw = 0.0, [0.0] * len(loops)
        self._error_kw = 0.0
        self._saved_per_cooling: float | None = None
        self._has_heated = self._has_cooled = False
        # For each band of chiller power: the largest share of what it should have drawn that it lately did not.
        self._doubts, self._band = [1.0] * _BANDS, 0
        self._band_kw = max(float(plant_kw[1].max()), 1e-9) / _BANDS
        self.loop_kw: list[float] = []

    def observation(self, step: int, time: datetime, state: PlantState) -> Observation:
        electric_kw, other_gas_kw, pv_kw, price, solar_heat_kw, self._heater_kw, self._chiller_kw = self._usual[
            step
        ].tolist()
        self._band = min(int(self._chiller_kw / self._band_kw), _BANDS - 1)
        self._electric_kw, self._usual_kw = electric_kw, self._usual_loop_kw[step].tolist()
        each = zip(self._usual_kw, self._loop_drift_kw, strict=True)
        self.loop_kw = [max(kw + drift_kw, 0.0) if kw else 0.0 for kw, drift_kw in each]
        return Observation(
            time,
            self._hours,
            state,
            electric_kw + self._drift_kw,
            sum([self.loop_kw[number] for number in self._heating], 0.0),
            sum([self.loop_kw[number] for number in self._cooling], 0.0),
            other_gas_kw,
            pv_kw,
            price,
            solar_heat_kw,
            self._inputs.available[:, step].tolist(),
            self._potential_kw[step].tolist(),
            self._inputs.announced_prices(self._case.step_at(state.seconds)),
        )

    def settle(self, state: PlantState, at: Conditions, command: Command) -> Flows:
        """Keep a margin from the export limit: for recent errors, and for plant that may stop altogether."""
        if self._saved_per_cooling is not None:
            at.electric_per_cooling = self._saved_per_cooling
        # Load above the baseline's may be a cycle that came early, and will then be missing.
        margin_kw = _MARGIN_PER_ERROR * (self._error_kw + max(self._drift_kw, 0.0))
        flows = Settlement(self._case, state, at, command).flows(margin_kw)
        cooling_kw = flows.displaced_cooling_kw()
        self._has_cooled = self._has_cooled or cooling_kw != 0
        if self._has_cooled:
            doubt = 1.0 if cooling_kw > _CHILLER_MAY_STOP * at.cooling_kw else self._doubts[self._band]
            margin_kw += doubt * max(self._chiller_kw - cooling_kw * at.electric_per_cooling, 0.0)
        self._has_heated = self._has_heated or flows.heating_kw > 0
        if self._has_heated:
            # Once a heater has been relieved, it no longer cycles in step with the baseline's.
            margin_kw += max(self._heater_kw - flows.heating_kw * at.site.boiler.electric_per_kw, 0.0)
        if flows.import_kw - flows.export_kw + at.max_export_kw < margin_kw - 1e-6:
            flows = Settlement(self._case, state, at, command).flows(margin_kw)
        return flows

    def correct(
        self, step: int, asked: Flows, flows: Flows, reading: dict[str, float], at: Conditions, column: list[float]
    ) -> None:
        """Turn `at` and `column` into the loads as they were, by adding our own effects back to the meters."""
        loads, delivered, inputs = self._names
        each = zip(loads, delivered, self._out_of_reach_kw[step].tolist(), strict=True)
        loop_kw = [max(reading[load] + reading.get(ours, 0.0) - kw, 0.0) for load, ours, kw in each]
        self._loop_drift_kw = [kw - usual_kw for kw, usual_kw in zip(loop_kw, self._usual_kw, strict=True)]
        at.heating_kw = column[HEATING] = sum([loop_kw[number] for number in self._heating], 0.0)
        at.cooling_kw = column[COOLING] = sum([loop_kw[number] for number in self._cooling], 0.0)
        at.other_gas_kw = column[OTHER_GAS] = at.other_gas_kw + flows.gas_kw - flows.gas_balance_kw(at)

        grid_kw, cooling_kw = flows.import_kw - flows.export_kw, flows.displaced_cooling_kw()
        estimated_kw = cooling_kw * at.electric_per_cooling + flows.heating_kw * at.site.boiler.electric_per_kw
        metered_kw = at.electric_kw + grid_kw - flows.grid_balance_kw(at) - estimated_kw
        heater_saved_kw = self._heater_kw - sum([reading[inputs[number]] for number in self._heating])
        chiller_saved_kw = self._chiller_kw - sum([reading[inputs[number]] for number in self._cooling])
        self._drift_kw = metered_kw + heater_saved_kw + chiller_saved_kw - self._electric_kw
        at.electric_kw = column[ELECTRIC] = (
            metered_kw + heater_saved_kw * self._has_heated + chiller_saved_kw * bool(cooling_kw)
        )

        if self._has_cooled and (expected_kw := self._chiller_kw - cooling_kw * at.electric_per_cooling) > 0:
            faded = self._doubts[self._band] * (1 - self._hours / _DOUBT_FADES_HOURS)
            missing = (expected_kw - self._chiller_kw + chiller_saved_kw) / expected_kw
            self._doubts[self._band] = min(max(faded, missing), 1.0)
        is_steady = 0.02 * at.cooling_kw < cooling_kw < _CHILLER_MAY_STOP * at.cooling_kw
        self._saved_per_cooling = min(max(chiller_saved_kw / cooling_kw, 0.0), 1.0) if is_steady else None
        error_kw = max(asked.import_kw - asked.export_kw - grid_kw, 0.0)
        hours = _ERROR_GROWS_HOURS if error_kw > self._error_kw else _ERROR_FADES_HOURS
        self._error_kw += (error_kw - self._error_kw) * self._hours / hours
