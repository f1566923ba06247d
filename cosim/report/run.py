"""The report of one run."""

from collections.abc import Mapping
from typing import Any

import jinja2
import pandas as pd
import plotly.graph_objects as go


def run_page(summary: Mapping[str, Any], timeseries: pd.DataFrame, bills: pd.DataFrame) -> str:
    hourly = timeseries.resample("h").max()
    names = {"baseline_grid_kw": "Baseline import", "grid_kw": "Import", "generator_kw": "Generator"}
    figure = go.Figure([go.Scatter(x=hourly.index, y=hourly[key], name=name) for key, name in names.items()])
    figure.update_layout(template="simple_white", yaxis_title="Highest in the hour (kW)")
    costs = bills.pivot_table("cost", ["month", "case"], "category", "sum", fill_value=0)
    pages = jinja2.Environment(loader=jinja2.PackageLoader("cosim.report"), autoescape=True)
    return pages.get_template("run.html").render(s=summary, chart=figure.to_html(full_html=False), costs=costs)
