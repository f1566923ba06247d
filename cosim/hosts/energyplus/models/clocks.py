"""Whether the model's schedules and the tariff's hours keep the same time."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from cosim.calendars.timeline import standard_offset
from cosim.calendars.when import When
from cosim.errors import warn
from cosim.sites.site import Site
from cosim.weather.epw import Epw


def warn_of_clocks(site: Site, epw: Epw, days: list[date], model_saves: list[bool]) -> None:
    """`model_saves` says on which of the days the model's schedules follow daylight saving."""
    if not _goes_by_the_hour(site):
        return
    assert site.building is not None
    model, zone = site.building.model.name, site.timezone
    if zone is None:
        if any(model_saves):
            warn(
                f"The schedules of {model} follow daylight saving on {_count(sum(model_saves))} of the period, but "
                "the site has no timezone, so the tariff's clock does not. Its periods then start an hour late in "
                'the building\'s day. Set timezone at the top of the site file, such as timezone = "America/Chicago".'
            )
        return
    standard = standard_offset(zone, days[0].year)
    if standard != timedelta(hours=epw.utc_offset_hours):
        warn(
            f"The clock of {epw.path.name} is UTC{epw.utc_offset_hours:+g}, but standard time in {zone} is "
            f"UTC{standard / timedelta(hours=1):+g}. The weather's hours are taken as the tariff's, unshifted. "
            "Check timezone, or give a weather file in the site's standard time."
        )

    def zone_saves(day: date) -> bool:
        return ZoneInfo(zone).utcoffset(datetime.combine(day, time(12))) != standard

    # The engine shifts whole days, and counts the one on which the clocks go back.
    apart = [
        day
        for day, saves in zip(days, model_saves, strict=True)
        if saves != zone_saves(day) and not (saves and zone_saves(day - timedelta(1)))
    ]
    if not apart:
        return
    if not any(model_saves):
        cause = f"{zone} is on daylight saving time and the schedules of {model} are not"
        fix = "If the building follows the wall clock, give the model a RunPeriodControl:DaylightSavingTime with"
    else:
        cause = f"{model} and {zone} do not have daylight saving on the same dates"
        fix = "Check timezone, or give the model a RunPeriodControl:DaylightSavingTime with"
    warn(
        f"The model's clock and the tariff's are an hour apart on {_count(len(apart))} of the period, first on "
        f"{apart[0]}: {cause}. {fix} that zone's dates."
    )


def _count(days: int) -> str:
    return f"{days} day{'s' * (days != 1)}"


def _goes_by_the_hour(site: Site) -> bool:
    tariffs = filter(None, (site.tariff, site.baseline_tariff))
    return any(tariff.real_time for tariff in tariffs) or bool(site.carbon.grid_file) or _has_hours(site)


def _has_hours(value: object) -> bool:
    if isinstance(value, When) and set(value.hours or ()) - {"00:00-24:00"}:
        return True
    if isinstance(value, BaseModel):
        return any(_has_hours(field) for _, field in value)
    return isinstance(value, tuple | list) and any(map(_has_hours, value))
