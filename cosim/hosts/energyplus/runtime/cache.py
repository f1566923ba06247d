"""Simulations kept by content, shared safely between processes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

import numpy as np
from filelock import FileLock

from cosim.calendars.timeline import FloatArray
from cosim.errors import warn
from cosim.io.files import cache_folder, replacing

_carried: ContextVar[dict[str, FloatArray]] = ContextVar("carried")


@contextmanager
def carrying(entries: dict[str, FloatArray]) -> Iterator[dict[str, FloatArray]]:
    """Entries from another machine are used first, and all that are used are added to them."""
    token = _carried.set(entries)
    try:
        yield entries
    finally:
        _carried.reset(token)


def cached(key: str, shape: tuple[int, int], compute: Callable[[], FloatArray]) -> FloatArray:
    entries = _carried.get({})
    if key not in entries:
        entries[key] = _from_disk(key, shape, compute)
    return entries[key]


def _from_disk(key: str, shape: tuple[int, int], compute: Callable[[], FloatArray]) -> FloatArray:
    """The stored array, or a new one if it is missing or damaged. A second asker waits for the first."""
    path = cache_folder("baselines") / f"{key}.npz"
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(path.with_suffix(".lock")))
        except OSError:
            pass  # a cache that cannot be written may still be read
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if (values := stored["values"]).shape == shape:
                    return np.asarray(values)
        except Exception:  # damage shows as any of a dozen errors, from zipfile, zlib, NumPy and its header's parser
            pass
        values = compute()
        try:
            with replacing(path) as scratch, scratch.open("wb") as target:
                np.savez_compressed(target, values=values)
        except OSError as error:
            warn(f"The baseline could not be cached in {path.parent} ({error.strerror}). Set COSIM_CACHE to a folder.")
        return values
