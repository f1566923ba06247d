"""What goes wrong, and how users hear of it."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The user's input is at fault. The message names the place, the cause and the fix."""


class RunError(RuntimeError):
    """A run that started could not finish."""

    partial: Any = None
    """What there is of it, if anything: an object with `timeseries` and `save(folder)`."""


class EngineFailed(RunError):
    """EnergyPlus failed before any dispatch. `scratch` is the temporary folder that holds its files."""

    def __init__(self, cause: str, scratch: Any = None, messages: Path | None = None) -> None:
        super().__init__(f"{cause}\nAll of the engine's messages are in {messages}." if messages else cause)
        self.cause, self.scratch = cause, scratch


class CosimWarning(UserWarning):
    """Something that a user should know before quoting a figure."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def warn(message: str) -> None:
    """Tell the user, and keep the message for every result being built."""
    collectors = _collectors.get()
    repeated = bool(collectors) and message in collectors[0]
    for messages in collectors:
        if message not in messages:
            messages.append(message)
    if not repeated:
        warnings.warn(message, CosimWarning, stacklevel=2)


@contextmanager
def collect_warnings(earlier: list[str] | None = None) -> Iterator[list[str]]:
    """With `earlier`, that list is added to."""
    messages = [] if earlier is None else earlier
    token = _collectors.set((*_collectors.get(), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


@contextmanager
def muted() -> Iterator[None]:
    """For a side run, whose warnings would be taken to be about the user's."""
    token = _collectors.set(())
    try:
        with warnings.catch_warnings(action="ignore", category=CosimWarning):
            yield
    finally:
        _collectors.reset(token)


def suggest(word: str, known: Iterable[str], most: int = 1) -> str:
    """' Did you mean ...?' for the nearest known words, or nothing."""
    spellings = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), spellings, n=most, cutoff=0.6)
    near = near or [name for name in spellings if word and word.lower() in name][:most]
    return f" Did you mean {' or '.join(repr(spellings[name]) for name in near)}?" if near else ""
