import pytest

MIDNIGHT_EST = 1514782800  # 1 January 2018, 05:00 UTC
ZONE = "<entry><content><LocalTimeParameters><tzOffset>-18000</tzOffset></LocalTimeParameters></content></entry>"


def meter(number, values, flow=1, uom=72, power=0, seconds=900, **codes):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>{seconds}</duration><start>{MIDNIGHT_EST + seconds * step}</start></timePeriod>"
        f"<value>{value}</value></IntervalReading>"
        for step, value in enumerate(values)
    )
    more = "".join(f"<{name}>{code}</{name}>" for name, code in codes.items())
    return (
        f'<entry><link rel="self" href="m/{number}"/><link rel="related" href="t/{number}"/>'
        "<content><MeterReading/></content></entry>"
        f'<entry><link rel="self" href="t/{number}"/><content><ReadingType><flowDirection>{flow}</flowDirection>'
        f"<powerOfTenMultiplier>{power}</powerOfTenMultiplier><uom>{uom}</uom>{more}</ReadingType></content></entry>"
        f'<entry><link rel="self" href="m/{number}/IntervalBlock/1"/>'
        f"<content><IntervalBlock>{readings}</IntervalBlock></content></entry>"
    )


def feed(*entries):
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(entries)}</feed>'


def test_delivered_less_received_and_no_gas(files):
    text = feed(ZONE, meter(1, [2, 3], power=3), meter(2, [500, 0], flow=19), meter(3, [9, 9], uom=169))
    assert (files.kw(text), files.start(text)) == ([6, 12], "2018-01-01 00:00")


def test_a_feed_with_no_zone_needs_one(files):
    assert "timezone" in files.refusal(feed(meter(1, [2, 3])))
    assert files.start(feed(meter(1, [2, 3])), timezone="America/Chicago") == "2017-12-31 23:00"


def test_refusals(files):
    assert "several electric meters" in files.refusal(feed(ZONE, meter(1, [2, 3]), meter(2, [2, 3])))
    assert "not a number" in files.refusal(feed(ZONE, meter(1, [2, "x"])))
    assert "well-formed" in files.refusal(feed(ZONE, meter(1, [2, 3]))[:-9])
    assert "entities" in files.refusal('<!DOCTYPE feed [<!ENTITY a "2">]>' + feed(ZONE, meter(1, ["&a;", 3])))


def test_reactive_readings(files):
    loads = files.read(feed(ZONE, meter(1, [2000, 3000]), meter(2, [500, 250], uom=73)))
    assert loads[["electric_kw", "reactive_kvar"]].to_numpy().tolist() == [[8, 2], [12, 1]]


def block(interval, values, is_timed):
    times = [f"<timePeriod><start>{MIDNIGHT_EST + 900 * n}</start></timePeriod>" * is_timed for n in range(len(values))]
    readings = [f"<IntervalReading>{t}<value>{v}</value></IntervalReading>" for t, v in zip(times, values, strict=True)]
    return f"<IntervalBlock><interval>{interval}</interval>{''.join(readings)}</IntervalBlock>"


def test_blocks_that_name_their_own_unit_and_meter(files):
    interval = "<servicePointId>{}</servicePointId><unitOfMeasure>kWH</unitOfMeasure><secondsPerInterval>900</secondsPerInterval>"
    text = f"<entry>{block(interval.format(71), [1, 2], True)}{block(interval.format(72), [0.5, 3], True)}</entry>"
    assert "'71', '72'. Set loads.select" in files.refusal(text, timezone="UTC")
    assert files.kw(text, timezone="UTC", select=72) == [2, 12]


def test_readings_with_no_times_follow_their_blocks_start(files):
    def text(*blocks):
        spans = (f"<start>{MIDNIGHT_EST + start}</start><duration>{seconds}</duration>" for start, seconds in blocks)
        entries = (f"<entry>{block(span, [1000, 2000], False)}</entry>" for span in spans)
        return feed(
            ZONE,
            "<entry><ReadingType><intervalLength>1800</intervalLength><uom>72</uom></ReadingType></entry>",
            *entries,
        )

    sound = text((0, 3600), (3600, 3600))
    assert (files.start(sound), files.kw(sound)) == ("2018-01-01 00:00", [2, 4, 2, 4])
    assert "cannot be placed" in files.refusal(text((0, 10_800), (10_800, 3600)))


