"""The electricity that has no dimmer or switch, as the engine's meters show it."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pandas as pd

from cosim.errors import EngineFailed, muted, warn
from cosim.hosts.energyplus.buildings.building import END_USE_METERS, Building
from cosim.hosts.energyplus.buildings.runs import key_of, running
from cosim.hosts.energyplus.buildings.series import columns
from cosim.hosts.energyplus.buildings.switches import Switches
from cosim.hosts.energyplus.models.gains import LIGHTS, PLUGS
from cosim.hosts.energyplus.models.plugins import without_scripts
from cosim.hosts.energyplus.runtime.engine import Probe
from cosim.io.files import cache_folder, write_text
from cosim.sites.site import Period, Site

_TRACE, _TRACE_KW = 0.02, 0.01  # judgements: below these, what is left changes no figure that is quoted
_OFF_HOUR, _END_HOUR = 11, 13  # of the trial: a busy time, and long enough for what runs on a timer to stop
_MOST_NAMED = 4
_INDOORS = {LIGHTS: ("lights", "lights_kw"), PLUGS: ("plug loads", "plugs_kw")}


def warn_of_undimmed(building: Building, readings: pd.DataFrame) -> None:
    power_kw = columns(readings, "group", range(len(building.groups)), "power").sum(axis=0)
    for meter, (what, name) in _INDOORS.items() if building.site.flexible else ():
        share = power_kw @ [group.meter == meter for group in building.groups] / max(readings[name].sum(), 1e-9)
        if readings[name].any() and share < 1 - _TRACE:
            warn(f"Only {share:.0%} of the {what} on {meter} can be dimmed. `cosim check` names the rest.")


def warn_of_unshed(dark: pd.DataFrame) -> None:
    """`dark` has the steps in which all switches were off."""
    left_kw = {use: kw for use in END_USE_METERS if (kw := dark[f"meter {use}"].mean()) > _TRACE_KW}
    if left_kw:
        warn(
            f"In a grid outage the model still draws {sum(left_kw.values()):,.2f} kW with every switch "
            f"off, on the meters for {', '.join(left_kw)}. The plant must carry that too, or it counts as unserved. "
            "`cosim check` names the objects."
        )


def switch_trial(site: Site) -> Iterator[tuple[str, str]]:
    """Rows for `cosim check`, from one weekday on which all switches go off."""
    with muted():
        index = Building(site).timeline.index
        day = index[int(np.argmax(index.day_of_week < 5))].date()
        building = Building(site.changed(period=Period(start=day, end=day)))
    without_scripts(building.model)
    building.add_links()
    try:
        before_kw, after_kw, members = _trial(building)
    except EngineFailed as error:
        yield "Not known", f"the model fails with its loads off, so grid outages will too. {error.cause[:300]}"
        return
    if not (total_kw := sum(before_kw[use] for use in END_USE_METERS)):
        return
    left_kw = {use: kw for use in END_USE_METERS if (kw := after_kw[use]) > _TRACE_KW}
    when = f"{day:%a %Y-%m-%d}, with every switch off from {timedelta(hours=_OFF_HOUR)}"[:-3]
    yield "In a grid outage", f"{max(1 - sum(left_kw.values()) / total_kw, 0):.1%} of {total_kw:,.1f} kW, on {when}"
    yield "By curtailment", f"{before_kw['dimmed'] / total_kw:.1%}, in lights and plug loads, before their fractions"
    dimmed = {key.upper() for group in building.groups for _, key, _ in group.terms}
    for use, kw in left_kw.items():
        names = [f"{key} ({what})" for key, what in members.get(f"{use}:Electricity", []) if key.upper() not in dimmed]
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        yield (
            f"Stays on: {use}",
            f"{kw:,.2f} kW, from {'among ' * (len(names) > 1)}{', '.join(names[:_MOST_NAMED])}{more}",
        )


def _trial(building: Building) -> tuple[dict[str, float], dict[str, float], dict[str, list[list[str]]]]:
    """The power in the hour before the switches go off and in the last, and each meter's members."""
    hour = building.timeline.index.hour.to_numpy()
    plan = Switches(building).dark(hour >= _OFF_HOUR)
    probes = {use: building.meter(f"{use}:Electricity") for use in END_USE_METERS}
    probes["dimmed"] = Probe("end", tuple(term for group in building.groups for term in group.terms), required=False)
    place = cache_folder("switches") / f"{key_of(building, 'switches')}.json"
    with suppress(OSError, ValueError, TypeError):
        before_kw, after_kw, members = json.loads(place.read_bytes())
        return before_kw, after_kw, members
    with running(building, list(probes.values()), list(plan)) as session:
        rows = []
        for step in range(np.count_nonzero(hour < _END_HOUR)):
            if plan:
                session.write([values[step] for values in plan.values()])
            rows.append(session.read()[:-1])
        members = _members((session.folder / "eplusout.mtd").read_text(errors="replace"))
    by_hour = pd.DataFrame(rows, columns=list(probes)).groupby(hour[: len(rows)]).mean().to_dict("records")
    before_kw, after_kw = ({str(name): float(kw) for name, kw in by_hour[at].items()} for at in (_OFF_HOUR - 1, -1))
    with suppress(OSError):
        write_text(place, json.dumps([before_kw, after_kw, members]))
    return before_kw, after_kw, members


def _members(details: str) -> dict[str, list[list[str]]]:
    """From the engine's meter details: each meter's keys and variables."""
    meters = re.findall(r"For Meter=(.+?) \[.*\n((?: +\S.*\n)*)", details)
    return {
        name: [line.strip().removesuffix(" Electricity Energy").rsplit(":", 1) for line in body.splitlines()]
        for name, body in meters
    }
