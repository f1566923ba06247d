"""DER-CAM (Stadler et al. 2006): the best purchases from a catalogue, by a program on typical days."""

import math
from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import replace
from functools import cache, partial
from statistics import fmean
from typing import Any

import pandas as pd
from scipy.optimize import minimize_scalar

from cosim.dispatch.solving.solver import SolveError
from cosim.equipment.battery import Battery
from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.equipment.shapes.unit import Unit
from cosim.errors import InputError, RunError, warn
from cosim.hosts.inputs import prepare
from cosim.maths.quantities import Numbers
from cosim.sites.site import Site
from cosim.studies.results.finance import annuity
from cosim.studies.results.purchases import (
    emptied,
    on_its_tariff,
    purchases,
    revised,
    saved_by,
    warn_of_idle_incentives,
)
from cosim.studies.running.run import run_on
from cosim.studies.sizing.catalogue import Machine, read_catalogue
from cosim.studies.sizing.design import CriticalLoad, Design, Ladder, Point, adding, with_what_stays
from cosim.studies.sizing.ladders import catalogue_ladders, fits
from cosim.studies.sizing.options import Options
from cosim.studies.sizing.program import Purchases

_TUNED = 5  # a judgement: the alternatives whose other sizes are optimised, which is more than get dispatched
_AT_THE_END = 0.999  # of a range, after rounding
_NO_CAPS = {"cap_kg_per_month": None, "cap_kg_per_year": None}
_TANK_HOURS = 1.5  # a judgement: of the plant's heat, about what evens out one day's swings


