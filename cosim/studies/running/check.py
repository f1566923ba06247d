"""What was understood of a site, without running it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from cosim.control.rules import schedule_of
from cosim.dispatch.approximations import approximations
from cosim.equipment.shapes.base import ELECTRICITY, BaseUnit
from cosim.equipment.shapes.existing import is_existing
from cosim.equipment.shapes.unit import Unit
from cosim.errors import EngineFailed, InputError, warn
from cosim.hosts.inputs import prepare
from cosim.hosts.site_loads import read_site_loads
from cosim.io.schema import Section
from cosim.loads.hourly import LoadMap, load_map
from cosim.plant.fuels import GAS, label
from cosim.sites.site import OPTIMISERS, Site
from cosim.studies.results.costs import baseline_electricity
from cosim.system.case import Case
from cosim.tariffs.describe import describe, describe_gas

if TYPE_CHECKING:
    from cosim.hosts.energyplus.buildings.building import Building

_MOST_KG_PER_KWH = 2  # well above a grid that burns only lignite
_MOST_FUEL_PRICE_PER_KWH = 0.6  # over $20 a gallon of oil


@dataclass
class Finding:
    title: str
    rows: list[tuple[str, ...]]
    load: LoadMap | None = None
    """The electric load as it was read."""


def check_site(site: Site) -> list[Finding]:
    case, findings = _check_building(site) if site.building else _check_loads(site)
    warn_of_oddities(site)
    if site.control.strategy == "schedule":
        schedule_of(site)
    timeline, slide = case.timeline, site.tariff.demand_slide_minutes
    period: list[tuple[str, ...]] = [
        ("Period", f"{timeline.start:%a %Y-%m-%d} to {timeline.index[-1]:%a %Y-%m-%d}"),
        ("Clock", f"stamps in standard time; tariff hours follow {site.timezone or 'the stamps'}"),
        ("Control", f"{site.control.strategy}, every {timeline.step_minutes} minutes"),
        ("Demand window", f"{case.rates.window_minutes} minutes" + f", moved on every {slide}" * bool(slide)),
    ]
    findings = [Finding(site.name, period), *findings]
    for title, tariff, gas in (
        ("Tariff", site.tariff, site.gas),
        ("Baseline tariff", site.baseline_tariff, site.baseline_gas),
    ):
        rows: list[tuple[str, ...]] = [*(describe(tariff) if tariff else ()), *(describe_gas(gas) if gas else ())]
        rows += [("Note", "", note) for note in (tariff.notes if tariff else ())]
        findings.append(Finding(f"{title}: {tariff.name}" if tariff and tariff.name else title, rows))
    fuels = [
        (label(name).capitalize(), f"{fuel.per_kwh:.4g} per kWh", f"{fuel.kg_per_kwh or 0:.3g} kg of CO2 per kWh")
        for name, fuel in case.site.other_fuels.items()
    ]
    findings.append(Finding("Other fuels", [*fuels]))
    notes = approximations(case) or ["Nothing: it sees every charge exactly."]
    findings.append(Finding("What the optimiser approximates", [(note,) for note in notes]))
    backups = [(each.section, each) for each in site.equipment.backups if each.model_fields_set and not site.building]
    units = (*_equipment(site), *backups)
    findings.append(Finding("Equipment", [(name, _keys(each, given=True)) for name, each in units]))
    findings.append(Finding("Demand response", [*_programmes(case.site)]))
    findings.append(Finding("Grid outages", [*_outages(site)]))
    new = [(name, each) for name, each in _equipment(site) if not is_existing(each)]
    defaults = [(name, _keys(each, given=False)) for name, each in (*new, *_settings(site))]
    findings.append(Finding("Defaults used", [row for row in defaults if row[1]]))
    return [finding for finding in findings if finding.rows]


def _programmes(site: Site) -> Iterator[tuple[str, ...]]:
    for each in site.demand_response:
        paid = f"{each.payment_per_kw_month:g} per kW a month and {each.payment_per_kwh:g} per kWh"
        yield each.label, f"{each.committed_kw:g} kW, for {paid}, at {each.notice_hours:g} hours' notice"
        for event in each.events or ():
            yield "", f"{event.start:%a %Y-%m-%d %H:%M} in standard time, for {event.hours:g} hours"


def warn_of_no_standby(site: Site) -> None:
    tariff = site.tariff
    has_backup_rate = any(charge.at_maximum or charge.backup_rate is not None for charge in tariff.demand)
    if not ("standby" in tariff.model_fields_set or site.baseline_tariff or has_backup_rate):
        warn(
            "The generator is priced with no standby charge, which many utilities levy and which can take much of its "
            "savings. Set tariff.standby.reservation_per_kw, to 0 if there is none."
        )


def warn_of_oddities(site: Site) -> None:
    """Valid input that gives a misleading figure."""
    # An existing unit's fuel is known only once the model has been read.
    equipment = site.equipment
    known = [unit for unit in equipment.converters_on[ELECTRICITY] if not is_existing(unit)]
    if any(GAS in unit.fuels for unit in known) and not any(any(site.gas.steps(month, 1)[0]) for month in range(1, 13)):
        warn("Gas costs nothing, so the generators run for free. Set gas.price_per_kwh.")
    if not (site.tariff.energy or site.tariff.real_time or site.tariff.demand):
        warn("The tariff has no energy rates and no demand charges.")
    if any(unit.installed_cost and not unit.owned for unit in known):
        warn_of_no_standby(site)
    if site.generator_capacity_kw and site.tariff.is_net_metered:
        warn('Exports are net metered. If your utility denies gas generators that, set tariff.export = "none".')
    for key in ("grid_kg_per_kwh", "gas_kg_per_kwh"):
        given = getattr(site.carbon, key)
        if (factor := max(given.values()) if isinstance(given, dict) else given) > _MOST_KG_PER_KWH:
            warn(f"carbon.{key} is {factor:g}, far above coal's. If that is in grams, give {factor / 1000:g}.")
    for name, fuel in site.fuels.listed.items():
        if (fuel.kg_per_kwh or 0) > _MOST_KG_PER_KWH:
            warn(f"fuels.{name}.kg_per_kwh is {fuel.kg_per_kwh:g}, far above coal's. Give kg of CO2 per kWh of fuel.")
        if fuel.per_kwh > _MOST_FUEL_PRICE_PER_KWH:
            warn(f"{label(name).capitalize()} costs {fuel.per_kwh:g} per kWh. Did you mean price_per_gallon?")
    for name in () if site.existing else sorted(site.resilience.fuel_kwh.keys() - equipment.fuels):
        warn(f"resilience.fuel_kwh has {name}, which no generator burns. Set generator.fuel.")
    if site.boiler.efficiency > 1:
        warn(f"boiler.efficiency is {site.boiler.efficiency:g}, which only a heat pump reaches. Check that it is one.")
    if site.control.cvar_weight and not site.control.strategy.startswith("stochastic"):
        warn(f"control.cvar_weight changes nothing under {site.control.strategy}, which weighs no scenarios' costs.")
    if site.control.present_load == "unknown" and site.control.strategy not in set(OPTIMISERS) - {"perfect"}:
        warn(f"control.present_load changes nothing under {site.control.strategy}, which always sees the present load.")
    for unit in site.equipment.units:
        for oddity in unit.oddities():
            warn(oddity)
    # An existing unit's heat too is known only then.
    if equipment.heat_users and not (site.heat_capacity_kw or site.existing):
        name = label(equipment.heat_users[0].section)
        warn(f"No generator recovers heat, so the {name} cannot run. Set generator.heat_to_power.")
    if equipment.sun_stores and not equipment.sources_on[ELECTRICITY]:
        warn(
            f'The {equipment.sun_stores[0].label} has charges_from = "pv", but the site has no [pv]. It can take only '
            "what the building itself would export. Describe the array in [pv], with owned = true if it is there."
        )


def _check_loads(site: Site) -> tuple[Case, list[Finding]]:
    inputs = prepare(site, as_read := read_site_loads(site), site.loads_name)
    baseline_electricity(inputs, inputs.loads["electric_kw"])  # for its warnings
    hours, rows = inputs.timeline.step_hours, list[tuple[str, ...]]()
    for name, values in inputs.loads.items():
        if str(name).endswith("_available_kw"):
            continue
        if str(name).endswith("_kw") and values.any():
            peak = f"peak {values.max():,.1f} kW on {values.idxmax():%Y-%m-%d %H:%M}"
            rows.append((str(name), f"{values.sum() * hours:,.0f} kWh; {peak}"))
        elif values.any():
            rows.append((str(name), f"mean {values.mean():.4g}, from {values.min():.4g} to {values.max():.4g}"))
    names = " + ".join(each.file.name for each in site.load_files)
    title = f"Loads: {names}, {len(inputs.loads):,} steps of {inputs.timeline.step_minutes} minutes"
    return inputs.case, [Finding(title, rows, load_map(as_read))]


def _check_building(site: Site) -> tuple[Case, list[Finding]]:
    from cosim.hosts.energyplus.buildings.building import Building
    from cosim.hosts.energyplus.buildings.unswitched import switch_trial
    from cosim.hosts.energyplus.loop.closed_loop import ClosedLoop
    from cosim.hosts.energyplus.models.gains import LIGHTS
    from cosim.hosts.energyplus.models.plugins import without_scripts

    building = Building(site)
    building.check_connections()
    rows: list[tuple[str, ...]] = [
        ("Weather", building.settings.weather.name),
        ("Engine", f"EnergyPlus {building.version}, {building.timeline.step_minutes}-minute timestep"),
        *(building.model.upgrade.rows() if building.model.upgrade else ()),
        ("Zones", str(len(building.zones.names))),
        *((f"Loop {loop.name}", loop.describe()) for loop in building.loops.used),
        *((f"Loop {name}", f"left alone: {why}") for name, why in building.loops.left_alone.items()),
    ]
    rows += [("Script that will run", str(script)) for script in building.scripts]
    kept = [kind for kind in building.model.kinds() if kind.startswith(("Generator:", "ElectricLoadCenter:Storage"))]
    counts = {kind: len(building.model.all(kind)) - sum(own.kind == kind for own in building.existing) for kind in kept}
    rows += [("Kept", f"{count} {kind}") for kind, count in counts.items() if count]
    for measure in (each for each in site.flexible if not each.charges_vehicles):
        driven = [group for group, share in zip(building.groups, building.fractions(measure), strict=True) if share]
        lights, plugs = (
            sum(len(g.objects) for g in driven if (g.meter == LIGHTS) == is_light) for is_light in (True, False)
        )
        zones = len(building.zones.select(measure.zones))
        rows.append(
            (
                measure.key.replace("_", " ", 1).capitalize(),
                f"{lights} lights and {plugs} plug loads in {zones} zones",
            )
        )
    for mode, moved in building.moved_zones.items():
        rows.append(
            (f"{mode.capitalize()} setpoints", f"{len(moved)} zones; those with people move. A run finds the response")
        )
    existing = []
    if building.existing or site.chiller.is_driven:
        site, found = _check_existing(building)
        existing.append(found)
    # Loads come only from simulating. Zeros are enough to lay the tariff over the period.
    no_loads = pd.DataFrame({"electric_kw": 0.0}, building.timeline.index)
    case = prepare(site, no_loads, "the period", is_closed_loop=True).case
    without_scripts(building.model)
    try:
        ClosedLoop(building, None).check_start()
    except EngineFailed as error:
        raise InputError(f"{building.settings.model} would not start. {error}") from None
    switched = Finding("Electricity that can be switched", [*switch_trial(building.site)])
    return case, [Finding(f"Building: {building.settings.model.name}", rows), switched, *existing]


def _check_existing(building: "Building") -> tuple[Site, Finding]:
    """The site with its existing units fitted. That takes the runs of the baseline, unless they would run scripts."""
    from cosim.hosts.energyplus.buildings.baseline import run_baseline

    site, rows = building.site, list[tuple[str, ...]]()
    if not building.scripts:
        try:
            baseline = run_baseline(site)
        except EngineFailed as error:
            raise InputError(f"{building.settings.model} would not run. {error}") from None
        site = baseline.site
    for unit, own in zip(site.existing, building.existing, strict=True):
        rows.append((own.name, f"{own.kind}, dispatched as {unit.section} {unit.name or ''}".strip()))
        later = "Its figures come with the first run, since check does not run the model's scripts."
        rows.append(("", later if building.scripts else _keys(unit, given=True, but=("existing",))))
    rows += [(each.name, f"{each.kind}, staged") for each in building.chillers]
    if not building.scripts:
        rows += [("On trial", each.describe()) for each in baseline.staging.stages]
        rows += [("Their heat reaches", baseline.loops[number].name) for number in baseline.fits.heated_loops]
    return site, Finding("The model's own equipment", rows)


def _outages(site: Site) -> Iterator[tuple[str, str]]:
    if not site.plans_for_outages:
        return
    resilience = site.resilience
    yield from ((f"{each.start:%a %Y-%m-%d %H:%M}", f"{each.hours:g} hours") for each in resilience.outages)
    yield "Critical load", resilience.describe_critical()
    yield "Other load", "gets any spare capacity" if resilience.serve_spare else "is shed"
    if site.building:
        yield "Shed in this order", ", ".join(resilience.full_shed_order)
    for fuel in site.equipment.fuels:
        stock_kwh = resilience.fuel_kwh.get(fuel)
        yield label(fuel).capitalize(), "never runs out" if stock_kwh is None else f"{stock_kwh:,.0f} kWh an outage"


def _equipment(site: Site) -> Iterator[tuple[str, Unit]]:
    return ((f"{entry.section} {entry.name or ''}".strip(), entry) for entry in site.entries)


def _settings(site: Site) -> Iterator[tuple[str, Section]]:
    if site.building is None:
        yield from (("boiler", site.boiler), ("chiller", site.chiller))
    yield from (("carbon", site.carbon), ("control", site.control))


def _keys(section: Section, given: bool, but: tuple[str, ...] = ()) -> str:
    """The keys that were given, or the defaults that are not simply zero or absent."""
    values: dict[str, Any] = section.model_dump(mode="json", exclude={"name", *but})
    if isinstance(section, BaseUnit) and not section.can_fail and not given:
        del values["mean_outage_hours"]
    shown = {
        key: value for key, value in values.items() if (key in section.model_fields_set) == given and (given or value)
    }
    return ", ".join(f"{key} = {_written(value)}" for key, value in shown.items())


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_written(each)}" for key, each in value.items() if each is not None) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)