HOURLY = {"seconds": 3600}
CODES = {
    "maxima at a finer interval": ([meter(1, [4000, 8000], **HOURLY), meter(2, [9000] * 8, uom=38, dataQualifier=8)], [4, 8], "maxima"),
    "samples at a finer interval": ([meter(1, [4000, 8000], **HOURLY), meter(2, [9000] * 8, uom=38, accumulationBehaviour=12)], [4, 8], "m/2"),
    "finer exports": ([meter(1, [5000, 9000], **HOURLY), meter(2, [1000, 0, 0, 0, 500, 500, 0, 0], flow=19)], [4, 8], "less energy received"),
    "coarser exports": ([meter(1, [2000, 3000, 2000, 3000]), meter(2, [4000], flow=10, **HOURLY)], [4, 8, 4, 8], "spread evenly"),
    "a register": ([meter(1, [70_000, 71_000, 73_000], accumulationBehaviour=13)], [4, 8], "register"),
    "a register beside its intervals": ([meter(1, [7, 8, 9], accumulationBehaviour=1), meter(2, [1000, 2000])], [4, 8], "m/1"),
    "phases": ([meter(n, [500, 1000], phase=phase) for n, phase in enumerate((128, 64))], [4, 8], "phase 128 and phase 64"),
    "a phase beside the whole": ([meter(1, [500, 1000], phase=128), meter(2, [1000, 2000], phase=224)], [4, 8], "m/1"),
    "time-of-use periods": ([meter(1, [1000, 0], tou=1), meter(2, [0, 2000], tou=2)], [4, 8], "tou 1 and tou 2"),
    "a total and its exports": ([meter(1, [2000, 2000], flow=20), meter(2, [500, 0], flow=19)], [4, 8], "less energy received"),
    "net beside finer imports": ([meter(1, [4000, 8000], flow=4, **HOURLY), meter(2, [3000] * 8)], [4, 8], "m/2"),
    "phases and periods": ([*(meter(n, [500, 1000], phase=p) for n, p in enumerate((128, 64))), meter(2, [1000, 0], tou=1), meter(3, [0, 2000], tou=2)], [4, 8], "m/2"),
    "more days": ([meter(1, [4000] * 48, **HOURLY), meter(2, [1000] * 8)], [4] * 48, "m/2"),
    "losses": ([meter(1, [1000, 2000]), meter(2, [5, 5], kind=31)], [4, 8], "kind 31"),
    "estimates": ([meter(1, [1000, 2000]).replace("<value>2", "<ReadingQuality><quality>8</quality></ReadingQuality><value>2")], [4, 8], "1 as estimated"),
    "a forecast": ([meter(1, [1000, 2000], defaultQuality=12)], [4, 8], "2 as projected"),
}  # fmt: skip


@pytest.mark.parametrize(("entries", "kw", "told"), CODES.values(), ids=CODES)
def test_each_code_is_honoured_or_named(files, entries, kw, told):
    assert files.kw(feed(ZONE, *entries)) == kw
    assert told in files.told


def test_what_is_no_load_is_refused_by_name(files):
    gas = '<entry><link rel="self" href="UsagePoint/1"/><UsagePoint><ServiceCategory><kind>1</kind></ServiceCategory></UsagePoint></entry>'
    assert "only gas" in files.refusal(feed(ZONE, gas, meter(1, [2, 3]).replace('"m/', '"UsagePoint/1/m/')))
    assert "only maxima" in files.refusal(feed(ZONE, meter(1, [2, 3], uom=38, dataQualifier=8)))


def test_lagging_less_leading(files):
    entries = meter(1, [2000, 3000]), meter(2, [500, 250], 2, 73), meter(3, [250, 0], 3, 73)
    assert files.read(feed(ZONE, *entries))["reactive_kvar"].tolist() == [1, 1]


def test_daily_exports_are_refused_with_a_way_out(files):
    text = feed(ZONE, meter(1, [1000, 2000]), meter(2, [500], flow=19, seconds=86400))
    assert 'loads.select = "m/1"' in files.refusal(text)
    assert files.kw(text, select="m/1") == [4, 8]
