"""What a sizing found: its entries for the summary, and its warnings."""

import math
from collections.abc import Container, Iterable, Mapping
from statistics import fmean
from typing import Any

from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.existing import is_existing
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Unit
from cosim.errors import warn
from cosim.sites.site import Site
from cosim.studies.results.finance import STREAMS, ByYear, full_appraisal, in_year_one, owed_after, sensitivity
from cosim.studies.results.purchases import purchases
from cosim.studies.sizing.design import Design, Point
from cosim.studies.sizing.requirement import Requirement
from cosim.studies.sizing.search import Search, Trial
from cosim.studies.survival.assumptions import warn_of_optimism

_NOTABLE = 0.1  # of the capital
_MEANS = ("generator_kwh", "generator_hours", "outage_hours", "system_efficiency", "baseline_system_efficiency")
_PARTS = {
    "demand charges": ("demand",),
    "demand response": ("demand_response",),
    "energy, net of fuel and upkeep": tuple(
        key for each in STREAMS.values() for key in each if key not in ("demand", "demand_response")
    ),
}

_FOR_THE_LIMIT = (
    "The design loses money, and is chosen for tariff.import_limit_kw. Its savings count against a baseline that "
    "exceeds the limit at no cost, so compare its NPV with the cost of a larger connection."
)


def equipment(entries: Iterable[Unit]) -> dict[str, str]:
    items = {}
    for each in (entry for entry in entries if entry.units()):
        size = f"{each.size:,.0f} kWh" if isinstance(each, Store) else f"{each.size:,.1f} kW"
        if is_existing(each) or each.setpoints:
            size = "as in the model"
        elif isinstance(each, Store) and each.reserve_kwh:
            size += f" with {each.reserve_kwh:,.0f} in reserve"
        name = each.title if each.title.isupper() else each.section.replace("_", " ")
        items[f"{name} {each.name or ''}".strip()] = f"{len(each.units())} × " * each.is_always_listed + size
    return items


def _bought(site: Site) -> dict[str, str]:
    return equipment(entry for entry in site.entries if not entry.owned)


def _words(items: Mapping[str, str]) -> str:
    return "; ".join(f"{name}, {size}" for name, size in items.items())


def described(design: Design) -> dict[str, Any]:
    """Capacities are those bought."""
    site, new = design.site, purchases(design.site)
    return {
        "generator_kw": sum(
            (unit.capacity_kw for unit in site.equipment.converters_on[ELECTRICITY] if unit in new), 0.0
        ),
        "absorption_kw": sum((unit.capacity_kw for unit in site.equipment.heat_users if unit in new), 0.0),
        "capital_cost": design.capital_cost,
        "estimated_npv": design.npv,
        "estimated_savings": design.savings,
        "equipment": _bought(site),
        "owned": equipment(entry for entry in site.entries if entry.owned),
        "sizes": design.sizes,
    }


def _economics(site: Site, saved: ByYear, output_kwh: ByYear) -> dict[str, Any]:
    if not purchases(site):
        return {"npv": 0.0, "savings": 0.0, "economics": None, "sensitivity": {}}
    economics = full_appraisal(site, saved, output_kwh)
    found = {"npv": economics["npv"], "savings": sum(in_year_one(saved).values()), "economics": economics}
    return found | {"sensitivity": sensitivity(site, saved, output_kwh)}


def estimated(design: Design) -> dict[str, Any]:
    warn(
        "The NPV is an estimate that knows the future, and may be far too high. Do not quote it until it is dispatched."
    )
    found = _economics(design.site, design.saved, design.output_kwh)
    if design.over_limit_kwh:
        warn(f"Even this design would import {design.over_limit_kwh:,.0f} kWh a year above tariff.import_limit_kw.")
    if found["npv"] < 0 and design.site.tariff.import_limit_kw is not None:
        warn(_FOR_THE_LIMIT)
    return found | {"npv_is_estimate": True, "npv_range": None, "dispatch": None, "closed_loop": None, "short_list": []}


