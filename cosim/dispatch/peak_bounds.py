"""Lower bounds on the peaks still to come.

With n demand windows of curtailment left, one of the n + 1 highest goes uncut:

    peak ≥ the (n + 1)th highest residual load

An LP relaxation misses this, since it can spread its curtailment thinly over every high hour.
"""

import math

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.setpoints import setpoint_swing
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.flexible import Sheddable
from cosim.maths.quantities import Numbers, larger, positive, smaller, total
from cosim.system.bus_limits import usable_kw
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.state import PlantState

NONE_KW = -1e9  # below any load


def residual_load_kw(case: Case, table: FloatArray) -> FloatArray:
    """Row 0: the least import with all equipment flat out and none shed. Then what each measure can shed."""
    return np.array(residual_of(case.conditions(table, case.timeline.step_hours)))


def _stored_kw(at: Conditions) -> dict[str, Numbers]:
    return {
        bus: total(store.rates_kw(at.available[store.key], at.hours)[1] for store in stores)
        for bus, stores in at.site.equipment.stores_on.items()
    }


def store_relief(at: Conditions) -> tuple[Numbers, Numbers]:
    """The power that the stores of electricity and cooling can take off the meter, and their energy when full."""
    kw, stores = _stored_kw(at), at.site.equipment.stores_on
    kwh: dict[str, Numbers] = {bus: sum(store.deliverable_kwh for store in stores[bus]) for bus in kw}
    if at.site.equipment.setpoints:
        swing_kw, swing_kwh = setpoint_swing(at)
        kw[ELECTRICITY], kwh[ELECTRICITY] = kw[ELECTRICITY] + swing_kw, kwh[ELECTRICITY] + swing_kwh
    if not stores[COOLING]:
        return kw[ELECTRICITY], kwh[ELECTRICITY]
    cooling_kw, per_kw = smaller(at.usable_cooling_kw, kw[COOLING]), at.electric_per_cooling
    return kw[ELECTRICITY] + cooling_kw * per_kw, kwh[ELECTRICITY] + kwh[COOLING] * per_kw * (cooling_kw > 0)


def _most_per_heat(unit: Converter) -> float:
    """The most cooling that it makes of a kW of heat."""
    curve = unit.curves.get(HEAT)
    per_heat = float((curve.outputs_kw[1:] / curve.inputs_kw[1:]).max()) if curve else -1 / unit.heat_per_kw
    return per_heat * unit.cooling_per_kw


def residual_of(at: Conditions) -> list[Numbers]:
    """Every use is offered all of the heat, so this is a bound however that is shared."""
    site, equipment, stored_kw, most_kw = at.site, at.site.equipment, _stored_kw(at), at.most_kw
    recovering = (unit for unit in equipment.converters if unit.heat_per_kw > 0 and unit.bus != HEAT)
    heat_kw = total(most_kw[unit.key] * unit.heat_per_kw for unit in recovering) + at.solar_heat_kw + stored_kw[HEAT]
    heat_kw = heat_kw + (math.inf if site.control.heat_balance == "daily" else 0)
    made_kw = total(most_kw[key] * per_kw + per_on for key, per_kw, per_on in equipment.supplies[ELECTRICITY])
    least_kw = at.electric_kw - (0.0 if site.tariff.sells_all else at.pv_kw + made_kw)
    deferred_kw = total(most_kw[load.key] for load in equipment.shiftable)
    least_kw = least_kw - deferred_kw - stored_kw[ELECTRICITY] - setpoint_swing(at)[0]

    # The load of a boiler or a chiller that is down leaves the meter, whether it is met or not.
    lost_kw = {each.bus: each.short_kw(at.available[each.key], usable_kw(each, at)) for each in equipment.backups}
    from_stores_kw = smaller(at.usable_cooling_kw, stored_kw[COOLING] + lost_kw[COOLING])
    least_kw = least_kw - from_stores_kw * at.electric_per_cooling
    room_kw, makers = at.usable_cooling_kw - from_stores_kw, equipment.cooling_makers
    best_cop = max(map(_most_per_heat, equipment.heat_users), default=0)
    saved_kw: Numbers = 0.0
    for unit in makers:
        kw = smaller(room_kw / unit.cooling_per_kw, smaller(most_kw[unit.key], unit.output_from_kw(HEAT, heat_kw)))
        saved_kw = saved_kw + positive(
            kw * unit.cooling_per_kw * at.electric_per_cooling - at.power_kw(unit.key, kw, 1.0)
        )
    if len(makers) > 1:
        room_kw = smaller(room_kw, heat_kw * best_cop) if makers == equipment.heat_users else room_kw
        saved_kw = smaller(saved_kw, room_kw * at.electric_per_cooling)
    least_kw = least_kw - saved_kw
    if site.boiler.electric_per_kw:
        least_kw = least_kw - smaller(at.usable_heating_kw, heat_kw + lost_kw[HEAT]) * site.boiler.electric_per_kw
    for unit in equipment.converters_on[HEAT]:
        saved_per_heat = larger(site.boiler.electric_per_kw, best_cop * at.electric_per_cooling)
        # One that cools too has had its own power counted above.
        drawn_per_kw = 0.0 if unit in makers else at.power_kw(unit.key, 1.0, 0.0)
        least_kw = least_kw - positive(saved_per_heat - drawn_per_kw) * most_kw[unit.key]
    return [least_kw, *(most_kw[measure.key] for measure in equipment.sheddable)]


