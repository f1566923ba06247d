import pandas as pd
import pytest

from cosim.loads.tables.filled import was_filled
from tests.loads.rows import office, stamped, standard, written

NEW_YORK, SPRING, AUTUMN = "America/New_York", "2023-03-11", "2023-11-04"


def relabelled(series, changes):
    """Rows on the wall clock, where `changes` gives other times to some, by their number from the second midnight."""
    rows, midnight = written(series), 1 + len(series[: series.index[0] + pd.Timedelta(hours=23, minutes=59)])
    for number, time in changes.items():
        row = rows[midnight + number]
        rows[midnight + number] = f"{row[:11]}{time}{row[16:]}"
    return rows


@pytest.mark.parametrize(
    ("start", "minutes", "changes"),
    [
        (SPRING, 60, {}),
        (SPRING, 60, {2: "02:00"}),
        (SPRING, 15, {8: "02:00"}),
        (SPRING, 30, {2: "02:00", 3: "02:30"}),
        (AUTUMN, 15, {}),
        (AUTUMN, 60, {2: "02:00"}),
        (AUTUMN, 60, {2: "01:00*"}),
        (AUTUMN, 30, {4: "02:00", 5: "02:30"}),
        (AUTUMN, 15, {8: "02:00"}),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_change_is_found_where_the_file_makes_it(files, start, minutes, changes, order):
    kw = office(start, 3, minutes)
    header, *rows = relabelled(kw, changes)
    assert files.series([header, *rows[::order]], timezone=NEW_YORK) == standard(kw)
    assert "filled" not in files.told


@pytest.mark.parametrize(
    ("zone", "hours", "start"),
    [("Europe/London", 0, "2023-03-25"), ("Europe/Rome", 1, "2023-10-28"), ("Australia/Sydney", 10, "2023-04-01")],
)
def test_other_countries_with_stamps_sorted(files, zone, hours, start):
    kw = office(start, 3, 30, zone)
    header, *rows = written(kw)
    assert files.series([header, *sorted(rows, key=lambda row: row[:16])], timezone=zone) == standard(kw, hours)


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("minutes", [60, 30])
def test_periods_numbered_through_a_short_or_long_day(files, start, minutes):
    kw = office(start, 3, minutes)
    days = [day for _, day in kw.groupby(kw.index.date)]
    rows = [f"{day.index[0]:%Y-%m-%d},{n},{value}" for day in days for n, value in enumerate(day, 1)]
    assert files.series(["Date,Period,kW", *rows], timezone=NEW_YORK) == standard(kw)
    header = "Date," + ",".join(f"kW {n + 1}" for n in range(25 * 60 // minutes))
    rows = [f"{day.index[0]:%Y-%m-%d}," + ",".join(map(str, day)) for day in days]
    assert files.series([header, *rows], timezone=NEW_YORK) == standard(kw)


def test_an_hour_marked_as_repeated_and_a_column_of_zones(files):
    rows = ["Date,Hour Ending,kW", *(f"2023-11-05,{hour},{n}" for n, hour in enumerate(["01", "02", "02X", "03"]))]
    assert files.kw(rows, timezone=NEW_YORK) == [0, 1, 2, 3]
    kw = office(AUTUMN, 2)
    assert files.series(written(kw, "Time,Time Zone,kW", "%Y-%m-%d %H:%M,%Z"), timezone=NEW_YORK) == standard(kw)


def test_a_wall_clock_year_with_no_repeated_hour(files):
    kw = office("2023-03-01", 260)
    second = kw.index.tz_localize(None).duplicated()
    loads = files.read(written(kw[~second]), timezone=NEW_YORK)
    assert loads["electric_kw"].round(6).to_dict() == standard(kw)
    assert was_filled(loads).tolist() == second.tolist()


def test_a_repeated_hour_that_is_summed_makes_no_peak(files):
    kw = office("2023-11-05", 2)
    summed = kw.groupby(kw.index.tz_localize(None)).sum()
    kw.iloc[1:3] = kw.iloc[1:3].mean()
    assert files.kw(written(summed, "Time,kWh"), timezone=NEW_YORK) == pytest.approx(kw.tolist(), abs=1e-4)


def test_a_skipped_hour_of_zeros_with_exports_that_are_zero_all_night(files):
    kw = office(SPRING, 3)
    padded = kw.tz_localize(None).asfreq("h", fill_value=0)
    rows = written(padded, "Time,Flow,kW", "%F %R,Delivered") + written((padded > 30) * 5, "", "%F %R,Received")[1:]
    assert files.series(rows, timezone=NEW_YORK) == standard(kw - 5 * (kw > 30))


def test_an_even_autumn_is_standard_time_only_if_the_working_day_moves(files):
    kw = office("2023-10-30", 14)
    assert files.series(written(kw.tz_convert("Etc/GMT+5")), timezone=NEW_YORK) == standard(kw)
    rows = written(kw[~kw.index.tz_localize(None).duplicated()])
    assert 'loads.clock to "standard" or "wall"' in files.refusal(rows, timezone=NEW_YORK)
    assert files.series(rows, timezone=NEW_YORK, clock="wall") == standard(kw)


def test_overlapping_downloads_through_a_change(files):
    kw = office(AUTUMN, 3)
    assert files.series(written(kw) + written(kw)[1:], timezone=NEW_YORK) == standard(kw)


@pytest.mark.parametrize(
    ("top", "form", "zone", "first"),
    [
        (["Date (UTC),Time,kW"], "%F,%R", NEW_YORK, "2018-07-15 19:00"),
        (["Date,Time GMT+01:00,kW"], "%F,%R", "Europe/London", "2018-07-15 23:00"),
        (["Time (EST),kW"], "%F %R", NEW_YORK, "2018-07-16 00:00"),
        (["Time (EST),kW"], "%F %R", "America/Chicago", "2018-07-15 23:00"),
        (["time_ept,kW"], "%F %R", "America/Chicago", "2018-07-15 22:00"),
        (["Time (EST/EDT),kW"], "%F %R", NEW_YORK, "2018-07-15 23:00"),
        (["Time (CET),kW"], "%F %R", "Europe/Rome", "2018-07-15 23:00"),
        (["Time (CST),kW"], "%F %R", "Asia/Shanghai", "2018-07-16 00:00"),
        (["Time (AEST),kW"], "%F %R", "Australia/Adelaide", "2018-07-15 23:30"),
        (["All times are Eastern Standard Time", "Time,kW"], "%F %R", NEW_YORK, "2018-07-16 00:00"),
        (["Time zone,UTC", "Time,kW"], "%F %R", NEW_YORK, "2018-07-15 19:00"),
        (["Report generated 1 Dec 2018 10:00 EST", "Time,kW"], "%F %R", NEW_YORK, "2018-07-15 23:00"),
        (["Half hours (GMT)", "Time,kW"], "%F %R", NEW_YORK, "2018-07-15 19:00"),
        (["Date,Local time,UTC time,kW"], "%F,%R,%H:30", NEW_YORK, "2018-07-15 23:00"),
        (["Time,Est. kW"], "%F %R", NEW_YORK, "2018-07-15 23:00"),
    ],
)
def test_a_zone_in_the_header_or_title(files, top, form, zone, first):
    assert files.start(top[:-1] + stamped(top[-1], [1, 2, 3], form=form), timezone=zone) == first


def test_a_change_in_the_stamps_outweighs_the_header(files):
    kw = office(SPRING, 3)
    assert files.series(written(kw, "Time (EST),kW"), timezone=NEW_YORK) == standard(kw)
