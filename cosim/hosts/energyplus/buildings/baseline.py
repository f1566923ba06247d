"""The building with none of the site's new equipment: its loads, and what its measures could shed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.equipment.shapes.backup import DISTRICT_HEAT, Chiller
from cosim.equipment.shapes.flexible import Sheddable
from cosim.errors import EngineFailed, warn
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.buildings.chiller_trial import Trial
from cosim.hosts.energyplus.buildings.runs import read_run
from cosim.hosts.energyplus.buildings.series import columns, setpoints_c, with_scheduled_setpoints
from cosim.hosts.energyplus.buildings.switches import Switches
from cosim.hosts.energyplus.buildings.thermostats import Offsets, setpoint_outputs
from cosim.hosts.energyplus.buildings.unswitched import warn_of_undimmed, warn_of_unshed
from cosim.hosts.energyplus.chillers.prices import MeterPrices
from cosim.hosts.energyplus.chillers.staging import Staging
from cosim.hosts.energyplus.existing.drive import unit_columns
from cosim.hosts.energyplus.existing.fitted import Fits, fit_existing, with_fits
from cosim.hosts.energyplus.existing.heat import unneeded_kwh
from cosim.hosts.energyplus.existing.lookup import place_of, take_over
from cosim.hosts.energyplus.existing.tank_controls import make_endless
from cosim.hosts.energyplus.existing.tanks import OwnScheme, OwnTank, as_if_unaided
from cosim.hosts.energyplus.existing.trial import Plan, at_rest, through_range
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.objects import add_iteration
from cosim.hosts.energyplus.plant.fit import fit_plant, plant_input_kw
from cosim.hosts.energyplus.plant.free_heat import less_free_heat
from cosim.hosts.energyplus.plant.loops import Loop
from cosim.hosts.energyplus.plant.plantcheck import warn_of_plant
from cosim.hosts.energyplus.plant.sources import DISTRICT_COOLING, NET_ELECTRICITY, facility_meters
from cosim.hosts.energyplus.runtime.engine import Probe
from cosim.hosts.record import Progress
from cosim.loads.clean import OUTDOOR
from cosim.plant.fuels import GAS, OTHER_FUELS, other_column
from cosim.sites.site import Site
from cosim.system.case import SOURCE_COLUMNS
from cosim.system.critical_load import OWN_GENERATION, ZONES_LOAD, ZONES_THERMAL

_PULSE_EVERY_HOURS = 7  # shares no factor with 24, so that pulses fall on every hour of the day
_RELIED_ON = 0.9  # of what a loop delivers; a judgement, well beyond the self-check's tolerance
_UNREAD_OUTPUTS = ("Output:Variable", "Output:SQLite", "Output:JSON", "Output:Table:Monthly")
_SUMMARIES = "Output:Table:SummaryReports"


@dataclass
class Baseline:
    site: Site
    """With the boiler and chiller fitted."""
    readings: pd.DataFrame
    """Of the model as it stands, which savings are counted against."""
    loads: pd.DataFrame
    loop_kw: FloatArray
    """[step, loop]: the load that recovered heat or cooling can meet."""
    setpoint_shed_kw: FloatArray
    """[step, measure]: what its full setpoint rise would shed."""
    dimmable_kw: FloatArray
    """[step, group]: its power, or zero while the model's DemandManager holds it down."""
    loops: tuple[Loop, ...]
    about: dict[str, Any]
    """For the summary: what was made of the model."""
    idle: pd.DataFrame
    """The readings with the site's existing units at rest and no grid outage, which give the loads."""
    fits: Fits
    own_scheme: pd.DataFrame | None = None
    """For a site with existing units: the readings with those under the model's own scheme, and no grid outage."""
    critical: pd.DataFrame | None = None
    """For a site with critical zones: the readings with all else switched off throughout."""
    staging: Staging = field(default_factory=Staging)
    """Of the model's own chillers. `idle` follows it."""

    def own_scheme_columns(self) -> pd.DataFrame | None:
        """What a static run counts its savings against, where that is not its loads."""
        if (readings := self.own_scheme) is None:
            return None
        stems = [stem for stem in self.billed_meters() if self.site.buys_district or not stem.startswith("district")]
        metered = readings[[f"{stem}_kw" for stem in stems]]
        return metered.assign(**unit_columns(self.fits, readings) if self.site.existing else {}).add_prefix("baseline_")

    def billed_meters(self) -> dict[str, list[str]]:
        """The engine's meters behind each billed column of the timeseries, by the column's stem."""
        bought = {"district_heating": DISTRICT_HEAT, "district_cooling": DISTRICT_COOLING}
        carriers = {fuel: fuel for fuel in (GAS, *self.site.other_fuels)}
        carriers |= {stem: carrier for stem, carrier in bought.items() if self.readings[f"{stem}_kw"].any()}
        return {"grid": [NET_ELECTRICITY]} | {stem: facility_meters(carrier) for stem, carrier in carriers.items()}

    def setpoints_c(self, zones: Sequence[str]) -> tuple[FloatArray, FloatArray]:
        """[step, zone]: the heating and the cooling setpoints, NaN where there is none."""
        return setpoints_c(self.idle, zones)


