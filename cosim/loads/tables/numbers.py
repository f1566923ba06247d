"""Numbers in text, with either decimal mark."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.calendars.timeline import FloatArray, IntArray
from cosim.loads.tables.request import Request

TextArray = NDArray[Any]

MISSING = frozenset(
    {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none", "missing", "no data"}
    | {"not available", "not applicable"}
)
_NO_READING = (-999, -9999, -99999, -999.9)  # what loggers write for a missing value
_LARGEST = 1e18
_DECORATION = str.maketrans({"−": "-", "．": ".", **dict.fromkeys("$€£¥¢'’\xa0\u202f\u2009\u200b")})
_NUMBER = re.compile(r"[-+(]? ?(?:\d(?:[\d.,]| (?=\d{3}))*|[.,]\d+)(?:e[-+]?\d+)? ?[-)]?", re.IGNORECASE)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_DECORATION).strip()))


def _shows_decimal(text: str, mark: str, other: str) -> bool:
    """Whether some number could not have `mark` between its thousands."""
    if mark not in text:
        return False
    m, o = re.escape(mark), re.escape(other)
    pattern = rf"{m}(?:(?!\d{{3}}(?!\d))|(?<=\d{{4}}.)|(?<!\d.)|(?<=\D0.)|(?<={o}\d{{3}}.))"
    return bool(re.search(pattern, text) or re.search(rf"{o}\d{{3}}{o}", text))


def decimal_mark(
    request: Request, columns: Iterable[TextArray], lines: IntArray, separator: str, is_clean: bool
) -> str:
    if request.source.decimal:
        return "." if request.source.decimal == "point" else ","
    text = "".join("\0" + "\0".join(cells) for cells in columns) + "\0"
    point, comma = _shows_decimal(text, ".", ","), _shows_decimal(text, ",", ".")
    if point and comma:  # the rarer is then refused at its line
        return "." if text.count(".") >= text.count(",") else ","
    if point or comma:
        return "." if point else ","
    doubtful = re.search(r"\d+([.,])\d{3}", text)
    if doubtful is None or re.search(r",\d{3},", text):
        return "."
    if re.search(r"\.\d{3}\.", text):
        return ","
    # 987 beside 1,012 is a load that crosses a thousand.
    has_hundreds = re.search(r"\0 *\d{3} *\0", text) is not None
    if doubtful[1] == "." and "," not in text and (separator == "," or not has_hundreds):
        if separator != ";" or is_clean:
            return "."
    elif doubtful[1] == "," and "." not in text:
        if separator == "," and has_hundreds:
            return "."
        if separator == ";" and not has_hundreds:
            return ","
    raise request.error(
        f"{doubtful[0]!r} could have a decimal mark or a thousands separator. "
        + request.fix('Set loads.decimal to "point" or "comma".', "Save the file with no thousands separators."),
        lines[(text.count("\0", 0, doubtful.start()) - 1) % len(lines)],
    )


def _parse_one(cell: str, mark: str) -> float:
    """NaN if the value is missing, and infinity if it is not a number."""
    if is_missing(cell):
        return np.nan
    text = cell.translate(_DECORATION).strip()
    if text.lower() in ("true", "false"):
        return float(text.lower() == "true")
    if text[:1] + text[-1:] == "()" or text.endswith("-"):
        text = "-" + text.strip("()- ")
    whole, found, rest = text.partition(mark)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(?:(?:,\d\d)*[ .,]\d{3})+", whole):
        whole = re.sub(r"[ .,]", "", whole)
    try:
        return np.inf if "." in whole or "_" in text else float(f"{whole}.{rest}" if found else whole)
    except ValueError:
        return np.inf


def to_floats(cells: TextArray, mark: str = ".") -> FloatArray:
    """NaN where a value is missing, and infinity where it is not a number."""
    text = "\0".join(cells)
    if ("," if mark == "." else ".") not in text and "_" not in text:
        plain = cells if mark == "." else np.array(text.replace(",", ".").split("\0"), dtype=object)
        try:
            return np.where(plain == "", "nan", plain).astype(np.float64)
        except ValueError:
            pass
    codes, distinct = pd.factorize(cells)
    return np.array([_parse_one(cell, mark) for cell in distinct], dtype=np.float64)[codes]


def read_numbers(request: Request, header: str, cells: TextArray, lines: IntArray, mark: str) -> FloatArray:
    values = to_floats(cells, mark)
    if (bad := np.abs(values) > _LARGEST).any():
        row = bad.argmax()
        raise request.error(
            f"{cells[row][:40]!r} under {header!r} is not a number with a decimal "
            f"{'point' if mark == '.' else 'comma'}. Correct it, or leave the cell empty.",
            lines[row],
        )
    return np.where(np.isin(values, _NO_READING), np.nan, values)
