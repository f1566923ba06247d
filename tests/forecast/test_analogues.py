"""The analogue model, on loads whose law is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import cosim
from cosim.loads.clean import LOAD_COLUMNS
from cosim.scenarios.forecaster import Forecaster, Information
from cosim.studies.running.run import static_inputs
from cosim.system.conditions import BUY, ELECTRIC
from tests.hosts.fmi.master import Master
from tests.support import ENGINE, OFFICE_TARIFF, SHARED, Fixed, needs_shared

BATTERY = {"capacity_kwh": 100, "charge_kw": 40, "discharge_kw": 40}


def metered(start, days, seed, scale=1.0, friday=1.0):
    """A working day peaks at 14:00 at 200 kW, plus 4 kW for each degree of a warm spell, which lasts for days."""
    random = np.random.default_rng(seed)
    index = pd.date_range(start, periods=days * 24, freq="h")
    busy = np.clip(np.cos((index.hour - 14) / 14 * np.pi), 0, None) * np.where(index.day_of_week < 5, 1, 0.2)
    busy = (busy * np.where(index.day_of_week == 4, friday, 1)).to_numpy()
    spell_c = lfilter([1], [1, -0.6], random.normal(0, 3, days)).repeat(24)
    electric_kw = scale * (100 + (100 + 4 * spell_c) * busy + random.normal(0, 2, len(index)))
    return pd.DataFrame({"electric_kw": electric_kw, "outdoor_c": 20 + spell_c}, index).round(2)


def inputs_for(sites, loads, history, forecast=None, **sections):
    forecast = {"history": sites.load_file(history)} | (forecast or {})
    return static_inputs(sites.static(loads, forecast=forecast, **sections))


def peaks_kw(inputs, hour=0, days_ahead=0):
    """[day, scenario]: the peak of each day's scenarios as they stand at an hour, and the real ones."""
    forecaster, steps = Forecaster(inputs.case, 60), inputs.timeline.steps
    found, real = [], []
    for step, loads in enumerate(inputs.loads[list(LOAD_COLUMNS)].to_numpy().tolist()):
        forecaster.see(step, loads, 1, inputs.outdoor_c[step])
        if step % 24 == hour and (stop := step - hour + 24 * (days_ahead + 1)) <= steps:
            known = Information([], (), inputs.outdoor_forecast_c(step))
            table = forecaster.ahead(forecaster.draw(step - hour, stop), step, stop, known)
            first = max(stop - 24, step + 1)
            found.append(table[ELECTRIC, :, first - step :].max(axis=1))
            real.append(inputs.loads["electric_kw"].iloc[first:stop].max())
    return np.array(found), np.array(real)


def coverage(found_kw, real_kw):
    low_kw, high_kw = np.quantile(found_kw, [0.1, 0.9], axis=1)
    return np.mean((low_kw <= real_kw) & (real_kw <= high_kw))


def error_kw(found_kw, real_kw):
    return np.abs(np.median(found_kw, axis=1) - real_kw).mean()


@pytest.mark.parametrize("hour", [0, 10])
def test_the_real_peak_lies_in_the_middle_eight_tenths_on_about_eight_days_in_ten(sites, hour):
    inputs = inputs_for(sites, metered("2019-01-01", 250, 1), metered("2018-01-01", 365, 2))
    assert coverage(*peaks_kw(inputs, hour)) == pytest.approx(0.8, abs=0.07)


@needs_shared
@pytest.mark.parametrize("name", ["b111_fpl_battery", "b35_pge_battery"])
def test_so_it_does_on_metered_buildings(name):
    inputs = static_inputs(cosim.load_site(SHARED / "suite" / f"{name}.toml"))
    assert coverage(*peaks_kw(inputs)) == pytest.approx(0.8, abs=0.06)


def test_a_building_that_has_grown_is_learnt_within_weeks(sites):
    loads, history = metered("2019-03-04", 35, 1, scale=1.4), metered("2018-01-01", 200, 2)
    found_kw, real_kw = peaks_kw(inputs_for(sites, loads, history))
    assert (np.median(found_kw, axis=1) / real_kw)[21:].mean() == pytest.approx(1, abs=0.03)
    found_kw, real_kw = peaks_kw(inputs_for(sites, loads, history, {"model": "profile"}))
    assert (np.median(found_kw, axis=1) / real_kw)[21:].mean() < 0.9


