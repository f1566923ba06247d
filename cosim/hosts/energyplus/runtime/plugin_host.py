"""Runs a model's EnergyPlusPlugin classes from API callbacks, in the engine's process.

The worker loads this file only for a model with plugins. Like the worker, it uses only the standard library.
The order of calls, the resets and the range checks are those of the engine's PluginManager.cc and datatransfer.cc.
"""

import importlib
import os
import re
import site
import statistics
import sys
import traceback
from collections import deque
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

OUTPUT_VARIABLE = "PythonPlugin:OutputVariable"
NOTICE = "cosim: "
"""Starts a message in eplusout.err that the user is to be warned of."""
SETUP_CODE = 7_130_000
"""The first number of the Erl warnings that ask for a component's setup. Any that a model's own EMS avoids will do."""
CALLING_POINTS = {
    "on_begin_new_environment": ("begin_new_environment", "BeginNewEnvironment"),
    "on_after_new_environment_warmup_is_complete": (
        "after_new_environment_warmup_complete",
        "AfterNewEnvironmentWarmUpIsComplete",
    ),
    "on_begin_zone_timestep_before_set_current_weather": (
        "begin_zone_timestep_before_set_current_weather",
        "BeginZoneTimestepBeforeSetCurrentWeather",
    ),
    "on_begin_zone_timestep_before_init_heat_balance": (
        "begin_zone_timestep_before_init_heat_balance",
        "BeginZoneTimestepBeforeInitHeatBalance",
    ),
    "on_begin_zone_timestep_after_init_heat_balance": (
        "begin_zone_timestep_after_init_heat_balance",
        "BeginZoneTimestepAfterInitHeatBalance",
    ),
    "on_begin_timestep_before_predictor": ("begin_system_timestep_before_predictor", "BeginTimestepBeforePredictor"),
    "on_after_predictor_before_hvac_managers": (
        "after_predictor_before_hvac_managers",
        "AfterPredictorBeforeHVACManagers",
    ),
    "on_after_predictor_after_hvac_managers": (
        "after_predictor_after_hvac_managers",
        "AfterPredictorAfterHVACManagers",
    ),
    "on_inside_hvac_system_iteration_loop": ("inside_system_iteration_loop", "InsideHVACSystemIterationLoop"),
    "on_end_of_system_timestep_before_hvac_reporting": (
        "end_system_timestep_before_hvac_reporting",
        "EndOfSystemTimestepBeforeHVACReporting",
    ),
    "on_end_of_system_timestep_after_hvac_reporting": (
        "end_system_timestep_after_hvac_reporting",
        "EndOfSystemTimestepAfterHVACReporting",
    ),
    "on_end_of_zone_timestep_before_zone_reporting": (
        "end_zone_timestep_before_zone_reporting",
        "EndOfZoneTimestepBeforeZoneReporting",
    ),
    "on_end_of_zone_timestep_after_zone_reporting": (
        "end_zone_timestep_after_zone_reporting",
        "EndOfZoneTimestepAfterZoneReporting",
    ),
    "on_end_of_zone_sizing": ("end_zone_sizing", "EndOfZoneSizing"),
    "on_end_of_system_sizing": ("end_system_sizing", "EndOfSystemSizing"),
    "on_end_of_component_input_read_in": ("after_component_get_input", "AfterComponentInputReadIn"),
    "on_unitary_system_sizing": ("unitary_system_sizing", "UnitarySystemSizing"),
}
"""A plugin's method, and its calling point as the API and as EMS name it."""
_COMPONENT = "on_user_defined_component_model"
_FIRST_OUTPUT_HANDLE = 2**30  # above any handle of the engine's


def reported_name(name: str) -> str:
    """The EMS output variable that stands for a plugin's."""
    return f"{OUTPUT_VARIABLE} {name}"


def _text(name: str | bytes) -> str:
    return name.decode() if isinstance(name, bytes) else name


