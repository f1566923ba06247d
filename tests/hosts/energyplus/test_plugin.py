"""One closed loop, whoever owns the engine or the loop."""

import pickle
import subprocess
import sys

import pandas as pd
import pytest

import cosim
from cosim.control.stochastic import Stochastic
from tests.support import CHP, ROOT, Fixed

EQUIPMENT = {
    "generator": [CHP | {"availability": 0.7, "mean_outage_hours": 2}],
    "absorption_chiller": {"capacity_kw": 60},
    "curtailment": [{"kw": 10, "max_hours_per_month": 2}],
}
# Engine states do not reuse safely, so the caller is a process of its own.
CALLER = """
import pickle, sys
from pyenergyplus.api import EnergyPlusAPI
import cosim

class Breaks(cosim.Controller):
    def observe(self, observation):
        if observation.time.hour == 5:
            raise ZeroDivisionError("at five")
        return cosim.Command()

def attached(controller=None, model=None):
    plugin, api, own_steps = cosim.Plugin(sys.argv[1], controller=controller), EnergyPlusAPI(), []
    state = api.state_manager.new_state()
    api.runtime.set_console_output_status(state, False)
    api.runtime.callback_end_zone_timestep_after_zone_reporting(state, lambda s: own_steps.append(api.exchange.warmup_flag(s)))
    plugin.attach(api, state)
    api.runtime.run_energyplus(state, ["-w", str(plugin.weather), "-d", "out", model or str(plugin.write_model("in.idf"))])
    try:
        result = plugin.result()
        return own_steps.count(0), result.summary, result.timeseries, plugin.result("out").summary
    except Exception as error:
        return own_steps.count(0), error

with open("found", "wb") as file:
    pickle.dump([attached(), attached(Breaks()), attached(model=sys.argv[2])], file)
"""


def comparable(summary):
    return summary | {"solver": summary["solver"] | {"seconds": 0}}


@pytest.mark.slow
def test_a_run_an_attached_run_and_a_stepped_run_agree(sites, tmp_path, monkeypatch):
    path = sites.building_file(days=(3, 4), **EQUIPMENT)
    with cosim.Simulation(path) as simulation:
        controller = cosim.make_controller("stochastic")
        controller.start(simulation.case)
        observation = simulation.reset()
        while observation is not None:
            observation = simulation.step(controller.observe(observation))
        stepped = simulation.result()
    # The built-in strategy runs in the engine's process, where this does not reach.
    monkeypatch.setattr(Stochastic, "decide", None)
    own = cosim.run(path)
    assert own.summary["generator_kwh"] > 0
    assert comparable(stepped.summary) == comparable(own.summary)
    pd.testing.assert_frame_equal(stepped.timeseries, own.timeseries, check_exact=True)

    subprocess.run([sys.executable, "-c", CALLER, path, ROOT / "idf" / "small_office.idf"], cwd=tmp_path, check=True)
    whole, broken, bare = pickle.loads((tmp_path / "found").read_bytes())
    assert whole[0] >= 192
    assert whole[1]["cost"] == own.summary["cost"]
    assert whole[1]["self_check"]["passed"]
    assert comparable(whole[3]) == comparable(own.summary)
    pd.testing.assert_frame_equal(whole[2], own.timeseries, check_exact=True)
    assert (whole[0] - broken[0] > 160, repr(broken[1])) == (True, "ZeroDivisionError('at five')")
    assert "Run the model that write_model wrote" in str(bare[1])


def test_a_stepped_run_can_start_again_and_use_names_of_its_own(sites):
    outdoors, controller = ("Site Outdoor Air Drybulb Temperature", "Environment"), Fixed()
    controller.variables = [outdoors]
    with cosim.Simulation(sites.building(days=(3, 3), generator=[CHP]), controller) as simulation:
        seen = [(simulation.reset(), simulation.step(cosim.Command()))[1] for _ in range(2)]
        assert seen[0].readings[outdoors] == seen[1].readings[outdoors] == pytest.approx(seen[0].outdoor_c, abs=1)
        with pytest.raises(cosim.RunError, match="not over"):
            simulation.result()


def test_a_plugin_keeps_the_users_model_and_needs_a_run(sites):
    model = sites.model()
    plugin = cosim.Plugin(sites.building(model=model, days=(3, 3), generator=[CHP]))
    with pytest.raises(cosim.InputError, match="own model"):
        plugin.write_model(model)
    with pytest.raises(cosim.RunError, match="Attach it"):
        plugin.result()
    assert "Generator:InternalCombustionEngine" in plugin.write_model(sites.folder / "in.epJSON").read_text()
