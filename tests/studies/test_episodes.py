"""The Gymnasium environment's episodes, and a user's own names and reward."""

import gymnasium
import numpy as np
import pytest

import cosim
from cosim.gym import DispatchEnv
from tests.support import ENGINE


def test_a_seed_picks_the_days_and_the_failures(sites):
    loads = np.repeat(np.arange(1, 21) * 10.0, 24)
    site = sites.static_file(loads, generator=[ENGINE | {"availability": 0.5}])
    env = gymnasium.make("cosim/Dispatch-v0", site=site, episode_days=2, random_start=True, render_mode=None)

    def episode(seed):
        env.reset(seed=seed)
        rewards = [env.step(np.array([-1], np.float32))[1] for _ in range(48)]
        frame = env.unwrapped.result().timeseries
        first = frame.index[0].day - 1  # the loads start on the 2nd
        assert sum(rewards) == pytest.approx(-0.1 * 24 * 10 * (2 * first + 1))
        return first, tuple(frame["generator_available"])

    episodes = [episode(seed) for seed in (1, 2, 3, 1)]
    assert episodes[0] == episodes[3] and len({first for first, _ in episodes}) > 1 < len({up for _, up in episodes})
    with pytest.raises(cosim.InputError, match="from 1 to the period's 20"):
        DispatchEnv(site, episode_days=21)


def test_a_users_variables_actuators_and_reward(sites):
    outdoors, dry_bulb = (
        ("Site Outdoor Air Drybulb Temperature", "Environment"),
        ("Weather Data", "Outdoor Dry Bulb", "Environment"),
    )
    names = {"variables": [outdoors], "actuators": {dry_bulb: (10, 30)}}
    env = DispatchEnv(sites.building(days=(2, 2)), **names, reward=lambda seen, cost: -seen.readings[outdoors])
    env.reset()
    for _ in range(3):
        observation, reward, *_ = env.step(np.array([0.5], np.float32))
    env.close()
    assert env.observation_names[-1] == " / ".join(outdoors) and (observation[-1], reward) == pytest.approx((25, -25))
