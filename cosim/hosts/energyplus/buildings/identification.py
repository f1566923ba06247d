"""The building's response to its setpoints, from a run in which they move at random."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from cosim.calendars.timeline import BoolArray, FloatArray, IntArray, Timeline
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.setpoint import Mode, Response, Setpoint, lag_shares, load_factor
from cosim.errors import warn
from cosim.forecast.autoregression import autoregressive
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.runs import read_run
from cosim.hosts.energyplus.buildings.thermostats import Offsets, setpoint_outputs
from cosim.hosts.energyplus.runtime.engine import Output
from cosim.hosts.record import Progress
from cosim.loads.clean import OUTDOOR
from cosim.plant.fuels import FUELS

_METERS = {ELECTRICITY: "grid_kw"} | {name: f"{name}_kw" for name in (*FUELS, "district_heating", "district_cooling")}
# All are judgements.
_AIR_HOURS, _STRUCTURE_HOURS = (0.25, 0.5, 1.0), (2.0, 4.0, 8.0, 16.0)  # the time constants that are tried
_LONGEST_HOLD_HOURS = 8  # a morning's precooling
_POINT_EVERY_K, _DAYS_PER_POINT = 6, 4  # a gain has a point for each such range of weather, if the days allow
_FOLDS, _ROUNDS = 5, 8  # of the cross-validation, and of the alternating least squares
_MOST_LOSS = 100  # the loss is a multiple of the air's gain, which must then not vanish
_POOR_ERROR = 0.6
_TRACE = 0.01  # of the largest response: a meter that moves less is left out


def identify(
    building: Building, readings: pd.DataFrame, held: dict[Output, FloatArray], progress: Progress | None
) -> tuple[dict[Mode, Response], dict[str, FloatArray]]:
    """The responses, and the load columns of the setpoints' shares. `held` is what the run of `readings` wrote."""
    offsets, timeline, responses, shares = Offsets(building, readings), building.timeline, {}, {}
    for setpoint in building.site.equipment.setpoints:
        mode, offsets_c = setpoint.mode, _trial_offsets_c(setpoint, timeline)
        shares[setpoint.share_column] = share = offsets.share(mode)
        if setpoint.response:
            continue
        plan = np.array([offsets.values(step, {mode: offset_c}) for step, offset_c in enumerate(offsets_c)])
        writes = held | dict(zip(setpoint_outputs(building), plan.T, strict=True))
        probes = {name: building.probes()[name] for name in _METERS.values()}
        trial = read_run(building, probes, writes, f"{mode.capitalize()} setpoints on trial", progress)
        changes_kw = {bus: (trial[name] - readings[name]).to_numpy() for bus, name in _METERS.items()}
        responses[mode] = fit_response(mode, timeline, offsets_c, share, readings, changes_kw)
        _warn_of_fit(mode, responses[mode])
    return responses, shares


def _trial_offsets_c(setpoint: Setpoint, timeline: Timeline) -> FloatArray:
    """The ends of the band and the schedule in turn, each held for some whole hours."""
    random, hour = np.random.default_rng(0), (timeline.minute - timeline.first_minute) // 60
    levels_c = np.unique([setpoint.lowest_c, 0, setpoint.highest_c])
    holds = hour[-1] + 1
    turns = random.integers(1, len(levels_c), holds).cumsum() % len(levels_c)
    return np.asarray(levels_c[turns].repeat(random.integers(1, _LONGEST_HOLD_HOURS + 1, holds))[hour])


