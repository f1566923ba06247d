"""What a site buys, as against what it owns already."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cosim.equipment.shapes.unit import Unit
from cosim.errors import suggest, warn
from cosim.sites.site import EQUIPMENT_SECTIONS, Site
from cosim.sites.study_settings import Economics, Incentive
from cosim.studies.results.costs import CATEGORIES, baseline_tariff


def purchases(site: Site) -> list[Unit]:
    return [unit for unit in site.equipment.units if not unit.owned]


def with_entries(site: Site, entries: Sequence[Unit]) -> Site:
    """The site with these in place of its equipment."""
    kept: dict[str, Any] = {key: getattr(site, key) for key in site.model_fields_set if key not in EQUIPMENT_SECTIONS}
    sections = dict.fromkeys(entry.section for entry in entries)
    kept |= {section: [each for each in entries if each.section == section] for section in sections}
    return Site(**kept)


def revised(site: Site, changes: Callable[[Unit], dict[str, Any]]) -> Site:
    return with_entries(site, [entry.revised(**changes(entry)) for entry in site.entries])


def on_its_tariff(site: Site) -> Site:
    """With no generator, a site stays on the baseline's tariffs."""
    if site.generator_capacity_kw:
        return site
    kept = {key: getattr(site, key) for key in site.model_fields_set - {"baseline_tariff", "baseline_gas"}}
    tariff, limit_kw = baseline_tariff(site), site.tariff.import_limit_kw
    if limit_kw != tariff.import_limit_kw:  # it belongs to the connection, whatever the rate
        tariff = tariff.model_copy(update={"import_limit_kw": limit_kw})
    kept.update(tariff=tariff, gas=site.baseline_gas or site.gas)
    return Site(**kept)


def emptied(entry: Unit) -> dict[str, Any]:
    return {key: 0.0 for key in ("capacity_kw", "capacity_kwh", "kw") if key in type(entry).model_fields}


def owned_only(site: Site) -> Site:
    """The others stay as entries of size zero, since outages go by place in the file and arrays share a weather."""
    return on_its_tariff(revised(site, lambda entry: {} if entry.owned else emptied(entry)))


def saved_by(summary: Mapping[str, Any], present: Mapping[str, Any] | None = None) -> dict[str, float]:
    """By category of the bill: what a run saves, beyond what the `present` equipment's run does."""
    saved = {key: summary["baseline_cost"][key] - summary["cost"][key] for key in CATEGORIES}
    return saved if present is None else {key: saved[key] - already for key, already in saved_by(present).items()}


def rated_kw(unit: Unit) -> float:
    """A store with no limit on its discharge counts as one of an hour."""
    return unit.size if unit.rated_kw is None else unit.rated_kw


def _is_named(unit: Unit, text: str) -> bool:
    name, start = (f"{each} ".lower().replace("_", " ") for each in (unit.name or "", text))
    return text == unit.section or name.startswith(start)


def incentives_for(unit: Unit, economics: Economics) -> list[Incentive]:
    return [each for each in economics.incentive if any(_is_named(unit, text) for text in each.equipment)]


def warn_of_idle_incentives(economics: Economics, units: Sequence[Unit]) -> None:
    for number, incentive in enumerate(economics.incentive, 1):
        for text in incentive.equipment:
            if text not in EQUIPMENT_SECTIONS and not any(_is_named(unit, text) for unit in units):
                warn(
                    f"economics.incentive {number} is for {text}, which is neither a section nor the name of a unit "
                    f"that is bought, so it pays nothing for that.{suggest(text, EQUIPMENT_SECTIONS)}"
                )
