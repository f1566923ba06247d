"""The equipment that DER-CAM sizing may buy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model

from cosim.equipment import KINDS
from cosim.equipment.shapes.converter import Converter
from cosim.equipment.shapes.source import Source
from cosim.equipment.shapes.store import Store
from cosim.equipment.shapes.unit import Name
from cosim.io import bundled
from cosim.io.schema import Efficiency, Listed, NonNegative, Positive, Section, Whole, Years, read_toml, validate

BUNDLED = bundled.catalogues()["reopt"]
MOST_UNITS = 20  # the limit on a generator's count


class Offer(Section):
    source: str
    """Where the figures come from, with the year."""
    life_years: Years
    """It is replaced at this age."""
    keys: dict[str, Any] = Field(default_factory=dict)
    """Its keys in a site file, other than size and costs."""


class Machine(Offer):
    name: Name
    kind: Literal["engine", "turbine", "microturbine", "fuel-cell"]
    capacity_kw: Positive
    cost_per_kw: NonNegative
    """Installed, without heat recovery."""
    heat_recovery_cost_per_kw: NonNegative | None = None
    """Added for heat recovery. Without it, only the plain unit is offered; at zero, only the one with recovery."""
    max_units: Annotated[Whole, Field(ge=0, le=MOST_UNITS)] = MOST_UNITS
    cooling_thermal_factor: Efficiency = 1
    """The share of the catalogue's COP that an absorption chiller reaches on its heat."""


class Sized(Offer):
    """Bought in any size."""

    cost_per_unit: NonNegative
    """Per kW, or per kWh for a store."""
    fixed_cost: NonNegative = 0
    """For buying any at all."""
    om_per_unit_year: NonNegative = 0
    """Fixed O&M, per kW or kWh."""
    max_size: NonNegative | None = None
    """In kW or kWh: roof area, say. Default: no limit."""
    hours: Positive = 4
    """For a store: capacity over power. The default is a judgement: about an afternoon's peak."""


class _Machines(Section):
    name: str = ""
    generator: Annotated[tuple[Machine, ...], Field(max_length=10), Listed] = ()


SIZED_KINDS = [
    kind
    for kind in KINDS
    if issubclass(kind, Converter | Source | Store) and kind.section not in _Machines.model_fields
]
if TYPE_CHECKING:
    Catalogue = _Machines
else:
    Catalogue = create_model("Catalogue", __base__=_Machines, **{k.section: (Sized | None, None) for k in SIZED_KINDS})


def read_catalogue(path: Path | None) -> Catalogue:
    return validate(Catalogue, read_toml(path or BUNDLED), str(path or BUNDLED))
