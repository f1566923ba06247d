import json

import pandas as pd
import pytest

import cosim
from cosim.control.stochastic import Stochastic
from cosim.control.strategies import CAUSAL
from cosim.studies.running.run import static_inputs
from cosim.system import format1
from tests.support import CHP, ENGINE, OFFICE_TARIFF, PEAK_HOURS, ROOT, SHARED, column, needs_shared, office_loads

PLANT = {
    "tariff": OFFICE_TARIFF,
    "generator": [CHP | {"availability": 0.95}],
    "absorption_chiller": {"capacity_kw": 80},
    "curtailment": [{"kw": 25, "max_hours_per_month": 3}],
}
DECISIONS = ["generator_kw", "absorption_cooling_kw", "curtailed_kw", "grid_kw"]


def savings(site, strategy):
    summary = cosim.run(site, strategy=strategy).summary
    assert summary["solver"]["fallbacks"] == 0
    return summary["savings"]


@needs_shared
def test_yardstick_without_dispatch():
    summary = cosim.run(SHARED / "yardstick" / "office.toml", strategy="none").summary
    assert summary["cost"]["total"] == pytest.approx(886_848.66, abs=0.005)


@needs_shared
@pytest.mark.slow
def test_yardstick_with_perfect_foresight():
    summary = cosim.run(SHARED / "yardstick" / "office.toml", strategy="perfect").summary
    assert summary["cost"]["total"] == pytest.approx(760_903, rel=5e-4)


@needs_shared
@pytest.mark.slow
def test_yardstick_under_uncertainty():
    assert savings(cosim.load_site(SHARED / "yardstick" / "office.toml"), "stochastic") > 0.94 * (886_848.66 - 760_903)


@pytest.mark.parametrize("strategy", ["stochastic", "stochastic-full", "deterministic"])
def test_the_first_small_peak_is_not_chased(sites, strategy):
    # The same day over and over is forecast exactly: hold 300 − 100, and leave the 180s alone.
    day = [100] * 9 + [180] + [100] * 5 + [300] + [100] * 8
    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]}
    site = sites.static(day * 2, tariff=tariff, generator=[ENGINE], control={"scenarios": 2})
    assert column(cosim.run(site, strategy=strategy), "generator_kw") == [100 * (kw == 300) for kw in day * 2]


def test_curtailment_is_not_spread_thinly(sites):
    """Two hours cannot cut three equal peaks, so the generator need hold no lower than 300 − 100."""
    day = [100] * 12 + [300, 190] + [100] * 10
    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]}
    site = sites.static(day * 3, tariff=tariff, generator=[ENGINE], curtailment=[{"kw": 60, "max_hours_per_month": 2}])
    assert cosim.run(site).timeseries["generator_kw"].iloc[13::24].tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    "extra", [{}, {"battery": {"capacity_kwh": 60, "charge_kw": 20, "discharge_kw": 20, "charge_efficiency": 0.9}}]
)
@pytest.mark.slow
def test_the_quick_program_saves_as_much_as_the_full_one(sites, extra):
    history = {"history": sites.load_file(office_loads(28))}
    sections = PLANT | extra | {"generator": [CHP], "forecast": history, "control": {"scenarios": 3}}
    days = [sites.static(office_loads(2, seed=seed)[:42], **sections) for seed in (1, 2)]
    quick, full, best = (
        sum(savings(site, name) for site in days) for name in ("stochastic", "stochastic-full", "perfect")
    )
    assert max(quick, full) <= best + 0.1
    assert quick > full - 0.02 * best


@pytest.mark.parametrize("strategy", sorted(set(CAUSAL) - {"stochastic-full", "none", "table"}))
@pytest.mark.parametrize("change", [{"electric_kw": 400.0}, {"generator_available": 0}])
def test_no_decision_sees_the_future(sites, strategy, change):
    loads = office_loads(5, seed=1).assign(generator_available=1)
    later = loads.copy()
    later.loc[later.index[60] :, list(change)] = list(change.values())
    sections = PLANT | {
        "forecast": {"history": sites.load_file(office_loads(28))},
        "control": {"schedule": "09:00-18:00"},
    }
    one, other = (
        cosim.run(sites.static(each, **sections), strategy=strategy).timeseries[DECISIONS] for each in (loads, later)
    )
    assert one[:60].equals(other[:60])
    assert not one[60:].equals(other[60:])


def test_the_same_seed_gives_the_same_result_and_another_seed_other_outages(sites):
    one, same, other = (
        cosim.run(sites.static(office_loads(), control={"seed": s}, **PLANT)).timeseries for s in (1, 1, 2)
    )
    assert one.equals(same)
    assert not one["generator_available"].equals(other["generator_available"])


