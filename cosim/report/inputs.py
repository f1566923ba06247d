"""The site, as tables that a client can read."""

import calendar
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

from cosim.equipment.shapes.unit import Unit
from cosim.io.schema import Section, section_in
from cosim.sites.site import Site

Data = Mapping[str, Any]
Schema = type[Section] | None

_WORDS = {"kw": "kW", "kwh": "kWh", "c": "°C", "om": "O&M", "cvar": "CVaR", "mmbtu": "MMBtu"}
_WORDS |= {"energyplus": "EnergyPlus"} | {word: word.upper() for word in ("pv", "cop", "chp", "dc", "ac")}
_UNITS = {"kw": "kW", "kwh": "kWh", "c": "°C", "degrees": "°", "hours": "h", "minutes": "min", "seconds": "s"}
_UNITS |= {"m": "m", "years": "years", "percent": "%"}
_NOT_SHOWN = ("name", "study")  # the page itself shows them
_FITTED_GAINS = ("cooling_response", "heating_response")  # the page gives the fit's error instead
_ALWAYS_BEARING = ("boiler", "chiller", "carbon", "control", "forecast")
"""Their defaults are behind every result. Another section at its defaults is as good as absent."""
_NEEDS = {"electric_cop": "electric_share", "fuel_cop": "fuel_share", "fuel": "fuel_share", "cvar_level": "cvar_weight"}
"""Keys that play no part while another beside them is zero."""
_FAILURE_KEYS = ("availability", "mean_outage_hours")  # they play no part for a unit that never fails
_RATE_UNITS = {"energy": ", per kWh", "demand": ", per kW"}
_MOST_SIDE_BY_SIDE = 4


