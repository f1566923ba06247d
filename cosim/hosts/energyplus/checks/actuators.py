"""Whether each of a controller's own actuators changed anything in the building."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.control.interface import Actuator
from cosim.errors import EngineFailed, warn
from cosim.hosts.energyplus.buildings.runs import running
from cosim.hosts.energyplus.loop.closed_loop import ClosedLoop
from cosim.hosts.energyplus.loop.steps import EngineSteps
from cosim.hosts.energyplus.runtime.engine import RELEASE

_MOST_TRIED_ALONE = 6  # each takes a start of the engine, so more are tried kind by kind


def warn_of_idle_actuators(loop: ClosedLoop, steps: EngineSteps) -> None:
    """The run is played again without an actuator, up to the first step that differs. That is nearly always soon."""
    plan, first = np.array(steps.written).reshape(-1, len(loop.outputs)), len(loop.wiring.outputs)
    used = {first + at: names for at, names in enumerate(loop.written) if not np.isnan(plan[:, first + at]).all()}
    for places in _groups(used):
        without = plan.copy()
        without[:, places] = RELEASE
        with suppress(EngineFailed):  # the model does not even run without it
            if _is_the_same(loop, without, steps.probed()[:, : len(loop.wiring.probes)]):
                names = "; ".join(" / ".join(used[place]) for place in places[:3])
                warn(
                    f"The controller wrote to {names}{' and others of that kind' * (len(places) > 3)}, with no effect: "
                    "without that, the meters, loop loads and zone temperatures are the same at every step. "
                    "Check that the model uses the object, and that no control of its own overrides it."
                )


def _groups(used: dict[int, Actuator]) -> Iterator[list[int]]:
    kinds = {place: names if len(used) <= _MOST_TRIED_ALONE else names[:2] for place, names in used.items()}
    for kind in dict.fromkeys(kinds.values()):
        yield [place for place, own in kinds.items() if own == kind]


def _is_the_same(loop: ClosedLoop, plan: FloatArray, probed: FloatArray) -> bool:
    with running(loop.building, loop.probes, loop.outputs) as session:
        for values, expected in zip(plan, probed, strict=True):
            session.write(values)
            if not np.allclose(session.read()[: len(expected)], expected, rtol=1e-9, atol=1e-9):
                return False
    return True
