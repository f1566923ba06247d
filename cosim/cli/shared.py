"""What several commands do with their flags."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cosim.sites.site import Site


@contextmanager
def writing_programs(folder: Path | None, format: str, most: int, start: datetime | None) -> Iterator[None]:
    from cosim.dispatch.solving.program_files import write_programs
    from cosim.studies.results.result import check_writable

    if folder is None:
        yield
        return
    check_writable(folder)
    with write_programs(folder, format, most, start) as paths:
        yield
    none = "No program was written. Only optimisers and der-cam solve any, and only within the period."
    print(f"Programs written to {folder}: {len(paths):,}, at most {most:,} of a kind." if paths else none)


def site_of(name: str, settings: list[str] | None) -> "Site":
    from cosim.sites.file import load_site, parse_settings

    return load_site(name, parse_settings(settings or ()))


def site_and_controller(name: str, settings: list[str] | None, strategy: str | None) -> tuple["Site", str | None]:
    """The site under a built-in strategy, and the name of any controller of the user's that takes its place."""
    from cosim.control.named import is_class_name
    from cosim.sites.file import load_site, parse_settings
    from cosim.studies.running.run import with_strategy

    keys = parse_settings(settings or ())
    if is_class_name(keys.get("control.strategy")):
        named = keys.pop("control.strategy")
        strategy = strategy or named
    site = load_site(name, keys)
    return (site, strategy) if is_class_name(strategy) else (with_strategy(site, strategy), None)
