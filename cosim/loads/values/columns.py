"""Which columns hold which loads, and in what unit."""

import re
from itertools import pairwise
from typing import NamedTuple

from cosim.errors import InputError
from cosim.loads.tables.numbers import is_missing
from cosim.loads.tables.request import Request
from cosim.loads.tables.table import Table, unit_after
from cosim.loads.tables.units import Unit, is_unusable, unit_in, unit_named, words

PRICE, GRID_FACTOR, OUTDOOR = "price_per_kwh", "grid_kg_per_kwh", "outdoor_c"
REACTIVE = "reactive_kvar"
GAS, HEATING_GAS = "gas_kw", "heating_gas_kw"
_KEYS = {
    "electric_kw": "electric",
    "heating_kw": "heating",
    "cooling_kw": "cooling",
    GAS: "gas",
    HEATING_GAS: "heating_gas",
    "pv_kw": "pv",
    PRICE: "price",
}
_OTHER_USE = "other_(gas|fuel_oil|diesel|propane|gasoline|coal|other_fuel_[12])"
_CLEAN = re.compile(rf"(electric|heating|cooling|{_OTHER_USE}|pv)_kw|{PRICE}|{GRID_FACTOR}|{OUTDOOR}|\w+_available")
# In a run's timeseries, these are the sun that was there; its pv_kw is what was used.
_SUN = ("existing_pv_kw", "pv_available_kw")

EXPORT = r"\b(?:export\w*|received|surplus|feed in|einspeisung|reverse|injecti\w+|immessa)\b"
IMPORT = r"\b(?:import\w*|delivered|bezug|afname|prelevata)\b"
MONEY = r"[$€£¢]|\b(?:prices?|preis|prix|l[bm]?mp|rrp|hoep|rate(?! ?\[)|tariff|costs?|charges?|usd|eur|gbp|cents?)\b"
CARBON = r"co2|co₂|carbon|emission|\b(?:moer|ghg)\b"
_NOT_A_LOAD = (
    r"\b(?:temp\w*|humid\w*|[km]?varh?|reactive|factor|pf|volt\w*|current|freq\w*|account|quality|status|flag|"
    r"irradia\w*|radiation|duration|interval length|multiplier|id|number|no|index|unnamed|year|week\w*|dow|holiday|"
    r"set ?point|degrees?|[hc]dd|ptid|esiid|mpan|mprn|nmi|serial|channel$|version|blind\w*)\b"
)
LIMIT = r"\b(?:limits?|capacity|rated|rating|contract\w*|threshold|allowed|budget|target)\b"
# Beside a plain reading, these are something worked out from it.
_DERIVED = (
    r"\b(?:max\w*|min(?:imum)?(?! ?[a-z])|daily|day|monthly|[my]td|to date|cumul\w*|running|lifetime|forecast\w*|"
    r"predicted|savings|intensity)\b(?<!\d min)(?<!\dmin)"
)
_OTHER_FUEL = r"\b(?:oil|propane|diesel|coal|wood|other fuel)\b"
LOAD_WORDS = r"usage|consum|load|energy$|demand|power|verbrauch"
GENERIC = (
    r"\b(?:usage|use|consumption|energy|demand|power|load|peak|max|average|avg|real|active|interval|value|"
    r"[km]?wh?)\b|\W"
)
_HEAT = r"heat|\b(?:wärme\w*|heiz\w*|steam|hot water|dhw|boiler|thermal|water systems)\b"
_COOL = r"cool|\b(?:kälte\w*|kühl\w*|chilled|chw)\b"
_ELECTRIC = r"\b(?:elec\w*|strom\w*|kwe)\b"
_END_USE = r"\b(?:light\w*|fans?|pumps?|plugs?|chillers?|hvac)\b"
_AVAILABILITY = r"\bavailab"
_WHOLE = r"\b(?:facility|whole|site|building|main)\b"
_FREQUENCY = re.compile(r"\]\s*\((timestep|each call|hourly|daily|monthly|run ?period|annual)\)", re.IGNORECASE)


class Pick(NamedTuple):
    """A column to read. Picks with one name are added."""

    column: int
    name: str
    unit: Unit | None = None
    sign: int = 1

    @property
    def is_load(self) -> bool:
        return self.name.endswith(("_kw", "_kvar"))


def unit_key(name: str) -> str:
    return f"{_KEYS.get(name, 'gas').removeprefix('heating_')}_unit"


def is_clean(table: Table, picks: list[Pick]) -> bool:
    return all(
        _CLEAN.fullmatch(table.header[pick.column].lower()) or table.header[pick.column] in _SUN for pick in picks
    )


