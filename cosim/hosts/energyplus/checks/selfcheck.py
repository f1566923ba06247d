"""A closed-loop run against its baseline. The plant may change where energy comes from, not what the building gets."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.errors import warn
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import SETPOINT_TOLERANCE_K, columns
from cosim.hosts.energyplus.checks.chillers import obeyed
from cosim.hosts.energyplus.checks.commands import acted
from cosim.hosts.energyplus.checks.effects import hours_since
from cosim.hosts.energyplus.chillers.staging import RISE
from cosim.hosts.energyplus.existing.heat import overheating_kwh, unneeded_kwh
from cosim.hosts.energyplus.plant.plantcheck import Comparison, efficiencies, unmet_kwh
from cosim.plant.fuels import label

# The tolerances lie above what sound runs of the public models in the benchmarks show.
_METER_TOLERANCE = 1e-4
_DELIVERY_TOLERANCE = 0.03
_DRYING_PER_KWH_FROZEN = 0.5  # a judgement: the small office took 0.35 when it made ice by day
_TRACE_KWH = 1.0
_TEMPERATURE_TOLERANCE_K = 0.3
_UNMET_TOLERANCE = 0.02
"""Of the run's hours, and at least one hour."""
_COOLING_PER_KWH_SHED = 10
"""Raised setpoints are booked by the electricity that they save. No plant gets more cooling than this from a kWh."""
_MEMORY_HOURS = 48
"""How long a heavy building feels a change in its gains."""
_OUTAGE_MEMORY_HOURS = 168
"""How long it feels an outage, which moves its structure by many degrees."""
_LOAD_PER_K = 0.5
"""The share by which a degree of setpoint may change a loop's load. Reheat in summer changes the most."""
_SHIFTED_PER_K = 0.03
"""And the share of all loops' load that it may shift to one that had next to none."""
_LOAD_PER_RESET_K = 0.05
"""The share of all loops' load that a degree of warmer chilled water may spare them, in moisture and in reheat."""
_DIMMING_K = 1.0
"""How far dimming, or making load up, may move a zone that no thermostat is holding."""


