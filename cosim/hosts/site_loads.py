"""A site's load files and its history, with what its sources could give."""

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray
from cosim.equipment.shapes.base import ELECTRICITY
from cosim.equipment.shapes.source import Source, Surroundings
from cosim.errors import InputError, warn
from cosim.loads.added import added
from cosim.loads.clean import LOAD_COLUMNS, OUTDOOR
from cosim.loads.read import read_load_file
from cosim.loads.tables.series import NothingToSelect
from cosim.loads.tables.source import LoadFile
from cosim.loads.values.columns import REACTIVE
from cosim.plant.fuels import GAS, shares_of
from cosim.sites.site import Site
from cosim.system.case import SOURCE_COLUMNS

AVAILABLE = "generator_available"
GRID_FACTOR = "grid_kg_per_kwh"
_NOT_FOR_HISTORY = {"file", "year", "scale_to"}


def read_site_loads(site: Site) -> pd.DataFrame:
    start = site.period.start or site.period.end
    each = [(source.file, _read(site, source, start.year if start else None)) for source in site.load_files]
    return each[0][1] if len(each) == 1 else added(each, _gas_share(site) / site.boiler.efficiency)


def _gas_share(site: Site) -> float:
    return shares_of(site.boiler.fuel).get(GAS, 0.0)


def _read(site: Site, source: LoadFile, year: int | None) -> pd.DataFrame:
    return read_load_file(
        source,
        site.timezone,
        year,
        boiler_efficiency=site.boiler.efficiency,
        gas_share=_gas_share(site),
        is_one_of_several=len(site.load_files) > 1 and source in site.load_files,
        has_planned_pv=any(each.follows_column for each in _arrays(site)),
    )


def _arrays(site: Site) -> list[Source]:
    return [entry for entry in site.entries if isinstance(entry, Source) and entry.bus == ELECTRICITY]


def with_sources(site: Site, loads: pd.DataFrame, place: str) -> pd.DataFrame:
    """With what each source could give, their sums by bus, and zeros for the load columns that are missing."""
    declared = [entry for entry in site.entries if isinstance(entry, Source)]
    arrays = _arrays(site)
    if "pv_kw" in loads and not any(site.building or a.follows_column or a.available_column in loads for a in arrays):
        cause = "Each [pv] has its own weather" if arrays else "There is no [pv]"
        warn(f"{cause}, so the pv_kw column is taken for an existing array, and lowers the baseline too.")
        loads = loads.assign(electric_kw=loads["electric_kw"] - loads["pv_kw"], existing_pv_kw=loads["pv_kw"])
    weather = next((each.weather for each in (site.building, *declared) if each and each.weather), None)
    period, sources = (site.period.start, site.period.end), site.equipment.sources
    around = Surroundings(loads, place, site.source, site.timezone, period, weather, bool(site.building), sources)
    loads = loads.assign(
        **{u.available_column: u.available_kw(around) for u in sources if u.available_column not in loads}
    )
    for bus, name in SOURCE_COLUMNS.items():
        loads[name] = sum((loads[unit.available_column] for unit in sources if unit.bus == bus), 0.0)
    return loads.assign(**{name: 0.0 for name in LOAD_COLUMNS if name not in loads})


def read_history(site: Site, year: int | None = None) -> pd.DataFrame:
    """`forecast.history`. One from the same meter is read in the same way as the loads."""
    path = site.forecast.history
    assert path is not None
    keys = (
        site.loads.model_dump(exclude_unset=True, exclude=_NOT_FOR_HISTORY) if isinstance(site.loads, LoadFile) else {}
    )
    try:
        history = _read(site, LoadFile(file=path, **keys), year)
    except NothingToSelect:
        del keys["select"]
        history = _read(site, LoadFile(file=path, **keys), year)
    except InputError as error:
        if site.loads or "loads." not in str(error):
            raise
        raise InputError(
            f"{error}\nA site with [building] has no [loads] keys. Give them to cosim.read_loads, save its result "
            "as CSV, and name that in forecast.history."
        ) from None
    return with_sources(site, history, str(path))


def history_of(site: Site, own: pd.DataFrame, period: pd.DataFrame) -> pd.DataFrame:
    """The named history, or the loads themselves. What it lacks comes from the loads, by month, day type and hour."""
    path = site.forecast.history
    history = own if path is None else read_history(site, period.index[0].year)
    for name in period.columns.drop([AVAILABLE, GRID_FACTOR, OUTDOOR, REACTIVE], errors="ignore"):
        if period[name].any() and (name not in history or not history[name].any()):
            if name in LOAD_COLUMNS and name != "price_per_kwh":
                warn(f"{path} has no {name}, so the forecast expects none.")
            else:
                if path is not None and name == "price_per_kwh":
                    warn(f"{path} has no prices, so the forecast uses the averages of the period's own prices.")
                history = history.assign(**{name: _replayed(period[name], pd.DatetimeIndex(history.index))})
    return history if OUTDOOR in period else history.drop(columns=OUTDOOR, errors="ignore")


def _replayed(series: "pd.Series[float]", onto: pd.DatetimeIndex) -> FloatArray:
    """A series' own values where it has them, and elsewhere its mean for that hour of a weekday or weekend."""
    index = pd.DatetimeIndex(series.index)
    usual = series.groupby([index.day_of_week >= 5, index.hour]).mean()
    typical = usual.reindex(list(zip(onto.day_of_week >= 5, onto.hour, strict=True))).fillna(series.mean()).to_numpy()
    own = series.reindex(onto).to_numpy()
    return np.where(np.isnan(own), typical, own)
