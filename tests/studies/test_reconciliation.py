"""`cosim bill --against`. A steady 100 kW costs 240 a day, and 1,000 a bill for demand."""

import json
from dataclasses import replace
from datetime import date, datetime, timedelta

import pytest

import cosim
from cosim.errors import collect_warnings
from cosim.loads.formats.utility_bills import UtilityBill, read_utility_bills
from cosim.studies.tools.billing import bill_file
from tests.loads.test_layouts import workbook
from tests.support import cli

TARIFF = {"energy": [{"rate": 0.1}], "demand": [{"rate": 10}], "demand_window_minutes": 60}
READS = [date(2018, 1, 5), date(2018, 2, 4), date(2018, 3, 8), date(2018, 4, 5)]
DAYS = [30, 32, 28]
THEIRS = [UtilityBill(*READS[n : n + 2], 2400 * days, 100, 240 * days + 1000) for n, days in enumerate(DAYS)]
FILES = {
    "last days": "start,end,kwh,kw,total\n2018-01-05,2018-02-03,72000,100,8200\n"
    "2018-02-04,2018-03-07,76800,100,8680\n2018-03-08,2018-04-04,67200,100,7720\n",
    "reads, newest first": "Account 12\n\nBill Date,From,To,Usage (kWh),Demand (kW),Demand Charge,Total Amount,$/kWh\n"
    '4/9/2018,3/8/2018,4/5/2018,"67,200",100,1000,"$7,720.00",0.11\n3/9/2018,2/4/2018,3/8/2018,"76,800",100,1000,"$8,680.00",0.11\n'
    '2/9/2018,1/5/2018,2/4/2018,"72,000",100,1000,"$8,200.00",0.11\n,Total,,"216,000",,,"$24,600.00",\n',
    "day first": "Start;End;MWh;kW;Total\n05.01.2018;03.02.2018;72,0;100;8.200,00\n"
    "04.02.2018;07.03.2018;76,8;100;8.680,00\n08.03.2018;04.04.2018;67,2;100;7.720,00\n",
    "a read and its days": "Read date\tDays\tkWh\tkW\tCost\n4 Feb 2018\t30\t72000\t100\t8200\n"
    "8 Mar 2018\t32\t76800\t100\t8680\n5 Apr 2018\t28\t67200\t100\t7720\n",
    "reads alone, and parts of the total": "Read,kWh,kW,Subtotal,Total Taxes,Demand Cost,Amount Due\n"
    "2018-01-05,1,1,1,1,1,1\n2018-02-04,72000,100,1,2,3,8200\n2018-03-08,76800,100,1,2,3,8680\n2018-04-05,67200,100,1,2,3,7720\n",
    "a split bill": "Month,Start,Days,Total Consumption,kW,Amount\n2018-02-01,2018-01-05,30,72000,100,8200\n"
    "2018-02-01,2018-02-04,10,24000,90,20.00 CR\n2018-03-01,2018-02-14,22,52800,100,8700\n"
    "2018-04-01,2018-03-08,28,67200,100,7720\n",
    "ranges": "Service period,kWh,kW,Total\n01/05/2018 - 02/03/2018,72000,100,8200\n"
    "02/04/2018 - 03/07/2018,76800,100,8680\n03/08/2018 - 04/04/2018,67200,100,7720\n",
}


@pytest.mark.parametrize("name", FILES)
def test_bills_are_read_however_they_are_written(tmp_path, name):
    (path := tmp_path / "bills.csv").write_text(FILES[name], "utf-16" if name == "day first" else "utf-8")
    assert read_utility_bills(path)[name.startswith("reads alone") :] == THEIRS


