"""The caller's own loop, a Gymnasium environment, and controllers by name. Generating costs 0.16 a kWh."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest

import cosim
from tests.support import CHP, ENGINE, OFFICE_TARIFF, ROOT, cli, office_loads

PLANT = {
    "tariff": OFFICE_TARIFF | {"fixed_per_month": 310, "minimum_per_year": 1e6},
    "generator": [CHP | {"availability": 0.8}],
    "battery": {"capacity_kwh": 100, "charge_kw": 50},
    "curtailment": [{"kw": 10, "max_hours_per_month": 3}],
}
SCRIPT = """
import cosim

class Steady(cosim.Controller):
    def observe(self, observation):
        return cosim.Command(generator_kw={kw})
"""


@pytest.mark.parametrize("strategy", ["economic", "perfect"])
def test_a_stepped_run_is_the_run(sites, strategy):
    site = sites.static(office_loads(2), **PLANT)
    with cosim.Simulation(site) as simulation:
        controller = cosim.make_controller(strategy)
        observation = simulation.reset(draw=1)
        controller.start(simulation.case)
        while observation is not None:
            observation = simulation.step(controller.observe(observation))
        stepped, own = simulation.result(), cosim.run(site, strategy=strategy, draw=1)
        with pytest.raises(cosim.RunError, match="Call reset"):
            simulation.step(cosim.Command())
    assert [stepped.summary[key] for key in ("strategy", "cost")] == [own.summary[key] for key in ("strategy", "cost")]
    pd.testing.assert_frame_equal(stepped.timeseries, own.timeseries)


def test_the_environment_passes_gymnasiums_check_and_its_rewards_are_the_bill(sites):
    check_env = pytest.importorskip("gymnasium.utils.env_checker").check_env
    from cosim.gym import DispatchEnv

    env = DispatchEnv(sites.static(office_loads(3, "2018-07-30"), **PLANT))
    check_env(env, skip_render_check=True)
    env.reset()
    env.action_space.seed(1)
    rewards = [env.step(env.action_space.sample())[1] for _ in range(72)]
    assert sum(rewards) == pytest.approx(-env.result().summary["cost"]["total"])
    assert env.result().timeseries[["generator_kw", "battery_kw", "curtailed_kw"]].any().all()


def test_a_reward_holds_the_peak_that_its_step_sets(sites):
    pytest.importorskip("gymnasium")
    from cosim.gym import DispatchEnv

    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]}
    env = DispatchEnv(sites.static([100, 300, 150], tariff=tariff, generator=[ENGINE]))
    env.reset()
    steps = [env.step(np.array([action], np.float32)) for action in (-1, 1, 0)]
    assert [reward for _, reward, *_ in steps] == pytest.approx([-1010, -(1000 + 20 + 16), -(10 + 8)])
    assert [is_over for _, _, is_over, *_ in steps] == [False, False, True]


@pytest.fixture
def script(sites, monkeypatch):
    def write(kw):
        (sites.folder / "my_rules.py").write_text(SCRIPT.format(kw=kw))
        sys.modules.pop("my_rules", None)

    monkeypatch.chdir(sites.folder)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write(50)
    yield write
    sys.modules.pop("my_rules", None)


@pytest.mark.slow
def test_a_controller_by_name_in_compare_and_sweep(sites, script):
    site = sites.static_file([100] * 10, tariff={"energy": [{"rate": 0.2}]}, generator=[ENGINE])
    done = cli("compare", site, "--strategies", "my_rules:Steady", "--out", "compared", cwd=sites.folder)
    assert done.returncode == 0, done.stderr
    table = pd.read_csv(sites.folder / "compared" / "compare.csv")
    assert table[["strategy", "savings", "share_of_possible"]].to_numpy().tolist() == [
        ["my_rules:Steady", pytest.approx(20), pytest.approx(0.5)]
    ]
    for kw in 50, 7.5:  # an edit is a new case
        script(kw)
        swept = cosim.sweep(site, {"control.strategy": ["my_rules:Steady"]}, out="swept", workers=1)
        assert swept.table["savings"].tolist() == pytest.approx([kw * 0.4])


def test_a_controllers_exception_is_placed(sites, script):
    script("1 / 0")
    with pytest.raises(cosim.RunError, match=r"ZeroDivisionError.*in observe at line 6"):
        cosim.compare(sites.static([100], generator=[ENGINE]), ["my_rules:Steady"], workers=1)


def test_perfect_is_the_same_bound_by_name_and_as_a_controller(sites):
    summary = cosim.run(sites.building(generator=[ENGINE]), cosim.make_controller("perfect"), static=True).summary
    assert summary["period"]["control_step_minutes"] == summary["period"]["step_minutes"] == 15


def test_a_site_file_imports_nothing(sites, script):
    name = "my_rules:Steady"
    for keys, study in (
        ({"control": {"strategy": name}}, cosim.run),
        ({"study": {"strategies": [name]}}, cosim.compare),
        ({"study": {"vary": {"control.strategy": [name]}}}, lambda site: cosim.sweep(site, out="swept")),
    ):
        with pytest.raises(cosim.InputError, match="no strategy"):
            study(sites.static_file([100], **keys))
    assert "my_rules" not in sys.modules


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("my_rules:Stedy", "Did you mean 'Steady'"),
        ("my_rules.py:Steady", "leave out .py"),
        ("nowhere:Steady", "current folder"),
        ("cosim:Controller", "no controller|must define observe"),
        ("stochastik", "Did you mean 'stochastic'"),
    ],
)
def test_a_wrong_name(script, name, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.make_controller(name)


def test_the_example_scores_a_policy(sites, monkeypatch, capsys):
    """Running for the one charged hour saves 1,000 and costs 6."""
    pytest.importorskip("gymnasium")
    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10, "hours": "01:00-02:00"}]}
    monkeypatch.setattr(sys, "argv", ["", str(sites.static_file([100] * 3, tariff=tariff, generator=[ENGINE]))])
    runpy.run_path(str(ROOT / "examples" / "score_a_policy.py"))
    assert capsys.readouterr().out.split() == [
        word for name in ("policy", "stochastic", "perfect") for word in (name, "994.00", "100%")
    ]
