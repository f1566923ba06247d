"""Sizing a site, and checking the design by a year's dispatch."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.errors import collect_warnings, warn
from cosim.hosts.inputs import prepare
from cosim.hosts.record import Progress
from cosim.schema import validate
from cosim.site import Site
from cosim.sitefile import as_data, to_toml
from cosim.studies.check import warn_of_oddities
from cosim.studies.result import FORMAT, SUMMARY, summary_json, write_folder
from cosim.studies.run import as_site, run_on
from cosim.studies.sizing.dercam import size_dercam
from cosim.studies.sizing.design import Design, sizing_year
from cosim.studies.sizing.ornl import size_ornl
from cosim.studies.summary import versions
from cosim.studysettings import Sizing


@dataclass
class SizingResult:
    summary: dict[str, Any]
    site: Site
    """The chosen design, ready to run."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        from cosim.report.studies import sizing_page

        files = {"site.toml": DESIGN_MARK + to_toml(self.site), "report.html": sizing_page(self.summary)}
        write_folder(Path(folder), files | {SUMMARY: summary_json(self.summary)})
        return Path(folder)


DESIGN_MARK = "# The design that `cosim size` chose.\n"


def size(
    site: Site | str | os.PathLike[str], method: str | None = None, progress: Progress | None = None
) -> SizingResult:
    """The best capacities, by `method` "ornl" or "der-cam". The site's own equipment serves as a template only."""
    site = as_site(site)
    if method is not None:
        site = site.changed(sizing=validate(Sizing, as_data(site.sizing) | {"method": method}, "--method"))
    with collect_warnings() as warnings:
        warn_of_oddities(site)
        if site.flexible or (site.sizing.method == "ornl" and (site.stores or site.solar or site.collector)):
            warn("The design holds only what the method sizes; the site's other equipment is left out of it.")
        yearly, fitted, loads = sizing_year(site, progress)
        if progress:
            progress("Sizing", 0)
        design = size_ornl(fitted, loads, progress) if site.sizing.method == "ornl" else size_dercam(fitted, loads)
        dispatched = _dispatch(design, loads, progress)
    chosen, economics = design.site, site.economics
    summary = {
        "format": FORMAT,
        "name": site.name,
        "method": site.sizing.method,
        "generator_kw": chosen.generator_capacity_kw,
        "absorption_kw": chosen.absorber.capacity_kw if chosen.absorber else 0.0,
        "npv": design.npv,
        "capital_cost": sum(asset.capital_cost for asset in chosen.assets),
        "savings": design.savings,
        "equipment": _equipment(chosen),
        "dispatch": dispatched,
        **design.more,
        "assumptions": design.assumptions
        | {
            "economics": ", ".join(
                f"{key} = {getattr(economics, key)}" for key in ("discount_rate", "years", "tax_rate", "depreciation")
            )
        },
        "warnings": [*site.read_warnings, *warnings],
        "site": chosen.with_defaults(),
        "versions": versions(),
    }
    # A closed loop fits the plant for itself.
    return SizingResult(summary, chosen.changed(boiler=yearly.boiler, chiller=yearly.chiller))


def _dispatch(design: Design, loads: pd.DataFrame, progress: Progress | None) -> dict[str, Any]:
    """Every hour of the year, with outages and minimum loads, under a strategy that takes well under a minute."""
    site = design.site
    strategy = "make-or-buy" if site.sizing.method == "ornl" else "deterministic" if site.stores else "stochastic"
    site = site.with_control(strategy=strategy if site.assets else "none", step_minutes=60)
    summary = run_on(prepare(site, loads, "the year's loads"), progress=progress).summary
    keys = (
        "strategy",
        "savings",
        "generator_kwh",
        "generator_hours",
        "outage_hours",
        "system_efficiency",
        "baseline_system_efficiency",
    )
    return {key: summary[key] for key in keys} | {
        "baseline_cost": summary["baseline_cost"]["total"],
        "economics": summary.get("economics"),
    }


def _equipment(site: Site) -> dict[str, str]:
    items = {f"generator {each.name}": f"{each.count} × {each.capacity_kw:,.1f} kW" for each in site.generator}
    for name, each in ("absorption chiller", site.absorber), ("PV", site.solar), ("solar thermal", site.collector):
        items |= {name: f"{each.capacity_kw:,.1f} kW"} if each else {}
    return items | {name.replace("_", " "): f"{store.capacity_kwh:,.0f} kWh" for name, store in site.stores.items()}
