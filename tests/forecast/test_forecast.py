import numpy as np
import pandas as pd
import pytest

from cosim.calendars.timeline import Timeline
from cosim.forecast.days import SUNDAY, WEEKDAY
from cosim.forecast.outages import actual_availability
from cosim.forecast.profile import LoadModel
from cosim.scenarios.forecaster import Forecaster, Information
from cosim.studies.running.run import static_inputs
from cosim.system.conditions import ELECTRIC
from tests.support import ENGINE, office_loads

FLAKY = ENGINE | {"availability": 0.9, "mean_outage_hours": 5}


def test_profile_and_daily_factor_are_recovered():
    index = pd.date_range("2018-07-02", periods=7 * 24, freq="h")
    shape = 100 + 5 * index.hour.to_numpy()
    factors = np.repeat([0.8, 0.9, 1.0, 1.1, 1.2, 0.5, 0.25], 24)
    model = LoadModel.fit(pd.DataFrame({"electric_kw": shape * factors}, index), 60)
    assert model.mean[6, 0, WEEKDAY] == pytest.approx(shape[:24])
    assert model.mean[6, 0, SUNDAY] == pytest.approx(shape[:24] / 4)
    assert model.factor[6, 0, WEEKDAY] == pytest.approx([0.02**0.5, 0.8, 1.2])
    assert np.abs(model.noise).max() < 1e-9


@pytest.mark.parametrize("minutes", [60, 10])
def test_outages_have_the_stated_availability_and_length(sites, minutes):
    site = sites.static([1, 1], generator=[FLAKY])
    is_up = actual_availability(site, Timeline(pd.Timestamp("2018-01-01"), minutes, 400_000 * 60 // minutes))[0]
    assert is_up.mean() == pytest.approx(0.9, abs=0.004)
    # Two-state chain: P(still down after h) = 0.1 + 0.9 · exp(−h / (5 · 0.9))
    lag = 300 // minutes
    assert (~is_up[lag:])[~is_up[:-lag]].mean() == pytest.approx(0.1 + 0.9 * np.exp(-5 / 4.5), abs=0.015)


def test_a_longer_period_begins_with_the_same_outages(sites):
    site = sites.static([1, 1], generator=[FLAKY])
    short, long = (actual_availability(site, Timeline(pd.Timestamp("2018-01-01"), 60, n)) for n in (500, 9000))
    assert not short.all()
    assert (short == long[:, :500]).all()


def forecaster(sites, seed=1):
    site = sites.static(office_loads(28), generator=[FLAKY], control={"seed": seed}, forecast={"model": "profile"})
    return Forecaster(static_inputs(site).case, 200)


def test_scenarios_are_seeded_and_keep_the_mean(sites):
    first, again, other = (forecaster(sites, seed).draw(0, 672).table for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
    assert first[ELECTRIC].mean() == pytest.approx(office_loads(28)["electric_kw"].mean(), rel=0.01)


def test_a_high_morning_raises_the_afternoon_but_not_tomorrow(sites):
    ahead = []
    for scale in (0.95, 1.05):
        f = forecaster(sites)
        for hour in range(11):
            f.see(hour, [f.model.mean[6, 0, WEEKDAY, hour] * scale, 0, 0, 0, 0, 0, 0], 1)
        ahead.append(f.ahead(f.draw(0, 48), 10, 48, Information([True]))[ELECTRIC].mean(axis=0))
    assert ahead[1][3] > 1.04 * ahead[0][3]
    assert (ahead[1][14:] == ahead[0][14:]).all()


def test_a_unit_that_is_down_is_probably_down_next_hour(sites):
    f = forecaster(sites)
    f.see(0, [70, 0, 0, 0, 0, 0, 0], 1)
    is_up = f.ahead(f.draw(0, 48), 0, 48, Information(frozenset({"generator_1"})))[f.case.rows.available][0].mean(
        axis=0
    )
    assert is_up[0] == 0
    assert is_up[1] == pytest.approx(1 - np.exp(-1 / 5), abs=0.02)
    assert is_up[40] > 0.8
