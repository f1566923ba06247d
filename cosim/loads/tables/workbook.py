"""A sheet of an xlsx workbook, as a table."""

import csv
import io
import re
import warnings
import zipfile
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from cosim.errors import InputError, suggest
from cosim.loads.tables.request import Request
from cosim.loads.tables.table import HEAD_ROWS, TIME_KINDS, Table, find_table

MAX_UNPACKED_BYTES = 1024**3
MAX_CELLS = 50_000_000
_MAX_PACKING = 200  # real sheets unpack to about ten times their size
_SHEET_ROWS = 1_048_576


def _check_archive(request: Request, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise request.error("it is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        # zipfile stops at the declared size, so an archive cannot understate it.
        unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
        if unpacked_bytes > min(MAX_UNPACKED_BYTES, max(_MAX_PACKING * len(data), 2**24)):
            raise request.error(
                f"it unpacks to {unpacked_bytes / 2**20:,.0f} MB, beyond the limit of {MAX_UNPACKED_BYTES // 2**20:,} "
                f"MB or {_MAX_PACKING} times its size. Save the sheet as CSV."
            )


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.year <= 1900:  # a time of 24:00 or more
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    return "" if value is None else str(value).replace("\n", " ").replace("\r", " ").replace("\0", "")


def _as_csv(request: Request, sheet: Any, rows: int) -> str:
    sheet.reset_dimensions()  # some programs write the wrong ones
    text, cells = io.StringIO(), 0
    writer = csv.writer(text, lineterminator="\n")
    for row in islice(sheet.iter_rows(values_only=True), rows):
        if (cells := cells + len(row)) > MAX_CELLS:
            raise request.error(f"the sheet has more cells than the limit of {MAX_CELLS:,}. Save it as CSV.")
        writer.writerow(map(_text, row))
    return text.getvalue()


def _choose(request: Request, sheets: list[Any], likely: str) -> Any:
    names, wanted = [sheet.title for sheet in sheets], request.source.sheet
    if wanted is not None:
        for keys in ([name.lower() for name in names], [str(number + 1) for number in range(len(names))]):
            if str(wanted).lower() in keys:
                return sheets[keys.index(str(wanted).lower())]
        hint = suggest(str(wanted), names) or f" The sheets are {', '.join(map(repr, names))}."
        raise request.error(f"loads.sheet is {wanted!r}, but there is no such sheet.{hint}")
    if len(sheets) == 1:
        return sheets[0]
    tables = [(sheet, find_table(request, _as_csv(request, sheet, HEAD_ROWS), ",")) for sheet in sheets]
    series = [
        sheet
        for sheet, table in tables
        if table and len(table.sample) > (int(not likely) if set(table.kinds) & set(TIME_KINDS) else 23)
    ]
    named = [sheet for sheet in series if likely and re.search(likely, sheet.title)]
    if len(named) == 1 and (others := [repr(sheet.title) for sheet in series if sheet not in named]):
        request.warn(f"only the sheet {named[0].title!r} is read, and not {', '.join(others)}.")
    series = named or series
    if len(series) > 1:
        raise request.error(
            f"the sheets {', '.join(repr(sheet.title) for sheet in series)} all hold values. "
            + request.fix("Set loads.sheet to one of them.", "Save the one you want as CSV.")
        )
    return (series or sheets)[0]


def workbook_table(request: Request, data: bytes, likely: str = "") -> Table | None:
    """`likely` matches the name of the sheet to take where several hold values."""
    import openpyxl  # type: ignore[import-untyped, unused-ignore]

    try:
        _check_archive(request, data)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            # openpyxl parses with entities off when defusedxml is installed.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            text = _as_csv(request, _choose(request, book.worksheets, likely), _SHEET_ROWS)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail in any way
        raise request.error(
            f"the workbook cannot be read ({type(error).__name__}). Save it again from a spreadsheet, as xlsx or CSV."
        ) from None
    return find_table(request, text, ",")
