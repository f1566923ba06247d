"""A case for each constraint, small enough to solve on paper. Generating costs 0.16 a kWh unless stated."""

import pytest

import cosim
from tests.support import ENGINE, column

FREE = {"energy": [{"rate": 0}]}
DEMAND = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]}
HEATER = ENGINE | {"heat_to_power": 2}


@pytest.fixture
def priced(sites):
    """Best dispatch against hourly prices, for a load of 100 kW unless given."""

    def solve(prices, loads=None, **sections):
        return sites.best({"electric_kw": 100, "price_per_kwh": prices} | (loads or {}), **{"tariff": FREE} | sections)

    return solve


def test_the_generator_runs_where_it_is_cheaper(priced):
    result = priced([0.15, 0.17], generator=[ENGINE])
    assert column(result, "generator_kw") == [0, 100]
    assert result.summary["cost"]["total"] == pytest.approx(15 + 16)


def test_no_load_fuel_makes_part_load_dearer(priced):
    # Fuel at 50 kW is 400 · (0.2 + 0.8 · 0.5) = 240 kW, or 0.192 a kWh.
    result = priced([0.19, 0.195, 0.19], {"electric_kw": [50, 50, 100]}, generator=[ENGINE | {"no_load_fuel": 0.2}])
    assert column(result, "gas_kw") == [0, 240, 400]


def test_minimum_load_keeps_it_off_when_it_would_export(priced):
    result = priced([1, 1], {"electric_kw": [49, 51]}, generator=[ENGINE | {"min_load": 0.5}])
    assert column(result, "generator_kw") == [0, 51]


def test_it_follows_the_heat_load_when_only_that_pays(sites):
    # With its heat used, a kWh costs 0.16 − 2 · 0.04 / 0.8 = 0.06.
    result = sites.best({"electric_kw": 100, "heating_kw": [0, 80, 500]}, generator=[HEATER])
    assert column(result, "generator_kw") == [0, 40, 100]
    assert column(result, "recovered_heat_kw") == [0, 80, 200]
    assert column(result, "gas_kw") == [0, 160, 400 + 300 / 0.8]


def test_recovered_heat_saves_power_where_heating_is_electric(sites):
    boiler = {"electric_share": 1, "electric_cop": 2}
    result = sites.best({"electric_kw": [300], "heating_kw": 120}, generator=[HEATER], boiler=boiler)
    assert (column(result, "generator_kw"), column(result, "grid_kw"), column(result, "gas_kw")) == ([60], [180], [240])


def test_peak_shaving_stops_where_the_outage_sets_the_peak(sites):
    loads = {"electric_kw": [200, 170, 150], "generator_available": [1, 1, 0]}
    assert column(sites.best(loads, tariff=DEMAND, generator=[ENGINE]), "generator_kw") == [50, 20, 0]


def test_the_cheaper_of_two_generators_goes_first(priced):
    units = [ENGINE | {"name": "old"}, ENGINE | {"name": "new", "efficiency": 0.4}]
    result = priced([0.12, 0.2], {"electric_kw": 150}, generator=units)
    assert (column(result, "generator_old_kw"), column(result, "generator_new_kw")) == ([0, 50], [100, 100])


def test_start_cost_bridges_a_cheap_hour_only_if_that_is_cheaper(priced):
    # Running through the cheap hour loses 100 · 0.06 = 6.
    for start_cost, expected in (7, [100, 100, 100]), (5, [100, 0, 100]):
        unit = ENGINE | {"min_load": 1, "start_cost": start_cost}
        assert column(priced([0.5, 0.1, 0.5], generator=[unit]), "generator_kw") == expected


def test_minimum_up_time(priced):
    unit = ENGINE | {"min_load": 0.5, "min_up_hours": 3}
    assert column(priced([0.05, 0.5, 0.1, 0.1, 0.1], generator=[unit]), "generator_kw") == [0, 100, 50, 50, 0]


def test_an_outage_ends_a_minimum_run(priced):
    unit = ENGINE | {"min_load": 0.5, "min_up_hours": 3}
    result = priced([0.5, 0.1, 0.1], {"generator_available": [1, 0, 1]}, generator=[unit])
    assert column(result, "generator_kw") == [100, 0, 0]


def test_minimum_down_time(priced):
    unit = ENGINE | {"min_load": 0.5, "min_down_hours": 2}
    assert column(priced([0.5, 0.1, 0.5, 0.1, 0.1, 0.5], generator=[unit]), "generator_kw") == [100, 50, 100, 0, 0, 100]


