"""What a user's controller can see and change, and what its runs are called."""

import io
import math
import pickle
import threading
from datetime import datetime

import numpy as np
import pytest

import cosim
from cosim.control.stochastic import Stochastic
from tests.support import ENGINE, OFFICE_TARIFF, Fixed, column, office_loads

BATTERY = {"capacity_kwh": 50}
OUTAGE = {"outages": [{"start": datetime(2018, 7, 2, 1), "hours": 1}]}


def test_a_controller_gains_nothing_by_writing_to_what_it_is_shown(sites):
    class Cheat(cosim.Controller):
        def observe(self, seen):
            seen.state.stored_kwh["battery"], seen.state.runs["generator_1"].hours = 50, 1e6
            seen.state.totals.clear()
            seen.grid_available, seen.electric_kw = True, 0
            self.case.known[:], self.case.rates.buy_price[:] = 0, 0
            return cosim.Command(generator_kw=10, battery_kw=50)

    plant = {"battery": BATTERY, "generator": [ENGINE | {"max_hours_per_month": 1}], "resilience": OUTAGE}
    site = sites.static([100] * 4, **plant)
    cheated, honest = (cosim.run(site, each) for each in (Cheat(), Fixed(generator_kw=10, battery_kw=50)))
    assert column(cheated, "grid_kw") == [90, 0, 100, 100]
    assert cheated.summary["cost"] == honest.summary["cost"]


def test_observations_that_it_keeps_stay_as_they_were(sites):
    cosim.run(
        sites.static([100] * 3, battery=BATTERY, generator=[ENGINE]), kept := Fixed(battery_kw=-10, generator_kw=5)
    )
    assert [seen.state.stored_kwh["battery"] for seen in kept.seen] == [0, 10, 20]
    assert [(seen.state.seconds, seen.state.generators[0].on) for seen in kept.seen[:2]] == [(0, False), (3600, True)]


def pickled(value):
    """All that it holds, but for its functions."""

    class Pickler(pickle.Pickler):
        def persistent_id(self, held):
            return "function" if getattr(held, "__name__", "") == "<lambda>" else None

    Pickler(stream := io.BytesIO()).dump(value)
    return stream.getvalue()


def test_the_case_holds_no_load_or_grid_outage_that_is_to_come(sites):
    loads, earlier = office_loads(3), office_loads(7, "2017-07-03", seed=1)
    site = sites.static(loads, resilience=OUTAGE, forecast={"history": sites.load_file(earlier)})
    cosim.run(site, controller := Fixed())
    assert controller.case.site.resilience.outages == ()
    assert controller.case.history["electric_kw"].tolist() == earlier["electric_kw"].tolist()
    held = pickled(controller.case)
    assert earlier["electric_kw"].to_numpy()[30:34].tobytes() in held
    assert loads["electric_kw"].to_numpy()[30:34].tobytes() not in held


def test_a_history_that_is_the_period_itself_has_its_days_mixed(sites):
    loads = office_loads(14)
    cosim.run(sites.static(loads), controller := Fixed())
    shown, true = (each["electric_kw"].to_numpy().reshape(14, 24) for each in (controller.case.history, loads))
    assert not (shown == true).all(axis=1).any()
    assert sorted(shown.tolist()) == sorted(true.tolist())


def test_perfect_is_told_the_future_inside_a_wrapper(sites):
    class Wrapper(cosim.Controller):
        def start(self, case):
            self.inner = cosim.make_controller("perfect")
            self.inner.start(case)

        def observe(self, seen):
            return self.inner.observe(seen)

    site = sites.static([100, 150], tariff={"demand": [{"rate": 10}], "demand_window_minutes": 60}, battery=BATTERY)
    assert column(cosim.run(site, Wrapper()), "grid_kw") == [125, 125]


