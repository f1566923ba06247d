"""The months beyond this one, for yearly limits and ratchets."""

import numpy as np

from cosim.calendars.timeline import FloatArray
from cosim.dispatch.aggregation import Aggregator
from cosim.dispatch.bills import Outlook
from cosim.dispatch.builder import Builder
from cosim.dispatch.extensive_form import ExtensiveForm
from cosim.dispatch.peak_bounds import PeakBounds, residual_load_kw
from cosim.dispatch.solving.solver import COARSE_GAP, solve
from cosim.system.state import PlantState


def make_outlook(
    aggregator: Aggregator, state: PlantState, table: FloatArray, hours: float, surplus_credit: float
) -> Outlook:
    """Shares out yearly limits and estimates later peaks, from one aggregated LP over the coming months.

    `table` is [row, scenario, step]. Of what later months would take off a ledger, only `surplus_credit` counts.
    """
    case = aggregator.case
    step, residual = case.step_at(state.seconds), residual_load_kw(case, table)
    timeline, month = case.timeline, case.timeline.month[step]
    nodes = aggregator.nodes(table.mean(axis=1), step, hours, residual[0].mean(axis=0), step)
    form = ExtensiveForm(Builder(case, nodes, state), Outlook())
    matrix = form.b.matrix("outlook")
    # The mean future has no spikes, so each peak is held up to the scenarios' mean lower bound.
    fresh, bounds_kw = PlantState.initial(case.site), {}
    for later, peaks in form.bills.peaks.items():
        start, stop = np.maximum(timeline.month_edges[later : later + 2] - step, 0)
        opening = state if later == month else fresh
        for position, peak in peaks.items():
            bounds_kw[position, later] = PeakBounds(
                case, opening, position, step + start, residual[:, :, start:stop]
            ).kw()
            matrix.raise_lower(peak.column, bounds_kw[position, later].mean())
    values = solve(matrix, case.site.control.time_limit_seconds, COARSE_GAP).values

    outlook = Outlook()
    is_this_year = timeline.month_year[form.b.month] == timeline.month_year[month]
    rest_of_year = nodes.repeats * (form.b.month > month) * is_this_year
    for ledger in case.ledgers:
        if ledger.per == "year":
            amount = float(form.amounts[ledger.name].value(values) @ rest_of_year)
            outlook.reserved[ledger.name] = amount * surplus_credit if amount < 0 else amount
    # A peak variable that the ratchet leaves free is no estimate, so the imports are read instead.
    import_kw = form.bills.import_kw.value(values)
    for ratchet, positions in case.site.tariff.ratchets.values():
        for position in positions:
            expected_kw, own = (
                outlook.expected_peaks_kw(case.site, position),
                [m for k, m in bounds_kw if k == position],
            )
            expected_kw[:] = [0.0] * len(timeline.months)
            for later in own:
                counts = (form.b.month == later) & case.peak_steps[position, nodes.step]
                bound_kw = matrix.lower[form.bills.peaks[later][position].column]
                expected_kw[later] = float(import_kw[counts].max(initial=bound_kw))
            # The ratchet is set by the worst of many months, which is well above the worst month's mean.
            months = ratchet.months or range(1, 13)
            if counted := [later for later in own if later > month and timeline.calendar_months[later] in months]:
                worst = max(counted, key=expected_kw.__getitem__)
                highest_kw = float(np.max([bounds_kw[position, later] for later in counted], axis=0).mean())
                expected_kw[worst] = max(expected_kw[worst], highest_kw)
    return outlook


def outlook_end(aggregator: Aggregator, step: int) -> int | None:
    """The step up to which an outlook must reach, or None if the months stand alone."""
    case = aggregator.case
    timeline, month = case.timeline, int(case.timeline.month[step])
    last = month
    if any(ledger.per == "year" for ledger in case.ledgers):
        last = int(np.flatnonzero(timeline.month_year == timeline.month_year[month])[-1])
    if case.site.tariff.ratchets:
        last = max(last, min(month + 11, len(timeline.months) - 1))
    return int(timeline.month_edges[last + 1]) if last > month else None
