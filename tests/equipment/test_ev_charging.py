"""Chargers for vehicles, and their files."""

import pandas as pd
import pytest

import cosim
from cosim.loads.formats.sessions import read_sessions
from tests.support import SHARED, Fixed, column, meter_totals_kwh, needs_shared, office_loads

CLEAN = "arrival,departure,energy_kwh\n"
DEAR_FIRST = {"energy": [{"rate": 0.3, "hours": "00:00-02:00"}, {"rate": 0.1}]}
DEMAND = {"energy": [{"rate": 0.1}], "demand": [{"rate": 20}]}
STAFF = {"count": 10, "hours": "08:00-18:00", "energy_kwh": 20, "port_kw": 10}


def with_sessions(sites, *rows, header=CLEAN, loads=(0,) * 6, **sections):
    """Hours of 2 July stand for their times."""
    lines = (",".join(f"2018-07-02 {cell}" if isinstance(cell, str) else str(cell) for cell in row) for row in rows)
    (path := sites.folder / "sessions.csv").write_text(header + "\n".join(lines))
    return sites.static([100 + kw for kw in loads], ev_charging=[{"file": str(path), "port_kw": 10}], **sections)


def test_the_baseline_charges_from_arrival(sites):
    result = cosim.run(with_sessions(sites, ("00:30", "05:00", 17), ("01:00", "02:00", 25)), strategy="none")
    assert column(result, "ev_charging_kw") == column(result, "baseline_ev_charging_kw") == [5, 20, 2, 0, 0, 0]
    assert column(result, "electric_kw") == [100] * 6 and column(result, "grid_kw") == [105, 120, 102, 100, 100, 100]
    assert (result.summary["savings"], result.summary["ev_unmet_kwh"]) == pytest.approx((0, 15))


def test_perfect_keeps_to_each_vehicles_own_port(sites):
    """The cheap hour could take 20 kW in all, but the first vehicle needs 15 kWh, and the second only 2."""
    site = with_sessions(sites, ("00:00", "03:00", 15), ("00:00", "03:00", 2), tariff=DEAR_FIRST)
    result = cosim.run(site, strategy="perfect")
    assert result.summary["savings"] == pytest.approx(12 * 0.2) and result.summary["ev_unmet_kwh"] == 0


def test_a_vehicle_that_is_held_back_still_gets_its_energy(sites):
    result = cosim.run(with_sessions(sites, ("00:00", "04:00", 15)), Fixed(defer_kw=[99]))
    assert column(result, "ev_charging_kw") == [0, 0, 5, 10, 0, 0]


@pytest.mark.parametrize("strategy", ["stochastic", "perfect", "economic"])
def test_the_import_limit_comes_first_and_what_is_lost_is_reported(sites, strategy):
    tariff = {"energy": [{"rate": 0.1}], "import_limit_kw": 104}
    result = cosim.run(with_sessions(sites, ("00:00", "03:00", 20), tariff=tariff), strategy=strategy)
    assert column(result, "ev_charging_kw") == [4, 4, 4, 0, 0, 0] and result.summary["ev_unmet_kwh"] == pytest.approx(8)
    assert [each["limit"] for each in result.summary["missed_limits"]] == ["energy of the vehicles"]


def test_a_controller_sees_only_what_a_driver_has_stated(sites):
    header = "arrival,departure,energy_kwh,stated_departure,stated_energy_kwh\n"

    def run(departure, energy_kwh):
        site = with_sessions(sites, ("01:00", departure, energy_kwh, "06:00", 30), header=header)
        result = cosim.run(site, watcher := Fixed(defer_kw=[99]))
        return result, [(seen.loads, seen.state.backlog) for seen in watcher.seen]

    (early, seen), (modest, other) = run("04:00", 30), run("06:00", 15)
    assert seen[0][1] == [[]] and seen[:3] == other[:3]
    assert column(early, "ev_charging_kw") == [0, 0, 0, 10, 0, 0] and early.summary["ev_unmet_kwh"] == 20
    assert column(modest, "ev_charging_kw") == [0, 0, 0, 10, 5, 0] and modest.summary["ev_unmet_kwh"] == 0
    assert column(modest, "baseline_grid_kw") == [100, 110, 105, 100, 100, 100]


def test_a_count_of_vehicles_is_spread_over_their_stay(sites):
    result = cosim.run(sites.static([100] * 24 * 5, tariff=DEMAND, ev_charging=[STAFF]))
    assert result.summary["baseline_peak_kw"] == 200 and result.summary["peak_kw"] == pytest.approx(120, abs=2)
    assert result.summary["ev_charging_kwh"] == pytest.approx(5 * 200) and result.summary["ev_unmet_kwh"] == 0
    assert "Wanted, and not given" in (result.save(sites.folder / "out") / "report.html").read_text("utf-8")


