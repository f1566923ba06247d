"""A trial of one bundled prototype, shared by the tests and the benchmark."""

import cosim
from cosim.hosts.energyplus.buildings.baseline import run_baseline
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.models.gains import PLUGS
from cosim.hosts.energyplus.runtime.engine import severe_messages
from cosim.sites.file import site_from
from tests.support import CHP, OFFICE_TARIFF, meter_totals_kwh

SEASONS = {"summer": ("2018-07-09", "2018-07-15"), "winter": ("2018-01-08", "2018-01-14")}


def full_site(name, days):
    """Equipment sized from the building's own loads, for each kind that has something to connect to."""
    data = {
        "building": {"model": name, "weather": "Chicago" if "Chicago" in name else "Denver"},
        "period": dict(zip(("start", "end"), days, strict=True)),
        "tariff": OFFICE_TARIFF,
        "gas": {"price_per_kwh": 0.025},
        "pv": {"capacity_kw": 1},
        "control": {"scenarios": 3},
    }
    building, baseline = Building(site_from(data)), run_baseline(site_from(data))
    peak_kw = float(baseline.loads["electric_kw"].max())

    def store(kw, **keys):
        return {"capacity_kwh": 3 * kw, "charge_kw": kw, "discharge_kw": kw, "charge_efficiency": 0.95} | keys

    data |= {
        "generator": [CHP | {"capacity_kw": share * peak_kw, "availability": 0.97} for share in (0.35, 0.2)],
        "pv": {"capacity_kw": 0.2 * peak_kw},
        "battery": store(0.1 * peak_kw),
    }
    if building.groups:
        data["curtailment"] = [{"kw": 0.05 * peak_kw, "max_hours_per_month": 4}]
    if any(group.meter == PLUGS for group in building.groups):
        data["reschedulable"] = [{"kw": 0.03 * peak_kw, "window_hours": 3}]
    if building.loops.of("heating"):
        data["hot_water_tank"] = store(0.3 * peak_kw, loss_per_hour=0.01)
    if building.loops.of("cooling"):
        data |= {"absorption_chiller": {"capacity_kw": 0.4 * peak_kw}, "chilled_water_tank": store(0.2 * peak_kw)}
    return site_from(data), int(baseline.readings["severe_errors"].iloc[0])


def trial(name, season, days=None):
    site, severe_before = full_site(name, days or SEASONS[season])
    result, idle = cosim.run(site), cosim.run(site, strategy="none").summary
    summary, meters = result.summary, meter_totals_kwh(result.energyplus_folder)
    pairs = ("grid_kwh", "ElectricityNet:Facility"), ("gas_kwh", "NaturalGas:Facility")
    thermal = {"heat": site.hot_tank, "cooling": site.absorber}
    return {
        "equipment": ", ".join(kind for kind, present in thermal.items() if present) or "-",
        "meters": max(abs(summary[ours] / meters[theirs] - 1) for ours, theirs in pairs),
        "idle": max(abs(idle[key] - idle[f"baseline_{key}"]) / max(idle[key], 1) for key, _ in pairs),
        "export": summary["export_kwh"] / (summary["generator_kwh"] + summary["pv_kwh"]),
        "new_severe": max(len(severe_messages(result.energyplus_folder)) - severe_before, 0),
        "fallbacks": summary["solver"]["fallbacks"],
        "savings": summary["savings"],
    }
