"""EnergyPlus as the master, with no callback, and a bill from its meter file. Shared with the benchmark."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd

from tests.support import meter_totals_kwh

_SCRIPT = (
    "import sys; from pyenergyplus.api import EnergyPlusAPI as A; a = A();"
    "sys.exit(a.runtime.run_energyplus(a.state_manager.new_state(), sys.argv[1:]))"
)
GENERATED = "Cogeneration:ElectricityProduced"


def run_stock_engine(model, weather):
    model.write_text(model.read_text("utf-8") + f"Output:Meter,{GENERATED},RunPeriod;", "utf-8")
    command = [sys.executable, "-c", _SCRIPT, "-w", str(weather), model.name]
    return subprocess.run(command, cwd=model.parent, capture_output=True, text=True, check=False)


def each_step(path, name):
    """A variable or meter of an .eso or .mtr file. The engine writes warm-up days as environments of their own."""
    head, data = path.read_text().split("End of Data Dictionary")
    code = re.search(rf"^(\d+),1,{re.escape(name)} \[.*!TimeStep", head, re.MULTILINE | re.IGNORECASE)[1]
    run = re.split(r"^1,.*$", data, flags=re.MULTILINE)[-1]
    return np.array(re.findall(rf"^{code},([^,\n]+)$", run, re.MULTILINE), dtype=float)


def output(folder, name):
    return each_step(folder / "eplusout.eso", f"cosim {name},Schedule Value")


def metered_cost(site, folder, index):
    """Within a month: the tariff's bill, gas at one price, and O&M on what the one kind of generator made."""
    hours, meters = (index[1] - index[0]).total_seconds() / 3600, meter_totals_kwh(folder)
    grid_kw = each_step(folder / "eplusout.mtr", "ElectricityNet:Facility") / 3.6e6 / hours
    (gas_price,), months = site.gas.price_per_kwh, len(index) * hours / 24 / index[0].days_in_month
    gas = meters["NaturalGas:Facility"] * gas_price + site.gas.fixed_per_month * months
    om = meters[GENERATED] * site.units[0].om_per_kwh
    return site.tariff.bill(pd.Series(grid_kw, index), timezone=site.timezone)["total"].sum() + gas + om
