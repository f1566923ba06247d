"""The rules' battery, by hand. Each day draws 100 kW, and 200 kW from 12:00 to 14:00; 60 kWh hold that to 170."""

import json
from datetime import date

import numpy as np
import pytest

import cosim
from cosim.control.import_limits import Pool, lowest_limits_kw
from cosim.control.strategies import CAUSAL
from tests.support import ENGINE, FLAT, SHARED, needs_shared, office_loads

DAY = [100] * 12 + [200] * 2 + [100] * 10
BATTERY = {"capacity_kwh": 60, "charge_kw": 50, "discharge_kw": 50}
DEMAND = FLAT | {"demand": [{"rate": 10}]}
SECOND_WEEK = {"start": date(2018, 7, 9), "end": date(2018, 7, 15)}
RULES = ["threshold", "economic", "make-or-buy", "load-following", "heat-following", "schedule"]


def near(expected):
    return pytest.approx(expected, abs=0.1)


@pytest.fixture
def site(sites):
    def make(loads=DAY * 14, **sections):
        usual = {"tariff": DEMAND, "battery": BATTERY, "period": SECOND_WEEK, "control": {"schedule": "09:00-18:00"}}
        return sites.static(loads, **usual | sections)

    return make


def grid_kw(site, strategy="threshold"):
    return cosim.run(site, strategy=strategy).timeseries["grid_kw"].to_numpy()


@pytest.mark.parametrize("strategy", RULES)
def test_it_charges_below_the_limit_and_discharges_above(site, strategy):
    grid = grid_kw(site(), strategy)
    assert grid[:24] == near([150, 110, *[100] * 10, 170, 170, 150, 110, *[100] * 8])
    assert grid.max() == near(170)


def test_it_waits_for_cheap_hours_that_come_in_time(site):
    tariff = DEMAND | {"energy": [{"rate": 0.1, "hours": "03:00-06:00"}, {"rate": 0.2}]}
    assert grid_kw(site(tariff=tariff))[:48] == near([100, 100, 100, 150, 110, *[100] * 7, 170, 170, *[100] * 10] * 2)


def test_it_does_not_wait_for_cheap_hours_after_the_peak(site):
    tariff = DEMAND | {"energy": [{"rate": 0.1, "hours": "20:00-24:00"}, {"rate": 0.2}]}
    assert grid_kw(site(tariff=tariff))[:24] == near([150, 110, *[100] * 10, 170, 170, *[100] * 6, 150, 110, 100, 100])


def test_a_time_of_use_charge_is_shaved_in_its_own_hours(site):
    days = grid_kw(site(tariff=FLAT | {"demand": [{"rate": 10, "hours": "16:00-20:00"}]})).reshape(-1, 24)
    assert days[:, 16:20].max() == near(100 - 60 / 4)
    assert days[:, 12] == near([200] * 7)


def test_two_charges_are_held_at_once(site):
    tariff = FLAT | {"demand": [{"rate": 10}, {"rate": 5, "hours": "18:00-22:00"}]}
    days = grid_kw(site(tariff=tariff)).reshape(-1, 24)
    assert (days.max(), days[:, 18:22].max()) == near((170, 85))


def test_a_daily_charge_has_a_limit_for_each_kind_of_day(site):
    week = DAY * 5 + [kw - 40 for kw in DAY] * 2
    days = grid_kw(site(week * 2, tariff=FLAT | {"demand": [{"rate": 1, "per": "day"}]})).reshape(-1, 24)
    assert days.max(axis=1) == near([170] * 5 + [130] * 2)


@pytest.mark.parametrize("control_minutes", [15, 60])
def test_any_step_length(site, control_minutes):
    quarters = site(np.repeat(DAY * 14, 4), minutes=15, control={"step_minutes": control_minutes})
    assert grid_kw(quarters).max() == near(170)


def test_several_batteries_empty_together(site):
    # Neither gives 30 kW alone, so the small one must last to the end.
    batteries = [{"capacity_kwh": 20, "discharge_kw": 12}, {"capacity_kwh": 40, "discharge_kw": 24}]
    assert grid_kw(site(battery=batteries)).max() == near(170)


def test_losses_raise_the_limit(site):
    assert grid_kw(site(battery=BATTERY | {"discharge_efficiency": 0.8})).max() == near(200 - 48 / 2)


@pytest.mark.parametrize("strategy", ["threshold", "economic", "make-or-buy", "load-following", "schedule"])
def test_it_shaves_what_the_generator_leaves(site, strategy):
    assert grid_kw(site(generator=[ENGINE | {"capacity_kw": 40}]), strategy).max() == near(200 - 40 - 30)


def test_spare_sun_is_stored_even_in_dear_hours(site):
    loads = {"electric_kw": DAY * 14, "pv_kw": ([0] * 15 + [130] + [0] * 8) * 14}
    tariff = DEMAND | {"energy": [{"rate": 0.1, "hours": "03:00-06:00"}, {"rate": 0.2}]}
    result = cosim.run(site(loads, tariff=tariff, pv={"capacity_kw": 130}), strategy="threshold")
    assert result.timeseries["pv_kw"].iloc[15] == near(130)


