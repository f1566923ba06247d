"""An FMU's variables, which follow the site's equipment. A variable's value reference is its place, from 1."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.equipment.shapes.equipment import Equipment
from cosim.hosts.fmi.bundle import Bundle
from cosim.hosts.fmi.cost import Account
from cosim.hosts.fmi.link import DAY, MONTH, PHASE, RELEASED, UNCONNECTED, WEEKDAY, Link
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.maths.quantities import Numbers
from cosim.system.case import Case
from cosim.system.format1 import FIRST_SIGNALS
from cosim.system.outputs import Step, outputs
from cosim.system.state import PlantState


@dataclass(frozen=True)
class Variable:
    name: str
    causality: Literal["input", "output", "parameter"]
    unit: str
    description: str
    start: float = 0.0
    mean_of: Callable[[Step], Numbers] | None = None
    """For an output that is a mean over the communication step."""
    level_of: Callable[[Case, PlantState], float] | None = None
    """For an output that is read at its end."""
    store: str = ""
    """For the level of a single store: its key."""
    is_integer: bool = False


COST = "cost_so_far"
UNKNOWN_C = -273.0
SOURCE_INPUTS = {ELECTRICITY: "pv_available_kw", HEAT: "solar_heat_available_kw"}


def variables(bundle: Bundle) -> list[Variable]:
    return [*site_variables(bundle), *(_engine_variables(bundle.link) if bundle.link else ())]


def output_values(each: list[Variable], account: Account, pieces: list[tuple[float, Step]]) -> dict[str, float]:
    """By name, after the pieces of a communication step, each with its share of the step's length."""
    values = {COST: account.cost_so_far()}
    for variable in each if pieces else ():
        if variable.mean_of:
            values[variable.name] = float(sum([share * variable.mean_of(piece) for share, piece in pieces]))
        elif variable.level_of:
            values[variable.name] = variable.level_of(account.case, account.state)
    return values


def are_available(equipment: Equipment, given: Mapping[str, float]) -> list[bool]:
    """For each interruptible unit. `generator_available` stands for all of that kind."""
    names = ((f"{unit.stem}_available", f"{unit.key}_available") for unit in equipment.interruptible)
    return [all(given.get(name, 1) > 0.5 for name in each) for each in names]


def site_variables(bundle: Bundle) -> list[Variable]:
    """Those that any master may use."""
    control = bundle.site.control
    parameters = [
        Variable("seed", "parameter", "", "Seed of the scenarios", control.seed, is_integer=True),
        Variable("scenarios", "parameter", "", "Number of scenarios", control.scenarios, is_integer=True),
    ]
    # Last, so that the others keep the value references that they had without it.
    weather = [Variable(OUTDOOR, "input", "degC", "Outdoor temperature, or its start value if unknown", UNKNOWN_C)]
    needs_weather = bundle.fitted.has_weather or bundle.site.follows_weather
    keys = [
        Variable(key, "parameter", _unit_of(key), f"The site's {key}", value)
        for key, value in bundle.parameters.items()
    ]
    return [*_inputs(bundle), *_flows(bundle), *_levels(bundle), *parameters, *weather * needs_weather, *keys]


def _unit_of(key: str) -> str:
    """Of a site key, where its name ends in a plain one."""
    units = {"kw": "kW", "kwh": "kWh", "hours": "h"}
    return "" if "_per_" in key else units.get(key.replace(".", "_").rpartition("_")[2], "")


def _inputs(bundle: Bundle) -> Iterator[Variable]:
    site, fitted = bundle.site, bundle.fitted
    yield Variable("electric_kw", "input", "kW", "The whole building's load, with none of the site's equipment")
    yield Variable("heating_kw", "input", "kW", "Heating load")
    yield Variable("cooling_kw", "input", "kW", "Cooling load")
    yield Variable("generator_available", "input", "1", "0 while the generators are down after a failure", 1)
    yield Variable("other_gas_kw", "input", "kW", "Gas that recovered heat cannot replace")
    if site.plans_for_outages:
        yield Variable("grid_available", "input", "1", "0 in a grid outage that the site file does not list", 1)
    making = site.equipment.converters_on[ELECTRICITY]
    for unit in site.equipment.interruptible:
        if len(making) > 1 if unit in making else unit.can_fail:
            yield Variable(f"{unit.key}_available", "input", "1", "0 while this unit is down after a failure", 1)
    for bus in site.equipment.source_buses:
        yield Variable(SOURCE_INPUTS[bus], "input", "kW", f"The {bus} that the sun could give")
    if LOAD_COLUMNS.index("price_per_kwh") in fitted.varies and not len(bundle.prices):
        yield Variable("price_per_kwh", "input", "USD/kWh", "Real-time price, on top of the tariff's rates")
    for name, measure in zip(fitted.columns[len(LOAD_COLUMNS) :], site.flexible, strict=False):
        yield Variable(name, "input", "kW", "The most load that this measure could take away now", measure.kw)


def _flows(bundle: Bundle) -> Iterator[Variable]:
    signals = {each.name: each for each in outputs(bundle.site) if each.is_signal and each.unit in ("kW", "K")}
    for name in dict.fromkeys((*FIRST_SIGNALS, *signals)):
        yield Variable(name, "output", signals[name].unit, signals[name].label, mean_of=signals[name].value)


def _levels(bundle: Bundle) -> Iterator[Variable]:
    site = bundle.site
    yield Variable(COST, "output", "USD", "Cost since the start, with the open month's demand charges as they stand")
    yield Variable(
        "peak_so_far_kw",
        "output",
        "kW",
        "The month's highest demand window in any demand charge's hours",
        level_of=lambda _, state: max(state.peaks_kw, default=0.0),
    )
    limited = [measure for measure in site.measures if measure.monthly_hours is not None]
    yield Variable(
        "curtailment_hours_left",
        "output",
        "h",
        "Hours of curtailment left this month, over the measures that have such a limit",
        sum(measure.monthly_hours or 0 for measure in limited),
        level_of=lambda case, state: sum(case.left(state, f"{measure.key}_hours") for measure in limited),
    )
    start = _stored(PlantState.initial(site))
    for each in outputs(site):
        if each.is_signal and each.unit == "kWh":
            level_of = lambda _, state, value=each.value: float(value(_stored(state)))  # noqa: E731
            empty = dict.fromkeys(site.stores, 0.0)
            keys = [key for key in empty if each.value(start._replace(stored_kwh=empty | {key: 1.0}))]
            store = keys[0] if len(keys) == 1 else ""
            yield Variable(
                each.name, "output", "kWh", each.label, float(each.value(start)), level_of=level_of, store=store
            )


def _engine_variables(link: Link) -> Iterator[Variable]:
    yield Variable(PHASE, "input", "1", "From the whole model: 1 in warm-up, 2 after it. Otherwise 0", UNCONNECTED)
    for name, label in (MONTH, "month"), (DAY, "day of the month"), (WEEKDAY, "weekday, from Sunday as 1"):
        yield Variable(name, "input", "1", f"From the whole model: the {label}")
    for name, reading in link.readings.items():
        yield Variable(name, "input", "1", f"From the whole model, in its units: {reading.name} {reading.key}".strip())
    for name, place in link.commands.items():
        label = " / ".join(link.actuators[place])
        yield Variable(name, "output", "1", f"To the whole model, in its units: {label}", RELEASED)


def _stored(state: PlantState) -> Step:
    return Step(None, None, state.stored_kwh)  # type: ignore[arg-type]
