"""A battery of the model's own: its size as the model states it, and its losses as a trial run shows them."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from cosim.equipment.shapes.engine import Names
from cosim.errors import InputError, warn
from cosim.hosts.energyplus.formats.document import Objects, number, text
from cosim.hosts.energyplus.runtime.engine import Probe
from cosim.maths.quantities import N

SIMPLE, KINETIC, LITHIUM = BATTERY_KINDS = tuple(
    f"ElectricLoadCenter:Storage:{kind}" for kind in ("Simple", "Battery", "LiIonNMCBattery")
)
# Capacities an hour, where the model sets no lower limit: usual ratings of lead-acid and of lithium-ion banks.
_KINETIC_RATE, _LITHIUM_RATE = 0.5, 1.0
_J_PER_KWH = 3.6e6


@dataclass(frozen=True)
class OwnBattery:
    """Power is at its terminals, before any inverter or converter. Its state of charge runs from 0 to 1."""

    key: str
    """The site's unit."""
    kind: str
    name: str
    centre: str
    """The ElectricLoadCenter:Distribution that holds it."""
    inverter: str
    converter: str
    is_on_dc: bool
    nominal_kwh: float
    charge_kw: float
    discharge_kw: float
    efficiencies: tuple[float, float] | None
    """Of charge and discharge, where the model states them."""
    lowest: float
    highest: float
    initial: float
    zone: str
    schedule: str
    """Of its availability, which no actuator overrides."""

    @property
    def actuators(self) -> list[Names]:
        return [("Electrical Storage", f"Power {way} Rate", self.centre) for way in ("Charge", "Draw")]

    def probes(self) -> dict[str, Probe]:
        state = ("Electric Storage Charge Fraction", self.name, 1.0)
        if self.kind == SIMPLE:
            state = ("Electric Storage Simple Charge State", self.name, 1 / (self.nominal_kwh * _J_PER_KWH))
        losses = (
            ("Inverter Conversion Loss Power", self.inverter),
            ("Converter Electricity Loss Rate", self.converter),
        )
        gains = (("Electric Storage Thermal Loss Rate", self.name, 1e-3),) * bool(self.zone)
        return {
            f"{self.key} charge": Probe("mean", (("Electric Storage Charge Power", self.name, 1e-3),)),
            f"{self.key} discharge": Probe("mean", (("Electric Storage Discharge Power", self.name, 1e-3),)),
            f"{self.key} state": Probe("end", (state,)),
            f"{self.key} loss": Probe("mean", tuple((*each, 1e-3) for each in losses if each[1]), required=False),
            f"{self.key} available": Probe("end", (("Schedule Value", self.schedule, 1),) * bool(self.schedule), False),
            f"{self.key} gains": Probe("mean", gains, required=False),
        }


def read_battery(model: Objects, entry: Any, key: str, place: str) -> OwnBattery:
    kind, name = entry.obj_type, entry.name
    centre = next(
        (
            each
            for each in model.all("ElectricLoadCenter:Distribution")
            if text(each, "electrical_storage_object_name").upper() == name.upper()
            and text(each, "electrical_buss_type").lower().endswith("storage")
        ),
        None,
    )
    if centre is None:
        raise InputError(
            f"{place}, which is on no ElectricLoadCenter:Distribution with a storage bus, so EnergyPlus never runs it. "
            "Name it in one."
        )
    efficiencies = None
    if kind == SIMPLE:
        kwh = number(entry, "maximum_storage_capacity") / _J_PER_KWH
        charge_kw, discharge_kw = (
            number(entry, f"maximum_power_for_{way}") / 1000 for way in ("charging", "discharging")
        )
        initial = number(entry, "initial_state_of_charge") / _J_PER_KWH / (kwh or 1)
        efficiencies = (
            number(entry, "nominal_energetic_efficiency_for_charging", 1),
            number(entry, "nominal_discharging_energetic_efficiency", 1),
        )
    elif kind == KINETIC:
        kwh, charge_kw, discharge_kw = _kinetic_ratings(entry)
        initial = number(entry, "initial_fractional_state_of_charge", 1)
    else:
        # The defaults are the engine's.
        cells = number(entry, "number_of_cells_in_series") * number(entry, "number_of_strings_in_parallel")
        cell_wh = number(entry, "fully_charged_cell_capacity", 3.2) * number(
            entry, "default_nominal_cell_voltage", 3.342
        )
        kwh, initial = cells * cell_wh / 1000, number(entry, "initial_fractional_state_of_charge", 0.5)
        charge_kw, discharge_kw = (
            number(centre, f"design_storage_control_{way}_power") / 1000 or kwh * _LITHIUM_RATE
            for way in ("charge", "discharge")
        )
    charge_kw = min(charge_kw, number(centre, "design_storage_control_charge_power", math.inf) / 1000)
    discharge_kw = min(discharge_kw, number(centre, "design_storage_control_discharge_power", math.inf) / 1000)
    lowest = number(centre, "minimum_storage_state_of_charge_fraction")
    highest = number(centre, "maximum_storage_state_of_charge_fraction", 1)
    if min(kwh, charge_kw, discharge_kw, highest - lowest) <= 0:
        raise InputError(
            f"{place}, which has no usable capacity, or no power to charge or discharge. "
            f"Check those fields of the battery and of {centre.name} in the model."
        )
    is_on_dc = text(centre, "electrical_buss_type").lower().endswith("dcstorage")
    wiring = (centre.name, text(centre, "inverter_name") * is_on_dc, text(centre, "storage_converter_object_name"))
    ratings, states = (kwh, charge_kw, discharge_kw), (lowest, highest, initial)
    zone, schedule = text(entry, "zone_name"), text(entry, "availability_schedule_name")
    return OwnBattery(key, kind, name, *wiring, is_on_dc, *ratings, efficiencies, *states, zone, schedule)


