"""The constraints of each kind of equipment."""

from typing import Any

import numpy as np

from cosim.conditions import Flows, smaller
from cosim.dispatch.builder import Builder
from cosim.dispatch.linear import Expr
from cosim.plant.base import TOLERANCE, RunState
from cosim.plant.generator import Generator
from cosim.timeline import BoolArray, FloatArray


def add_generators(b: Builder, flows: Flows) -> None:
    """min · on ≤ output ≤ capacity · on,  on ≤ available"""
    each = zip(b.site.units, b.state.generators, b.at.available, strict=True)
    for row, (unit, run, available) in enumerate(each, b.case.rows.available.start):
        output = b.variables(available * unit.capacity_kw)
        on: Any = 0.0
        starts: Any = 0.0
        if unit.is_switched:
            on = b.switches(available)
            _limit_output(b, output, on, unit.min_kw, unit.capacity_kw)
        if unit.has_memory:
            starts = count_starts(b, on, run)
            breach = b.breach() if unit.min_up_hours or unit.ramp_kw_per_hour else 0.0
            if unit.min_up_hours:
                keep_running(b, on + breach, starts, run, unit.min_up_hours, available > 1 - TOLERANCE)
            if unit.min_down_hours:
                keep_resting(b, on, starts, run, unit.min_down_hours)
            if unit.ramp_kw_per_hour:
                may_run = b.case.known[row, b.nodes.step]
                limit_ramp(b, unit, output, on, run, breach + np.maximum(may_run - available, 0))
        flows.generator_kw.append(output)
        flows.generator_on.append(on)
        flows.generator_starts.append(starts)


def _limit_output(b: Builder, output: Expr, on: Expr, min_kw: float, capacity_kw: float) -> None:
    b.program.at_most(output, on * capacity_kw)
    b.program.at_most(on * min_kw, output)


def count_starts(b: Builder, on: Expr, run: RunState) -> Expr:
    """start ≥ on − on before"""
    starts = b.variables(1.0)
    b.program.at_most(on - b.nodes.before(on, float(run.on)), starts)
    return starts


def _recent(b: Builder, events: Expr, since_hours: float, span_hours: float, able: BoolArray | None = None) -> Any:
    """Σ events in the span up to each node, with one `since_hours` before now. A node that is not able voids them."""
    total: Any = 0.0
    unbroken = np.ones(b.nodes.size, dtype=bool)
    for reached, going, lag_hours in b.nodes.look_back(span_hours):
        unbroken = unbroken & going & (True if able is None else able[reached])
        began_earlier = b.nodes.is_first[reached] & (lag_hours + since_hours < span_hours - TOLERANCE)
        total = (events[reached] + began_earlier) * unbroken + total
    return total


def keep_running(b: Builder, on: Expr, starts: Expr, run: RunState, min_hours: float, able: BoolArray) -> None:
    """Σ starts in the last min_hours ≤ on"""
    b.program.at_most(_recent(b, starts, run.hours if run.on else np.inf, min_hours, able), on)


def keep_resting(b: Builder, on: Expr, starts: Expr, run: RunState, min_hours: float) -> None:
    """Σ stops in the last min_hours ≤ 1 − on"""
    stops = starts - on + b.nodes.before(on, float(run.on))
    b.program.at_most(_recent(b, stops, np.inf if run.on else run.hours, min_hours), 1 - on)


def limit_ramp(b: Builder, unit: Generator, output: Expr, on: Expr, run: RunState, excused: Any) -> None:
    """|output − output before| ≤ ramp · hours, or up to the minimum load on starting and stopping"""
    ramp_kw = b.nodes.hours * (unit.ramp_kw_per_hour or 0)
    jump_kw = np.maximum(ramp_kw, unit.min_kw)
    rise = output - b.nodes.before(output, run.kw)
    b.program.at_most(rise, jump_kw - b.nodes.before(on, float(run.on)) * (jump_kw - ramp_kw))
    b.program.at_most(rise * -1.0, jump_kw - on * (jump_kw - ramp_kw) + excused * unit.capacity_kw)


def add_absorber(b: Builder, flows: Flows) -> None:
    """min · on ≤ cooling ≤ capacity · on"""
    chiller = b.site.absorber
    if chiller is None:
        return
    room_kw: Any = chiller.capacity_kw if "chilled_tank" in b.site.stores else b.at.usable_cooling_kw
    flows.absorption_kw = b.variables(smaller(room_kw, chiller.capacity_kw))
    if chiller.is_switched:
        flows.absorption_on = b.switches()
        _limit_output(b, flows.absorption_kw, flows.absorption_on, chiller.min_kw, chiller.capacity_kw)
    if chiller.min_run_hours:
        heat_kw = sum(
            (is_up > 1 - TOLERANCE) * unit.capacity_kw * unit.heat_to_power
            for unit, is_up in zip(b.site.units, b.at.available, strict=True)
        )
        able = np.minimum(b.at.usable_cooling_kw, heat_kw * chiller.cop) >= chiller.min_kw
        starts = count_starts(b, flows.absorption_on, b.state.absorber)
        keep_running(b, flows.absorption_on + b.breach(), starts, b.state.absorber, chiller.min_run_hours, able)


def add_stores(b: Builder, flows: Flows) -> dict[str, Expr]:
    """level = level before, less losses, plus what is charged, less what is drawn. Returns the levels."""
    levels = {}
    for name, store in b.site.stores.items():
        full_kw: FloatArray = store.capacity_kwh / b.nodes.hours
        most_in = np.minimum(store.max_charge_kw, full_kw / store.charge_efficiency)
        most_out = np.minimum(store.max_discharge_kw, full_kw)
        charge, discharge, level = b.variables(most_in), b.variables(most_out), b.variables(store.capacity_kwh)
        before = b.nodes.before(level, b.state.stored_kwh[name])
        b.program.equal(level, store.level_kwh(before, charge, discharge, b.nodes.hours))
        b.oppose(charge, most_in, discharge, most_out)
        flows.charge_kw[name], flows.discharge_kw[name], levels[name] = charge, discharge, level
    return levels


def add_solar(b: Builder, flows: Flows) -> None:
    """output ≤ what the sun gives"""
    if b.site.solar:
        flows.pv_kw = b.variables(np.maximum(b.at.pv_kw, 0))
    if b.site.collector:
        flows.solar_heat_kw = b.variables(np.maximum(b.at.solar_heat_kw, 0))
