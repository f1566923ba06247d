"""Figures that take further runs of a changed site, such as the cost of a reserve, use the run's own controller."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from cosim.control.interface import Controller
from cosim.errors import muted, warn
from cosim.sites.site import Site

Summary = dict[str, Any]


class NoRerun(Exception):
    """Says why the run's controller cannot run another site."""


@dataclass(frozen=True)
class Reruns:
    """With no `controller` and no `obstacle`, they use the site's strategy."""

    controller: Controller | None = None
    """As it was before the run."""
    obstacle: str = ""

    @classmethod
    def of(cls, controller: Controller | None) -> Self:
        """Call it before the controller is started."""
        try:
            return cls(copy.deepcopy(controller))
        except Exception as error:  # it may hold anything, such as an open file
            return cls(obstacle=f"the controller cannot be copied ({error})")

    def summary(self, run: Callable[[Site, Controller | None], Summary], site: Site) -> Summary:
        if self.obstacle:
            raise NoRerun(self.obstacle)
        with muted():
            summary = run(site, None) if self.controller is None else self._with_controller(run, site)
        if fallbacks := summary["solver"]["fallbacks"]:
            warn(f"In a further run, for the economics or reserve_cost, the safe rule decided {fallbacks:,} steps.")
        return summary

    def _with_controller(self, run: Callable[[Site, Controller | None], Summary], site: Site) -> Summary:
        try:
            return run(site, copy.deepcopy(self.controller))
        except Exception as error:
            raise NoRerun(f"the controller fails on that site ({type(error).__name__}: {error})") from error
