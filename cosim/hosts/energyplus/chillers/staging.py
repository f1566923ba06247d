"""Which chillers rest, and how warm the water is, at a load and at a step's prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from cosim.calendars.timeline import FloatArray

RISE = "chilled_water_rise_k"


@dataclass(frozen=True)
class Stage:
    """A way to run the plant, as a trial run measured it against the model's own."""

    off: tuple[str, ...] = ()
    rise_k: float = 0.0
    most_kw: float = np.inf
    """The highest cooling load at which it served the building as well."""
    loads_kw: Sequence[float] = (0.0,)
    saved_kw: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By the building's meter, at each of `loads_kw`. So pumps, towers, fans and reheat are in it."""

    def saved_per_hour(self, load_kw: float, prices: Mapping[str, FloatArray], step: int) -> float:
        if not 0 < load_kw <= self.most_kw:
            return 0.0
        each = self.saved_kw.items()
        return float(sum(np.interp(load_kw, self.loads_kw, kw) * prices[meter][step] for meter, kw in each))

    def with_margin(self, share: float) -> "Stage":
        return replace(self, most_kw=self.most_kw * (1 - share))

    def describe(self) -> str:
        what = f"{', '.join(self.off)} off" if self.off else f"water {self.rise_k:g} K warmer"
        loads = f"up to {self.most_kw:,.0f} kW of load" if np.isfinite(self.most_kw) else "at any load"
        each = (f"{min(kw):z,.1f} to {max(kw):z,.1f} {meter}" for meter, kw in self.saved_kw.items())
        return f"{what}: serves {loads}, and saves {', '.join(each) or 'nothing'}"


_OWN_SCHEME = Stage()


@dataclass(frozen=True)
class Staging:
    """Empty for a plant that is left to the model."""

    stages: Sequence[Stage] = ()
    resets: Sequence[Stage] = ()
    prices: Mapping[str, FloatArray] = field(default_factory=dict)
    """By meter, for each step."""
    usual_kw: Sequence[float] = ()
    """For each step, the cooling load under the model's own scheme, which the stages were measured against."""

    def limits_kw(self, step: int, change_kw: float = 0.0) -> dict[str, float]:
        """`change_kw` is how far the load on the model's plant lies from the usual."""
        return dict.fromkeys(self._best(self.stages, step, change_kw).off, 0.0)

    def rise_k(self, step: int, change_kw: float = 0.0) -> float:
        """`change_kw` is how far the building's load lies from the usual."""
        return self._best(self.resets, step, change_kw).rise_k

    def _best(self, stages: Sequence[Stage], step: int, change_kw: float) -> Stage:
        load_kw = self.usual_kw[step] + change_kw if stages else 0.0
        return max((_OWN_SCHEME, *stages), key=lambda each: each.saved_per_hour(load_kw, self.prices, step))
