"""A battery."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.engine import PREFIX, ZERO, Connection, EngineModel
from cosim.equipment.shapes.existing import MayExist
from cosim.equipment.shapes.store import Store
from cosim.io.schema import LARGEST, Fraction

_LEAST_LEFT = 1e-3  # a unit of size zero would leave the site


class Battery(MayExist, Store):
    section = stem = "battery"
    title, bus = "Battery", ELECTRICITY
    stand_ins: ClassVar = {"capacity_kwh": LARGEST}

    reserve_fraction: Fraction = 0
    """The share of its capacity that is kept for grid outages. It starts with at least that."""
    charges_from: Literal["any", "pv"] = "any"
    """With `pv`, such batteries together take no more than the arrays give in the step, in a grid outage too."""
    may_export: bool = True
    """If false, export never exceeds what the other units give."""
    fade_per_year: Annotated[Fraction, Field(le=0.5)] = 0
    """The share of its first capacity that it loses in each year after the first, for the economics."""
    fade_per_cycle: Annotated[Fraction, Field(le=0.01)] = 0
    """The same for each full cycle."""

    @model_validator(mode="after")
    def _fades_from_a_size(self) -> Self:
        if self.existing and (self.fade_per_year or self.fade_per_cycle) and self.capacity_kwh == LARGEST:
            raise ValueError("has a fade, but takes its size from the model. Give capacity_kwh too.")
        return self

    def share_left(self, age_years: FloatArray, output_kwh: float) -> FloatArray:
        """1 − age · (fade_per_year + fade_per_cycle · full cycles a year), at the first year's rate of cycling"""
        fade = self.fade_per_year + self.fade_per_cycle * output_kwh / self.discharge_efficiency / self.capacity_kwh
        return np.maximum(1 - age_years * fade, _LEAST_LEFT)

    def worn_to(self, share: float) -> Self:
        return self.revised(capacity_kwh=self.capacity_kwh * share, initial_kwh=self.initial_kwh * share)

    @property
    def takes_only_sun(self) -> bool:
        return self.charges_from == "pv"

    @property
    def stays_on_site(self) -> bool:
        return not self.may_export

    @property
    def reserve_kwh(self) -> float:
        return self.capacity_kwh * self.reserve_fraction

    def without_reserve(self) -> Self:
        return self.revised(reserve_fraction=0.0)

    def connect(self, model: EngineModel) -> Connection:
        name = f"{PREFIX} {self.key}"
        # The engine's store has no standing loss. Where there is one, it gets room for the energy that we write off.
        capacity_j = self.capacity_kwh * 3.6e6 * (1e6 if self.loss_per_hour else 1)
        charge_w, discharge_w = self.max_charge_kw * 1000, self.max_discharge_kw * 1000
        efficiencies = (self.charge_efficiency, self.discharge_efficiency)
        limits = (capacity_j, discharge_w, charge_w, self.first_kwh * 3.6e6)
        model.add("ElectricLoadCenter:Storage:Simple", name, None, None, 0, *efficiencies, *limits)
        model.add("ElectricLoadCenter:Storage:Converter", f"{name} converter", None, "SimpleFixed", 1)
        bus = ("AlternatingCurrentWithStorage", None, name, None)
        scheme = ("TrackChargeDischargeSchedules", None, f"{name} converter", 1, 0, charge_w, ZERO, discharge_w, ZERO)
        model.add("ElectricLoadCenter:Distribution", name, None, None, None, None, None, *bus, *scheme)
        return Connection(
            [("Electrical Storage", f"Power {way} Rate", name) for way in ("Charge", "Draw")],
            lambda duty: (max(-duty.kw, 0.0) * 1000, max(duty.kw, 0.0) * 1000),
            (("Electric Storage Discharge Power", name, 1e-3), ("Electric Storage Charge Power", name, -1e-3)),
        )