def test_ramp_limit(priced):
    unit = ENGINE | {"ramp_kw_per_hour": 40}
    assert column(priced([0.1, 0.1, 0.1, 1, 0.1, 0.1, 0.1], generator=[unit]), "generator_kw") == [
        0,
        20,
        60,
        100,
        60,
        20,
        0,
    ]


def test_maintenance_and_allowed_hours(priced):
    unit = ENGINE | {
        "allowed_hours": "01:00-04:00",
        "maintenance": {"start": "2018-07-02T02:00", "end": "2018-07-02T02:30"},
    }
    assert column(priced([1] * 5, generator=[unit]), "generator_kw") == [0, 100, 0, 100, 0]


@pytest.mark.parametrize(
    ("limit", "start", "expected"),
    [
        ({"max_hours_per_month": 1}, "2018-07-31 22:00", [0, 100, 0, 100]),
        ({"max_hours_per_year": 1}, "2018-07-31 22:00", [0, 0, 0, 100]),
        ({"max_hours_per_year": 1}, "2018-12-31 22:00", [0, 100, 0, 100]),
        ({"max_fuel_kwh_per_month": 600}, "2018-07-31 22:00", [50, 100, 50, 100]),
        ({"max_fuel_kwh_per_year": 600}, "2018-07-31 22:00", [0, 0, 50, 100]),
    ],
)
def test_run_hours_and_fuel_go_to_the_dearest_hours(priced, limit, start, expected):
    assert column(priced([0.2, 0.3, 0.4, 0.5], start=start, generator=[ENGINE | limit]), "generator_kw") == expected


def test_the_sixty_percent_rule(priced):
    # With heat, 100 kWh gives 300 useful from 400: 60 to spare. Without, each kWh is 0.6 · 4 − 1 = 1.4 short.
    result = priced([1, 1], {"heating_kw": [200, 0]}, generator=[HEATER], chp_efficiency={"per": "month"})
    assert column(result, "generator_kw") == [100, pytest.approx(60 / 1.4, abs=1e-3)]
    assert result.summary["chp_efficiency"] == pytest.approx(0.6)


CARBON = {"grid_kg_per_kwh": 1.0, "gas_kg_per_kwh": 0.2}  # generating emits 0.8 kg a kWh


def test_a_carbon_cap_is_met_where_that_is_cheapest(priced):
    result = priced([0.1, 0.15], generator=[ENGINE], carbon=CARBON | {"cap_kg_per_month": 190})
    assert column(result, "generator_kw") == [0, 50]
    assert (result.summary["emissions_kg"], result.summary["baseline_emissions_kg"]) == pytest.approx((190, 200))
    assert result.summary["missed_limits"] == []


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_a_cap_that_cannot_be_met_is_reported_with_the_amount(sites, strategy):
    site = sites.static([100, 100], generator=[ENGINE], carbon=CARBON | {"cap_kg_per_year": 150})
    with pytest.warns(cosim.CosimWarning, match="emissions a year was missed by 10.0 kg CO2"):
        missed = cosim.run(site, strategy=strategy).summary["missed_limits"]
    assert missed == [{"limit": "emissions a year", "period": "2018", "missed_by": pytest.approx(10), "unit": "kg CO2"}]


def test_a_carbon_price_with_hourly_factors(priced):
    # At 100 a tonne, generating costs 0.16 + 0.08, and buying 0.15 + 0.05 or 0.15 + 0.10.
    result = priced(
        [0.15, 0.15], {"grid_kg_per_kwh": [0.5, 1.0]}, generator=[ENGINE], carbon=CARBON | {"price_per_tonne": 100}
    )
    assert column(result, "generator_kw") == [0, 100]
    assert result.summary["cost"]["carbon"] == pytest.approx(13)


def test_absorption_cooling_is_limited_by_heat_load_and_size(priced):
    chiller = {"capacity_kw": 120, "cop": 0.7}
    loads = {"electric_kw": [300, 300, 64], "cooling_kw": [50, 500, 100]}
    result = priced([1, 1, 1], loads, generator=[HEATER], absorption_chiller=chiller)
    # In the last hour g + 1.4 g / 5 = 64.
    assert column(result, "absorption_cooling_kw") == [50, 120, 70]
    assert column(result, "grid_kw") == [190, 176, 0]


def test_absorption_minimum_load_and_parasitic_power(priced):
    chiller = {"capacity_kw": 100, "min_load": 0.5, "parasitic_kw": 3, "parasitic_per_kw": 0.05}
    result = priced(
        [1, 1], {"electric_kw": 300, "cooling_kw": [40, 100]}, generator=[HEATER], absorption_chiller=chiller
    )
    assert column(result, "grid_kw") == [200, 200 - 20 + 3 + 5]