def fit_response(
    mode: Mode,
    timeline: Timeline,
    offsets_c: FloatArray,
    share: FloatArray,
    readings: pd.DataFrame,
    changes_kw: dict[str, FloatArray],
) -> Response:
    """Least squares on hourly means, since equipment cycles. The gains' signs let no energy come for free."""
    hour = (timeline.minute - timeline.first_minute) // 60
    outdoor_c, electric_kw = readings[OUTDOOR].to_numpy(), readings["grid_kw"].to_numpy()
    range_kw = round(np.quantile(electric_kw, 0.05).item(), 3), round(electric_kw.max().item(), 3)

    def hourly(values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(hour, values) / np.bincount(hour))

    is_used = hourly(np.isin(timeline.day, timeline.day[share > 0]) * 1.0) > 0
    day = np.unique(hourly(timeline.day.astype(float))[is_used], return_inverse=True)[1]
    if not is_used.any():
        return Response(time_constants_hours=(1, 4), kw_per_k={ELECTRICITY: ((0, 0, 0, 0),)})
    days, sign = int(day.max()) + 1, -1 if mode == "cooling" else 1
    coldest_c, warmest_c = np.quantile(outdoor_c[share > 0], [0.05, 0.95])
    count = min(round((warmest_c - coldest_c) / _POINT_EVERY_K) + 1, days // _DAYS_PER_POINT)
    points_c = np.linspace(coldest_c, warmest_c, count) if count > 1 else np.array([(coldest_c + warmest_c) / 2])
    weights = [np.interp(outdoor_c, points_c, row) * share * sign for row in np.eye(len(points_c))]
    targets = {bus: hourly(kw)[is_used] for bus, kw in changes_kw.items()}
    largest_kw = max(_rms(kw) for kw in targets.values())
    targets = {bus: kw for bus, kw in targets.items() if bus == ELECTRICITY or _rms(kw) > _TRACE * largest_kw}

    def driving(exponent: int) -> FloatArray:
        return np.asarray(np.array(weights) * load_factor(electric_kw, range_kw, exponent) * offsets_c)

    @cache
    def lag(exponent: int, tau: float) -> FloatArray:
        return _mean_lag(driving(exponent), timeline, tau)

    @cache
    def terms(exponent: int, setback: float, tau: float | None, is_loss: bool = False) -> list[FloatArray]:
        """What a gain of 1 at each point would add."""
        driven = driving(exponent)
        added = driven - (share + setback * (1 - share)) * lag(exponent, tau) if tau else driven
        return [hourly(each)[is_used] for each in (added * (added.sum(axis=0) > 0) if is_loss else added)]

    def features(air_hours: float, structure_hours: float, exponent: int, setback: float, air_sign: int) -> FloatArray:
        """[hour, point, term]. An air gain of the other sign is a delay, as where setpoints are eased."""
        linear = [terms(exponent, setback, tau) for tau in (None, air_hours, structure_hours)]
        every = np.array([*linear, terms(exponent, setback, air_hours, True)]).T
        return np.asarray(every * [1, air_sign, 1, air_sign > 0])

    tried = {
        each: features(*each) for each in product(_AIR_HOURS, _STRUCTURE_HOURS, (0, 1, 2), (0.0, 0.5, 1.0), (1, -1))
    }
    best = min(
        tried, key=lambda each: sum(_rms(_errors_kw(tried[each], kw, slice(None))) ** 2 for kw in targets.values())
    )
    signs = sign * np.array([1, best[4], 1])
    gains = {bus: _gains(tried[best], kw) for bus, kw in targets.items()}
    errors_kw = [_held_out_errors_kw(tried[best], kw, day) for kw in targets.values()] if days > 1 else []
    return Response(
        time_constants_hours=best[:2],
        load_range_kw=range_kw,
        load_exponent=best[2],
        setback_share=best[3],
        kw_per_k={
            bus: (np.column_stack([points_c, g[:, :3] * signs]).round(3) + 0.0).tolist() for bus, g in gains.items()
        },
        charging_loss={bus: round(g[:, 3].sum() / (g[:, 1].sum() or 1), 3) for bus, g in gains.items()},
        response_kw=round(_rms(np.linalg.norm(list(targets.values()), axis=0)), 3),
        held_out_rmse_kw=round(_rms(np.linalg.norm(errors_kw, axis=0)), 3) if errors_kw else None,
        days=days,
    )


def _rms(values: FloatArray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _mean_lag(driven: FloatArray, timeline: Timeline, time_constant_hours: float) -> FloatArray:
    """Over each step, along the last axis."""
    at_end, on_average = lag_shares(timeline.step_hours, time_constant_hours)
    before = np.pad(autoregressive(driven * (1 - at_end), at_end), ((0, 0), (1, 0)))[:, :-1]
    return np.asarray(driven + (before - driven) * on_average)


def _gains(features: FloatArray, target_kw: FloatArray) -> FloatArray:
    """[point, term], as one shape that the weather scales. A shape for each point would mostly fit noise."""
    scales = np.ones(features.shape[1])
    for _ in range(_ROUNDS):
        shape = nnls(scales @ features, target_kw)[0]
        shape[1] = max(shape[1], shape[3] / _MOST_LOSS)
        scales = nnls(features @ shape, target_kw)[0]
    return np.outer(scales, shape)


def _errors_kw(features: FloatArray, target_kw: FloatArray, fitted_on: BoolArray | slice) -> FloatArray:
    return np.asarray(np.tensordot(features, _gains(features[fitted_on], target_kw[fitted_on])) - target_kw)


def _held_out_errors_kw(features: FloatArray, target_kw: FloatArray, day: IntArray) -> FloatArray:
    """Each day's errors under gains that were fitted without it."""
    fold = day % _FOLDS
    return np.asarray(sum(_errors_kw(features, target_kw, fold != each) * (fold == each) for each in np.unique(fold)))


def _warn_of_fit(mode: Mode, response: Response) -> None:
    if not response.response_kw:
        warn(f"Moving the {mode} setpoints changed nothing in this period, so they stay as they are.")
    elif response.error is None:
        warn(f"The response to the {mode} setpoints was fitted on one day, and is unchecked. Run a longer period.")
    elif response.error > _POOR_ERROR:
        warn(
            f"The model of the response to the {mode} setpoints is off by {response.error:.0%} on days that it was "
            "not fitted on. Quote the closed loop, not a static run."
        )
