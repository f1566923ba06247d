"""The state: all that one step carries over to the next. The host keeps it, and shows the controller a copy."""

import copy
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from cosim.equipment.shapes.flexible import Backlog
from cosim.equipment.shapes.setpoint import Setpoint
from cosim.equipment.shapes.unit import RunState
from cosim.sites.aliases import StateAliases
from cosim.sites.site import Site
from cosim.system.format1 import Totals


@dataclass
class PlantState(StateAliases):
    runs: dict[str, RunState]
    """For each converter and each sheddable load, by its key."""
    stored_kwh: dict[str, float]
    """By each store's key."""
    backlog: list[Backlog]
    """For each reschedulable load."""
    peaks_kw: list[float]
    """So far in the month (or day), for each of `tariff.peaks`."""
    seconds: float = 0.0
    """From the start of the period."""
    totals: dict[str, float] = field(default_factory=Totals)
    """So far in each ledger's month or year."""
    window_kwh: float = 0.0
    """Imported so far in the open demand window."""
    month_peaks_kw: list[float] = field(default_factory=list)
    """The all-hours peak of each finished month, for the ratchet."""
    banked_heat_kwh: float = 0.0
    """Daily heat balance: today's recovered heat that has found no use yet."""
    boiler_heat_kwh: float = 0.0
    """Daily heat balance: today's heating that recovered heat may still replace."""
    charge_peaks_kw: dict[str, list[float]] = field(default_factory=dict)
    """Each finished month's peak for the charges with ratchets of their own, by their positions as text."""
    window_parts_kw: list[float] = field(default_factory=list)
    """For a sliding demand window: the means of its finished parts, oldest first."""
    outage_fuel_kwh: dict[str, float] = field(default_factory=dict)
    """What the generators have burnt of each fuel in the present grid outage."""
    setpoint_lags_kw: dict[str, list[float]] = field(default_factory=dict)
    """By the mode of each setpoint that moves: the lags of `shapes/setpoint.py`."""
    imports_kw: dict[str, list[list[float]]] = field(default_factory=dict)
    """For the baselines of demand response: today's import and that of recent days, by control step."""

    @classmethod
    def initial(cls, site: Site) -> Self:
        return cls(
            runs={key: RunState() for key in site.equipment.switched_keys},
            stored_kwh={name: store.first_kwh for name, store in site.stores.items()},
            backlog=[[] for _ in site.shifts],
            peaks_kw=[0.0 for _ in site.tariff.peaks],
        )

    def copy(self) -> Self:
        """It shares nothing that can change. A deep copy would take ten times as long, at every step."""
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other.runs = {key: RunState(run.on, run.hours, run.kw) for key, run in self.runs.items()}
        other.stored_kwh, other.outage_fuel_kwh = self.stored_kwh.copy(), self.outage_fuel_kwh.copy()
        other.backlog = [[entry.copy() for entry in backlog] for backlog in self.backlog]
        other.peaks_kw, other.month_peaks_kw = self.peaks_kw.copy(), self.month_peaks_kw.copy()
        other.totals, other.window_parts_kw = Totals(self.totals), self.window_parts_kw.copy()
        other.charge_peaks_kw = {key: peaks.copy() for key, peaks in self.charge_peaks_kw.items()}
        other.setpoint_lags_kw = {key: lags.copy() for key, lags in self.setpoint_lags_kw.items()}
        other.imports_kw = self.imports_kw.copy()
        return other

    def earlier_peaks_kw(self, site: Site, position: int) -> list[float]:
        """The finished months' peaks, for one of `tariff.remembered`. It is the state's own list."""
        is_overall = position == len(site.tariff.demand)
        return self.month_peaks_kw if is_overall else self.charge_peaks_kw.setdefault(str(position), [])

    def lags_kw(self, setpoint: Setpoint) -> list[float]:
        return self.setpoint_lags_kw.get(setpoint.mode) or [0.0] * len(setpoint.buses) * len(
            setpoint.time_constants_hours
        )

    def to_data(self) -> dict[str, Any]:
        return asdict(replace(self, totals=dict(self.totals)))

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        runs = {key: RunState(**run) for key, run in data["runs"].items()}
        fields: dict[str, Any] = copy.deepcopy(data) | {"runs": runs, "totals": Totals(data["totals"])}
        return cls(**fields)