def test_a_higher_day_raises_the_limit_before_the_battery_is_spent(site):
    # 40 kW more at noon is expected to be 36 an hour later: (240 + 236 − 60) / 2 = 208. The last 28 kWh leave 212.
    loads = DAY * 7 + DAY[:12] + [240, 240] + DAY[14:] + DAY * 6
    assert grid_kw(site(loads))[12:14] == near([208, 212])


def test_it_sees_only_the_past(site):
    later = [kw * 3 for kw in DAY]
    assert grid_kw(site(DAY * 9 + later * 5))[:48].tolist() == grid_kw(site())[:48].tolist()


def test_a_history_of_last_year_gives_the_same_season(site, sites):
    history = sites.load_file(DAY * 14 + [kw * 3 for kw in DAY] * 60, start="2017-06-26")
    assert grid_kw(site(DAY * 7, start="2018-07-09", forecast={"history": history})).max() == near(170)


def test_with_no_earlier_days_the_forecast_stands_in(site):
    assert grid_kw(site(DAY * 7, start="2018-07-09")).max() == near(170)


def test_with_no_demand_charge_it_warns(site):
    summary = cosim.run(site(tariff=FLAT), strategy="threshold").summary
    assert any("never charges [battery]" in warning for warning in summary["warnings"])


def test_refilling_between_two_peaks_counts():
    # Each peak needs 200 − L. Between them, half of L − 100 comes back: 2 (200 − L) = 50 + (L − 100) / 2.
    pool, load_kw = Pool(50, 100, 100, round_trip=0.5, loss_kw=0), np.array([[200.0, 100, 200]])
    limits_kw = lowest_limits_kw(pool, 50, load_kw, np.ones(3), np.ones(1), np.ones((1, 3), dtype=bool), np.zeros(1))
    assert limits_kw.item() == near(160)


class Restarted(cosim.Controller):
    """Hands over to a new rule every seven hours, through JSON, with only the `kept` keys if there are any."""

    def __init__(self, strategy, kept=()):
        self.make, self.kept, self.rule = CAUSAL[strategy], kept, None

    def observe(self, observation):
        if observation.state.seconds % (7 * 3600) == 0:
            before, self.rule = self.rule, self.make()
            self.rule.start(self.case)
            if before:
                state = json.loads(json.dumps(before.get_state(), allow_nan=False))
                state["memory"] = {k: v for k, v in state["memory"].items() if not self.kept or k in self.kept}
                self.rule.set_state(state)
        return self.rule.observe(observation)


@pytest.mark.parametrize(("strategy", "released"), [("threshold", ["limit_kw"]), ("make-or-buy", [])])
def test_saved_states_restore_exactly_and_earlier_ones_run(site, strategy, released):
    office = site(office_loads(14), generator=[ENGINE | {"capacity_kw": 20}])
    whole = cosim.run(office, strategy=strategy)
    assert cosim.run(office, Restarted(strategy)).timeseries.equals(whole.timeseries)
    earlier = cosim.run(office, Restarted(strategy, ["month", "adder", "gas_price", *released])).summary
    assert earlier["peak_kw"] < earlier["baseline_peak_kw"] - 20


@pytest.mark.slow
def test_it_shaves_in_closed_loop(sites):
    summary = cosim.run(sites.building(battery=BATTERY), strategy="threshold").summary
    assert summary["charged_peak_kw"] < summary["baseline_charged_peak_kw"]


@needs_shared
@pytest.mark.slow
def test_a_metered_year_agrees_with_an_independent_rule():
    summary = cosim.run(SHARED / "suite" / "b111_fpl_battery.toml", strategy="threshold").summary
    assert summary["savings"] == pytest.approx(5080, rel=0.03)


SUNNY = {"electric_kw": [20] * 24 * 3, "pv_kw": ([0] * 10 + [45] * 4 + [0] * 10) * 3}
ARRAY = {"capacity_kw": 45, "column_capacity_kw": 45}


@pytest.mark.parametrize("keys", [{}, {"import_limit_kw": 50}, {"demand": [{"rate": 1, "hours": "11:00-13:00"}]}])
@pytest.mark.parametrize("strategy", ["load-following", "economic"])
def test_stored_sun_is_used(sites, strategy, keys):
    """Each day leaves 100 kWh, which the battery takes and the evening uses. The sun itself gives the load 80."""
    site = sites.static(SUNNY, tariff=FLAT | keys, pv=ARRAY, battery={"capacity_kwh": 100})
    summary = cosim.run(site, strategy=strategy).summary
    assert summary["grid_kwh"] == pytest.approx(3 * (480 - 80 - 100))


def test_sun_that_sells_at_the_buying_price_is_not_stored(sites):
    battery = {"capacity_kwh": 100, "charge_efficiency": 0.9}
    site = sites.static(SUNNY, tariff=FLAT | {"sell_rate": 0.1}, pv=ARRAY, battery=battery)
    assert cosim.run(site, strategy="load-following").summary["export_kwh"] == pytest.approx(300)


def test_sun_is_not_stored_where_wear_costs_more_than_it_gains(sites):
    battery = {"capacity_kwh": 100, "om_per_kwh": 0.05}
    site = sites.static(SUNNY, tariff=FLAT | {"sell_rate": 0.08}, pv=ARRAY, battery=battery)
    assert cosim.run(site, strategy="load-following").summary["export_kwh"] == pytest.approx(300)