def test_a_subclass_of_ours_has_its_own_name(sites):
    class Mine(Stochastic):
        pass

    class Named(Mine):
        name = "mine"

    class Further(Named):
        pass

    site = sites.static([100] * 2)
    assert [cosim.run(site, kind()).summary["strategy"] for kind in (Mine, Named, Further)] == [
        "custom",
        "mine",
        "mine",
    ]


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"battery_kw": 5}, "sets battery_kw, but the site has no [battery]"),
        ({"generator_kw": [5]}, "sets generator_kw"),
        ({"generator_kw": math.inf}, "sets generator_kw"),
        ({"absorption_kw": 5}, "sets absorption_kw"),
        ({"hot_tank_kw": -5}, "sets hot_tank_kw"),
        ({"curtail": True}, "sets curtail"),
        ({"defer_kw": np.array([5.0])}, "sets defer_kw"),
        ({"setpoints": {"battery": 5}}, "setpoint for 'battery'"),
        ({"offsets_c": {"cooling": -2}}, "band in [thermal_mass]"),
        ({"max_import_kw": math.nan}, "max_import_kw holds NaN"),
        ({"chilled_tank_kw": np.float64("nan")}, "chilled_tank_kw holds NaN"),
        ({"generator_kw": [math.nan]}, "generator_kw holds NaN"),
        ({"setpoints": {"heat_pump": math.nan}}, "setpoints['heat_pump'] is NaN"),
    ],
)
def test_a_command_that_cannot_be_carried_out_is_named(sites, fields, named):
    site = sites.static({"electric_kw": [100] * 2, "heating_kw": 9, "outdoor_c": 5}, heat_pump={"capacity_kw": 5})
    summary = cosim.run(site, Fixed(**fields)).summary
    assert len([message for message in summary["warnings"] if "controller" in message]) == 1
    assert any(named in message for message in summary["warnings"])
    assert summary["savings"] == 0


def test_the_rest_of_a_command_with_a_nan_is_carried_out(sites):
    site = sites.static([100] * 2, generator=[ENGINE, ENGINE], battery=BATTERY)
    assert column(cosim.run(site, Fixed(generator_kw=[math.nan, 7], battery_kw=math.nan)), "generator_kw") == [7, 7]


@pytest.mark.parametrize("strategy", ["none", "stochastic", "perfect", "economic", "make-or-buy"])
def test_our_own_strategies_command_nothing_that_the_site_lacks(sites, strategy):
    site = sites.static(office_loads(1), tariff=OFFICE_TARIFF, battery=BATTERY)
    assert not [
        each
        for each in cosim.run(site, strategy=strategy).summary["warnings"]
        if "controller" in each and "loses" not in each
    ]


class Drain(cosim.Controller):
    def __init__(self, kw=100):
        self.kw = kw

    def observe(self, seen):
        return cosim.Command(battery_kw=self.kw, generator_kw=self.kw / 10)


def test_compare_takes_objects(sites):
    site = sites.static([100] * 2, battery=BATTERY | {"initial_kwh": 50})
    table = cosim.compare(site, [Drain(10), Drain(20), "none"], workers=1).table
    assert table["strategy"].tolist() == ["Drain", "Drain 2", "none"]
    assert table["savings"].tolist() == pytest.approx([2, 4, 0])


def test_the_reserves_cost_is_that_under_the_runs_controller(sites):
    site = sites.static([100] * 2, battery=BATTERY | {"initial_kwh": 50, "reserve_fraction": 0.4})
    # It gives 30 kWh with the reserve. Without, it gives as much as it is asked for.
    assert cosim.run(site, Drain(20)).summary["resilience"]["reserve_cost"] == pytest.approx(10 * 0.1)
    (uncopyable := Drain()).lock = threading.Lock()
    assert any("reserve_cost is left out" in each for each in cosim.run(site, uncopyable).summary["warnings"])


def test_what_owned_units_save_is_that_under_the_runs_controller(sites):
    plant = {"generator": [ENGINE | {"owned": True}], "battery": BATTERY | {"initial_kwh": 50, "capital_cost": 1}}
    summary = cosim.run(sites.static([200] * 8760, start="2018-01-01", **plant), Drain()).summary
    # The generator loses the same with the battery and without, so only the battery's first content counts.
    assert summary["economics"]["first_year_savings"] == pytest.approx(50 * 0.1)
    assert not [each for each in summary["warnings"] if "controller" in each and "loses" not in each]


def test_a_command_may_hold_numpys_lone_numbers(sites):
    asked = {"battery_kw": np.where(True, -10.0, 10.0), "hot_tank_kw": np.array(0.0), "vent_kw": np.array(np.nan)}
    assert column(cosim.run(sites.static([100], battery=BATTERY), Fixed(**asked)), "battery_kw") == [-10]
