"""`cosim.Live`."""

import json
import logging
import math
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import cosim
from tests.support import CHP, ENGINE, GAS, OFFICE_TARIFF, ROOT, office_loads

BATTERY = {"capacity_kwh": 100, "charge_kw": 50, "discharge_kw": 50}
PAST, JULY = office_loads(60, "2017-06-15", seed=1), office_loads(31, "2018-07-01", seed=2)
NOON = pd.Timestamp("2018-07-02 12:00")


def live_file(sites, history=PAST, **sections):
    return sites.write(
        **{"tariff": OFFICE_TARIFF, "gas": GAS, "forecast": {"history": sites.load_file(history)}} | sections
    )


@pytest.fixture
def live(sites, caplog):
    caplog.set_level(logging.WARNING, "cosim.live")
    return cosim.Live(live_file(sites, battery=BATTERY, generator=[ENGINE]), sites.folder / "state.json")


def saved(sites):
    return json.loads((sites.folder / "state.json").read_text())


def test_a_month_with_a_restart_saves_what_a_run_does(sites):
    plant = {"generator": [CHP], "absorption_chiller": {"capacity_kw": 80}}
    path, state, rows = live_file(sites, **plant), sites.folder / "state.json", []
    for part in JULY[:300], JULY[300:]:
        live = cosim.Live(path, state)
        rows += [live.decide(time, **loads) for time, loads in part.iterrows()]
    run = cosim.run(sites.static(JULY, tariff=OFFICE_TARIFF, forecast={"history": sites.load_file(PAST)}, **plant))
    frame = pd.DataFrame(rows, JULY.index)
    is_peak = (frame.index.day_of_week < 5) & (frame.index.hour >= 9) & (frame.index.hour < 18)
    bill = frame["grid_kw"] @ np.where(is_peak, 0.14, 0.08) + 20 * frame["grid_kw"][is_peak].max()
    bill += 0.04 * frame["gas_kw"].sum() + 0.01 * frame["generator_kw"].sum()
    assert run.summary["baseline_cost"]["total"] - bill == pytest.approx(run.summary["savings"], rel=0.01)


def test_a_restart_or_a_look_at_the_plan_changes_no_decision(sites):
    path, state, loads = live_file(sites, battery=BATTERY), sites.folder / "state.json", JULY["2018-07-02":][:16]
    steady = cosim.Live(path)
    for time, row in loads.iterrows():
        restarted = cosim.Live(path, state)
        assert restarted.decide(time, **row) == pytest.approx(steady.decide(time, **row))
        plan = steady.plan() if time.hour == 10 else None
        assert plan is None or (len(plan) == 24 and plan.index[0] == time and plan["battery_kw"].max() > 0)


def test_it_follows_what_the_plant_did(live, sites):
    assert live.decide(NOON, 200, measured={"battery_kwh": 0, "peak_kw": 400})["generator_kw"] == 0  # 0.16 against 0.14
    step = live.decide(
        NOON + pd.Timedelta(hours=1), 200, measured={"grid_kw": 450, "generator_kw": 100, "battery_kwh": 70}
    )
    assert step["import_target_kw"] == pytest.approx(450)
    assert step["battery_kwh"] == pytest.approx(70 - step["battery_kw"])
    assert saved(sites)["plant"]["totals"]["gas_kwh"] > 400


def test_an_outside_forecast_is_planned_for(sites):
    live = cosim.Live(live_file(sites, battery=BATTERY))
    own = pd.DataFrame({"electric_kw": 100.0}, pd.date_range("2018-07-02", periods=48 * 4, freq="15min"))
    own.loc["2018-07-02 16:00":"2018-07-02 16:45"] = 400.0
    live.decide("2018-07-02 06:00", 100, forecast=own)
    plan = live.plan()
    assert plan["electric_kw"].tolist() == pytest.approx([100] * 10 + [400] + [100] * 13)
    assert plan["grid_kw"].max() == pytest.approx(350)


@pytest.mark.parametrize("reading", [None, math.nan, math.inf, -500, 1e7, "n/a"])
def test_a_reading_that_cannot_be_true_gives_way_to_the_forecast(live, caplog, sites, reading):
    step = live.decide(NOON, reading, heating_kw=reading, measured={"battery_kwh": reading, "batery_kw": 1})
    usual_kw = PAST["electric_kw"][(PAST.index.hour == 12) & (PAST.index.day_of_week < 5)].mean()
    assert step["electric_kw"] == pytest.approx(usual_kw, rel=0.05) and all(map(math.isfinite, step.values()))
    assert "electric_kw is" in caplog.text and "battery_kwh is" in caplog.text and "Did you mean" in caplog.text


def test_repeated_and_late_readings_change_nothing(live, caplog, sites):
    first, before = live.decide(NOON, 250), saved(sites)
    assert live.decide(NOON + pd.Timedelta(minutes=7), 90) == live.decide(NOON - pd.Timedelta(hours=2), 90) == first
    assert saved(sites) == before and "repeats" in caplog.text and "late" in caplog.text


