"""The runtime callbacks that link an engine state to a driver, and the child process that holds an engine.

Engine states leak and cannot be reused safely, and the engine can crash, so each of cosim's own runs gets a process.
This file imports only the standard library, and is run as a script.
"""

import ctypes
import json
import os
import pickle
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from functools import partial
from importlib.machinery import PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any, BinaryIO, NoReturn, Protocol

STEP, BATCH, READY, UNKNOWN, FAILED, RAISED, DONE = b"S", b"B", b"R", b"U", b"F", b"E", b"D"
PLUGINS = "cosim_plugins.json"
"""In the run's folder, this file describes the model's Python plugins."""
HEADER = struct.Struct("<cI")
_WEATHER_RUN = 3  # in the engine's KindOfSim
PLANT_SWITCH = "ON/OFF SUPERVISORY"
_CONTINUED, _SEVERE = 0, 3  # in the engine's Error


def _list_names(exchange: Any, state: Any) -> str:
    """Every actuator, meter and requested variable, one a line. All engines have this call."""
    return str(exchange.list_available_api_data_csv(state).decode(errors="replace"))


Callback = Callable[[Any], None]


class Driver(Protocol):
    """What decides the actuators' values, and takes the probes'."""

    def ready(self) -> None:
        """All names have been found."""

    def unknown(self, report: dict[str, Any]) -> NoReturn:
        """Some have not."""

    def outputs(self) -> Sequence[float]:
        """For the coming step. NaN hands an actuator back to the model."""

    def take(self, values: list[float]) -> None:
        """The step's probes, and then its day of the month."""


class Pipe:
    """The driver of a run that the parent steps."""

    def __init__(self, spec: dict[str, Any], inbox: BinaryIO, outbox: BinaryIO) -> None:
        self.inbox, self.outbox, self.is_commanded = inbox, outbox, bool(spec["outputs"])
        self.command, self.reading = (struct.Struct(f"{n}d") for n in (len(spec["outputs"]), len(spec["probes"]) + 1))

    def send(self, tag: bytes, payload: bytes) -> None:
        self.outbox.write(HEADER.pack(tag, len(payload)) + payload)
        if tag != STEP or self.is_commanded:
            self.outbox.flush()

    def end(self, tag: bytes, text: str) -> NoReturn:
        self.send(tag, text.encode(errors="replace"))
        os._exit(1)

    def ready(self) -> None:
        self.send(READY, b"")

    def unknown(self, report: dict[str, Any]) -> NoReturn:
        self.end(UNKNOWN, json.dumps(report))

    def outputs(self) -> Sequence[float]:
        if len(data := self.inbox.read(self.command.size)) < self.command.size:
            os._exit(1)
        return self.command.unpack(data)

    def take(self, values: list[float]) -> None:
        self.send(STEP, self.reading.pack(*values))


