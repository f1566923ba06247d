"""A controller inside the engine's process, where the callbacks of `worker.Link` call it at each step."""

import io
import json
import pickle
import traceback
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import cloudpickle

from cosim.control.interface import Controller, SolverCounts
from cosim.errors import InputError, RunError, collect_warnings, warn
from cosim.hosts.energyplus.formats.document import Objects
from cosim.hosts.energyplus.loop.steps import EngineSteps
from cosim.hosts.energyplus.runtime import worker
from cosim.hosts.energyplus.runtime.engine import Session
from cosim.hosts.record import Progress

_BATCH_STEPS = 96  # a day of quarter hours: what a crash can lose, and how often progress shows


class Dispatcher:
    """The `worker.Driver` of an attached run. The controller has been started."""

    def __init__(self, steps: EngineSteps, controller: Controller) -> None:
        self.steps, self.controller = steps, controller

    def ready(self) -> None:
        pass

    def outputs(self) -> Sequence[float]:
        return self.steps.outputs(self.controller.observe(self.steps.observation()))

    def take(self, values: list[float]) -> None:
        self.steps.take(values)

    def unknown(self, report: dict[str, Any]) -> NoReturn:
        raise UnknownNames(report)


class UnknownNames(Exception):
    """Its argument lists what the model lacks, and what it has."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """The model is large, and the steps need none of it."""
        return (type(None), ()) if isinstance(value, Objects) else super().reducer_override(value)


def packed(dispatcher: Dispatcher) -> bytes:
    _Pickler(data := io.BytesIO()).dump(partial(Reporting, dispatcher))
    return data.getvalue()


class Reporting:
    """In the engine's child process: a dispatcher whose finished steps go to the parent, which it never waits for."""

    def __init__(self, dispatcher: Dispatcher, pipe: worker.Pipe) -> None:
        self._dispatcher = dispatcher
        self._pipe, self._steps, self._is_ready = pipe, self._dispatcher.steps, False
        self.outputs, self._said = self._dispatcher.outputs, list[str]()
        self._sent = 0

    def ready(self) -> None:
        self._is_ready = True
        self._pipe.ready()

    def unknown(self, report: dict[str, Any]) -> NoReturn:
        self._pipe.unknown(report)

    def take(self, values: list[float]) -> None:
        self._steps.take(values)
        if self._steps.recorder.steps % _BATCH_STEPS == 0:
            self._send()

    def run(self, simulate: Callable[[], int]) -> int:
        with collect_warnings(self._said), warnings.catch_warnings(action="ignore"):
            status = simulate()
        self._send(self._dispatcher.controller.counts)
        return status

    def raised(self, error: Exception) -> None:
        self._send()
        is_plain = isinstance(error, InputError | RunError)
        text = str(error) if is_plain else "The strategy failed:\n" + "".join(traceback.format_exception(error))
        self._pipe.send(worker.RAISED, json.dumps([isinstance(error, InputError), text]).encode())

    def _send(self, counts: SolverCounts | None = None) -> None:
        if not self._is_ready:
            return  # the parent is waiting to hear why
        steps, done = self._steps, self._steps.recorder.steps
        batch = done - self._sent, steps.recorder.drained(), steps.values.tobytes(), self._said, counts
        del steps.values[:]
        self._sent = done
        self._pipe.send(worker.BATCH, pickle.dumps(batch))


def follow(session: Session, steps: EngineSteps, progress: Progress | None) -> SolverCounts:
    """In the parent: copies the steps that `Reporting` sends, up to the run's end."""
    said = 0
    while True:
        count, rows, values, messages, counts = pickle.loads(session.receive(worker.BATCH))
        steps.recorder.extend(count, rows)
        steps.values.frombytes(values)
        for message in messages[said:]:
            warn(message)
        said = len(messages)
        if progress:
            progress("Closed loop", steps.recorder.steps / steps.timeline.steps)
        if isinstance(counts, SolverCounts):
            return counts