def test_a_stay_beyond_the_periods_end_is_owed_its_share(sites):
    """Four of the ten hours are in the period, so 8 of the 20 kWh are, and they can be spread."""
    site = sites.static([100] * 24, start="2018-07-02", tariff=DEMAND, ev_charging=[STAFF | {"hours": "20:00-06:00"}])
    summary = cosim.run(site, strategy="perfect").summary
    assert (summary["ev_sessions"], summary["ev_charging_kwh"], summary["peak_kw"]) == pytest.approx((10, 80, 120))


def test_vehicles_beside_other_equipment_lose_nothing(sites):
    plant = {
        "battery": {"capacity_kwh": 50},
        "curtailment": [{"kw": 10, "max_hours_per_month": 2}],
        "reschedulable": [{"kw": 10, "window_hours": 3}],
    }
    fleets = [STAFF | {"name": "staff"}, STAFF | {"name": "vans", "hours": "18:00-06:00", "days": "all"}]
    site = sites.static(office_loads(5), tariff=DEMAND, ev_charging=fleets, **plant)
    own, best = (cosim.run(site, strategy=each).summary for each in ("stochastic", "perfect"))
    assert (
        0.6 * best["savings"] < own["savings"] <= best["savings"] and own["ev_unmet_kwh"] == best["ev_unmet_kwh"] == 0
    )


def test_in_closed_loop_the_engines_meter_has_the_vehicles(sites):
    result = cosim.run(sites.building(days=(9, 10), tariff=DEMAND, ev_charging=[STAFF | {"hours": "13:00-23:00"}]))
    summary = result.summary
    assert meter_totals_kwh(result.energyplus_folder)["ElectricityNet:Facility"] == pytest.approx(
        summary["baseline_import_kwh"]
    )
    assert (
        summary["peak_kw"] < summary["baseline_peak_kw"] - 90
        and summary["ev_unmet_kwh"] == 0
        and summary["self_check"]["passed"]
    )


def test_what_has_no_way_to_meet_a_vehicle_is_refused(sites):
    site = sites.static([100] * 24, ev_charging=[STAFF])
    for refused in (
        lambda: cosim.export_fmu(site, sites.folder / "a.fmu"),
        lambda: cosim.advise(site),
        lambda: cosim.survive(site),
        lambda: sites.static([100] * 24, ev_charging=[STAFF], resilience={"critical_kw": 5}),
    ):
        with pytest.raises(cosim.InputError, match="ev_charging"):
            refused()


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "Station,Start Date,Start Time Zone,End Date,Total Duration (hh:mm:ss),Energy (kWh),Fee\nA,7/17/2018 9:05 AM,CDT,7/17/2018 1:30 PM,4:25:00,12.5,1.2\nB,7/18/2018 9:05 AM,CDT,,,,\n",
            "utf-8-sig",
        ),
        (
            "connectionTime,doneChargingTime,disconnectTime,kWhDelivered\n2018-07-17T14:05:00Z,2018-07-17T16:00:00Z,2018-07-17T18:30:00Z,12.5\n",
            "utf-8",
        ),
        ("Start date;Start time;End date;End time;Energy (Wh)\n17.07.2018;09:05;17.07.2018;13:30;12500,0\n", "utf-16"),
        ("arrival\tdeparture\tenergy_kwh\n2018-07-17 08:05\t2018-07-17 12:30\t12.5\n", "cp1252"),
    ],
)
def test_an_export_reads_as_the_clean_form_does(tmp_path, text, encoding):
    (path := tmp_path / "sessions.csv").write_text(text, encoding)
    (session,) = read_sessions(path, "America/Chicago", None, None).itertuples()
    assert (session.arrival, session.departure, session.energy_kwh) == (
        pd.Timestamp("2018-07-17 08:05"),
        pd.Timestamp("2018-07-17 12:30"),
        12.5,
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            CLEAN + "2018-07-17 08:00,2018-07-17 09:00,1\n2018-07-17 08:00,2018-07-17 07:00,1\n",
            "line 3: the vehicle leaves before",
        ),
        ("arrival,energy_kwh\n2018-07-17 08:00,1\n", "no column of departure"),
        (CLEAN + "2018-07-17,2018-07-18,1\n", "no date with a time"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, cause):
    (path := tmp_path / "sessions.csv").write_text(text)
    with pytest.raises(cosim.InputError, match=cause):
        read_sessions(path, None, None, None)


@needs_shared
@pytest.mark.slow
def test_a_month_of_workplace_charging_against_an_independent_program():
    own, best = (
        cosim.run(SHARED / "charging" / "site.toml", strategy=each).summary for each in ("stochastic", "perfect")
    )
    assert (best["baseline_cost"]["total"], best["cost"]["total"]) == pytest.approx((21471.70, 17558.62), abs=0.5)
    assert own["savings"] > 0.88 * best["savings"] and own["ev_unmet_kwh"] == 0
