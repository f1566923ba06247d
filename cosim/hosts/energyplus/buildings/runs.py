"""Runs of the engine that follow a fixed plan. They are cached by their content."""

import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.errors import EngineFailed, RunError
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.runtime.cache import cached
from cosim.hosts.energyplus.runtime.engine import Output, Probe, Session, severe_messages, simulate
from cosim.hosts.record import Progress
from cosim.io.files import cache_folder, digest, replacing

_CACHE_FORMAT = "2"
_UNKNOWN_MEMBER = re.compile(r"Meter:Custom\w*=.*invalid (?:Output Variable or Meter|Key) Name", re.IGNORECASE)


def check_day(timeline: Timeline, step: int, day_of_month: float, days: Sequence[int]) -> None:
    if day_of_month != days[step]:
        raise RunError(
            f"EnergyPlus's calendar differs from the period's at {timeline.index[step]}. Check that the weather file "
            "has every day of the period, in order."
        )


def key_of(building: Building, *more: str | bytes) -> str:
    model = building.model
    files = (part for file in sorted(model.files.items()) for part in file)
    return digest(_CACHE_FORMAT, building.version, model.text(), building.weather.text, *files, *more)


def read_run(
    building: Building,
    probes: dict[str, Probe],
    writes: dict[Output, FloatArray],
    stage: str,
    progress: Progress | None,
) -> pd.DataFrame:
    """A row a step: the probes, and the run's counts of `severe_errors` and `unknown_meter_members`."""
    timeline = building.timeline
    plan, shape = np.array(list(writes.values())).T, (timeline.steps, len(probes) + 2)

    def compute() -> FloatArray:
        rows, days = np.empty(shape), timeline.index.day.tolist()
        with running(building, list(probes.values()), list(writes)) as session:
            for step in range(timeline.steps):
                if writes:
                    session.write(plan[step])
                *values, day = session.read()
                rows[step, :-2] = values
                check_day(timeline, step, day, days)
                if progress:
                    progress(stage, (step + 1) / timeline.steps)
            session.finish()
            messages = (session.folder / "eplusout.err").read_text(errors="replace")
            rows[:, -2:] = len(severe_messages(session.folder)), len(_UNKNOWN_MEMBER.findall(messages))
        return rows

    spec = json.dumps([[asdict(probe) for probe in probes.values()], list(writes)])
    values = cached(key_of(building, spec, plan.tobytes()), shape, compute)
    return pd.DataFrame(values, timeline.index, [*probes, "severe_errors", "unknown_meter_members"])


def start_run(building: Building, probes: Sequence[Probe], outputs: Sequence[Output]) -> None:
    """Takes the engine through its input and its sizing, to where the period begins and all names are looked up."""
    with running(building, probes, outputs):
        pass


def start_once(building: Building, probes: Sequence[Probe], outputs: Sequence[Output]) -> None:
    """`start_run`, unless this very model has started before."""

    def compute() -> FloatArray:
        start_run(building, probes, outputs)
        return np.zeros((1, 1))

    cached(key_of(building, "start", json.dumps([[asdict(probe) for probe in probes], outputs])), (1, 1), compute)


@contextmanager
def running(building: Building, probes: Sequence[Probe], outputs: Sequence[Output]) -> Iterator[Session]:
    with (
        written(building) as folder,
        simulate(building.engine, folder, building.model.name, probes, outputs) as session,
    ):
        yield session


@contextmanager
def written(building: Building) -> Iterator[Path]:
    """A folder with the model and its weather. It outlives a failure of the engine."""
    scratch = tempfile.TemporaryDirectory(prefix="cosim-")
    with ExitStack() as cleanup:
        cleanup.enter_context(scratch)
        building.write(folder := Path(scratch.name))
        try:
            yield folder
        except RunError as error:
            cleanup.pop_all()
            raise EngineFailed(str(error), scratch, _keep_messages(folder)) from None


def _keep_messages(folder: Path) -> Path | None:
    """A lasting copy of `eplusout.err`, since most commands write no results after a failure."""
    try:
        data = (folder / "eplusout.err").read_bytes()
        with replacing(kept := cache_folder("failures") / digest(data)[:12] / "eplusout.err") as copy:
            copy.write_bytes(data)
    except OSError:
        return None
    return kept
