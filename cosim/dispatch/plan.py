"""The value of the rest of the month, worked out now and then from one small LP a scenario."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from cosim.conditions import ELECTRIC
from cosim.dispatch.bills import Outlook
from cosim.dispatch.builder import Builder
from cosim.dispatch.condense import Condenser
from cosim.dispatch.floors import Floors, stress_kw
from cosim.dispatch.linear import Matrix
from cosim.dispatch.solver import Relaxation, solve
from cosim.dispatch.whole import MISS_COST, Whole
from cosim.state import PlantState
from cosim.timeline import FloatArray

# Shares of the way from a scenario's best peak up to its highest load: where slopes are read, and where they hold.
_RUNGS = (0.03, 0.2, 0.55, 1.05)
_RUNG_EDGES = (0.0, 0.1, 0.36, 0.8)
_CAP_MARGIN = 0.02
_TRUST = 0.9
"""The share of a forecast surplus that a soft limit may be overdrawn against."""
_LAST_HOURS = 8
"""A surplus in the month's last hours is not counted on: if it failed to come, nothing could make up for it."""


@dataclass
class Plan:
    """The cost still to come, as each scenario's convex function of each peak, and a price on each ledger."""

    charges: list[int]
    """Positions in `tariff.peaks`."""
    best_kw: FloatArray
    """[charge, scenario]: a peak up to this costs the scenario nothing."""
    widths_kw: FloatArray
    """[rung, charge, scenario]"""
    slopes: FloatArray
    """[rung, charge, scenario]: cost per kW above `best_kw`."""
    costs: FloatArray
    """Each scenario's month."""
    prices: dict[str, float]
    first: int
    """The step at which it was made."""
    pace: dict[str, list[float]]
    """For some limits, and each step from `first`: the ledger after that step, if all goes to plan."""
    unavoidable: dict[str, list[float]]
    """For each soft limit and each step from `first`: the least that the worst scenario adds after that step."""

    def to_data(self) -> dict[str, Any]:
        return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in asdict(self).items()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        shape = (len(data["charges"]), len(data["costs"]))
        arrays = {key: np.array(data[key], dtype=float).reshape(len(_RUNGS), *shape) for key in ("widths_kw", "slopes")}
        best_kw, costs = np.array(data["best_kw"], dtype=float).reshape(shape), np.array(data["costs"])
        fields: dict[str, Any] = data | arrays | {"best_kw": best_kw, "costs": costs}
        return cls(**fields)


def make_plan(
    condenser: Condenser,
    state: PlantState,
    outlook: Outlook,
    table: FloatArray,
    stress: FloatArray,
    hours: float,
    valid_until: int,
) -> Plan:
    """`table` and `stress` run from the present step to the month's end.

    Peaks before `valid_until` are left out: they would be past before the plan is, and each step has floors for them.
    """
    case = condenser.case
    step = case.step_at(state.seconds)
    month, skip = int(case.timeline.month[step]), valid_until - step
    floors = {k: Floors(case, state, k, valid_until, stress[:, :, skip:]).kw() for k in range(len(case.peak_steps))}
    # Today's peak stays in where the plan is too short to go stale, or where holding it spends a rationed quantity.
    is_short = valid_until < case.day_end(step)
    peaks_from = step if is_short or any(ledger.rations_generation for ledger in case.ledgers) else valid_until
    tier_picks: list[float] | None = None
    best_kw, spans_kw, slopes, costs, prices, paces, least = [], [], [], [], [], [], []
    for scenario in range(table.shape[1]):
        nodes = condenser.nodes(table[:, scenario], step, hours, stress[0, scenario], peaks_from)
        whole = Whole(Builder(case, nodes, state), outlook, priced=True, margin=_CAP_MARGIN)
        charges = list(whole.bills.peaks[month])
        columns = [int(peak.columns[0]) for peak in whole.bills.peaks[month].values()]
        matrix = whole.b.program.matrix()
        for position, column in zip(charges, columns, strict=True):
            matrix.lower[column] = max(matrix.lower[column], floors[position][scenario])
        tier_picks = _hold_tiers(matrix, tier_picks, case.site.control.time_limit_seconds)
        relaxation = Relaxation(matrix, case.site.control.time_limit_seconds)
        relaxation.solve()
        values, duals = relaxation.values(), relaxation.duals()
        costs.append(whole.bills.cost.value(values)[0])
        prices.append({name: duals[rows[0]] for name, rows in whole.price_rows.items()})

        paces.append(_paces(whole, values, skip))
        best_kw.append(values[columns])
        covered = case.peak_steps[charges, step : step + table.shape[2]]
        highest_kw = (covered * table[ELECTRIC, scenario]).max(axis=1, initial=0.0)
        spans_kw.append(np.maximum(highest_kw - best_kw[-1], 0.05 * highest_kw + 1))
        slopes.append(_slopes(relaxation, columns, best_kw[-1], spans_kw[-1]))
        least.append(_unavoidable(whole, relaxation, skip))
    widths = np.diff(_RUNG_EDGES, append=1e6)
    return Plan(
        charges=charges,
        best_kw=np.array(best_kw).T,
        widths_kw=widths[:, None, None] * np.array(spans_kw).T,
        slopes=np.moveaxis(np.array(slopes), 0, 2),
        costs=np.array(costs),
        prices={name: float(np.mean([each[name] for each in prices])) for name in prices[0]},
        first=step,
        pace={name: np.mean([each[name] for each in paces], axis=0).tolist() for name in paces[0]},
        unavoidable={name: np.max([each[name] for each in least], axis=0).tolist() for name in least[0]},
    )


