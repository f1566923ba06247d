"""Programmes of demand response. July 2018 starts on a Sunday, so the 17th has eleven weekdays before it."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import cosim
from tests.support import ENGINE, GAS, Fixed, column, office_loads

EVENT = {"start": datetime(2018, 7, 17, 14), "hours": 4}
PROGRAMME = {
    "committed_kw": 60,
    "payment_per_kw_month": 18,
    "payment_per_kwh": 1.0,
    "notice_hours": 21,
    "events": [EVENT],
}
INDEX = pd.date_range("2018-07-01", periods=31 * 24, freq="h")
IN_EVENT = (INDEX.day == 17) & (INDEX.hour >= 14) & (INDEX.hour < 18)


def july(sites, loads=200.0, programme=None, **sections):
    frame = pd.DataFrame({"electric_kw": loads}, INDEX)
    return sites.static(frame, demand_response=[PROGRAMME | (programme or {})], **sections)


def in_event(kw):
    return Fixed(lambda seen: cosim.Command(kw * (seen.time.day == 17 and 14 <= seen.time.hour < 18)))


def payments(result):
    return result.bills[result.bills["category"] == "demand_response"]["cost"].round(6).tolist()


def test_a_month_by_hand(sites):
    """The load is 200 + the day. Of the ten weekdays from the 3rd, the highest are the 10th to 13th and the 16th."""
    site = july(sites, 200.0 + INDEX.day, {"penalty_per_kw_month": 5}, generator=[ENGINE])
    result, reduction_kw = cosim.run(site, in_event(50)), (210 + 211 + 212 + 213 + 216) / 5 - (217 - 50)
    assert payments(result) == pytest.approx([-4 * reduction_kw, -18 * reduction_kw, 5 * (60 - reduction_kw)])
    assert result.summary["savings"] == pytest.approx(27 * reduction_kw - 300 - 200 * (0.16 - 0.1))
    assert "Demand-response events" in (result.save(sites.folder / "out") / "report.html").read_text("utf-8")


def test_the_commitment_caps_the_monthly_payment_and_is_paid_with_no_event(sites):
    assert payments(cosim.run(july(sites, generator=[ENGINE]), in_event(100))) == [-400, -18 * 60]
    untested = cosim.run(july(sites, programme={"events": []}), strategy="none")
    assert payments(untested) == [-18 * 60] and any(
        "without being tested" in each for each in untested.summary["warnings"]
    )
    assert payments(cosim.run(july(sites, programme={"events": [], "months": [8]}), strategy="none")) == []


def test_daily_shaving_lowers_the_payment(sites):
    result = cosim.run(
        july(sites, generator=[ENGINE]), Fixed(lambda seen: cosim.Command(100 if seen.time.day == 17 else 70))
    )
    (event,) = result.summary["demand_response"]
    assert (event["baseline_kw"], event["baseline_without_equipment_kw"], event["reduction_kw"]) == (130, 200, 30)


@pytest.mark.parametrize(("load_kw", "baseline_kw"), [(220, 220), (300, 240), (100, 160)])
def test_the_same_day_adjustment_is_capped(sites, load_kw, baseline_kw):
    site = july(
        sites, np.where(INDEX.day == 17, load_kw, 200.0), {"baseline": {"days": 10, "adjustment": {"most": 0.2}}}
    )
    assert cosim.run(site, strategy="none").summary["demand_response"][0]["baseline_kw"] == pytest.approx(baseline_kw)


def test_a_controller_learns_of_an_event_at_its_notice(sites):
    cosim.run(july(sites, generator=[ENGINE]), watcher := Fixed())
    told = [seen for seen in watcher.seen if seen.calls]
    assert (told[0].time, told[-1].time) == (datetime(2018, 7, 16, 17), datetime(2018, 7, 17, 17))
    assert told[0].calls[0].target_kw == 140 and not watcher.case.site.demand_response[0].events


@pytest.mark.parametrize("strategy", ["stochastic", "perfect", "economic"])
def test_with_no_payment_per_kwh_just_the_commitment_is_met(sites, strategy):
    result = cosim.run(july(sites, programme={"payment_per_kwh": 0}, generator=[ENGINE]), strategy=strategy)
    assert column(result, "generator_kw") == (60 * IN_EVENT).tolist()
    assert result.summary["savings"] == pytest.approx(18 * 60 - 240 * 0.06)


@pytest.mark.slow
def test_a_battery_fills_after_the_notice_and_a_barred_generator_rests(sites):
    plant = {"generator": [ENGINE], "battery": {"capacity_kwh": 200, "charge_kw": 50, "charge_efficiency": 0.9}}
    frame = cosim.run(july(sites, programme={"generators": False}, **plant)).timeseries
    assert frame["battery_kw"][IN_EVENT].sum() == pytest.approx(200) and not frame["generator_kw"].any()
    assert not frame["battery_kw"][:"2018-07-16 16:00"].round(6).any()  # it does not raise its baseline


def test_events_are_drawn_on_the_hottest_working_days(sites):
    loads = pd.DataFrame(
        {"electric_kw": 200.0, "outdoor_c": np.where(np.isin(INDEX.day, [14, 19, 26]), 45.0, 20.0)}, INDEX
    )
    programme = {"payment_per_kwh": 1, "months": [7], "events_per_year": 2, "hours": "14:00-18:00"}
    summary = cosim.run(
        sites.static(loads, timezone="America/Chicago", demand_response=[programme]), strategy="none"
    ).summary
    assert [each["start"] for each in summary["demand_response"]] == ["2018-07-19 13:00", "2018-07-26 13:00"]


@pytest.mark.slow
def test_a_sweep_finds_the_commitment_that_can_be_kept(sites):
    site = july(
        sites, programme={"penalty_per_kw_month": 18}, generator=[ENGINE], control={"strategy": "deterministic"}
    )
    table = cosim.sweep(
        site, {"demand_response.committed_kw": [50, 100, 150]}, out=sites.folder / "out", workers=1
    ).table
    assert table["savings"].tolist() == pytest.approx([900 + 376, 1800 + 376, 900 + 376])


def test_a_live_plant_answers_a_listed_event(sites):
    history = {"history": sites.load_file(office_loads(28, "2017-07-01"))}
    tariff = {"energy": [{"rate": 0.1}]}
    live = cosim.Live(
        sites.write(tariff=tariff, gas=GAS, forecast=history, generator=[ENGINE], demand_response=[PROGRAMME])
    )
    made_kw = {time: live.decide(time, 200)["generator_kw"] for time in INDEX[(INDEX.day == 16) | (INDEX.day == 17)]}
    assert [time for time, kw in made_kw.items() if kw] == list(INDEX[IN_EVENT])


@pytest.mark.slow
def test_in_closed_loop_an_event_shows_its_rebound_and_comfort(sites):
    event = {"start": datetime(2018, 7, 11, 14), "hours": 3}
    measure = {"kw": 30, "cost_per_kwh": 0.5, "cooling_setpoint_rise_c": 2}
    site = sites.building(
        days=(9, 11),
        tariff={"energy": [{"rate": 0.1}]},
        curtailment=[measure],
        demand_response=[PROGRAMME | {"events": [event]}],
    )
    result = cosim.run(site)
    (found,), shed_kw = result.summary["demand_response"], result.timeseries["curtailed_kw"]
    assert shed_kw["2018-07-11 14:00":"2018-07-11 16:59"].sum() == shed_kw.sum() > 0
    assert found["warmest_above_setpoint_k"] > found["baseline_warmest_above_setpoint_k"] and found["like_days"] == 2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"events_per_year": 3}, "either events"),
        ({"months": [8]}, "outside its months"),
        ({"events": [EVENT | {"hours": 11}]}, "past midnight"),
        ({"baseline": {"days": 3, "highest": 5}}, "highest 5 of 3"),
    ],
)
def test_a_programme_that_makes_no_sense_is_refused(sites, change, cause):
    with pytest.raises(cosim.InputError, match=cause):
        july(sites, programme=change)


def test_the_report_shows_the_response_to_price(sites):
    loads = {"electric_kw": [100] * 48, "price_per_kwh": np.tile([0.0, 0.2], 24)}
    result = cosim.run(sites.static(loads, generator=[ENGINE]))
    assert "Response to price" in (result.save(sites.folder / "out") / "report.html").read_text("utf-8")


def test_sizing_buys_the_battery_that_keeps_the_commitment(sites):
    """The catalogue's battery lasts four hours, and nothing else pays on a flat load and rate."""
    programme = PROGRAMME | {"committed_kw": 100, "payment_per_kw_month": 2000, "payment_per_kwh": 0, "months": [7]}
    site = sites.static(
        [200] * 8760, start="2018-01-01", demand_response=[programme], sizing={"technologies": ["battery"]}
    )
    battery = cosim.size(site, "der-cam", estimate=True).site.battery
    assert min(battery.max_discharge_kw, battery.deliverable_kwh / 4) == pytest.approx(100, abs=0.1)


@pytest.mark.parametrize("strategy", ["deterministic", "stochastic"])
def test_a_battery_with_no_losses_does_not_cycle_into_the_adjustment(sites, strategy):
    tariff = {"energy": [{"rate": 0.2, "hours": "12:00-19:00"}, {"rate": 0.1}]}
    battery = {"capacity_kwh": 200, "charge_kw": 50, "discharge_kw": 50}
    programme = {"baseline": {"days": 5, "adjustment": {"hours": 2, "gap_hours": 2}}}
    result = cosim.run(july(sites, 200.0, programme, tariff=tariff, battery=battery), strategy=strategy)
    mornings = result.timeseries["battery_kw"].between_time("00:00", "11:00")
    assert mornings.max() < 0.01 and mornings.loc["2018-07-17 10:00":"2018-07-17 11:00"].min() > -0.01


def test_a_missed_commitment_is_named_as_the_cause_of_a_loss(sites):
    result = cosim.run(july(sites, programme={"penalty_per_kw_month": 5}), strategy="none")
    assert result.summary["savings"] == pytest.approx(-300) and "penalties exceed" in result.summary["warnings"][0]
    assert "An event is called for Tue 17 Jul" in str(cosim.explain(result, "2018-07-17T09:00"))
