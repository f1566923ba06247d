"""A kind of equipment as a section of the site file: one table, or a list of them."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, WrapSerializer

from cosim.equipment.shapes.existing import MayExist
from cosim.equipment.shapes.unit import Unit, identifier
from cosim.io.schema import Section, listed

_MOST_ENTRIES = 20
_OUTPUT_WORDS = ("fuel", "heat", "electricity", "cooling", "available")
"""They follow a kind's stem in the names of its outputs, as a unit's name does."""


def entries_of(value: Unit | tuple[Unit, ...] | None) -> tuple[Unit, ...]:
    return value if isinstance(value, tuple) else () if value is None else (value,)


def _dumped(value: Any, dump: Callable[[Any], Any]) -> Any:
    return dump(value) if isinstance(value, tuple) else value and dump((value,))[0]


def one_or_several(kind: type[Section]) -> Any:
    """The type of a field that holds a lone table as it is, several as a tuple, and None for none."""
    held = AfterValidator(lambda entries: entries if len(entries) > 1 else entries[0] if entries else None)
    as_entries = BeforeValidator(lambda value: () if value is None else listed(value))
    return Annotated[tuple[kind, ...], Field(max_length=100), held, as_entries, WrapSerializer(_dumped)]  # type: ignore[valid-type]


def section_field(kind: type[Unit]) -> tuple[Any, Any]:
    """The field of `Site`. It holds a tuple, or for most kinds a lone entry as it is and None for none."""

    def as_entries(value: Any) -> list[Any]:
        entries = () if value is None else listed(value)
        return [e.model_dump(exclude_unset=True) if isinstance(e, Unit) and type(e) is not kind else e for e in entries]

    def held(entries: tuple[Unit, ...]) -> Any:
        if len(entries) < 2 and not kind.is_always_listed:
            return entries[0] if entries else None
        named = tuple(each if each.name else each.revised(name=str(n)) for n, each in enumerate(entries, 1))
        if repeated := [name for name, count in Counter(identifier(str(e.name)) for e in named).items() if count > 1]:
            raise ValueError(f"has two entries named {repeated[0]!r}. Give each its own name.")
        return named

    steps = Field(max_length=_MOST_ENTRIES), AfterValidator(held), BeforeValidator(as_entries), WrapSerializer(_dumped)
    field = Field(() if kind.is_always_listed else None)
    return Annotated[tuple[kind, ...], *steps], field  # type: ignore[valid-type]


def check_existing(units: Sequence[MayExist], has_building: bool) -> None:
    names = Counter((unit.section, str(unit.existing).upper()) for unit in units)
    for unit in units:
        if not has_building:
            raise ValueError(
                f"has {unit.section}.existing, which names a unit of an EnergyPlus model, but [loads] has no model. "
                "Use [building], or describe the unit by its keys and set owned = true."
            )
        if names[unit.section, str(unit.existing).upper()] > 1:
            raise ValueError(f"has two of {unit.section} with existing = {unit.existing!r}. Remove one.")


def check_setpoints(units: Sequence[Unit], has_building: bool) -> None:
    moving = [unit for unit in units if unit.setpoints]
    if len(moving) > 1:
        raise ValueError(f"has two of {moving[0].section}, but a building has one response. Join their zones in one.")
    if moving and not has_building and not all(each.response for each in moving[0].setpoints):
        raise ValueError(
            f"has [{moving[0].section}], whose response is identified from an EnergyPlus model, but [loads] has no "
            "model. Use [building], with --static for a quick run."
        )


def check_names(units: Sequence[Unit]) -> None:
    keys = Counter(unit.key for unit in units)
    for unit in units:
        if identifier(unit.name or "") in _OUTPUT_WORDS:
            raise ValueError(f"has a {unit.section} named {unit.name!r}, like a column of the timeseries. Rename it.")
        if keys[unit.key] > 1:
            raise ValueError(f"has a {unit.section} named like one of another's units. Rename it.")
