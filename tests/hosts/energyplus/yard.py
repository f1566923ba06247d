"""A model with no zones, which the engine runs in an instant, and a way to read any run step by step."""

import tempfile
from pathlib import Path

import numpy as np

from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.runtime.engine import Probe, simulate

YARD = """
Version,25.2; Building,Yard; Timestep,4; GlobalGeometryRules,UpperLeftCorner,Counterclockwise,Relative;
ScheduleTypeLimits,Any; Schedule:Constant,On,Any,1; Exterior:Lights,Lamp,On,1000;
"""


def yard(sites, extra="", steps=4):
    path = sites.folder / "yard.idf"
    path.write_text(YARD.replace("Timestep,4", f"Timestep,{steps}") + extra, "utf-8")
    return path


def variable(name, key="Environment"):
    return Probe("end", ((name, key, 1),))


def meter_kwh(name):
    return Probe("meter", ((name, "", 1 / 3.6e6),))


def read_steps(site, *probes, building=None):
    """An array for each probe."""
    building = building or Building(site)
    with tempfile.TemporaryDirectory() as name:
        building.write(Path(name))
        with simulate(building.engine, Path(name), building.model.name, probes) as session:
            rows = np.array([session.read() for _ in range(building.timeline.steps)])
            session.finish()
    assert rows[:, -1].tolist() == building.timeline.index.day.tolist()
    return rows.T[:-1]
