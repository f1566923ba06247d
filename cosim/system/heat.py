"""How stores and sources give way on a bus: in the allocator, and as the closed loop measures them."""

from collections.abc import Sequence

from cosim.equipment.shapes.base import HEAT
from cosim.maths.quantities import Numbers, clipped, larger, positive, smaller, where
from cosim.system.flows import Flows

Bounds = Sequence[tuple[Numbers, Numbers]]
"""The least and the most that each store on a bus may release."""


def release_in_all(flows: Flows[Numbers], bus: str, total_kw: Numbers, bounds_kw: Bounds) -> None:
    """Moves the stores on a bus until they release a total. They come to rest first, so none charges from another."""
    keys = [store.key for store in flows.equipment.stores_on[bus]]
    released_kw: list[Numbers] = [flows.released_kw(key) for key in keys]
    short_kw = total_kw - sum(released_kw)
    to_rest_kw = [(smaller(kw, 0.0), larger(kw, 0.0)) for kw in released_kw]
    for each_bounds in to_rest_kw, bounds_kw:
        for number, (low_kw, high_kw) in enumerate(each_bounds):
            kw = clipped(released_kw[number] + short_kw, low_kw, high_kw)
            short_kw, released_kw[number] = short_kw - (kw - released_kw[number]), kw
    for key, kw in zip(keys, released_kw, strict=True):
        flows.release(key, kw)


def balance_heat_stores(flows: Flows[Numbers], bounds_kw: Bounds, banked_kw: Numbers = 0.0) -> None:
    """Heat stores give only what is used, and take only what is spare."""
    short_kw = flows.heating_kw + flows.drawn_kw(HEAT) - flows.supplied_kw(HEAT) - banked_kw
    release_in_all(flows, HEAT, short_kw, bounds_kw)


def trim_heat_sources(flows: Flows[Numbers]) -> None:
    """Converters' heat counts as used first, and the sources give only the rest."""
    if sources := flows.equipment.sources_on[HEAT]:
        given_kw = flows.output_of(sources)
        kept_kw = positive(given_kw - positive(flows.spare_heat_kw()))
        share = kept_kw / where(given_kw > 0, given_kw, 1.0)
        for source in sources:
            flows.output_kw[source.key] = flows.output_kw[source.key] * share
