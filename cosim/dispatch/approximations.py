"""Where the optimiser's cost is not exactly the bill. The bill itself is always exact."""

from collections.abc import Iterator
from itertools import pairwise

from cosim.equipment.shapes.base import ELECTRICITY
from cosim.system.case import Case


def approximations(case: Case) -> list[str]:
    return list(dict.fromkeys([*_of_demand(case), *_of_system_peaks(case), *_of_energy(case), *_of_exports(case)]))


def _of_demand(case: Case) -> Iterator[str]:
    tariff, timeline, window_minutes = case.site.tariff, case.timeline, case.rates.windows.step_minutes
    if (
        tariff.peaks
        and window_minutes % timeline.step_minutes
        and (timeline.step_minutes % window_minutes or case.site.building is not None)
    ):
        yield f"Each {timeline.step_minutes}-minute step is taken for one {window_minutes}-minute demand window."
    if tariff.peaks and case.rates.parts_per_window > 1 and timeline.step_minutes < case.rates.window_minutes:
        yield f"Sliding demand window: each {window_minutes}-minute part is held to the peak, not just their mean."
    if tariff.power_factor:
        yield "Power factor: the clause is ignored, though generation lowers the power factor at the meter."
    if any(case.site.gas.demand_rate(month) for month in timeline.calendar_months):
        yield "Gas demand: the month's mean day is taken for its highest."
    if tariff.ratchets and len(timeline.months) > 1:
        yield "Ratchet: the peaks of months still to come are estimated."
    for charge in tariff.demand:
        if charge.at_maximum:
            yield "Charges with at_maximum: only a few likely hours and levels are tried for the month's maximum."
        if min(tariff.demand_steps(charge)[0]) < 0:
            yield "Demand credits (negative rates) are ignored."


def _of_system_peaks(case: Case) -> Iterator[str]:
    if case.rates.system_peak_price.any() or case.rates.alert_price.any():
        yield "System peaks: every hour of an alert is taken to be as likely to count. `perfect` knows which do."
    for charge in case.site.tariff.demand:
        if charge.system_peaks and (charge.tiers or charge.ratcheted or charge.ratchet or charge.minimum_kw):
            yield "System peaks: every kW is priced at the last tier, with no floor."
    for tag in case.rates.tags:
        if not all(map(tag.bills_in_full, tag.peaks)):
            yield f"{tag.charge.name}: a whole year of its charge is counted, though the period's bills include less."


def _of_energy(case: Case) -> Iterator[str]:
    tariff = case.site.tariff
    if case.site.carbon.penalty_per_tonne and len(set(case.timeline.month_year.tolist())) > 1:
        yield "Carbon penalty: over several calendar years, each month is held to a twelfth of the first year's limit."
    if tariff.minimum_per_year:
        yield "The yearly minimum charge is ignored."
    exports = ["export"] * bool(tariff.max_export_kw)
    rates = {case.rates.energy_tax, *(tariff.with_tax("energy", each.name) for each in tariff.energy)}
    has_floor = tariff.minimum_per_month or tariff.minimum_per_day or tariff.is_net_metered
    if has_floor and len(rates | {tariff.with_tax(each) for each in exports}) > 1:
        yield "Taxes on only some energy rates, or not on exports, are taken to count toward minimums and credits."
    if any(len(mix) > 1 for mix in case.rates.tier_mix):
        yield "Energy tiers that differ between a month's periods are weighted by hours, not by energy."
    for period in tariff.energy:
        if any(tier.follows_demand and tier.rate < following.rate for tier, following in pairwise(period.tiers)):
            yield "Rising kWh/kW tiers: the optimiser may count on a higher billing demand than it sets."
        kinds = [tier.model_dump(exclude_none=True).keys() - {"rate"} for tier in period.tiers[:-1]]
        if any(not later <= earlier for earlier, later in pairwise(kinds)):
            yield "Energy tiers in mixed units are taken to fill in their listed order."


def _of_exports(case: Case) -> Iterator[str]:
    site, tariff, timeline = case.site, case.site.tariff, case.timeline
    if tariff.netting_minutes and tariff.netting_minutes > timeline.step_minutes:
        yield f"Imports and exports are netted in each step, not over {tariff.netting_minutes} minutes."
    if tariff.sells_all and "existing_pv_kw" in case.history:
        yield "Buy All Sell All: the building's own PV is taken to lower its load."
    if tariff.export_rule in ("net_billing_carryover", "net_metering_sell_rate") and (
        tariff.tax or tariff.minimum_per_month or tariff.minimum_per_day
    ):
        yield "Credit from exports is taken to lower the month's own taxes, and to count toward its minimum."
    if tariff.banked_kwh:
        yield "Net metering: the kWh that are banked at the start are ignored."
    if tariff.export_rule == "net_metering" and any(case.rates.has_negative_rates):
        yield "Net metering: in a month with negative rates, a surplus is taken to be paid."
    if tariff.is_net_metered and _may_have_surplus(case):
        if tariff.export_rule != "net_metering_sell_rate" and (len(timeline.months) > 1 or tariff.true_up_rate):
            yield "Net metering: credit carried from one month to the next is not valued."
        if site.netted_periods and any(len(group) > 1 for month in case.rates.netting_groups for group in month):
            yield "Net metering: across a change of rate within a bill, exports are taken to earn their own day's rate."
        if site.netted_periods and tariff.has_energy_tiers:
            yield "Net metering: a period's surplus is taken to lower the tiers of the others."
        if site.netted_periods and min(min(each.values()) for each in case.rates.surplus_losses) < 0:
            yield "Net metering: a surplus is taken to earn no more than the energy rate."


def _may_have_surplus(case: Case) -> bool:
    """Whether the site could export more than it imports over a month, or over one period of a month."""
    site, net_kw = case.site, case.history["electric_kw"] - case.history["pv_kw"]
    made_kw = site.generator_capacity_kw + site.cooling_capacity_kw / site.chiller.cop
    if site.netted_periods > 1:
        stored_kw = sum(store.max_discharge_kw for store in site.equipment.stores_on[ELECTRICITY])
        return bool(made_kw + stored_kw > net_kw.min())
    return bool(made_kw > net_kw.resample("MS").mean().min())
