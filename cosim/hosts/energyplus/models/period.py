"""The days that a model is run for, its timestep, and its weather."""

import calendar
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

from cosim.calendars.timeline import Timeline
from cosim.equipment.shapes.engine import PREFIX
from cosim.errors import InputError, warn
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.models.clocks import warn_of_clocks
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.special_days import read_calendar, set_calendar
from cosim.hosts.energyplus.models.weather import Weather, weather_for
from cosim.sites.site import MAX_YEARS, Site
from cosim.weather.epw import days_between, read_epw

_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DEFAULT_YEAR = 2017  # the engine's, for a run period that gives neither a year nor a weekday
_NEED_A_YEAR = "Site:GroundTemperature:Undisturbed:FiniteDifference", "Foundation:Kiva"
_READ_ALL_WEATHER = "SizingPeriod:WeatherFileDays", "SizingPeriod:WeatherFileConditionType", *_NEED_A_YEAR


def set_period(model: Model, site: Site) -> tuple[Timeline, Weather]:
    """Makes the model simulate the site's period and nothing else."""
    assert site.building is not None
    epw, step_minutes = read_epw(site.building.weather), _step_minutes(model)
    first, last = _days(model, site, next(iter(epw.years), None))
    wanted, days = read_calendar(model, epw), days_between(first, last)
    settings = set_calendar(model, epw, wanted, first, last)
    weather = weather_for(epw, first, last, step_minutes, settings.holidays, _reads_all_weather(model))
    if not weather.has_whole_year and (kind := next(filter(model.all, _NEED_A_YEAR), None)):
        raise InputError(
            f"{model.path} has {kind}, whose ground temperatures need weather from 1 January to 31 December, and "
            f"{epw.path.name} lacks some of {first.year}. Set building.weather to a file of the whole year."
        )
    warn_of_clocks(site, epw, days, wanted.saving_on(days))
    _run_only(model, first, last, weather.is_actual and not settings.needs_typical_weather, settings.weekend_rule)
    return Timeline.of_days(first, last, step_minutes, site.timezone), weather


def _reads_all_weather(model: Model) -> bool:
    methods = (text(entry, "calculation_method") or entry.name for entry in model.all("Site:WaterMainsTemperature"))
    return any(map(model.all, _READ_ALL_WEATHER)) or "correlationfromweatherfile" in map(str.lower, methods)


def _days(model: Model, site: Site, weather_year: int | None) -> tuple[date, date]:
    start, end = site.period.start, site.period.end
    if start is None or end is None:
        given = start or end
        own = _run_days(model, given.year if given else weather_year)
        start, end = start or own[0], end or own[1]
    if not 0 <= (end - start).days <= 366 * MAX_YEARS:
        raise InputError(
            f"{site.source}: with the model's run period, the run would go from {start} to {end}. "
            f"Give both start and end in [period], at most {MAX_YEARS} years apart."
        )
    # The engine misses the New Year that comes on a run's second day, and with it the length of each February.
    is_harmed = calendar.isleap(start.year) or calendar.isleap(end.year) or end.year > start.year + 1
    if (start.month, start.day) == (12, 31) and end > date(start.year + 1, 2, 28) and is_harmed:
        raise InputError(
            f"{site.source}: EnergyPlus loses its place in the calendar in a run from {start} to {end}. "
            "Start [period] on 30 December or 1 January."
        )
    return start, end


def _step_minutes(model: Model) -> int:
    for entry in model.all("PerformancePrecisionTradeoffs"):
        if (mode := text(entry, "override_mode")).lower().startswith("mode"):
            warn(
                f"PerformancePrecisionTradeoffs ({mode}) makes EnergyPlus take one step an hour, whatever the model's "
                "Timestep, so shorter peaks are not seen. Set its Override Mode to Normal to see them."
            )
            return 60
    asked = next((entry.data.get("number_of_timesteps_per_hour") for entry in model.all("Timestep")), None)
    # As the engine does: 4 without the object, 6 if it is blank, and the nearest count that divides the hour, upwards.
    count = int(float(asked)) if asked not in (None, "") else 6 if model.all("Timestep") else 4
    return 60 // min((n for n in range(60, 0, -1) if 60 % n == 0), key=lambda n: abs(n - (count if count > 0 else 4)))


