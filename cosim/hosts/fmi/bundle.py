"""What an FMU holds in place of the user's files: the site, its known series, and the fitted forecast."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from cosim.calendars.timeline import FloatArray, Timeline
from cosim.errors import InputError
from cosim.forecast.days import Days
from cosim.forecast.fitted import MODELS, FittedLoads
from cosim.hosts.fmi.link import Link
from cosim.hosts.fmi.options import Options
from cosim.hosts.inputs import Inputs
from cosim.io.files import digest
from cosim.sites.file import as_data, get_key, site_from, tables_of
from cosim.sites.site import Site
from cosim.system.case import Case
from cosim.system.conditions import CARBON

FORMAT = 5
_KNOWN = "usual_outdoor_c", "setpoint_shares"


@dataclass(frozen=True)
class Bundle:
    site: Site
    timeline: Timeline
    window_minutes: int
    fitted: FittedLoads
    grid_kg_per_kwh: FloatArray
    prices: FloatArray
    """Real-time prices from the tariff's own file, or published ahead. Otherwise empty."""
    weather_forecast_c: FloatArray
    """Empty where the controller gets none."""
    fmi: int
    controller: str | None = None
    """The user's own, as "module:Class"."""
    link: Link | None = None
    """To the whole model, if one was written."""
    usual_outdoor_c: FloatArray | None = None
    setpoint_shares: FloatArray | None = None
    """Both for a site that follows the weather."""
    existing: dict[str, str] = field(default_factory=dict)
    """By key, the model's names for its own units. `site` describes those by their fitted keys."""
    parameters: dict[str, float] = field(default_factory=dict)
    """The site keys that a master may set, with their start values."""
    origin_s: float = 0.0
    """What the master's clock reads at the period's start, under FMI 2 and 3."""
    guid: str = ""
    format: int = FORMAT
    folder: Path = Path()
    """The resources that it was read from."""

    @property
    def strategy(self) -> str:
        return self.controller or self.site.control.strategy

    @classmethod
    def of(cls, inputs: Inputs, fmi: int, controller: str | None = None, link: Link | None = None) -> Self:
        case, real_time = inputs.case, inputs.case.site.tariff.real_time
        data = as_data(case.site)
        for section in ("building", "baseline_tariff", "baseline_gas", "sizing", "study"):
            data.pop(section, None)
        for table, key in (
            *product(tables_of(data), ("weather", "existing")),
            (data.get("forecast"), "history"),
            (data.get("carbon"), "grid_file"),
            (data["tariff"].get("real_time"), "file"),
        ):
            (table or {}).pop(key, None)
        holds_prices = real_time is not None and (real_time.file is not None or real_time.notice != "none")
        prices = inputs.control_prices if holds_prices else np.zeros(0)
        site = site_from(data | {"loads": {"file": "/inputs"}}, "the FMU's site")
        series = case.known[CARBON], prices, inputs.weather_forecast_c
        bundle = cls(site, case.timeline, case.rates.window_minutes, case.fitted, *series, fmi, controller, link)
        bundle = replace(bundle, existing={unit.key: str(unit.existing) for unit in case.site.existing})
        if not site.follows_weather:
            return bundle
        known, rows = case.known, case.rows
        return replace(bundle, usual_outdoor_c=known[rows.outdoor.start], setpoint_shares=known[rows.setpoints])

    def with_options(self, options: Options) -> Self:
        start = self.timeline.start
        origin_s = (start - pd.Timestamp(start.year, 1, 1)).total_seconds() * options.counts_from_new_year
        return replace(self, parameters={key: get_key(self.site, key) for key in options.parameters}, origin_s=origin_s)

    def case(
        self,
        seed: int,
        scenarios: int,
        other_fuels_kw: FloatArray | None = None,
        keys: Mapping[str, float] | None = None,
    ) -> Case:
        """`keys` are the values of `parameters`."""
        changed = {
            key: int(value) if value % 1 == 0 else value
            for key, value in (keys or {}).items()
            if value != self.parameters[key]
        }
        site = site_from(
            as_data(self.site), "parameters", overrides={"control.seed": seed, "control.scenarios": scenarios} | changed
        )
        return Case(
            site,
            self.timeline,
            pd.DataFrame(),
            self.window_minutes,
            self.grid_kg_per_kwh,
            other_fuels_kw,
            usual_outdoor_c=self.usual_outdoor_c,
            setpoint_shares=self.setpoint_shares,
            fit=lambda: self.fitted,
        )

    def files(self, carried: dict[str, bytes]) -> tuple[dict[str, bytes], str]:
        """The files of the FMU's resources, with the `carried` ones, and the GUID that their content gives."""
        timeline = asdict(self.timeline) | {"start": self.timeline.start.isoformat()}
        del timeline["read_dates"]  # the tariff has them
        described = {"format": FORMAT, "fmi": self.fmi, "site": as_data(self.site), "timeline": timeline}
        described |= {
            "window_minutes": self.window_minutes,
            "columns": self.fitted.columns,
            "varies": self.fitted.varies,
            "has_weather": self.fitted.has_weather,
            "is_in_sample": self.fitted.is_in_sample,
            "controller": self.controller,
            "existing": self.existing,
            "parameters": self.parameters,
            "origin_s": self.origin_s,
            "link": self.link and asdict(self.link),
        }
        arrays: dict[str, Any] = asdict(self.fitted.model) | {
            "grid_kg_per_kwh": self.grid_kg_per_kwh,
            "prices": self.prices,
            "weather_forecast_c": self.weather_forecast_c,
        }
        arrays |= {name: values for name in _KNOWN if (values := getattr(self, name)) is not None}
        if before := self.fitted.before:
            arrays |= {"before": before.values, "before_dates": before.dates.to_numpy(), "before_types": before.types}
        code = digest(json.dumps(described), *(values.tobytes() for values in arrays.values()), *carried.values())
        guid = f"{{{code[:8]}-{code[8:12]}-{code[12:16]}-{code[16:20]}-{code[20:]}}}"
        np.savez(packed := io.BytesIO(), **arrays)
        return {
            "site.json": json.dumps(described | {"guid": guid}, indent=1).encode(),
            "arrays.npz": packed.getvalue(),
            **carried,
        }, guid

    @classmethod
    def read(cls, folder: Path) -> Self:
        data = json.loads((folder / "site.json").read_bytes())
        if data["format"] > FORMAT:
            raise InputError(f"The FMU has format {data['format']}, from a later cosim. Upgrade cosim in this Python.")
        if data["format"] == 1:
            data["site"]["forecast"] = {"model": "profile"}
        site, before = site_from(data["site"], "the FMU's site"), None
        with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
            kind = MODELS[site.forecast.model]
            model = kind(*(arrays[each.name] for each in fields(kind)))
            series = arrays["grid_kg_per_kwh"], arrays["prices"], arrays.get("weather_forecast_c", np.zeros(0))
            known = {name: arrays.get(name) for name in _KNOWN}
            if "before" in arrays:
                before = Days(arrays["before"], pd.DatetimeIndex(arrays["before_dates"]), arrays["before_types"])
        timeline = Timeline(**data["timeline"] | {"start": pd.Timestamp(data["timeline"]["start"])})
        has_weather, is_in_sample = (data.get(key, False) for key in ("has_weather", "is_in_sample"))
        fitted = FittedLoads(data["columns"], data["varies"], model, has_weather, before, is_in_sample)
        link = Link.from_data(data["link"]) if data.get("link") else None
        bundle = cls(site, timeline, data["window_minutes"], fitted, *series, data["fmi"], **known)
        return replace(
            bundle,
            controller=data.get("controller"),
            existing=data.get("existing", {}),
            parameters=data.get("parameters", {}),
            origin_s=data.get("origin_s", 0.0),
            link=link,
            guid=data["guid"],
            format=data["format"],
            folder=folder.absolute(),
        )
