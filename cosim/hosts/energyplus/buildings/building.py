"""The user's building, read and understood, ready to be run for the site's period."""

from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

from cosim.equipment.shapes.backup import DISTRICT_HEAT
from cosim.equipment.shapes.base import COOLING, HEAT, SERVICE_KEYS
from cosim.equipment.shapes.flexible import Deferrable, Sheddable
from cosim.equipment.shapes.setpoint import Mode, Setpoint
from cosim.errors import InputError, warn
from cosim.hosts.energyplus.chillers.controls import ChillerControls
from cosim.hosts.energyplus.chillers.own import find_chillers
from cosim.hosts.energyplus.existing.generators import OwnGenerator
from cosim.hosts.energyplus.existing.heat import taken_by_uses
from cosim.hosts.energyplus.existing.lookup import check_existing, find_existing
from cosim.hosts.energyplus.models.gains import FEEDS, LIGHTS, PLUGS, Zones, find_groups
from cosim.hosts.energyplus.models.interfaces import connect_interfaces
from cosim.hosts.energyplus.models.model import Model
from cosim.hosts.energyplus.models.objects import add_shared
from cosim.hosts.energyplus.models.period import set_period
from cosim.hosts.energyplus.models.plugins import plugin_actuators
from cosim.hosts.energyplus.models.thermostats import Thermostats
from cosim.hosts.energyplus.plant.links import Link, add_link
from cosim.hosts.energyplus.plant.loops import Loop, find_loops
from cosim.hosts.energyplus.plant.probes import baseline_loop_probes, loop_probes
from cosim.hosts.energyplus.plant.sources import DISTRICT_COOLING, NET_ELECTRICITY, Kind, facility_meters
from cosim.hosts.energyplus.runtime.engine import Probe, engine_version, find_engine
from cosim.plant.fuels import FUELS, label, shares_of
from cosim.sites.site import Site

END_USE_METERS = (
    *("InteriorLights", "InteriorEquipment", "ExteriorLights", "ExteriorEquipment", "Refrigeration", "Cogeneration"),
    *("Fans", "Humidifier", "HeatRecovery", "Cooling", "Heating", "Pumps", "HeatRejection", "WaterSystems"),
)
"""Together they are all the electricity that a model uses."""
_FIRST_KINDS = "Lights", "ElectricEquipment"
_ANY_STEAM_C = 374  # the critical point