class InputTable(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def input_tables(summary: Data) -> list[InputTable]:
    site = {key: value for key, value in summary["site"].items() if key not in _NOT_SHOWN}
    bearing = {*_ALWAYS_BEARING, *["economics"] * bool(summary.get("economics")), *["sizing"] * ("method" in summary)}
    return list(_tables("", site, Site, bearing))


def _words(key: str) -> str:
    return " ".join(_WORDS.get(word, word) for word in key.split("_")).replace("DC AC", "DC/AC")


def _title(key: str) -> str:
    words = _words(key)
    return words if words.startswith("kW") else words[:1].upper() + words[1:]


def _split_unit(key: str) -> tuple[str, str]:
    """`capacity_kw` is a capacity in kW, but `cost_per_kwh` is no cost in kWh."""
    stem, _, last = key.rpartition("_")
    is_unit = last in _UNITS and stem and "per" not in stem.split("_")
    return (stem, _UNITS[last]) if is_unit else (key, "")


def _inner(schema: Schema, key: str) -> Schema:
    return section_in(schema.model_fields[key].annotation) if schema and key in schema.model_fields else None


def _default(schema: Schema, key: str) -> Any:
    return schema.model_fields[key].default if schema and key in schema.model_fields else None


def _says_something(schema: Schema, key: str, value: Any) -> bool:
    """A zero does where the default is something else, as for a flat array's tilt."""
    if value in (None, "", [], {}):
        return False
    return value not in (0, [0]) or _default(schema, key) not in (0, (0,))


def _is_default(data: Data, default: Any) -> bool:
    """An earlier release's results lack some of today's keys."""
    usual = default.model_dump(mode="json") if isinstance(default, Section) else default
    if not isinstance(usual, Mapping):
        return False
    return all(
        _is_default(value, usual.get(key)) if isinstance(value, Mapping) else value == usual.get(key)
        for key, value in data.items()
    )


def _is_entries(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Mapping)


def _tables(title: str, data: Data, schema: Schema, bearing: set[str]) -> Iterator[InputTable]:
    plain = {key: value for key, value in data.items() if not (isinstance(value, Mapping) or _is_entries(value))}
    if cells := _cells(plain, schema):
        yield InputTable(title or "Site", (), list(cells.items()))
    for key, value in data.items():
        if key in _FITTED_GAINS:
            continue
        inner, name = _inner(schema, key), f"{title}: {_words(key)}" if title else _title(key)
        if _is_entries(value):
            yield from _entry_tables(name + _RATE_UNITS.get(key, ""), value, inner)
        elif isinstance(value, Mapping) and (key in bearing or not _is_default(value, _default(schema, key))):
            yield from _tables(name, value, inner, set())


def _entry_tables(title: str, entries: Sequence[Data], schema: Schema) -> Iterator[InputTable]:
    """Units have many keys, and get a column each. Rates and the like have few, and get a row each."""
    if not (schema and issubclass(schema, Unit)):
        yield _row_each(title, entries, schema)
        return
    cells = [_cells(entry, schema) for entry in entries]
    for start in range(0, len(cells), _MOST_SIDE_BY_SIDE):
        group = cells[start : start + _MOST_SIDE_BY_SIDE]
        names = [each.pop("Name", "") for each in group]
        rows = [[label, *(each.get(label, "–") for each in group)] for label in _labels(entries, group)]
        if len(cells) > 1:
            yield InputTable(title, ("", *names), rows)
        else:
            yield InputTable(title if names[0] in ("", "1") else f"{title}: {names[0]}", (), rows)


def _row_each(title: str, entries: Sequence[Data], schema: Schema) -> InputTable:
    """A rate that applies at several `times` goes on in rows that hold only those."""
    rows: list[tuple[Data, str]] = []
    for entry in entries:
        first, *others = entry["times"] if _is_entries(entry.get("times")) else [{}]
        given = {key: value for key, value in first.items() if value is not None}
        rows.append(({**entry, **given, "times": None} if first else entry, "–"))
        rows += [(window, "") for window in others]
    cells = [_cells(data, schema) for data, _ in rows]
    labels = _labels([data for data, _ in rows], cells)
    labels.sort(key=lambda label: (label != "Name", label != "Rate"))
    texts = [[each.get(label, blank) for label in labels] for each, (_, blank) in zip(cells, rows, strict=True)]
    return InputTable(title, labels, texts)


def _labels(entries: Sequence[Data], cells: Sequence[Mapping[str, str]]) -> list[str]:
    """Those in use, in the order of the keys."""
    known = dict.fromkeys(_label(key, entry) for entry in entries for key in entry)
    return [label for label in known if any(label in each for each in cells)]


def _label(key: str, data: Data) -> str:
    """Keys that differ only in their unit keep it."""
    stem = _split_unit(key)[0]
    return _title(key if sum(_split_unit(other)[0] == stem for other in data) > 1 else stem)


def _cells(data: Data, schema: Schema) -> dict[str, str]:
    cells = {}
    for key, value in data.items():
        if data.get(_NEEDS.get(key, "")) == 0 or (key in _FAILURE_KEYS and data.get("availability") == 1):
            continue
        if _says_something(schema, key, value) and (text := _text(key, value, _inner(schema, key))):
            unit = _split_unit(key)[1] if re.fullmatch(r"[-\d.,e ]+", text) else ""
            cells[_label(key, data)] = f"{text}{' ' * (unit not in '°%')}{unit}"
    return cells


def _text(key: str, value: Any, schema: Schema) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{label}: {text}" for label, text in _cells(value, schema).items())
    if isinstance(value, list):
        if key == "months" and all(month in range(1, 13) for month in value):
            return _months(value)
        is_nested = any(isinstance(each, Mapping | list) for each in value)
        return ("\n" if is_nested or key == "notes" else ", ").join(_text(key, each, schema) for each in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.10g}"
    if re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:00", str(value)):
        return str(value)[:16].replace("T", " ")
    # A client has no use for the folders of our machine.
    paths = [path for path in (PurePosixPath(str(value)), PureWindowsPath(str(value))) if path.is_absolute()]
    return paths[0].name if paths and key not in ("name", "notes") else str(value)


def _months(months: Sequence[int]) -> str:
    runs = [[month for _, month in run] for _, run in groupby(enumerate(months), lambda each: each[1] - each[0])]
    return ", ".join("–".join(calendar.month_abbr[month] for month in dict.fromkeys((r[0], r[-1]))) for r in runs)
