"""Between the plant's flows and the engine: actuator values going in, and what really happened coming out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT, BaseUnit
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.engine import Duty, Term
from cosim.equipment.shapes.existing import is_existing
from cosim.equipment.shapes.store import Store
from cosim.errors import InputError
from cosim.hosts.energyplus.buildings.baseline import Baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.series import columns
from cosim.hosts.energyplus.buildings.switches import Levels, Switches
from cosim.hosts.energyplus.buildings.thermostats import Offsets, setpoint_outputs
from cosim.hosts.energyplus.existing.drive import outputs_kw, piped_heat_kw, requests_w
from cosim.hosts.energyplus.existing.lookup import take_over
from cosim.hosts.energyplus.models import objects
from cosim.hosts.energyplus.runtime.engine import RELEASE, Output, Probe
from cosim.maths.quantities import is_on
from cosim.plant.fuels import GAS
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.heat import balance_heat_stores, release_in_all, trim_heat_sources
from cosim.system.outputs import Step, outputs

_ENGINE_UNITS = {"kW": ("W", 1000.0), "kWh": ("J", 3.6e6)}
_TRACE_KW = 1e-6  # below the engine's own rounding, and keeps divisions defined


class Wiring:
    """Adds the site's equipment to the building's model."""

    def __init__(self, building: Building) -> None:
        self.building, self.site = building, building.site
        site, model, equipment = building.site, building.model, building.site.equipment
        self.probes = building.probes()
        draws_from = {
            "cooling": not all(map(is_existing, equipment.stores_on[COOLING])),
            "heating": building.draws_piped_heat,
        }
        links = building.add_links([kind for kind, does in draws_from.items() if does])
        reported = [(each, *_ENGINE_UNITS[each.unit]) for each in outputs(site) if each.engine_label]
        names = [objects.add_reported_value(model, each.engine_label, unit) for each, unit, _ in reported]
        self._reported = [(each.value, factor) for each, _, factor in reported]
        connections = [(unit, unit.connect(model)) for unit in equipment.units if not is_existing(unit)]
        self._driven = [(unit.key, each.values) for unit, each in connections if each.actuators]
        for unit, each in connections:
            names += each.actuators
            if each.readings:
                self.probes[unit.key] = Probe("mean" if unit.key in site.stores else "end", each.readings)
        take_over(model, building.existing)
        names += [each for own in building.existing for each in own.actuators]

        is_served = {
            "heating": site.adds_heat or equipment.stores_on[HEAT] or draws_from["heating"],
            "cooling": site.cooling_capacity_kw,
        }
        self.linked = [number for number, loop in enumerate(building.loops.used) if is_served[loop.kind]]
        self._links = [(n, building.loops.used[n].kind, f"loop {n} delivered") for n in self.linked]
        for number, _, probe in self._links:
            loop, link = building.loops.used[number], links[number]
            names.append(link.request)
            self.probes[probe] = Probe("mean", (link.delivered,))
            if loop.is_steam or (loop.senses_return and not loop.is_read_from_sources):
                self._take_off(f"loop {number} load", link.delivered)
            for carrier, saved in link.saved:
                self._take_off(f"loop {number} {carrier}", saved)

        fractions = np.array([building.fractions(m) for m in site.flexible]).reshape(
            len(site.flexible), len(building.groups)
        )
        self._dimmed = np.flatnonzero(fractions.any(axis=0) | building.has_outages)
        self._fractions = fractions[:, self._dimmed]
        dimmers = [objects.add_dimmer(model, building.groups[number], int(number)) for number in self._dimmed]
        self._switches = Switches(building, dimmers) if building.has_outages else None
        self._raised = list(dict.fromkeys(zone for measure in site.measures for zone in building.raised_zones(measure)))
        self.outputs: list[Output] = [*((each, True) for each in (*names, *dimmers)), *setpoint_outputs(building)]
        self.outputs += self._switches.outputs[len(dimmers) :] if self._switches else []
        self.outputs += [(each, True) for each in building.chiller_controls.actuators]

    def taken_off_demand(self) -> dict[str, Sequence[Term]]:
        """By loop: what the site's equipment gives it before its supply side sees the load."""
        loops = ((self.building.loops.used[number], probe) for number, _, probe in self._links)
        return {
            loop.name: self.probes[probe].terms for loop, probe in loops if not (loop.is_steam or loop.senses_return)
        }

    def _take_off(self, name: str, term: Term) -> None:
        """The engine counts this part as the existing plant's."""
        probe = self.probes[name]
        self.probes[name] = replace(probe, terms=(*probe.terms, (*term[:2], -term[2])))

    def follow(self, baseline: Baseline) -> None:
        """Schedules and setpoints are changed from the baseline's values, so that a change never builds on itself."""
        readings, building, self._fits = baseline.idle, self.building, baseline.fits
        self._piped_load_kw = baseline.loop_kw[:, list(self._fits.heated_loops)].sum(axis=1)
        self.site = baseline.site
        objects.write_meter_totals(building.model, [m for meters in baseline.billed_meters().values() for m in meters])
        self._power_kw = baseline.dimmable_kw[:, self._dimmed]
        self._usual_gains_kw = (readings["lights_kw"] + readings["plugs_kw"]).to_numpy()
        self._schedule = columns(readings, "group", self._dimmed.tolist(), "schedule")
        self._design_kw = columns(readings, "group", self._dimmed.tolist(), "power").max(axis=0) / np.maximum(
            self._schedule.max(axis=0), 1e-9
        )
        self._setpoint_shed_kw = baseline.setpoint_shed_kw
        self._rise_c = np.array(
            [np.isin(self._raised, building.raised_zones(m)) * m.cooling_setpoint_rise_c for m in self.site.measures]
        )
        self._released = [RELEASE] * len(self._dimmed)
        self.offsets = Offsets(building, readings) if building.moved_setpoints else None
        self._unswitched = [RELEASE] * (len(self._switches.outputs) - len(self._dimmed) if self._switches else 0)
        for planned, fitted in zip(building.site.equipment.converters, self.site.equipment.converters, strict=True):
            if fitted.only_drives_chillers and not fitted.coefficients.keys() <= planned.coefficients.keys():
                raise InputError(
                    f"{self.site.source}: {fitted.section} needs to be told what the model's boiler runs on. "
                    f"Set boiler.fuel = {self.site.boiler.fuel!r} and "
                    f"boiler.electric_share = {self.site.boiler.electric_share:g}."
                )

    def values(
        self,
        step: int,
        flows: Flows[float],
        at: Conditions,
        loop_kw: list[float],
        spare_heat_kw: float,
        stored_kwh: Mapping[str, float],
        levels: Levels | None = None,
    ) -> list[float]:
        """In the order of `outputs`, up to the chillers'.

        Loops whose load turns out higher may take `spare_heat_kw` more. `levels` is what stays on in a grid outage,
        or has returned from one.
        """
        now, equipment = Step(flows, at, stored_kwh), flows.equipment
        values = [float(value(now)) * factor for value, factor in self._reported]
        for key, actuator_values in self._driven:
            values += actuator_values(_duty(equipment.by_key[key], flows, at))

        request_kw = {"heating": flows.heating_kw + spare_heat_kw, "cooling": flows.net_kw(COOLING)}
        if self.site.existing:
            request_kw["cooling"] -= sum(map(flows.released_kw, self._fits.tanks))
            values += requests_w(self.site, self._fits, flows, step, float(at.cooling_kw) - request_kw["cooling"])
            # The model's own pipes carry its generators' heat. The links must not bring it again, and take back out
            # what the site's tanks and chillers need of it.
            piped_kw = piped_heat_kw(self._fits, flows)
            request_kw["heating"] = max(request_kw["heating"] - piped_kw, min(flows.net_kw(HEAT) - piped_kw, 0.0))
        is_piped = self._fits.heated_loops if request_kw["heating"] < 0 else None
        weights = [
            (loop_kw[number] + _TRACE_KW) * (kind == "cooling" or is_piped is None or number in is_piped)
            for number, kind, _ in self._links
        ]
        load_kw = {"heating": 0.0, "cooling": 0.0}
        for (_, kind, _), weight in zip(self._links, weights, strict=True):
            load_kw[kind] += weight
        for (_, kind, _), weight in zip(self._links, weights, strict=True):
            values.append(weight and 1000 * request_kw[kind] * weight / load_kw[kind])
        flexed, rises_c = self._flexed(step, flows) if _is_flexing(flows) else (self._released, {})
        switched = self._unswitched
        if levels and self._switches:
            shed, count = self._switches.values(levels, self._schedule[step].tolist()), len(self._dimmed)
            flexed, switched = np.fmin(flexed, shed[:count]).tolist(), shed[count:]
        moved = self.offsets.values(step, flows.offset_c, rises_c) if self.offsets else []
        return values + flexed + moved + switched

    def _flexed(self, step: int, flows: Flows[float]) -> tuple[list[float], dict[str, float]]:
        """Dim first; raise setpoints only for what dimming leaves. Also gives the rise in each zone."""
        count = len(self.site.measures)
        wanted_kw = np.array([flows.output_kw[load.key] for load in self.site.flexible])
        dimmable_kw = self._fractions @ self._power_kw[step]
        depth = np.minimum(wanted_kw / np.maximum(dimmable_kw, _TRACE_KW), 1)
        change = -(depth @ self._fractions) * self._schedule[step] * (self._power_kw[step] > 0)
        for fractions, load in zip(self._fractions[count:], self.site.shifts, strict=True):
            change += (fractions > 0) * flows.intake_kw[load.key] / max((fractions > 0) @ self._design_kw, _TRACE_KW)
        schedules = np.where(change != 0, self._schedule[step] + change, RELEASE)
        if not self._raised:
            return list(schedules), {}
        left_kw = np.maximum(wanted_kw - dimmable_kw, 0)[:count]
        shares = np.minimum(left_kw / np.maximum(self._setpoint_shed_kw[step], _TRACE_KW), 1) * (left_kw > _TRACE_KW)
        rise_c = (shares[:, None] * self._rise_c).max(axis=0)
        return list(schedules), dict(zip(self._raised, rise_c.tolist(), strict=True))

    def measured(self, step: int, asked: Flows[float], reading: Mapping[str, float], is_shed: bool) -> Flows[float]:
        """The flows as the engine took them. A loop may take less than it was offered.

        While load `is_shed` for an outage, the meters cannot tell what curtailment took.
        """
        site, flows = self.site, asked.copy()
        if site.existing:
            reading = {**reading, **outputs_kw(self._fits, reading)}
        for key in flows.output_kw.keys() & reading.keys():
            if key in site.stores:
                flows.release(key, reading[key])
            else:
                flows.output_kw[key] = reading[key]
        delivered_kw = {"heating": 0.0, "cooling": 0.0}
        for _, kind, probe in self._links:
            delivered_kw[kind] += reading[probe]
        if self._fits.heated_loops:
            taken_kw = min(delivered_kw["heating"], 0.0)
            left_kw = max(piped_heat_kw(self._fits, flows, reading) + taken_kw, 0.0)
            delivered_kw["heating"] += min(left_kw, float(self._piped_load_kw[step])) - taken_kw
        # The model's own tanks are behind the links, and the engine has said what they did.
        for key in self._fits.tanks:
            flows.release(key, 0.0)
        _take_delivered(flows, delivered_kw["heating"], delivered_kw["cooling"])
        for key in self._fits.tanks:
            flows.release(key, reading[key])
        if _is_flexing(asked) and not is_shed:
            self._meter_flexed(step, flows, reading["lights_kw"] + reading["plugs_kw"])
        if site.other_fuels:
            flows.fuels_kw = {fuel: reading[f"{fuel}_kw"] for fuel in site.other_fuels}
        flows.meter(reading["grid_kw"], site.tariff.sells_all)
        flows.gas_kw = reading["gas_kw"]
        return flows

    def _meter_flexed(self, step: int, flows: Flows[float], gains_kw: float) -> None:
        """Corrects the dimming to what the meters lost. The model's own controls may undo it, or add to it."""
        loads, keys = (
            [each for each in self.site.shifts if not each.charges_vehicles],
            [load.key for load in self.site.flexible],
        )
        wanted_kw = np.array([flows.output_kw[key] for key in keys])
        dimmed_kw = np.minimum(wanted_kw, self._fractions @ self._power_kw[step])
        made_up_kw = flows.intake_of(loads)
        short_kw = dimmed_kw.sum() - made_up_kw - (self._usual_gains_kw[step] - gains_kw)
        if abs(short_kw) < _TRACE_KW:
            return
        if short_kw < 0 and made_up_kw:
            for load in loads:
                flows.intake_kw[load.key] *= max(1 + short_kw / made_up_kw, 0.0)
            return
        lost_kw = wanted_kw - dimmed_kw * min(short_kw / max(dimmed_kw.sum(), _TRACE_KW), 1)
        lost_kw[lost_kw < _TRACE_KW] = 0
        flows.output_kw.update(zip(keys, lost_kw.tolist(), strict=True))


