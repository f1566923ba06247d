"""The C wrapper, compiled for each platform by the compiler that the ziglang package ships."""

import struct
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from cosim.errors import InputError, RunError
from cosim.hosts.fmi.description import IDENTIFIER
from cosim.hosts.fmi.options import PLATFORMS
from cosim.hosts.record import Progress
from cosim.io.files import cache_folder, digest, replacing

_TARGETS = {
    "linux64": ("so", ["x86_64-linux-gnu.2.17"]),
    "win64": ("dll", ["x86_64-windows-gnu"]),
    "darwin64": ("dylib", ["x86_64-macos", "aarch64-macos"]),
}
_FLAGS = ("-shared", "-O2", "-s", "-fvisibility=hidden", "-std=gnu11")


def source_folder() -> Path:
    """In the wheel, or else in the repository."""
    packaged = Path(__file__).parent / "c"
    return packaged if packaged.is_dir() else Path(__file__).parents[3] / "fmu"


def binaries(
    fmi: int, progress: Progress | None = None, platforms: Sequence[str] = tuple(_TARGETS)
) -> dict[str, bytes]:
    """By their paths in the FMU. They do not depend on the site, so they are cached."""
    sources = [
        (source_folder() / name).read_bytes()
        for name in ("wrapper.c", "child.h", "paths.h", "fmi1.h", "fmi2.h", "fmi3.h", "state.h")
    ]
    built: dict[str, bytes] = {}
    for done, platform in enumerate(platforms):
        extension, targets = _TARGETS[platform]
        if progress:
            progress("Compiling", done / len(platforms))
        path = cache_folder("fmu") / digest(*sources, str(fmi), *targets, *_FLAGS)
        if (binary := _read_cached(path)) is None:
            parts = [_compile(fmi, target, extension) for target in targets]
            binary = parts[0] if len(parts) == 1 else _universal(parts)
            with suppress(OSError), replacing(path) as scratch:
                scratch.write_bytes(digest(binary).encode() + binary)
        for folder in PLATFORMS[platform][1:] if fmi == 3 else [platform]:
            built[f"binaries/{folder}/{IDENTIFIER}.{extension}"] = binary
    return built


def _read_cached(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if stored[:32] == digest(stored[32:]).encode():
            return stored[32:]
    return None


def _compile(fmi: int, target: str, extension: str) -> bytes:
    if find_spec("ziglang") is None:
        raise InputError('FMU export needs the ziglang package. Install it with: pip install "ziglang>=0.17,<0.18"')
    with tempfile.TemporaryDirectory() as folder:
        output, source = Path(folder) / f"{IDENTIFIER}.{extension}", source_folder() / "wrapper.c"
        command = [
            sys.executable,
            "-m",
            "ziglang",
            "cc",
            "-target",
            target,
            f"-DFMI={fmi}",
            *_FLAGS,
            "-o",
            output,
            source,
        ]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=folder, check=False)
        if done.returncode:
            raise RunError(f"The FMU's wrapper did not compile for {target}:\n{done.stderr[-1500:]}")
        return output.read_bytes()


def _universal(libraries: list[bytes]) -> bytes:
    """One macOS file for several processors: a table, then each library on a page edge."""
    page_bits = 14
    page = 1 << page_bits
    table, body = struct.pack(">II", 0xCAFEBABE, len(libraries)), b""
    for library in libraries:
        processor = struct.unpack("<II", library[4:12])
        body += bytes(-len(body) % page)
        table += struct.pack(">5I", *processor, page + len(body), len(library), page_bits)
        body += library
    return table.ljust(page, b"\0") + body
