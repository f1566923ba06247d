"""What the sun drives: a photovoltaic array, or a solar thermal collector."""

import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from cosim.calendars.timeline import FloatArray
from cosim.equipment import pvwatts
from cosim.equipment.shapes.base import ELECTRICITY, HEAT
from cosim.equipment.shapes.engine import PREFIX, Connection, EngineModel, Term, add_constant
from cosim.equipment.shapes.source import Source, Surroundings
from cosim.errors import InputError, warn
from cosim.io.files import read_text
from cosim.io.schema import Fraction, NonNegative, Number, Positive
from cosim.weather.sunlight import plane_suns, read_sky

_CELL_EFFICIENCY = 0.2  # any will do, since the engine's area is the rating over it
_DISTANCE_M = 3000  # from the building and from other arrays, so that none shades another
_MOST_PER_RATING = 1.1  # cold cells under broken cloud pass their rating a little
_PVWATTS_KEYS = tuple(key for key in pvwatts.Array._fields if not key.endswith("_degrees"))


def _per_degree(value: float) -> float:
    if not -0.01 <= value <= 0:
        meant = -abs(value) / (100 if abs(value) > 0.01 else 1)
        hint = f"Did you mean {meant:g}?" if meant >= -0.01 else "Give a value in that range."
        raise ValueError(f"is {value:g}, but it is a fraction per °C between -0.01 and 0. {hint}")
    return value


class Panel(Source):
    tilt_degrees: Annotated[NonNegative, Field(le=90)] = 20
    """From the horizontal."""
    azimuth_degrees: Annotated[NonNegative, Field(le=360)] = 180
    """The way it faces, clockwise from north."""

    def weather_file(self, around: Surroundings, other_way: str = "") -> Path:
        if (weather := self.weather or around.weather) is None:
            raise InputError(
                f"{around.site_name}: [{self.section}] needs the sun for {around.loads_name}. "
                f"Set {self.section}.weather{other_way}."
            )
        return weather

    def suns(self, around: Surroundings, weather: Path) -> FloatArray:
        """Sunlight on it, in kW/m²."""
        angles, timeline = (self.tilt_degrees, self.azimuth_degrees), around.timeline
        return plane_suns(read_text(weather), weather, *angles, timeline, *around.period)


class Collector(Panel):
    """Its heat is in proportion to the sunlight, and joins the recovered heat."""

    section, stem, title, bus = "solar_thermal", "solar_heat", "Solar heat", HEAT

    def available_kw(self, around: Surroundings) -> FloatArray:
        return self.capacity_kw * self.suns(around, self.weather_file(around))


