"""Small sites and loads for tests."""

import contextlib
import io
import os
import re
import signal
import subprocess
import sys
import warnings
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import tomli_w

import cosim
from cosim.cli import main

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the reference data in ../shared/data is absent")

MONDAY = "2018-07-02"
FLAT = {"energy": [{"rate": 0.1}]}
GAS = {"price_per_kwh": 0.04}
# Generating costs 0.04 / 0.25 = 0.16 a kWh.
ENGINE = {"capacity_kw": 100, "efficiency": 0.25}
PEAK_HOURS = {"days": "weekdays", "hours": "09:00-18:00"}
OFFICE_TARIFF = {
    "energy": [{"rate": 0.14, **PEAK_HOURS}, {"rate": 0.08}],
    "demand": [{"rate": 20, **PEAK_HOURS}],
    "demand_window_minutes": 60,
}
CHP = {
    "capacity_kw": 100,
    "efficiency": 0.33,
    "no_load_fuel": 0.1,
    "min_load": 0.4,
    "heat_to_power": 1.5,
    "om_per_kwh": 0.01,
}
SMALL_OFFICE = ROOT / "idf" / "small_office.idf"


def series(values, start=MONDAY, minutes=60):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=f"{minutes}min"), dtype=float)


def office_loads(days=7, start=MONDAY, minutes=60, seed=0):
    """An office-like load with days and hours that differ."""
    random = np.random.default_rng(seed)
    index = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", name="timestamp")
    hour = (index.hour + index.minute / 60).to_numpy()
    busy = np.clip(np.sin((hour - 6) / 14 * np.pi), 0, None) * np.where(index.day_of_week < 5, 1, 0.3)
    warmth = np.repeat(random.uniform(0.7, 1.2, days), 1440 // minutes)
    cooling_kw = 250 * busy * warmth
    return pd.DataFrame(
        {
            "electric_kw": 70 + 120 * busy + cooling_kw / 5 + random.uniform(0, 12, len(index)),
            "heating_kw": 30 + 60 * (hour < 9) / warmth,
            "cooling_kw": cooling_kw,
        },
        index,
    ).round(2)


class Sites:
    """Writes site files, so that tests go the way users do."""

    def __init__(self, folder):
        self.folder, self._count = Path(folder), 0

    def write(self, **sections):
        self._count += 1
        path = self.folder / f"site{self._count}.toml"
        path.write_text(tomli_w.dumps({key: value for key, value in sections.items() if value is not None}), "utf-8")
        return path

    def load_file(self, loads, start=MONDAY, minutes=60):
        if not isinstance(loads, pd.DataFrame):
            columns = loads if isinstance(loads, dict) else {"electric_kw": loads}
            steps = max(len(values) for values in columns.values() if hasattr(values, "__len__"))
            loads = pd.DataFrame(columns, pd.date_range(start, periods=steps, freq=f"{minutes}min"))
        self._count += 1
        path = self.folder / f"loads{self._count}.csv"
        loads.to_csv(path, index_label="timestamp")
        return str(path)

    def static_file(self, loads, start=MONDAY, minutes=60, **sections):
        return self.write(
            **{"loads": {"file": self.load_file(loads, start, minutes)}, "tariff": FLAT, "gas": GAS} | sections
        )

    def static(self, loads, **sections):
        return cosim.load_site(self.static_file(loads, **sections))

    def best(self, loads, **sections):
        """The result under perfect foresight."""
        result = cosim.run(self.static(loads, **sections), strategy="perfect")
        assert result.summary["solver"]["fallbacks"] == 0
        return result

    def building_file(self, model=SMALL_OFFICE, season="summer", days=(2, 6), building=None, **sections):
        month = 7 if season == "summer" else 1
        base = {
            "building": {"model": str(model), "weather": str(ROOT / "weather" / f"{season}.epw")} | (building or {}),
            "period": {"start": date(2018, month, days[0]), "end": date(2018, month, days[1])},
            "tariff": OFFICE_TARIFF,
            "gas": {"price_per_kwh": 0.03},
        }
        return self.write(**base | sections)

    def building(self, **sections):
        return cosim.load_site(self.building_file(**sections))

    def model(self, *changes, extra="", source=SMALL_OFFICE, name="model.idf"):
        """A copy of a model with (pattern, replacement) changes and more objects."""
        text = source.read_text("utf-8")
        for pattern, replacement in changes:
            text, count = re.subn(pattern, replacement, text, flags=re.DOTALL)
            assert count, pattern
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n" + extra, "utf-8")
        return path


class Fixed(cosim.Controller):
    """Gives one command, or the one that a function of the observation returns."""

    def __init__(self, command=None, **fields):
        self.command, self.seen = command or (lambda _: cosim.Command(**fields)), []

    def observe(self, observation):
        self.seen.append(observation)
        return self.command(observation)


def column(result, name):
    return (result.timeseries[name].round(3) + 0.0).tolist()


def cli(*arguments, cwd=None):
    """The command, in this process. What it changes of the process is put back."""
    out, err, status, modules = io.StringIO(), io.StringIO(), 0, set(sys.modules)
    on_termination, folder = signal.getsignal(signal.SIGTERM), Path(cwd or ".").resolve()
    with (
        mock.patch.multiple(sys, argv=["cosim", *map(str, arguments)], path=sys.path.copy(), stdout=out, stderr=err),
        contextlib.chdir(folder),
        warnings.catch_warnings(),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
        finally:
            signal.signal(signal.SIGTERM, on_termination)
    # A user's controller is imported from the folder, and another test may use the same name.
    for name in set(sys.modules) - modules:
        if Path(vars(sys.modules[name]).get("__file__") or "/").parent == folder:
            del sys.modules[name]
    return subprocess.CompletedProcess(arguments, status, out.getvalue(), err.getvalue())


def lacks(reason):
    """CI installs everything, so there a missing tool is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def mostly_slow(values, quick=1):
    """Parameters, of which only the first are in `make test`."""
    return [
        pytest.param(*(value if isinstance(value, tuple) else [value]), marks=[pytest.mark.slow] * (place >= quick))
        for place, value in enumerate(values)
    ]


def meter_totals_kwh(folder):
    """The run-period totals in an engine's .mtr file."""
    head, data = (Path(folder) / "eplusout.mtr").read_text().split("End of Data Dictionary")
    names = dict(re.findall(r"^(\d+),\d+,(\S+) \[J\] !RunPeriod", head, re.MULTILINE))
    return {
        names[code]: float(j) / 3.6e6
        for code, j in re.findall(r"^(\d+),([^,\n]+)", data, re.MULTILINE)
        if code in names
    }


def run_untouched(idf_text, weather, folder):
    """The engine on its own, with no callback. Returns its meter totals."""
    folder.mkdir(exist_ok=True)
    meters = "Output:Meter,ElectricityNet:Facility,RunPeriod;Output:Meter,NaturalGas:Facility,RunPeriod;"
    (folder / "in.idf").write_text(idf_text + meters, "utf-8")
    script = (
        "import sys; from pyenergyplus.api import EnergyPlusAPI as A; a = A();"
        "sys.exit(a.runtime.run_energyplus(a.state_manager.new_state(), sys.argv[1:]))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "-w", str(weather), "in.idf"], cwd=folder, capture_output=True, check=False
    )
    assert done.returncode == 0, (folder / "eplusout.err").read_text()
    return meter_totals_kwh(folder)
