"""Whether a design carries the critical load for `sizing.survival_hours`, at `sizing.survival_probability`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.errors import InputError
from cosim.hosts.inputs import Inputs
from cosim.hosts.record import Progress
from cosim.report.survival import duration, percent
from cosim.sites.site import Site
from cosim.studies.running.run import static_inputs
from cosim.studies.sizing.design import CriticalLoad, Design, Point
from cosim.studies.survival.curve import Curve, survival_curve
from cosim.studies.survival.exposure import Exposure, after_dispatch, before_dispatch, needs_dispatch


class Requirement:
    """It works on the site's own steps, as `cosim survive` does, since an hourly mean hides the peak that fails.

    `settings` holds the sections with which a design is run. With `is_dispatched` false, no year is dispatched.
    """

    def __init__(
        self, present: Site, settings: Mapping[str, Any], is_dispatched: bool, progress: Progress | None
    ) -> None:
        hours, probability = present.sizing.survival_hours, present.sizing.survival_probability
        assert hours is not None
        assert probability is not None
        self.hours, self.probability, self.is_dispatched = hours, probability, is_dispatched
        self._present, self._settings, self._progress = present, settings, progress
        self._inputs: dict[str, Inputs] = {}
        self._curves: dict[Point, Curve] = {}
        self._highest = 0.0
        self.missed: set[Point] = set()
        critical_kw = self._idle(present).critical_kw
        self.load = CriticalLoad(float(critical_kw.mean()), float(critical_kw.max()), hours)

    def _as_run(self, site: Site) -> Site:
        return site.changed(**self._settings).without_outages()

    def _idle(self, site: Site) -> Exposure:
        # Designs with the same arrays have the same loads and sun.
        if (key := repr((site.equipment.sources, site.follows_weather))) not in self._inputs:
            self._inputs[key] = static_inputs(self._as_run(site))
        return before_dispatch(site, self._inputs[key])

    def _curve(self, exposure: Exposure) -> Curve:
        curve = survival_curve(exposure, self.hours)
        self._highest = max(self._highest, curve.probability[-1])
        return curve

    def _suffices(self, curve: Curve) -> bool:
        return bool(curve.probability[-1] >= self.probability)

    def is_met_at_reserve(self, site: Site) -> bool:
        """With no more in the batteries than any dispatch leaves. It is quick, so the search goes by it."""
        return self._suffices(self._curve(self._idle(site)))

    def _could_be_met(self, site: Site) -> bool:
        """With full batteries and no start that fails, which spares a hopeless design its year of dispatch."""
        idle, full_kwh = self._idle(site), [store.capacity_kwh for store in site.equipment.island_stores]
        up_at_start = np.outer([unit.availability for unit in idle.units], np.ones(idle.steps))
        best = replace(idle, stored_kwh=np.outer(full_kwh, np.ones(idle.steps)), up_at_start=up_at_start)
        return self._suffices(survival_curve(best, self.hours))

    def exposure(self, design: Design) -> Exposure:
        """Before any dispatch."""
        return self._idle(design.site)

    def curve(self, design: Design) -> Curve:
        if design.point not in self._curves:
            if self.is_dispatched and needs_dispatch(design.site):
                exposure = after_dispatch(static_inputs(self._as_run(design.site)), self._progress)
            else:
                exposure = self.exposure(design)
            self._curves[design.point] = self._curve(exposure)
        return self._curves[design.point]

    def is_met(self, design: Design) -> bool:
        is_slow = self.is_dispatched and needs_dispatch(design.site) and design.point not in self._curves
        if (is_slow and not self._could_be_met(design.site)) or not self._suffices(self.curve(design)):
            self.missed.add(design.point)
        return design.point not in self.missed

    def unmet(self) -> InputError:
        site = self._present
        if self._highest >= self.probability:
            return InputError(
                f"{site.source}: the designs that would meet sizing.survival_hours miss it as dispatched, since "
                f"{site.control.strategy} lets their batteries run down below the reserve. Choose a control.strategy "
                "that recharges them, such as stochastic."
            )
        more = "leave out sizing.units" if site.sizing.units else 'try sizing.method = "der-cam", which buys batteries'
        more = more if site.sizing.method == "ornl" else "offer more in the catalogue (max_units, max_size)"
        fuel = " raise resilience.fuel_kwh," * bool(site.resilience.fuel_kwh)
        return InputError(
            f"{site.source}: no design that was tried carries the critical load, of up to {self.load.peak_kw:,.0f} kW, "
            f"for {duration(self.hours)} with a probability of {self.probability * 100:g}%. The best reaches "
            f"{percent(self._highest)}. Lower sizing.survival_hours, sizing.survival_probability or "
            f"resilience.critical_fraction,{fuel} or {more}."
        )