class Link:
    def __init__(self, api: Any, spec: dict[str, Any], driver: Driver) -> None:
        self.api, self.exchange, self.spec, self.driver = api, api.exchange, spec, driver
        self.is_resolved = self.is_live = False
        self.written: Sequence[float] = [float("nan")] * len(spec["outputs"])
        self.first_meter = ""
        self.rewritten = {position for position, (_, need) in enumerate(spec["outputs"]) if need == "held"}
        # Some fifty calls a step: these skip the wrappers' checks, and keep the interpreter's lock.
        self.calls = calls = ctypes.PyDLL(api.api._name)
        calls.getMeterValue.restype = calls.getVariableValue.restype = calls.systemTimeStep.restype = ctypes.c_double

    def attach(self, state: Any, guarded: Callable[[Callback], Callback]) -> None:
        runtime = self.api.runtime
        for name, key in self.spec["variables"]:
            self.exchange.request_variable(state, name, key)
        # The earliest point in a step: lights, plug loads and exterior equipment are all still to be worked out.
        runtime.callback_begin_zone_timestep_before_set_current_weather(state, guarded(self.begin_step))
        if self.rewritten:
            runtime.callback_after_predictor_after_hvac_managers(state, guarded(self.rewrite))
        # The engine iterates further when anything is called here, which can shift its results.
        if any(self.spec["outputs"][position][0][1].upper() == PLANT_SWITCH for position in self.rewritten):
            runtime.callback_inside_system_iteration_loop(state, guarded(self.rewrite))
        runtime.callback_end_system_timestep_after_hvac_reporting(state, guarded(self.end_substep))
        runtime.callback_end_zone_timestep_after_zone_reporting(state, guarded(self.end_step))

    def meter_handle(self, state: Any, name: str) -> int:
        """Newer engines number meters from zero, yet their look-up still takes zero for "not found"."""
        handle = int(self.exchange.get_meter_handle(state, name))
        if handle < 0 and not self.first_meter:
            first_line = _list_names(self.exchange, state).partition("\nOutputMeter,")[2].partition("\n")[0]
            self.first_meter = first_line.partition(",")[0].upper()
        return 0 if handle < 0 and name and name.upper() == self.first_meter else handle

    def resolve(self, state: Any) -> None:
        """Look every name up once. A bad handle would read as zero, so a required name that is missing ends the run."""
        exchange, unknown = self.exchange, []
        self.state = state if isinstance(state, ctypes.c_void_p) else ctypes.c_void_p(state)
        self.reads: list[tuple[int, Callable[..., float], int, float]] = []
        self.means: list[tuple[int, int, float]] = []
        for position, probe in enumerate(self.spec["probes"]):
            for name, key, weight in probe["terms"]:
                is_meter = probe["kind"] == "meter"
                handle = self.meter_handle(state, name) if is_meter else exchange.get_variable_handle(state, name, key)
                if handle < 0:
                    unknown += [["meter", name] if is_meter else ["variable", name, key]] * probe["required"]
                elif probe["kind"] == "mean":
                    self.means.append((position, handle, weight))
                else:
                    read = self.calls.getMeterValue if is_meter else self.calls.getVariableValue
                    self.reads.append((position, read, handle, weight))
        self.writes: list[tuple[int, int]] = []
        for position, (names, required) in enumerate(self.spec["outputs"]):
            handle = exchange.get_actuator_handle(state, *names)
            self.writes += [(position, handle)] * (handle >= 0)
            unknown += [["actuator", *names]] * (required and handle < 0)
        if unknown or self.spec.get("lists_names"):
            self.driver.unknown({"unknown": unknown, "known": _list_names(exchange, state)})
        self.is_resolved = True
        self.driver.ready()

    def begin_step(self, state: Any) -> None:
        exchange = self.exchange
        if not self.is_live:
            # Callbacks also fire in sizing and warm-up.
            if exchange.kind_of_sim(state) != _WEATHER_RUN or not exchange.api_data_fully_ready(state):
                return
            if not self.is_resolved:
                self.resolve(state)
            self.is_live = not exchange.warmup_flag(state)
            if not self.is_live:
                return
            self.step_hours = exchange.zone_time_step(state)
        self.values = [0.0] * len(self.spec["probes"])
        self.write(self.driver.outputs())

    def write(self, values: Sequence[float]) -> None:
        calls, state = self.calls, self.state
        for position, handle in self.writes:
            value, before = values[position], self.written[position]
            if value == before or (value != value and before != before):
                continue
            if value == value:
                calls.setActuatorValue(state, handle, ctypes.c_double(value))
            else:
                calls.resetActuator(state, handle)
        self.written = values

    def rewrite(self, _: Any) -> None:
        """Managers write over setpoints and availability in each substep, and the plant clears its switches."""
        for position, handle in self.writes if self.is_live else ():
            if position in self.rewritten and (value := self.written[position]) == value:
                self.calls.setActuatorValue(self.state, handle, ctypes.c_double(value))

    def end_substep(self, _: Any) -> None:
        """An HVAC variable holds only the last substep, so its mean is summed here."""
        if self.is_live:
            values, read, state = self.values, self.calls.getVariableValue, self.state
            share = self.calls.systemTimeStep(state) / self.step_hours
            for position, handle, weight in self.means:
                values[position] += read(state, handle) * weight * share

    def end_step(self, _: Any) -> None:
        if self.is_live:
            values, state = self.values, self.state
            for position, read, handle, weight in self.reads:
                values[position] += read(state, handle) * weight
            values.append(self.calls.dayOfMonth(state))
            self.driver.take(values)


