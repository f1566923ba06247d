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
from cosim.sites.file import as_data, site_from, tables_of
from cosim.system.case import Case

_FOLDER = "building"
_UNUSED_READINGS = " temperature", " operative"  # of each zone, which would be most of a long period's bytes
_BASELINE_ARRAYS = ("loop_kw", "setpoint_shed_kw", "dimmable_kw")


def carried_files(building: Building, baseline: Baseline, inputs: Inputs) -> dict[str, bytes]:
    """By their paths in the FMU's resources."""
    settings, case = building.settings, inputs.case
    with warnings.catch_warnings(action="ignore", category=CosimWarning):
        model = Model(settings.model, building.engine)
    used = [name for name in baseline.readings if not str(name).endswith(_UNUSED_READINGS)]
    frames = {"readings": baseline.idle[used], "loads": inputs.loads}
    if building.has_outages:
        frames["dark"] = baseline.readings[used]
    if baseline.critical is not None:
        frames["critical"] = baseline.critical.filter(used)
    arrays: dict[str, Any] = {name: frame.to_numpy(float) for name, frame in frames.items()}
    arrays |= {name: getattr(baseline, name) for name in _BASELINE_ARRAYS}
    arrays |= {"available": inputs.available, "other_fuels_kw": case.known[case.rows.other_fuels]}
    np.savez(packed := io.BytesIO(), **arrays)
    described = {name: list(frame) for name, frame in frames.items()}
    section = as_data(settings) | {"model": model.name, "weather": "in.epw"}
    section.pop("meter", None)
    fitted = {"section": section, "fits": baseline.fits.to_data()}
    files = {model.name: model.text().encode(), "in.epw": read_bytes(settings.weather), **model.files}
    files |= {"baseline.npz": packed.getvalue(), "baseline.json": json.dumps(described | fitted).encode()}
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
        for entry, table in zip(case.site.entries, tables_of(data), strict=True):
            if entry.key in bundle.existing:
                table["existing"] = bundle.existing[entry.key]
        # The export has given all the warnings.
        with warnings.catch_warnings(action="ignore", category=CosimWarning):
            site = site_from(data | {"building": section}, "the FMU's site", folder)
            self.building = building = Building(site, is_format_3=bundle.format <= 3)
            self.wiring = Wiring(building)
        probes = {reading.probe for reading in bundle.link.readings.values()}
        actuators = [list(names) for names, _ in self.wiring.outputs]
        if actuators != bundle.link.actuators or not probes <= self.wiring.probes.keys():
            raise InputError(
                "This FMU came from a version of cosim that connects the model differently. Export the FMU again."
            )

        timeline = site.tariff.in_billing_periods(building.timeline)
        with np.load(folder / "baseline.npz", allow_pickle=False) as arrays:
            names = (name for name in ("readings", "dark", "critical", "loads") if name in described)
            frames = {name: pd.DataFrame(arrays[name], timeline.index, described[name]) for name in names}
            idle, loads, series = frames["readings"], frames["loads"], [arrays[name] for name in _BASELINE_ARRAYS]
            fits = Fits.from_data(described["fits"], building.existing) if "fits" in described else Fits()
            loop_kw, setpoint_shed_kw, dimmable_kw = series
            self.baseline = Baseline(
                site,
                frames.get("dark", idle),
                loads,
                loop_kw,
                setpoint_shed_kw,
                dimmable_kw,
                building.loops.used,
                {},
                idle,
                fits,
                critical=frames.get("critical"),
            )
            # Earlier releases had a row for each generator only.
            available = np.ones((len(site.equipment.interruptible), timeline.steps), dtype=bool)
            available[: len(arrays["available"])] = arrays["available"]
            fuelled = bundle.case(case.site.control.seed, case.site.control.scenarios, arrays["other_fuels_kw"])
            self.inputs = Inputs(fuelled, loads, available, timeline, timeline.step_minutes)
        self.wiring.follow(self.baseline)