def test_days_before_the_period_are_learnt_from(sites):
    loads, history = metered("2019-03-04", 29, 1, scale=1.4), metered("2018-01-01", 200, 2)
    inputs = inputs_for(sites, loads, history, period={"start": "2019-04-01"})
    assert Forecaster(inputs.case, None).draw(0, 24).table[ELECTRIC].max() == pytest.approx(280, rel=0.1)


def test_errors_persist_from_day_to_day(sites):
    inputs = inputs_for(sites, metered("2019-03-04", 21, 1), metered("2018-01-01", 365, 2))
    daily_kw = Forecaster(inputs.case, 200).draw(0, 504).table[ELECTRIC, :, 14::24]
    assert np.corrcoef(daily_kw[:, 8], daily_kw[:, 9])[0, 1] > 0.3


def test_a_quiet_friday_is_expected(sites):
    inputs = inputs_for(sites, metered("2019-03-04", 7, 1), metered("2018-01-01", 365, 2, friday=0.7))
    *others_kw, friday_kw = Forecaster(inputs.case, None).draw(0, 120).table[ELECTRIC, 0, 14::24]
    # A year's 52 Fridays give the 30 kW with a standard error of 2.3.
    assert np.mean(others_kw) - friday_kw == pytest.approx(30, abs=8)


@pytest.mark.parametrize(("hours", "kw"), [(slice(1500, 1740), 0), (slice(1526, 1527), 3000), (slice(1526, 1528), 330)])
def test_a_dropout_or_a_spike_in_the_history_changes_little(sites, hours, kw):
    loads, history = metered("2019-03-04", 28, 1), metered("2018-01-01", 200, 2)
    faulty = history.copy()
    faulty.iloc[hours, 0] = kw
    clean_kw, found_kw = (
        Forecaster(inputs_for(sites, loads, each).case, 100).draw(0, 672).table[ELECTRIC] for each in (history, faulty)
    )
    assert found_kw.mean() == pytest.approx(clean_kw.mean(), rel=0.01)
    assert found_kw.max() == pytest.approx(clean_kw.max(), rel=0.05)
    assert found_kw.min() == pytest.approx(clean_kw.min(), rel=0.1)


def test_the_temperature_and_then_its_forecast_narrow_the_error(sites):
    loads, history = metered("2019-03-04", 84, 1), metered("2018-01-01", 200, 2)
    blind = inputs_for(sites, loads.drop(columns="outdoor_c"), history)
    seeing, told = inputs_for(sites, loads, history), inputs_for(sites, loads, history, {"weather_error_c": 1.0})
    assert error_kw(*peaks_kw(seeing, 5)) < 0.6 * error_kw(*peaks_kw(blind, 5))
    assert error_kw(*peaks_kw(told, 12, 1)) < 0.7 * error_kw(*peaks_kw(seeing, 12, 1))


def test_a_weather_forecast_has_the_stated_error_and_ends_tomorrow(sites):
    loads, watcher = metered("2019-01-01", 200, 1), Fixed()
    cosim.run(sites.static(loads, forecast={"weather_error_c": 1.5}), watcher)
    errors_c = [each.outdoor_forecast_c[24] - real_c for each, real_c in zip(watcher.seen, loads["outdoor_c"][24:])]  # noqa: B905
    assert np.std(errors_c) == pytest.approx(1.5, rel=0.15)
    assert [len(each.outdoor_forecast_c) for each in watcher.seen[22:26]] == [26, 25, 48, 47]
    cosim.run(sites.static(loads[:24]), watcher := Fixed())
    assert (watcher.seen[3].outdoor_c, watcher.seen[3].outdoor_forecast_c) == (loads["outdoor_c"].iloc[3], ())


def test_a_weather_forecast_needs_a_temperature(sites):
    with pytest.raises(cosim.InputError, match="Add an outdoor_c column"):
        cosim.run(sites.static([1, 1], forecast={"weather_error_c": 1}))


def test_a_building_has_its_weather_files_temperature(sites):
    site = sites.building(days=(2, 2), forecast={"weather_error_c": 0})
    cosim.run(site, watcher := Fixed())
    records = [line.split(",") for line in site.building.weather.read_text().splitlines()[8:]]
    epw_c = [float(record[6]) for record in records if record[1:3] == ["7", "2"]]
    assert max(each.outdoor_c for each in watcher.seen) == pytest.approx(max(epw_c), abs=0.5)
    assert max(watcher.seen[0].outdoor_forecast_c) == pytest.approx(max(epw_c), abs=0.5)


