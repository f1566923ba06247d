"""What a run's page says, from results whose figures are known."""

import pytest

import cosim
from cosim.report.inputs import input_tables
from cosim.report.opening import opening_parts
from cosim.report.outages import outage_parts
from tests.report.made_up import FIT, OUTAGE, RESERVE, RESILIENCE, stored, with_outage_and_precooling
from tests.support import ENGINE, OFFICE_TARIFF


def notes(result, heading):
    (part,) = (each for each in opening_parts(result.summary, result.timeseries) if each.heading == heading)
    return {note.topic: note.text for note in part.notes}


def test_the_first_releases_result_answers_the_four_questions():
    result = stored()
    saved, *others = opening_parts(result.summary, result.timeseries)
    # 4,940 − 2,187.80, 758.88 − 386.73, 359.88 − 130.85
    assert "Saved: demand $2,752, energy $372. Added: gas $229, upkeep $26." in saved.text
    assert [part.heading for part in others] == ["How sure that is", "What it does to comfort", "What to check"]
    sure = notes(result, "How sure that is")
    assert list(sure) == ["Period", "One history of failures", "Static loads", "Standby"]
    assert "gives 2.4 unit-hours on average" in sure["One history of failures"]  # 5% of 48 hours
    assert list(outage_parts(result.summary, result.timeseries)) == []


@pytest.mark.parametrize("is_prorated", [False, True])
def test_a_flattering_run_says_so(sites, is_prorated):
    site = sites.static([100] * 24, generator=[ENGINE], tariff=OFFICE_TARIFF | {"prorate_demand": is_prorated})
    sure = notes(cosim.run(site, strategy="perfect"), "How sure that is")
    assert {"A bound", "No failures"} <= sure.keys()
    assert ("whole month's demand charges" in sure["Period"]) != is_prorated


def test_what_the_optimiser_missed_and_the_limits_that_the_run_did():
    solver = {"solves": 9, "fallbacks": 2, "timeouts": 1, "approximations": ["Ratchets are estimated."]}
    missed = [{"limit": "carbon", "period": "2018-07", "missed_by": 12.34, "unit": "kg"}]
    result = stored(solver=solver, missed_limits=missed)
    sure, check = notes(result, "How sure that is"), notes(result, "What to check")
    assert "2 steps" in sure["Fallbacks"]
    assert "1 solve " in sure["Time limit"]
    assert sure["Approximations"].endswith("Ratchets are estimated.")
    assert check["Missed limit"] == "carbon, by 12.3 kg in 2018-07."
    assert "Limits" not in check


def test_precooling_shows_its_fit_and_its_reach():
    result = with_outage_and_precooling(thermal_mass={"cooling": FIT, "heating": FIT | {"held_out_error": None}})
    sure = notes(result, "How sure that is")
    assert "On days left out of the fit in turn, its error was 25%" in sure["Precooling"]
    assert "could not be tested" in sure["Preheating"]
    assert "6.0 hours, down by at most 2.0" in notes(result, "What it does to comfort")["Cooling setpoint"]
    assert "rest on this fit" in notes(stored(thermal_mass={"cooling": FIT}), "How sure that is")["Precooling"]


def test_an_outage_has_a_table_and_a_chart_through_its_recovery():
    result = with_outage_and_precooling()
    about, table, chart = outage_parts(result.summary, result.timeseries)
    assert "$12 over the period, or $2,190 a year" in about.text
    at = table.rows.index(("Restart peak (kW)", "260"))
    assert table.rows[at + 1][1] == "310"
    unserved = next(trace for trace in chart.figure.data if trace.name == "Unserved")
    assert (unserved.x0, unserved.y.tolist()) == ("2018-07-02T06:00:00", [0] * 6 + [20] * 8 + [0] * 24)
    assert notes(result, "What to check")["Critical load"].startswith("160.0 kWh")


def test_many_static_outages_one_of_which_ends_the_period():
    plain = {key: OUTAGE[key] for key in ("start", "hours", "unserved_kwh", "restart_peak_kw")}
    last = plain | {"start": "2018-07-03T16:00:00", "unserved_kwh": 999, "restart_peak_kw": None}
    result = stored(resilience=RESILIENCE | {"outages": [plain] * 5 + [last]})
    parts = list(outage_parts(result.summary, result.timeseries))
    assert [len(part.header) - 1 for part in parts if part.rows] == [4, 2]
    assert ("Restart peak (kW)", "260", "–") in parts[2].rows
    assert [part.heading[-11:] for part in parts if part.figure] == ["07-02 12:00"] * 3 + ["07-03 16:00"]


def test_an_outage_beyond_the_period_has_no_chart():
    result = stored(resilience=RESILIENCE | {"outages": [OUTAGE | {"start": "2019-01-01T00:00:00"}]})
    assert not any(part.figure for part in outage_parts(result.summary, result.timeseries))


def test_a_reserve_with_no_outage_shows_only_its_cost():
    result = stored(resilience=RESILIENCE | RESERVE | {"outages": [], "unserved_kwh": 0})
    (part,) = outage_parts(result.summary, result.timeseries)
    assert part.text.startswith("Keeping 25 kWh in reserve")


def test_inputs_are_tables_with_units_and_keep_a_zero_that_matters(sites):
    tiers = [{"rate": 0.1, "up_to_kwh": 1500}, {"rate": 0.2}]
    site = sites.static(
        [1, 1],
        tariff={"energy": [{"tiers": tiers, "months": [1, 2, 3, 12]}, {"rate": 0}]},
        pv={"capacity_kw": 1200, "tilt_degrees": 0, "losses": 0.1},
        battery=[{"name": "east_wing", "capacity_kwh": 5}, {"name": "west", "capacity_kwh": 8, "charge_kw": 2}],
    )
    tables = {table.title: table for table in input_tables({"site": site.model_dump(mode="json")})}
    assert dict(tables["PV"].rows) == {"Capacity": "1,200 kW", "Tilt": "0°", "Azimuth": "180°", "Losses": "0.1"}
    assert tables["Battery"].header == ("", "east_wing", "west")
    assert ["Charge", "–", "2 kW"] in tables["Battery"].rows
    first, second = tables["Tariff: energy, per kWh"].rows
    assert (first[1], second[0]) == ("Jan–Mar, Dec", "0")
    assert "Up to: 1,500 kWh" in first[-1]
    assert "/" not in dict(tables["Loads"].rows)["File"]
    assert not tables.keys() & {"Sizing", "Economics", "District", "Resilience"}


def test_a_rate_with_several_times_has_a_row_for_each(sites):
    times = [{"days": "weekdays", "hours": "06:00-16:00"}, {"days": "weekends", "hours": "14:00-16:00"}]
    site = sites.static([1, 1], tariff={"energy": [{"rate": 0.2, "times": times}, {"rate": 0.1}]})
    (table,) = (each for each in input_tables({"site": site.model_dump(mode="json")}) if each.header)
    assert table.rows == [["0.2", "weekdays", "06:00-16:00"], ["", "weekends", "14:00-16:00"], ["0.1", "all", "–"]]
