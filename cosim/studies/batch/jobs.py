"""A run packed with all that it reads, so that any process on any machine gives the same figures."""

import json
import re
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cloudpickle

from cosim.calendars.timeline import FloatArray
from cosim.control.interface import Controller
from cosim.control.named import controller_class, controller_files, instance_of, module_source
from cosim.equipment import KINDS
from cosim.errors import CosimWarning, InputError, RunError, collect_warnings
from cosim.hosts.energyplus.runtime.cache import carrying
from cosim.io.files import decode, digest, read_bytes
from cosim.io.schema import listed
from cosim.sites.file import site_from
from cosim.sites.site import Site
from cosim.studies.results.summary import versions
from cosim.studies.running.run import run

Outcome = dict[str, Any]
"""A run's summary, or `error` and `is_input`."""
Baselines = dict[str, FloatArray]


@cache
def code_digest() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"), key=Path.as_posix)
    return digest(*(path.read_text("utf-8") for path in sources))


@dataclass(frozen=True)
class Packed:
    """A file of the site, by content."""

    original: str
    content: str
    name: str

    def place(self, folder: Path) -> Path:
        return folder / self.content / self.name


def _swap(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _swap(each, kind, change) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_swap(each, kind, change) for each in value]
    return change(value) if isinstance(value, kind) else value


def _name(*parts: Any) -> str:
    return digest(json.dumps(parts, sort_keys=True, default=lambda each: getattr(each, "content", str(each))))


@dataclass(frozen=True)
class PackedController:
    """A user's class, or one of its objects. A lone script travels with it; a package must be on every worker."""

    name: str
    content: str
    pickled: bytes

    @classmethod
    def of(cls, given: str | Controller, label: str = "") -> "PackedController":
        """A class goes by "module:Class". An object's results go under `label`."""
        if isinstance(given, str):
            packed: type[Controller] | Controller = controller_class(given)
            instance_of(controller_class(given), given)  # so that one that cannot be made fails before any case runs
            name = module_name = given
        else:
            packed, name, module_name = given, label, type(given).__module__
        module = sys.modules[module_name.partition(":")[0]]
        if is_lone := module.__name__ != "__main__" and bool(module_source(module)):
            cloudpickle.register_pickle_by_value(module)
        try:
            pickled = cloudpickle.dumps(packed)
        except Exception as error:  # it may hold anything
            raise InputError(
                f"The controller {name} cannot be sent to the workers ({error}). Open files and connections in start."
            ) from None
        finally:
            if is_lone:
                cloudpickle.unregister_pickle_by_value(module)
        # A class from a notebook has no file, and an object has more to it than its files.
        files = [path.read_bytes() for path in controller_files(name)] if isinstance(given, str) else []
        return cls(name, digest(*(files or [pickled])), pickled)

    def instance(self) -> Controller:
        loaded = cloudpickle.loads(self.pickled)
        return loaded if isinstance(loaded, Controller) else instance_of(loaded, self.name)


@dataclass
class Job:
    data: dict[str, Any]
    source: str
    files: tuple[Packed, ...]
    static: bool
    draw: int
    warnings: list[str]
    code: str
    engine: str
    """Its version, and the digest of a model that stays in its place."""
    controller: "PackedController | None" = None
    keeps_timeseries: bool = False
    """Its outcome then has a `timeseries`."""

    @cached_property
    def key(self) -> str:
        """Changes with every input, and with the code."""
        own = [self.controller.name, self.controller.content] if self.controller else []
        return _name(self.data, self.static, self.draw, self.code, self.engine, versions(), *own)

    @cached_property
    def baseline_key(self) -> str:
        """Equal for jobs that need the same baseline runs."""
        entries = [(kind, each) for kind in KINDS for each in listed(self.data.get(kind.section, ()))]
        # Sizes do not matter to a baseline, so long as they are not zero.
        there = [(kind, each) for kind, each in entries if each.get("kw", each.get("capacity_kw")) != 0]
        needs = [(kind.section, *map(each.get, kind.baseline_keys)) for kind, each in there if kind.baseline_keys]
        return _name(self.data.get("building"), self.data.get("period"), needs)