def _guarded(callback: Callback, raised: Callable[[Exception], None] | None) -> Callback:
    """The engine would print an exception and carry on."""

    def call(state: Any) -> None:
        try:
            callback(state)
        except BaseException as error:
            if raised and isinstance(error, Exception):
                raised(error)
            traceback.print_exc()
            sys.stderr.flush()
            os._exit(1)

    return call


def _error_callback(plugins: Any) -> Any:
    """Prints the first severe error, since older engines buffer eplusout.err and a crash leaves it empty."""
    is_over = has_begun = False

    def show(level: int, message: bytes) -> None:
        nonlocal is_over, has_begun
        is_over = is_over or (has_begun and level != _CONTINUED)
        if not is_over and (has_begun or level == _SEVERE):
            os.write(2, b"\n** %s ** %s\n"[has_begun:] % (b"~~~" if has_begun else b"Severe ", message))
            has_begun = True
        if plugins:
            plugins.hear(message)

    return ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_char_p)(show)


def _die_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _load_api(engine: str) -> Any:
    """Only this package is taken from the engine's folder, which may hold another Python's libraries."""
    spec = PathFinder.find_spec("pyenergyplus", [engine])
    assert spec is not None
    sys.modules[spec.name] = module_from_spec(spec)
    from pyenergyplus.api import EnergyPlusAPI

    return EnergyPlusAPI()


def _plugin_host(link: Link, pipe: Pipe, state: Any) -> Any:
    """None for a model without plugins."""
    if not Path(PLUGINS).is_file():
        return None
    spec = spec_from_file_location("cosim_plugin_host", Path(__file__).with_name("plugin_host.py"))
    assert spec and spec.loader
    spec.loader.exec_module(module := module_from_spec(spec))
    return module.Host(link, state, json.loads(Path(PLUGINS).read_bytes()), lambda text: pipe.end(FAILED, text))


def _reporting(spec: dict[str, Any], pipe: Pipe) -> Any:
    """The parent may send a function that makes a driver from the pipe. It needs the parent's packages."""
    if not spec.get("dispatcher_bytes"):
        return None
    data = pipe.inbox.read(spec["dispatcher_bytes"])
    sys.path[:] = [*spec["packages"], str(Path(__file__).parents[4])]
    return pickle.loads(data)(pipe)


def version_of(api: Any) -> bytes:
    """Empty for the oldest engines, which cannot say."""
    if not hasattr(api.api, "energyPlusVersion"):
        return b""
    api.api.energyPlusVersion.restype = ctypes.c_char_p
    return bytes(api.api.energyPlusVersion())


def main() -> None:
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the engine prints must not reach the pipe
    spec = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_die_with_parent, args=(os.getppid(),), daemon=True).start()
    api = _load_api(spec["engine"])
    if not spec["arguments"]:
        outbox.write(HEADER.pack(DONE, len(version := version_of(api))) + version)
        outbox.flush()
        return
    pipe = Pipe(spec, sys.stdin.buffer, outbox)
    reporting = _reporting(spec, pipe)
    link, state = Link(api, spec, reporting or pipe), api.state_manager.new_state()
    api.runtime.set_console_output_status(state, False)
    plugins = _plugin_host(link, pipe, state)
    on_error = _error_callback(plugins)
    ctypes.CDLL(api.api._name).registerErrorCallback(ctypes.c_void_p(state), on_error)
    link.attach(state, lambda callback: _guarded(callback, reporting and reporting.raised))
    if plugins:
        plugins.start()
    simulate = partial(api.runtime.run_energyplus, state, spec["arguments"])
    pipe.send(DONE, str(reporting.run(simulate) if reporting else simulate()).encode())


if __name__ == "__main__":
    main()