@pytest.mark.parametrize("months", [("Jan 2018", "March 2018"), ("2018-01", "2018-03")])
def test_calendar_months(tmp_path, months):
    (path := tmp_path / "bills.csv").write_text("Month,Cost\n{},5\n{},6\n".format(*months))
    assert [(bill.start, bill.stop) for bill in read_utility_bills(path)] == [
        (date(2018, 1, 1), date(2018, 2, 1)),
        (date(2018, 3, 1), date(2018, 4, 1)),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end,kwh\n2018-01-05,2018-02-03,5\n", "no column of totals"),
        ("start,end,peak kWh,night kWh,total\n2018-01-05,2018-02-03,5,6,9\n", "Rename that one to kwh"),
        ("start,end,total\n2018-01-05,2018-02-03,9\n2018-01-20,2018-02-20,9\n", "line 2: .* overlaps"),
        ("start,end,total\n2018-01-05,2018-02-03,9\n2018-02-04,2018-02-31,9\n", "line 3: '2018-02-31'"),
        ("start,end,total\n2018-01-05,2018-02-03,9\n2018-02-04,2018-03-01,\n", "line 3: the bill has no total"),
        ("start,end,total\n01/01/2018,02/02/2018,9\n03/04/2018,04/05/2018,9\n", "month/day or day/month"),
    ],
)
def test_doubtful_bills_are_refused(tmp_path, text, message):
    (path := tmp_path / "bills.csv").write_text(text)
    with pytest.raises(cosim.InputError, match=message):
        read_utility_bills(path)


@pytest.fixture
def files(sites):
    def write(kwh=1, kw=1, total=lambda amount: amount, bills=THEIRS, **tariff):
        rows = [f"{b.start},{b.stop},{b.kwh * kwh},{b.kw * kw},{total(b.total)}" for b in bills]
        (path := sites.folder / "bills.csv").write_text("\n".join(["start,end,kwh,kw,total", *rows]))
        return sites.load_file([100] * 24 * 120, "2018-01-01"), str(sites.write(**TARIFF | tariff)), path

    return write


@pytest.mark.parametrize(
    ("changes", "finding"),
    [
        ({}, "Every bill agrees"),
        ({"kwh": 2}, "kWh differ in 2018-02, 2018-03, 2018-04"),
        ({"kw": 1.1}, "kW differ in"),
        ({"total": lambda amount: amount * 1.06}, "+6.00% on ours each time"),
        ({"total": lambda amount: amount + 500}, "+500.00 on ours each time"),
    ],
)
def test_the_cause_of_a_difference_is_named(files, changes, finding):
    loads, tariff, theirs = files(**changes)
    found = bill_file(loads, [tariff], None, {}, theirs)[0].to_data()
    assert [row["total"]["ours"] for row in found["against"]] == pytest.approx([8200, 8680, 7720])
    assert [finding in each for each in found["findings"]] == [True]


def test_bills_that_are_missing_or_that_the_load_does_not_cover(files):
    late = UtilityBill(date(2018, 9, 5), date(2018, 10, 5), 1, 1, 1)
    loads, tariff, theirs = files(bills=[*THEIRS[:2], late])
    with collect_warnings() as warnings:
        assert len(bill_file(loads, [tariff], None, {}, theirs)[0].against) == 2
    assert any("does not cover the bill from 2018-09-05" in each for each in warnings)
    with pytest.raises(cosim.InputError, match="covers none of the bills"):
        bill_file(loads, [tariff], None, {}, files(bills=[late])[2])


def test_the_command(files):
    loads, tariff, theirs = files(total=lambda amount: amount + 500, currency="EUR")
    shown = cli("bill", loads, "--tariff", tariff, "--against", theirs).stdout
    row = next(line for line in shown.splitlines() if "2018-01-05 to 2018-02-03" in line)
    assert row.split()[3:] == [
        "72,000",
        "72,000",
        "+0.0%",
        "100.0",
        "100.0",
        "+0.0%",
        "8,200.00",
        "8,700.00",
        "*",
        "-5.7%",
        "-500.00",
    ]
    assert ("(EUR)" in shown, "$" in shown) == (True, False)
    data = json.loads(cli("bill", loads, "--tariff", tariff, "--against", theirs, "--json").stdout)
    assert data["tariffs"][0]["against"][0]["differs"] == ["total"]


ENTRIES = "Property Name,Portfolio Manager Meter ID,Meter Name,Meter Type,Meter Consumption ID,Start Date,End Date,Delivery Date,Usage/Quantity,Usage Units,Cost ($),Estimation?,Demand (kW),Demand Cost ($),Last Modified Date"