def _drop_unread_outputs(model: Model) -> None:
    """They take time. A report on load components stays: it sizes the building twice, which can change its start."""
    reports = str([entry.data for entry in model.all(_SUMMARIES)]).lower()
    sizes_twice = "componentloadsummary" in reports or "sizingperiod" in reports
    model.remove(*_UNREAD_OUTPUTS, *[_SUMMARIES] * (not sizes_twice))


def _bare(site: Site, iterates: bool) -> Building:
    building = Building(site)
    if iterates:
        add_iteration(building.model)
    _drop_unread_outputs(building.model)
    building.add_links()
    return building


def _run_dark(site: Site, iterates: bool, progress: Progress | None) -> pd.DataFrame:
    """The model as it stands, with all that can be switched off in each grid outage."""
    building = _bare(site, iterates)
    plan = Switches(building).dark(is_down := site.resilience.is_down(building.timeline))
    try:
        readings = read_run(building, building.baseline_probes(), plan, "Baseline with outages", progress)
    except EngineFailed as error:
        error.args = (
            "The model runs as it stands, but not with its loads and systems off in resilience.outages. Most often a "
            f"heat gain that has no switch goes on with no cooling. Shorten the outage, or use --static. {error}",
        )
        raise
    if (made_kwh := readings["produced_kw"][is_down].clip(lower=0).sum() * building.timeline.step_hours) > 0.5:
        warn(
            f"The model's own generation goes on through the baseline's outages, and makes {made_kwh:,.0f} kWh while "
            "the building's loads are off. The run's outages count on its usual output, unless the site file names "
            "it as existing."
        )
    warn_of_unshed(readings[is_down])
    return readings


def _run_critical(site: Site, iterates: bool, progress: Progress | None) -> pd.DataFrame:
    """The engine measures what the critical zones take, since they share fans and chillers with the others."""
    building = _bare(site, iterates)
    plan = Switches(building).dark(np.ones(building.timeline.steps, dtype=bool), keeps_critical=True)
    try:
        return read_run(building, building.baseline_probes(), plan, "Critical zones", progress)
    except EngineFailed as error:
        error.args = (
            "The model runs as it stands, but not with all but resilience.critical_zones switched off. Most often a "
            f"heat gain that has no switch goes on with no cooling. Add its zone to the critical ones. {error}",
        )
        raise


def _critical_columns(
    site: Site, loops: Sequence[Loop], usual: pd.DataFrame, own: pd.DataFrame
) -> dict[str, FloatArray]:
    weights = [1.0 if loop.kind == "cooling" else site.boiler.electric_share for loop in loops]
    own_kw, usual_kw = (columns(each, "loop", range(len(loops)), "load").clip(0) @ weights for each in (own, usual))
    share = np.minimum(own_kw / np.maximum(usual_kw, 1e-9), 1)
    return {ZONES_LOAD: (own["grid_kw"] + own["produced_kw"]).to_numpy(), ZONES_THERMAL: share}


