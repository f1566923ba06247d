"""What is read from the engine about a plant loop."""

from collections.abc import Sequence

from cosim.equipment.shapes.engine import Term
from cosim.hosts.energyplus.plant.links import heat_meter
from cosim.hosts.energyplus.plant.loops import Loop
from cosim.hosts.energyplus.plant.sources import ELECTRIC, Component
from cosim.hosts.energyplus.runtime.engine import Probe
from cosim.plant.fuels import GAS

# Heat into the loop that a heat exchanger or tank feeds, as (variable, kW per unit).
_PASSED_ON = {
    "heatexchanger:": (("Fluid Heat Exchanger Heat Transfer Rate", -1e-3),),
    "waterheater:": (("Water Heater Source Side Heat Transfer Rate", 1e-3),),
    "thermalstorage:": tuple(
        (f"{water} Water Thermal Storage {tank}Source Side Heat Transfer Rate", 1e-3)
        for water in ("Chilled", "Hot")
        for tank in ("Tank ", "")
    ),
}


def _mean(*terms: Term, required: bool = False) -> Probe:
    return Probe("mean", terms, required)


def _delivered(loop: Loop) -> list[Term]:
    """What the supply side gave: the demand on it, less what was left unmet.

    The engine measures the unmet part at the setpoint node, and not at all for steam. Where that will not do, the
    sources' own outputs stand in.
    """
    sign = 1 if loop.kind == "heating" else -1
    outputs = [term for source in loop.metered for term in source.output]
    parts = ("Heating", 1e-3), ("Cooling", -1e-3), ("Unmet", -1e-3)
    balance = [(f"Plant Supply Side {part} Demand Rate", loop.name, sign * kw) for part, kw in parts]
    return outputs if loop.is_read_from_sources else balance


def _less_passed_on(loop: Loop, parts: Sequence[Component]) -> list[Term]:
    """A loop that this one feeds counts that heat as its own, and so does one that preheats it."""
    return [
        (variable, name, -kw if loop.kind == "heating" else kw)
        for kind, name in parts
        for start, variables in _PASSED_ON.items()
        if kind.startswith(start)
        for variable, kw in variables
    ]


def loop_probes(loop: Loop) -> dict[str, Probe]:
    """`load` is what the loop's own plant delivered, and `taken` what the building got.

    `paid` is the heat from sources that use fuel or electricity. The rest are by carrier.
    """
    sources = (*loop.metered, *loop.drivers)
    carriers = dict.fromkeys([GAS, ELECTRIC, *(carrier for source in sources for carrier, _ in source.inputs)])
    inputs = {each: _mean(*(term for source in sources for term in source.terms(each))) for each in carriers}
    delivered, passed_on = _delivered(loop), _less_passed_on(loop, loop.feeds)
    preheated = _less_passed_on(loop, loop.preheaters)
    paid = [term for source in loop.metered if source.inputs for term in source.output]
    taken = delivered if loop.is_steam else [heat_meter(loop)]
    return {
        "load": _mean(*delivered, *passed_on, *preheated * (not loop.is_read_from_sources)),
        "taken": _mean(*taken, *passed_on, *preheated),
        **({"paid": _mean(*paid)} if loop.kind == "heating" else {}),
        **inputs,
    }


def baseline_loop_probes(loop: Loop) -> dict[str, Probe]:
    unmet = ("Plant Supply Side Unmet Demand Rate", loop.name, 1e-3 if loop.kind == "heating" else -1e-3)
    probes = {
        "return": _mean(("System Node Temperature", loop.link_node, 1), required=True),
        "setpoint": _mean((loop.setpoint_variable, loop.setpoint_node, 1), required=True),
        "unmet": _mean() if loop.is_steam else _mean(unmet),
    }
    for number, source in enumerate(loop.metered):
        probes[f"source {number} output"] = _mean(*source.output)
        probes[f"source {number} input"] = _mean(*(term for _, term in source.inputs))
    return probes
