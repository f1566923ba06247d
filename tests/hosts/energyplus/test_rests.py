"""The engine runs on while the plant rests, and nothing shows it but the time."""

import pandas as pd
import pytest

import cosim
from cosim.control.stochastic import Stochastic
from cosim.hosts.energyplus.engine import Session
from tests.support import CHP, ROOT, Fixed, column

# Cheap power at night, so that the unit rests then.
GAS = {"price_per_kwh": 0.04}
FAILING = CHP | {"availability": 0.6, "mean_outage_hours": 1}


class NeverRests(Stochastic):
    def promised_rest_hours(self, observation):
        return 0.0


@pytest.fixture
def holds(monkeypatch):
    """For how many steps each command to the engine holds."""
    counts, write = [], Session.write
    monkeypatch.setattr(
        Session, "write", lambda self, values, steps=1: (counts.append(steps), write(self, values, steps))
    )
    return counts


@pytest.mark.parametrize(
    ("season", "equipment", "rests"),
    [
        (
            "summer",
            {"absorption_chiller": {"capacity_kw": 60}, "curtailment": [{"kw": 10, "max_hours_per_month": 2}]},
            True,
        ),
        ("winter", {}, True),
        ("summer", {"pv": {"capacity_kw": 200, "weather": str(ROOT / "weather" / "summer.epw")}}, True),
        ("winter", {"hot_water_tank": {"capacity_kwh": 200, "loss_per_hour": 0.05}}, False),
    ],
)
def test_rests_change_no_result(sites, holds, season, equipment, rests):
    site = sites.building(season=season, days=(2, 4), generator=[FAILING], gas=GAS, **equipment)
    stepwise = cosim.run(site, NeverRests()).timeseries
    assert set(holds) == {1}
    pd.testing.assert_frame_equal(cosim.run(site).timeseries, stepwise, check_exact=True)
    assert max(holds) == (4 if rests else 1)
    assert stepwise.generator_kw.any()


def test_a_subclass_that_changes_commands_is_obeyed_within_the_hour(sites):
    class Tested(Stochastic):
        def observe(self, observation):
            command = super().observe(observation)
            is_test = (observation.time.hour, observation.time.minute) == (7, 30)
            return cosim.Command(generator_kw=10) if is_test else command

    site = sites.building(days=(3, 3), generator=[CHP | {"min_load": 0.1}], gas={"price_per_kwh": 0.2})
    assert column(cosim.run(site, Tested()), "generator_kw")[28:32] == [0, 0, 10, 0]


def test_a_controller_that_promises_a_rest_still_sees_every_step(sites, holds):
    class Mornings(Fixed):
        def promised_rest_hours(self, observation):
            return 100 if observation.time.hour >= 12 else 0

    controller = Mornings(lambda seen: cosim.Command(generator_kw=10 * (seen.time.hour in (10, 11))))
    result = cosim.run(sites.building(days=(3, 3), generator=[CHP | {"min_load": 0.1}]), controller)
    assert column(result, "generator_kw") == [0] * 40 + [10] * 8 + [0] * 48
    assert holds == [1] * 48 + [48]
    assert len(controller.seen) == 96
