"""Starting the engine's process, stepping it, and explaining its failures."""

import json
import re
import subprocess
import sys
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

from cosim.errors import InputError, RunError, suggest, warn
from cosim.hosts.energyplus.runtime import worker
from cosim.hosts.energyplus.runtime.plugin_host import NOTICE, OUTPUT_VARIABLE, reported_name
from cosim.io import bundled

RELEASE = float("nan")
"""Written to an actuator, hands it back to the model."""
_CONSOLE = "console.txt"
_OLDEST_ENGINE = (23, 1)  # the oldest that has been tested
_SEVERE = re.compile(r"^ *\*\* +(?:Severe|Fatal) +\*\*.*(?:\n *\*\* +~~~ +\*\*.*){0,4}", re.MULTILINE)
_MOST_QUOTED = 12  # messages: a screenful


@dataclass(frozen=True)
class Probe:
    """A weighted sum of (name, key, weight) terms, read at the end of each step or as its mean."""

    kind: Literal["meter", "end", "mean"]
    terms: tuple[tuple[str, str, float], ...]
    required: bool = True


Output = tuple[tuple[str, ...], bool | Literal["held"]]
"""An actuator's three names, and whether it must exist. A held one must, and is rewritten in each substep."""


def find_engine(installed: Path | None) -> Path:
    if installed is not None:
        if not (installed / "pyenergyplus" / "api.py").is_file():
            raise InputError(
                f"building.energyplus is {installed}, which holds no pyenergyplus folder. "
                "Give the folder that EnergyPlus 23.1 or later is installed in."
            )
        installed = installed.absolute()
        if _release(installed) < _OLDEST_ENGINE:
            raise InputError(
                f"building.energyplus is {installed}, which holds EnergyPlus {engine_version(installed) or '9'}. "
                "cosim drives 23.1 and later. Remove building.energyplus to run a copy of the model in the bundled "
                "engine, or install a later one."
            )
        return installed
    if (folder := bundled.engine_folder()) is None:
        raise InputError(
            "No EnergyPlus is bundled for this platform. Install EnergyPlus and set building.energyplus to its "
            "folder, or use static mode with [loads]."
        )
    return folder


@cache
def engine_version(engine: Path) -> str:
    """The engine's own word, which differs from its package's."""
    with tempfile.TemporaryDirectory() as folder, _spawn(engine, Path(folder), [], {}) as session:
        text = session.receive(worker.DONE).decode()
    found = re.search(r"\d+\.\d+\.\d+", text)
    return found[0] if found else text


def _release(engine: Path) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", engine_version(engine))[:2]))


class Session:
    def __init__(self, process: "subprocess.Popen[bytes]", folder: Path) -> None:
        assert process.stdin and process.stdout
        self._process, self._outbox, self._inbox, self.folder = process, process.stdin, process.stdout, folder
        self.pid = process.pid

    def send(self, data: bytes) -> None:
        try:
            self._outbox.write(data)
            self._outbox.flush()
        except OSError:
            return  # the engine has died, and the next read says why

    def write(self, values: Sequence[float]) -> None:
        """The outputs' values for the coming step."""
        self.send(array("d", values).tobytes())

    def read(self) -> list[float]:
        """A step's probes, and then its day of the month."""
        return array("d", self.receive(worker.STEP)).tolist()

    def receive(self, expected: bytes) -> bytes:
        header = self._inbox.read(worker.HEADER.size)
        tag, size = worker.HEADER.unpack(header) if len(header) == worker.HEADER.size else (b"", 0)
        payload = self._inbox.read(size)
        if tag == worker.UNKNOWN != expected:
            raise InputError(explain_unknown(json.loads(payload), self.folder))
        if tag == worker.RAISED:
            is_input, message = json.loads(payload)
            raise (InputError if is_input else RunError)(message)
        if tag != expected or len(payload) < size:
            raise RunError(self._explain_failure(tag, payload))
        return payload

    def finish(self) -> None:
        if (status := self.receive(worker.DONE)) != b"0":
            raise RunError(self._explain_failure(worker.DONE, status))
        self._process.wait()
        if (self.folder / worker.PLUGINS).is_file():
            for message in re.findall(rf"\*\* {NOTICE}(.*)", _read(self.folder / "eplusout.err")):
                warn(message)

    def _explain_failure(self, tag: bytes, payload: bytes) -> str:
        if tag == worker.STEP or (tag == worker.DONE and payload == b"0"):
            return "EnergyPlus simulated other days than the period's. Check that the weather file covers them all."
        status = self._process.wait()
        messages = severe_messages(self.folder) or _severe_in(self.folder / _CONSOLE)
        if len(messages) > _MOST_QUOTED:
            messages[_MOST_QUOTED - 1 : -1] = [f"... and {len(messages) - _MOST_QUOTED} more in eplusout.err"]
        if tag == worker.FAILED:
            cause = payload.decode()
            earlier = [message for message in messages if cause.partition("\n")[0] not in message]
            return "\n".join(["A Python plugin stopped EnergyPlus:", *earlier, cause, self._console()]).strip()
        if tag == worker.DONE:
            return "EnergyPlus stopped with errors:\n" + "\n".join(messages or [self._console()])
        cause = f"signal {-status}" if status < 0 else f"status {status}"
        return "\n".join([f"EnergyPlus crashed ({cause}).", *messages, self._console()]).strip()

    def _console(self) -> str:
        return _SEVERE.sub("", _read(self.folder / _CONSOLE))[-1500:].strip()


