"""System peaks, of which the controller hears only through alerts. Generating costs 0.16 a kWh."""

from datetime import datetime

import numpy as np
import pytest

import cosim
from cosim.studies.running.run import static_inputs
from tests.support import ENGINE

PEAK = datetime(2018, 7, 17, 16)
MONTHLY = {"demand": [{"rate": 9, "system_peaks": [PEAK]}]}
YEARLY = {"capacity_tag": [{"rate": 9, "system_peaks": [PEAK]}]}


def july(sites, tariff, loads=None, **sections):
    loads = {"electric_kw": [100] * 744} | (loads or {})
    return sites.static(loads, start="2018-07-01", tariff={"energy": [{"rate": 0.1}]} | tariff, **sections)


@pytest.mark.parametrize(
    ("tariff", "strategy", "hours"),
    [(MONTHLY, "perfect", 1), (YEARLY, "perfect", 1), (YEARLY, "stochastic", 9)]
    + [(MONTHLY, strategy, 9) for strategy in ("stochastic", "threshold", "economic", "make-or-buy")],
)
def test_the_generator_runs_in_more_hours_than_count(sites, tariff, strategy, hours):
    result = cosim.run(july(sites, tariff, generator=[ENGINE]), strategy=strategy)
    assert result.timeseries["generator_kw"][PEAK] == pytest.approx(100)
    assert result.summary["savings"] == pytest.approx(900 - hours * 100 * 0.06)


@pytest.mark.parametrize("strategy", ["stochastic", "threshold"])
@pytest.mark.slow
def test_a_battery_cannot_know_which_hour_of_an_alert_counts(sites, strategy):
    alerts = {"times": [datetime(2018, 7, day, hour) for day in (5, 17) for hour in (15, 16, 17)]}
    battery = {"capacity_kwh": 150, "discharge_kw": 50, "charge_efficiency": 0.9, "discharge_efficiency": 1}
    kw = cosim.run(july(sites, MONTHLY | {"alerts": alerts}, battery=battery), strategy=strategy).timeseries[
        "battery_kw"
    ]
    assert kw[alerts["times"]].tolist() == pytest.approx([50] * 6, abs=0.01)


def test_a_peak_that_no_alert_called_is_missed(sites):
    site = july(sites, MONTHLY | {"alerts": {"times": [datetime(2018, 7, 5, 16)]}}, generator=[ENGINE])
    assert cosim.run(site).summary["savings"] == pytest.approx(-6)


def test_false_alerts_fall_on_hot_days_and_none_is_known_early(sites):
    outdoor_c = np.repeat([45 if day in (10, 24) else 20 for day in range(1, 32)], 24)
    case = static_inputs(july(sites, MONTHLY, {"outdoor_c": outdoor_c})).case
    assert set(case.timeline.index[case.rates.alert_price > 0].day) == {10, 17, 24}
    assert case.rates.alert_price.max() == pytest.approx(1)
    assert [np.count_nonzero(case.announced_alerts(step, 744)) for step in (9 * 24 - 1, 9 * 24)] == [0, 3]