def _kinetic_ratings(entry: Any) -> tuple[float, float, float]:
    """kWh, and kW of charge and of discharge. The engine stops with an error if asked for more than it can solve."""
    modules = math.prod(number(entry, f"number_of_battery_modules_in_{way}", 1) for way in ("parallel", "series"))
    amp_hours, ohms = number(entry, "maximum_module_capacity"), number(entry, "module_internal_electrical_resistance")
    volts = number(entry, "fully_discharged_module_open_circuit_voltage")
    # Half of the current that would bring it to its cut-off, since the voltage also sags as it empties.
    sagging_amps = (volts - number(entry, "module_cut_off_voltage")) / (2 * ohms) if ohms else math.inf
    amps = min(number(entry, "maximum_module_discharging_current", math.inf), sagging_amps, amp_hours * _KINETIC_RATE)
    charge_amps = amp_hours * min(number(entry, "module_charge_rate_limit", 1), _KINETIC_RATE)
    return (
        modules * amp_hours * volts / 1000,
        modules * charge_amps * volts / 1000,
        modules * amps * (volts - amps * ohms) / 1000,
    )


@dataclass(frozen=True)
class BatteryFit:
    own: OwnBattery
    full_kwh: float
    """At a state of charge of 1."""
    efficiencies: tuple[float, float]
    """Between its terminals and its content."""
    drawn_per_charge: float
    """kW at the meter for each kW at its terminals; so too `given_per_discharge`."""
    given_per_discharge: float

    def released_kw(self, charge_kw: N, discharge_kw: N) -> N:
        """At the meter, from the flows at its terminals."""
        return cast(N, discharge_kw * self.given_per_discharge - charge_kw * self.drawn_per_charge)

    def terminals_w(self, released_kw: float) -> list[float]:
        """The actuators' values."""
        charge_kw, discharge_kw = max(-released_kw, 0.0), max(released_kw, 0.0)
        return [1000 * charge_kw / self.drawn_per_charge, 1000 * discharge_kw / self.given_per_discharge]

    def usable_kwh(self, state: N) -> N:
        return cast(N, (state - self.own.lowest) * self.full_kwh)

    def as_keys(self) -> dict[str, float]:
        own = self.own
        return {
            "capacity_kwh": self.usable_kwh(own.highest),
            "charge_kw": own.charge_kw * self.drawn_per_charge,
            "discharge_kw": own.discharge_kw * self.given_per_discharge,
            "charge_efficiency": min(self.efficiencies[0] / self.drawn_per_charge, 1),
            "discharge_efficiency": min(self.efficiencies[1] * self.given_per_discharge, 1),
            "initial_kwh": self.usable_kwh(min(max(own.initial, own.lowest), own.highest)),
            "loss_per_hour": 0,
        }


def fit_battery(own: OwnBattery, trial: pd.DataFrame, idle: pd.DataFrame, hours: float, place: str) -> BatteryFit:
    charge_kw, discharge_kw, state = (
        trial[f"{own.key} {part}"].to_numpy() for part in ("charge", "discharge", "state")
    )
    rise = np.diff(state, prepend=own.initial)
    charging, discharging = (charge_kw > 0) & (rise > 0), (discharge_kw > 0) & (rise < 0)
    if not (charging.any() and discharging.any()):
        raise InputError(
            f"{place}, which would not both charge and discharge in a trial run. "
            "Check its availability schedule in the model."
        )
    if own.schedule and (share := (trial[f"{own.key} available"] == 0).mean()):
        warn(
            f"The schedule {own.schedule} stops {own.name} for {share:.0%} of the time. Dispatch does not foresee that."
        )
    # Any PV on its bus has losses of its own in the same inverter.
    loss_kw = (trial[f"{own.key} loss"] - idle[f"{own.key} loss"]).to_numpy()
    drawn = max(1 + float(loss_kw[charging].sum() / charge_kw[charging].sum()), 1)
    given = min(1 - float(loss_kw[discharging].sum() / discharge_kw[discharging].sum()), 1)
    if given < 0.1:
        raise InputError(f"{place}, whose inverter passed next to nothing in a trial run. Check {own.inverter}.")
    if own.efficiencies:
        return BatteryFit(own, own.nominal_kwh, own.efficiencies, drawn, given)
    in_kwh = float(charge_kw[charging].sum() * hours / rise[charging].sum())
    out_kwh = float(discharge_kw[discharging].sum() * hours / -rise[discharging].sum())
    # Only the round trip can be measured, so each way takes an equal part of its loss.
    each_way = min(math.sqrt(out_kwh / in_kwh), 1)
    return BatteryFit(own, out_kwh / each_way, (each_way, each_way), drawn, given)