def test_critical_peaks_fall_on_hot_days_when_drawn_and_in_the_scenarios(sites):
    loads, history = metered("2019-06-01", 92, 1), metered("2018-01-01", 365, 2)
    events = {"months": [6, 7, 8], "days": "weekdays", "max_events_per_year": 8, "rates": [{"adder_per_kwh": 1}]}
    inputs = inputs_for(sites, loads, history, tariff={"energy": [{"rate": 0.1}], "critical_peak": events})
    highs_c = loads["outdoor_c"].resample("D").max()
    called_c = highs_c[pd.DatetimeIndex(inputs.case.rates.event_days)]
    assert len(called_c) == 8
    assert called_c.mean() > highs_c.quantile(0.85)
    # A warm day has a high load, so the scenarios' events go with theirs.
    table = Forecaster(inputs.case, 30).draw(0, 92 * 24).table[:, :, 14::24][:, :, highs_c.index.day_of_week < 5]
    is_called = table[BUY] > 1
    assert table[ELECTRIC][is_called].mean() > table[ELECTRIC][~is_called].mean() + 15


def test_the_summary_and_the_report_say_what_the_forecast_was_fitted_on(sites, tmp_path):
    loads, plant = metered("2019-03-04", 2, 1), {"generator": [ENGINE]}
    result = cosim.run(sites.static(loads, **plant))
    assert result.summary["forecast"]["in_sample"]
    assert "which includes the dispatched period" in (result.save(tmp_path / "out") / "report.html").read_text("utf-8")
    history = sites.load_file(metered("2018-03-01", 20, 2))
    said = cosim.run(sites.static(loads, forecast={"history": history}, **plant)).summary["forecast"]
    assert (said["in_sample"], said["start"], said["end"]) == (False, "2018-03-01", "2018-03-20")
    assert history.endswith(said["fitted_on"])


@pytest.mark.slow
def test_an_fmu_learns_as_a_static_run_does_and_its_state_holds_that(sites, tmp_path):
    loads = metered("2019-03-04", 9, 1, scale=1.2)
    forecast = {"history": sites.load_file(metered("2018-02-01", 60, 2)), "weather_error_c": 1}
    sections = {"tariff": OFFICE_TARIFF, "battery": BATTERY, "control": {"scenarios": 3}, "forecast": forecast}
    site = sites.static(loads, period={"start": "2019-03-08"}, **sections)
    path, loads = cosim.export_fmu(site, tmp_path / "site.fmu")[0], loads[96:]
    first, second = Master(path, tmp_path / "first"), Master(path, tmp_path / "second")
    steps = first.run(loads[:83])
    second.load(first.serialised(), 83 * 3600)
    steps += second.run(loads[83:])
    first.close()
    second.close()
    assert [step["grid_kw"] for step in steps] == pytest.approx(cosim.run(site).timeseries["grid_kw"].tolist())


@pytest.mark.parametrize(
    ("cells", "expected_c"),
    [
        (["1,5", "2,5", "", "4,5", "5,5", "6,5"], [1.5, 2.5, 3.5, 4.5, 5.5, 6.5]),
        (["1", "2", "-9999", "4", "5", "6"], [1, 2, 3, 4, 5, 6]),
        (["1", "n/a", "", "", "", "6"], None),
        (["60", "70", "80", "75", "70", "60"], None),
    ],
)
def test_a_faulty_temperature_never_stops_the_loads_from_being_read(tmp_path, cells, expected_c):
    rows = [f"2019-03-04 0{hour}:00;{10 + hour};{cell}" for hour, cell in enumerate(cells)]
    (path := tmp_path / "loads.csv").write_text("\n".join(["timestamp;electric_kw;outdoor_c", *rows]))
    with pytest.warns(cosim.CosimWarning, match="outdoor_c"):
        loads = cosim.read_loads(path)
    assert loads["electric_kw"].tolist() == [10, 11, 12, 13, 14, 15]
    assert (loads["outdoor_c"].tolist() if "outdoor_c" in loads else None) == expected_c
