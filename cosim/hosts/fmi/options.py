"""What an export may choose: its parameters, the zero of its clock, and its platforms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from cosim.errors import InputError, suggest
from cosim.sites.file import get_key
from cosim.sites.site import Site

PLATFORMS = {
    "linux64": ("linux", "x86_64-linux"),
    "win64": ("windows", "x86_64-windows"),
    "darwin64": ("macos", "x86_64-darwin", "aarch64-darwin"),
}
"""By their names in FMI 2, with their others."""
_FIXED_AT_EXPORT = (
    *("loads.", "building.", "period.", "forecast.", "pv.", "solar_thermal.", "thermal_mass.", "baseline_", "sizing."),
    *("economics.", "study.", "control.step_minutes", "tariff.demand_window_minutes", "carbon.grid_"),
)
"""The FMU holds what follows from these keys, or has no use for them."""


@dataclass(frozen=True)
class Options:
    parameters: tuple[str, ...] = ()
    counts_from_new_year: bool = False
    platforms: tuple[str, ...] = tuple(PLATFORMS)
    declares_tool: bool = False
    """FMI 2 declares `needsExecutionTool` only on request, since PyFMI refuses an FMU that does."""

    @classmethod
    def of(cls, site: Site, fmi: int, parameters: Sequence[str], time_origin: str, platforms: Sequence[str]) -> Self:
        if time_origin not in ("period", "year"):
            raise InputError(f"--time-origin is {time_origin!r}. Give period or year.")
        if fmi == 1 and (parameters or time_origin == "year"):
            raise InputError("--parameter and --time-origin need --fmi 2 or 3. FMI 1 finds its master's origin itself.")
        for key in parameters:
            if key.startswith(_FIXED_AT_EXPORT):
                raise InputError(f"--parameter {key}: an FMU cannot change that key. Export one for each value.")
            if type(get_key(site, key)) not in (int, float):
                raise InputError(
                    f"--parameter {key}: only a key that holds one number can be set. Give it one in the site."
                )
        names = {other: name for name, others in PLATFORMS.items() for other in (name, *others)}
        for name in (each for each in platforms if each not in names):
            raise InputError(f"--platform is {name!r}.{suggest(name, names)} Choose from: {', '.join(PLATFORMS)}.")
        chosen = tuple(dict.fromkeys(names[each] for each in platforms)) or tuple(PLATFORMS)
        return cls(tuple(dict.fromkeys(parameters)), time_origin == "year", chosen)
