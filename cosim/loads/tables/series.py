"""Files whose rows hold several meters, nodes or zones."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, BoolArray, IntArray
from cosim.errors import InputError, suggest
from cosim.loads.tables.numbers import TextArray
from cosim.loads.tables.request import Request
from cosim.loads.tables.units import words

Labels = Mapping[str, TextArray]
"""Cells that may say whose each row is, by their column's name."""

_ABOUT_THE_READING = r"\b(?:dst|repeat\w*|flags?|quality|status|notes?|estimat\w*|revis\w*|version|verified)\b"
IDENTIFIERS = r"\b(?:id|no|number|meter|account|channel|register|node|zone|site|ptid|esiid|mpan|mprn?|nmi)\b"
_SHOWN = 20


class NothingToSelect(InputError):
    """A meter was asked for, and the file's rows name none."""


def one_spelling(names: TextArray) -> TextArray:
    """Names that differ only in case, spaces or the form of an accent become the first of them."""
    first: dict[str, str] = {}
    return np.array([first.setdefault(_plain(name), name.strip()) for name in names], object)


def _plain(name: object) -> str:
    """As a user would type it. Spreadsheets put marks in long numbers, and drop leading zeros."""
    text = " ".join(unicodedata.normalize("NFC", str(name)).strip("='\" ").casefold().split())
    if number := re.fullmatch(r"(\d+)\.0|(\d{1,3}(?:[ .,]\d{3}){2,})", text):
        text = re.sub(r"\D", "", number[1] or number[2])
    return text.lstrip("0") or text if text.isdecimal() else text


def _listed(names: Iterable[str]) -> tuple[list[str], str]:
    distinct = list(dict.fromkeys(name.strip("='\" ") for name in names))
    more = f" and {len(distinct) - _SHOWN:,} more" if len(distinct) > _SHOWN else ""
    return distinct, ", ".join(map(repr, distinct[:_SHOWN])) + more


def several(request: Request, column: str, names: Iterable[str], line: object = None, under: str = "") -> InputError:
    """The refusal that names the choices. `under` is their header, where other columns have the same names."""
    distinct, listed = _listed(names)
    example = f"{_plain(under)}={distinct[0]}" if under else distinct[0]
    if request.select_key is None:
        way_out = "Keep the rows of one."
    elif request.select_key.startswith("--"):
        way_out = f'Add {request.select_key} "{example}", or another of them.'
    elif chosen := request.source.select:
        wider = ", ".join(f'"{name}"' for name in (*chosen, example))
        way_out = f"Add one of them to {request.select_key}, as in [{wider}]."
    else:
        way_out = f'Set {request.select_key} to one of them, such as "{example}".'
    return request.error(f"it holds several {column}: {listed}. {way_out}", line)


def selected(request: Request, labels: Labels, rows: int) -> tuple[BoolArray, TextArray]:
    """The rows that `select` asks for, and the name of each one's series. Names in one column are alternatives."""
    coded = {column: pd.factorize(cells) for column, cells in labels.items()}
    found = [(str(name), _hits(request, coded, str(name), rows)) for name in request.source.select]
    wanted: dict[str, dict[str, BoolArray]] = {}
    # Codes such as building 7, meter 0 are in both columns. Unless each is one series, they go by the columns' order.
    codes = [coded[column][0] for column in {column for _, hits in found for column in hits}]
    alike = [
        column
        for column in coded
        if all(column in hits and not any(np.ptp(each[hits[column]]) for each in codes) for _, hits in found)
    ]
    for name, hits in sorted(found, key=lambda each: len(each[1]) > 1):
        column = min(alike or hits, key=lambda each: hits[each].sum())  # a node may have its zone's name
        if len(hits) > 1 and len(found) > 1 and name.isdecimal():
            free = (each for each in hits if each not in wanted and not hits[each].all())
            column = alike[0] if alike else next(free, column)
            request.warn(f'{name!r} is taken under {column}. To choose another column, write "header={name}".')
        wanted.setdefault(column, {})[repr(name)] = hits[column]
    keep, names = np.ones(rows, bool), np.full(rows, "", object)
    for hits in wanted.values():
        keep &= np.any(list(hits.values()), axis=0)
        for shown, hit in hits.items() if len(hits) > 1 else ():
            names[hit] += f" {shown}"
    if wanted and not keep.any():
        raise request.error(f"no row has all of the names in {request.select_key}. Leave one out.")
    return keep, names


def _hits(request: Request, coded: Mapping[str, Any], name: str, rows: int) -> dict[str, BoolArray]:
    """The rows that have a name, in each column that has it. "header=name" looks in one column."""
    header, _, own = name.partition("=")
    if own and (named := {column: each for column, each in coded.items() if _plain(column) == _plain(header)}):
        coded, name = named, own
    hits = {}
    for column, (codes, distinct) in coded.items():
        is_exact = np.array([each.strip("='\" ") == name for each in distinct], bool)
        is_alike = np.array([_plain(each) == _plain(name) for each in distinct], bool)
        # Meters 001 and 1 may be two.
        hits[column] = (is_exact if is_exact.any() and name.isdecimal() else is_alike)[codes]
    if not (hits := {column: hit for column, hit in hits.items() if hit.any()}):
        raise _unknown(request, name, [list(distinct) for _, distinct in coded.values()], rows)
    # A small number may be in any column.
    return {c: hit for c, hit in hits.items() if name.isdecimal() and re.search(IDENTIFIERS, words(c))} or hits


def _unknown(request: Request, name: str, columns: list[list[str]], rows: int) -> InputError:
    known = [
        each
        for column in sorted(columns, key=len, reverse=True)
        if len(column) <= max(rows / 2, _SHOWN)
        for each in column
    ]
    if not known:
        way_out = f"Its rows name no meter, node or zone, so remove {request.select_key}."
    else:
        distinct, listed = _listed(filter(None, known))
        way_out = f"{suggest(name, distinct)} Its rows name {listed}.".lstrip()
    error = request.error(f"{request.select_key} is {name!r}, but no row has that name. {way_out}")
    return error if known else NothingToSelect(str(error))


def _repeats(keys: IntArray) -> int:
    return len(keys) - len(pd.unique(keys))


def dividing_column(labels: Labels, minutes: IntArray, channels: IntArray) -> str | None:
    """The column that best tells apart rows of one channel with the same stamp, if they are several series."""
    if not labels:
        return None
    keys = pd.factorize(minutes * (channels.max() + 1) + channels)[0]
    repeated = np.unique(minutes[pd.Index(keys).duplicated()])
    days = repeated // MINUTES_PER_DAY
    is_within_an_hour = (np.diff(repeated)[np.diff(days) == 0] < 60).all() and len(repeated) < len(keys) / 4
    if not len(repeated) or (((days + 3) % 7 == 6).all() and is_within_an_hour):  # an autumn Sunday
        return None
    repeats, scores = _repeats(keys), {}
    for column, cells in labels.items():
        codes, distinct = pd.factorize(cells)
        if 2 * len(distinct) > len(keys) or re.search(_ABOUT_THE_READING, words(column)):
            continue
        resolved = repeats - _repeats(keys * len(distinct) + codes)
        if resolved and 2 * resolved >= len(keys) - np.bincount(codes).max():
            scores[column] = (resolved, -len(distinct), not str(distinct[0]).isdecimal())
    return max(scores, key=scores.__getitem__, default=None)
