"""The controller under an FMI master's clock. Values come and go as a list by value reference, the phase first."""

import json
import math
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from cosim.control.interface import Observation
from cosim.control.operation.commands import CommandCheck
from cosim.control.operation.islanding import flows_for
from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.errors import InputError, warn
from cosim.hosts.fmi.bundle import Bundle
from cosim.hosts.fmi.clock import origin_s
from cosim.hosts.fmi.controllers import command_of, import_carried_source, new_controller
from cosim.hosts.fmi.cost import Account
from cosim.hosts.fmi.link import PHASE
from cosim.hosts.fmi.variables import COST, SOURCE_INPUTS, UNKNOWN_C, Variable, are_available, output_values, variables
from cosim.hosts.inputs import announced_prices
from cosim.hosts.outdoors import outdoor_forecast_c
from cosim.io.files import digest
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.system import format1
from cosim.system.critical_load import CriticalLoad, CriticalStep
from cosim.system.outputs import Step
from cosim.system.state import PlantState

if TYPE_CHECKING:
    from cosim.hosts.fmi.coupling import Coupling

STATE_FORMAT = 2
_WRAPPER_KEEPS_TIMES = 5  # the FMU's format from which its wrapper saves and takes back the experiment's times
INSTANTIATED, RUNNING = 1, 4
_SAME_TIME_S = 1e-3  # above the rounding in a master's sum of steps
_LARGEST_INPUT = 1e9  # as for the numbers of a site file
_ENGINE_FOLDER = "tmp-fmus"  # where EnergyPlus unpacks an FMU