def _hold_tiers(matrix: Matrix, picks: list[float] | None, seconds: float) -> list[float]:
    """The only binaries of a relaxed future pick falling price tiers. The first scenario picks for all."""
    if picks is None:
        picks = solve(matrix, seconds, gap=1e-5).values[matrix.integer].round().tolist() if matrix.integer else []
    for column, pick in zip(matrix.integer, picks, strict=True):
        matrix.lower[column] = matrix.upper[column] = pick
    return picks


def _slopes(relaxation: Relaxation, columns: list[int], best_kw: FloatArray, spans_kw: FloatArray) -> FloatArray:
    """A higher peak costs its rate, less the running that it spares. Returns [rung, charge]."""
    slopes = np.zeros((len(_RUNGS), len(columns)))
    for row, rung in zip(slopes, _RUNGS, strict=True) if columns else ():
        for column, kw in zip(columns, best_kw + rung * spans_kw, strict=True):
            relaxation.bound(column, kw)
        relaxation.solve()
        row[:] = relaxation.reduced_costs()[columns]
    return np.maximum.accumulate(np.maximum(slopes, 0), axis=0)


def _by_step(whole: Whole, amounts: FloatArray) -> FloatArray:
    nodes = whole.b.nodes
    return np.asarray((amounts / nodes.hours * whole.b.case.timeline.step_hours)[nodes.of_step])


def _paces(whole: Whole, values: FloatArray, steps: int) -> dict[str, FloatArray]:
    """Many hours tie at a limit's price, so the price alone does not say how fast to spend."""
    paced = (ledger.name for ledger in whole.b.case.ledgers if ledger.rations_generation)
    return {
        name: whole.b.state.totals.get(name, 0.0)
        + np.cumsum(_by_step(whole, whole.amounts[name].value(values))[:steps])
        for name in paced
    }


def _unavoidable(whole: Whole, relaxation: Relaxation, steps: int) -> dict[str, FloatArray]:
    """What each soft limit's ledger must still take after each of the first steps, if all is bent to it."""
    case, nodes, least = whole.b.case, whole.b.nodes, {}
    hours_left = np.arange(case.month_end(nodes.step[0]) - nodes.step[0], 0, -1) * case.timeline.step_hours
    for name in (ledger.name for ledger in case.ledgers if ledger.is_soft):
        relaxation.price(whole.total_columns[name], MISS_COST)
        relaxation.solve()
        by_step = _by_step(whole, whole.amounts[name].value(relaxation.values()))
        relaxation.price(whole.total_columns[name], 0.0)
        by_step *= np.where(by_step > 0, 1 + _CAP_MARGIN, _TRUST * (hours_left > _LAST_HOURS))
        least[name] = (by_step.sum() - np.cumsum(by_step))[:steps]
    return least


def make_outlook(condenser: Condenser, state: PlantState, table: FloatArray, hours: float, trust: float) -> Outlook:
    """Shares out yearly limits and foresees the ratchet, from one condensed LP over the coming months.

    `table` is [row, scenario, step]. Later months are counted on for only the share `trust` of what they
    would take off a ledger.
    """
    case = condenser.case
    step, stress = case.step_at(state.seconds), stress_kw(case, table)
    timeline, month = case.timeline, case.timeline.month[step]
    nodes = condenser.nodes(table.mean(axis=1), step, hours, stress[0].mean(axis=0), step)
    whole = Whole(Builder(case, nodes, state), Outlook())
    matrix = whole.b.program.matrix()
    # The mean future has no spikes, so each peak is held up to the scenarios' mean floor.
    fresh = PlantState.initial(case.site)
    for later, peaks in whole.bills.peaks.items():
        start, stop = np.maximum(timeline.month_edges[later : later + 2] - step, 0)
        for position, peak in peaks.items():
            floors = Floors(case, state if later == month else fresh, position, step + start, stress[:, :, start:stop])
            matrix.lower[peak.columns[0]] = max(matrix.lower[peak.columns[0]], floors.kw().mean())
    values = solve(matrix, case.site.control.time_limit_seconds, gap=1e-3).values

    outlook = Outlook()
    rest_of_year = (
        nodes.repeats * (whole.b.month > month) * (timeline.month_year[whole.b.month] == timeline.month_year[month])
    )
    for ledger in case.ledgers:
        if ledger.per == "year":
            amount = float(whole.amounts[ledger.name].value(values) @ rest_of_year)
            outlook.reserved[ledger.name] = amount * trust if amount < 0 else amount
    if case.site.tariff.ratchet:
        # A peak variable that the ratchet leaves free is no estimate, so the imports are read instead.
        import_kw = whole.plant.flows.import_kw.value(values)
        outlook.peaks_kw = [0.0] * len(timeline.months)
        for later, peaks in whole.bills.peaks.items():
            floor_kw = matrix.lower[peaks[len(case.site.tariff.demand)].columns[0]]
            outlook.peaks_kw[later] = float(import_kw[whole.b.month == later].max(initial=floor_kw))
    return outlook


def outlook_end(condenser: Condenser, step: int) -> int | None:
    """The step up to which an outlook must reach, or None if the months stand alone."""
    case = condenser.case
    timeline, month = case.timeline, int(case.timeline.month[step])
    last = month
    if any(ledger.per == "year" for ledger in case.ledgers):
        last = int(np.flatnonzero(timeline.month_year == timeline.month_year[month])[-1])
    if case.site.tariff.ratchet:
        last = max(last, min(month + 11, len(timeline.months) - 1))
    return int(timeline.month_edges[last + 1]) if last > month else None
