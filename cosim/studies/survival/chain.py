"""Survival as a Markov chain in continuous time on how many units of each kind are up.

It is exact where nothing runs out, that is with no store and no limit on fuel. With Q the chain's rates, kept to
the states that can carry step t's load, the chance of lasting d steps from each state is

    lasting(d, t) = exp(Q · step) · lasting(d − 1, t + 1)
"""

import math
from collections import defaultdict
from itertools import pairwise, product

import numpy as np
from scipy.linalg import expm

from cosim.calendars.timeline import BoolArray, FloatArray
from cosim.hosts.record import Progress
from cosim.maths.quantities import TOLERANCE
from cosim.studies.survival.exposure import Exposure
from cosim.system.island import Island

_MOST_STATES = 32  # a judgement: with more, following histories is quicker


def _kinds(exposure: Exposure) -> list[list[int]]:
    """The units that can fail, with those that are alike together."""
    kinds = defaultdict(list)
    for row in np.flatnonzero((exposure.up_at_start < 1).any(axis=1)).tolist():
        unit, at = exposure.units[row], exposure.all_up
        rates = exposure.failures_per_hour[row], exposure.repairs_per_hour[row]
        is_plain = unit.key in exposure.site.equipment.power_only_keys
        keys = "" if is_plain else unit.section + unit.model_dump_json(exclude={"name"})
        alike = keys, np.asarray(at.most_kw.get(unit.key, 0.0)).tobytes()
        kinds[alike, rates].append(row)
    return list(kinds.values())


def is_chain(exposure: Exposure) -> bool:
    states = math.prod(len(kind) + 1 for kind in _kinds(exposure))
    return not len(exposure.stored_kwh) and not exposure.stocks_kwh and states <= _MOST_STATES


def _rates_per_hour(exposure: Exposure, kinds: list[list[int]], states: list[tuple[int, ...]]) -> FloatArray:
    rates = np.zeros((len(states), len(states)))
    for (row, state), (place, kind) in product(enumerate(states), enumerate(kinds)):
        up, down = state[place], len(kind) - state[place]
        moves = (-1, up * exposure.failures_per_hour[kind[0]]), (1, down * exposure.repairs_per_hour[kind[0]])
        for change, rate in moves:
            if rate:
                rates[row, states.index((*state[:place], up + change, *state[place + 1 :]))] = rate
    np.fill_diagonal(rates, -rates.sum(axis=1))
    return rates


def _counts_at_start(up_at_start: FloatArray) -> FloatArray:
    """[number up, step], from [unit, step]."""
    chances = np.ones((1, up_at_start.shape[1]))
    for up in up_at_start:
        chances = np.pad(chances * (1 - up), ((0, 1), (0, 0))) + np.pad(chances * up, ((1, 0), (0, 0)))
    return chances


def _can_carry(exposure: Exposure, kinds: list[list[int]], state: tuple[int, ...]) -> BoolArray:
    """For each step."""
    down = {unit for kind, count in zip(kinds, state, strict=True) for unit in kind[count:]}
    is_up = [row not in down for row in range(len(exposure.units))]
    at = exposure.conditions(np.arange(exposure.steps), is_up, 1 / exposure.steps_per_hour)
    return np.asarray(Island(at, {}, {}).carry().grid_kw <= TOLERANCE)


def chain_probabilities(exposure: Exposure, hours: int, progress: Progress | None = None) -> FloatArray:
    """For each whole hour from 1."""
    kinds = _kinds(exposure)
    states = list(product(*(range(len(kind) + 1) for kind in kinds)))
    can_carry = np.array([_can_carry(exposure, kinds, state) for state in states])
    at_start = np.ones(can_carry.shape)
    for kind, counts in zip(kinds, np.array(states, dtype=int).T, strict=True):
        at_start *= _counts_at_start(exposure.up_at_start[kind])[counts]

    # Steps that the same states can carry share one matrix, so they are put side by side.
    carriers, which = np.unique(can_carry.T, axis=0, return_inverse=True)
    order = np.argsort(which, kind="stable")
    following = np.argsort(order)[(order + 1) % exposure.steps]
    spans = [slice(*edges) for edges in pairwise(np.append(0, np.bincount(which).cumsum()))]
    rates = _rates_per_hour(exposure, kinds, states) / exposure.steps_per_hour
    moves = [np.outer(can, can) * expm(np.outer(can, can) * rates) for can in carriers]

    at_start, probabilities = at_start.T[order], np.zeros(hours)
    lasting = np.ones_like(at_start)
    for hour in range(hours):
        for _ in range(exposure.steps_per_hour):
            later = lasting.take(following, axis=0)
            for span, move in zip(spans, moves, strict=True):
                np.matmul(later[span], move.T, out=lasting[span])
        probabilities[hour] = np.vdot(at_start, lasting) / exposure.steps
        if progress:
            progress("Outages", (hour + 1) / hours)
    return probabilities