def severe_messages(folder: Path) -> list[str]:
    """The severe and fatal messages of a run, each with its continuation lines."""
    return _severe_in(folder / "eplusout.err")


def _severe_in(path: Path) -> list[str]:
    return [message.strip() for message in _SEVERE.findall(_read(path))]


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""


def variable_units(folder: Path) -> dict[str, str]:
    """Each output variable that a started model offers, with its unit."""
    pattern = r"^(?:Output:Variable,\*|(?:Zone|HVAC),\w+),([^,\[\n]+?)(?:,[^\[\n]*| )\[([^\]\n]*)"
    return dict(re.findall(pattern, _read(folder / "eplusout.rdd"), re.MULTILINE))


def listed_points(engine: Path, folder: Path, model: str, variables: Sequence[str]) -> list[str]:
    """The engine's own lines on its actuators, its meters and each key of these variables."""
    spec = {"probes": [], "outputs": [], "variables": [(name, "*") for name in variables], "lists_names": True}
    with _spawn(engine, folder, ["-w", "in.epw", "-d", ".", model], spec) as session:
        return str(json.loads(session.receive(worker.UNKNOWN))["known"]).splitlines()


def explain_unknown(report: dict[str, Any], folder: Path) -> str:
    known = [line.rstrip(";").split(",") for line in report["known"].splitlines()]
    variables = variable_units(folder)
    lines = []
    for kind, *names in report["unknown"]:
        if kind == "meter":
            hint = suggest(names[0], (point[1] for point in known if point[0] == "OutputMeter"), 3)
        elif kind == "actuator":
            actuators = (" / ".join(point[1:4]) for point in known if point[0] == "Actuator")
            hint = suggest(" / ".join(names), actuators, 3)
        else:
            keys = [p[2] for p in known if p[0] == "OutputVariable" and p[1].lower() == names[0].lower()]
            hint = suggest(names[1], keys, 3) or f" Its keys include: {', '.join(keys[:5])}."
            hint = hint if keys else suggest(names[0], variables, 3)
        lines.append(f"The model has no {kind} {' / '.join(names)!r}.{hint or ' Check the name with `cosim points`.'}")
    return "\n".join(lines)


def link_spec(probes: Sequence[Probe], outputs: Sequence[Output]) -> dict[str, Any]:
    """As `worker.Link` takes them."""
    probes = [replace(probe, terms=tuple(_as_reported(*term) for term in probe.terms)) for probe in probes]
    variables = {(name, key) for probe in probes if probe.kind != "meter" for name, key, _ in probe.terms}
    # All keys of a required variable, so that a wrong key can be answered with the right ones.
    required = (probe for probe in probes if probe.kind == "end" and probe.required)
    variables |= {(name, "*") for probe in required for name, _, _ in probe.terms[:1]}
    return {"probes": [asdict(probe) for probe in probes], "outputs": outputs, "variables": sorted(variables)}


@contextmanager
def _spawn(engine: Path, folder: Path, arguments: list[str], spec: dict[str, Any]) -> Iterator[Session]:
    packages = [str(Path(entry).absolute()) for entry in sys.path]  # for a dispatcher, and for plugins
    spec = spec | {"engine": str(engine), "arguments": arguments, "packages": packages}
    with (folder / _CONSOLE).open("wb") as console:
        process = subprocess.Popen(
            [sys.executable, "-I", "-S", "-B", worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=console,
            cwd=folder,
        )
    try:
        session = Session(process, folder)
        session.send(json.dumps(spec).encode() + b"\n")
        yield session
    finally:
        process.kill()
        with suppress(OSError):
            process.communicate()


def _as_reported(name: str, key: str, weight: float) -> tuple[str, str, float]:
    """A probe's term. A plugin's output variable runs as an EMS one."""
    return (reported_name(key), "EMS", weight) if name.upper() == OUTPUT_VARIABLE.upper() else (name, key, weight)


@contextmanager
def simulate(
    engine: Path,
    folder: Path,
    model: str,
    probes: Sequence[Probe],
    outputs: Sequence[Output] = (),
    dispatcher: bytes = b"",
) -> Iterator[Session]:
    """Runs `model` and `in.epw` in the folder. The session is ready for the period's first step.

    With a packed `dispatcher`, that decides each step in the engine's process.
    """
    spec = link_spec(probes, outputs) | {"dispatcher_bytes": len(dispatcher)}
    with _spawn(engine, folder, ["-w", "in.epw", "-d", ".", model], spec) as session:
        session.send(dispatcher)
        session.receive(worker.READY)
        yield session
