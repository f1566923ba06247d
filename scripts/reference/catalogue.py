"""The keys of a sizing catalogue, and what the default one offers."""

from collections.abc import Iterator

from cosim.studies.sizing.catalogue import SIZED_KINDS, Machine, Sized, read_catalogue
from scripts.reference.keys import HEADER, rows
from scripts.reference.markdown import table

_INTRODUCTION = """# The catalogue

A catalogue lists what [`der-cam` sizing](sizing.md#der-cam) may buy. `sizing.catalogue` is `"reopt"` (the default),
`"papers"` (prices of about 2005, partly illustrative), or a TOML file of your own quotes. Start yours from a copy of
`cosim/catalogues/reopt.toml`."""


def blocks() -> Iterator[str]:
    default = read_catalogue(None)
    offers = {kind.section: offer for kind in SIZED_KINDS if (offer := getattr(default, kind.section))}
    yield _INTRODUCTION
    yield "## Generators\n\nEach `[[generator]]` is a machine that is bought in whole units."
    yield table(HEADER, rows(Machine, {}))
    yield f"## Other equipment\n\nA table for any of {', '.join(f'`[{kind.section}]`' for kind in SIZED_KINDS)}."
    yield table(HEADER, rows(Sized, {}))
    yield f"## The default offers\n\n{default.name}. The file names the source of each."
    yield table(
        ("Generator", "$ per kW", "Efficiency", "Heat to power"),
        (
            (each.name, f"{each.cost_per_kw:,.0f}", str(each.keys["efficiency"]), str(each.keys["heat_to_power"]))
            for each in default.generator
        ),
    )
    yield table(
        ("Equipment", "$ per kW or kWh", "Fixed cost ($)", "Life (years)"),
        (
            (f"`{name}`", f"{each.cost_per_unit:,.0f}", f"{each.fixed_cost:,.0f}", f"{each.life_years:g}")
            for name, each in offers.items()
        ),
    )
