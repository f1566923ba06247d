"""How the site file names a load file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from cosim.errors import suggest
from cosim.io.schema import FilePath, Listed, Section, Whole
from cosim.loads.tables.units import UNITS, unit_named


def _known_unit(name: str) -> str:
    if unit_named(name) is None:
        names = [unit.name for unit in UNITS]
        raise ValueError(f"is {name!r}, an unknown unit.{suggest(name, names)} The units are: {', '.join(names)}.")
    return name


UnitName = Annotated[str, AfterValidator(_known_unit)]
Columns = Annotated[tuple[str | Whole, ...], Listed]


class LoadFile(Section):
    file: FilePath
    """A load or meter file: CSV, TSV, xlsx, NEM12 or Green Button XML."""
    scale_to: FilePath | None = None
    """A file of the customer's bills. The loads are scaled to each bill's kWh, and to its kW and gas where given."""
    year: Annotated[Whole, Field(ge=1900, le=2200)] | None = None
    """For a file that has none. Default: the period's, or else one whose weekdays fit the load."""
    sheet: str | Whole | None = None
    """The sheet of a workbook, by name or number from 1. Default: the only one with a time series."""
    select: Columns = ()
    """The meter, node or zone to take from a file that has several in its rows. Several meters are summed.
    `"meter=0"` names the column too."""
    time_column: Columns = ()
    """The column of time stamps, or the date and time columns, by header or number from 1."""
    electric_column: Columns = ()
    """The whole building's electricity, by header or number from 1. Several columns are summed."""
    electric_unit: UnitName | None = None
    """Such as `kW` or `kWh` (per interval). Default: from the header."""
    heating_column: Columns = ()
    """Heat delivered to the building. Several columns are summed."""
    heating_unit: UnitName | None = None
    """Such as `kW`, `Btu` or `MMBtu/h`. Default: from the header."""
    cooling_column: Columns = ()
    """Cooling delivered to the building. Several columns are summed."""
    cooling_unit: UnitName | None = None
    """Such as `kW`, `tons` or `ton-h`. Default: from the header."""
    gas_column: Columns = ()
    """The whole site's gas meter, heating included. Several columns are summed."""
    gas_unit: UnitName | None = None
    """Such as `therms` or `kWh`, for gas and heating gas. Default: from the header."""
    heating_gas_column: Columns = ()
    """The part of the gas that boilers burn, which recovered heat can displace. Several columns are summed."""
    pv_column: Columns = ()
    """Solar output that is not already taken off the electric load. Several columns are summed."""
    pv_unit: UnitName | None = None
    """Such as `kW` or `Wh`. Default: from the header."""
    price_column: Columns = ()
    """Real-time electricity prices. Beside loads, only `price_per_kwh` is read unasked."""
    price_unit: Literal["per_kwh", "per_mwh", "cents_per_kwh"] | None = None
    """Default: from the header."""
    ignore_columns: Columns = ()
    """Columns to leave out of detection."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a stamp marks. Default: `start`, unless the file shows otherwise."""
    clock: Literal["standard", "wall", "utc"] | None = None
    """What stamps with no UTC offset follow; `wall` has daylight saving. Default: what the stamps show."""
    date_order: Literal["mdy", "dmy", "ymd"] | None = None
    """For dates such as 01/02/2018. Default: the only order that fits."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, for numbers such as 1,234. Default: the only one that fits."""
    cumulative: bool | None = None
    """Whether energy columns are running totals, as on a meter's register."""
