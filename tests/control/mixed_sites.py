"""Ordinary plants under ordinary and awkward tariffs, on days that repeat. Shared with the benchmark."""

import random

import numpy as np
import pandas as pd

from tests.support import CHP, MONDAY

AFTERNOON = {"hours": "12:00-18:00"}


class Mixed:
    """Nothing in it can fail, and no limit costs money to keep, so that doing nothing loses nothing."""

    def __init__(self, seed):
        self.seed, self._random = seed, random.Random(seed)
        self._centre_hour, self._width_hours = self._pick(11, 14, 17), self._pick(1.5, 3, 5)
        self._minutes = self._pick(60, 60, 30)
        self.sections = self._plant() | {"tariff": self._tariff(), "gas": {"price_per_kwh": self._pick(0.03, 0.05)}}

    def _pick(self, *options):
        return self._random.choice(options)

    def loads(self, days, noise=0.0, start=MONDAY, stream=0):
        """`noise` is the deviation of each day's size, and twice that of each step's."""
        index = pd.date_range(start, periods=days * 1440 // self._minutes, freq=f"{self._minutes}min", name="timestamp")
        hour, numbers = (index.hour + index.minute / 60).to_numpy(), np.random.default_rng([self.seed, stream])
        size = np.repeat(1 + noise * numbers.standard_normal(days), len(index) // days)
        busy = np.exp(-(((hour - self._centre_hour) / self._width_hours) ** 2) / 2) * size
        columns = {
            "electric_kw": (120 + 180 * busy) * (1 + noise / 2 * numbers.standard_normal(len(index))),
            "heating_kw": 40.0 + 60 * (hour < 9),
            "cooling_kw": 250 * busy,
            "pv_kw": 100 * np.clip(np.sin((hour - 6) / 12 * np.pi), 0, None),
        }
        return pd.DataFrame(columns, index).round(2)

    def _plant(self):
        pick = self._pick
        losses = pick({}, {"charge_efficiency": 0.92, "discharge_efficiency": 0.92}, {"om_per_kwh": 0.03})
        battery = {"capacity_kwh": pick(60, 300), "charge_kw": pick(30, 80), "discharge_kw": 80} | losses
        engine = pick(CHP, CHP | {"start_cost": 3, "min_up_hours": 2}, {"capacity_kw": 70, "efficiency": 0.28})
        engine = engine | pick({}, {}, {"max_hours_per_month": 12})
        parts = [
            {"battery": battery},
            {"battery": battery, "pv": {"capacity_kw": pick(100, 400), "column_capacity_kw": 100}},
            {"generator": [engine]},
            {"generator": [CHP], "absorption_chiller": {"capacity_kw": 80}, "hot_water_tank": {"capacity_kwh": 200}},
            {"curtailment": [{"kw": 30, "max_hours_per_month": pick(4, 12), "cost_per_kwh": pick(0, 0.3)}]},
            {pick("ice_storage", "chilled_water_tank"): {"capacity_kwh": 500, "charge_kw": pick(30, 100)}},
            {"reschedulable": {"kw": 25, "window_hours": pick(3, 8)}},
        ]
        return {key: value for part in self._random.sample(parts, pick(1, 1, 2, 3)) for key, value in part.items()}

    def _tariff(self):
        pick = self._pick
        energy = pick(
            [{"rate": 0.11}],
            [{"rate": 0.18, **AFTERNOON}, {"rate": 0.08}],
            [{"tiers": [{"rate": 0.12, "up_to_kwh": 60000}, {"rate": pick(0.08, 0.16)}]}],
        )
        demand = pick(
            {},
            {"demand": [{"rate": pick(1, 15)}]},
            {"demand": [{"rate": pick(2, 15), **AFTERNOON}]},
            {"demand": [{"rate": 14, **AFTERNOON}, {"rate": 6}]},
            {"demand": [{"rate": 0.6, "per": "day"}]},
            {"demand": [{"rate": 12, "at_maximum": True, **AFTERNOON}]},
            {"demand": [{"rate": 15}], "minimum_demand_kw": pick(270, 400)},
            {"demand": [{"rate": 15}], "ratchet": {"fraction": 0.8, "earlier_peaks_kw": {"2018-01": pick(340, 500)}}},
            {"demand": [{"tiers": [{"rate": pick(0, 20), "up_to_kw": 260}, {"rate": 10}]}]},
            {"demand": [{"rate": 15}], "minimum_per_month": pick(18000, 30000)},
        )
        return {"energy": energy} | demand | pick({}, {}, {"sell_rate": 0.04}, {"sell_rate": 0.25})