def test_a_gap_sets_no_peak_and_a_new_month_starts_afresh(live, caplog, sites):
    first = live.decide(NOON, 250)
    live.decide(NOON + pd.Timedelta(days=5), 90)
    assert saved(sites)["plant"]["peaks_kw"] == [pytest.approx(first["grid_kw"])] and "119 steps" in caplog.text
    live.decide("2018-08-01 03:00", 90)
    assert saved(sites)["plant"]["peaks_kw"] == [0]


@pytest.mark.parametrize("wild", ["2099-01-01", "1970-01-01", "yesterday", None])
def test_one_wild_stamp_rests_the_plant_and_is_forgotten(live, caplog, wild):
    live.decide(NOON, 250, measured={"peak_kw": 240})
    step = live.decide(wild, 250)
    assert (step["generator_kw"], step["battery_kw"], step["grid_kw"]) == (0, 0, 250) and caplog.text
    assert live.decide(NOON + pd.Timedelta(hours=1), 250)["peak_so_far_kw"] == pytest.approx(240)


def test_two_stamps_that_agree_move_the_clock(live, sites):
    live.decide(NOON, 250, measured={"battery_kwh": 80})
    live.decide("2019-07-01 11:00", 250)
    assert "planned_grid_kw" in live.decide("2019-07-01 12:00", 250) and saved(sites)["first"] == "2019-07-01"


def test_the_autumns_clock_change_is_an_hour_like_any_other(sites, caplog):
    live = cosim.Live(live_file(sites, battery=BATTERY, timezone="America/Chicago"))
    for time in pd.date_range("2018-11-04 00:00", periods=5, freq="h", tz="America/Chicago"):
        live.decide(time, 90)
    assert live.plan().index[0] == pd.Timestamp("2018-11-04 03:00") and not re.search(
        "late|repeats|no reading", caplog.text
    )


def test_a_ratchet_remembers_last_years_peak(sites):
    tariff = OFFICE_TARIFF | {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}], "ratchet": {"fraction": 0.8}}
    live = cosim.Live(live_file(sites, battery=BATTERY, tariff=tariff), sites.folder / "state.json")
    live.decide("2018-12-31 22:00", 90, measured={"peak_kw": 500})
    # Under December's floor of 400 kW, a peak costs only through the floor that it sets once December's has lapsed.
    assert live.decide("2019-01-02 12:00", 380)["peak_worth_per_kw"] == pytest.approx(0.8 * 20)


def test_a_strategy_that_fails_still_gives_a_command(live, caplog, monkeypatch):
    monkeypatch.setattr("cosim.control.stochastic.plan_day", lambda *_: 1 / 0)
    assert live.decide(NOON, 250, measured={"peak_kw": 200})["generator_kw"] == 50 and "safe rule" in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [(lambda text: text[:-9], "damaged"), (lambda text: text.replace('"format": 1', '"format": 2'), "later cosim")],
)
def test_a_state_that_cannot_be_read_is_refused_and_kept(live, sites, change, cause):
    live.decide(NOON, 250)
    (path := sites.folder / "state.json").write_text(text := change(path.read_text()))
    with pytest.raises(cosim.InputError, match=cause):
        cosim.Live(live.site, path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("sections", "cause"),
    [({"forecast": None}, "needs forecast.history"), ({"control": {"strategy": "perfect"}}, "needs the future")],
)
def test_what_a_real_plant_cannot_have_is_refused(sites, sections, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.Live(live_file(sites, **sections))


@pytest.mark.slow
def test_the_modbus_example_shaves_a_peak(sites):
    pytest.importorskip("pymodbus")
    files = live_file(sites, battery=BATTERY), sites.load_file(JULY["2018-07-02":"2018-07-03"]), sites.folder / "s.json"
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / "live_modbus.py", *files], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    peak_kw, without_kw = map(float, re.findall(r"([\d.]+) kW", done.stdout))
    assert peak_kw < without_kw - 5


def test_an_event_with_no_baseline_is_logged(sites, caplog):
    event = {"start": pd.Timestamp(NOON).to_pydatetime(), "hours": 2}
    live = cosim.Live(live_file(sites, battery=BATTERY, demand_response={"committed_kw": 20, "events": [event]}))
    live.decide(NOON, 200)
    assert "is not answered" in caplog.text


def test_a_negative_peak_does_not_erase_the_real_one(live, caplog):
    live.decide(NOON, 100, measured={"peak_kw": 600})
    step = live.decide(pd.Timestamp(NOON) + pd.Timedelta(hours=1), 100, measured={"peak_kw": -5})
    assert step["peak_so_far_kw"] == 600 and "peak_kw is -5" in caplog.text
