"""The limits that a run did not keep, worked out from its timeseries. The user is warned of each."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.equipment.shapes.base import COOLING, ELECTRICITY
from cosim.errors import warn
from cosim.maths.quantities import TOLERANCE, Numbers, as_numbers
from cosim.system.case import Case
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows

_MISS_TOLERANCE = 1e-6  # SCIP's feasibility tolerance
_EXPORT_TOLERANCE = 1e-3
"""Of what the plant supplies. In closed loop it follows a nowcast, and the 32 prototypes export up to half of this."""

Missed = dict[str, str | float]


def missed_limits(
    case: Case, timeline: Timeline, flows: Flows[Numbers], at: Conditions, stored_kwh: Mapping[str, FloatArray]
) -> list[Missed]:
    checks = _budgets, _forced_stops, _forbidden_export, _forbidden_import, _unmet_loads, _late_loads
    missed = [each for check in checks for each in check(case, timeline, flows, at)]
    return [*missed, *_lost_reserves(case, flows, stored_kwh)]


def _of_the_run(limit: str, by: float, unit: str) -> Missed:
    return {"limit": limit, "period": "run", "missed_by": by, "unit": unit}


def _budgets(case: Case, timeline: Timeline, flows: Flows[Numbers], at: Conditions) -> Iterator[Missed]:
    """Each limit that some month or year went over."""
    for ledger in (ledger for ledger in case.ledgers if ledger.limit is not None and not ledger.penalty):
        periods = timeline.months.strftime("%Y-%m" if ledger.per == "month" else "%Y")
        amounts = np.zeros(timeline.steps) + as_numbers(ledger.amount(flows, at))
        used = pd.Series(np.bincount(timeline.month, amounts)).groupby(periods).sum()
        over = used - (ledger.limit or 0)
        over = over[over > _MISS_TOLERANCE * (np.abs(amounts).sum() / len(used) + 1)]
        yield from [
            {"limit": ledger.label, "period": when, "missed_by": float(by), "unit": ledger.unit}
            for when, by in over.items()
        ]
        if len(over):
            warn(
                f"The limit on {ledger.label} was missed by {over.sum():,.1f} {ledger.unit} in {', '.join(over.index)}."
            )


def _forbidden_export(case: Case, timeline: Timeline, flows: Flows[Numbers], at: Conditions) -> Iterator[Missed]:
    """Export beyond the tariff's limit, be it from the site's equipment or from the building's own."""
    limit_kw = case.site.tariff.max_export_kw
    over_kw = np.maximum(-flows.grid_kw - limit_kw, 0)
    own_kwh = float(np.minimum(np.maximum(-at.electric_kw - limit_kw, 0), over_kw).sum() * timeline.step_hours)
    over_kwh = float(over_kw.sum() * timeline.step_hours)
    stored_kw = flows.output_of(flows.equipment.stores_on[ELECTRICITY])
    supplied_kwh = np.sum(flows.supplied_kw(ELECTRICITY) + stored_kw) * timeline.step_hours
    if max(own_kwh, over_kwh - _EXPORT_TOLERANCE * supplied_kwh) > 0.01:
        rule = f"allows only {limit_kw:g} kW of export" if limit_kw else "allows no export"
        in_baseline = "" if case.site.existing else ", in the baseline too"
        cause = (
            f"The building's own generation makes {own_kwh:,.0f} kWh of it{in_baseline}. Turn that down in "
            "the model or the loads, or set tariff.export to what the utility allows."
            if own_kwh > 0.01
            else "The plant did not follow sudden falls in the load."
        )
        warn(f"{over_kwh:,.1f} kWh was exported, at up to {over_kw.max():,.1f} kW, though the tariff {rule}. {cause}")
        yield _of_the_run("export", over_kwh, "kWh")


def _forbidden_import(case: Case, timeline: Timeline, flows: Flows[Numbers], at: Conditions) -> Iterator[Missed]:
    if (limit_kw := case.site.tariff.import_limit_kw) is None:
        return
    over_kw = np.maximum(flows.grid_kw - limit_kw, 0)
    if len(over_kw := over_kw[over_kw > 10 * case.trace_kw]):
        over_kwh, hours = float(over_kw.sum() * timeline.step_hours), len(over_kw) * timeline.step_hours
        warn(
            f"The import exceeded tariff.import_limit_kw ({limit_kw:,g} kW) for {hours:,g} hours, by up to "
            f"{over_kw.max():,.1f} kW and {over_kwh:,.1f} kWh in all. It is billed as if the grid had supplied it."
        )
        yield _of_the_run("import", over_kwh, "kWh")


