"""The electricity tariff: a rate schedule that can bill a load."""

import pandas as pd

from cosim.tariffs.bill import by_month, itemise
from cosim.tariffs.schedule import DEFAULT_WINDOW_MINUTES as DEFAULT_WINDOW_MINUTES
from cosim.tariffs.schedule import RateSchedule


class Tariff(RateSchedule):
    """The rates for electricity."""

    def bill(
        self,
        grid_kw: "pd.Series[float]",
        *,
        timezone: str | None = None,
        price_per_kwh: "pd.Series[float] | None" = None,
        generator_kw: "pd.Series[float] | None" = None,
        generator_capacity_kw: float = 0,
        generation_kw: "pd.Series[float] | None" = None,
        reactive_kvar: "pd.Series[float] | None" = None,
    ) -> pd.DataFrame:
        """A row a month, a column for each kind of charge, and `total`.

        `grid_kw` holds interval means stamped at their start, with exports negative. `timezone` is by
        default the one that `read_loads` was given. `generator_kw` and its capacity are for standby charges.
        `generation_kw` is all that is generated, PV included, for Buy All Sell All. `reactive_kvar` is for a power
        factor clause.
        """
        timezone = timezone or grid_kw.attrs.get("timezone")
        lines = itemise(
            self,
            grid_kw,
            timezone,
            price_per_kwh,
            generator_kw,
            generator_capacity_kw,
            generation_kw=generation_kw,
            reactive_kvar=reactive_kvar,
            checks_fit=generator_kw is None,
        )
        return by_month(lines)
