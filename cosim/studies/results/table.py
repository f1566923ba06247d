"""The result of a study of many runs: a table, and its folder."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cosim.studies.results.result import SUMMARY, summary_json, table_csv, timeseries_csv, write_folder

_FIGURES = (
    "peak_kw",
    "baseline_peak_kw",
    "emissions_kg",
    "baseline_emissions_kg",
    "grid_kwh",
    "gas_kwh",
    "generator_kwh",
    "curtailed_kwh",
    "outage_hours",
)
COLUMNS = ("total_cost", "savings", "baseline_cost", *_FIGURES, "fallbacks", "missed_limits")


def figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """A run's row."""
    row = {
        "total_cost": summary["cost"]["total"],
        "savings": summary["savings"],
        "baseline_cost": summary["baseline_cost"]["total"],
        **{name: summary[name] for name in _FIGURES},
        "fallbacks": summary["solver"]["fallbacks"],
        "missed_limits": len(summary["missed_limits"]),
    }
    if "savings_without_outages" in summary:
        row |= {"savings_without_outages": summary["savings_without_outages"]}
        row |= {"unserved_kwh": summary["resilience"]["unserved_kwh"]}
    comfort = (("comfort", f"occupied_hours_{side}_setpoint") for side in ("above", "below"))
    for section, name in *comfort, ("economics", "capital_cost"), ("economics", "npv"):
        if summary.get(section):
            row[name] = summary[section][name]
    return row


@dataclass
class StudyResult:
    summary: dict[str, Any]
    table: pd.DataFrame
    """A row a strategy, or a row a case."""
    timeseries: dict[tuple[str, int], pd.DataFrame] = field(default_factory=dict)
    """By strategy and draw, where a comparison was asked to keep them."""

    def save(self, folder: str | os.PathLike[str]) -> Path:
        from cosim.report.studies import compare_page, sweep_page

        kind = self.summary["study"]
        page = (compare_page if kind == "compare" else sweep_page)(self.summary, self.table)
        names = {name: re.sub(r"[^\w-]", "_", name) for name, _ in self.timeseries}
        files = {
            f"timeseries/{names[name]}-{n + 1}.csv": timeseries_csv(each) for (name, n), each in self.timeseries.items()
        }
        files |= {f"{kind}.csv": table_csv(self.table), "report.html": page, SUMMARY: summary_json(self.summary)}
        write_folder(Path(folder), files)
        return Path(folder)
