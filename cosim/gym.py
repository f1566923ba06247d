"""A site as a Gymnasium environment. It needs the extra `gym`."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from cosim.control.interface import Actuator, Command, Observation, Variable
from cosim.errors import InputError, warn
from cosim.sites.site import Period, Site
from cosim.studies.results.result import Result
from cosim.studies.running.prepared import Elsewhere
from cosim.studies.running.simulation import Simulation
from cosim.system.state import PlantState

try:
    import gymnasium
except ImportError:
    raise ImportError('cosim.gym needs Gymnasium. Install it with: pip install "der-cosim[gym]"') from None

Vector = NDArray[np.float32]
_LARGEST = 100.0  # of an observed value, each of which is about 1 at its usual highest
_ANY = float(np.finfo(np.float32).max) / 4  # for values in the engine's own units. Their range must be a float32 too
_USUAL_C, _USUAL_PEOPLE = 30.0, 100.0


class _EngineNames(Elsewhere):
    """The agent's own variables, meters and actuators."""

    def __init__(
        self, read: Sequence[Variable | str], written: Mapping[Actuator, tuple[float, float]] | Sequence[Actuator]
    ) -> None:
        super().__init__()
        self.read = [each if isinstance(each, str) else (each[0], each[1]) for each in read]
        self.variables = [each for each in self.read if not isinstance(each, str)]
        self.meters = [each for each in self.read if isinstance(each, str)]
        self.actuators = [(kind, control, key) for kind, control, key in written]
        self.ranges = dict(written) if isinstance(written, Mapping) else {}

    def values(self, asked: Mapping[str, float]) -> dict[Actuator, float | None]:
        each = ((names, asked[" / ".join(names)]) for names in self.actuators)
        return {
            names: float(np.interp(value, (-1, 1), self.ranges[names])) if self.ranges else value
            for names, value in each
        }