class SelfCheck:
    def __init__(
        self, building: Building, baseline: Baseline, readings: pd.DataFrame, timeseries: pd.DataFrame
    ) -> None:
        self._building, self._baseline, self._readings, self._timeseries = building, baseline, readings, timeseries
        self._hours = building.timeline.step_hours
        flexed = timeseries.reindex(columns=["curtailed_kw", "deferred_kw", "made_up_kw"], fill_value=0.0)
        self._flexed_kwh = float(flexed.to_numpy().sum() * self._hours)
        offsets_k = timeseries.reindex(columns=["cooling_offset_c", "heating_offset_c"], fill_value=0.0).abs()
        self._is_flexed = (
            hours_since((flexed.any(axis=1) | offsets_k.any(axis=1)).to_numpy(), self._hours) <= _MEMORY_HOURS
        )
        is_down = building.site.resilience.is_down(building.timeline)
        # What stays on in an outage changes the building by any amount, so those days are not compared.
        self._is_calm = hours_since(is_down, self._hours) > _OUTAGE_MEMORY_HOURS
        self._rise_k = max((measure.cooling_setpoint_rise_c for measure in building.site.measures), default=0.0)
        self._moved_k = float(offsets_k.to_numpy().max())
        self._reset_k = float(readings[RISE].max()) if RISE in readings else 0.0
        staged = [n for n, loop in enumerate(baseline.loops) if loop.kind == "cooling"]
        staged *= bool(building.chillers or baseline.fits.tanks)
        self._relieved_kw = columns(baseline.readings, "loop", staged, "unmet").clip(0).sum(axis=1)
        """What the model's own scheme left unmet, and staging or a tank may meet."""
        gains = [f"{own.key} gains" for own in building.existing]
        self._moved_gains_kwh = float((readings[gains] - baseline.readings[gains]).abs().to_numpy().sum() * self._hours)

    def summary(self, folder: Path | None, is_overridden: bool) -> dict[str, Any]:
        """Warns of each failure. Without `folder`, the engine's meter file is not compared.

        `is_overridden`: a controller drove the building itself, which explains any change.
        """
        commands = acted(self._building, self._baseline, self._readings, self._is_calm)
        of_building = [*commands, *self._deliveries(), *self._temperatures(), *self._unmet_hours()]
        found = [
            *(self._meters(folder) if folder else ()),
            *obeyed(self._building, self._baseline.readings, self._readings),
            *(Comparison(c.name, c.value, c.expected, c.unit) if is_overridden else c for c in of_building),
            *efficiencies(self._baseline.loops, self._baseline.readings, self._hours),
        ]
        for comparison in found:
            if comparison.problem:
                warn(comparison.problem)
        return {"passed": not any(each.problem for each in found), "comparisons": [each.as_data() for each in found]}

    def _meters(self, folder: Path) -> Iterator[Comparison]:
        totals_kwh = meter_totals_kwh(folder)
        for name, own in self._baseline.billed_meters().items():
            kw, what = self._timeseries[f"{name}_kw"], "electricity" if name == "grid" else label(name)
            if name == "grid" and self._building.has_outages:  # the engine's grid never fails
                kw = kw.where(self._timeseries["grid_available"] > 0, self._timeseries["grid_meter_kw"])
            ours, theirs = float(kw.sum() * self._hours), sum(totals_kwh.get(meter.upper(), 0.0) for meter in own)
            is_off = abs(ours - theirs) > _METER_TOLERANCE * kw.abs().sum() * self._hours + 1e-6
            problem = (
                f"Self-check: the run booked {ours:,.1f} kWh of {what}, but EnergyPlus's own meter shows "
                f"{theirs:,.1f} kWh. Do not quote this run."
            )
            yield Comparison(f"Metered {what}", ours, theirs, "kWh", problem * bool(is_off))

    def _deliveries(self) -> Iterator[Comparison]:
        usual, loops = self._baseline.readings, self._baseline.loops
        all_kwh = float(
            np.abs(columns(usual, "loop", range(len(loops)), "taken")[self._is_calm].sum(axis=0)).sum() * self._hours
        )
        for kind, what in ("heating", "heat"), ("cooling", "cooling"):
            if not (numbers := [number for number, loop in enumerate(loops) if loop.kind == kind]):
                continue
            got, before = (
                float(columns(each, "loop", numbers, "taken")[self._is_calm].sum() * self._hours)
                for each in (self._readings, usual)
            )
            allowed = _DELIVERY_TOLERANCE * abs(before) + _TRACE_KWH
            # Gains that are shed or moved are heat that the plant must make up, or need not remove.
            allowed += self._flexed_kwh * (_COOLING_PER_KWH_SHED if self._rise_k else 1)
            allowed += self._moved_gains_kwh + self._moved_k * (_LOAD_PER_K * abs(before) + _SHIFTED_PER_K * all_kwh)
            allowed += self._reset_k * _LOAD_PER_RESET_K * all_kwh
            # A plant that fell short is helped out.
            helped = sum(unmet_kwh(usual, number, self._hours) for number in numbers)
            helped += float(self._relieved_kw.sum() * self._hours) * (kind == "heating")  # colder air is reheated more
            # Brine that is cold enough for ice dries the air more, and the loop's own water is cooled with it.
            for key in (key for key, fit in self._baseline.fits.tanks.items() if fit.scheme.own.is_ice):
                helped += (
                    _DRYING_PER_KWH_FROZEN
                    * float(self._readings[f"{key} charge"].sum() * self._hours)
                    * (kind == "cooling")
                )
            problem = (
                f"Self-check: the building got {got:,.0f} kWh of {what} from its loops, against {before:,.0f} kWh in "
                f"the baseline, and dispatch does not explain that. "
                f"Savings are too {'high' if got < before else 'low'}. Look for controls that react to the equipment."
            )
            # An existing generator may take a loop above its setpoint, in either run, and taps then draw more heat.
            heated = [number for number in numbers if number in self._baseline.fits.heated_loops]
            spared = sum(unneeded_kwh(usual, self._baseline.idle, number, self._hours) for number in heated)
            helped += sum(overheating_kwh(self._readings, number, self._hours) for number in heated)
            is_off = not -allowed - spared <= got - before <= allowed + helped
            when = "" if self._is_calm.all() else ", apart from grid outages and the week after each"
            yield Comparison(f"{what.capitalize()} delivered{when}", got, before, "kWh", problem * is_off)

    def _daily(self, values: FloatArray) -> FloatArray:
        return pd.DataFrame(values, self._timeseries.index).resample("D").mean().to_numpy()

    def _temperatures(self) -> Iterator[Comparison]:
        """Daily means, since thermostats that cycle do not keep step with the baseline's."""
        # A zone that houses an existing unit warms and cools with its losses.
        housing = {own.zone.upper() for own in self._building.existing}
        if not (zones := [zone for zone in self._building.zones.names if zone not in housing]):
            return
        run_c, usual_c = (
            columns(each, "zone", zones, "temperature") for each in (self._readings, self._baseline.readings)
        )
        run_c, usual_c, nearer_k = (
            self._daily(run_c),
            self._daily(usual_c),
            self._nearer_setpoints_k(zones, run_c, usual_c),
        )
        allowed_k = _TEMPERATURE_TOLERANCE_K + (_DIMMING_K + self._rise_k + self._moved_k) * (
            self._daily(self._is_flexed * 1.0) > 0
        )
        excess_k = np.abs(run_c - usual_c) - allowed_k - nearer_k
        excess_k[self._daily(~self._is_calm * 1.0).ravel() > 0] = -np.inf
        was_short = hours_since(self._relieved_kw > _TRACE_KWH, self._hours) <= _MEMORY_HOURS
        excess_k[(self._daily(was_short * 1.0) > 0) & (run_c < usual_c)] = -np.inf
        day, zone = np.unravel_index(excess_k.argmax(), excess_k.shape)
        now_c, before_c, name = run_c[day, zone], usual_c[day, zone], self._building.zones.names[zones[zone]]
        when = self._timeseries.index[0] + pd.Timedelta(days=int(day))
        problem = (
            f"Self-check: zone {name} was {abs(now_c - before_c):.1f} K {'warmer' if now_c > before_c else 'colder'} "
            f"than in the baseline over {when:%d %B %Y}, and dispatch does not explain that. "
            "Savings may come from lost comfort."
        )
        is_off = bool(excess_k.max() > 0)
        yield Comparison(f"Daily mean temperature of {name}", float(now_c), float(before_c), "°C", problem * is_off)

    def _nearer_setpoints_k(self, zones: list[str], run_c: FloatArray, usual_c: FloatArray) -> FloatArray:
        """[day, 1]: the most by which a zone that the baseline's plant left too cold or too warm was helped."""
        low_c, high_c = self._baseline.setpoints_c(zones)
        run_k, usual_k = (np.nan_to_num(np.fmax(low_c - each, each - high_c)).clip(0) for each in (run_c, usual_c))
        return np.asarray(self._daily(usual_k - run_k).clip(0).max(axis=1, keepdims=True))

    def _unmet_hours(self) -> Iterator[Comparison]:
        allowed_hours = max(_UNMET_TOLERANCE * len(self._timeseries) * self._hours, 1)
        for side, word in ("below", "cold"), ("above", "warm"):
            run_k, usual_k = (
                self._timeseries[f"{each}occupied_{side}_setpoint_k"].to_numpy() for each in ("", "baseline_")
            )
            hours, before = (float((each > SETPOINT_TOLERANCE_K).sum() * self._hours) for each in (run_k, usual_k))
            # A zone that sits on the tolerance crosses it at the least change.
            is_worse = (run_k > SETPOINT_TOLERANCE_K) & (run_k > usual_k + SETPOINT_TOLERANCE_K) & ~self._is_flexed
            is_worse &= self._is_calm
            problem = (
                f"Self-check: some occupied zone was too {word} for {hours:,.1f} hours, against {before:,.1f} in the "
                "baseline, and dispatch does not explain that. Savings may come from lost comfort."
            )
            is_off = min(hours - before, is_worse.sum() * self._hours) > allowed_hours
            yield Comparison(f"Occupied hours {side} setpoint", hours, before, "h", problem * bool(is_off))


def meter_totals_kwh(folder: Path) -> dict[str, float]:
    """The last run-period total of each meter in the engine's `.mtr` file, by its name in capitals."""
    names: dict[str, str] = {}
    totals_kwh: dict[str, float] = {}
    if not (folder / "eplusout.mtr").is_file():
        return totals_kwh  # the model has none of the meters
    with (folder / "eplusout.mtr").open(errors="replace") as lines:
        for line in lines:
            if line.startswith("End of Data Dictionary"):
                break
            if found := re.match(r"(\d+),\d+,(?!Cumulative)(.+?) \[J\] !RunPeriod", line):
                names[found[1]] = found[2].upper()
        for line in lines:
            code, _, values = line.partition(",")
            if code in names:
                totals_kwh[names[code]] = float(values.partition(",")[0]) / 3.6e6
    return totals_kwh
