"""Load files, into the clean form."""

import io
from pathlib import Path

import pandas as pd

from cosim.errors import InputError
from cosim.files import read_text
from cosim.loads.source import LoadFile
from cosim.timeline import Timeline


def read_loads(path: str | Path, year: int | None = None, timezone: str | None = None) -> pd.DataFrame:
    """A load file as interval means in kW, stamped at their start in local standard time."""
    return read_load_file(LoadFile(file=Path(path), year=year), timezone)


def read_load_file(source: LoadFile, timezone: str | None = None, year: int | None = None) -> pd.DataFrame:
    text = read_text(source.file)
    try:
        frame = pd.read_csv(io.StringIO(text), index_col="timestamp", parse_dates=True).astype(float)
        Timeline.of(frame.index)
        if frame.isna().any().any() or "electric_kw" not in frame:
            raise ValueError("electric_kw or some of its values are missing")
    except ValueError as error:
        raise InputError(f"{source.file}: {error}. Write it as timestamp,electric_kw,heating_kw,cooling_kw.") from None
    return frame.assign(**{name: 0.0 for name in ("heating_kw", "cooling_kw") if name not in frame})


def _read_column(path: Path, column: str) -> "pd.Series[float]":
    try:
        return pd.read_csv(io.StringIO(read_text(path)), index_col="timestamp", parse_dates=True)[column].astype(float)
    except (ValueError, KeyError):
        raise InputError(f"{path} cannot be read. Write it as timestamp,{column}.") from None


def read_prices(
    path: Path, column: str | None, unit: str | None, timezone: str | None, year: int | None
) -> "pd.Series[float]":
    return _read_column(path, column or "price_per_kwh")


def read_grid_factors(path: Path, timezone: str | None, year: int | None) -> "pd.Series[float]":
    return _read_column(path, "grid_kg_per_kwh")
