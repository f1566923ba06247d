"""What a programme pays, worked out from the recorded import as the programme would."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, Timeline, is_working_day
from cosim.errors import warn
from cosim.hosts.inputs import Inputs
from cosim.plant.demand_response import DemandResponse, Event
from cosim.tariffs.statement import Line, line

CATEGORY = "demand_response"
_REBOUND = pd.Timedelta(hours=3)  # as after curtailment


@dataclass(frozen=True)
class Measured:
    event: Event
    like_days: int
    baseline_kw: float
    import_kw: float

    @property
    def reduction_kw(self) -> float:
        return max(self.baseline_kw - self.import_kw, 0.0)


def _events(programme: DemandResponse, timeline: Timeline) -> list[Event]:
    inside = (each for each in programme.events or () if timeline.start <= each.start and each.end <= timeline.end)
    return sorted(inside, key=lambda each: each.start)


def measure(inputs: Inputs, programme: DemandResponse, grid_kw: "pd.Series[float]", made_kw: Any) -> Iterator[Measured]:
    """Each event of the period. With no like day before it, it has no baseline and so no reduction."""
    timeline, holidays = inputs.timeline, inputs.case.rates.holidays
    counted_kw = (grid_kw if programme.generators else grid_kw + made_kw).clip(lower=0).to_numpy()
    slots, lead = MINUTES_PER_DAY // timeline.step_minutes, timeline.first_minute // timeline.step_minutes
    days_kw = np.pad(counted_kw, (lead, -(lead + timeline.steps) % slots)).reshape(-1, slots)
    dates = list(pd.date_range(timeline.start.normalize(), periods=len(days_kw)).date)
    called = {event.start.date() for event in programme.events or ()}
    for event in _events(programme, timeline):
        today, own = dates.index(day := event.start.date()), event.shares(slots)
        like = [
            n
            for n in range(bool(lead), today)
            if dates[n] not in called and is_working_day(dates[n], holidays) == is_working_day(day, holidays)
        ]
        baseline_kw = programme.baseline.kw(event, days_kw[like].tolist(), days_kw[today].tolist()) if like else 0.0
        yield Measured(
            event, min(len(like), programme.baseline.days), baseline_kw, float(days_kw[today] @ own / own.sum())
        )


def payment_lines(inputs: Inputs, series: pd.DataFrame) -> Iterator[Line]:
    """From `Billed.series`. A payment is a negative cost."""
    timeline = inputs.timeline
    for programme in inputs.case.site.demand_response:
        events, name = list(measure(inputs, programme, series["grid_kw"], series["made_kw"])), programme.label
        for number, month in enumerate(timeline.months):
            own = [
                e for e in events if timeline.month[timeline.index.searchsorted(e.event.start, "right") - 1] == number
            ]
            for each in own:
                kwh, item = each.reduction_kw * each.event.hours, f"{name}: event of {each.event.start:%Y-%m-%d %H:%M}"
                yield line(month, CATEGORY, item, kwh, "kWh", 0.0 - kwh * programme.payment_per_kwh)
            if month.month in programme.months or own:
                hours = [each.event.hours for each in own]
                mean_kw = float(np.average([each.reduction_kw for each in own], weights=hours)) if own else np.inf
                paid_kw, share = min(mean_kw, programme.committed_kw), float(timeline.month_share[number])
                if cost := -paid_kw * programme.payment_per_kw_month * share:
                    yield line(month, CATEGORY, f"{name}: commitment", paid_kw, "kW", cost)
                if cost := (short_kw := programme.committed_kw - paid_kw) * programme.penalty_per_kw_month * share:
                    yield line(month, CATEGORY, f"{name}: shortfall", short_kw, "kW", cost)


def event_summaries(inputs: Inputs, series: pd.DataFrame) -> Iterator[dict[str, Any]]:
    _warn_of_double_payment(inputs)
    for programme in inputs.case.site.demand_response:
        usual = measure(inputs, programme, series["baseline_grid_kw"], series.get("baseline_existing_kw", 0.0))
        events = list(measure(inputs, programme, series["grid_kw"], series["made_kw"]))
        _warn_of_weak_evidence(inputs, programme, events)
        for each, without in zip(events, usual, strict=True):
            yield {
                "programme": programme.label,
                "start": f"{each.event.start:%Y-%m-%d %H:%M}",
                "hours": each.event.hours,
                "committed_kw": programme.committed_kw,
                **{name: getattr(each, name) for name in ("like_days", "baseline_kw", "import_kw", "reduction_kw")},
                "baseline_without_equipment_kw": without.baseline_kw,
                **(
                    _indoors(series, each.event, inputs.timeline.step_hours)
                    if "occupied_above_setpoint_k" in series
                    else {}
                ),
            }


def _indoors(series: pd.DataFrame, event: Event, hours: float) -> dict[str, float]:
    during, after = (
        series[(series.index >= start) & (series.index < event.end + _REBOUND)] for start in (event.start, event.end)
    )
    usual_kw = (
        after["baseline_grid_kw"] + after.get("baseline_existing_kw", 0.0) - after.get("baseline_ev_charging_kw", 0.0)
    )
    more_kw = after["electric_kw"] + after.get("thermal_mass_kw", 0.0) + after.get("made_up_kw", 0.0) - usual_kw
    warmest = {
        f"{case}warmest_above_setpoint_k": during[f"{case}occupied_above_setpoint_k"].max()
        for case in ("", "baseline_")
    }
    return {"rebound_kwh": float(more_kw.sum() * hours)} | {key: float(value) for key, value in warmest.items()}


def _warn_of_double_payment(inputs: Inputs) -> None:
    for pair in combinations(inputs.case.site.demand_response, 2):
        each = product(*(_events(programme, inputs.timeline) for programme in pair))
        if first := next((one for one, other in each if one.start < other.end and other.start < one.end), None):
            warn(
                f"Two demand-response programmes have events at once, first on {first.start:%Y-%m-%d}, and both pay "
                "for the same reduction. Check that their terms allow that."
            )


def _warn_of_weak_evidence(inputs: Inputs, programme: DemandResponse, events: list[Measured]) -> None:
    if few := [f"{each.event.start:%Y-%m-%d}" for each in events if each.like_days < programme.baseline.days]:
        warn(
            f"{programme.label}: fewer than {programme.baseline.days} similar days come before {', '.join(few)}. "
            "The baseline uses those it has. With none, an event earns nothing. Start [period] earlier."
        )
    if not events and programme.payment_per_kw_month and set(inputs.timeline.calendar_months) & set(programme.months):
        warn(f"{programme.label}: no event falls in the period, so the commitment is paid without being tested.")