def _unmet_loads(case: Case, timeline: Timeline, flows: Flows[Numbers], at: Conditions) -> Iterator[Missed]:
    for backup in flows.equipment.stopping_backups:
        unmet_kw = np.asarray(flows.unmet_kw[backup.key])
        if unmet_kwh := float(unmet_kw[unmet_kw > 10 * case.trace_kw].sum() * timeline.step_hours):
            causes = ["down"] * backup.may_stop + ["at its capacity"] * (
                backup.bus == COOLING and case.site.chiller.limits_load
            )
            warn(
                f"{unmet_kwh:,.1f} kWh of {backup.load} was not met while {backup.label} was {' or '.join(causes)}. No "
                "price is put on that, here or in the baseline, so the savings leave it out."
            )
            yield _of_the_run(f"{backup.load} load", unmet_kwh, "kWh")


def _late_loads(case: Case, timeline: Timeline, flows: Flows[Numbers], at: Conditions) -> Iterator[Missed]:
    """Load that a grid outage kept waiting beyond its window, or beyond the run."""
    for load in case.site.shifts if np.any(flows.islanded) else ():
        deferred_kwh, made_up_kwh = (
            np.cumsum(kw[load.key]) * timeline.step_hours for kw in (flows.output_kw, flows.intake_kw)
        )
        steps = int(load.window_hours / timeline.step_hours + 1e-9)
        due_kwh = np.append(np.pad(deferred_kwh, (steps, 0))[: timeline.steps - 1], deferred_kwh[-1])
        if (late_kwh := float((due_kwh - made_up_kwh).max())) > 10 * case.trace_kw:
            left_kwh = float(deferred_kwh[-1] - made_up_kwh[-1])
            never = f" {left_kwh:,.1f} kWh was never made up, and is in no bill." * (left_kwh > 10 * case.trace_kw)
            warn(f"A grid outage kept up to {late_kwh:,.1f} kWh of {load.label} waiting beyond its window.{never}")
            yield _of_the_run(f"window of {load.label}", late_kwh, "kWh")


def _lost_reserves(case: Case, flows: Flows[Numbers], stored_kwh: Mapping[str, FloatArray]) -> Iterator[Missed]:
    """What a store lost below its reserve while the grid was up. What an outage took is no miss."""
    for store in (each for each in flows.equipment.stores if each.reserve_kwh):
        short_kwh = np.maximum(store.reserve_kwh - stored_kwh[store.key], 0)
        lost_kwh = float((np.maximum(np.diff(short_kwh, prepend=0), 0) * (1 - flows.islanded)).sum())
        if lost_kwh > 100 * case.trace_kw:
            warn(
                f"Standing losses took the {store.label} below its reserve of {store.reserve_kwh:,.1f} kWh, by "
                f"{lost_kwh:,.1f} kWh in all. They are made up only where it may charge, and not under `none`."
            )
            yield _of_the_run(f"reserve of {store.label}", lost_kwh, "kWh")


def _forced_stops(case: Case, timeline: Timeline, flows: Flows[Numbers], at: Conditions) -> Iterator[Missed]:
    """Stops of an available unit that came too soon or too fast, each with its cause."""
    hours, is_on_grid = timeline.step_hours, np.asarray(flows.islanded) == 0
    for unit in flows.equipment.independent:
        kw, most_kw = np.asarray(flows.output_kw[unit.key]), np.zeros(timeline.steps) + at.most_kw[unit.key]
        change = np.diff((kw > 0) * 1, prepend=0)
        stops = np.flatnonzero(change < 0)
        short_hours = unit.limits.min_up_hours - (stops - np.flatnonzero(change > 0)[: len(stops)]) * hours
        steep_kw = kw[stops - 1] - (unit.most_change_kw(hours, 0.0) if unit.limits.ramp_kw_per_hour else np.inf)
        is_free = (most_kw[stops] >= max(unit.min_kw, TOLERANCE)) & is_on_grid[stops]
        # Had it gone on, the import would have fallen by this much.
        least_kw = np.maximum(unit.min_kw, np.maximum(steep_kw, 0))
        would_export = (flows.grid_kw + at.max_export_kw + np.zeros(timeline.steps))[stops] < least_kw + TOLERANCE
        is_planned = ~would_export & (unit.has_budget | ~is_on_grid[stops - 1])
        for limit, over, measure in ("minimum up time", short_hours, "h"), ("ramp limit", steep_kw, "kW"):
            if (is_over := (over > 20 * (unit.trace_kw if measure == "kW" else TOLERANCE)) & is_free).any():
                name, total = f"{limit} of {unit.label}", float(over[is_over].sum())
                causes = {
                    "to avoid export": ~is_planned,
                    "to keep its limit on hours or fuel": is_planned & is_on_grid[stops - 1],
                    "since a grid outage left it running, with too few hours or too little fuel allowed to wind down": (
                        is_planned & ~is_on_grid[stops - 1]
                    ),
                }
                why = " or ".join(cause for cause, is_so in causes.items() if (is_so & is_over).any())
                warn(f"The {name} was broken {is_over.sum()} times ({total:,.1f} {measure} in all), {why}.")
                yield _of_the_run(name, total, measure)