def run_baseline(site: Site, progress: Progress | None = None, iterates: bool = False) -> Baseline:
    """`iterates` is for a controller that switches plant, so that the engine solves both runs in the same way."""
    building = _bare(site, iterates)
    probes = building.baseline_probes()
    sources = [(unit, *found) for unit in site.equipment.sources if (found := unit.baseline_reading(building.model))]
    probes |= {unit.key: Probe("end", (term,)) for unit, term, _ in sources}
    if progress:
        progress("Baseline", 0)
    readings = as_it_stands = read_run(building, probes, {}, "Baseline", progress)
    _warn_of_gaps(site, readings)
    warn_of_plant(building.loops.used, readings, building.timeline.step_hours)
    fits, held = Fits(), Plan()
    if building.existing:
        readings, fits, held = _try_existing(building, probes, as_it_stands, progress)
        site = with_fits(site, building.existing, fits)
        _warn_of_reliance(building, as_it_stands, readings)
    readings = with_scheduled_setpoints(readings, building.thermostats)
    warn_of_undimmed(building, readings)
    burnt = [fuel for fuel in OTHER_FUELS if readings[f"{fuel}_kw"].any() or as_it_stands[f"{fuel}_kw"].any()]
    site = site.changed(fuels=site.fuels.including(burnt)) if burnt else site
    staging = Staging()
    if site.chiller.is_driven:

        def run(plan: Plan, stage: str) -> pd.DataFrame:
            return with_scheduled_setpoints(
                read_run(building, probes, held | plan, stage, progress), building.thermostats
            )

        staging, plan, readings = Trial(site, building, readings, run).best()
        held |= plan

    at_rest_readings = readings
    readings, capacity_kw = as_if_unaided(
        [fit.scheme.own for fit in fits.tanks.values()], building.loops.used, readings
    )
    if capacity_kw:
        limit: dict[str, Any] = {"capacity_kw": round(capacity_kw, 3), "limits_load": True}
        site = site.changed(chiller=Chiller(**limit | site.chiller.model_dump(exclude_unset=True)))
    paid = less_free_heat(building.loops.used, readings)
    loop_kw = np.zeros((len(readings), len(building.loops.used)))
    for number in range(loop_kw.shape[1]):
        loop_kw[:, number] = _reachable_kw(building, paid, number)
    # Where all heat is the model's own, the loops that it does not reach are no part of the heating load.
    is_confined = fits.heated_loops and not site.adds_heat
    beyond = [n for n, loop in enumerate(building.loops.used) if is_confined and loop.kind == "heating"]
    beyond = [number for number in beyond if number not in fits.heated_loops]
    loop_kw[:, beyond] = 0
    within = paid.assign(**{name: 0.0 for n in beyond for name in readings.columns if name.startswith(f"loop {n} ")})
    heating_kw, cooling_kw = (
        loop_kw[:, [loop.kind == kind for loop in building.loops.used]].sum(axis=1) for kind in ("heating", "cooling")
    )
    loops = building.loops.used
    fitted = fit_plant(site, loops, within, loop_kw)
    if fits.heated_loops and fitted.boiler.electric_share and not site.tariff.max_export_kw:
        warn(
            "The existing generators' heat relieves an electric heater, which may stop at any moment. Since the tariff "
            "allows no export, dispatch keeps them below the rest of the load, and may save less than a scheme that "
            "exports. Set tariff.export to what the utility allows."
        )
    loads = pd.DataFrame({"electric_kw": readings["grid_kw"], "heating_kw": heating_kw, "cooling_kw": cooling_kw})
    for fuel in (GAS, *burnt):
        plant_kw, modelled_kw = (
            plant_input_kw(loops, readings, fuel),
            fitted.plant_fuel_kw(fuel, heating_kw, cooling_kw),
        )
        unexplained_kw = _spread_over_months(building.timeline, plant_kw, modelled_kw + np.zeros(len(readings)))
        loads[other_column(fuel)] = other_use_kw(loops, readings, fuel) + unexplained_kw
    for unit, _, kw_per_reading in sources:
        loads[unit.available_column] = readings[unit.key] * kw_per_reading
        loads[SOURCE_COLUMNS[unit.bus]] = loads.get(SOURCE_COLUMNS[unit.bus], 0.0) + loads[unit.available_column]

    power_kw = _dimmable_kw(building, readings)
    setpoint_shed_kw = np.zeros((len(readings), len(site.measures)))
    for number, measure in enumerate(site.measures):
        setpoint_shed_kw[:, number] = _setpoint_shed_kw(building, at_rest_readings, held, measure, progress)
        loads[measure.potential_column] = power_kw @ building.fractions(measure) + setpoint_shed_kw[:, number]
    for load in site.shifts:
        loads[load.potential_column] = power_kw @ building.fractions(load)
    loads[OUTDOOR] = readings[OUTDOOR]
    if building.moved_zones:
        from cosim.hosts.energyplus.buildings.identification import identify  # SciPy's optimisers are slow to load

        responses, shares = identify(building, at_rest_readings, held, progress)
        fitted, loads = fitted.with_each(lambda unit: unit.identified(responses)), loads.assign(**shares)
    if (readings["produced_kw"] > 0).any():
        loads[OWN_GENERATION] = readings["produced_kw"].clip(lower=0)
    critical = _run_critical(building.site, iterates, progress) if building.critical_zones else None
    if critical is not None:
        loads = loads.assign(**_critical_columns(fitted, loops, readings, critical))
    own_scheme = as_it_stands if building.existing or site.chiller.is_driven else None
    if building.has_outages:
        as_it_stands = _run_dark(building.site, iterates, progress)
    about = building.about()
    if (iterates or building.chillers) and not building.has_outages:
        about["iteration_changes_bill_by"] = _iteration_cost(building.site, site, as_it_stands, progress)
    series = loop_kw, setpoint_shed_kw, power_kw
    return Baseline(fitted, as_it_stands, loads, *series, loops, about, readings, fits, own_scheme, critical, staging)


