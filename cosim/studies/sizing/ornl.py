"""Hudson 2005: the generator and absorption capacities with the highest after-tax NPV, and his tables of results."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.control.operate import hourly_cost
from cosim.equipment.shapes.base import COOLING, ELECTRICITY
from cosim.hosts.record import Progress
from cosim.plant.fuels import GAS
from cosim.sites.site import Site
from cosim.studies.results.finance import by_stream, stream_levels
from cosim.studies.results.purchases import purchases, warn_of_idle_incentives
from cosim.studies.sizing.appraiser import SECTIONS
from cosim.studies.sizing.appraiser import Appraiser as Appraiser
from cosim.studies.sizing.catalogue import MOST_UNITS
from cosim.studies.sizing.design import CriticalLoad, Design, Ladder, Point
from cosim.system.ledgers import om_cost

# Judgements: a map in steps of 5% and 10%, whose best few local optima are refined to about 0.1% of the range.
_GRID, _STARTS, _HALVINGS = (21, 11), 4, 6
_ROUGH_HALVINGS = 2  # for alternatives, which dispatch refines
_MOST_SPARE_UNITS = 3
_MOST_UNIT_PEAKS = 2  # a unit's rating over the critical peak, which leaves room for derating

Capacities = tuple[float, float]
Objective = Callable[[float, float], float]


class Ornl:
    """A point is the two capacities, and the number of units where an outage takes more than the site's."""

    def __init__(self, site: Site, loads: pd.DataFrame, progress: Progress | None = None, reach: float = 1) -> None:
        self._appraiser = appraiser = Appraiser(site, loads)
        self.left_out = appraiser.left_out
        self.nothing, self._sizing = appraiser.estimate(0.0, 0.0), site.sizing
        warn_of_idle_incentives(site.economics, appraiser.design(1, 1).equipment.units)
        # The map ends at the peak load, unless a best size there has shown that exports pay.
        usable_kw = appraiser.peak_kw + site.tariff.max_export_kw
        generator_kw = min(usable_kw, appraiser.peak_kw * reach)
        self._least, stated = np.array([site.sizing.range_of(section) for section in SECTIONS]).T
        most = np.array([generator_kw, appraiser.most_absorption_kw(generator_kw)])
        self._most = np.clip(most, self._least, stated) * [site.sizing.considers(section) for section in SECTIONS]
        self._may_widen = 0 < self._most[0] < min(usable_kw, stated[0])
        self._generator_kw, self._absorption_kw = (
            np.unique(np.linspace(low, high, count).round(1)).tolist()
            for low, high, count in zip(self._least, self._most, _GRID, strict=True)
        )
        for row, cooling_kw in enumerate(self._absorption_kw):
            for kw in self._generator_kw:
                appraiser.estimate(kw, cooling_kw)
            if progress:
                progress("Sizing", row / len(self._absorption_kw))

    def _map(self, npv: Objective) -> FloatArray:
        return np.array([[npv(kw, cooling_kw) for kw in self._generator_kw] for cooling_kw in self._absorption_kw])

    def _hilltops(self, npv: Objective, halvings: int) -> list[Capacities]:
        """Climbs from the best local maxima of the map, so that no single one traps the search. The best is first."""
        grid, generator_kw = self._map(npv), self._generator_kw
        padded = np.pad(grid, 1, constant_values=-np.inf)
        nearby = np.lib.stride_tricks.sliding_window_view(padded, (3, 3)).max(axis=(2, 3))
        maxima = sorted(((grid[r, c], r, c) for r, c in np.argwhere(grid >= nearby) if grid[r, c]), reverse=True)
        starts = [(generator_kw[c], self._absorption_kw[r]) for _, r, c in maxima[:_STARTS]]
        starts += [(generator_kw[min(max(int(grid[0].argmax()), 1), len(generator_kw) - 1)], self._absorption_kw[0])]
        tops = dict.fromkeys(self._climb(npv, start, halvings) for start in dict.fromkeys(starts))
        return sorted(tops, key=lambda point: -npv(*point))

    def _climb(self, npv: Objective, point: Capacities, halvings: int) -> Capacities:
        """A pattern search, diagonals included, since the ridge runs across both capacities."""
        steps = self._most / (np.array(_GRID) - 1)
        for _ in range(halvings):
            steps, before = steps / 2, None
            while before != point:
                moves = (self._within(point + steps * np.array(way)) for way in product((0, -1, 1), repeat=2))
                before, point = point, max(moves, key=lambda each: npv(*each))
        return point

    def _within(self, point: FloatArray) -> Capacities:
        generator_kw, absorption_kw = np.clip(point, self._least, self._most).round(1).tolist()
        return generator_kw, absorption_kw

    def best(self) -> Design:
        estimate = self._appraiser.estimate
        top = estimate(*self._hilltops(lambda *point: estimate(*point).merit, _HALVINGS)[0])
        return top if top.merit > self.nothing.merit else self.nothing

    def bounds(self, design: Design) -> dict[str, str]:
        return {SECTIONS[0]: ""} if self._may_widen and design.point[0] >= self._most[0] - 0.1 else {}

    def alternatives(self, best: Design) -> list[Design]:
        """The best if outages take back demand savings, the method's own, and the other hilltops."""
        appraiser = self._appraiser

        @cache
        def loss(generator_kw: float) -> float:
            return appraiser.outage_loss.per_year(appraiser.design(generator_kw, 0).units)

        @cache
        def merit(generator_kw: float, absorption_kw: float) -> float:
            design = appraiser.estimate(generator_kw, absorption_kw)
            saved = design.saved | {"demand": design.saved.get("demand", 0) - loss(generator_kw) + loss(0.0)}
            return replace(design, saved=saved).merit

        first, *others = self._hilltops(merit, _ROUGH_HALVINGS)
        return [best, *(appraiser.estimate(*point) for point in (first, *others))]

    def neighbours(self, design: Design, step: float) -> list[Design]:
        """A generator's NPV falls off about four times as fast as a chiller's, so its steps are half as long."""
        up = math.exp(step / 2)
        factors = (1 / up, 1 / up), (up, up), (1, 0), (1, up**-2), (1, up**2)
        capacities, units = design.point[:2], design.point[2:]
        # Spare capacity for an outage may lie beyond the peak load.
        most = np.maximum(self._most, capacities)
        points = (np.clip(np.multiply(capacities, each), self._least, most).round(1).tolist() for each in factors)
        return [self.estimate((*point, *units)) for point in points]

    def site_at(self, point: Point) -> Site:
        return self._appraiser.design(*point)

    def estimate(self, point: Point) -> Design:
        return self._appraiser.estimate(*point)

    def ladders(self, point: Point, load: CriticalLoad, is_wide: bool = False) -> Iterator[Ladder]:
        """Larger generators. Small units cost no more a kW here, so there are more of them only where it takes that."""
        usual, low_kw = self._appraiser.units, math.floor(point[0])
        own = round(point[2]) if point[2:] else usual
        spares = _MOST_SPARE_UNITS if is_wide and not self._sizing.units else 0
        for count in range(own, min(own + spares, MOST_UNITS) + 1):
            high_kw = max(math.ceil(load.peak_kw * _MOST_UNIT_PEAKS * count), low_kw)
            start, end = ((kw, point[1], *[count] * (count != usual)) for kw in (low_kw, high_kw))
            yield Ladder(start, end, high_kw - low_kw, is_last_resort=count > own)

    def retuned(self, design: Design) -> Design:
        generator_kw, absorption_kw, *units = design.point
        each = (self.estimate((generator_kw, kw, *units)) for kw in (absorption_kw, *self._absorption_kw))
        return max(each, key=lambda found: found.merit)

    def details(self, design: Design) -> dict[str, Any]:
        appraiser, hourly = self._appraiser, self.hourly(design)
        running = (hourly[["generator_kw", "absorption_cooling_kw"]] > 0).groupby(pd.DatetimeIndex(hourly.index).hour)
        axes = {"generator_kw": self._generator_kw, "absorption_kw": self._absorption_kw}
        return {
            "map": axes | {"npv": self._map(appraiser.npv).round().tolist()},
            "days_running_by_hour": dict(
                zip(("generator", "absorption_chiller"), running.sum().to_numpy().T.tolist(), strict=True)
            ),
            "levelised": appraiser.levels,
            "evaluated": [
                each.model_dump() | {"npv": appraiser.npv(each.generator_kw, each.absorption_kw)}
                for each in self._sizing.evaluate
            ],
            "results": figure_10(appraiser, design, hourly, self.best()),
        }

    def hourly(self, design: Design) -> pd.DataFrame:
        return hourly_detail(self._appraiser, design)


