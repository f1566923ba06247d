"""The one list of what a run puts out. It feeds the timeseries, the FMU, EnergyPlus's variables and the summary."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from cosim.equipment import KINDS
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT, BaseUnit
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.flexible import Deferrable, FlexibleLoad, Sheddable, Shiftable
from cosim.equipment.shapes.source import Source
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit
from cosim.maths.quantities import Numbers, magnitude, total
from cosim.plant.fuels import label, other_column
from cosim.sites.site import Site
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows
from cosim.system.format1 import FIRST_SIGNALS
from cosim.system.ledgers import district_kw, emissions_kg

_LOADS = {
    "electric_kw": "The building's electric load",
    "heating_kw": "Its heating load",
    "cooling_kw": "Its cooling load",
    "other_gas_kw": "Its gas that recovered heat cannot displace",
}


class Step(NamedTuple):
    """One step in numbers, or many in arrays."""

    flows: Flows[Numbers]
    at: Conditions
    stored_kwh: Mapping[str, Numbers]
    """At the step's end."""


@dataclass(frozen=True)
class Output:
    name: str
    unit: str
    label: str
    value: Callable[[Step], Numbers]
    is_signal: bool = False
    """Whether another program may act on it, so that the FMU has it."""
    engine_label: str = ""
    """Its name among EnergyPlus's output variables, if it is one."""


def outputs(site: Site) -> list[Output]:
    units = site.equipment.units
    kinds = dict.fromkeys((*KINDS, *map(type, units)))
    of_kinds = (each for kind in kinds for each in _of_kind(site, kind, [u for u in units if type(u) is kind]))
    return [*_of_site(site), *of_kinds, *_of_service(site)]


def energy_totals() -> dict[str, str]:
    """The title of each kind's total, for those that a summary adds up. A store's would be its losses."""
    return {kind.total_name(): kind.title for kind in KINDS if issubclass(kind, Converter | Source | FlexibleLoad)}


def _of_site(site: Site) -> Iterator[Output]:
    yield Output("grid_kw", "kW", "Import; export is negative", lambda s: s.flows.grid_kw, True)
    yield Output("gas_kw", "kW", "The whole site's gas", lambda s: s.flows.gas_kw, True)
    heat = "The equipment's heat that is used for heating"
    yield Output("recovered_heat_kw", "kW", heat, lambda s: s.flows.heating_kw, True, "Recovered Heat Request")
    for name, meaning in _LOADS.items():
        yield Output(name, "kW", meaning, partial(lambda name, s: getattr(s.at, name), name))
    share_up = "The share of the generators that can run"
    yield Output("generator_available", "1", share_up, partial(_share_available, site.equipment.generators))
    yield Output("emissions_kg", "kg", "CO2 in the step", lambda s: emissions_kg(s.flows, s.at))
    has_outages = site.plans_for_outages
    yield Output("unserved_kw", "kW", "Critical load that is not carried", lambda s: s.flows.unserved_kw, has_outages)
    if has_outages:
        yield Output("shed_kw", "kW", "Other load that is shed in an outage", lambda s: s.flows.shed_kw, True)
        yield Output("critical_kw", "kW", "The critical load in an outage", lambda s: s.flows.critical_kw)
        yield Output("hvac_shed_kw", "kW", "Heating, cooling and fans that are off", lambda s: s.flows.hvac_shed_kw)
        most = "The most load that the plant could carry in an outage"
        yield Output("outage_capacity_kw", "kW", most, lambda s: s.flows.outage_capacity_kw)
        yield Output("grid_available", "1", "0 in a grid outage", lambda s: 1 - s.flows.islanded)
    for fuel in site.other_fuels:
        used, other = (lambda f, s: s.flows.other_fuels_kw(s.at)[f]), (lambda f, s: s.at.other_fuel_kw[f])
        yield Output(f"{fuel}_kw", "kW", f"The site's {label(fuel)}", partial(used, fuel), True)
        if fuel in site.fuels.listed:
            yield Output(other_column(fuel), "kW", "Its use outside the boiler and chiller", partial(other, fuel))
    for number, kind in enumerate(("heating", "cooling") if site.buys_district else ()):
        yield Output(f"district_{kind}_kw", "kW", "Bought", partial(lambda n, s: district_kw(s.flows, s.at)[n], number))