def test_absorption_minimum_run_keeps_the_generator_on(priced):
    chiller = {"capacity_kw": 140, "min_load": 0.5, "min_run_hours": 2}
    loads = {"electric_kw": 300, "cooling_kw": 200}
    assert column(priced([1, 0.05, 0.05], loads, generator=[HEATER], absorption_chiller=chiller), "generator_kw") == [
        100,
        50,
        0,
    ]


def test_battery_arbitrage_with_losses_and_limits(priced):
    battery = {"capacity_kwh": 80, "charge_kw": 60, "charge_efficiency": 0.8, "discharge_efficiency": 0.5}
    result = priced([0.1, 0.11, 1], battery=battery)
    assert (column(result, "battery_kw"), column(result, "battery_kwh")) == ([-60, -40, 40], [48, 80, 0])


def test_a_battery_never_burns_energy_by_flowing_both_ways(priced):
    result = priced(
        [-1, -1], battery={"capacity_kwh": 10, "charge_kw": 50, "discharge_kw": 50, "charge_efficiency": 0.5}
    )
    assert result.summary["cost"]["total"] == pytest.approx(-220)
    assert result.summary["solver"]["objective"] == pytest.approx(-220)


def test_a_hot_tank_carries_heat_forward_and_loses_some(priced):
    tank = {"capacity_kwh": 150, "loss_per_hour": 0.2}
    result = priced([1, 0.01], {"heating_kw": [0, 500]}, generator=[HEATER], hot_water_tank=tank)
    assert (column(result, "hot_tank_kwh"), column(result, "recovered_heat_kw")) == ([150, 0], [0, 120])


def test_a_chilled_tank_moves_chiller_work(priced):
    sections = {"chilled_water_tank": {"capacity_kwh": 500}, "chiller": {"cop": 5, "capacity_kw": 200}}
    result = priced([0.1, 1], {"cooling_kw": [50, 200]}, **sections)
    assert (column(result, "chilled_tank_kw"), column(result, "grid_kw")) == ([-150, 150], [130, 70])


@pytest.mark.parametrize("heating_kw", [[150, 0], [0, 150]])
def test_the_daily_heat_balance_works_in_both_directions(priced, heating_kw):
    prices = [0.01 if kw else 1 for kw in heating_kw]
    result = priced(prices, {"heating_kw": heating_kw}, generator=[HEATER], control={"heat_balance": "daily"})
    assert column(result, "recovered_heat_kw") == heating_kw
    assert result.summary["gas_kwh"] == pytest.approx(400)


def test_the_daily_heat_balance_ends_at_midnight(priced):
    sections = {"generator": [HEATER], "control": {"heat_balance": "daily"}, "start": "2018-07-02 23:00"}
    assert column(priced([1, 0.01], {"heating_kw": [0, 150]}, **sections), "recovered_heat_kw") == [0, 0]


def test_pv_is_spilled_unless_the_tariff_buys_it(sites):
    loads, pv = {"electric_kw": [100, 100], "pv_kw": [60, 160]}, {"capacity_kw": 200}
    assert column(sites.best(loads, pv=pv), "grid_kw") == [40, 0]
    sold = sites.best(loads, pv=pv, tariff={"energy": [{"rate": 0.1}], "sell_rate": 0.05, "export_limit_kw": 50})
    assert column(sold, "grid_kw") == [40, -50]
    assert sold.summary["savings"] == pytest.approx(16 + 2.5)


def test_a_pv_column_is_scaled_from_its_own_rating(sites):
    loads = {"electric_kw": [100, 100], "pv_kw": [8, 4]}
    result = sites.best(loads, pv={"capacity_kw": 50, "column_capacity_kw": 10}, carbon={"price_per_tonne": 50})
    assert column(result, "pv_kw") == [40, 20]
    with pytest.raises(cosim.InputError, match="pv_kw reaches 8 kW"):
        sites.best(loads, pv={"capacity_kw": 1})


def test_the_baseline_tariff_has_its_own_window(sites):
    result = sites.best(
        [400, 0, 0, 0], minutes=15, tariff=DEMAND | {"demand_window_minutes": 60}, baseline_tariff=DEMAND
    )
    assert (result.summary["cost"]["demand"], result.summary["baseline_cost"]["demand"]) == (1000, 4000)


@pytest.mark.parametrize("strategy", ["perfect", "stochastic"])
def test_a_unit_ramps_down_before_a_planned_stop(sites, strategy):
    unit = ENGINE | {"ramp_kw_per_hour": 40, "allowed_hours": "00:00-05:00"}
    site = sites.static([100] * 6, tariff={"energy": [{"rate": 1}]}, generator=[unit])
    assert column(cosim.run(site, strategy=strategy), "generator_kw") == [40, 80, 100, 80, 40, 0]


