"""The gas tariff."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from cosim.io.schema import Listed, NonNegative, Section
from cosim.tariffs.charges import check_limits

KWH_PER_THERM = 29.307107  # 100,000 International Table Btu
KWH_PER_MMBTU = 10 * KWH_PER_THERM


def _one_or_twelve(values: tuple[float, ...]) -> tuple[float, ...]:
    if len(values) not in (1, 12):
        raise ValueError(f"has {len(values)} values. Give one, or twelve from January to December.")
    return values


MonthlyLength = AfterValidator(_one_or_twelve)
Monthly = Annotated[tuple[NonNegative, ...], MonthlyLength, Listed]


def in_month(values: tuple[float, ...], month: int) -> float:
    return values[(month - 1) % len(values)]


class GasPrice(Section):
    price_per_kwh: Monthly | None = None
    """One price, or twelve from January to December."""
    price_per_therm: Monthly | None = None
    """The same, per therm."""
    price_per_mmbtu: Monthly | None = None
    """The same, per MMBtu."""

    def _given(self) -> list[tuple[tuple[float, ...], float]]:
        units = (self.price_per_kwh, 1), (self.price_per_therm, KWH_PER_THERM), (self.price_per_mmbtu, KWH_PER_MMBTU)
        return [(prices, kwh) for prices, kwh in units if prices is not None]

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if len(self._given()) > 1:
            raise ValueError("has prices in more than one unit. Keep one.")
        return self

    def per_kwh(self, month: int) -> float:
        return sum(in_month(prices, month) / kwh for prices, kwh in self._given())


class GasBlock(GasPrice):
    up_to_kwh: NonNegative | None = None
    """Cumulative limit in a month."""
    up_to_therms: NonNegative | None = None
    """The same, in therms."""
    up_to_mmbtu: NonNegative | None = None
    """The same, in MMBtu."""

    @property
    def limit_kwh(self) -> float | None:
        limits = (self.up_to_kwh, 1), (self.up_to_therms, KWH_PER_THERM), (self.up_to_mmbtu, KWH_PER_MMBTU)
        return min((limit * kwh for limit, kwh in limits if limit is not None), default=None)


def _rising(blocks: tuple[GasBlock, ...]) -> tuple[GasBlock, ...]:
    check_limits([block.limit_kwh for block in blocks])
    return blocks


class Gas(GasPrice):
    blocks: Annotated[tuple[GasBlock, ...], AfterValidator(_rising)] = ()
    """Prices by the month's use. They add to any price that `[gas]` itself gives."""
    fixed_per_month: NonNegative = 0
    """Prorated by days in a part month."""
    demand_per_kwh: Monthly | None = None
    """Price per kWh of the month's highest day: one, or twelve from January to December."""
    demand_per_therm: Monthly | None = None
    """The same, per therm."""
    demand_per_mmbtu: Monthly | None = None
    """The same, per MMBtu."""
    tax_percent: Annotated[NonNegative, Field(le=200)] = 0
    """On the whole gas bill: 6 for 6%."""

    @property
    def has_price(self) -> bool:
        """A price of zero counts, if it is given."""
        return bool(self._given() or self.blocks)

    def demand_rate(self, month: int) -> float:
        """Per kWh of the highest day."""
        units = (self.demand_per_kwh, 1), (self.demand_per_therm, KWH_PER_THERM), (self.demand_per_mmbtu, KWH_PER_MMBTU)
        return sum(in_month(prices, month) / kwh for prices, kwh in units if prices)

    def marginal_price(self, block_price: float, month: int, days: float) -> float:
        """Of a kWh more, with tax, if use is spread evenly over the month's days."""
        return (block_price + self.demand_rate(month) / days) * (1 + self.tax_percent / 100)

    def steps(self, month: int, month_share: float) -> tuple[list[float], list[float]]:
        """Each block's price per kWh, and its cumulative limit in kWh."""
        if not (blocks := self.blocks):
            return [self.per_kwh(month)], [math.inf]
        return (
            [self.per_kwh(month) + block.per_kwh(month) for block in blocks],
            [math.inf if block.limit_kwh is None else block.limit_kwh * month_share for block in blocks],
        )
