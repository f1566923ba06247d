"""The nowcast on four steps, with no engine."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.hosts.energyplus.existing.fitted import Fits
from cosim.hosts.energyplus.loop.nowcast import Nowcast
from cosim.studies.running.run import static_inputs
from cosim.system.state import PlantState
from tests.support import ENGINE

ELECTRIC_KW, HEATING_KW = [100, 120, 90, 90], [40, 50, 0, 30]


class Steps:
    def __init__(self, sites):
        site = sites.static({"electric_kw": ELECTRIC_KW, "heating_kw": HEATING_KW}, generator=[ENGINE])
        self.inputs, self.state, self.step = static_inputs(site), PlantState.initial(site), 0
        building = SimpleNamespace(loops=SimpleNamespace(used=[SimpleNamespace(kind="heating")]))
        readings = pd.DataFrame({"loop 0 load": HEATING_KW, "loop 0 electric": 0.0})
        baseline = SimpleNamespace(idle=readings, fits=Fits(), loop_kw=np.array([HEATING_KW], float).T)
        self.nowcast = Nowcast(building, baseline, self.inputs)

    def take(self, generator_kw, grid_kw, boiler_kw):
        """Returns the nowcast's electricity and heat, and the generator's output, before it sees the meters."""
        case, seen = self.inputs.case, self.nowcast.observation(self.step, self.state)
        at, column = seen.conditions(case), seen.column(case)
        asked = self.nowcast.project(self.state, at, cosim.Command(generator_kw))
        metered = asked.copy()
        metered.import_kw, metered.export_kw = max(grid_kw, 0), max(-grid_kw, 0)
        self.nowcast.correct(self.step, asked, metered, {"loop 0 load": boiler_kw, "loop 0 electric": 0}, at, column)
        self.step += 1
        return seen.electric_kw, seen.heating_kw, asked.output_kw["generator_1"]


def test_the_last_steps_departure_from_the_baseline_is_carried_on(sites):
    steps = Steps(sites)
    assert steps.take(30, grid_kw=75, boiler_kw=44) == (100, 40, 30)
    # The building took 75 + 30 = 105 and 44, which is 5 and 4 above the baseline.
    assert steps.take(0, grid_kw=118, boiler_kw=53) == (125, 54, 0)
    # Now it is 2 below and 3 above, but a loop that is off in the baseline stays off.
    assert steps.take(0, grid_kw=90, boiler_kw=0) == (88, 0, 0)
    assert steps.take(0, grid_kw=90, boiler_kw=30) == (90, 30, 0)


def test_an_overestimate_leaves_a_margin_from_export(sites):
    steps = Steps(sites)
    steps.take(0, grid_kw=100, boiler_kw=40)
    steps.take(0, grid_kw=117, boiler_kw=50)
    # One hour of the 1.5 in which an error of 3 kW sinks in gives 2 kW, and the margin is twice that: 90 − 3 − 4.
    assert steps.take(100, grid_kw=4, boiler_kw=0) == pytest.approx((87, 0, 83))
