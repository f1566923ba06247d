"""The Python end of an FMU: answers the messages of fmu/wrapper.c."""

import os
import signal
import struct
import sys
import threading
import time
import warnings
from array import array
from pathlib import Path
from typing import Any

from cosim.errors import CosimWarning, InputError, RunError

HELLO, INITIALISE, STEP, GET_STATE, SET_STATE, CHECK_STATE, RESET = range(7)
DONE, REFUSED, NOTICE, ALIVE = range(4)
_HEADER = struct.Struct("<II")
_BEAT_SECONDS = 0.5


class Line:
    """While a request is being worked on, signs of life tell the binary that a long solve is no hang."""

    def __init__(self) -> None:
        self._outbox = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # whatever libraries print must not reach the line
        self._lock = threading.Lock()
        self.busy_since: float | None = None
        self.patience_seconds = 600.0
        threading.Thread(target=self._beat, args=(os.getppid(),), daemon=True).start()

    def send(self, kind: int, payload: bytes) -> None:
        with self._lock:
            try:
                self._outbox.write(_HEADER.pack(kind, len(payload)) + payload)
                self._outbox.flush()
            except OSError:
                os._exit(0)

    def _beat(self, host: int) -> None:
        while os.getppid() == host:
            time.sleep(_BEAT_SECONDS)
            since = self.busy_since
            if since is not None and _BEAT_SECONDS < time.monotonic() - since < self.patience_seconds:
                self.send(ALIVE, b"")
        os._exit(0)


class Server:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._slave: Any = None

    def answer(self, request: int, payload: bytes) -> bytes:
        if request == HELLO:
            from cosim.hosts.fmi.bundle import Bundle
            from cosim.hosts.fmi.slave import Slave

            bundle = Bundle.read(Path(sys.argv[0]).parent)
            if payload.decode(errors="replace") != bundle.guid:
                raise InputError("The GUID is not this FMU's. Unpack the FMU again.")
            self._slave = Slave(bundle)
            self._line.patience_seconds += 20 * bundle.site.control.time_limit_seconds
            return str(self._slave.kinds).encode()
        slave = self._slave
        if request == GET_STATE:
            return bytes(slave.save(array("d", payload).tolist()))
        if request == CHECK_STATE:
            slave.check(payload)
            return payload
        if request == SET_STATE:
            values = slave.restore(payload)
        elif request == RESET:
            values = slave.reset()
        else:
            *given, seconds, step_seconds = array("d", payload).tolist()
            values = slave.step(given, seconds, step_seconds) if request == STEP else slave.initialise(given, seconds)
        return array("d", values).tobytes()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the host's to handle
    line = Line()
    server, inbox = Server(line), sys.stdin.buffer
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", CosimWarning)
    warnings.showwarning = lambda message, *_, **__: line.send(NOTICE, str(message).encode())
    while len(header := inbox.read(_HEADER.size)) == _HEADER.size:
        request, size = _HEADER.unpack(header)
        payload = inbox.read(size)
        line.busy_since = time.monotonic()
        try:
            reply = DONE, server.answer(request, payload)
        except (InputError, RunError) as error:
            reply = REFUSED, str(error).encode()
        except Exception as error:
            reply = REFUSED, f"The controller failed: {type(error).__name__}: {error}".encode()
        line.busy_since = None
        line.send(*reply)
    os._exit(0)
