"""Figures that take further runs of a changed site, such as the cost of a reserve, use the run's own controller."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from cosim.control.interface import Controller
from cosim.errors import muted, warn
from cosim.sites.site import Site
from cosim.studies.results.result import Result

Run = Callable[[Site, Controller | None], Result]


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

    def result(self, run: Run, site: Site) -> Result:
        if self.obstacle:
            raise NoRerun(self.obstacle)
        with muted():
            result = run(site, None) if self.controller is None else self._with_controller(run, site)
        if fallbacks := result.summary["solver"]["fallbacks"]:
            warn(f"Some figures come from an extra run. In that run, the safe rule decided {fallbacks:,} steps.")
        if not result.summary.get("self_check", {}).get("passed", True):
            warn("Some figures come from an extra run, which failed its self-check.")
        return result

    def _with_controller(self, run: Run, site: Site) -> Result:
        try:
            return run(site, copy.deepcopy(self.controller))
        except Exception as error:
            raise NoRerun(f"the controller fails on that site ({type(error).__name__}: {error})") from error
