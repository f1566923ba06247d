"""Each zone and each plant loop, for those who ask. Reading them slows every step."""

from collections.abc import Sequence

from cosim.control.interface import LoopReading, Observation, ZoneReading
from cosim.equipment.shapes.engine import Term
from cosim.hosts.energyplus.buildings.building import Building
from cosim.hosts.energyplus.formats.document import text
from cosim.hosts.energyplus.runtime.engine import Probe


def _mean(*terms: Term) -> Probe:
    return Probe("mean", terms, required=False)


def _at_end(variable: str, key: str) -> Probe:
    return Probe("end", ((variable, key, 1),), required=False)


class Details:
    def __init__(self, building: Building, parts: Sequence[str], delivered: dict[str, Sequence[Term]]) -> None:
        """`parts` has `"zones"`, `"loops"` or both. `delivered` is what our equipment takes off each loop's demand."""
        zones, model, self.parts = building.zones, building.model, parts
        self._zones = list(zones.names.values()) if "zones" in parts else []
        loops = [*model.all("PlantLoop"), *model.all("CondenserLoop")] if "loops" in parts else []
        self._loops = [loop.name for loop in loops]
        returns = {loop.name: loop.return_node for loop in building.loops.used}
        self.probes: dict[str, Probe] = {}
        """By the name of its column in the timeseries."""
        for name in self._zones:
            per_w = zones.multiplier[name.upper()] / 1000
            each = (
                _at_end("Zone Mean Air Temperature", name),
                *(_mean((f"Zone Air System Sensible {mode} Rate", name, per_w)) for mode in ("Heating", "Cooling")),
                *(_at_end(f"Zone Thermostat {mode} Setpoint Temperature", name) for mode in ("Heating", "Cooling")),
                _at_end("Zone People Occupant Count", name),
            )
            self.probes |= zip((f"zone:{name}:{field}" for field in ZoneReading._fields), each, strict=True)
        for loop in loops:
            demands = ((f"Plant Supply Side {mode} Demand Rate", loop.name, 1e-3) for mode in ("Heating", "Cooling"))
            return_node = returns.get(loop.name) or text(loop, "demand_side_outlet_node_name")
            of_loop = (
                _mean(*demands, *delivered.get(loop.name, ())),
                _mean(("Plant Supply Side Outlet Temperature", loop.name, 1)),
                _mean(("System Node Temperature", return_node, 1)),
            )
            self.probes |= zip((f"loop:{loop.name}:{field}" for field in LoopReading._fields), of_loop, strict=True)

    def show(self, seen: Observation, values: Sequence[float]) -> None:
        """`values` are the probes'."""
        each = iter(values)
        seen.zones = {name: ZoneReading(*(next(each) for _ in ZoneReading._fields)) for name in self._zones}
        seen.loops = {name: LoopReading(*(next(each) for _ in LoopReading._fields)) for name in self._loops}
