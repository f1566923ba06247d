"""The output variables, meters and actuators that a site's model offers."""

from typing import NamedTuple

from cosim.errors import EngineFailed, InputError
from cosim.sites.site import Site


class Point(NamedTuple):
    kind: str
    """`"variable"`, `"meter"` or `"actuator"`."""
    names: tuple[str, ...]
    """As a controller gives them."""
    unit: str


def points(site: Site, word: str = "") -> list[Point]:
    """Those whose names hold the word, in any case. None of the model's scripts is run."""
    if site.building is None:
        raise InputError(f"{site.source} has no [building], and only a model has points. Give a site that has one.")
    from cosim.hosts.energyplus.buildings.building import Building
    from cosim.hosts.energyplus.buildings.points import model_points

    try:
        found = model_points(Building(site))
    except EngineFailed as error:
        raise InputError(f"{site.building.model} would not start. {error}") from None
    return [Point(*each) for each in found if word.casefold() in " / ".join(each[1]).casefold()]
