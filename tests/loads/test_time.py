import pandas as pd
import pytest

from cosim.loads.read import read_load_file
from cosim.loads.tables.source import LoadFile
from tests.loads.rows import stamped, weekly

HEADER, NEW_YORK = "Time,Load (kW)", "America/New_York"


def at(day, hours, header=HEADER):
    return [header, *(f"{day} {hour:02}:00,{number}" for number, hour in enumerate(hours))]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%m/%d/%Y %I:%M %p",
        "%d/%m/%Y %H:%M",
        "%d.%m.%Y %H.%M",
        "%d-%b-%y %H:%M",
        '"%A, %B %d, %Y %I %p"',
        "%Y%m%d%H%M",
        "%Y/%m/%d %H:%M - 23:59",
    ],
)
def test_forms_of_stamp(files, form):
    frame = files.read(stamped(HEADER, [1, 2, 3], "2018-07-16 11:00", form=form))
    assert frame.index.tolist() == pd.date_range("2018-07-16 11:00", periods=3, freq="h").tolist()


@pytest.mark.parametrize(
    "rows",
    [
        ["Date,Start,End,kW", "7/16/18,0:00,0:29,1", "7/16/18,0:30,0:59,2"],
        ["Date,Hour Ending,kW", "7/16/2018,1,1", "7/16/2018,2,2"],
        ["Date,End Time,kW", "7/16/2018,15,1", "7/16/2018,30,2", "7/16/2018,45,2", "7/16/2018,100,2"],
        ["Year,Month,Day,Hour,Minute,kW", "2018,7,16,0,0,1", "2018,7,16,0,30,2"],
        ["Date,Time,kW", "16 Jul 2018,0:00,1", "16 Jul 2018,0:30,2"],
        ["DATE,DELIVERYHOUR,DELIVERYINTERVAL,kW", "Jul 16 2018,1,1,1", "Jul 16 2018,1,2,2"],
        ["Date,kW", "43297,1", "43297.041667,2"],
        ["Interval End,kW", "2018-07-16 00:15,1", "2018-07-16 00:30,2"],
        ["Time,kW", "2018-07-16 00:14,1", "2018-07-16 00:29,2"],
        stamped(HEADER, [1] * 24, "2018-07-16 01:00"),
        at("2018-07-16", range(1, 25)),
    ],
)
def test_other_ways_to_start_at_midnight(files, rows):
    assert files.start(rows) == "2018-07-16 00:00"


def test_day_and_month_order(files):
    assert "line 2: '01/02/2018 00:00' could be" in files.refusal(at("01/02/2018", range(3)))
    assert files.start(at("01/02/2018", range(3)), date_order="dmy") == "2018-02-01 00:00"
    assert files.start(stamped(HEADER, [1] * 48, "2018-02-01", form="%d/%m/%Y %H:%M")) == "2018-02-01 00:00"
    assert "day/month/year" in files.told
    assert "line 3" in files.refusal([HEADER, "2018-02-28 23:00,1", "2018-02-30 00:00,1"])


def test_order_and_duplicates(files):
    header, *rows = stamped(HEADER, [1, 2, 3])
    assert files.kw([header, *reversed(rows)]) == [1, 2, 3]
    assert files.kw([header, *rows, rows[1]]) == [1, 2, 3]
    assert "duplicate" in files.told
    assert "line 5" in files.refusal([header, *rows, "2018-07-16 01:00,9"])


def test_gaps(files):
    assert files.kw(stamped(HEADER, [1, 10, "", "N/A", 40])) == [1, 10, 20, 30, 40]
    assert "filled 2 missing" in files.told
    assert files.kw(stamped(HEADER, [10, -9999, 30])) == [10, 20, 30]
    assert files.kw(stamped(HEADER, ["", 10, 30, "", "", ""])) == [10, 10, 30]
    assert "line 5: 'Load (kW)' has a gap of 3 hours" in files.refusal(at("2018-07-16", [0, 1, 2, 6, 7]))
    available = files.read(stamped("timestamp,electric_kw,generator_available", ["1,0", "1,", "1,1"]))
    assert available["generator_available"].tolist() == [0, 0, 1]


def test_a_change_of_interval_is_not_a_row_of_gaps(files):
    rows = stamped("Time,kWh", [4] * 6) + stamped("", [1] * 20, "2018-07-16 06:00", 15)[1:]
    assert "interval changes" in files.refusal(rows)


@pytest.mark.parametrize(
    ("day", "hours", "header", "first"),
    [
        ("2018-11-04", [0, 1, 1, 2, 3], HEADER, "2018-11-03 23:00"),
        ("2018-03-11", [0, 1, 3, 4, 5], HEADER, "2018-03-11 00:00"),
        ("2018-11-04", [1, 2, 2, 3, 4], "Hour ending,kW", "2018-11-03 23:00"),
        ("2018-11-04", [1, 1, 2, 3, 4], "Hour ending,kW", "2018-11-03 23:00"),
        ("2018-03-11", [1, 2, 4, 5, 6], "Hour ending,kW", "2018-03-11 00:00"),
    ],
)
def test_clock_changes(files, day, hours, header, first):
    rows = at(day, hours, header)
    assert files.kw(rows, timezone=NEW_YORK) == [0, 1, 2, 3, 4]
    assert files.start(rows, timezone=NEW_YORK) == first
    assert "timezone" in files.refusal(rows)