class Slave:
    def __init__(self, bundle: Bundle) -> None:
        self._bundle, self._variables = bundle, variables(bundle)
        self._place = {variable.name: place for place, variable in enumerate(self._variables, 1)}
        self.kinds = "-" + "".join(map(_kind, self._variables))
        timeline = bundle.timeline
        # A state fits any export of the same equipment and period, so it outlives the cosim that made it.
        names = (name for name in self._place if name != OUTDOOR)
        self._layout = digest(*names, f"{timeline.start} {timeline.step_minutes} {len(bundle.site.tariff.peaks)}")
        self._start, self._end_s = timeline.start.to_pydatetime(), timeline.steps * timeline.step_minutes * 60
        self._parameters: tuple[int, int, dict[str, float]] | None = None
        self._coupling: Coupling | None = None
        self._check = CommandCheck(bundle.site.equipment)
        import_carried_source(bundle)
        self.reset()

    def reset(self) -> list[float]:
        self._is_started = False
        return [INSTANTIATED, *(variable.start for variable in self._variables)]

    def _begin(self, values: list[float]) -> None:
        keys = {key: values[self._place[key]] for key in self._bundle.parameters}
        parameters = int(values[self._place["seed"]]), int(values[self._place["scenarios"]]), keys
        if parameters != self._parameters:
            case = self._bundle.case(*parameters[:2], keys=keys)
            own = variables(replace(self._bundle, site=case.site))
            if [each.name for each in own] != list(self._place):
                raise InputError(
                    "The parameters add or remove a unit, which an FMU cannot do. Export it again with those values."
                )
            # The declared start values tell which outputs the master has set.
            self._variables = [replace(new, start=old.start) for new, old in zip(own, self._variables, strict=True)]
            self._case, self._parameters = case, parameters
            self._account, self._coupling = Account(self._case), None
        self._controller = new_controller(self._bundle)
        self._controller.start(self._case.for_controller())
        self._is_started = True

    @property
    def _state(self) -> PlantState:
        return self._account.state

    def initialise(self, values: list[float], time_s: float) -> list[float]:
        """Every value that the master has set is kept."""
        is_energyplus = _ENGINE_FOLDER in self._bundle.folder.parts[-3:]
        zero_s = (
            origin_s(self._start, self._end_s, time_s, is_energyplus)
            if self._bundle.fmi == 1
            else self._bundle.origin_s
        )
        if not 0 <= time_s - zero_s < self._end_s:
            raise InputError(
                f"The start time is {time_s:.9g} s, but the site's period, from {self._start:%Y-%m-%d}, lasts "
                f"{self._end_s} s{f' from {zero_s:.9g} s' * bool(zero_s)}. Start within it, or change [period]."
            )
        self._begin(values)
        self._origin_s, self._start_time_s = zero_s, time_s
        self._account.open(time_s - zero_s)
        if self._bundle.fmi != 1:
            self._take_start_levels(values)
        # What warm-up has prepared is kept for the run.
        if self._coupling and self._coupling.has_run:
            self._coupling = None
        return [RUNNING, *values[1:]]

    def _take_start_levels(self, values: list[float]) -> None:
        """Outputs are declared with exact start values, which a master may change."""
        for place, variable in enumerate(self._variables, 1):
            if (value := values[place]) == variable.start:
                continue
            if variable.store:
                if not 0 <= value <= (capacity_kwh := self._case.site.stores[variable.store].capacity_kwh):
                    raise InputError(f"{variable.name} starts at {value:g}. Give a level from 0 to {capacity_kwh:g}.")
                self._state.stored_kwh[variable.store] = value
            elif variable.name == COST:
                self._account.closed_cost += value
            elif variable.level_of:
                warn(f"{variable.name} follows from the run, so its start value of {value:g} changes nothing.")

    def step(self, values: list[float], time_s: float, step_s: float) -> list[float]:
        given = {v.name: value for v, value in zip(self._variables, values[1:], strict=True) if v.causality == "input"}
        if given.get(PHASE):
            outputs = self._coupled().exchange(given, time_s - self._start_time_s, step_s)
        else:
            outputs = self._dispatch(given, self._checked_end_s(time_s - self._origin_s, step_s))
        for name, value in outputs.items():
            values[self._place[name]] = value
        return values

    def _coupled(self) -> "Coupling":
        if self._coupling is None:
            # Other masters need not wait for these to load.
            from cosim.hosts.fmi.carried import CarriedBuilding
            from cosim.hosts.fmi.coupling import Coupling

            assert self._bundle.link is not None
            carried = CarriedBuilding(self._bundle, self._case)
            self._coupling = Coupling(self._bundle.link, carried, new_controller(self._bundle), self._variables)
        return self._coupling

    def _dispatch(self, given: dict[str, float], end_s: float) -> dict[str, float]:
        case, state = self._case, self._state
        if wild := [name for name, value in given.items() if abs(value) > _LARGEST_INPUT]:
            raise InputError(f"The input {wild[0]} is {given[wild[0]]:g}, beyond the limit of 1e9. Is it in kW?")
        if negative := [name for name in ("heating_kw", "cooling_kw") if given[name] < -1e-6]:
            raise InputError(
                f"The input {negative[0]} is {given[negative[0]]:g}. Loads are positive; reverse the sign."
            )
        pieces, length_s = [], end_s - state.seconds
        while state.seconds < end_s:
            step = case.step_at(state.seconds)
            piece_s = min(end_s, (step + 1) * case.step_seconds) - state.seconds
            observation = self._observation(given, step, piece_s / 3600)
            at, islanded = observation.conditions(case), None if observation.grid_available else self._critical(given)
            flows = flows_for(case, state, at, command_of(self._controller, observation, self._check), islanded)
            self._account.advance(flows, at)
            pieces.append((piece_s / length_s, Step(flows, at, state.stored_kwh)))
        return output_values(self._variables, self._account, pieces)

    def _critical(self, given: dict[str, float]) -> CriticalStep:
        if (resilience := self._case.site.resilience).critical_zones:
            raise InputError(
                "resilience.critical_zones needs EnergyPlus as the master, since other masters give only the whole "
                "load. Export the FMU with critical_fraction or critical_kw in its place."
            )
        return CriticalLoad.of(resilience, {"electric_kw": given["electric_kw"]}).at(0)

    def _checked_end_s(self, start_s: float, step_s: float) -> float:
        if not (math.isfinite(step_s) and step_s >= 0):
            raise InputError(f"The step is {step_s:g} s. Give a positive one.")
        if not abs(start_s - self._state.seconds) <= _SAME_TIME_S:
            raise InputError(
                f"The step starts at {start_s + self._origin_s:.9g} s, but the last one ended at "
                f"{self._state.seconds + self._origin_s:.9g} s. To go back, restore a saved state."
            )
        end_s = round(start_s + step_s, 6)
        # Rounding in the master's clock must not leave a sliver of a control step.
        edge_s = round(end_s / self._case.step_seconds) * self._case.step_seconds
        end_s = edge_s if abs(end_s - edge_s) <= _SAME_TIME_S else end_s
        if end_s > self._end_s:
            raise InputError(
                f"The step ends after the site's period, at {self._end_s + self._origin_s:.9g} s. Lengthen [period]."
            )
        return end_s

    def _observation(self, given: dict[str, float], step: int, hours: float) -> Observation:
        site, prices, time = self._case.site, self._bundle.prices, self._start + timedelta(seconds=self._state.seconds)
        is_down = any(
            each.start < time + timedelta(hours=hours) and time < each.end for each in site.resilience.outages
        )
        seen = Observation(
            time=time,
            hours=hours,
            state=self._state.copy(),
            electric_kw=given["electric_kw"],
            heating_kw=max(given["heating_kw"], 0.0),
            cooling_kw=max(given["cooling_kw"], 0.0),
            other_gas_kw=given["other_gas_kw"],
            pv_kw=max(given.get(SOURCE_INPUTS[ELECTRICITY], 0.0), 0.0),
            price_per_kwh=float(prices[step]) if len(prices) else given.get("price_per_kwh", 0.0),
            solar_heat_kw=max(given.get(SOURCE_INPUTS[HEAT], 0.0), 0.0),
            potential_kw=[max(given[name], 0.0) for name in self._bundle.fitted.columns[len(LOAD_COLUMNS) :]],
            announced_prices=announced_prices(self._case, prices, step),
            outdoor_c=given[OUTDOOR] if given.get(OUTDOOR, UNKNOWN_C) > UNKNOWN_C else None,
            outdoor_forecast_c=outdoor_forecast_c(self._case, self._bundle.weather_forecast_c, step),
            grid_available=given.get("grid_available", 1) > 0.5 and not is_down,
            calls=self._case.calls(self._state),
        )
        seen.show_availability(site.equipment, are_available(site.equipment, given))
        return seen

    def save(self, values: list[float]) -> bytes:
        """JSON, so that loading it runs no code. Scenarios follow from the seed and the step, so none are in it."""
        saved: dict[str, Any] = {
            "kind": "cosim FMU state",
            "format": STATE_FORMAT,
            "layout": self._layout,
            "values": values[: len(self.kinds)],
            # The wrapper's start, stop and present time. No stop time is None.
            "times": [each if math.isfinite(each) else None for each in values[len(self.kinds) :]],
        }
        if self._is_started:
            saved["run"] = {"plant": self._state.to_data(), "controller": self._controller.get_state()}
            saved["run"] |= {"closed_cost": self._account.closed_cost, "origin_s": self._origin_s}
            saved["run"] |= {"strategy": self._bundle.strategy}
        body = json.dumps(saved)
        return f"{digest(body)}\n{body}".encode()

    def check(self, data: bytes) -> dict[str, Any]:
        checksum, _, body = data.rstrip(b"\0").partition(b"\n")
        if checksum != digest(body).encode():
            raise InputError("That is not a saved state of a cosim FMU, or it is damaged.")
        saved: dict[str, Any] = json.loads(body)
        if saved["format"] > STATE_FORMAT:
            raise InputError(f"The state has format {saved['format']}, from a later cosim. Upgrade cosim to load it.")
        strategy = self._bundle.strategy
        if saved["layout"] != self._layout or saved.get("run", {}).get("strategy", strategy) != strategy:
            raise InputError(
                "The state is from an FMU with other equipment, parameters or demand charges, or another strategy, "
                "step or period."
            )
        return saved

    def restore(self, data: bytes) -> list[float]:
        saved = self.check(data)
        self.reset()
        if run := saved.get("run"):
            self._begin(saved["values"])
            if saved["format"] == 1:
                run = format1.migrated(run, self._case.site.equipment)
            self._account.state = PlantState.from_data(run["plant"])
            self._controller.set_state(run["controller"])
            self._account.closed_cost, self._origin_s = run["closed_cost"], run["origin_s"]
        now_s = self._origin_s + self._state.seconds if run else 0.0
        times = [math.inf if each is None else each for each in saved.get("times") or (now_s, None, now_s)]
        self._start_time_s = times[0]
        # A state that was saved without the temperature lacks the last value.
        values = [*saved["values"], UNKNOWN_C][: len(self.kinds)]
        return values + times * (self._bundle.format >= _WRAPPER_KEEPS_TIMES)


def _kind(variable: Variable) -> str:
    """Its letter in the wrapper."""
    return "r" if variable.causality == "parameter" and not variable.is_integer else variable.causality[0]
