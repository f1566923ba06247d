"""Lines of small load files."""

import pandas as pd


def stamped(header, values, start="2018-07-16", minutes=60, form="%Y-%m-%d %H:%M", separator=","):
    index = pd.date_range(start, periods=len(values), freq=f"{minutes}min")
    return [header, *(f"{stamp:{form}}{separator}{value}" for stamp, value in zip(index, values, strict=True))]


def weekly(days, first_weekday, steps_a_day=24):
    """100 on weekdays and 40 at weekends. Monday is 0."""
    return [100 if (first_weekday + day) % 7 < 5 else 40 for day in range(days) for _ in range(steps_a_day)]
