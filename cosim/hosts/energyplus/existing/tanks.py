"""An ice or chilled-water tank of the model's own: its size as the model states it, and its rates on trial."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.engine import PREFIX, Names
from cosim.errors import InputError
from cosim.hosts.energyplus.formats.document import number, text
from cosim.hosts.energyplus.models.objects import input_of
from cosim.hosts.energyplus.plant.loops import Loop
from cosim.hosts.energyplus.plant.sources import ELECTRIC
from cosim.hosts.energyplus.runtime.engine import Probe
from cosim.maths.quantities import N, Numbers

ICE_KINDS = "ThermalStorage:Ice:Simple", "ThermalStorage:Ice:Detailed"
WATER_KINDS = "ThermalStorage:ChilledWater:Mixed", "ThermalStorage:ChilledWater:Stratified"
INPUTS = "request", "load", "warm_c", "cold_c"
"""Of a tank's Erl program. The first two are in W, and a positive request is a discharge."""
UNLIMITED_W = 1e9
_KWH_PER_GJ, _WATER_KWH_PER_M3_K = 277.778, 1.163
_BRINE_C = -5.0  # the usual design, for a model that never makes ice in the period
_LEAST_SUPPLY_C = 1.0  # below this, a loop's setpoint is that for making ice
_APPROACH_K = 0.5  # a tank takes very long to come nearer to the water that charges it
# Judgements, as shares: of its content, and of its rate or of the load.
_EMPTY, _FULL = 0.05, 0.97
_LEAST_CHARGE, _NEARLY_ALL, _RELIED_ON = 0.25, 0.85, 0.01


@dataclass(frozen=True)
class OwnTank:
    key: str
    """The site's unit."""
    kind: str
    name: str
    loop: str
    """The one whose supply side it is on."""
    setpoint_node: str
    """Of that loop."""
    inlet: str
    """Of the water that charges it."""
    size: float
    """In kWh for ice, and in kWh/K for water."""
    zone: str
    variable: str
    """Starts the names in its Erl program."""
    schedule: str = ""
    """Of a water tank's setpoint, above which it may warm by `deadband_k`."""
    deadband_k: float = 0.0

    @property
    def is_ice(self) -> bool:
        return self.kind in ICE_KINDS

    @property
    def actuators(self) -> list[Names]:
        return [input_of(f"{self.variable}_{name}") for name in INPUTS]

    def probes(self) -> dict[str, Probe]:
        def read(*variables: str, factor: float = 1.0, when: Any = "mean") -> Probe:
            return Probe(when, tuple((each, self.name, factor) for each in variables), required=False)

        def water(what: str) -> tuple[str, str]:
            """Releases of the engine differ in the name."""
            return f"Chilled Water Thermal Storage Tank {what}", f"Chilled Water Thermal Storage {what}"

        if self.is_ice:
            own = {
                "charge": read("Ice Thermal Storage Cooling Charge Rate", factor=1e-3),
                "discharge": read("Ice Thermal Storage Cooling Discharge Rate", factor=1e-3),
                "state": read("Ice Thermal Storage End Fraction", when="end"),
                "gains": read(),
            }
        else:
            own = {
                "charge": read(*water("Source Side Heat Transfer Rate"), factor=-1e-3),
                "discharge": read(*water("Use Side Heat Transfer Rate"), factor=1e-3),
                "state": read(*water("Final Tank Temperature"), when="end"),
                "gains": read(*water("Heat Gain Rate"), factor=1e-3),
            }
        own["inlet"] = Probe("mean", (("System Node Temperature", self.inlet, 1),))
        setpoint = (
            ("System Node Setpoint Temperature", self.setpoint_node)
            if self.is_ice
            else ("Schedule Value", self.schedule)
        )
        own["setpoint"] = Probe("end", ((*setpoint, 1),))
        return {f"{self.key} {name}": probe for name, probe in own.items()}


def read_tank(entry: Any, loop: Any, key: str, count: int) -> OwnTank:
    """`count` tells it from the site's other units."""
    if entry.obj_type in ICE_KINDS:
        inlet, size = text(entry, "inlet_node_name"), number(entry, "capacity") * _KWH_PER_GJ
    else:
        inlet, size = text(entry, "source_side_inlet_node_name"), number(entry, "tank_volume") * _WATER_KWH_PER_M3_K
    nodes = text(loop, "loop_temperature_setpoint_node_name"), inlet
    zone = text(entry, "ambient_temperature_zone_name")
    thermostat = text(entry, "setpoint_temperature_schedule_name"), number(entry, "deadband_temperature_difference")
    return OwnTank(key, entry.obj_type, entry.name, loop.name, *nodes, size, zone, f"{PREFIX}_tank{count}", *thermostat)


