"""A method's best design with no limit but those that are stated, and what each of those costs."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cosim.sites.site import Site
from cosim.studies.sizing.design import Design, Method

_REACHES = 1, 4, 16  # a judgement: a size that is still at the end of so wide a range has no best
_NEAR = 0.7  # of a limit. Whole units, and the search by dispatch, may stop this far short of one that binds

Propose = Callable[[Site, float, frozenset[str]], Method]
"""(site, how far to widen its ranges, the kinds whose limits in the catalogue are lifted)"""


class Proposal(NamedTuple):
    method: Method
    best: Design
    endless: list[str]
    """The kinds of which each further kW pays."""


def widest(propose: Propose, site: Site, lifted: frozenset[str] = frozenset()) -> Proposal:
    """Widens the ranges until the best design lies within them. If it never does, the first ranges stand."""
    tried = []
    for reach in _REACHES:
        best = (method := propose(site, reach, lifted)).best()
        tried.append(Proposal(method, best, [kind for kind, who in method.bounds(best).items() if not who]))
        if not tried[-1].endless:
            return tried[-1]
    return tried[0]._replace(endless=tried[-1].endless)


def binding(propose: Propose, site: Site, proposal: Proposal, chosen: Design) -> Iterator[dict[str, Any]]:
    """Each limit that the choice lies on. Its `npv_cost` is what the method's estimate gains without it."""
    stated = {kind: who for kind, who in proposal.method.bounds(chosen).items() if who}
    for kind in proposal.endless:
        yield {"technology": kind, "size": chosen.sizes.get(kind, 0.0), "limit": None, "npv_cost": None}
    for kind, (least, most) in site.sizing.limits.items():
        if ((size := chosen.sizes.get(kind, 0.0)) and (size >= _NEAR * most or _NEAR * size <= least)) or (
            most and kind == "generator"
        ):
            stated[kind] = f"sizing.limits.{kind}"
    for kind, who in stated.items():
        limits = {other: each for other, each in site.sizing.limits.items() if other != kind}
        free = widest(
            propose, site.changed(sizing=site.sizing.model_copy(update={"limits": limits})), frozenset({kind})
        )
        size, free_size = (each.sizes.get(kind, 0.0) for each in (chosen, free.best))
        has_moved = abs(free_size - proposal.best.sizes.get(kind, 0.0)) > 0.005 * size
        is_endless = kind in free.endless or free.method.bounds(free.best).get(kind)
        if has_moved or is_endless:
            cost = {"size_without": free_size, "npv_cost": max(free.best.npv - proposal.best.npv, 0.0)}
            yield {"technology": kind, "size": size, "limit": who, **({"npv_cost": None} if is_endless else cost)}