def _iteration_cost(site: Site, priced: Site, readings: pd.DataFrame, progress: Progress | None) -> float:
    """How far the further iteration that plant switches need has moved the baseline's bill."""
    plain = _bare(site.without_staging(), iterates=False)
    usual, prices = read_run(plain, plain.baseline_probes(), {}, "Baseline", progress), MeterPrices(priced, readings)
    return prices.cost(readings) - prices.cost(usual)


def _try_existing(
    building: Building, probes: dict[str, Probe], usual: pd.DataFrame, progress: Progress | None
) -> tuple[pd.DataFrame, Fits, Plan]:
    """The readings with the existing units at rest, their fits, and the plan that rests them."""
    units, timeline = building.existing, building.timeline
    take_over(building.model, units)
    cooled = [number for number, loop in enumerate(building.loops.used) if loop.kind == "cooling"]
    load_kw = columns(usual, "loop", cooled, "taken").clip(0).sum(axis=1)
    schemes = {
        own.key: OwnScheme.read(own, usual, load_kw, place_of(building.site, unit))
        for unit, own in zip(building.site.existing, units, strict=True)
        if isinstance(own, OwnTank)
    }
    rest, plan = at_rest(units, schemes, timeline), through_range(units, schemes, timeline)
    try:
        trial = read_run(building, probes, plan, "Existing units on trial", progress)
        for scheme in schemes.values():
            make_endless(building.model, scheme.own)
        idle = read_run(building, probes, rest, "Existing units at rest", progress)
    except EngineFailed as error:
        error.args = (
            f"The model runs under its own scheme, but not with {', '.join(own.name for own in units)} switched off "
            f"or driven through their range. Give the model a way to shed their heat and to do without them. {error}",
        )
        raise
    return idle, fit_existing(building.site, units, building.loops.used, schemes, plan, idle, trial), rest


def _warn_of_reliance(building: Building, as_it_stands: pd.DataFrame, idle: pd.DataFrame) -> None:
    for number, loop in enumerate(building.loops.used):
        usual_kwh, idle_kwh = (
            float(each[f"loop {number} taken"].sum()) * building.timeline.step_hours for each in (as_it_stands, idle)
        )
        spare_kwh = unneeded_kwh(as_it_stands, idle, number, building.timeline.step_hours)
        if idle_kwh + spare_kwh < _RELIED_ON * usual_kwh - 1:
            warn(
                f"With the existing units off, loop {loop.name} delivers {idle_kwh:,.0f} kWh in place of "
                f"{usual_kwh:,.0f}. Dispatch assumes that the model's other plant can replace them, so savings may "
                "come from lost service. Read the self-check."
            )


def other_use_kw(loops: Sequence[Loop], readings: pd.DataFrame, fuel: str) -> FloatArray:
    """What the building burnt of a fuel outside its loops' sources."""
    return np.asarray(np.maximum(readings[f"{fuel}_kw"].to_numpy() - plant_input_kw(loops, readings, fuel), 0))


def _spread_over_months(timeline: Timeline, plant_kw: FloatArray, modelled_kw: FloatArray) -> FloatArray:
    """The plant's fuel that its fit leaves out. Each month's total is exact, and only a month's deficit is negative."""
    over_kw = np.maximum(plant_kw - modelled_kw, 0)
    left, over, modelled = (
        np.bincount(timeline.month, kw)[timeline.month] for kw in (plant_kw - modelled_kw, over_kw, modelled_kw)
    )
    return np.asarray(
        left * np.where(left > 0, over_kw / np.maximum(over, 1e-12), modelled_kw / np.maximum(modelled, 1e-12))
    )