def is_energyplus(table: Table) -> bool:
    return any(map(_FREQUENCY.search, table.header))


def _unit_of(table: Table, column: int) -> Unit | None:
    return unit_named(unit_after(table.sample[0][column]) or "") or unit_in(table.header[column])


def _role(header: str, unit: Unit | None) -> str | None:
    text = words(header)

    def has(pattern: str) -> bool:
        return re.search(pattern, text) is not None

    if (has(MONEY) and not has(r"(?:heating|cooling|demand|electricity) rate")) or has(CARBON) or has(LIMIT):
        return None
    if has(_NOT_A_LOAD) and (unit is None or has(r"reactive|blind")):
        return None
    if _FREQUENCY.search(header):
        return _energyplus_role(text) if unit else None
    if has(_OTHER_FUEL) and not has(_ELECTRIC):
        return "fuel"
    if has(r"gas\b") or (unit and unit.name in ("therms", "ccf", "mcf") and not has(_HEAT)):
        return HEATING_GAS if has(_HEAT) and not has(r"\bnon ?heat") else GAS
    if has(r"\b(?:pv|solar|photovoltaic)\b"):
        return "pv_kw"
    if has(rf"\bgenerat|\bproduc|{_END_USE}") or (has(_AVAILABILITY) and unit is None):
        return None
    if has(_ELECTRIC) and (has(_HEAT) or has(_COOL)):
        return "rest" if has(r"\bnon ?cool") else "chillers" if has(_COOL) else None
    if has(_COOL) or (unit and unit.name.startswith("ton")):
        return "cooling_kw"
    if has(_HEAT):
        return "heating_kw"
    if unit and "Btu" in unit.name and not has(_ELECTRIC):
        return None
    return "export" if has(EXPORT) else "electric_kw"


def _energyplus_role(text: str) -> str | None:
    """Only meters of the whole building count: a variable is one component's."""
    for pattern, role in (
        (r"electricity:facility|whole building:facility total electric\w* demand", "electric_kw"),
        (r"(?:natural ?)?gas:facility", GAS),
        (r"(?:heating|(?:water heater:)?water ?systems):(?:natural ?)?gas", HEATING_GAS),
        (r"district ?heating ?(?:water|steam)?:facility|plant ?loop ?heating ?demand:facility", "heating_kw"),
        (r"district ?cooling:facility|plant ?loop ?cooling ?demand:facility", "cooling_kw"),
    ):
        if re.match(pattern, text):
            return role
    return None


def _one_frequency(table: Table, roles: dict[int, str | None], picks: list[Pick]) -> dict[int, str | None]:
    """EnergyPlus mixes frequencies in one file. The electric meter's finest one is read."""
    frequency = {c: match[1].lower() for c, name in enumerate(table.header) if (match := _FREQUENCY.search(name))}
    electric = [pick.column for pick in picks] or [column for column, role in roles.items() if role == "electric_kw"]
    present = {frequency.get(column) for column in electric}
    best = next((name for name in ("timestep", "hourly", "each call") if name in present), "hourly")
    return {column: role for column, role in roles.items() if frequency.get(column, best) == best}


def is_identifier(table: Table, column: int) -> bool:
    """A number that names a meter or a node: a long one that many rows share."""
    cells = [row[column].lstrip("'") for row in table.sample]
    is_shared = 2 * len(set(cells)) <= len(cells)
    return is_shared and all(cell.isdecimal() and len(cell) > 4 for cell in cells) and not _unit_of(table, column)


def _changes(table: Table, column: int) -> float:
    """The share of the first rows that have a new value."""
    cells = [row[column] for row in table.sample]
    return sum(not is_missing(cell) and cell != last for last, cell in pairwise(cells)) / len(cells)


def _undecided(request: Request, table: Table, columns: list[int], name: str) -> InputError:
    return request.error(
        f"{table.choices(columns)} could each be the {_KEYS[name]} load. Set loads.{_KEYS[name]}_column to one of "
        "them, or to a list to add several.",
        table.header_line,
    )


def _readings(table: Table, columns: list[int]) -> list[int]:
    """Without identifiers, and without maxima, running totals and the like where a plain reading is beside them."""
    columns = [column for column in columns if not is_identifier(table, column)] or columns
    plain = [column for column in columns if not re.search(_DERIVED, words(table.header[column]))]
    has_reading = any(
        table.kinds[column] == "number"
        and (_unit_of(table, column) or re.search(LOAD_WORDS, words(table.header[column])))
        for column in plain
    )
    return plain if has_reading else columns


