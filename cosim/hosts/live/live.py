"""`cosim.Live`: the controller beside a real plant."""

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.calendars.timeline import MINUTES_PER_DAY, Timeline
from cosim.errors import InputError, RunError, collect_warnings, muted
from cosim.hosts.live.plant import Plant
from cosim.hosts.live.readings import Reading, clean_forecast, log, plausible, standard_time
from cosim.hosts.live.rehearsal import rehearsed, undone
from cosim.hosts.live.setting import Setting, live_site
from cosim.io.files import digest, read_text, write_text
from cosim.loads.clean import OUTDOOR
from cosim.sites.site import OPTIMISERS, Site
from cosim.system.outputs import outputs

FORMAT = 1
_KIND = "cosim live state"
# Judgements. A stamp further off than these is believed only when the next reading agrees with it.
_LONGEST_GAP, _MOST_LATE = pd.Timedelta(days=35), pd.Timedelta(days=1)
_FORECAST_DAYS = 2  # of an outside forecast are kept: the day plan's longest horizon
_MOST_WARNINGS = 100


class Live:
    """Takes a reading at each control step, and gives what the plant should do in that step.

    With `state`, all that it knows is saved there at each step, and is taken up again at the next start.
    Faults in the readings go to the logger `cosim.live`. It is supervisory control, and no safety system.
    """

    def __init__(self, site: Site | str | os.PathLike[str], state: str | os.PathLike[str] | None = None) -> None:
        self._setting, self._path = Setting(live_site(site)), None if state is None else Path(state)
        self.site, self.step_minutes = self._setting.site, self._setting.step_minutes
        self._plant: Plant | None = None
        self._doubted: pd.Timestamp | None = None
        self._is_up: list[bool] = []
        self._said: list[str] = []
        if self._path and self._path.exists():
            self._restore(self._path)
        else:
            with muted():  # so that a site which cannot start fails now, and not in a step
                Plant(self._setting, self._setting.history.index[-1].date())

    def decide(
        self,
        time: Any,
        electric_kw: float | None = None,
        heating_kw: float | None = None,
        cooling_kw: float | None = None,
        *,
        other_gas_kw: float | None = None,
        pv_kw: float | None = None,
        solar_heat_kw: float | None = None,
        price_per_kwh: float | None = None,
        outdoor_c: float | None = None,
        generator_available: Sequence[bool] | bool = True,
        failed: Collection[str] = (),
        grid_available: bool = True,
        measured: Mapping[str, float] | None = None,
        forecast: pd.DataFrame | None = None,
    ) -> dict[str, float]:
        """For the step that holds `time`, by the names of `timeseries.csv` and `decisions.csv`.

        A time with no zone is in standard time. Loads are the building's with none of the site's equipment; one that is
        left out is forecast. `measured` is what the plant really did, and `forecast` holds loads in the clean form.
        """
        given = {"electric_kw": electric_kw, "heating_kw": heating_kw, "cooling_kw": cooling_kw, "pv_kw": pv_kw}
        given |= {"other_gas_kw": other_gas_kw, "solar_heat_kw": solar_heat_kw, "price_per_kwh": price_per_kwh}
        given = {
            name: kw for name, kw in (given | {OUTDOOR: outdoor_c}).items() if kw is not None or name == "electric_kw"
        }
        with self._logging_warnings():
            if (stamp := standard_time(time, self.site.timezone)) is None:
                log.warning("%r is not a valid time, so the plant is told to stop.", time)
                return self._at_rest(given)
            if (answer := self._unless_new(stamp, given)) is not None:
                return answer
            plant = self._advanced(stamp, measured or {})
            if forecast is not None:
                self._take_forecast(plant, forecast)
            self._is_up = self._availability(stamp, generator_available, failed)
            values = plausible(given, self._setting.bounds, stamp, "the forecast stands in")
            answer = plant.decide(Reading(values, self._is_up, bool(grid_available)))
            self._save(plant)
            return dict(answer)

    def plan(self) -> pd.DataFrame:
        """The 24 hours from the last step on, if the loads are as expected and no unit fails or returns."""
        if (plant := self._plant) is None or plant.open is None:
            raise RunError("There is no plan before the first reading. Call decide first.")
        first = pd.DataFrame([plant.open["answer"]], plant.case.timeline.index[[plant.step]])
        with undone(plant):
            plant.close({})
            loads = plant.expected(MINUTES_PER_DAY // self.step_minutes - 1)[0]
            return pd.concat([first, rehearsed(plant, loads, self._is_up)])

    @contextmanager
    def _logging_warnings(self) -> Iterator[None]:
        with muted(), collect_warnings() as said:
            yield
        for message in (each for each in said if each not in self._said):
            log.warning("%s", message)
            self._said = [*self._said, message][-_MOST_WARNINGS:]

    def _unless_new(self, time: pd.Timestamp, given: Mapping[str, Any]) -> dict[str, float] | None:
        """The answer to a reading that opens no new step."""
        if (plant := self._plant) is None or plant.open is None:
            return None
        last, doubted, self._doubted = plant.time_of(plant.step), self._doubted, None
        if not last - _MOST_LATE <= time <= last + _LONGEST_GAP:
            if doubted is not None and doubted < time <= doubted + _MOST_LATE:
                return None
            log.warning(
                "%s is far from the last step, of %s. The plant is stopped until a second reading agrees.", time, last
            )
            self._doubted = time
            self._save(plant)
            return self._at_rest(given)
        if (step := plant.step_of(time)) > plant.step:
            return None
        cause = "repeats the last step" if step == plant.step else "is late, or the clock was put back"
        log.warning("%s %s, so the command of %s stands.", time, cause, last)
        return dict(plant.open["answer"])

    def _at_rest(self, given: Mapping[str, Any]) -> dict[str, float]:
        """Nothing runs, which is safe at any hour. It changes no state."""
        answer = dict.fromkeys((each.name for each in outputs(self.site) if each.name), 0.0)
        answer |= plausible(given, self._setting.bounds, pd.NaT, "it counts as 0")  # type: ignore[arg-type]
        levels = self._plant.open["answer"] if self._plant and self._plant.open else {}
        answer |= {name: kwh for name, kwh in levels.items() if name in answer and name.endswith("_kwh")}
        return answer | {"grid_kw": answer["electric_kw"] - answer.get("pv_kw", 0.0)}

    def _advanced(self, time: pd.Timestamp, given: Mapping[str, Any]) -> Plant:
        """The plant at the step that holds a time."""
        plant = self._plant or Plant(self._setting, time.date())
        measured, step = plausible(given, plant.measurable(), time, "it is ignored"), plant.step_of(time)
        missed = step - plant.step - 1
        plant.close({} if missed else measured)
        if self._plant and missed:
            what = f"{missed:,} steps have no reading" if missed > 0 else "the clock has been put back"
            log.warning(
                "%s: %s. The plant is assumed to have been off, so give its peak and its stores in measured.",
                time,
                what,
            )
        timeline = plant.case.timeline
        if plant.step <= step < timeline.steps and time - plant.time_of(plant.step) <= _LONGEST_GAP:
            plant.rest_until(step)
        if plant.step != step or timeline.month_year[timeline.month[step]] > timeline.month_year[0]:
            plant = plant.moved_to(time)
        plant.correct(measured)
        self._plant = plant
        return plant

    def _take_forecast(self, plant: Plant, frame: Any) -> None:
        step = Timeline(plant.time_of(plant.step), self.step_minutes, 1, self.site.timezone)
        if values := clean_forecast(
            frame, self._setting.bounds, step, _FORECAST_DAYS * MINUTES_PER_DAY // self.step_minutes
        ):
            plant.forecast = {"step": plant.step, "values": values}
        if self.site.control.strategy not in OPTIMISERS:
            log.warning("The %s strategy decides without an outside forecast.", self.site.control.strategy)

    def _availability(self, time: pd.Timestamp, generators: Any, failed: Collection[str]) -> list[bool]:
        equipment = self.site.equipment
        try:
            is_up = np.broadcast_to(
                np.asarray(True if generators is None else generators, dtype=float), len(equipment.generators)
            )
        except (ValueError, TypeError):
            log.warning(
                "%s: generator_available needs %d values, so all count as down.", time, len(equipment.generators)
            )
            is_up = np.zeros(len(equipment.generators))
        keys = [unit.key for unit in equipment.interruptible]
        for key in (key for key in failed if key not in keys):
            log.warning("%s: %r is no unit that can fail, and is ignored. Give it an availability below 1.", time, key)
        return [
            bool(key not in failed and (place >= len(is_up) or is_up[place] > 0.5)) for place, key in enumerate(keys)
        ]

    def _layout(self) -> str:
        """A state outlives changes of prices and ratings, but not of these."""
        site = self.site
        parts = (
            *site.equipment.by_key,
            site.control.strategy,
            site.forecast.model,
            self.step_minutes,
            len(site.tariff.peaks),
        )
        return digest(*map(str, parts))

    def _save(self, plant: Plant) -> None:
        if self._path is None:
            return
        saved = {"kind": _KIND, "format": FORMAT, "layout": self._layout(), "is_up": self._is_up}
        saved |= {"doubted": self._doubted and self._doubted.isoformat(), **plant.to_data()}
        try:
            write_text(self._path, json.dumps(saved))
        except OSError as error:
            log.error("The state was not saved to %s: %s. A restart would lose this step.", self._path, error.strerror)

    def _restore(self, path: Path) -> None:
        afresh = "Move it away to start afresh."
        try:
            saved = json.loads(read_text(path))
            if saved["kind"] != _KIND:
                raise KeyError("kind")
            if saved["format"] > FORMAT:
                raise InputError(f"{path} has format {saved['format']}, from a later cosim. Upgrade cosim to load it.")
            if saved["layout"] != self._layout():
                raise InputError(
                    f"{path} is for other units or demand charges, or another strategy, step or forecast.model. "
                    f"{afresh}"
                )
            with self._logging_warnings():
                self._plant = Plant(self._setting, date.fromisoformat(saved["first"]), saved["earlier_kw"]).restore(
                    saved
                )
            self._is_up, self._doubted = saved["is_up"], saved["doubted"] and pd.Timestamp(saved["doubted"])
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is not a saved state of cosim.Live, or it is damaged. {afresh}") from None
        for partial in path.parent.glob(f".{path.name}.*.partial"):  # left by a kill
            partial.unlink(missing_ok=True)
