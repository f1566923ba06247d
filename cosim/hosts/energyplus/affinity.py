"""Keeping two processes that take turns on one core."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path


@contextmanager
def sharing_a_core(child: int) -> Iterator[None]:
    """This thread and the engine never work at once, and waking another core twice a step costs a third of a run.

    A lock file keeps runs off each other's cores. With none free, or off Linux, the system decides as usual.
    """
    with ExitStack() as stack:
        if sys.platform == "linux":
            with suppress(OSError):
                _claim_core(stack, child)
        yield


def _claim_core(stack: ExitStack, child: int) -> None:
    import fcntl

    cores = os.sched_getaffinity(0)
    for core in sorted(cores, reverse=True):
        path = Path(tempfile.gettempdir()) / f"cosim-core-{core}.lock"
        lock = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, 0o444)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            continue
        stack.callback(os.close, lock)
        stack.callback(os.sched_setaffinity, 0, cores)
        os.sched_setaffinity(0, {core})
        os.sched_setaffinity(child, {core})
        return
