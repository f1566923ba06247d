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
    """The highest load that its chillers carried."""
    most_building_kw: float = np.inf
    """The building's highest load at which its water kept the zones as cool."""
    loads_kw: Sequence[float] = (0.0,)
    saved_kw: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By the building's meter, at each of `loads_kw`. So pumps, towers, fans and reheat are in it."""

    @property
    def limits_kw(self) -> dict[str, float]:
        return dict.fromkeys(self.off, 0.0)

    def saved_per_hour(self, load_kw: float, prices: Mapping[str, FloatArray], step: int) -> float:
        if not 0 < load_kw <= self.most_kw:
            return 0.0
        each = self.saved_kw.items()
        return float(sum(np.interp(load_kw, self.loads_kw, kw) * prices[meter][step] for meter, kw in each))

    def with_margin(self, share: float) -> "Stage":
        return replace(self, most_kw=self.most_kw * (1 - share))

    def describe(self) -> str:
        parts = [f"{', '.join(self.off)} off"] * bool(self.off)
        parts += [f"water {self.rise_k:g} K warmer"] * bool(self.rise_k)
        what, most_kw = " and ".join(parts), min(self.most_kw, self.most_building_kw)
        loads = f"up to {most_kw:,.0f} kW of load" if np.isfinite(most_kw) else "any load"
        each = (
            f"{min(kw):z,.1f} to {max(kw):z,.1f} kW of {meter.removesuffix('_kw').replace('grid', 'electricity')}"
            for meter, kw in self.saved_kw.items()
            if round(max(map(abs, kw)), 1)
        )
        return f"{what}: serves {loads}, and saves {', '.join(each) or 'nothing'}"


_OWN_SCHEME = Stage()


@dataclass(frozen=True)
class Staging:
    """Empty for a plant that is left to the model."""

    stages: Sequence[Stage] = ()
    prices: Mapping[str, FloatArray] = field(default_factory=dict)
    """By meter, for each step."""
    usual_kw: Sequence[float] = ()
    """For each step, the cooling load under the model's own scheme, which the stages were measured against."""

    def at(self, step: int, change_kw: float = 0.0, relief_kw: float = 0.0, may_rest: bool = True) -> Stage:
        """The building's load lies `change_kw` from the usual, and the site's equipment meets `relief_kw` of it."""
        load_kw = self.usual_kw[step] + change_kw if self.stages else 0.0
        fitting = (each for each in self.stages if load_kw <= each.most_building_kw and (may_rest or not each.off))
        return max(
            (_OWN_SCHEME, *fitting), key=lambda each: each.saved_per_hour(load_kw - relief_kw, self.prices, step)
        )
