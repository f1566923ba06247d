"""The site file's `[control]`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from cosim.calendars.when import Times, When
from cosim.errors import suggest
from cosim.io.schema import Fraction, Listed, NonNegative, Positive, Section, Whole

MAX_SCENARIOS = 500
STRATEGIES = {
    "stochastic": "Least expected cost for the rest of the month, over scenarios. The default.",
    "stochastic-full": "The papers' whole-month program, solved at every step. Slow; for checks.",
    "deterministic": "As stochastic, on one mean forecast with no failures.",
    "perfect": "Knows the future: a bound on savings.",
    "economic": "Demand reduction, demand shifting and energy replacement (Flores et al. 2014).",
    "threshold": "Holds a monthly import limit, chosen on the forecast.",
    "make-or-buy": "Runs in each hour in which that beats buying (Hudson 2005).",
    "load-following": "The generators run as high as the load allows.",
    "heat-following": "The generators run as high as their heat can be used.",
    "schedule": "Load-following in the hours of control.schedule.",
    "table": "The rows of control.table, as `cosim rules` writes them.",
    "none": "Nothing runs.",
}

OPTIMISERS = "stochastic", "stochastic-full", "deterministic", "perfect"


def _known_strategy(name: str) -> str:
    if name not in STRATEGIES:
        raise ValueError(
            f"is {name!r}, which is no strategy.{suggest(name, STRATEGIES)} Choose from: {', '.join(STRATEGIES)}."
        )
    return name


class TableRow(When):
    """The first row that matches a step holds in it. Where none does, nothing is asked of the plant."""

    generators: Literal["off", "heat", "load"] = "off"
    """Whether they rest, follow the heat that can be used, or follow the electric load. They never run to export."""
    most_kw: Positive | None = None
    """The most that they make for that."""
    heat_first: Literal["heating", "cooling"] = "heating"
    """Which has the first claim on recovered heat."""
    import_limit_kw: NonNegative | None = None
    """Generators, then stores, then curtailment hold the import to this, or to the month's peak once that is higher."""
    store_level: Fraction | None = None
    """Batteries and stores of cooling charge up to this share within the import limit, or discharge down to it."""


Seed = Annotated[Whole, Field(ge=0, lt=2**31)]


class Control(Section):
    strategy: Annotated[str, AfterValidator(_known_strategy)] = "stochastic"
    """See `cosim list`."""
    scenarios: Annotated[Whole, Field(ge=1, le=MAX_SCENARIOS)] = 10
    """Futures that the stochastic strategies weigh."""
    seed: Seed = 1
    """For scenarios and failures, which use separate streams."""
    outage_seed: Seed | None = None
    """For the failures alone. Default: `seed`."""
    step_minutes: Literal[5, 6, 10, 12, 15, 20, 30, 60] | None = None
    """Time between decisions. Default: the loads' interval, or 60 in closed loop."""
    present_load: Literal["known", "unknown"] = "known"
    """Whether a plan sees the loads of the step that it is for. If not, only the local loop reacts to them."""
    heat_balance: Literal["step", "daily"] = "step"
    """`daily` lets heat meet heating load at any hour of the same day, as in the papers. Static mode only."""
    cvar_weight: Fraction = 0
    """Risk aversion: the weight on the mean of the worst months, against the mean of all."""
    cvar_level: Annotated[Fraction, Field(lt=1)] = 0.9
    """The worst months are those beyond this quantile."""
    time_limit_seconds: NonNegative = 120
    """For one solve."""
    schedule: Times | None = None
    """When the `schedule` strategy runs the generators: `"09:00-18:00"`, or tables of `months`, `days`, `hours`."""
    table: Annotated[tuple[TableRow, ...], Listed] | None = None
    """The rows of the `table` strategy."""

    @property
    def is_bound(self) -> bool:
        """Whether the strategy knows the future, and so must decide as often as any other can react."""
        return self.strategy == "perfect"
