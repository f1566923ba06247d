"""Weather files with gaps, of several years and of other shapes, in the engine and on a static panel."""

from datetime import date

import numpy as np
import pytest

import cosim
from cosim.errors import collect_warnings
from cosim.hosts.energyplus.buildings.building import Building
from tests.hosts.energyplus.yard import read_steps, variable, yard
from tests.support import ROOT

LINES = (ROOT / "weather" / "summer.epw").read_text().splitlines()
DRY_BULB, HUMIDITY, PRESSURE, GLOBAL, DIRECT, DIFFUSE = 6, 8, 9, 13, 14, 15
NO_SUN = dict.fromkeys((GLOBAL, DIRECT, DIFFUSE), "9999")
TEMPERATURE = variable("Site Outdoor Air Drybulb Temperature")


def records():
    return [line.split(",") for line in LINES[8:]]


def write(sites, rows, name="own.epw"):
    (path := sites.folder / name).write_text("\n".join([*LINES[:8], *map(",".join, rows)]))
    return path


def with_cells(sites, cells, day, hours):
    rows = records()
    for hour in hours:
        for column, value in cells.items():
            rows[(day - 1) * 24 + hour - 1][column] = value
    return write(sites, rows)


def of_day(day, column, rows=None):
    return np.array([float(row[column]) for row in (rows or records())[(day - 1) * 24 : day * 24]])


def pv_kw(sites, weather, start="2018-07-09", steps=72, minutes=60, **sections):
    array = {"capacity_kw": 50, "losses": 0.2, "weather": str(weather)}
    site = sites.static([100] * steps, start=start, minutes=minutes, pv=array, **sections)
    return cosim.run(site, strategy="load-following").timeseries.pv_kw


def building(sites, weather, steps=1, **sections):
    return sites.building(model=yard(sites, steps=steps), building={"weather": str(weather)}, days=(10, 10), **sections)


def test_missing_sun_is_not_sunlight(sites):
    with pytest.warns(cosim.CosimWarning, match="missing values .* in 4 hours, first on 10 July at 10:00"):
        kw = pv_kw(sites, with_cells(sites, NO_SUN, 10, range(11, 15)))
    # The intact file gives 832 kWh, and gaps taken as darkness 705.
    assert kw.max() == pytest.approx(36.9, abs=0.05)
    assert 800 < kw.sum() < 840


def test_gaps_at_night_or_outside_the_period_are_no_matter(sites):
    with collect_warnings() as said:
        assert pv_kw(sites, with_cells(sites, NO_SUN, 10, (1, 2, 24))).sum() == pytest.approx(832, abs=1)
        dark = with_cells(sites, NO_SUN | {DRY_BULB: "99.9"}, 3, range(1, 97))
        pv_kw(sites, dark, "2018-07-01", 24 * 14, period={"start": date(2018, 7, 9)})
        Building(building(sites, dark))
    assert not [message for message in said if "own.epw" in message]


def test_the_engine_is_given_filled_values(sites):
    weather = with_cells(sites, {DRY_BULB: "99.9", DIRECT: "9999", PRESSURE: ""}, 10, (12, 13))
    with pytest.warns(cosim.CosimWarning, match=r"\(dry-bulb temperature, pressure, direct normal radiation\) in 2 h"):
        air_c, beam_w = read_steps(
            building(sites, weather), TEMPERATURE, variable("Site Direct Solar Radiation Rate per Area")
        )
    intact_c = of_day(10, DRY_BULB)
    assert air_c[10:14] == pytest.approx(np.linspace(intact_c[10], intact_c[13], 4), abs=0.051)
    assert beam_w[11:13] == pytest.approx(of_day(10, DIRECT)[11:13], rel=0.02)


def test_a_missing_day_and_a_missing_column(sites):
    (air_c,) = read_steps(building(sites, with_cells(sites, {DRY_BULB: "-9999"}, 10, range(1, 25))), TEMPERATURE)
    assert air_c == pytest.approx((of_day(9, DRY_BULB) + of_day(11, DRY_BULB)) / 2, abs=0.051)
    site = building(sites, with_cells(sites, {HUMIDITY: "999", PRESSURE: "999999"}, 1, range(1, 337)))
    with pytest.warns(cosim.CosimWarning, match="no pressure for 24 hours.*the standard pressure"):
        (humidity,) = read_steps(site, variable("Site Outdoor Air Relative Humidity"))
    assert humidity == pytest.approx(of_day(10, HUMIDITY), abs=1)


