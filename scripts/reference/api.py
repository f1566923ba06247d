"""The names in `cosim.__all__`, from their signatures and docstrings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

import cosim
from scripts.reference.markdown import one_line, table

_INTRODUCTION = """# Python API

These are the names in `cosim.__all__`. [Python](python.md) has examples. Wherever a function takes a `site`, the path
of a site file serves too."""
_MEMBERS = {
    "Case": (),
    "Command": (),
    "Observation": (),
    "PlantState": (),
    "Site": (),
    "Tariff": ("bill",),
}
"""The methods and properties that are offered, where a class has others that are not."""
_PARTS = "control.interface.ZoneReading", "control.interface.LoopReading", "system.demand_response.Call"
_PARTS += ("system.state.PlantState",)
_UNOFFERED = {"scratch", "billed", "promised_rest_hours", "show_details"}


def _call(name: str, function: Any) -> str:
    words = []
    for each in (each for each in function.parameters if each.name not in ("self", "cls")):
        if each.kind is griffe.ParameterKind.keyword_only and "*" not in words:
            words.append("*")
        is_rest = each.kind is griffe.ParameterKind.var_keyword
        words.append(f"**{each.name}" if is_rest else each.name + (f"={each.default}" if each.default else ""))
    return f"`{name}({', '.join(words)})`"


def _doc(thing: Any) -> str:
    return thing.docstring.value if thing.docstring else ""


def _members(kind: Any) -> Iterator[tuple[str, str]]:
    is_record = "dataclass" in kind.labels or any(str(base) == "NamedTuple" for base in kind.bases)
    for name, member in kind.members.items():
        is_field = is_record and member.is_attribute and "property" not in member.labels
        is_offered = is_field or (name in _MEMBERS[kind.name] if kind.name in _MEMBERS else bool(_doc(member)))
        if is_offered and not name.startswith("_") and name not in _UNOFFERED:
            yield _call(name, member) if member.is_function else f"`{name}`", one_line(_doc(member))


def blocks() -> Iterator[str]:
    package: Any = griffe.load("cosim", search_paths=[Path(cosim.__file__).parents[1]])
    things = [package[name] for name in (*cosim.__all__, *_PARTS)]
    yield _INTRODUCTION
    yield "## Functions"
    for each in (each for each in things if each.is_function):
        yield f"### {each.name}\n\n{_call(each.name, each)}\n\n{_doc(each)}".strip()
    yield "## Classes"
    for each in (each for each in things if each.is_class):
        start = each.members.get("__init__")
        is_made = start is not None and "dataclass" not in each.labels and each.name in ("Live", "Plugin", "Simulation")
        yield "\n\n".join(filter(None, (f"### {each.name}", is_made and _call(each.name, start), _doc(each))))
        if members := list(_members(each)):
            yield table(("Member", "Meaning"), members)
