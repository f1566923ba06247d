"""The constraints of converters, stores and sources."""

from typing import Any

import numpy as np

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.dispatch.builder import Builder
from cosim.dispatch.solving.linear import Expr
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.part_load import PartLoadCurve
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import COOLING, ELECTRICITY, HEAT, TOLERANCE, RunState, smaller
from cosim.system.flows import Flows

_LEAST_PRICE = 0.1  # per kWh: a usual one, for tariffs whose energy is priced elsewhere or not at all


def add_converters(b: Builder, flows: Flows) -> None:
    """min · on ≤ output ≤ capacity · on,  on ≤ available"""
    equipment = flows.equipment
    for position, unit in enumerate(equipment.converters):
        key, available = unit.key, b.at.available[position] if unit.bus == ELECTRICITY else 1.0
        most_kw = available * b.at.capacity_kw[position]
        if unit.bus == COOLING and not equipment.stores_on[COOLING]:
            most_kw = smaller(b.at.usable_cooling_kw, most_kw)
        output = b.variables(f"{key}_kw", most_kw)
        on: Any = 0.0
        if unit.is_switched:
            on = b.switches(f"{key}_on", available)
            b.program.at_most(output, on * unit.capacity_kw, f"{key}_capacity")
            b.program.at_most(on * unit.min_kw, output, f"{key}_min_load")
        for curve in unit.curves.values():
            flows.below_chord_kw[key] = _add_knees(b, key, curve, output, on)
        flows.output_kw.append(output)
        flows.on.append(on)
        flows.starts.append(_add_commitment(b, position, output, on, available) if unit.has_memory else 0.0)


def _add_knees(b: Builder, key: str, curve: PartLoadCurve, output: Expr, on: Expr) -> Any:
    """tent = min(rising, falling) at each knee. Returns how far below its chord the curve lies.

    Where the slope rises, a higher tent saves input, so two bounds do. Where it falls, a binary picks the side.
    """
    capacity_kw, total_kw = curve.outputs_kw.item(-1), 0.0
    for number, (knee_kw, rise) in enumerate(curve.knees, 1):
        name, share = f"{key}_knee_{number}", knee_kw / capacity_kw
        tent = b.variables(f"{name}_kw")
        rising, falling = output * (1 - share), (on * capacity_kw - output) * share
        if rise > 0:
            b.program.at_most(tent, rising, f"{name}_rising")
            b.program.at_most(tent, falling, f"{name}_falling")
        else:
            is_past = b.switches(f"{name}_past")
            b.program.at_most(is_past, on, f"{name}_on")
            b.program.at_most(rising - is_past * (capacity_kw - knee_kw), tent, f"{name}_rising")
            b.program.at_most(falling - (on - is_past) * knee_kw, tent, f"{name}_falling")
        total_kw = tent * rise + total_kw
    return total_kw


def _add_commitment(b: Builder, position: int, output: Expr, on: Expr, available: Any) -> Expr:
    """Minimum up and down times, and the ramp. Returns the starts."""
    unit = b.site.equipment.converters[position]
    limits, key, run = unit.limits, unit.key, b.state.runs[unit.key]
    starts = count_starts(b, key, on, run)
    slack = b.slack(key) if limits.min_up_hours or limits.ramp_kw_per_hour else 0.0
    if limits.min_up_hours:
        add_min_up_time(b, key, on + slack, starts, run, limits.min_up_hours, _can_run(b, unit, available))
    if limits.min_down_hours:
        add_min_down_time(b, key, on, starts, run, limits.min_down_hours)
    if limits.ramp_kw_per_hour:
        may_run = b.case.permitted(position)[b.nodes.step]
        limit_ramp(b, unit, output, on, run, slack + np.maximum(may_run - available, 0))
    return starts


def _can_run(b: Builder, unit: Converter, available: Any) -> BoolArray:
    """The nodes with the load and the heat for its minimum output, and no outage."""
    able = np.full(b.nodes.size, True) & (available > 1 - TOLERANCE)
    if unit.bus == COOLING:
        able &= b.at.usable_cooling_kw >= unit.min_kw
    if unit.heat_per_kw < 0:
        each = zip(b.site.units, b.at.available, strict=True)
        heat_kw = sum((is_up > 1 - TOLERANCE) * other.capacity_kw * other.heat_per_kw for other, is_up in each)
        able &= heat_kw + sum(h.capacity_kw for h in b.site.equipment.heaters) >= -unit.flow_kw(HEAT, unit.min_kw, 1)
    return np.asarray(able)