class Building:
    """Each run needs one of its own, since adding to the model changes it.

    `is_format_3` gives the actuators that the model of an FMU of that format has, since that model is stored.
    """

    def __init__(self, site: Site, is_format_3: bool = False) -> None:
        assert site.building is not None
        self.site, self.settings = site, site.building
        self.engine = find_engine(self.settings.energyplus)
        self.version = engine_version(self.engine)
        self.model = Model(self.settings.model, self.engine)
        self.timeline, self.weather = set_period(self.model, site)
        self.scripts = connect_interfaces(self.model)
        self.loops = find_loops(self.model, self.settings)
        self.zones = Zones(self.model)
        chosen = site.resilience.critical_zones
        self.critical_zones = self.zones.select(chosen, "resilience.critical_zones")
        selections = sorted({measure.zones for measure in site.flexible} | {chosen} - {()})
        self.held_actuators = held = self.model.ems_actuators() | plugin_actuators(self.model)
        kinds = _FIRST_KINDS if is_format_3 else FEEDS
        self.groups, self.held_gains = find_groups(self.model, self.zones, kinds, selections, held)
        self.thermostats = Thermostats(self.model, self.zones, held, by_schedule=not is_format_3)
        self.held_zones = [z for z in self.zones.names if "cooling" in self.thermostats.of[z].held]
        self.moved_zones = {each.mode: self._zones_of(each) for each in site.equipment.setpoints}
        raised = (zone for measure in site.measures for zone in self.raised_zones(measure))
        self.moved_setpoints: list[tuple[Mode, str]] = [
            *(("cooling", zone) for zone in dict.fromkeys(raised) if zone not in self.moved_zones.get("cooling", ())),
            *((mode, zone) for mode, zones in self.moved_zones.items() for zone in zones),
        ]
        self.has_outages = bool(site.resilience.is_down(self.timeline).any())
        self.existing = find_existing(self.model, site)
        if self.existing:
            check_existing(self.model, site, self.existing, plugin_actuators(self.model))
        self.chillers = find_chillers(self.model, site, self.loops.of("cooling"), held)

    @property
    def own_controls(self) -> str:
        return "EMS or Python plugin" if self.scripts else "EMS"

    @property
    def draws_piped_heat(self) -> bool:
        """Whether the site's tanks or chillers may use heat that the model's own generators put into its loops."""
        equipment = self.site.equipment
        is_piped = any(isinstance(own, OwnGenerator) and own.recovers_heat for own in self.existing)
        return is_piped and bool(equipment.heat_users or equipment.stores_on[HEAT])

    def hottest_c(self, loop: Loop) -> float:
        """What recovered heat can reach. The default is jacket water's, so it is not held against a steam loop."""
        is_open = loop.is_steam and "max_water_c" not in self.settings.model_fields_set
        return _ANY_STEAM_C if is_open else self.settings.max_water_c

    def add_links(self, draws_from: Container[str] = ()) -> list[Link]:
        """One for each loop that is used. The baseline has them too, so that an idle plant saves exactly nothing.

        `draws_from` has the kinds of loop that the site's equipment may also take heat or cooling out of.
        """
        add_shared(self.model)
        resets = self.loops.of("cooling") if self.site.chiller.reset_c else []
        self.chiller_controls = ChillerControls(self.model, self.chillers, resets)
        return [
            add_link(self.model, loop, number, self.hottest_c(loop), loop.kind in draws_from)
            for number, loop in enumerate(self.loops.used)
        ]

    def fractions(self, measure: Sheddable | Deferrable) -> list[float]:
        """The share of each group's power that a measure may take away."""
        by_meter = {
            LIGHTS: measure.lights_fraction if isinstance(measure, Sheddable) else 0,
            PLUGS: measure.plugs_fraction,
        }
        return [by_meter[group.meter] * group.is_in(measure.zones) for group in self.groups]

    def raised_zones(self, measure: Sheddable) -> list[str]:
        chosen = self.zones.select(measure.zones) if measure.cooling_setpoint_rise_c else set()
        return [zone for zone in self.zones.names if zone in chosen and zone not in self.held_zones]

    def _zones_of(self, setpoint: Setpoint) -> list[str]:
        """Less those whose setpoint the model's own controls drive."""
        chosen = self.zones.select(setpoint.zones)
        return [
            zone for zone in self.zones.names if zone in chosen and setpoint.mode not in self.thermostats.of[zone].held
        ]

    def check_connections(self) -> None:
        """Refuse equipment that has nothing to connect to, and say what the model's own controls keep from us."""
        if problems := list(self._problems()):
            raise InputError("\n".join(f"{self.site.source}: {problem}" for problem in problems))
        site, name = self.site, self.model.path.name
        if site.adds_heat and not (self.loops.of("heating") or site.equipment.heat_users):
            warn(f"{name} has no hot-water, steam or service-water loop, so all recovered heat is vented.")
        if self.held_gains and (site.measures or site.shifts):
            names = ", ".join(self.held_gains[:3]) + ", ..." * (len(self.held_gains) > 3)
            warn(
                f"The model's own {self.own_controls} drives {len(self.held_gains)} lights or plug loads ({names}), "
                "and would override curtailment. They are left alone."
            )
        if any(
            group.is_managed and share
            for m in site.flexible
            for group, share in zip(self.groups, self.fractions(m), strict=True)
        ):
            warn(
                "The model's own DemandManager limits lights or plug loads that the site's measures also turn down. "
                "While it holds them down, they are left alone."
            )
        moves_cooling = "cooling" in self.moved_zones or any(m.cooling_setpoint_rise_c for m in site.measures)
        if self.held_zones and moves_cooling:
            warn(
                f"The model's own {self.own_controls} drives the cooling setpoint of {', '.join(self.held_zones)}. "
                "It is left alone."
            )

    def _problems(self) -> Iterator[str]:
        site, name = self.site, self.model.path.name
        if site.control.heat_balance == "daily":
            yield 'control.heat_balance = "daily" is for static mode. Add a [hot_water_tank] instead, or use --static.'
        for backup in (each for each in site.equipment.backups if each.may_stop):
            key = next(key for key in SERVICE_KEYS if key in backup.model_fields_set)
            yield (
                f"{backup.section}.{key} is for static mode, since the engine runs the model's own {backup.section} by "
                "the model's schedules. Put its downtime there, or use --static."
            )
        for section, bus in dict.fromkeys((unit.section, unit.bus) for unit in site.equipment.units):
            if bus == COOLING and not self.loops.of("cooling"):
                yield (
                    f"[{section}] needs a chilled-water loop, and {name} has none; its cooling may come from rooftop "
                    f"or other DX units. Remove [{section}], or name the loop in building.cooling_loops."
                )
            if bus == HEAT and not (self.loops.of("heating") or site.equipment.heat_users):
                yield (
                    f"[{section}] needs a hot-water or service-water loop, and {name} has none. "
                    f"Remove [{section}], or name the loop in building.heating_loops."
                )
        if site.chiller.reset_c and not self.loops.of("cooling"):
            yield f"chiller.reset_c needs a chilled-water loop, and {name} has none. Remove it."
        yield from self._fuel_problems()
        for mode in (mode for mode, zones in self.moved_zones.items() if not zones):
            yield f"[thermal_mass] has no {mode} setpoint to move, since {name} has no zones or drives them itself."
        fractions = [self.fractions(measure) for measure in site.flexible]
        for measure, shares in zip(site.flexible, fractions, strict=True):
            if not (any(shares) or measure.charges_vehicles) and not (
                isinstance(measure, Sheddable) and self.raised_zones(measure)
            ):
                yield (
                    f"{measure.key.replace('_', ' ', 1)} has no lights or plug loads in its zones, nor a setpoint "
                    "to raise (those that the model drives do not count). Change its zones or fractions, or drop it."
                )
        if any(sum(shares) > 1 + 1e-9 for shares in zip(*fractions, strict=True)):
            yield "the measures' lights_fraction or plugs_fraction add up to more than 1 in some zone. Lower them."

    def _fuel_problems(self) -> Iterator[str]:
        kinds: dict[str, Kind] = {"boiler": "heating", "chiller": "cooling"}
        for key, kind in kinds.items():
            section = getattr(self.site, key)
            burnt = {source.carrier for loop in self.loops.of(kind) for source in (*loop.metered, *loop.drivers)}
            if "fuel" in section.model_fields_set and (wrong := sorted(shares_of(section.fuel).keys() - burnt)):
                yield (
                    f"{key}.fuel is {wrong[0]!r}, but none of the model's {kind} plant burns {label(wrong[0])}. "
                    f"The model's own fuels are billed, so change the fuel there, and remove {key}.fuel."
                )

    def meter(self, *names: str) -> Probe:
        """The mean power, in kW, of some meters that count joules."""
        per_joule = 1 / (self.timeline.step_minutes * 60_000)
        return Probe("meter", tuple((name, "", per_joule) for name in names), required=False)

    def probes(self) -> dict[str, Probe]:
        """What both the baseline and the closed loop read."""
        probes = {
            # A model that uses no electricity has no such meter.
            "grid_kw": self.meter(NET_ELECTRICITY),
            **{f"{fuel}_kw": self.meter(*facility_meters(fuel)) for fuel in FUELS},
            "lights_kw": self.meter(LIGHTS),
            "plugs_kw": self.meter(PLUGS),
            "cooling_electric_kw": self.meter("Cooling:Electricity"),
            "district_heating_kw": self.meter(*facility_meters(DISTRICT_HEAT)),
            "district_cooling_kw": self.meter(*facility_meters(DISTRICT_COOLING)),
        }
        piped = [own for own in self.existing if isinstance(own, OwnGenerator) and own.recovers_heat]
        for number, loop in enumerate(self.loops.used):
            probes |= {f"loop {number} {name}": probe for name, probe in loop_probes(loop).items()}
            if self.site.chiller.reset_c and loop.kind == "cooling":
                probes[f"loop {number} supply"] = Probe("mean", (("System Node Temperature", loop.supply_node, 1),))
            if piped and loop.kind == "heating":
                probes[f"loop {number} unmet"] = baseline_loop_probes(loop)["unmet"]
                if uses := taken_by_uses(self.model, loop, piped):
                    probes[f"loop {number} taken"] = uses
        for own in self.existing:
            probes |= own.probes()
        probes |= {each.probe_name: each.cooling for each in self.chillers}
        for zone in self.zones.names:
            probes[f"zone {zone} temperature"] = Probe(
                "end", (("Zone Mean Air Temperature", self.zones.names[zone], 1),)
            )
        for zone, name in self.zones.names.items():
            if self.thermostats.of[zone].senses_operative:
                probes[f"zone {zone} operative"] = Probe("end", (("Zone Thermostat Operative Temperature", name, 1),))
        for zone, name in self.zones.names.items() if self.has_outages or self.site.chiller.reset_c else ():
            probes[f"zone {zone} humidity"] = Probe("end", (("Zone Air Relative Humidity", name, 1),))
        return probes

    def baseline_probes(self) -> dict[str, Probe]:
        probes = self.probes()
        probes["outdoor_c"] = Probe("end", (("Site Outdoor Air Drybulb Temperature", "Environment", 1),))
        for number, loop in enumerate(self.loops.used):
            probes |= {f"loop {number} {name}": probe for name, probe in baseline_loop_probes(loop).items()}
        if self.has_outages:
            probes |= {f"meter {use}": self.meter(f"{use}:Electricity") for use in END_USE_METERS}
        probes["produced_kw"] = self.meter("ElectricityProduced:Facility")
        for number, group in enumerate(self.groups):
            probes[f"group {number} power"] = Probe("end", tuple(group.terms), required=False)
            probes[f"group {number} schedule"] = Probe("end", (("Schedule Value", group.schedule.name, 1),))
        for zone, name in self.zones.names.items():
            for quantity, variable in (
                ("setpoint", "Thermostat Cooling Setpoint Temperature"),
                ("heating setpoint", "Thermostat Heating Setpoint Temperature"),
                ("people", "People Occupant Count"),
                ("control type", "Thermostat Control Type"),
            ):
                probes[f"zone {zone} {quantity}"] = Probe("end", ((f"Zone {variable}", name, 1),), required=False)
            for each in self.thermostats.of[zone].scheduled:
                probes[f"schedule {each.schedule.name}"] = Probe("end", (("Schedule Value", each.schedule.name, 1),))
        return probes

    def about(self) -> dict[str, Any]:
        return {
            "loops": {loop.name: loop.describe() for loop in self.loops.used},
            "upgrade": self.model.upgrade.as_data() if self.model.upgrade else None,
            "scripts": [script.name for script in self.scripts],
        }

    def write(self, folder: Path) -> None:
        self.model.write(folder)
        (folder / "in.epw").write_text(self.weather.text, encoding="utf-8")
