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
from array import array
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

    def send(self, tag: bytes, payload: bytes) -> None:
        self.outbox.write(HEADER.pack(tag, len(payload)) + payload)
        self.outbox.flush()

    def resolve(self, state: Any) -> None:
        """Look every name up once. A bad handle would read as zero, so a required name that is missing ends the run."""
        exchange, unknown = self.exchange, []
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
                    read = self.api.api.getMeterValue if is_meter else self.api.api.getVariableValue
                    self.reads.append((position, read, handle, weight))
        self.handles = []
        for names, required in self.spec["outputs"]:
            find = exchange.get_actuator_handle if len(names) == 3 else exchange.get_ems_global_handle
            self.handles.append(find(state, *names))
            unknown += [["actuator", *names]] * (required and self.handles[-1] < 0)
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
        if self.written:
            self.write(state)

    def write(self, state: Any) -> None:
        data = self.inbox.read(8 * len(self.written))
        if len(data) < 8 * len(self.written):
            os._exit(1)
        values = array("d", data).tolist()
        for (names, _), handle, value, before in zip(
            self.spec["outputs"], self.handles, values, self.written, strict=True
        ):
            if handle < 0 or value == before or (value != value and before != before):
                continue
            if len(names) == 1:
                self.exchange.set_ems_global_value(state, handle, value)
            elif value == value:
                self.exchange.set_actuator_value(state, handle, value)
            else:
                self.exchange.reset_actuator(state, handle)
        self.written = values

    def end_substep(self, state: Any) -> None:
        """An HVAC variable holds only the last substep, so its mean is summed here."""
        if self.is_live:
            share, read = self.exchange.system_time_step(state) / self.step_hours, self.api.api.getVariableValue
            for position, handle, weight in self.means:
                self.values[position] += read(state, handle) * weight * share

    def end_step(self, state: Any) -> None:
        if self.is_live:
            for position, read, handle, weight in self.reads:
                self.values[position] += read(state, handle) * weight
            self.send(STEP, array("d", [*self.values, self.exchange.day_of_month(state)]).tobytes())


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