def _only(request: Request, table: Table, columns: list[int], name: str) -> list[int]:
    """The one column that is the whole of a load."""
    for narrower in (
        lambda column: table.kinds[column] == "number",
        lambda column: _unit_of(table, column) is not None,
        lambda column: "total" in words(table.header[column]),
        lambda column: re.search(_WHOLE, words(table.header[column])),
        lambda column: name == "electric_kw" and re.search(_ELECTRIC, words(table.header[column])),
    ):
        columns = [column for column in columns if narrower(column)] or columns
    units = [_unit_of(table, column) for column in columns]
    is_pair = len(columns) == 2 and len({re.sub(GENERIC, "", words(table.header[column])) for column in columns}) == 1
    if is_pair and units[0] and units[1] and units[0].is_energy != units[1].is_energy:
        # One meter's energy and demand. Demand may be the peak within the interval, so energy is safer.
        return [columns[units[1].is_energy]]
    if len(columns) > 1:
        raise _undecided(request, table, columns, name)
    return columns


def _of_electricity(request: Request, table: Table, columns: list[int], fuels: list[int]) -> list[int]:
    """Without totals that may be of all fuels."""
    texts = {column: words(table.header[column]) for column in columns}
    electric = [column for column in columns if re.search(_ELECTRIC, texts[column])]
    totals = [column for column in columns if column not in electric and re.search(r"total|site energy", texts[column])]
    whole = [c for c in electric if "total" in texts[c] or not re.sub(f"{_ELECTRIC}|{_WHOLE}|{GENERIC}", "", texts[c])]
    if totals and whole and (fuels or any("total" in texts[column] for column in whole)):
        return whole
    if totals and (whole or (electric and fuels)):
        raise _undecided(request, table, sorted(electric + totals), "electric_kw")
    for column in totals:
        if (unit := _unit_of(table, column)) and unit in [_unit_of(table, fuel) for fuel in fuels]:
            others = table.choices([other for other in columns if other not in totals])
            raise request.error(
                f"{table.name(column)!r} may be a total of electricity and fuel. Set loads.electric_column to what "
                f"holds electricity alone{f', such as {others}' if others else ''}.",
                table.header_line,
            )
    return columns


def _electric(request: Request, table: Table, having: dict[str | None, list[int]]) -> list[Pick]:
    plain = having.get("electric_kw", [])
    if not any(_unit_of(table, column) for column in plain) and "rest" in having:
        return [Pick(column, "electric_kw") for column in having["rest"] + having.get("chillers", [])]
    readings = _readings(table, plain + having.get("export", []))
    plain, exports = (
        [c for c in plain if c in readings] or plain,
        [c for c in having.get("export", []) if c in readings],
    )
    plain = _of_electricity(
        request, table, plain, [c for role in (GAS, HEATING_GAS, "fuel") for c in having.get(role, [])]
    )
    # Of two with one header, the sparse one sums the other.
    plain = [
        column
        for column in plain
        if not any(
            table.header[other] == table.header[column] and 0 < 1.8 * _changes(table, column) < _changes(table, other)
            for other in plain
            if table.header[other] and any(is_missing(row[column]) for row in table.sample[:2])
        )
    ]
    imports = [column for column in plain if re.search(IMPORT, words(table.header[column]))]
    chosen = _only(request, table, imports or plain, "electric_kw")
    # A limit or a day's total stands still while the load moves. Imports may too, but at zero.
    if chosen and len(table.sample) >= 24 and _changes(table, chosen[0]) < 0.1:
        moving = [
            c
            for c in plain
            if _changes(table, c) > 0.5 and re.search(rf"{LOAD_WORDS}|kw|value|reading", words(table.header[c]))
        ]
        if moving and any(row[chosen[0]].strip("0.,") for row in table.sample):
            raise _undecided(request, table, sorted(chosen + moving), "electric_kw")
    picks = [Pick(column, "electric_kw") for column in chosen]
    if chosen and exports and not re.search(r"\bnet\b", words(table.header[chosen[0]])):
        picks += [Pick(column, "electric_kw", sign=-1) for column in _only(request, table, exports, "electric_kw")]
    return picks


