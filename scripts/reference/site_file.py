"""The keys of a site file."""

from collections.abc import Iterator
from statistics import mode

from cosim.sites.site import Site
from scripts.reference.keys import HEADER, Row, rows, sections
from scripts.reference.markdown import anchor, one_line, table

_INTRODUCTION = """# The site file

A site file is TOML. `cosim init` writes one to start from, and `cosim check` shows what was understood.

- Power is in kW, energy in kWh, durations in hours, and fuel on the higher heating value. All prices are in one
  `currency`.
- Paths are relative to the site file, in `--set` and `--vary` too.
- A limit that is left out does not apply, and a cost that is left out is zero. Equipment of size zero is left out.
- `--set generator.capacity_kw=500` changes a key. Among several entries, write `generator.NAME.capacity_kw`.
- Efficiencies and shares are fractions from 0 to 1. No number may be NaN or above 1e9. A period lasts at most 30
  years, and a site has at most 20 entries of a kind.
- A list of one may be written as its one value. So `[battery]` is one battery. For several units of any kind of
  equipment, write `[[battery]]` or the like for each.
- A key that is a link holds a table, whose own keys are under that link."""
_OF_TARIFF = [
    ("`file`", "", "A URDB JSON file, a TOML file, or a bundled name. Other keys change what it holds."),
    ("`select`", "", "The record to take from a file of several."),
]
_GROUPS = {
    "Date keys": ("months", "dates", "start", "end"),
    "Hour keys": ("days", "hours"),
    "Gas price keys": ("price_per_kwh", "price_per_therm", "price_per_mmbtu"),
    "Downtime keys": ("allowed_hours", "maintenance", "availability", "mean_outage_hours"),
    "Equipment keys": (
        *("name", "capital_cost", "capital_cost_per_kw", "capital_cost_per_kwh", "om_per_year", "om_per_kw_year"),
        *("life_years", "replacement_cost", "owned"),
    ),
    "Solar keys": ("weather", "tilt_degrees", "azimuth_degrees"),
    "Store keys": (
        "capacity_kwh",
        "charge_kw",
        "discharge_kw",
        "charge_efficiency",
        "discharge_efficiency",
        "initial_kwh",
    ),
}
"""Keys that several tables have, and that are described once."""
_SHARED = "Times", "Maintenance"
_TITLES = {
    "fuels.fuel_oil": "fuels.NAME",
    "boiler.allowed_hours": _SHARED[0],
    "boiler.maintenance": _SHARED[1],
    "thermal_mass.cooling_response": "Thermal response",
}
"""Headings for the tables that stand in several places."""


def _group(own: list[Row], keys: tuple[str, ...]) -> tuple[Row, ...]:
    """Its rows, if the table has them all."""
    found = tuple(row for row in own if row[0].split("`")[1] in keys)
    return found if len(found) == len(keys) else ()


def blocks() -> Iterator[str]:
    # A table that stands in several places is described at the one nearest the top.
    places = list(sections(Site))
    nearest = dict(sorted(places, key=lambda each: each[1].count("."))[::-1])
    paths = {kind: _TITLES.get(path, path) for kind, path in places if nearest[kind] == path}
    found = {kind: _OF_TARIFF * (path == "tariff") + list(rows(kind, paths)) for kind, path in paths.items()}
    groups = {
        title: mode(filter(None, (_group(own, keys) for own in found.values()))) for title, keys in _GROUPS.items()
    }
    yield _INTRODUCTION
    for kind, path in sorted(paths.items(), key=lambda each: each[1] in _SHARED):
        if path == _SHARED[0]:
            yield "## Shared keys"
        yield f"{'###' if '.' in nearest[kind] else '##'} {path or 'Top level'}"
        if path and kind.__doc__:
            yield one_line(kind.__doc__)
        taken = [title for title, group in groups.items() if set(group) <= set(found[kind])]
        own = [row for row in found[kind] if not any(row in groups[title] for title in taken)]
        if described := [row for row in own if row[1] or row[2]]:
            yield table(HEADER, described)
        others = [row[0] for row in own if row not in described]
        if others := others + [f"[{title.lower()}](#{anchor(title)})" for title in taken]:
            yield f"{'Also' if described else 'Takes'}: {', '.join(others)}."
    for title, group in groups.items():
        yield f"### {title}\n\n{table(HEADER, group)}"
