"""Small sites drawn from all features, of 1 kW to 100 MW. Shared with the benchmark."""

import random
from datetime import timedelta

import numpy as np

import cosim
from tests.support import PEAK_HOURS, Fixed, office_loads

CURVES = [[0.5, 0.27], [0.75, 0.29]], [[0.25, 0.2], [0.5, 0.3], [0.75, 0.3]], [[0.5, 0.33]]


class Draw:
    """`k` multiplies every power, energy and lump sum. At 1, the peak load is about 250 kW."""

    def __init__(self, seed, k=None):
        self.random, self.seed = random.Random(seed), seed
        self.pick = lambda *options: self.random.choice(options)
        self.k = self.pick(1, 0.004, 400, float(f"{10 ** self.random.uniform(-2.4, 2.6):.2g}"))
        self.k = k or self.k
        self.minutes = self.pick(60, 60, 60, 30)
        self.loads = self._loads()
        self.sections = self._plant() | self._rules() | {"tariff": self._tariff()}
        self.sections["control"] = {"scenarios": 3, "seed": seed, "time_limit_seconds": 5, "schedule": "08:00-20:00"}
        self.sections["control"] |= self.some(0.15, cvar_weight=0.5)

    def some(self, share, **options):
        return {key: value for key, value in options.items() if self.random.random() < share}

    def time(self):
        return self.loads.index[0].to_pydatetime() + timedelta(hours=self.random.randrange(40))

    def _loads(self):
        loads = office_loads(2, self.pick("2018-07-02", "2018-07-31", "2018-07-06"), self.minutes, self.seed)
        loads["pv_kw"] = np.clip(np.sin((loads.index.hour - 6) / 12 * np.pi), 0, None).round(3) * 120
        loads["electric_kw"] += loads["heating_kw"]  # so that there is room for electric heating in it
        loads *= self.k
        loads["outdoor_c"] = (self.pick(-5, 25) + 10 * np.sin(loads.index.hour / 24 * 2 * np.pi - 2)).round(1)
        if self.some(0.15, price=True):
            loads["price_per_kwh"] = np.random.default_rng(self.seed).uniform(-0.06, 0.15, len(loads)).round(3)
        return loads

    def service(self, share=0.12):
        start = self.time()
        maintenance = {"start": start, "end": start + timedelta(hours=5)}
        return self.some(share, allowed_hours="06:00-22:00", maintenance=maintenance, availability=0.85)

    def store(self, kwh):
        kwh *= self.k
        keys = {"capacity_kwh": kwh} | self.some(0.8, charge_kw=kwh / 2, discharge_kw=kwh / 3) | self.service()
        return keys | self.some(
            0.6, charge_efficiency=0.9, discharge_efficiency=0.95, loss_per_hour=0.01, initial_kwh=kwh / 2
        )

    def generator(self, name):
        k, pick, some = self.k, self.pick, self.some
        keys = {"name": name, "capacity_kw": pick(40, 60, 110) * k, "efficiency": pick(0.28, 0.36)}
        keys |= {"heat_to_power": pick(0, 1.5, 1.5)} | self.service(0.25) | some(0.5, min_load=0.4, om_per_kwh=0.01)
        keys |= pick({}, {"no_load_fuel": 0.15}, {"no_load_fuel": 0.15}, {"part_load": pick(*CURVES)})
        keys |= some(0.2, min_up_hours=3, min_down_hours=2, ramp_kw_per_hour=35 * k, start_cost=2 * k)
        return keys | some(0.15, max_hours_per_month=14, max_fuel_kwh_per_year=3000 * k, derate={"per_c": 0.01})

    def measure(self, name):
        keys = {"name": name, "kw": self.pick(10, 25) * self.k, "max_hours_per_month": self.pick(2, 5)}
        return keys | self.service() | self.some(0.35, max_episode_hours=2, max_episodes_per_month=2, cost_per_kwh=0.2)

    def battery(self, name):
        rules = self.some(0.25, charges_from="pv", may_export=False, reserve_fraction=0.3, om_per_kwh=0.01)
        return {"name": name} | self.store(self.pick(40, 150)) | rules

    def _plant(self):
        k, pick, some, service = self.k, self.pick, self.some, self.service
        absorber = some(0.35, min_load=0.3, min_run_hours=2, parasitic_kw=k, parasitic_per_kw=0.02, boiler_driven=True)
        plant = {
            "generator": [self.generator(name) for name in "ab"[: pick(0, 1, 2, 2)]],
            "battery": [self.battery(name) for name in "ab"[: pick(0, 1, 1, 2)]],
            "curtailment": [self.measure(name) for name in "ab"[: pick(0, 0, 1, 2)]],
            "pv": {"capacity_kw": pick(0, 150, 400) * k, "column_capacity_kw": 150 * k} | service(),
            "boiler": some(0.3, electric_share=1) | service(0.06),
            "chiller": some(0.4, capacity_kw=320 * k) | service(0.06),
        }
        return plant | some(
            0.3,
            absorption_chiller={"capacity_kw": 70 * k} | absorber | service(),
            electric_chiller={"capacity_kw": 80 * k, "cop": pick(4, 7), "heat_recovery": pick(0, 0.8)} | service(),
            heat_pump={"capacity_kw": 50 * k} | some(0.5, min_load=0.3) | service(),
            electric_boiler={"capacity_kw": 30 * k} | service(),
            hot_water_tank=self.store(200),
            chilled_water_tank=self.store(200),
            ice_storage=self.store(300),
            reschedulable={"kw": 15 * k, "window_hours": pick(3, 8)} | service(),
        )

    def _tariff(self):
        k, pick = self.k, self.pick
        tiers = {"tiers": [{"rate": 0.09, "up_to_kwh": 30000 * k}, {"rate": pick(0.06, 0.12)}]}
        demand = [{"rate": 12, **PEAK_HOURS}, {"rate": 4}, {"rate": 0.5, "per": "day"}]
        export = pick(
            *({}, {}, {"sell_rate": pick(0.03, 0.12)}, {"sell_rate": 0.15, "export_limit_kw": 30 * k}),
            *({"export": "net_metering"}, {"export": "buy_all_sell_all", "sell_rate": 0.2}),
        )
        return (
            {"energy": [{"rate": pick(0.1, 0.2), **PEAK_HOURS}, pick({"rate": 0.05}, {"rate": 0.09}, tiers)]}
            | {"demand": [charge for charge in demand if pick(True, False)]}
            | {"demand_window_minutes": pick(60, self.minutes)}
            | export
            | self.some(0.3, import_limit_kw=pick(150, 220, 300) * k)
        )

    def _rules(self):
        outage = {"outages": [{"start": self.time(), "hours": self.pick(3, 8)}], "critical_fraction": self.pick(0.5, 1)}
        return self.some(0.3, resilience=outage | self.some(0.3, fuel_kwh={"gas": 600 * self.k})) | self.some(
            0.12,
            carbon=self.pick({"price_per_tonne": 80}, {"cap_kg_per_month": 3200 * self.k}),
            chp_efficiency={"minimum": 0.55, "per": "month"},
        )


def wild_controller(site, draw):
    """Asks anything of every unit, by a kind's total or by its own key."""
    numbers = np.random.default_rng(draw.seed)
    keys = [unit.key for unit in site.equipment.units if unit not in site.equipment.sources]

    def command(_):
        kw = iter((numbers.uniform(-100, 200, 60) * (numbers.random(60) < 0.7) * draw.k).tolist())
        return cosim.Command(
            generator_kw=[next(kw) for _ in site.units],
            absorption_kw=next(kw),
            heating_first=next(kw) > 0,
            curtail=[next(kw) > 0 for _ in site.measures],
            battery_kw=next(kw),
            hot_tank_kw=next(kw) or None,
            chilled_tank_kw=next(kw),
            defer_kw=[next(kw) for _ in site.shifts],
            make_up_kw=[next(kw) for _ in site.shifts],
            max_import_kw=next(kw) or np.inf,
            min_import_kw=next(kw) or -np.inf,
            setpoints={key: next(kw) for key in keys if next(kw) > 0},
        )

    return Fixed(command)
