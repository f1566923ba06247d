"""The `cosim` command. Each command imports what it needs when it runs, so that help comes at once."""

import os
import signal
import sys
import warnings
from types import FrameType

from cosim.errors import CosimWarning, InputError, RunError


def main() -> None:
    from cosim.cli.commands import app

    # Output must not fail on a console that cannot show a user's letters.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    warnings.simplefilter("default", CosimWarning)
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
    signal.signal(signal.SIGTERM, _terminate)
    try:
        app(prog_name="cosim")
    except (InputError, RunError, OSError, MemoryError) as error:
        if os.environ.get("COSIM_TRACEBACK"):
            raise
        print(f"Error: {_plainly(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _plainly(error: Exception) -> str:
    if isinstance(error, OSError):
        return f"{error.filename or 'A file'}: {error.strerror or error}. Check the free space and the permissions."
    if isinstance(error, MemoryError):
        return "Out of memory. Shorten [period], lower control.scenarios, or use fewer --workers."
    return str(error)


def _terminate(number: int, _: FrameType | None) -> None:
    # Unwinding stops the engine and removes scratch files.
    sys.exit(128 + number)
