"""The yardstick year through FMPy, against static mode. Start-up counts in both."""

import subprocess
import sys
import tempfile
from pathlib import Path

import fmpy
from fmpy.fmi2 import FMU2Slave
from sites import report, timed, yardstick

import cosim


def through_fmpy(path, loads):
    description = fmpy.read_model_description(path)
    reference = {variable.name: variable.valueReference for variable in description.modelVariables}
    outputs = [variable.valueReference for variable in description.modelVariables if variable.causality == "output"]
    slave = FMU2Slave(guid=description.guid, unzipDirectory=fmpy.extract(path, f"{path}.d"), modelIdentifier="cosim")
    slave.instantiate()
    slave.enterInitializationMode()
    slave.exitInitializationMode()
    inputs = [reference[name] for name in loads]
    for hour, row in enumerate(loads.to_numpy().tolist()):
        slave.setReal(inputs, row)
        slave.doStep(hour * 3600, 3600)
        slave.getReal(outputs)
    cost = slave.getReal([reference["cost_so_far"]])[0]
    slave.freeInstance()
    return cost


def ratio(site, fmu):
    result, static = timed(lambda: cosim.run(site))
    static += timed(lambda: subprocess.run([sys.executable, "-c", "import cosim; cosim.run"], check=True))[1]
    loads = result.timeseries[["electric_kw", "heating_kw", "cooling_kw", "other_gas_kw", "generator_available"]]
    cost, seconds = timed(lambda: through_fmpy(fmu, loads))
    assert abs(cost - result.summary["cost"]["total"]) < 0.01
    return seconds / static


if __name__ == "__main__":
    site = yardstick()
    with tempfile.TemporaryDirectory() as folder:
        fmu = str(cosim.export_fmu(site, Path(folder) / "site.fmu")[0])
        low, _, median, _, high = sorted(ratio(site, fmu) for _ in range(5))
    value = f"{median:.2f} (median of five, {low:.2f} to {high:.2f})"
    report("A year through FMPy, against static mode", value, "at most 1.3", median <= 1.3)