def test_pv_in_the_load_file_alone_belongs_to_the_baseline(sites):
    result = sites.best({"electric_kw": [100, 100], "pv_kw": [60, 0]})
    assert (column(result, "baseline_grid_kw"), column(result, "electric_kw")) == ([40, 100], [100, 100])


def test_a_sell_rate_above_the_buy_rate_is_no_free_money(sites):
    result = sites.best([60], generator=[ENGINE], tariff={"energy": [{"rate": 0.1}], "sell_rate": 0.2})
    # Generating 100 costs 16 and earns 8; buying 60 costs 6.
    assert result.summary["solver"]["objective"] == pytest.approx(6)


def test_curtailment_is_saved_for_the_highest_hour(sites):
    result = sites.best([100, 180, 100, 200], tariff=DEMAND, curtailment=[{"kw": 50, "max_hours_per_month": 1}])
    assert column(result, "curtailed_kw") == [0, 0, 0, 50]


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"max_episode_hours": 2}, [10, 10, 0, 10, 10]),
        ({"max_episode_hours": 2, "max_episodes_per_month": 1}, [0, 0, 0, 10, 10]),
        ({"cost_per_kwh": 0.35}, [0, 10, 0, 10, 10]),
        ({"cost_per_kwh": 0.35, "cost_per_episode": 2}, [0, 0, 0, 10, 10]),
        ({"allowed_hours": "01:00-03:00"}, [0, 10, 10, 0, 0]),
    ],
)
def test_curtailment_limits_and_costs(priced, limits, expected):
    assert column(priced([0.3, 0.4, 0.1, 0.5, 0.6], curtailment=[{"kw": 10} | limits]), "curtailed_kw") == expected


def test_two_measures_share_the_peaks(sites):
    measures = [
        {"name": "big", "kw": 60, "max_hours_per_month": 1},
        {"name": "small", "kw": 20, "max_hours_per_month": 1},
    ]
    result = sites.best([160, 200, 100], tariff=DEMAND, curtailment=measures)
    assert (column(result, "curtailment_big_kw"), column(result, "curtailment_small_kw")) == ([0, 60, 0], [20, 0, 0])


def test_rescheduled_load_is_made_up_within_its_window(priced):
    load = {"kw": 30, "window_hours": 2, "allowed_hours": "00:00-01:00"}
    result = priced([1, 0.5, 0.3, 0.1], reschedulable=[load])
    assert column(result, "grid_kw") == [70, 100, 130, 100]


def test_nothing_is_put_off_beyond_the_end(priced):
    assert column(priced([0.1, 1], reschedulable=[{"kw": 30, "window_hours": 8}]), "grid_kw") == [100, 100]


def test_a_demand_window_averages_its_steps(sites):
    tariff = DEMAND | {"demand_window_minutes": 60}
    unit = ENGINE | {"capacity_kw": 30}
    result = sites.best([200, 100, 140, 140], minutes=30, tariff=tariff, generator=[unit])
    assert result.summary["peak_kw"] == pytest.approx(120)
    assert result.summary["generator_kwh"] == pytest.approx(30 + 20)


def test_generator_and_curtailment_together_save_more_than_their_sum(sites):
    """The outage hour caps what the generator can shave, and the long plateau caps curtailment."""
    loads = {"electric_kw": [200, 200, 200, 200], "generator_available": [1, 0, 1, 1]}
    tariff = {"energy": [{"rate": 0.16}], "demand": [{"rate": 10}]}
    generator, curtailment = {"generator": [ENGINE]}, {"curtailment": [{"kw": 50, "max_hours_per_month": 1}]}
    savings = [
        sites.best(loads, tariff=tariff, **each).summary["savings"]
        for each in (generator, curtailment, generator | curtailment)
    ]
    assert savings == pytest.approx([0, 8, 508], abs=1e-6)


def test_perfect_says_that_it_cannot_spend_a_budget_up_to_a_failure(sites):
    unit = {"capacity_kw": 100, "efficiency": 0.3, "min_load": 0.5, "min_up_hours": 3, "max_hours_per_month": 1}
    for is_up, count in ([1, 1, 1, 1], 0), ([1, 0, 1, 1], 1):
        result = sites.best({"electric_kw": [100] * 4, "generator_available": is_up}, generator=unit)
        assert sum("before a failure" in note for note in result.summary["solver"]["approximations"]) == count
