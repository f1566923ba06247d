"""How the site file names a load file."""

from typing import Annotated

from pydantic import Field

from cosim.schema import FilePath, Section, Whole


class LoadFile(Section):
    file: FilePath
    """A load or meter file."""
    year: Annotated[Whole, Field(ge=1900, le=2200)] | None = None
    """For a file that has none. Default: the period's, or else one whose weekdays fit the load."""
