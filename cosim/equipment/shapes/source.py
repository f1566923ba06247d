"""A source: free energy, of which any part may be taken. The sources on a bus are turned down together."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.equipment.shapes.engine import EngineModel, Term
from cosim.equipment.shapes.unit import Unit
from cosim.io.bundled import WeatherFile
from cosim.io.schema import NonNegative


@dataclass(frozen=True)
class Surroundings:
    """What a source can work out its output from."""

    loads: pd.DataFrame
    loads_name: str
    site_name: str
    timezone: str | None
    period: tuple[date | None, date | None]
    weather: Path | None
    """The building's, or else another source's."""
    is_building: bool
    sources: tuple["Source", ...]

    @property
    def timeline(self) -> Timeline:
        """A building runs on its weather file's clock, whatever the site's zone."""
        return Timeline.of(self.loads.index, None if self.is_building else self.timezone)


class Source(Unit):
    capacity_kw: NonNegative
    """Rating at 1,000 W/m²: DC for PV, heat for a collector. Zero leaves it out."""
    weather: WeatherFile | None = None
    """An EPW, TMY3 or NSRDB file. Default: the building's weather, or that of another array or collector."""

    @property
    def size(self) -> float:
        return self.capacity_kw

    @property
    def available_column(self) -> str:
        return f"{self.key}_available_kw"

    @property
    def follows_column(self) -> bool:
        """Whether the `pv_kw` column of static loads is its own output."""
        return False

    def available_kw(self, around: Surroundings) -> FloatArray:
        """What it could give at each step of the loads."""
        raise NotImplementedError

    def baseline_reading(self, model: EngineModel) -> tuple[Term, float] | None:
        """Where the engine itself should say what is available: what to read in the baseline, and kW per unit of it."""
        return None
