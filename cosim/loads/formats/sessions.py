"""Charging sessions, from a table with a row for each."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from cosim.calendars.timeline import standard_offset
from cosim.io.files import decode, read_bytes
from cosim.loads.tables.numbers import TextArray, decimal_mark, is_missing, read_numbers
from cosim.loads.tables.request import Request
from cosim.loads.tables.source import LoadFile
from cosim.loads.tables.table import Table, find_table
from cosim.loads.tables.units import unit_in
from cosim.loads.tables.workbook import workbook_table
from cosim.loads.time.stamps import read_moments

TIMES, ENERGIES = ("arrival", "departure", "stated_departure"), ("energy_kwh", "stated_energy_kwh")
_FORM = "Give a row for each session, under the header arrival,departure,energy_kwh."
_STATED = r"stated|request|expected|estimated|planned|target|desired"
_LEAVING = r"depart|disconnect|unplug|plug ?out|\b(end|ended|stop|stopped|ende|bis)\b"
_WORDS = {"arrival": r"arriv|\bconnect|plug(ged)? ?in|\b(start|started|begin\w*|von)\b", "departure": _LEAVING}
_OF_THE_PLUG = r"arriv|depart|connect|plug"  # as against the times at which charging began and ended
_MOST_STAY_DAYS = 14  # a longer session is one that was never closed


def read_sessions(path: Path, timezone: str | None, clock: str | None, date_order: str | None) -> pd.DataFrame:
    """The columns `TIMES`, in standard time, and `ENERGIES`. Where a driver stated nothing, the real value stands."""
    source = LoadFile.model_validate({"file": path} | ({"date_order": date_order} if date_order else {}))
    request, data = Request(source, timezone, has_keys=False, select_key=None), read_bytes(path)
    table = workbook_table(request, data) if data[:2] == b"PK" else find_table(request, decode(data))
    if table is None or table.header_line is None:
        raise request.error(f"it has no table with a header. {_FORM}")
    found = _columns(request, table)
    lines, cells = table.read(sorted({column for columns in found.values() for column in columns}))
    texts = {key: _joined([cells[column] for column in columns]) for key, columns in found.items()}
    is_given = {key: np.array([not is_missing(cell) for cell in each]) for key, each in texts.items()}
    is_session = np.array([bool(re.search(r"\d", cell)) for cell in texts["arrival"]])
    is_whole = is_session & is_given["departure"] & is_given["energy_kwh"]
    if (is_open := is_session & ~is_whole).any():
        request.warn(
            f"sessions with no departure or no energy are left out: {is_open.sum():,}, from line {lines[is_open][0]}."
        )
    if not is_whole.any():
        raise request.error(f"it has no whole session. {_FORM}")
    rows = {key: np.flatnonzero(is_whole & is_given[key]) for key in found}
    frame = pd.DataFrame(index=np.flatnonzero(is_whole))

    # All times are read together, so that they settle the order of day and month between them.
    times = [key for key in TIMES if key in found]
    time_cells = np.concatenate([texts[key][rows[key]] for key in times])
    moments, offsets = read_moments(request, time_cells, np.concatenate([lines[rows[key]] for key in times]))
    is_wall = clock == "wall" or (clock is None and table.header[found["arrival"][0]].strip().lower() != "arrival")
    moments = _in_standard_time(request, moments, offsets, is_wall)
    for key, part in zip(
        times, np.split(moments.to_numpy(), np.cumsum([len(rows[key]) for key in times])[:-1]), strict=True
    ):
        frame[key] = pd.Series(part, rows[key])
    energies = [key for key in ENERGIES if key in found]
    mark = decimal_mark(request, [texts[key][is_whole] for key in energies], lines[is_whole], table.separator, False)
    for key in energies:
        name, unit = table.name(found[key][0]), unit_in(table.header[found[key][0]])
        values = read_numbers(request, name, texts[key][rows[key]], lines[rows[key]], mark)
        frame[key] = pd.Series(values * (unit.scale if unit and unit.is_energy else 1), rows[key])
    for stated, real in ("stated_departure", "departure"), ("stated_energy_kwh", "energy_kwh"):
        frame[stated] = frame[stated].fillna(frame[real]) if stated in frame else frame[real]
    return _checked(request, frame.set_axis(lines[is_whole]))


def _joined(columns: list[TextArray]) -> TextArray:
    """A date with the time beside it."""
    return np.array([" ".join(parts).strip() for parts in zip(*columns, strict=True)], dtype=object)


def _columns(request: Request, table: Table) -> dict[str, list[int]]:
    names = [re.sub(r"[_.]|(?<=[a-z])(?=[A-Z][a-z])(?<!\bk)", " ", name).lower() for name in table.header]
    found: dict[str, list[int]] = {}
    for key in (*TIMES, *ENERGIES):
        role, is_stated = key.removeprefix("stated_"), key.startswith("stated_")
        words = _WORDS.get(role, r"energ|\b[km]?wh\b|usage|consum|verbrauch")
        fitting = [
            n for n, name in enumerate(names) if re.search(words, name) and bool(re.search(_STATED, name)) == is_stated
        ]
        if key in ENERGIES:
            fitting = [
                n for n in fitting if not re.search(r"cost|price|fee|rate|/|\b(per|start|end|meter|soc)\b", names[n])
            ]
        else:
            fitting = [
                n
                for n in fitting
                if not re.search(r"zone|duration|soc", names[n])
                and (role != "arrival" or not re.search(_LEAVING, names[n]))
            ]
            fitting = [n for n in fitting if re.search(_OF_THE_PLUG, names[n])] or fitting
            kinds = {table.kinds[n]: n for n in reversed(fitting)}
            pair = [kinds["date"], kinds["time"]] if {"date", "time"} <= kinds.keys() else []
            fitting = [kinds["stamp"]] if "stamp" in kinds else pair or fitting[:1]
        if key in ENERGIES and len(fitting) > 1:
            raise request.error(
                f"several columns may be its {key}: {table.choices(fitting)}. Rename the others.", table.header_line
            )
        if fitting:
            found[key] = fitting
        elif not is_stated:
            raise request.error(f"it has no column of {key}. {_FORM}", table.header_line)
    return found


def _in_standard_time(
    request: Request, moments: pd.DatetimeIndex, offsets: pd.TimedeltaIndex | None, is_wall: bool
) -> pd.DatetimeIndex:
    zone = request.timezone
    if offsets is not None:
        if zone is None and not offsets.to_numpy().any():
            raise request.error("its times are in UTC. Set the site's timezone.")
        return moments - offsets + (standard_offset(zone, moments[0].year) if zone else offsets.min())
    if zone is None or not is_wall:
        return moments
    # The autumn's repeated hour is taken for its first.
    local = moments.tz_localize(zone, ambiguous=np.ones(len(moments), dtype=bool), nonexistent="shift_forward")
    return local.tz_convert("UTC").tz_localize(None) + standard_offset(zone, moments[0].year)


def _checked(request: Request, frame: pd.DataFrame) -> pd.DataFrame:
    """Its index holds the lines."""
    stay = frame["departure"] - frame["arrival"]
    faults = {
        "the vehicle leaves before it arrives": stay < pd.Timedelta(0),
        f"the vehicle stays for over {_MOST_STAY_DAYS} days": stay > pd.Timedelta(days=_MOST_STAY_DAYS),
        "the energy is negative": (frame[list(ENERGIES)] < 0).any(axis=1),
    }
    for fault, is_wrong in faults.items():
        if is_wrong.any():
            raise request.error(f"{fault}. Correct the row, or remove it.", is_wrong.idxmax())
    return frame[frame["energy_kwh"] > 0].sort_values("arrival", kind="stable").reset_index(drop=True)
