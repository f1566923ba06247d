"""Each rule, worked by hand. Generating costs 0.16 a kWh; with all its heat used for heating, 0.06."""

import pytest

import cosim
from cosim.control.strategies import CAUSAL
from tests.support import CHP, ENGINE, column

HEATER = ENGINE | {"heat_to_power": 2}
FREE = {"energy": [{"rate": 0}]}
CHEAP = {"energy": [{"rate": 0.1}]}
RULES = ["economic", "threshold", "make-or-buy", "load-following", "heat-following", "schedule"]


@pytest.fixture
def generated(sites):
    def run(strategy, loads, name="generator_kw", **sections):
        return column(cosim.run(sites.static(loads, **sections), strategy=strategy), name)

    return run


def test_load_following_stops_at_the_load_and_below_minimum(generated):
    unit = ENGINE | {"min_load": 0.5}
    assert generated("load-following", [40, 70, 300], generator=[unit], tariff=CHEAP | {"sell_rate": 1}) == [0, 70, 100]
    assert generated("load-following", [70, 120, 300], generator=[unit | {"count": 2}]) == [70, 120, 200]


def test_heat_following_counts_the_absorbers_heat(generated):
    loads = {"electric_kw": 300, "heating_kw": [20, 80, 80], "cooling_kw": [0, 0, 70]}
    assert generated(
        "heat-following", loads, generator=[HEATER | {"min_load": 0.2}], absorption_chiller={"capacity_kw": 99}
    ) == [0, 40, 90]


def test_schedule(generated):
    assert generated("schedule", [150] * 4, generator=[ENGINE], control={"schedule": "01:00-03:00"}) == [0, 100, 100, 0]
    with pytest.raises(cosim.InputError, match=r"Set control\.schedule"):
        generated("schedule", [1, 1])


def test_threshold_finds_where_shaving_stops_paying(generated):
    # At 0.06 a kWh, a kW off the 400s costs 0.06; off the 350s too, 0.3; the charge is 0.2.
    assert generated(
        "threshold", [400] + [350] * 4, generator=[ENGINE], tariff=CHEAP | {"demand": [{"rate": 0.2}]}
    ) == [50, 0, 0, 0, 0]


def test_economic_demand_reduction_with_a_rising_threshold(generated, sites):
    # The history's daily maximum is 250, so the threshold starts at 150. The 280 lifts it to 180.
    sections = {"tariff": CHEAP | {"demand": [{"rate": 10}]}, "forecast": {"history": sites.load_file([250] * 24)}}
    assert generated("economic", [140, 200, 280, 200, 170], generator=[ENGINE], **sections) == [0, 50, 100, 20, 0]


def test_economic_takes_the_next_threshold_from_the_last_month(generated):
    # July's daily maxima are 300 and 200, so August starts at 250 − 100.
    loads, tariff = [300] * 24 + [200] * 24 + [160, 140], CHEAP | {"demand": [{"rate": 10}]}
    assert generated("economic", loads, start="2018-07-30", generator=[ENGINE], tariff=tariff)[-2:] == [10, 0]


def test_economic_demand_shifting(generated):
    """The maximum of 200 falls on-peak. Off-peak, the import is let pass it, though generating is cheaper; once is enough."""
    tariff = {
        "energy": [{"rate": 0.2}],
        "demand": [{"rate": 5}, {"rate": 20, "hours": "00:00-01:00", "at_maximum": True}],
    }
    assert generated("economic", [300, 150, 260, 260], "grid_kw", generator=[ENGINE], tariff=tariff) == [
        200,
        50,
        201,
        160,
    ]


def test_economic_electric_replacement(generated):
    loads = {"electric_kw": 150, "price_per_kwh": [0.165, 0.175]}
    assert generated("economic", loads, generator=[ENGINE | {"om_per_kwh": 0.01}], tariff=FREE) == [0, 100]


def test_economic_electric_and_thermal_replacement(generated):
    # At the minimum of 50 kW, with h kW of heat used, 8 − 0.05 h must be under 5: h above 60.
    loads = {"electric_kw": 150, "heating_kw": [0, 50, 70, 140, 400]}
    assert generated("economic", loads, generator=[HEATER | {"min_load": 0.5}]) == [0, 0, 50, 70, 100]


