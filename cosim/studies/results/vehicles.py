"""Vehicles in a result. The building's load is shown without them."""

from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.errors import warn
from cosim.hosts.inputs import Inputs
from cosim.studies.results.missed_limits import Missed

_TRACE_KWH = 0.01


def planned_kw(inputs: Inputs) -> FloatArray:
    """What the loads hold for vehicles."""
    return inputs.loads[[each.unit.potential_column for each in inputs.stays]].sum(axis=1).to_numpy()


def baseline_kw(inputs: Inputs) -> FloatArray:
    return np.zeros(inputs.timeline.steps) + sum(each.baseline_kw() for each in inputs.stays)


def vehicle_summary(inputs: Inputs, frame: pd.DataFrame) -> tuple[dict[str, Any], list[Missed]]:
    wanted_kwh = float(sum(each.wanted_kwh.sum() for each in inputs.stays))
    given_kwh, usual_kwh = (
        float(frame[f"{case}ev_charging_kw"].sum()) * inputs.timeline.step_hours for case in ("", "baseline_")
    )
    unmet_kwh, usually_kwh = (round(max(wanted_kwh - kwh, 0.0), 4) for kwh in (given_kwh, usual_kwh))
    if usually_kwh > _TRACE_KWH:
        warn(f"Even at full power, the vehicles leave {usually_kwh:,.1f} kWh short. Check port_kw.")
    missed: list[Missed] = []
    if (lost_kwh := unmet_kwh - usually_kwh) > _TRACE_KWH:
        warn(
            f"Vehicles left with {lost_kwh:,.1f} kWh less than in the baseline, since some left earlier than stated "
            "or the import limit held them back. That energy is in no bill, so the savings are too high by its cost."
        )
        missed.append({"limit": "energy of the vehicles", "period": "run", "missed_by": lost_kwh, "unit": "kWh"})
    summary = {
        "ev_sessions": sum(int(np.count_nonzero(each.wanted_kwh)) for each in inputs.stays),
        "ev_charging_kwh": given_kwh,
        "ev_unmet_kwh": unmet_kwh,
    }
    return summary | {"baseline_ev_charging_kwh": usual_kwh, "baseline_ev_unmet_kwh": usually_kwh}, missed
