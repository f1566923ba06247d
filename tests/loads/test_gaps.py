import json
import pickle

import pandas as pd
import pytest

from cosim.loads.tables.filled import was_filled
from tests.loads.rows import stamped, weekly

HEADER = "Time,kW"


def without(values, first, count):
    return [*values[:first], *[""] * count, *values[first + count :]]


def test_days_are_filled_from_like_days(files):
    kw = [day + hour % 24 for hour, day in enumerate(weekly(21, 0))]
    loads = files.read(stamped(HEADER, without(kw, 11 * 24, 72), "2018-07-02"))  # Friday to Sunday
    assert loads["electric_kw"].tolist() == kw
    assert "(14.3%)" in files.told
    assert loads.index[was_filled(loads)].equals(pd.date_range("2018-07-13", periods=72, freq="h"))


def test_within_one_week_working_days_stand_for_each_other(files):
    assert files.kw(stamped(HEADER, without(weekly(7, 0), 4 * 24, 24))) == weekly(7, 0)


def test_a_fill_makes_no_peak_in_a_quieter_month(files):
    kw = [90] * 14 * 24 + [30] * 4 * 24  # from 18 July, so August is at 30
    loads = files.read(stamped(HEADER, without(kw, 14 * 24, 24), "2018-07-18"))["electric_kw"]["2018-08"]
    assert (loads.max(), loads.idxmax()) == (30, pd.Timestamp("2018-08-02"))


def test_a_filled_export_makes_no_peak_of_the_net_load(files):
    assert max(files.kw(stamped("Time,Import kW,Export kW", ["5,0", "50,", "5,0", "6,0"]))) == 6


def test_too_much_or_a_whole_month_is_refused(files):
    assert "26.0% of it is missing in all. Up to 25%" in files.refusal(stamped(HEADER, without([1] * 100, 30, 26)))
    assert len(files.kw(stamped(HEADER, without([1] * 100, 30, 25)))) == 100
    assert "February 2018" in files.refusal(stamped(HEADER, without([1] * 24 * 120, 31 * 24, 28 * 24), "2018-01-01"))


def test_a_register_keeps_the_energy_of_its_gap(files):
    rows = stamped("Time,Reading kWh", without([1000 + 2 * hour for hour in range(25)], 5, 4))
    assert files.kw(rows) == [2] * 24


def test_a_day_of_zeros_is_kept_and_reported(files):
    assert files.kw(stamped(HEADER, [5, *[0] * 24, 5])) == [5, *[0] * 24, 5]
    assert "zero for a day or more from 2018-07-16 01:00" in files.told


def test_an_outage_history_is_not_guessed(files):
    rows = stamped("timestamp,electric_kw,generator_available", ["1,1"] * 30 + ["1,"] * 3 + ["1,1"] * 30)
    assert "nothing to fill it from" in files.refusal(rows)


def test_hourly_sums_on_quarter_hour_rows_are_not_a_load_with_gaps(files):
    rows = stamped("Time,Usage kWh,Usage kWh", ["10,1", "-,2", "-,3", "-,4"] * 5, minutes=15)
    assert files.kw(rows) == [4, 8, 12, 16] * 5
    assert "only every 60 minutes" in files.refusal(rows, electric_column=2)


@pytest.mark.parametrize(
    "passed",
    [
        lambda loads: loads,
        lambda loads: loads["electric_kw"],
        lambda loads: pickle.loads(pickle.dumps(loads)),
        lambda loads: pd.concat([loads[:2], loads[2:]]),
    ],
)
def test_the_record_of_filled_rows_travels(files, passed):
    loads = files.read(stamped(HEADER, [1, "", 3, 4]))
    assert list(loads) == ["electric_kw", "heating_kw", "cooling_kw"]
    assert was_filled(passed(loads)).tolist() == [False, True, False, False]
    assert was_filled(passed(loads)[1:3]).tolist() == [True, False]
    assert json.dumps(loads.attrs) == '{"filled": "2018-07-16T01:00/2018-07-16T02:00"}'


def test_files_with_other_gaps_keep_their_zone_when_joined(files):
    one, other = (files.read(stamped(HEADER, kw), timezone="UTC") for kw in ([1, "", 3], [1, 2, 3]))
    assert pd.concat([one, other]).attrs["timezone"] == "UTC"