class PV(Panel):
    """It follows [PVWatts](pv.md), whose defaults for a commercial system these are. In static mode, an array with no
    `weather` of its own follows the loads' `pv_kw` column instead, if there is one."""

    section = stem = "pv"
    title, bus = "PV", ELECTRICITY
    baseline_keys = ("name", "tilt_degrees", "azimuth_degrees", "losses")

    mounting: pvwatts.Mounting = "roof"
    """Cells run hotter on a roof. On an open rack, rows shade each other."""
    ground_coverage_ratio: Annotated[Fraction, Field(lt=1)] = 0.3
    """On an open rack: a row's width up its slope, over the distance between rows. Zero for a single row."""
    temperature_coefficient_per_c: Annotated[Number, AfterValidator(_per_degree)] = -0.0037
    """The change in power, as a fraction, for each °C of the cells above 25."""
    system_losses: Annotated[Fraction, Field(lt=1)] = 0.1408
    """Soiling, shade, mismatch, wiring and downtime. Not heat, the inverter or ageing."""
    dc_ac_ratio: Annotated[Number, Field(ge=0.5, le=3)] = 1.15
    """`capacity_kw` over the inverter's AC rating, at which the output is clipped."""
    inverter_efficiency: Annotated[Fraction, Field(ge=0.5, le=0.995)] = 0.96
    """At its rating."""
    losses: Annotated[Fraction, Field(lt=1)] | None = None
    """In place of PVWatts and the six keys above: all losses from rating to AC output, as one constant fraction."""
    column_capacity_kw: Positive | None = None
    """The rating that the loads' `pv_kw` column is for. It is then scaled to `capacity_kw`."""
    degradation_per_year: Annotated[Fraction, Field(le=0.5)] = 0
    """The share of its output that it loses each year, compounding. Year 1 is as new."""
    age_years: Annotated[NonNegative, Field(le=200)] = 0
    """The years of that degradation that lie before the run."""

    @property
    def _left(self) -> float:
        return float((1 - self.degradation_per_year) ** self.age_years)

    def share_left(self, age_years: FloatArray, output_kwh: float) -> FloatArray:
        return (1 - self.degradation_per_year) ** age_years

    def worn_to(self, share: float) -> Self:
        return self.revised(age_years=self.age_years + math.log(share, 1 - self.degradation_per_year))

    @property
    def _given_pvwatts_keys(self) -> list[str]:
        return [key for key in _PVWATTS_KEYS if key in self.model_fields_set]

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.losses is not None and (given := self._given_pvwatts_keys):
            raise ValueError(
                f"has both losses and {given[0]}, but losses already covers every loss. Remove one. For losses other "
                "than heat and the inverter, use system_losses."
            )
        if self.mounting == "roof" and self.ground_coverage_ratio != PV.model_fields["ground_coverage_ratio"].default:
            raise ValueError('has a ground_coverage_ratio, but a roof has no rows. Set mounting = "open_rack".')
        return self

    @model_serializer(mode="wrap")
    def _keys_in_use(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a result shows no default that played no part."""
        unused = _PVWATTS_KEYS if self.losses is not None else ("ground_coverage_ratio",) * (self.mounting == "roof")
        return {key: value for key, value in dump(self).items() if key not in unused}

    @property
    def follows_column(self) -> bool:
        return self.weather is None

    def available_kw(self, around: Surroundings) -> FloatArray:
        return self._new_kw(around) * self._left

    def _new_kw(self, around: Surroundings) -> FloatArray:
        # A baseline run's column is the sum of the arrays that it read, which have columns of their own.
        is_others = around.is_building and any(each.available_column in around.loads for each in around.sources)
        if "pv_kw" not in around.loads or is_others or (self.weather and not around.is_building):
            return self._modelled_kw(around)
        if not around.is_building and (given := self._given_pvwatts_keys):
            warn(f"pv.{given[0]} has no effect, since the array follows the pv_kw column. To model it, set pv.weather.")
        column_kw: FloatArray = around.loads["pv_kw"].to_numpy(float)
        if self.column_capacity_kw is not None and not around.is_building:
            return column_kw * (self.capacity_kw / self.column_capacity_kw)
        # The column is then that of all the arrays that have no other word on their sun.
        arrays = [each for each in around.sources if isinstance(each, PV)]
        rating_kw = sum(a.capacity_kw for a in arrays if around.is_building or not (a.weather or a.column_capacity_kw))
        if not around.is_building:
            fix = "To scale it, set pv.column_capacity_kw to the rating that it is for."
            if (peak_kw := column_kw.max()) > _MOST_PER_RATING * rating_kw:
                raise InputError(
                    f"{around.loads_name}: pv_kw reaches {peak_kw:,.0f} kW, which is above pv.capacity_kw. {fix}"
                )
            warn(f"The pv_kw column is used as it is, whatever pv.capacity_kw says. {fix}")
        return column_kw * (self.capacity_kw / rating_kw)

    def _modelled_kw(self, around: Surroundings) -> FloatArray:
        weather = self.weather_file(around, ", or add a pv_kw column")
        if self.losses is not None:
            return self.suns(around, weather) * (self.capacity_kw * (1 - self.losses))
        timeline = around.timeline
        sky = read_sky(read_text(weather), weather, timeline, *around.period, also=pvwatts.NEEDS)
        array = pvwatts.Array(*(getattr(self, key) for key in pvwatts.Array._fields))
        return sky.timeline.resample(array.ac_per_rating(sky), timeline) * self.capacity_kw

    def baseline_reading(self, model: EngineModel) -> tuple[Term, float] | None:
        if self.losses is None:
            return None
        # An idle array of one size, so that all sizes share a baseline.
        self.revised(capacity_kw=1.0).connect(model)
        sunlight = "Surface Outside Face Incident Solar Radiation Rate per Area"
        return (sunlight, f"{PREFIX} {self.key} surface", 1e-3), self.capacity_kw * (1 - self.losses) * self._left

    def connect(self, model: EngineModel) -> Connection:
        """With constant losses it is the engine's own array, turned down through the efficiency of its cells."""
        if self.losses is None:
            # The engine's array follows its own sunlight, and could not give what PVWatts does at each step.
            return super().connect(model)
        name, efficiency = f"{PREFIX} {self.key}", _CELL_EFFICIENCY * (1 - self.losses) * self._left
        model.add("Shading:Site:Detailed", f"{name} surface", None, 4, *self._corners(model))
        actuator = add_constant(model, f"{name} efficiency")
        model.add("PhotovoltaicPerformance:Simple", name, 1, "Scheduled", None, actuator[2])
        model.add(
            "Generator:Photovoltaic", name, f"{name} surface", "PhotovoltaicPerformance:Simple", name, "Decoupled"
        )
        model.add("ElectricLoadCenter:Generators", name, name, "Generator:Photovoltaic", self.capacity_kw * 1000)
        model.add("ElectricLoadCenter:Inverter:Simple", f"{name} inverter", None, None, 0, 1)
        bus = ("DirectCurrentWithInverter", f"{name} inverter")
        model.add("ElectricLoadCenter:Distribution", name, name, "Baseload", None, None, None, *bus)
        return Connection(
            [actuator],
            lambda duty: [efficiency * (duty.kw / duty.most_kw if duty.most_kw > 0 else 0.0)],
            (("Generator Produced DC Electricity Rate", name, 1e-3),),
        )

    def _corners(self, model: EngineModel) -> list[float]:
        side_m = math.sqrt(self.capacity_kw / _CELL_EFFICIENCY)
        tilt, azimuth = math.radians(self.tilt_degrees), math.radians(self.azimuth_degrees)
        right = (-math.cos(azimuth), math.sin(azimuth), 0.0)
        down = (math.sin(azimuth) * math.cos(tilt), math.cos(azimuth) * math.cos(tilt), -math.sin(tilt))
        # Far off and below ground level, so that it neither shades the building nor is shaded.
        earlier = sum(surface.name.startswith(PREFIX) for surface in model.all("Shading:Site:Detailed"))
        origin = (0, _DISTANCE_M * (1 + earlier), 0)
        corners = [
            [round(o + side_m * (across * r + below * d), 6) for o, r, d in zip(origin, right, down, strict=True)]
            for across, below in ((0, 0), (0, 1), (1, 1), (1, 0))
        ]
        ways = [str(rules.data.get("vertex_entry_direction")).lower() for rules in model.all("GlobalGeometryRules")]
        return [value for corner in corners[:: -1 if "clockwise" in ways else 1] for value in corner]