class PeakBounds:
    """For one demand charge. `residual` is from `residual_load_kw`, as [row, scenario, step] from `first` on."""

    def __init__(self, case: Case, state: PlantState, position: int, first: int, residual: FloatArray) -> None:
        self.case, self.state = case, state
        self.window_hours = case.steps_per_window * case.timeline.step_hours
        steps = slice(first, first + residual.shape[2])
        covered = case.peak_steps[position, steps]
        if case.steps_per_window > 1 and len(covered):
            starts = np.unique(case.step_window[steps], return_index=True)[1]
            residual = np.add.reduceat(residual, starts, axis=2) / np.diff(starts, append=len(covered))
            covered = covered[starts]
        self.residual, self.covered = residual, covered
        least_kw, *shed_kw = residual[:, :, covered]
        all_on_kw = least_kw - sum(shed_kw)
        self._lowest_kw = all_on_kw.max(axis=1, initial=0.0)
        # Each entry: some measures, and the windows ranked by their import if only the others shed.
        self._ranked = [([measure], -np.sort(-(all_on_kw + kw), axis=1)) for measure, kw in enumerate(shed_kw)]
        if len(shed_kw) > 1:
            self._ranked.append((list(range(len(shed_kw))), -np.sort(-least_kw, axis=1)))

    def kw(self) -> FloatArray:
        """Each scenario's bound."""
        measures = self.case.site.measures
        windows, bound_kw = [self._windows_left(measure) for measure in measures], self._lowest_kw
        for subset, ranked_kw in self._ranked:
            bound_kw = np.maximum(bound_kw, _at_rank(ranked_kw, sum(windows[measure] for measure in subset)))
        for position, measure in enumerate(measures):
            if measure.max_episode_hours is not None:
                bound_kw = np.maximum(bound_kw, self._episode_bound_kw(position, measure.max_episode_hours))
        return np.asarray(bound_kw)

    def _windows_left(self, measure: Sheddable) -> float:
        hours, episodes = (self.case.left(self.state, f"{measure.key}_{each}") for each in ("hours", "episodes"))
        in_episodes = episodes * (measure.max_episode_hours or math.inf) if episodes > 0 else 0.0
        return max(min(hours, in_episodes), 0) / self.window_hours

    def _episode_bound_kw(self, position: int, longest_hours: float) -> FloatArray | float:
        """peak ≥ the lowest residual load of any run of windows longer than an episode, since one goes uncut"""
        uncut_kw = self.residual[0] - self.residual[1:].sum(axis=0) + self.residual[1 + position]
        uncut_kw, span = np.where(self.covered, uncut_kw, NONE_KW), int(longest_hours / self.window_hours + 1e-9) + 1
        # A break within a window that spans several steps leaves most of that window cut.
        if self.case.steps_per_window > 1 or span > uncut_kw.shape[1]:
            return NONE_KW
        return np.asarray(np.lib.stride_tricks.sliding_window_view(uncut_kw, span, axis=1).min(axis=2).max(axis=1))


def _at_rank(ranked_kw: FloatArray, rank: float) -> FloatArray | float:
    """Each row's entry at a rank from 0, interpolated. Past the last there is no bound."""
    if rank + 1e-9 >= ranked_kw.shape[1]:
        return 0.0
    below, part = divmod(rank + 1e-9, 1)
    pair = ranked_kw[:, int(below) : int(below) + 2].T
    return np.asarray(pair[0] if part < 1e-6 else pair[0] + part * (pair[-1] - pair[0]))
