"""The period's days, holidays, clocks and timestep, read back from the engine."""

from datetime import date

import pandas as pd
import pytest

import cosim
from cosim.errors import collect_warnings
from cosim.hosts.energyplus.buildings.building import Building
from tests.hosts.energyplus.yard import meter_kwh, read_steps, variable, yard
from tests.support import CHP, FLAT, ROOT, Fixed

HOLIDAYS = """
RunPeriodControl:SpecialDays,New Year,January 1,1,Holiday;
RunPeriodControl:SpecialDays,King,3rd Monday in January,1,Holiday;
RunPeriodControl:SpecialDays,Memorial,Last Monday in May,1,Holiday;
"""
NORTH = "RunPeriodControl:DaylightSavingTime,2nd Sunday in March,1st Sunday in November;"
SOUTH = "RunPeriodControl:DaylightSavingTime,1st Sunday in October,1st Sunday in April;"
WEEKEND_RULE = "RunPeriod,Year,1,1,,12,31,,,Yes,Yes,Yes;"


def yard_site(sites, extra, start, end, weather="Chicago", **sections):
    period = {"start": date.fromisoformat(start), "end": date.fromisoformat(end)} if start else None
    return sites.building(model=yard(sites, extra, 1), building={"weather": str(weather)}, period=period, **sections)


def calendar_of(site):
    """The days that are not their own weekday, and those whose clock is not the day before's."""
    probes = variable("Site Day Type Index"), variable("Site Daylight Saving Time Status")
    kinds, saving = read_steps(site, *probes)[:, 12::24]
    days = pd.date_range(site.period.start, site.period.end)
    special, shifts = days[kinds != (days.day_of_week + 1) % 7 + 1], days[1:][saving[1:] != saving[:-1]]
    return [" ".join(each.strftime("%y-%m-%d")) for each in (special, shifts)]


# From a wall calendar. The engine keeps daylight saving through its last Sunday, so it ends on a Monday.
@pytest.mark.parametrize(
    ("extra", "start", "end", "holidays", "shifts"),
    [
        (NORTH, "2018-10-20", "2019-06-01", "19-01-01 19-01-21 19-05-27", "18-11-05 19-03-10"),
        (NORTH, "2020-01-10", "2020-06-01", "20-01-20 20-05-25", "20-03-08"),
        (SOUTH, "2019-09-30", "2020-04-10", "20-01-01 20-01-20", "19-10-06 20-04-06"),
        (WEEKEND_RULE, "2021-12-31", "2022-01-04", "22-01-03", ""),
        (WEEKEND_RULE, "2023-01-02", "2023-01-02", "23-01-02", ""),
        (NORTH, "2020-03-01", "2021-06-01", "20-05-25 21-01-01 21-01-18 21-05-31", "20-03-08 20-11-02 21-03-14"),
        (
            NORTH,
            "2019-01-01",
            "2020-03-10",
            "19-01-01 19-01-21 19-05-27 20-01-01 20-01-20",
            "19-03-10 19-11-04 20-03-08",
        ),
    ],
)
def test_holidays_and_daylight_saving_fall_on_the_right_days(sites, extra, start, end, holidays, shifts):
    assert calendar_of(yard_site(sites, HOLIDAYS + extra, start, end)) == [holidays, shifts]


def test_a_weather_files_own_holidays_and_daylight_saving(sites):
    own = "No,2nd Sunday in March,1st Sunday in November,1,King,3rd Monday in January"
    text = cosim.bundled.weather()["USA_IL_Chicago-OHare.Intl.AP.725300_TMY3"].read_text()
    (weather := sites.folder / "own.epw").write_text(text.replace("SAVINGS,No,0,0,0", f"SAVINGS,{own}"))
    assert calendar_of(yard_site(sites, "", "2019-12-20", "2020-03-10", weather)) == ["20-01-20", "20-03-08"]
    ignoring = yard_site(sites, "RunPeriod,Year,1,1,,12,31,,,No,No;", "2019-12-20", "2020-03-10", weather)
    assert calendar_of(ignoring) == ["", ""]


def test_days_that_the_engine_cannot_be_made_to_follow_are_named(sites):
    site = yard_site(sites, HOLIDAYS + NORTH, "2020-01-01", "2021-06-01")
    with pytest.warns(cosim.CosimWarning, match=r"2 days have the wrong day type or clock \(2020-01-19, 2020-01-20\)"):
        holidays, shifts = calendar_of(site)
    assert holidays == "20-01-01 20-01-19 20-05-25 21-01-01 21-01-18 21-05-31"
    assert shifts == "20-03-08 20-11-02 21-03-14"
    with pytest.raises(cosim.InputError, match="on 30 December or 1 January"):
        Building(yard_site(sites, "", "2019-12-31", "2020-03-01"))


