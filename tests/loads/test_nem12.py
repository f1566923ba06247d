import pytest

from cosim.loads.tables.filled import was_filled

HEAD = ["100,NEM12,202402010900,A,B"]


def channel(suffix, value, unit="kWh", minutes=30, days=(15, 16), nmi="N1", tail="A,,,20240201000000,"):
    values = f"{value}," * (1440 // minutes)
    return [f"200,{nmi},E1B1,1,{suffix},,M1,{unit},{minutes},", *(f"300,202401{day},{values}{tail}" for day in days)]


def test_channels_are_added_and_netted(files):
    rows = channel("E1", 3) + channel("E2", 500, "WH") + channel("B1", 1) + channel("V1", 240, "", 10)
    loads = files.read([*HEAD, *rows, *channel("Q1", 2, "KVARH"), *channel("K1", 500, "VArh"), "900"])
    assert loads[["electric_kw", "reactive_kvar"]].to_numpy().tolist() == [[5, 3]] * 96
    assert files.kw(rows, select="E2") == [1] * 96


@pytest.mark.parametrize(("zone", "first"), [("Sydney", "15 00:00"), ("Adelaide", "14 23:30"), ("Perth", "15 00:00")])
def test_market_time(files, zone, first):
    assert files.start(channel("E1", 1), timezone=f"Australia/{zone}") == f"2024-01-{first}"


def test_several_nmis(files):
    rows = HEAD + channel("E1", 1) + channel("E1", 2, nmi="N2")
    assert "'N1', 'N2'. Set loads.select" in files.refusal(rows)
    assert files.kw(rows, select="N2") == [4] * 96
    assert files.kw(rows, select=["N1", "N2"]) == [6] * 96


def test_a_new_meter_with_a_shorter_interval(files):
    assert files.kw(channel("E1", 6, days=[15]) + channel("E1", 2, minutes=5, days=[16])) == [12] * 48 + [24] * 48


def test_null_intervals_are_gaps_and_newer_records_win(files):
    rows = [*channel("E1", 3, days=[15]), *channel("E1", 3, days=[16], tail="V,,,,"), "400,1,2,N,,", "400,3,48,S14,,"]
    assert was_filled(files.read(rows)).nonzero()[0].tolist() == [48, 49]
    assert files.kw(channel("E1", 2, tail="A,,,20240301000000,") + channel("E1", 1)) == [4] * 96


def test_a_broken_reactive_channel_is_left_out(files):
    assert "reactive_kvar" not in files.read(channel("E1", 1) + channel("Q1", "x", "kVArh"))


def test_refusals(files):
    details, *days = channel("E1", 1)
    assert "line 2: this 300 record does not have the 96" in files.refusal([details.replace(",30,", ",15,"), *days])
    assert "does not have the 24" in files.refusal([details.replace(",30,", ",60,"), *days])
    assert "this day twice" in files.refusal(channel("E1", 1) + channel("E1", 2))
    assert "no E channel" in files.refusal(channel("B1", 1))
    assert "NEM13" in files.refusal(["100,NEM13,202402010900,A,B", "250,N1,11", "900"])
