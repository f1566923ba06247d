"""A store of energy on one bus."""

from functools import cached_property
from typing import Annotated, Self, cast

from pydantic import Field, model_validator

from cosim.equipment.shapes.base import ELECTRICITY, Range
from cosim.equipment.shapes.engine import Connection, EngineModel, metered_load
from cosim.equipment.shapes.unit import Unit
from cosim.io.schema import Efficiency, Fraction, NonNegative
from cosim.maths.quantities import N, Numbers, Q, Quantity, clipped, positive, smaller


class Store(Unit):
    capacity_kwh: NonNegative
    """Usable energy. Zero leaves the store out."""
    charge_kw: NonNegative | None = None
    """The fastest charge, before losses."""
    discharge_kw: NonNegative | None = None
    """The fastest discharge, after losses."""
    charge_efficiency: Efficiency = 1
    """Energy stored over energy taken in."""
    discharge_efficiency: Efficiency = 1
    """Energy delivered over energy drawn down."""
    loss_per_hour: Annotated[Fraction, Field(lt=1)] = 0
    """The share of its content that it loses in an hour."""
    initial_kwh: NonNegative = 0
    """Its content at the start. This energy is free, so it counts as a saving."""
    om_per_kwh: NonNegative = 0
    """Wear per kWh discharged."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.capacity_kwh and self.initial_kwh > self.capacity_kwh:
            raise ValueError("starts with more than it holds. Lower initial_kwh to capacity_kwh or less.")
        return self

    @property
    def size(self) -> float:
        return self.capacity_kwh

    @property
    def rated_kw(self) -> float | None:
        return self.discharge_kw

    @property
    def rated_kwh(self) -> float:
        return self.capacity_kwh

    @property
    def reserve_kwh(self) -> float:
        """What only a grid outage may draw on."""
        return 0.0

    @property
    def takes_only_sun(self) -> bool:
        """Whether it charges from nothing but the sources on its bus."""
        return False

    @property
    def stays_on_site(self) -> bool:
        """Whether what it gives may not be exported."""
        return False

    @property
    def chiller_fractions(self) -> tuple[float, float]:
        """For a store of cooling: the chiller's COP and its capacity while it charges, over their usual values."""
        return 1.0, 1.0

    def connect(self, model: EngineModel) -> Connection:
        """The model's chiller charges it at its usual COP, so any loss of COP goes on the meter."""
        if self.chiller_fractions[0] == 1:
            return super().connect(model)
        return metered_load(model, self.key, [ELECTRICITY], lambda bus, duty: duty.drawn_kw[bus])

    @property
    def first_kwh(self) -> float:
        """Its content at the start."""
        return max(self.initial_kwh, self.reserve_kwh)

    @property
    def deliverable_kwh(self) -> float:
        """What it gives from full down to its reserve."""
        return (self.capacity_kwh - self.reserve_kwh) * self.discharge_efficiency

    @cached_property
    def max_charge_kw(self) -> float:
        # Without a limit it fills in the shortest step, one minute.
        return 60 * self.capacity_kwh / self.charge_efficiency if self.charge_kw is None else self.charge_kw

    @cached_property
    def max_discharge_kw(self) -> float:
        return 60 * self.capacity_kwh if self.discharge_kw is None else self.discharge_kw

    def level_kwh(self, before_kwh: Q, charge_kw: Quantity, discharge_kw: Quantity, hours: Numbers) -> Q:
        """before · (1 − loss)^hours + (charge · η_charge − discharge / η_discharge) · hours"""
        net_kw = charge_kw * self.charge_efficiency - discharge_kw * (1 / self.discharge_efficiency)
        kept_kwh = cast(Quantity, before_kwh)
        if self.loss_per_hour:
            kept_kwh = kept_kwh * (1 - self.loss_per_hour) ** hours
        return cast(Q, kept_kwh + net_kw * hours)

    def rates_kw(self, available: Numbers, hours: Numbers) -> tuple[Numbers, Numbers]:
        """The fastest charge and discharge in a step, whatever it holds."""
        full_kw = self.capacity_kwh / hours
        charge_kw = smaller(self.max_charge_kw, full_kw / self.charge_efficiency)
        return charge_kw * available, smaller(self.max_discharge_kw, full_kw) * available

    def range_kw(self, available: Numbers, level_kwh: N, hours: Numbers, is_emergency: bool = False) -> Range[N]:
        """In the coming step. Only a grid outage may draw on its reserve."""
        charge_kw, discharge_kw = self.rates_kw(available, hours)
        kept_kwh: Numbers = self.level_kwh(level_kwh, 0.0, 0.0, hours) if self.loss_per_hour else level_kwh
        room_kw = positive(self.capacity_kwh - kept_kwh) / self.charge_efficiency / hours
        spare_kwh = kept_kwh if is_emergency else positive(kept_kwh - self.reserve_kwh)
        high_kw = smaller(spare_kwh * self.discharge_efficiency / hours, discharge_kw)
        return cast("Range[N]", Range(-smaller(room_kw, charge_kw), high_kw))

    def upkeep_kw(self, level_kwh: float, hours: float) -> float:
        """The charge that keeps its standing losses from eating into its reserve."""
        lost_kwh = min(level_kwh, self.reserve_kwh) - self.level_kwh(level_kwh, 0.0, 0.0, hours)
        return max(lost_kwh, 0.0) / self.charge_efficiency / hours

    def advanced_kwh(self, before_kwh: N, charge_kw: N, discharge_kw: N, hours: Numbers) -> N:
        """Its state after a step, which rounding may not take out of its range."""
        return cast(N, clipped(self.level_kwh(before_kwh, charge_kw, discharge_kw, hours), 0.0, self.capacity_kwh))
