"""The two runs in which we drive the model's own units: at rest, for the loads, and through their range, for a fit."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.hosts.energyplus.existing.generators import LEVELS, OwnGenerator
from cosim.hosts.energyplus.existing.lookup import Own
from cosim.hosts.energyplus.existing.tanks import UNLIMITED_W, OwnScheme, OwnTank
from cosim.hosts.energyplus.runtime.engine import Output

Plan = dict[Output, FloatArray]
"""Each actuator's value at each step."""
_BATTERY_SHARES = np.array([-0.5, -0.9, -0.2, 0.5, 0.9, 0.2, 0])
"""Of its limits, an hour each, charge first. Seven hours share no factor with 24."""
_TANK_DAY = np.repeat([-1, 0, 1, 0], [7, 5, 6, 6])
"""By hour: it charges at night and discharges in the afternoon, as it would in service."""


def _of_tank(own: OwnTank, values: Sequence[FloatArray]) -> Plan:
    return {(names, True): each for names, each in zip(own.actuators, values, strict=True)}


def at_rest(units: Sequence[Own], schemes: Mapping[str, OwnScheme], timeline: Timeline) -> Plan:
    plan: Plan = {(names, True): np.zeros(timeline.steps) for own in units for names in own.actuators}
    for scheme in schemes.values():
        plan |= _of_tank(scheme.own, scheme.plan(0.0))
    return plan


def through_range(units: Sequence[Own], schemes: Mapping[str, OwnScheme], timeline: Timeline) -> Plan:
    """Generators that recover heat take turns, so that one's heat does not crowd out another's."""
    hour = np.arange(timeline.steps) * timeline.step_minutes // 60
    piped = [own for own in units if isinstance(own, OwnGenerator) and own.recovers_heat]
    plan: Plan = {}
    for own in units:
        if isinstance(own, OwnGenerator):
            has_turn = hour // LEVELS % len(piped) == piped.index(own) if own in piped else True
            plan[own.actuators[0], True] = 1000 * own.levels_kw()[hour % LEVELS] * has_turn
        elif isinstance(own, OwnTank):
            plan |= _of_tank(own, schemes[own.key].plan(UNLIMITED_W * _TANK_DAY[hour % 24]))
        else:
            share = _BATTERY_SHARES[hour % len(_BATTERY_SHARES)]
            plan[own.actuators[0], True] = 1000 * own.charge_kw * np.maximum(-share, 0)
            plan[own.actuators[1], True] = 1000 * own.discharge_kw * np.maximum(share, 0)
    return plan
