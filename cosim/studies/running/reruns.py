"""Figures that take further runs of a changed site, such as the cost of a reserve, use the run's own controller."""

import copy
import warnings
from collections.abc import Callable
from contextvars import Context
from dataclasses import dataclass
from typing import Any, Self

from cosim.control.interface import Controller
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
        if self.controller is None:
            return run(site, None)
        # It will command units that this site lacks, which is no fault of the user's run.
        with warnings.catch_warnings(action="ignore"):
            try:
                return Context().run(run, site, copy.deepcopy(self.controller))
            except Exception as error:
                raise NoRerun(f"the controller fails on that site ({type(error).__name__}: {error})") from error