def _span(npvs: Iterable[float]) -> list[int]:
    rounded = [round(each, 4) for each in npvs]
    return [math.floor(min(rounded)), math.ceil(max(rounded))]


def dispatched(
    search: Search, winner: Trial, best: Design, looped: dict[str, Any] | None, missed: Container[Point]
) -> dict[str, Any]:
    """`missed` has the designs that were found to miss the requirement on outages."""
    found, first = _economics(winner.site, winner.mean_saved, winner.mean_output_kwh), winner.runs[0]
    if found["economics"]:
        found["economics"]["later_years"] = "; ".join(winner.lives[0].causes)
    _warn_of_choice(search, winner, best)
    if looped and abs(looped["npv"] - looped["static_npv"]) > _NOTABLE * winner.design.capital_cost:
        warn(
            f"In closed loop the NPV is {looped['npv']:,.0f}, against {looped['static_npv']:,.0f} on static loads "
            "with the same failures, since the building's own plant does not respond exactly as fitted. Quote the "
            "closed loop."
        )
    means = {key: first[key] and fmean(run[key] for run in winner.runs) for key in _MEANS}
    dispatch = {"strategy": first["strategy"], "draws": len(winner.runs), "savings": found["savings"], **means}
    ranked = sorted(
        search.trials.values(), key=lambda each: (each is winner, len(each.runs) > 1, each.npv), reverse=True
    )
    return found | {
        "npv_is_estimate": False,
        "npv_range": _span([*winner.npvs, *([looped["npv"]] if looped else [])]),
        "dispatch": dispatch | {"baseline_cost": first["baseline_cost"]["total"], "economics": found["economics"]},
        "closed_loop": looped,
        "first_year": {
            name: _year(each.first_year or each.runs[0])
            for name, each in (("before", search.nothing), ("after", winner))
        },
        **({"forecast": first["forecast"]} if "forecast" in first else {}),
        "short_list": [
            described(each.design)
            | {"npv": each.npv, "npv_by_draw": each.npvs, "pays_back": each.pays_back, "is_chosen": each is winner}
            | {"misses_survival": each.design.point in missed}
            for each in ranked
        ],
    }


def _year(run: Mapping[str, Any]) -> dict[str, Any]:
    return {key: run[key] for key in ("cost", "import_kwh", "export_kwh", "gas_kwh", "peak_kw", "emissions_kg")}


def survival(
    requirement: Requirement, design: Design, found: Mapping[str, Any], free: Design, free_npv: float
) -> dict[str, Any]:
    """`found` has the design's economics, and `free` is the choice without the requirement."""
    curve, npv, site = requirement.curve(design), found["npv"], design.site
    if npv >= free_npv or free.point not in requirement.missed:
        free, free_npv = design, npv
    warn_of_optimism(requirement.exposure(design))
    if min(npv, (found["closed_loop"] or found)["npv"]) < 0:
        where, lost = ("", npv) if npv < 0 else (" in closed loop", found["closed_loop"]["npv"])
        warn(
            f"The design loses money{where}: its NPV is {lost:,.0f}. It is chosen only to meet sizing.survival_hours, "
            f"which costs {free_npv - npv:,.0f} of NPV. What an outage would cost the site is not counted."
        )
    most_years = site.sizing.max_payback_years
    if most_years and found["economics"] and owed_after(most_years, found["economics"]) > 0:
        warn("The design misses sizing.max_payback_years, since sizing.survival_hours comes first.")
    batteries = site.equipment.stores_on[ELECTRICITY]
    if free is not design and any(each.owned and each.reserve_kwh < each.capacity_kwh for each in batteries):
        warn(
            "For outages, the search counts only on the reserve of the site's own battery. A higher "
            "battery.reserve_fraction may meet sizing.survival_hours for less."
        )
    return {
        "hours": requirement.hours,
        "required_probability": requirement.probability,
        "probability": float(curve.probability[-1]),
        "standard_error": float(curve.standard_error[-1]),
        "batteries_at_reserve": bool(batteries) and not requirement.is_dispatched,
        "peak_critical_kw": requirement.load.peak_kw,
        "cost": free_npv - npv,
        "without": {"equipment": _bought(free.site), "npv": free_npv},
    }


