"""A thermostat setpoint that may move, which makes the building a store.

With u the offset from its schedule, and s the share of the zones that are not set back:

    d lag_j / dt = (g_j · s · u − lag_j) / τ_j
    charge_j = g_j · s · u − (s + setback_share · (1 − s)) · lag_j
    change in load = g_0 · s · u + Σ charge_j + loss · max(charge_air, 0)

g_0 is the lasting cost of the offset. The air and the structure give back no more than they took, and a quick charge
costs more, since fans and chillers then work harder. The gains follow the outdoor temperature and the electric load.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self, cast

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.outdoors import OutdoorC, by_rising_temperature
from cosim.io.schema import Fraction, NonNegative, Number, Positive, Section, Whole
from cosim.maths.quantities import N, Numbers, Q, Quantity, clipped, total

Mode = Literal["cooling", "heating"]
Gains = Annotated[
    tuple[tuple[OutdoorC, Number, Number, Number], ...], Field(min_length=1), AfterValidator(by_rising_temperature)
]


class Response(Section):
    """How the building answers a setpoint. cosim identifies it; you need not give it."""

    time_constants_hours: tuple[Positive, Positive]
    """Of the air, and of the structure."""
    kw_per_k: dict[str, Gains]
    """For electricity and each fuel, points of `[outdoor_c, lasting gain, the air's, the structure's]`."""
    charging_loss: dict[str, NonNegative] = Field(default_factory=dict)
    """For the same: what charging the air costs besides, per kW of charge."""
    setback_share: Fraction = 0
    """How much of the rebound still comes while the zones are set back."""
    load_range_kw: tuple[Number, Number] = (0, 1)
    """The electric loads at which a gain counts for nothing, and in full."""
    load_exponent: Annotated[Whole, Field(ge=0, le=2)] = 0
    """The power of that share which multiplies each gain."""
    response_kw: NonNegative = 0
    """The RMS change that the trial run made, over all meters."""
    held_out_rmse_kw: NonNegative | None = None
    """The model's RMS error in that, on days that it was not fitted on."""
    days: Whole = 0
    """The days of the trial."""

    @model_validator(mode="after")
    def _has_electricity(self) -> Self:
        if "electricity" not in self.kw_per_k:
            raise ValueError("has no kw_per_k.electricity. Remove the table, and cosim identifies it.")
        return self

    @property
    def error(self) -> float | None:
        return (
            self.held_out_rmse_kw / self.response_kw if self.held_out_rmse_kw is not None and self.response_kw else None
        )


def load_factor(electric_kw: Numbers, range_kw: tuple[float, float], exponent: int) -> Numbers:
    share = clipped((electric_kw - range_kw[0]) / max(range_kw[1] - range_kw[0], 1e-9), 0.0, 1.0)
    return share**exponent


def lag_shares(hours: N, time_constant_hours: float) -> tuple[N, N]:
    """What is left of a lag's distance from its input at a step's end, and on average over the step."""
    left = np.exp(-hours / time_constant_hours)
    return cast(N, left), cast(N, (1 - left) * time_constant_hours / hours)


@dataclass(frozen=True, eq=False)
class Setpoint:
    mode: Mode
    lowest_c: float
    highest_c: float
    """The offset's range."""
    zones: tuple[str, ...]
    response: Response | None
    unit_key: str
    """Of the unit that moves it."""

    @property
    def share_column(self) -> str:
        """The load column that holds s."""
        return f"{self.mode}_setpoint_share"

    @property
    def relaxed_k(self) -> float:
        """How far it may move in the way that costs comfort."""
        return self.highest_c if self.mode == "cooling" else -self.lowest_c

    def range_c(self, share: N, available: N) -> tuple[N, N]:
        """The offset's. It stays at zero while all zones are set back, and in a grid outage."""
        may_move = (share > 0) * available
        return cast(N, self.lowest_c * may_move), cast(N, self.highest_c * may_move)

    @cached_property
    def time_constants_hours(self) -> tuple[float, ...]:
        return self.response.time_constants_hours if self.response else ()

    @cached_property
    def _points(self) -> dict[str, FloatArray]:
        return {bus: np.array(points).T for bus, points in self.response.kw_per_k.items()} if self.response else {}

    @property
    def buses(self) -> tuple[str, ...]:
        return tuple(self._points)

    @cached_property
    def most_air_charge_kw(self) -> float:
        return max(float(np.abs(points[2]).max()) for points in self._points.values()) * (
            self.highest_c - self.lowest_c
        )

    def gains_kw_per_k(self, bus: str, outdoor_c: Numbers, electric_kw: Numbers) -> list[Numbers]:
        """An unknown temperature is taken to be in the middle of the points."""
        points_c, *gains = self._points[bus]
        outdoor_c = np.where(np.isnan(outdoor_c), points_c.mean(), outdoor_c)
        assert self.response is not None
        factor = load_factor(electric_kw, self.response.load_range_kw, self.response.load_exponent)
        return [np.interp(outdoor_c, points_c, each) * factor for each in gains]

    def advance(
        self,
        offset_c: Q,
        share: Numbers,
        lags_kw: Sequence[Q],
        hours: Numbers,
        outdoor_c: Numbers,
        electric_kw: Numbers,
        positive: Callable[[Q], Q],
    ) -> tuple[dict[str, Q], list[Q]]:
        """A step's mean change in load by bus, and the lags at its end. Lags go by bus, then by time constant.

        `positive` is max(·, 0), which a program states in its own way.
        """
        assert self.response is not None
        changes_kw, after_kw, before_kw = (
            dict[str, Quantity](),
            list[Quantity](),
            iter(cast("Sequence[Quantity]", lags_kw)),
        )
        offset = cast(Quantity, offset_c)
        shares = [lag_shares(hours, tau) for tau in self.time_constants_hours]
        returned = share + self.response.setback_share * (1 - share)
        for bus in self.buses:
            lasting, *gains = self.gains_kw_per_k(bus, outdoor_c, electric_kw)
            charges_kw: list[Quantity] = []
            for gain, (at_end, on_average) in zip(gains, shares, strict=True):
                lag_kw, driven_kw = next(before_kw), offset * (share * gain)
                charges_kw.append(driven_kw * (1 - returned * (1 - on_average)) - lag_kw * (returned * on_average))
                after_kw.append(lag_kw * at_end + driven_kw * (1 - at_end))
            changes_kw[bus] = offset * (share * lasting) + total(charges_kw)
            if loss := self.response.charging_loss.get(bus):
                changes_kw[bus] = positive(cast(Q, charges_kw[0])) * loss + changes_kw[bus]
        return cast("dict[str, Q]", changes_kw), cast("list[Q]", after_kw)