def test_make_or_buy_runs_flat_out_or_not_at_all(generated):
    # 16 against 10 + 0.05 h: h above 120.
    assert generated("make-or-buy", {"electric_kw": 150, "heating_kw": [110, 130]}, generator=[HEATER]) == [0, 100]


def test_make_or_buy_prefers_the_better_use_of_heat(generated):
    # Heat is worth 0.05 in heating, and 0.7 / 5 of the price in cooling: the price must be above 0.357.
    loads = {"electric_kw": 400, "heating_kw": 150, "cooling_kw": 300, "price_per_kwh": [0.35, 0.36]}
    sections = {"generator": [HEATER], "absorption_chiller": {"capacity_kw": 300}, "tariff": FREE}
    assert generated("make-or-buy", loads, "absorption_cooling_kw", **sections) == [35, 140]


def test_make_or_buy_allows_for_the_chiller_power_that_it_saves(generated):
    # x + 1.4 x / 5 = 96
    sections = {"generator": [HEATER], "absorption_chiller": {"capacity_kw": 300}, "tariff": {"energy": [{"rate": 1}]}}
    assert generated("make-or-buy", {"electric_kw": [96], "cooling_kw": 300}, **sections) == [75]


def test_make_or_buy_starts_the_absorber_only_for_four_forecast_hours(generated):
    cooling_kw = [0, 50, 50, 50, 0, 50, 50, 50, 50, 0, 0, 0, 0]
    chiller = {"capacity_kw": 100, "min_load": 0.25, "min_run_hours": 4}
    sections = {"generator": [HEATER], "absorption_chiller": chiller, "tariff": {"energy": [{"rate": 1}]}}
    expected = [0] * 5 + [50] * 4 + [0] * 4
    assert (
        generated("make-or-buy", {"electric_kw": 300, "cooling_kw": cooling_kw}, "absorption_cooling_kw", **sections)
        == expected
    )


@pytest.mark.parametrize(("rate", "expected"), [(0.07, [100, 0]), (0.05, [0, 0])])
def test_make_or_buy_overrides_a_loss_below_the_demand_charge(generated, rate, expected):
    tariff = CHEAP | {"demand": [{"rate": rate, "hours": "00:00-01:00"}]}
    assert generated("make-or-buy", [150, 150], generator=[ENGINE], tariff=tariff) == expected


def test_make_or_buy_adds_an_all_hours_charge_to_the_dearest_block(generated):
    # Running loses 0.06 a kWh. Only 0.04 + 0.03 is more; 0.035 + 0.03 would be too, if it were added there.
    blocks = [{"rate": 0.04, "hours": "00:00-01:00"}, {"rate": 0.035, "hours": "01:00-02:00"}]
    tariff = CHEAP | {"demand": [*blocks, {"rate": 0.03}]}
    assert generated("make-or-buy", [150] * 3, generator=[ENGINE], tariff=tariff) == [100, 0, 0]
    tariff = CHEAP | {"demand": [blocks[0], {"rate": 10}]}
    assert generated("make-or-buy", [150] * 3, generator=[ENGINE], tariff=tariff) == [100, 0, 0]


@pytest.mark.parametrize(("rate", "expected"), [(0.05, [0] * 4), (0.2, [0, 100, 0, 0]), (10, [0, 100, 100, 0])])
def test_make_or_buy_with_no_block_runs_in_the_highest_hours_that_pay(generated, rate, expected):
    # Each hour loses 6. The first takes 80 kW off the peak, the second 20, and any more nothing.
    tariff = CHEAP | {"demand": [{"rate": rate}]}
    assert generated("make-or-buy", [150, 300, 220, 150], generator=[ENGINE], tariff=tariff) == expected


@pytest.mark.parametrize("strategy", RULES)
@pytest.mark.slow
def test_each_rule_runs_in_closed_loop(sites, strategy):
    assert strategy in CAUSAL
    plant = {"generator": [CHP], "absorption_chiller": {"capacity_kw": 80}, "control": {"schedule": "09:00-18:00"}}
    result = cosim.run(sites.building(days=(2, 3), **plant), strategy=strategy)
    summary, running_kw = result.summary, result.timeseries["generator_kw"][lambda kw: kw > 0]
    assert running_kw.between(CHP["min_load"] * CHP["capacity_kw"] - 1e-6, CHP["capacity_kw"] + 1e-6).all()
    assert summary["savings"] > 1000
    assert summary["export_kwh"] < 1e-3 * summary["generator_kwh"]
