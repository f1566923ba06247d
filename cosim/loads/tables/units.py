"""Units of power, energy, price and carbon, as headers spell them."""

import re
from typing import NamedTuple

KWH_PER_BTU = 1055.05585262 / 3.6e6  # the International Table Btu
KWH_PER_CUBIC_FOOT = 1037 * KWH_PER_BTU  # a usual heat content of US pipeline gas
KG_PER_LB = 0.45359237


class Unit(NamedTuple):
    name: str
    scale: float
    """kWh in one of these if it is energy, or else kW."""
    is_energy: bool
    spellings: str

    def kw(self, step_minutes: int) -> float:
        return self.scale * 60 / step_minutes if self.is_energy else self.scale


_HOUR = r"(?:h|hrs?|hours?)"
_PER_HOUR = rf"(?: ?/ ?| per | ){_HOUR}"
# The first that matches at a place wins, so longer spellings come first.
UNITS = (
    Unit("kW", 1, False, rf"kwh ?/ ?{_HOUR}|(?:kw|kilo ?watts?)(?! ?{_HOUR}\b)|kwe|kwth|kwt|kwel"),
    Unit("kWh", 1, True, rf"(?:kw|kilo ?watt) ?{_HOUR}"),
    Unit("MWh", 1e3, True, rf"(?:mw|mega ?watt) ?{_HOUR}"),
    Unit("MW", 1e3, False, r"mw|mega ?watts?"),
    Unit("Wh", 1e-3, True, rf"(?:w|watt) ?{_HOUR}"),
    Unit("W", 1e-3, False, r"w(?! ?/)|watts?|j/s"),
    Unit("J", 1 / 3.6e6, True, r"j|joules?"),
    Unit("kJ", 1 / 3.6e3, True, r"kj"),
    Unit("MJ", 1 / 3.6, True, r"mj"),
    Unit("GJ", 1e3 / 3.6, True, r"gj"),
    Unit("Btu/h", KWH_PER_BTU, False, rf"btus?{_PER_HOUR}|btuh"),
    Unit("kBtu/h", 1e3 * KWH_PER_BTU, False, rf"kbtus?{_PER_HOUR}|kbtuh|mbh"),
    Unit("MMBtu/h", 1e6 * KWH_PER_BTU, False, rf"(?:mm ?|million )btus?{_PER_HOUR}|mmbtuh|mmbh"),
    Unit("Btu", KWH_PER_BTU, True, r"btus?"),
    Unit("kBtu", 1e3 * KWH_PER_BTU, True, r"(?:k ?|thousand )btus?"),
    Unit("MMBtu", 1e6 * KWH_PER_BTU, True, r"(?:mm ?|million )btus?|dth|de[ck]atherms?"),
    Unit("therms/h", 1e5 * KWH_PER_BTU, False, rf"therms?{_PER_HOUR}"),
    Unit("therms", 1e5 * KWH_PER_BTU, True, r"therms?|thm"),
    Unit("ton-h", 12e3 * KWH_PER_BTU, True, rf"(?:tons?|rt) ?{_HOUR}"),
    Unit("tons", 12e3 * KWH_PER_BTU, False, r"tons?|rt"),
    Unit("ccf", 100 * KWH_PER_CUBIC_FOOT, True, r"ccf"),
    Unit("mcf", 1000 * KWH_PER_CUBIC_FOOT, True, r"mcf"),
)
KW, KWH = UNITS[:2]
_ANY = re.compile(r"\b(?:" + "|".join(f"({unit.spellings})" for unit in UNITS) + r")\b")
_PER_HOUR_AFTER = re.compile(rf" ?(?:/|per) ?{_HOUR}\b")
# Units that look like a load's but need more than a factor, or that mean two things.
_UNUSABLE = re.compile(
    r"\b(?:[km]?va|[km]?vah|mbtu|m3|m³|cf|scf|cfh|therm\w*/d\w*|lbs?|klbs?|gal\w*|[kg]cal|gwh?|amps?|hp)\b"
    r"|(?:/|\bper) ?(?:m2|m²|ft2|ft²|sf|sq|day|d\b|min|month|year|yr)|%"
    r"|\b(?:1000 ?btu|(?:1000|thousand) ?kw)|\bx ?10+\b"
)

REACTIVE_UNIT = rf"\b([km]?)var(?:s|( ?{_HOUR}))?\b"
PRICE_SCALES = {"per_kwh": 1.0, "per_mwh": 1e-3, "cents_per_kwh": 1e-2}


def words(text: str) -> str:
    """Lower case, with camelCase, underscores and hyphens as spaces."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|[kK][wWvV]|UTC|GMT)|(?<=[A-Z]{3})(?=[A-Z][a-z]{3})", " ", text)
    text = " ".join(re.sub(r"[_\-·]", " ", text.lower().replace("（", "(").replace("）", ")")).split())
    return re.sub(r"\b(k|m|kilo|mega) ?(?=(?:wh?|j|btu)\b)", lambda prefix: prefix[1][0], text)


def unit_named(name: str) -> Unit | None:
    match = _ANY.fullmatch(words(name))
    return UNITS[match.lastindex - 1] if match and match.lastindex else None


def is_unusable(header: str) -> bool:
    return bool(_UNUSABLE.search(words(header)))


def unit_in(header: str) -> Unit | None:
    """The one unit that a header names. One in brackets counts before the rest."""
    text = words(header)
    if is_unusable(header):
        return None
    for part in (*re.findall(r"[\[(]([^\])]*)", text), text):
        found = set()
        for match in _ANY.finditer(part):
            unit = UNITS[(match.lastindex or 1) - 1]
            if unit.is_energy and _PER_HOUR_AFTER.match(part, match.end()):
                unit = unit._replace(name=f"{unit.name}/h", is_energy=False)
            found.add(unit)
        if len(found) > 1:
            # A lone letter beside a real unit is a name, as in "Building J kWh".
            found = {unit for unit in found if len(unit.name) > 1}
        if found:
            return found.pop() if len(found) == 1 else None
    return None


def reactive_unit_in(header: str) -> Unit | None:
    """With its scale in kVArh or kVAr."""
    match = re.search(REACTIVE_UNIT, words(header))
    if match is None or (match[0] in ("var", "vars") and not re.search(r"VA[Rr]|(?i:reactive|[\[(]var)", header)):
        return None
    return Unit(match[0], {"": 1e-3, "k": 1, "m": 1e3}[match[1]], bool(match[2]), "")


def price_unit_in(header: str) -> str | None:
    text = words(header)
    if re.search(r"\bmwh(?:rs?)?\b", text):
        return "per_mwh"
    if re.search(r"\bkwh(?:rs?)?\b", text):
        return "cents_per_kwh" if re.search(r"¢|\b(?:cents?|ct|c|p|pence|öre|øre)\b", text) else "per_kwh"
    return None


def carbon_scale_in(header: str) -> float | None:
    """kg per kWh in one of the header's unit."""
    text = re.sub(r"co[2₂] ?(?:eq?)?", " ", words(header))
    mass = re.search(r"\b(kg|g|grams?|lbs?|pounds?|t|tonnes?|metric tons?)\b.*?\b([km])wh\b", text)
    if mass is None:
        return None
    kg = {"k": 1.0, "g": 1e-3, "l": KG_PER_LB, "p": KG_PER_LB, "t": 1e3, "m": 1e3}[mass[1][0]]
    return kg if mass[2] == "k" else kg / 1e3
