"""All that the past leaves to the future. Hosts keep it; controllers read it."""

import copy
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from cosim.plant.base import RunState
from cosim.site import Site


@dataclass
class PlantState:
    generators: list[RunState]
    absorber: RunState
    curtailment: list[RunState]
    stored_kwh: dict[str, float]
    backlog: list[list[list[float]]]
    """For each reschedulable load, oldest first: [seconds at which it is due, kWh]."""
    peaks_kw: list[float]
    """So far in the month (or day), for each of `tariff.peaks`."""
    seconds: float = 0.0
    """From the start of the period."""
    totals: dict[str, float] = field(default_factory=dict)
    """So far in each ledger's month or year."""
    window_kwh: float = 0.0
    """Imported so far in the open demand window."""
    month_peaks_kw: list[float] = field(default_factory=list)
    """The all-hours peak of each finished month, for the ratchet."""
    banked_heat_kwh: float = 0.0
    """Daily heat balance: today's recovered heat that has found no use yet."""
    boiler_heat_kwh: float = 0.0
    """Daily heat balance: today's heating that recovered heat may still replace."""

    @classmethod
    def initial(cls, site: Site) -> Self:
        return cls(
            generators=[RunState() for _ in site.units],
            absorber=RunState(),
            curtailment=[RunState() for _ in site.measures],
            stored_kwh={name: store.initial_kwh for name, store in site.stores.items()},
            backlog=[[] for _ in site.shifts],
            peaks_kw=[0.0 for _ in site.tariff.peaks],
        )

    def to_data(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        runs = {name: [RunState(**run) for run in data[name]] for name in ("generators", "curtailment")}
        fields: dict[str, Any] = copy.deepcopy(data) | runs | {"absorber": RunState(**data["absorber"])}
        return cls(**fields)