class DerCam:
    """A point is the amount of each option, and last the battery's reserve for outages, in kWh beyond its amount."""

    def __init__(self, site: Site, loads: pd.DataFrame, reach: float = 1, lifted: Container[str] = ()) -> None:
        self._base = with_what_stays(site)
        offered = Options(site, read_catalogue(site.sizing.catalogue), loads, reach, lifted)
        self._options, self.left_out = (options := offered.all), offered.left_out
        self._assumptions = {each.name: each.describe() for each in options}
        warn_of_idle_incentives(site.economics, [each.entry(1) for each in options])
        self._machines = [at for at, each in enumerate(options) if each.is_machine]
        self._sized = [at for at in range(len(options)) if at not in self._machines]
        self._stores = [at for at, each in enumerate(options) if each.is_store]
        bare = revised(site, emptied).with_control(strategy="none", step_minutes=60, heat_balance="step")
        bare = bare.changed(tariff=bare.tariff.model_copy(update={"import_limit_kw": None}))  # it is run for its bill
        idle = run_on(prepare(bare, loads, "the year's loads")).summary
        self._baseline_cost, self._loads = idle["baseline_cost"]["total"], loads
        self._on_new_tariff = {} if self._base.generator_capacity_kw else saved_by(idle)
        self.nothing = Design(adding(self._base, []), (0.0,) * (len(options) + 1), {}, {}, self._assumptions)
        self._best_point = self.nothing.point
        self._use(self._base)
        if site.tariff.import_limit_kw is not None:
            self.nothing.over_limit_kwh = self._plain.over_limit_kwh(self._plain.present)

    def _use(self, site: Site) -> None:
        """Designs with no generator may be on other tariffs, which then need a program of their own."""
        self._program = self._plain = Purchases(site, self._loads, self._options)
        if ((plain := on_its_tariff(site)).tariff, plain.gas) != (site.tariff, site.gas):
            self._plain = Purchases(plain, self._loads, self._options)
        self.design, self._operated = cache(self._design), cache(lambda point: self._program_for(point).operate(point))

    def _program_for(self, point: Point) -> Purchases:
        return self._program if any(point[at] for at in self._machines) else self._plain

    def _at_work(self, point: Point) -> Point:
        """Without what is only for outages: the reserve, and machines beyond what the peak load can use."""
        amounts, counted = [*point[:-1], 0.0], Counter[int]()
        # Twins with heat recovery come last, and run first.
        for at in reversed(self._machines):
            option = self._options[at]
            amounts[at] = min(point[at], option.most - counted[id(option.offer)])
            counted[id(option.offer)] += round(amounts[at])
        return tuple(amounts)

    def _bought(self, point: Point) -> dict[int, Unit]:
        reserves_kwh = [point[-1] * (option.section == Battery.section) for option in self._options]
        each = enumerate(zip(self._options, point, reserves_kwh, strict=False))
        offers = ((point[at], self._options[at]) for at in self._machines)
        heat = [(n * each.entry(1).size * each.keys.get("heat_to_power", 0), each.offer) for n, each in offers if n]
        shares = [(kw, offer.cooling_thermal_factor) for kw, offer in heat if kw and isinstance(offer, Machine)]
        cop_share = fmean([share for _, share in shares], [kw for kw, _ in shares]) if shares else 1.0
        return {at: option.entry(amount, kwh, cop_share) for at, (option, amount, kwh) in each if amount or kwh}

    def site_at(self, point: Point) -> Site:
        return adding(self._base, list(self._bought(point).values()))

    def estimate(self, point: Point) -> Design:
        return self.design(point)

    def _design(self, point: Point) -> Design:
        if not any(point):
            return self.nothing
        program, site, values = self._program_for(point), self.site_at(point), self._operated(self._at_work(point))
        saved: dict[str, Numbers] = {
            key: cost.first_value(program.present) - cost.first_value(values) for key, cost in program.costs.items()
        }
        saved["carbon"] = program.later_carbon_costs(program.present) - program.later_carbon_costs(values)
        if any(point[at] for at in self._machines):
            before, after = (
                program.outage_loss.per_year(each.equipment.converters_on[ELECTRICITY], is_derated=True)
                for each in (self._base, site)
            )
            saved["demand"] -= after - before
            saved["standby"] = -program.reservation_per_kw * (
                site.generator_capacity_kw - self._base.generator_capacity_kw
            )
            saved |= {key: saved.get(key, 0.0) + amount for key, amount in self._on_new_tariff.items()}
        new, output_kwh = [entry for entry in site.entries if entry.size and not entry.owned], dict[str, float]()
        for at in self._bought(point):
            units = new.pop([entry.section for entry in new].index(self._options[at].section)).units()
            output_kwh |= {unit.key: program.outputs_kwh[at].first_value(values) / len(units) for unit in units}
        return Design(site, point, saved, output_kwh, self._assumptions, over_limit_kwh=program.over_limit_kwh(values))

    def best(self) -> Design:
        site, other_cost = self._base, -sum(self._on_new_tariff.values())
        try:
            self._best_point = (
                *self._program.point(self._program.best(other_cost, site.sizing.max_payback_years)),
                0.0,
            )
        except SolveError as error:
            if "infeasible" not in str(error):
                raise RunError(
                    f"Sizing failed: {error}. Raise control.time_limit_seconds, or allow fewer sizing.technologies."
                ) from None
        found = [self.design(self._best_point)]
        if found[0].npv < 0 and (capped := self._program.b.site.carbon) != (free := capped.model_copy(update=_NO_CAPS)):
            warn("Keeping the carbon cap would take a plant that loses money, so the design is sized without the cap.")
            self._use(site.changed(carbon=free))
            return self.best()
        if self._plain is not self._program:
            found.append(self._without_machines())
        if site.carbon.penalty_per_tonne:
            found.append(self._refined(found[0]))
        best = max([self.nothing, *found], key=lambda each: round(each.merit, 2))
        if not best.is_within_limits:
            raise InputError(
                f"{site.source}: no mix of the catalogue's whole units lies within sizing.limits, and keeps any "
                "sizing.max_payback_years. Widen them."
            )
        return best

    def _refined(self, design: Design) -> Design:
        """The program takes a penalty to fall on every tonne, so it may buy more than reaches the limit."""
        for at in (at for at in self._sized if design.point[at]):
            sized = partial(self._resized, design, at)
            found = minimize_scalar(
                lambda share, sized=sized: -max(sized(share).merit, -1e15), bounds=(0, 1), options={"xatol": 0.003}
            )
            design = max(design, sized(found.x), key=lambda each: each.merit)
        return design

    def _resized(self, design: Design, at: int, share: float) -> Design:
        return self.design(self._scaled(design.point, [at], share))

    def bounds(self, design: Design) -> dict[str, str]:
        found: dict[str, str] = {}
        for option in (each for each in self._options if each.bound is not None):
            amount = sum(n for n, each in zip(design.point, self._options, strict=False) if each.offer is option.offer)
            if amount >= _AT_THE_END * option.most:
                found[option.section] = option.bound or found.get(option.section, "")
        return found

    def _without_machines(self) -> Design:
        return self.design((*self._plain.point(self._plain.operate(self.nothing.point, self._sized)), 0.0))

    def _tuned(self, point: Point, free: list[int]) -> Point:
        """With the best amounts of some options. Where that is slow, it is left as it is."""
        program = self._program_for(point)
        if not free or not program.is_linear:
            return point
        best = program.point(program.operate(self._at_work(point), free))
        return _changed(point, {at: best[at] for at in free})

    def retuned(self, design: Design) -> Design:
        return self.design(self._tuned(design.point, [at for at in self._sized if at not in self._stores]))

    def ladders(self, point: Point, load: CriticalLoad, is_wide: bool = False) -> Iterator[Ladder]:
        return catalogue_ladders(self._options, point, load, is_wide)

    def alternatives(self, best: Design) -> list[Design]:
        """Other sets of machines. They come without stores, which are slow to dispatch and are tried on the leader."""
        others = [at for at in self._sized if at not in self._stores]
        start = self._scaled(best.point, self._stores, 0.0)
        found = sorted(map(self.design, dict.fromkeys([start, *self._other_machines(start)])), key=lambda d: -d.merit)
        found = [each for each in found if any(each.point[at] for at in self._machines)][:_TUNED]
        # Tuning does not see the limit on payback.
        tuned = [max(self.design(self._tuned(each.point, others)), each, key=lambda d: d.merit) for each in found]
        plain = self._without_machines() if any(best.point[at] for at in self._machines) else best
        return sorted([*tuned, plain], key=lambda each: -each.merit)

    def _other_machines(self, point: Point) -> Iterator[Point]:
        """A unit more or less, a unit swapped for its twin, and about the same capacity in any one machine."""
        sizes_kw = {at: self._options[at].entry(1).size for at in self._machines}
        total_kw = sum(point[at] * kw for at, kw in sizes_kw.items())
        for at, kw in sizes_kw.items():
            option = self._options[at]
            twins = [other for other in sizes_kw if other != at and self._options[other].offer is option.offer]
            moves: list[dict[int, float]] = [{at: point[at] + 1}, {at: point[at] - 1}]
            moves += [{at: point[at] + 1, twin: point[twin] - 1} for twin in twins]
            for count in (math.floor(total_kw / kw), math.ceil(total_kw / kw)):
                moves.append(dict.fromkeys(sizes_kw, 0.0) | {at: min(count, option.most)})
            for moved in (_changed(point, move) for move in moves):
                if min(moved) >= 0 and sum(moved[each] for each in (at, *twins)) <= option.most:
                    yield moved

    def neighbours(self, design: Design, step: float) -> list[Design]:
        point, points = design.point, []
        if not any(point[at] for at in self._stores):
            full = self._tuned(_changed(point, {at: self._best_point[at] for at in self._stores}), self._stores)
            points += [full, self._scaled(full, self._stores, math.exp(-step))]
        for at in (at for at in self._stores if not point[at] and self._options[at].entry(1).bus == HEAT):
            # Typical days have smoother heating loads than real ones, which hides what a tank is for.
            heat_kwh = min(design.site.heat_capacity_kw * _TANK_HOURS, self._options[at].most)
            points.append(_changed(point, {at: round(heat_kwh, 1)}))
        groups = [self._stores, *([at] for at in self._sized)]
        points += [
            self._scaled(point, group, factor) for group in groups for factor in (math.exp(-step), math.exp(step), 0)
        ]
        for at in (at for at in self._machines if point[at]):
            points += [_changed(point, {at: min(point[at] + more, self._options[at].most)}) for more in (-1, 1)]
        return [self.design(each) for each in dict.fromkeys(points) if fits(self._options, each)]

    def _scaled(self, point: Point, places: list[int], factor: float) -> Point:
        ranges = {
            at: (self._base.sizing.range_of(self._options[at].section)[0], self._options[at].most) for at in places
        }
        return _changed(
            point, {at: round(min(max(point[at] * factor, low), high), 1) for at, (low, high) in ranges.items()}
        )

    def details(self, design: Design) -> dict[str, Any]:
        """The paper's objective: the year's costs, and each purchase as a loan over its life."""
        rate = self._base.economics.discount_rate
        owning = sum(
            u.installed_cost / annuity(rate, u.life_years or 1) + u.fixed_om_per_year for u in purchases(design.site)
        )
        return {"annualised_cost": self._baseline_cost - design.savings + owning, "baseline_cost": self._baseline_cost}


def _changed(point: Point, amounts: dict[int, float]) -> Point:
    return tuple(amounts.get(at, amount) for at, amount in enumerate(point))


def size_dercam(site: Site, loads: pd.DataFrame) -> Design:
    method = DerCam(site, loads)
    return replace(best := method.best(), more=method.details(best))