def _detected(request: Request, table: Table, free: list[int], picks: list[Pick]) -> list[Pick]:
    roles = _one_frequency(table, {c: _role(table.header[c], _unit_of(table, c)) for c in free}, picks)
    having: dict[str | None, list[int]] = {}
    for column, role in roles.items():
        if table.header[column] or table.kinds[column] == "number":
            having.setdefault(role, []).append(column)
    taken = {pick.name for pick in picks}
    found = [] if "electric_kw" in taken else _electric(request, table, having)
    if "other_gas_kw" in taken:
        taken |= {GAS}
    if "heating_kw" in taken or "heating_kw" in having:
        taken |= {HEATING_GAS}
    # A meter's imports are already net of the sun.
    if any(re.search(rf"{IMPORT}|\b(?:net|grid)\b", words(table.header[pick.column])) for pick in picks + found):
        taken |= {"pv_kw"}
    for name in ("heating_kw", "cooling_kw", GAS, HEATING_GAS, "pv_kw"):
        columns = [] if name in taken else having.get(name, [])
        if name != HEATING_GAS or not is_energyplus(table):
            columns = _only(request, table, _readings(table, columns), name)
        found += [Pick(column, name) for column in columns]
    return found


def _clean_picks(request: Request, table: Table, free: list[int]) -> list[Pick]:
    names = {column: table.header[column].lower() for column in free}
    sun = next((name for name in _SUN if name in names.values()), "pv_kw")
    return [
        Pick(table.find(request, name, "its column"), "pv_kw" if name == sun else name)
        for name in names.values()
        if name == sun or (_CLEAN.fullmatch(name) and name != "pv_kw")
    ]


def value_columns(request: Request, table: Table, time_columns: list[int]) -> list[int]:
    ignored = [table.find(request, name, "loads.ignore_columns") for name in request.source.ignore_columns]
    return [
        column
        for column, kind in enumerate(table.kinds)
        if column not in time_columns + ignored
        and (kind in ("number", "blank") or _CLEAN.fullmatch(table.header[column].lower()))
    ]


def pick_loads(request: Request, table: Table, free: list[int]) -> list[Pick]:
    """Columns that the site file names, then clean names, then what the other headers suggest."""
    picks = [
        Pick(table.find(request, wanted, f"loads.{key}_column"), name)
        for name, key in _KEYS.items()
        for wanted in getattr(request.source, f"{key}_column")
    ]
    named = {pick.name for pick in picks}
    unnamed = [column for column in free if column not in {pick.column for pick in picks}]
    picks += [pick for pick in _clean_picks(request, table, unnamed) if pick.name not in named]
    is_timeseries = {"grid_kw", "gas_kw", "electric_kw", "other_gas_kw"} <= set(table.header)
    if is_timeseries:
        # An array that was dispatched is not the building's own, and grid_kw is net of either kind.
        if "pv_available_kw" in table.header or "grid_kw" in request.source.electric_column:
            picks = [pick for pick in picks if pick.name != "pv_kw" or pick.name in named]
        if "electric_kw" not in named:
            request.warn(
                "it is a run's timeseries, so the loads before dispatch are read. "
                "For the meter after dispatch, set loads.electric_column to grid_kw."
            )
    else:
        picks += _detected(request, table, [c for c in free if c not in {pick.column for pick in picks}], picks)
        _report_unread(request, table, free, picks)
    return [pick._replace(unit=_unit(request, table, pick)) if pick.name.endswith("_kw") else pick for pick in picks]


def _unit(request: Request, table: Table, pick: Pick) -> Unit | None:
    key = unit_key(pick.name)
    if (given := getattr(request.source, key)) is not None:
        return unit_named(given)
    if is_unusable(table.header[pick.column]):
        raise request.error(
            f"the unit of {table.name(pick.column)!r} has no single value in kW. Convert the column, set loads.{key} "
            "to the unit it stands for, or list it in loads.ignore_columns.",
            table.header_line,
        )
    return _unit_of(table, pick.column)


def _report_unread(request: Request, table: Table, free: list[int], picks: list[Pick]) -> None:
    read = {pick.column for pick in picks}
    unread = [
        repr(table.name(column))
        for column in free
        if column not in read
        and table.kinds[column] == "number"
        and not is_identifier(table, column)
        and (
            _unit_of(table, column)
            or _role(table.header[column], None)
            or re.search(_AVAILABILITY, words(table.header[column]))
        )
    ]
    if picks and unread:
        used = ", ".join(f"{table.name(pick.column)!r} as {_KEYS.get(pick.name, pick.name)}" for pick in picks)
        more = f" and {len(unread) - 6} more" if len(unread) > 6 else ""
        request.warn(
            f"read {used}. Not read: {', '.join(unread[:6])}{more}. To choose others, set loads.electric_column, "
            "loads.heating_column and the like."
        )
