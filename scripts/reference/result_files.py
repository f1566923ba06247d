"""What a run writes. The columns of the timeseries come from the list that makes them."""

from collections.abc import Iterator
from pathlib import Path

import cosim
from cosim.system.outputs import outputs
from scripts.reference.markdown import table

_TEXT = Path(__file__).with_name("result_files.md")
_PLANT = {
    "generator": {"capacity_kw": 1, "efficiency": 0.3, "heat_to_power": 1},
    "absorption_chiller": {"capacity_kw": 1},
    "heat_pump": {"capacity_kw": 1, "cop": 3},
    "electric_chiller": {"capacity_kw": 1, "cop": 3},
    **{section: {"capacity_kw": 1} for section in ("pv", "solar_thermal", "electric_boiler")},
    **{section: {"capacity_kwh": 1} for section in ("battery", "hot_water_tank", "chilled_water_tank", "ice_storage")},
    "curtailment": {"kw": 1},
    "reschedulable": {"kw": 1, "window_hours": 1},
    "thermal_mass": {"lower_c": 1},
}
_OTHERS = {"resilience": {"critical_kw": 1}}, {"ev_charging": {"port_kw": 1, "file": __file__}}
"""These cannot be in one site."""


def blocks() -> Iterator[str]:
    sites = (cosim.load_site("office", _PLANT | each) for each in _OTHERS)
    columns = {each.name: each.label for site in sites for each in outputs(site) if each.name}
    rows = ((f"`{name}`", label) for name, label in columns.items())
    yield _TEXT.read_text("utf-8").strip().replace("COLUMNS", table(("Column", "Meaning"), rows))
