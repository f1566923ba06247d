"""Doing nothing, and the rule that stands in when a solve fails."""

from cosim.control.interface import Command, Controller, Observation
from cosim.dispatch.step import free_import_kw
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.system.case import Case
from cosim.system.ledgers import unit_cost_per_kwh


class Idle(Controller):
    """Nothing runs, and nothing is taken from the sources."""

    name = "none"

    def observe(self, observation: Observation) -> Command:
        return Command(
            pv_kw=0.0, heating_kw=0.0, hot_tank_kw=0.0, carries_outage=False, keeps_limits=False, stages_chillers=False
        )


def safe_command(case: Case, observation: Observation) -> Command:
    """Generate only to keep the peaks so far, or where that is cheaper than buying. Spend no curtailment."""
    site, state, at = case.site, observation.state, observation.conditions(case)
    held_kw = free_import_kw(case, state, case.step_at(state.seconds), {})
    gas_price = site.gas.steps(observation.time.month, 1)[0][-1]
    net_kw, units = float(at.electric_kw - at.pv_kw), site.equipment.converters_on[ELECTRICITY]
    pays = any(unit_cost_per_kwh(site, unit, gas_price) < at.buy_price for unit in units)
    return Command.using_heat(max(net_kw - (0.0 if pays else held_kw), 0.0) * bool(units), heating_first=True)