def test_summer_stamps_are_wall_clock_unless_clean_or_named(files):
    assert files.start(stamped(HEADER, [1, 2]), timezone=NEW_YORK) == "2018-07-15 23:00"
    assert files.start(stamped(HEADER, [1, 2]), timezone=NEW_YORK, clock="standard") == "2018-07-16 00:00"
    assert files.start(stamped("timestamp,electric_kw", [1, 2]), timezone=NEW_YORK) == "2018-07-16 00:00"
    assert files.kw(at("2018-03-11", range(5)), timezone=NEW_YORK) == [0, 1, 2, 3, 4]


def test_utc_offsets(files):
    rows = [HEADER, "2018-11-04T01:00-04:00,1", "2018-11-04T01:00-05:00,2", "2018-11-04T02:00-05:00,3"]
    assert (files.start(rows), files.kw(rows)) == ("2018-11-04 00:00", [1, 2, 3])
    for utc in (
        stamped(HEADER, [1, 2], form="%Y-%m-%dT%H:%MZ"),
        stamped("Time (UTC),kW", [1, 2]),
        ["time,kW", "1531699200,1", "1531702800,2"],
    ):
        assert files.start(utc, timezone=NEW_YORK) == "2018-07-15 19:00"
        assert "timezone" in files.refusal(utc)
    assert "not a time zone" in files.refusal(rows, timezone="Eastern")


def test_energyplus_output_with_design_days_and_two_frequencies(files):
    rows = [
        "Date/Time,Electricity:Facility [J](Hourly),Electricity:Facility [J](Daily),Zone:Air Temperature [C](TimeStep)"
    ]
    for day, kwh in (("01/21", 9), ("07/21", 9), ("07/02", 1), ("07/03", 2)):
        for hour in range(1, 25):
            rows += [
                f" {day}  {hour - 1:02}:30:00,,,20",
                f" {day}  {hour:02}:00:00,{kwh * 3.6e6},{'8e7' * (hour == 24)},20",
            ]
    assert files.kw(rows) == [1] * 24 + [2] * 24
    assert files.start(rows, year=2019) == "2019-07-02 00:00"
    assert "design days" in files.told


@pytest.mark.parametrize(
    ("days", "weekday", "steps", "year"),
    [(365, 6, 24, 2017), (365, 1, 96, 2019), (366, 2, 24, 2020), (366, 4, 24, 2016)],
)
def test_a_bare_column_gets_a_year_that_fits(files, days, weekday, steps, year):
    frame = files.read(list(map(str, weekly(days, weekday, steps))))
    assert (frame.index[0], len(frame)) == (pd.Timestamp(year, 1, 1), days * steps)
    assert (frame["electric_kw"] == 40).tolist() == (frame.index.day_of_week >= 5).tolist()
    assert str(year) in files.told


def test_bare_columns_with_decimal_commas_a_counter_or_a_hole(files):
    assert files.kw(["kW"] + ["1,5"] * 8760) == [1.5] * 8760
    assert files.kw([f"{hour},7" for hour in range(8760)]) == [7] * 8760
    assert files.kw(["Hour,kW"] + [f"{hour + 1},7" for hour in range(8760)]) == [7] * 8760
    assert files.kw(["2", "", "4"] + ["1"] * 8757)[:4] == [2, 3, 4, 1]
    assert "8,759 values" in files.refusal(["1"] * 8759)


def test_an_imposed_year(files):
    rows = list(map(str, weekly(365, 2)))
    files.read(rows, year=2018)
    assert "wrong days" in files.told
    frame = files.read(rows, year=2020)
    assert frame.index[-1] == pd.Timestamp("2020-12-30 23:00")
    assert "leap year" in files.told
    assert "wrong days" not in files.told
    path = files.write(rows)
    assert read_load_file(LoadFile(file=path), None, 2019).index[0].year == 2019
    assert read_load_file(LoadFile(file=path, year=2014), None, 2019).index[0].year == 2014
    assert "29 February" in files.refusal(["1"] * 8784, year=2018)


def test_a_weekday_column_picks_the_year(files):
    rows = ["Month,Day,Hour,DoW,Load kW", *(f"7,9,{hour},2,5" for hour in range(1, 25))]
    assert files.start(rows) == "2019-07-09 00:00"


@pytest.mark.parametrize("order", [1, -1])
def test_a_midnight_that_is_written_under_the_date_before(files, order):
    rows = [f"2018-07-{day} {hour % 24:02}:00,{day + hour}" for day in (16, 17) for hour in range(1, 25)]
    loads = files.read(["Time,kW", *rows[::order]])["electric_kw"]
    assert (len(loads), loads["2018-07-16 00:00"], loads["2018-07-16 23:00"], loads["2018-07-17 00:00"]) == (
        48,
        17,
        40,
        18,
    )