def _of_kind(site: Site, kind: type[Unit], units: Sequence[Any]) -> Iterator[Output]:
    """The kind's totals, and each unit's part where there are several."""
    total_name, power = kind.total_name(), kind.engine_label or f"{kind.title.title()} Power".replace("Pv", "PV")

    def summed(name: str, what: str, of: Callable[[Any, Step], Numbers], each: str = "", **keys: Any) -> list[Output]:
        unit = "kWh" if name.endswith("h") else "kW"
        whole = Output(name, unit, what, lambda s: sum([of(one, s) for one in units]), **keys)
        # A host that reads a source's bus as a whole cannot tell its units apart.
        is_signal = keys.get("is_signal", False) and not issubclass(kind, Source | Shiftable)
        parts = (Output(f"{u.key}_{each}", unit, f"{what}: {u.name}", partial(of, u), is_signal) for u in units)
        return [whole, *(parts if each and len(units) > 1 else ())]

    if not units and total_name not in FIRST_SIGNALS:
        return
    if issubclass(kind, Converter):
        yield from summed(total_name, kind.title, _output_kw, "kw", is_signal=True, engine_label=power)
        for bus in dict.fromkeys(_side(bus) for unit in units for bus in unit.coefficients if bus != kind.bus):
            name = kind.side_outputs.get(bus, f"{kind.stem}_{bus}_kw")
            yield from summed(name, f"{kind.title}: {bus}", partial(_side_kw, bus))
        for unit in units if kind.bus == ELECTRICITY and len(units) > 1 else ():
            yield _availability(unit)
    elif issubclass(kind, Store):
        released = f"{kind.title} discharge; charge is negative"
        yield from summed(total_name, released, lambda u, s: s.flows.released_kw(u.key), "kw", is_signal=True)
        keys = {"is_signal": True, "engine_label": f"{kind.title.title()} Energy"}
        yield from summed(f"{total_name}h", f"{kind.title} content", lambda u, s: s.stored_kwh[u.key], "kwh", **keys)
        if any(unit.key in site.power_per_charge for unit in units):
            more = f"{kind.title}: the chiller's further electricity"
            yield from summed(f"{kind.stem}_electricity_kw", more, partial(_charging_kw, site))
    elif issubclass(kind, Source):
        yield from summed(total_name, f"{kind.title} taken", _output_kw, "kw", is_signal=kind.bus == ELECTRICITY)
        yield from summed(f"{kind.stem}_available_kw", f"{kind.title} available", _most_kw, "available_kw")
    elif issubclass(kind, Sheddable):
        yield from summed(total_name, kind.title, _output_kw, "kw", is_signal=True, engine_label=power)
    elif issubclass(kind, Deferrable) and not issubclass(kind, Shiftable):
        drawn_kw = lambda u, s: s.at.most_kw[u.key] - s.flows.released_kw(u.key)  # noqa: E731
        yield from summed(total_name, kind.title, drawn_kw, "kw", is_signal=True, engine_label=power)
    elif issubclass(kind, Shiftable):
        yield from summed(total_name, "Load put off", _output_kw, "deferred_kw", is_signal=True)
        yield from summed(
            kind.made_up_total, "Load made up", lambda u, s: s.flows.intake_kw[u.key], "made_up_kw", is_signal=True
        )
        yield from summed("", kind.title, lambda u, s: s.flows.released_kw(u.key), engine_label=power)
    elif setpoints := [setpoint for unit in units for setpoint in unit.setpoints]:
        change = "The modelled change in the electric load"
        yield Output(total_name, "kW", change, lambda s: s.flows.response_kw.get(ELECTRICITY, 0.0), True)
        for mode in (setpoint.mode for setpoint in setpoints):
            offset_c = partial(lambda mode, s: s.flows.offset_c.get(mode, 0.0), mode)
            yield Output(f"{mode}_offset_c", "K", f"The {mode} setpoints, less their schedules", offset_c, True)


def _charging_kw(site: Site, store: Store, step: Step) -> Numbers:
    return step.flows.intake_kw[store.key] * site.power_per_charge.get(store.key, 0.0)


def _of_service(site: Site) -> Iterator[Output]:
    """For the units that may stop. The generators' are among their kind's."""
    for unit in site.equipment.interruptible[len(site.equipment.generators) :]:
        yield _availability(unit)
    for backup in site.equipment.stopping_backups:
        made_kw = partial(lambda unit, s: s.flows.backup_kw(unit, s.at), backup)
        unmet_kw = partial(lambda unit, s: s.flows.unmet_kw[unit.key], backup)
        yield Output(f"{backup.key}_kw", "kW", f"The output of {backup.label}", made_kw)
        yield Output(
            f"unmet_{backup.load}_kw", "kW", f"Load that neither {backup.label} nor another unit meets", unmet_kw, True
        )


def _availability(unit: BaseUnit) -> Output:
    return Output(f"{unit.key}_available", "1", "Whether it can run", lambda s: s.at.available[unit.key])


def _share_available(units: Sequence[Unit], step: Step) -> Numbers:
    return total(step.at.available[unit.key] for unit in units) / len(units) if units else 1.0


def _output_kw(unit: Unit, step: Step) -> Numbers:
    return step.flows.output_kw[unit.key]


def _most_kw(unit: Unit, step: Step) -> Numbers:
    return step.at.most_kw[unit.key]


def _side(bus: str) -> str:
    return bus if bus in (ELECTRICITY, HEAT, COOLING) else "fuel"


def _side_kw(side: str, unit: Converter, step: Step) -> Numbers:
    on = step.flows.on[unit.key]
    if side == ELECTRICITY:
        return step.at.power_kw(unit.key, _output_kw(unit, step), on)
    return total(
        magnitude(unit.flow_kw(bus, _output_kw(unit, step), on)) for bus in unit.coefficients if _side(bus) == side
    )
