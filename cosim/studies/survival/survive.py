"""`cosim survive`: outages that start at every step of the period."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.errors import InputError, collect_warnings, warn
from cosim.hosts.record import Progress
from cosim.hosts.vehicles import chargers
from cosim.sites.site import Site
from cosim.studies.results.result import FORMAT, SUMMARY, summary_json, table_csv, write_folder
from cosim.studies.results.summary import versions
from cosim.studies.running.check import warn_of_oddities
from cosim.studies.running.prepared import static_source
from cosim.studies.running.run import as_site
from cosim.studies.survival.assumptions import assumptions, warn_of_optimism
from cosim.studies.survival.curve import survival_curve
from cosim.studies.survival.exposure import after_dispatch, needs_dispatch

_QUOTED_HOURS = (1, 2, 4, 8, 12, 24, 48, 72, 96, 168, 336)
_QUOTED_PROBABILITIES = (0.99, 0.95, 0.9, 0.5)


@dataclass
class SurvivalResult:
    summary: dict[str, Any]
    table: pd.DataFrame
    """`hours`, and the `probability` of carrying the critical load for all of them."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        from cosim.report.survival import survival_page

        files = {"survival.csv": table_csv(self.table), "report.html": survival_page(self.summary, self.table)}
        write_folder(Path(folder), files | {SUMMARY: summary_json(self.summary)})
        return Path(folder)


def survive(site: Site | str | os.PathLike[str], *, progress: Progress | None = None) -> SurvivalResult:
    """The probability of carrying the critical load for each duration, over outages that start at every step.

    Each starts from the state that the site's strategy leaves, on the load file or the building's baseline loads.
    """
    site = as_site(site)
    if chargers(site):
        raise InputError("An outage study has no rule for vehicles. Take [[ev_charging]] out of the site for it.")
    with collect_warnings() as warnings:
        warn_of_oddities(site)
        inputs = static_source(site.without_outages(), progress)[0](0)
        exposure, timeline = after_dispatch(inputs, progress), inputs.timeline
        warn_of_optimism(exposure)
        if (days := timeline.steps * timeline.step_hours / 24) < 364:
            warn(
                f"The period is shorter than a year, so the probabilities hold only for its loads and sun. "
                f"Outages that pass its end, after {days:.3g} days, go on from its start."
            )
        curve = survival_curve(exposure, site.resilience.longest_outage_hours, progress)
    probability = curve.probability
    quoted = sorted({*(hours for hours in _QUOTED_HOURS if hours < len(probability)), len(probability)})
    summary = {
        "format": FORMAT,
        "study": "survive",
        "name": site.name,
        "mode": "static",
        "strategy": site.control.strategy if needs_dispatch(exposure.site) else None,
        "period": {"start": f"{timeline.start:%Y-%m-%d}", "end": f"{timeline.index[-1]:%Y-%m-%d}", "days": days},
        "starts": exposure.steps,
        "step_minutes": timeline.step_minutes,
        "critical_kw": {"mean": float(exposure.critical_kw.mean()), "peak": float(exposure.critical_kw.max())},
        "longest_outage_hours": len(probability),
        "probability_by_hours": {str(hours): float(probability[hours - 1]) for hours in quoted},
        "hours_by_probability": {str(least): int((probability >= least).sum()) for least in _QUOTED_PROBABILITIES},
        "sampled_histories": curve.sampled_histories,
        "standard_error": float(curve.standard_error.max()),
        "assumptions": assumptions(exposure),
        "warnings": list(dict.fromkeys([*site.read_warnings, *warnings])),
        "site": site.with_defaults(),
        "versions": versions(),
    }
    table = pd.DataFrame({"hours": np.arange(len(probability)) + 1, "probability": probability.round(10)})
    return SurvivalResult(summary, table)
