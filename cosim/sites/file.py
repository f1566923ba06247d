"""Reading a site file, with `--set` overrides, and writing one."""

import copy
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from unicodedata import normalize

import tomli_w

from cosim.equipment import KINDS
from cosim.errors import InputError, collect_warnings, suggest
from cosim.io import bundled
from cosim.io.schema import Section, listed, read_toml, section_in, validate
from cosim.sites.site import Site
from cosim.tariffs.read import find_tariff, read_tariff

_INTERNAL_KEYS = ("source", "read_warnings")


def find_site(name: str | Path) -> Path:
    path = Path(name)
    if path.is_file() or path.suffix or len(path.parts) != 1:
        return path
    if path.is_dir() and path.name not in bundled.examples():
        return path
    return bundled.find(str(name), bundled.examples(), "example")


def load_site(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Site:
    """The site in a TOML file, or a bundled example. `overrides` maps dotted keys to values, as `--set` does."""
    file = find_site(path)
    return site_from(read_toml(file), str(file), file.parent, overrides)


def site_from(
    data: Mapping[str, Any], source: str = "site", folder: Path = Path(), overrides: Mapping[str, Any] | None = None
) -> Site:
    data = copy.deepcopy(dict(data))
    if misused := [key for key in _INTERNAL_KEYS if key in data]:
        raise InputError(f"{source}: {misused[0]} is not a known key. Remove it.")
    settings = dict(overrides or {})
    with collect_warnings() as warnings:
        for name in ("tariff", "baseline_tariff"):
            # The file comes first, so that other keys can change what it holds.
            if f"{name}.file" in settings:
                data[name] = {"file": settings.pop(f"{name}.file")}
            if f"{name}.select" in settings:
                set_key(data, f"{name}.select", settings.pop(f"{name}.select"))
            if isinstance(data.get(name), dict) and "file" in data[name]:
                data[name] = _with_tariff_file(data[name], f"{source}: {name}", folder)
    for key, value in settings.items():
        set_key(data, key, value)
    own, before = data.get("tariff"), data.get("baseline_tariff")
    if isinstance(own, dict) and isinstance(before, dict) and "read_dates" in own:
        before.setdefault("read_dates", own["read_dates"])  # it is the same meter
    return validate(Site, data | {"source": source, "read_warnings": warnings}, source, folder)


def _with_tariff_file(section: dict[str, Any], place: str, folder: Path) -> dict[str, Any]:
    name, select = section.pop("file"), section.pop("select", None)
    if not isinstance(name, str | Path):
        raise InputError(f"{place}.file is {name!r}. Give a file's path or a bundled name, in quotes.")
    tariff = read_tariff(find_tariff(name, folder), None if select is None else str(select))
    merged = as_data(tariff)
    for key, value in section.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables else value
    return merged


def parse_value(text: str) -> Any:
    """A TOML value, or else the text as it is."""
    if re.fullmatch(r"[+-]?(\.\d+|\d+\.)", text):
        return float(text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as generator.capacity_kw=500.")
        parsed[key.strip()] = parse_value(text.strip())
    return parsed


def set_key(data: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. An entry of a list goes by its name or number, or by nothing if it is the only one."""
    parts = key.split(".")
    node: Any = data
    kind: type[Section] | None = Site
    while len(parts) > 1:
        part = parts.pop(0)
        field = kind.model_fields.get(part) if kind else None
        kind = section_in(field.annotation) if field else None
        node = node.setdefault(part, {})
        if isinstance(node, dict) and kind and node.get("name") == parts[0] and len(parts) > 1:
            parts.pop(0)
        if isinstance(node, list) and all(isinstance(entry, dict) for entry in node):
            node = _entry(node, part, parts, key)
        if not isinstance(node, dict):
            raise InputError(f"--set {key}: {part} holds a value, not keys. Set {part} as a whole.")
    node[parts[0]] = value


def get_key(site: Site, key: str) -> Any:
    """The value of a dotted key, as `set_key` would find it. One that is not given has its default."""
    node: Any = site.model_dump(mode="json")
    parts = key.split(".")
    while parts:
        if not isinstance(node, dict) or parts[0] not in node:
            raise InputError(
                f"{site.source} has no key {key}.{suggest(parts[0], node if isinstance(node, dict) else ())}"
            )
        node = node[part := parts.pop(0)]
        if isinstance(node, dict) and len(parts) > 1 and node.get("name") == parts[0]:
            parts.pop(0)
        if parts and node and isinstance(node, list) and isinstance(node[0], dict):
            node = _entry(
                [{name: value for name, value in each.items() if value is not None or name != "name"} for each in node],
                part,
                parts,
                key,
            )
    return node


def _entry(entries: list[dict[str, Any]], section: str, rest: list[str], key: str) -> dict[str, Any]:
    if not entries:
        entries.append({})
    names = [normalize("NFC", str(entry.get("name", number))) for number, entry in enumerate(entries, 1)]
    if len(rest) > 1 and normalize("NFC", rest[0]) in names:
        return entries[names.index(normalize("NFC", rest.pop(0)))]
    if len(rest) > 1 and rest[0].isdecimal() and 1 <= int(rest[0]) <= len(entries):
        return entries[int(rest.pop(0)) - 1]
    if len(entries) == 1:
        return entries[0]
    raise InputError(
        f"--set {key}: there are several of {section} ({', '.join(names)}).{suggest(rest[0], names)} "
        f"Name one, as in {section}.{names[0]}.{rest[-1]}."
    )


def as_data(section: Section) -> dict[str, Any]:
    """The keys that were given, as plain data."""
    return section.model_dump(mode="json", exclude_unset=True, exclude_none=True)


def tables_of(data: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The tables of equipment in a site's data, in the order of `Site.entries`."""
    return [table for kind in KINDS for table in listed(data.get(kind.section, ()))]


def to_toml(site: Site) -> str:
    """The site as a file that works from any folder. Bundled files keep their names."""
    data = as_data(site)
    names = {str(path): name for name, path in (bundled.buildings() | bundled.weather() | bundled.catalogues()).items()}
    for table in (table for section in data.values() for table in listed(section) if isinstance(table, dict)):
        table |= {key: names.get(table[key], table[key]) for key in ("model", "weather", "catalogue") if key in table}
    return tomli_w.dumps(data)
