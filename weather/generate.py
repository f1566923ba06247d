"""Write synthetic EPW weather for an imaginary inland site at 42 N, 88 W.

Run this file to rewrite ``summer.epw`` and ``winter.epw`` next to it. The weather is a function of the date and
hour alone, so files that overlap agree on the hours they share. It is plausible, but it is not measured data.
"""

import calendar
import math
from datetime import date, timedelta
from pathlib import Path

LATITUDE = 42.0  # degrees north
LONGITUDE = -88.0  # degrees east
TIME_ZONE = -6.0  # hours from UTC
ELEVATION = 200.0  # m
PRESSURE = 98_950  # Pa
STEFAN_BOLTZMANN = 5.670e-8  # W/(m2 K4)
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def write_epw(path: str | Path, first_day: date, last_day: date) -> None:
    """Write hourly weather from ``first_day`` to ``last_day``, both included.

    To simulate a span that crosses New Year, set the RunPeriod's "Treat Weather as Actual" to Yes.
    """
    if last_day < first_day:
        raise ValueError(f"last_day {last_day} is before first_day {first_day}")
    days = [first_day + timedelta(days=n) for n in range((last_day - first_day).days + 1)]
    lines = _header(days) + [_record(day, hour) for day in days for hour in range(1, 25)]
    Path(path).write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


def _header(days: list[date]) -> list[str]:
    first, last = days[0], days[-1]
    leap = any(calendar.isleap(day.year) for day in days)
    # Month and day alone are ambiguous once the span runs into another year.
    period = ",".join(f"{d.month}/{d.day}" + (f"/{d.year}" if first.year != last.year else "") for d in (first, last))
    return [
        f"LOCATION,Synthetic,IL,USA,Synthetic,000000,{LATITUDE},{LONGITUDE},{TIME_ZONE},{ELEVATION}",
        "DESIGN CONDITIONS,0",
        "TYPICAL/EXTREME PERIODS,0",
        "GROUND TEMPERATURES,0",
        f"HOLIDAYS/DAYLIGHT SAVINGS,{'Yes' if leap else 'No'},0,0,0",
        "COMMENTS 1,Synthetic weather written by weather/generate.py",
        "COMMENTS 2,Not measured data: for tests and examples only",
        f"DATA PERIODS,1,1,Data,{WEEKDAYS[first.weekday()]},{period}",
    ]


def _record(day: date, hour: int) -> str:
    """Return the EPW line for the hour that ends at ``hour`` o'clock, local standard time."""
    time = day.toordinal() + hour / 24  # days
    day_of_year = day.timetuple().tm_yday
    season = math.cos(2 * math.pi * (day_of_year + hour / 24 - 200) / 365.25)  # 1 in July, -1 in January
    daily = math.cos(2 * math.pi * (hour - 15) / 24)  # 1 in mid-afternoon

    cloud = min(1.0, max(0.0, 0.42 - 0.12 * season + 0.65 * _drift(time, 3.1, 7.7)))
    mean = 9.5 + 16.5 * season + (5.5 - season) * _drift(time, 5.3, 12.9)
    dry_bulb = mean + (5.5 + season) * (1 - 0.5 * cloud) * daily
    dew_point = min(dry_bulb - 0.5, mean - 8 - season + 4 * cloud)
    humidity = 100 * _vapour_pressure(dew_point) / _vapour_pressure(dry_bulb)
    wind_speed = 4.0 - 0.7 * season + 0.8 * daily + 2.0 * _drift(time, 2.3, 6.1)
    wind_direction = (250 - 40 * season + 100 * _drift(time, 4.3, 9.7)) % 360

    # Sky emissivity after Clark and Allen, with Walton's cloud correction.
    tenths = round(10 * cloud)
    emissivity = 0.787 + 0.764 * math.log((dew_point + 273.15) / 273.15)
    emissivity *= 1 + 0.0224 * tenths - 0.0035 * tenths**2 + 0.00028 * tenths**3
    infrared = emissivity * STEFAN_BOLTZMANN * (dry_bulb + 273.15) ** 4

    # Radiation is the hour's mean, so take the sun at the half hour. The clear-sky beam follows Meinel.
    sine = max(0.0, _sine_of_solar_altitude(day_of_year, hour - 0.5))
    extraterrestrial = 1361 * (1 + 0.033 * math.cos(2 * math.pi * day_of_year / 365.25)) if sine else 0.0
    direct = extraterrestrial * 0.7 ** (sine**-0.678) * (1 - cloud**1.5) if sine else 0.0
    diffuse = extraterrestrial * sine * (0.09 + 0.18 * cloud)
    total = direct * sine + diffuse

    radiation = (extraterrestrial * sine, extraterrestrial, infrared, total, direct, diffuse)
    illuminance = (100 * direct * sine + 120 * diffuse, 100 * direct, 120 * diffuse)
    fields = (
        *(day.year, day.month, day.day, hour, 0, "?"),
        *(f"{dry_bulb:.1f}", f"{dew_point:.1f}", round(humidity), PRESSURE),
        *map(round, radiation + illuminance),
        9999,  # zenith luminance: missing
        *(round(wind_direction), f"{wind_speed:.1f}", tenths, tenths),
        "20.0,77777,9,999999999,999,0.999,0,88,0.2,0.0,1.0",  # visibility onwards: no rain and no snow
    )
    return ",".join(map(str, fields))


def _drift(time: float, short_period: float, long_period: float) -> float:
    """Return a smooth signal between -1 and 1 that stands in for passing weather systems."""
    return (math.sin(2 * math.pi * time / short_period) + math.sin(2 * math.pi * time / long_period)) / 2


def _vapour_pressure(celsius: float) -> float:
    """Return the saturation pressure of water vapour in Pa (Magnus formula)."""
    return 610.94 * math.exp(17.625 * celsius / (celsius + 243.04))


def _sine_of_solar_altitude(day_of_year: int, hour: float) -> float:
    angle = 2 * math.pi * (day_of_year - 81) / 365.25
    declination = math.radians(23.45) * math.sin(angle)
    equation_of_time = (9.87 * math.sin(2 * angle) - 7.53 * math.cos(angle) - 1.5 * math.sin(angle)) / 60
    hour_angle = math.radians(15 * (hour + equation_of_time + LONGITUDE / 15 - TIME_ZONE - 12))
    latitude = math.radians(LATITUDE)
    tilt = math.sin(latitude) * math.sin(declination)
    return tilt + math.cos(latitude) * math.cos(declination) * math.cos(hour_angle)


if __name__ == "__main__":
    here = Path(__file__).parent
    write_epw(here / "summer.epw", date(2018, 7, 1), date(2018, 7, 14))
    write_epw(here / "winter.epw", date(2018, 1, 1), date(2018, 1, 14))