class Host:
    def __init__(self, link: Any, state: int, description: dict[str, Any], end: Callable[[str], NoReturn]) -> None:
        """`end` tells the parent why the run failed, and ends the process."""
        self.end = end
        self.link, self.state, self.description = link, state, description
        self.runtime, self.exchange = link.api.runtime, link.api.exchange
        self.run_folder, self.model = Path.cwd(), Path(description["model"])
        self.values = [0.0] * len(description["variables"])
        self.trends: list[deque[float]] = []
        self.plugins: dict[str, tuple[Any, list[str]]] = {}
        self.running = ""
        self.curves: dict[str, int] = {}
        self.not_found: set[str] = set()
        self.notices: list[str] = []
        self.said: set[str] = set()
        self.uncalled = set(description["components"])
        self.known_files = set(description["digests"])

    def start(self) -> None:
        """Imports the scripts and registers their methods. They come after our own callbacks, as in the engine."""
        for name, key in self.description["requests"]:
            self.exchange.request_variable(self.state, name, key)
        self.reset(self.state)
        if self.description["instances"]:
            self.prepare_interpreter()
        for instance in self.description["instances"]:
            self.guarded(instance["name"], partial(self.load, instance))
        self.runtime.callback_begin_new_environment(self.state, self.reset)
        for method, (callback, _) in CALLING_POINTS.items():
            having = [each for each in self.description["instances"] if method in self.plugins[each["name"].upper()][1]]
            if having:
                getattr(self.runtime, f"callback_{callback}")(self.state, partial(self.call_all, having, method))
        self.runtime.callback_end_zone_timestep_after_zone_reporting(self.state, self.end_step)
        for name in self.description["components"]:
            if not hasattr(self.runtime, "callback_user_defined_component_model"):
                self.end(
                    f"PythonPlugin:Instance {name!r} runs a user-defined component, for which this engine's API has "
                    "no calling point. Remove building.energyplus to use the bundled engine."
                )
            self.runtime.callback_user_defined_component_model(self.state, partial(self.call_component, name), name)

    def prepare_interpreter(self) -> None:
        """Gives scripts the user's packages, an API with plugin variables, and streams that are not our pipes."""
        site.main()
        libraries = [*sys.path, *self.link.spec["packages"]]
        sys.path[:] = [*self.description["folders"], *libraries]
        self.libraries = (sys.prefix, sys.base_prefix, self.link.spec["engine"], *site.getsitepackages())
        sys.stdin = Path(os.devnull).open()  # noqa: SIM115
        sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1, encoding="utf-8", errors="replace", closefd=False)
        api: Any = sys.modules["pyenergyplus.api"]
        api.DataExchange = type("DataExchange", (_Exchange, api.DataExchange), {"host": self, "plain": self.exchange})
        api.Runtime.stop_simulation = lambda *_: self.fail("called stop_simulation before the period's end.")
        sys.addaudithook(self.watch_files)

    def load(self, instance: dict[str, Any]) -> None:
        plugin = getattr(importlib.import_module(instance["module"]), instance["class"])()
        if not hasattr(plugin, "_detect_overridden"):
            self.fail(f"has the class {instance['class']}, which must derive from EnergyPlusPlugin.")
        methods = [name for name in plugin._detect_overridden() if name in (*CALLING_POINTS, _COMPONENT)]
        if not methods:
            self.fail(f"has the class {instance['class']}, which overrides none of EnergyPlusPlugin's on_ methods.")
        self.plugins[instance["name"].upper()] = plugin, methods

    def guarded(self, name: str, action: Callable[[], Any]) -> Any:
        """Runs the user's code in the model's folder. The engine's own paths are relative to the run's."""
        outer, self.running = self.running, name
        try:
            os.chdir(self.model.parent)
            return action()
        except BaseException as error:
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename != __file__]
            lines = traceback.format_list([frame for frame in frames if "importlib" not in frame.filename])
            cause = "".join(traceback.format_exception_only(error)).strip()
            self.fail(f"raised {cause}", "Traceback (most recent call last):\n" + "".join(lines) + cause)
        finally:
            self.running = outer
            if not outer:
                os.chdir(self.run_folder)

    def call(self, name: str, method: str) -> None:
        status = self.guarded(name, lambda: getattr(self.plugins[name.upper()][0], method)(self.state))
        if not isinstance(status, int) or status:
            self.fail(f"returned {status!r} from {method}, which ends the run. Only 0 lets it go on.", name=name)
        if self.exchange.api_error_flag(self.state):
            self.fail(f"gave the API a handle or an argument that is not valid, in {method}.", name=name)

    def call_all(self, instances: list[dict[str, Any]], method: str, state: int) -> None:
        is_warmup = self.exchange.warmup_flag(state)
        for instance in instances:
            if instance["in_warmup"] or not is_warmup:
                self.call(instance["name"], method)

    def call_component(self, name: str, _: int) -> None:
        self.uncalled.discard(name)
        if name in self.plugins and _COMPONENT in self.plugins[name][1]:
            self.call(name, _COMPONENT)

    def hear(self, message: bytes) -> None:
        """Takes each of the engine's messages, of which some ask for a component's setup."""
        found = re.match(rb"EMS user program.* error code = *(\d+)", message)
        if found and 0 <= (number := int(found[1]) - SETUP_CODE) < len(self.description["setups"]):
            self.call_component(self.description["setups"][number], self.state)

    def fail(self, cause: str, detail: str = "", name: str = "") -> NoReturn:
        summary = f"PythonPlugin:Instance {name or self.running!r} {cause}"
        missing = [f"The model has no {each}." for each in sorted(self.not_found)]
        self.runtime.issue_severe(self.state, summary)
        self.end("\n".join(filter(None, [summary, *missing, detail])))

    def reset(self, _: int) -> None:
        for number, value in enumerate(self.values):
            if value:
                self.set_value(number, 0.0)
        # One more than is logged, since the engine lets a script ask for it.
        self.trends = [deque([0.0] * (steps + 1), steps + 1) for _, _, steps in self.description["trends"]]

    def set_value(self, number: int, value: float) -> None:
        self.values[number] = float(value)
        for _, variable, curve in self.description["outputs"]:
            # In sizing, curves have no actuators yet, and nothing is reported.
            if variable == number and (self.curves or self.exchange.api_data_fully_ready(self.state)):
                if curve not in self.curves:
                    self.curves[curve] = self.exchange.get_actuator_handle(self.state, "Curve", "Curve Result", curve)
                self.exchange.set_actuator_value(self.state, self.curves[curve], float(value))

    def end_step(self, state: int) -> None:
        for trend, (_, variable, _) in zip(self.trends, self.description["trends"], strict=True):
            trend.appendleft(self.values[variable])
        if self.link.is_live and (self.not_found or self.notices or self.uncalled):
            self.notices += [
                f"The engine did not call PythonPlugin:Instance {name!r} in the warm-up, so its user-defined component "
                "may do nothing. Check how that component is connected."
                for name in self.uncalled
            ]
            self.uncalled.clear()
            # A severe error is counted with a cached baseline, so that later runs warn too.
            for each in sorted(self.not_found - self.said):
                message = f"A PythonPlugin script asks for the {each}, which the model does not have. Check the name."
                self.runtime.issue_severe(state, NOTICE + message)
            for message in sorted(set(self.notices) - self.said):
                self.runtime.issue_warning(state, NOTICE + message)
            self.said |= {*self.not_found, *self.notices}
            self.notices.clear()

    def find(self, kind: str, look_up: Callable[..., int], *given: str | bytes) -> int:
        """A handle by the script's names, or else by those that a later engine gave the same thing."""
        names, count = [_text(name) for name in given], 2 if kind == "actuator" else 1
        handle = look_up(self.state, *names)
        new = self.description["renamed"].get("|".join(names[:count]).upper(), names[:count]) + names[count:]
        if handle < 0 and new != names:
            handle = look_up(self.state, *new)
        if handle >= 0 and kind == "actuator":
            self.check_held(new)
        return self.looked_up(handle, kind, *names)

    def looked_up(self, handle: int, kind: str, *names: str) -> int:
        """A script may ask too early and again later, so only a name that stays unknown is reported."""
        (self.not_found.add if handle < 0 else self.not_found.discard)(f"{kind} {' / '.join(names)!r}")
        return handle

    def check_held(self, names: list[str]) -> None:
        """Warns of an actuator that a script holds and that we drive, or whose schedule we replace."""
        kind, _, key = held = [name.upper() for name in names]
        ours = [[name.upper() for name in output] for output, _ in self.link.spec["outputs"]]
        described, is_schedule = self.description, kind.startswith("SCHEDULE:")
        is_gain = kind in described["gain_kinds"] or (is_schedule and key in described["gain_schedules"])
        is_setpoint = kind == "ZONE TEMPERATURE CONTROL" or (is_schedule and key in described["thermostat_schedules"])
        copies = [word for word, is_kind in (("DIMMER", is_gain), ("SETPOINT", is_setpoint)) if is_kind]
        is_copied = any(word in output[-1] for output in ours for word in copies)
        if held in ours or (is_copied and held not in described["actuators"]):
            self.notices.append(
                f"PythonPlugin:Instance {self.running!r} drives the actuator {' / '.join(names)}, and dispatch acts on "
                "the same equipment. One overrides the other, so the savings may be wrong. Keep that zone or "
                "actuator out of the site's measures."
            )

    def watch_files(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Warns of a file of the user's that a script reads and that the baseline's cache key does not cover."""
        if event != "open" or not self.running or isinstance(arguments[0], int):
            return
        path = Path(os.fsdecode(arguments[0])).resolve()
        is_new, is_read = str(path) not in self.known_files, not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        self.known_files.add(str(path))
        if not (is_new and is_read and path.is_file()) or path.suffix == ".pyc":
            return
        is_near = any(path.is_relative_to(folder) for folder in self.description["folders"])
        if is_near and not any(path.is_relative_to(each) for each in (*self.libraries, self.run_folder)):
            self.notices.append(
                f"PythonPlugin:Instance {self.running!r} reads {path} under a computed name, so a cached baseline "
                "does not follow changes to that file. Write its name out in the script."
            )


class _Exchange:
    """What a plugin's `api.exchange` has that the engine's build lacks, or that is watched. Names are the API's."""

    host: Host
    plain: Any

    def get_variable_handle(self, state: int, variable_name: str | bytes, variable_key: str | bytes) -> int:
        name, key = _text(variable_name), _text(variable_key)
        outputs = [output[0] for output in self.host.description["outputs"]]
        if name.upper() == OUTPUT_VARIABLE.upper() and key.upper() in outputs:
            return _FIRST_OUTPUT_HANDLE + int(self.host.description["outputs"][outputs.index(key.upper())][1])
        return self.host.find("output variable", self.plain.get_variable_handle, name, key)

    def get_variable_value(self, state: int, variable_handle: int) -> float:
        if isinstance(variable_handle, int) and variable_handle >= _FIRST_OUTPUT_HANDLE:
            return self.host.values[variable_handle - _FIRST_OUTPUT_HANDLE]
        return float(self.plain.get_variable_value(state, variable_handle))

    def get_meter_handle(self, state: int, meter_name: str | bytes) -> int:
        return self.host.find("meter", self.host.link.meter_handle, meter_name)

    def get_actuator_handle(
        self, state: int, component_type: str | bytes, control_type: str | bytes, actuator_key: str | bytes
    ) -> int:
        return self.host.find("actuator", self.plain.get_actuator_handle, component_type, control_type, actuator_key)

    def get_internal_variable_handle(self, state: int, variable_type: str | bytes, variable_key: str | bytes) -> int:
        return self.host.find("internal variable", self.plain.get_internal_variable_handle, variable_type, variable_key)

    def get_input_file_path(self, state: int) -> Path:
        return self.host.model

    def get_weather_file_path(self, state: int) -> Path:
        return self.host.run_folder / "in.epw"

    def get_global_handle(self, state: int, var_name: str | bytes) -> int:
        names: list[str] = self.host.description["variables"]
        if _text(var_name).upper() not in names:
            self.host.fail(f"asks for the variable {_text(var_name)!r}. Add it to a PythonPlugin:Variables object.")
        return names.index(_text(var_name).upper())

    def get_global_value(self, state: int, handle: int) -> float:
        return self.host.values[self._checked(handle, 0, len(self.host.values) - 1, "variable handle")]

    def set_global_value(self, state: int, handle: int, value: float) -> None:
        self.host.set_value(self._checked(handle, 0, len(self.host.values) - 1, "variable handle"), value)

    def get_trend_handle(self, state: int, trend_var_name: str | bytes) -> int:
        names, name = [trend[0] for trend in self.host.description["trends"]], _text(trend_var_name)
        return self.host.looked_up(names.index(name.upper()) if name.upper() in names else -1, "trend variable", name)

    def get_trend_value(self, state: int, trend_handle: int, time_index: int) -> float:
        trend = self._trend(trend_handle)
        return trend[self._checked(time_index, 1, len(trend) - 1, "trend index")]

    def get_trend_average(self, state: int, trend_handle: int, count: int) -> float:
        return statistics.fmean(self._latest(trend_handle, count))

    def get_trend_min(self, state: int, trend_handle: int, count: int) -> float:
        return min(self._latest(trend_handle, count))

    def get_trend_max(self, state: int, trend_handle: int, count: int) -> float:
        return max(self._latest(trend_handle, count))

    def get_trend_sum(self, state: int, trend_handle: int, count: int) -> float:
        return sum(self._latest(trend_handle, count))

    def get_trend_direction(self, state: int, trend_handle: int, count: int) -> float:
        """The least-squares slope, per hour."""
        values, step_hours = self._latest(trend_handle, count), self.plain.zone_time_step(state)
        return statistics.linear_regression([-back * step_hours for back in range(count)], values).slope

    def _trend(self, handle: int) -> deque[float]:
        return self.host.trends[self._checked(handle, 0, len(self.host.trends) - 1, "trend handle")]

    def _latest(self, handle: int, count: int) -> list[float]:
        trend = self._trend(handle)
        return list(islice(trend, self._checked(count, 2, len(trend) - 1, "trend count")))

    def _checked(self, number: int, least: int, most: int, what: str) -> int:
        if not least <= number <= most:
            self.host.fail(f"gave the {what} {number}, which must be from {least} to {most}.")
        return number
