"""What the codes of a Green Button reading type mean for a load. They are those of NAESB's `espi.xsd`."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

WATT_HOURS, WATTS, _VAR_HOURS, _VARS = "72", "38", "73", "63"


class Flow(Enum):
    NET = auto()
    FORWARD = auto()
    REVERSE = auto()
    TOTAL = auto()
    """Forward plus reverse."""
    NET_REACTIVE = auto()
    LAGGING = auto()
    LEADING = auto()


def _flows(**codes: str) -> dict[str, Flow]:
    return {code: Flow[name] for name, each in codes.items() for code in each.split()}


# Beside the plain directions, these are sums of quadrants and single ones. Quadrants 1 and 4 import, and 1 lags.
_ACTIVE = _flows(FORWARD="0 1 8 15 18", REVERSE="19 10 16 17", NET="4", TOTAL="20 21")
_REACTIVE = _flows(LAGGING="0 1 2 5 7 15", LEADING="19 3 13 11 18", NET_REACTIVE="4 9")
_QUADRANTS = "15", "16", "17", "18"
_MEANS = "0", "2", "12", "26"  # of dataQualifier: none, average, normal and sum
_QUALIFIERS = {"4": "excesses", "5": "thresholds", "7": "thresholds", "11": "nominal values", "9": "minima"}
_QUALIFIERS |= {"17": "minima"} | dict.fromkeys(("8", "16", "23", "24", "25"), "maxima")
_REGISTERS, _INSTANT = ("1", "2", "3", "9", "13", "14"), "12"  # of accumulationBehaviour
_SERVICES = {"1": "gas", "2": "water", "5": "heat", "6": "cooling"}
_COMMODITIES = {"7": "gas", "8": "propane", "9": "water", "10": "steam", "12": "heat", "13": "cooling"}
_UNITS = {"61": "VA", "71": "VAh", "29": "volts", "5": "amperes", "65": "power factors", "169": "therms"}
_ALL_PHASES = "0", "224", "225", "768", "769", "784"
QUALITIES = {
    7: "edited",
    8: "estimated",
    9: "estimated",
    10: "questionable",
    11: "derived",
    12: "projected",
    13: "of mixed quality",
    15: "normalised for weather",
    16: "of another quality",
}
"""Those that are not as a meter measured them."""


class Meaning(NamedTuple):
    flow: Flow
    is_energy: bool
    is_register: bool
    is_instant: bool
    part: str
    """Such as a phase or a time-of-use period, where it covers only that."""


def meaning(kind: Mapping[str, str], service: str) -> Meaning | str:
    """Of a reading type, at a usage point of this service. Text says what it is, where it is no part of a load."""

    def code(name: str) -> str:
        return kind.get(name) or "0"

    unit, direction, accumulation = code("uom"), code("flowDirection"), code("accumulationBehaviour")
    if service not in ("", "0"):
        return _SERVICES.get(service, f"ServiceCategory {service}")
    if code("commodity") not in ("0", "1", "2"):
        return _COMMODITIES.get(code("commodity"), f"commodity {code('commodity')}")
    if unit not in (WATT_HOURS, WATTS, _VAR_HOURS, _VARS):
        return _UNITS.get(unit, f"uom {unit}")
    if code("dataQualifier") not in _MEANS:
        return _QUALIFIERS.get(code("dataQualifier"), f"dataQualifier {code('dataQualifier')}")
    if code("kind") not in ("0", "8", "12", "37"):  # demand, energy and power. Others are such as losses
        return f"kind {code('kind')}"
    if "interharmonic" in kind and code("numerator") not in ("0", "1"):
        return "harmonics"
    is_energy = unit in (WATT_HOURS, _VAR_HOURS)
    if accumulation in _REGISTERS and not is_energy:
        return "cumulative demand"
    if (flow := (_ACTIVE if unit in (WATT_HOURS, WATTS) else _REACTIVE).get(direction)) is None:
        return f"flowDirection {direction}"
    parts = [f"{name} {code(name)}" for name in ("tou", "cpp", "consumptionTier") if code(name) != "0"]
    parts += [f"phase {code('phase')}"] * (code("phase") not in _ALL_PHASES)
    parts += [f"quadrant {_QUADRANTS.index(direction) + 1}"] if direction in _QUADRANTS else []
    return Meaning(
        flow, is_energy, accumulation in _REGISTERS, accumulation == _INSTANT and not is_energy, ", ".join(parts)
    )
