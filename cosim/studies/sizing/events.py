"""What demand response pays for equipment, on typical days.

    reduction ≤ Σ (what a store or generator can hold through an event − what it gives in those hours on other days)

It errs high, since it leaves out the fuel and assumes full stores. A design's dispatch then finds the true payment.
"""

from collections.abc import Mapping

import numpy as np

from cosim.dispatch.builder import Builder
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.forecast.days import WEEKDAY, day_types
from cosim.maths.expressions import Expr, as_expr
from cosim.maths.quantities import Quantity, total
from cosim.system.flows import Flows


def event_payments(b: Builder, flows: Flows[Quantity], bought: Mapping[str, Expr]) -> Expr:
    """`bought` is the share of each unit that could be bought, by its key."""
    nodes, timeline, equipment = b.nodes, b.case.timeline, b.site.equipment
    is_working, payments = day_types(timeline, b.case.rates.holidays)[nodes.step] == WEEKDAY, []
    for programme in b.site.demand_response:
        for number, month in enumerate(timeline.months):
            events = [each for each in programme.events or () if f"{each.start:%Y%m}" == month.strftime("%Y%m")]
            if not events:
                continue
            hours = np.sum([each.shares(24) for each in events], axis=0)
            weights = hours[nodes.step % 24] * nodes.repeats * is_working * (b.month == number)
            weights, longest_hours = weights / weights.sum(), max(each.hours for each in events)
            most_kw = {
                store.key: min(store.max_discharge_kw, store.deliverable_kwh / longest_hours)
                for store in equipment.stores_on[ELECTRICITY]
            }
            if programme.generators:
                most_kw |= {unit.key: unit.size * unit.availability for unit in equipment.converters_on[ELECTRICITY]}
            # Only this month's nodes are named, so that the months can still be solved apart.
            own = np.flatnonzero(weights)
            usual_kw = as_expr(total(flows.output_kw[key] for key in most_kw), nodes.size)[own] * weights[own]
            reduction_kw = b.program.variables(1, 0.0, max(float(b.at.electric_kw @ weights), 0.0), name="reduction_kw")
            kept_kw = b.program.variables(1, 0.0, programme.committed_kw, name="commitment_kept_kw")
            b.program.at_most(
                reduction_kw + usual_kw.summed(np.zeros(len(own), dtype=np.int64), 1),
                total(bought.get(key, 1.0) * kw for key, kw in most_kw.items()),
                "event_reduction",
            )
            b.program.at_most(kept_kw, reduction_kw, "commitment_kept")
            per_kw = programme.payment_per_kw_month + programme.penalty_per_kw_month
            payments.append(kept_kw * per_kw + reduction_kw * (programme.payment_per_kwh * float(hours.sum())))
    return as_expr(total(payments), 1)
