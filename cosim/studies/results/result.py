"""A run's results, in memory and as a folder."""

import errno
import json
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from filelock import FileLock

from cosim.errors import InputError
from cosim.io.files import flush_to_disk, read_text, replacing

FORMAT = 1
SUMMARY = "summary.json"
_STAMP = "%Y-%m-%d %H:%M"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_OPTIONAL = ("cash_flow.csv", "zones.csv", "decisions.csv")
_UNFINISHED = "unfinished"


def as_text_cell(value: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula; a leading apostrophe keeps it text."""
    return f"'{value}" if isinstance(value, str) and value.lstrip("' ").startswith(_FORMULA_STARTS) else value


def _from_text_cell(value: Any) -> Any:
    return value[1:] if isinstance(value, str) and as_text_cell(value[1:]) == value else value


def table_csv(table: pd.DataFrame) -> str:
    return table.map(as_text_cell).rename(columns=as_text_cell).to_csv(index=False, lineterminator="\n")


def timeseries_csv(frame: pd.DataFrame) -> str:
    rounded, numbers = frame.copy(), frame.select_dtypes("number")
    rounded[numbers.columns] = numbers.round(6) + 0.0
    return rounded.to_csv(date_format=_STAMP, float_format="%.12g", lineterminator="\n")


_ADVICE = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "Free some space, or choose another place."),
    **dict.fromkeys((errno.EEXIST, errno.ENOTDIR), "A file stands where a folder is needed. Choose another name."),
    errno.EISDIR: "Give the name of a file.",
}


def summary_json(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = _ADVICE.get(error.errno or 0, "Choose another place.")
        raise InputError(f"{place} cannot be written: {error.strerror or error}. {advice}") from None


def check_writable(folder: Path) -> None:
    """Before a long run, so that it is not lost at the end."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryDirectory(dir=folder, prefix=".cosim-").cleanup()


def write_folder(folder: Path, files: Mapping[str, str | Path], outdated: Sequence[str] = ()) -> None:
    """Write texts and copy files, and remove those that are `outdated`. The last one marks the folder as complete.

    All are staged beside their places first, so earlier results stay whole until only renames are left.
    """
    with writing_to(folder), _alone_in(folder), ExitStack() as renames:
        # Renames happen in reverse order, so the last file is staged first.
        for name, content in reversed(list(files.items())):
            scratch = renames.enter_context(replacing(folder / name))
            if isinstance(content, Path):
                shutil.copyfile(content, scratch)
            else:
                scratch.write_text(content, encoding="utf-8", newline="\n")
            flush_to_disk(scratch)
        for name in (list(files)[-1], *outdated):
            (folder / name).unlink(missing_ok=True)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Another writer waits, so that the folder never holds some files of each."""
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(path := folder / ".cosim.lock"):
        try:
            yield
        finally:
            with suppress(OSError):  # Windows removes it on release. A waiting writer makes a new one
                path.unlink()


def _engine_files(source: Path | None) -> dict[str, str | Path]:
    paths = sorted(source.iterdir()) if source and source.is_dir() else []
    return {
        f"energyplus/{path.name}": path
        for path in paths
        if path.is_file() and (path.stat().st_size or path.suffix == ".err")
    }


@dataclass
class Result:
    """What a run gives, as [its files](result-files.md) hold it."""

    summary: dict[str, Any]
    """Totals, checks and warnings."""
    timeseries: pd.DataFrame
    """A row for each simulation step, indexed by its start."""
    bills: pd.DataFrame
    """A row for each line of the bill, for the `case` "run" and the `case` "baseline"."""
    energyplus_folder: Path | None = None
    """Closed loop: the engine's files. They are temporary until `save` copies them."""
    scratch: Any = field(default=None, repr=False, compare=False)
    zones: pd.DataFrame | None = None
    """Closed loop: a row for each grid outage, `case` and zone."""
    billed: Any = field(default=None, repr=False, compare=False)
    """What the bills came from, until the run is complete."""
    decisions: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    """A row for each step: the controller's own figures, and the limit that each unit stood at."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Writes `summary.json` last. Other files in the folder are left alone."""
        from cosim.report.run import run_page

        economics = self.summary.get("economics")
        files = _engine_files(self.energyplus_folder) | {
            "timeseries.csv": timeseries_csv(self.timeseries),
            "bills.csv": table_csv(self.bills),
            **({"cash_flow.csv": table_csv(pd.DataFrame(economics["cash_flow"]))} if economics else {}),
            **({} if self.zones is None else {"zones.csv": table_csv(self.zones)}),
            **({} if self.decisions is None else {"decisions.csv": timeseries_csv(self.decisions)}),
            "report.html": run_page(self.summary, self.timeseries, self.bills, self.zones, self.decisions),
            SUMMARY: summary_json(self.summary),
        }
        write_folder(Path(folder), files, [name for name in _OPTIONAL if name not in files])
        return Path(folder)


@dataclass
class Unfinished:
    """What a failed baseline or closed loop leaves."""

    timeseries: pd.DataFrame
    energyplus_folder: Path
    scratch: Any = field(repr=False)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Into a subfolder, so that earlier results stay whole."""
        place = Path(folder) / _UNFINISHED
        write_folder(place, _engine_files(self.energyplus_folder) | {"timeseries.csv": timeseries_csv(self.timeseries)})
        return place


def load_result(folder: str | os.PathLike[str]) -> Result:
    """The result that a run saved."""
    place = Path(folder)
    try:
        summary = json.loads(text := read_text(place / SUMMARY))
        if summary["format"] > FORMAT:
            raise InputError(f"{place} has format {summary['format']}, from a later cosim. Upgrade cosim to open it.")
        timeseries = pd.read_csv(place / "timeseries.csv", index_col="timestamp", parse_dates=True).astype(float)
        bills = pd.read_csv(place / "bills.csv", keep_default_na=False, dtype={"item": str}).map(_from_text_cell)
        zones = decisions = None
        if (place / "decisions.csv").is_file():
            decisions = pd.read_csv(place / "decisions.csv", index_col="timestamp", parse_dates=True, low_memory=False)
        if (place / "zones.csv").is_file():
            zones = pd.read_csv(place / "zones.csv", converters={"zone": _from_text_cell})
        if read_text(place / SUMMARY) != text:  # another run was saved meanwhile
            return load_result(folder)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{place} is not the whole result of a run ({error}). Run it again.") from None
    engine_folder = place / "energyplus" if summary["mode"] == "energyplus" else None
    return Result(summary, timeseries, bills, engine_folder, zones=zones, decisions=decisions)