def entries(
    meter, kind="Electric - Grid", unit="kWh (thousand Watt-hours)", per_kwh=1, share=1, site="Depot", late=0, cost=None
):
    day = timedelta(late)
    return [
        [site, sum(map(ord, meter)), meter, kind, 900 + n, f"{b.start + day:%m/%d/%Y}", f"{b.stop + day:%m/%d/%Y}", "Not Available", b.kwh * per_kwh * share, unit, cost or b.total * share, "No", b.kw if kind == "Electric - Grid" else "Not Available", 5, "05/21/2019"]
        for n, b in enumerate(THEIRS)
    ]  # fmt: skip


def exported(folder, rows, as_workbook=False):
    rows = [["Meter Entries"], [], ENTRIES.split(","), *rows]
    if as_workbook:
        meters = [["Meter Name", "ID", "First Bill", "Size"], *(["Main", 1, datetime(2018, 1, 1), 5] for _ in range(3))]
        (folder / "bills").write_bytes(workbook(Meters=meters, **{"Meter Entries": rows}))
    else:
        (folder / "bills").write_text("\n".join(",".join(map(str, row)) for row in rows))
    return folder / "bills"


@pytest.mark.parametrize("as_workbook", [False, True])
@pytest.mark.parametrize(
    ("unit", "per_kwh"),
    [
        ("kWh (thousand Watt-hours)", 1),
        ("MWh (million Watt-hours)", 1e-3),
        ("kBtu (thousand Btu)", 3.41214),
        ("MBtu/MMBtu (million Btu)", 3.41214e-3),
        ("GJ", 0.0036),
    ],
)
def test_portfolio_managers_export(tmp_path, as_workbook, unit, per_kwh):
    rows = [
        *entries("Gas", "Natural Gas", "therms", late=3),
        *entries("Main", unit=unit, per_kwh=per_kwh),
        *entries("Roof", "Electric - Solar"),
    ]
    bills = read_utility_bills(exported(tmp_path, rows, as_workbook))
    assert [replace(bill, kwh=round(bill.kwh)) for bill in bills] == THEIRS


def test_several_electric_meters_are_added_or_chosen(tmp_path):
    halves = [*entries("East", share=0.5), *entries("West", share=0.5)]
    assert read_utility_bills(exported(tmp_path, halves)) == [replace(bill, kw=None) for bill in THEIRS]
    for other, name in (entries("Yard", late=9), "Main"), (entries("Main", site="Shop"), "Depot"):
        path = exported(tmp_path, [*entries("Main"), *other])
        with pytest.raises(cosim.InputError, match=f'Add --meter "{name}"'):
            read_utility_bills(path)
        assert read_utility_bills(path, [name]) == THEIRS


def test_a_meter_with_a_repeated_bill_is_refused(tmp_path):
    rows = [*entries("East"), *entries("West"), entries("West")[0]]
    with pytest.raises(cosim.InputError, match="the meter and dates of an earlier one"):
        read_utility_bills(exported(tmp_path, rows))


def test_only_what_was_compared_is_said_to_agree(files, tmp_path):
    loads, tariff, theirs = files()
    theirs.write_text("start,end,total\n2018-01-05,2018-02-03,8200\n")
    said = bill_file(loads, [tariff], None, {}, theirs)[0].to_data()["findings"]
    assert said[-1] == "Every bill agrees, within 1% on total."
    assert "gave no kWh" in said[0]
    shown = cli(
        "bill", loads, "--tariff", tariff, "--against", exported(tmp_path, entries("Main", cost="Not Available"))
    ).stdout
    assert "gave no total" in shown
    assert "within 1% on kWh, 2% on kW." in shown


def test_dates_are_in_the_order_that_ends_each_bill_after_it_starts(tmp_path):
    (path := tmp_path / "bills.csv").write_text("end,start,total\n3/4/2018,2/5/2018,9\n")
    assert read_utility_bills(path)[0].start == date(2018, 2, 5)
