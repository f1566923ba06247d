"""One reading of one file: what was asked for, and how to tell the user about it."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from cosim.errors import InputError, warn
from cosim.loads.tables.source import LoadFile

MAX_ROWS = 20_000_000  # ten years of one-minute data is 5.3 million


@dataclass(frozen=True)
class Request:
    source: LoadFile
    timezone: str | None = None
    period_year: int | None = None
    has_keys: bool = True
    """False for price and grid-factor files, which [loads] keys do not reach."""
    select_key: str | None = "loads.select"
    is_quiet: bool = False
    needs_electricity: bool = True

    def __post_init__(self) -> None:
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError, TypeError):
                raise self.error(
                    f'{self.timezone!r} is not a time zone. Give a name such as "America/New_York".'
                ) from None
        if self.period_year is not None and not 1900 <= self.period_year <= 2200:
            raise self.error(f"it cannot be placed in the year {self.period_year}. Give a year from 1900 to 2200.")

    def error(self, message: str, line: object = None) -> InputError:
        return InputError(f"{self.source.file}{f', line {line}' if line else ''}: {message}")

    def warn(self, message: str) -> None:
        if not self.is_quiet:
            warn(f"{self.source.file.name}: {message}".rstrip())

    def fix(self, setting: str, otherwise: str = "") -> str:
        """A way out by a [loads] key where there are keys, or else by changing the file."""
        return setting if self.has_keys else otherwise

    def with_keys(self, **keys: object) -> "Request":
        return replace(self, source=self.source.model_copy(update=keys))

    def check_rows(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise self.error(f"it has more rows than the limit of {MAX_ROWS:,}. Cut it down, or use a longer interval.")
