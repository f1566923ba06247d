"""Critical peak days in the scenarios."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.forecast.analogue_model import AnalogueModel, days_of_year
from cosim.system.case import Case


def event_prices(
    case: Case, first: int, stop: int, count: int, random: np.random.Generator | None, outdoor_c: FloatArray | None
) -> FloatArray:
    """[scenario, step]: the surcharge of the events announced so far, and with `random`, of those still to be called.

    `outdoor_c` is the scenarios' temperature, where there is one. Their events then fall on their hot days.
    """
    rates, events, index = case.rates, case.site.tariff.critical_peak, case.timeline.index
    prices = np.zeros((count, stop - first))
    if events is None:
        return prices
    last_known = index[case.announced_until(first, events.notice_hour) - 1].date()
    known = [day for day in rates.event_days if index[first].year <= day.year and day <= last_known]
    years = range(last_known.year, index[stop - 1].year + 1) if random else ()
    open_days = {y: [day for day in events.callable_days(y, rates.holidays) if day > last_known] for y in years}
    called = [list(known) for _ in prices]
    for year, days in open_days.items():
        assert random is not None
        highs_c = None if outdoor_c is None else _highs_c(case, first, outdoor_c, days, random)
        for scenario, own in enumerate(called):
            earlier = [day for day in known if day.year == year]
            own += events.draw(days, earlier, random, None if highs_c is None else highs_c[scenario])
    return np.array([rates.event_price(days, slice(first, stop)) for days in called])


def _highs_c(
    case: Case, first: int, outdoor_c: FloatArray, days: list[date], random: np.random.Generator
) -> FloatArray:
    """[scenario, day]: a scenario's own daily high, and beyond its end the season's with a past day's error."""
    model = case.fitted.model
    assert isinstance(model, AnalogueModel)  # the other model has no temperature
    errors_c = random.choice(model.errors[:, -1], (len(outdoor_c), len(days)))
    highs_c = (model.profile[days_of_year(pd.DatetimeIndex(days)), 0, -1] + errors_c).max(axis=2)
    own, starts = np.unique(case.timeline.day[first : first + outdoor_c.shape[1]], return_index=True)
    places = {day: place for place, day in enumerate(days)}
    for day, high_c in zip(own.tolist(), np.maximum.reduceat(outdoor_c, starts, axis=1).T, strict=True):
        if (place := places.get(case.timeline.start.date() + timedelta(days=day))) is not None:
            highs_c[:, place] = high_c
    return np.asarray(highs_c)