@pytest.mark.parametrize("minutes", [60, 15])
def test_state_goes_through_json_into_a_new_controller(sites, minutes):
    class Relay(cosim.Controller):
        def start(self, case):
            self.case, self.inner, self.steps = case, Stochastic(), 0
            self.inner.start(case)

        def observe(self, observation):
            self.steps += 1
            if self.steps % 7 == 0:
                state, self.inner = json.dumps(self.inner.get_state(), allow_nan=False), Stochastic()
                self.inner.start(self.case)
                self.inner.set_state(json.loads(state))
            return self.inner.observe(observation)

    sections = PLANT | {"battery": {"capacity_kwh": 50}, "control": {"step_minutes": 60, "scenarios": 3}}
    site = sites.static(office_loads(3, minutes=minutes), **sections)
    pd.testing.assert_frame_equal(
        cosim.run(site, controller=Relay()).timeseries, cosim.run(site).timeseries, check_exact=True
    )


@pytest.mark.parametrize("strategy", ["stochastic", "stochastic-full", "perfect"])
def test_a_solve_out_of_time_falls_back_counts_and_warns(sites, strategy):
    site = sites.static(office_loads(1), control={"time_limit_seconds": 0}, **PLANT)
    with pytest.warns(cosim.CosimWarning, match="24 steps were decided by the safe rule"):
        result = cosim.run(site, strategy=strategy)
    assert result.summary["solver"]["fallbacks"] == 24
    assert result.summary["savings"] > 0
    assert result.timeseries["grid_kw"].min() >= 0


@pytest.mark.parametrize("strategy", ["stochastic", "stochastic-full"])
def test_risk_aversion_stops_shaving_a_peak_that_the_worst_outcomes_lose(sites, strategy):
    """Shaving costs 0.06 a kW now. It pays on average, but not where the unit is down for the later hour."""
    loads = {"electric_kw": [200, 100, 100, 100, 100, 200], "generator_available": 1}
    sections = {
        "tariff": {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}]},
        "generator": [ENGINE | {"availability": 0.6, "mean_outage_hours": 1}],
    }
    first_kw = [
        column(
            cosim.run(
                sites.static(loads, control={"scenarios": 40, "cvar_weight": weight}, **sections), strategy=strategy
            ),
            "generator_kw",
        )[0]
        for weight in (0, 1)
    ]
    assert first_kw == [100, 0]


def test_risk_aversion_fills_a_battery_for_the_worst_outcomes_with_no_demand_charge(sites):
    """A kWh costs 0.2 now. Later it spares the engine's 0.12, or the grid's 0.5 in the tenth of cases where that is down."""
    loads = {"electric_kw": [0, 100], "generator_available": [1, 1]}
    sections = {
        "tariff": {"energy": [{"rate": 0.5, "hours": "01:00-02:00"}, {"rate": 0.2}]},
        "generator": [ENGINE | {"availability": 0.9, "mean_outage_hours": 0.2, "allowed_hours": "01:00-02:00"}],
        "battery": {"capacity_kwh": 50},
    }

    def charged_kw(strategy):
        each = (sites.static(loads, control={"scenarios": 30, "cvar_weight": weight}, **sections) for weight in (0, 1))
        return [-column(cosim.run(site, strategy=strategy), "battery_kw")[0] for site in each]

    assert charged_kw("stochastic-full") == [0, 50]
    neutral_kw, averse_kw = charged_kw("stochastic")  # its branches are means of scenarios, so it goes part of the way
    assert averse_kw > 1.5 * neutral_kw


@pytest.mark.parametrize("strategy", ["stochastic", "economic"])
def test_risk_aversion_that_can_change_nothing_is_named(sites, strategy):
    site = sites.static([100] * 3, generator=[ENGINE | {"availability": 0.9}], control={"cvar_weight": 0.5})
    with pytest.warns(cosim.CosimWarning, match="cvar_weight changes nothing"):
        cosim.run(site, strategy=strategy)


@pytest.mark.parametrize(
    ("start", "minutes", "step_minutes"),
    [("2019-12-30", 60, 60), ("2020-02-28", 15, 15), ("2018-07-18", 60, 5), ("2018-07-30", 5, 30)],
)
@pytest.mark.slow
def test_odd_periods_and_steps(sites, start, minutes, step_minutes):
    site = sites.static(
        office_loads(3, start, minutes), control={"step_minutes": step_minutes}, **PLANT | {"generator": [CHP]}
    )
    assert savings(site, "stochastic") > 0.85 * savings(site, "perfect") > 0


def test_a_yearly_limit_is_kept_for_the_dear_month(sites):
    tariff = {"energy": [{"rate": 0.5, "months": [7], **PEAK_HOURS}, {"rate": 0.2}]}
    site = sites.static(office_loads(14, "2018-06-24"), tariff=tariff, generator=[ENGINE | {"max_hours_per_year": 30}])
    hours = (cosim.run(site).timeseries["generator_kw"] > 0).resample("MS").sum()
    assert hours.tolist() == [0, 30]


