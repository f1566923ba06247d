"""`cosim explain`: why one step of a saved run was decided as it was."""

import os

import pandas as pd

from cosim.calendars.timeline import to_standard_time
from cosim.errors import InputError
from cosim.report.explanation import explanation
from cosim.report.page import Note
from cosim.studies.results.result import Result, load_result


def explain(result: Result | str | os.PathLike[str], at: object) -> tuple[pd.Timestamp, list[Note]]:
    """Why the step at a time was decided as it was, with that step's start. A time with no zone is standard time."""
    result = result if isinstance(result, Result) else load_result(result)
    if result.decisions is None:
        raise InputError("These results have no decisions.csv, since an earlier cosim wrote them. Run the site again.")
    try:
        time = pd.Timestamp(str(at))
    except ValueError:
        time = pd.NaT  # type: ignore[assignment]
    if pd.isna(time):
        raise InputError(f"--at is {at!r}, which is no time. Write it like 2018-07-17T14:00.")
    if time.tzinfo:
        time = to_standard_time(pd.DatetimeIndex([time]), result.summary["site"].get("timezone"))[0]
    index, length = result.timeseries.index, pd.Timedelta(minutes=result.summary["period"]["step_minutes"])
    if not index[0] <= time < index[-1] + length:
        raise InputError(
            f"--at is {time:%Y-%m-%d %H:%M}, but the run's steps start from {index[0]:%Y-%m-%d %H:%M} to "
            f"{index[-1]:%Y-%m-%d %H:%M}. Give a time within them."
        )
    row = (time - index[0]) // length
    step, decision = (frame.iloc[row].to_dict() for frame in (result.timeseries, result.decisions))
    return index[row], explanation(result.summary, step, decision, index[row])
