"""A timeseries keeps every balance and limit, or lists the limit as missed. Only the site's keys come from cosim."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest

import cosim


def stretches(on):
    """(is on, first step, steps) for each stretch."""
    first = 0
    for is_on, steps in groupby(on):
        yield is_on, first, (count := len(list(steps)))
        first += count


class Check:
    def __init__(self, site, result, draw):
        self.site, self.t, self.summary = site, result.timeseries.join(draw.loads["outdoor_c"]), result.summary
        self.hours, self.slack = self.summary["period"]["step_minutes"] / 60, 2e-3 * max(draw.k, 0.05)
        self.missed = {each["limit"] for each in self.summary["missed_limits"]}
        self.on_grid = self.t.get("grid_available", pd.Series(1, self.t.index)) > 0

    def all(self):
        assert self.summary["solver"]["fallbacks"] == 0
        assert np.isfinite(self.t).all().all()
        for check in self.electricity, self.heat, self.cooling, self.gas, self.grid, self.battery_rules:
            check()
        for unit in self.site.equipment.units:
            if not unit.runs_with:
                self.service(unit)
        for unit in self.site.generator:
            self.generator(unit)
        for store in self.site.stores.values():
            self.store(store)
        for measure in self.site.curtailment:
            self.measure(measure)
        for load in self.site.reschedulable:
            self.rescheduling(load)

    def sum(self, *names):
        return sum((self.t[name] for name in names if name in self.t), pd.Series(0.0, self.t.index))

    def own(self, unit, suffix=""):
        name = f"{unit.key}_kw{suffix}"
        return (
            self.t[name if name in self.t else unit.total_name() + suffix]
            if unit.section != "reschedulable"
            else self.t.deferred_kw
        )

    def at_most(self, left, right):
        assert (np.asarray(left) <= np.asarray(right) + self.slack).all(), np.max(left - right)

    def equal(self, left, right):
        assert np.allclose(left, right, atol=self.slack, rtol=0), np.max(np.abs(left - right))

    @property
    def off_chiller_kw(self):
        made = "absorption_cooling_kw", "electric_chiller_kw"
        return self.sum(*made, "chilled_tank_kw", "ice_storage_kw", "unmet_cooling_kw")

    @property
    def off_boiler_kw(self):
        return self.sum("recovered_heat_kw", "unmet_heating_kw")

    def electricity(self):
        """The building's chiller has a COP of 5, and any electric heating one of 1."""
        given = self.sum("grid_kw", "generator_kw", "pv_kw", "battery_kw", "curtailed_kw", "deferred_kw")
        given += self.sum("unserved_kw", "shed_kw") + self.off_chiller_kw / 5
        given += self.off_boiler_kw * self.site.boiler.electric_share
        drawn = self.sum("electric_kw", "made_up_kw", "absorption_parasitic_kw")
        self.equal(given, drawn + self.sum(*self.t.filter(like="_electricity_kw")))
        if chiller := self.site.electric_chiller:
            self.equal(self.t.electric_chiller_electricity_kw, self.t.electric_chiller_kw / chiller.cop)
        self.at_most(self.sum("pv_kw"), self.sum("pv_available_kw"))

    def heat(self):
        made = sum(self.own(unit) * unit.heat_to_power for unit in self.site.generator)
        if chiller := self.site.electric_chiller:
            made += self.t.electric_chiller_kw * (1 + 1 / chiller.cop) * chiller.heat_recovery
        made += self.sum("heat_pump_kw", "electric_boiler_kw", "driving_boiler_kw", "hot_tank_kw")
        self.at_most(self.t.recovered_heat_kw + self.t.absorption_cooling_kw / 0.7, made)
        self.backup(self.site.boiler, self.t.heating_kw, self.off_boiler_kw, "heating")

    def cooling(self):
        self.backup(self.site.chiller, self.t.cooling_kw, self.off_chiller_kw, "cooling")
        ice_kw = -self.sum("ice_storage_kw").clip(upper=0)
        self.at_most(self.off_chiller_kw + ice_kw, self.t.cooling_kw)
        if capacity_kw := self.site.chiller.capacity_kw:
            needed_kw = self.t.cooling_kw - self.off_chiller_kw + ice_kw * (1 / 0.65 - 1)
            self.at_most(needed_kw, np.maximum(capacity_kw, self.t.cooling_kw))
        if absorber := self.site.absorption_chiller:
            kw = self.t.absorption_cooling_kw
            self.at_most(absorber.min_load * absorber.capacity_kw, kw[(kw > 0) & self.on_grid])

    def backup(self, unit, load_kw, relief_kw, load):
        self.at_most(relief_kw, load_kw)
        is_up = self.t.get(f"{unit.key}_available", 1)
        self.at_most(((load_kw - relief_kw) * (1 - is_up))[self.on_grid], 0)
        self.at_most(self.sum(f"unmet_{load}_kw") * is_up, 0)
        assert f"{load} load" in self.missed or self.sum(f"unmet_{load}_kw").max() <= self.slack

    def fuel_kw(self, unit):
        load = self.own(unit) / unit.capacity_kw
        if not unit.part_load:
            return (
                unit.capacity_kw * (unit.no_load_fuel * (load > 0) + (1 - unit.no_load_fuel) * load) / unit.efficiency
            )
        loads, fuels = np.array([(x, x / efficiency) for x, efficiency in (*unit.part_load, (1, unit.efficiency))]).T
        idle = max(fuels[0] - loads[0] * (fuels[1] - fuels[0]) / (loads[1] - loads[0]), 0)
        return unit.capacity_kw * np.interp(load, [0, *loads], [idle, *fuels]) * (load > 0)

    def gas(self):
        heat_kw = self.t.heating_kw - self.off_boiler_kw + self.sum("driving_boiler_kw")
        boiler_kw = heat_kw * (1 - self.site.boiler.electric_share) / 0.8
        self.equal(self.t.gas_kw, boiler_kw + sum(map(self.fuel_kw, self.site.generator)))

    def grid(self):
        tariff, grid_kw = self.site.tariff, self.t.grid_kw
        assert not grid_kw[~self.on_grid].any()
        may_export = tariff.sell_rate or tariff.export == "net_metering"
        self.at_most(-grid_kw, (tariff.export_limit_kw or np.inf) if may_export else 0)
        if tariff.import_limit_kw is not None and "import" not in self.missed:
            self.at_most(grid_kw, tariff.import_limit_kw)
        if (cap_kg := self.site.carbon.cap_kg_per_month) and "emissions a month" not in self.missed:
            self.at_most(self.t.emissions_kg.resample("MS").sum(), cap_kg * (1 + 1e-5))

    def battery_rules(self):
        batteries = [store for store in self.site.stores.values() if store.section == "battery"]
        from_pv_kw = sum(-self.own(each).clip(upper=0) for each in batteries if each.charges_from == "pv")
        self.at_most(from_pv_kw, self.sum("pv_kw"))
        if not all(each.may_export for each in batteries):
            others_kw = sum(self.own(each).clip(lower=0) for each in batteries if each.may_export)
            self.at_most(-self.t.grid_kw, self.sum("generator_kw", "pv_kw") + others_kw)

    def is_up(self, unit):
        return self.t.get(f"{unit.key}_available", self.t.get(f"{unit.stem}_available", 1))

    def service(self, unit):
        kw, index = self.own(unit).abs(), self.t.index
        self.at_most(kw * (1 - self.is_up(unit)), 0)
        if unit.allowed_hours:
            assert not kw[((index.hour < 6) | (index.hour >= 22)) & self.on_grid].any()
        for work in unit.maintenance:
            assert not kw[(index >= work.start) & (index < work.end)].any()
        if hasattr(unit, "capacity_kw"):
            self.at_most(kw, unit.capacity_kw)

    def generator(self, unit):
        kw, is_up, hours, on_grid = self.own(unit), self.is_up(unit), self.hours, self.on_grid
        self.at_most(unit.min_load * unit.capacity_kw, kw[(kw > 0) & on_grid])
        if unit.derate:
            self.at_most(kw, unit.capacity_kw * (1 - 0.01 * (self.t.outdoor_c - 25).clip(lower=0)))
        assert ((kw > 0) & on_grid).resample("MS").sum().max() * hours <= (unit.max_hours_per_month or 744)
        self.at_most(self.fuel_kw(unit)[on_grid].sum() * hours, (unit.max_fuel_kwh_per_year or np.inf) * (1 + 1e-6))
        for is_on, first, steps in stretches(kw > 0):
            if (stop := first + steps) == len(kw) or not on_grid.iloc[stop]:
                continue
            if is_on and is_up.iloc[stop] and f"minimum up time of generator {unit.name}" not in self.missed:
                assert steps * hours >= unit.min_up_hours
            if first and not is_on:
                assert steps * hours >= unit.min_down_hours
        if unit.ramp_kw_per_hour:
            ramp_kw, before = unit.ramp_kw_per_hour * hours, kw.shift(fill_value=0)
            change_kw = kw - before if f"ramp limit of generator {unit.name}" in self.missed else (kw - before).abs()
            self.at_most(change_kw[(kw > 0) & (before > 0) & on_grid], ramp_kw)
            self.at_most(change_kw[(is_up > 0) & on_grid], max(ramp_kw, unit.min_load * unit.capacity_kw))

    def store(self, store):
        kw, kwh = self.own(store), self.own(store, "h")
        reserve_kwh = store.capacity_kwh * getattr(store, "reserve_fraction", 0)
        drawn = kw.clip(lower=0) / store.discharge_efficiency + kw.clip(upper=0) * store.charge_efficiency
        before = kwh.shift(fill_value=max(store.initial_kwh, reserve_kwh))
        self.equal(kwh, before * (1 - store.loss_per_hour) ** self.hours - drawn * self.hours)
        self.at_most(-kw, store.charge_kw or np.inf)
        self.at_most(kw, store.discharge_kw or np.inf)
        assert kwh.between(0, store.capacity_kwh).all()
        if f"reserve of battery {store.name}" not in self.missed:
            self.at_most(before.clip(upper=reserve_kwh)[self.on_grid], kwh[self.on_grid] + 5 * self.slack)

    def measure(self, measure):
        kw = self.own(measure)
        self.at_most(kw, measure.kw)
        assert (kw > 0).resample("MS").sum().max() * self.hours <= measure.max_hours_per_month
        episodes = [(kw.index[first].month, steps) for is_on, first, steps in stretches(kw > 0) if is_on]
        assert all(steps * self.hours <= (measure.max_episode_hours or 99) for _, steps in episodes)
        months = [month for month, _ in episodes]
        assert all(months.count(month) <= (measure.max_episodes_per_month or 99) for month in months)

    def rescheduling(self, load):
        deferred, made_up = self.t.deferred_kw.cumsum(), self.t.made_up_kw.cumsum()
        self.at_most(made_up, deferred)
        self.at_most(self.t[["deferred_kw", "made_up_kw"]], load.kw)
        if "window of reschedulable 1" not in self.missed:
            self.at_most(deferred.shift(round(load.window_hours / self.hours), fill_value=0), made_up)
            self.equal(made_up.iloc[-1], deferred.iloc[-1])


def check_strategies(site, draw, strategies):
    """`perfect` is exact unless it says otherwise, and then bounds the others."""

    def checked(strategy):
        result = cosim.run(site, strategy=strategy)
        Check(site, result, draw).all()
        return result.summary

    best, cent = checked("perfect"), 0.02 * draw.k
    is_exact = not best["solver"]["approximations"]
    if is_exact:
        assert best["solver"]["objective"] == pytest.approx(best["cost"]["total"], abs=cent)
    for strategy in strategies:
        other = checked(strategy)
        if is_exact and not (best["missed_limits"] or other["missed_limits"]):
            assert other["cost"]["total"] >= best["cost"]["total"] - best["solver"]["gap"] - 5 * cent, strategy
