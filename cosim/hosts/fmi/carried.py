"""The building and its baseline, carried in an FMU so that it can wire the whole model as `cosim run` does."""

import io
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import CosimWarning, InputError
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.existing.fitted import Fits
from cosim.hosts.energyplus.loop.wiring import Wiring
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.fmi.bundle import Bundle
from cosim.hosts.inputs import Inputs
from cosim.io.files import read_bytes
from cosim.sites.file import as_data, site_from
from cosim.system.case import Case

_FOLDER = "building"
_UNUSED_READINGS = " temperature"  # of each zone, which would be most of a long period's bytes
_BASELINE_ARRAYS = ("loop_kw", "setpoint_shed_kw", "dimmable_kw")


def carried_files(building: Building, baseline: Baseline, inputs: Inputs) -> dict[str, bytes]:
    """By their paths in the FMU's resources."""
    settings, case = building.settings, inputs.case
    with warnings.catch_warnings(action="ignore", category=CosimWarning):
        model = Model(settings.model, building.engine)
    readings = baseline.readings[[name for name in baseline.readings if not str(name).endswith(_UNUSED_READINGS)]]
    frames = {"readings": readings, "loads": inputs.loads}
    arrays: dict[str, Any] = {name: frame.to_numpy(float) for name, frame in frames.items()}
    arrays |= {name: getattr(baseline, name) for name in _BASELINE_ARRAYS}
    arrays |= {"available": inputs.available, "other_fuels_kw": case.known[case.rows.other_fuels]}
    np.savez(packed := io.BytesIO(), **arrays)
    described = {name: list(frame) for name, frame in frames.items()}
    section = as_data(settings) | {"model": model.name, "weather": "in.epw"}
    files = {model.name: model.text().encode(), "in.epw": read_bytes(settings.weather), **model.files}
    files |= {"baseline.npz": packed.getvalue(), "baseline.json": json.dumps(described | {"section": section}).encode()}
    return {f"{_FOLDER}/{name}": data for name, data in files.items()}


class CarriedBuilding:
    def __init__(self, bundle: Bundle, case: Case) -> None:
        assert bundle.link is not None
        folder = bundle.folder / _FOLDER
        described = json.loads((folder / "baseline.json").read_bytes())
        section, data = described["section"], as_data(case.site)
        if "energyplus" in section and not Path(section["energyplus"]).is_dir():
            del section["energyplus"]  # on another machine, the bundled engine reads the model
        del data["loads"]
        # The export has given all the warnings.
        with warnings.catch_warnings(action="ignore", category=CosimWarning):
            site = site_from(data | {"building": section}, "the FMU's site", folder)
            self.building = building = Building(site)
            self.wiring = Wiring(building)
        probes = {reading.probe for reading in bundle.link.readings.values()}
        actuators = [list(names) for names, _ in self.wiring.outputs]
        if actuators != bundle.link.actuators or not probes <= self.wiring.probes.keys():
            raise InputError(
                "This cosim connects the model otherwise than the one that wrote it. Export the FMU again."
            )

        timeline = site.tariff.in_billing_periods(building.timeline)
        with np.load(folder / "baseline.npz", allow_pickle=False) as arrays:
            readings, loads = (pd.DataFrame(arrays[n], timeline.index, described[n]) for n in ("readings", "loads"))
            series, loops = {name: arrays[name] for name in _BASELINE_ARRAYS}, building.loops.used
            self.baseline = Baseline(site, readings, loads, loops=loops, about={}, idle=readings, fits=Fits(), **series)
            self.inputs = Inputs(case, loads, arrays["available"], timeline, timeline.step_minutes)
            case.known[case.rows.other_fuels] = arrays["other_fuels_kw"]
        self.wiring.follow(self.baseline, self.inputs)
