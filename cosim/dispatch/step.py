"""What an optimiser decides for a step."""

import math
from dataclasses import dataclass, field

from cosim.system.case import Case
from cosim.system.flows import Flows
from cosim.system.state import PlantState


@dataclass
class Decision:
    flows: Flows[float]
    free_import_kw: float
    """Import up to this sets no costly peak."""
    steps: int = 1
    """The control steps for which the loop may hold it."""
    reasons: dict[str, float] = field(default_factory=dict)


def free_import_kw(case: Case, state: PlantState, step: int, free_kw: dict[int, float]) -> float:
    """The lowest of the peaks that a step counts toward: from `free_kw`, or else the peak so far."""
    charged = case.peaks_at(step)
    return min((free_kw.get(position, state.peaks_kw[position]) for position in charged), default=math.inf)