@pytest.mark.parametrize(
    ("per", "minimum", "share"), [("month", 0.65, 0.85), ("year", 0.65, 0.85), ("month", 0.7, 0.75)]
)
@pytest.mark.slow
def test_the_efficiency_rule_holds_under_uncertainty(sites, per, minimum, share):
    """At 70%, shaving the peak takes all the surplus there is, so caution costs more."""
    loads, tariff = office_loads(28, "2018-06-17"), OFFICE_TARIFF | {"energy": [{"rate": 0.2}]}
    site = sites.static(loads, tariff=tariff, generator=[CHP], chp_efficiency={"minimum": minimum, "per": per})
    summary = cosim.run(site).summary
    assert summary["missed_limits"] == []
    assert summary["savings"] > share * savings(site, "perfect")


def test_a_carbon_cap_holds_under_uncertainty(sites):
    sections = {"tariff": OFFICE_TARIFF | {"energy": [{"rate": 0.2}]}, "generator": [CHP]}
    free, idle = (
        cosim.run(sites.static(office_loads(14), **sections), strategy=s).summary for s in ("stochastic", "none")
    )
    site = sites.static(
        office_loads(14), carbon={"cap_kg_per_month": (free["emissions_kg"] + idle["emissions_kg"]) / 2}, **sections
    )
    summary = cosim.run(site).summary
    assert free["emissions_kg"] > idle["emissions_kg"]
    assert summary["missed_limits"] == []
    assert summary["savings"] > 0.9 * savings(site, "perfect")


def test_a_limit_on_episodes_is_not_spent_at_night(sites):
    """Any episode saves a little energy, but a peak-hour one saves more."""
    measure = {"kw": 20, "max_episodes_per_month": 3, "max_episode_hours": 1}
    frame = cosim.run(sites.static(office_loads(10), tariff=OFFICE_TARIFF, curtailment=[measure])).timeseries
    used = frame[frame["curtailed_kw"] > 0]
    assert len(used) == 3
    # Once the last peak hour has passed, what is left may go.
    assert used.loc[:"2018-07-11 17:00", "in_demand_hours"].all()
    assert used["in_demand_hours"].any()


def test_a_peak_is_not_shaved_where_the_minimum_load_costs_more(sites):
    """Cutting 110 kW to 100 gains $200. At $0.06 over the grid, 80 hours cost $48 at 10 kW, but $432 at 90 kW."""
    day = [100] * 9 + [110] * 4 + [100] * 11
    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]}
    site = sites.static(day * 20, tariff=tariff, generator=[ENGINE | {"min_load": 0.9}], control={"scenarios": 2})
    assert cosim.run(site).summary["generator_kwh"] == 0


def test_a_decision_may_ask_for_all_that_there_is(sites):
    class FlatOut(Stochastic):
        def decide(self, observation, step, hours):
            decision = super().decide(observation, step, hours)
            decision.flows.output_kw |= {"generator_1": 100.0, "absorption_chiller": float("inf")}
            decision.flows.on["generator_1"] = 1.0
            return decision

    loads = office_loads(days=1).assign(electric_kw=300.0, cooling_kw=50.0)
    site = sites.static(loads, generator=[CHP], absorption_chiller={"capacity_kw": 10})
    assert column(cosim.run(site, controller=FlatOut()), "absorption_cooling_kw") == [10] * 24


def test_a_state_of_format_1_is_migrated_to_todays_keys():
    stored = ROOT / "tests" / "compatibility" / "format1"
    case = static_inputs(cosim.load_site(stored / "site.toml")).case
    old = json.loads((stored / "fmu.state").read_bytes().rstrip(b"\0").partition(b"\n")[2])["run"]
    controller = Stochastic()
    controller.start(case)
    controller.set_state(format1.migrated(old, case.site.equipment)["controller"])
    state = controller.get_state()
    assert state["held"]["command"] == old["controller"]["held"]["command"]
    assert state["forecast"]["today"] == old["controller"]["forecast"]["today"]


def test_under_buy_all_sell_all_the_load_is_bought_while_more_than_it_is_sold(sites):
    tariff = {"energy": [{"rate": 0.1}], "demand": [{"rate": 0.5, "per": "day"}], "sell_rate": 0.2}
    site = sites.static(
        {"electric_kw": [50] * 48},
        tariff=tariff | {"export": "buy_all_sell_all"},
        gas={"price_per_kwh": 0.03},
        generator={"capacity_kw": 100, "efficiency": 0.25},
    )
    summary = cosim.run(site).summary
    assert summary["solver"]["fallbacks"] == 0
    assert summary["savings"] == pytest.approx(100 * 48 * (0.2 - 0.03 / 0.25))
