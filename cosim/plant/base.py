"""What all equipment shares."""

import re
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator

from cosim.schema import NonNegative, Section

# Physics takes a number, an array or a solver's linear expression alike, so that it is written once.
Quantity = Any

TOLERANCE = 1e-6


def _plain_name(name: str) -> str:
    if not re.fullmatch(r"[^\W_][\w -]{0,39}", name):
        raise ValueError(f"is {name!r}. A name has up to 40 letters, digits, spaces, - or _, and starts with no sign.")
    return name


Name = Annotated[str, AfterValidator(_plain_name)]


class Asset(Section):
    capital_cost: NonNegative = 0
    """Installed cost, for the economics of a run of a year."""
    om_per_year: NonNegative = 0
    """Upkeep that does not depend on use."""


@dataclass
class RunState:
    """Whether something is on, since when, and at what output."""

    on: bool = False
    hours: float = 1e6
    kw: float = 0.0

    def advance(self, kw: float, hours: float) -> None:
        on = kw > 0
        self.hours = self.hours + hours if on == self.on else hours
        self.on, self.kw = on, kw
