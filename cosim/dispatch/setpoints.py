"""The constraints of setpoints that may move."""

from functools import partial

from cosim.dispatch.builder import Builder
from cosim.dispatch.solving.linear import INFINITY
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.setpoint import lag_shares
from cosim.maths.expressions import Expr
from cosim.maths.quantities import Numbers, Quantity, magnitude
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_PEAK_HOURS = 4  # a usual peak's length, which is all the time that the structure has to give back its charge


def add_setpoints(b: Builder, flows: Flows[Quantity]) -> None:
    """lowest ≤ offset ≤ highest, and the lags and the change in load of `shapes/setpoint.py`"""
    nodes, at = b.nodes, b.at
    for setpoint in flows.equipment.setpoints:
        key, (lowest_c, highest_c) = f"{setpoint.mode}_offset", at.offset_range_c(setpoint)
        up, down = b.shares(f"{key}_up_c", highest_c), b.shares(f"{key}_down_c", -lowest_c)
        flows.offset_c[setpoint.mode], now_kw = up - down, b.state.lags_kw(setpoint)
        lags = [b.program.variables(nodes.size, -INFINITY, name=f"{key}_lag_{n}_kw") for n in range(len(now_kw))]
        before = [nodes.before(lag, kw) for lag, kw in zip(lags, now_kw, strict=True)]
        changes_kw, lags_after = at.response(
            setpoint, up - down, before, partial(_positive, b, key, setpoint.most_air_charge_kw)
        )
        for bus, kw in changes_kw.items():
            flows.response_kw[bus] = kw + flows.response_kw[bus]
        for number, after in enumerate(lags_after):
            b.program.equal(lags[number], after, f"{key}_lag_{number}")
        b.break_ties(up + down)


def _positive(b: Builder, key: str, most_kw: float, kw: Expr) -> Expr:
    """≥ kw and ≥ 0. It costs energy, so it is no larger; the bound is for prices below zero."""
    above = b.variables(f"{key}_charge_kw", most_kw)
    b.program.at_most(kw, above, f"{key}_charge")
    b.break_ties(above)
    return above


def most_charging_kw(at: Conditions) -> Numbers:
    """A bound on what the setpoints can add to the electric load."""
    fits = [(each, each.response) for each in at.setpoint_shares if each.response]
    return setpoint_swing(at)[0] + sum(s.most_air_charge_kw * fit.charging_loss.get(ELECTRICITY, 0) for s, fit in fits)


def setpoint_swing(at: Conditions) -> tuple[Numbers, Numbers]:
    """The most that the setpoints can change the electric load, in kW, and the kWh that the building can give back."""
    total_kw: Numbers = 0.0
    total_kwh: Numbers = 0.0
    for setpoint, share in at.setpoint_shares.items():
        lasting, *gains = map(magnitude, setpoint.gains_kw_per_k(ELECTRICITY, at.outdoor_c, at.electric_kw))
        band_k, relaxed_k = setpoint.highest_c - setpoint.lowest_c, setpoint.relaxed_k
        total_kw = total_kw + share * lasting * band_k
        total_kwh = total_kwh + share * lasting * relaxed_k * _PEAK_HOURS
        for gain, tau in zip(gains, setpoint.time_constants_hours, strict=True):
            total_kw = total_kw + share * gain * band_k * lag_shares(at.hours, tau)[1]
            total_kwh = total_kwh + share * gain * band_k * _PEAK_HOURS * lag_shares(_PEAK_HOURS, tau)[1]
    return total_kw, total_kwh
