"""Validated, frozen sections of users' files, and errors that name the key and the fix."""

import re
import tomllib
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo
from pydantic_core import ErrorDetails

from cosim.errors import InputError, suggest
from cosim.io.files import read_text

LARGEST = 1e9  # no size, price or duration comes near this
BEST_FUEL_COP = 2.5  # heat over fuel; gas-fired heat pumps reach about 1.7


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}, but it is a number. Give a number.")
    return value


def _fraction(value: float) -> float:
    if not 0 <= value <= 1:
        hint = f"Did you mean {value / 100:g}?" if 1 < value <= 100 else "Give a value in that range."
        raise ValueError(f"is {value:g}, but it is a fraction between 0 and 1. {hint}")
    return value


def _above_zero(value: float) -> float:
    if value < 0.01:
        raise ValueError(f"is {value:g}, but it must be at least 0.01. Give a fraction such as 0.8.")
    return value


def resolve_path(value: str | Path, folder: Path) -> Path:
    # Site files travel between Windows and other systems.
    return (folder / Path(str(value).replace("\\", "/")).expanduser()).absolute()


def folder_of(info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "."))


def _beside_the_file(value: Path, info: ValidationInfo) -> Path:
    return resolve_path(value, folder_of(info))


def listed(value: Any) -> Any:
    """Lets one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_not_boolean)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Years = Annotated[Whole, Field(ge=1, le=60)]
Fraction = Annotated[float, BeforeValidator(_not_boolean), AfterValidator(_fraction)]
Efficiency = Annotated[Fraction, AfterValidator(_above_zero)]
FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
Listed = BeforeValidator(listed)

SectionT = TypeVar("SectionT", bound=Section)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limit_bytes=16 * 2**20)
    # Lines pasted from a web page have no-break spaces around the equals sign.
    text = re.sub(r"(?m)^[\w.\xa0 ]+=[\xa0 ]*", lambda match: match[0].replace("\xa0", " "), text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Check that line; text needs straight quotes, "
            "and decimals need a point."
        ) from None


def validate(kind: type[SectionT], data: Mapping[str, Any], source: str, folder: Path = Path()) -> SectionT:
    """The section that `data` describes. Paths in it are relative to `folder`."""
    try:
        return kind.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        problems = error.errors()
        unknown = {problem["loc"][:-1] for problem in problems if problem["type"] == "extra_forbidden"}
        problems = [p for p in problems if not (p["type"] == "missing" and p["loc"][:-1] in unknown)]
        # Likewise, a list whose only entry is wrong also shows as an empty one.
        holders = {problem["loc"][:-1] for problem in problems}
        problems = [p for p in problems if not (p["type"] == "too_short" and p["loc"] in holders)]
        raise InputError("\n".join(f"{source}: {_explain(kind, data, p)}" for p in problems[:10])) from None


def section_in(annotation: Any) -> type[Section] | None:
    """The section that a field holds, alone, optionally or in a list."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        return annotation
    if get_origin(annotation) in (Annotated, Union, types.UnionType, tuple, dict):
        return next(filter(None, map(section_in, get_args(annotation))), None)
    return None


def _key(data: Any, location: tuple[int | str, ...]) -> str:
    """The key as a user would write it: an entry of a list goes by its name, or its number if there are several."""
    parts = []
    for part in location:
        if isinstance(part, int):
            entries = data if isinstance(data, list) else [data]
            data = entries[part] if part < len(entries) else None
            if len(entries) > 1:
                parts.append(str(data.get("name", part + 1) if isinstance(data, dict) else part + 1))
        else:
            data = data.get(part) if isinstance(data, Mapping) else None
            parts.append(part)
    return ".".join(filter(None, parts))


def _explain(kind: type[Section], data: Mapping[str, Any], problem: ErrorDetails) -> str:
    key, value, context = _key(data, problem["loc"]), problem["input"], problem.get("ctx", {})
    owner = kind
    for part in problem["loc"][:-1]:
        if part in owner.model_fields:
            owner = section_in(owner.model_fields[str(part)].annotation) or owner
    last = str(problem["loc"][-1]) if problem["loc"] else ""
    match problem["type"]:
        case "extra_forbidden":
            known = ", ".join(owner.model_fields)
            return f"{key} is not a known key.{suggest(last, owner.model_fields) or f' The keys here are: {known}.'}"
        case "missing":
            meaning = owner.model_fields[last].description if last in owner.model_fields else None
            return f"{key} is missing. Add it. {meaning or ''}".strip()
        case "value_error":
            return f"{key} {context['error']}".strip()
        case "literal_error":
            return f"{key} is {value!r}, but it must be {context['expected']}."
        case "too_long":
            count = context["actual_length"] or f"over {context['max_length']}"
            return f"{key} has {count} entries, and the limit is {context['max_length']}. Merge or remove some."
        case "model_type" | "dict_type":
            return f"{key} must be a single table of keys. Write it as [{key}], once."
    demand = problem["msg"].replace("Input should", "it must").replace("1000000000", "1e9")
    return f"{key} is {str(value)[:60]!r}, but {demand[0].lower()}{demand[1:]}. Change the value."