class Packer:
    """Reads each file once, so that an edit during a study cannot mix two versions of it."""

    def __init__(self) -> None:
        self.contents: dict[str, dict[str, bytes]] = {}
        self._packed: dict[Path, tuple[Packed, list[str]]] = {}
        self._controller = cache(PackedController.of)

    def pack(
        self,
        site: Site,
        static: bool = False,
        draw: int = 0,
        controller: str | PackedController | None = None,
        keeps_timeseries: bool = False,
    ) -> Job:
        """`controller` is a user's, packed or as "module:Class"."""
        files: list[Packed] = []
        said, engine = list(site.read_warnings), ""

        scripted = _scripted_model_digest(site)

        def pack(path: Path) -> Packed | str:
            if site.building and (path == site.building.energyplus or (scripted and path == site.building.model)):
                return str(path)
            if path not in self._packed:
                with collect_warnings() as messages:
                    name, content = _read(site, path)
                packed = Packed(str(path), digest(path.suffix, *content.values()), name)
                self.contents[packed.content] = {"" if each == name else each: data for each, data in content.items()}
                self._packed[path] = packed, messages
            files.append(self._packed[path][0])
            said.extend(self._packed[path][1])
            return files[-1]

        if site.building:
            from cosim.hosts.energyplus.runtime.engine import engine_version, find_engine

            engine = engine_version(find_engine(site.building.energyplus)) + scripted
        data = site.model_dump(exclude_unset=True, exclude_none=True, exclude={"study", "sizing"})
        data = _swap(data, Path, pack)
        is_static, own = (
            static and bool(site.building),
            self._controller(controller) if isinstance(controller, str) else controller,
        )
        return Job(data, site.source, tuple(files), is_static, draw, said, code_digest(), engine, own, keeps_timeseries)

    def contents_for(self, job: Job) -> dict[str, dict[str, bytes]]:
        return {file.content: self.contents[file.content] for file in job.files}


def _scripted_model_digest(site: Site) -> str:
    """Empty unless the model has Python plugins. Those may import anything near them, so it is not moved."""
    if site.building is None or "pythonplugin:instance" not in decode(read_bytes(site.building.model)).lower():
        return ""
    from cosim.hosts.energyplus.models.interfaces import connect_interfaces
    from cosim.hosts.energyplus.models.model import Model
    from cosim.hosts.energyplus.runtime.engine import find_engine

    model = Model(site.building.model, find_engine(site.building.energyplus))
    return digest(model.text(), *model.files.values()) if connect_interfaces(model) else ""


def _read(site: Site, path: Path) -> tuple[str, dict[str, bytes]]:
    """A file's name, and its bytes with those of the files that it names."""
    data = read_bytes(path)
    if site.building and path == site.building.model:
        from cosim.hosts.energyplus.formats.data_files import FILE_FIELDS
        from cosim.hosts.energyplus.models.model import Model
        from cosim.hosts.energyplus.runtime.engine import find_engine

        if re.search("|".join(FILE_FIELDS), decode(data), re.IGNORECASE):
            model = Model(path, find_engine(site.building.energyplus))
            if model.files:
                return model.name, {model.name: model.text().encode(), **model.files}
    return path.name, {path.name: data}


@contextmanager
def _unpacked(job: Job, contents: Mapping[str, Mapping[str, bytes]]) -> Iterator[tuple[Site, Callable[[str], str]]]:
    """The job's site, and a function that gives messages the user's own paths."""
    with TemporaryDirectory(prefix="cosim-") as name, warnings.catch_warnings(action="ignore", category=CosimWarning):
        for file in job.files:
            place = file.place(Path(name))
            place.parent.mkdir(exist_ok=True)
            for beside, data in contents[file.content].items():
                place.with_name(beside or place.name).write_bytes(data)

        def as_given(text: str) -> str:
            for file in job.files:
                text = text.replace(str(file.place(Path(name))), file.original)
            return text

        yield site_from(_swap(job.data, Packed, lambda file: file.place(Path(name))), job.source), as_given


def failure(error: BaseException) -> Outcome:
    is_plain = isinstance(error, InputError | RunError)
    # A script that travelled to the worker has lost its file's name.
    last = traceback.extract_tb(error.__traceback__)[-1:]
    place = "".join(f", in {at.name} at line {at.lineno}" + f" of {at.filename}" * bool(at.line) for at in last)
    return {
        "error": str(error) if is_plain else f"{type(error).__name__}: {error}{place}",
        "is_input": isinstance(error, InputError),
    }


def run_job(job: Job, contents: Mapping[str, Mapping[str, bytes]], baselines: Baselines | None = None) -> Outcome:
    if job.code != code_digest():
        return failure(RunError("The worker has another version of cosim. Install the same one everywhere."))
    with _unpacked(job, contents) as (site, as_given), carrying(dict(baselines or {})):
        try:
            result = run(site, job.controller.instance() if job.controller else None, static=job.static, draw=job.draw)
            outcome = result.summary | ({"timeseries": result.timeseries} if job.keeps_timeseries else {})
        except Exception as error:  # one case must not stop the others
            outcome = failure(error)
        return dict(_swap(outcome, str, as_given))


def compute_baselines(job: Job, contents: Mapping[str, Mapping[str, bytes]]) -> Baselines:
    """The baseline runs that a job needs, for workers that share no cache."""
    from cosim.hosts.energyplus.buildings.baseline import run_baseline

    # The job itself will meet the same error, and report it.
    with carrying({}) as baselines, suppress(Exception), _unpacked(job, contents) as (site, _):
        run_baseline(site)
    return baselines
