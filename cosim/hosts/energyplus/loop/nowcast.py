"""The coming step's loads, which the engine works out only after the command is due."""

from itertools import accumulate, pairwise

import numpy as np

from cosim.control.interface import Command, Observation
from cosim.control.operation.projection import Projection
from cosim.equipment.shapes.base import COOLING
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import columns
from cosim.hosts.inputs import Inputs
from cosim.plant.resilience import RECOVERY_HOURS
from cosim.system.conditions import COOLING_LOAD, ELECTRIC, HEATING, OTHER_GAS, Conditions
from cosim.system.flows import Flows
from cosim.system.state import PlantState

# Judgements, under which the 32 prototypes export less than 0.1% of what they generate (docs/validation.md).
_ERROR_GROWS_HOURS, _ERROR_FADES_HOURS = 1.5, 6  # errors come in spells, so their mean rises faster than it falls
_MARGIN_PER_ERROR = 2.0
_DOUBT_FADES_HOURS = 24  # one cycle of the loads
_TRACE_KW = 0.01
_BANDS = 4  # of chiller power, since chillers stage and cycle differently in each
_CHILLER_MAY_STOP = 0.6
"""Once this share of its load is taken away, a chiller may stop, and save far more than its slope says."""


class Nowcast:
    """The baseline's loads for the coming step, plus how far the last step lay from the baseline's.

    The baseline's change from one step to the next stands in for a plant that follows its meter within seconds.
    """

    def __init__(self, building: Building, baseline: Baseline, inputs: Inputs) -> None:
        loops, readings = building.loops.used, baseline.idle
        self._fits = baseline.fits
        self._recovers_until = 0
        self._case, self._inputs, self._hours = inputs.case, inputs, inputs.timeline.step_hours
        self._loops = [
            (n, loop.kind == "heating", f"loop {n} load", f"loop {n} delivered", f"loop {n} electric")
            for n, loop in enumerate(loops)
        ]
        by_kind = ([n for n, loop in enumerate(loops) if loop.kind == kind] for kind in ("heating", "cooling"))
        plant_kw = [columns(readings, "loop", numbers, "electric").sum(axis=1) for numbers in by_kind]
        loads_kw = inputs.loads[["electric_kw", "other_gas_kw", "pv_kw", "price_per_kwh", "solar_heat_kw"]]
        parts = (
            np.column_stack([loads_kw, *plant_kw]),
            baseline.loop_kw,
            np.maximum(columns(readings, "loop", range(len(loops)), "load"), 0) - baseline.loop_kw,
            inputs.loads[inputs.case.flexible_columns].to_numpy(),
        )
        # Side by side, so that a step takes one look-up.
        self._usual = np.hstack(parts)
        self._parts = [slice(*edges) for edges in pairwise(accumulate((part.shape[1] for part in parts), initial=0))]
        self._drift_kw, self._loop_drift_kw = 0.0, [0.0] * len(loops)
        self._error_kw = self._excess_kw = 0.0
        """How far the import has lately been below what was projected, and above it."""
        self._saved_per_cooling: float | None = None
        self._has_heated = self._has_cooled = False
        # For each band of chiller power: the largest share of what it should have drawn that it lately did not.
        self._doubts, self._band = [1.0] * _BANDS, 0
        self._band_kw = max(float(plant_kw[1].max()), 1e-9) / _BANDS
        self.loop_kw: list[float] = []

    def is_recovering(self, step: int) -> bool:
        return step < self._recovers_until and not self._inputs.is_grid_down[step]

    def observation(self, step: int, state: PlantState, restart_kw: float = 0.0) -> Observation:
        """`restart_kw` is the further load that a past grid outage is expected to cause."""
        loads, self._usual_kw, self._out_of_reach_kw, potential_kw = map(
            self._usual[step].tolist().__getitem__, self._parts
        )
        electric_kw, other_gas_kw, pv_kw, price, solar_heat_kw, self._heater_kw, self._chiller_kw = loads
        self._band = min(int(self._chiller_kw / self._band_kw), _BANDS - 1)
        self._electric_kw, self.loop_kw = electric_kw + restart_kw, []
        if self._inputs.is_grid_down[step]:
            self._drift_kw, self._loop_drift_kw = 0.0, [0.0] * len(self._loops)
        heating_kw = cooling_kw = 0.0
        for number, heats, _, _, _ in self._loops:
            usual_kw = self._usual_kw[number]
            self.loop_kw.append(kw := max(usual_kw + self._loop_drift_kw[number], 0.0) if usual_kw else 0.0)
            heating_kw, cooling_kw = (heating_kw + kw, cooling_kw) if heats else (heating_kw, cooling_kw + kw)
        loads = [self._electric_kw + self._drift_kw, heating_kw, cooling_kw, other_gas_kw, pv_kw, price, solar_heat_kw]
        return self._inputs.observation(step, state, [*loads, *potential_kw])

    def project(self, state: PlantState, at: Conditions, command: Command) -> Flows[float]:
        """Keep a margin from the grid's limits: for recent errors, and for plant that may stop altogether."""
        if self._saved_per_cooling is not None:
            at.electric_per_cooling = self._saved_per_cooling
        # Load above the baseline's may be a cycle that came early, and will then be missing.
        margin_kw = _MARGIN_PER_ERROR * (self._error_kw + max(self._drift_kw, 0.0))
        import_margin_kw = _MARGIN_PER_ERROR * self._excess_kw
        flows = Projection(self._case, state, at, command).flows(margin_kw, import_margin_kw)
        cooling_kw = flows.net_kw(COOLING)
        self._has_cooled = self._has_cooled or cooling_kw != 0
        if self._has_cooled:
            doubt = 1.0 if cooling_kw > _CHILLER_MAY_STOP * at.cooling_kw else self._doubts[self._band]
            margin_kw += doubt * max(self._chiller_kw - cooling_kw * float(at.electric_per_cooling), 0.0)
        self._has_heated = self._has_heated or flows.heating_kw > 0
        if self._has_heated:
            # Once a heater has been relieved, it no longer cycles in step with the baseline's.
            margin_kw += max(self._heater_kw - flows.heating_kw * at.site.boiler.electric_per_kw, 0.0)
        if flows.grid_kw + at.max_export_kw < margin_kw - 1e-6:
            flows = Projection(self._case, state, at, command).flows(margin_kw, import_margin_kw)
        return flows

    def correct(
        self,
        step: int,
        asked: Flows[float],
        flows: Flows[float],
        reading: dict[str, float],
        at: Conditions,
        column: list[float],
    ) -> None:
        """Turn `at` and `column` into the loads as they were, by adding our own effects back to the meters."""
        if flows.islanded:  # the loads are then the baseline's, which the building would have drawn
            self._recovers_until = step + round(RECOVERY_HOURS / self._hours)
            return
        heating_load_kw = cooling_load_kw = heater_kw = chiller_kw = 0.0
        for number, heats, load, delivered, electric in self._loops:
            kw = max(reading[load] + reading.get(delivered, 0.0) - self._out_of_reach_kw[number], 0.0)
            if number in self._fits.heated_loops:
                kw = self._usual_kw[number]  # an existing generator's heat is mixed into what this loop reads
            self._loop_drift_kw[number] = kw - self._usual_kw[number]
            if heats:
                heating_load_kw, heater_kw = heating_load_kw + kw, heater_kw + reading[electric]
            else:
                cooling_load_kw, chiller_kw = cooling_load_kw + kw, chiller_kw + reading[electric]
        at.heating_kw = column[HEATING] = heating_load_kw
        at.cooling_kw = column[COOLING_LOAD] = cooling_load_kw
        at.other_gas_kw = column[OTHER_GAS] = column[OTHER_GAS] + flows.gas_kw - flows.fuel_balance_kw(at)

        grid_kw, cooling_kw, per_cooling = flows.grid_kw, flows.net_kw(COOLING), float(at.electric_per_cooling)
        estimated_kw = cooling_kw * per_cooling + flows.heating_kw * at.site.boiler.electric_per_kw
        metered_kw = column[ELECTRIC] + grid_kw - flows.grid_balance_kw(at) - estimated_kw
        heater_saved_kw, chiller_saved_kw = self._heater_kw - heater_kw, self._chiller_kw - chiller_kw
        if self.is_recovering(step) or any(abs(kw) > _TRACE_KW for kw in flows.response_kw.values()):
            # The plant's own load is not the baseline's, so the difference is no measure of what it was spared.
            chiller_saved_kw = cooling_kw * per_cooling
            heater_saved_kw = estimated_kw - chiller_saved_kw
        self._drift_kw = metered_kw + heater_saved_kw + chiller_saved_kw - self._electric_kw
        at.electric_kw = column[ELECTRIC] = (
            metered_kw + heater_saved_kw * self._has_heated + chiller_saved_kw * bool(cooling_kw)
        )

        if self._has_cooled and (expected_kw := self._chiller_kw - cooling_kw * per_cooling) > 0:
            faded = self._doubts[self._band] * (1 - self._hours / _DOUBT_FADES_HOURS)
            missing = (expected_kw - self._chiller_kw + chiller_saved_kw) / expected_kw
            self._doubts[self._band] = min(max(faded, missing), 1.0)
        is_steady = 0.02 * cooling_load_kw < cooling_kw < _CHILLER_MAY_STOP * cooling_load_kw
        self._saved_per_cooling = min(max(chiller_saved_kw / cooling_kw, 0.0), 1.0) if is_steady else None
        self._error_kw = self._tracked(self._error_kw, max(asked.grid_kw - grid_kw, 0.0))
        self._excess_kw = self._tracked(self._excess_kw, max(grid_kw - asked.grid_kw, 0.0))

    def _tracked(self, mean_kw: float, error_kw: float) -> float:
        hours = _ERROR_GROWS_HOURS if error_kw > mean_kw else _ERROR_FADES_HOURS
        return mean_kw + (error_kw - mean_kw) * self._hours / hours