def hourly_detail(appraiser: Appraiser, design: Design) -> pd.DataFrame:
    at, flows = appraiser.operation(design.site)
    present = appraiser.operation(appraiser.design(0, 0))[1]
    price, gas_price = appraiser.prices
    columns = {
        "electric_kw": at.electric_kw,
        "heating_kw": at.heating_kw,
        "cooling_kw": at.cooling_kw,
        "generator_kw": flows.made_kw(ELECTRICITY),
        "generator_fuel_kw": flows.fuel_kw(*at.site.equipment.converters_on[ELECTRICITY]),
        "recovered_heat_kw": flows.heating_kw,
        "absorption_cooling_kw": flows.net_kw(COOLING),
        "grid_kw": flows.import_kw,
        "gas_kw": flows.gas_kw,
        "baseline_grid_kw": present.import_kw,
        "baseline_gas_kw": present.gas_kw,
        "marginal_price_per_kwh": price,
        "marginal_gas_price_per_kwh": gas_price,
        "energy_cost": hourly_cost(at, flows, price, gas_price),
        "baseline_energy_cost": hourly_cost(*appraiser.operation(appraiser.design(0, 0)), price, gas_price),
    }
    return pd.DataFrame(columns, appraiser.inputs.timeline.index.rename("timestamp"), dtype=float)