def _warn_of_choice(search: Search, winner: Trial, best: Design) -> None:
    trials = list(search.trials.values())
    proposed = search.trials.get(best.point) or max(trials, key=lambda each: each.design.npv)
    trial = proposed if winner is search.nothing else winner
    if abs(trial.npv - trial.design.npv) > _NOTABLE * trial.design.capital_cost > 0:
        which = "the design" if trial is winner else f"its own choice ({_words(_bought(trial.site))})"
        warn(
            f"The method estimates an NPV of {trial.design.npv:,.0f} for {which}, but dispatch gives "
            f"{trial.npv:,.0f}. {_cause(trial)}"
        )
    if winner.over_limit_kwh:
        warn("No design that was tried keeps tariff.import_limit_kw. This one exceeds it least.")
    if winner.over_limit_kwh < search.nothing.over_limit_kwh and winner.npv < 0:
        warn(_FOR_THE_LIMIT)
    if late := [each for each in trials if each.npv > winner.npv and not each.pays_back]:
        warn(f"{len(late)} of the designs have a higher NPV, but as dispatched they miss sizing.max_payback_years.")
    if not winner.keeps_limits and winner.npv < 0:
        warn("The design misses the site's carbon cap or efficiency rule.")
    elif not winner.keeps_limits:
        warn("No design that pays keeps the site's carbon cap or efficiency rule.")


def _cause(trial: Trial) -> str:
    each = in_year_one(trial.design.saved), in_year_one(trial.mean_saved)
    sums = {name: [sum(saved.get(key, 0.0) for key in keys) for saved in each] for name, keys in _PARTS.items()}
    name, (estimate, real) = max(sums.items(), key=lambda part: abs(part[1][0] - part[1][1]))
    hours = fmean(run["outage_hours"] for run in trial.runs)
    failures = f"meets {hours:,.0f} unit-hours of failures a year, and " * (hours > 0)
    if _loads_grow(trial.site) and trial.site.sizing.method == "ornl":
        cause = f"{failures}has the first year's loads, not the levelised ones"
    elif not (trial.site.equipment.converters or trial.site.stores):
        cause = "meets each day's own sun and load, not a month's mean"
    elif real > estimate:
        cause = "runs the plant better than the method's model of the year does"
    elif name == "demand charges":
        cause = f"{failures}cannot see a peak coming"
    else:
        cause = f"{failures}runs whole units on each day's own loads, without knowing them ahead"
    return f"Most of that is in {name}: {real:,.0f} saved a year, not {estimate:,.0f}. The dispatch {cause}."


def warn_of_loss_in_closed_loop(trial: Trial, looped: Mapping[str, Any]) -> None:
    warn(
        f"The best design on static loads ({_words(_bought(trial.site))}) has an NPV of {trial.npv:,.0f} there, but "
        f"{min(looped['npv'], looped['mean_npv']):,.0f} in closed loop, so it is not recommended."
    )


def warn_of_assumptions(site: Site, present: Site) -> None:
    """Where the site file leaves it open, and a reader might take it the other way."""
    unsure = [e for e in site.entries if e.owned is None and (e.installed_cost or e.section == "generator")]
    if kept := equipment(each for each in unsure if each.revised(owned=True) in present.entries):
        warn(f"The site is taken to own this already: {_words(kept)}. To size without it, give it owned = false.")
    if templates := equipment(each for each in unsure if each.revised(owned=True) not in present.entries):
        warn(
            f"This is treated as a template for new equipment: {_words(templates)}. If the site has it, set owned = "
            "true."
        )
    if _loads_grow(site):
        warn("Loads that grow count only in ornl's estimate. The dispatch, and so the NPV, has the first year's loads.")


def _loads_grow(site: Site) -> bool:
    return any(any(rises) for name, rises in site.economics.escalation if name.endswith("_load"))