class DispatchEnv(gymnasium.Env[Vector, Vector]):
    """An episode is the site's period, or `episode_days` of it, and its rewards sum to minus its whole bill.

    An action has a value from -1 to 1 for each of `action_names`: a converter from off to full output, a store or a
    reschedulable load from taking its most to giving its most, and a curtailment measure on above zero. A
    thermostat's offset goes from its lowest at -1, through its schedule at 0, to its highest. A chiller of the
    model's own may run above zero.

    With `random_start`, the seed of `reset` picks the days and the failures. `variables` adds the engine's variables,
    as (name, key), or its meters, by name, to the observation. `actuators` maps each of the engine's to the values at
    -1 and 1; in a plain list, they take the action as it is. `reward(observation, cost)` replaces minus the cost.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(
        self,
        site: Site | str | os.PathLike[str],
        *,
        static: bool = False,
        draw: int = 0,
        episode_days: int | None = None,
        random_start: bool = False,
        variables: Sequence[Variable | str] = (),
        actuators: Mapping[Actuator, tuple[float, float]] | Sequence[Actuator] = (),
        reward: Callable[[Observation, float], float] | None = None,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(f"render_mode is {render_mode!r}, but nothing is drawn. Use result().save for a report.")
        self._names = _EngineNames(variables, actuators)
        own = self._names if variables or actuators else None
        self._simulate = partial(Simulation, controller=own, static=static, draw=draw, details=False)
        self.simulation = self._simulate(site)
        self._site, self._case, self._reward = self.simulation.site, self.simulation.case, reward
        self._random_start, self._episode_days, case = random_start, episode_days, self._case
        self._first_day, end = case.timeline.start.ceil("D").date(), case.timeline.end.floor("D").date()
        self._days = (end - self._first_day).days
        if episode_days is not None and episode_days not in range(1, self._days + 1):
            raise InputError(
                f"episode_days is {episode_days!r}. Give a whole number from 1 to the period's {self._days}."
            )
        equipment = case.site.equipment
        # A measure's allowed hours never had a feature, and a stored policy counts on their number.
        self._stopping = [
            unit.key for unit in equipment.interruptible if unit.can_fail or unit not in equipment.flexible
        ]
        self.action_names = [unit.key for unit in (*equipment.converters, *equipment.stores, *case.site.flexible)]
        self.action_names += [f"{setpoint.mode}_offset" for setpoint in equipment.setpoints]
        self._chillers = self.simulation.chillers
        self.action_names += [*self._chillers, *map(" / ".join, self._names.actuators)]
        if not self.action_names:
            raise InputError(f"{case.site.source} has nothing to dispatch. Add a generator, a store or a measure.")
        self._most_action = most = np.ones(len(self.action_names), np.float32)
        most[len(most) - len(self._names.actuators) :] = 1 if self._names.ranges else _ANY
        self.action_space = gymnasium.spaces.Box(-most, most, dtype=np.float32)
        highest = case.history[["electric_kw", "heating_kw", "cooling_kw"]].abs().max()
        self._scales_kw = {name: kw or 1.0 for name, kw in highest.items()}
        self._price_scale = float(np.abs(case.rates.buy_price).max() + case.history["price_per_kwh"].abs().max()) or 1.0
        idle = Observation(case.timeline.start, case.timeline.step_hours, PlantState.initial(case.site), 0.0)
        self.simulation.show_details(idle)
        self.observation, self.observation_names = idle, list(self._features(idle))
        self._most = np.full(len(self.observation_names), _LARGEST, np.float32)
        self._most[len(self._most) - len(self._names.read) :] = _ANY
        self.observation_space = gymnasium.spaces.Box(-self._most, self._most, dtype=np.float32)
        self._result: Result | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Vector, dict[str, Any]]:
        """`seed` matters only with `random_start`. `options={"draw": n}` picks a history of failures."""
        super().reset(seed=seed)
        self._paid, self._result = 0.0, None
        draw = int(self.np_random.integers(1, 2**31)) if self._random_start else None
        if days := self._episode_days:
            first = self._first_day + timedelta(
                days=int(self.np_random.integers(self._days - days + 1)) * self._random_start
            )
            if (period := Period(start=first, end=first + timedelta(days=days - 1))) != self.simulation.site.period:
                self.simulation.close()
                self.simulation = self._simulate(self._site.changed(period=period))
                self._case = self.simulation.case
        self.observation = self.simulation.reset((options or {}).get("draw", draw))
        """The coming step, in the units of `cosim.Observation`."""
        return self._vector(), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        """The reward is minus what the step adds to the bill, any new peak included. The last settles the rest."""
        following = self.simulation.step(self.command(action))
        if following is None:
            self._result = self.simulation.result()
            cost = float(self._result.summary["cost"]["total"])
        else:
            self.observation, cost = following, self.simulation.cost_so_far
        added, self._paid = cost - self._paid, cost
        reward = float(self._reward(self.observation, added)) if self._reward else -added
        return self._vector(), reward, following is None, False, {"cost_so_far": cost}

    def result(self) -> Result:
        """Of the episode that has just ended."""
        return self._result or self.simulation.result()

    def close(self) -> None:
        self.simulation.close()

    def command(self, action: Vector) -> Command:
        values, site = np.asarray(action, dtype=float), self._case.site
        if (
            moved := len(site.equipment.setpoints) * (not (self._chillers or self._names.actuators))
        ) and values.shape == (len(self.action_names) - moved,):
            warn(f"The action has no value for {self.action_names[-1]}, so the thermostats keep to their schedules.")
            values = np.pad(values, (0, moved))
        if values.shape != (len(self.action_names),) or not np.isfinite(values).all():
            raise InputError(f"The action is {action!r}. Give a number for each of {', '.join(self.action_names)}.")
        asked = dict(
            zip(self.action_names, np.clip(values, -self._most_action, self._most_action).tolist(), strict=True)
        )
        setpoints = {unit.key: (asked[unit.key] + 1) / 2 * unit.capacity_kw for unit in site.equipment.converters}
        for store in site.equipment.stores:
            rated_kw = store.max_discharge_kw if asked[store.key] > 0 else store.max_charge_kw
            setpoints[store.key] = asked[store.key] * min(rated_kw, store.capacity_kwh / self.observation.hours)
        shares = ((setpoint, asked[f"{setpoint.mode}_offset"]) for setpoint in site.equipment.setpoints)
        offsets_c: dict[str, float] = {
            each.mode: share * (each.highest_c if share > 0 else -each.lowest_c) for each, share in shares
        }
        at = self.observation.conditions(self._case)
        most_kw = {key: float(at.most_kw[key] if asked[key] > 0 else at.waiting[key][1]) for key in at.waiting}
        setpoints |= {load.key: asked[load.key] * most_kw.get(load.key, load.kw) for load in site.flexible}
        setpoints |= {name: math.inf if asked[name] > 0 else 0.0 for name in self._chillers}
        return Command(setpoints=setpoints, offsets_c=offsets_c, actuators=self._names.values(asked))

    def _vector(self) -> Vector:
        return np.clip(np.array(list(self._features(self.observation).values()), np.float32), -self._most, self._most)

    def _features(self, seen: Observation) -> dict[str, float]:
        case, state, at = self._case, seen.state, seen.conditions(self._case)
        step, timeline, scale_kw = case.step_at(state.seconds), case.timeline, self._scales_kw["electric_kw"]
        angle = (seen.time.hour * 60 + seen.time.minute) / 1440 * 2 * math.pi
        first, stop = timeline.month_edges[timeline.month[step] :][:2]
        features = {
            "hour_sine": math.sin(angle),
            "hour_cosine": math.cos(angle),
            "is_weekend": float(seen.time.weekday() >= 5),
            "month_passed": (step - first) / (stop - first),
            **{str(name).removesuffix("_kw"): getattr(seen, str(name)) / kw for name, kw in self._scales_kw.items()},
            "pv": seen.pv_kw / scale_kw,
            "price": float(at.buy_price) / self._price_scale,
        }
        for place in range(len(case.site.demand_response)):
            starts_s = [call.start_s - state.seconds for call in seen.calls if call.programme == place]
            features[f"programme_{place + 1}_called"] = float(bool(starts_s))
            features[f"programme_{place + 1}_days_to_event"] = max(min(starts_s, default=0.0), 0.0) / 86400
        for key, (may_wait_kwh, _) in at.waiting.items():
            waiting_kwh = sum(entry[1] for entry in state.backlog[[load.key for load in case.site.shifts].index(key)])
            features |= {f"{key}_waiting": waiting_kwh / scale_kw, f"{key}_may_wait": float(may_wait_kwh) / scale_kw}
        for position, peak_kw in enumerate(state.peaks_kw):
            features[f"peak_{position + 1}"] = peak_kw / scale_kw
            features[f"peak_{position + 1}_counts"] = float(case.peak_steps[position, step])
        features |= {f"{key}_available": float(at.available[key]) for key in self._stopping}
        features |= {f"{key}_on": float(run.on) for key, run in state.runs.items()}
        features |= {f"{key}_full": kwh / case.site.stores[key].capacity_kwh for key, kwh in state.stored_kwh.items()}
        for setpoint in case.site.equipment.setpoints:
            features[f"{setpoint.mode}_may_move"] = float(at.setpoint_shares[setpoint])
            lags_kw = enumerate(state.lags_kw(setpoint), 1)
            features |= {f"{setpoint.mode}_lag_{number}": kw / scale_kw for number, kw in lags_kw}
        for kind, readings in ("zone", seen.zones), ("loop", seen.loops):
            for name, reading in readings.items():
                for field, value in reading._asdict().items():
                    scale = scale_kw if field.endswith("_kw") else _USUAL_C if field.endswith("_c") else _USUAL_PEOPLE
                    features[f"{kind}:{name}:{field}"] = value / scale
        limited = (ledger for ledger in case.ledgers if ledger.limit)
        features |= {f"{each.name}_used": state.totals.get(each.name, 0.0) / (each.limit or 1) for each in limited}
        # The engine has no reading before its first step.
        each = ((name, float(np.nan_to_num(seen.readings.get(name, 0.0)))) for name in self._names.read)
        return features | {name if isinstance(name, str) else " / ".join(name): value for name, value in each}


gymnasium.register("cosim/Dispatch-v0", "cosim.gym:DispatchEnv")
