"""Each zone's conditions in a grid outage and the day after it, while it has people."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import columns
from cosim.hosts.energyplus.checks.effects import heat_index_c, judged_zones

_MOST_CHARTED = 8  # as many lines as the palette tells apart
_OFF_SCALE_C = 1000  # added to the air's temperature, to rank a zone above any that has a heat index


def zone_table(building: Building, baseline: Baseline, readings: pd.DataFrame) -> pd.DataFrame:
    """A row for each outage, case and zone."""
    zones, timeline, resilience = list(building.zones.names), building.timeline, building.site.resilience
    is_judged, has_people = judged_zones(building, baseline), columns(baseline.readings, "zone", zones, "people") > 0
    is_counted = has_people | (is_judged & ~has_people.any(axis=0))  # such as a critical server room

    def figures(own: pd.DataFrame, steps: slice) -> Iterator[dict[str, Any]]:
        air_c, humidity = (columns(own[steps], "zone", zones, name).T for name in ("temperature", "humidity"))
        for place, zone in enumerate(zones):
            when = is_counted[steps, place]
            zone_c, percent = air_c[place, when], humidity[place, when]
            felt_c = np.nan_to_num(index_c := heat_index_c(zone_c, percent)) + np.isnan(index_c) * (
                _OFF_SCALE_C + zone_c
            )
            worst = felt_c.argsort()[-1:]
            yield {
                "zone": building.zones.names[zone],
                "is_judged": bool(is_judged[place]),
                "occupied_hours": when.sum() * timeline.step_hours,
                "highest_heat_index_c": next(iter(index_c[worst]), np.nan),
                "heat_index_off_scale": bool(np.isnan(index_c).any()),
                "hottest_air_c": next(iter(zone_c[worst]), np.nan),
                "hottest_humidity_percent": next(iter(percent[worst]), np.nan),
                "hours_above_heat_index": (felt_c > resilience.heat_index_limit_c).sum() * timeline.step_hours,
                "lowest_indoor_c": min(zone_c, default=np.nan),
                "hours_below_cold_limit": (zone_c < resilience.cold_limit_c).sum() * timeline.step_hours,
                "highest_at_any_hour_c": air_c[place].max(),
                "lowest_at_any_hour_c": air_c[place].min(),
            }

    rows = (
        {"outage_start": timeline.index[start].isoformat(), "case": case, **row}
        for start, _, end in resilience.spans(timeline)
        for case, own in (("run", readings), ("baseline", baseline.readings))
        for row in figures(own, slice(start, end))
    )
    return pd.DataFrame(rows).round(6)


def _ranked(building: Building, rows: pd.DataFrame) -> pd.DataFrame:
    """With the most by which each was beyond a limit, or the least by which it was within both."""
    resilience = building.site.resilience
    felt_c = rows["highest_heat_index_c"].fillna(_OFF_SCALE_C + rows["hottest_air_c"])
    beyond_k = np.maximum(felt_c - resilience.heat_index_limit_c, resilience.cold_limit_c - rows["lowest_indoor_c"])
    return rows.assign(felt_c=felt_c, beyond_k=beyond_k).sort_values(["is_judged", "beyond_k"], ascending=False)


def worst_figures(building: Building, table: pd.DataFrame, start: str) -> dict[str, Any]:
    """For an outage's entry in the summary. Each figure is that of the judged zone in which it is worst."""
    found: dict[str, Any] = {}
    for case, prefix in ("run", ""), ("baseline", "baseline_"):
        rows = _ranked(building, table[(table["outage_start"] == start) & (table["case"] == case)])
        rows = rows[rows["is_judged"]]
        hottest, coldest = (
            rows.sort_values(name, ascending=name != "felt_c").to_dict("records")[0]
            for name in ("felt_c", "lowest_indoor_c")
        )
        own: dict[str, Any] = {
            name: float(rows[name].max()) for name in ("hours_above_heat_index", "hours_below_cold_limit")
        }
        names = "highest_heat_index_c", "heat_index_off_scale", "hottest_air_c", "hottest_humidity_percent"
        own |= {name: hottest[name] for name in names} | {"lowest_indoor_c": coldest["lowest_indoor_c"]}
        zones = {"worst_zone": rows["zone"].iloc[0], "hottest_zone": hottest["zone"], "coldest_zone": coldest["zone"]}
        own |= zones if rows["occupied_hours"].any() else dict.fromkeys(zones)
        found |= {prefix + name: None if pd.isna(value) else value for name, value in own.items()}
    return found


def charted_columns(building: Building, table: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
    """The air temperatures of the worst zones, for the timeseries. Up to half are not among the critical ones."""
    ranked = _ranked(building, table[table["case"] == "run"]).drop_duplicates("zone")
    judged, others = (list(ranked["zone"][ranked["is_judged"] == each]) for each in (True, False))
    others = others[: _MOST_CHARTED // 2] if building.critical_zones else []
    names = judged[: _MOST_CHARTED - len(others)] + others
    return pd.DataFrame({f"zone_air_{name}_c": readings[f"zone {name.upper()} temperature"] for name in names})
