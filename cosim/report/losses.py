"""Why a run saved less than nothing, and where `perfect` is no bound on what can be saved."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cosim.report.money import currency_of, money
from cosim.sites.site import OPTIMISERS, STRATEGIES

Summary = Mapping[str, Any]
HALF_CENT = 0.005
"""A saving or a difference of less has no meaning."""
_NAMES = {"fuel": "Other fuels", "om": "Upkeep", "minimum": "Minimum charge", "demand_response": "Demand response"}


def charge_name(category: str) -> str:
    return _NAMES.get(category, category.title())


def alarms(s: Summary) -> list[str]:
    """What a reader must know before any figure."""
    problems = (each["problem"] for each in s.get("self_check", {}).get("comparisons", ()))
    return list(filter(None, (why_it_loses(s), *problems)))


def headline(s: Summary) -> Summary:
    """With the costs, peaks, emissions and comfort of a period that has no grid outage."""
    return {**s, **s["without_outages"], "resilience": None, "without_outages": {}} if s.get("without_outages") else s


def why_it_loses(s: Summary) -> str:
    """Nothing, unless it does."""
    if s.get("without_outages"):
        if loss := why_it_loses(headline(s)):
            return f"{loss} That is with no grid outage."
        if s["savings"] <= -HALF_CENT:
            saved, lost = (money(abs(s[key]), 2, currency_of(s)) for key in ("savings_without_outages", "savings"))
            return (
                f"This run loses {lost} against the baseline through its grid outages, in which it pays to carry load "
                f"that the baseline goes without. With no outage it saves {saved}."
            )
    if s.get("savings", 0) > -HALF_CENT or "baseline_cost" not in s:
        return ""
    sign, old, new = currency_of(s), s["baseline_cost"], s["cost"]
    changes = sorted(((new[name] - old[name], name) for name in new if name != "total"), reverse=True)
    rises = [f"{charge_name(name).lower()} by {money(by, 2, sign)}" for by, name in changes if by >= HALF_CENT]
    fall = -sum(by for by, _ in changes if by < 0)
    return " ".join(
        [
            f"This run loses {money(-s['savings'], 2, sign)} against the baseline.",
            f"It raises {', '.join(rises or ['several costs a little'])}, and saves "
            f"{f'{money(fall, 2, sign)} on the rest' if fall >= HALF_CENT else 'nothing'}.",
            *(list(_known_causes(s)) or [_usual_cause(s)]),
        ]
    )


def _known_causes(s: Summary) -> Iterator[str]:
    site = s["site"]
    if site.get("baseline_tariff") or site.get("baseline_gas"):
        yield "The baseline is billed under another tariff."
    if s["cost"].get("standby", 0) > s["baseline_cost"].get("standby", 0):
        yield "Standby charges come with owning generators."
    if s["cost"].get("demand_response", 0) > 0:
        yield "The programme's penalties exceed its payments. Lower demand_response.committed_kw."
    limits = {
        "the import limit": site["tariff"].get("import_limit_kw") is not None,
        "the carbon cap": any(site["carbon"].get(f"cap_kg_per_{per}") is not None for per in ("month", "year")),
        "a reserve for outages": any(each.get("reserve_fraction") for each in _tables(site, "battery")),
    }
    if s["strategy"] != "none" and (kept := [name for name, is_set in limits.items() if is_set]):
        yield f"It pays to keep {' and '.join(kept)}, which the baseline need not."
    if (s.get("resilience") or {}).get("outages"):
        yield "In a grid outage it pays to carry load that the baseline goes without."
    if any(name.startswith(("boiler", "chiller")) for name in s.get("forced_outage_hours", ())):
        yield "While the boiler or the chiller is down, it pays to meet load that the baseline goes without."
    if any(each.get("existing") for tables in site for each in _tables(site, tables)):
        yield "The baseline runs the model's own equipment too, by the model's own rules."
    if steps := s["solver"]["fallbacks"]:
        yield f"Solves failed, so the safe rule decided {steps:,} steps."


def _tables(site: Summary, section: str) -> list[Summary]:
    found = site.get(section)
    return [each for each in (found if isinstance(found, list) else [found]) if isinstance(each, Mapping)]


def _usual_cause(s: Summary) -> str:
    if s["strategy"] not in OPTIMISERS:
        kind = "rule" if s["strategy"] in STRATEGIES else "controller"
        return f"This {kind} runs the equipment where that does not pay. Try stochastic, which weighs the whole bill."
    if s["mode"] != "static":
        return "The building, or its loads, did not go as the plans expected. A static run shows which."
    if s["strategy"] == "perfect":
        return "The optimiser approximates some charges: see solver.approximations."
    if s["outage_hours"]:
        return "It paid to hold down peaks, and a generator's failure or a higher load may have set them anyway."
    return (
        "It ran the equipment for savings that the forecast expected, but the loads or prices turned out differently."
    )


def idle_capacity(outages: Sequence[Summary]) -> str:
    """Nothing, unless conditioning was lost while the plant had capacity to spare."""
    found = [each["hvac_off_with_capacity"] for each in outages if "hvac_off_with_capacity" in each]
    if not found:
        return ""
    hours, kwh, spare_kwh = (sum(each[key] for each in found) for key in ("hours", "kwh", "spare_kwh"))
    return (
        f"For {hours:,.1f} hours of grid outages, cooling or heating that draws {kwh / hours:,.0f} kW was off, with "
        f"{spare_kwh / hours:,.0f} kW of capacity to spare, both on average."
    )


def why_no_bound(perfect: Summary) -> Iterator[str]:
    """What a run of `perfect` did not foresee, so that another strategy may save more."""
    if (perfect.get("resilience") or {}).get("outages"):
        yield "Perfect does not foresee grid outages."
    if perfect.get("demand_response"):
        yield (
            "Perfect learns of a demand-response event only when it is announced, and does not try to raise the "
            "programme's baseline."
        )
    if steps := perfect["solver"]["fallbacks"]:
        yield f"Perfect's solves failed, so the safe rule decided {steps:,} of its steps."
    if perfect["mode"] != "static":
        yield "In closed loop, perfect knows the baseline's loads, but not how the building will respond."
    period = perfect["period"]
    if period["step_minutes"] < period["control_step_minutes"]:
        yield (
            f"Perfect plans on {period['control_step_minutes']}-minute means, "
            f"and the simulation's step is {period['step_minutes']} minutes."
        )
