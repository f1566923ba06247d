"""The object types and fields of one EnergyPlus version, from the schemas that idfkit bundles."""

import math
import re
from functools import cache
from typing import Any

import idfkit

Version = tuple[int, int]
RELEASES: dict[Version, tuple[int, int, int]] = {release[:2]: release for release in idfkit.ENERGYPLUS_VERSIONS}

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_AUTOMATIC = ("autosize", "autocalculate")


def dotted(version: Version) -> str:
    return f"{version[0]}.{version[1]}"


def version_in(text: str) -> Version | None:
    found = re.match(r"\s*[vV]?(\d{1,4})(?:[.-](\d{1,4}))?", text)
    return (int(found[1]), int(found[2] or 0)) if found else None


def spelled(value: Any) -> str:
    """A value as IDF text. Numbers keep every digit."""
    return "" if value is None else repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)


class Field:
    def __init__(self, label: str, schema: dict[str, Any], is_required: bool) -> None:
        forms = schema.get("anyOf") or [schema]
        numbers = [form for form in forms if form.get("type") in ("number", "integer")]
        texts = [form for form in forms if form.get("type") == "string"]
        self.label, self.is_required = label, is_required
        self.unit: str = schema.get("units", "")
        self.default = schema.get("default")
        self.limits: dict[str, Any] = numbers[0] if numbers else {}
        self.takes_numbers, self.is_integer = bool(numbers), self.limits.get("type") == "integer"
        self.takes_any_text = any("enum" not in form for form in texts) or not (numbers or texts)
        self.choices: dict[str, str] = {key.lower(): key for form in texts for key in form.get("enum", ()) if key}
        if numbers and (automatic := next((self.choices[key] for key in _AUTOMATIC if key in self.choices), None)):
            self.choices |= dict.fromkeys(_AUTOMATIC, automatic)

    def parse(self, text: str) -> Any:
        """The number or the choice that some IDF text stands for; failing that, the text."""
        if self.takes_numbers and _NUMBER.fullmatch(text):
            number = float(text.replace("d", "e").replace("D", "e"))
            if math.isfinite(number):
                return self.convert(number)
        return self.choices.get(text.lower(), text)

    def convert(self, value: Any) -> Any:
        """A value from JSON or from another version, in this field's own type and spelling."""
        if isinstance(value, str):
            return value if self.takes_any_text else self.parse(value.strip())
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        if not self.takes_numbers:
            return spelled(value)
        return int(math.copysign(abs(value) + 0.5, value)) if self.is_integer else float(value)

    def fault(self, value: Any) -> str | None:
        """What the engine wants in place of a converted value, if it would refuse it."""
        if isinstance(value, str):
            if self.takes_any_text or value.lower() in self.choices or not value:
                return None
        elif isinstance(value, int | float) and not isinstance(value, bool):
            return self._range_fault(value)
        choices = list(dict.fromkeys(self.choices.values()))
        wanted = ["a number"] * self.takes_numbers + ["text"] * self.takes_any_text + choices
        return " or ".join(wanted) if len(wanted) <= 12 else f"one of its {len(wanted)} choices"

    def _range_fault(self, number: float) -> str | None:
        limits = self.limits
        if "enum" in limits and number not in limits["enum"]:
            return " or ".join(map(spelled, limits["enum"]))
        for key, sign, within, beyond in ("Minimum", 1, "at least", "above"), ("Maximum", -1, "at most", "below"):
            # Older schemas mark a limit as exclusive with true; newer ones give the limit itself.
            exclusive = limits.get(f"exclusive{key}", False)
            limit = limits.get(key.lower()) if isinstance(exclusive, bool) else exclusive
            is_strict = exclusive is not False
            if limit is not None and (sign * number < sign * limit or (is_strict and number == limit)):
                return f"{beyond if is_strict else within} {limit:g}"
        return None


class Layout:
    """An object type: its fields in IDF order without the name, then those of its extensible group."""

    def __init__(self, kind: str, schema: dict[str, Any]) -> None:
        legacy, body = schema["legacy_idd"], next(iter(schema["patternProperties"].values()))

        def fields(names: list[str], holder: dict[str, Any]) -> dict[str, Field]:
            known, required = holder.get("properties", {}), holder.get("required", ())
            labels = {name: legacy["field_info"].get(name, {}).get("field_name", name) for name in names}
            return {name: Field(labels[name], known.get(name, {}), name in required) for name in names}

        self.kind = kind
        self.is_named: bool = legacy["fields"][:1] == ["name"]
        self.needs_name: bool = ".*" not in schema["patternProperties"]
        self.is_unique: bool = schema.get("maxProperties") == 1
        self.min_fields = int(schema.get("min_fields", 0))
        self.fields = fields(legacy["fields"][self.is_named :], body)
        self.extension: str = legacy.get("extension", "")
        items = body.get("properties", {}).get(self.extension, {}).get("items", {})
        self.group = fields(legacy.get("extensibles", []), items)
        if kind == "Schedule:Year" and not self.group:
            # The schema of 8.9 stops at 26 weeks, where its IDD is extensible.
            week = [(name.removesuffix("2"), field) for name, field in list(self.fields.items())[6:11]]
            self.fields |= {f"{name}{n}": field for n in range(27, 367) for name, field in week}


class Dictionary:
    def __init__(self, version: Version) -> None:
        self.version, self.schema = version, idfkit.get_schema(RELEASES[version])
        self.kinds: dict[str, str] = {kind.lower(): kind for kind in self.schema.object_types}
        self._layouts: dict[str, Layout] = {}

    def layout(self, kind: str) -> Layout | None:
        """In any letter case."""
        if kind not in self._layouts:
            if (known := self.kinds.get(kind.lower())) is None:
                return None
            self._layouts[kind] = Layout(known, self.schema.get_object_schema(known) or {})
        return self._layouts[kind]

    def __getitem__(self, kind: str) -> Layout:
        if (layout := self.layout(kind)) is None:
            raise KeyError(kind)
        return layout


@cache
def dictionary_of(version: Version) -> Dictionary:
    return Dictionary(version)
