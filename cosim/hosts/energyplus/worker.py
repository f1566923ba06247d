"""The child process that holds the engine: its runtime callbacks trade numbers with the parent over pipes.

Engine states leak and cannot be reused safely, and the engine can crash, so each run gets a process.
This file uses only the standard library, and is run as a script.
"""

import ctypes
import json
import os
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any, BinaryIO

STEP, READY, UNKNOWN, DONE = b"S", b"R", b"U", b"D"
HEADER = struct.Struct("<cI")
_WEATHER_RUN = 3


class Link:
    def __init__(self, api: Any, spec: dict[str, Any], inbox: BinaryIO, outbox: BinaryIO) -> None:
        self.api, self.exchange, self.spec, self.inbox, self.outbox = api, api.exchange, spec, inbox, outbox
        self.is_resolved = self.is_live = False
        self.written = [float("nan")] * len(spec["outputs"])
        self.command, self.last_data = struct.Struct(f"{len(self.written) + 1}d"), b""
        self.steps_left = 0
        self.reading = struct.Struct(f"{len(spec['probes']) + 1}d")
        # Some fifty calls a step: these skip the wrappers' checks, and keep the interpreter's lock.
        self.calls = calls = ctypes.PyDLL(api.api._name)
        calls.getMeterValue.restype = calls.getVariableValue.restype = calls.systemTimeStep.restype = ctypes.c_double

    def send(self, tag: bytes, payload: bytes) -> None:
        self.outbox.write(HEADER.pack(tag, len(payload)) + payload)
        # While a command still holds, the parent is left asleep.
        if tag != STEP or self.steps_left <= 0:
            self.outbox.flush()

    def resolve(self, state: Any) -> None:
        """Look every name up once. A bad handle would read as zero, so a required name that is missing ends the run."""
        exchange, unknown = self.exchange, []
        self.state = ctypes.c_void_p(state)
        self.reads: list[tuple[int, Callable[..., float], int, float]] = []
        self.means: list[tuple[int, int, float]] = []
        for position, probe in enumerate(self.spec["probes"]):
            for name, key, weight in probe["terms"]:
                is_meter = probe["kind"] == "meter"
                handle = (
                    exchange.get_meter_handle(state, name)
                    if is_meter
                    else exchange.get_variable_handle(state, name, key)
                )
                if handle < 0 and is_meter and name.lower() == "electricity:facility":
                    handle = 0  # the engine's first meter, which its own look-up misses
                if handle < 0:
                    unknown += [["meter", name] if is_meter else ["variable", name, key]] * probe["required"]
                elif probe["kind"] == "mean":
                    self.means.append((position, handle, weight))
                else:
                    read = self.calls.getMeterValue if is_meter else self.calls.getVariableValue
                    self.reads.append((position, read, handle, weight))
        self.writes: list[tuple[int, int, bool]] = []
        for position, (names, required) in enumerate(self.spec["outputs"]):
            is_global = len(names) == 1
            handle = (exchange.get_ems_global_handle if is_global else exchange.get_actuator_handle)(state, *names)
            self.writes += [(position, handle, is_global)] * (handle >= 0)
            unknown += [["actuator", *names]] * (required and handle < 0)
        if unknown:
            points = [[each.what, each.name, each.type, each.key] for each in exchange.get_api_data(state)]
            self.send(UNKNOWN, json.dumps({"unknown": unknown, "known": points}).encode())
            os._exit(1)
        self.is_resolved = True
        self.send(READY, b"")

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
        if self.written and self.steps_left <= 0:
            self.write()
        self.steps_left -= 1

    def write(self) -> None:
        data = self.inbox.read(self.command.size)
        if len(data) < self.command.size:
            os._exit(1)
        *values, steps = self.command.unpack(data)
        self.steps_left, calls, state = int(steps), self.calls, self.state
        if data == self.last_data:
            return
        for position, handle, is_global in self.writes:
            value, before = values[position], self.written[position]
            if value == before or (value != value and before != before):
                continue
            if is_global:
                calls.setEMSGlobalVariableValue(state, handle, ctypes.c_double(value))
            elif value == value:
                calls.setActuatorValue(state, handle, ctypes.c_double(value))
            else:
                calls.resetActuator(state, handle)
        self.written, self.last_data = values, data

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
            self.send(STEP, self.reading.pack(*values, self.calls.dayOfMonth(state)))


def _guarded(callback: Callable[[Any], None]) -> Callable[[Any], None]:
    """The engine would print an exception and carry on."""

    def call(state: Any) -> None:
        try:
            callback(state)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            os._exit(1)

    return call


def _die_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def main() -> None:
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the engine prints must not reach the pipe
    spec = json.loads(sys.stdin.buffer.readline())
    threading.Thread(target=_die_with_parent, args=(os.getppid(),), daemon=True).start()
    sys.path.insert(0, spec["engine"])
    from pyenergyplus.api import EnergyPlusAPI

    api = EnergyPlusAPI()
    link = Link(api, spec, sys.stdin.buffer, outbox)
    if not spec["arguments"]:
        api.api.energyPlusVersion.restype = ctypes.c_char_p
        link.send(DONE, api.api.energyPlusVersion())
        return
    state = api.state_manager.new_state()
    api.runtime.set_console_output_status(state, False)
    for name, key in spec["variables"]:
        api.exchange.request_variable(state, name, key)
    # The earliest point in a step: lights, plug loads and exterior equipment are all still to be worked out.
    api.runtime.callback_begin_zone_timestep_before_set_current_weather(state, _guarded(link.begin_step))
    api.runtime.callback_end_system_timestep_after_hvac_reporting(state, _guarded(link.end_substep))
    api.runtime.callback_end_zone_timestep_after_zone_reporting(state, _guarded(link.end_step))
    link.send(DONE, str(api.runtime.run_energyplus(state, spec["arguments"])).encode())


if __name__ == "__main__":
    main()
