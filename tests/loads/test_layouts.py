import io
import zipfile
from datetime import date, datetime, time

import openpyxl
import pytest

from tests.loads.rows import stamped

HEADER = "Time,Load (kW)"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_the_clean_form_reads_with_no_remarks(files):
    frame = files.read(stamped("timestamp,pv_kw,electric_kw,generator_a_available", ["1,5,1", "2,6,0"]))
    assert frame.to_dict("list") == {
        "electric_kw": [5, 6],
        "heating_kw": [0, 0],
        "cooling_kw": [0, 0],
        "pv_kw": [1, 2],
        "generator_a_available": [1, 0],
    }
    assert (frame.index.name, frame.index.tz, files.told) == ("timestamp", None, "")
    assert (frame.dtypes == "float64").all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|"])
def test_encodings_separators_titles_and_blank_rows(files, encoding, separator):
    rows = stamped(f"Time{separator}Load (kW)", [1.5, 2.5, 4], separator=separator)
    lines = ["Bürogebäude", f"Account{separator}12345", "", *rows[:2], "", *rows[2:], separator]
    assert files.kw("\r\n".join(lines), encoding=encoding) == [1.5, 2.5, 4]


@pytest.mark.parametrize(
    ("separator", "cells", "kw"),
    [
        (",", ['"1,234.5"', "987.5"], [1234.5, 987.5]),
        (",", ['"1,234"', "987"], [1234, 987]),
        (",", ['"1,5"', '"2,25"'], [1.5, 2.25]),
        (",", ["(12.5)", "−3"], [-12.5, -3]),
        (",", ["5 kW", "6 kW"], [5, 6]),
        (";", ["1.234,5", "987"], [1234.5, 987]),
        (";", ["1 234,5", "1'000"], [1234.5, 1000]),
        (";", ["0,125", "1,250"], [0.125, 1.25]),
    ],
)
def test_numbers(files, separator, cells, kw):
    assert files.kw(stamped(f"Time{separator}kW", cells, separator=separator)) == kw


def test_a_doubtful_mark_is_refused_until_named(files):
    rows = stamped("Time;kW", ["987", "1.234"], separator=";")
    assert "line 3: '1.234' could have" in files.refusal(rows)
    assert files.kw(rows, decimal="comma") == [987, 1234]
    assert files.kw(rows, decimal="point") == [987, 1.234]


@pytest.mark.parametrize("cell", ["1,234.5", "abc", "inf", "1_0", '"1,5"', '"7', "1e30"])
def test_a_bad_value_is_refused_at_its_line(files, cell):
    assert "line 3:" in files.refusal(stamped(HEADER, [1.5, cell, 2.5, 3.5, 1.5]))


def test_lines_are_counted_through_quoted_line_breaks(files):
    assert "line 5:" in files.refusal(stamped("Time,kW,Note", ['1,"two\nlines"', "2,", "x,", "1,"]))


@pytest.mark.parametrize("footer", ["Total,6", ",6", "Exported by the utility"])
def test_footers_are_not_readings(files, footer):
    assert files.kw([*stamped(HEADER, [1, 3, 2]), footer]) == [1, 3, 2]


def test_a_bad_stamp_is_not_skipped(files):
    rows = stamped(HEADER, [1, 3, 2])
    assert "line 2: 'soon' is not a date" in files.refusal([rows[0], "soon,1", *rows[2:]])


def test_units_on_a_second_header_row(files):
    assert files.kw(["Time,Load", *stamped(",MW", [1, 2])]) == [1000, 2000]


def test_blocks_of_delivered_and_received(files):
    rows = stamped("Period,Delivered kWh", [5, 6], minutes=15) + stamped("Period,Received kWh", [1, 0], minutes=15)
    assert files.kw(rows) == [16, 24]


def test_rows_that_name_their_unit_and_direction(files):
    header = "DATE,TYPE,USAGE,UNITS"
    rows = stamped(header, ["Delivered,5,kWh", "Delivered,6,kWh"], minutes=30)
    rows += stamped(header, ["Received,1,kWh", "Received,0,kWh"], minutes=30)[1:]
    rows += stamped(header, ["Delivered,9,kVARh"], minutes=30)[1:]
    assert files.kw(rows) == [8, 12]


def test_a_row_a_day(files):
    header = "Date," + ",".join(f"{end // 2}:{end % 2 * 30:02}" for end in range(1, 49)) + ",Total"
    rows = ["Usage in kWh", header, "7/16/2018," + "1," * 48 + "48", "7/17/2018," + "2," * 48 + "96"]
    assert files.kw(rows) == [2] * 48 + [4] * 48
    assert files.start(rows) == "2018-07-16 00:00"


def test_workbooks(files):
    rows = [
        ["Site"],
        [],
        ["Date", "Time", "kWh"],
        [date(2018, 7, 16), time(0, 0), 1.5],
        [date(2018, 7, 16), time(0, 15), 2],
    ]
    assert files.kw(workbook(Notes=[["Account", 5]], Data=rows)) == [6, 8]
    other = [["Time", "kW"], [datetime(2018, 7, 16, 0, 59, 59, 999000), 7], [datetime(2018, 7, 16, 2), 8]]
    assert "loads.sheet" in files.refusal(workbook(A=rows, B=other))
    assert files.start(workbook(A=rows, B=other), sheet="b") == "2018-07-16 01:00"
    assert "line 4" in files.refusal(workbook(A=[*other, [datetime(2018, 7, 16, 3), "#REF!"]]))


def test_a_workbook_that_unpacks_too_far_is_refused(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2**25)
    assert "unpacks to 32 MB" in files.refusal(data.getvalue())


def test_too_many_rows_are_refused(files):
    assert "limit of 20,000,000" in files.refusal(b"1\n" * 20_000_001)


@pytest.mark.parametrize(
    "content",
    [b"", b"timestamp,electric_kw\n", b"PK\x03\x04x", b"\xd0\xcf\x11\xe0", bytes(range(256)), b"<html>", b"1\n2\n"],
)
def test_what_is_not_a_load_file_is_refused(files, content):
    files.refusal(content)


def test_every_cell_in_quotes(files):
    assert files.kw(['"Time","kW"', '"2018-07-16 00:00","1.5"', '"2018-07-16 01:00","2"']) == [1.5, 2]


def test_rows_ahead_of_a_repeated_header_are_kept(files):
    rows = stamped("Time,kW,Note", ["1,estimated"]) + stamped("Time,kW,Note", ["2,", "3,"], "2018-07-16 01:00")
    assert files.kw(rows) == [1, 2, 3]


def test_entities_in_a_workbook_are_refused(files):
    source = zipfile.ZipFile(io.BytesIO(workbook(A=[["Time", "kW"], [datetime(2018, 7, 16), 7]])))
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            text = source.read(name).decode()
            if "worksheets/" in name:
                text = '<!DOCTYPE worksheet [<!ENTITY a "8">]>' + text.replace("<v>7</v>", "<v>&a;</v>")
            archive.writestr(name, text)
    assert "cannot be read" in files.refusal(data.getvalue())
