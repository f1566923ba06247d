"""FMI 3, site keys as parameters, the clock's origin, and the experiment's times in a state."""

import zipfile

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import cosim
from tests.support import ENGINE, Sites

HOUR = 3600
JULY_2 = (31 + 28 + 31 + 30 + 31 + 30 + 1) * 24 * HOUR
KEYS = ["generator.capacity_kw", "tariff.energy.rate"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    sites = Sites(tmp_path_factory.mktemp("site"))
    return sites.static(
        [150] * 24, tariff={"energy": [{"rate": 0.2}]}, generator=[ENGINE], battery={"capacity_kwh": 10}
    )


@pytest.fixture(scope="module", params=[2, 3])
def fmu(request, site, tmp_path_factory):
    path = tmp_path_factory.mktemp("fmu") / "100% site.fmu"
    options = {"time_origin": "year", "platforms": ["linux"], "execution_tool": request.param == 2}
    return str(cosim.export_fmu(site, path, request.param, parameters=KEYS, **options)[0])


def simulated(fmu, **start_values):
    values = {"electric_kw": 150} | start_values
    return fmpy.simulate_fmu(fmu, stop_time=JULY_2 + 4 * HOUR, output_interval=HOUR, start_values=values)


def test_it_validates_and_says_what_it_needs(fmu):
    description = fmpy.read_model_description(fmu)
    assert (
        validate_fmu(fmu) == [] and description.coSimulation.needsExecutionTool and "Python" in description.description
    )
    assert float(description.defaultExperiment.startTime) == JULY_2
    assert len([name for name in zipfile.ZipFile(fmu).namelist() if name.startswith("binaries/")]) == 1


def test_both_versions_give_the_figures_by_hand(fmu):
    """A kWh from the engine costs 0.16."""
    assert simulated(fmu)["cost_so_far"][-1] == pytest.approx(4 * (100 * 0.16 + 50 * 0.2), abs=2.01)
    assert np.unique(simulated(fmu, **{KEYS[0]: 60.5})["generator_kw"][1:]).tolist() == [60.5]
    assert not simulated(fmu, **{KEYS[1]: 0.1})["generator_kw"].any()
    with pytest.raises(FMICallException):
        simulated(fmu, **{KEYS[0]: -1})


@pytest.mark.slow
def test_a_state_restored_after_a_reset_keeps_its_start_and_stop_time(fmu, tmp_path):
    description, start, stop = fmpy.read_model_description(fmu), JULY_2 + HOUR, JULY_2 + 3 * HOUR
    slave = fmpy.instantiate_fmu(fmpy.extract(fmu, str(tmp_path / "a b%20")), description)
    if description.fmiVersion == "2.0":
        slave.setupExperiment(startTime=start, stopTime=stop)
        slave.enterInitializationMode()
    else:
        slave.enterInitializationMode(startTime=start, stopTime=stop)
    early = slave.getFMUState()
    slave.exitInitializationMode()
    slave.doStep(start, HOUR)
    later = slave.serializeFMUState(slave.getFMUState())

    slave.reset()
    slave.setFMUState(early)
    slave.exitInitializationMode()
    slave.doStep(start, HOUR)
    slave.reset()
    slave.setFMUState(slave.deserializeFMUState(later))
    slave.doStep(start + HOUR, HOUR)
    with pytest.raises(FMICallException):
        slave.doStep(stop, HOUR)
    slave.freeInstance()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parameters": ["generator.capacity"]}, "Did you mean 'capacity_kw'"),
        ({"parameters": ["control.strategy"]}, "one number"),
        ({"parameters": ["control.step_minutes"]}, "cannot change"),
        ({"platforms": ["linux32"]}, "linux64"),
        ({"time_origin": "year", "fmi": 1}, "--fmi 2 or 3"),
    ],
)
def test_bad_options_are_refused(site, tmp_path, options, cause):
    with pytest.raises(cosim.InputError, match=cause):
        cosim.export_fmu(site, tmp_path / "a.fmu", **options)