def figure_10(appraiser: Appraiser, design: Design, hourly: pd.DataFrame, optimum: Design) -> dict[str, Any]:
    """The generators' fuel bears its share of each fuel's bill."""
    economics, total = design.site.economics, hourly.sum()
    levels, costs = stream_levels(economics), {}
    for name, site in ("with_chp", design.site), ("no_chp", appraiser.design(0, 0)):
        at, flows = appraiser.operation(site)
        streams = {key: cost * levels[key] for key, cost in by_stream(appraiser.costs(at, flows)).items()}
        burnt = {fuel: float(np.sum(flows.drawn_kw(fuel))) for fuel in (GAS, *at.site.other_fuels)}
        fuel = streams["gas"] * burnt.pop(GAS) / max(float(np.sum(flows.gas_kw)), 1e-9)
        fuel += sum(kwh * at.site.other_fuels[each].per_kwh for each, kwh in burnt.items()) * levels["fuel"]
        fixed_om = sum(unit.fixed_om_per_year for unit in purchases(site)) * levels["upkeep"]
        system = fuel + float(np.sum(om_cost(flows, at))) * levels["upkeep"] + fixed_om
        whole = sum(streams.values()) + fixed_om
        other = whole - system - streams["electricity"]
        costs[name] = {"chp_system": system, "electricity": streams["electricity"], "other_fuel": other, "total": whole}
    return {
        "demands": {
            name: {"annual_kwh": float(kw.sum()), "maximum_kw": float(kw.max()), "minimum_kw": float(kw.min())}
            for name, kw in ((name, hourly[f"{name}_kw"]) for name in ("electric", "heating", "cooling"))
        },
        "generator_hours": int((hourly["generator_kw"] > 0).sum()),
        **{f"{name}h": float(total[name]) for name in ("generator_kw", "recovered_heat_kw", "absorption_cooling_kw")},
        "annual_costs": costs,
        "savings_after_tax": (costs["no_chp"]["total"] - costs["with_chp"]["total"]) * (1 - economics.tax_rate),
        "npv": design.npv,
        "optimum": {"generator_kw": optimum.point[0], "absorption_kw": optimum.point[1], "npv": optimum.npv},
    }


def size_ornl(site: Site, loads: pd.DataFrame, progress: Progress | None = None) -> Design:
    method = Ornl(site, loads, progress)
    return replace(best := method.best(), more=method.details(best))
