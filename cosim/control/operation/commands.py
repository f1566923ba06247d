"""A command as the host takes it: what cannot be carried out is left out, with a warning that names it."""

import math
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import fields, replace
from operator import attrgetter
from typing import Any

from cosim.control.interface import Command, totalled
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.equipment import Equipment
from cosim.errors import RunError, suggest, warn

_DEFAULT = Command()
_FIELDS = [each.name for each in fields(Command) if each.name != "reasons"]
_values = attrgetter(*_FIELDS)
_DEFAULTS = _values(_DEFAULT)


class CommandCheck:
    def __init__(self, equipment: Equipment, chillers: Sequence[str] = ()) -> None:
        """`chillers` are the names of the model's own that may be limited."""
        units: dict[str, Sized] = dict(totalled(equipment))
        units |= {"generator_kw": equipment.converters_on[ELECTRICITY], "pv_kw": equipment.sources_on[ELECTRICITY]}
        units |= {"curtail": equipment.sheddable, "defer_kw": equipment.shiftable, "make_up_kw": equipment.shiftable}
        self._idle_fields = [name for name, each in units.items() if not len(each)]
        settable = set(equipment.output_keys) - {source.key for source in equipment.sources}
        self._keys = [key for key in equipment.output_keys if key in settable] + list(chillers)
        self._chillers = {name.upper() for name in chillers}
        self._names = {name for name, unit in equipment.by_name.items() if unit.key in settable}
        self._modes = {setpoint.mode for setpoint in equipment.setpoints}

    def checked(self, command: Command) -> Command:
        if not isinstance(command, Command):
            raise RunError(f"The controller's observe returned {command!r}. Return a cosim.Command.")
        given = (value for value, default in zip(_values(command), _DEFAULTS, strict=True) if value is not default)
        if any(map(_holds_nan, given)):
            command = replace(command, **{name: _without_nan(name, getattr(command, name)) for name in _FIELDS})
        for message in self._lacks(command):
            warn(message)
        return command

    def names_others(self, command: Command) -> bool:
        """Whether it has a setpoint for what is not the site's equipment."""
        return not self._names.issuperset(command.setpoints)

    def _lacks(self, command: Command) -> Iterator[str]:
        for name in self._idle_fields:
            if _asks_something(name, getattr(command, name)):
                yield f"The controller sets {name}, but the site has no {_SECTIONS[name]}. That is ignored."
        for name in command.setpoints:
            if name not in self._names and str(name).upper() not in self._chillers:
                yield (
                    f"The controller has a setpoint for {name!r}, which is ignored.{suggest(str(name), self._keys)} "
                    f"It may set: {', '.join(self._keys) or 'none'}."
                )
        for mode, offset_c in command.offsets_c.items():
            if offset_c and mode not in self._modes:
                yield (
                    f"The controller sets offsets_c[{mode!r}], which is ignored. "
                    "Give those setpoints a band in [thermal_mass]."
                )


_SECTIONS = {
    "generator_kw": "[[generator]]",
    "absorption_kw": "[absorption_chiller]",
    "battery_kw": "[battery]",
    "hot_tank_kw": "[hot_water_tank]",
    "chilled_tank_kw": "[chilled_water_tank] or [ice_storage]",
    "pv_kw": "[pv]",
    "curtail": "[[curtailment]]",
    "defer_kw": "[[reschedulable]]",
    "make_up_kw": "[[reschedulable]]",
}


def _is_many(value: Any) -> bool:
    """numpy gives a lone number as an array with no dimension."""
    return hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _asks_something(name: str, value: Any) -> bool:
    if _is_many(value):
        return any(value)
    # These two are ceilings, for which infinity means whatever there is.
    return bool(value) and not (value == math.inf and name in ("absorption_kw", "pv_kw"))


def _holds_nan(value: Any) -> bool:
    if not _is_many(value):
        return bool(value != value)
    return len(value) > 0 and any(each != each for each in (value.values() if isinstance(value, Mapping) else value))


def _without_nan(name: str, value: Any) -> Any:
    if not _holds_nan(value):
        return value
    if isinstance(value, Mapping):
        for key in (key for key, each in value.items() if each != each):
            warn(f"The controller's {name}[{key!r}] is NaN, which is ignored.")
        return {key: each for key, each in value.items() if each == each}
    warn(f"The controller's {name} holds NaN, which is ignored.")
    return [each if each == each else 0.0 for each in value] if _is_many(value) else getattr(_DEFAULT, name)