def _dimmable_kw(building: Building, readings: pd.DataFrame) -> FloatArray:
    power_kw, schedule = (
        columns(readings, "group", range(len(building.groups)), each) for each in ("power", "schedule")
    )
    design_kw = (power_kw / np.where(schedule > 0, schedule, np.inf)).max(axis=0)
    is_held = (power_kw < 0.999 * design_kw * schedule) & np.array([g.is_managed for g in building.groups], dtype=bool)
    return np.where(is_held, 0, power_kw)


def _reachable_kw(building: Building, readings: pd.DataFrame, number: int) -> FloatArray:
    """Recovered heat meets only the part of a loop's rise that lies below `max_water_c`."""
    load_kw, return_c, setpoint_c = (
        readings[f"loop {number} {part}"].to_numpy() for part in ("load", "return", "setpoint")
    )
    loop, load_kw = building.loops.used[number], np.maximum(load_kw, 0)
    limit_c = building.hottest_c(loop)
    if limit_c > building.settings.max_water_c and load_kw.any() and building.site.adds_heat:
        warn(
            f"Loop {loop.name} takes recovered heat as steam at {setpoint_c.max():.0f} °C, which jacket water cannot "
            "raise. Count only hotter heat in heat_to_power, and set building.max_water_c to confirm."
        )
    if loop.kind == "cooling" or (setpoint_c <= limit_c).all():
        return load_kw
    share = np.where(
        setpoint_c > limit_c, np.clip((limit_c - return_c) / np.maximum(setpoint_c - return_c, 1e-6), 0, 1), 1
    )
    if loop.is_steam:
        share = setpoint_c <= limit_c  # nearly all of its load is latent
    if load_kw.any():
        warn(
            f"Loop {loop.name} runs above building.max_water_c ({limit_c:g} °C), so recovered heat can meet only "
            f"{(load_kw * share).sum() / load_kw.sum():.0%} of its load."
        )
    return np.asarray(load_kw * share)


def _setpoint_shed_kw(
    building: Building, readings: pd.DataFrame, held: Plan, measure: Sheddable, progress: Progress | None
) -> FloatArray:
    """Measured by a run in which the setpoints rise for one hour in seven: a share of the cooling electricity."""
    zones, timeline = building.raised_zones(measure), building.timeline
    cooling_kw = readings["cooling_electric_kw"].to_numpy()
    if not zones or not cooling_kw.any():
        return np.zeros(timeline.steps)
    in_pulse = timeline.minute // 60 % _PULSE_EVERY_HOURS == 0
    offsets, rises_c = Offsets(building, readings), dict.fromkeys(zones, measure.cooling_setpoint_rise_c)
    plan = np.array([offsets.values(step, {}, rises_c if is_on else {}) for step, is_on in enumerate(in_pulse)])
    writes = dict(zip(setpoint_outputs(building), plan.T, strict=True)) | held
    pulsed = read_run(building, {"grid_kw": building.probes()["grid_kw"]}, writes, "Setpoint test", progress)
    shed_kwh = (readings["grid_kw"] - pulsed["grid_kw"])[in_pulse].sum()
    if shed_kwh <= 0:
        warn(
            f"In a test, raising the cooling setpoints of {measure.label} for an hour at a time saved no electricity, "
            "so dispatch does not raise them. One possible cause is a single setpoint for heating and cooling, which "
            "then starts the heating."
        )
    return np.asarray(cooling_kw * max(shed_kwh, 0) / max(cooling_kw[in_pulse].sum(), 1e-9))


def _warn_of_gaps(site: Site, readings: pd.DataFrame) -> None:
    if count := int(readings["severe_errors"].iloc[0]):
        warn(
            f"EnergyPlus reports {count} severe error{'s' * (count > 1)} in the model as it stands. "
            "See energyplus/eplusout.err in the results of `cosim run --strategy none`."
        )
    if count := int(readings["unknown_meter_members"].iloc[0]):
        warn(
            f"The model's custom meters leave out {count} name{'s' * (count > 1)} that this EnergyPlus does not have, "
            "so any control that reads them sees too little. See Meter:Custom in energyplus/eplusout.err."
        )
    if not readings["grid_kw"].any():
        warn("The model uses no electricity.")
    for kind in ("heating", "cooling"):
        if readings[f"district_{kind}_kw"].any() and not getattr(site.district, f"{kind}_per_kwh"):
            warn(f"The model buys district {kind}, which costs nothing until district.{kind}_per_kwh is set.")