def count_starts(b: Builder, key: str, on: Expr, run: RunState) -> Expr:
    """start ≥ on − on before"""
    starts = b.variables(f"{key}_start", 1.0)
    b.program.at_most(on - b.nodes.before(on, float(run.on)), starts, f"{key}_starting")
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


def add_min_up_time(
    b: Builder, key: str, on: Expr, starts: Expr, run: RunState, min_hours: float, able: BoolArray
) -> None:
    """Σ starts in the last min_hours ≤ on"""
    b.program.at_most(_recent(b, starts, run.hours if run.on else np.inf, min_hours, able), on, f"{key}_min_up")


def add_min_down_time(b: Builder, key: str, on: Expr, starts: Expr, run: RunState, min_hours: float) -> None:
    """Σ stops in the last min_hours ≤ 1 − on"""
    stops = starts - on + b.nodes.before(on, float(run.on))
    b.program.at_most(_recent(b, stops, np.inf if run.on else run.hours, min_hours), 1 - on, f"{key}_min_down")


def limit_ramp(b: Builder, unit: Converter, output: Expr, on: Expr, run: RunState, excused: Any) -> None:
    """|output − output before| ≤ ramp · hours, or up to the minimum load on starting and stopping"""
    ramp_kw = b.nodes.hours * (unit.limits.ramp_kw_per_hour or 0)
    jump_kw = np.maximum(ramp_kw, unit.min_kw)
    rise = output - b.nodes.before(output, run.kw)
    b.program.at_most(rise, jump_kw - b.nodes.before(on, float(run.on)) * (jump_kw - ramp_kw), f"{unit.key}_ramp_up")
    b.program.at_most(
        rise * -1.0, jump_kw - on * (jump_kw - ramp_kw) + excused * unit.capacity_kw, f"{unit.key}_ramp_down"
    )


def add_stores(b: Builder, flows: Flows) -> dict[str, Expr]:
    """level = level before, less losses, plus what is charged, less what is drawn. Returns the levels."""
    levels = {}
    for name, store in b.site.stores.items():
        full_kw: FloatArray = store.capacity_kwh / b.nodes.hours
        most_in = np.minimum(store.max_charge_kw, full_kw / store.charge_efficiency)
        most_out = np.minimum(store.max_discharge_kw, full_kw)
        charge, discharge = b.variables(f"{name}_charge_kw", most_in), b.variables(f"{name}_discharge_kw", most_out)
        level = b.variables(f"{name}_kwh", store.capacity_kwh)
        before = b.nodes.before(level, b.state.stored_kwh[name])
        b.program.equal(level, store.level_kwh(before, charge, discharge, b.nodes.hours), f"{name}_level")
        if store.reserve_kwh:
            _keep_reserve(b, store, level)
        b.complementary(name, charge, most_in, discharge, most_out)
        flows.charge_kw[name], flows.discharge_kw[name], levels[name] = charge, discharge, level
    return levels


def _keep_reserve(b: Builder, store: Store, level: Expr) -> None:
    """level ≥ reserve − shortfall, where the shortfall is at most the present one

    After an outage, each hour of a shortfall costs as much as buying it. So it is refilled soon, but sets no peak.
    """
    shortfall = b.variables(f"{store.key}_shortfall_kwh", max(store.reserve_kwh - b.state.stored_kwh[store.key], 0.0))
    b.program.at_most(store.reserve_kwh - shortfall, level, f"{store.key}_reserve")
    b.program.minimise(shortfall * (b.nodes.weight * b.nodes.hours * max(np.max(b.at.buy_price), _LEAST_PRICE)))


def add_sources(b: Builder, flows: Flows) -> None:
    """taken ≤ what a bus's sources could give"""
    for bus in flows.equipment.source_buses:
        flows.source_kw[bus] = b.variables(f"{bus}_sources_kw", np.maximum(b.at.source_kw[bus], 0))