def _is_flexing(flows: Flows[float]) -> bool:
    return bool(flows.output_of(flows.equipment.flexible) or flows.intake_of(flows.equipment.shiftable))


def _duty(unit: BaseUnit, flows: Flows[float], at: Conditions) -> Duty:
    key, kw = unit.key, flows.output_kw[unit.key]
    if isinstance(unit, Converter):
        drawn_kw = {fuel: -unit.flow_kw(fuel, kw, is_on(kw)) for fuel in (*unit.fuels, GAS)}
        power_kw = float(at.power_kw(key, kw, is_on(kw))) - max(unit.flow_kw(ELECTRICITY, kw, is_on(kw)), 0.0)
        return Duty(kw, drawn_kw=drawn_kw | {ELECTRICITY: power_kw})
    if isinstance(unit, Store):
        power_kw = flows.intake_kw[key] * at.site.power_per_charge.get(key, 0.0)
        return Duty(flows.released_kw(key), drawn_kw={ELECTRICITY: power_kw})
    return Duty(kw - flows.intake_kw.get(key, 0.0), float(at.most_kw[key]))


def _take_delivered(flows: Flows[float], heating_kw: float, cooling_kw: float) -> None:
    """Where the loops took less than was offered, stores give way first, and then the chillers from the last."""
    equipment = flows.equipment

    def bounds_kw(bus: str) -> list[tuple[float, float]]:
        return [(-flows.intake_kw[store.key], flows.output_kw[store.key]) for store in equipment.stores_on[bus]]

    room_kw = cooling_kw + flows.intake_of(equipment.stores_on[COOLING])
    for unit in equipment.converters_on[COOLING]:
        kw = min(flows.output_kw[unit.key], room_kw)
        flows.output_kw[unit.key], room_kw = kw if kw >= _TRACE_KW else 0.0, room_kw - kw
    flows.heating_kw = heating_kw
    if equipment.stores:
        release_in_all(flows, COOLING, cooling_kw - flows.supplied_kw(COOLING), bounds_kw(COOLING))
        balance_heat_stores(flows, bounds_kw(HEAT))
    trim_heat_sources(flows)