def _run_days(model: Model, year: int | None) -> tuple[date, date]:
    """The span of the model's run periods. Where they name no year, `year` or one that fits their weekday."""
    spans = list(_spans(model, year))
    if not spans:
        return date(year or _DEFAULT_YEAR, 1, 1), date(year or _DEFAULT_YEAR, 12, 31)
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    if len(spans) > 1:
        warn(f"{model.path.name} has {len(spans)} run periods. One run from {first} to {last} covers them all.")
    return first, last


def _spans(model: Model, year: int | None) -> Iterator[tuple[date, date]]:
    for period in model.all("RunPeriod"):
        try:
            begin, end = (
                [int(float(period.data[f"{at}_{part}"])) for part in ("month", "day_of_month")]
                for at in ("begin", "end")
            )
            own_year = int(float(text(period, "begin_year") or 0))
            year = year or own_year or _fitting_year(period, *begin)
            first = _date(own_year or year, *begin)
            end_year = int(float(text(period, "end_year") or 0)) if own_year else 0
            yield first, _date(end_year or first.year + (end < begin), *end)
        except (KeyError, TypeError, ValueError, StopIteration):
            raise InputError(
                f"{model.path}: RunPeriod {period.name!r} has no valid dates. Correct it, or give [period]."
            ) from None


def _fitting_year(period: Any, month: int, day: int) -> int:
    """The latest year up to the default in which the first day is the run period's weekday, if it names one."""
    weekday = text(period, "day_of_week_for_start_day").lower()
    years = (year for year in range(_DEFAULT_YEAR, 1980, -1) if calendar.isleap(year) == ((month, day) == (2, 29)))
    return next(year for year in years if weekday not in _WEEK or _WEEK[date(year, month, day).weekday()] == weekday)


def _date(year: int, month: int, day: int) -> date:
    return date(year, month, day - ((month, day) == (2, 29) and not calendar.isleap(year)))


def _run_only(model: Model, first: date, last: date, actual_weather: bool, weekend_rule: bool) -> None:
    """Simulate these days of weather and nothing else."""
    periods = model.all("RunPeriod")
    if (
        not actual_weather
        and first.year < last.year
        and calendar.isleap(first.year)
        and first >= date(first.year, 2, 28)
    ):
        last += timedelta(1)  # the engine counts such a period a day short
    dates = {
        f"{at}_{part}": value
        for at, day in (("begin", first), ("end", last))
        for part, value in (("month", day.month), ("day_of_month", day.day), ("year", day.year))
    }
    settings = (dict(periods[0].data) if periods else {}) | dates
    settings |= {"day_of_week_for_start_day": _WEEK[first.weekday()].title()}
    settings |= {"treat_weather_as_actual": "Yes" if actual_weather else "No"}
    settings |= {"apply_weekend_holiday_rule": "Yes" if weekend_rule else "No"}
    _keep_sky_temperature(model, [period.name.upper() for period in periods])
    model.remove("RunPeriod")
    model.document.add("RunPeriod", f"{PREFIX} period", {k: v for k, v in settings.items() if v != ""}, validate=False)
    if not model.all("SimulationControl"):
        model.add("SimulationControl", "No", "No", "No")
    control = model.all("SimulationControl")[0]
    control.run_simulation_for_sizing_periods, control.run_simulation_for_weather_file_run_periods = "No", "Yes"


def _keep_sky_temperature(model: Model, periods: list[str]) -> None:
    """A sky temperature names its run period. The first period's goes on to ours, as its other settings do."""
    for entry in model.all("WeatherProperty:SkyTemperature"):
        if entry.name and entry.name.upper() in periods:
            if entry.name.upper() == periods[0]:
                model.copy(entry, f"{PREFIX} period")
            model.document.removeidfobject(entry)