@dataclass(frozen=True)
class OwnScheme:
    """How the model runs a tank. Dispatch keeps to these temperatures, and chooses the times."""

    own: OwnTank
    warm_c: FloatArray
    """By step: the loop's supply beside ice, and for water the warmest that the model lets the tank get."""
    cold_c: float
    """Of the brine that makes ice, or of a full tank of water."""
    load_kw: FloatArray
    """By step, on its loop."""

    @classmethod
    def read(cls, own: OwnTank, readings: pd.DataFrame, load_kw: FloatArray, place: str) -> "OwnScheme":
        state, inlet_c, setpoint_c = (readings[f"{own.key} {part}"] for part in ("state", "inlet", "setpoint"))
        charges = (readings[f"{own.key} charge"] > 0).to_numpy()
        if own.is_ice:
            warm_c = setpoint_c.where(setpoint_c > _LEAST_SUPPLY_C).ffill().bfill().to_numpy()
            cold_c = float(inlet_c[charges].min()) if charges.any() else _BRINE_C
            problem = "whose loop is always set for making ice" * bool(np.isnan(warm_c).any())
        else:
            warm_c = np.full(len(state), max(state.max(), setpoint_c.min() + own.deadband_k))
            cold_c = float(min(state.min(), inlet_c[charges].median() + _APPROACH_K if charges.any() else np.inf))
            problem = "which the model's own scheme holds at one temperature" * bool(warm_c[0] < cold_c + _APPROACH_K)
        if problem:
            raise InputError(f"{place}, {problem} in this period. Take a period with cooling, or check its schedules.")
        return cls(own, warm_c, cold_c, load_kw)

    @property
    def full_kwh(self) -> float:
        return self.own.size * (1 if self.own.is_ice else float(self.warm_c[0] - self.cold_c))

    def content_kwh(self, state: Numbers) -> Numbers:
        """From the engine's figure: the share that is frozen, or the water's temperature."""
        return (state if self.own.is_ice else float(self.warm_c[0]) - state) * self.own.size

    def plan(self, request_w: FloatArray | float) -> list[FloatArray]:
        """In the order of `INPUTS`, for a whole run."""
        each = request_w, 1000 * self.load_kw, self.warm_c, self.cold_c
        return [np.zeros(len(self.warm_c)) + values for values in each]


@dataclass(frozen=True)
class TankFit:
    scheme: OwnScheme
    lowest: float
    """The share of its content that dispatch leaves, since the last of it comes slowly."""
    highest: float
    initial: float
    charge_kw: float
    discharge_kw: float
    cop_fraction: float

    def released_kw(self, charge_kw: N, discharge_kw: N) -> N:
        return cast(N, cast(Numbers, discharge_kw) - charge_kw)

    def usable_kwh(self, state: N) -> N:
        return cast(N, self.scheme.content_kwh(state) - self.lowest * self.scheme.full_kwh)

    def values(self, step: int, released_kw: float, load_kw: float) -> list[float]:
        """In the order of `INPUTS`. Pumps and towers run with a chiller, so it is not started for a trickle."""
        scheme, request_w = self.scheme, 1000 * released_kw
        if released_kw > _NEARLY_ALL * min(load_kw, self.discharge_kw) and released_kw > 0:
            request_w = UNLIMITED_W
        elif -released_kw > _NEARLY_ALL * self.charge_kw:
            request_w = -UNLIMITED_W
        elif scheme.own.is_ice and 0 < -released_kw < _LEAST_CHARGE * self.charge_kw:
            request_w = 0.0
        return [request_w, 1000 * load_kw, scheme.warm_c.item(step), scheme.cold_c]

    def as_keys(self) -> dict[str, float]:
        full_kwh = self.scheme.full_kwh
        keys = {
            "capacity_kwh": (self.highest - self.lowest) * full_kwh,
            "charge_kw": self.charge_kw,
            "discharge_kw": self.discharge_kw,
            "initial_kwh": (min(max(self.initial, self.lowest), self.highest) - self.lowest) * full_kwh,
        }
        return keys | ({"cop_fraction": self.cop_fraction, "capacity_fraction": 1} if self.scheme.own.is_ice else {})


def as_if_unaided(
    tanks: Sequence[OwnTank], loops: Sequence[Loop], idle: pd.DataFrame
) -> tuple[pd.DataFrame, float | None]:
    """The readings as if the chillers had also made what ice had to give, and their capacity if that matters."""
    numbers = [number for number, loop in enumerate(loops) if loop.kind == "cooling"]
    load_kw, power_kw = (
        idle[[f"loop {n} {name}" for n in numbers]].to_numpy().clip(0).sum(axis=1) for name in ("load", ELECTRIC)
    )
    helped_kw = np.zeros(len(idle)) + sum(idle[f"{own.key} discharge"].to_numpy() for own in tanks if own.is_ice)
    helped_kw = np.minimum(helped_kw, load_kw)
    if helped_kw.sum() <= _RELIED_ON * load_kw.sum():
        return idle, None
    is_short, made_kw = helped_kw > np.median(helped_kw[helped_kw > 0]), load_kw - helped_kw
    more_kw, name = helped_kw * power_kw[is_short].sum() / made_kw[is_short].sum(), f"loop {numbers[0]} {ELECTRIC}"
    changed = {column: idle[column] + more_kw for column in ("grid_kw", name)}
    return idle.assign(**changed), float(np.median(made_kw[is_short]))


def fit_tank(scheme: OwnScheme, asked_w: FloatArray, trial: pd.DataFrame, idle: pd.DataFrame, place: str) -> TankFit:
    own = scheme.own
    level = np.asarray(scheme.content_kwh(trial[f"{own.key} state"].to_numpy())) / scheme.full_kwh
    released_kw = (trial[f"{own.key} discharge"] - trial[f"{own.key} charge"]).to_numpy()
    has_room = (level > _EMPTY) & (level < _FULL)
    charging, discharging = ((sign * asked_w > 0) & (sign * released_kw > 0) & has_room for sign in (-1, 1))
    if not (charging.any() and discharging.any()):
        raise InputError(
            f"{place}, which would not both charge and discharge in a trial run. "
            "Take a period with cooling, or check its availability schedule in the model."
        )
    more_kw = (trial["grid_kw"] - idle["grid_kw"]).to_numpy()
    drawn, saved = (float(more_kw[each].sum() / -released_kw[each].sum()) for each in (asked_w < 0, asked_w > 0))
    rates_kw = float(-released_kw[charging].mean()), float(np.percentile(released_kw[discharging], 90))
    cop_fraction = min(max(saved / drawn, 0.1), 1.0) if drawn > 0 else 1.0
    return TankFit(scheme, _EMPTY, min(float(level.max()), _FULL), float(level[0]), *rates_kw, cop_fraction)
