"""A sizing method whose designs are strengthened until they meet the requirement on outages.

The method lays out ladders of ever stronger plants from a design, and the lowest rung that survives is taken from each.
"""

import math
from collections.abc import Iterable
from functools import cache, cached_property

from cosim.hosts.record import Progress
from cosim.studies.sizing.design import Design, Ladder, Method, Point
from cosim.studies.sizing.requirement import Requirement

# Both are judgements.
_PROBES = 16  # along a ladder, where limited fuel can make a larger plant last less long
_RETUNED = 5  # designs, which is as many as are first dispatched


class Reinforced:
    """`free` is the method's best design without the requirement."""

    def __init__(self, method: Method, requirement: Requirement, free: Design, progress: Progress | None) -> None:
        self._method, self._load, self._free, self._progress = method, requirement.load, free, progress
        self.nothing = method.nothing
        self._survives = cache(lambda point: requirement.is_met_at_reserve(method.site_at(point)))

    @cached_property
    def designs(self) -> list[Design]:
        """Those that survive, the best estimate first. There may be none."""
        method, starts = self._method, dict.fromkeys([self._free.point, self.nothing.point])
        ladders = [ladder for point in starts for ladder in method.ladders(point, self._load, is_wide=True)]
        found = _best_first(self._climbed(starts, ladders, self._progress))
        retuned = [method.retuned(each) for each in found[:_RETUNED] if each is not self.nothing]
        return _best_first([*found, *(each for each in retuned if self._survives(each.point))])

    def _climbed(self, starts: Iterable[Point], ladders: list[Ladder], progress: Progress | None) -> list[Design]:
        found = [self._method.estimate(point) for point in starts if self._survives(point)]
        # Ladders that only cost come last, when there is a design for them to beat.
        ladders = sorted(dict.fromkeys(ladders), key=lambda each: each.only_costs)
        for done, ladder in enumerate(ladders, 1):
            to_beat = max((each.merit for each in found), default=-math.inf)
            if not (ladder.is_last_resort and found) and (point := self._lowest(ladder, to_beat)):
                found.append(self._method.estimate(point))
            if progress:
                progress("Reinforcing", done / len(ladders))
        return found

    def _lowest(self, ladder: Ladder, to_beat: float) -> Point | None:
        def is_beaten(rung: int) -> bool:
            return ladder.only_costs and self._method.estimate(ladder.at(rung)).merit < to_beat

        count = _PROBES if self.nothing.site.resilience.fuel_kwh and not ladder.only_costs else 1
        probes = dict.fromkeys(math.ceil(ladder.rungs * (number + 1) / count) for number in range(count))
        if is_beaten(0) or (high := next((each for each in probes if self._survives(ladder.at(each))), None)) is None:
            return None
        low = -1
        while high - low > 1:
            if self._survives(ladder.at(middle := (low + high) // 2)):
                high = middle
            elif is_beaten(low := middle):
                return None
        return ladder.at(high)

    def alternatives(self, best: Design) -> list[Design]:
        others = [each for each in self._method.alternatives(self._free) if self._survives(each.point)]
        return _best_first([*self.designs, *others])

    def neighbours(self, design: Design, step: float) -> list[Design]:
        found = []
        for each in self._method.neighbours(design, step):
            ladders = [] if self._survives(each.point) else list(self._method.ladders(each.point, self._load))
            found += _best_first(self._climbed([each.point], ladders, None))[:1]
        return _best_first(found)


def _best_first(designs: Iterable[Design]) -> list[Design]:
    return sorted(
        {each.point: each for each in designs if each.is_within_limits}.values(), key=lambda each: -each.merit
    )