@pytest.mark.parametrize(
    ("rows", "start", "end", "days"),
    [
        (365, "2020-02-28", "2020-03-01", [59, 59, 60]),
        (366, "2020-02-28", "2020-03-01", [59, 60, 61]),
        (366, "2019-02-28", "2019-03-01", [59, 61]),
        (365, "2019-12-30", "2020-01-02", [364, 365, 1, 2]),
        (366, "2020-12-30", "2021-01-02", [365, 366, 1, 2]),
    ],
)
def test_a_schedule_file_goes_by_month_and_day(sites, rows, start, end, days):
    (sites.folder / "days.csv").write_text("".join(f"{day + 1}\n" * 24 for day in range(rows)))
    site = yard_site(sites, f"Schedule:File,Day,Any,days.csv,1,0,{rows * 24};", start, end)
    assert read_steps(site, variable("Schedule Value", "Day"))[0, 12::24].tolist() == days


@pytest.mark.parametrize(
    ("extra", "first", "last"),
    [
        ("", "2017-01-01", "2017-12-31"),
        ("RunPeriod,Summer,7,4,,7,5;", "2017-07-04", "2017-07-05"),
        ("RunPeriod,Summer,7,4,,7,5,,Friday;", "2014-07-04", "2014-07-05"),
        ("RunPeriod,February,2,27,,2,29;", "2017-02-27", "2017-02-28"),
        ("RunPeriod,Leap,2,29,,3,1;", "2016-02-29", "2016-03-01"),
        ("RunPeriod,Winter,12,30,,1,2;", "2017-12-30", "2018-01-02"),
    ],
)
def test_the_models_own_run_period(sites, extra, first, last):
    index = Building(yard_site(sites, extra, None, None)).timeline.index
    assert (str(index[0].date()), str(index[-1].date())) == (first, last)


def test_a_sky_temperature_follows_the_run_period_that_it_names(sites):
    extra = "RunPeriod,Year,1,1,,12,31; WeatherProperty:SkyTemperature,Year,ScheduleValue,On;"
    site = yard_site(sites, extra + "SimulationControl,No,No,No,Yes,No;", "2018-07-02", "2018-07-02")
    assert set(read_steps(site, variable("Site Sky Temperature"))[0]) == {1}


def test_an_override_mode_runs_at_the_engines_own_step(sites):
    model = sites.model(extra="PerformancePrecisionTradeoffs,No,ScriptF,Mode01;")
    with pytest.warns(cosim.CosimWarning, match=r"PerformancePrecisionTradeoffs \(Mode01\).*one step an hour"):
        result = cosim.run(sites.building(model=model, days=(9, 11), generator=[CHP]), controller=Fixed())
    assert len(result.timeseries) == 72
    assert result.summary["baseline_grid_kwh"] == pytest.approx(8066, abs=1)  # the bare engine's meter


@pytest.mark.parametrize(("steps", "extra"), [(7, ""), (8, "PerformancePrecisionTradeoffs,,,Advanced;")])
def test_a_timestep_that_does_not_divide_the_hour(sites, steps, extra):
    site = sites.building(model=yard(sites, extra, steps), days=(2, 2))
    assert read_steps(site, meter_kwh("Electricity:Facility")).sum() == pytest.approx(24)


EVENING = {"energy": [{"rate": 0.30, "days": "weekdays", "hours": "16:00-21:00"}, {"rate": 0.08}]}
BEFORE_2007 = "RunPeriodControl:DaylightSavingTime,1st Sunday in April,Last Sunday in October;"


@pytest.mark.parametrize(
    ("extra", "timezone", "tariff", "message"),
    [
        (NORTH, None, EVENING, "on 239 days of the period, but the site has no timezone"),
        ("", "America/Chicago", EVENING, "on 238 days of the period, first on 2018-03-11"),
        (BEFORE_2007, "America/Chicago", EVENING, "on 27 days of the period, first on 2018-03-11"),
        (NORTH, "America/New_York", EVENING, "is UTC-6, but standard time in America/New_York is UTC-5"),
        (NORTH, "America/Chicago", EVENING, None),
        ("", None, EVENING, None),
        (NORTH, None, FLAT, None),
    ],
)
def test_clocks_that_differ(sites, extra, timezone, tariff, message):
    with collect_warnings() as said:
        Building(yard_site(sites, extra, "2018-01-01", "2018-12-31", timezone=timezone, tariff=tariff))
    assert [message in each for each in said] == [True] * bool(message)


def test_the_bill_on_the_buildings_clock(sites):
    weather = {"weather": str(ROOT / "weather" / "summer.epw")}
    site = sites.building(
        model=sites.model(extra=NORTH), building=weather, days=(9, 11), tariff=EVENING, timezone="America/Chicago"
    )
    t = (result := cosim.run(site, strategy="none", static=True)).timeseries
    is_dear = (t.index.hour >= 15) & (t.index.hour < 20)  # in standard time
    by_hand = (t.grid_kw * (0.08 + 0.22 * is_dear)).sum() / 4 + result.summary["gas_kwh"] * 0.03
    assert (by_hand, result.summary["cost"]["total"]) == pytest.approx((1014.75, 1014.75), abs=0.01)