def test_long_gaps_are_refused(sites):
    with pytest.raises(cosim.InputError, match="no dry-bulb temperature for 24 hours, first on 10 July at 00:00"):
        Building(building(sites, with_cells(sites, {DRY_BULB: "99.9"}, 9, range(1, 60))))
    with pytest.raises(cosim.InputError, match="no global horizontal radiation"):
        pv_kw(sites, with_cells(sites, NO_SUN, 8, range(1, 121)))


def test_each_year_has_its_own_sun(sites):
    dark = [["2019", *row[1:GLOBAL], "0", "0", "0", *row[DIFFUSE + 1 :]] for row in records()]
    weather = write(sites, records() + dark)
    assert pv_kw(sites, weather).sum() == pytest.approx(832, abs=1)
    assert pv_kw(sites, weather, "2019-07-09").sum() == 0
    with pytest.raises(cosim.InputError, match=r"no weather for 09 July 2020.*days of 2018, 2019"):
        pv_kw(sites, weather, "2020-07-09")
    for year, has_sun in (2018, True), (2019, False):
        site = building(sites, weather, period={"start": date(year, 7, 10), "end": date(year, 7, 10)})
        assert read_steps(site, variable("Site Diffuse Solar Radiation Rate per Area")).any() == has_sun


def test_a_year_that_starts_in_summer_wraps_around(sites):
    lines = cosim.bundled.weather()["USA_IL_Chicago-OHare.Intl.AP.725300_TMY3"].read_text().splitlines()[8:]
    rows, july = [line.split(",") for line in lines], 181 * 24
    site = building(
        sites, write(sites, rows[july:] + rows[:july]), period={"start": date(2018, 6, 30), "end": date(2018, 7, 1)}
    )
    assert read_steps(site, TEMPERATURE)[0] == pytest.approx(
        [*of_day(181, DRY_BULB, rows), *of_day(182, DRY_BULB, rows)]
    )


@pytest.mark.parametrize(("steps", "per_hour"), [(4, 4), (2, 2), (6, 1)])
def test_records_each_quarter_hour(sites, steps, per_hour):
    rows = [[*row[:4], str(minute), row[5], str(minute), *row[7:]] for row in records() for minute in (15, 30, 45, 60)]
    weather = write(sites, rows)
    (air_c,) = read_steps(building(sites, weather, steps), TEMPERATURE)
    assert air_c[-steps:] == pytest.approx(np.repeat(np.linspace(0, 60, per_hour + 1)[1:], steps // per_hour))
    assert pv_kw(sites, weather).sum() == pytest.approx(832, rel=0.005)


def test_loads_coarser_than_the_weather_get_its_mean(sites):
    kw = pv_kw(sites, ROOT / "weather" / "summer.epw", steps=36, minutes=120)
    assert kw.mean() * 72 == pytest.approx(832, abs=1)


def test_a_spreadsheets_copy(sites):
    text = "\r\n".join(line.replace(",", ";").replace(".", ",") + ";;" for line in LINES)
    (weather := sites.folder / "saved.epw").write_bytes(text.encode("utf-16"))
    assert read_steps(building(sites, weather), TEMPERATURE)[0] == pytest.approx(of_day(10, DRY_BULB))


def test_a_lost_record_is_named(sites):
    with pytest.raises(cosim.InputError, match="line 39: hour 7 of 7/2 should come here"):
        Building(building(sites, write(sites, records()[:30] + records()[31:])))


def test_a_file_stamped_in_utc(sites):
    (weather := sites.folder / "utc.epw").write_text("\n".join(LINES).replace("-88.0,-6.0", "-88.0,0"))
    with pytest.warns(cosim.CosimWarning, match=r"utc.epw is UTC\+0, which is not the site's standard time"):
        pv_kw(sites, weather)
