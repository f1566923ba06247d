"""The limits that several units share. Each function gives what some flows exceed one by, which may not be positive.

A program takes each as a constraint, and the allocator takes off the excess.
"""

from typing import cast

from cosim.equipment.shapes.backup import Backup
from cosim.equipment.shapes.base import COOLING, ELECTRICITY, HEAT
from cosim.equipment.shapes.converter import Converter
from cosim.maths.quantities import TOLERANCE, Numbers, Quantity, Truth, larger, positive, total
from cosim.system.conditions import Conditions
from cosim.system.flows import Flows, of_same_kind


def usable_kw(backup: Backup, at: Conditions) -> Numbers:
    """The load that can be taken off the boiler or the chiller."""
    return positive(at.usable_heating_kw if backup.bus == HEAT else at.usable_cooling_kw)


@of_same_kind
def excess_cooling_kw(flows: Flows[Quantity], at: Conditions) -> Quantity:
    """relief + ice made ≤ the cooling load, since other chillers can fill a tank but cannot make ice"""
    equipment = flows.equipment
    return flows.relief_kw(equipment.chiller) + flows.intake_of(equipment.ice_stores) - at.usable_cooling_kw


@of_same_kind
def overload_kw(flows: Flows[Quantity], at: Conditions, backup: Backup) -> Quantity:
    """The boiler or the chiller gives nothing while it is down, and the chiller charges stores within its capacity."""
    equipment, spare_kw, lost_kw = flows.equipment, cast(Numbers, 0.0), cast(Quantity, 0.0)
    if backup.bus == COOLING:
        stores = equipment.stores_on[backup.bus]
        most_kw = sum(store.max_charge_kw / store.chiller_fractions[1] for store in stores)
        spare_kw = larger(equipment.chiller.spare_kw(at.cooling_kw, most_kw), -usable_kw(backup, at))
        for store in equipment.ice_stores:
            lost_kw = flows.intake_kw[store.key] * (1 / store.chiller_fractions[1] - 1) + lost_kw
    least_kw = backup.least_relief_kw(at.available[backup.key], usable_kw(backup, at), spare_kw)
    return lost_kw + least_kw - flows.relief_kw(backup)


@of_same_kind
def charge_beyond_sun_kw(flows: Flows[Quantity], at: Conditions) -> Quantity:
    """Σ charge of the batteries that take only PV ≤ what the arrays give + the surplus of the building's own"""
    sun_kw = flows.output_of(flows.equipment.sources_on[ELECTRICITY]) + at.own_surplus_kw
    return flows.intake_of(flows.equipment.sun_stores) - sun_kw


@of_same_kind
def export_beyond_others_kw(flows: Flows[Quantity], at: Conditions, grid_kw: Quantity) -> Quantity:
    """export ≤ what all units give but the batteries that may not export"""
    others = (store for store in flows.equipment.stores_on[ELECTRICITY] if not store.stays_on_site)
    return -(grid_kw + flows.supplied_kw(ELECTRICITY) + flows.output_of(others) + at.own_surplus_kw)


def can_run(unit: Converter, at: Conditions) -> Truth:
    """Whether it has no outage, and the cooling load and the heat for its minimum. Otherwise a run may end early.

    Stored heat does not count, since a program must know this before it decides what to store.
    """
    equipment, able = at.site.equipment, at.available[unit.key] > 1 - TOLERANCE
    if unit.cooling_per_kw > 0:
        able = able & (at.usable_cooling_kw >= unit.min_kw * unit.cooling_per_kw)
    if unit.heat_per_kw < 0:
        each = ((at.most_kw[key] * per_kw, at.available[key]) for key, per_kw, _ in equipment.supplies[HEAT])
        heat_kw = total(kw * (available > 1 - TOLERANCE) for kw, available in each) + at.solar_heat_kw
        able = able & (heat_kw >= -unit.flow_kw(HEAT, unit.min_kw, 1.0))
    return able
