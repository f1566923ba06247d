"""The keys of a site file."""

from collections import Counter
from collections.abc import Iterator

from cosim.io.schema import Section
from cosim.sites.site import Site
from scripts.reference.keys import HEADER, Row, rows, sections
from scripts.reference.markdown import one_line, table

_INTRODUCTION = """# The site file

A site file is TOML. `cosim init` writes one to start from, and `cosim check` shows what was understood.

- Power is in kW, energy in kWh, durations in hours, and fuel on the higher heating value. All prices are in one
  `currency`.
- Paths are relative to the site file, in `--set` and `--vary` too.
- A limit that is left out does not apply, and a cost that is left out is zero. Equipment of size zero is left out.
- `--set generator.capacity_kw=500` changes a key. Among several entries, write `generator.NAME.capacity_kw`.
- Efficiencies and shares are fractions from 0 to 1. No number may be NaN or above 1e9. A period lasts at most 30
  years, and a site has at most 20 entries of a kind.
- A list of one may be written as its one value. So `[battery]` is one battery, and each `[[battery]]` one of
  several."""
_OF_TARIFF = [
    ("`file`", "", "", "A URDB JSON file, a TOML file, or a bundled name. Other keys change what it holds."),
    ("`select`", "", "", "The record to take from a file of several."),
]


def blocks() -> Iterator[str]:
    paths: dict[type[Section], str] = {}
    for kind, path in sections(Site):
        paths.setdefault(kind, path)
    found = {kind: _OF_TARIFF * (path == "tariff") + list(rows(kind, paths)) for kind, path in paths.items()}
    # A key that several tables have is described once. Where it has two meanings, the commoner is the shared one.
    shared: dict[str, Row] = {}
    for row, count in Counter(row for each in found.values() for row in each).most_common():
        if count > 1 and row[3] and row[1] != "required":
            shared.setdefault(row[0], row)
    yield _INTRODUCTION
    for kind, path in paths.items():
        yield f"{'###' if '.' in path else '##'} {path or 'Top level'}"
        if kind.__doc__:
            yield one_line(kind.__doc__)
        if own := [row for row in found[kind] if shared.get(row[0]) != row]:
            yield table(HEADER, own)
        if others := [row[0] for row in found[kind] if row not in own]:
            yield f"[Shared keys](#shared-keys): {', '.join(others)}."
    yield "## Shared keys"
    in_order = dict.fromkeys(row for each in found.values() for row in each)
    yield table(HEADER, (row for row in in_order if shared.get(row[0]) == row))
