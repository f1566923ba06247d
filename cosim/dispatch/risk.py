"""Risk aversion as weights on the scenarios, for the programs that see only their means."""

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.sites.site import Control


def risk_weights(control: Control, severity: FloatArray) -> FloatArray:
    """(1 − weight) · mean + weight · CVaR = Σ these weights · cost, if the costs rank as `severity` does"""
    count = len(severity)
    if not control.cvar_weight:
        return np.full(count, 1 / count)
    tail = np.clip((severity.argsort(kind="stable").argsort() + 1) / count - control.cvar_level, 0, 1 / count)
    return np.asarray((1 - control.cvar_weight) / count + control.cvar_weight * tail / tail.sum())
